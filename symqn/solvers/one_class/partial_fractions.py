"""Coefficients at one population by partial fractions: a power of each pole, and no table."""

import math
from functools import cached_property
from operator import mul

from flint import arb, ctx, fmpz

from symqn.algebra import cost
from symqn.algebra.arithmetic import capped
from symqn.algebra.domain import Element, Shape, Size
from symqn.algebra.duals import Dual
from symqn.runtime.budget import require
from symqn.runtime.memo import memo
from symqn.runtime.progress import track
from symqn.solvers.one_class.expansion import Expansion
from symqn.solvers.one_class.poles import with_delay
from symqn.solvers.one_class.tables import Coefficients, Row, Without
from symqn.solvers.series import Series

_NEAR = 8  # populations this far below the top share its powers


class PartialFractions(Coefficients):
    method = "partial-fractions"

    def check(self) -> None:
        self._check_copies("needs the order of each pole")
        super().check()

    def seconds(self) -> float:
        factors, poles = self.factors, list(self.factors.distinct_poles().values())
        if not all(isinstance(copies, int) for copies in factors.copies.values()):
            return math.inf
        orders = capped(
            sum(c for name, c in factors.copies.items() if factors.root(name) is not None)
        )
        degree = capped(sum(c * factors.degree(name) for name, c in factors.copies.items()))
        # The weights' common denominator is a product of the poles' differences.
        small = self.domain.size(Shape(self.domain.clear(poles)[0], int(orders + degree)))
        highest = min(orders - len(poles) + 1, 1e50)
        steps = len(poles) ** 2 * highest + highest**2 + (degree + len(poles) + highest) * degree
        common = Size(
            small.terms,
            small.bits * max(min(len(poles) / 2, small.bits / orders / 2 if orders else 1), 1),
        )
        power = cost.multiplication(self.size) + 2 * cost.gcd(common)
        if factors.delay() is not None:
            power += (
                2e-4 if not self.domain.exact else self.top * 1e-6 + math.log2(self.top + 2) * power
            )
        if not self.domain.exact:
            power *= math.log2(self.top + 2)
        return (
            1e-3
            + steps * (1e-6 + cost.multiplication(small) * (5 if highest > 3 or degree else 1))
            + (len(poles) + 1) * power
        )

    def held(self) -> float:
        return 2 * len(self.factors.distinct_poles()) + 10

    @cached_property
    def _expansion(self) -> Expansion:
        return Expansion(self.factors)

    @cached_property
    def unit(self) -> Element:
        return self._basis(self.top, ()).divisor

    def at(self, n: int, without: Without = (), times: Series | None = None) -> Element:
        if n < 0:
            return self.domain.zero
        anchor = self.top if self.top - n <= _NEAR else n
        weights, rest, _, early = self._expansion.combination(anchor, anchor - n, without, times)
        gone: tuple[str, ...]
        if times is not None and times.delay is not None:
            gone = ()
        else:
            gone = tuple(filter(self.factors.is_delay, without))
        basis, divisor = self._basis(anchor, gone)
        small, multiplier = self.domain.clear([*weights, rest])
        first, *others = map(mul, small, basis)
        value = self.domain.lift(sum(others, first)) / multiplier
        if divisor is not self.unit:
            value *= self.unit / divisor
        if anchor < len(early):
            return value + early[anchor] * self.unit
        return value

    @memo
    def _basis(self, n: int, without: Without) -> Row:
        """The terms that grow with n: each pole's lead times B(j), then E, as in `expansion`."""
        domain, delay = self.domain, self.factors.delay(without)
        leads, divisor = domain.clear([*self._expansion.leads, domain.one])
        poles = track(domain.clear(self._expansion.poles)[0], "powers of the poles")
        if delay is None:
            large = [*(a**n for a in poles), 0]
        elif domain.exact:
            (delay,), _ = domain.clear([delay])
            large = [*(with_delay(a, delay, n) for a in poles), delay**n]
            divisor *= fmpz(1).rising(n)
        else:
            large = [*(_ball_with_delay(a, delay, n) for a in poles), delay**n / arb(n + 1).gamma()]
        return Row(list(map(mul, leads, large)), divisor)


def _ball_with_delay(a: Element, delay: Element, n: int) -> Element:
    """The sum of a^(n-k) delay^k / k! is a^n exp(x) Γ(n+1, x) / n! with x = delay / a."""
    if isinstance(a, Dual):  # the sum is homogeneous, and its slope by the delay is the one before
        whole, before = (_ball_with_delay(a.value, delay.value, m) for m in (n, max(n - 1, 0)))
        by_pole = (whole * n - before * delay.value) / a.value
        return Dual(whole, (by_pole * a.slope + before * delay.slope) * min(n, 1))
    x = delay / a
    ball = a**n * x.exp() * x.gamma_upper(n + 1, regularized=1)
    if ball.rel_accuracy_bits() > ctx.prec // 2:
        return ball
    require("seconds", n * 1e-6, f"a sum over {n:,} jobs")
    total = term = arb(1)
    for k in range(1, n + 1):
        term *= x / k
        total += term
    return a**n * total
