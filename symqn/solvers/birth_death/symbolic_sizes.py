"""The weights as formulas in the number of servers, of places or of sources."""

import math
from collections.abc import Callable
from typing import Any, cast

import sympy

from symqn.algebra.arithmetic import ONE, Expr, Value, to_sympy
from symqn.algebra.domain import Domain, Element, Shape, Size
from symqn.algebra.exact import lowest_terms
from symqn.algebra.symbols import fresh_symbol
from symqn.algebra.text import exact_text
from symqn.errors import ModelError
from symqn.runtime.memo import memo
from symqn.solvers.birth_death.hypergeometric import term
from symqn.solvers.birth_death.rates import Rates
from symqn.solvers.birth_death.tail import Tail, last_speed, shifted_sum, steady_from
from symqn.solvers.birth_death.weights import Weights

_MOST_TERMS = 12  # of a sum that is written out


class Expressions(Domain):
    """SymPy's own arithmetic, for the few operations on sums that have no closed form."""

    zero, one = sympy.S.Zero, sympy.S.One

    def convert(self, value: Value | int) -> Expr:
        return to_sympy(value)

    def export(self, element: Element) -> Value:
        return lowest_terms(element)

    def size(self, shape: Shape) -> Size:
        return Size(1, 1)


class SymbolicWeights(Weights):
    """There is one formula up to the `knee`, where the last server gets busy, and one beyond."""

    def __init__(self, rates: Rates, tail: Tail | None) -> None:
        station = rates.station
        if station.speeds is not None and station.steady_from() is None:
            raise ModelError(
                f"the speeds of station {station.name!r} do not level off, so there is no formula "
                "in its capacity; give that a number"
            )
        self.rates, self.tail, self.domain, self.unit = rates, tail, Expressions(), sympy.S.One
        self.knee, self.top = to_sympy(steady_from(rates)), rates.top and to_sympy(rates.top)
        self._index = fresh_symbol("n", rates.network.symbols)
        self._load = to_sympy(lowest_terms(rates.arrival_rate * rates.time))
        self._speed = to_sympy(last_speed(rates))
        self._ratio = to_sympy(lowest_terms(self._load / self._speed))
        sizes = [x for x in (self.knee, self.top, rates.sources) if x is not None and x != 1]
        order = list(dict.fromkeys(map(exact_text, sizes)))
        if len(order) > 1:
            self.notes += (f"The formulas hold for {' <= '.join(order)}.",)
        if self._is_cut_geometric and self._ratio.free_symbols:
            self.notes += (
                f"Where {exact_text(self._ratio)} is 1 the formulas read 0/0; "
                "subs and --set give the values there too.",
            )

    @property
    def _is_cut_geometric(self) -> bool:
        plain = self.rates.sources is None and self.rates.station.patience is None
        return plain and self.top not in (None, self.knee)

    def _early(self, n: Expr) -> Expr:
        """w(n) while a server is free."""
        if self.rates.station.speeds is None:
            ways = 1 / sympy.factorial(n)
        elif n.is_Integer:
            ways = 1 / sympy.Mul(
                *(to_sympy(self.rates.station.speed(k + 1)) for k in range(int(n)))
            )
        else:
            return sympy.Piecewise(
                *(
                    (self._early(k), sympy.Eq(n, k))
                    for k in map(sympy.Integer, range(int(self.knee)))
                ),
                (self._early(self.knee), True),
            )
        return _power(self._load, n) * ways * self._choices(n)

    def _choices(self, n: Expr) -> Expr:
        """N (N - 1) ... (N - n + 1) for N sources."""
        sources = self.rates.sources
        if sources is None:
            return sympy.S.One
        if n.is_Integer and n <= _MOST_TERMS:
            return cast(Expr, sympy.ff(sources, n))
        return sympy.binomial(sources, n) * sympy.factorial(n)

    def _late(self, n: Expr) -> Expr:
        """w(n) while every server is busy."""
        m, rates = n - self.knee, self.rates
        first = self._early(self.knee) / self._choices(self.knee) * self._choices(n)
        if rates.station.patience is None:
            return first * _power(self._ratio, m)
        patience = to_sympy(rates.station.patience)
        shift = self._speed * to_sympy(rates.service_rate) * patience + self.knee - rates.servers
        steps = term(Tail(self.knee, ONE, (), below=[shift + 1]), m)
        return first * _power(to_sympy(rates.arrival_rate) * patience, m) * steps

    def formula(self, n: Expr, divisor: Expr) -> Expr:
        """w(n) / divisor, for a symbol n."""
        end = sympy.true if self.top is None else n <= self.top
        if self.top == self.knee:
            return sympy.Piecewise((self._early(n) / divisor, end), (0, True))
        if self.knee == 1:
            early = []
        else:
            early = [(self._early(n) / divisor, n < self.knee)]
        first = self.knee == 1 and (self._late(sympy.S.Zero) - 1).simplify() != 0
        early += [(1 / divisor, n < 1)] * first
        return sympy.Piecewise(*early, (self._late(n) / divisor, end), (0, True))

    def at(self, jobs: Any) -> Element:
        n = to_sympy(jobs)
        if n in (0, 1, self.knee):
            return self._early(n)
        if n == self.top:
            return self._late(n)
        return self.formula(n, self.unit)

    def _sum(self, summand: Callable[[Expr], Expr], first: Any, last: Any) -> Expr:
        count = to_sympy(last - first + 1)
        if count.is_Integer and (count <= _MOST_TERMS or self.rates.station.speeds is not None):
            return sympy.Add(*(summand(to_sympy(first + i)) for i in range(int(count))))
        return sympy.Sum(summand(self._index), (self._index, first, last))

    @memo
    def moment(self, start: Any, order: int) -> Element:
        def early(n: Expr) -> Expr:
            return cast(Expr, (n - start) ** order * self._early(n))

        if start not in (0, self.knee):
            before = self._sum(lambda n: (n - start) ** order * self.at(n), 0, start - 1)
            return (
                shifted_sum([self.moment(0, j) for j in range(order + 1)], -start, order) - before
            )
        if self.top == self.knee:
            return self._sum(early, start, self.knee)
        head = self._sum(early, start, self.knee - 1)
        if self.tail is not None:
            sums = self.tail.sums(order, self.domain)
        elif self._is_cut_geometric:
            sums = _geometric_sums(self._ratio, self.top - self.knee + 1, order)
        else:
            late = self._sum(lambda n: (n - start) ** order * self._late(n), self.knee, self.top)
            return head + late
        return head + self._early(self.knee) * shifted_sum(sums, self.knee - start, order)

    def _birth(self, n: Expr) -> Expr:
        sources = self.rates.sources
        return to_sympy(self.rates.arrival_rate) * (1 if sources is None else sources - n)

    def deaths(self, start: Any) -> Element:
        """By the cut equations, these are the births from start - 1 jobs on."""
        first = start and start - 1
        births = self._birth(first) * self.moment(first, 0)
        if self.rates.sources is not None:
            births -= to_sympy(self.rates.arrival_rate) * self.moment(first, 1)
        return births - self.refused()

    def refused(self) -> Element:
        if self.top is None:
            return self.domain.zero
        return self._birth(self.top) * self.at(self.top)


def _power(base: Expr, exponent: Expr) -> Expr:
    """base^exponent with a whole part of the exponent split off, so that like powers cancel."""
    whole, rest = exponent.as_coeff_Add()
    return cast(Expr, base**whole * base**rest)


def _geometric_sums(z: Expr, count: Expr, order: int) -> list[Expr]:
    """The sums of m^j z^m over m < count, for j = 0, ..., `order`."""
    if z == 1:
        m = sympy.Dummy()
        return [sympy.summation(m**j, (m, 0, count - 1)) for j in range(order + 1)]
    sums: list[Expr] = []
    for j in range(order + 1):
        lower = z * sum(math.comb(j, i) * earlier for i, earlier in enumerate(sums))
        sums.append((count**j * _power(z, count) - int(j == 0) - lower) / (z - 1))
    return sums
