"""The tail of a birth-death process without a bound, and its sums in closed form.

Once every server is busy the rates stay the same, so the weights form a geometric series.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, cast

from symqn.algebra.arithmetic import Expr, Value, to_sympy
from symqn.algebra.domain import Domain, Element
from symqn.algebra.exact import lowest_terms
from symqn.algebra.power_series import convolve
from symqn.errors import LimitError
from symqn.solvers.birth_death.rates import Rates
from symqn.solvers.stability import stability

_LONGEST_SERIES = 1_000_000  # terms
_FALL = 200  # a series is summed until its terms have fallen by about exp(-200)


class Tail(NamedTuple):
    """From `start` jobs on, the weights are w(start) t(m), with t(0) = 1 and

        t(m + 1) / t(m) = ratio (m + a1) (m + a2) ... / ((m + b1) (m + b2) ...).

    The a are `above` and the b are `below`. Without any, the tail is geometric.
    """

    start: Any
    ratio: Value
    deaths: Sequence[Value]
    """The coefficients of the death rate with start + m jobs, as a polynomial in m."""
    above: Sequence[Value] = ()
    below: Sequence[Value] = ()
    first_sums: Sequence[Value] = ()
    """The sum of m^j t(m) for each j below the number of b. All others follow from them."""
    conditions: tuple[Expr, ...] = ()

    def values(self) -> Iterator[Value]:
        yield from (self.ratio, *self.deaths, *self.above, *self.below, *self.first_sums)

    def sums(
        self, order: int, domain: Domain, convert: Callable[[Value], Element] | None = None
    ) -> list[Element]:
        """The sum of m^j t(m) over all m, for j = 0, ..., `order` at least.

        `convert` may stand in for the domain's, to remember the long series in `first_sums`.

        With t(m) B(m) = t(m + 1) D(m + 1), the sum of ((m + 1)^j B(m) - m^j D(m)) t(m) telescopes.
        It is -D(0) for j = 0 and otherwise 0, which gives each sum from the lower ones.
        """
        births = _product([domain.convert(self.ratio)], map(domain.convert, self.above))
        deaths = _product([domain.one], (domain.convert(b) - 1 for b in self.below))
        found = list(map(convert or domain.convert, self.first_sums))
        for j in range(order + 1 - len(found)):
            row = [*[domain.zero] * j, *(-x for x in deaths)]
            for i, x in enumerate(births):
                row[i] += x
            known = sum((x * s for x, s in zip(row, found, strict=False)), domain.zero)
            found.append(-(known if j else known + deaths[0]) / row[-1])
            births = _product(births, [domain.one])
        return found

    def step(self, m: int, domain: Domain) -> Element:
        """t(m + 1) / t(m)."""
        above, below = (
            math.prod((domain.convert(x) + m for x in shifts), start=domain.one)
            for shifts in (self.above, self.below)
        )
        return domain.convert(self.ratio) * above / below


def check_can_be_summed(tail: Tail, station: str) -> None:
    """Refuse a series in numbers whose terms have not fallen far enough by the last one allowed."""
    import sympy

    z = to_sympy(tail.ratio)
    above, below = list(map(to_sympy, tail.above)), list(map(to_sympy, tail.below))
    is_series = any(to_sympy(x).has(sympy.hyper) for x in tail.first_sums)
    if (
        not is_series
        or len(below) <= len(above)
        or any(x.free_symbols for x in (z, *above, *below))
    ):
        return
    if not above and len(below) == 1 and z > below[0] + 20 * sympy.sqrt(z.evalf()):
        return  # the sum of an overloaded queue is found as an incomplete gamma function
    middle = _LONGEST_SERIES // 2
    step = z * math.prod(a + middle for a in above) / math.prod(b + middle for b in below)
    if _LONGEST_SERIES * sympy.log(step).evalf(30) > -_FALL:
        raise LimitError(
            f"the number of jobs at station {station!r} spreads so widely that over "
            f"{_LONGEST_SERIES:,} states would have to be summed; give less extreme rates, or a "
            "shorter patience"
        )


def _product(polynomial: list[Element], shifts: Any) -> list[Element]:
    """The coefficients of a polynomial in m times (m + shift), for each of the shifts."""
    for shift in shifts:
        polynomial = convolve(polynomial, [shift, 1], len(polynomial) + 1)
    return polynomial


def shifted_sum(sums: Sequence[Element], shift: Any, order: int) -> Element:
    """The sum of (m + shift)^order t(m), from the sums of m^j t(m)."""
    lower = (sums[j] * (math.comb(order, j) * shift ** (order - j)) for j in range(order))
    return sum(lower, sums[order])


def steady_from(rates: Rates) -> Any:
    """The number of jobs from which all servers are busy at their last speed, or else 1."""
    if rates.station.speeds is None:
        return rates.servers
    return rates.station.steady_from() or 1


def tail_start(rates: Rates) -> Any:
    if rates.low:
        return max(steady_from(rates), rates.low)
    return steady_from(rates)


def last_speed(rates: Rates) -> Value:
    start = steady_from(rates)
    if rates.station.speeds is None:
        return cast(Value, start)
    return rates.station.speed(start)


def geometric_tail(rates: Rates) -> Tail:
    """The tail where jobs arrive at one rate, and the speed levels off."""
    load, most = lowest_terms(rates.arrival_rate * rates.time), last_speed(rates)
    return Tail(
        tail_start(rates),
        lowest_terms(load / most),
        [rates.service_rate * most],
        conditions=stability(rates.network, rates.station.name, load, most),
    )
