"""How G is found for several closed classes, from the solver's own terms and kernels."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from symqn.present.derivation.context import (
    MOST_COLUMNS,
    MOST_ROWS,
    DerivationContext,
    cell_width,
    table,
)
from symqn.present.derivation.notation import (
    CLASS,
    DOTS,
    STATION,
    Block,
    Equation,
    G,
    Heading,
    Math,
    N,
    Paragraph,
    abridged,
    factorial,
    given,
    letter,
    product,
    summation,
    words,
)
from symqn.present.derivation.quantities import number, worked
from symqn.solvers.bcmp.lattice import Lattice
from symqn.solvers.bcmp.terms import NeighbourConstants, Term, Vector
from symqn.solvers.series import expansion

_WHOLE_LATTICE = 400  # of points; of a larger one only the first corner is computed
_MOST_CHAINS = 4
_MOST_TERMS = 200  # of the product of the linear forms
_n, _ONE, _SLOPE = letter("n"), number(1), letter("G'", STATION)
_FEWER = _n - letter("1", CLASS)
_K, _M = letter("k"), letter("m")


class ClassConstants:
    def __init__(self, context: DerivationContext, mixed: bool) -> None:
        self.context, self.analysis, self.mixed = context, context.analysis, mixed
        self.corner: Vector = self.analysis.population
        if math.prod(n + 1 for n in self.corner) > _WHOLE_LATTICE:
            self.corner = tuple(min(n, 1) for n in self.corner)

    def steps(self) -> Iterator[Block]:
        analysis, context = self.analysis, self.context
        title, steps = {
            "mva": ("Mean value analysis", self._mva),
            "linear-forms": ("The product of linear forms", self._linear_forms),
            "moments": ("The method of moments", self._moments),
        }.get(context.measures.method, ("The normalizing constant", self._buzen))
        yield Heading(title)
        names = ", ".join(chain[0] or "jobs" for chain in analysis.chains)
        text = (
            f"A population n has an entry for each closed class ({given(names)}), and n - 1[c] has "
            "one job fewer in class c."
        )
        if self.mixed and context.measures.method != "mva":
            text += (
                " Open jobs slow the closed ones down: at a single server of speed 1, demands are "
                "divided by 1 - a. G is the closed classes' alone, without the open ones' factor."
            )
        yield Paragraph(text, [words(f"({names})")])
        yield from steps()
        if context.measures.method == "mva":
            for chain in analysis.chains[:MOST_ROWS]:
                rate = letter("X", context.tag(chain[0]))
                yield worked(rate, rate(N), result=context.chain_rate(chain[0]))
            return
        whole = analysis.export(analysis.base.whole)
        yield worked(G(N), G(*analysis.population), result=whole)
        for chain, fewer in list(zip(analysis.chains, analysis.base.fewer, strict=True))[
            :MOST_ROWS
        ]:
            yield worked(
                letter("X", context.tag(chain[0])),
                G(N - letter("1", chain[0])) / G(N),
                number(analysis.export(fewer)) / number(whole),
                result=context.chain_rate(chain[0]),
            )

    def _buzen(self) -> Iterator[Block]:
        stations, g, n = self.context.network.stations, letter("g"), letter("n")
        yield Paragraph(
            "In Buzen's table g(n, m) is G of the first m stations. A single server adds"
        )
        step = summation("c", letter("D", _M, CLASS) * g(n - letter("1", CLASS), "m"))
        yield Equation([g(n, "m"), g(n, "m-1") + step])
        if any(s.servers != 1 or s.speeds or s.is_delay for s in stations):
            text = (
                "Any other station adds the following sum over the populations k there. f(k) is "
                "the product of those jobs' demands, times the orders in which they can stand, "
                "over the product of as many speeds"
            )
            if self.mixed:
                text += ", and summed over the open jobs that may be there too"
            yield Paragraph(f"{text}.")
            yield Equation([g(n, "m"), summation("k", letter("f", _M)("k") * g("n-k", "m-1"))])
        columns = [
            None
            if i is None
            else (words(stations[i].name), self.analysis.terms(among=stations[: i + 1]))
            for i in abridged(range(len(stations)), MOST_COLUMNS)
        ]
        if not self.analysis.extraction.is_idle(self.analysis.terms(among=())[0]):
            columns.insert(0, (words("thinking"), self.analysis.terms(among=())))
        yield from self._table(columns, self._lattice())
        divided = ", divided by 1 - a" if self.mixed else ""
        yield Paragraph(
            "G(n) is g(n, m) of the last station. The queue lengths need G'[i], which is G with "
            "the series of station i replaced by its derivative. For a single server that is the "
            f"same step once more, from G{divided}."
        )
        yield from self._table(self._slopes(), self._lattice())
        yield from self._and_so_on()

    def _mva(self) -> Iterator[Block]:
        analysis, context = self.analysis, self.context
        r, q, x = context.stay(STATION, CLASS), context.jobs(STATION), letter("X", CLASS)
        yield Paragraph(
            "In mean value analysis, an arriving job of class c sees the queues of the population "
            "n - 1[c]. So each population follows from those before it, starting with none. With "
            "Z the think time and delays,"
        )
        yield Equation([r(_n), letter("D", STATION, CLASS) * (_ONE + q(_FEWER))])
        yield Equation([x(_n), letter("n", CLASS) / (letter("Z", CLASS) + summation("i", r(_n)))])
        length, offered = summation("c", x(_n) * r(_n)), letter("a", STATION)
        yield Equation([q(_n), (length + offered) / (_ONE - offered) if self.mixed else length])
        if any(station.speeds is not None for station in context.stations):
            yield Paragraph("Here the station's speed divides both D and a.")
        if not (points := self._lattice()):
            return
        queues = [s for s in context.stations if s in analysis.fixed_rate][:3]
        products = [analysis.terms(), *(analysis.product(s)[0] for s in queues)]
        base, *slopes = (self._near(own, points) for own in products)
        chains = list(enumerate(context.tag(chain[0]) for chain in analysis.chains))

        def shown(element: Any) -> Math:
            return context.shown(element, analysis.domain)

        def row(point: Vector) -> list[Math]:
            g, found = base(point), [at(point) for at in slopes]
            speeds = (analysis.centres[s].function.pole for s in queues)
            return [
                _population(point),
                *(
                    shown(analysis.forms[s][c] * own.fewer[c] / g.fewer[c])
                    if point[c]
                    else words("-")
                    for c, _ in chains
                    for s, own in zip(queues, found, strict=True)
                ),
                *(shown(g.fewer[c] / g.whole) for c, _ in chains),
                *(
                    shown(own.whole / g.whole / pole - 1)
                    for own, pole in zip(found, speeds, strict=True)
                ),
            ]

        header = [_n, *(context.stay(s.name, tag) for _, tag in chains for s in queues)]
        header += [
            *(letter("X", tag) for _, tag in chains),
            *(context.jobs(s.name) for s in queues),
        ]
        yield table(header, points, row)
        if len(queues) < len(analysis.fixed_rate):
            yield Paragraph("The table follows the first three queues.")
        yield from self._and_so_on()

    def _moments(self) -> Iterator[Block]:
        demand = letter("D", STATION, CLASS)
        speed, factor = _ONE, None
        if any(station.speeds is not None for station in self.context.stations):
            speed = factor = letter("s", STATION)
        if self.mixed:
            factor = speed - letter("a", STATION)
        divided, left = "", _SLOPE(_n)
        if factor is not None:
            divided = f", divided by its speed{' less its open load' if self.mixed else ''}"
            left = factor * left
        yield Paragraph(
            f"Let G'[i] be G with one more copy of queue i{divided}. Buzen's step adds that copy, "
            "and the jobs of each class are either at a queue or in the think time and delays Z:"
        )
        yield Equation([left, G(_n) + summation("c", demand * _SLOPE(_FEWER))])
        present = letter("Z", CLASS) * G(_FEWER) + summation("i", demand * _SLOPE(_FEWER))
        yield Equation([letter("n", CLASS) * G(_n), present])
        yield Paragraph(
            "These equations, also with further copies, give the constants of one population from "
            "those of the one before. So jobs are added one at a time, class after class, and the "
            "other populations are never needed."
        )
        path = [(0,) * len(self.corner)]
        for c in sorted(range(len(self.corner)), key=lambda c: -self.corner[c]):
            for _ in range(self.corner[c]):
                path.append(tuple(n + (i == c) for i, n in enumerate(path[-1])))
        columns = [(G(_n), self.analysis.terms()), *self._slopes()]
        yield from self._table(columns, path if self._lattice() else [])
        yield from self._and_so_on()

    def _linear_forms(self) -> Iterator[Block]:
        analysis, domain, k = self.analysis, self.analysis.domain, _K
        jobs, count = sum(analysis.population), letter("N", CLASS)
        yield Paragraph(
            "Give each station i, and the think time, a variable u[i]. Each class is then a linear "
            "form in them, with its demands as the coefficients. Multiply out"
        )
        form = summation("i", letter("D", STATION, CLASS) * letter("u", STATION))
        expanded = summation("k", letter("A")(k) * letter("u") ** k)
        yield Equation([product("c", form**count / factorial(count)), expanded])
        stretched = " and stretched by its open jobs" if self.mixed else ""
        yield Paragraph(
            "A term's exponents k are the jobs at each station. Its weight h(k) is the product of "
            f"k[i]! over the stations, each divided by its first k[i] speeds{stretched}."
        )
        yield Equation([G(N), summation("k", letter("A")(k) * letter("h")(k))])
        named = [("thinking", analysis.thinking)] + [
            (s.name, term)
            for s in self.context.network.stations
            for term in analysis.terms(among=[s])[1:]
        ]
        named = [(name, term) for name, term in named if not all(map(domain.is_zero, term.form))]
        if jobs <= _MOST_TERMS and math.comb(jobs + len(named) - 1, jobs) <= _MOST_TERMS:
            found = _multiplied_out([term.form for _, term in named], analysis.population, domain)
            series = [expansion(term.series, jobs + 1, domain) for _, term in named]

            def row(point: Vector) -> list[Math]:
                factors = (h[n] * math.factorial(n) for h, n in zip(series, point, strict=True))
                weight = math.prod(factors, start=domain.one)
                values = found[point], weight, found[point] * weight
                return [_population(point), *(self.context.shown(x, domain) for x in values)]

            places = ", ".join(repr(name) for name, _ in named)
            yield Paragraph(f"Here k counts the jobs at {places}.")
            a, h = letter("A")(k), letter("h")(k)
            yield table([k, a, h, a * h], list(found), row)
        yield Paragraph(
            "The queue lengths need G'[i], which is the same sum with the weights that station i "
            "has with one job more."
        )

    def _lattice(self) -> list[Vector]:
        """The populations that are worked, from the smallest up. Many classes have none."""
        if len(self.corner) > _MOST_CHAINS:
            return []
        return sorted(itertools.product(*(range(n + 1) for n in self.corner)), key=sum)

    def _and_so_on(self) -> Iterator[Block]:
        if self.corner != self.analysis.population:
            yield Paragraph("And so on, up to the whole population.")

    def _slopes(self) -> list[tuple[Math, list[Term]]]:
        queues = [s for s in self.context.stations if not s.is_delay][:MOST_COLUMNS]
        return [(letter("G'", s.name), self.analysis.product(s)[0]) for s in queues]

    def _near(
        self, factors: list[Term], points: list[Vector]
    ) -> Callable[[Vector], NeighbourConstants]:
        lattice = Lattice(self.analysis.domain, self.corner, self.analysis.extraction.size)
        at = lattice.near_each(factors, (), points)
        return lambda point: at(point)[0]

    def _table(
        self, columns: Sequence[tuple[Math, list[Term]] | None], points: list[Vector]
    ) -> Iterator[Block]:
        if not (points and columns):
            return
        domain, width = self.analysis.domain, cell_width(len(columns))
        found = [self._near(c[1], points) if c else None for c in columns]

        def row(point: Vector) -> list[Math]:
            cells = (
                self.context.shown(at(point).whole, domain, width) if at else DOTS for at in found
            )
            return [_population(point), *cells]

        yield table([_n, *(c[0] if c else DOTS for c in columns)], points, row)


def _population(point: Vector) -> Math:
    return letter("")(*point) if len(point) > 1 else number(*point)


def _multiplied_out(forms: list[Any], population: Vector, domain: Any) -> dict[Vector, Any]:
    """The coefficients of the product over the classes of form^jobs / jobs!."""
    found = {(0,) * len(forms): domain.one}
    for c, jobs in enumerate(population):
        for job in range(1, jobs + 1):
            before, found = found, {}
            for (point, value), (i, form) in itertools.product(before.items(), enumerate(forms)):
                more = tuple(n + (i == j) for j, n in enumerate(point))
                found[more] = found.get(more, domain.zero) + value * form[c] / job
    return {point: value for point, value in found.items() if not domain.is_zero(value)}
