"""The conditions under which a derived process is stable, and its refusal where it is not."""

import pytest

import symqn as qn
from symqn import Event, Process
from symqn.errors import UndefinedError, UnstableError
from tests.support import known_derivations as known
from tests.support.derivation_checks import agrees_with_chain, conditions
from tests.support.known_derivations import ARRIVE, SERVE, queue

slow = pytest.mark.slow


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


def test_a_batch_size_is_bounded_by_stability():
    process = queue(arrive=Event({"n": "n + K"}, rate=1))
    assert conditions(qn.solve(process.subs(m=3))) == ["K < 3", "K >= 1"]
    assert agrees_with_chain(process.subs(m=3), "mean(n)", {"K": 2}, {"n": 150})
    with pytest.raises(UnstableError, match=r'where K >= 1.*"0\.\.K"'):
        qn.solve(process.subs(m=1))
