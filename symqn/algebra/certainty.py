"""Guaranteed digits of one computation: its precision doubles until its balls are narrow."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any, TypeVar

from flint import arb, ctx

from symqn.algebra.arithmetic import DIGITS_PER_BIT, Value, symbols_of
from symqn.algebra.balls import Balls, precision, to_mpf
from symqn.algebra.values import integer
from symqn.errors import LimitError, ModelError
from symqn.runtime.budget import require

T = TypeVar("T")

DEFAULT_DIGITS = 15
SPARE_BITS = 64  # with which a computation starts, beyond those of its answer
WITHOUT_END = 64  # doublings, for an attempt that must succeed or refuse before them
GUARD_BITS = 16  # that an answer has beyond its digits
LEAST_GUARD_BITS = 1  # where each bit is dear, as in a large chain in time
_DOUBLINGS = 8


class TooWide(LimitError):
    """No precision that was tried gave a narrow ball. That is what a true zero looks like."""


def checked_digits(digits: object) -> int | None:
    """A user's `digits=` as a whole number within the limit, or None if none was given."""
    if digits is None:
        return None
    whole = integer(digits, "digits", 1)
    require("input_digits", whole, "this precision", exact=True)
    return whole


def bits_of(digits: int | None) -> int:
    """The bits that guarantee this many digits, by default 15."""
    return math.ceil((digits or DEFAULT_DIGITS) / DIGITS_PER_BIT) + GUARD_BITS


def bits_wanted() -> int:
    """The fewest bits that serve the answer for which `certain` set the precision in force."""
    return int(ctx.prec) - SPARE_BITS - GUARD_BITS + LEAST_GUARD_BITS


def with_rising_precision(
    attempt: Callable[[], T | None], bits: int, doublings: int = _DOUBLINGS
) -> T | None:
    """The first result of `attempt` that is not None, at `bits` and then at twice as many.

    An attempt gives None where its balls are too wide. So does this function, if the precision has
    doubled `doublings` times in vain.
    """
    for doubled in range(doublings + 1):
        with precision(bits << doubled):
            result = attempt()
        if result is not None:
            return result
    return None


def is_narrow(ball: arb, bits: int) -> bool:
    return ball.is_finite() and (ball.is_exact() or ball.rel_accuracy_bits() >= bits)


def cancels(value: Value) -> bool:
    """Whether the terms of a closed form cancel so far that `float` of it could be wrong.

    SymPy works with up to 100 digits, and gives no warning if those are not enough.
    """
    if isinstance(value, Fraction) or symbols_of(value):
        return False
    with precision(300), suppress(ModelError):
        return not is_narrow(Balls().convert(value), 53)
    return False


def narrow_balls(
    compute: Callable[[], list[arb]], bits: int, doublings: int = _DOUBLINGS, *, waived: int = 0
) -> list[arb] | None:
    """The balls of `compute` with `bits` right bits each; None if no precision gives that many.

    A ball may lack `waived` of those bits. The precision at the start stays the same.
    """

    def attempt() -> list[arb] | None:
        balls = compute()
        return balls if all(is_narrow(ball, bits - waived) for ball in balls) else None

    return with_rising_precision(attempt, bits + SPARE_BITS, doublings)


def positive_balls(values: Sequence[Value]) -> list[arb]:
    """A chain's rates, each 0 or more, as balls with all the bits of the precision in force."""
    balls = narrow_balls(lambda: list(map(Balls().convert, values)), 2 * ctx.prec)
    if balls is None or not all(ball >= 0 for ball in balls):
        raise LimitError("a rate of the chain is too close to zero to tell its digits; simplify it")
    return balls


def certain(
    compute: Callable[[], list[arb]], digits: int | None, guard: int = GUARD_BITS
) -> list[Any]:
    """The values that `compute` encloses, as `mpmath.mpf` numbers of guaranteed digits."""
    bits = bits_of(digits)
    balls = narrow_balls(compute, bits, waived=GUARD_BITS - guard)
    if balls is None:
        most = (bits + SPARE_BITS) << _DOUBLINGS
        raise TooWide(f"this value is zero or too close to it to be certain at {most:,} bits")
    return [to_mpf(ball, bits, digits) for ball in balls]
