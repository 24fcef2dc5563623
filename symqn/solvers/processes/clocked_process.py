"""A finite process in which at most one fixed or general time runs at once."""

from collections.abc import Callable, Hashable
from fractions import Fraction
from functools import reduce
from typing import Any, cast

from flint import arb, ctx

from symqn.algebra.arithmetic import Expr, Value, power
from symqn.algebra.balls import Balls
from symqn.algebra.domain import Domain, Element
from symqn.algebra.exact import exact_domain, lowest_terms
from symqn.algebra.state_formulas import Formula
from symqn.chains.clocked.clock_runs import Clock, ClockedState, Vector
from symqn.chains.clocked.embedded_chain import LongRun, long_runs, two_clocks
from symqn.chains.moves import Numbering
from symqn.errors import Declined, ModelError, NeedsDigits
from symqn.model.process import Process
from symqn.runtime.budget import require
from symqn.runtime.memo import memo
from symqn.solvers.markov.clock_space import clock_of, needs_clock
from symqn.solvers.processes.finite_process import idle_events
from symqn.solvers.processes.phases import with_phases
from symqn.solvers.processes.process_analysis import Mean, ProcessAnalysis
from symqn.solvers.processes.transitions import State, Transitions, flow_of


class ClockedProcess(ProcessAnalysis):
    """The long run, from the embedded chain. A clock has the name of its event."""

    method = "embedded-chain"

    def __init__(self, process: Process, digits: int | None) -> None:
        super().__init__(process, digits)
        phased = with_phases(process)
        self._events, self._transitions = phased.process.events, Transitions(phased.process)
        self._clocks: dict[Hashable, Clock] = {
            name: clock_of(event.time)
            for name, event in self._events.items()
            if needs_clock(event.time)
        }
        if not self._clocks:
            raise Declined()
        self._numbers = Numbering()
        for start in phased.starts(process.first_state()):
            self._numbers[start]
        self._states: list[State] = self._numbers.things
        self._clocked = [self._compiled(state) for state in self._states]  # it finds more of them
        self.idle_events = idle_events(process, self._transitions)
        if digits is None:
            self._long_runs(None)

    def _clock_in(self, state: State) -> str | None:
        running = (name for name in self._events if name in self._clocks)
        names = [name for name in running if self._transitions.enabled(name, state)]
        if len(names) > 1:
            first, second = (f"the time of event {name!r}" for name in names[:2])
            raise Declined(two_clocks(first, second, f"({self._transitions.shown(state)})"))
        return next(iter(names), None)

    def _compiled(self, state: State) -> ClockedState:
        require("states", len(self._states), "the part of the process found so far", exact=True)
        clock = self._clock_in(state)
        found = ClockedState(clock)
        for after, rate in self._transitions.moves(state):
            found.add_move(self._numbers[after], rate, self._clock_in(after))
        if clock is not None:
            for after, chance in self._transitions.fired(clock, state):
                found.add_firing(self._numbers[after], chance)
        return found

    @memo
    def _long_runs(self, bits: int | None) -> tuple[Domain, list[LongRun]]:
        """The solution in balls of the precision in force, `bits`, or else the exact one."""
        try:
            return long_runs(self._clocked, self._clocks, exact_domain if bits is None else Balls)
        except NeedsDigits:
            raise
        except ModelError as error:
            raise Declined(*error.args) from None

    def _average(self, weights: Callable[[LongRun], Vector], value: Callable[[int], Value]) -> Mean:
        """The weighted sum of a value of each state, over the whole time."""
        domain, runs = self._long_runs(self.digits and ctx.prec)
        first, *others = means = [
            _weighted(domain, weights(run), value, sum(run.times.values(), domain.zero))
            for run in runs
        ]
        if any(other != first for other in others):
            raise Declined(
                "the process can end in several sets of states, and beside a fixed or general time "
                "the chance of each is not known; give a start inside one of them"
            )
        if domain.exact:
            return cast(Value, first)
        return cast(arb, reduce(arb.union, means))

    def _values(self, formula: Formula) -> Callable[[int], Value]:
        return lambda i: self._transitions.value(formula, self._states[i])

    def mean(self, formula: Formula) -> Mean:
        return self._average(lambda run: run.times, self._values(formula))

    def rate(self, event: str) -> Mean:
        if event not in self._clocks:
            return self.mean(flow_of(self._events[event]))
        return self._average(
            lambda run: run.firings, lambda i: Fraction(self._clocked[i].clock == event)
        )

    def generating_function(self, formula: Formula, z: Expr) -> Value:
        exponent = self._values(formula)
        return cast(Value, self._average(lambda run: run.times, lambda i: power(z, exponent(i))))


def _weighted(
    domain: Domain, weights: Vector, value: Callable[[int], Value], period: Element
) -> Any:
    """A value that is not rational may lie outside an exact domain, so SymPy multiplies by it."""
    inside = domain.zero
    outside: dict[Value, Element] = {}
    for i, weight in weights.items():
        x = value(i)
        if isinstance(x, Fraction) or not domain.exact:
            inside += weight * domain.convert(x)
        else:
            outside[x] = outside.get(x, domain.zero) + weight
    total = domain.export(inside / period)
    if not domain.exact:
        return total
    others = (x * domain.export(weight / period) for x, weight in outside.items())
    return lowest_terms(sum(others, total))
