"""Proves that a divisor of a derivation, such as K - 3 or 1 - (a/b)^K, is 0 at no large size.

A zero at special rates does no harm, since the results are continuous in the rates. So it is
enough that at each size the divisor is not 0 at one sample of the rates. There it is a sum of terms
c K^a b^K. From some size on, the terms of the largest b outweigh all the others together, and the
smaller sizes are tried one by one. Several sizes are treated likewise, one within the other.
Bases that differ by a root of unity become equal once each remainder of the size is taken apart.
Bases that are not rational count as equal if they agree to the working precision.
"""

import math
import operator
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import sympy
from flint import acb, arb, fmpq_mpoly

from symqn.algebra.arithmetic import Expr
from symqn.algebra.quotient import Quotient
from symqn.errors import Declined
from symqn.solvers.processes.derived.assumptions import Assumptions
from symqn.solvers.processes.derived.cell_formulas import Terms, terms_of
from symqn.solvers.processes.derived.coefficient_ring import Number, Point, may_be_zero, rough

Group: TypeAlias = tuple[list[Number], Terms]
"""A base for each offset, and the polynomial in the offsets that stands beside their powers."""

_LONGEST_PERIOD = 13
_MOST_STEPS = 300
_SAMPLES = 4


class Divisor:
    """An irreducible polynomial in the rates, the roots, the sizes and powers such as b^K."""

    def __init__(self, polynomial: fmpq_mpoly, sizes: list[Expr], point: Point) -> None:
        self._sizes, self._point, self._steps = sizes, point, 0
        ring, places = point.ring, {}
        for atom in ring.atoms_in(polynomial):
            if not point.symbols_behind(atom).isdisjoint(sizes):
                places[ring.atoms.index(atom)] = None if atom in sizes else self._as_power(atom)
        parts: dict[tuple[int, ...], dict[tuple[int, ...], Any]] = defaultdict(dict)
        for exponents, number in polynomial.terms():
            rest = tuple(0 if i in places else k for i, k in enumerate(exponents))
            parts[tuple(int(exponents[i]) for i in places)][rest] = number
        self._terms = []
        """Each coefficient c, with its monomial in the sizes and each size's base b."""
        for powers, part in parts.items():
            monomial, bases = sympy.S.One, dict.fromkeys(sizes, point.of(1))
            for (i, power), k in zip(places.items(), powers, strict=True):
                if power is None:
                    monomial *= ring.atoms[i] ** k
                else:
                    bases[power[0]] *= point.of(power[1]) ** k
            number = point.at(ring.context.from_dict(part))
            self._terms.append((number, monomial, list(bases.values())))

    def _as_power(self, atom: Expr) -> tuple[Expr, Expr]:
        base, exponent = atom.as_base_exp()
        for size in exponent.free_symbols.intersection(self._sizes):
            if self._point.symbols_behind(base ** (exponent / size)).isdisjoint(self._sizes):
                return size, base ** (exponent / size)
        raise self._unproved()

    def _unproved(self) -> Declined:
        names = " and ".join(map(str, self._sizes))
        return Declined(f"no one formula could be shown to hold for all large values of {names}")

    def zeros(self, sizes: Mapping[Expr, Expr]) -> Iterator[Mapping[Expr, Expr]]:
        """The sizes at which it may be 0. They are given as linear in offsets 0, 1, 2 and so on."""
        offsets = tuple(sorted(set().union(*(x.free_symbols for x in sizes.values())), key=str))
        groups = self._groups(sizes, offsets)
        if not groups and not offsets:
            yield sizes
            return
        for i, offset in enumerate(offsets):
            period = math.lcm(*(_period(bases[i] / groups[0][0][i]) for bases, _ in groups))
            if period > 1:
                for rest in range(period):
                    yield from self.zeros(_replaced(sizes, offset, period * offset + rest))
                return
        while not (groups and _first_outweighs(groups)):
            self._steps += 1
            if not groups or self._steps > _MOST_STEPS:
                raise self._unproved()
            for offset in offsets:
                yield from self.zeros(_replaced(sizes, offset, 0))
                sizes = _replaced(sizes, offset, offset + 1)
            groups = self._groups(sizes, offsets)

    def _groups(self, sizes: Mapping[Expr, Expr], offsets: tuple[Expr, ...]) -> list[Group]:
        """The divisor in the offsets, with the largest bases first."""
        slopes = [[int(n.coeff(x)) for n in sizes.values()] for x in offsets]
        corner = [int(n.as_coeff_Add()[0]) for n in sizes.values()]
        groups: list[Group] = []
        for number, monomial, bases in self._terms:
            own = [math.prod(map(operator.pow, bases, slope)) for slope in slopes]
            alike = (x for x in groups if all(map(may_be_zero, map(operator.sub, x[0], own))))
            group = next(alike, None)
            if group is None:
                group = own, defaultdict(int)
                groups.append(group)
            for powers, times in (terms_of(monomial.xreplace(sizes), offsets) or {}).items():
                group[1][powers] += (
                    number * int(times) * math.prod(map(operator.pow, bases, corner))
                )
        groups = [(b, {k: c for k, c in own.items() if not may_be_zero(c)}) for b, own in groups]
        groups.sort(key=lambda group: [-rough(abs(base)) for base in group[0]])
        return [group for group in groups if group[1]]


def _replaced(sizes: Mapping[Expr, Expr], offset: Expr, value: Any) -> dict[Expr, Expr]:
    return {size: n.subs(offset, value) for size, n in sizes.items()}


def _period(ratio: Number) -> int:
    """The order of a root of unity; 1 for any other number."""
    return next((k for k in range(1, _LONGEST_PERIOD) if may_be_zero(ratio**k - 1)), 1)


def _first_outweighs(groups: list[Group]) -> bool:
    """Whether the sum, over the constant term of its first group, has a positive real part.

    It is bounded below by a polynomial in the offsets, whose coefficients must be positive. For
    0 < r < 1, v^a r^v is at most (a/(e log(1/r)))^a.
    """
    (largest, first), *others = groups
    flat = (0,) * len(largest)
    if flat not in first:
        return False
    bound = defaultdict(arb, {powers: acb(c / first[flat]).real for powers, c in first.items()})
    for bases, terms in others:
        ratios = [abs(acb(base / top)) for base, top in zip(bases, largest, strict=True)]
        if any(r > 1 for r in ratios):
            return False
        for powers, c in terms.items():
            most, kept = abs(acb(c / first[flat])), list(powers)
            for i, r in enumerate(ratios):
                if r < 1 and powers[i]:
                    most *= (-powers[i] / (arb(1).exp() * r.log())) ** powers[i]
                    kept[i] = 0
            bound[tuple(kept)] -= most
    return bound[flat] > 0 and all(x >= 0 for x in bound.values())


def assume_nonzero(divisors: list[fmpq_mpoly], assumptions: Assumptions, point: Point) -> None:
    """Raise the least size past every zero of the divisors, or else decline."""
    sizes, factors = assumptions.sizes(), dict[str, fmpq_mpoly]()
    for divisor in divisors:
        if any(not point.symbols_behind(x).isdisjoint(sizes) for x in point.ring.atoms_in(divisor)):
            factors |= {str(factor): factor for factor, _ in divisor.factor()[1]}
    for factor in factors.values():
        if assumptions.sign(Quotient(factor)):
            continue
        for seed in range(1, _SAMPLES + 1):
            try:
                zeros = list(Divisor(factor, sizes, point).zeros(assumptions.in_offsets()))
                break
            except Declined:
                if seed == _SAMPLES:
                    raise
                point = point.copy(assumptions.sample(point.values, seed=seed).values)
        for zero in zeros:
            assumptions.assume_ordered(zero[sizes[-1]] + 1, sizes[-1])
