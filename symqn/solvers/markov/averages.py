"""The measures of a network, as means over the stationary distribution of its Markov chain.

Numbers of jobs and rates are the sums of `chain_sums`. Times follow by Little's law.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import Any

from symqn.algebra.domain import Element
from symqn.algebra.exact import lowest_terms
from symqn.errors import UndefinedError
from symqn.model.disciplines import Discipline, Job
from symqn.model.network import flow_of, station_named
from symqn.model.stations import Station
from symqn.runtime.memo import memo
from symqn.solvers.analysis import Analysis, Formula, Request
from symqn.solvers.markov.chain_sums import ChainSums
from symqn.solvers.markov.layout import OUTSIDE, Stop, source
from symqn.solvers.markov.space import StateSpace
from symqn.solvers.markov.tagged_job import TaggedJobAnalysis, Time, follow
from symqn.solvers.markov.tags import Passage
from symqn.solvers.obstacles import most_jobs, ranks_differ
from symqn.solvers.registry import FINITE_CHAIN
from symqn.solvers.traffic import RoutingChain
from symqn.times.distribution import TimeDistribution


class MarkovAnalysis(ChainSums, TaggedJobAnalysis):
    entry = FINITE_CHAIN
    method = "markov"

    def __init__(
        self,
        request: Request,
        product_form: Callable[[], Analysis] | None,
        space: StateSpace | None = None,
    ) -> None:
        super().__init__(request)
        self.space = space or StateSpace(self.loads, request.exact_arithmetic)
        self.domain, self._layout = self.space.domain, self.space.layout
        self._distributions = self.space.distributions
        self._product_form = product_form

    def normalizer(self, population: Mapping[str, int] | None) -> Element:
        if self._product_form is None:
            raise UndefinedError("the network has no product form, and so no G")
        other = self._product_form()
        g = other.normalizer(population)
        if isinstance(g, Formula):
            return g
        return Formula(other.export(g))

    def queue_length(self, station: Station, job_class: str | None) -> Element:
        return self._at(station, lambda place, local: place.count(local, job_class))

    def busy(self, station: Station, job_class: str | None) -> Element:
        def share(place: Any, local: Any) -> Element:
            own = (speed for (name, _), speed in place.served(local) if job_class in (None, name))
            return self.total(speed / place.speed(place.count(local)) for speed in own)

        return self._at(station, share)

    def joint(self, jobs: Mapping[Station, int], job_class: str | None) -> Element:
        return self._chance(
            jobs, lambda place, local, wanted: place.count(local, job_class) == wanted
        )

    def stage_probability(self, states: Mapping[Station, int | tuple[int, ...]]) -> Element:
        def matches(place: Any, local: Any, wanted: Any) -> bool:
            counted = isinstance(wanted, int)
            if not counted and (place.holds or place.has_unequal_servers):
                raise UndefinedError(
                    f"a list of stages does not tell which servers of station {place.name!r} are "
                    "free or blocked; ask for a number of jobs, or read markov_chain"
                )
            return bool(place.count(local) == wanted if counted else place.is_state(local, wanted))

        return self._chance(states, matches)

    def _chance(
        self, wanted: Mapping[Station, Any], matches: Callable[[Any, Any, Any], bool]
    ) -> Element:
        tests = [(self._layout.index[station, 0], value) for station, value in wanted.items()]
        places = self.space.places
        law = self._law(lambda state: all(matches(places[i], state[i], v) for i, v in tests))
        return self._mean(law, int)

    def marginal(self, station: Station, job_class: str | None) -> list[Element] | Formula:
        if job_class is None:
            chains = self.loads.chains
        else:
            chains = [self.loads.chain_of[job_class]]
        index = self._layout.index[station, 0]
        laws = self._law(lambda state: self.space.places[index].count(state[index], job_class))
        workloads = (self.loads.classes[name] for chain in chains for name in chain)
        most = sum(w.populations()[-1] for w in workloads if w.is_bounded)
        if most_jobs(self.loads, station) is None and not all(map(self.loads.is_bounded, chains)):
            most = self.space.places[index].capacity or 0
        return [
            self._mean([{k: law.get(k, self.domain.zero)} for law in laws], lambda _: 1)
            for k in range(most + 1)
        ]

    def at_least(self, station: Station, jobs: int, job_class: str | None) -> Element:
        return self._at(station, lambda place, local: int(place.count(local, job_class) >= jobs))

    def population_distribution(self) -> dict[int, Element]:
        laws = self._law(self.space.dynamics.jobs)
        return {
            k: self._mean([{k: law.get(k, self.domain.zero)} for law in laws], lambda _: 1)
            for k in sorted(laws[0])
        }

    @cached_property
    def _attempts(self) -> dict[Stop, Element]:
        """How often a job draws its next stop at each stop and source, per unit of time."""
        flows = {
            stop: self._completions(stop)
            for stop in self._layout.routes
            if stop.station is not None
        }
        for name in self._layout.classes:
            workload, entry = self.loads.classes[name], self._layout.routes.get(source(name), {})
            if workload.has_levels:  # as many come as leave, replacements included
                leaving = self._lost((name,), at_entry=True) + self.total(
                    flow * self._layout.routes[s].get(OUTSIDE, 0) for s, flow in flows.items()
                )
                flows[source(name)] = leaving / (self.domain.one - entry.get(OUTSIDE, 0))
            else:
                flows[source(name)] = self.domain.convert(workload.inflow)
        for stop, visits in reversed(self._layout.shortcuts):
            flows[stop] = self.total(flows[origin] * count for origin, count in visits.items())
        return flows

    def _completions(self, stop: Stop) -> Element:
        def rate(place: Any, local: Any) -> Element:
            phases = place.phases[stop.job_class]
            served = (
                (stage, speed)
                for (name, stage), speed in place.served(local)
                if name == stop.job_class
            )
            return self.total(
                speed * phases.rates[stage] * phases.ends[stage] for stage, speed in served
            )

        assert stop.station is not None
        return self._at(stop.station, rate, stop.copy)

    def flow(self, station: Station, job_class: str | None) -> Element:
        """A service that is repeated counts each time, as a new visit."""
        return self.over_classes(
            job_class, lambda name: self._attempts.get(Stop(station, 0, name), self.domain.zero)
        )

    def work(self, station: Station, job_class: str | None) -> Element:
        return self._at(station, lambda place, local: self._own(place.served(local), job_class))

    def _own(self, amounts: Iterable[tuple[Job, Element]], job_class: str | None) -> Element:
        return self.total(amount for (name, _), amount in amounts if job_class in (None, name))

    def utilization(self, station: Station, job_class: str | None) -> Element:
        if station.server_speeds is None:
            return super().utilization(station, job_class)
        busy = self._at(
            station,
            lambda place, local: sum(job_class in (None, c) for (c, _), _ in place.served(local)),
        )
        return busy / station.servers

    def blocked(self, station: Station, job_class: str | None) -> Element:
        held = self._at(station, lambda place, local: place.blocked(local, job_class))
        return held / station.servers

    def abandoning(self, station: Station, job_class: str | None) -> Element:
        def rate(place: Discipline, local: Any) -> Element:
            return self.total(
                jobs * impatience
                for (name, _), jobs in place.waiting(local)
                if job_class in (None, name)
                and (impatience := place.phases[name].impatience) is not None
            )

        if station.patience is None:
            return self.domain.zero
        return self._at(station, rate)

    def _never_waits(self, station: Station) -> bool:
        """Whether every job has a server. A difference of balls could never show that it is 0."""
        if station.is_delay or station.speeds is not None:
            return False
        return max(map(max, self._counts(station))) <= station.whole("servers")

    def _counts(self, station: Station) -> list[set[int]]:
        """The numbers of jobs that the station can have, in each set of states never left."""
        index = self._layout.index[station, 0]
        return [set(map(self.space.places[index].count, law)) for law in self._local_law(index)]

    def waiting_jobs(self, station: Station, job_class: str | None) -> Element:
        if self._never_waits(station):
            return self.domain.zero
        return super().waiting_jobs(station, job_class)

    def wait_probability(self, station: Station, job_class: str | None) -> Element:
        if self._never_waits(station) and not self._passes_in_no_time(station, job_class):
            return self.domain.zero
        place = self.space.places[self._layout.index[station, 0]]
        if place.holds and station.discipline == "priority" and ranks_differ(self.loads, station):
            # A blocked job may leave as this one enters, and its rank decides who gets the server.
            passage = Passage(self._layout, station, self._classes_meant(job_class))
            waits = self._mean(self._state_law, passage.rate_of_waits)
            return self._little(waits, self.entering(station, job_class))
        return super().wait_probability(station, job_class)

    def _passes_in_no_time(self, station: Station, job_class: str | None) -> bool:
        """Whether some of the jobs take no time at the station, so that no state holds them."""
        return any(
            stop.station == station and job_class in (None, stop.job_class)
            for stop in self._layout.instants
        )

    def _classes_meant(self, job_class: str | None) -> list[str]:
        return [name for name in self._layout.classes if job_class in (None, name)]

    def arrival_finds(self, station: Station, jobs: int, job_class: str | None) -> Element:
        index = self._layout.index[station, 0]
        place = self.space.places[index]
        if not place.phases:  # it takes no time, so it is always empty
            if jobs == 0:
                return self.domain.one
            return self.domain.zero
        if self._passes_in_no_time(station, job_class):
            return super().arrival_finds(station, jobs, job_class)
        rate = self.over_classes(job_class, lambda c: self._rate_of("finds", (index, c, jobs)))
        return self._little(rate, self.entering(station, job_class))

    @memo
    def _follow(
        self, time: Time, station: Station | None, job_class: str | None, digits: int | None
    ) -> TimeDistribution:
        classes = self._classes_meant(job_class)
        if station is None and job_class is not None and len(self.loads.chain_of[job_class]) > 1:
            raise UndefinedError(
                f"class {job_class!r} switches, so its jobs have no time in the system of their "
                "own; ask for a station's, or leave out job_class"
            )
        for visited in self.network.stations if station is None else [station]:
            for name in classes:
                self.visit_time(visited, name)  # which refuses jobs that are never served
            if time != "start":
                self._check_none_is_buried(visited)
        if station is None:
            rate = self.admitted(job_class)
        else:
            rate = self.entering(station, job_class)
        passage = Passage(self._layout, station, classes)
        if station is None:
            self._check_none_stays_blocked(passage, rate, job_class)
        return follow(self.space, passage, time, rate, digits)

    def _check_none_is_buried(self, station: Station) -> None:
        """Little's law counts a job that never leaves, and a distribution over arrivals cannot."""
        if station.discipline != "lcfs-pr":
            return
        if any(min(counts) > station.whole("servers") for counts in self._counts(station)):
            raise UndefinedError(
                f"the oldest job at station {station.name!r} is never served, since newer ones "
                "always go first, so the times have no distribution; ask for the mean"
            )

    def _check_none_stays_blocked(
        self, passage: Passage, rate: Element, job_class: str | None
    ) -> None:
        """Under "lcfs-pr" a job may be served only while its way on is full, again and again.

        Little's law counts that job, so its mean then differs from that of the jobs who finish.
        """
        stacks = [s for s in self.network.stations if s.discipline == "lcfs-pr"]
        never_empty = [s.name for s in stacks if any(map(min, self._counts(s)))]
        if not never_empty or "repetitive" not in self._layout.blocking.values():
            return
        finishing = follow(self.space, passage, "response", rate, None)._moment(1)
        if (
            finishing is None
            or lowest_terms(finishing - self.export(self.response_time(job_class))) != 0
        ):
            raise UndefinedError(
                f"the oldest job at station {never_empty[0]!r} may never leave, since it is served "
                "only while a station is full, so the times have no distribution; ask for the mean"
            )

    def _little(self, jobs: Element, rate: Element) -> Element:
        if self.domain.is_zero(rate) and not self.domain.is_zero(jobs):
            raise UndefinedError(
                "these jobs are never served, since others always go first, so their time has no "
                "bound; lower the population of the higher priority, or give it a think time"
            )
        return super()._little(jobs, rate)

    def chain_throughput(self, chain: RoutingChain) -> Element:
        if self.loads.is_empty(chain):
            return self.domain.zero
        if not self.loads.is_bounded(chain):
            return self._offered(chain) - self._lost(chain, at_entry=False) - self._gave_up(chain)
        if self.loads.classes[chain[0]].has_levels:
            return self._attempts[source(chain[0])] - self._lost(chain, at_entry=True)
        return self._passes(chain[0])

    def _passes(self, job_class: str) -> Element:
        """The rate at which the jobs of a closed class pass its reference station."""
        (reference,) = flow_of(self.network).starts[job_class]
        station = station_named(self.network, reference)
        served = self.flow(station, job_class)
        if "repetitive" not in self._layout.blocking.values():
            return served
        return served - self._rate_of("repeats", (self._layout.index[station, 0], job_class))

    def throughput(self, job_class: str | None) -> Element:
        self._check_lossless_switching(job_class)
        if job_class is not None and self.loads.classes[job_class].is_closed:
            return self._passes(job_class)
        return super().throughput(job_class)

    def admitted(self, job_class: str | None) -> Element:
        """The rate of the jobs let in. Those that are lost further on or give up count too."""
        if job_class is None:
            chains = self.loads.chains
        else:
            chains = [self.loads.chain_of[job_class]]
        on_the_way = (
            self._lost(c, at_entry=False) - self._lost(c, at_entry=True) + self._gave_up(c)
            for c in chains
            if not self.loads.is_bounded(c)
        )
        return self.throughput(job_class) + self.total(on_the_way)

    def loss(self, job_class: str | None) -> Element:
        if self.has_finite_sources:
            return self._turned_away(job_class)
        (workload, *_) = self.loads.classes.values()
        if given := workload.offered_rates():
            rates, low = list(map(self.domain.convert, given)), workload.span[0]
            at_high = self.semiclosed_loss(rates, low)
            if not self._layout.blocking:
                return at_high
            shares = self.population_distribution().items()
            offered = self.total(rates[jobs - low] * share for jobs, share in shares)
            return at_high + self._little(self._lost(self.loads.chains[0], at_entry=True), offered)
        self._check_lossless_switching(job_class)
        chains = [
            c for c in self.loads.chains if job_class in (None, *c) and not self.loads.is_bounded(c)
        ]
        offered = self.total(map(self._offered, chains))
        if self.domain.is_zero(offered):
            return super().loss(job_class)
        return self.total(self._lost(chain, at_entry=False) for chain in chains) / offered

    def _turned_away(self, job_class: str | None) -> Element:
        """The share of the sources' tries that find the station full."""
        tries = refused = self.domain.zero
        for stop, rate in self._attempts.items():
            thinks = stop.station is not None and stop.station not in self.network.stations
            if thinks and job_class in (None, stop.job_class):
                tries += rate
                refused += self._rate_of("repeats", (self._layout.place_of(stop), stop.job_class))
        return self._little(refused, tries)

    def _offered(self, chain: RoutingChain) -> Element:
        return self.domain.convert(self.loads.arrival_rate(chain))

    def _gave_up(self, chain: RoutingChain) -> Element:
        return self.total(self.over_stations(partial(self.abandoning, job_class=c)) for c in chain)

    def _lost(self, chain: RoutingChain, *, at_entry: bool) -> Element:
        if all(place.capacity is None for place in self.space.places):
            return self.domain.zero
        outside = [True] if at_entry else [True, False]
        return self.total(self._rate_of("lost", (name, o)) for name in chain for o in outside)

    def _check_lossless_switching(self, job_class: str | None) -> None:
        chain = self.loads.chain_of.get(job_class or "", ())
        if len(chain) > 1 and not self.loads.is_bounded(chain):
            raise UndefinedError(
                f"class {job_class!r} switches and loses jobs, so it has no system throughput of "
                "its own; ask for a station's, or for the total"
            )
