"""Where no formula can be derived: the exact series in light traffic, and a guess at its sum."""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import count, islice
from typing import Any

import sympy

from symqn.algebra.arithmetic import Expr, Value, symbols_of, to_sympy
from symqn.algebra.domain import Element, Rationals
from symqn.algebra.exact import exact_domain
from symqn.algebra.formula_parser import to_formula
from symqn.algebra.positivity import evident_sign, factors_of
from symqn.algebra.rational_fit import (
    SPARE,
    Unknown,
    at_arbitrary_point,
    fitted,
    monomials,
    simplest_shape,
)
from symqn.algebra.tex import displayed, math_text
from symqn.algebra.text import brief, exact_tex, exact_text
from symqn.algebra.values import integer, to_value
from symqn.errors import ModelError
from symqn.model.description import is_list
from symqn.runtime import budget
from symqn.studies.series_sources import explored_series

_SERIES_TERMS = 24
_TERMS_IN_ONE_SIZE = 20
_TERMS_IN_SEVERAL_SIZES = 60
_SPARE_IN_EACH_SIZE = 2
_STATES = 20_000


@dataclass(frozen=True, repr=False)
class Conjecture:
    """A `formula` that fits exact terms, and is not proved. It is false if none was found.

    `confirmed` counts the further terms that agree, beyond those that decide the formula.

    >>> import symqn as qn
    >>> qn.guess(lambda K: 2**K, "K")
    No conjecture: no rational function fits the 20 terms with 4 to spare
    """

    formula: Expr | None = None
    confirmed: int = 0
    reason: str = ""
    """Why there is no formula."""

    def __bool__(self) -> bool:
        return self.formula is not None

    def __repr__(self) -> str:
        if self.formula is None:
            return f"No conjecture: {self.reason}"
        return f"Conjecture: {exact_text(self.formula, readable=True)}  {self._support}"

    @property
    def _support(self) -> str:
        return f"(not proved; {self.confirmed} further terms agree)"

    def _repr_latex_(self) -> str:
        if self.formula is None:
            return displayed([math_text(repr(self))])
        formula = math_text("Conjecture: ") + exact_tex(self.formula)
        return displayed([formula, math_text(self._support)])


def light_traffic(model: Any, of: Any, rates: Any, order: int = 6, *, start: Any = None) -> Expr:
    """The exact Taylor polynomial of a long-run mean in the arrival `rates`, to the power `order`.

    The model is a `Process` and `of` a formula in its variables. Or it is a rule as for
    `MarkovChain.from_rule`, with its `start`, and `of` is a function of the state. `rates` is a
    symbol, or a list of symbols that fall to 0 together.

    >>> import symqn as qn
    >>> moves = lambda n: [(n + 1, "a"), (n - 1, min(n, 2))]
    >>> qn.light_traffic(moves, lambda n: n, "a", order=5, start=0)
    a**5/16 + a**3/4 + a
    """
    most = integer(order, "order")
    budget.require("seconds", min(most, 10**9) ** 3 * 1e-7, f"light traffic to the order {most:,}")
    with _many_states():
        series, _ = explored_series(model, of, _names(rates, "rates"), start, most, needed=most)
    domain = exact_domain(series.values)
    terms = series.coefficients(most, domain, {x: domain.convert(x) for x in series.values})
    return sympy.Add(*(_factored(domain.export(term)) for term in terms))


def guess(
    model: Any, of: Any, rates: Any = None, *, start: Any = None, terms: int | None = None
) -> Conjecture:
    """A rational function that fits up to `terms` exact terms, with some to spare.

    `guess(model, of, rates)` fits the series of `light_traffic`. `guess(function, sizes)` fits the
    function's exact values where each size is `start`, `start + 1`, ...; by default from 1 on.

    >>> import symqn as qn
    >>> qn.guess(lambda N: qn.solve(qn.Network.from_demands(["D"] * 3, N)).throughput(), "N")
    Conjecture: N/(D*(N + 2))  (not proved; 17 further terms agree)
    """
    if terms is not None:
        terms = integer(terms, "terms", SPARE + 1)
        budget.require("seconds", min(terms, 10**9) ** 5 * 2e-8, f"a guess from {terms:,} terms")
    if rates is not None:
        return _from_series(model, of, _names(rates, "rates"), start, terms or _SERIES_TERMS)
    if not callable(model) or callable(of):
        raise ModelError(
            "guess takes a process or a rule, what to average, and the arrival rates; "
            "or else a function and the names of its sizes"
        )
    return _from_values(model, _names(of, "sizes"), start, terms)


def _many_states() -> AbstractContextManager[None]:
    return budget.limits(states=budget.overrides().get("states", _STATES))


def _names(given: Any, where: str) -> list[str]:
    entries = given if is_list(given) else [given]
    formulas = [to_formula(entry, where) for entry in entries]
    names = [formula.name for formula in formulas]
    if not names or "" in names or len(set(names)) < len(names):
        raise ModelError(f"{where} = {brief(given)} must be a name, or a list of different names")
    return names


def _term_of_series(series: Sequence[Element], j: int, unknown: Unknown) -> Element:
    (power,) = unknown.monomial
    if not unknown.below:
        return int(power == j)
    if power > j:
        return 0
    return -series[j - power]


def _from_series(model: Any, of: Any, rates: list[str], start: Any, terms: int) -> Conjecture:
    with _many_states():
        series, threshold = explored_series(model, of, rates, start, terms - 1, needed=0)
    terms = min(terms, series.depth)
    if math.isinf(threshold):
        return Conjecture(reason="a test is no polynomial, so it may change beyond all the terms")
    if threshold + SPARE >= terms:
        return Conjecture(
            reason=f"the model's behaviour may change at {threshold}, and {terms} terms do not "
            "reach far enough past that; raise terms=, or the limit on states"
        )
    domain = exact_domain(series.values)
    elements = {value: domain.convert(value) for value in series.values}
    at_point = {value: at_arbitrary_point(element) for value, element in elements.items()}
    numbers = series.coefficients(terms - 1, Rationals(), at_point)
    shape = simplest_shape(numbers, _term_of_series, 1)
    if shape is None or Unknown(True, (0,)) not in shape.unknowns:
        return _none_fits(numbers)
    needed = max(terms - shape.spare + SPARE - 1, *shape.deciding)
    found = fitted(shape, series.coefficients(needed, domain, elements), _term_of_series, domain)
    if found is None:
        return _none_fits(numbers)
    top, bottom = (
        sum((x for unknown, x in found.items() if unknown.below == below), domain.zero)
        for below in (False, True)
    )
    if bottom == 0:
        return Conjecture(reason="the function that fits has a pole at the model's own rates")
    return Conjecture(_factored(domain.export(top / bottom), rates), shape.spare)


def _from_values(
    function: Callable[..., Any], sizes: list[str], start: Any, terms: int | None
) -> Conjecture:
    if terms is None:
        terms = _TERMS_IN_ONE_SIZE if len(sizes) == 1 else _TERMS_IN_SEVERAL_SIZES
    if not is_list(start):
        start = [1 if start is None else start] * len(sizes)
    firsts = [integer(first, "start") for first in start]
    if len(firsts) != len(sizes):
        raise ModelError(f"start = {brief(start)} must have one number for each of {sizes}")
    steps = islice((m for degree in count() for m in monomials(len(sizes), degree)), terms)
    points = [[first + k for first, k in zip(firsts, step, strict=True)] for step in steps]
    values = [_exact_value(function, point, sizes) for point in points]

    def equation(data: Sequence[Element], j: int, unknown: Unknown) -> Element:
        power = math.prod(map(pow, points[j], unknown.monomial))
        return -data[j] * power if unknown.below else power

    domain = exact_domain(values)
    elements = list(map(domain.convert, values))
    numbers = list(map(at_arbitrary_point, elements))
    shape = simplest_shape(numbers, equation, len(sizes))
    if shape is None or (found := fitted(shape, elements, equation, domain)) is None:
        return _none_fits(numbers)
    symbols = list(map(sympy.Symbol, sizes))
    top, bottom = to_sympy(0), to_sympy(0)
    for unknown, coefficient in found.items():
        term = to_sympy(domain.export(coefficient)) * math.prod(map(pow, symbols, unknown.monomial))
        if unknown.below:
            bottom += term
        else:
            top += term
    for i, symbol in enumerate(symbols):  # any few values of one size fit some ratio
        deciding = sympy.degree(top, symbol) + sympy.degree(bottom, symbol) + 1
        if len({point[i] for point in points}) < deciding + _SPARE_IN_EACH_SIZE:
            return Conjecture(reason=f"what fits has too few values of {symbol} to spare")
    for point in points:  # P and Q may both vanish at a value that does not fit
        if sympy.cancel(bottom.subs(zip(symbols, point, strict=True))) == 0:
            return Conjecture(reason=f"the value at {point} does not fit the others; raise start=")
    return Conjecture(_factored(top / bottom), shape.spare)


def _exact_value(function: Callable[..., Any], point: list[int], sizes: list[str]) -> Value:
    given, where = function(*point), f"the value at {point}"
    rounded = isinstance(given, float) or hasattr(given, "_mpf_")
    if rounded or (isinstance(given, sympy.Basic) and given.has(sympy.Float)):
        raise ModelError(f"{where} is the rounded number {brief(given)}; a guess needs exact ones")
    value = to_value(given, where)
    for symbol in symbols_of(value):
        if symbol.name in sizes:
            raise ModelError(f"{where} still holds {symbol}, which is a size")
    return value


def _none_fits(numbers: Sequence[Element]) -> Conjecture:
    if not any(numbers):
        return Conjecture(reason=f"all the {len(numbers)} terms are 0")
    return Conjecture(
        reason=f"no rational function fits the {len(numbers)} terms with {SPARE} to spare"
    )


def _factored(value: Value, small: Sequence[str] = ()) -> Expr:
    """The value in factors, each positive where the `small` symbols are 0, if its sign is plain."""
    constant, factors = factors_of(to_sympy(value))
    plain, unsure = [], []
    for factor, power in factors:
        at_rest = to_sympy(factor.xreplace({x: 0 for x in factor.free_symbols if x.name in small}))
        if at_rest.could_extract_minus_sign():
            factor, at_rest, constant = -factor, -at_rest, constant * (-1) ** abs(power)
        if power % 2 and not evident_sign(at_rest):
            unsure.append((factor, power))
        else:
            plain.append((factor, power))
    if constant < 0 and unsure:
        factor, power = unsure[0]
        constant, unsure[0] = -constant, (-factor, power)
    return sympy.Mul(constant, *(factor**power for factor, power in plain + unsure))
