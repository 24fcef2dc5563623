"""Compiles a network to a finite Markov chain."""

from array import array
from copy import copy
from functools import cached_property

from symqn.algebra.cost import large_chain_megabytes
from symqn.algebra.domain import Arithmetic, Element
from symqn.algebra.exact import exact_domain
from symqn.chains.finite.finite_chain import ArrayChain
from symqn.chains.moves import FEW_STATES, MoveTable
from symqn.runtime.budget import require
from symqn.solvers.markov.ceteris_paribus import implied_weights
from symqn.solvers.markov.counting import check_states
from symqn.solvers.markov.dynamics import Dynamics, SlottedDynamics, State
from symqn.solvers.markov.layout import Layout
from symqn.solvers.markov.numbered import NumberedStates
from symqn.solvers.obstacles import most_jobs
from symqn.solvers.registry import FINITE_CHAIN
from symqn.solvers.traffic import Loads


class StateSpace(ArrayChain):
    """A state has one entry for each of the layout's places.

    The chain is found as `numbered`, and is sorted and written out only when that is asked for.
    """

    def __init__(self, loads: Loads, arithmetic: Arithmetic = exact_domain) -> None:
        FINITE_CHAIN.require(loads.network)
        self.layout = Layout(loads, arithmetic)
        self.places, self.domain = self.layout.places, self.layout.domain
        count = check_states(self.layout, digits_help=arithmetic is exact_domain)
        what = f"the Markov chain of {count:,} states"
        require("megabytes", self._megabytes(count), what, "Lower the population or the capacities")
        require("seconds", self._seconds(count), what, "Lower the capacities or the stages")
        self.dynamics = (SlottedDynamics if loads.network.simultaneous else Dynamics)(self.layout)
        self.numbered = self._explored(count)

    def _explored(self, count: int) -> NumberedStates:
        if count > FEW_STATES:
            from symqn.solvers.markov.local_moves import tabled_states

            if found := tabled_states(self.dynamics, count):
                return found
        return NumberedStates(self.dynamics, count)

    def _seconds(self, states: int) -> float:
        """The time to find the states. Places share the work, unless there is only one."""
        per_state = 1e-5 if self.places[1:] else 4e-5
        return states * per_state

    def _megabytes(self, states: int) -> float:
        """A place that keeps its jobs in order also holds a list of them for each local state."""
        lists = sum(
            len(p.kinds)
            * min(most_jobs(self.layout.loads, p.station) or p.capacity or 0, states) ** 2
            for p in self.places
            if p.keeps_order
        )
        moves = states * min(sum(map(len, self.layout.routes.values())), 10)
        return large_chain_megabytes(states, moves) + 4e-6 * lists

    @cached_property
    def states(self) -> list[State]:  # type: ignore[override]
        return sorted(self.numbered.states, key=self._order)

    @cached_property
    def table(self) -> MoveTable:
        table, place = copy(self.numbered.table), [self.number[s] for s in self.numbered.states]
        table.origins = array("i", map(place.__getitem__, table.origins))
        table.targets = array("i", map(place.__getitem__, table.targets))
        return table

    def _order(self, state: State) -> tuple[list[int], State]:
        return [place.count(local) for place, local in zip(self.places, state, strict=True)], state

    def shown(self, state: State) -> State:
        return tuple(place.shown(local) for place, local in zip(self.places, state, strict=True))

    def guess(self, states: list[State]) -> list[Element] | None:
        return implied_weights(self.layout, self.dynamics, states)
