"""The coefficients of the drift equations in FLINT, and their values at one sample point."""

import math
import random
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import sympy
from flint import acb, ctx, fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from symqn.algebra.arithmetic import Expr, to_sympy
from symqn.algebra.balls import Balls
from symqn.algebra.collecting import coefficients_in
from symqn.algebra.power_series import long_division
from symqn.algebra.quotient import Quotient
from symqn.errors import Declined

Number: TypeAlias = Any
"""An `fmpq`, or an `acb` where the value is not rational."""

_SPARE_ATOMS = 48


class Ring:
    """Rational functions in atoms: symbols, and whatever else is no sum, product or whole power.

    An atom gets its indeterminate when it is first met, so roots can join in the course of a
    derivation.
    """

    def __init__(self, symbols: int) -> None:
        self.context = fmpq_mpoly_ctx.get(("x", symbols + _SPARE_ATOMS), "lex")
        self.atoms: list[Expr] = []
        self.stand_ins: dict[Expr, Expr] = {}
        """What a sample point takes for the value of an unknown transform."""
        self._known: dict[Any, Quotient] = {}
        self.zero, self.one = self.convert(0), self.convert(1)

    def convert(self, value: Any) -> Quotient:
        if value not in self._known:
            self._known[value] = self._converted(value)
        return self._known[value]

    def _converted(self, value: Any) -> Quotient:
        if isinstance(value, Fraction | int) or value.is_Rational:
            return Quotient(self.context.constant(fmpq(value.numerator, value.denominator)))
        if value.is_Add:
            return sum(map(self.convert, value.args), self.zero)
        if value.is_Mul:
            return math.prod(map(self.convert, value.args), start=self.one)
        if value.is_Pow and value.exp.is_Integer:
            return self.convert(value.base) ** int(value.exp)
        if len(self.atoms) == self.context.nvars():
            raise Declined("a derivation would need too many roots and moments")
        self.atoms.append(value)
        return Quotient(self.context.gen(len(self.atoms) - 1))

    def atoms_in(self, *elements: Quotient | fmpq_mpoly) -> list[Expr]:
        """The atoms that occur in any of the elements, above or below."""
        degrees = []
        for element in elements:
            if isinstance(element, Quotient):
                degrees += [element.top.degrees(), element.bottom.degrees()]
            else:
                degrees.append(element.degrees())
        return [atom for i, atom in enumerate(self.atoms) if any(d[i] > 0 for d in degrees)]

    def expression(self, element: Quotient | fmpq_mpoly) -> Expr:
        if isinstance(element, Quotient):
            return self.expression(element.top) / self.expression(element.bottom)
        terms = []
        for monomial, number in element.terms():
            powers = (atom ** int(k) for atom, k in zip(self.atoms, monomial, strict=False) if k)
            terms.append(sympy.Mul(sympy.Rational(int(number.p), int(number.q)), *powers))
        return sympy.Add(*terms)

    def coefficients(self, polynomial: fmpq_mpoly, atom: Expr) -> list[fmpq_mpoly]:
        """The coefficients of the atom's powers, from the power 0 up."""
        return coefficients_in(polynomial, self.convert(atom).top)

    def horner(self, coefficients: Sequence[Any], x: Quotient) -> Quotient:
        total = self.zero
        for coefficient in reversed(coefficients):
            total = total * x + coefficient
        return total

    def substituted(self, element: Quotient, values: Mapping[Expr, Quotient]) -> Quotient:
        """The element with atoms replaced, one after the other."""
        for atom, value in values.items():
            if atom in self.atoms_in(element):
                top = self.horner(self.coefficients(element.top, atom), value)
                element = top / self.horner(self.coefficients(element.bottom, atom), value)
        return element

    def divided(
        self, dividend: Sequence[Any], divisor: Sequence[Any]
    ) -> tuple[list[Quotient], list[Quotient]]:
        """The quotient and the remainder of two polynomials, as coefficients from the power 0."""
        return long_division([self.zero + c for c in dividend], divisor)


class Rule(NamedTuple):
    """How to find a root or a moment at a point, and an expression with all that it depends on."""

    value: Callable[["Point"], Number]
    source: Expr


class Point:
    """A value for every atom. A symbol that has none yet gets a random one between 0 and 1."""

    def __init__(self, ring: Ring, values: Mapping[Expr, fmpq]) -> None:
        self.ring, self.values = ring, dict(values)
        self.rules: dict[Expr, Rule] = {}
        self._balls: dict[tuple[Expr, int], Number] = {}

    def copy(self, values: Mapping[Expr, fmpq] | None = None) -> "Point":
        """The same rules, with some other values."""
        other = Point(self.ring, {**self.values, **(values or {})})
        other.rules.update(self.rules)
        if not values:
            other._balls.update(self._balls)
        return other

    def symbols_behind(self, value: Expr) -> set[Expr]:
        """The symbols on which a value depends, also through its roots and moments."""
        found = set()
        for x in value.free_symbols:
            found |= self.symbols_behind(self.rules[x].source) if x in self.rules else {x}
        return found

    def of(self, value: Any) -> Number:
        """The value of a number or a SymPy expression."""
        if isinstance(value, Fraction | int) or value.is_Rational:
            return fmpq(value.numerator, value.denominator)
        if value in self.rules:
            if (value, ctx.prec) not in self._balls:
                self._balls[value, ctx.prec] = self.rules[value].value(self)
            return self._balls[value, ctx.prec]
        if value.is_Symbol:
            if value not in self.values:
                self.values[value] = fmpq(random.Random(value.name).randrange(300, 800), 1009)
            return self.values[value]
        if value == sympy.sqrt(-1):
            return acb(0, 1)
        if value.is_Add:
            return sum(map(self.of, value.args))
        if value.is_Mul:
            return math.prod(map(self.of, value.args))
        if value.is_Pow:
            base, exponent = map(self.of, value.args)
            if isinstance(exponent, fmpq) and exponent.q == 1:
                return base ** int(exponent)
            return acb(base) ** acb(exponent)
        if value in self.ring.stand_ins:
            return self.of(self.ring.stand_ins[value])
        numbers = {x: to_sympy(self.fraction(x)) for x in value.free_symbols}
        return acb(Balls().convert(value.xreplace(numbers)))

    def fraction(self, symbol: Expr) -> Fraction:
        value = self.of(symbol)
        return Fraction(int(value.p), int(value.q))

    def at(self, element: Quotient | fmpq_mpoly) -> Number:
        """The value of an element of the ring."""
        if isinstance(element, Quotient):
            return self.at(element.top) / self.at(element.bottom)
        if element.is_constant():
            return sum(element.coeffs(), fmpq(0))
        degrees = element.degrees()
        values = {i: self.of(atom) for i, atom in enumerate(self.ring.atoms) if degrees[i] > 0}
        balls = {i: value for i, value in values.items() if isinstance(value, acb)}
        total: Number = fmpq(0)
        rest = element.subs({i: value for i, value in values.items() if i not in balls})
        for monomial, number in rest.terms():
            total += math.prod((x ** int(monomial[i]) for i, x in balls.items()), start=number)
        return total


def may_be_zero(number: Number) -> bool:
    if isinstance(number, acb):
        return bool(number.contains(0))
    return bool(number == 0)


def rough(number: Number) -> float:
    """The real part as a float."""
    return float(acb(number).real)
