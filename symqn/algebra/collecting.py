"""Writes a ratio of polynomials briefly: factored, and collected in powers of one symbol.

The search runs in FLINT and only counts the cost of each form. SymPy builds the winner alone.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import sympy
from flint import fmpq, fmpq_mpoly

from symqn.algebra.arithmetic import Expr
from symqn.algebra.expressions import polynomial_expression
from symqn.algebra.power_series import long_division
from symqn.algebra.quotient import Quotient

_EFFORT = 12_000  # terms that one search may look at
_LONG = 200  # terms; such a polynomial is collected in its symbol of the lowest degree, unsearched
_EFFORT_A_TERM = 8
_MOST_COLLECTED = 20_000  # terms
_MOST_FACTORED = 3000  # terms
_HIGHEST_FACTORED = 100  # degree
_SYMBOLS_TRIED = 5
_MOST_SPLIT = 150  # terms


class _Form(NamedTuple):
    cost: float
    """About the number of characters to read."""
    build: Callable[[], Expr]


class Collector:
    """Each factor gets the sign that makes it positive at `typical` values of the `generators`."""

    def __init__(self, generators: Sequence[Expr], typical: Sequence[fmpq]) -> None:
        self._generators, self._typical, self._effort = generators, typical, _EFFORT
        self._factored: dict[str, list[tuple[fmpq_mpoly, int]]] = {}

    def ratio(self, element: Quotient, may_be_negative: bool) -> Expr:
        """A minus sign in front goes into a difference, unless the ratio `may_be_negative`."""
        if not element:
            return sympy.S.Zero
        return self._ratio(element, may_be_negative).build()

    def forms(self, element: Quotient) -> list[Expr]:
        """One ratio; then, unless that is long, a sum of ratios and one over such a sum."""
        whole = self.ratio(element, False)
        if not element or len(element.top) + len(element.bottom) > _MOST_SPLIT:
            return [whole]
        return [whole, self._split(element, 2).build(), 1 / self._split(element**-1, 2).build()]

    def _split(self, element: Quotient, depth: int) -> _Form:
        """The best way to take the ratio apart, whose parts are then taken apart too."""
        ways = [[element]]
        if depth > 0 and 1 < len(element.top) <= _MOST_SPLIT:
            ways += (parts for parts in _ways_to_split(element) if parts)
        self._effort = 0  # the ways are compared as they stand, with nothing collected
        ways.sort(key=lambda parts: sum(len(part.top) + len(part.bottom) for part in parts))
        best = min(
            ways[:_SYMBOLS_TRIED], key=lambda w: sum(self._ratio(x, True).cost + 2 for x in w)
        )
        if len(best) == 1:
            self._effort = _EFFORT // 20
            return self._ratio(element, True)
        forms = [self._split(part, depth - 1) for part in best]
        return _Form(sum(form.cost + 2 for form in forms) - 2, partial(_added, forms))

    def _ratio(self, element: Quotient, may_be_negative: bool) -> _Form:
        number, below = self._factors(element.bottom, whole=True)
        above = self._factors(element.top / number, whole=True)
        factors = [*above[1], *((f, -power) for f, power in below)]
        number = above[0]
        # A short difference such as a - b is less sure of its sign than 1 - p or a long sum is.
        factors.sort(key=lambda pair: (min(map(sum, pair[0].monoms())) == 0, len(pair[0])))
        for i, (f, power) in enumerate(factors):
            if number < 0 and not may_be_negative and power % 2 and min(f.coeffs()) < 0:
                number, factors[i] = -number, (-f, power)
        return self._product(number, factors, 0)

    def _factors(
        self, polynomial: fmpq_mpoly, whole: bool = False
    ) -> tuple[fmpq, list[tuple[fmpq_mpoly, int]]]:
        """A number and powers of polynomials. A short 1 - x**6 is not split further."""
        shared = polynomial.term_content()
        rest = polynomial / shared
        variables = polynomial.context().gens()
        factors = [(x, int(e)) for x, e in zip(variables, shared.degrees(), strict=True) if e]
        found = []
        if not rest.is_constant():
            content = fmpq(0)
            for x in rest.coeffs():
                content = content.gcd(x)
            found = [(rest / content, 1)]
            small = len(rest) <= _MOST_FACTORED and rest.total_degree() <= _HIGHEST_FACTORED
            if small and (whole or self._effort > 0):
                key = str(found[0][0])
                if key not in self._factored:
                    self._factored[key] = [(f, int(power)) for f, power in rest.factor()[1]]
                split = self._factored[key]
                if sum(_cost(f) + 2 for f, _ in split) <= _cost(found[0][0]) + 6:
                    found = split
        number = polynomial.leading_coefficient()
        for f, power in found:
            f = -f if f(*self._typical) < 0 else f
            number /= f.leading_coefficient() ** power
            factors.append((f, power))
        return number, factors

    def _product(self, number: fmpq, factors: list[tuple[fmpq_mpoly, int]], depth: int) -> _Form:
        forms = [(self._sum(f, depth), power) for f, power in factors]
        brackets = sum(3 * (len(f) > 1) + (abs(power) > 1) for f, power in factors)
        return _Form(
            _digits(number) + brackets + sum(form.cost for form, _ in forms),
            lambda: sympy.Mul(
                sympy.Rational(int(number.p), int(number.q)),
                *(form.build() ** power for form, power in forms),
            ),
        )

    def _sum(self, polynomial: fmpq_mpoly, depth: int) -> _Form:
        """The polynomial as it stands, or collected in the symbol that makes it shortest."""
        best = _Form(
            _cost(polynomial), partial(polynomial_expression, polynomial, self._generators)
        )
        degrees = polynomial.degrees()
        used = sorted((i for i, d in enumerate(degrees) if d), key=lambda i: degrees[i])
        if len(polynomial) < 3 or len(used) < 2:
            return best
        if _LONG < len(polynomial) <= _MOST_COLLECTED:
            return min(best, self._collected(polynomial, used[0], depth), key=lambda x: x.cost)
        for i in used[: _SYMBOLS_TRIED if depth == 0 else 2]:
            if self._effort < len(polynomial) or depth > 8:
                break
            self._effort -= len(polynomial) + 5
            best = min(best, self._collected(polynomial, i, depth), key=lambda x: x.cost)
        return best

    def _collected(self, polynomial: fmpq_mpoly, i: int, depth: int) -> _Form:
        """In the powers of one generator. Each part of a long polynomial gets its own effort."""
        groups: dict[int, dict[tuple[int, ...], fmpq]] = {}
        for monomial, x in polynomial.terms():
            groups.setdefault(monomial[i], {})[monomial] = x
        parts = []
        for group in groups.values():
            if len(polynomial) > _LONG:
                self._effort, depth = _EFFORT_A_TERM * len(group), 0
            factors = self._factors(polynomial.context().from_dict(group))
            parts.append(self._product(*factors, depth + 1))
        return _Form(sum(part.cost + 2 for part in parts) - 2, partial(_added, parts))


def _ways_to_split(element: Quotient) -> Iterator[list[Quotient]]:
    """In each generator: by long division, and by taking off a simple pole's partial fraction."""
    poles = [factor for factor, power in element.bottom.factor()[1] if power == 1]
    for x in element.top.context().gens():
        yield _parts(element, x)
        for pole in poles:
            if 1 < len(pole) <= 3 and len(ends := coefficients_in(pole, x)) == 2:
                root = Quotient(-ends[0]) / ends[1]
                above, below = (
                    sum(root**k * c for k, c in enumerate(coefficients_in(part, x)))
                    for part in (element.top, element.bottom / pole)
                )
                fraction = Quotient(pole) ** -1 * above / below
                yield [part for part in (fraction, element - fraction) if part]


def _parts(element: Quotient, x: fmpq_mpoly) -> list[Quotient]:
    """The terms in each power of x after long division, and the remainder over the divisor."""
    above, below = coefficients_in(element.top, x), coefficients_in(element.bottom, x)
    if len(below) > 2:
        return []
    quotient, rest = long_division(list(map(Quotient, above)), below)
    parts = [quotient[k] * x**k for k in reversed(range(len(quotient)))]
    parts += [remainder / element.bottom for remainder in rest]
    return [part for part in parts if part]


def coefficients_in(polynomial: fmpq_mpoly, x: fmpq_mpoly) -> list[fmpq_mpoly]:
    """The coefficients of the powers of a generator, from the power 0 up."""
    found = []
    while not polynomial.is_zero():
        polynomial, rest = divmod(polynomial, x)
        found.append(rest)
    return found


def _added(parts: Sequence[_Form]) -> Expr:
    return sympy.Add(*(part.build() for part in parts))


def _digits(number: fmpq) -> float:
    return 0 if abs(number) == 1 else 1 + 0.3 * number.height_bits()


def _cost(polynomial: fmpq_mpoly) -> float:
    terms = polynomial.terms()
    return sum(2 + max(1, _digits(x) + sum(2 + (e > 1) for e in m if e)) for m, x in terms) - 2
