"""The kernel method: the equations that the test functions x^n give at the roots of the kernel.

Where the rates do not change along a span, the tests x^n of its phases give A(x) G(x) + b(x) = 0.
G holds the means of x^n, and b the probabilities at the edges. At a root of det A, the kernel, G
can be eliminated. On a finite span every root serves. On an infinite one a root serves if it lies
in the unit disc, since x^n is then bounded.

The same roots serve for all stable values. A root could leave the disc only across the unit
circle. With positive rates the kernel has roots there only at roots of unity, which do not depend
on the rates, and another can meet them only where the drift is 0. So each set of phases that lead
to each other keeps its count (Gail, Hantler and Taylor, "Spectral analysis of M/G/1 and G/M/1 type
Markov chains"), and so does each factor of its kernel if the stable values are connected.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import sympy
from flint import acb, acb_poly, arb, ctx, fmpq, fmpq_mpoly, fmpq_poly

from symqn.algebra.arithmetic import Expr
from symqn.algebra.compaction import shortened
from symqn.algebra.quotient import Quotient
from symqn.chains.graph import components
from symqn.errors import Declined
from symqn.runtime.budget import require
from symqn.runtime.memo import memo
from symqn.solvers.processes.derived.cell_formulas import Span
from symqn.solvers.processes.derived.coefficient_ring import Number, Point, Rule, rough
from symqn.solvers.processes.derived.drift_equations import Equations, Region, Row, Test
from symqn.solvers.processes.derived.process_cells import Cell
from symqn.solvers.processes.derived.row_reduction import CONSTANT, Elimination

X = sympy.Dummy("x")


class Factor:
    """An irreducible factor of a kernel. Its `roots` are symbols, the smallest first."""

    def __init__(self, polynomial: fmpq_mpoly, equations: Equations, point: Point) -> None:
        self.polynomial, self._ring, self._point = polynomial, equations.ring, point
        self.coefficients = self._ring.coefficients(polynomial, X)
        self.degree = len(self.coefficients) - 1
        self.is_numeric = all(x is X or x.is_number for x in self._ring.atoms_in(polynomial))
        self.inside: int | None = None
        """How many roots lie in the unit disc, if an infinite span made that matter."""
        self.roots: list[Expr] = [sympy.Dummy("x") for _ in range(self.degree)]
        if self.degree == 1:
            self.roots = [shortened(self._ring.expression(self.only_root()))]
            return
        for i, root in enumerate(self.roots):
            point.rules[root] = Rule(partial(self._root, i), self._ring.expression(polynomial))

    def only_root(self) -> Quotient:
        return Quotient(-self.coefficients[0]) / Quotient(self.coefficients[1])

    def _root(self, place: int, point: Point) -> Number:
        return self._all_roots(point, ctx.prec)[place]

    @memo
    def _all_roots(self, point: Point, bits: int) -> list[Number]:
        values = list(map(point.at, self.coefficients))
        if all(isinstance(value, fmpq) for value in values):
            exact: Any = fmpq_poly(values)
            roots = [x for x, times in exact.complex_roots() for _ in range(times)]
        else:
            roots = acb_poly(values).roots(tol=arb(2) ** (-bits // 2), maxprec=4 * bits)
        roots.sort(key=lambda x: (abs(x) > 1, round(rough(abs(x)), 12), rough(x), float(x.imag)))
        return roots

    def count_inside(self) -> int:
        sizes = [abs(acb(self._point.of(root))) for root in self.roots]
        if not self.is_numeric and any(size.contains(1) for size in sizes):
            raise Declined("a root of its kernel lies on the unit circle")
        return sum(not size > 1 for size in sizes)

    def deflated(self, roots: Sequence[Expr]) -> list[Any]:
        """The coefficients of the factor over the product of x - root."""
        coefficients: list[Any] = self.coefficients
        for root in roots:
            coefficients, _ = self._ring.divided(coefficients, [-self._ring.convert(root), 1])
        return coefficients

    def reduced(self, polynomial: fmpq_mpoly, roots: Sequence[Expr]) -> Quotient:
        """The one form of a polynomial in some of the roots that has the lowest powers of them."""
        ring, result = self._ring, Quotient(polynomial)
        for i, root in reversed(list(enumerate(roots))):
            _, rest = ring.divided(ring.coefficients(result.top, root), self.deflated(roots[:i]))
            result = ring.horner(rest, ring.convert(root)) / result.bottom
        return result


class AtRoots(NamedTuple):
    """The source of a row: x^n along the span of a variable, at roots of a factor."""

    factor: Factor
    variable: Expr
    span: Span


class Kernel:
    """Finds the kernels of the spans along which only one variable changes."""

    def __init__(self, equations: Equations, point: Point) -> None:
        self._equations, self._point = equations, point
        self._cells, self._ring = equations.cells, equations.ring
        self.factors: list[Factor] = []
        self.divisors: list[fmpq_mpoly] = []
        """The polynomials by which rows were divided, with each root in the place of x."""

    def rows(self, order: int) -> Iterator[tuple[AtRoots, Row]]:
        """The rows at the roots, for integrals up to this order."""
        lines = defaultdict(list)
        for cell in self._cells.moves:
            spans = self._cells.spans(cell)
            if len(spans) == 1 and self._cells.clocks[cell] is None:
                lines[spans.popitem()].append(cell)
        for (variable, span), line in lines.items():
            for factor, times in self._factors(line, variable, span[1] is None).items():
                tests = [
                    self._test(cell, variable, power, k)
                    for k in range(order + 1)
                    for power in range(times * (order - k + 1))
                    for cell in line
                ]
                for row in self._without_means(factor, tests):
                    for final in self._at_roots(row, factor, span[1] is None):
                        yield AtRoots(factor, variable, span), final

    def _test(self, cell: Cell, variable: Expr, power: int = 0, order: int = 0) -> Test:
        variables = self._cells.variables
        powers = tuple(power if x == variable else 0 for x in variables)
        bases = tuple(X if x == variable else 1 for x in variables)
        shape = self._equations.flat._replace(powers=powers, bases=bases)
        return Test(Region((cell,), ()), shape, order)

    def _factors(self, line: list[Cell], variable: Expr, is_infinite: bool) -> Counter[Factor]:
        """The factors of det A that have roots which serve, and how often each divides it."""
        ring, place = self._ring, {cell: i for i, cell in enumerate(line)}
        matrix: list[dict[int, Quotient]] = []
        irregular = set()  # the phases whose rates or jumps give no polynomial in x
        for i, cell in enumerate(line):
            test = self._test(cell, variable)
            row = {k: x for k, x in (self._equations.row(test) or {}).items() if _holds_x(k)}
            matrix.append({place[key.cell]: x for key, x in row.items() if key.cell in place})
            atoms = ring.atoms_in(*row.values())
            is_plain = all(x is X or not (x.is_Dummy or x.has(X)) for x in atoms)
            if not (i in matrix[i] and is_plain and all(key.shape == test.shape for key in row)):
                irregular.add(i)
        found: Counter[Factor] = Counter()
        for block in components(matrix):
            if not irregular.isdisjoint(block):
                continue
            rows = [[matrix[i].get(j, ring.zero) for j in block] for i in block]
            x, factors = ring.convert(X).top, {}
            for polynomial, times in _determinant(rows).top.factor()[1]:
                if X in ring.atoms_in(polynomial) and polynomial not in (x, x - 1, 1 - x):
                    factors[self._factor(polynomial)] = int(times)
            if is_infinite:
                self._require_constant_counts(list(factors))
                for factor in factors:
                    factor.inside = factor.count_inside()
            found.update({f: times for f, times in factors.items() if f.inside or not is_infinite})
        return found

    def _factor(self, polynomial: fmpq_mpoly) -> Factor:
        for factor in self.factors:
            if factor.polynomial == polynomial:
                return factor
        self.factors.append(Factor(polynomial, self._equations, self._point))
        return self.factors[-1]

    def _require_constant_counts(self, factors: list[Factor]) -> None:
        """The factors of one block share a fixed count, which settles one that is in doubt."""
        assumptions = self._cells.assumptions
        doubtful = [
            factor
            for factor in factors
            if not factor.is_numeric
            and not (factor.degree == 1 and assumptions.sign(factor.only_root() ** 2 - 1))
        ]
        if len(doubtful) > 1 and not assumptions.is_connected():
            raise Declined(
                "it could not be shown which roots of its kernel lie in the unit disc for all "
                "stable values; give some symbols numbers"
            )

    def _without_means(self, factor: Factor, tests: list[Test]) -> Iterator[dict[Any, fmpq_mpoly]]:
        """The sums of the tests' rows from which the means of x^n vanish at the factor's roots."""

        def vanishes(polynomial: fmpq_mpoly) -> bool:
            return (polynomial % factor.polynomial).is_zero()

        def holds_power(polynomial: fmpq_mpoly) -> bool:
            return any(atom.is_Pow and atom.has(X) for atom in self._ring.atoms_in(polynomial))

        elimination = Elimination(filter(None, map(self._equations.row, tests)), vanishes)
        elimination.eliminate(_holds_x)
        self._note_divisors(elimination, factor)
        for row in elimination.rows:
            rest = {key: x for key, x in row.items() if not _holds_x(key)}
            atoms = self._ring.atoms_in(*rest.values())
            if rest and not any(x.is_Dummy and x is not X and x in self._hiding_x() for x in atoms):
                final = {key: Quotient(x) for key, x in rest.items()}
                last = Elimination([final], lambda x: vanishes(x) or holds_power(x))
                self._note_divisors(last, factor)
                yield from last.rows

    def _note_divisors(self, elimination: Elimination, factor: Factor) -> None:
        sizes = self._cells.assumptions.sizes()
        if not sizes:
            return
        for divisor in map(self._ring.expression, elimination.divisors):
            if divisor.has(*sizes) and divisor.is_Add:
                self.divisors += [self._ring.convert(divisor.subs(X, x)).top for x in factor.roots]

    def _hiding_x(self) -> list[Expr]:
        return [x for moment, x in self._equations.moments.items() if moment.base != 1]

    def _at_roots(
        self, row: dict[Any, fmpq_mpoly], factor: Factor, is_infinite: bool
    ) -> Iterator[Row]:
        """The row at each root that serves.

        Where most roots serve, the row is instead divided by the product of their x - root. The
        remainder must vanish, and it names only the few other roots.
        """
        ring = self._ring
        count = (is_infinite and factor.inside) or factor.degree
        highest = max(int(x.degrees()[ring.atoms.index(X)]) for x in row.values())
        require("exponent", highest, "this derivation", "Keep the size a symbol", exact=True)
        with_x = [atom for atom in ring.atoms_in(*row.values()) if atom.has(X)]
        if count > max(factor.degree - count, 1) and with_x in ([], [X]):
            divisor = factor.deflated(factor.roots[count:])
            rests = {k: ring.divided(ring.coefficients(x, X), divisor)[1] for k, x in row.items()}
            for power in range(count):
                yield {key: rest[power] for key, rest in rests.items() if power < len(rest)}
            return
        if not factor.is_numeric:
            terms = _expected_terms(factor, count)
            require("terms", terms, f"a formula in {count} roots", "Give some symbols numbers")
        for root in factor.roots[:count]:
            values = {atom: ring.convert(atom.xreplace({X: root})) for atom in with_x}
            if factor.degree == 1 and self._equations.discount is None:
                # The probabilities go with the powers of 1/x, such as (lambda/mu)^K.
                powers = (atom for atom in with_x if atom is not X)
                values |= {atom: 1 / ring.convert((1 / root) ** atom.exp) for atom in powers}
            yield {key: ring.substituted(Quotient(x), values) for key, x in row.items()}

    def reduced(self, element: Quotient) -> Quotient:
        """The element with the lowest powers of the roots, above and below."""
        for factor in self.factors:
            atoms = self._ring.atoms_in(element)
            roots = [root for root in factor.roots if factor.degree > 1 and root in atoms]
            element = factor.reduced(element.top, roots) / factor.reduced(element.bottom, roots)
        return element


def _expected_terms(factor: Factor, count: int) -> float:
    """Estimate a determinant with a row for each root, whose entries are as long as the factor."""
    return float(math.factorial(count) * len(factor.polynomial) ** count)


def _holds_x(key: Any) -> bool:
    return key != CONSTANT and any(base != 1 for base in key.shape.bases)


def _determinant(rows: list[list[Quotient]]) -> Quotient:
    """Up to its sign. For x near 1 the matrix is that of a chain, so it is not singular."""
    pivot = min((row for row in rows if row[0]), key=lambda row: len(row[0].top))
    rest = [
        [x - row[0] / pivot[0] * y for x, y in zip(row[1:], pivot[1:], strict=True)]
        for row in rows
        if row is not pivot
    ]
    return pivot[0] * _determinant(rest) if rest else pivot[0]
