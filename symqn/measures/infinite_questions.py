"""The questions of time about an infinite chain, where no finite part of it holds the answer."""

from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial
from typing import Any

from symqn.algebra.arithmetic import ONE, ZERO, Value
from symqn.algebra.exact import lowest_terms
from symqn.algebra.kinds import Given, Result
from symqn.chains.infinite.level_sums import LevelFunction, LevelTable
from symqn.chains.infinite.regeneration import CycleGain, Passage
from symqn.chains.infinite.truncation import Places
from symqn.chains.rules import State
from symqn.errors import ModelError
from symqn.measures.chain_view import target_number
from symqn.measures.every_state import EveryState
from symqn.measures.finite_view import FiniteView
from symqn.measures.infinite_view import InfiniteView
from symqn.solvers.infinite_transient import mean_in_time
from symqn.times.distribution import TimeDistribution
from symqn.times.infinite_passage import InfinitePassageTime


class InfiniteQuestions:
    """The questions from one start. Functions take the chain's own form of a state."""

    def __init__(self, view: InfiniteView, start: State) -> None:
        self._view, self._given = view, start
        self._places = Places(view._qbd, discrete=view.discrete)
        shares = view._shares(start).items()
        self._start = {self._places.of(view._inner(state)): p for state, p in shares}
        self._highest = max(view.repeats_from, *(place.level for place in self._start))

    def __reduce__(self) -> tuple[Any, ...]:
        return InfiniteQuestions, (self._view, self._given)

    def mind(self, states: Iterable[State]) -> None:
        """Take note of states that a question names, so that the checks reach beyond them."""
        levels = (self._view._levels.level(self._view._inner(state)) for state in states)
        self._highest = max((self._highest, *levels))

    def _settled(self, function: Callable[[State], Any]) -> LevelFunction:
        """A function, checked as far above the named states as can change the digits."""
        view, chain = self._view, self._view._qbd
        view._check_rule(self._highest)
        wanted = self._highest - view.repeats_from + chain.count_to_check(view.digits)
        table, most = LevelTable(chain, function), chain.levels.most_count()
        table.extend(min(2 * wanted, most))
        if table.order is None:
            raise view._unsettled(table.count, bounded=False)
        view._assume("The function", table.count, matters=wanted >= most)
        return table.settled()

    def _passage(self, targets: Mapping[Any, object], *, leaving: bool = False) -> Passage:
        view, tests = self._view, {}
        for name, target in targets.items():
            if not callable(target):
                states = self._absorbing() if target is None else view._listed(target)
                self.mind(states)
                target = set(states).__contains__
            tests[name] = target
        numbers = self._settled(lambda state: target_number(tests, view._shown(state)))
        return Passage(self._places, self._start, numbers, leaving=leaving)

    def _absorbing(self) -> list[State]:
        """The states of the finite closed classes."""
        places, levels = self._places, self._view._levels
        closed = places.closed_places(levels.base, places.moves)
        inner = [levels.layer(level)[phase] for level, phase in closed]
        if not inner:
            raise ModelError(
                "the infinite chain has no finite class of states that absorbs it; say until "
                "when, by until="
            )
        return list(map(self._view._shown, inner))

    def _result(self, gain: CycleGain) -> Result:
        return self._view._results_of([gain.result(self._view.digits)])[0]

    def values_of(self, function: Callable[[State], Any]) -> Callable[[State], Any]:
        return lambda state: function(self._view._shown(state))

    def rates_of(self, is_counted: Callable[[State, State], bool]) -> Callable[[State], Value]:
        """The rate of the counted moves out of a state. In discrete time, staying is a move too."""
        view, value = self._view, self._places.rate

        def rate(state: State) -> Value:
            row = {after: value(x) for after, x in view._levels.row_of(state).items()}
            if view.discrete:
                row[state] = 1 - sum(row.values(), ZERO)
            before = view._shown(state)
            counted = (x for after, x in row.items() if is_counted(before, view._shown(after)))
            return lowest_terms(sum(counted, ZERO))

        return rate

    def transient(self, t: Given) -> dict[State, Result]:
        view = self._view
        time = view._time(t, "t")

        def result(state: State) -> Result:
            if state not in view._numbers:
                view._locate(state)
            own = self._places.of(view._inner(state))
            is_own = cache(lambda level: [int(place == own) for place in self._places.at(level)])
            return self._in_time(LevelFunction(is_own, 0, own.level + 1), time, total=False)

        view._check_rule(self._highest)
        low = {state: result(state) for state in view.states}
        return EveryState(low, result, view._is_higher, view.repeats_from, (self.transient, (t,)))

    def _in_time(self, function: LevelFunction, t: Value, *, total: bool) -> Result:
        view = self._view
        found = mean_in_time(self._places, function, t, self._start, view.digits, total=total)
        return view._results_of([found])[0]

    def total_by(self, function: Callable[[State], Any], until: Given) -> Result:
        """The mean integral of a function up to a time."""
        t = self._view._time(until, "until")
        return self._in_time(self._settled(function), t, total=True)

    def total_before(self, function: Callable[[State], Any], target: object) -> Result:
        passage = self._passage({"until": target})
        passage.require_target()
        self._highest = max(self._highest, passage.top)
        return self._result(passage.total(self._settled(function)))

    def before_target(self, target: object, *, visits: bool) -> dict[State, Result]:
        view, passage = self._view, self._passage({"until": target})
        passage.require_target()

        def is_before(state: State) -> bool:
            try:
                return not passage.end_at(self._places.of(view._inner(state)))
            except ModelError:
                return False

        def result(state: State) -> Result:
            if not is_before(state):
                raise KeyError(state)
            place = self._places.of(view._inner(state))
            weight: Value = ONE
            if visits and not view.discrete:  # every visit ends with a move
                weight = sum(self._places.moves(place).values(), ZERO)
            return self._result(passage.time_at(place, weight))

        low = {state: result(state) for state in filter(is_before, view.states)}
        origin = partial(self.before_target, visits=visits), (target,)
        return EveryState(low, result, is_before, view.repeats_from, origin)

    def first_reached(self, targets: Mapping[Any, object]) -> dict[Any, Result]:
        passage = self._passage(targets)
        return {
            name: self._result(passage.chance_of(number.__eq__))
            for number, name in enumerate(targets, 1)
        }

    def time(self, target: object, *, leaving: bool = False) -> TimeDistribution:
        time = InfinitePassageTime(
            self._passage({"until": target}, leaving=leaving), self._view.digits
        )
        time._origin = partial(_time_again, self._view, self._given, target, leaving)
        return time


def _time_again(
    view: InfiniteView, start: State, target: object, leaving: bool, values: Mapping[Any, Given]
) -> TimeDistribution:
    other = view.replaced(values, view.digits)
    if isinstance(other, InfiniteView):
        return InfiniteQuestions(other, start).time(target, leaving=leaving)
    assert isinstance(other, FiniteView)
    if leaving:
        return other.return_time(start)
    return other.passage_time(start, target)
