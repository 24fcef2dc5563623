"""Coefficients of the product of the stations' series, from a table of G(0), ..., G(N).

The table is filled by Buzen's convolution, by Pólya's cycle index as Kobayashi used it, by Horner's
rule, or by mean value analysis.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate, repeat
from operator import mul
from typing import NamedTuple

from symqn.algebra import cost
from symqn.algebra.domain import Element
from symqn.algebra.power_series import convolve, convolve_at, series_power
from symqn.algorithms.buzen import add_queue
from symqn.algorithms.cycles import from_power_sums, power_sums
from symqn.algorithms.horner import add_column
from symqn.algorithms.mean_values import Step, steps
from symqn.errors import ModelError
from symqn.runtime.progress import track
from symqn.solvers.series import Factors, Series, expansion, is_few

Without = tuple[str, ...]

_KEPT_MEGABYTES = 100  # of rows that may be asked for again


class Row(NamedTuple):
    """Ring elements that, divided by `divisor`, are the coefficients of z^0, z^1, ..."""

    entries: Sequence[Element]
    divisor: Element


class Coefficients(ABC):
    """One way to obtain G. Whatever the way, the measures ask it this one question."""

    method: str

    def __init__(self, factors: Factors, top: int) -> None:
        self.factors, self.top, self.domain = factors, top, factors.domain
        self.size = factors.size(top)

    @abstractmethod
    def at(self, n: int, without: Without = (), times: Series | None = None) -> Element:
        """The coefficient of z^n, times `unit`, in the product of all the series.

        One copy of each station in `without` is left out, and `times` is multiplied in.
        """

    @abstractmethod
    def seconds(self) -> float:
        """Estimate the time for G."""

    @abstractmethod
    def held(self) -> float:
        """Estimate how many elements of the size of G are in memory at once."""

    @cached_property
    def unit(self) -> Element:
        """A factor in every answer of `at`, which cancels in ratios."""
        return self.domain.one

    def check(self) -> None:
        """Refuse, before it starts, what this method cannot do."""
        what = f"G({self.top:,}) by {self.method}"
        cost.require_answer(self.size, what)
        cost.require_work(self.size, self.seconds(), self.held(), what)

    def _check_copies(self, why: str) -> None:
        for name, copies in self.factors.copies.items():
            if not isinstance(copies, int):
                raise ModelError(
                    f"method {self.method!r} {why}, but the copies of station {name!r} are not a "
                    "number; use 'convolution'"
                )


class Table(Coefficients):
    def __init__(self, factors: Factors, top: int) -> None:
        super().__init__(factors, top)
        self._rows: dict[Hashable, Row] = {}
        self._most_rows = max(3, _KEPT_MEGABYTES / ((top + 1) * cost.megabytes(self.size)))

    @abstractmethod
    def _build(self, without: Without) -> Row: ...

    def held(self) -> float:
        return 3 * (self.top + 1) / (1 + math.log2(self.size.terms))

    def row(self, without: Without = ()) -> Row:
        return self._kept(without, lambda: self._build(without))

    def at(self, n: int, without: Without = (), times: Series | None = None) -> Element:
        if n < 0:
            return self.domain.zero
        if times is None:
            entries, divisor = self.row(without)
            return self.domain.lift(entries[n]) / divisor
        entries, divisor = self._kept(
            (without, times), lambda: self._with_pole(self.row(without), times)
        )
        weights, multiplier = self._kept(times, lambda: self._finite_part(times))
        return self.domain.lift(convolve_at(entries, weights, n)) / (divisor * multiplier)

    def _kept(self, key: Hashable, build: Callable[[], Row]) -> Row:
        """A cache that forgets the row that has gone unused for longest."""
        row = self._rows.pop(key, None) or build()
        self._rows[key] = row
        while len(self._rows) > self._most_rows:
            del self._rows[next(iter(self._rows))]
        return row

    def _cleared(self, coefficients: Sequence[Element]) -> Row:
        return Row(*self.domain.clear(coefficients))

    def _with_pole(self, row: Row, series: Series) -> Row:
        entries = row.entries
        for _ in range(series.order):
            entries = add_queue(entries, self.domain.clear([series.pole])[0][0])
        return Row(entries, row.divisor)

    def _finite_part(self, series: Series) -> Row:
        """The series without its pole."""
        if series.delay is None:
            return self._cleared(series.numerator)
        return self._cleared(expansion(series, self.top + 1, self.domain))


class Convolution(Table):
    method = "convolution"

    def __init__(self, factors: Factors, top: int) -> None:
        super().__init__(factors, top)
        self._varying = [name for name in factors.copies if factors.degree(name)]
        self._outside: dict[range, Row] = {}
        self._known: tuple[Row, Element] | None = None

    def follow(self, shorter: "Convolution") -> None:
        """Go on from the row of the same stations with fewer jobs, if it is in this ring."""
        few = all(map(is_few, self.factors.copies.values()))
        if few and () in shorter._rows and self.domain.shares_ring(shorter.domain):
            self._known = shorter.row(), shorter.factors.scale

    def seconds(self) -> float:
        step, length = cost.addition(self.size), self.top + 1
        product = length * cost.multiplication(self.size)
        product *= 8 if self.domain.multiply_series else length / 8 / math.sqrt(self.size.terms)
        if self.factors.delay() is None:
            total = 0.0
        else:
            total = 10 * length * step
        for name, copies in self.factors.copies.items():
            degree = self.factors.degree(name)
            if is_few(copies):
                total += copies * min(length * step * (1 + degree), length * step + product)
            else:
                total += product + (length**2 * cost.gcd(self.size) if degree else 0)
        return total

    def _build(self, without: Without) -> Row:
        if len(without) == 1 and without[0] in self._varying:
            (name,) = without
            rest = self._leave_out(self._varying.index(name))
            return self._extended(rest, {name: self.factors.copies[name] - 1})
        if without and self.domain.exact and all(map(self.factors.is_fixed_rate, without)):
            entries, divisor = self.row()
            for name in without:  # undo Buzen's step
                (pole,), _ = self.domain.clear([self.factors.series(name).pole])
                entries = convolve(entries, [1, -pole], len(entries))
            return Row(entries, divisor)
        if not without and self._known is not None:
            return self._continued(*self._known)
        return self._extended(self._start(without), self.factors.remaining(without))

    def _continued(self, known: Row, scale: Element) -> Row:
        """Buzen's steps for the new populations alone."""
        self._known, row, poles = None, self._start(()), []
        for name, copies in self.factors.copies.items():
            series = self.factors.series(name)
            for _ in range(copies):
                row = self._times(row, series.numerator)
                poles += [series.pole] * series.order
        ratios = accumulate(
            repeat(self.factors.scale / scale), mul, initial=row.divisor / known.divisor
        )
        old = map(mul, map(self.domain.lift, known.entries), ratios)
        count = len(known.entries)
        entries, multiplier = self.domain.clear([*old, *map(self.domain.lift, row.entries[count:])])
        new = _later_entries(entries[:count], entries[count:], self.domain.clear(poles)[0])
        return Row(entries[:count] + new, row.divisor * multiplier)

    def columns(self) -> Iterator[tuple[str, Row]]:
        """Buzen's table, station by station."""
        row = self._start(tuple(self.factors.copies))
        for name, copies in self.factors.copies.items():
            if self.factors.is_delay(name):
                row = self._times(row, self.factors.weights(name, self.top))
            else:
                row = self._extended(row, {name: copies})
            yield name, row

    def _start(self, without: Without) -> Row:
        delay = self.factors.delay(without)
        if delay is not None:
            return self._finite_part(Series([self.domain.one], delay))
        (one, zero), divisor = self.domain.clear([self.domain.one, self.domain.zero])
        return Row([one] + [zero] * self.top, divisor)

    def _leave_out(self, index: int) -> Row:
        """The row without one load-dependent station. Halving shares the work among these rows."""
        copies, span = self.factors.copies, range(len(self._varying))
        kept, self._outside = self._outside, {}
        row = kept.get(span) or self._extended(
            self._start(()), {name: copies[name] for name in copies if name not in self._varying}
        )
        self._outside[span] = row
        while len(span) > 1:
            halves = span[: len(span) // 2], span[len(span) // 2 :]
            span, other = halves if index in halves[0] else halves[::-1]
            row = kept.get(span) or self._extended(
                row, {self._varying[i]: copies[self._varying[i]] for i in other}
            )
            self._outside[span] = row
        return row

    def _extended(self, row: Row, copies: dict[str, Element]) -> Row:
        for name in track(
            [name for name in copies if not self.factors.is_delay(name)], "convolution"
        ):
            series = self.factors.series(name)
            if is_few(copies[name]):
                for _ in range(copies[name]):
                    row = self._with_pole(self._times(row, series.numerator), series)
            else:
                row = self._times(row, self._power(name, copies[name]))
        return row

    def _power(self, name: str, copies: Element) -> list[Element]:
        if self.factors.is_fixed_rate(name):
            return series_power(
                [self.domain.one, -self.factors.series(name).pole], -copies, self.top + 1
            )
        return series_power(self.factors.weights(name, self.top), copies, self.top + 1)

    def _times(self, row: Row, coefficients: Sequence[Element]) -> Row:
        if len(coefficients) == 1:
            return row
        weights, multiplier = self.domain.clear(coefficients)
        if self.domain.multiply_series is None or len(weights) < 12:
            return Row(convolve(row.entries, weights, self.top + 1), row.divisor * multiplier)
        entries, content = self.domain.multiply_series(row.entries, weights, self.top + 1)
        return Row(entries, row.divisor * multiplier / content)


class Polya(Table):
    method = "polya"

    def check(self) -> None:
        for name in self.factors.copies:
            if not (self.factors.is_fixed_rate(name) or self.factors.is_delay(name)):
                raise ModelError(
                    "method 'polya' takes single-server queues and delays, but the rate of station "
                    f"{name!r} depends on its load; use 'convolution' or 'horner'"
                )
        super().check()

    def seconds(self) -> float:
        product = cost.multiplication(self.size) / 4 / self.size.terms
        return (self.top + 1) ** 2 * (product + 2 * cost.STEP) + len(
            self.factors.copies
        ) * self.top * cost.addition(self.size)

    def power_sums(self, without: Without = ()) -> list[Element]:
        """A delay adds to x_1 alone, as the limit of ever more, ever lighter queues."""
        sums = [self.domain.zero] * self.top
        for name, copies in self.factors.remaining(without).items():
            series = self.factors.series(name)
            if series.pole is not None:
                powers = power_sums([series.pole], self.top, self.domain.zero)
                sums = [x + power * copies for x, power in zip(sums, powers, strict=True)]
            elif sums:
                sums[0] += series.delay
        return sums

    def _build(self, without: Without) -> Row:
        values = from_power_sums(self.power_sums(without))
        return self._cleared(
            [self.domain.one, *(next(values) for _ in track(range(self.top), "cycle index"))]
        )


class Horner(Table):
    method = "horner"

    def check(self) -> None:
        self._check_copies("nests one station at a time")
        super().check()

    def seconds(self) -> float:
        columns = min(sum(c for c in self.factors.copies.values() if isinstance(c, int)), 10**100)
        return float(columns * (self.top + 1) ** 2 * 3 * cost.addition(self.size))

    def rows(self, without: Without = ()) -> Iterator[tuple[str, list[Element]]]:
        """The R array, station by station."""
        row = [self.domain.one] + [self.domain.zero] * self.top
        names = [
            name for name, copies in self.factors.remaining(without).items() for _ in range(copies)
        ]
        for name in track(names, "Horner's scheme"):
            add_column(row, self.factors.column(name, self.top))
            yield name, list(row)

    def _build(self, without: Without) -> Row:
        last = deque(self.rows(without), 1)
        return self._cleared(
            last[0][1] if last else [self.domain.one] + [self.domain.zero] * self.top
        )


class MeanValues(Table):
    """G(n) = G(n-1) / X(n), with the throughputs X from mean value analysis."""

    method = "mva"

    def seconds(self) -> float:
        varying = sum(1 for name in self.factors.copies if self.factors.degree(name))
        return (len(self.factors.copies) + varying * self.top) * self.top * 3 * cost.gcd(self.size)

    def steps(self, without: Without = ()) -> tuple[list[str], Iterable[Step]]:
        """The queues, and their means with 1, ..., N jobs."""
        factors, delay = self.factors, self.factors.delay(without)
        copies = {
            name: c for name, c in factors.remaining(without).items() if not factors.is_delay(name)
        }
        if not copies and delay is None:
            return [], []
        demands = [
            factors.series(name).pole
            if factors.is_fixed_rate(name)
            else factors.column(name, self.top)
            for name in copies
        ]
        populations = track(range(1, self.top + 1), "mean value analysis")
        think_time = self.domain.zero if delay is None else delay
        return list(copies), steps(
            demands, list(copies.values()), think_time, populations, self.domain.one
        )

    def _build(self, without: Without) -> Row:
        g = [self.domain.one]
        for step in self.steps(without)[1]:
            g.append(g[-1] / step.throughput)
        return self._cleared(g + [self.domain.zero] * (self.top + 1 - len(g)))


def _later_entries(
    known: Sequence[Element], g: Sequence[Element], demands: Sequence[Element]
) -> list[Element]:
    """Continue Buzen's table below the `known` entries of G. `g` continues its first column.

    Undoing the queues on the last known entries gives back the bottom row of Buzen's table.
    """
    tail, bottom = known[-len(demands) :], []
    for demand in reversed(demands):
        bottom.append(tail[-1])
        tail = convolve(tail, [1, -demand], len(tail))
    for demand in demands:
        g = add_queue([bottom.pop(), *g], demand)[1:]
    return list(g)
