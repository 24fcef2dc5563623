"""A process with finitely many states, solved as a Markov chain."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from symqn.algebra.arithmetic import Expr, Value, power
from symqn.algebra.kinds import Result
from symqn.algebra.state_formulas import Formula
from symqn.chains.finite.finite_chain import ArrayChain
from symqn.chains.moves import FEW_STATES, StateValues
from symqn.errors import ModelError
from symqn.model.process import Process
from symqn.runtime.budget import large_chains
from symqn.runtime.memo import memo
from symqn.solvers.numbered_chain import NumberedChain
from symqn.solvers.processes.phases import with_phases
from symqn.solvers.processes.process_analysis import Mean, ProcessAnalysis, Start, indicator
from symqn.solvers.processes.reachable_states import ListedStates, Reachable
from symqn.solvers.processes.transitions import State, Transitions, flow_of
from symqn.times.distribution import TimeDistribution

_WIDEST_IN_ARRAYS = 2**31


def explore(process: Process, starts: Mapping[State, Value]) -> Reachable:
    """The states that a process of plain rates reaches, by the quicker of the two explorers."""
    transitions, bounds = Transitions(process), process.bounds.values()
    if any(high is None or max(-low, high) > _WIDEST_IN_ARRAYS for low, high in bounds):
        return ListedStates(transitions, starts)
    if math.prod(high - low + 1 for low, high in bounds) <= FEW_STATES:
        return ListedStates(transitions, starts)
    from symqn.solvers.processes.array_explorer import ArrayStates

    return ArrayStates(transitions, starts)


class Explored(NamedTuple):
    space: Reachable
    chain: NumberedChain


class FiniteProcess(ProcessAnalysis):
    """The long run is that from the process's own start. Another start is explored anew."""

    method = "markov"

    def __init__(self, process: Process, digits: int | None) -> None:
        super().__init__(process, digits)
        self.phased = with_phases(process)
        self.space, self.chain = self._from(process.first_state())
        self.idle_events = idle_events(process, self.space.transitions)

    def _from(self, start: Start) -> Explored:
        return self._explored(tuple(start.items()))

    @memo
    def _explored(self, start: tuple[tuple[str, int], ...]) -> Explored:
        with large_chains(self.digits is not None):
            space = explore(self.phased.process, self.phased.starts(dict(start)))
        chain = ArrayChain(space.table, space.states)
        return Explored(space, NumberedChain(chain, space.start, discrete=self.process.discrete))

    def mean(self, formula: Formula) -> Mean:
        values = self.space.values(formula)
        if self.digits is None:
            return self.chain.long_run.exact(values)
        return self.chain.long_run.enclosed(values)

    def rate(self, event: str) -> Mean:
        return self.mean(flow_of(self.phased.process.events[event]))

    def generating_function(self, formula: Formula, z: Expr) -> Value:
        kinds, values = self.space.values(formula)
        return self.chain.long_run.exact(StateValues(kinds, [power(z, x) for x in values]))

    def mean_at(self, formula: Formula, t: Value, start: Start) -> Result:
        space, chain = self._from(start)
        return chain.mean_at(space.values(formula), t, space.start, self.digits)

    def total(self, formula: Formula, until: Value | Formula, start: Start) -> Result:
        space, chain = self._from(start)
        end = space.members(indicator(until)) if isinstance(until, Formula) else until
        return chain.total(space.values(formula), end, space.start, self.digits)

    def count(self, event: str, until: Value | Formula, start: Start) -> Result:
        return self.total(flow_of(self.phased.process.events[event]), until, start)

    def passage_time(self, target: Formula, start: Start) -> TimeDistribution:
        space, chain = self._from(start)
        inside = space.members(indicator(target))
        if not any(inside):
            raise ModelError(f"{target} holds in no state that the process reaches from this start")
        return chain.passage_time(space.start, inside, self.digits)


def idle_events(process: Process, transitions: Transitions) -> tuple[str, ...]:
    """The events that were met in no state. One whose rate is plainly 0 was turned off."""
    return tuple(
        name
        for name, event in process.events.items()
        if name not in transitions.happened and str(event.rate) != "0"
    )
