"""Poisson arrivals at one queue, with general service or priorities.

An arrival waits for the rest of the service in progress, of mean R, and for the jobs ahead of it.
With Little's law that gives Wq = R / ((1 - the load above it) (1 - the load above and beside it)):
A. Cobham, "Priority Assignment in Waiting Line Problems". With one priority it is Pollaczek and
Khinchine's R / (1 - ρ).
"""

from collections.abc import Iterator, Mapping
from typing import Any

from flint import fmpz

from symqn.algebra.arithmetic import ONE, ZERO, Value, capped, to_sympy
from symqn.algebra.domain import Element
from symqn.algebra.exact import lowest_terms
from symqn.algebra.kinds import Given
from symqn.algebra.symbols import fresh_symbol
from symqn.errors import UndefinedError
from symqn.model.general_service import Deterministic
from symqn.model.network import with_workloads
from symqn.model.service import Erlang
from symqn.model.stations import Station, for_class
from symqn.runtime.budget import require
from symqn.runtime.memo import memo
from symqn.solvers.analysis import Analysis, Formula, Request
from symqn.solvers.bcmp.distributions import BcmpAnalysis
from symqn.solvers.mg1.job_counts import count_formula
from symqn.solvers.obstacles import mean_time, ranks_differ, visitors
from symqn.solvers.registry import MG1
from symqn.solvers.single_queue import (
    SingleQueue,
    common_exponential_time,
    is_single_queue,
)
from symqn.solvers.traffic import Loads
from symqn.times.distribution import TimeDistribution
from symqn.times.mg1_times import Case, FixedServiceTime, TransformTime
from symqn.times.mg1_transforms import Stream, TaggedJobTransforms, Time, load_of


class PoissonQueue(SingleQueue):
    """M/G/1 with any classes and priorities, and M/M/c with priorities and one service rate."""

    entry = MG1

    @staticmethod
    def applies(loads: Loads) -> bool:
        station = loads.network.stations[0]
        return (
            MG1.takes(loads.network)
            and is_single_queue(loads)
            and (station.servers == 1 or common_exponential_time(loads) is not None)
        )

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        loads, station = self.loads, self.station
        self.ranked = ranks_differ(loads, station)
        priorities = {workload.priority for workload in loads.classes.values()}
        self.preemptive = station.discipline == "priority-pr" and len(priorities) > 1
        self.method = "cobham" if self.ranked else "pollaczek-khinchine"
        self.streams = {name: self._stream(name) for name in visitors(loads, station)}
        self.domain = request.exact_arithmetic([*loads.values(), *self._second_moments()])

    def _stream(self, name: str) -> Stream:
        service = for_class(self.station.service, name)
        if service is None and (time := mean_time(self.loads, self.station, name)) != 0:
            service = Erlang(1, mean=time)
        return Stream(self.loads.classes[name].inflow, service)

    def _second_moments(self) -> Iterator[Value]:
        """Those that are known. A measure that needs another says so when it is asked for."""
        for stream in self.streams.values():
            try:
                yield stream.moment(2)
            except UndefinedError as error:
                self.notes += (f"The waits and the queue lengths are unknown: {error}.",)

    def ranks(self, name: str) -> tuple[list[str], list[str], list[str]]:
        """The classes of a higher, the same and a lower priority."""
        rank = {c: w.priority * self.station.order.has_ranks for c, w in self.loads.classes.items()}
        return (
            [c for c in self.streams if rank[c] > rank[name]],
            [c for c in self.streams if rank[c] == rank[name]],
            [c for c in self.streams if rank[c] < rank[name]],
        )

    def share(self, names: list[str]) -> Element:
        """The share of the servers that these classes keep busy."""
        return self.total(self.work(self.station, name) for name in names) / self.servers

    def all_busy(self, names: list[str]) -> Element:
        """Erlang's C formula: the probability that these classes alone keep every server busy."""
        require("seconds", capped(self.servers) ** 2 * 1e-8, "Erlang's C formula")
        share, lost = self.share(names), self.domain.one
        for servers in range(1, self.servers + 1):  # Erlang's B formula, one server at a time
            overflow = share * self.servers * lost
            lost = overflow / (overflow + servers)
        return lost / (1 - share * (1 - lost))

    def residual(self, names: list[str]) -> Element:
        """R, the mean time until a server is free of the job of these classes that it holds."""
        if self.servers == 1:
            parts = ((self.streams[name].rate, self.streams[name].moment(2)) for name in names)
            return self.total(self.domain.convert(a) * self.domain.convert(b) for a, b in parts) / 2
        return self.all_busy(names) * self._time(next(iter(self.streams))) / self.servers

    def _time(self, name: str) -> Element:
        return self.domain.convert(self.loads.demands[self.station.name, name])

    @memo
    def wait(self, name: str) -> Element:
        """The mean time for which a job is present and not served."""
        higher, equal, lower = self.ranks(name)
        above, level = 1 - self.share(higher), 1 - self.share(higher + equal)
        if not self.preemptive:
            return self.residual(higher + equal + lower) / (above * level)
        if self.servers == 1:
            return self.residual(higher + equal) / (above * level) + self._time(name) * (
                1 / above - 1
            )
        if not equal:
            raise UndefinedError(f"no job of the priority of class {name!r} comes; give it a rate")
        # The classes from any priority up form an M/M/c queue of their own.
        waiting = self.all_busy(higher + equal) * (1 / level - 1)
        waiting -= self.all_busy(higher) * (1 / above - 1)
        return waiting / self.total(map(self.throughput, equal))

    def queue_length(self, station: Station, job_class: str | None) -> Element:
        return self.total(
            self.throughput(name) * self.wait(name) + self.work(station, name)
            for name in self._counted(job_class)
        )

    def _counted(self, job_class: str | None) -> list[str]:
        return [name for name in self.streams if job_class in (None, name)]

    def wait_probability(self, station: Station, job_class: str | None) -> Element:
        return self.all_busy(list(self.streams))

    def waiting_time(self, station: Station, job_class: str | None) -> Element:
        """At an arrival rate of 0 the wait is still what a job would have."""
        if job_class is None:
            return super().waiting_time(station, None)
        return self.wait(job_class)

    def waiting_distribution(
        self, station: Station, job_class: str | None, digits: int | None
    ) -> TimeDistribution:
        return self._time_of(job_class, "wait", digits)

    def response_distribution(
        self, station: Station | None, job_class: str | None, digits: int | None
    ) -> TimeDistribution:
        return self._time_of(job_class, "response", digits)

    def service_level(
        self, station: Station, t: Given, job_class: str | None, digits: int | None
    ) -> Any:
        return self._time_of(job_class, "start", digits).cdf(t)

    def _time_of(self, job_class: str | None, time: Time, digits: int | None) -> TimeDistribution:
        """A time of one class's jobs. Over all classes it is a mixture."""
        if job_class is not None:
            cases = list(self._cases([job_class], time))
        else:
            whole = sum(stream.rate for stream in self.streams.values())
            cases = [
                case._replace(probability=lowest_terms(case.probability * rate / whole))
                for names in dict.fromkeys(tuple(self.ranks(c)[1]) for c in self.streams)
                for rate in [sum(self.streams[name].rate for name in names)]
                for case in self._cases(list(names), time)
            ]
        symbols = list(self.network.symbols.values())
        service, *others = {self._stream(name).service for name in self.loads.classes}
        job = cases[0].job
        if isinstance(service, Deterministic) and job and not (others or self.ranked or job.higher):
            if not job.lower and job.equal:
                everyone = TaggedJobTransforms(job.equal, (), job.equal, ())
                return FixedServiceTime(Case(ONE, everyone, time), symbols, digits)
        return TransformTime(cases, symbols, digits)

    def _cases(self, names: list[str], time: Time) -> Iterator[Case]:
        """The time of a job of these classes, which have one priority."""
        job = self.tagged(names)
        if self.servers == 1:
            yield Case(ONE, job, time)
            return
        higher, equal, lower = self.ranks(names[0])
        if self.preemptive and higher:
            raise UndefinedError(
                "with preemption at several servers, the distribution of a time is known for the "
                "highest priority only; ask for the mean"
            )
        # While all are busy, the servers work as one that is c times as fast. A job that has to
        # wait starts when that one would be done with it, had the higher priorities preempted it.
        fast = Erlang(1, mean=self._stream(next(iter(self.streams))).moment(1) / self.servers)
        own, above, beside = (
            tuple(Stream(j.rate, fast) for j in streams)
            for streams in (job.own, job.higher, job.equal)
        )
        blocking = higher + equal
        if not self.preemptive:
            blocking += lower
        chance = self.exact(self.all_busy(blocking))
        then = job.own[0] if time == "response" else None
        yield Case(1 - chance, None, then=then)
        yield Case(
            chance, TaggedJobTransforms(own, above, beside, (), preempted=True), "response", then
        )

    def tagged(self, names: list[str]) -> TaggedJobTransforms:
        """A job of these classes, which have one priority."""
        higher, equal, lower = (
            tuple(map(self.streams.__getitem__, x)) for x in self.ranks(names[0])
        )
        own = tuple(map(self._stream, names))
        return TaggedJobTransforms(
            own, higher, equal, () if self.preemptive else lower, self.preemptive
        )

    def _counting(self, job_class: str | None) -> TaggedJobTransforms:
        """The job that leaves the counted jobs behind, where they leave in order of arrival."""
        if self.servers != 1:
            raise UndefinedError(
                f"with priorities at the several servers of station {self.station.name!r}, only "
                "the mean number of a class's jobs is known; ask for all classes together"
            )
        if job_class is not None or not self.ranked:
            return self.tagged(self._counted(job_class))
        streams = tuple(self.streams.values())
        if self.preemptive or len({stream.service for stream in streams}) > 1:
            raise UndefinedError(
                f"the classes at station {self.station.name!r} differ in priority, so the "
                "distribution of their jobs is known one class at a time; give job_class"
            )
        return TaggedJobTransforms(streams, (), streams, ())  # the order changes no total

    @memo
    def _first_come(self, job_class: str | None) -> Analysis | None:
        """With one exponential time for all, the total is that of M/M/c in any order of service."""
        if job_class is not None or common_exponential_time(self.loads) is None:
            return None
        plain = {name: w.replace(priority=0) for name, w in self.loads.classes.items()}
        network = with_workloads(self.network, plain)
        return BcmpAnalysis(Request(network, Loads(network)))

    def _chances(self, job_class: str | None, length: int) -> list[Value]:
        """P(0), P(1), ... for the counted jobs."""
        if not self._counted(job_class):
            return [ONE, *[ZERO] * (length - 1)]
        if length == 1 and job_class is None:
            return [lowest_terms(1 - load_of(list(self.streams.values())))]
        return self._counting(job_class).left_behind(length)

    def joint(self, jobs: Mapping[Station, int], job_class: str | None) -> Element:
        if other := self._first_come(job_class):
            return Formula(other.exported(other.joint(jobs, None)))
        return Formula(self._chances(job_class, jobs[self.station] + 1)[-1])

    def at_least(self, station: Station, jobs: int, job_class: str | None) -> Element:
        if other := self._first_come(job_class):
            return Formula(other.exported(other.at_least(station, jobs, None)))
        return Formula(lowest_terms(1 - sum(self._chances(job_class, jobs), ZERO)))

    def marginal(self, station: Station, job_class: str | None) -> list[Element] | Formula:
        if other := self._first_come(job_class):
            return Formula(other.exported(other.marginal(station, None)))
        k = fresh_symbol("k", self.network.symbols)
        if not self._counted(job_class):
            return Formula(to_sympy(ZERO) ** k)
        return Formula(count_formula(self._counting(job_class), k))

    def moment(self, station: Station, order: int, job_class: str | None) -> Element:
        """The i-th factorial moment of the number of jobs is λ^i E[T^i]."""
        if other := self._first_come(job_class):
            return Formula(other.exported(other.moment(station, order, None)))
        if order == 1 or not self._counted(job_class):
            return Formula(self.export(self.queue_length(station, job_class)))
        job = self._counting(job_class)
        terms = (
            int(fmpz.stirling_s2(order, i)) * job.rate**i * moment
            for i, moment in enumerate(job.moments(order, "response"))
        )
        return Formula(lowest_terms(sum(terms, ZERO)))

    def variance(self, station: Station, job_class: str | None) -> Element:
        first, second = (self.moment(station, k, job_class).expression for k in (1, 2))
        return Formula(lowest_terms(second - first**2))
