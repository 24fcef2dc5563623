"""The wait and the response time in G/M/c, where the root σ is irrational.

By Kendall's embedded chain, a job that has to wait does so for an exponential time of the rate
cμ(1 - σ).
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property

import sympy
from flint import arb, ctx

from symqn.algebra.arithmetic import ONE, ZERO, Expr, Value, as_fraction_if_rational, to_sympy
from symqn.algebra.balls import Balls
from symqn.algebra.kinds import Result
from symqn.times.distribution import TimeDistribution

Parameters = tuple[arb, arb, arb]
"""The probability of waiting, the rate cμ(1 - σ) at which a wait ends, and the service rate μ."""


class RootTime(TimeDistribution):
    """P(T > t) is the sum of weight × exp(-rate × t) over the `terms`.

    These are functions of a symbol for σ, which `put` replaces last. So a moment is written just
    as the solution writes its own measures.
    """

    def __init__(
        self, terms: list[tuple[Value, Value]], put: Callable[[Value], Value], digits: int | None
    ) -> None:
        self._terms, self._put = [term for term in terms if term[0] != 0], put
        self._shown = [(to_sympy(put(w)), to_sympy(put(rate))) for w, rate in self._terms]
        super().__init__([value for term in self._shown for value in term], digits)

    def _mixed(self, of_rate: Callable[[Value], Value]) -> Value:
        return sum((weight * of_rate(rate) for weight, rate in self._terms), ZERO)

    def _sf(self, t: Value) -> Value:
        if t == 0:
            return self._put(self._mixed(lambda _: ONE))
        return sympy.Add(*(w * sympy.exp(-rate * to_sympy(t)) for w, rate in self._shown))

    def _pdf(self, t: Value) -> Value:
        if t == 0:
            return self._put(self._mixed(lambda rate: rate))
        return sympy.Add(*(w * rate * sympy.exp(-rate * to_sympy(t)) for w, rate in self._shown))

    def _laplace(self, s: Value) -> Value:
        if isinstance(s, Fraction):
            return self._put(1 - self._mixed(lambda rate: s / (rate + s)))
        return 1 - sympy.Add(*(w * s / (rate + s) for w, rate in self._shown))

    def _moment(self, k: int) -> Value:
        return self._put(self._mixed(lambda rate: math.factorial(k) / rate**k))

    def variance(self) -> Result:
        """E[T^2] - E[T]^2, the variance of the time."""
        second, first = (self._mixed(f) for f in (lambda r: 2 / r**2, lambda r: 1 / r))
        return self._exactly(self._put(second - first**2))

    def _quantile(self, p: Value) -> Value | None:
        (weight, rate), *others = self._shown
        if others or p == 1:
            return None
        logarithm: Expr = sympy.log(weight / to_sympy(1 - p))
        if weight != 1:
            logarithm = sympy.Max(0, logarithm, evaluate=bool(logarithm.is_number))
        return as_fraction_if_rational(logarithm / rate)

    def _is_short(self) -> bool:
        return True


class EnclosedRootTime(TimeDistribution):
    """A job either starts at once or waits an exponential time; if `served`, its service follows.

    σ is known only to digits, and `find` encloses the parameters at the precision in force.
    """

    def __init__(self, find: Callable[[], Parameters], served: bool, digits: int | None) -> None:
        super().__init__((), digits)
        self._find, self._served = find, served

    @cached_property
    def _found(self) -> dict[int, Parameters]:
        return {}

    def _mixed(self, of_rate: Callable[[arb], arb]) -> arb:
        """P(T > t) is a weighted sum of exp(-rate t). This is the same sum of another function."""
        if ctx.prec not in self._found:
            self._found[ctx.prec] = self._find()
        chance, rate, speed = self._found[ctx.prec]
        if not self._served:
            return chance * of_rate(rate)
        weight = chance * speed / (speed - rate)
        return weight * of_rate(rate) + (1 - weight) * of_rate(speed)

    def _sf(self, t: Value) -> Value | None:
        if t == 0 and self._served:
            return ONE
        return None

    def _sf_ball(self, t: Value) -> arb:
        return self._mixed(lambda rate: (-rate * Balls().convert(t)).exp())

    def _pdf_ball(self, t: Value) -> arb:
        return self._mixed(lambda rate: rate * (-rate * Balls().convert(t)).exp())

    def _laplace_ball(self, s: Value) -> arb:
        at = Balls().convert(s)
        return 1 - self._mixed(lambda rate: at / (rate + at))

    def _moment_ball(self, k: int) -> arb:
        return self._mixed(lambda rate: math.factorial(k) / rate**k)
