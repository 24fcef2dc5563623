"""Puts a question to an analysis, and hands the answer over in the users' types."""

from collections.abc import Callable
from typing import Any

from symqn.algebra.arithmetic import Value, settle, to_sympy
from symqn.algebra.domain import Element
from symqn.model.network import Network, is_rational
from symqn.solvers.analysis import Analysis, Formula

Question = Callable[[Analysis], Any]
"""Returns a field element, a list or a dict of them, or a `Formula`."""


def each(answer: Any, convert: Callable[[Element], Value]) -> Any:
    if isinstance(answer, list):
        return [convert(element) for element in answer]
    if isinstance(answer, dict):
        return {key: convert(element) for key, element in answer.items()}
    return convert(answer)


class Exact:
    """Fractions for a model of rationals, and SymPy expressions for any other."""

    def __init__(self, network: Network, analysis: Analysis) -> None:
        self.analysis = analysis
        self._finish = settle if is_rational(network) else to_sympy

    def ask(self, question: Question) -> Any:
        export = self.analysis.export
        answer = question(self.analysis)
        if isinstance(answer, Formula):
            return self._finish(answer.expression)
        return each(answer, lambda element: self._finish(export(element)))
