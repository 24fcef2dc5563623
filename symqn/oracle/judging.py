"""How far one number is from the exact value, computed exactly."""

import math
import numbers
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import Any, NamedTuple, cast

from flint import fmpq, fmpz

from symqn.algebra.arithmetic import (
    DIGITS_PER_BIT,
    ZERO,
    Value,
    as_fraction_if_rational,
    symbols_of,
)
from symqn.algebra.balls import Balls, precision
from symqn.algebra.domain import Rationals
from symqn.algebra.kinds import Result
from symqn.algebra.numerals import to_float
from symqn.algebra.parser import exact_decimal
from symqn.algebra.text import brief
from symqn.algebra.values import integer, nonnegative, to_value
from symqn.errors import ModelError
from symqn.oracle.printed import accepted_places, not_finite, printed_places
from symqn.runtime.coprime import coprime_fraction

_IRRATIONAL_BITS = 2000
_SMALLEST_NORMAL = Fraction(1, 2**1022)


class Tolerance(NamedTuple):
    """An error may be rtol × |exact| + atol, and half a unit in the last of `places` on top."""

    rtol: Fraction
    atol: Fraction = ZERO
    places: int | str | None = None

    def of_sum(self, given: Any, terms: int) -> "Tolerance":
        """The tolerance for a sum whose terms may have been rounded before they were added."""
        places = accepted_places(given, self.places)
        if places is None:
            return self
        return self._replace(atol=self.atol + max(terms - 1, 0) * read_fmpq(_half_unit(places)))

    @classmethod
    def of(cls, rtol: object, atol: object = 0, places: object = None) -> "Tolerance":
        relative, absolute = nonnegative(rtol, "rtol"), nonnegative(atol, "atol")
        if not isinstance(relative + absolute, Fraction):
            raise ModelError(f"rtol = {brief(rtol)} and atol = {brief(atol)} must be numbers")
        decimals: Any
        if places is None or places == "auto":
            decimals = places
        else:
            decimals = min(integer(places, "places"), 10_000)
        return cls(cast(Fraction, relative), cast(Fraction, absolute), decimals)


@dataclass(frozen=True)
class Check:
    """One value beside the exact one.

    `relative_error` and `ulps` (units in the last place of a double) are fractions, or `math.inf`
    for NaN, an infinity or a missed zero. `digits` is the largest d with a relative error of at
    most 10^-d: 0 if there is none, and `math.inf` if the value is exact.

    An estimate also has its `bias` (its mean less the exact value), the `margin` of error that
    chance could explain, and a `p_value`, adjusted for all the estimates, which fails at `alpha`.
    """

    measure: str
    value: Any
    exact: Result
    ok: bool
    relative_error: Fraction | float
    ulps: Fraction | float
    digits: int | float
    note: str | None = None
    bias: float | None = None
    margin: float | None = None
    p_value: float | None = None
    alpha: float | None = None

    def noted(self, note: str | None) -> "Check":
        return replace(self, note="; ".join(filter(None, (self.note, note))) or None)

    @property
    def correctly_rounded(self) -> bool:
        """Whether no double is closer; beyond their range that is 0 or an infinity."""
        return read_number(self.value) == to_float(rational(self.exact))


def read_number(given: Any) -> Fraction | float:
    """A binary float means its very value here. A `float` comes back only if it is not finite."""
    if isinstance(given, str):
        if (beyond := not_finite(given)) is not None:
            return beyond
        try:
            given = Decimal(given.strip())
        except InvalidOperation:
            if "/" in given or "(" in given:  # a fraction, or a closed form such as exp(-1)
                given = to_value(given, "the value")
                given = given if symbols_of(given) else rational(given)
    if isinstance(given, Decimal):
        if given.is_finite():
            return exact_decimal(given)
        return math.nan if given.is_nan() else float(given)
    if hasattr(given, "_mpf_"):
        _, mantissa, exponent, _ = given._mpf_
        if abs(exponent) < 10**7:
            return rational(given) if mantissa or not exponent else float(given)
    elif isinstance(given, numbers.Rational) and not isinstance(given, bool):
        return coprime_fraction(int(given.numerator), int(given.denominator))
    elif (
        isinstance(given, numbers.Real)
        and hasattr(given, "as_integer_ratio")
        and not isinstance(given, bool)
    ):
        if given - given == 0:
            return Fraction(*given.as_integer_ratio())
        return float(given)
    raise ModelError(f"{brief(given)} is not a number")


def plain_value(value: Any) -> Value:
    """Guaranteed digits as a fraction, so that no arithmetic rounds them. Other values stay."""
    if not hasattr(value, "_mpf_"):
        return cast(Value, value)
    sign, mantissa, exponent, _ = value._mpf_
    return Fraction((-1) ** sign * int(mantissa)) * Fraction(2) ** int(exponent)


def rational(exact: Result) -> Fraction:
    """The value itself, or an irrational one to 600 digits."""
    exact = as_fraction_if_rational(plain_value(exact))
    if isinstance(exact, Fraction):
        return exact
    with precision(_IRRATIONAL_BITS):
        return read_fmpq(Balls().convert(exact).mid().fmpq())


def read_fmpq(value: fmpq) -> Fraction:
    return coprime_fraction(int(value.p), int(value.q))


def judge(label: str, given: Any, exact: Result, tolerance: Tolerance) -> Check:
    number, target = read_number(given), rational(exact)
    if isinstance(number, float):
        if math.isinf(to_float(target)):
            beyond = "the exact value is beyond the range of doubles"
        else:
            beyond = None
        return Check(label, given, exact, False, math.inf, math.inf, 0, beyond)
    convert = Rationals().convert
    size, error = abs(convert(target)), abs(convert(number) - convert(target))
    allowed = size * convert(tolerance.rtol) + convert(tolerance.atol)
    printed, places = printed_places(given), accepted_places(given, tolerance.places)
    ok = error <= allowed + (0 if places is None else _half_unit(places))
    ulps = read_fmpq(error / fmpq(2) ** (max(_floor_log(size, 2) if size else -1022, -1022) - 52))
    if not error:
        return Check(label, given, exact, True, ZERO, ulps, math.inf)
    note = None
    if not ok and not size:
        note = "the exact value is 0, which only atol can excuse missing"
    elif not ok and number < 0 < target:
        note = "negative"
    elif not ok and abs(target) < _SMALLEST_NORMAL:
        note = "the exact value is below the range of doubles"
    elif (
        not ok
        and printed
        and printed > 0
        and isinstance(given, str | Decimal)
        and error <= _half_unit(printed)
    ):
        note = f"right to the {printed} places printed, which places (--places) would accept"
    if not size:
        return Check(label, given, exact, ok, math.inf, ulps, 0, note)
    digits = max(_floor_log(size / error, 10), 0)
    return Check(label, given, exact, ok, read_fmpq(error / size), ulps, digits, note)


def is_rounding(exact: Any, decimal: Any) -> bool:
    """Whether `decimal` is `exact`, rounded as shown, or to six digits that end in zeros."""
    whole = read_number(exact)
    shown = Tolerance(
        Fraction(5, 10**6) if printed_places(decimal) is None else ZERO, places="auto"
    )
    return isinstance(whole, Fraction) and judge("", decimal, whole, shown).ok


def _half_unit(places: int) -> fmpq:
    return fmpq(10) ** -places / 2


def _floor_log(x: fmpq, base: int) -> int:
    bits = x.p.bit_length() - x.q.bit_length() - 1
    power = bits if base == 2 else math.floor(bits * DIGITS_PER_BIT) - 1
    while fmpq(fmpz(base)) ** (power + 1) <= x:
        power += 1
    return int(power)
