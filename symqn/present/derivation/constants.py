"""How each method finds G for one closed class, from the solver's own kernels and tables."""

from collections.abc import Callable, Iterator
from functools import reduce
from operator import mul
from typing import Any

from symqn.algebra.arithmetic import as_fraction_if_rational
from symqn.algorithms.cycles import cycle_index
from symqn.present.derivation.context import MOST_COLUMNS, DerivationContext, cell_width, table
from symqn.present.derivation.notation import (
    DOTS,
    STATION,
    Block,
    Equation,
    G,
    Heading,
    Math,
    Paragraph,
    abridged,
    letter,
    summation,
    terms,
    words,
)
from symqn.present.derivation.quantities import number, worked
from symqn.present.derivation.shortcuts import FIRST_STEPS, fraction_steps, recurrence_steps
from symqn.solvers.one_class.tables import Convolution, Horner, MeanValues, Polya
from symqn.solvers.series import THINKING

_WHOLE_TABLE = 200  # past this many jobs only the first rows are computed
_FIRST_ROWS = 5
_MOST_INDICES = 4  # cycle indices written out
_K, _M = letter("k"), letter("m")


class Constants:
    def __init__(self, context: DerivationContext) -> None:
        self.context, self.factors, self.jobs = (
            context,
            context.analysis.factors,
            context.analysis.population,
        )
        self.top = self.jobs if self.jobs <= _WHOLE_TABLE else _FIRST_ROWS

    def steps(self) -> Iterator[Block]:
        method = self.context.measures.method
        shortcuts = {"recurrence": recurrence_steps, "partial-fractions": fraction_steps}
        if method in shortcuts:
            yield from shortcuts[method](self.context)
        else:
            ways = {"polya": self._polya, "horner": self._horner, "mva": self._mva}
            yield from ways.get(method, self._buzen)()
            if self.top < self.jobs:
                yield Paragraph(f"And so on, up to {self.jobs:,} jobs.")
        if len(self.context.analysis.levels) == 1:
            done = {"polya": _MOST_INDICES, "recurrence": FIRST_STEPS}.get(method, -1)
            for n in range(max(self.jobs - 1, done + 1), self.jobs + 1):
                yield worked(G(n), result=self.context.measures.G(n))

    def _unscaled(self, element: Any, power: int, longest: int = 70) -> Math:
        """The solver's demands are scaled to whole numbers; those shown are the model's own."""
        return self.context.shown(element / self.factors.scale**power, self.factors.domain, longest)

    def _title(self, name: str) -> Math:
        copies = self.factors.stations[name].copies if name != THINKING else 1
        label = name or "thinking"
        if copies != 1:
            label += f" (×{number(copies).text})"
        return words(label)

    def _buzen(self) -> Iterator[Block]:
        yield Heading("Buzen's table")
        yield Paragraph(
            "A state's weight is the product of each station's D^k, for the k jobs there. Its "
            "probability is that weight over G(N), the sum of the weights of all states of N jobs. "
            "Let g(n, m) be that sum for n jobs in the first m stations, so that g(0, m) = 1. At a "
            "single server m, either there is no job, or one can be taken out as a factor:"
        )
        g = letter("g")
        yield Equation([g("n", "m"), g("n", "m-1") + letter("D", _M) * g("n-1", "m")])
        if not all(map(self.factors.is_fixed_rate, self.factors.copies)):
            yield Paragraph(
                "Any other station, with f(k) = D^k over the product of its first k speeds "
                "(k! for a delay), adds"
            )
            yield Equation([g("n", "m"), summation("k", letter("f", _M)("k") * g("n-k", "m-1"))])
        columns = dict(Convolution(self.factors, self.top).columns())
        shown = abridged(list(columns), MOST_COLUMNS)

        def row(n: int) -> list[Math]:
            lift = self.factors.domain.lift
            cells = {name: lift(own.entries[n]) / own.divisor for name, own in columns.items()}
            width = cell_width(len(shown))
            entries = (DOTS if s is None else self._unscaled(cells[s], n, width) for s in shown)
            return [number(n), *entries]

        yield table(
            [letter("n"), *(DOTS if name is None else self._title(name) for name in shown)],
            range(self.top + 1),
            row,
        )
        yield Paragraph("Each column m is filled from the top down, and the last one is G(n).")

    def _polya(self) -> Iterator[Block]:
        yield Heading("Power sums and the cycle index")
        yield Paragraph(
            "x[k] is the sum of the k-th powers of the queues' demands. Delays and think time add "
            "to x[1] alone."
        )
        kernel, domain = Polya(self.factors, self.top), self.factors.domain
        sums = kernel.power_sums()
        yield table(
            [_K, letter("x", _K)],
            range(1, self.top + 1),
            lambda k: [number(k), self._unscaled(sums[k - 1], k, 80)],
        )
        yield Paragraph(
            "G(n) is the cycle index of the symmetric group on n jobs, taken at the power sums."
        )
        for n in range(1, min(self.top, _MOST_INDICES) + 1):
            index = cycle_index(n)
            formula = terms(
                index.as_ordered_terms(), lambda term: _monomial(term, lambda k: letter("x", k))
            )
            values = terms(
                index.as_ordered_terms(),
                lambda term: _monomial(term, lambda k: self._unscaled(sums[k - 1], k)),
            )
            yield worked(
                G(n), formula, values, result=domain.export(kernel.at(n) / self.factors.scale**n)
            )
        if self.top > _MOST_INDICES:
            yield Paragraph("The rest follow from the recurrence")
            yield Equation([letter("n") * G("n"), summation("k", letter("x", _K) * G("n-k"))])
            yield table(
                [letter("n"), G("n")],
                range(_MOST_INDICES + 1, self.top + 1),
                lambda n: [number(n), self._unscaled(kernel.at(n), n, 80)],
            )

    def _horner(self) -> Iterator[Block]:
        yield Heading("Horner's nesting")
        yield Paragraph(
            "Each station turns the row R of the stations before it into the next row. With x[k] "
            "its demand when k jobs are there,"
        )
        r, before = letter("R'"), letter("R")
        inner = before("n-1") + letter("x", 2) * (before("n-2") + DOTS)
        yield Equation([r("n"), before("n") + letter("x", 1) * inner])
        rows = list(Horner(self.factors, self.top).rows())
        n, domain = min(self.top, 3), self.factors.domain
        if len(rows) > 1 and n:
            (_, earlier), (name, last) = rows[-2:]
            column, nest = self.factors.column(name, n), number(1)

            def entry(j: int) -> Math:
                value = self._unscaled(earlier[j], j)
                return before(j) if value.elided else value

            for j in range(1, n + 1):
                x = self._unscaled(column[n - j], 1)
                nest = entry(j) + (x * nest if j > 1 else x)
            yield Paragraph(f"For example, for the last station, {name or 'thinking'!r}:")
            yield worked(r(n), nest, result=domain.export(last[n] / self.factors.scale**n))
        shown = abridged(range(self.top + 1), MOST_COLUMNS)
        yield table(
            [words("after"), *(DOTS if k is None else before(k) for k in shown)],
            rows,
            lambda row: [
                words(row[0] or "thinking"),
                *(DOTS if k is None else self._unscaled(row[1][k], k) for k in shown),
            ],
        )
        yield Paragraph("The last row is G.")

    def _mva(self) -> Iterator[Block]:
        context, x = self.context, letter("X")
        r, q = context.stay(STATION), context.jobs(STATION)
        demand = letter("D", None if context.is_textbook else STATION)
        yield Heading("Mean value analysis")
        yield Paragraph(
            f"With n jobs, let {r.text} be a job's time at a queue in a round, {q.text} the mean "
            "number of jobs there, and X the throughput. An arriving job finds the network as it "
            "is with one job fewer, and stays for the services of those it finds and its own. "
            "Little's law gives the other two equations, in which Z is the think time and the "
            f"delays. Start from {q.text}(0) = 0, and add one job at a time."
        )
        yield Equation([r("n"), demand * (number(1) + q("n-1"))])
        yield Equation([x("n"), letter("n") / (letter("Z") + context.over_stations(r("n")))])
        yield Equation([q("n"), x("n") * r("n")])
        names, stream = MeanValues(self.factors, self.top).steps()
        if not all(map(self.factors.is_fixed_rate, names)):
            yield Paragraph(
                "A station whose speed s(k) depends on its k jobs, such as one with several "
                "servers, needs its whole distribution with one job fewer:"
            )
            k, p = _K, letter("P", STATION)
            before = demand / letter("s")(k) * p("k-1", "n-1")
            yield Equation([r("n"), summation("k", k * before)])
            yield Equation([p(k, "n"), x("n") * before])
        steps, shown = list(stream), list(enumerate(names))[:3]

        def row(n: int) -> list[Math]:
            throughput, times, lengths = steps[n - 1]
            return [
                number(n),
                *(self._unscaled(times[i], 1) for i, _ in shown),
                self._unscaled(throughput, -1),
                *(self._unscaled(lengths[i], 0) for i, _ in shown),
            ]

        header = [letter("n"), *(context.stay(name) for _, name in shown), x]
        header += [context.jobs(name) for _, name in shown]
        yield table(header, range(1, self.top + 1), row)
        remark = "The table follows the first three queues. " if len(names) > 3 else ""
        yield Paragraph(f"{remark}G(n) = G(n-1) / X(n) then gives")


def _monomial(term: Any, variable: Callable[[int], Math]) -> Math:
    coefficient, product = term.as_coeff_Mul()
    powers = sorted(
        (int(symbol.name[1:]), int(power)) for symbol, power in product.as_powers_dict().items()
    )
    first, *others = (
        variable(k) if power == 1 else variable(k) ** number(power) for k, power in powers
    )
    whole = reduce(mul, others, first)
    if coefficient == 1:
        return whole
    return whole / number(as_fraction_if_rational(1 / coefficient))
