"""Picks the solver for a network."""

from symqn.algebra.domain import Arithmetic, exact_domain
from symqn.model.network import Network
from symqn.names import unknown
from symqn.solvers import closed
from symqn.solvers.analysis import Analysis, Request
from symqn.solvers.traffic import Loads

METHODS = ("auto", *closed.METHODS)


def analyse(
    network: Network,
    method: str = "auto",
    arithmetic: Arithmetic = exact_domain,
    earlier: Analysis | None = None,
) -> Analysis:
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    return closed.ClosedAnalysis(Request(network, Loads(network), method, arithmetic, earlier))
