"""Exact and symbolic solutions of queueing networks.

>>> import symqn as qn
>>> qn.solve(qn.Network.from_demands({"cpu": "a", "disk": "b"}, population=2)).G()
a**2 + a*b + b**2
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from symqn import algorithms
from symqn.api.markov_chains import MarkovChain, markov_chain
from symqn.api.model_files import load, save
from symqn.api.process_solution import ProcessSolution
from symqn.api.searches import maximize, minimize
from symqn.api.solution import Solution, export, solve
from symqn.api.sweeps import Sweep, sweep, what_if
from symqn.errors import LimitError, ModelError, SymqnError, UndefinedError, UnstableError
from symqn.model.general_service import Deterministic, General, Uniform
from symqn.model.kendall import kendall
from symqn.model.markov_arrivals import MarkovArrivals
from symqn.model.network import Network
from symqn.model.process import Process
from symqn.model.process_events import Event
from symqn.model.service import (
    Coxian,
    Erlang,
    Geometric,
    Hyperexponential,
    Hypoexponential,
    PhaseType,
)
from symqn.model.stations import Delay, Queue
from symqn.model.stratified import Stratified
from symqn.model.workloads import Closed, Mix, Open, Semiclosed
from symqn.runtime.budget import limits
from symqn.runtime.moved import MovedModules
from symqn.solvers.markov.balance import LocalBalance, local_balance
from symqn.solvers.wait_bounds import bounds
from symqn.studies.answers import Answer
from symqn.studies.norton import flow_equivalent
from symqn.studies.staffing import fewest
from symqn.times.distribution import TimeDistribution

if TYPE_CHECKING:
    from symqn import testing
    from symqn.algebra.compaction import compact
    from symqn.api.checking import Audit, Verification, audit, verify
    from symqn.api.lessons import Derivation, explain, show
    from symqn.api.pictures import Diagram, diagram, plot
    from symqn.studies.conjectures import Conjecture, guess, light_traffic
    from symqn.studies.proofs import Proof, prove
__version__ = "0.3.0"

__all__ = [
    "Answer",
    "Audit",
    "Closed",
    "Conjecture",
    "Coxian",
    "Delay",
    "Derivation",
    "Deterministic",
    "Diagram",
    "Erlang",
    "Event",
    "General",
    "Geometric",
    "Hyperexponential",
    "Hypoexponential",
    "LimitError",
    "LocalBalance",
    "MarkovArrivals",
    "MarkovChain",
    "Mix",
    "ModelError",
    "Network",
    "Open",
    "PhaseType",
    "Process",
    "ProcessSolution",
    "Proof",
    "Queue",
    "Semiclosed",
    "Solution",
    "Stratified",
    "Sweep",
    "SymqnError",
    "TimeDistribution",
    "UndefinedError",
    "Uniform",
    "UnstableError",
    "Verification",
    "algorithms",
    "audit",
    "bounds",
    "compact",
    "diagram",
    "explain",
    "export",
    "fewest",
    "flow_equivalent",
    "guess",
    "kendall",
    "light_traffic",
    "limits",
    "load",
    "local_balance",
    "markov_chain",
    "maximize",
    "minimize",
    "plot",
    "prove",
    "save",
    "show",
    "solve",
    "sweep",
    "testing",
    "verify",
    "what_if",
]

sys.meta_path.insert(0, MovedModules())

# These lead to SymPy, Matplotlib or Hypothesis, so they are imported on first use.
_LATER = {
    "algebra.compaction": ("compact",),
    "api.checking": ("Audit", "Verification", "audit", "verify"),
    "api.lessons": ("Derivation", "explain", "show"),
    "api.pictures": ("Diagram", "diagram", "plot"),
    "studies.conjectures": ("Conjecture", "guess", "light_traffic"),
    "studies.proofs": ("Proof", "prove"),
}


def __getattr__(name: str) -> Any:
    if name in ("solution", "testing"):
        return importlib.import_module(f"symqn.{name}")
    for module, names in _LATER.items():
        if name in names:
            return getattr(importlib.import_module(f"symqn.{module}"), name)
    raise AttributeError(f"module 'symqn' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
