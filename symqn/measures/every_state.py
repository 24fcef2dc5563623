"""A dict with a result for each of an infinite chain's states."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from symqn.algebra.kinds import Result
from symqn.chains.rules import State


class EveryState(dict[State, Result]):
    """`[]`, `get` and `in` know every state. A listing stops above a `level`, and warns of that.

    `origin` is a function that makes the same dict, with its arguments.
    """

    def __init__(
        self,
        low: Mapping[State, Result],
        higher: Callable[[State], Result],
        is_higher: Callable[[State], bool],
        level: int,
        origin: tuple[Callable[..., Any], tuple[Any, ...]],
    ) -> None:
        super().__init__(low)
        self._origin = origin
        self._higher, self._is_higher, self._level = higher, is_higher, level

    def __missing__(self, state: State) -> Result:
        return self._higher(state)

    def __contains__(self, state: object) -> bool:
        return super().__contains__(state) or self._is_higher(state)

    def get(self, state: State, default: Any = None) -> Any:
        return self[state] if state in self else default  # noqa: SIM401

    def _listing(self) -> dict[State, Result]:
        warnings.warn(
            f"the chain has infinitely many states, and only those up to level {self._level} are "
            "listed, so their sum lacks the others; use probability, expect or total for a sum, "
            "and `states` for this list",
            stacklevel=3,
        )
        return dict(super().items())

    def __iter__(self) -> Iterator[State]:
        return iter(self._listing())

    def keys(self) -> Any:
        return self._listing().keys()

    def values(self) -> Any:
        return self._listing().values()

    def items(self) -> Any:
        return self._listing().items()

    def __reduce__(self) -> tuple[Any, ...]:
        return self._origin

    def __repr__(self) -> str:
        return super().__repr__()[:-1] + ", ...}"
