"""What every derivation has: the model, the traffic equations, the demands and the times."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any, cast

from symqn.algebra.arithmetic import Value
from symqn.measures.keys import Key
from symqn.measures.solved import Solved
from symqn.model.network import flow_of, station_named
from symqn.model.stations import Station
from symqn.present.derivation.notation import (
    DOTS,
    STATION,
    Block,
    Equation,
    Heading,
    Math,
    Paragraph,
    Table,
    abridged,
    given,
    greek,
    letter,
    remark,
    summation,
    terms,
    words,
)
from symqn.present.derivation.quantities import number, times, worked, written
from symqn.present.derivation.statement import statement
from symqn.present.report import headline
from symqn.present.textbook import is_textbook_queue
from symqn.runtime.memo import memo
from symqn.solvers.one_class.product_form import ClosedAnalysis

MOST_STATIONS = 8
MOST_ROWS = 12
MOST_COLUMNS = 7
_MOST_CLASSES = 4
_PER_VISIT = ("throughput", "response_time", "waiting_time", "waiting_jobs")


def table(
    header: Sequence[Math], items: Sequence[Any], row: Callable[[Any], Sequence[Math]]
) -> Table:
    """A table with a row for each item. Only the rows that are shown are computed."""
    gap = [DOTS] * len(header)
    return Table(header, [gap if x is None else row(x) for x in abridged(items, MOST_ROWS)])


def cell_width(columns: int) -> int:
    """The longest formula that a table of so many columns shows."""
    return 160 if columns <= 4 else 70


class DerivationContext:
    def __init__(self, measures: Solved) -> None:
        self.measures, self.network = measures, measures.network
        self.analysis: Any = measures.analysis
        self.loads = measures.analysis.loads
        self.stations = self.network.stations[:MOST_STATIONS]
        self.classes = list(self.loads.classes)[:_MOST_CLASSES]
        self.is_textbook = is_textbook_queue(self.network)

    def jobs(self, station: Math | str, tag: Math | str | None = None) -> Math:
        """The letter of the mean number of jobs: L for a single queue, and Q in a network."""
        if self.is_textbook:
            return letter("L", tag)
        return letter("Q", station, tag)

    def stay(self, station: Math | str, tag: Math | str | None = None) -> Math:
        """The letter of the mean time at a station: W for a single queue, and R in a network."""
        if self.is_textbook:
            return letter("W", tag)
        return letter("R", station, tag)

    def shared_symbols(self) -> set[str]:
        """The model's symbols that mean what the steps mean by the same letter."""
        meanings: dict[str, set[Any]] = defaultdict(set)
        for name, workload in self.loads.classes.items():
            if workload.is_closed:
                meanings["N"].add(workload.closed_jobs)
                meanings["Z"].add(self.loads.think_time(self.loads.chain_of[name]))
            rate = workload.inflow
            if workload.thinking != 0:
                rate = 1 / workload.thinking
            elif not workload.is_bounded:
                rate = self.loads.arrival_rate(self.loads.chain_of[name])
            meanings["λ"].add(rate)
            meanings[f"λ{name}"].add(rate)
        for station, name in self.visited():
            if station.servers != 1:
                meanings["c"].add(station.servers)
            meanings["k"].add(getattr(station.service, "stages", None))
            if time := station.visit_time(name):
                meanings["μ"].add(1 / time)
                meanings[f"S{station.name}"].add(time)
        symbols = self.network.symbols.items()
        return {x for x, symbol in symbols if meanings[greek(x).replace("_", "")] == {symbol}}

    def over_stations(self, term: Math) -> Math:
        return term if self.is_textbook else summation("i", term)

    def tag(self, job_class: str) -> str | None:
        """The class as measures and subscripts take it."""
        return job_class if len(self.loads.classes) > 1 else None

    def visited(self) -> Iterator[tuple[Station, str]]:
        return (
            (s, c) for c in self.classes for s in self.stations if self.loads.visits[s.name, c] != 0
        )

    def shown(self, element: Any, domain: Any, longest: int = 70) -> Math:
        if len(getattr(element, "top", ())) > longest:
            return Math(DOTS.text, DOTS.tex, elided=True)
        return number(domain.export(element), longest)

    def opening(self) -> Iterator[Block]:
        if self.is_textbook:
            yield Heading(f"A single queue (method: {self.measures.method})")
        else:
            yield Heading(greek(headline(self.measures)))
        if len(self.network.stations) <= MOST_STATIONS and len(self.loads.classes) <= _MOST_CLASSES:
            yield from statement(self.network)
        else:
            yield Paragraph(
                f"Only the first {MOST_STATIONS} stations and {_MOST_CLASSES} classes are written "
                "out."
            )
        if any(station.copies != 1 for station in self.network.stations):
            yield Paragraph(
                "Each copy is a station of its own: a step or a sum over the stations is done for "
                "every copy, and a station's values are those of one."
            )
        yield from map(remark, self.measures.notes)
        if flow_of(self.network).edges is not None:
            yield from self._traffic()

    def legend(self) -> Paragraph:
        """What the letters of the measures stand for."""
        jobs = "L" if self.is_textbook else "Q"
        return Paragraph(
            f"X is the throughput. At a station, U is the utilization and {jobs} the mean number "
            "of jobs, in service or waiting."
        )

    def demands(self) -> Iterator[Block]:
        yield Heading("Demands")
        if self.network.measured:
            given = "known only up to a factor"
        else:
            given = "its visits V times the mean time S of a visit"
        yield Paragraph(f"A station's demand D is {given}.")
        for station, name in self.visited():
            time, visits = station.visit_time(name), self.loads.visits[station.name, name]
            at = (station.name, self.tag(name))
            if time is None:
                steps = []
            else:
                steps = [letter("V", *at) * letter("S", *at), number(visits) * number(time)]
            yield worked(letter("D", *at), *steps, result=self.loads.demands[station.name, name])

    def _traffic(self) -> Iterator[Block]:
        flow = flow_of(self.network)
        edges = flow.edges or {}
        yield Heading("Traffic equations")
        yield Paragraph("A job's visits V to a station are those that the routing sends there.")
        for station, name in self.visited():
            node = (station.name, name)
            if self.loads.classes[name].is_closed:
                inflow = []
            else:
                inflow = [self.loads.entries(self.loads.chain_of[name]).get(node, 0)]
            parts = [number(share) for share in inflow if share != 0]
            for (origin, origin_class), row in edges.items():
                if node in row:
                    share = row[node] * station_named(self.network, origin).copies
                    visits = letter("V", origin, self.tag(origin_class))
                    parts.append(times(share, visits))
            own = letter("V", station.name, self.tag(name))
            yield Equation([times(station.copies, own), terms(parts, lambda part: part)])
        references = [
            letter("V", flow.sources(chain)[0][0], self.tag(chain[0]))
            for chain in self.loads.chains
            if self.loads.classes[chain[0]].is_closed
        ]
        taken = " and ".join(f"{given(visits.text)} = 1" for visits in references)
        fixed = f"For closed jobs they fix only the ratios, so take {taken}. "
        yield Paragraph(f"{fixed}The solution is" if references else "The solution is", references)
        for station, name in self.visited():
            yield worked(
                letter("V", station.name, self.tag(name)),
                result=self.loads.visits[station.name, name],
            )

    @memo
    def chain_rate(self, job_class: str) -> Value:
        """The throughput that visits and demands are per."""
        return cast(
            Value,
            self.analysis.export(self.analysis.chain_throughput(self.loads.chain_of[job_class])),
        )

    def utilization(self, station: Station, job_class: str) -> Equation:
        tag = self.tag(job_class)
        name = letter("U", station.name, tag)
        result = self.measures.utilization(station.name, job_class=tag)
        if station.speeds is not None and tag is not None:
            return worked(name, words("its share of P(not empty)"), result=result)
        if station.speeds is not None:
            empty = self.measures.probability({station.name: 0})
            formula = number(1) - letter("P", station.name)(0)
            return worked(name, formula, number(1) - number(empty), result=result)
        rate = letter(
            "λ" if not self.loads.classes[job_class].is_bounded else "X",
            self.tag(self.loads.chain_of[job_class][0]),
        )
        formula = rate * letter("D", station.name, tag)
        values = written(self.chain_rate(job_class), rate) * number(
            self.loads.demands[station.name, job_class]
        )
        if station.servers != 1:
            formula, values = formula / letter("c"), values / number(station.servers)
        return worked(name, formula, values, result=result)

    def at_delay(self, station: Station, job_class: str) -> Equation:
        at = (station.name, self.tag(job_class))
        length = self.measures.queue_length(station.name, job_class=at[1])
        return worked(self.jobs(station.name, at[1]), letter("U", *at), result=length)

    def mean_of_marginal(
        self, station: Station, job_class: str | None = None, filled: bool = True
    ) -> Equation:
        steps = [summation("k", letter("k") * letter("P", station.name, job_class)("k"))]
        marginal = filled and self.measures.marginal(station.name, job_class=job_class)
        if isinstance(marginal, list):
            steps.append(terms(range(1, len(marginal)), lambda k: number(k) * number(marginal[k])))
        result = self.measures.queue_length(station.name, job_class=job_class)
        return worked(self.jobs(station.name, job_class), *steps, result=result)

    def times(self) -> Iterator[Block]:
        if self.network.measured:
            yield Paragraph(
                "The scale of the demands is unknown, so X is only relative and there are no times."
            )
            return
        rates = {c: self.analysis.export(self.analysis.admitted(self.tag(c))) for c in self.classes}
        if all(rate == 0 for rate in rates.values()):
            return
        known = self.measures.method == "mva" and type(self.analysis) is ClosedAnalysis
        if known and self.is_textbook:
            return
        yield Heading("Times")
        text = "A job's residence time R at a station is its time there over all its visits."
        if not known:
            text += " By Little's law it is Q / X."
        text += " Their sum is the response time."
        if self.is_textbook:
            text = "Little's law gives the mean response time W."
        yield Paragraph(text)
        for name, rate in rates.items():
            tag = self.tag(name)
            if rate == 0:
                continue
            if not known:
                for station in self.stations:
                    time = self.measures.residence_time(station.name, job_class=tag)
                    length = self.measures.queue_length(station.name, job_class=tag)
                    little = self.jobs(station.name, tag) / letter("X", tag)
                    filled = number(length) / number(rate)
                    yield worked(self.stay(station.name, tag), little, filled, result=time)
            if self.is_textbook:
                continue

            def part(station: Station, tag: str | None = tag) -> Math:
                time = number(self.measures.residence_time(station.name, job_class=tag))
                return times(station.copies, time)

            whole = summation("i", letter("R", STATION, tag))
            time = self.measures.response_time(job_class=tag)
            yield worked(letter("R", tag), whole, terms(self.network.stations, part), result=time)

    def whole_waits(self, asked: Sequence[Key]) -> Iterator[Block]:
        """A job's wait at all stations together, for each class of which it is asked."""
        stations = self.network.stations
        tags = [key.job_class for key in asked if key[:2] == ("waiting_time", None)]
        for (name, *others), tag in product(self.loads.chains, tags):
            if others or self.tag(name) != tag or any(s.speeds is not None for s in stations):
                continue
            yield Paragraph("A job waits for all of its response time but its demands.")
            whole = letter("W" if self.is_textbook else "R", tag)
            formula = whole - summation("i", letter("D", STATION, tag))
            demands = [(s.copies, number(self.loads.demands[s.name, name])) for s in stations]
            filled = number(self.measures.response_time(job_class=tag))
            filled -= terms(demands, lambda demand: times(*demand))
            wait = self.measures.waiting_time(job_class=tag)
            yield worked(letter("W", "q", tag), formula, filled, result=wait)

    def per_visit(self, asked: Sequence[Key]) -> Iterator[Block]:
        """A station's throughput and times, if they are asked for and there is one class."""
        wanted = [key.station for key in asked if key.station and key.measure in _PER_VISIT]
        if not wanted or len(self.loads.classes) > 1 or self.network.measured:
            return
        yield Heading("For one visit")
        yield Paragraph(
            "A station's throughput counts every visit. Little's law gives the response time W of "
            "one visit. Without the service, that is the wait W[q], of L[q] jobs at a time."
        )
        measures, (job_class,) = self.measures, self.classes
        for name in dict.fromkeys(wanted):
            station, visits = station_named(self.network, name), self.loads.visits[name, job_class]
            if visits == 0:
                continue
            x, w, wait = letter("X", name), letter("W", name), letter("W", "q", name)
            flow, stay = measures.throughput(name), measures.response_time(name)
            filled = number(self.chain_rate(job_class)) * number(visits)
            yield worked(x, letter("X") * letter("V", name), filled, result=flow)
            filled = number(measures.queue_length(name)) / number(flow)
            yield worked(w, self.jobs(name) / x, filled, result=stay)
            if station.speeds is None:
                waited = measures.waiting_time(name)
                filled = number(stay) - number(self.loads.demands[name, job_class] / visits)
                yield worked(wait, w - letter("S", name), filled, result=waited)
                waiting, filled = measures.waiting_jobs(name), number(flow) * number(waited)
                yield worked(letter("L", "q", name), x * wait, filled, result=waiting)
