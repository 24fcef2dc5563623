"""Each station's power series f(z) = f(0) + f(1) z + ..., whose product generates G."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import accumulate, zip_longest
from operator import mul

from symqn.algebra.arithmetic import ZERO, Expr, Value, capped, to_sympy
from symqn.algebra.domain import Arithmetic, Domain, Element, Shape, Size
from symqn.algebra.exact import lowest_terms
from symqn.algebra.power_series import convolve
from symqn.algebra.text import brief
from symqn.algorithms.buzen import add_queue
from symqn.model.stations import Station
from symqn.runtime.budget import require
from symqn.runtime.memo import memo

THINKING = ""
"""The key of the think time's series. No station can have this name."""

FEW_COPIES = 24
"""More than this are raised to a power instead of added one by one."""


def is_few(copies: Element) -> bool:
    return isinstance(copies, int) and copies <= FEW_COPIES


@dataclass(frozen=True, eq=False)
class Series:
    """numerator(z), times exp(delay · z) or over (1 - pole · z)^order. `root` names the pole."""

    numerator: Sequence[Element]
    delay: Element = None
    pole: Element = None
    root: Value | None = None
    order: int = 0

    def times(self, factor: Element) -> "Series":
        return replace(self, numerator=[c * factor for c in self.numerator])

    def derivative(self) -> "Series":
        top = [c * k for k, c in enumerate(self.numerator)][1:] or [self.numerator[0] * 0]
        if self.delay is not None:
            top = _add(top, (c * self.delay for c in self.numerator))
        if self.pole is None:
            return Series(top, self.delay)
        top = convolve(top, [1, -self.pole], len(self.numerator))
        top = _add(top, (c * self.pole * self.order for c in self.numerator))
        return replace(self, numerator=top, order=self.order + 1)

    def weighted(self) -> "Series":
        """The series z f'(z), whose coefficients k f(k) give the mean number of jobs."""
        slope = self.derivative()
        return replace(slope, numerator=[self.numerator[0] * 0, *slope.numerator])


def _add(left: Iterable[Element], right: Iterable[Element]) -> list[Element]:
    return [a + b for a, b in zip_longest(left, right, fillvalue=0)]


class Factors:
    """The series of a closed network's stations, right up to `top` jobs (None: for any number).

    z is scaled so that every pole and delay lies in the domain's ring. A coefficient of z^n
    here is `scale`^n times the one in the model's own demands.
    """

    def __init__(
        self,
        demands: Mapping[Station, Value],
        think_time: Value,
        top: int | None,
        arithmetic: Arithmetic,
        others: Iterable[Value] = (),
        *,
        scaled: bool = True,
    ) -> None:
        self.top = top
        self.stations = {station.name: station for station in demands}
        self._speeds: dict[str, list[Value]] = {}
        self._roots: dict[str, Value] = {}
        self._delays = {THINKING: think_time} if think_time != 0 else {}
        self._loaded = {station.name: demand for station, demand in demands.items() if demand != 0}
        for name, demand in self._loaded.items():
            self._classify(self.stations[name], demand)
        speeds = [value for values in self._speeds.values() for value in values]
        bases = [*self._loaded.values(), *self._roots.values(), *self._delays.values()]
        self.values = [*bases, *speeds, *(s.copies for s in demands), *others]
        self.domain = arithmetic(self.values)
        converted = [self.domain.convert(base) for base in bases]
        self._bases, self.scale = self.domain.clear(converted)
        elements: Iterator[Element]
        if scaled:
            elements = map(self.domain.lift, self._bases)
        else:
            elements = iter(converted)
        self.scale = self.scale if scaled else self.domain.one
        self._demand = dict(zip(self._loaded, elements, strict=False))
        self._pole = dict(zip(self._roots, elements, strict=False))
        self._delay = dict(zip(self._delays, elements, strict=False))
        self.copies: dict[str, Element] = {THINKING: 1} if think_time != 0 else {}
        for name in self._loaded:
            copies = self.stations[name].copies
            if isinstance(copies, int):
                self.copies[name] = copies
            else:
                self.copies[name] = self.domain.convert(copies)

    def _classify(self, station: Station, demand: Value) -> None:
        if station.is_delay:
            self._delays[station.name] = demand
            return
        steady = station.steady_from()
        levels_off = steady is not None and (
            self.top is None or steady == 1 or 2 * steady <= self.top
        )
        length = steady if levels_off else self.top
        assert length is not None
        require("seconds", length * 2e-4, f"listing {length:,} speeds of station {station.name!r}")
        speeds = [station.speed(k) for k in range(1, length + 1)]
        if levels_off:
            root = lowest_terms(demand if speeds == [1] else demand / speeds[-1])
            self._roots[station.name] = self._known_spelling(root)
        if not levels_off or steady != 1:
            self._speeds[station.name] = speeds

    def _known_spelling(self, root: Value) -> Value:
        """One expression for equal irrational poles, such as log(4) and 2 log(2)."""
        if not isinstance(root, Fraction):
            for other in self._roots.values():
                gap: Expr = root - other
                if gap.free_symbols and gap.is_rational_function():
                    continue
                symbols = enumerate(sorted(gap.free_symbols, key=str))
                point = {x: to_sympy(i + Fraction(137, 100)) for i, x in symbols}
                size = abs(gap.evalf(30, subs=point))
                if size.is_Number and size.is_finite and size < 1e-12 and gap.equals(0):
                    return other
        return root

    def is_fixed_rate(self, name: str) -> bool:
        return name in self._roots and name not in self._speeds

    def is_delay(self, name: str) -> bool:
        return name in self._delays

    def degree(self, name: str) -> int:
        """The degree of the numerator of a station's series."""
        if name in self._speeds:
            return len(self._speeds[name]) - (name in self._roots)
        return 0

    def root(self, name: str) -> Value | None:
        """The station's pole in the model's own terms, if it has one."""
        return self._roots.get(name)

    def pole(self, name: str) -> Element:
        """The station's pole, scaled like z."""
        return self._pole[name]

    def distinct_poles(self) -> dict[Value, Element]:
        return {root: self._pole[name] for name, root in self._roots.items()}

    def is_numeric(self, symbols: Sequence[Value]) -> bool:
        """Whether partial fractions divide only by plain numbers."""
        groups = [list(self.distinct_poles()), *([delay] for delay in self._delays.values())]
        return all(self.domain.separates(symbols, group) for group in groups)

    def rescale(self, factor: Element) -> None:
        """Multiply `scale`, before any series is made."""
        self.scale *= factor
        for elements in (self._demand, self._pole, self._delay):
            elements.update({name: element * factor for name, element in elements.items()})

    def size(self, population: int) -> Size:
        """Estimate G at a population, before any of it is computed."""
        extras = [[self.domain.convert(s) for s in speeds] for speeds in self._speeds.values()]
        bases = self._bases
        counts = [c for c in self.copies.values() if not isinstance(c, int) or c > 1]
        return self.domain.size(Shape(bases, population, extras, counts, bool(self._delays)))

    @memo
    def series(self, name: str) -> Series:
        """The series of one copy."""
        one = self.domain.one
        if name in self._delays:
            return Series([one], delay=self._delay[name])
        if name not in self._loaded:
            return Series([one])
        numerator = self.weights(name, self.degree(name))
        if name not in self._roots:
            return Series(numerator)
        # From the last speed on f(k) = pole f(k-1), so (1 - pole z) f(z) is a polynomial.
        pole = self._pole[name]
        if len(numerator) > 1:
            numerator = convolve(numerator, [1, -pole], len(numerator))
        return Series(numerator, None, pole, self._roots[name], 1)

    @memo
    def weighted(self, name: str, order: int) -> Series:
        """The series with coefficients k^order f(k)."""
        series = self.series(name)
        for _ in range(order):
            series = series.weighted()
        return series

    @memo
    def tail(self, name: str) -> Series:
        """A fixed-rate queue's f(z) - 1. It stands for one more such queue that holds a job."""
        series = self.series(name)
        return Series([self.domain.zero, series.pole], None, series.pole, series.root, 1)

    def is_tail(self, series: Series) -> bool:
        if series.order != 1 or len(series.numerator) != 2:
            return False
        return series.numerator[1] is series.pole and self.domain.is_zero(series.numerator[0])

    def column(self, name: str, length: int) -> list[Element]:
        """The station's demand with 1, ..., `length` jobs."""
        if name in self._delays:
            return [self._delay[name] / k for k in range(1, length + 1)]
        if name not in self._loaded:
            return [self.domain.zero] * length
        head = [
            self._demand[name] / self.domain.convert(s) for s in self._speeds.get(name, ())[:length]
        ]
        return head + [self._pole.get(name)] * (length - len(head))

    def weights(self, name: str, last: int) -> list[Element]:
        """The weights f(0), ..., f(last), where f(k) is the product of the first k demands."""
        return list(accumulate(self.column(name, last), mul, initial=self.domain.one))

    def weight(self, name: str, jobs: int) -> Element:
        if self.top is None:
            require(
                "seconds",
                capped(jobs) ** 2 * 1e-5,
                f"a formula for {brief(jobs)} jobs at a station",
            )
        if name not in self._roots:
            return self.weights(name, jobs)[-1]
        head = min(jobs, self.degree(name))
        return self.weights(name, head)[-1] * self._pole[name] ** (jobs - head)

    def delay(self, without: Sequence[str] = ()) -> Element | None:
        """The sum of the delays, which act as one; None if there are none."""
        delays = [delay for name, delay in self._delay.items() if name not in without]
        if delays:
            return sum(delays, self.domain.convert(ZERO))
        return None

    def remaining(self, without: Sequence[str]) -> dict[str, Element]:
        """The copies of each loaded station, after one of each in `without` is taken away."""
        left = {
            name: copies - 1 if name in without else copies for name, copies in self.copies.items()
        }
        return {
            name: copies for name, copies in left.items() if not isinstance(copies, int) or copies
        }


def expansion(series: Series, length: int, domain: Domain) -> list[Element]:
    """The first coefficients of a series."""
    coefficients = [*series.numerator[:length], *[domain.zero] * (length - len(series.numerator))]
    if series.delay is not None:
        powers = accumulate(range(1, length), lambda w, k: w * series.delay / k, initial=domain.one)
        coefficients = convolve(list(powers), series.numerator, length)
    for _ in range(series.order):
        coefficients = add_queue(coefficients, series.pole)
    return coefficients
