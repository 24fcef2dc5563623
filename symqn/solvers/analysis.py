"""What every solver answers, in its own domain. `Measures` builds the users' measures on it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from operator import add, mul, sub, truediv
from typing import Any, ClassVar, NamedTuple

from symqn.algebra.arithmetic import Expr, Value, as_fraction_if_rational, capped
from symqn.algebra.domain import Arithmetic, Domain, Element
from symqn.algebra.exact import exact_domain, natural_signs
from symqn.algebra.kinds import Given
from symqn.algebra.text import brief
from symqn.errors import UndefinedError
from symqn.model.network import Network
from symqn.model.routing import Node
from symqn.model.service import stage_times
from symqn.model.stations import Station
from symqn.runtime.budget import require
from symqn.runtime.memo import memo
from symqn.solvers.notes import preemption_notes
from symqn.solvers.registry import Entry
from symqn.solvers.traffic import Loads, RoutingChain
from symqn.times.distribution import TimeDistribution


@dataclass(frozen=True)
class Request:
    """What a solver is asked for. It may ignore `arithmetic` and work exactly."""

    network: Network
    loads: Loads
    method: str = "auto"
    arithmetic: Arithmetic = exact_domain
    earlier: "Analysis | None" = None
    """The analysis of a similar network, whose tables may serve again."""

    @property
    def exact_arithmetic(self) -> Arithmetic:
        """The arithmetic for a solver that cannot work in balls, and is rounded afterwards."""
        if self.arithmetic([]).exact:
            return self.arithmetic
        return exact_domain


class Formula(NamedTuple):
    """An answer that lies outside the domain, such as exp(-2) or a distribution in `k`."""

    expression: Value


class Analysis(ABC):
    """A solved network. Station measures are per copy; `job_class=None` counts all classes."""

    entry: ClassVar[Entry]
    """The solver's entry in the registry, which says what networks it may be given."""
    method: str
    domain: Domain
    notes: tuple[str, ...] = ()
    conditions: tuple[Expr, ...] = ()
    times_need_exact = False
    """Whether the distributions of times are asked of an exact analysis, even with `digits`."""

    def __init__(self, request: Request) -> None:
        self.entry.require(request.network)
        self.request, self.network, self.loads = request, request.network, request.loads
        self.notes = tuple(preemption_notes(self.loads))

    @abstractmethod
    def normalizer(self, population: Mapping[str, int] | None) -> Element:
        """G at the model's population, or at a smaller one."""

    @abstractmethod
    def chain_throughput(self, chain: RoutingChain) -> Element: ...

    @abstractmethod
    def queue_length(self, station: Station, job_class: str | None) -> Element: ...

    @abstractmethod
    def joint(self, jobs: Mapping[Station, int], job_class: str | None) -> Element:
        """The probability of exactly these numbers of jobs at these stations."""

    @abstractmethod
    def marginal(self, station: Station, job_class: str | None) -> list[Element] | Formula: ...

    def throughput(self, job_class: str | None) -> Element:
        if job_class is not None:
            return self._per_job(self.loads.passes[job_class], job_class)
        return self.total(
            self.total(map(self.throughput, self.loads.counted(chain)))
            if self.loads.is_bounded(chain)
            else self.chain_throughput(chain)
            for chain in self.loads.chains
        )

    def reported_queue_length(self, station: Station, job_class: str | None) -> Element:
        """The queue length where nothing is computed from it, so that it may be a `Formula`."""
        return self.queue_length(station, job_class)

    def admitted(self, job_class: str | None) -> Element:
        """The rate of the jobs that times are averaged over."""
        return self.throughput(job_class)

    def flow(self, station: Station, job_class: str | None) -> Element:
        """Completions at the station per unit of time."""
        return self.over_classes(
            job_class, lambda c: self._per_job(self.loads.visits[station.name, c], c)
        )

    def work(self, station: Station, job_class: str | None) -> Element:
        """Service time delivered per unit of time: the mean number of busy servers."""
        return self.over_classes(
            job_class, lambda c: self._per_job(self.loads.demands[station.name, c], c)
        )

    def jobs_at_stations(self, job_class: str | None) -> Element:
        """The mean number of jobs in the network that are not thinking."""
        return self.over_stations(lambda station: self.queue_length(station, job_class))

    def residence_time(self, station: Station, job_class: str | None) -> Element:
        return self._little(self.queue_length(station, job_class), self.admitted(job_class))

    def visit_time(self, station: Station, job_class: str | None) -> Element:
        return self._little(
            self.queue_length(station, job_class), self.entering(station, job_class)
        )

    def response_time(self, job_class: str | None) -> Element:
        return self._little(self.jobs_at_stations(job_class), self.admitted(job_class))

    def _little(self, jobs: Element, rate: Element) -> Element:
        """Little's law. Where no job comes, no time is spent."""
        if not isinstance(rate, Formula) and self.domain.is_zero(rate):
            return self.domain.zero
        return self.combine(truediv, jobs, rate)

    def combine(self, operation: Callable[..., Any], *elements: Element) -> Element:
        """Do arithmetic on elements, of which some may be formulas."""
        if not any(isinstance(x, Formula) for x in elements):
            return operation(*elements)
        return Formula(operation(*map(self.exported, elements)))

    def abandoning(self, station: Station, job_class: str | None) -> Element:
        """The jobs that leave the station unserved per unit of time. `admitted` must count them."""
        return self.domain.zero

    def entering(self, station: Station, job_class: str | None) -> Element:
        """The jobs that are let into the station per unit of time."""
        return self.flow(station, job_class) + self.abandoning(station, job_class)

    def abandonment(self, station: Station | None, job_class: str | None) -> Element:
        """The share of the jobs let in that leave unserved, at a station or (None) anywhere."""
        if station is not None:
            return self._little(
                self.abandoning(station, job_class), self.entering(station, job_class)
            )
        leaving = self.over_stations(lambda station: self.abandoning(station, job_class))
        return self._little(leaving, self.admitted(job_class))

    def blocked(self, station: Station, job_class: str | None) -> Element:
        """The mean share of the station's servers that hold a blocked job."""
        return self.domain.zero

    def holding(self, station: Station, job_class: str | None) -> Element:
        """The mean number of jobs that hold a server of a queue, in service or blocked."""
        return self.combine(
            lambda busy, blocked, servers: (busy + blocked) * servers,
            self.utilization(station, job_class),
            self.blocked(station, job_class),
            self.domain.convert(station.servers),
        )

    def waiting_jobs(self, station: Station, job_class: str | None) -> Element:
        if station.is_delay:
            return self.domain.zero
        return self.combine(
            sub, self.queue_length(station, job_class), self.holding(station, job_class)
        )

    def waiting_time(self, station: Station, job_class: str | None) -> Element:
        return self._little(
            self.waiting_jobs(station, job_class), self.entering(station, job_class)
        )

    def all_waiting_jobs(self, job_class: str | None) -> Element:
        return self.over_stations(lambda station: self.waiting_jobs(station, job_class))

    def all_waiting_time(self, job_class: str | None) -> Element:
        return self._little(self.all_waiting_jobs(job_class), self.admitted(job_class))

    def arrival_finds(self, station: Station, jobs: int, job_class: str | None) -> Element:
        """The probability that a job that is let in finds this many others at the station."""
        raise UndefinedError(
            f"method {self.method!r} does not tell what a job finds at station {station.name!r}"
        )

    def is_reached(self, station: Station, job_class: str | None) -> bool:
        """Whether such a job ever comes to the station."""
        rate = self.entering(station, job_class)
        return isinstance(rate, Formula) or not self.domain.is_zero(rate)

    def wait_probability(self, station: Station, job_class: str | None) -> Element:
        """The probability that a job that is let in finds no free server; 0 if none comes."""
        if station.is_delay or not self.is_reached(station, job_class):
            return self.domain.zero
        free = range(station.whole("servers"))
        return self._one_plus([(-1, self.arrival_finds(station, k, job_class)) for k in free])

    def waiting_distribution(
        self, station: Station, job_class: str | None, digits: int | None
    ) -> TimeDistribution:
        """The distribution of the wait of one visit, which answers to `digits` if given."""
        raise UndefinedError(
            f"method {self.method!r} gives the mean wait at station {station.name!r}, "
            "but not its distribution"
        )

    def all_waiting_distribution(
        self, job_class: str | None, digits: int | None
    ) -> TimeDistribution:
        """The distribution of a job's wait over all its visits."""
        station, *others = self.network.stations
        once = all(visits == 1 for visits in self.loads.visits.values())
        if (
            others
            or station.copies != 1
            or not once
            or len(self.loads.chains) < len(self.loads.classes)
        ):
            raise UndefinedError(
                "the distribution of a job's wait over several visits is known in finite networks "
                "with routing; name a station, or ask for the mean"
            )
        return self.waiting_distribution(station, job_class, digits)

    def response_distribution(
        self, station: Station | None, job_class: str | None, digits: int | None
    ) -> TimeDistribution:
        """The distribution of one visit's time, or (None) of a job's time in the system."""
        raise UndefinedError(
            f"method {self.method!r} gives the mean response time, but not its distribution"
        )

    def service_level(
        self, station: Station, t: Given, job_class: str | None, digits: int | None
    ) -> Any:
        """P(service starts within t), in the users' types. Here every job is served at last."""
        return self.waiting_distribution(station, job_class, digits).cdf(t)

    def per_job(
        self, table: Mapping[Node, Value], station: Station, job_class: str | None
    ) -> Element:
        """The visits or the demand of a class, or their mean over the jobs of all classes."""
        if job_class is not None or len(self.loads.chains) == 1:
            return self.over_classes(
                job_class, lambda c: self.domain.convert(table[station.name, c])
            )
        rate = self.over_classes(None, lambda c: self._per_job(table[station.name, c], c))
        return self._little(rate, self.throughput(None))

    def utilization(self, station: Station, job_class: str | None) -> Element:
        work = self.work(station, job_class)
        if station.is_delay:
            return work
        if station.speeds is None:
            if station.servers == 1:
                return work
            return work / station.servers
        return self.busy(station, job_class)

    def busy(self, station: Station, job_class: str | None) -> Element:
        """P(not empty), or a class's share of it: E[its jobs / all jobs there]."""
        return self.at_least(station, 1, None)

    def at_least(self, station: Station, jobs: int, job_class: str | None) -> Element:
        require("seconds", capped(jobs) ** 2 * 1e-7, f"P(n >= {brief(jobs)})")
        return self._one_plus([(-1, self.joint({station: k}, job_class)) for k in range(jobs)])

    def moment(self, station: Station, order: int, job_class: str | None) -> Element:
        marginal = self.marginal(station, job_class)
        return self.total(p * k**order for k, p in enumerate(marginal))

    def variance(self, station: Station, job_class: str | None) -> Element:
        mean = self.queue_length(station, job_class)
        return self.moment(station, 2, job_class) - mean * mean

    def overlap(self, a: Station, b: Station, job_class: str | None) -> Element:
        empty = [self.joint(jobs, job_class) for jobs in ({a: 0}, {b: 0}, {a: 0, b: 0})]
        return self._one_plus(list(zip((-1, -1, 1), empty, strict=True)))

    def _one_plus(self, terms: list[tuple[int, Element]]) -> Element:
        """One plus a signed sum of probabilities, of which some may be formulas."""
        plain = self.domain.one + self.total(
            p * sign for sign, p in terms if not isinstance(p, Formula)
        )
        formulas = [sign * p.expression for sign, p in terms if isinstance(p, Formula)]
        if formulas:
            return Formula(sum(formulas, self.export(plain)))
        return plain

    def stage_probability(self, states: Mapping[Station, int | tuple[int, ...]]) -> Element:
        """Chandy's product form: given the jobs at a station, their stages are independent."""
        factor, jobs = self.domain.one, {}
        for station, state in states.items():
            if isinstance(state, int):
                jobs[station] = state
                continue
            if not station.order.only_means_count(station.servers):
                raise UndefinedError(
                    f"station {station.name!r} is {station.discipline}, for which the product form "
                    "gives no stages; solve with method='markov'"
                )
            times = [self.domain.convert(time) for time in stage_times(station.service)]
            counts, orders = station.order.by_stages(state, len(times))
            factor *= orders
            for time, count in zip(times, counts, strict=True):
                factor *= (time / self.total(times)) ** count
            jobs[station] = sum(counts)
        joint = self.joint(jobs, None)
        if isinstance(joint, Formula):
            return Formula(joint.expression * self.export(factor))
        return joint * factor

    def answer(self, question: Callable[["Analysis"], Any]) -> Any:
        return question(self)

    def export(self, element: Element) -> Value:
        """With arrivals the signs are chosen to give λ/(μ - λ), rather than -λ/(λ - μ)."""
        value = self.domain.export(element)
        if self.conditions:
            return natural_signs(value)
        return value

    def exported(self, answer: Element) -> Value:
        """An answer as users see it, whether it is an element or a `Formula`."""
        if isinstance(answer, Formula):
            return answer.expression
        return self.export(answer)

    def exact(self, element: Element) -> Value:
        """An element as a value, which is a `Fraction` if it is rational."""
        return as_fraction_if_rational(self.export(element))

    def loss(self, job_class: str | None) -> Element:
        """The share of arrivals that are lost."""
        if all(map(self.loads.is_bounded, self.loads.chains)) and not self.has_finite_sources:
            raise UndefinedError("a closed network has no arrivals to lose")
        return self.domain.zero

    @property
    def has_finite_sources(self) -> bool:
        """Whether all jobs think, and think again if they find the one station full."""
        station, *others = self.network.stations
        if others or station.capacity is None or station.blocking != "repetitive":
            return False
        workloads = self.loads.classes.values()
        return all(w.is_closed and not w.has_levels and w.thinking != 0 for w in workloads)

    def semiclosed_loss(self, rates: list[Element], low: int) -> Element:
        """The share of arrivals that find `high` jobs, given their `rates` at K = low..high."""
        shares = self.population_distribution()
        offered = [rate * shares.get(k, self.domain.zero) for k, rate in enumerate(rates, low)]
        if self.domain.is_zero(offered[-1]):
            return self.domain.zero
        return offered[-1] / self.total(offered)

    def population_distribution(self) -> dict[int, Element]:
        raise UndefinedError(
            "only a closed or semiclosed network lists its population's distribution"
        )

    def total(self, elements: Iterable[Element]) -> Element:
        return sum(elements, self.domain.zero)

    def over_stations(self, measure: Callable[[Station], Element]) -> Element:
        """The sum of a measure over the stations and their copies."""
        stations = self.network.stations
        copies = (self.domain.convert(station.copies) for station in stations)
        parts = map(partial(self.combine, mul), map(measure, stations), copies)
        return reduce(partial(self.combine, add), parts)

    def over_classes(self, job_class: str | None, measure: Callable[[str], Element]) -> Element:
        first, *others = self.loads.classes if job_class is None else [job_class]
        return sum(map(measure, others), measure(first))

    def _per_job(self, value: Value, job_class: str) -> Element:
        rate = self._chain_throughput(self.loads.chain_of[job_class])
        if value == 1:
            return rate
        return rate * self.domain.convert(value)

    @memo
    def _chain_throughput(self, chain: RoutingChain) -> Element:
        return self.chain_throughput(chain)
