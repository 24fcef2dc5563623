"""The states that a process reaches, numbered in order, and the table of its moves."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from symqn.algebra.arithmetic import Value
from symqn.algebra.domain import Domain
from symqn.algebra.exact import exact_domain
from symqn.algebra.state_formulas import Formula
from symqn.chains.moves import MoveTable, Numbering, StateValues
from symqn.runtime.budget import LARGE_STATES, limit, require
from symqn.solvers.processes.transitions import State, Transitions


class Reachable(ABC):
    """`table` holds the moves, and `start` the probability of starting at each state's number."""

    transitions: Transitions
    table: MoveTable
    start: dict[int, Value]

    @abstractmethod
    def states(self) -> list[State]:
        """The states in the order of their numbers."""

    @abstractmethod
    def values(self, formula: Formula) -> StateValues:
        """The formula's value in every state."""

    @abstractmethod
    def members(self, test: Formula) -> Any:
        """For every state, whether the test holds."""

    @staticmethod
    def _domain(rates: Iterable[Value], starts: Mapping[State, Value]) -> Domain:
        return exact_domain([*rates, *starts.values()])

    @staticmethod
    def _require_room(count: int) -> None:
        advice = "Give the variables smaller ranges"
        if limit("states") < LARGE_STATES:
            advice += f"; with digits= there may be {LARGE_STATES:,}"
        require("states", count, "the process has more states still; so far it", advice, exact=True)


class ListedStates(Reachable):
    """Follows one state at a time. That is quicker for few states, and needs no upper ends."""

    def __init__(self, transitions: Transitions, starts: Mapping[State, Value]) -> None:
        self.transitions = transitions
        found, rates, moves, most = Numbering(), Numbering(), [], limit("states")
        first = {found[state]: p for state, p in starts.items()}
        for i, state in enumerate(found.things):
            moves += [(i, found[after], rates[rate]) for after, rate in transitions.moves(state)]
            if len(found) > most:
                self._require_room(len(found))
        self._states: list[State] = sorted(found)
        rank = {found[state]: i for i, state in enumerate(self._states)}
        self.start = {rank[i]: p for i, p in first.items()}
        self.table = MoveTable(self._domain(rates, starts))
        self.table.size = len(found)
        kinds = [self.table.kind(self.table.domain.convert(rate)) for rate in rates.things]
        for i, j, k in moves:
            self.table.add(rank[i], rank[j], kinds[k])

    def states(self) -> list[State]:
        return self._states

    def values(self, formula: Formula) -> StateValues:
        return StateValues.of(self.transitions.value(formula, state) for state in self._states)

    def members(self, test: Formula) -> Sequence[bool]:
        return [self.transitions.value(test, state) != 0 for state in self._states]
