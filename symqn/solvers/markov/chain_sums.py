"""The two sums over a chain's stationary distribution, from which its measures are made.

A mean weighs each state by its probability, and a rate weighs each event by its flow. A law is a
distribution as a mapping. The laws come in lists, with one for each set of states that is never
left.
"""

from collections.abc import Callable, Hashable, Iterator
from functools import cached_property, reduce
from typing import Any

from flint import arb

from symqn.algebra.domain import Element
from symqn.errors import UndefinedError
from symqn.model.stations import Station
from symqn.runtime.memo import memo
from symqn.solvers.analysis import Analysis
from symqn.solvers.markov.dynamics import Event, SlottedDynamics, State
from symqn.solvers.markov.layout import Layout
from symqn.solvers.markov.space import StateSpace


class ChainSums(Analysis):
    """Means over the states, and rates of events. A large or embedded chain has its own laws."""

    space: StateSpace
    _layout: Layout
    _distributions: list[tuple[dict[State, Element], Element]]
    """For each set of states that is never left: their weights, and the total of those."""

    def _law(self, view: Callable[[State], Hashable]) -> list[dict[Any, Element]]:
        """The distribution of a view of the state, in each set of states that is never left."""
        laws = []
        for weights, total in self._distributions:
            sums: dict[Hashable, Element] = {}
            for state, weight in weights.items():
                key = view(state)
                sums[key] = sums[key] + weight if key in sums else weight
            laws.append({key: self.domain.lift(weight) / total for key, weight in sums.items()})
        return laws

    def _mean(self, laws: list[dict[Any, Element]], value: Callable[[Any], Element]) -> Element:
        """The mean of a value, which must not be known to differ between the sets of states."""
        means = []
        for law in laws:
            terms = ((p, value(key)) for key, p in law.items())
            if self.domain.exact:  # for a ball, != 0 would also drop one that may be 0
                terms = ((p, x) for p, x in terms if x != 0)
            means.append(self.total(p * x for p, x in terms))
        first, *others = means
        if any(other != first for other in others):
            raise UndefinedError(
                "the jobs keep their order or their step for ever, "
                "and this measure depends on how they started; "
                'let one overtake another, for example by discipline = "ps" or a think time'
            )
        if self.domain.exact:
            return first
        return reduce(arb.union, means)

    @memo
    def _local_law(self, index: int) -> list[dict[Any, Element]]:
        return self._law(lambda state: state[index])

    def _at(self, station: Station, value: Callable[[Any, Any], Element], copy: int = 0) -> Element:
        index = self._layout.index[station, copy]
        return self._mean(
            self._local_law(index), lambda local: value(self.space.places[index], local)
        )

    def _rate_of(self, kind: str, key: Hashable) -> Element:
        """How often the events of a kind happen that are counted under `key`."""
        rates = self._tally(kind).get(key, {})
        laws = [{s: law[s] for s in rates if s in law} for law in self._state_law]
        return self._mean(laws, rates.__getitem__)

    @cached_property
    def _state_law(self) -> list[dict[Any, Element]]:
        return self._law(lambda state: state)

    @memo
    def _tally(self, kind: str) -> dict[Hashable, dict[State, Element]]:
        """For each key, the rate in each state of the events that are counted under it."""
        tally: dict[Hashable, dict[State, Element]] = {}
        for state in self.space.states:
            for event in self._events(state):
                for key in self._keys(kind, event):
                    rates = tally.setdefault(key, {})
                    weighed = self._law_key(state, event)
                    rates[weighed] = rates.get(weighed, self.domain.zero) + event.rate
        return tally

    def _law_key(self, state: State, event: Event) -> Any:
        """The key in `_state_law` of the weight that an event has in a state."""
        return state

    def _events(self, state: State) -> Iterator[Event]:
        """The events in a state, in each of which one job moves."""
        dynamics = self.space.dynamics
        if isinstance(dynamics, SlottedDynamics):
            return (event for i in range(len(state)) for event in dynamics.entries(state, i))
        return dynamics.events(state)

    def _keys(self, kind: str, event: Event) -> Iterator[Hashable]:
        """An event is counted by who is "lost", who "repeats", or what an entering job "finds"."""
        if kind == "lost" and event.lost and event.origin:
            yield event.origin.job_class, event.origin.place is None
        elif kind == "repeats" and event.repeats and event.origin:
            yield event.origin[:2]
        elif kind == "finds" and event.repeats and event.origin:
            yield *event.origin[:2], 0  # it has a server already, as if it had found nobody
        elif kind == "finds":
            entries = event.entries
            for turn, (index, job_class, _) in enumerate(entries):
                assert index is not None
                # It finds neither those that leave in this instant, nor those that enter after it.
                not_found = sum(spot.place == index for spot in entries[turn:])
                present = self.space.places[index].count(event.after[index])
                yield index, job_class, present - not_found
