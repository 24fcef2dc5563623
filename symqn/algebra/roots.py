"""Rational functions of one symbol, and their real roots as exact algebraic numbers."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import sympy
from flint import arb, fmpq, fmpq_poly, fmpz_poly

from symqn.algebra.arithmetic import Expr, Value, settle, to_sympy
from symqn.algebra.functions import RationalFunctions
from symqn.algebra.text import brief
from symqn.budget import require
from symqn.errors import ModelError


class Root(NamedTuple):
    """The real root number `index`, from the left, of an irreducible polynomial."""

    polynomial: fmpz_poly
    index: int  # type: ignore[assignment]
    ball: arb

    @classmethod
    def at(cls, value: Fraction) -> "Root":
        return cls(
            fmpz_poly([-value.numerator, value.denominator]),
            0,
            arb(fmpq(value.numerator, value.denominator)),
        )

    def rational(self) -> Fraction | None:
        coefficients = [int(c) for c in self.polynomial.coeffs()]
        return Fraction(-coefficients[0], coefficients[1]) if len(coefficients) == 2 else None

    def same(self, other: "Root") -> bool:
        return self.polynomial == other.polynomial and self.index == other.index

    def exact(self) -> Value:
        if (rational := self.rational()) is not None:
            return rational
        polynomial = sympy.Poly(
            [int(c) for c in reversed(self.polynomial.coeffs())], sympy.Symbol("x")
        )
        return sympy.CRootOf(polynomial, self.index, radicals=polynomial.degree() == 2)


def real_roots(polynomial: fmpq_poly) -> Iterator[Root]:
    """Each distinct real root, as a ball at the precision in force."""
    require(
        "seconds",
        polynomial.degree() ** 3 * 2e-7,
        f"the roots of a polynomial of degree {polynomial.degree():,}",
    )
    for factor, _ in polynomial.numer().factor()[1]:
        roots: Any = factor.complex_roots()
        balls = sorted((root.real for root, _ in roots if root.imag.is_zero()), key=arb.mid)
        yield from (Root(factor, index, ball) for index, ball in enumerate(balls))


class Curve(NamedTuple):
    """top / bottom, in lowest terms."""

    top: fmpq_poly
    bottom: fmpq_poly

    @classmethod
    def of(cls, value: Value, symbol: Expr) -> "Curve":
        field = RationalFunctions([to_sympy(value), symbol])
        if field.generators != [symbol]:
            others = ", ".join(brief(g) for g in field.generators if g != symbol)
            raise ModelError(
                f"an exact answer needs a ratio of polynomials in {symbol} alone, and this also "
                f"holds {others}; give other symbols rational values with subs"
            )
        quotient = field.convert(value)
        dense = (
            [part[(power,)] for power in range(int(part.total_degree()) + 1)]
            for part in (quotient.top, quotient.bottom)
        )
        return cls(*map(fmpq_poly, dense))

    def turning_points(self) -> fmpq_poly:
        return self.top.derivative() * self.bottom - self.top * self.bottom.derivative()

    def at(self, root: Root) -> Value:
        """The exact value, as a short polynomial in the root."""
        modulus = fmpq_poly(root.polynomial)
        if modulus.degree() > 2:
            top, bottom = (_evaluate(part % modulus, root.exact()) for part in self)
            return settle(top / bottom)
        _, inverse, _ = self.bottom.xgcd(modulus)
        return settle(sympy.expand(_evaluate(self.top * inverse % modulus, root.exact())))

    def has_pole(self, root: Root) -> bool:
        return (self.bottom % fmpq_poly(root.polynomial)).is_zero()

    def ball(self, x: arb) -> arb:
        top, bottom = (part.numer()(x) / part.denom() for part in self)
        return arb(top / bottom)


def _evaluate(polynomial: fmpq_poly, x: Value) -> Expr:
    powers = enumerate(polynomial.coeffs())
    return sympy.Add(*(sympy.Rational(int(c.p), int(c.q)) * to_sympy(x) ** k for k, c in powers))
