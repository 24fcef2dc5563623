"""The moves of a large chain, held in little memory."""

from array import array
from collections.abc import Hashable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from symqn.algebra.arithmetic import Value
from symqn.algebra.domain import Domain, Element, Rationals

FEW_STATES = 2000
"""So many states are found one by one in less time than NumPy takes to load."""


class Numbering(dict[Any, int]):
    """Numbers things in the order in which they are first looked up. `things` lists them."""

    def __init__(self) -> None:
        self.things: list[Any] = []

    def __missing__(self, thing: Hashable) -> int:
        self[thing] = number = len(self.things)
        self.things.append(thing)
        return number


class StateValues(NamedTuple):
    """A function of the state, which is `values[kinds[i]]` in the state with the number i."""

    kinds: Any
    values: list[Value]

    @classmethod
    def of(cls, values: Iterable[Value | int]) -> "StateValues":
        """The function with one value for each state."""
        numbers = Numbering()
        kinds = [numbers[value] for value in values]
        return cls(kinds, [Fraction(x) if isinstance(x, int) else x for x in numbers.things])


class MoveTable:
    """Move k leads from state `origins[k]` to another, `targets[k]`, at the rate `kinds[k]`.

    States are numbers below `size`. A kind is the number of a rate among the different ones.
    """

    def __init__(self, domain: Domain) -> None:
        self.domain, self.size = domain, 0
        self.origins, self.targets, self.kinds = array("i"), array("i"), array("i")
        self.elements: list[Element] = []
        self._kinds: dict[Hashable, int] = {}
        self._rational = isinstance(domain, Rationals)

    @classmethod
    def of(cls, domain: Domain, rows: Sequence[Mapping[int, Element]]) -> "MoveTable":
        """The table in which `rows[i][j]` is the rate from i to j."""
        table = cls(domain)
        table.size = len(rows)
        for i, row in enumerate(rows):
            for j, rate in row.items():
                table.add(i, j, table.kind(rate))
        return table

    @classmethod
    def from_arrays(
        cls,
        domain: Domain,
        size: int,
        origins: Any,
        targets: Any,
        kinds: Any,
        elements: Sequence[Element],
    ) -> "MoveTable":
        """The table of moves in NumPy arrays, but for those that have no rate or lead nowhere."""
        import numpy as np

        table = cls(domain)
        table.size = size
        own = np.array([-1 if domain.is_zero(x) else table.kind(x) for x in elements], int)[kinds]
        kept = (own >= 0) & (origins != targets)
        columns = (array("i", x[kept].astype(np.intc).tobytes()) for x in (origins, targets, own))
        table.origins, table.targets, table.kinds = columns
        return table

    def rows(self) -> list[dict[int, Element]]:
        """The rate from each state to each other one."""
        rows: list[dict[int, Element]] = [{} for _ in range(self.size)]
        for i, j, kind in zip(self.origins, self.targets, self.kinds, strict=True):
            row, rate = rows[i], self.elements[kind]
            row[j] = row[j] + rate if j in row else rate
        return rows

    @property
    def is_small(self) -> bool:
        """Whether the exact solution takes no longer than loading the solver for large chains."""
        return self.size <= (600 if self._rational else 20)

    def kind(self, rate: Element) -> int:
        """The number of a rate, which is one of the domain's elements."""
        key: Hashable
        if self._rational:
            key = (rate.numerator, rate.denominator)
        else:
            key = repr(rate)
        kind = self._kinds.setdefault(key, len(self.elements))
        if kind == len(self.elements):
            self.elements.append(rate)
        return kind

    def add(self, origin: int, target: int, kind: int) -> None:
        self.origins.append(origin)
        self.targets.append(target)
        self.kinds.append(kind)

    @property
    def rates(self) -> list[Value]:
        return list(map(self.domain.export, self.elements))
