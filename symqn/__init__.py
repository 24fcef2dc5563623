"""Exact and symbolic solutions of queueing networks.

>>> import symqn as qn
>>> qn.solve(qn.Network.from_demands({"cpu": "a", "disk": "b"}, population=2)).G()
a**2 + a*b + b**2
"""

from symqn import algorithms
from symqn.budget import limits
from symqn.errors import LimitError, ModelError, SymqnError, UnstableError
from symqn.formats.files import load, save
from symqn.model.network import Network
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
from symqn.solution import MarkovChain, Solution, export, markov_chain, solve
from symqn.solvers.answers import Answer
from symqn.solvers.markov.balance import LocalBalance, local_balance
from symqn.solvers.questions.norton import flow_equivalent

__version__ = "0.1.0"

__all__ = [
    "Answer",
    "Closed",
    "Coxian",
    "Delay",
    "Erlang",
    "Geometric",
    "Hyperexponential",
    "Hypoexponential",
    "LimitError",
    "LocalBalance",
    "MarkovChain",
    "Mix",
    "ModelError",
    "Network",
    "Open",
    "PhaseType",
    "Queue",
    "Semiclosed",
    "Solution",
    "Stratified",
    "SymqnError",
    "UnstableError",
    "algorithms",
    "export",
    "flow_equivalent",
    "limits",
    "load",
    "local_balance",
    "markov_chain",
    "save",
    "solve",
]
