"""A derived formula is given only once a finite chain has confirmed it."""

import pytest

import symqn as qn
from symqn import Event, General, Process
from symqn.errors import UndefinedError
from symqn.solvers.processes.derived import truncated_chain
from symqn.solvers.processes.derived.drift_equations import Equations
from tests.support import known_derivations as known
from tests.support.derivation_checks import agrees_with_chain, formula, same
from tests.support.random_processes import (
    only_deriving,
)

slow = pytest.mark.slow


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
