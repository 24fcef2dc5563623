"""Derived formulas against published ones, and against finite chains."""

import pickle
from fractions import Fraction

import pytest
import sympy

import symqn as qn
from symqn import Event, General, Process
from symqn.errors import NeedsDigits, UndefinedError
from tests.support import known_derivations as known
from tests.support.derivation_checks import agrees_with_chain, bounded, formula, same
from tests.support.known_derivations import ARRIVE, KNOWN, SERVE, busy_period, derived, queue
from tests.support.random_processes import (
    evaluated,
    only_deriving,
    outcomes,
    random_process,
    truncated,
)

slow = pytest.mark.slow


def two_queues(**events):
    arrivals = {x: Event({x: f"{x} + 1"}, rate=f"l{x}") for x in "ab"}
    return Process({"a": "0..", "b": "0.."}, arrivals | events)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[slow] if name == "polling" else [])
        for name, (_, _, published) in KNOWN.items()
        if published
    ],
)
def test_a_published_formula_is_derived_and_is_short(name):
    _, found = derived(name)
    published = formula(KNOWN[name][2])
    point = {x: Fraction(1, 7 + 2 * i) for i, x in enumerate(sorted(found.free_symbols, key=str))}
    point |= {x: 5 for x in point if x.name in ("m", "K", "N", "W")}
    assert abs(found.subs(point).n(70) - published.subs(point).n(70)) < 1e-50
    assert len(str(qn.compact(found))) <= 2 * len(KNOWN[name][2])


@slow
@pytest.mark.parametrize(
    ("name", "values", "published", "length"),
    [
        ("two setups", {"l": 1, "m": "9/10", "a": "1/2"}, 3.007273973829, 300),
        ("modulated arrivals", {"l1": 3, "l2": 1, "m": 3, "r1": 1, "r2": 1}, 2.379443421148, 360),
    ],
)
def test_a_formula_in_a_root_gives_the_published_number(name, values, published, length):
    solution, found = derived(name)
    assert evaluated(found, solution, values) == pytest.approx(published, abs=1e-12)
    assert float(solution.subs(values).mean("n")) == pytest.approx(published, abs=1e-12)
    assert len(str(qn.compact(found))) <= 2 * length


def test_a_phase_in_which_nothing_happens_has_no_kernel():
    events = {
        "climb": Event({"n": "n + 1"}, rate=1, when="n < K and not done"),
        "stop": Event({"done": 1}, rate=1, when="not done"),
    }
    solution = qn.solve(Process({"n": "0..K", "done": "0..1"}, events))
    assert solution.probability("done") == 1
    assert solution.mean("n").subs("K", 9) == 1 - Fraction(1, 2**9)


def test_a_very_high_moment_is_refused_at_once():
    with pytest.raises(qn.LimitError, match="lower power"):
        qn.solve(queue(serve=SERVE.replace(rate="n*m"))).mean("n^200")


def test_a_multiple_root_at_zero_is_met_by_more_balances():
    process = random_process(30).subs(l="1/10", m=3, a="1/5")
    with only_deriving():
        found = qn.solve(process).probability("n == 2")
    chain = truncated(process, {}, 100).probability("n == 2")
    assert float(found) == pytest.approx(float(chain), rel=1e-10)


def test_priorities_give_cobhams_waits():
    serve = {
        "on": "1 if a > 0 else 2*(b > 0)",
        "a": "max(a - 1, 0)",
        "b": "b - (a == 0 and b > 0)",
    }
    events = {}
    for i, x in enumerate("ab", 1):
        events[x] = Event({x: f"{x} + (on > 0)", "on": f"on if on else {i}"}, rate=f"l{i}")
        time = General(f"b{i}", moments=[f"c{i}"])
        events[f"serve {x}"] = Event(serve, time=time, when=f"on == {i}")
    solution = qn.solve(Process({"a": "0..", "b": "0..", "on": "0..2"}, events))
    assert same(solution["mean(b)/l2"], "(l1*c1 + l2*c2)/(2*(1 - l1*b1)*(1 - l1*b1 - l2*b2))")


def test_two_infinite_servers_in_a_row_are_independent():
    events = {
        "a": Event({"a": "a + 1"}, rate="l"),
        "b": Event({"a": "a - 1", "b": "b + 1"}, rate="m*a"),
        "leave": Event({"b": "b - 1"}, rate="g*b"),
    }
    solution = qn.solve(two_queues(**events))
    assert solution.conditions == ()
    assert same(solution.mean("a*b"), "l^2/(m*g)")


def test_a_transform_gives_pollaczek_and_khinchines_generating_function():
    solution = qn.solve(known.mg1(qn.Deterministic("d")))
    service = "exp(-l*d*(1 - z))"
    published = formula(f"(1 - l*d)*(1 - z)*{service}/({service} - z)")
    assert sympy.simplify(solution.generating_function("n") - published) == 0


def test_a_busy_period_in_slots_counts_steps():
    draws = {"A": {1: "1/4", 0: "3/4"}, "D": {1: "1/2", 0: "1/2"}}
    step = Event({"n": "max(n - D, 0) + A"}, rate=1, draw=draws)
    steps = busy_period(qn.solve(Process({"n": "0.."}, {"step": step}, discrete=True)))
    drift, spread = Fraction(1, 4), Fraction(3, 16) + Fraction(1, 4)
    assert (steps.mean(), steps.variance()) == (1 / drift, spread / drift**3)


def test_numbers_give_exact_values_or_digits():
    assert qn.solve(known.catastrophes().subs(l=2, m=1, g=1)).mean("n") == sympy.sqrt(2)
    process = known.bulk_service(3).subs(l=1, m=3)
    process = process.replace(events={**process.events, "arrive": Event({"n": "n + 4"}, rate=1)})
    process = process.replace(events={**process.events, "empty": Event({"n": 0}, rate=1)})
    with pytest.raises(NeedsDigits):
        qn.solve(process)
    arrive = Event({"n": "min(n + 4, 300)"}, rate=1)
    finite = process.replace(state={"n": "0..300"}, events={**process.events, "arrive": arrive})
    found, chain = (qn.solve(x, digits=25).mean("n") for x in (process, finite))
    assert str(found)[:24] == str(chain)[:24]


def test_refusals_say_what_to_do():
    serve = {x: Event({x: f"{x} - 1"}, rate="m", when=f"{x} > 0") for x in "ab"}
    fork = Event({"a": "a + 1", "b": "b + 1"}, rate="l")
    with pytest.raises(UndefinedError, match=r"guess.*bound a, b"):
        qn.solve(Process({"a": "0..", "b": "0.."}, {"fork": fork, **serve})).mean("max(a, b)")
    with pytest.raises(UndefinedError, match=r"do not close.*guess"):
        qn.solve(queue(arrive=ARRIVE.replace(time=General("a")))).mean("n")
    with pytest.raises(UndefinedError, match=r"needs E\[S\^3\]"):
        qn.solve(known.mg1()).variance("n")
    with pytest.raises(UndefinedError, match="moments and the transform"):
        busy_period(qn.solve(known.mg1())).cdf(1)


def test_the_moments_of_a_batch_must_be_those_of_a_whole_number():
    with pytest.raises(qn.ModelError, match="whole number"):
        qn.solve(known.batches()).subs(x1="1/2", x2="1/4")


@slow
@pytest.mark.parametrize(
    ("events", "published"),
    [
        ({}, "exp(l*(z - 1)/m)"),
        ({"arrive": ARRIVE.replace(rate="a + l*n")}, "((m - l)/(m - l*z))^(a/l)"),
    ],
)
def test_linear_rates_give_poissons_and_the_negative_binomial_law(events, published):
    solution = qn.solve(queue(serve=SERVE.replace(rate="m*n"), **events))
    point, series = {"l": 2, "m": 5, "a": 3}, formula(published)
    found = solution.generating_function("n")
    assert sympy.simplify((found / series).subs(point).subs("z", "1/3")) == 1
    second = series.diff("z", 2).subs("z", 0) / 2
    assert sympy.simplify((solution.probability("n == 2") / second).subs(point)) == 1


def test_the_long_run_of_the_gamblers_ruin_depends_on_the_start():
    events = {
        "win": Event({"n": "n + 1"}, rate="p", when="0 < n < N"),
        "lose": Event({"n": "n - 1"}, rate="1 - p", when="0 < n < N"),
    }
    game = Process({"n": "0..N"}, events, start={"n": "i"}, discrete=True)
    found = qn.solve(game).probability("n == N")
    assert found.subs({"p": "1/3", "N": 7, "i": 3}) == Fraction(2**3 - 1, 2**7 - 1)


@slow
def test_a_service_that_starts_afresh_after_a_breakdown_has_gavers_completion_time():
    solution = qn.solve(
        queue(
            {"down": "0..1"},
            serve=SERVE.replace(time=General("b", transform="B(s)"), when="n > 0 and not down"),
            fail=Event({"down": 1}, rate="f", when="n > 0 and not down"),
            repair=Event({"down": 0}, rate="r", when="down"),
        )
    )
    f, r, arrivals = sympy.symbols("f r l")
    load = arrivals * (1 / f + 1 / r) * (1 / sympy.Function("B")(f) - 1)
    assert sympy.cancel(solution.probability("n > 0") - load) == 0
    (condition,) = solution.conditions
    assert sympy.cancel((condition.rhs - condition.lhs) / (1 - load)).is_Mul


def test_a_passage_time_survives_pickling():
    time = pickle.loads(pickle.dumps(busy_period(qn.solve(known.mg1()))))
    assert time.subs(l="1/2", b1=1, b2=2).moment(2) == 16


@slow
def test_explain_shows_the_test_functions_and_the_kernel():
    lesson = qn.explain(known.catastrophes())
    for part in ("f = n in all states", "= g × E[n; n >= 1]", "The kernel", "unit disc"):
        assert part in lesson.text()
    assert r"\sqrt" in lesson.latex() and r"E[n;~n \ge  1]" in lesson.latex()


@slow
@pytest.mark.filterwarnings("ignore:event .* can never happen")
@pytest.mark.parametrize("seed", [1, 13, 18])
def test_random_processes_agree_with_finite_chains(seed):
    found = dict(outcomes(seed))
    assert "agreed" in found.values()
    assert set(found.values()) <= {"agreed", "refused", "too long"}


def test_linear_rates_give_the_top_of_a_range_and_extinction():
    serve = SERVE.replace(rate="m*n")
    engset = bounded(arrive=ARRIVE.replace(rate="(K - n)*l"), serve=serve)
    assert agrees_with_chain(engset, "probability(n >= K - 1)", {"l": 2, "m": 3, "K": 6}, {})
    dying = queue(arrive=ARRIVE.replace(rate="l*n"), serve=serve).replace(start={"n": 2})
    assert agrees_with_chain(dying, "probability(n == 0)", {"l": 1, "m": 2}, {"n": 9})
