"""Makes a failing model smaller for as long as it fails in the same way."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from functools import partial
from typing import Any, cast

from symqn.algebra.arithmetic import numeric
from symqn.errors import SymqnError
from symqn.measures.solved import Solved
from symqn.model.network import Network, classes_of, closed_classes_of, with_workloads
from symqn.model.stations import Station

Step = Callable[[], Network]


def shrink(network: Network, still_fails: Callable[[Network], bool], tries: int) -> Network:
    """Find a smaller model that fails too. Every step keeps each number a double."""
    seen = {network}
    improved = True
    while improved:
        improved = False
        for candidate in _valid(_steps(network)):
            if candidate not in seen and len(seen) <= tries:
                seen.add(candidate)
                if improved := still_fails(candidate):
                    network = candidate
                    break
    return network


def _valid(steps: Iterator[Step]) -> Iterator[Network]:
    for step in steps:
        with suppress(SymqnError):
            yield Solved(step()).network


def _steps(network: Network) -> Iterator[Step]:
    def with_station(old: Station, **changes: Any) -> Network:
        return network.replace(
            stations=[s.replace(**changes) if s is old else s for s in network.stations]
        )

    def with_workload(name: str, **changes: Any) -> Network:
        return with_workloads(network, {name: classes_of(network)[name].replace(**changes)})

    closed = closed_classes_of(network)
    for station in reversed(network.stations):
        yield partial(network.replace, stations=[s for s in network.stations if s is not station])
    for name, workload in closed.items():
        yield partial(with_workload, name, think_time=0)
        for jobs in _fewer(numeric(workload.closed_jobs))[:3]:
            yield partial(with_workload, name, population=jobs)

    def scaled(station: Station, servers: int) -> Network:
        """A lone queue with fewer servers, but the same load on each and the same room to wait."""
        ((name, workload),) = classes_of(network).items()
        rate = Fraction(float(workload.inflow * servers / station.servers))
        capacity = station.capacity and station.capacity - station.servers + servers
        smaller = with_station(station, servers=servers, capacity=capacity)
        return with_workloads(smaller, {name: workload.replace(rate=rate)})

    for station in network.stations:
        if not closed and len(network.stations) == len(classes_of(network)) == 1:
            yield from (partial(scaled, station, c) for c in _fewer(numeric(station.servers)))
            rooms = (k for k in _fewer(numeric(station.capacity or 0)) if k >= station.servers)
            yield from (partial(with_station, station, capacity=k) for k in rooms)
            return  # the other steps would change the load
        for servers in _fewer(numeric(station.servers))[:2]:
            yield partial(with_station, station, servers=servers)
        if isinstance(station.speeds, tuple):
            for length in _fewer(len(station.speeds)):
                yield partial(with_station, station, speeds=station.speeds[:length])
        if isinstance(station.demand, Mapping):
            for name, demand in station.demand.items():
                for value in _shorter(demand):
                    yield partial(with_station, station, demand={**station.demand, name: value})
        else:
            for value in _shorter(station.demand):
                yield partial(with_station, station, demand=value)
    for name, workload in closed.items():
        for time in _shorter(cast(Fraction, workload.thinking)):
            yield partial(with_workload, name, think_time=time)
        for jobs in _fewer(numeric(workload.closed_jobs))[3:]:
            yield partial(with_workload, name, population=jobs)


def _fewer(count: int) -> list[int]:
    candidates = [1, count // 2, count * 3 // 4, count * 7 // 8, count - 2, count - 1]
    return [n for n in dict.fromkeys(candidates) if 0 < n < count]


def _shorter(value: Fraction) -> list[Fraction]:
    """Simpler values to try: 1, and the value cut to its leading bit or its leading three."""
    if value in (0, 1):
        return []
    unit = Fraction(2) ** (value.numerator.bit_length() - value.denominator.bit_length())
    return [Fraction(1), unit, value // (unit / 4) * unit / 4]
