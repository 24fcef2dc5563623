"""A network's moves in arrays, for the explorer of large chains.

The digits of a state are the numbers of its places' local states. What a place does on its own,
and what a job's entry does to it, is worked out once for each local state, and then looked up.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from symqn.algebra.domain import Element
from symqn.chains.large.frontiers import FrontierSearch
from symqn.chains.large.state_arrays import Array, distinct
from symqn.chains.moves import MoveTable, Numbering
from symqn.model.disciplines import Local
from symqn.runtime.progress import Progress
from symqn.solvers.markov.dynamics import Dynamics, State
from symqn.solvers.markov.layout import OUTSIDE, Layout, Stop, source
from symqn.solvers.markov.numbered import Loss, NumberedStates, require_room
from symqn.solvers.registry import LOCAL_MOVES

_STATES_A_LOCAL_ONE = 2  # with fewer, the tables cost more than they save

Step = tuple[Any, Local, Element]
"""What a step is for, the local state after it, and its rate or probability."""


def tabled_states(dynamics: Dynamics, expected: int) -> "TabledStates | None":
    """The states, if each move depends on two places alone, and those have few local states."""
    layout = dynamics.layout
    if (
        type(dynamics) is not Dynamics
        or not LOCAL_MOVES.takes(layout.network)
        or any(workload.has_levels for workload in dynamics.workloads.values())
        or layout.blocking
        or layout.arrivals
        or len(layout.places) < _STATES_A_LOCAL_ONE  # one place has a local state for each state
    ):
        return None
    tables = []
    for index in range(len(layout.places)):
        table = _LocalTable(layout, index)
        if not table.fill(expected / _STATES_A_LOCAL_ONE):
            return None
        tables.append(table)
    return TabledStates(dynamics, tables, expected)


class _LocalTable:
    """The steps of one place from each local state: its `own`, and the `entries` of each class.

    An own step is for the stop that a served job sets out from, or else for nothing.
    """

    def __init__(self, layout: Layout, index: int) -> None:
        self._place, self._copy = layout.places[index], list(layout.index)[index]
        self._loads = layout.loads
        self.locals = Numbering()
        self.own: list[list[Step]] = []
        self.entries: list[list[Step]] = []

    def fill(self, most: float) -> bool:
        """Find the steps, unless there are more than `most` local states."""
        self.locals[self._place.empty]
        for local in self.locals.things:
            self.own.append(list(self._own_steps(local)))
            self.entries.append(list(self._entries(local)))
            for _, after, _ in (*self.own[-1], *self.entries[-1]):
                self.locals[after]
            if len(self.locals) > most:
                return False
        return True

    def _own_steps(self, local: Local) -> Iterator[Step]:
        place = self._place
        for job, share in place.served(local):
            name, stage = job
            phases = place.phases[name]
            rate = share * phases.rates[stage]
            for onward, p in phases.moves[stage].items():
                for after, _ in place.advance(local, job, onward):
                    yield None, after, rate * p
            if not place.domain.is_zero(end := phases.ends[stage]):
                for rest, p in place.advance(local, job, None):
                    yield Stop(*self._copy, name), rest, rate * end * p
        if any(phases.impatience is not None for phases in place.phases.values()):
            for job, jobs in place.waiting(local):
                if (impatience := place.phases[job[0]].impatience) is not None:
                    yield None, place.without(local, job), impatience * jobs

    def _entries(self, local: Local) -> Iterator[Step]:
        place = self._place
        if place.is_full(local):
            return
        for name in place.phases:
            chain = self._loads.chain_of[name]
            jobs = sum(place.count(local, member) for member in chain)
            if not self._loads.is_bounded(chain) or jobs != self._loads.population(chain):
                for after, _, chance in place.arrive(local, name):
                    yield name, after, chance


class TabledStates(FrontierSearch, NumberedStates):
    def __init__(self, dynamics: Dynamics, tables: Sequence[_LocalTable], expected: int) -> None:
        super().__init__([len(table.locals) for table in tables])
        self._layout, self._locals = dynamics.layout, [table.locals for table in tables]
        self._rates = MoveTable(dynamics.domain)
        self._own = [self._columns(table.own, table.locals) for table in tables]
        self._entries = [self._columns(table.entries, table.locals) for table in tables]
        self._arrivals = {
            source(name): self._rates.kind(dynamics.domain.convert(rate))
            for name, workload in dynamics.workloads.items()
            if (rate := workload.arrival_rate(0)) != 0
        }
        self._lost: list[tuple[Loss, Array, Array]] = []
        self._products: dict[tuple[int, int], int] = {}
        self._expected, self._progress = expected, Progress("finding states", expected)

        starts = (map(Numbering.__getitem__, self._locals, state) for state in dynamics.starts())
        edges = self._search([self._code(list(digits)) for digits in starts])
        self._progress.advance_to(expected)
        self.table = MoveTable.from_arrays(dynamics.domain, *edges, self._rates.elements)
        own = [self.table.kind(rate) for rate in self._rates.elements] if self._lost else []
        self.losses = defaultdict(list)
        for loss, codes, kinds in self._lost:
            numbers = self._numbers(codes).tolist()
            self.losses[loss] += zip(numbers, map(own.__getitem__, kinds.tolist()), strict=True)

    def _columns(self, rows: Iterable[list[Step]], numbers: Numbering) -> list[tuple[Any, Array]]:
        """Steps of one purpose in each array: by local state, the change and the kind, or -1."""
        columns: dict[tuple[Any, int], Array] = {}
        for number, steps in enumerate(rows):
            taken: Counter[Any] = Counter()
            for purpose, after, rate in steps:
                taken[purpose] += 1
                if (key := (purpose, taken[purpose])) not in columns:
                    columns[key] = np.full((2, len(numbers)), -1)
                columns[key][:, number] = numbers[after] - number, self._rates.kind(rate)
        return [(purpose, column) for (purpose, _), column in columns.items()]

    def _found(self, states: int, moves: int) -> None:
        self._progress.advance_to(min(states, self._expected))
        require_room(states, moves)

    def _moves_from(self, codes: Array) -> Iterator[tuple[Array, Array, Array]]:
        for index, columns in enumerate(self._own):
            digits = self._digit(codes, index)
            for stop, (changes, kinds) in columns:
                some = np.flatnonzero(kinds[digits] >= 0)
                rest = self._changed(codes[some], index, changes[digits[some]])
                if stop is None:
                    yield codes[some], rest, kinds[digits[some]]
                elif len(some):
                    yield from self._travels(stop, codes[some], rest, kinds[digits[some]])
        for stop, kind in self._arrivals.items():
            yield from self._travels(stop, codes, codes, np.full(len(codes), kind))

    def _valid_moves(self, codes: Array) -> Iterator[tuple[Array, Array]]:
        counted = len(self._lost)
        yield from ((origins, targets) for origins, targets, _ in self._moves_from(codes))
        del self._lost[counted:]

    def _travels(
        self, start: Stop, origins: Array, rest: Array, kinds: Array
    ) -> Iterator[tuple[Array, Array, Array]]:
        """A job goes on from `start`, and leaves the others in the states `rest`."""
        for stop, share in self._layout.routes[start].items():
            routed = self._times(kinds, self._rates.kind(share))
            entered = np.zeros(len(rest), bool)
            if stop != OUTSIDE:
                index = self._layout.index[stop.station, stop.copy]
                digits = self._digit(rest, index)
                for name, (changes, chances) in self._entries[index]:
                    if name == stop.job_class:
                        some = np.flatnonzero(chances[digits] >= 0)
                        entered[some], there = True, digits[some]
                        after = self._changed(rest[some], index, changes[there])
                        yield origins[some], after, self._times(routed[some], chances[there])
            if not entered.all():
                gone = ~entered
                yield origins[gone], rest[gone], routed[gone]
                if stop != OUTSIDE:
                    loss = start.job_class, start == source(start.job_class)
                    self._lost.append((loss, origins[gone], routed[gone]))

    def _times(self, left: Array, right: Array) -> Array:
        """The kinds of the products of two kinds of rate."""
        elements = self._rates.elements
        count = len(elements)
        keys, where = distinct(left.astype(np.int64) * count + right)
        pairs = [divmod(key, count) for key in keys.tolist()]
        for a, b in pairs:
            if (a, b) not in self._products:
                self._products[a, b] = self._rates.kind(elements[a] * elements[b])
        return np.array([self._products[pair] for pair in pairs], np.int32)[where]

    def column(self, index: int) -> tuple[Sequence[int], list[Local]]:
        return self._digit(self._codes, index), self._locals[index].things

    @cached_property
    def states(self) -> list[State]:  # type: ignore[override]
        columns = map(self.column, range(len(self._locals)))
        return list(zip(*(map(own.__getitem__, digits) for digits, own in columns), strict=True))
