"""A network's states with the rates between them, and its long-run distributions."""

from functools import cached_property

from symqn.algebra.domain import Arithmetic, Element, exact_domain
from symqn.algebra.quotient import Quotient
from symqn.algebra.stationary import Rates, stationary_weights
from symqn.model.flow import reachable
from symqn.solvers import cost
from symqn.solvers.markov.ceteris_paribus import implied_weights
from symqn.solvers.markov.counting import check_states
from symqn.solvers.markov.dynamics import Dynamics, SlottedDynamics, State
from symqn.solvers.markov.layout import Layout
from symqn.solvers.traffic import Loads


class StateSpace:
    """`rates[i][j]` is the rate from state i to another state j."""

    def __init__(self, loads: Loads, arithmetic: Arithmetic = exact_domain) -> None:
        self.layout = Layout(loads, arithmetic)
        check_states(self.layout)
        self.domain, self.places = self.layout.domain, self.layout.places
        self.dynamics = (SlottedDynamics if loads.network.simultaneous else Dynamics)(self.layout)
        rows: dict[State, dict[State, Element]] = {}

        def successors(state: State) -> dict[State, Element]:
            row = rows[state] = {}
            for event in self.dynamics.events(state):
                if event.after != state:
                    row[event.after] = (
                        row[event.after] + event.rate if event.after in row else event.rate
                    )
            return row

        self.states = sorted(reachable(self.dynamics.starts(), successors), key=self._order)
        self.number = {state: i for i, state in enumerate(self.states)}
        self.rates = [
            {self.number[after]: rate for after, rate in rows[state].items()}
            for state in self.states
        ]

    def _order(self, state: State) -> tuple[list[int], State]:
        return [place.count(local) for place, local in zip(self.places, state, strict=True)], state

    def shown(self, state: State) -> State:
        return tuple(place.shown(local) for place, local in zip(self.places, state, strict=True))

    @cached_property
    def distributions(self) -> list[tuple[dict[State, Element], Element]]:
        """For each set of states that is never left: ring weights of its states, and their sum."""
        found = []
        for members in self._recurrent_classes():
            place = {state: i for i, state in enumerate(members)}
            rates = [{place[j]: rate for j, rate in self.rates[i].items()} for i in members]
            weights = self._confirmed_guess(members, rates) or stationary_weights(
                self.domain, rates, cost.require_chain
            )
            by_state = {self.states[i]: weight for i, weight in zip(members, weights, strict=True)}
            found.append((by_state, self.domain.lift(sum(weights[1:], weights[0]))))
        return found

    def _confirmed_guess(self, members: list[int], rates: Rates) -> list[Element] | None:
        """Eliminating in symbols swells even where the answer is short, so a guess goes first. If
        it meets every global balance equation, it is their one solution."""
        if not isinstance(self.domain.one, Quotient):
            return None
        weights = implied_weights(self.layout, self.dynamics, [self.states[i] for i in members])
        if weights is None:
            return None
        net = [self.domain.zero] * len(weights)
        for i, row in enumerate(rates):
            for j, rate in row.items():
                flow = weights[i] * rate
                net[i], net[j] = net[i] - flow, net[j] + flow
        return self.domain.clear(weights)[0] if all(map(self.domain.is_zero, net)) else None

    def _recurrent_classes(self) -> list[list[int]]:
        before: list[list[int]] = [[] for _ in self.states]
        for i, row in enumerate(self.rates):
            for j in row:
                before[j].append(i)
        classes, open_states = [], set(range(len(self.states)))
        start = 0
        while open_states:
            start = start if start in open_states else min(open_states)
            ahead = reachable([start], self.rates.__getitem__)
            behind = set(reachable([start], before.__getitem__))
            if behind.issuperset(ahead):
                classes.append(sorted(ahead))
            open_states -= behind
            start = next((state for state in reversed(ahead) if state in open_states), start)
        return classes
