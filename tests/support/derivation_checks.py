"""What the tests of derived formulas share."""

import pytest
import sympy

import symqn as qn
from symqn import Process
from symqn.algebra.values import to_value
from tests.support.known_derivations import ARRIVE, SERVE
from tests.support.random_processes import (
    evaluated,
)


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
