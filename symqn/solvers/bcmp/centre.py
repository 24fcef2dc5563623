"""A station as the function F(x) = sum of x^k / (speed(1) ... speed(k)) of its total load x.

With open load ρ and a marker z_c for each closed chain, the station contributes F(ρ + Σ D_c z_c)
to the generating function. A single server has F(x) = 1 / (1 - x), and a delay has exp(x).
"""

import math
from fractions import Fraction
from itertools import accumulate
from operator import truediv

from symqn.algebra.arithmetic import ONE, Value
from symqn.algebra.domain import Domain, Element
from symqn.algebra.exact import lowest_terms
from symqn.algebra.power_series import convolve, taylor_shift
from symqn.errors import ModelError
from symqn.model.description import Rule
from symqn.model.stations import Station
from symqn.runtime.budget import require
from symqn.runtime.memo import memo
from symqn.solvers.series import Series, expansion


class Speeds:
    """A station's speeds: proportional to the jobs, or a list whose last entry may repeat."""

    def __init__(self, station: Station, most_jobs: int | None) -> None:
        self.slope: Value | None = ONE if station.is_delay else _slope(station)
        self.listed: list[Value] = []
        self.repeats = False
        if self.slope is not None:
            return
        steady = station.steady_from()
        self.repeats = steady is not None and (most_jobs is None or steady <= max(most_jobs, 1))
        length = steady if self.repeats else most_jobs
        if length is None:
            raise ModelError(
                f"station {station.name!r}: with open arrivals the speeds must be known for any "
                "number of jobs; give a list (its last entry repeats), an expression in min(n, "
                "c), or a capacity"
            )
        require(
            "seconds",
            min(length, 10**50) ** 2.5 * 2e-9,
            f"the {length:,} speeds of station {station.name!r}",
        )
        self.listed = [station.speed(k) for k in range(1, length + 1)]

    @property
    def last(self) -> Value | None:
        """The speed with the most jobs, or None if it grows with them."""
        return self.listed[-1] if self.listed else None

    def values(self) -> list[Value]:
        if self.slope is None:
            return self.listed
        return [self.slope]


def _slope(station: Station) -> Value | None:
    rule = station.speeds
    if not isinstance(rule, Rule) or rule.variable is None:
        return None
    slope = lowest_terms(rule.source / rule.variable)
    if isinstance(slope, Fraction) or not slope.has(rule.variable):
        return rule(1)
    return None


class Centre:
    """F and its derivatives, expanded around a load. A delay's factor exp(load) is left out."""

    def __init__(self, speeds: Speeds, domain: Domain, length: int) -> None:
        """Expansions are right up to y^(length - 1)."""
        self._domain, self._length = domain, length
        one = domain.one
        if speeds.slope is None:
            self.inverse_slope = None
        else:
            self.inverse_slope = one / domain.convert(speeds.slope)
        self.head = list(accumulate(map(domain.convert, speeds.listed), truediv, initial=one))
        if self.inverse_slope is not None:
            self.function = Series([one], self.inverse_slope)
        elif speeds.repeats:
            pole = one / domain.convert(speeds.listed[-1])
            self.function = Series(
                convolve(self.head, [1, -pole], len(speeds.listed)), None, pole, None, 1
            )
        else:
            self.function = Series(self.head)
        self._derivatives = [self.function]

    def weight(self, jobs: int) -> Element:
        """The coefficient of x^jobs in F."""
        if self.inverse_slope is not None:
            return self.inverse_slope**jobs / math.factorial(jobs)
        if jobs < len(self.head):
            return self.head[jobs]
        if self.function.pole is None:
            return self._domain.zero
        return self.head[-1] * self.function.pole ** (jobs - len(self.head) + 1)

    def derivative(self, order: int) -> Series:
        """A derivative of F over the factorial of its order, F^(order) / order!."""
        while len(self._derivatives) <= order:
            slope = self._derivatives[-1].derivative()
            self._derivatives.append(slope.times(self._domain.one / len(self._derivatives)))
        return self._derivatives[order]

    @memo
    def per_job(self) -> Series:
        """The series (F(x) - 1) / x, which gives a class's share of the busy time."""
        top = [*self.function.numerator[1:], self._domain.zero]
        if self.function.pole is not None:
            top[0] += self.function.pole
        return Series(top, None, self.function.pole, None, self.function.order)

    def around(self, series: Series, load: Element, length: int | None = None) -> Series:
        """Expand a series around the open load: series(load + y), as a series in y."""
        if self._domain.is_zero(load):
            return series
        numerator = taylor_shift(series.numerator, load, length or self._length)
        if series.pole is None:
            return Series(numerator, series.delay)
        slack = 1 - series.pole * load
        return Series(numerator, None, series.pole / slack, None, series.order).times(
            slack**-series.order
        )

    def taylor(self, load: Element, length: int) -> list[Element]:
        """The Taylor coefficients of F at the load, F^(n)(load) / n!, for n below `length`."""
        return expansion(self.around(self.function, load, length), length, self._domain)
