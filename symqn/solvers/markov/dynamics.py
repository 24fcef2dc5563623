"""The events of a network's Markov chain: what can happen in each state, and at what rate.

An event is an arrival, the end of a stage of service, or a job that gives up.
"""

import itertools
from collections.abc import Container, Iterable, Iterator
from copy import copy
from typing import Any, NamedTuple

from symqn.algebra.domain import Element
from symqn.errors import ModelError, NoRoom
from symqn.model.disciplines import Discipline, Job, Local, Positioned
from symqn.model.service import Geometric
from symqn.solvers.markov.blocking import Held, refuse_deadlock
from symqn.solvers.markov.layout import OUTSIDE, Layout, Stop, source
from symqn.solvers.obstacles import services
from symqn.solvers.registry import SLOTS

State = tuple[Any, ...]
_Slot = dict[tuple[State, tuple["Spot", ...]], Element]
"""The chance of each outcome of a slot: a state, and the jobs that have yet to enter a place."""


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
    repeats: bool = False
    """Whether the job found no room, and is served again where it is."""
    released: tuple[Spot, ...] = ()
    """Where blocked jobs enter in the same instant, each in the room that the last one left."""

    @property
    def entries(self) -> list[Spot]:
        """Where jobs enter a place, in their order. Several may enter the same one."""
        spots = (self.target if self.completes else None, *self.released)
        return [spot for spot in spots if spot is not None and spot.place is not None]


class Dynamics:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.places, self.domain = layout, layout.places, layout.domain
        self.workloads = {name: layout.loads.classes[name] for name in layout.classes}
        self._keys = list(layout.index)
        self._fewest = sum(w.span[0] for w in self.workloads.values() if w.has_levels)
        self._impatient = [
            index
            for index, place in enumerate(self.places)
            if any(own.impatience is not None for own in place.phases.values())
        ]
        self._targets = {
            (index, stop.job_class): [(layout.place_of(t), t.job_class) for t in row]
            for stop, row in layout.routes.items()
            if (index := layout.place_of(stop)) is not None and index in layout.blocking
        }

    def jobs(self, state: State) -> int:
        return sum(place.count(local) for place, local in zip(self.places, state, strict=True))

    def starts(self) -> list[State]:
        """The states to start from: one, or all if an order or a lockstep can last for ever."""
        counts = {name: w.span[0] for name, w in self.workloads.items() if w.is_bounded}
        ordered = self.layout.network.simultaneous or any(
            len(p.phases) > 1 and (p.keeps_order or i in self.layout.blocking)
            for i, p in enumerate(self.places)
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
        if not front:
            names = dict.fromkeys(repr(self.places[i].station.name) for i in self.layout.blocking)
            raise NoRoom(
                f"the jobs do not fit into stations {' and '.join(names)}; "
                "raise a capacity, or lower the population"
            )
        return list(dict.fromkeys(state for state, _ in front))

    def _homes(self, job_class: str) -> list[Stop]:
        chain = self.layout.loads.chain_of[job_class]
        return [
            stop
            for stop in self.layout.routes
            if stop.station is not None and stop.job_class in chain
        ]

    def events(self, state: State) -> Iterator[Event]:
        full = {index for index in self.layout.blocking if self.places[index].is_full(state[index])}
        if len(full) > 1:
            refuse_deadlock(self.places, state, full, self.layout.gates, self._targets)
        for index, (place, local) in enumerate(zip(self.places, state, strict=True)):
            for job, share in place.served(local):
                name, stage = job
                phases, origin = place.phases[name], Spot(index, name, stage)
                rate = share * phases.rates[stage]
                leavings = [
                    (with_local(state, index, after), p)
                    for after, p in place.advance(local, job, None)
                ]
                for onward, p in phases.moves[stage].items():
                    for after, _ in place.advance(local, job, onward):
                        moved, target = with_local(state, index, after), Spot(index, name, onward)
                        yield Event(moved, rate * p, origin, target, leavings[0][0])
                if not self.domain.is_zero(phases.ends[stage]):
                    stop, done = Stop(*self._keys[index], name), rate * phases.ends[stage]
                    barred = self._barred(stop, full - {index}) if full else {}
                    for onto, p in barred.items():
                        yield from self._block(state, index, job, onto, done * p)
                    for rest, p in leavings:
                        for event in self._travel(rest, done * p, origin, stop, barred):
                            yield from self._release(event, index) if full else (event,)
        for index in self._impatient:
            yield from self._abandon(state, index)
        for name, workload in self.workloads.items():
            if name in self.layout.arrivals:
                yield from self._change_phase(state, name)
                continue
            rate = workload.arrival_rate(self.jobs(state) if workload.has_levels else 0)
            if rate != 0:
                yield from self._travel(
                    state, self.domain.convert(rate), Spot(None, name), source(name)
                )

    def _change_phase(self, state: State, job_class: str) -> Iterator[Event]:
        """Arrivals that are not Poisson go to their next phase, with or without a job."""
        index, place = self.layout.arrivals[job_class]
        for phase, rate, arrives in place.moves[state[index]]:
            after = with_local(state, index, phase)
            if arrives:
                yield from self._travel(after, rate, Spot(None, job_class), source(job_class))
            else:
                yield Event(after, rate)

    def _abandon(self, state: State, index: int) -> Iterator[Event]:
        """A waiting job loses its patience, and leaves the network."""
        place, local = self.places[index], state[index]
        for job, weight in place.waiting(local):
            if (rate := place.phases[job[0]].impatience) is not None:
                after = with_local(state, index, place.without(local, job))
                event = Event(after, rate * weight, Spot(index, *job), Spot(None, job[0]))
                yield from self._release(event, index)

    def _barred(self, start: Stop, full: set[int]) -> dict[Stop, Element]:
        """The routes from `start` that lead to one of the `full` places."""
        route = self.layout.routes[start]
        return {stop: p for stop, p in route.items() if self.layout.place_of(stop) in full}

    def _block(
        self, state: State, index: int, job: Job, onto: Stop, rate: Element
    ) -> Iterator[Event]:
        """A job has been served and finds `onto` full. It keeps its server, or starts again."""
        place, origin = self.places[index], Spot(index, *job)
        gate = self.layout.gates.get(self.layout.index[onto.station, onto.copy])
        if gate is None:
            for stage, p in place.phases[job[0]].initial.items():
                ((local, _),) = place.advance(state[index], job, stage)
                yield Event(with_local(state, index, local), rate * p, origin, repeats=True)
        else:
            held = Held(index, place.held(job), onto.job_class)
            ((local, _),) = place.advance(state[index], job, held.job[1])
            yield Event(
                with_local(with_local(state, index, local), gate, (*state[gate], held)),
                rate,
                origin,
            )

    def _release(self, event: Event, index: int) -> Iterator[Event]:
        """A job has left a place, so the longest blocked one moves in, which makes room in turn."""
        gate, state = self.layout.gates.get(index), event.after
        if gate is None or not state[gate] or self.places[index].is_full(state[index]):
            yield event
            return
        held, state = state[gate][0], with_local(state, gate, state[gate][1:])
        stops = self._let_in(Stop(*self._keys[index], held.next_class), event)
        leavings = self.places[held.place].advance(state[held.place], held.job, None)
        for stop, (local, p) in itertools.product(stops, leavings):
            for after, spot, q in self._enter(with_local(state, held.place, local), stop):
                moved = event._replace(
                    after=after, rate=event.rate * p * q, released=(*event.released, spot)
                )
                yield from self._release(moved, held.place)

    def _let_in(self, stop: Stop, event: Event) -> list[Stop]:
        """The stop at which a blocked job enters. Following one job adds that stop with a tag."""
        return [stop]

    def _travel(
        self, rest: State, rate: Element, origin: Spot, start: Stop, barred: Container[Stop] = ()
    ) -> Iterator[Event]:
        """A job leaves `start` and goes wherever the routing takes it, but not where `barred`."""
        route = self.layout.routes[start]
        if self._fewest and OUTSIDE in route and self.jobs(rest) < self._fewest:
            entry = self.layout.routes[source(start.job_class)]  # it is replaced at once
            replaced = route[OUTSIDE] / (self.domain.one - entry.get(OUTSIDE, 0))
            zero, stops = self.domain.zero, [stop for stop in {**route, **entry} if stop != OUTSIDE]
            route = {
                stop: route.get(stop, zero) + replaced * entry.get(stop, zero) for stop in stops
            }
        for stop, share in route.items():
            if barred and stop in barred:
                continue
            outcomes = [] if stop == OUTSIDE else list(self._enter(rest, stop))
            for after, target, p in outcomes:
                yield Event(after, rate * share * p, origin, target, rest, completes=True)
            if not outcomes:
                outside, lost = Spot(None, stop.job_class), stop != OUTSIDE
                yield Event(rest, rate * share, origin, outside, rest, lost, completes=True)

    def _enter(self, state: State, stop: Stop) -> Iterator[tuple[State, Spot, Element]]:
        """The states that a job's entry leads to, with its spot and their chances; none if full."""
        index = self.layout.index[stop.station, stop.copy]
        place = self.places[index]
        if not place.is_full(state[index]):
            for after, stage, share in place.arrive(state[index], stop.job_class):
                yield with_local(state, index, after), Spot(index, stop.job_class, stage), share


class SlottedDynamics(Dynamics):
    """In each slot every job in service completes on its own, and they all move at once.

    The jobs that reach a place in the same slot enter it in random order, after those that leave.
    """

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        SLOTS.require(layout.network)
        (workload, *others) = layout.loads.classes.values()
        if others or not workload.is_closed or workload.thinking != 0:
            raise ModelError(
                "simultaneous takes one closed class without think time; "
                "for thinking, route jobs through a Delay with Geometric service"
            )
        for station in layout.network.stations:
            if station.server_speeds or station.blocking:
                what = "blocking" if station.blocking else "unequal servers"
                raise ModelError(f"with simultaneous, station {station.name!r} can have no {what}")
            geometric = station.service is not None and all(
                isinstance(s, Geometric) for s in services(layout.loads, station)
            )
            shared = not station.order.keeps_order and not station.is_delay and station.servers != 1
            if not geometric or station.speeds is not None or shared:
                if shared:
                    remedy = 'one server or discipline "fcfs"'
                else:
                    remedy = "no speeds"
                raise ModelError(
                    f"with simultaneous, give station {station.name!r} "
                    + (remedy if geometric else "Geometric service")
                )

    def events(self, state: State) -> Iterator[Event]:
        lines = {index for index, place in enumerate(self.places) if place.keeps_order}
        for (rest, coming), chance in self.slot(state, lines).items():
            tags = [spot for spot in coming if spot.job_class not in self.workloads]
            orders = lineups(coming, tags[0], tags[0]) if tags else [coming]
            for order in orders:
                yield Event(self.entered(rest, order), chance / len(orders))

    def entries(self, state: State, index: int) -> Iterator[Event]:
        """An event for each job that enters a place, with the state that its own entry makes."""
        for (rest, coming), chance in self.slot(state, {index}).items():
            for spot in coming:
                rest = self.entered(rest, [spot])
                yield Event(rest, chance, target=spot, completes=True)

    def slot(self, state: State, late: Container[int]) -> _Slot:
        """What one slot leads to, if the jobs that go to the `late` places do not enter yet."""
        outcomes: _Slot = {(state, ()): self.domain.one}
        for index, (place, local) in enumerate(zip(self.places, state, strict=True)):
            for server in self._servers(place, local):
                outcomes = self._one_more(outcomes, index, server, late)
        return outcomes

    def entered(self, state: State, spots: Iterable[Spot]) -> State:
        """The state after these jobs have entered their places, one by one."""
        for index, job_class, _ in spots:
            assert index is not None
            ((local, _, _),) = self.places[index].arrive(state[index], job_class)
            state = with_local(state, index, local)
        return state

    def _servers(self, place: Discipline, local: Local) -> list[list[tuple[Job, Element]]]:
        """For each busy server, its jobs with their shares of it. A line is listed from behind."""
        jobs, one = place.jobs(local), self.domain.one
        if place.station.is_delay:
            most = place.count(local)
        else:
            most = place.station.whole("servers")
        if place.keeps_order:
            front = reversed(list(enumerate(local[:most])))
            return [[(Positioned(job, i), one)] for i, job in front]
        if len(jobs) > 1 and most == 1:
            return [list(place.served(local))]
        return [[(job, one)] for job, n in jobs.items() for _ in range(min(n, most))]

    def _one_more(
        self, outcomes: _Slot, index: int, server: list[tuple[Job, Element]], late: Container[int]
    ) -> _Slot:
        """The outcomes once one more server has completed a job, or has not."""
        place, zero = self.places[index], self.domain.zero
        moves = [
            (job, Spot(self.layout.place_of(stop), stop.job_class), share * chance * p)
            for job, share in server
            for chance in place.phases[job[0]].rates
            for stop, p in self.layout.routes[Stop(*self._keys[index], job[0])].items()
        ]
        stays = 1 - place.phases[server[0][0][0]].rates[0]
        if self.domain.is_zero(stays):
            spread = {}
        else:
            spread = {k: p * stays for k, p in outcomes.items()}
        for (state, coming), chance in outcomes.items():
            for job, spot, share in moves:
                ((local, _),) = place.advance(state[index], job, None)
                rest = with_local(state, index, local)
                if spot.place in late:
                    key = rest, tuple(sorted((*coming, spot)))
                else:
                    key = self.entered(rest, [spot]), coming
                spread[key] = spread.get(key, zero) + chance * share
        return spread


def lineups(coming: tuple[Spot, ...], one: Spot, shown: Spot) -> list[tuple[Spot, ...]]:
    """The orders of entry with `one` of the jobs, written as `shown`, at each turn of its place."""
    others = list(coming)
    if one not in others:
        return []
    others.remove(one)
    rivals = [spot for spot in others if spot.place == one.place]
    elsewhere = [spot for spot in others if spot.place != one.place]
    return [(*elsewhere, *rivals[:i], shown, *rivals[i:]) for i in range(len(rivals) + 1)]


def with_local(state: State, index: int, local: Any) -> State:
    return (*state[:index], local, *state[index + 1 :])


def with_layout(space: Any, layout: Layout) -> Any:
    """A copy of a finite or infinite space, whose places and events work in the layout's domain."""
    other = copy(space)
    other.layout, other.places = layout, layout.places
    other.dynamics = type(space.dynamics)(layout)
    return other
