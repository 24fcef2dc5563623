"""A closed network's measures as formulas in a symbolic population N.

Partial fractions of the generating function write G(N) as a sum of N-th powers of the demands, as
Moore and Harrison did.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from itertools import groupby
from typing import Any, cast

import sympy
from flint import fmpz

from symqn.algebra.arithmetic import Expr, symbols_of, to_sympy
from symqn.algebra.domain import Element
from symqn.algebra.exact import lowest_terms
from symqn.algebra.factored import (
    Expressions,
    common_factor,
    factored,
    factors_of,
    join_powers,
    length,
    tidy,
)
from symqn.algebra.functions import RationalFunctions
from symqn.algebra.symbols import fresh_symbol
from symqn.algebra.text import brief
from symqn.errors import ModelError, UndefinedError
from symqn.model.network import with_population
from symqn.model.stations import Station
from symqn.runtime.budget import require
from symqn.runtime.memo import memo
from symqn.solvers.analysis import Analysis, Formula, Request
from symqn.solvers.one_class.expansion import Expansion
from symqn.solvers.one_class.product_form import ClosedAnalysis, ProductForm
from symqn.solvers.one_class.tables import Without
from symqn.solvers.series import Factors, Series
from symqn.solvers.traffic import Loads

_FEW_QUEUES = 20
_SMALL_BASE = 10


def infinite_factors(loads: Loads, *others: Expr) -> Factors:
    """The stations' series for any population, unscaled, over rational functions."""
    (chain,) = loads.chains
    demands = {station: loads.demand(station.name, chain) for station in loads.network.stations}
    for station, demand in demands.items():
        if demand != 0 and not station.is_delay and station.steady_from() is None:
            raise ModelError(
                f"station {station.name!r}: a formula for every population needs speeds that level "
                "off; give a list, or an expression in min(n, c)"
            )
    return Factors(
        demands,
        loads.think_time(chain),
        None,
        lambda values: RationalFunctions(list(map(to_sympy, values))),
        others,
        scaled=False,
    )


class FormulaAnalysis(ProductForm):
    method = "partial-fractions"

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.population = self.loads.population(self.loads.chains[0])
        if request.method not in ("auto", self.method):
            raise ModelError(
                f"method {request.method!r} counts through the populations, so it cannot take the "
                f"symbol {brief(self.population)}; use 'auto'"
            )
        self.factors = infinite_factors(self.loads, self.population)
        if (
            not self.population.is_Symbol
            or self.population.name in with_population(self.network, 1).symbols
        ):
            raise ModelError(
                f"population = {brief(self.population)} must be a number, or a symbol that the "
                "model uses nowhere else"
            )
        self.domain = Expressions()
        assert isinstance(self.factors.domain, RationalFunctions)
        self._field = self.factors.domain
        self._clear_denominators()
        self._n = self._field.convert(self.population)
        self._irregular = 0
        """No formula made so far is wrong above this population."""
        self._expansion = None if self._takes_binomial_form() else self._expand()

    def _clear_denominators(self) -> None:
        """Powers of λ and μ read better than those of 1/μ and 1/λ, and 2 and 5 than 0.1 and 1/4."""
        poles = list(self.factors.distinct_poles().values())
        if not poles or len(poles) + (self.factors.delay() is not None) == 1:
            return
        cleared, multiple = self._field.clear(poles)
        numbers = [x for polynomial in cleared for x in polynomial.coeffs()]
        whole = reduce(fmpz.lcm, (x.q for x in numbers))
        small = all(p.is_constant() for p in cleared) and max(numbers) * whole <= _SMALL_BASE
        if small or multiple != 1:
            self.factors.rescale(multiple * whole)

    def _takes_binomial_form(self) -> bool:
        """Whether the queues are all equal, and too many (or a symbol) to multiply out."""
        symbolic = [
            name for name, copies in self.factors.copies.items() if not isinstance(copies, int)
        ]
        balanced = len(self.factors.distinct_poles()) == 1 and all(
            map(self.factors.is_fixed_rate, self.factors.copies)
        )
        if symbolic and not balanced:
            raise ModelError(
                f"station {symbolic[0]!r}: the population and the copies can both be symbols only "
                "in a balanced network of single servers; give one of them a number"
            )
        return bool(symbolic) or (balanced and sum(self.factors.copies.values()) > _FEW_QUEUES)

    def _expand(self) -> Expansion:
        poles = self.factors.distinct_poles()
        order = sum(
            copies * (1 + self.factors.degree(name)) for name, copies in self.factors.copies.items()
        )
        symbolic = sum(bool(symbols_of(root)) for root in poles)
        terms = (
            min(order, 10**30)
            * (order / max(len(poles), 1) + 1) ** min(symbolic, 200)
            * (symbolic + 1)
        )
        require("terms", terms, "the formula in the population", "Give some symbols numbers")
        require("seconds", min(order, 10**30) ** 3 * 1e-7, "the formula in the population")
        return Expansion(self.factors)

    def adopt(self, element: Element) -> Expr:
        return factored(self._field, element)

    def answer(self, question: Callable[[Analysis], Any]) -> Any:
        """The general formula, with the small populations where it does not hold put in front."""
        general = question(self)
        if isinstance(general, Formula):
            return general
        general = to_sympy(self.export(general))
        exceptions: list[tuple[int, Expr]] = []
        for n in range(self._irregular, 0, -1):
            small = self._at(n)
            value = to_sympy(small.exported(question(small)))
            if (
                exceptions
                or self._expansion is None
                or not _agree(general.subs(self.population, n), value)
            ):
                exceptions.append((n, value))
        pieces = []
        for value, run in groupby(reversed(exceptions), key=lambda exception: exception[1]):
            first, *later = (n for n, _ in run)
            pieces.append(
                (value, self.population <= later[-1] if later else sympy.Eq(self.population, first))
            )
        return Formula(sympy.Piecewise(*pieces, (general, True)))

    @memo
    def _at(self, n: int) -> ClosedAnalysis:
        network = with_population(self.network, n)
        earlier = self._at(self._irregular) if n < self._irregular else None
        return ClosedAnalysis(Request(network, Loads(network), earlier=earlier))

    def coefficient(
        self, fewer: int = 0, without: Without = (), times: Series | None = None
    ) -> Expr:
        general, early = self._coefficient(fewer, without, times)
        self._irregular = max(self._irregular, len(early) - 1, 0)
        require(
            "seconds",
            self._irregular**2 * 1e-5,
            f"a formula with {self._irregular:,} special cases",
        )
        return general

    @memo
    def _coefficient(
        self, fewer: int, without: Without, times: Series | None
    ) -> tuple[Expr, list[Expr]]:
        """The general formula, and what is to be added to it at 0, 1, ..."""
        if self._expansion is None:
            return self._balanced(fewer, without, times), []
        weights, rest, delay, early = self._expansion.combination(self._n, fewer, without, times)
        n, one = self.population, sympy.S.One
        terms = [(rest, delay, one)] if rest else []
        for a, lead, weight in zip(
            self._expansion.poles, self._expansion.leads, weights, strict=True
        ):
            ratio = None if delay is None else self.adopt(delay / a)
            if weight:
                if ratio is None:
                    gamma = one
                else:
                    gamma = sympy.exp(ratio) * sympy.uppergamma(n + 1, ratio)
                terms.append((weight * lead, a, gamma))
        general = sympy.S.Zero
        if terms:
            shared = common_factor([self._absorb(weight, a)[0] for weight, a, _ in terms])
            parts = ((self._absorb(weight / shared, a), gamma) for weight, a, gamma in terms)
            products = ((*factors_of(self._field, w), power, gamma) for (w, power), gamma in parts)
            total = sympy.Add(*(sympy.Mul(*factors) for factors in products))
            number, *others = factors_of(self._field, shared)
            general = sympy.Mul(*others, total, one if delay is None else 1 / sympy.factorial(n))
            # SymPy would multiply a number into a sum, where it could not cancel in a ratio.
            general = sympy.Mul(number, general, evaluate=number == 1 or not general.is_Add)
        return general, list(map(self.adopt, early))

    def share(self, fewer: int = 0, without: Without = (), times: Series | None = None) -> Expr:
        return tidy(super().share(fewer, without, times))

    def response_time(self, job_class: str | None) -> Expr:
        return cast(
            Expr,
            self.population / self.throughput(None) - self.loads.think_time(self.loads.chains[0]),
        )

    def _absorb(self, weight: Element, a: Element) -> tuple[Element, Expr]:
        """Move powers of a from the weight into a^N, as long as that makes the weight shorter."""
        shift = 0
        for step in (1, -1):
            while length(shorter := weight / a**step) < length(weight):
                weight, shift = shorter, shift + step
        return weight, self.adopt(a) ** (self.population + shift)

    def _balanced(self, fewer: int, without: Without, times: Series | None) -> Expr:
        """With M equal queues, z^k / (1 - a z)^(M + d) has a coefficient in closed form."""
        (a,) = self.factors.distinct_poles().values()
        m, n = self._field.zero + sum(self.factors.copies.values()), self._n
        series = times or Series([self._field.one])
        change = series.order - len(without)
        total = self._field.zero
        for k, c in enumerate(series.numerator, fewer):
            # C(n - k + m + d - 1, n - k) / C(n + m - 1, n)
            total += c / a**k * _rising(n + m, change - k) / _rising(n + 1, -k) / _rising(m, change)
        g = (
            sympy.binomial(self.population + self.adopt(m) - 1, self.population)
            * self.adopt(a) ** self.population
        )
        # Up to here the quotient above reads 0/0 when there is just one queue.
        self._irregular = max(self._irregular, fewer if without else fewer - 1)
        if total:
            return cast(Expr, self.adopt(total) * g)
        return sympy.S.Zero

    def normalizer(self, population: Mapping[str, int] | None) -> Expr:
        return cast(Expr, self.coefficient() / self.adopt(self.factors.scale) ** self.population)

    def marginal(self, station: Station, job_class: str | None) -> Formula:
        """P(k) = f(k) G(N - k, without the station) / G(N)."""
        k, n = fresh_symbol("k", self.network.symbols), self.population
        if self.factors.copies == {station.name: 1}:
            return Formula(sympy.Piecewise((1, sympy.Eq(k, n)), (0, True)))
        if self._expansion is None:
            m = self.adopt(self._field.zero + sum(self.factors.copies.values()))
            chance = sympy.binomial(n - k + m - 2, n - k) / sympy.binomial(n + m - 1, n)
            if station.name not in self.factors.copies:
                chance = sympy.Piecewise((1, sympy.Eq(k, 0)), (0, True))
        else:
            rest = self._everywhere((station.name,)).subs(n, n - k)
            chance = join_powers(self._weight(station, k) * rest / self._everywhere(()))
        return Formula(sympy.Piecewise((chance, k <= n), (0, True)))

    def _everywhere(self, without: Without) -> Expr:
        general, early = self._coefficient(0, without, None)
        n = self.population
        pieces = (
            (to_sympy(lowest_terms(general.subs(n, i) + extra)), sympy.Eq(n, i))
            for i, extra in enumerate(early)
        )
        return sympy.Piecewise(*pieces, (general, True))

    def _weight(self, station: Station, k: Expr) -> Expr:
        name, given = station.name, self.loads.demand(station.name, self.loads.chains[0])
        demand = self.adopt(self._field.convert(given) * self.factors.scale)
        if demand == 0:
            return sympy.Piecewise((1, sympy.Eq(k, 0)), (0, True))
        if station.is_delay:
            return demand**k / sympy.factorial(k)
        head = self.factors.weights(name, self.factors.degree(name))
        tail = self.adopt(head[-1]) * (demand / to_sympy(station.speed(len(head)))) ** (
            k - len(head) + 1
        )
        if station.speeds is None and station.servers > 1:
            return sympy.Piecewise(
                (demand**k / sympy.factorial(k), k < station.servers), (tail, True)
            )
        return sympy.Piecewise(
            *((self.adopt(w), sympy.Eq(k, i)) for i, w in enumerate(head[:-1])), (tail, True)
        )

    def population_distribution(self) -> dict[int, Element]:
        raise UndefinedError(f"the population is always {self.population}")


def _rising(x: Element, count: int) -> Element:
    """The rising factorial x (x + 1) ... (x + count - 1), which is Γ(x + count) / Γ(x)."""
    product = x**0
    for i in range(min(count, 0), max(count, 0)):
        product *= x + i
    if count >= 0:
        return product
    return 1 / product


def _agree(general: Expr, value: Expr) -> bool:
    return not general.has(sympy.nan, sympy.zoo) and lowest_terms(general - value) == 0
