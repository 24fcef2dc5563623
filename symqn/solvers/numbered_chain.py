"""The questions about a finite chain whose states are the numbers 0, 1, ...

A function of the state is a `StateValues`, and a set of states has a truth value for each. The
digits of a large chain take no Python work for each state.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from typing import Any, cast

from flint import arb

from symqn.algebra.arithmetic import ONE, ZERO, Value, symbols_of
from symqn.algebra.balls import Balls
from symqn.algebra.certainty import LEAST_GUARD_BITS, TooWide, cancels, certain
from symqn.algebra.domain import Element
from symqn.algebra.kinds import Result
from symqn.algebra.text import brief
from symqn.algebra.values import is_negative
from symqn.chains.finite.finite_chain import FiniteChain
from symqn.chains.finite.transient import MOST_IN_BALLS, Transient, transient_of
from symqn.chains.moves import StateValues
from symqn.errors import ModelError, UndefinedError
from symqn.solvers.state_shares import LongRun, Start, TimeUntilStop, started
from symqn.times.distribution import TimeDistribution, infinity
from symqn.times.phase_type import DiscretePhaseTypeTime, PhaseTypeTime, from_absorbing_chain

_MOST_CLOSED_FORMS = 40  # states, at a time that is a number


class NumberedChain:
    """A chain in continuous or `discrete` time. Its `start` decides between closed classes.

    It is a `Start`, or a function that gives one when it is shown a state of each class.
    """

    def __init__(
        self, chain: FiniteChain, start: Start | Callable[[list[int]], Start], *, discrete: bool
    ) -> None:
        self.chain, self.discrete = chain, discrete
        self.long_run = LongRun(chain, start if callable(start) else lambda members: start)

    def mean(self, function: StateValues, digits: int | None) -> Result:
        """The long-run mean of a function."""
        return self.long_run.mean(function, digits)

    def transient(self, t: Value, start: Start, digits: int | None) -> list[Any]:
        """The probability of each state at time t."""
        return _InTime(self, None, t, start, total=False).results(digits)

    def mean_at(self, function: StateValues, t: Value, start: Start, digits: int | None) -> Result:
        """The mean of a function at time t."""
        return cast(Result, _InTime(self, function, t, start, total=False).results(digits)[0])

    def enclosed(self, function: StateValues, t: Value, start: Start, *, total: bool) -> arb:
        """That mean or its `total` up to t, at the precision in force."""
        return _InTime(self, function, t, start, total=total).enclosed()[0]

    def total(self, function: StateValues, until: Any, start: Start, digits: int | None) -> Result:
        """The mean integral of a function up to a time, or until the chain is in a set of states.

        It is infinite if the chain may stay outside that set for ever, where the function is not 0.
        """
        if not hasattr(until, "__len__"):
            found = _InTime(self, function, until, start, total=True).results(digits)
            return cast(Result, found[0])
        import numpy as np

        times, stops, stuck = self.until(until, start)
        kinds, values = np.asarray(function.kinds), function.values
        endless = {values[kind] for kind in set(kinds[stuck].tolist())} - {ZERO}
        signs = set(map(is_negative, endless))
        if len(signs) > 1 or any(symbols_of(x) and not _has_one_sign(x) for x in endless):
            raise UndefinedError(
                "the chain may never reach the target, and the function then takes values that "
                "are not of one sign, so its total is not known; add those states to the target"
            )
        if signs:
            return cast(Result, -infinity() if signs.pop() else infinity())
        return times.mean(StateValues(np.where(stops, len(values), kinds), [*values, ZERO]), digits)

    def until(self, target: Sequence[bool], start: Start) -> tuple[TimeUntilStop, Any, Any]:
        """The time in each state before a target or a closed class, and its `stopping_states`."""
        from symqn.chains.large.state_arrays import stopping_states

        first = [i for i, p in start.items() if p != 0]
        stops, stuck = stopping_states(self.chain.table, first, target)
        return TimeUntilStop(self.chain, start, stops), stops, stuck

    def passage_time(
        self, start: Start, target: Sequence[bool], digits: int | None
    ) -> TimeDistribution:
        """The time until the chain is first in a set of states."""
        start = {i: p for i, p in start.items() if p != 0 and not target[i]}
        table = self.chain.table
        if digits is None or table.is_small or not start or any(map(symbols_of, start.values())):
            return self._time_until(start, list(map(bool, target)), digits)
        from symqn.chains.large.absorbing import absorbing
        from symqn.chains.large.state_arrays import Edges

        kind = DiscretePhaseTypeTime if self.discrete else PhaseTypeTime
        return kind.in_arrays(absorbing(Edges.of(table), table.rates, start, target), digits)

    def return_time(self, state: int, digits: int | None) -> TimeDistribution:
        """The time from one visit of a state to the next. A step that stays there is a visit."""
        inside = [i == state for i in range(self.chain.table.size)]
        return self._time_until({state: ONE}, inside, digits)

    def _time_until(self, start: Start, inside: list[bool], digits: int | None) -> TimeDistribution:
        """The time until the next move into a set, or the next step that stays in it."""
        domain, initial, rates = started(self.chain, start)
        exits = {
            i: sum((x for j, x in row.items() if inside[j]), domain.zero)
            for i, row in enumerate(rates)
        }
        for i in initial:
            if self.discrete and inside[i]:
                exits[i] += 1 - sum(rates[i].values(), domain.zero)
        outside = [{j: x for j, x in row.items() if not inside[j]} for row in rates]
        return from_absorbing_chain(domain, initial, outside, exits, digits, discrete=self.discrete)


def require_whole_steps(t: Value) -> None:
    """Refuse a time that is neither a whole number of steps nor a symbol."""
    whole = isinstance(t, Fraction) and t.denominator == 1
    if not (whole or symbols_of(t)):
        raise ModelError(f"t = {brief(t)} counts steps, so it must be a whole number")


def _has_one_sign(value: Value) -> bool:
    """Whether a value is known to be above 0 or below it, with its symbols positive."""
    return is_negative(value) or is_negative(-value)


class _InTime:
    """One question at a time t: each state's probability, a function's mean, or its `total`."""

    def __init__(
        self,
        source: NumberedChain,
        function: StateValues | None,
        t: Value,
        start: Start,
        *,
        total: bool,
    ) -> None:
        self._chain, self._discrete = source.chain, source.discrete
        self._function, self._t, self._start, self._total = function, t, start, total
        if self._discrete:
            require_whole_steps(t)
        self._small, self._floats = cache(self._transient), cache(self._float_chain)

    def results(self, digits: int | None) -> list[Any]:
        """Closed forms if there are any and no digits are asked for, and otherwise digits."""
        values = [self._t, *self._start.values()]
        if self._function is not None:
            values += self._function.values
        if digits is None:  # a chain with digits has no symbols
            values += self._small()[1].values
        names = sorted({x.name for value in values for x in symbols_of(value)})
        exact = self._exact() if names or digits is None else None
        if exact is not None and (names or not any(map(cancels, exact))):
            return exact
        if names:
            raise UndefinedError(
                "no closed form was found for this chain's transient solution, and its digits need "
                f"numbers; give a value to {', '.join(names)}"
            )
        try:
            return certain(self.enclosed, digits, LEAST_GUARD_BITS)
        except TooWide:  # the terms cancel
            if (exact := self._exact()) is None:
                raise
            return certain(lambda: list(map(Balls().convert, exact)), digits)

    def _transient(self) -> tuple[list[int], Transient]:
        """The states within reach, and their equations. Their domain holds the function too."""
        reached, transient = transient_of(
            *started(self._chain, self._start), {}, discrete=self._discrete
        )
        if self._function is not None:
            rewards = [self._function.values[self._function.kinds[i]] for i in reached]
            transient.values.update(rewards)
            if self._total:
                transient = transient.with_total(rewards)
        return reached, transient

    def _observed(
        self, vector: list[Element], convert: Callable[[Value], Element]
    ) -> list[Element]:
        """What is asked for, from the unknowns of the equations."""
        reached, function = self._small()[0], self._function
        if function is None:
            return vector
        if self._total:
            return vector[-1:]
        values = (convert(function.values[function.kinds[i]]) for i in reached)
        return [sum(x * p for x, p in zip(values, vector, strict=True))]

    def _for_all_states(self, found: list[Any], zero: Any) -> list[Any]:
        if self._function is not None:
            return found
        by_state = dict(zip(self._small()[0], found, strict=True))
        return [by_state.get(i, zero) for i in range(self._chain.table.size)]

    def _exact(self) -> list[Value] | None:
        t, transient = self._t, self._small()[1]
        domain = transient.domain
        if t == 0 or (self._discrete and isinstance(t, Fraction)):
            found = self._observed(transient.after(domain, math.floor(t)), domain.convert)
            return self._for_all_states(list(map(domain.export, found)), ZERO)
        if len(transient.rates) > _MOST_CLOSED_FORMS and not symbols_of(t):
            return None
        forms = transient.closed_forms(lambda vector: self._observed(vector, domain.convert))
        if forms is None:
            return None
        values = [form.after_steps(t) if self._discrete else form.at(t) for form in forms]
        return self._for_all_states(values, ZERO)

    def _float_chain(self) -> Any:
        from symqn.chains.large.float_steps import FloatChain
        from symqn.chains.large.state_arrays import Edges

        table = self._chain.table
        return FloatChain(Edges.of(table), table.rates, self._start, discrete=self._discrete)

    def enclosed(self) -> list[arb]:
        t = self._t
        if t != 0 and self._chain.table.size > MOST_IN_BALLS:
            balls: list[arb] | None = self._floats().enclosed(t, self._function, total=self._total)
            if balls is not None:
                return balls
        transient = self._small()[1]
        if self._total and t != 0 and not self._discrete:
            vector = transient.exponential(t)
        else:
            vector = transient.enclosed(t, list)
        return self._for_all_states(self._observed(vector, Balls().convert), arb(0))
