"""The Markov chain of a process. A state lists the variables, and then each clock's stage."""

from collections.abc import Mapping
from typing import Any

from symqn.algebra.arithmetic import Value
from symqn.algebra.domain import Rationals
from symqn.algebra.kinds import Given
from symqn.chains.finite.finite_chain import ArrayChain
from symqn.chains.rules import State
from symqn.measures.chain_view import ChainView
from symqn.measures.finite_view import FiniteView
from symqn.measures.infinite_view import InfiniteView
from symqn.model.process import Process
from symqn.runtime.budget import large_chains
from symqn.solvers.processes.finite_process import explore
from symqn.solvers.processes.phases import Phased, with_phases
from symqn.solvers.processes.process_levels import ProcessLevels
from symqn.solvers.processes.unbounded_process import levels_of, qbd_of
from symqn.solvers.registry import FINITE_PROCESS, PROCESS_QBD


def chain_of_process(process: Process, digits: int | None = None) -> ChainView:
    PROCESS_QBD.require(process)
    phased = with_phases(process)
    if not FINITE_PROCESS.takes(process):
        levels = levels_of(phased, process.first_state())
        if not levels.is_finite:
            return InfiniteProcessChain(process, phased, levels, digits)
    return ProcessChain(process, phased, digits)


class _OfProcess:
    process: Process
    digits: int | None

    def replaced(self, values: Mapping[Any, Given], digits: int | None) -> ChainView:
        return chain_of_process(self.process.subs(values), digits)

    def __reduce__(self) -> tuple[Any, ...]:
        return chain_of_process, (self.process, self.digits)


class ProcessChain(_OfProcess, FiniteView):
    def __init__(self, process: Process, phased: Phased, digits: int | None) -> None:
        self.process, self.places = process, tuple(phased.process.state)
        starts = phased.starts(process.first_state())
        with large_chains(digits is not None):
            space = explore(phased.process, starts)
        super().__init__(
            ArrayChain(space.table, space.states),
            rational=isinstance(space.table.domain, Rationals),
            discrete=process.discrete,
            digits=digits,
            starts=_as_one_start(starts),
        )


class InfiniteProcessChain(_OfProcess, InfiniteView):
    def __init__(
        self, process: Process, phased: Phased, levels: ProcessLevels, digits: int | None
    ) -> None:
        self.process, self.places = process, levels.transitions.variables
        chain = qbd_of(levels)
        super().__init__(
            chain,
            rational=isinstance(chain.domain, Rationals),
            discrete=process.discrete,
            digits=digits,
            starts=_as_one_start(phased.starts(process.first_state())),
        )


def _as_one_start(shares: dict[State, Value]) -> tuple[State, ...]:
    """The start as a chain holds it: one state, or else a dict with each state's probability."""
    if len(shares) > 1:
        return (shares,)
    return tuple(shares)
