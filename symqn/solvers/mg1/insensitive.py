"""A station that loses jobs, where only the mean service time counts.

That holds for Erlang's loss system M/G/c/c, and under processor sharing and preemptive LCFS
(F. P. Kelly, "Reversibility and Stochastic Networks", on symmetric queues).
"""

from collections.abc import Callable, Mapping
from typing import Any

from symqn.algebra.arithmetic import ONE, Value
from symqn.algebra.domain import Element
from symqn.algebra.exact import lowest_terms
from symqn.algebra.kinds import Given
from symqn.algebra.values import is_negative
from symqn.errors import UndefinedError
from symqn.model.network import Network
from symqn.model.stations import Station, for_class
from symqn.solvers.analysis import Analysis, Request
from symqn.solvers.obstacles import ranks_differ, services, visitors
from symqn.solvers.registry import INSENSITIVE
from symqn.solvers.single_queue import is_single_queue
from symqn.solvers.traffic import Loads
from symqn.times.distribution import TimeDistribution
from symqn.times.mg1_times import Case, ServiceTime, TransformTime
from symqn.times.mg1_transforms import Stream


def _nobody_waits(station: Station) -> bool:
    room = station.capacity - station.servers  # type: ignore[operator]
    return station.speeds is None and (room == 0 or is_negative(room))


def is_insensitive(loads: Loads) -> bool:
    """Whether the network is such a station, and no Markov chain can hold it as it is."""
    station = loads.network.stations[0]
    if not is_single_queue(loads) or station.capacity is None:
        return False
    in_symbols = not isinstance(station.capacity, int)
    return (
        any(in_symbols or not service.has_stages for service in services(loads, station))
        and not (ranks_differ(loads, station) and station.discipline == "priority-pr")
        and (_nobody_waits(station) or station.order.only_means_count(station.servers))
    )


def with_exponential_service(network: Network) -> Network:
    (station,) = network.stations
    given = station.service
    if isinstance(given, Mapping):
        time = {c: x.mean for c, x in given.items()}
    else:
        time = given.mean
    return network.replace(stations=[station.replace(service=None, time=time)])


def _passed_on(name: str) -> Callable[..., Any]:
    """A method that puts the same question to the twin, about the twin's station."""

    def method(self: "InsensitiveQueue", *given: Any) -> Any:
        (station,) = self.twin.network.stations

        def own(argument: Any) -> Any:
            if isinstance(argument, Mapping):
                return {own(key): value for key, value in argument.items()}
            if isinstance(argument, Station):
                return station
            return argument

        return getattr(self.twin, name)(*map(own, given))

    return method


class InsensitiveQueue(Analysis):
    """Counts and means are those of the `twin`, the same station with exponential service."""

    entry = INSENSITIVE
    method = "insensitivity"
    times_need_exact = True

    def __init__(self, request: Request, twin: Analysis) -> None:
        super().__init__(request)
        self.twin, self.domain, self.conditions = twin, twin.domain, twin.conditions
        self.notes = ("Only the mean service time counts here, so it is solved as if exponential.",)

    chain_throughput = _passed_on("chain_throughput")
    throughput = _passed_on("throughput")
    admitted = _passed_on("admitted")
    flow = _passed_on("flow")
    work = _passed_on("work")
    loss = _passed_on("loss")
    utilization = _passed_on("utilization")
    queue_length = _passed_on("queue_length")
    reported_queue_length = _passed_on("reported_queue_length")
    residence_time = _passed_on("residence_time")
    visit_time = _passed_on("visit_time")
    response_time = _passed_on("response_time")
    waiting_jobs = _passed_on("waiting_jobs")
    waiting_time = _passed_on("waiting_time")
    wait_probability = _passed_on("wait_probability")
    joint = _passed_on("joint")
    marginal = _passed_on("marginal")
    at_least = _passed_on("at_least")
    moment = _passed_on("moment")
    variance = _passed_on("variance")
    population_distribution = _passed_on("population_distribution")
    export = _passed_on("export")

    def normalizer(self, population: Mapping[str, int] | None) -> Element:
        raise UndefinedError("the network has no product form, and so no G")

    def waiting_distribution(
        self, station: Station, job_class: str | None, digits: int | None
    ) -> TimeDistribution:
        self._need_a_server_each()
        return self._no_time(digits)

    def service_level(
        self, station: Station, t: Given, job_class: str | None, digits: int | None
    ) -> Any:
        """Every job that is let in starts its service at once."""
        return self._no_time(digits).cdf(t)

    def _no_time(self, digits: int | None) -> TimeDistribution:
        return TransformTime([Case(ONE, None)], self._symbols(), digits)

    def _need_a_server_each(self) -> None:
        (station,) = self.network.stations
        if not _nobody_waits(station):
            raise UndefinedError(
                f"under {station.discipline}, the distribution of a time depends on that of the "
                "service, and is not known here; ask for the mean"
            )

    def response_distribution(
        self, station: Station | None, job_class: str | None, digits: int | None
    ) -> TimeDistribution:
        """Where nobody waits it is the service time. The classes lose the same share of jobs."""
        (station,) = self.network.stations
        self._need_a_server_each()
        if job_class is None:
            names = visitors(self.loads, station)
        else:
            names = [job_class]
        rates = {c: self.loads.classes[c].inflow if names[1:] else ONE for c in names}
        cases = [
            Case(share, None, then=Stream(rate, for_class(station.service, name)))
            for name, rate in rates.items()
            for share in [lowest_terms(rate / sum(rates.values()))]
        ]
        return ServiceTime(cases, self._symbols(), digits)

    def _symbols(self) -> list[Value]:
        return list(self.network.symbols.values())
