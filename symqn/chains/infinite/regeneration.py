"""An infinite chain until it reaches a target, by the renewal-reward theorem.

Once the chain is in a target, let it sink level by level, and then start again. That is another
quasi-birth-death process. Whatever is gained in one cycle is its long-run mean there, divided by
the number of cycles in a unit of time.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, cached_property
from typing import Any, NamedTuple

from flint import arb

from symqn.algebra.arithmetic import ONE, ZERO, Value, as_fraction_if_rational
from symqn.algebra.balls import Balls
from symqn.algebra.certainty import TooWide, certain
from symqn.algebra.domain import Element
from symqn.algebra.exact import exact_domain, lowest_terms, natural_signs
from symqn.chains.infinite.level_sums import LevelFunction, ProvenTable
from symqn.chains.infinite.passage_moments import moments_by_state
from symqn.chains.infinite.qbd import MatrixGeometric, QuasiBirthDeath
from symqn.chains.infinite.repeating_levels import Levels
from symqn.chains.infinite.truncation import Place, Places
from symqn.errors import UndefinedError

_RUNNING, _ENDED, _SINKING = range(3)
_STUCK, _DISCOUNTED = -1, -2  # ends that are no targets
_LEAVING = -1  # the phase of a start that counts as a target only once it has been left


class _Stage(NamedTuple):
    """A state of the cycle. `number` is that of the phase while it runs, and then of its end."""

    level: int
    kind: int
    number: int


class _WholeLevels(Levels):
    """Levels that hold all the states of `members`, whether or not the start reaches them."""

    def __init__(self, members: Callable[[int], list[_Stage]], *arguments: Any) -> None:
        self._members = members
        super().__init__(*arguments, order=tuple, trusted=True)

    def _explore(self, ceiling: int) -> None:
        for level in range(self._from, ceiling + 2):
            for state in self._members(level):
                if state not in self._level_of:
                    self._meet(state)
        super()._explore(ceiling)


class Passage:
    """The way from a `start` to the first place at which `targets` is not 0.

    That value numbers the target. With `leaving`, the one start is left before it counts. A
    `discount` is a rate at which the passage breaks off.
    """

    def __init__(
        self,
        places: Places,
        start: Mapping[Place, Value],
        targets: LevelFunction,
        *,
        leaving: bool = False,
        discount: Value = ZERO,
    ) -> None:
        self.places, self.targets = places, targets
        self._given, self._leaving, self._discount = start, leaving, discount
        self.start = {place: p for place, p in start.items() if p != 0}
        if leaving:
            self.start = {Place(place.level, _LEAVING): ONE for place in start}
        self.top = max(places.levels.base, targets.level, *(place.level for place in start))
        self._stuck: set[Place] = set()  # the closed classes outside the targets, which end it too
        closed = places.closed_places(self.top, self.moves)
        self._stuck = {place for place in closed if not self.end_at(place)}

    def discounted(self, discount: Value) -> "Passage":
        arguments = self.places, self._given, self.targets
        return Passage(*arguments, leaving=self._leaving, discount=discount)

    def end_at(self, place: Place) -> int:
        """The number of the target at a place, or 0 if the chain goes on from there."""
        if place.phase == _LEAVING:
            return 0
        if place in self._stuck:
            return _STUCK
        return int(self.targets.row(min(place.level, self.top))[place.phase])

    def moves(self, place: Place) -> dict[Place, Value]:
        """The chain's own moves, but none out of an end."""
        if self.end_at(place):
            return {}
        if place.phase != _LEAVING:
            return self.places.moves(place)
        (first,) = self._given
        row = self.places.moves(first)
        if self.places.discrete and (stay := lowest_terms(1 - sum(row.values(), ZERO))) != 0:
            row[first] = stay
        return row

    def _stage(self, place: Place) -> _Stage:
        if end := self.end_at(place):
            return _Stage(place.level, _ENDED, end)
        return _Stage(place.level, _RUNNING, place.phase)

    def _stages_at(self, level: int) -> list[_Stage]:
        stages = set(map(self._stage, self.places.at(level)))
        if self._discount != 0:
            stages.add(_Stage(level, _ENDED, _DISCOUNTED))
        if any(stage.kind == _ENDED for stage in stages):
            stages.add(_Stage(level, _SINKING, 0))
        return sorted(stages)

    def _cycle_moves(self, stage: _Stage) -> Iterator[tuple[_Stage, Value]]:
        if stage.kind == _RUNNING:
            for after, rate in self.moves(Place(stage.level, stage.number)).items():
                yield self._stage(after), rate
            yield _Stage(stage.level, _ENDED, _DISCOUNTED), self._discount
        elif stage.level > self.top:
            yield _Stage(stage.level - 1, _SINKING, 0), ONE
        else:
            yield from ((self._stage(place), p) for place, p in self.start.items())

    @cached_property
    def _cycle(self) -> QuasiBirthDeath:
        starts = list(dict.fromkeys(map(self._stage, self.start)))
        levels = _WholeLevels(
            self._stages_at, starts, self._cycle_moves, lambda stage: stage.level, self.top + 1
        )
        rates = {rate for row in levels.rows.values() for rate in row.values()}
        domain = exact_domain([*rates, *self.start.values()])
        return QuasiBirthDeath(levels, domain, cache(domain.convert))

    def _solution(self, *, exact: bool) -> tuple[MatrixGeometric, Element]:
        """The cycle's long run, and its number of cycles in a unit of time."""
        try:
            found = self._cycle.solution(digits=False) if exact else self._cycle.solution_in_balls()
        except UndefinedError:  # the cycle has several closed classes
            raise _may_be_missed() from None
        ends = (p for x, p in found.boundary.items() if x.kind != _RUNNING and x.level <= self.top)
        cycles = sum(ends, found.domain.zero)
        if found.domain.is_zero(cycles):
            raise _may_be_missed()
        return found, cycles

    def require_target(self) -> None:
        """Refuse a passage that may end in a closed class outside the targets."""
        if self._stuck:
            height = len(self.places.levels.phases) ** 2  # no shortest way needs to go higher
            reached, _ = self.places.low_rows(self.start, self.top + height, self.moves)
            if not self._stuck.isdisjoint(reached):
                raise _may_be_missed()

    def total(self, function: LevelFunction) -> "CycleGain":
        """The mean integral of a function until the end."""

        def value(stage: _Stage) -> Any:
            if stage.kind != _RUNNING:
                return 0
            return function.row(stage.level)[stage.number]

        return CycleGain(self, ProvenTable(self._cycle, value, function.order, function.level))

    def time_at(self, place: Place, weight: Value) -> "CycleGain":
        """The mean time at one place, multiplied by a weight."""
        stage = self._stage(place)

        def value(other: _Stage) -> Value | int:
            return weight if other == stage else 0

        return CycleGain(self, ProvenTable(self._cycle, value, 0, place.level))

    def chance_of(self, is_wanted: Callable[[int], bool]) -> "CycleGain":
        """The probability of ending in a wanted target. An end lasts one unit of time."""

        def value(stage: _Stage) -> int:
            return int(stage.kind == _ENDED and stage.number > 0 and is_wanted(stage.number))

        return CycleGain(self, ProvenTable(self._cycle, value, 1, self.top))

    def moments(self, count: int, *, exact: bool) -> list[Any]:
        """E[T^k]/k! for k = 1, ..., count, where every step takes an exponential time."""
        found, _ = self._solution(exact=exact)
        domain, boundary = found.domain, self._cycle.levels.boundary
        runs = [stage.kind == _RUNNING for stage in boundary]
        columns = moments_by_state(self._cycle, found, runs, count)
        starts = [
            (boundary.index(self._stage(place)), found.adopt(self._cycle.convert(p)))
            for place, p in self.start.items()
        ]
        means = [sum((p * column[i] for i, p in starts), domain.zero) for column in columns]
        if exact:
            return [as_fraction_if_rational(domain.export(mean)) for mean in means]
        return means


class CycleGain(NamedTuple):
    """What one cycle gains on average, where the table holds the rates of that gain."""

    passage: Passage
    table: ProvenTable

    def exact(self) -> Value:
        found, cycles = self.passage._solution(exact=True)
        ratio = self.table.exact_mean(found) / found.domain.export(cycles)
        return as_fraction_if_rational(natural_signs(lowest_terms(ratio)))

    def ball(self) -> arb:
        _, cycles = self.passage._solution(exact=False)
        ratio: arb = self.table.enclosed_mean() / cycles
        return ratio

    def result(self, digits: int | None) -> Any:
        """The exact value, or so many guaranteed digits."""
        if digits is None:
            return self.exact()
        try:
            return certain(lambda: [self.ball()], digits)[0]
        except TooWide:  # the terms cancel
            if not self.passage._cycle.solution(digits=True).domain.exact:
                raise
            return certain(lambda: [Balls().convert(self.exact())], digits)[0]


def _may_be_missed() -> UndefinedError:
    return UndefinedError(
        "the infinite chain may never reach the target; add the states in which it can stay for "
        "ever to the target"
    )
