"""The equation E[Qf] = 0 of a test function f, as a linear form in unknown moments.

Q is the generator, so E[Qf] is how fast the mean of f changes, and in the long run it does not.
The time R that a running clock has left is one more variable, which falls at the rate 1.

Up to a passage time T, an unknown is the mean of an integral over t from 0 to T, with the weight
t^k exp(-st). Dynkin's formula then adds k times the integral of order k - 1, and f at the start.

Where the long run depends on the start, as in the gambler's ruin, it needs unknowns of order 1 too:
the integrals over all time of the long-run mean minus the mean at t. They are finite if the states
are, and their sum for Qf is f at the start minus the long-run mean of f.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import sympy

from symqn.algebra.arithmetic import Expr, to_sympy
from symqn.algebra.quotient import Quotient
from symqn.solvers.processes.derived.cell_formulas import Span, affine, terms_of
from symqn.solvers.processes.derived.process_cells import Cell, Cells, Move, Part
from symqn.solvers.processes.derived.row_reduction import CONSTANT

Row: TypeAlias = dict[Any, Quotient]
"""The coefficient of each `Unknown`, and the `CONSTANT` term."""


class Shape(NamedTuple):
    """The product over the variables of n^power base^n, times R^remaining exp(-decay R)."""

    powers: tuple[int, ...]
    bases: tuple[Any, ...]
    remaining: int = 0
    decay: Any = 0


class Unknown(NamedTuple):
    """The mean of a shape over a cell; or, `at_firing`, its sum over firings in a unit of time."""

    cell: Cell
    shape: Shape
    order: int = 0
    at_firing: bool = False


class Region(NamedTuple):
    """Cells with the same phases and clock. The `spans` say which, to a reader."""

    cells: tuple[Cell, ...]
    spans: tuple[tuple[Expr, Span], ...]


class Test(NamedTuple):
    """The test function that is the shape in the region, and 0 elsewhere."""

    region: Region
    shape: Shape
    order: int = 0


class Moment(NamedTuple):
    """E[B^power exp(-decay B)] of an event's time B; or, of a `drawn` X, E[X^power base^X].

    Where `equals` is given, it is the probability that X has that value.
    """

    event: str
    drawn: str | None
    power: int = 0
    decay: Any = 0
    base: Any = 1
    equals: int | None = None


class _Unresolved(Exception):
    """The change of a test function cannot be written in the unknowns."""


class Equations:
    """Writes the rows of some cells. A `discount` s, even 0, makes them those of a passage."""

    def __init__(self, cells: Cells, discount: Any = None) -> None:
        self.cells, self.ring, self.discount = cells, cells.ring, discount
        self.flat = Shape((0,) * len(cells.variables), (1,) * len(cells.variables))
        self.moments: dict[Moment, Expr] = {}
        """The symbol that stands for each moment of a time or a draw, other than its mean."""
        self._into: dict[Cell, list[tuple[Cell, Move]]] = defaultdict(list)
        for cell, moves in cells.moves.items():
            for move in moves:
                for target in move.targets:
                    self._into[target].append((cell, move))
        self.regions = self._regions()

    def _regions(self) -> list[Region]:
        """In each group of cells, each level is either free or held to one piece."""
        cells, found = self.cells, defaultdict(list)
        for count in range(len(cells.levels), -1, -1):
            for free in itertools.combinations(cells.levels, count):
                for cell in cells.moves:
                    spans = zip(cells.variables, cell, strict=True)
                    held = tuple((x, span) for x, span in spans if x not in free)
                    found[cells.clocks[cell], held].append(cell)
        distinct = {tuple(members): held for (_, held), members in found.items()}
        return [Region(*pair) for pair in distinct.items()]

    def tests(self, degree: int, order: int, bases: tuple[Any, ...]) -> Iterator[Test]:
        """The test functions whose monomials have at most this degree, the lowest first."""
        for total, region in itertools.product(range(degree + 1), self.regions):
            varying = {x for cell in region.cells for x in self.cells.spans(cell)}
            if not varying and len(region.cells) > 1:
                continue
            free = [x in varying for x in self.cells.variables]
            own = tuple(base if is_free else 1 for base, is_free in zip(bases, free, strict=True))
            for powers in itertools.product(*(range(total + 1) if f else [0] for f in free)):
                remaining = total - sum(powers)
                if remaining == 0 or (remaining > 0 and self.cells.clocks[region.cells[0]]):
                    yield Test(region, Shape(powers, own, remaining), order)

    def decaying(self, tests: Sequence[Test]) -> Iterator[Test]:
        """The tests times exp(-decay R), for each decay at which some test's own mean drops out."""
        decays: dict[str, dict[Any, None]] = defaultdict(dict)
        for test in tests:
            cell = test.region.cells[-1]
            clock = self.cells.clocks[cell]
            is_flat = not any(test.shape.powers) and test.shape.remaining == 0
            if clock and is_flat and (row := self.row(test)):
                own = next(iter(self.mean(cell, test.shape, test.order)))
                decay = self.ring.expression(-row.get(own, self.ring.zero))
                if decay != 0:
                    decays[clock][decay] = None
        for test in tests:
            for decay in decays.get(self.cells.clocks[test.region.cells[0]] or "", ()):
                yield test._replace(shape=test.shape._replace(decay=decay))

    def mean(self, cell: Cell, shape: Shape, order: int, factor: Any = 1) -> Row:
        """The mean over a cell of a shape times a polynomial."""
        row: Row = {}
        self._add(row, Unknown(cell, shape, order), factor, self.cells.state(cell))
        return row

    def frequency(self, cell: Cell, move: Move, order: int) -> Row:
        """How often a move happens."""
        row: Row = {}
        self._add(row, Unknown(cell, self.flat, order, move.fires), move.rate, move.values)
        return row

    def normalization(self) -> Row:
        row = summed(*(self.mean(cell, self.flat, 0) for cell in self.cells.moves))
        return {**row, CONSTANT: -self.ring.one}

    def row(self, test: Test) -> Row | None:
        """E[Qf], or None if the unknowns cannot express it."""
        row: Row = {}
        try:
            self._inflow(row, test)
            for cell in test.region.cells:
                self._outflow(row, cell, test.shape, test.order)
        except _Unresolved:
            return None
        if self.discount is not None and test.order == 0 and self.cells.first in test.region.cells:
            row[CONSTANT] = self._at_start(test.shape)
        if self.discount is None and test.order == 1 and self.cells.first in test.region.cells:
            row[CONSTANT] = -self._at_start(test.shape)
        return {key: value for key, value in row.items() if value}

    def _inflow(self, row: Row, test: Test) -> None:
        """The value of f after each move that ends in its region."""
        cells, shape = self.cells, test.shape
        clock, inside = cells.clocks[test.region.cells[0]], set(test.region.cells)
        entering = {id(m): (c, m) for target in test.region.cells for c, m in self._into[target]}
        for cell, move in entering.values():
            unknown, rate = Unknown(cell, shape, test.order, move.fires), move.rate
            if move.fires or cells.clocks[cell] != clock:
                unknown = unknown._replace(shape=shape._replace(remaining=0, decay=0))
                rate = rate * self._fresh_clock(clock, shape)
            for sign, fixed in _parts_into(move, inside):
                self._add(row, unknown, sign * rate, move.values, move, fixed)

    def _outflow(self, row: Row, cell: Cell, shape: Shape, order: int) -> None:
        """The value of f before each move out of a cell, and its change as time passes."""
        moves, state = self.cells.moves[cell], self.cells.state(cell)
        leaving = sum(move.rate for move in moves if not move.fires) + (self.discount or 0)
        self._add(row, Unknown(cell, shape, order), shape.decay - leaving, state)
        if order > 0:
            self._add(row, Unknown(cell, shape, order - 1), order, state)
        if shape.remaining > 0:
            lower = shape._replace(remaining=shape.remaining - 1)
            self._add(row, Unknown(cell, lower, order), -shape.remaining, state)
        elif self.cells.clocks[cell]:
            self._add(row, Unknown(cell, shape._replace(decay=0), order, True), -1, state)

    def _at_start(self, shape: Shape) -> Quotient:
        value = self.ring.convert(self._fresh_clock(self.cells.clocks[self.cells.first], shape))
        for n, power, base in zip(self.cells.start, shape.powers, shape.bases, strict=True):
            value *= self.ring.convert(n) ** power * self.power(base, n)
        return value

    def _fresh_clock(self, clock: str | None, shape: Shape) -> Any:
        return self._moment(Moment(clock or "", None, shape.remaining, shape.decay))

    def _add(
        self,
        row: Row,
        like: Unknown,
        factor: Any,
        values: Sequence[Any],
        move: Move | None = None,
        fixed: Mapping[Expr, Any] | None = None,
    ) -> None:
        """Add the mean, over a cell, of a factor times the shape of `like` at the given values."""
        ring, variables, fixed = self.ring, self.cells.variables, fixed or {}
        drawn = move.drawn if move else ()
        names = (*variables, *drawn)
        if fixed:
            factor, *values = (to_sympy(value).xreplace(fixed) for value in (factor, *values))
        terms = {k: ring.convert(c) for k, c in (terms_of(factor, names) or {}).items()}
        bases, scale = dict.fromkeys(names, 1), ring.one
        for value, power, base in zip(values, like.shape.powers, like.shape.bases, strict=True):
            for _ in range(power):
                terms = self._times(terms, terms_of(value, names) or {})
            if base != 1:
                slopes, constant = affine(value, names) or ({}, 0)
                scale *= self.power(base, constant)
                for x, slope in slopes.items():
                    bases[x] *= base**slope
        spans = zip(variables, like.cell, strict=True)
        cell = tuple((fixed[x], fixed[x]) if x in fixed else span for x, span in spans)
        for exponents, coefficient in terms.items():
            for x, power in zip(drawn, exponents[len(variables) :], strict=True):
                assert move is not None
                moment = Moment(move.event, x.name, power, 0, bases[x], fixed.get(x))
                coefficient *= ring.convert(self._moment(moment))
            powers, own = exponents[: len(variables)], tuple(bases[x] for x in variables)
            key = like._replace(cell=cell, shape=like.shape._replace(powers=powers, bases=own))
            row[key] = row.get(key, ring.zero) + coefficient * scale

    def _times(self, left: Mapping[Any, Quotient], right: Mapping[Any, Any]) -> dict[Any, Quotient]:
        product: dict[Any, Quotient] = {}
        for (j, a), (k, b) in itertools.product(left.items(), right.items()):
            key = tuple(map(sum, zip(j, k, strict=True)))
            product[key] = product.get(key, self.ring.zero) + a * self.ring.convert(b)
        return product

    def power(self, base: Any, exponent: Any) -> Quotient:
        """A power in which each size K enters only through the one atom base^K."""
        result = self.ring.one
        for size, times in to_sympy(exponent).as_coefficients_dict().items():
            result *= self.ring.convert(to_sympy(base) ** size) ** int(times)
        return result

    def _moment(self, moment: Moment) -> Any:
        is_plain_power = moment.decay == 0 and moment.base == 1 and moment.equals is None
        if is_plain_power and moment.power <= 1:
            return self.cells.law(moment.event, moment.drawn).mean if moment.power else 1
        if moment not in self.moments:
            self.moments[moment] = sympy.Dummy(f"moment{len(self.moments)}")
        return self.moments[moment]


def _parts_into(move: Move, inside: set[Cell]) -> list[Part]:
    """The states from which the move enters a region: all but those that miss it, or directly."""
    ways = []
    whole: list[Part] = [(1, {})]
    for sign, start in ((-1, whole), (1, [])):
        arcs = [parts for cell, parts in move.targets.items() if (cell in inside) == (sign > 0)]
        if None not in arcs:
            ways.append([*start, *((sign * s, at) for parts in arcs for s, at in parts or ())])
    if not ways:
        raise _Unresolved
    return min(ways, key=len)


def summed(*rows: Row) -> Row:
    total: Row = {}
    for row in rows:
        for key, value in row.items():
            total[key] = total[key] + value if key in total else value
    return {key: value for key, value in total.items() if value}
