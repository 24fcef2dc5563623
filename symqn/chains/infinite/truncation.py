"""An infinite chain up to a time t, from a finite chain that stops above some level.

The two chains move alike until the level passes that top, which is unlikely for two reasons.
Let Λ be the fastest rate upwards in the levels that repeat.

- The rises by the time t are at most a Poisson number N with the mean Λt. For any θ > 1,
  P(N >= k) <= exp(Λt (θ - 1)) / θ^k, which is Chernoff's bound.
- A unit of time in one level brings R^n units of time n levels higher. So the chain rises by over
  n levels with a probability of at most Λt times the largest sum of a row of R^n.

Both bounds hold in discrete time too. There, t steps rise by at most t levels, so the finite chain
can also be exact.
"""

import math
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from flint import arb, ctx

from symqn.algebra.arithmetic import ZERO, Value, as_fraction_if_rational
from symqn.algebra.balls import Balls
from symqn.algebra.domain import Element
from symqn.chains.graph import closed_classes
from symqn.chains.infinite.level_sums import LevelFunction
from symqn.chains.infinite.qbd import QuasiBirthDeath
from symqn.chains.infinite.repeating_levels import State
from symqn.chains.moves import Numbering
from symqn.runtime.budget import large_chains, require

_FEWEST_LEVELS = 16


class Place(NamedTuple):
    """A state, by its level and its position in that level."""

    level: int
    phase: int


class Places:
    """The chain with places for its states, so that its moves are known at any height."""

    def __init__(self, chain: QuasiBirthDeath, *, discrete: bool) -> None:
        self.chain, self.levels, self.discrete = chain, chain.levels, discrete
        levels = chain.levels
        self._steps = [{key: self.rate(x) for key, x in row.items()} for row in levels.steps]
        self._low_levels = sorted(set(map(levels.level, levels.boundary)))
        self._places = {
            state: Place(level, phase)
            for level in (*self._low_levels, levels.base + 1)
            for phase, state in enumerate(levels.layer(level))
        }

    def rate(self, rate: Element) -> Value:
        """The value of a rate as the levels hold it."""
        return as_fraction_if_rational(self.chain.domain.export(self.chain.convert(rate)))

    def of(self, state: State) -> Place:
        if state in self._places:
            return self._places[state]
        level = self.levels.level(state)
        return Place(level, self.levels.states_at(level).index(state))

    def at(self, level: int) -> list[Place]:
        size = len(self.levels.layer(min(level, self.levels.base)))
        return [Place(level, phase) for phase in range(size)]

    def up_to(self, top: int) -> list[Place]:
        levels = (*self._low_levels, *range(self.levels.base + 1, top + 1))
        return [place for level in levels for place in self.at(level)]

    def moves(self, place: Place) -> dict[Place, Value]:
        level, phase = place
        if level > self.levels.base:
            return {Place(level + step, j): x for (step, j), x in self._steps[phase].items()}
        row = self.levels.rows[self.levels.layer(level)[phase]]
        return {self._places[after]: self.rate(rate) for after, rate in row.items()}

    def top(self, starts: Collection[Place], t: Value, function: LevelFunction) -> tuple[int, arb]:
        """A level to stop above, and a bound on what that changes in a function's mean at t.

        The bound counts in units of the function's largest size up to that level, and is below
        the precision in force. Above it, a polynomial of a degree below d is at most (2i + 2)^d
        such units at i levels higher, by Newton's backward formula.
        """
        floor = max(self.levels.base, function.level, *(place.level for place in starts))
        top, error = self._unlikely_level(floor, t, function.order)
        if self.discrete and self.top_after(starts, t) <= top:
            return self.top_after(starts, t), arb(0)
        return top, error

    def _unlikely_level(self, floor: int, t: Value, order: int) -> tuple[int, arb]:
        rates = ((x for (step, _), x in row.items() if step == 1) for row in self._steps)
        fastest = max(Balls().convert(sum(row, ZERO)).upper() for row in rates)
        mean, small = (fastest * Balls().convert(t)).upper(), arb(2) ** -ctx.prec
        if mean.is_zero():
            return floor, arb(0)
        rises = _FEWEST_LEVELS
        while not (beyond := _poisson_tail(mean, rises, order)) < small:
            rises += rises // 4
        count = _FEWEST_LEVELS
        while count < rises:
            escape = mean * self.chain.probability_beyond(count)
            error = escape * arb(2 * rises + 2) ** order
            if error < small:
                return floor + count, error + beyond * arb(rises + 1) ** order
            count += count // 4
        return floor + rises, beyond

    def top_after(self, starts: Iterable[Place], steps: Value) -> int:
        """A level that so many steps in discrete time do not pass."""
        floor = max(self.levels.base, *(place.level for place in starts))
        return floor + math.floor(steps)

    def low_rows(
        self, starts: Iterable[Place], top: int, moves: Callable[[Place], dict[Place, Value]]
    ) -> tuple[list[Place], list[dict[int, Value]]]:
        """The places that the starts reach, and their rates. Nothing moves above the top."""
        with large_chains():
            states = (top - self.levels.base) * len(self.levels.phases)
            require("states", states, "following the infinite chain", "Ask for an earlier time")
        numbers, rows = Numbering(), []
        for place in starts:
            numbers[place]
        for place in numbers.things:
            row = moves(place) if place.level <= top else {}
            rows.append({numbers[after]: rate for after, rate in row.items()})
        return numbers.things, rows

    def closed_places(self, top: int, moves: Callable[[Place], dict[Place, Value]]) -> list[Place]:
        """The places of the closed classes that lie no higher than the top."""
        found, rows = self.low_rows(self.up_to(top), top, moves)
        closed = (found[i] for members in closed_classes(rows) for i in members)
        return [place for place in closed if place.level <= top]


def _poisson_tail(mean: arb, k: int, d: int) -> arb:
    """A bound on the mean of (2i + 2)^d where a Poisson number is k + i, and of 0 below k.

    It follows from (i + 1)^d <= d! θ^(i + 1) / log(θ)^d, with θ = k / mean.
    """
    theta = k / mean
    if not theta > 1:
        return arb("inf")
    growth = arb.fac_ui(d) * theta * (2 / theta.log()) ** d
    return growth * (mean * (theta - 1) - k * theta.log()).exp()
