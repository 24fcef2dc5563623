"""A finite Markov chain as users read it: its balance equations, its long run and its transient."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import cast

from symqn.algebra.arithmetic import Expr, Value, to_sympy
from symqn.algebra.domain import Domain, Element
from symqn.algebra.kinds import Given, Result
from symqn.algebra.text import brief
from symqn.chains.finite.finite_chain import FiniteChain
from symqn.chains.finite.transient import Rows
from symqn.chains.moves import StateValues
from symqn.chains.rules import State, checked_state
from symqn.errors import ModelError, UndefinedError
from symqn.measures.chain_view import ChainView, unknowns_of
from symqn.runtime.names import first_few
from symqn.solvers.numbered_chain import NumberedChain
from symqn.solvers.state_shares import Start, started
from symqn.times.distribution import TimeDistribution

_MOST_NAMED = 6


class FiniteView(ChainView):
    """A finite chain, which is solved exactly or, with `digits`, perhaps in balls."""

    def __init__(
        self,
        chain: FiniteChain,
        *,
        rational: bool,
        discrete: bool = False,
        digits: int | None = None,
        starts: tuple[State, ...] = (),
    ) -> None:
        self._chain = chain
        self._numbered = NumberedChain(chain, self._own_start, discrete=discrete)
        super().__init__(
            chain.domain, rational=rational, discrete=discrete, digits=digits, starts=starts
        )

    @cached_property
    def states(self) -> list[State]:  # type: ignore[override]
        return list(map(self._chain.shown, self._chain.states))

    def __repr__(self) -> str:
        title = f"Markov chain of {len(self.states):,} states"
        if self.places:
            title += f" over {', '.join(self.places)}"
        elif self.discrete:
            title += " in discrete time"
        return f"<{title}>"

    @cached_property
    def rates(self) -> dict[tuple[State, State], Value]:
        """The rate from one state to another; in discrete time, the probability a step."""
        return {
            (self.states[i], self.states[j]): self._value(rate)
            for i, row in enumerate(self._chain.rates)
            for j, rate in row.items()
        }

    @cached_property
    def generator(self) -> Expr:
        """The generator Q as a sparse SymPy matrix in the order of `states`; P - I for steps."""
        import sympy

        entries = {}
        for i, row in enumerate(self._chain.rates):
            for j, rate in {**row, i: -sum(row.values(), self._chain.domain.zero)}.items():
                entries[i, j] = to_sympy(self._value(rate))
        return cast(Expr, sympy.ImmutableSparseMatrix(len(self.states), len(self.states), entries))

    @cached_property
    def unknowns(self) -> dict[State, Expr]:
        return unknowns_of(self.states)

    @cached_property
    def equations(self) -> list[Expr]:
        """Global balance, one SymPy equation a state: the flow out equals the flow in."""
        return first_equations(self, len(self.states))

    @cached_property
    def stationary(self) -> dict[State, Result]:
        """The long-run probability of each state."""
        values = self._results_of(self._numbered.long_run.each(self.digits))
        return dict(zip(self.states, values, strict=True))

    def _probability(self, event: object) -> Result:
        members = self._members(event)
        if callable(event) and not any(members):
            self._warn_of_empty_event("of the chain")
        return self._mean(StateValues.of(map(int, members)))

    def _expect(self, value: Callable[[State], Value | int]) -> Result:
        return self._mean(StateValues.of(map(value, self.states)))

    def _mean(self, function: StateValues) -> Result:
        return self._results_of([self._numbered.mean(function, self.digits)])[0]

    def transient(self, t: Given, start: State = None) -> dict[State, Result]:
        """The probability of each state at time t, or in discrete time after t steps."""
        found = self._numbered.transient(self._time(t, "t"), self._start(start), self.digits)
        return dict(zip(self.states, self._results_of(found), strict=True))

    def passage_time(self, start: State, target: object) -> TimeDistribution:
        """The time from `start` until the chain is first in a state for which `target` is true."""
        inside = self._target(target)
        return self._numbered.passage_time(self._start(start), inside, self.digits)

    def return_time(self, state: State) -> TimeDistribution:
        return self._numbered.return_time(self._number(state), self.digits)

    def _check_state(self, state: State) -> None:
        self._number(state)

    def _target(self, target: object) -> list[bool]:
        inside = self._members(target)
        if not any(inside):
            raise ModelError(
                f"no state of the chain is in the target; a state looks like {self._example()}"
            )
        return inside

    def _number(self, state: State) -> int:
        if checked_state(state) not in self._numbers:
            some = first_few([brief(known) for known in self.states[:4]], 3)
            raise ModelError(f"{brief(state)} is not a state of the chain; its states are {some}")
        return self._numbers[state]

    def _members(self, event: object) -> list[bool]:
        """For each state, whether it is in an event: a test, a set or list of states, or one."""
        if callable(event):
            return [bool(event(state)) for state in self.states]
        chosen = set(map(self._number, self._listed(event)))
        return [i in chosen for i in range(len(self.states))]

    def _start(self, start: State) -> Start:
        return {self._number(state): p for state, p in self._shares(start).items()}

    def _started(self, start: State) -> tuple[Domain, dict[int, Element], Rows]:
        self._check_time()
        return started(self._chain, self._start(start))

    def _own_start(self, members: list[int]) -> Start:
        """The start that decides between several closed classes, given a state of each."""
        if not self.starts:
            raise self._refusal([self.states[i] for i in members])
        return self._start(self.starts[0])

    def _refusal(self, members: Sequence[State]) -> UndefinedError:
        """The error for several closed classes, given a state of each."""
        some = first_few([brief(member) for member in members], _MOST_NAMED)
        return UndefinedError(
            f"the chain has {len(members)} closed classes of states, which it never leaves, so it "
            f"has no one stationary distribution; a state of each is {some}. Give it a start"
        )


def first_equations(view: FiniteView, most: int) -> list[Expr]:
    """The balance equations of the first `most` states, without the work of the others."""
    import sympy

    rates, states = view._chain.rates, view.states

    def flow(i: int, rate: Element) -> Expr:
        return to_sympy(view._value(rate)) * view.unknowns[states[i]]

    inflows: list[list[Expr]] = [[] for _ in states[:most]]
    for i, row in enumerate(rates):
        for j, rate in row.items():
            if j < most:
                inflows[j].append(flow(i, rate))
    outflows = (flow(i, sum(rates[i].values(), view._chain.domain.zero)) for i in range(most))
    sides = zip(inflows, outflows, strict=False)
    return [sympy.Eq(out, sympy.Add(*flows), evaluate=False) for flows, out in sides]
