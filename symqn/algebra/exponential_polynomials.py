"""Closed forms in time: sums of polynomials times exponentials, found by partial fractions.

A polynomial is the list of its coefficients in an exact domain, the constant first.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any

from flint import fmpq_mpoly_ctx, fmpq_poly

from symqn.algebra.arithmetic import ZERO, Expr, Value, as_fraction_if_rational, to_sympy
from symqn.algebra.domain import Domain, Element, Rationals
from symqn.algebra.exact import exact_domain, lowest_terms
from symqn.algebra.power_series import convolve, long_division, taylor_shift
from symqn.algebra.quotient import Quotient

Polynomial = list[Element]


@dataclass(frozen=True)
class _Surd:
    """The number x + y sqrt(d), which is what a root of a quadratic needs."""

    x: Element
    y: Element
    d: Element

    def __add__(self, other: "_Surd") -> "_Surd":
        return _Surd(self.x + other.x, self.y + other.y, self.d)

    def __sub__(self, other: "_Surd") -> "_Surd":
        return _Surd(self.x - other.x, self.y - other.y, self.d)

    def __mul__(self, other: "_Surd") -> "_Surd":
        x = self.x * other.x + self.y * other.y * self.d
        return _Surd(x, self.x * other.y + self.y * other.x, self.d)

    def __truediv__(self, other: "_Surd") -> "_Surd":
        norm = other.x * other.x - other.y * other.y * self.d
        return self * _Surd(other.x / norm, -other.y / norm, self.d)


class ExponentialPolynomial:
    """The sum, over its `modes` (r, c), of c[j] t^j / j! exp(r t).

    A mode whose r is the root of a quadratic stands for itself and for the other root.
    """

    def __init__(self, domain: Domain, modes: Sequence[tuple[Element, Polynomial]]) -> None:
        self.domain, self.modes = domain, []
        for root, given in modes:
            kept = list(given)
            while kept and not any(_parts(kept[-1])):
                kept.pop()
            if kept:
                self.modes.append((root, kept))

    def slope(self) -> "ExponentialPolynomial":
        """The derivative in t."""
        modes = [(r, [*(r * a + b for a, b in pairwise(c)), r * c[-1]]) for r, c in self.modes]
        return ExponentialPolynomial(self.domain, modes)

    def at(self, t: Value) -> Value:
        import sympy

        time, terms = to_sympy(t), []
        for root, c in self.modes:
            if not isinstance(root, _Surd):
                terms.append(self._polynomial(c, t) * sympy.exp(self._shown(root) * time))
                continue
            centre, d = self._shown(root.x), self._shown(root.d)
            x, y = self._polynomial([a.x for a in c], t), self._polynomial([a.y for a in c], t)
            if (-d).is_positive:
                w = sympy.sqrt(-d)
                wave = 2 * x * sympy.cos(w * time) - 2 * y * w * sympy.sin(w * time)
                terms.append(wave * sympy.exp(centre * time))
            else:
                roots = (sympy.sqrt(d), -sympy.sqrt(d))
                terms += [(x + y * w) * sympy.exp((centre + w) * time) for w in roots]
        return as_fraction_if_rational(sympy.Add(*terms))

    def after_steps(self, n: Value) -> Value:
        """The twin in discrete time, for a symbol n: the sum of c[j] C(n, j) r^(n - j)."""
        import sympy

        terms = []
        for root, c in self.modes:
            for sign in (1, -1) if isinstance(root, _Surd) else (1,):
                r, *weights = (self._shown(a, sign) for a in (root, *c))
                for j, weight in enumerate(weights):
                    ways = sympy.expand_func(sympy.binomial(n, j))
                    power = sympy.KroneckerDelta(n, j) if r == 0 else ways * r ** (n - j)
                    terms.append(weight * power)
        return as_fraction_if_rational(sympy.Add(*terms))

    def quantile(self, p: Value) -> Value | None:
        """Where a tail w exp(-a t) has fallen to 1 - p; None for a tail of any other form."""
        if not self.modes:
            return Fraction(0)
        (root, c), *others = self.modes
        if others or len(c) > 1 or isinstance(root, _Surd) or not root or p == 1:
            return None
        import sympy

        weight = self._shown(c[0])
        logarithm: Expr = sympy.log(weight / to_sympy(1 - p))
        if weight != 1:
            logarithm = sympy.Max(0, logarithm, evaluate=bool(logarithm.is_number))
        return as_fraction_if_rational(logarithm / self._shown(-root))

    def _shown(self, element: Element, sign: int = 1) -> Expr:
        if isinstance(element, _Surd):
            root = self._shown(element.d) ** to_sympy(Fraction(1, 2))
            return self._shown(element.x) + sign * self._shown(element.y) * root
        return to_sympy(self.domain.export(element))

    def _polynomial(self, c: Polynomial, t: Value) -> Expr:
        """The sum of c[j] t^j / j!."""
        import sympy

        if isinstance(t, Fraction):
            total, x = self.domain.zero, self.domain.convert(t)
            for j in reversed(range(len(c))):
                total = c[j] + total * x / (j + 1)
            return self._shown(total)
        return sympy.Add(*(self._shown(a / math.factorial(j)) * t**j for j, a in enumerate(c)))


def _parts(element: Element) -> tuple[Element, ...]:
    return (element.x, element.y) if isinstance(element, _Surd) else (element,)


class Denominator:
    """A product of polynomials in s, over which Laplace transforms are inverted."""

    def __init__(self, domain: Domain, parts: Sequence[Polynomial]) -> None:
        self._domain = domain
        self.polynomial = self._product(parts)
        factors: dict[str, list[Polynomial]] = {}
        for part in parts:
            for factor, times in _factors(domain, part):
                monic = [a / factor[-1] for a in factor]
                factors.setdefault(repr(monic), []).extend([monic] * times)
        self._hard = self._product([f for same in factors.values() for f in same if len(f) > 3])
        self._easy = [same for same in factors.values() if len(same[0]) <= 3]
        self._rest = long_division(self.polynomial, self._hard)[0]

    def _product(self, parts: Sequence[Polynomial]) -> Polynomial:
        product = [self._domain.one]
        for part in parts:
            product = convolve(product, part, len(product) + len(part))
        return product

    def invert(self, top: Polynomial) -> ExponentialPolynomial | None:
        """The function whose transform is `top`, of a lower degree, over this denominator.

        It is None if a factor of degree 3 or more is left in lowest terms.
        """
        top, remainder = long_division(top, self._hard)
        if any(remainder):
            return None
        return ExponentialPolynomial(
            self._domain, [self._mode(top, same[0], len(same)) for same in self._easy]
        )

    def _mode(self, top: Polynomial, factor: Polynomial, times: int) -> tuple[Element, Polynomial]:
        """Expand the transform about a root: c[j] is the coefficient of 1 / (s - root)^(j + 1)."""
        zero = self._domain.zero
        top, bottom, root = top + [zero] * times, self._rest + [zero] * times, -factor[0]
        if len(factor) == 3:
            centre = -factor[1] / 2
            d = centre * centre - factor[0]
            root = _Surd(centre, self._domain.one, d)
            top, bottom = ([_Surd(a, zero, d) for a in part] for part in (top, bottom))
        above, below = taylor_shift(top, root, times), taylor_shift(bottom, root, 2 * times)
        return root, series_quotient(above, below[times:], times)[::-1]


def series_quotient(top: Polynomial, bottom: Polynomial, length: int) -> Polynomial:
    """The first coefficients of top / bottom as a power series. `top` has at least that many."""
    quotient: Polynomial = []
    for n in range(length):
        rest = top[n]
        for k in range(1, min(n + 1, len(bottom))):
            rest = rest - bottom[k] * quotient[n - k]
        quotient.append(rest / bottom[0])
    return quotient


def rational_series(ratio: Expr, z: Expr, length: int) -> list[Value]:
    """The first coefficients of a rational function of z."""
    import sympy

    parts = to_sympy(lowest_terms(ratio)).as_numer_denom()
    top, bottom = (
        list(map(as_fraction_if_rational, sympy.Poly(x, z).all_coeffs()[::-1])) for x in parts
    )
    domain = exact_domain(top + bottom)
    top, bottom = (list(map(domain.convert, x)) for x in (top + [ZERO] * length, bottom))
    return [as_fraction_if_rational(domain.export(c)) for c in series_quotient(top, bottom, length)]


def _factors(domain: Domain, polynomial: Polynomial) -> list[tuple[Polynomial, int]]:
    """The irreducible factors in which s occurs, each with its multiplicity."""
    if len(polynomial) <= 2:
        return [(polynomial, 1)] * (len(polynomial) - 1)
    if isinstance(domain, Rationals):
        return [(f.coeffs(), int(times)) for f, times in fmpq_poly(polynomial).factor()[1]]
    context = domain.one.top.context()
    with_s = fmpq_mpoly_ctx.get(("x", context.nvars() + 1), "lex")
    cleared = enumerate(domain.clear(polynomial)[0])
    whole = with_s.from_dict({(*m, j): a for j, part in cleared for m, a in part.terms()})
    found = []
    for factor, times in whole.factor()[1]:
        by_power: list[dict[Any, Any]] = [{} for _ in range(int(factor.degrees()[-1]) + 1)]
        for (*monomial, j), a in factor.terms():
            by_power[j][tuple(monomial)] = a
        if len(by_power) > 1:
            found.append(([Quotient(context.from_dict(terms)) for terms in by_power], int(times)))
    return found


def transform_of(
    domain: Domain, sequence: Iterator[tuple[list[Element], Element]]
) -> tuple[Polynomial, Polynomial]:
    """The top and bottom of Σ d[k] / s^(k + 1), given each d[k] with the vector behind it.

    The vectors are a matrix's powers times the first, so the first that depends on the earlier
    ones gives the recurrence of them all.
    """
    basis: list[tuple[int, list[Element], Polynomial]] = []
    read: list[Element] = []
    while True:
        vector, d = next(sequence)
        bottom = [domain.zero] * len(read) + [domain.one]
        read.append(d)
        for pivot, known, made in basis:
            if not domain.is_zero(factor := vector[pivot] / known[pivot]):
                vector = [x - factor * y for x, y in zip(vector, known, strict=True)]
                bottom[: len(made)] = [x - factor * y for x, y in zip(bottom, made, strict=False)]
        left = [i for i, x in enumerate(vector) if not domain.is_zero(x)]
        if not left:
            pairs = (zip(bottom[i:], read, strict=False) for i in range(1, len(bottom)))
            return [sum((p * d for p, d in own), domain.zero) for own in pairs], bottom
        basis.append((left[0], vector, bottom))
