"""Generating functions where rates are linear in the level, as in M/M/∞ and in retrial queues.

The test functions z^n then give differential equations, since z G'(z) is the mean of n z^n. If they
reduce to G' = r G for some phase's G, with a rational r, then G(z) = G(1) exp(∫ r from 1 to z).
G is positive between 0 and 1, so r has no pole there.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import sympy

from symqn.algebra.arithmetic import Expr, to_sympy
from symqn.algebra.compaction import shortened
from symqn.solvers.processes.derived.drift_equations import Equations, Region, Row, summed
from symqn.solvers.processes.derived.kernel_roots import X
from symqn.solvers.processes.derived.row_reduction import CONSTANT, Elimination


class Integrated(NamedTuple):
    """The source of a row: in the region, G'(x)/G(x) is the `slope`."""

    region: Region
    slope: Expr


def integrated_rows(
    equations: Equations, bases: Iterable[Any], divisors: list[Any]
) -> Iterator[tuple[Any, Row]]:
    """The rows that give G at these bases, and at 0, where it is the probability of the level 0.

    At the top K of a range, x^K G(1/x) takes the place of G. What they are divided by joins the
    `divisors`.
    """
    cells, ring = equations.cells, equations.ring
    rates = [to_sympy(move.rate) for moves in cells.moves.values() for move in moves]
    if len(cells.levels) != 1 or any(cells.clocks.values()):
        return
    (level,) = cells.levels
    if not any(rate.has(level) for rate in rates):
        return

    place = cells.variables.index(level)

    def mean(region: Region, base: Any, derivative: bool = False) -> Row:
        shape = equations.flat._replace(
            bases=tuple(base if x == level else 1 for x in cells.variables)
        )
        factors = {c: cells.state(c)[place] / base if derivative else 1 for c in region.cells}
        return summed(*(equations.mean(cell, shape, 0, x) for cell, x in factors.items()))

    tests = equations.tests(0, 0, tuple(X if x == level else 1 for x in cells.variables))
    rows = list(filter(None, map(equations.row, tests)))
    if any(
        x.is_Dummy and x is not X for x in ring.atoms_in(*(c.top for r in rows for c in r.values()))
    ):
        return  # the generating function of a batch is not rational
    for region in equations.regions:
        if level in dict(region.spans):
            continue
        system = Elimination([*rows, {**mean(region, X), CONSTANT: -ring.one}])
        (slope,) = system.values([mean(region, X, derivative=True)], ring.one)
        ratio = None if slope is None else _exp_of_integral(ring.expression(slope))
        if slope is None or ratio is None:
            continue
        divisors += system.divisors
        values = [(mean(region, base), ratio.subs(X, base)) for base in bases]
        for cell in region.cells:
            edge, top = equations.mean(cell, equations.flat, 0), cell[place][1]
            if cell[place] == cells.pieces[level][0] == (0, 0):
                values.append((edge, ratio.subs(X, 0)))
            elif cell[place] == cells.pieces[level][-1] == (top, top):
                turned = top / X - ring.expression(slope).subs(X, 1 / X) / X**2
                if (mirrored := _exp_of_integral(sympy.cancel(turned))) is not None:
                    values.append((edge, mirrored.subs(X, 0)))
        for value, share in values:
            scale = ring.convert(shortened(share))
            whole = {key: -x * scale for key, x in mean(region, 1).items()}
            yield Integrated(region, ring.expression(slope)), summed(value, whole)


def _exp_of_integral(slope: Expr) -> Expr | None:
    """From 1 to x, by partial fractions. None unless each has a linear denominator."""
    product, exponent = sympy.S.One, sympy.S.Zero
    for term in filter(None, sympy.Add.make_args(sympy.apart(slope, X))):
        number, rest = term.as_independent(X, as_Add=False)
        base, power = rest.as_base_exp() if rest != 1 else (X, 0)
        if not base.is_polynomial(X) or sympy.degree(base, X) != 1 or base.subs(X, 1) == 0:
            return None
        number, at_one = number / base.diff(X), base.subs(X, 1)
        if power == -1 and number.could_extract_minus_sign():
            product *= shortened(at_one / base) ** shortened(-number)
        elif power == -1:
            product *= shortened(base / at_one) ** shortened(number)
        else:
            exponent += number * (base ** (power + 1) - at_one ** (power + 1)) / (power + 1)
    return to_sympy(product * sympy.exp(exponent))
