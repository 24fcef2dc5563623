"""Puts a question to an analysis, and hands the answer over in the users' types."""

import math
from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from typing import Any, Protocol

from flint import arb, ctx

from symqn.algebra.arithmetic import (
    DIGITS_PER_BIT,
    Value,
    as_fraction_if_rational,
    symbols_of,
    to_sympy,
)
from symqn.algebra.balls import Balls, precision, rounded_fraction, to_mpf
from symqn.algebra.certainty import (
    TooWide,
    cancels,
    certain,
    is_narrow,
    narrow_balls,
    with_rising_precision,
)
from symqn.algebra.cost import NUMERIC_ADVICE
from symqn.algebra.domain import Arithmetic, Element
from symqn.algebra.exact import exact_domain
from symqn.errors import LimitError, ModelError, NeedsDigits
from symqn.model.network import Network, is_rational
from symqn.runtime.budget import require
from symqn.solvers.analysis import Analysis, Formula
from symqn.solvers.dispatch import analyse
from symqn.solvers.obstacles import obstacles
from symqn.solvers.registry import METHODS

Question = Callable[[Analysis], Any]
"""Returns a field element, a list or a dict of them, or a `Formula`."""

_GUARD_BITS = 64
_DOUBLINGS = 5  # of the precision of a whole solve
_FORMULA_DOUBLINGS = 14  # of that of one closed form


class Evaluator(Protocol):
    analysis: Analysis

    def ask(self, question: Question) -> Any: ...

    def ask_times(self, question: Question) -> Any:
        """Put a question about the distribution of a time, whose answer needs no conversion."""


def each(answer: Any, convert: Callable[[Element], Any]) -> Any:
    if isinstance(answer, list):
        return [convert(element) for element in answer]
    if isinstance(answer, dict):
        return {key: convert(element) for key, element in answer.items()}
    return convert(answer)


def exact_answer(analysis: Analysis, question: Question) -> Any:
    return each(analysis.answer(question), analysis.exported)


def _formula(value: Value) -> Any:
    from symqn.algebra.accurate import accurate, subtracts_exponentials

    formula = to_sympy(value)
    return accurate(formula, subtracts_exponentials(formula))


class Exact:
    """Fractions for a model of rationals, and SymPy expressions for any other."""

    def __init__(self, network: Network, analysis: Analysis) -> None:
        self.analysis = analysis
        self._finish = self._number if is_rational(network) else _formula

    def _number(self, value: Value) -> Any:
        """The exact value, or its digits if its terms cancel so far that `float` would be wrong.

        A product form always keeps its exact value, which programs written for 0.1.0 rely on.
        """
        value = as_fraction_if_rational(value)
        if not (symbols_of(value) or cancels(value)):
            return value
        if not symbols_of(value) and any(obstacles(self.analysis.loads)):
            with suppress(TooWide):
                return certain(lambda: [Balls().convert(value)], None)[0]
        return _formula(value)

    def ask(self, question: Question) -> Any:
        return each(exact_answer(self.analysis, question), self._finish)

    def ask_times(self, question: Question) -> Any:
        return question(self.analysis)


class Certain:
    """Numbers to `digits` digits. The precision doubles until the balls are narrow enough.

    A ball around a true zero never is, so the last resort is the exact answer.
    """

    def __init__(
        self,
        network: Network,
        method: str,
        digits: int,
        earlier: Analysis | None = None,
        wrap: Callable[[Arithmetic], Arithmetic] = lambda arithmetic: arithmetic,
    ) -> None:
        self._network, self._method, self._wrap = network, method, wrap
        self._digits = digits
        self._bits = math.ceil(digits / DIGITS_PER_BIT) + _GUARD_BITS
        self._first_precision = self._bits + _GUARD_BITS
        with precision(self._first_precision):
            self.analysis = analyse(network, method, wrap(Balls), earlier)
        self._by_precision = {self._first_precision: self.analysis}
        self._exact = self.analysis if self.analysis.domain.exact else None

    def ask(self, question: Question) -> Any:
        if not self.analysis.domain.exact:
            found = with_rising_precision(
                lambda: self._in_balls(question), self._first_precision, _DOUBLINGS
            )
            if found is not None:
                return found
        return self._exactly(question)

    def _in_balls(self, question: Question) -> Any:
        """The answer at the precision in force, or None if its balls are too wide."""
        if ctx.prec not in self._by_precision:
            if self.analysis.method in METHODS:
                method = self.analysis.method
            else:
                method = "auto"
            self._by_precision[ctx.prec] = analyse(self._network, method, self._wrap(Balls))
        analysis = self._by_precision[ctx.prec]
        if analysis.domain.exact:  # it has become the quicker way
            self._exact = analysis
            return self._exactly(question)
        try:
            return each(question(analysis), self._narrow)
        except _TooWide:
            return None

    def _exactly(self, question: Question) -> Any:
        """The exact answer, rounded."""
        if self._exact is None:
            most = self._first_precision << _DOUBLINGS
            problem = f"this measure is zero or too close to it to be certain at {most:,} bits"
            try:
                self._exact = analyse(self._network, self._method, self._wrap(exact_domain))
            except LimitError as error:
                raise LimitError(f"{problem}, and exactly, {error}") from None
            except NeedsDigits:
                raise LimitError(f"{problem}, and the model has no exact solution") from None
        try:
            return each(exact_answer(self._exact, question), self._rounded)
        except LimitError as error:
            advice = "This is found exactly before it is rounded, so ask for less"
            raise LimitError(str(error).replace(NUMERIC_ADVICE, advice)) from None

    def ask_times(self, question: Question) -> Any:
        if self._exact is None and self.analysis.times_need_exact:
            try:
                self._exact = analyse(self._network, self._method, self._wrap(exact_domain))
            except LimitError as error:
                advice = "The distribution of a time is found exactly, so ask for a mean"
                raise LimitError(str(error).replace(NUMERIC_ADVICE, advice)) from None
        with precision(self._first_precision):
            return question(self._exact or self.analysis)

    def _narrow(self, ball: arb | Formula) -> Any:
        if isinstance(ball, Formula):
            return self._rounded(as_fraction_if_rational(ball.expression))
        if not is_narrow(ball, self._bits):
            raise _TooWide
        return to_mpf(ball, self._bits, self._digits)

    def _rounded(self, value: Value) -> Any:
        if isinstance(value, Fraction):
            return rounded_fraction(value, self._bits, self._digits)
        if symbols_of(value):  # a distribution in k
            return _formula(value)
        balls = narrow_balls(lambda: [Balls().convert(value)], self._bits, _FORMULA_DOUBLINGS)
        if balls is None:
            raise LimitError("this measure is too close to zero to tell its digits; solve exactly")
        return self._narrow(balls[0])


class _TooWide(Exception):
    pass


def evaluator_for(
    network: Network, method: str, digits: int | None, earlier: Analysis | None = None
) -> Evaluator:
    """Solve a network, exactly or to `digits`. The `earlier` analysis may lend its tables."""
    if digits is None:
        return Exact(network, analyse(network, method, earlier=earlier))
    require("input_digits", digits, "this precision", exact=True)
    if network.symbols:
        raise ModelError(
            f"digits need numbers, and the model has the symbols {', '.join(network.symbols)}; "
            "give them values with Network.subs or --set"
        )
    return Certain(network, method, digits, earlier)
