"""What a chain adds up in time, and where it ends: totals, counts, visits and first targets.

Each question is put to the finite chain that holds every state before its targets, if there is one.
A target is a test of the state, a list or set of states, or one state.
"""

from collections.abc import Callable, Mapping, Sequence, Set
from functools import partial
from itertools import compress
from typing import Any, cast

from symqn.algebra.arithmetic import ONE, ZERO, Value
from symqn.algebra.exact import lowest_terms
from symqn.algebra.kinds import Given, Result
from symqn.algebra.text import brief
from symqn.chains.moves import StateValues
from symqn.chains.rules import State, checked_state
from symqn.errors import ModelError
from symqn.measures.chain_view import ChainView, target_number
from symqn.measures.finite_view import FiniteView
from symqn.measures.infinite_questions import InfiniteQuestions
from symqn.measures.infinite_view import InfiniteView
from symqn.times.distribution import TimeDistribution, infinity


def _before(
    chain: ChainView, start: State, targets: Sequence[object], *, leaving: bool = False
) -> FiniteView | InfiniteQuestions:
    chain._check_time()
    if isinstance(chain, InfiniteView):
        return chain._before(start, targets, leaving=leaving) or InfiniteQuestions(chain, start)
    return cast(FiniteView, chain)


def transient(chain: ChainView, t: Given, start: State) -> dict[State, Result]:
    part = _before(chain, start, [])
    if isinstance(part, InfiniteQuestions):
        return part.transient(t)
    return part.transient(t, start)


def passage_time(chain: ChainView, start: State, target: object) -> TimeDistribution:
    part = _before(chain, start, [target])
    if isinstance(part, InfiniteQuestions):
        return part.time(target)
    return part.passage_time(start, target)


def return_time(chain: ChainView, state: State) -> TimeDistribution:
    part = _before(chain, state, [[state]], leaving=True)
    if isinstance(part, InfiniteQuestions):
        return part.time([state], leaving=True)
    return part.return_time(state)


def _is_target(chain: ChainView, until: object) -> bool:
    """A number is a time, and so is a text unless it is a state."""
    if isinstance(until, str):
        return until in chain._numbers
    is_number = hasattr(until, "__float__")
    return until is None or not is_number


def _total(
    chain: ChainView,
    of_finite: Callable[[FiniteView], StateValues],
    of_infinite: Callable[[InfiniteQuestions], Callable[[State], Any]],
    until: Any,
    start: State,
) -> Result:
    """The integral of a function, which is given in one form for each kind of chain."""
    is_target = _is_target(chain, until)
    part = _before(chain, start, [until] if is_target else [])
    if isinstance(part, InfiniteQuestions):
        ask = part.total_before if is_target else part.total_by
        return ask(of_infinite(part), until)
    end = _stops(part, until) if is_target else part._time(until, "until")
    found = part._numbered.total(of_finite(part), end, part._start(start), chain.digits)
    return part._results_of([found])[0]


def _stops(chain: FiniteView, target: object) -> Any:
    """The states of a target. None stands for absorption: the states of all closed classes."""
    from symqn.chains.large.state_arrays import stopping_states

    if target is not None:
        return chain._target(target)
    closed = stopping_states(chain._chain.table, [], [False] * len(chain.states))[0]
    if closed.all():
        raise ModelError(
            "the chain has no state that it leaves for good; say until when, by until="
        )
    return closed


def total(chain: ChainView, function: Callable[[State], Any], until: Any, start: State) -> Result:
    value = chain._checked(function, "total")
    return _total(
        chain,
        lambda finite: StateValues.of(map(value, finite.states)),
        lambda infinite: infinite.values_of(value),
        until,
        start,
    )


def count(chain: ChainView, move: Any, until: Any, start: State) -> Result:
    if not callable(move) and not (isinstance(move, tuple) and len(move) == 2):
        raise ModelError(
            f"count takes a test of two states or a pair (from, to), not {brief(move)}"
        )

    def is_counted(before: State, after: State) -> bool:
        return bool(move(before, after) if callable(move) else move == (before, after))

    def rates_of_infinite(infinite: InfiniteQuestions) -> Callable[[State], Value]:
        infinite.mind(named)
        return infinite.rates_of(is_counted)

    named = () if callable(move) else move
    for state in named:
        chain._check_state(state)
    rates_of_finite = partial(_rates_of, is_counted=is_counted)
    return _total(chain, rates_of_finite, rates_of_infinite, until, start)


def _rates_of(chain: FiniteView, is_counted: Callable[[State, State], bool]) -> StateValues:
    """The rate of the counted moves out of each state. In discrete time, staying is a move too."""
    from symqn.chains.large.state_arrays import sums_by_state

    table, states = chain._chain.table, chain.states
    moves: list[tuple[int, int, int]] = list(
        zip(table.origins, table.targets, table.kinds, strict=True)
    )
    values = table.rates
    if chain.discrete:
        leaving = sums_by_state(table.size, table.origins, table.kinds, values)
        moves += [(i, i, len(values) + kind) for i, kind in enumerate(leaving.kinds)]
        values += [lowest_terms(1 - x) for x in leaving.values]
    counted = [(i, kind) for i, j, kind in moves if is_counted(states[i], states[j])]
    return sums_by_state(table.size, [i for i, _ in counted], [k for _, k in counted], values)


def before_target(
    chain: ChainView, until: Any, start: State, *, visits: bool
) -> dict[State, Result]:
    """The mean time in each state before a target, or the mean number of visits to it."""
    if not _is_target(chain, until):
        raise ModelError(
            f"until = {brief(until)} must be a target, not a time; put a state in a list"
        )
    finite = _before(chain, start, [until])
    if isinstance(finite, InfiniteQuestions):
        return finite.before_target(until, visits=visits)
    inside = _stops(finite, until)
    times, _, stuck = finite._numbered.until(inside, finite._start(start))
    leaving = None
    if visits and not chain.discrete:  # every visit ends with a move
        leaving = _rates_of(finite, lambda before, after: True)
    found = finite._results_of(times.each(chain.digits, leaving))
    if len(stuck):
        entered = finite._results_of(times.each(chain.digits))
        for i in stuck:
            is_final = leaving is not None and leaving.values[leaving.kinds[i]] == 0
            if is_final:  # its one visit lasts for ever
                found[i] = entered[i]
            else:
                found[i] = cast(Result, infinity())
    return {state: found[i] for i, state in enumerate(finite.states) if not inside[i]}


def first_reached(chain: ChainView, targets: Any, start: State) -> dict[Any, Result]:
    if isinstance(targets, list | tuple | Set):
        targets = {target: target for target in map(checked_state, targets)}
    if not isinstance(targets, Mapping) or not targets:
        raise ModelError(
            f"targets = {brief(targets)} must be a list of states, or {{name: test or states}}"
        )
    finite = _before(chain, start, list(targets.values()))
    if isinstance(finite, InfiniteQuestions):
        return finite.first_reached(targets)
    names = list(targets)
    tests = {
        name: set(compress(finite.states, finite._target(target))).__contains__
        for name, target in targets.items()
    }
    homes = [target_number(tests, state) for state in finite.states]
    times = finite._numbered.until(list(map(bool, homes)), finite._start(start))[0]
    chances = []
    for number in range(1, len(names) + 1):
        indicator: list[Value] = [ZERO] * (len(names) + 1)
        indicator[number] = ONE
        chances.append(times.mean(StateValues(homes, indicator), chain.digits))
    return dict(zip(names, finite._results_of(chances), strict=True))
