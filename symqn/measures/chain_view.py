"""What can be asked of every Markov chain, finite or infinite."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from contextlib import suppress
from functools import cached_property
from typing import Any, Self, cast

from symqn.algebra.arithmetic import (
    ZERO,
    Expr,
    Value,
    as_fraction_if_rational,
    symbols_of,
    to_sympy,
)
from symqn.algebra.certainty import checked_digits
from symqn.algebra.domain import Domain, Element
from symqn.algebra.exact import lowest_terms
from symqn.algebra.kinds import Given, Result
from symqn.algebra.symbols import in_own_symbols
from symqn.algebra.text import brief
from symqn.algebra.values import nonnegative, probability, to_value
from symqn.chains.labels import state_label
from symqn.chains.rules import State, checked_state, read_naming, start_shares
from symqn.errors import ModelError, UndefinedError


class ChainView(ABC):
    """A chain in the users' types: fractions if it is `rational`, and otherwise SymPy expressions.

    With `digits`, results are `mpmath.mpf` numbers. In `discrete` time the rates are
    probabilities a step. `starts` holds the chain's start, if it has one: a state, or a dict with
    the probability of each state. `places` names the entries of a state, where they have names.
    """

    states: list[State]
    places: tuple[str, ...] = ()
    _timeless: str | None = None
    """Why the chain has a long run only, if that is so."""

    def __init__(
        self,
        domain: Domain,
        *,
        rational: bool,
        discrete: bool = False,
        digits: int | None = None,
        starts: tuple[State, ...] = (),
    ) -> None:
        self._domain = domain
        self._finish = as_fraction_if_rational if rational else to_sympy
        self.discrete, self.digits, self.starts = discrete, checked_digits(digits), starts
        generators = getattr(domain, "generators", ())
        self.symbols: dict[str, Expr] = {x.name: x for g in generators for x in symbols_of(g)}
        self._check_numbers()

    @cached_property
    @abstractmethod
    def rates(self) -> dict[tuple[State, State], Value]: ...

    @cached_property
    @abstractmethod
    def generator(self) -> Expr: ...

    @cached_property
    @abstractmethod
    def unknowns(self) -> dict[State, Expr]: ...

    @cached_property
    @abstractmethod
    def equations(self) -> list[Expr]: ...

    @cached_property
    @abstractmethod
    def stationary(self) -> dict[State, Result]: ...

    @abstractmethod
    def _check_state(self, state: State) -> None: ...

    @abstractmethod
    def _probability(self, event: object) -> Result: ...

    @abstractmethod
    def _expect(self, value: Callable[[State], Value | int]) -> Result: ...

    @abstractmethod
    def replaced(self, values: Mapping[Any, Given], digits: int | None) -> "ChainView":
        """The chain of the same model with values for some symbols, and with these digits."""

    def _value(self, element: Element) -> Value:
        return self._finish(self._domain.export(element))

    def _results_of(self, found: Sequence[Any]) -> list[Result]:
        """Values in the users' types. If one of them has a symbol, all are SymPy's."""
        if any(hasattr(x, "free_symbols") and x.free_symbols for x in found):
            return cast(list[Result], list(map(to_sympy, found)))
        return [x if hasattr(x, "context") else self._finish(x) for x in found]  # an mpf stays

    def _time(self, t: Given, name: str) -> Value:
        return in_own_symbols(nonnegative(t, name), self.symbols)

    def _check_time(self) -> None:
        if self._timeless is not None:
            raise UndefinedError(self._timeless)

    def _check_numbers(self) -> None:
        if self.digits is not None and self.symbols:
            raise ModelError(
                f"digits need numbers, and the chain has the symbols {', '.join(self.symbols)}; "
                "give them values"
            )

    def _with_digits(self, digits: int | None) -> Self:
        """A copy that shares the solved chain and gives these digits; without any, the chain."""
        if digits is None:
            return self
        other = object.__new__(type(self))
        vars(other).update(vars(self), digits=checked_digits(digits))
        other._check_numbers()
        for rounded in ("stationary", "rate_matrix"):
            vars(other).pop(rounded, None)
        return other

    def probability(self, event: Callable[[State], object], *, digits: int | None = None) -> Result:
        """The long-run probability of the states for which `event` is true.

        The event may also be one state, or a list or set of states. `digits` replaces the chain's.
        """
        return self._with_digits(digits)._probability(event)

    def expect(self, function: Callable[[State], Any], *, digits: int | None = None) -> Result:
        """The long-run mean of a function of the state, whose values may hold symbols."""
        return self._with_digits(digits)._expect(self._checked(function, "expect"))

    def _checked(
        self, function: Callable[[State], Any], name: str
    ) -> Callable[[State], Value | int]:
        """A user's function of the state, with exact values. Each different one is read once."""
        if not callable(function):
            raise ModelError(f"{name} takes a function of the state, not {brief(function)}")
        known: dict[tuple[type, Any], Value] = {}

        def value(state: State) -> Value | int:
            given = function(state)
            if type(given).__name__ in ("int", "bool", "bool_"):
                return int(given)
            with suppress(KeyError, TypeError):
                return known[type(given), given]
            read = read_naming(to_value, given, _value_name, state)
            known[type(given), given] = in_own_symbols(read, self.symbols)
            return known[type(given), given]

        return value

    def _warn_of_empty_event(self, where: str) -> None:
        warnings.warn(
            f"the test holds in no state {where}, so its probability is 0; a state looks like "
            f"{self._example()}",
            stacklevel=5,
        )

    def _example(self) -> str:
        return brief(self.states[len(self.states) // 2])

    @cached_property
    def _numbers(self) -> dict[State, int]:
        return {state: i for i, state in enumerate(self.states)}

    def _listed(self, event: object) -> list[State]:
        """The states of an event that is one state, or a list or set of them."""
        is_state = isinstance(event, frozenset) and event in self._numbers
        if isinstance(event, list | Set) and not is_state:
            return list(map(checked_state, event))
        return [checked_state(event)]

    def _shares(self, start: State) -> dict[State, Value]:
        """The checked probability of starting in each state."""
        if start is None and None not in self._numbers:
            if not self.starts:
                raise ModelError(f"give a start, such as the state {brief(self.states[0])}")
            (start,) = self.starts
        if isinstance(start, Mapping) and start not in self.states:
            start = dict(start)
        shares = {
            state: in_own_symbols(probability(p, "the start"), self.symbols)
            for state, p in start_shares(start).items()
        }
        if (total := lowest_terms(sum(shares.values(), ZERO))) != 1:
            raise ModelError(f"the start's probabilities sum to {brief(total)}, not 1")
        return shares


def target_number(targets: Mapping[Any, Callable[[State], object]], state: State) -> int:
    """The number of the target that holds a state, counted from 1; 0 if there is none."""
    homes = [(number, name) for number, name in enumerate(targets, 1) if targets[name](state)]
    if len(homes) > 1:
        raise ModelError(
            f"the state {brief(state)} is in both of the targets {brief(homes[0][1])} and "
            f"{brief(homes[1][1])}; let them not overlap"
        )
    return homes[0][0] if homes else 0


def _value_name(state: State) -> str:
    return f"the function's value in the state {brief(state)}"


def unknowns_of(states: Iterable[State]) -> dict[State, Expr]:
    """A symbol for the probability of each state, such as P(2, 0)."""
    import sympy

    names: dict[str, State] = {}
    for state in states:
        name = f"P({state_label(state)})"
        while name in names:  # as for the states 1 and "1"
            name += "'"
        names[name] = state
    return {state: sympy.Symbol(name) for name, state in names.items()}
