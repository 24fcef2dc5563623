"""The distributions of times at first-come exponential stations, from what an arrival finds.

A job that finds k >= c others at c servers of rate μ waits for k - c + 1 completions, which come
at the rate cμ. Then it is served, in a time that does not depend on its wait.
"""

import math
from collections.abc import Callable

from symqn.algebra.arithmetic import ONE, ZERO, Value, capped
from symqn.algebra.domain import Element
from symqn.algebra.exact import exact_domain
from symqn.algebra.text import brief
from symqn.errors import ModelError, UndefinedError
from symqn.model.service import is_exponential
from symqn.model.stations import Station, for_class
from symqn.runtime.budget import require
from symqn.solvers.analysis import Analysis
from symqn.solvers.birth_death.station_times import Kind, time_in_line
from symqn.solvers.journeys import END, Journey, Next, either
from symqn.solvers.obstacles import can_fill, mean_time, most_jobs, visitors
from symqn.solvers.overtaking import check_first_come, never_waits, no_line, queues_of, the_line
from symqn.solvers.traffic import Loads
from symqn.times.distribution import TimeDistribution
from symqn.times.mg1_times import Case, ServiceTime
from symqn.times.mg1_transforms import Stream
from symqn.times.stage_mixture import from_stages


class FirstCome(Analysis):
    """An analysis whose `arrival_finds` gives it the distributions of waits and response times."""

    times_need_exact = True

    def most_found(self, station: Station) -> int:
        """The most jobs that an arrival finds at the station, besides those of `open_load`."""
        raise NotImplementedError

    def open_load(self, station: Station) -> Element:
        """The arrival rate times the demand of the jobs whose number has no bound."""
        return self.domain.zero

    def others_found(self) -> dict[int, Element]:
        """The distribution of the number of other jobs when a job of the one class sets out."""
        raise no_line("it has several classes, of which some are closed")

    def waiting_distribution(
        self, station: Station, job_class: str | None, digits: int | None
    ) -> TimeDistribution:
        journey = Journey()
        return journey.distribution(self._wait(journey, station, job_class, END), digits)

    def response_distribution(
        self, station: Station | None, job_class: str | None, digits: int | None
    ) -> TimeDistribution:
        line, journey = the_line(self.loads) if station is None else [station], Journey()
        if not line[1:] and (alone := self._general_service(line[0], job_class, digits)):
            return alone
        if line[1:] and any(map(self.loads.is_bounded, self.loads.chains)):
            return journey.distribution(self._closed_line(journey, line), digits)
        queues = queues_of(self.loads, line)
        start = self._by_class(line[0], job_class, lambda c: self._alone(journey, line, c))
        for queue in queues:  # in an open line the times are independent, so their order is free
            start = self._wait(journey, queue, job_class, start)
        return journey.distribution(start, digits)

    def _general_service(
        self, station: Station, job_class: str | None, digits: int | None
    ) -> TimeDistribution | None:
        """At a delay a job's time is its service time, which then needs no stages."""
        classes = self._classes(station, job_class)
        if not station.is_delay or station.service is None or station.speeds is not None:
            return None
        given = {name: for_class(station.service, name) for name in classes}
        if all(service is None or service.has_stages for service in given.values()):
            return None
        total = self.entering(station, job_class)
        cases = [
            Case(self.exact(self.entering(station, name) / total), None, then=Stream(ONE, service))
            for name, service in given.items()
        ]
        return ServiceTime(cases, list(self.network.symbols.values()), digits)

    def _classes(self, station: Station, job_class: str | None) -> list[str]:
        """The classes that are meant and that come to the station."""
        if not self.is_reached(station, job_class):
            return []
        meant = visitors(self.loads, station) or list(self.loads.classes)
        if job_class is None:
            return meant
        return [job_class]

    def _by_class(
        self, station: Station, job_class: str | None, way: Callable[[str], Next]
    ) -> Next:
        """The way of a job that comes to the station, whichever its class."""
        classes = self._classes(station, job_class)
        if len(classes) < 2:
            if classes:
                return way(classes[0])
            return END
        total = self.entering(station, None)
        return either((self.exact(self.entering(station, c) / total), way(c)) for c in classes)

    def _alone(
        self, journey: Journey, stations: list[Station], job_class: str, then: Next = END
    ) -> Next:
        """A job's own service at each of the stations."""
        for station in stations:
            check_first_come(self.loads, station, [job_class])
            service = for_class(station.service, job_class)
            time = mean_time(self.loads, station, job_class)
            if service is not None and not is_exponential(service):
                if not service.has_stages:
                    raise UndefinedError(
                        f"the distribution of a time at station {station.name!r} is not known: "
                        f"its service, {brief(service)}, does not consist of exponential stages"
                    )
                then = journey.service(service, then)
            elif time != 0:
                then = journey.stage(1 / time, then)
        return then

    def _wait(self, journey: Journey, station: Station, job_class: str | None, then: Next) -> Next:
        """The wait is a random number of stages at the rate cμ (1 - r), with r the open load / c.

        Let a[j] be the probability of waiting for j completions. With open jobs it is r^j times
        a polynomial in j, of the degree `most_found`. The probability b[m] of m slower stages
        follows from its first values: b[m] (1 - r)^m = Σ C(m - 1, j - 1) (-r)^(m - j) a[j].
        """
        classes = self._classes(station, job_class)
        if not classes:
            return then
        check_first_come(self.loads, station, classes)
        if never_waits(self.loads, station, classes):
            return then
        servers = station.whole("servers")
        r, most = self.open_load(station) / servers, self.most_found(station)
        infinite = not self.domain.is_zero(r)
        counts = range(servers, most + 1 + servers * infinite)
        _require_stages(counts.stop - counts.start)
        chances = [self.arrival_finds(station, k, job_class) for k in counts]
        if infinite:
            chances = [
                self.total(
                    a * (-r) ** (m - j) * math.comb(m, j) for j, a in enumerate(chances[: m + 1])
                )
                / (1 - r) ** (m + 1)
                for m in range(len(chances))
            ]
        while chances and self.domain.is_zero(chances[-1]):
            chances.pop()
        chances.insert(0, self.domain.one - self.total(chances))
        rate = self.exact((1 - r) * servers) / mean_time(self.loads, station, classes[0])
        return journey.stages(rate, list(map(self.exact, chances)), then)

    def _closed_line(self, journey: Journey, line: list[Station]) -> Next:
        others = {m: self.exact(p) for m, p in self.others_found().items()}
        if not others:
            return END
        (name,) = self.loads.classes
        for station in line:
            check_first_come(self.loads, station, [name])
        queues = queues_of(self.loads, line)
        _require_stages(len(queues) * max(others))
        delays = [station for station in line if station not in queues]
        elsewhere = sum((mean_time(self.loads, s, name) for s in delays), ZERO)
        return journey.closed_line(
            [(mean_time(self.loads, s, name), s.whole("servers")) for s in queues],
            elsewhere + self.loads.think_time((name,)),
            others,
            self._alone(journey, delays, name),
        )


def time_after_finding(
    loads: Loads, station: Station, job_class: str | None, jobs: int, kind: Kind, digits: int | None
) -> TimeDistribution:
    """The wait or the response time of a job that finds so many others at the station."""
    classes = visitors(loads, station) or list(loads.classes)
    if job_class is not None:
        classes = [job_class]
    rate = _one_exponential_rate(loads, station, classes)
    room = [station.capacity]
    if all(loads.classes[name].is_bounded for name in classes):
        room.append(most_jobs(loads, station))
    for most in room:
        if isinstance(most, int) and jobs >= most:
            raise ModelError(
                f"found = {brief(jobs)}: a job that is let into station {station.name!r} finds at "
                f"most {max(most - 1, 0)} others"
            )
    own = [rate] if kind == "response" else []
    if station.is_delay or jobs < station.whole("servers"):
        return from_stages([(1, own)], digits)
    servers = station.whole("servers")
    place = jobs - servers + 1
    _require_stages(place)
    if station.patience is None:
        return from_stages([(1, [*[rate * servers] * place, *own])], digits)
    if any(loads.classes[name].is_bounded for name in visitors(loads, station)):
        raise _not_from_found(station, "the jobs of a closed class there never give up")
    domain = exact_domain([rate, station.patience])
    served, leaves = domain.convert(rate), domain.one / domain.convert(station.patience)
    return time_in_line(domain, {place: domain.one}, kind, servers, served, leaves, digits)


def _one_exponential_rate(loads: Loads, station: Station, classes: list[str]) -> Value:
    """The rate of a server, where the number of jobs ahead says all about a job's time."""
    if all(loads.demands[station.name, name] == 0 for name in classes):
        raise _not_from_found(station, "no such job is served there")
    check_first_come(loads, station, classes)
    given = (for_class(station.service, name) for name in classes)
    time, *others = {mean_time(loads, station, name) for name in classes}
    if others or not all(service is None or is_exponential(service) for service in given):
        raise _not_from_found(station, "its service is not one exponential time")
    for other in loads.network.stations:
        if other.blocking and can_fill(loads, other) and (other != station or other.copies != 1):
            raise _not_from_found(station, f"station {other.name!r} can block the jobs ahead")
    return 1 / time


def _not_from_found(station: Station, reason: str) -> UndefinedError:
    return UndefinedError(
        f"the time at station {station.name!r} does not follow from the jobs found: {reason}"
    )


def _require_stages(count: int) -> None:
    """Each stage has an exact probability, whose length grows with the number of stages too."""
    what = f"the distribution of a time of {brief(count)} stages"
    require("seconds", capped(max(count, 0)) ** 2.5 * 1e-8, what, "Ask for its mean")
