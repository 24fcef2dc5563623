"""Chooses the exact domain for some values, and brings a value to lowest terms in it."""

from collections.abc import Iterable
from fractions import Fraction
from typing import cast

from symqn.algebra.arithmetic import Value, as_fraction_if_rational, to_sympy
from symqn.algebra.domain import Domain, Rationals


def exact_domain(values: Iterable[Value | int]) -> Domain:
    """The smallest exact domain that holds `values`."""
    expressions = [value for value in values if not isinstance(value, Fraction | int)]
    if not expressions:
        return Rationals()
    from symqn.algebra.functions import RationalFunctions

    return RationalFunctions(expressions)


def lowest_terms(value: Value | int) -> Value:
    """One canonical form for equal rational functions; a `Fraction` if no symbol is left."""
    value = as_fraction_if_rational(value)
    if isinstance(value, Fraction):
        return value
    domain = exact_domain([value])
    return as_fraction_if_rational(domain.export(domain.convert(value)))


def natural_signs(value: Value) -> Value:
    """A ratio with the signs that a stable queue suggests: λ/(μ - λ), rather than -λ/(λ - μ)."""
    if isinstance(value, Fraction):
        return value
    top, bottom = to_sympy(value).as_numer_denom()
    if bottom.is_Add and top.as_ordered_terms()[-1].could_extract_minus_sign():
        return cast(Value, (-top).expand() / (-bottom).expand())
    return value
