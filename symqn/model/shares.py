"""Probabilities that must add up: a routing row, an entry split, a choice of stage."""

from collections.abc import Collection
from fractions import Fraction

from symqn.algebra.arithmetic import ZERO, Value
from symqn.algebra.domain import lowest_terms
from symqn.algebra.text import brief, exact_text
from symqn.algebra.values import is_negative
from symqn.errors import ModelError


def remainder(shares: Collection[Value]) -> Value:
    """One minus the sum of `shares`, exactly 0 if they sum to 1."""
    rest = lowest_terms(1 - sum(shares, ZERO))
    return ZERO if not isinstance(rest, Fraction) and rest.equals(0) else rest


def check_sum(shares: Collection[Value], where: str, *, may_leave: bool = False) -> None:
    """The shares sum to 1, or to at most 1 if jobs may leave."""
    rest = remainder(shares)
    if rest == 0 or (may_leave and not is_negative(rest)):
        return
    wanted = "more than 1" if may_leave else "not 1"
    raise ModelError(
        f"{where}: the probabilities sum to {brief(1 - rest)}, {wanted}; {_advice(list(shares))}"
    )


def _advice(shares: list[Value]) -> str:
    if not all(isinstance(share, Fraction) for share in shares):
        return f"write the last one as {brief(1 - sum(shares[:-1], ZERO))}"
    if not shares:
        return "list at least one"
    if sum(shares) == 100:
        return "write 45% as 0.45"
    for denominator in range(2, 50):
        near = [share.limit_denominator(denominator) for share in shares]
        changes = {a: b for a, b in zip(shares, near, strict=True) if a != b}
        if sum(near) == 1 and all(abs(a - b) < Fraction(7, 1000) for a, b in changes.items()):
            return "write " + ", ".join(
                f'"{exact_text(b)}" for {brief(a)}' for a, b in changes.items()
            )
    return 'correct them; a fraction such as "1/3" is exact'
