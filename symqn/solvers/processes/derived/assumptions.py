"""What a derivation assumes: that symbols are positive, sizes large, and some formulas positive."""

import itertools
import math
import random
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import sympy
from flint import fmpq, fmpq_mpoly

from symqn.algebra.arithmetic import Expr, to_sympy
from symqn.algebra.compaction import shortened
from symqn.algebra.quotient import Quotient
from symqn.errors import Declined
from symqn.solvers.processes.derived.coefficient_ring import Point, Ring, rough

Position: TypeAlias = Any
"""A whole number, as an int or as an expression such as K - 1."""

_CANDIDATES = 12
_TRIALS = 4000
_WANTED_LOAD = 0.35


class Assumptions:
    """Decides comparisons of sizes as they come out for large sizes, and records what that takes.

    Of two sizes, the one that ends a variable's range is taken to be the larger; otherwise the
    one whose name comes later.
    """

    def __init__(self, ring: Ring, range_ends: set[Expr]) -> None:
        self.ring, self._range_ends = ring, range_ends
        self.least: dict[Expr, int] = {}
        """The least value of each size, or of each difference of sizes."""
        self.factors: list[tuple[fmpq_mpoly, bool]] = []
        """Polynomials that are not negative, and for each whether it must be positive."""
        self._facts: list[tuple[fmpq_mpoly, bool]] = []
        self.equations: set[Expr] = set()
        """Sums of probabilities, each of which must be 1."""

    def _rank(self, size: Expr) -> tuple[bool, str]:
        return size in self._range_ends, size.name

    def leading(self, difference: Position) -> Any:
        """A number with the sign that the difference has for large sizes."""
        if not isinstance(difference, sympy.Expr) or difference.is_Rational:
            return difference
        terms = difference.as_coefficients_dict()
        if not all(x == 1 or x.is_Symbol for x in terms) or any(c.q > 1 for c in terms.values()):
            raise Declined(f"{difference} is not a sum of whole multiples of sizes")
        return terms[max(difference.free_symbols, key=self._rank)]

    def assume_ordered(self, low: Position, high: Position) -> None:
        """Record that low <= high, which holds for large sizes."""
        constant, part = to_sympy(high - low).as_coeff_Add()
        if part != 0:
            times, part = part.primitive()
            least = -(int(constant) // int(times))
            self.least[part] = max(self.least.get(part, least), least)

    def is_at_most(self, low: Position | None, high: Position | None) -> bool:
        """Whether low <= high is assumed from here on. None is an end that does not exist."""
        if low is None or high is None or self.leading(high - low) < 0:
            return False
        if not isinstance(high - low, int):
            self.assume_ordered(low, high)
        return True

    def sign(self, element: Quotient) -> int | None:
        """The element's sign, 1, 0 or -1, if it plainly follows from the assumptions."""
        sign, rest = self._split_sign(element)
        return sign if rest.is_one() else None

    def is_never_positive(self, element: Quotient) -> bool:
        """Whether it is plainly at most 0, as 1 - K is, which may be 0 at the least sizes."""
        product = self.ring.expression(element.top * element.bottom).xreplace(self.in_offsets())
        signed = {x: sympy.Dummy(nonnegative=True) for x in product.free_symbols}
        return bool(sympy.expand(product.xreplace(signed)).is_nonpositive)

    def _split_sign(self, element: Quotient) -> tuple[int, fmpq_mpoly]:
        """A sign, and a polynomial that has the rest of the element's sign: 1 if it is plain."""
        sign, rest = 1, self.ring.one.top
        if not element:
            return 0, rest
        for part in (element.top, element.bottom):
            number, factors = part.factor()
            if number < 0:
                sign = -sign
            for factor, power in factors:
                if power % 2 and (known := self._plain_sign(factor)):
                    sign *= known
                elif power % 2:
                    rest *= factor
        return sign, rest

    def _plain_sign(self, factor: fmpq_mpoly) -> int:
        """The sign that the coefficients show once each symbol runs over all positive numbers."""
        ring = self.ring
        atoms = ring.atoms_in(factor)
        if all(atom.is_number for atom in atoms):
            return int(sympy.sign(ring.expression(factor)))
        for known, strictly in self.factors:
            if strictly and factor in (known, -known):
                return 1 if factor == known else -1
        for part, least in self.least.items():
            for sign in (1, -1):
                rest = sign * factor - ring.convert(part - least).top
                if rest.is_constant() and sum(rest.coeffs()) > 0:
                    return sign
        for atom in atoms:
            if not (atom.is_Symbol or atom.is_positive or isinstance(atom, sympy.exp)):
                return 0
            x, (low, high) = ring.convert(atom), self._interval(atom)
            if high is not None:
                factor = ring.substituted(Quotient(factor), {atom: (x * high + low) / (x + 1)}).top
            elif low > 0:
                factor = ring.substituted(Quotient(factor), {atom: x + low}).top
        return int(min(factor.coeffs()) > 0) - int(max(factor.coeffs()) < 0)

    def _interval(self, atom: Expr) -> tuple[fmpq, fmpq | None]:
        """The ends between which a symbol lies, by the assumptions on it alone."""
        low, high = max(fmpq(0), self.least.get(atom, 0) - fmpq(1, 4)), None
        for factor, strictly in self.factors:
            if strictly and factor.total_degree() == 1 and self.ring.atoms_in(factor) == [atom]:
                parts = self.ring.coefficients(factor, atom)
                constant, slope = (sum(part.coeffs(), fmpq(0)) for part in parts)
                if slope > 0:
                    low = max(low, -constant / slope)
                elif high is None or -constant / slope < high:
                    high = -constant / slope
        return low, high

    def assume_positive(self, element: Quotient, strictly: bool = True) -> bool:
        """Record that the element is positive, or not negative. False if it plainly is not."""
        sign, rest = self._split_sign(element)
        if strictly:
            for factor, power in element.top.factor()[1]:
                may_vanish = power % 2 == 0 and not self._plain_sign(factor)
                if may_vanish and (factor**2, True) not in self.factors:
                    self.factors.append((factor**2, True))
        if rest.is_one():
            return sign > 0 or (sign == 0 and not strictly)
        if (sign * rest, strictly) not in self.factors:
            self.factors.append((sign * rest, strictly))
        return True

    def know_positive(self, element: Quotient) -> None:
        """Record a sign that always holds, and so is no condition."""
        count = len(self.factors)
        self.assume_positive(element)
        self._facts += self.factors[count:]

    def simplify(self) -> None:
        """Drop each polynomial whose sign plainly follows from the others, the longest first."""
        for pair in sorted(self.factors, key=lambda pair: (pair[1], -len(pair[0]))):
            self.factors.remove(pair)
            if not self.assume_positive(Quotient(pair[0]), pair[1]):
                raise Declined("no values of its symbols make all its rates positive")
        self.factors.sort(key=lambda pair: (len(pair[0]), str(self.ring.expression(pair[0]))))

    def is_connected(self) -> bool:
        """Whether the assumed region is plainly in one piece.

        Linear conditions cut out a convex set. One more may be linear in a symbol that the others
        at most keep below 1, if it holds wherever that symbol is small or wherever it is large.
        """
        curved = [factor for factor, _ in self.factors if factor.total_degree() > 1]
        if len(curved) != 1:
            return not curved
        for atom in self.ring.atoms_in(curved[0]):
            x, parts = self.ring.convert(atom).top, self.ring.coefficients(curved[0], atom)
            others = [f for f, _ in self.factors if f != curved[0] and f != 1 - x]
            if len(parts) == 2 and atom.is_Symbol and atom not in self.ring.atoms_in(*others):
                highest = parts[1]
                if any(known == 1 - x for known, _ in self.factors):
                    highest = parts[0] + parts[1]
                if 1 in (self.sign(Quotient(parts[0])), self.sign(Quotient(highest))):
                    return True
        return False

    def conditions(self) -> list[Any]:
        """The assumptions as SymPy relations, such as lambda < mu and K >= 2."""
        found = [sympy.Eq(total, 1) for total in sorted(self.equations, key=str)]
        for factor, strictly in (x for x in self.factors if x not in self._facts):
            below, above = (shortened(self.ring.expression(x)) for x in self._sides(factor))
            found.append(sympy.Rel(below, above, "<" if strictly else "<=", evaluate=False))
        for part, least in sorted(self.least.items(), key=str):
            if least > 0 or not part.is_Symbol:
                found.append(sympy.Ge(part, least, evaluate=False))
        return found

    def beyond(self, given: "Assumptions") -> list[Any]:
        """The conditions that do not plainly follow from the given ones."""
        rest = Assumptions(self.ring, self._range_ends)
        rest.equations = self.equations - given.equations
        rest.least = {x: n for x, n in self.least.items() if given.least.get(x, n - 1) < n}
        for factor, strictly in (x for x in self.factors if x not in self._facts):
            same = given.ring.convert(self.ring.expression(factor))
            if (same.top, strictly) not in given.factors and given.sign(same) != 1:
                rest.factors.append((factor, strictly))
        return rest.conditions()

    def _sides(self, factor: fmpq_mpoly) -> tuple[fmpq_mpoly, fmpq_mpoly]:
        above = self.ring.context.from_dict({m: c for m, c in factor.terms() if c > 0})
        return above - factor, above

    def holds_at(self, point: Point) -> bool:
        return all(rough(point.at(factor)) > 0 for factor, _ in self.factors)

    def sample(self, symbols: Iterable[Expr], seed: int = 0) -> Point:
        """A point with no special values, at which all the assumptions hold with room to spare."""
        sides = [self._sides(factor) for factor, _ in self.factors]
        found: list[tuple[float, Point]] = []
        points = self._random_points(sorted(symbols, key=self._rank), seed)
        for point in filter(self.holds_at, points):
            if found and any(point.values[x] != found[0][1].values[x] for x in self.sizes()):
                break
            loads = [(rough(point.at(below)), rough(point.at(above))) for below, above in sides]
            load = max((below / above for below, above in loads if above > 0), default=0)
            last = loads[-1][0] / loads[-1][1] if load > 0 else 0
            found.append((abs(last - _WANTED_LOAD) + load / 10, point))
            if len(found) == _CANDIDATES or not sides:
                break
        if not found:
            raise Declined(f"no values were found for which {self.conditions()} hold")
        return min(found, key=lambda pair: pair[0])[1]

    def in_offsets(self) -> dict[Expr, Expr]:
        """The sizes in whole numbers from 0 up, such as N = 1 + u and K = N + v. None is missed."""
        found: dict[Expr, Expr] = {}
        for i, size in enumerate(self.sizes()):
            lowest = to_sympy(self.least.get(size, 0))
            for part, least in self.least.items():
                others = (size - part).as_coefficients_dict()
                if all(x in found and times > 0 for x, times in others.items()):
                    lowest = (size - part + least).xreplace(found)
            found[size] = lowest + sympy.Dummy(f"offset{i}")
        return found

    def sizes(self) -> list[Expr]:
        return sorted({size for part in self.least for size in part.free_symbols}, key=self._rank)

    def _above_least(self, spare: Iterable[int]) -> dict[Expr, fmpq]:
        """Values of the sizes, each so much above the least that those before it allow."""
        values = {}
        for size, more in zip(self.sizes(), spare, strict=False):
            values[size] = fmpq(0)
            parts = [x for x in self.least if max(x.free_symbols, key=self._rank) == size]
            while any(Point(self.ring, values).of(x) < self.least[x] for x in parts):
                values[size] += 1
            values[size] += more
        return values

    def _random_points(self, symbols: list[Expr], seed: int) -> Iterator[Point]:
        """The sizes are 3 above their least values, unless the assumptions keep them smaller."""
        chance, sizes = random.Random(seed), self.sizes()
        intervals = {symbol: self._interval(symbol) for symbol in symbols}
        trials = range(_TRIALS if set(symbols) - set(sizes) else 1)
        for spare, trial in itertools.product(range(3 if sizes else 0, -1, -1), trials):
            spread, values = 1 + 8 * trial / _TRIALS, self._above_least(itertools.repeat(spare))
            for symbol in (x for x in symbols if x not in sizes):
                value = math.exp(chance.uniform(-spread, spread))
                low, high = intervals[symbol]
                if high is not None:
                    value = float(high - low) * value / (1 + value)
                value += float(low)
                values[symbol] = fmpq(math.ceil(value * 10007), 10007)
            yield Point(self.ring, values)
