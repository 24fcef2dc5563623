"""A function of an infinite chain's state, read level by level until the rest cannot matter.

Let f(j) hold the function's values j levels above the first that repeats, with f = 0 below it.
If f is in the end a polynomial of a degree below d, its d-th backward difference g is 0 at all but
finitely many levels. The levels have the probabilities p R^j, so the mean is a finite sum:

    sum over j of p R^j f(j) = sum over j of p R^j (I - R)^-d g(j).

That holds however irregular the function is before it settles.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

from flint import arb

from symqn.algebra.arithmetic import Value, symbols_of
from symqn.algebra.balls import Balls, precision
from symqn.algebra.domain import Domain, Element
from symqn.algebra.exact import exact_domain
from symqn.chains.infinite.qbd import MatrixGeometric, QuasiBirthDeath
from symqn.chains.infinite.repeating_levels import State

_HIGHEST_DEGREE = 30


class LevelFunction(NamedTuple):
    """A function of the state, whose values in the phases of level n are `row(n)`.

    Up to `level` it has shown the polynomial that it is in each phase from there on. That has a
    degree below `order`.
    """

    row: Callable[[int], list[Any]]
    order: int
    level: int


class LevelTable:
    """The values of a function in the states of the first `count` levels that repeat, and below.

    `order` is the d above. It is None unless the function is one polynomial in each phase over the
    upper half of those levels, and at the far levels whose states can be told.
    """

    def __init__(self, chain: QuasiBirthDeath, function: Callable[[State], Value | int]) -> None:
        self._chain, self._function = chain, function
        levels = chain.levels
        self._below = list(map(function, levels.boundary[: -len(levels.phases)]))
        self._rows: list[list[Any]] = []
        self.values = set(self._below)
        self.count = 0
        self.order: int | None = None

    def extend(self, count: int) -> None:
        """Read the function up to so many levels, and find its order again."""
        levels = self._chain.levels
        for level in range(levels.base + self.count, levels.base + count):
            self._rows.append(list(map(self._function, levels.states_at(level))))
            self.values.update(self._rows[-1])
        self.count = count
        far = self._far_rows()
        generators = getattr(self._chain.domain, "generators", ())
        values = {*self.values, *(x for row in far.values() for x in row)}
        self.field: Domain = exact_domain([*generators, *map(_exact, values)])
        # Whole numbers stay as they are, since their differences are much quicker.
        self._element = {x: x if isinstance(x, int) else self.field.convert(x) for x in values}
        self._columns = [[self._element[x] for x in own] for own in zip(*self._rows, strict=True)]
        self.order = self._order(far)

    def _far_rows(self) -> dict[int, list[Any]]:
        levels = self._chain.levels
        return {
            level - levels.base: list(map(self._function, states))
            for level, states in levels.far_layers()
            if level >= levels.base + self.count
        }

    def _order(self, far: dict[int, list[Any]]) -> int | None:
        first, order = self.count // 2, 0
        for phase, column in enumerate(self._columns):
            last = column[first:][-2 * _HIGHEST_DEGREE :]
            if _leading_differences(last) is None:  # most other functions show it there at once
                return None
            leading = _leading_differences(column[first:])
            if leading is None:
                return None
            for level, row in far.items():
                if _newton(leading, level - first) != self._element[row[phase]]:
                    return None
            order = max(order, len(leading))
        return order

    def settled(self) -> LevelFunction:
        """The function at any level. It must have an `order`."""
        levels, order = self._chain.levels, self.order or 0
        row = cache(lambda level: list(map(self._function, levels.states_at(level))))
        return LevelFunction(row, order, levels.base + max(self._changes(), default=0) + 1)

    def _changes(self) -> dict[int, dict[int, Element]]:
        """The backward differences g that are not 0, by their level and their phase."""
        order = self.order or 0
        changes: dict[int, dict[int, Element]] = {}
        for phase, column in enumerate(self._columns):
            differences = [0] * order + column
            for _ in range(order):
                differences = [b - a for a, b in pairwise(differences)]
            for level, x in enumerate(differences):
                if x != 0:
                    changes.setdefault(level, {})[phase] = x
        return changes

    def terms(self, found: MatrixGeometric) -> list[tuple[Element, Element]]:
        """The pairs of a weight in the solution's domain and a value in `field`, whose products
        sum to the mean. Without an `order`, the levels that were not read count as 0."""
        order, changes = self.order or 0, self._changes()
        below = zip(found.boundary.values(), self._below, strict=False)
        pairs = [(p, self._element[x]) for p, x in below if x != 0]
        for level, weights in found.summed_rows(sorted(changes), order):
            pairs += [(weights[phase], x) for phase, x in changes[level].items()]
        return [(p, self.field.zero + x) for p, x in pairs]

    def has_symbols(self) -> bool:
        return any(symbols_of(_exact(x)) for x in self.values)

    def exact_mean(self, found: MatrixGeometric) -> Value:
        field, terms = self.field, self.terms(found)
        if hasattr(field, "generators"):
            terms = [(field.adopt(p, found.domain), x) for p, x in terms]
        return field.export(sum((p * x for p, x in terms), field.zero))

    def enclosed_mean(self) -> arb:
        """The mean at the precision in force."""
        found = self._chain.solution_in_balls()
        products = (p * Balls().convert(self.field.export(x)) for p, x in self.terms(found))
        return sum(products, arb(0))

    def rest_matters(self, digits: int) -> bool:
        """Whether the levels that were not read could change so many digits of the mean.

        There the function is taken to be no larger than 1, or than the largest value so far. With
        symbols among its values, or terms that cancel, only the levels' probability is judged.
        """
        rest = self._chain.probability_beyond(self.count)
        if not rest < self._chain.negligible(digits):
            return True
        if self.has_symbols():
            return False
        with precision(self._chain.tail_bits):
            sizes = (abs(Balls().convert(_exact(x))).upper() for x in self.values)
            largest = max(arb(1), *sizes)
            mean = self.enclosed_mean()
            if mean.contains(0) and self.values != {0}:
                return False
            return not rest * largest < abs(mean) * self._chain.negligible(digits)


class ProvenTable(LevelTable):
    """The table of a function that is a polynomial of a degree below `order` above a `level`."""

    def __init__(
        self, chain: QuasiBirthDeath, function: Callable[[State], Any], order: int, level: int
    ) -> None:
        super().__init__(chain, function)
        self._proven = order
        self.extend(max(level - chain.levels.base, 0) + order + 1)

    def _far_rows(self) -> dict[int, list[Any]]:
        return {}

    def _order(self, far: dict[int, list[Any]]) -> int:
        return self._proven


def _exact(value: Value | int) -> Value:
    if isinstance(value, int):
        return Fraction(value)
    return value


def _leading_differences(column: list[Element]) -> list[Element] | None:
    """The first value of a polynomial and of each of its differences; None for any other list."""
    leading: list[Element] = []
    while any(x != 0 for x in column):
        if len(leading) > _HIGHEST_DEGREE or len(column) <= 4:
            return None
        leading.append(column[0])
        column = [b - a for a, b in pairwise(column)]
    return leading


def _newton(leading: list[Element], steps: int) -> Element:
    """A polynomial's value so many steps on, by Newton's forward formula."""
    return sum(x * math.comb(steps, k) for k, x in enumerate(leading))
