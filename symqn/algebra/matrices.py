"""Dense matrices over a domain's field: FLINT's for numbers, and a plain one for symbols."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, TypeAlias

from flint import arb, arb_mat, ctx, fmpq_mat

from symqn.algebra.cost import SYMBOLIC_ADVICE
from symqn.algebra.domain import Domain, Element, Rationals
from symqn.algebra.linear import solve_linear
from symqn.runtime.budget import require

Matrix: TypeAlias = Any
"""It takes + - *, and has `inv()`, `entries()`, `tolist()`, `nrows()` and `ncols()`."""

Sparse = Sequence[Mapping[int, Element]]


def matrix(domain: Domain, rows: Sparse, columns: int) -> Matrix:
    """The matrix with `rows[i][j]` in row i and column j, and zeros elsewhere."""
    if domain.exact and not isinstance(domain, Rationals):
        dense = [[row.get(j, domain.zero) for j in range(columns)] for row in rows]
        return _Symbolic(domain, dense, columns)
    made: Matrix = (fmpq_mat if domain.exact else arb_mat)(len(rows), columns)
    for i, row in enumerate(rows):
        for j, entry in row.items():
            made[i, j] = entry
    return made


def identity(domain: Domain, size: int) -> Matrix:
    return matrix(domain, [{i: domain.one} for i in range(size)], size)


def ones(domain: Domain, size: int) -> Matrix:
    """A column of ones. Multiplying by it sums each row."""
    return matrix(domain, [{0: domain.one}] * size, 1)


def sparse(domain: Domain, dense: Matrix) -> list[dict[int, Element]]:
    """The entries that are not certainly zero, row by row."""
    return [{j: x for j, x in enumerate(row) if not domain.is_zero(x)} for row in dense.tolist()]


def power_sum(domain: Domain, left: Matrix, middle: Matrix, right: Matrix) -> Matrix:
    """The sum of left^n middle right^n over all n. It is the X with X = middle + left X right."""
    if not domain.exact:
        return _enclosed_power_sum(left, middle, right)
    height, width = middle.nrows(), middle.ncols()
    seconds = (height * width) ** 3 * 1e-8
    require("seconds", seconds, "this chain's exact rate matrix", SYMBOLIC_ADVICE)
    equations = [{i: domain.one} for i in range(height * width)]
    after = [(k, j, y) for k, row in enumerate(sparse(domain, right)) for j, y in row.items()]
    for i, row in enumerate(sparse(domain, left)):
        for via, x in row.items():
            for k, j, y in after:
                equation, unknown = equations[i * width + j], via * width + k
                equation[unknown] = equation.get(unknown, domain.zero) - x * y
    found = solve_linear(domain, equations, middle.entries())
    rows = (found[i * width : (i + 1) * width] for i in range(height))
    return matrix(domain, [dict(enumerate(row)) for row in rows], width)


def _enclosed_power_sum(left: Matrix, middle: Matrix, right: Matrix) -> Matrix:
    """Each step doubles the terms, and a norm bounds those left out."""

    def norm(of: Matrix) -> arb:
        return reduce(arb.max, (sum(map(abs, row), arb(0)) for row in of.tolist()), arb(0)).upper()

    shrink = arb(1)
    for _ in range(ctx.prec):
        middle, left, right = middle + left * middle * right, left * left, right * right
        if (shrink := norm(left) * norm(right)) < arb(2) ** -ctx.prec:
            break
    if shrink < 1:
        error = arb(0, (norm(middle) * shrink / (1 - shrink)).upper())
    else:
        error = arb("nan")
    return arb_mat(middle.nrows(), middle.ncols(), [x + error for x in middle.entries()])


class _Symbolic:
    def __init__(self, domain: Domain, rows: list[list[Element]], columns: int) -> None:
        self._domain, self._rows, self._columns = domain, rows, columns

    def tolist(self) -> list[list[Element]]:
        return self._rows

    def entries(self) -> list[Element]:
        return [x for row in self._rows for x in row]

    def nrows(self) -> int:
        return len(self._rows)

    def ncols(self) -> int:
        return self._columns

    def __add__(self, other: "_Symbolic") -> "_Symbolic":
        pairs = zip(self._rows, other._rows, strict=True)
        rows = [[x + y for x, y in zip(*pair, strict=True)] for pair in pairs]
        return _Symbolic(self._domain, rows, self._columns)

    def __neg__(self) -> "_Symbolic":
        return _Symbolic(self._domain, [[-x for x in row] for row in self._rows], self._columns)

    def __sub__(self, other: "_Symbolic") -> "_Symbolic":
        return self + -other

    def __mul__(self, other: "_Symbolic") -> "_Symbolic":
        domain, right = self._domain, sparse(self._domain, other)
        rows = [[domain.zero] * other._columns for _ in self._rows]
        for sums, row in zip(rows, sparse(domain, self), strict=True):
            for k, x in row.items():
                for j, y in right[k].items():
                    sums[j] += x * y
        return _Symbolic(domain, rows, other._columns)

    def inv(self) -> "_Symbolic":
        domain, rows = self._domain, sparse(self._domain, self)
        units = identity(domain, self._columns).tolist()
        columns = [solve_linear(domain, rows, unit) for unit in units]
        return _Symbolic(domain, list(map(list, zip(*columns, strict=True))), self._columns)
