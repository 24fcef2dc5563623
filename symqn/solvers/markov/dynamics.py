"""What can happen in each state of a network, and at what rate."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from symqn.algebra.domain import Element
from symqn.errors import ModelError
from symqn.model.service import Geometric
from symqn.model.stations import Delay
from symqn.model.workloads import Closed, Open, Semiclosed, arrival_rate
from symqn.solvers.markov.layout import OUTSIDE, Layout, Stop, source
from symqn.solvers.markov.places import Shared
from symqn.solvers.product_form import services

State = tuple[Any, ...]


class Spot(NamedTuple):
    """A place (None: outside the network), a class and a stage."""

    place: int | None
    job_class: str
    stage: int = 0


class Event(NamedTuple):
    """One job moves. `rest` is the state of the others, Chandy's ceteris paribus jobs."""

    after: State
    rate: Element
    origin: Spot | None = None
    target: Spot | None = None
    rest: State | None = None
    lost: bool = False
    completes: bool = False


class Dynamics:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.places, self.domain = layout, layout.places, layout.domain
        self.workloads = {name: layout.loads.classes[name] for name in layout.classes}
        self._keys = list(layout.index)
        self._semiclosed = next(
            (w for w in self.workloads.values() if isinstance(w, Semiclosed)), None
        )

    def jobs(self, state: State) -> int:
        return sum(place.count(local) for place, local in zip(self.places, state, strict=True))

    def starts(self) -> list[State]:
        """Where the jobs may begin. If an order or a lockstep can last for ever, in every way."""
        counts = {
            name: w.population if isinstance(w, Closed) else w.low
            for name, w in self.workloads.items()
            if not isinstance(w, Open)
        }
        ordered = self.layout.network.simultaneous or any(
            len(p.phases) > 1 and not isinstance(p, Shared) for p in self.places
        )
        front = {(tuple(place.empty for place in self.places), tuple(counts.values())): None}
        for _ in range(sum(counts.values())):
            steps = (
                (after, (*left[:i], left[i] - 1, *left[i + 1 :]))
                for state, left in front
                for i, name in enumerate(counts)
                if left[i]
                for stop in self._homes(name)
                for after, _, _ in self._enter(state, stop)
            )
            front = dict.fromkeys(steps if ordered else itertools.islice(steps, 1))
        return list(dict.fromkeys(state for state, _ in front))

    def _homes(self, job_class: str) -> list[Stop]:
        chain = self.layout.loads.chain_of[job_class]
        return [
            stop
            for stop in self.layout.routes
            if stop.station is not None and stop.job_class in chain
        ]

    def events(self, state: State) -> Iterator[Event]:
        for index, (place, local) in enumerate(zip(self.places, state, strict=True)):
            for job, share in place.served(local):
                name, stage = job
                phases, origin = place.phases[name], Spot(index, name, stage)
                rate = share * phases.rates[stage]
                leavings = [
                    (_with(state, index, after), p) for after, p in place.advance(local, job, None)
                ]
                for onward, p in phases.moves[stage].items():
                    for after, _ in place.advance(local, job, onward):
                        yield Event(
                            _with(state, index, after),
                            rate * p,
                            origin,
                            Spot(index, name, onward),
                            leavings[0][0],
                        )
                if not self.domain.is_zero(phases.ends[stage]):
                    for rest, p in leavings:
                        yield from self._travel(
                            rest,
                            rate * phases.ends[stage] * p,
                            origin,
                            Stop(*self._keys[index], name),
                        )
        for name, workload in self.workloads.items():
            rate = self.arrival_rate(workload, state)
            if rate != 0:
                yield from self._travel(
                    state, self.domain.convert(rate), Spot(None, name), source(name)
                )

    def arrival_rate(self, workload: Closed | Open | Semiclosed, state: State) -> Any:
        if isinstance(workload, Semiclosed):
            jobs = self.jobs(state)
            return arrival_rate(workload, jobs) if jobs < workload.high else 0
        return workload.rate if isinstance(workload, Open) else 0

    def _travel(self, rest: State, rate: Element, origin: Spot, start: Stop) -> Iterator[Event]:
        """A job leaves `start` and goes wherever the routing takes it."""
        route = self.layout.routes[start]
        if (
            OUTSIDE in route
            and self._semiclosed is not None
            and self.jobs(rest) < self._semiclosed.low
        ):
            entry = self.layout.routes[source(start.job_class)]  # it is replaced at once
            replaced = route[OUTSIDE] / (self.domain.one - entry.get(OUTSIDE, 0))
            zero, stops = self.domain.zero, [stop for stop in {**route, **entry} if stop != OUTSIDE]
            route = {
                stop: route.get(stop, zero) + replaced * entry.get(stop, zero) for stop in stops
            }
        for stop, share in route.items():
            outcomes = [] if stop == OUTSIDE else list(self._enter(rest, stop))
            for after, target, p in outcomes:
                yield Event(after, rate * share * p, origin, target, rest, completes=True)
            if not outcomes:
                yield Event(
                    rest,
                    rate * share,
                    origin,
                    Spot(None, stop.job_class),
                    rest,
                    stop != OUTSIDE,
                    True,
                )

    def _enter(self, state: State, stop: Stop) -> Iterator[tuple[State, Spot, Element]]:
        """Nothing, if the station is full."""
        index = self.layout.index[stop.station, stop.copy]
        place = self.places[index]
        if place.capacity is None or place.count(state[index]) < place.capacity:
            for after, stage, share in place.arrive(state[index], stop.job_class):
                yield _with(state, index, after), Spot(index, stop.job_class, stage), share


class SlottedDynamics(Dynamics):
    """In each slot every job in service completes on its own, and they all move at once."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        (workload, *others) = layout.loads.classes.values()
        if others or not isinstance(workload, Closed) or workload.think_time != 0:
            raise ModelError(
                "simultaneous takes one closed class without think time; "
                "for thinking, route jobs through a Delay with Geometric service"
            )
        for station in layout.network.stations:
            geometric = station.service is not None and all(
                isinstance(s, Geometric) for s in services(layout.loads, station)
            )
            shared = (
                station.discipline == "ps"
                and not isinstance(station, Delay)
                and station.servers != 1
            )
            if not geometric or station.speeds is not None or shared:
                remedy = 'one server or discipline "fcfs"' if shared else "no speeds"
                raise ModelError(
                    f"with simultaneous, give station {station.name!r} "
                    + (remedy if geometric else "Geometric service")
                )

    def events(self, state: State) -> Iterator[Event]:
        outcomes = {state: self.domain.one}
        for index, (place, local) in enumerate(zip(self.places, state, strict=True)):
            for job, _ in place.served(local):
                chance = place.phases[job[0]].rates[0]
                route = self.layout.routes[Stop(*self._keys[index], job[0])]
                moves = [
                    (index, 1 - chance),
                    *((self.layout.index[s.station, s.copy], chance * p) for s, p in route.items()),
                ]
                servers = math.inf if isinstance(place.station, Delay) else place.station.servers
                for _ in range(min(local[0], servers)):
                    outcomes = self._one_more(outcomes, index, moves)
        return (Event(after, chance) for after, chance in outcomes.items())

    def _one_more(
        self, outcomes: dict[State, Element], origin: int, moves: list[tuple[int, Element]]
    ) -> dict[State, Element]:
        spread: dict[State, Element] = {}
        for state, chance in outcomes.items():
            rest = _with(state, origin, (state[origin][0] - 1,))
            for target, share in moves:
                if not self.domain.is_zero(share):
                    after = _with(rest, target, (rest[target][0] + 1,))
                    spread[after] = spread.get(after, self.domain.zero) + chance * share
        return spread


def _with(state: State, index: int, local: Any) -> State:
    return (*state[:index], local, *state[index + 1 :])
