"""What a formula becomes when one variable grows without end and the others stay fixed.

Let the variable be c + w m, where m is the level. Sums and products of polynomials in m are
polynomials. A polynomial keeps its sign above its largest root, so from there on every test, min,
max and abs takes one branch. floor(p(m)) is a polynomial if only the constant of p is a fraction,
which a wider level w brings about. This proves from which level on a formula is one polynomial.
"""

import math
from collections.abc import Mapping
from fractions import Fraction
from functools import reduce
from itertools import zip_longest
from typing import Any

from symqn.algebra.arithmetic import ZERO, Value
from symqn.algebra.exact import lowest_terms
from symqn.algebra.state_formulas import COMPARISONS, Formula, compare, named
from symqn.errors import Declined

Polynomial = list[Value]
"""The coefficients from the constant upwards. The last is not 0, unless it is the only one."""

_HIGHEST_DEGREE = 30


class NeedsWiderLevels(Exception):
    """A formula is a polynomial only if the levels are `factor` times as wide."""

    def __init__(self, factor: int) -> None:
        self.factor = factor


class FarUp:
    """Reads formulas where the `variable` is its entry in `values` plus `width` times the level.

    What was read so far holds at every level from `level` on.
    """

    def __init__(self, values: Mapping[str, Any], variable: str, width: int) -> None:
        self._values, self._variable, self._width = values, variable, width
        self.level = 0

    def holds(self, formula: Formula) -> bool:
        return self._sign(self.polynomial(formula), formula) != 0

    def polynomial(self, formula: Formula) -> Polynomial:
        op, args = formula.op, formula.args
        if self._variable not in formula.names:
            return _trimmed([formula.at(self._values)])
        if op == "name":
            return _trimmed([self._values[formula.name], self._width])
        if op == "if":
            return self.polynomial(args[1 if self.holds(args[0]) else 2])
        if op == "and":
            return _trimmed([all(map(self.holds, args))])
        if op == "or":
            return _trimmed([any(map(self.holds, args))])
        if op == "not":
            return _trimmed([not self.holds(args[0])])
        parts = list(map(self.polynomial, args))
        if all(len(part) == 1 for part in parts):
            values = {str(i): part[0] for i, part in enumerate(parts)}
            return _trimmed([Formula(op, tuple(map(named, values))).at(values)])
        return self._of_polynomials(formula, parts)

    def _of_polynomials(self, formula: Formula, parts: list[Polynomial]) -> Polynomial:
        op, first, last = formula.op, parts[0], parts[-1]
        if op == "+":
            return reduce(_sum, parts)
        if op == "*":
            return reduce(_product, parts)
        if op == "neg":
            return _scaled(first, -1)
        if op == "abs":
            return _scaled(first, self._sign(first, formula))
        if op in COMPARISONS:
            return _trimmed([COMPARISONS[op](self._sign(_difference(first, last), formula), 0)])
        if op in ("min", "max"):
            for part in parts[1:]:
                if (self._sign(_difference(part, first), formula) > 0) == (op == "max"):
                    first = part
            return first
        if op == "floor":
            return self._floor(first, formula)
        if op == "ceil":
            return _scaled(self._floor(_scaled(first, -1), formula), -1)
        if op in ("/", "//", "mod") and len(last) == 1 and last != [0]:
            quotient = _scaled(first, 1 / last[0])
            if op == "/":
                return quotient
            if op == "//":
                return self._floor(quotient, formula)
            return _difference(first, _product(last, self._floor(quotient, formula)))
        if op == "^" and len(last) == 1 and last[0] in range(_HIGHEST_DEGREE + 1):
            return reduce(_product, [first] * int(last[0]), _trimmed([1]))
        raise Declined(f"{formula} is no polynomial in {self._variable}, however large that is")

    def _numbers(self, polynomial: Polynomial, formula: Formula) -> list[Fraction]:
        numbers = [x for x in polynomial if isinstance(x, Fraction)]
        if len(numbers) < len(polynomial):
            raise Declined(f"{formula} compares {self._variable} with more than fractions")
        return numbers

    def _floor(self, polynomial: Polynomial, formula: Formula) -> Polynomial:
        lowest, *higher = self._numbers(polynomial, formula)
        factor = math.lcm(*(x.denominator for x in higher))
        if factor > 1:
            raise NeedsWiderLevels(factor)
        return _trimmed([math.floor(lowest), *higher])

    def _sign(self, polynomial: Polynomial, formula: Formula) -> int:
        """The sign far up. The level rises to where the leading term outweighs those against it."""
        if len(polynomial) == 1 and not isinstance(polynomial[0], Fraction):
            return 1 if compare(">", polynomial[0], 0) else -1
        *lower, leading = self._numbers(polynomial, formula)
        against = {i: abs(x) for i, x in enumerate(lower) if x * leading < 0}
        if len(lower) == 1:
            self.level = max(self.level, math.floor(-lower[0] / leading) + 1)
        elif lower:
            level = 1
            while abs(leading) * level ** len(lower) <= sum(
                x * level**i for i, x in against.items()
            ):
                level += 1 + level // 8
            self.level = max(self.level, level)
        return (leading > 0) - (leading < 0)


def _trimmed(coefficients: list[Any]) -> Polynomial:
    found = [lowest_terms(x) for x in coefficients]
    while len(found) > 1 and found[-1] == 0:
        found.pop()
    return found


def _scaled(polynomial: Polynomial, factor: Value | int) -> Polynomial:
    return _trimmed([x * factor for x in polynomial])


def _sum(left: Polynomial, right: Polynomial) -> Polynomial:
    return _trimmed([a + b for a, b in zip_longest(left, right, fillvalue=ZERO)])


def _difference(left: Polynomial, right: Polynomial) -> Polynomial:
    return _sum(left, _scaled(right, -1))


def _product(left: Polynomial, right: Polynomial) -> Polynomial:
    if len(left) + len(right) - 2 > _HIGHEST_DEGREE:
        raise Declined(f"a formula has a degree above {_HIGHEST_DEGREE}")
    terms = ([*[ZERO] * i, *_scaled(right, x)] for i, x in enumerate(left))
    return reduce(_sum, terms)
