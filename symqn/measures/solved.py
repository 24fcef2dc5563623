"""A solved network as symqn's own layers see it."""

from symqn.measures.definitions import Measures
from symqn.measures.evaluation import Evaluator
from symqn.model.network import Network
from symqn.solvers.analysis import Analysis

DIGITS = 15
"""What is given where a model has no exact solution and no digits were asked for."""


class Solved(Measures):
    """The measures together with the work behind them. Users get a `Solution` instead."""

    @property
    def evaluator(self) -> Evaluator:
        return self._evaluator

    @property
    def analysis(self) -> Analysis:
        return self._evaluator.analysis

    def like(self, network: Network) -> "Solved":
        """Another network solved in the same way, with whatever work can serve again."""
        return self._like(network)

    def through(self, network: Network, evaluator: Evaluator) -> "Solved":
        """The measures of `network` as another evaluator answers them."""
        other = Solved(network, self._method, self._digits, evaluator)
        other._limits = self._limits
        return other
