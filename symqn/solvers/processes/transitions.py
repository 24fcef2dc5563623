"""What a process can do in one state, with a clear error for every mistake in its events."""

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

from symqn.algebra.arithmetic import ZERO, Expr, Value, as_fraction_if_rational, symbols_of
from symqn.algebra.exact import lowest_terms
from symqn.algebra.state_formulas import TRUE, Formula, combined, constant
from symqn.algebra.text import brief
from symqn.algebra.values import is_negative
from symqn.errors import Declined, ModelError
from symqn.model.process import Process
from symqn.model.process_events import Event
from symqn.runtime.budget import require

State = tuple[int, ...]


class Branch(NamedTuple):
    """An event after its numbers are drawn: the probability of that, and what then changes."""

    chance: Formula
    changes: Mapping[str, Formula]


def branches_of(event: Event) -> list[Branch]:
    """One branch for each way in which the event's draws can turn out."""
    tables = {}
    for name, drawn in (event.draw or {}).items():
        if not isinstance(drawn, Mapping):
            raise Declined(f"{name} is known by its moments, and this needs a table of its values")
        tables[name] = drawn
    require("states", math.prod(map(len, tables.values())), "the draw of one event", exact=True)
    found = []
    for picks in product(*(table.items() for table in tables.values())):
        values = {name: constant(value) for name, (value, _) in zip(tables, picks, strict=True)}
        changes = {name: formula.subs(values) for name, formula in event.changes.items()}
        found.append(Branch(combined("*", *[chance for _, chance in picks] or [TRUE]), changes))
    return found


def flow_of(event: Event) -> Formula:
    """The rate at which an event without a memory happens in each state."""
    assert event.intensity is not None
    return combined("if", event.guard, event.intensity, constant(0))


def is_below_zero(value: Value | int) -> bool:
    """Whether a rate is negative, where a symbol counts as positive."""
    if isinstance(value, Fraction | int):
        return value.numerator < 0
    return _is_negative_with_positive_symbols(value)


@lru_cache(maxsize=4096)
def _is_negative_with_positive_symbols(value: Expr) -> bool:
    import sympy

    plain = {x: sympy.Dummy(positive=True) for x in symbols_of(value) if x.is_positive is None}
    return is_negative(as_fraction_if_rational(value.xreplace(plain)))


class Transitions:
    """A state is a tuple of the variables' values. `happened` gathers the events that were met."""

    def __init__(self, process: Process) -> None:
        self.process, self.variables = process, tuple(process.state)
        self.branches = {name: branches_of(event) for name, event in process.events.items()}
        rates = {name: event.intensity for name, event in process.events.items()}
        self.intensities = {name: rate for name, rate in rates.items() if rate is not None}
        self.happened: set[str] = set()
        self._guards = {name: event.guard for name, event in process.events.items()}
        self._place = {name: i for i, name in enumerate(self.variables)}
        self._known: dict[int, tuple[Formula, list[int], dict[State, Value]]] = {}

    def values(self, state: State) -> dict[str, Any]:
        """The state as `Formula.at` takes it."""
        return {**self.process.symbols, **dict(zip(self.variables, state, strict=True))}

    def value(self, formula: Formula, state: State) -> Value:
        """The formula in lowest terms. It is worked out once for each value of what it reads."""
        if id(formula) not in self._known:
            places = [self._place[name] for name in formula.names if name in self._place]
            self._known[id(formula)] = (formula, places, {})
        _, places, known = self._known[id(formula)]
        key = tuple([state[i] for i in places])
        if key not in known:
            try:
                known[key] = lowest_terms(formula.at(self.values(state)))
            except ModelError as error:
                raise type(error)(f"{formula} where {self.shown(state)}: {error}") from None
        return known[key]

    def shown(self, state: State) -> str:
        return ", ".join(f"{name} = {x}" for name, x in zip(self.variables, state, strict=True))

    def enabled(self, name: str, state: State) -> bool:
        return self._of_event(name, self._guards[name], state) != 0

    def fired(self, name: str, state: State) -> Iterator[tuple[State, Value]]:
        """Each state to which an event may lead, with its probability."""
        self.happened.add(name)
        for drawn, table in (self.process.events[name].draw or {}).items():
            assert isinstance(table, Mapping)
            chances = [self._of_event(name, chance, state) for chance in table.values()]
            for chance in filter(is_below_zero, chances):
                raise self._mistake(name, state, f"{drawn} has the probability {brief(chance)}")
            total = _total(tuple(chances))
            if total != 1:
                fault = f"the probabilities of {drawn} sum to {brief(total)}, not 1"
                raise self._mistake(name, state, fault)
        for branch in self.branches[name]:
            chance = self._of_event(name, branch.chance, state)
            if chance != 0:
                yield self._after(name, branch, state), chance

    def outcomes(self, state: State) -> Iterator[tuple[str, State, Value]]:
        """The events that have a rate here, each with a next state and the rate to it."""
        rates = []
        for name, intensity in self.intensities.items():
            if not self.enabled(name, state):
                continue
            rate = self._of_event(name, intensity, state)
            if is_below_zero(rate):
                raise self._mistake(name, state, f"its rate {brief(rate)} is negative")
            if rate != 0:
                rates.append(rate)
                for after, chance in self.fired(name, state):
                    yield name, after, rate if chance == 1 else rate * chance
        if self.process.discrete and is_below_zero(1 - _total(tuple(rates))):
            raise ModelError(
                f"where {self.shown(state)}, the probabilities of the events sum to "
                f"{brief(_total(tuple(rates)))}; at most one happens in a step, so give 1 or less"
            )

    def moves(self, state: State) -> Iterator[tuple[State, Value]]:
        """Each other state to which the process can go, with the rate."""
        for _, after, rate in self.outcomes(state):
            if after != state:
                yield after, rate

    def _of_event(self, name: str, formula: Formula, state: State) -> Value:
        try:
            return self.value(formula, state)
        except ModelError as error:
            raise type(error)(f"event {name!r}: {error}") from None

    def _after(self, name: str, branch: Branch, state: State) -> State:
        after = list(state)
        for variable, formula in branch.changes.items():
            new, (low, high) = self._of_event(name, formula, state), self.process.bounds[variable]
            if not isinstance(new, Fraction) or new.denominator != 1:
                fault = f"it sets {variable} to {brief(new)}, which is not a whole number"
                raise self._mistake(name, state, fault)
            if new.numerator < low or (high is not None and new.numerator > high):
                fault = (
                    f"it sets {variable} to {brief(new)}, outside its range "
                    f"{self.process.state[variable]}; rule that out with `when`, or widen the range"
                )
                raise self._mistake(name, state, fault)
            after[self._place[variable]] = new.numerator
        return tuple(after)

    def _mistake(self, name: str, state: State, fault: str) -> ModelError:
        return ModelError(f"event {name!r}, where {self.shown(state)}: {fault}")


@lru_cache(maxsize=4096)
def _total(values: tuple[Value, ...]) -> Value:
    return lowest_terms(sum(values, ZERO))
