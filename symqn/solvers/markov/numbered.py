"""The states that a network reaches, numbered in the order in which they are found."""

from collections import defaultdict
from collections.abc import Sequence

from symqn.algebra.cost import large_chain_megabytes
from symqn.chains.moves import MoveTable, Numbering
from symqn.runtime.budget import require
from symqn.runtime.progress import Progress
from symqn.solvers.markov.dynamics import Dynamics, State

_BATCH = 4096  # states, between two looks at the limits

Loss = tuple[str, bool]
"""The class of a lost job, and whether it came from outside."""


class NumberedStates:
    """Follows one state at a time, which works for any dynamics. About `expected` are to come.

    `losses` lists, for each kind of loss, the states in which it happens and its rate's kind.
    """

    states: list[State]

    def __init__(self, dynamics: Dynamics, expected: int) -> None:
        self.table = table = MoveTable(dynamics.domain)
        self.losses: defaultdict[Loss, list[tuple[int, int]]] = defaultdict(list)
        numbers, progress = Numbering(), Progress("finding states", expected)
        for start in dynamics.starts():
            numbers[start]
        self.states = numbers.things
        for i, state in enumerate(self.states):
            for event in dynamics.events(state):
                if event.lost and event.origin:
                    loss = event.origin.job_class, event.origin.place is None
                    self.losses[loss].append((i, table.kind(event.rate)))
                if event.after != state:
                    table.add(i, numbers[event.after], table.kind(event.rate))
            if i % _BATCH == 0 or i + 1 == len(self.states):
                progress.advance_to(min(i, expected))
                require_room(len(self.states), len(table.kinds))
        table.size = len(self.states)
        progress.advance_to(expected)

    def column(self, index: int) -> tuple[Sequence[int], list[State]]:
        """The number of a place's local state in each state, and those local states."""
        numbers = Numbering()
        return [numbers[state[index]] for state in self.states], numbers.things


def require_room(states: int, moves: int) -> None:
    what = "the part of the Markov chain that was found so far"
    require("states", states, what, exact=True)
    require("megabytes", large_chain_megabytes(states, moves), what)
