"""Derived formulas against published ones, and against finite chains."""

import pickle
from fractions import Fraction

import pytest
import sympy

import symqn as qn
from symqn import Event, General, Process
from symqn.algebra.values import to_value
from symqn.errors import NeedsDigits, UndefinedError, UnstableError
from symqn.solvers.processes.derived import truncated_chain
from symqn.solvers.processes.derived.assumptions import Assumptions
from symqn.solvers.processes.derived.coefficient_ring import Point, Ring
from symqn.solvers.processes.derived.drift_equations import Equations
from symqn.solvers.processes.derived.nonzero_divisors import assume_nonzero
from tests.support import known_derivations as known
from tests.support.known_derivations import ARRIVE, KNOWN, SERVE, busy_period, derived, queue
from tests.support.random_processes import (
    evaluated,
    only_deriving,
    outcomes,
    random_process,
    truncated,
)

slow = pytest.mark.slow


def formula(text):
    return to_value(text, "formula")


def same(found, text):
    return sympy.cancel(found - formula(text)) == 0


def conditions(solution):
    return list(map(str, solution.conditions))


def bounded(**events):
    return Process(
        {"n": "0..K"}, {"arrive": ARRIVE.replace(when="n < K"), "serve": SERVE, **events}
    )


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


@slow
def test_the_transfer_line_is_the_finite_chain_at_each_size():
    solution, found = derived("transfer line")
    assert len(str(qn.compact(found))) < 320
    for size in (2, 3, 9):
        values = {"p1": "1/10", "p2": "1/7", "r1": "1/3", "r2": "3/5", "N": size}
        chain = solution.subs(values)
        assert chain.method != "derived"
        assert found.subs(values) == chain.probability("b and n > 0")


@pytest.mark.parametrize(
    ("build", "expected"),
    [
        (known.n_policy, ["l < m", "N >= 1"]),
        (known.batches, ["l*x1 < m"]),
        (known.retrials, ["b1*l < 1"]),
        (known.catastrophes, []),
        (known.modulated, ["l1*r2 + l2*r1 < m*(r1 + r2)"]),
        (known.polling, ["b1*l1 + b2*l2 < 1"]),
        (known.backoff, ["1 < W", "p < 1"]),
    ],
)
def test_conditions(build, expected):
    assert sorted(conditions(qn.solve(build())), key=expected.index) == expected


@pytest.mark.parametrize(
    ("build", "values"),
    [
        (known.retrials, {"l": 1, "b1": 1}),
        (known.retrials, {"l": 2, "b1": 1}),
        (known.batches, {"l": 2, "x1": 2, "m": 3}),
        (known.n_policy, {"l": "m"}),
        (known.polling, {"l1": 1, "l2": 1, "b1": "1/2", "b2": "3/5"}),
    ],
)
def test_an_overloaded_process_is_refused_although_its_equations_have_a_solution(build, values):
    with pytest.raises(UnstableError, match="drift"):
        qn.solve(build().subs(values))


def test_a_rate_that_is_a_square_must_not_be_zero():
    (condition,) = qn.solve(queue(empty=Event({"n": 0}, rate="(a - b)^2"))).conditions
    assert [bool(condition.subs({"a": a, "b": 2})) for a in (1, 2, 3)] == [True, False, True]


def test_heavy_tails_are_not_taken_to_have_moments():
    """Births in proportion to n, and catastrophes: the equations give a negative mean."""
    growing = Event({"n": "n + 1"}, rate="1 + 3*n")
    process = queue(arrive=growing, serve=Event({"n": 0}, rate=1))
    with pytest.raises(UndefinedError, match="stable"):
        qn.solve(process).mean("n")


def test_subs_is_right_where_the_formula_reads_zero_over_zero():
    solution = qn.solve(bounded())
    assert solution.mean("n").subs({"l": 1, "m": 1}, simultaneous=True).has(sympy.nan, sympy.zoo)
    assert same(solution.subs(l="m").mean("n"), "K/2")
    assert busy_period(solution).subs(l=1, m=1, K=3).mean() == 3


def test_a_question_that_needs_a_larger_size_comes_in_cases():
    solution = qn.solve(bounded().subs(l=1, m=2))
    found = solution.probability("n == 3")
    for size in range(1, 7):
        assert found.subs("K", size) == solution.subs(K=size).probability("n == 3")


def test_a_question_after_subs_gets_the_same_values():
    solution = qn.solve(bounded()).subs(l="m/2").subs(K=2, m=4)
    assert solution.probability("n == K") == Fraction(1, 7)
    assert pickle.loads(pickle.dumps(solution))["mean(n)/l"] == Fraction(2, 7)
    assert solution.total(1, until="n == K") == 2
    assert solution.total(1, until="n == K", start={"n": "K - 1"}) == Fraction(3, 2)


def test_a_formula_for_odd_sizes_is_not_given_for_even_ones():
    """With an odd K the process sticks at K - 1. With an even one it goes round."""
    events = {
        "climb": Event({"n": "n + 2"}, rate="l", when="n + 2 <= K"),
        "empty": Event({"n": 0}, rate="m", when="n == K"),
    }
    with pytest.raises(UndefinedError, match="all large values of K"):
        qn.solve(Process({"n": "0..K"}, events)).mean("n")


def test_a_size_at_which_a_divisor_is_zero_gets_its_own_case():
    """Only with K = 3 does the process come back to 0."""
    events = {
        "jump": Event({"n": 3, "up": 1}, rate=5, when="n == 0"),
        "mirror": Event({"n": "K - n", "up": 0}, rate=3, when="up and n <= K"),
    }
    found = qn.solve(Process({"n": "0..", "up": "0..1"}, events)).probability("n == 0")
    assert [found.subs("K", size) for size in (3, 4, 5)] == [Fraction(3, 8), 0, 0]


@slow
def test_a_size_may_be_the_power_of_complex_roots():
    process = Process({"n": "0..K"}, {"fall": Event({"n": "n - 3 if n >= 3 else K"}, rate=1)})
    found = qn.solve(process).mean("n")
    for size in (6, 7, 8):
        chain = qn.solve(process.subs(K=size)).mean("n")
        assert complex(found.subs("K", size)) == pytest.approx(float(chain), rel=1e-12)


def test_a_phase_in_which_nothing_happens_has_no_kernel():
    events = {
        "climb": Event({"n": "n + 1"}, rate=1, when="n < K and not done"),
        "stop": Event({"done": 1}, rate=1, when="not done"),
    }
    solution = qn.solve(Process({"n": "0..K", "done": "0..1"}, events))
    assert solution.probability("done") == 1
    assert solution.mean("n").subs("K", 9) == 1 - Fraction(1, 2**9)


def test_a_drift_of_zero_does_not_make_a_stable_process_unstable():
    """The first has probabilities like 1/n^2. The second is a closed network of 100 jobs."""
    squares = queue(arrive=ARRIVE.replace(rate="n^2 + 1"), serve=SERVE.replace(rate="n^2"))
    events = {
        "there": Event({"a": "a + 1", "b": "b - 1"}, rate=1, when="b > 0"),
        "back": Event({"a": "a - 1", "b": "b + 1"}, rate=2, when="a > 0"),
    }
    for process in (squares, Process({"a": "0..", "b": "0.."}, events, start={"b": 100})):
        with pytest.raises(UndefinedError, match="no Lyapunov function"):
            qn.solve(process)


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


def test_a_wrong_formula_is_withheld(monkeypatch):
    honest = Equations._fresh_clock
    monkeypatch.setattr(
        Equations, "_fresh_clock", lambda *given: honest(*given) * (1 + given[2].remaining // 2)
    )
    with pytest.raises(UndefinedError, match="withheld"):
        qn.solve(known.mg1()).mean("n")


@pytest.mark.parametrize(
    ("build", "values", "expected"),
    [
        (known.retrials, {"l": "0.999999", "b1": 1, "b2": 2, "t": 1}, "2*0.999999^2*10^6"),
        (known.n_policy, {"l": 1, "m": 2, "N": 10**6}, "1 + (10^6 - 1)/2"),
    ],
)
@slow
def test_numbers_that_allow_no_short_chain_are_confirmed_in_symbols(
    build, values, expected, monkeypatch
):
    monkeypatch.setattr(truncated_chain, "_MOST_STATES", 3000)
    with only_deriving():
        assert qn.solve(build().subs(values)).mean("n") == formula(expected)
        honest = Equations.normalization
        monkeypatch.setattr(
            Equations, "normalization", lambda own: honest(own) | {"constant": own.ring.one * -2}
        )
        with pytest.raises(UndefinedError, match="could confirm"):
            qn.solve(build().subs(values)).mean("n")


@pytest.mark.parametrize(
    ("divisor", "least"),
    [("K - 90", 91), ("(K - 40)*(1/2)^K + (1/3)^K", 1), ("K*2^K - 60*(4/3)^60*(3/2)^K", 61)],
)
def test_every_zero_of_a_divisor_is_found(divisor, least):
    size, ring = sympy.Symbol("K"), Ring(1)
    assumptions = Assumptions(ring, set())
    assumptions.assume_ordered(1, size)
    divisors = [ring.convert(sympy.sympify(divisor.replace("^", "**"))).top]
    assume_nonzero(divisors, assumptions, Point(ring, {}))
    assert assumptions.least[size] == least


def test_instability_is_not_concluded_from_one_size():
    """The level runs away only if the steps of 2 meet K, as they do for every other K."""
    with pytest.raises(UnstableError, match="where N >= "):
        qn.solve(known.n_policy().subs(l=2, m=1))
    for last in ("K", "K + 1"):
        events = {
            "step": Event({"n": "n + 2"}, rate=1, when=f"n < {last} and not away"),
            "leave": Event({"away": 1}, rate=1, when=f"n == {last}"),
            "back": Event({"n": 0}, rate=1, when=f"n > {last} and not away"),
            "run": Event({"n": "n + 1"}, rate=1, when="away"),
        }
        with pytest.raises(UndefinedError, match="whether it is stable"):
            qn.solve(Process({"n": "0..", "away": "0..1"}, events))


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


@slow
def test_three_unbounded_variables_are_confirmed_in_light_traffic():
    """Gated polling of two queues, whose cycle is the switching time over 1 - load."""
    events = {"serve": Event({"g": "g - 1"}, time=General("h"), when="g > 0")}
    for at, x in enumerate("ab"):
        when = f"g == 0 and at == {at}"
        events[x] = Event({x: f"{x} + 1"}, rate=f"l{x}")
        events[f"to {x}"] = Event({"g": x, x: 0, "at": 1 - at}, time=General("v"), when=when)
    solution = qn.solve(Process({"a": "0..", "b": "0..", "g": "0..", "at": "0..1"}, events))
    assert same(solution.rate("to a"), "(1 - h*(la + lb))/(2*v)")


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


def test_a_threshold_too_high_for_a_chain_is_derived():
    with qn.limits(states=100):
        solution = qn.solve(known.n_policy().subs(l=1, m=2, N=5001))
    assert (solution.method, solution.mean("n")) == ("derived", 2501)


def agrees_with_chain(process, measure, point, ranges, tolerance=1e-12):
    """The formula at a point, against the chain of the process held within some ranges."""
    solution, numeric = qn.solve(process), process.subs(point)
    assert solution.method == "derived"
    events = {}
    for name, event in numeric.events.items():
        held = {x: f"min({new}, {ranges[x]})" for x, new in event.changes.items() if x in ranges}
        events[name] = event.replace(changes={**event.changes, **held})
    state = {**numeric.state, **{x: f"0..{top}" for x, top in ranges.items()}}
    chain = qn.solve(numeric.replace(state=state, events=events), digits=15)
    assert chain.method == "markov"
    expected = float(chain[measure.replace("K", str(point.get("K")))])
    return evaluated(solution[measure], solution, point) == pytest.approx(expected, rel=tolerance)


@slow
def test_polling_with_mean_times_is_confirmed():
    process = known.polling()
    events = {
        name: event.replace(time=event.time.mean) if event.intensity is None else event
        for name, event in process.events.items()
    }
    point = {"l1": 1, "l2": 2, "b1": "1/10", "b2": "1/20", "s1": "1/8", "s2": "1/9"}
    ranges = {"n1": 20, "n2": 20}
    assert agrees_with_chain(process.replace(events=events), "mean(n2)", point, ranges, 1e-8)


@slow
def test_a_gate_that_two_queues_share_has_a_weight_for_each():
    events = {"serve": Event({"g": "g - 1"}, rate="m if at else k", when="g > 0")}
    for at, x in enumerate("ab"):
        events[x] = Event({x: f"{x} + 1"}, rate=f"l{x}")
        when = f"g == 0 and at == {at}"
        events[f"to {x}"] = Event({"g": x, x: 0, "at": 1 - at}, rate="r", when=when)
    process = Process({"a": "0..", "b": "0..", "g": "0..", "at": "0..1"}, events)
    assert conditions(qn.solve(process)) == ["k*la + lb*m < k*m"]
    point = {"la": 1, "lb": 2, "m": 40, "k": 60, "r": 50}
    assert agrees_with_chain(process, "mean(a + g)", point, dict.fromkeys("abg", 7), 1e-6)
    with pytest.raises(UnstableError):
        qn.solve(process.subs(point | {"m": 2, "k": 3}))
    # An arrival rate equals that of switching. The server is busy for la/m + lb/k of the time.
    heavy = process.subs(la=1, lb=1, m=4, k=5, r=1)
    assert qn.solve(heavy).probability("g > 0") * 20 == 9


@slow
def test_a_line_of_equal_machines_has_roots_whose_product_is_one():
    events = {}
    for up, step, room in (("a", "+", "n < K"), ("b", "-", "n > 0")):
        events[f"work_{up}"] = Event({"n": f"n {step} 1"}, rate=1, when=f"{up} and {room}")
        events[f"fail_{up}"] = Event({up: 0}, rate=1, when=f"{up} and {room}")
        events[f"mend_{up}"] = Event({up: 1}, rate=2, when=f"not {up}")
    line = Process({"n": "0..K", "a": "0..1", "b": "0..1"}, events)
    assert agrees_with_chain(line, "rate(work_b)", {"K": 7}, {})


def test_a_batch_size_is_bounded_by_stability():
    process = queue(arrive=Event({"n": "n + K"}, rate=1))
    assert conditions(qn.solve(process.subs(m=3))) == ["K < 3", "K >= 1"]
    assert agrees_with_chain(process.subs(m=3), "mean(n)", {"K": 2}, {"n": 150})
    with pytest.raises(UnstableError, match=r'where K >= 1.*"0\.\.K"'):
        qn.solve(process.subs(m=1))


def test_linear_rates_give_the_top_of_a_range_and_extinction():
    serve = SERVE.replace(rate="m*n")
    engset = bounded(arrive=ARRIVE.replace(rate="(K - n)*l"), serve=serve)
    assert agrees_with_chain(engset, "probability(n >= K - 1)", {"l": 2, "m": 3, "K": 6}, {})
    dying = queue(arrive=ARRIVE.replace(rate="l*n"), serve=serve).replace(start={"n": 2})
    assert agrees_with_chain(dying, "probability(n == 0)", {"l": 1, "m": 2}, {"n": 9})


@slow
def test_subs_keeps_the_formula_of_a_range_too_long_for_a_chain():
    solution = qn.solve(bounded())
    for size, method in ((10, "markov"), (10**7, "derived"), (10**30, "derived")):
        even = solution.subs(l=1, m=1, K=size)
        assert (even.method, even.mean("n")) == (method, size // 2)
    with pytest.raises(qn.LimitError, match="states"):
        solution.subs(l=1, m=2, K=10**7).mean("n")


@slow
def test_a_load_near_one_is_confirmed_without_the_longest_chains(monkeypatch):
    heights, build = [], truncated_chain.TruncatedChain._build
    monkeypatch.setattr(
        truncated_chain.TruncatedChain, "_build", lambda x: (heights.append(x.height), build(x))
    )
    process = known.n_policy().subs(l="0.999999", m=1)
    serve = Event({"n": "n - 1", "on": "n > 1"}, time=qn.Deterministic(1), when="on")
    solution = qn.solve(process.replace(events={**process.events, "serve": serve}))
    assert same(solution.mean("n"), "0.999999 + 0.999999^2*10^6/2 + (N - 1)/2")
    assert max(heights) < 5000
