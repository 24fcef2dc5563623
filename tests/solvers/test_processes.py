"""Processes against known formulas, networks, and chains that are written as rules."""

import pickle
import random
from fractions import Fraction

import pytest
import sympy

import symqn as qn
from symqn.solvers.processes.array_explorer import ArrayStates
from symqn.solvers.processes.reachable_states import ListedStates
from symqn.solvers.processes.transitions import Transitions
from tests.support import close, refused, same
from tests.support.processes import queue, with_event

LAMBDA, MU, T, Z = sympy.symbols("lambda mu t z")
EXPLORERS = [ListedStates, ArrayStates]


def test_the_single_queue_in_symbols():
    sol = qn.solve(queue(measures={"L": "mean(n)", "W": "L/rate(arrive)"}))
    rho = LAMBDA / MU
    assert sol.conditions == (LAMBDA < MU,)
    assert same(sol["W"], 1 / (MU - LAMBDA))
    assert same(sol.variance("n"), rho / (1 - rho) ** 2)
    assert same(sol.probability("n >= 40"), rho**40)
    assert same(sol.probability("mod(n, 3) == 1"), rho * (1 - rho) / (1 - rho**3))
    assert same(sol.generating_function("n"), (1 - rho) / (1 - rho * Z))
    assert same(
        sol.generating_function("max(n - 3, 0)"), 1 - rho**3 + rho**3 * (1 - rho) / (1 - rho * Z)
    )
    assert same(sol.total(1, until="n == 0", start={"n": 1}), 1 / (MU - LAMBDA))
    assert same(sol.count("serve", until="n == 0", start={"n": 1}), 1 / (1 - rho))
    assert same(sol.passage_time("n == 2").mean(), (2 * LAMBDA + MU) / LAMBDA**2)
    with refused(qn.UnstableError, "far up, n rises"):
        sol.subs({"lambda": 2, "mu": 2})


def test_batches_are_regrouped_into_levels():
    draw = {"X": {1: "1/4", 2: "1/2", 3: "1/4"}}
    cars = with_event(queue("", 4, 20), "arrive", changes={"n": "n + X"}, draw=draw)
    assert qn.solve(cars)["mean(max(n - 1, 0))/rate(serve)"] == Fraction(41, 480)
    assert close(qn.solve(cars, digits=30)["mean(n)/rate(serve)"], Fraction(13, 96), 30)


def test_the_n_policy():
    events = {
        "arrive": qn.Event({"n": "n + 1", "on": "on or n + 1 >= 5"}, rate="lambda"),
        "serve": qn.Event({"n": "n - 1", "on": "n > 1"}, rate="mu", when="on"),
    }
    sol = qn.solve(qn.Process({"n": "0..", "on": "0..1"}, events))
    assert same(sol["mean(n - on)/lambda"], 2 / LAMBDA + LAMBDA / (MU * (MU - LAMBDA)))


@pytest.mark.slow
def test_a_change_far_up_is_found_from_the_formulas():
    late = queue("", 1, "2 if n != 3000 else 0")
    assert qn.solve(late, digits=15).probability("n < 3000") == 0
    with pytest.raises(qn.UnstableError):
        qn.solve(queue("", 1, "2 if n*n < 90000 else 1/2"))


def test_levels_that_reach_other_phases_in_turn():
    events = {
        "arrive": qn.Event({"n": "n + 1", "turn": "mod(turn + 1, 3)"}, rate=1),
        "serve": qn.Event({"n": "n - 1", "turn": "mod(turn - 1, 3)"}, rate=2, when="n"),
    }
    sol = qn.solve(qn.Process({"n": "0..", "turn": "0..2"}, events))
    assert (sol.mean("n"), sol.probability("turn == 1")) == (1, Fraction(2, 7))


def test_a_variable_that_only_its_events_bound():
    erlang_b = with_event(queue("", 2, "n"), "arrive", when="n < 3")
    assert qn.solve(erlang_b).probability("n == 3") == Fraction(4, 19)
    assert len(qn.markov_chain(erlang_b).states) == 4


@pytest.mark.parametrize(
    "time",
    [
        qn.Erlang(3, "1/2"),
        qn.Hyperexponential(["1/3", "2/3"], [1, 5]),
        qn.PhaseType(["1/2", "1/2"], [[-5, 1], [2, -4]]),
    ],
)
def test_times_with_stages_agree_with_the_network(time):
    for top, capacity in [("", None), (4, 4)]:
        network = qn.Network([qn.Queue("q", service=time, capacity=capacity)], qn.Open(1))
        sol, expected = qn.solve(queue(top, 1).with_time("serve", time)), qn.solve(network)
        assert sol.mean("n") == expected.queue_length("q")
        assert sol.rate("serve") == expected.throughput("q")


def test_a_clock_is_dropped_when_its_test_turns_false():
    events = {
        "flip": qn.Event({"on": "not on"}, rate=1),
        "other": qn.Event({"on": "on"}, rate=7),
        "ring": qn.Event({}, time=qn.Erlang(2, 1), when="on"),
    }
    # A clock rings before the flip with the probability q = (2/3)^2, and then starts anew.
    sol = qn.solve(qn.Process({"on": "0..1"}, events, start={"on": 1}))
    assert sol.count("ring", until="not on") == Fraction(4, 5)
    assert (sol.rate("ring"), sol.rate("other")) == (Fraction(2, 5), 7)


def test_questions_of_time():
    sol = qn.solve(queue(1))
    share, fading = LAMBDA / (LAMBDA + MU), sympy.exp(-(LAMBDA + MU) * T)
    total = share * (T - (1 - fading) / (LAMBDA + MU))
    for found, expected in [
        (sol.mean("n", at="t"), share * (1 - fading)),
        (sol.probability("n", at="t", start={"n": 1}), share + (1 - share) * fading),
        (sol.total("n", until="t"), total),
        (sol.count("serve", until="t"), MU * total),
        (sol.passage_time("n == 0", start={"n": 1}).cdf("t"), 1 - sympy.exp(-MU * T)),
    ]:
        assert close(*(x.subs({LAMBDA: 2, MU: 3, T: sympy.S(1) / 7}) for x in (found, expected)))
    assert same(sol.generating_function("2*n"), 1 - share + share * Z**2)


def test_discrete_time():
    sol = qn.solve(queue(2, "1/4", "1/2", discrete=True))
    assert sol.probability("n == 2", at=2) == Fraction(1, 16)
    assert sol.count("arrive", until=2) == Fraction(1, 2)
    assert sol.mean("n") == Fraction(4, 7)
    assert qn.solve(queue("", "1/4", "1/2", discrete=True)).mean("n") == 1


def random_process(source, top):
    """A process in n and m, and the same as a rule."""
    up, down, threshold = source.randint(1, 3), source.randint(1, 2), source.randint(1, 6)
    a, b, c = (source.randint(1, 3) for _ in range(3))
    events = {
        "up": qn.Event(
            {"n": f"min(n + X, {top})" if top else "n + X"},
            rate=f"{a}/(2 + m)",
            draw={"X": {0: "(1 + m)/4", up: "(3 - m)/4"}},
        ),
        "down": qn.Event({"n": f"max(n - {down}, 0)"}, rate=f"20*min(n, {b})", when="m != 0"),
        "turn": qn.Event({"m": f"mod(m + 1 + (n > {threshold}), 3)"}, rate=f"{c} + mod(n, 2)"),
    }

    def rule(state):
        n, m = state
        yield (min(n + up, top or 150), m), Fraction(a * (3 - m), 4 * (2 + m))
        if m != 0:
            yield (max(n - down, 0), m), 20 * min(n, b)
        yield (n, (m + 1 + (n > threshold)) % 3), c + n % 2

    return qn.Process({"n": f"0..{top}", "m": "0..2"}, events), rule


@pytest.mark.parametrize("seed", range(4))
def test_both_explorers_find_the_chain_of_the_rule(seed):
    process, rule = random_process(random.Random(seed), 9)
    expected = qn.MarkovChain.from_rule((0, 0), rule)
    assert qn.markov_chain(process).rates == expected.rates
    assert qn.solve(process).mean("n*m") == expected.expect(lambda s: s[0] * s[1])
    listed, arrays = (kind(Transitions(process), {(0, 0): Fraction(1)}) for kind in EXPLORERS)
    assert (arrays.states(), arrays.table.rows()) == (listed.states(), listed.table.rows())


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(i, marks=pytest.mark.slow) for i in range(1, 4))]
)
def test_an_unbounded_process_agrees_with_a_long_finite_chain(seed):
    process, rule = random_process(random.Random(seed), "")
    expected = qn.MarkovChain.from_rule((0, 0), rule, digits=15)
    found = qn.solve(process, digits=15).mean("(n // 5)^2 + m")
    assert close(found, expected.expect(lambda s: (s[0] // 5) ** 2 + s[1]), 9)


@pytest.mark.parametrize("spare", ["0..0", "0..2000000000"])
def test_a_leap_along_a_line_keeps_to_the_states_within_reach(spare):
    """Out of reach, `serve` leaves its range and `arrive` has a negative rate."""
    events = {
        "arrive": qn.Event({"n": "n + 2"}, rate="(400 - n)*lambda"),
        "start": qn.Event({"on": 1}, rate=1, when="n > -6"),
        "serve": qn.Event({"n": "n - 2*X", "on": "n > -4"}, rate=3, when="on", draw={"X": {1: 1}}),
        "never": qn.Event({"n": 0}, rate="mu", when="mod(n, 2)"),
    }
    process = qn.Process({"a": spare, "on": "0..1", "n": "-6..900", "b": spare}, events)
    start = {(0, 0, -6, 0): Fraction(1)}
    listed, arrays = (kind(Transitions(process), start) for kind in EXPLORERS)
    assert len(arrays.states()) == 407
    assert arrays.states() == listed.states()
    assert arrays.table.rows() == listed.table.rows()
    assert arrays.transitions.happened == {"arrive", "start", "serve"}


def test_a_mistake_far_along_a_line_is_found():
    with refused(qn.ModelError, "event 'serve', where n = 2501", "negative"):
        qn.solve(queue(4000, 1, "2500 - n"))
    with refused(qn.ModelError, "event 'serve'", "n = 150", "divides by zero"):
        qn.solve(queue(4000, 1, "1/(150 - n)"))


def test_an_answer_from_another_start_carries_its_own_condition():
    slow = queue("", "lambda if m else 1", 2).replace(state={"n": "0..", "m": "0..1"})
    sol, start = qn.solve(slow), {"n": 1, "m": 1}
    assert sol.conditions == ()
    for answer in (sol.mean("n", start=start), sol.total(1, until="n == 0", start=start)):
        assert answer.subs(LAMBDA, 1) == 1
        assert answer.subs(LAMBDA, 3) is sympy.nan


def test_states_whose_codes_pass_64_bits():
    state = dict.fromkeys("abcd", "0..1000000")
    events = {name: qn.Event({name: f"1000000 - {name}"}, rate=1) for name in state}
    assert qn.solve(qn.Process(state, events)).variance("a + d") == 10**12 // 2


@pytest.mark.slow
def test_a_large_process_agrees_with_its_product_form():
    state = dict.fromkeys("abc", "0..24")
    events = {f"{x}_up": qn.Event({x: f"{x} + 1"}, rate=1, when=f"{x} < 24") for x in state}
    events |= {f"{x}_down": qn.Event({x: f"{x} - 1"}, rate=2, when=x) for x in state}
    one = qn.solve(queue(24, 1, 2)).mean("n")
    assert close(qn.solve(qn.Process(state, events), digits=20).mean("a*b/3"), one**2 / 3, 20)


@pytest.mark.parametrize("explorer", EXPLORERS)
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"when": None}, ("n = 3", "sets n to 4, outside its range 0..3")),
        ({"rate": "(3/2 - n)*mu"}, ("n = 2", "is negative")),
        ({"rate": "1/(2 - n)"}, ("n = 2", "divides by zero")),
        ({"changes": {"n": "n + 1/2"}}, ("n = 0", "not a whole number")),
        ({"draw": {"X": {1: "1/2", 2: "1/(n + 2)"}}}, ("n = 1", "sum to 5/6")),
        ({"draw": {"X": {1: "1 + n", 2: "-n"}}}, ("n = 1", "probability -1")),
    ],
)
def test_a_mistake_names_the_event_and_the_state(explorer, changes, words):
    process = with_event(queue(3), "arrive", **changes)
    with refused(qn.ModelError, "event 'arrive'", *words):
        explorer(Transitions(process), {(0,): Fraction(1)})


@pytest.mark.parametrize("explorer", EXPLORERS)
def test_the_probabilities_of_a_step_sum_to_at_most_one(explorer):
    with refused(qn.ModelError, "n = 1", "sum to 1.2"):
        explorer(Transitions(queue(3, 0.6, 0.6, discrete=True)), {(0,): Fraction(1)})


def test_likely_slips_get_a_warning():
    with pytest.warns(UserWarning, match="event 'serve' can never happen"):
        qn.solve(with_event(queue(2), "serve", when="n > 2"))
    events = {"flip": qn.Event({"busy": "not busy"}, rate="1 + bussy")}
    with pytest.warns(UserWarning, match="did you mean the variable busy"):
        assert "symbols: bussy" in repr(qn.solve(qn.Process({"busy": "0..1"}, events)))
    with refused(qn.ModelError, "unknown name 'm'"):
        qn.solve(queue(2)).mean("m")


@pytest.mark.parametrize(
    ("process", "words"),
    [
        (queue("", 1, "n"), "event 'serve', its rate grows with n"),
        (with_event(queue(), "serve", changes={"n": 0}), "n is reset"),
        (queue("K"), "the symbol K"),
        (queue().replace(state={"n": "0..", "m": "0.."}), "several variables"),
        (queue(3).with_time("serve", qn.Deterministic(1)), "Deterministic time of event 'serve'"),
        (with_event(queue(), "arrive", draw={"X": qn.General(2)}), "by its moments"),
    ],
)
def test_what_no_chain_can_hold_is_refused_by_name(process, words):
    with refused(qn.UndefinedError, words):
        qn.markov_chain(process)


def test_digits_of_measures_that_cancel_or_choose():
    sol = qn.solve(queue(3, 1, 3), digits=20)
    assert sol["rate(arrive) - rate(serve)"] == 0
    assert close(sol["sqrt(mean(n)) if mean(n) < 1 else 5"], sympy.sqrt(sympy.S(9) / 20), 20)
    with refused(qn.UndefinedError, "divides by zero"):
        sol["1/probability(n > 7)"]


def test_a_table_says_why_a_measure_is_missing():
    sol = qn.solve(queue(2, 1, 2, measures={"odd": "1/probability(n > 2)"}))
    assert "odd" not in sol.to_dict()
    assert "No odd: it divides by zero." in repr(sol)
    with pytest.raises(TypeError):
        list(sol)


def test_the_table_and_copies():
    sol = qn.solve(queue(1, 1, 2, measures={"loss_&": "probability(n == 1)"}))
    third = Fraction(1, 3)
    expected = {
        "loss_&": third,
        "mean(n)": third,
        "rate(arrive)": 2 * third,
        "rate(serve)": 2 * third,
    }
    assert sol.to_dict() == expected == pickle.loads(pickle.dumps(sol)).to_dict()
    assert "rate(serve)   2/3 = 0.666667" in repr(sol)
    assert r"\frac{2}{3}" in sol._repr_latex_()
    assert "loss_&" not in sol._repr_latex_()
    chain = pickle.loads(pickle.dumps(qn.markov_chain(queue())))
    assert chain.subs({"lambda": 1, "mu": 3}).stationary[(5,)] == Fraction(2, 3**6)


@pytest.mark.parametrize("top", ["", "3"])
def test_an_event_may_have_any_text_for_its_name(top):
    events = {
        "a job comes": qn.Event({"n": f"min(n + 1, {top})" if top else "n + 1"}, rate=2),
        "it's all over": qn.Event({"n": 0}, rate=1),
    }
    process = qn.Process({"n": f"0..{top}"}, events)
    assert qn.solve(process)["rate(a job comes)"] == 2
    assert "a job comes" in str(qn.explain(process))
