"""The time in which a matrix-geometric number of steps is counted down, such as a wait.

A job needs n + 1 departures with the probabilities `start` R^n `entry`, by the state of the
servers. Those change state at the rates `d0` without a departure, and `d1` with one. If P_n(t)
holds the probabilities of n departures by t, then Y = Σ R^n `entry` P_n(t) solves
Y' = Y `d0` + R Y `d1`. That is a finite linear system, although n has no bound.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, reduce
from typing import Any, NamedTuple

from flint import arb, arb_mat, ctx

from symqn.algebra.arithmetic import ONE, Value, to_sympy
from symqn.algebra.balls import Balls
from symqn.algebra.domain import Domain, Element
from symqn.algebra.exponential_polynomials import transform_of
from symqn.algebra.matrices import Matrix, identity, ones, power_sum
from symqn.chains.finite.uniformization import Uniformization
from symqn.runtime.budget import require
from symqn.times.distribution import TimeDistribution
from symqn.times.rational_transform import from_transform

Probabilities = tuple[Matrix, Matrix]
"""Y, and a row z with the probabilities of the finitely many states that come after it."""


class Countdown(NamedTuple):
    """The last departure leads to those later states at the rates `onward`, or ends the time.

    `later` is their generator, and `initial` the Y and z at time 0. `tail` is `start` (I - R)⁻¹.
    """

    domain: Domain
    start: Matrix
    tail: Matrix
    rate: Matrix
    d0: Matrix
    d1: Matrix
    onward: Matrix
    later: Matrix
    ends: Probabilities
    """Columns with the rates at which the time ends, from the servers' and the later states."""
    initial: Probabilities

    def slope(self, current: Probabilities) -> Probabilities:
        y, z = current
        return (
            y * self.d0 + self.rate * (y * self.d1),
            z * self.later + self.start * y * self.onward,
        )

    def mass(self, current: Probabilities) -> Element:
        """The probability that the time is not over."""
        y, z = current
        parts = self.tail * y * ones(self.domain, y.ncols()) + z * ones(self.domain, z.ncols())
        return parts.entries()[0]

    def density(self, current: Probabilities) -> Element:
        y, z = current
        return (self.start * y * self.ends[0] + z * self.ends[1]).entries()[0]


def exact_time(countdown: Countdown, digits: int | None) -> TimeDistribution:
    """The distribution of a countdown in an exact domain, by its rational transform."""
    import sympy

    def derivatives() -> Iterator[tuple[list[Element], Element]]:
        current = countdown.initial
        while True:
            yield [*current[0].entries(), *current[1].entries()], countdown.mass(current)
            current = countdown.slope(current)

    s, domain = sympy.Dummy("s"), countdown.domain
    top, bottom = (
        sympy.Add(*(to_sympy(domain.export(x)) * s**k for k, x in enumerate(polynomial)))
        for polynomial in transform_of(domain, derivatives())
    )
    return from_transform(1 - s * top / bottom, s, digits)


class MatrixGeometricTime(TimeDistribution):
    """A countdown in balls, which `build` makes at the precision in force.

    If the time is `positive`, it is known never to be 0.
    """

    def __init__(self, build: Callable[[], Countdown], digits: int | None, positive: bool) -> None:
        super().__init__((), digits)
        self._build, self._positive = build, positive

    @cached_property
    def _built(self) -> dict[int, "_Enclosure"]:
        return {}

    def _enclosure(self) -> "_Enclosure":
        if ctx.prec not in self._built:
            self._built[ctx.prec] = _Enclosure(self._build())
        return self._built[ctx.prec]

    def _sf(self, t: Value) -> Value | None:
        if self._positive and t == 0:
            return ONE
        return None

    def _pdf(self, t: Value) -> None:
        return None

    def _sf_ball(self, t: Value) -> arb:
        return self._enclosure().at(Balls().convert(t))[0]

    def _pdf_ball(self, t: Value) -> arb:
        return self._enclosure().at(Balls().convert(t))[1]

    def _laplace_ball(self, s: Value) -> arb:
        at = Balls().convert(s)
        return 1 - at * self._enclosure().integral(at, 1)

    def _moment_ball(self, k: int) -> arb:
        return self._enclosure().integral(arb(0), k) * math.factorial(k)


class _Enclosure:
    def __init__(self, countdown: Countdown) -> None:
        self._own = own = countdown
        diagonal = (-part[i, i] for part in (own.d0, own.later) for i in range(part.nrows()))
        rate = reduce(arb.max, diagonal).upper()
        self._uniformized = Uniformization(rate, self._steps(rate), [arb(1), rate])

    def _steps(self, rate: arb) -> Iterator[list[arb]]:
        """The mass and the density after each tick of a Poisson clock of this rate."""
        own = self._own
        step = own._replace(
            d0=identity(Balls(), own.d0.nrows()) + own.d0 / rate,
            later=identity(Balls(), own.later.nrows()) + own.later / rate,
            d1=own.d1 / rate,
            onward=own.onward / rate,
        )
        current = own.initial
        while True:
            yield [own.mass(current), own.density(current)]
            current = step.slope(current)

    def at(self, t: arb) -> tuple[arb, arb]:
        """The mass and the density at time t: jump by jump, or by a matrix's exponential."""
        y, z = self._own.initial
        (m, s), v, jumps = (y.nrows(), y.ncols()), z.ncols(), float(self._uniformized.rate * t)
        by_jumps = (jumps + ctx.prec) * (3e-5 + 6e-8 * (m * s * (m + 2 * s) + v * v))
        at_once = (m * s + v) ** 3 * 2e-6
        require(
            "seconds", min(by_jumps, at_once), "this time's distribution", "Ask for its moments"
        )
        if by_jumps < min(10 * at_once, at_once + 1) or t == 0:
            mass, density = self._uniformized.at(t)
            return mass, density
        flat = (arb_mat([y.entries() + z.entries()]) * (self._generator * t).exp()).entries()
        current = self._unflattened(flat)
        return self._own.mass(current), self._own.density(current)

    def _unflattened(self, flat: list[Any]) -> Probabilities:
        y, z = self._own.initial
        cut = y.nrows() * y.ncols()
        return arb_mat(y.nrows(), y.ncols(), flat[:cut]), arb_mat(1, z.ncols(), flat[cut:])

    @cached_property
    def _generator(self) -> Matrix:
        units = identity(Balls(), sum(len(part.entries()) for part in self._own.initial)).tolist()
        slopes = (self._own.slope(self._unflattened(unit)) for unit in units)
        return arb_mat([y.entries() + z.entries() for y, z in slopes])

    def integral(self, s: arb, times: int) -> arb:
        """The mass after so many integrations over all time, each with the discount exp(-st)."""
        own = self._own
        stay, last = ((identity(Balls(), q.nrows()) * s - q).inv() for q in (own.d0, own.later))
        y, z = own.initial
        for _ in range(times):
            y = power_sum(Balls(), own.rate, y * stay, own.d1 * stay)
            z = (z + own.start * y * own.onward) * last
        mass: arb = own.mass((y, z))
        return mass
