"""Neuts' rate matrix R in balls: found in floats, refined by Newton's method, and then proven.

R is the least solution of up + R local + R² down = 0. In a stable chain it is also the only one
whose powers tend to zero, so it is enough to enclose some solution of that kind.
"""

from collections.abc import Callable
from fractions import Fraction
from functools import reduce
from importlib.util import find_spec
from typing import Any

from flint import arb, arb_mat, ctx, fmpq, fmpz_mat

from symqn.algebra.balls import Balls, precision
from symqn.algebra.domain import Rationals
from symqn.algebra.matrices import Matrix, identity, matrix, ones
from symqn.chains.infinite.exact_rate_matrix import Blocks
from symqn.errors import LimitError
from symqn.runtime.budget import require

_ATTEMPTS = 8
_MOST_BITS_FROM_FLOATS = 2000  # a float's correction adds some 50 bits, so longer ones take long


def enclosed_rate_matrix(blocks: Blocks, convert: Callable[[Any], arb]) -> Matrix:
    """Balls that are certain to hold R of a stable chain. `convert` makes a rate a ball.

    Where floats are too coarse, as at a load of 1 - 1e-12, the search itself runs on more bits.
    So it does where there is no NumPy, as in a browser.
    """
    size, possible = len(blocks.up), _possible(blocks)
    skips_floats = ctx.prec > _MOST_BITS_FROM_FLOATS or find_spec("numpy") is None
    for attempt in range(int(skips_floats), _ATTEMPTS):
        bits = ctx.prec << max(attempt - 1, 0)
        seconds = size**3 * (bits / 200) ** 1.5 * (2e-5 if attempt else 2e-6)
        require("seconds", seconds, f"the rate matrix of {size:,} phases", "Use fewer stages")
        with precision(bits):
            rows = ([{j: convert(x) for j, x in row.items()} for row in block] for block in blocks)
            up, local, down = (matrix(Balls(), block, size) for block in rows)
            try:
                guess = (_in_long_floats if attempt else _from_floats)(up, local, down)
                if (found := _proven(up, local, down, guess, possible)) is not None:
                    return found
            except (ArithmeticError, ValueError):  # NumPy's LinAlgError is a ValueError
                continue
    raise LimitError(
        f"the rate matrix could not be proven at {bits:,} bits, since the chain is so nearly "
        "unstable or its rates so far apart; ask for more digits"
    )


def recognized_rate_matrix(blocks: Blocks) -> Matrix | None:
    """R of a stable chain of fractions, if its digits show fractions that solve its equation."""
    field, size = Rationals(), len(blocks.up)
    height = max(x.height_bits() for block in blocks for row in block for x in row.values())
    bits = 384 + 8 * height
    with precision(bits):
        rows: list[dict[int, fmpq]] = [{} for _ in range(size)]
        for k, ball in enumerate(enclosed_rate_matrix(blocks, arb).entries()):
            mantissa, exponent = map(int, ball.mid().man_exp())
            near = (mantissa * Fraction(2) ** exponent).limit_denominator(1 << bits // 3)
            rows[k // size][k % size] = entry = field.convert(near)
            if entry < 0 or not ball.overlaps(arb(entry)):
                return None
    r = matrix(field, rows, size)
    up, local, down = (matrix(field, block, size) for block in blocks)
    rest = identity(field, size) - r
    if any((up + r * (local + r * down)).entries()) or rest.det() == 0:
        return None
    if all(x > 0 for x in rest.solve(ones(field, size)).entries()):
        return r
    return None


def _possible(blocks: Blocks) -> list[bool]:
    """Which entries of R are above zero: those with a path that stays above its first level."""
    size = len(blocks.up)
    up, stays, down = (
        fmpz_mat([[int(j in row) for j in range(size)] for row in block]) for block in blocks
    )
    while True:
        paths = stays + stays * stays + up * stays * down
        more = fmpz_mat(size, size, [int(count > 0) for count in paths.entries()])
        if more == stays:
            return [count > 0 for count in (up * stays).entries()]
        stays = more


def _reduction(
    up: Any,
    local: Any,
    down: Any,
    one: Any,
    times: Callable[[Any, Any], Any],
    inverse: Callable[[Any], Any],
    is_small: Callable[[Any], bool],
    steps: int,
) -> Any:
    """R in any rounded arithmetic. Each step looks at every second level of the one before.

    G. Latouche and V. Ramaswami, "A Logarithmic Reduction Algorithm for Quasi-Birth-Death
    Processes".
    """
    stay = inverse(-local)
    rise, fall = times(stay, up), times(stay, down)
    g, climbed = fall, rise
    for _ in range(steps):
        stay = inverse(one - times(rise, fall) - times(fall, rise))
        rise, fall = times(stay, times(rise, rise)), times(stay, times(fall, fall))
        g, climbed = g + times(climbed, fall), times(climbed, rise)
        if is_small(climbed):
            break
    return times(up, inverse(-(local + times(up, g))))


def _in_long_floats(up: Matrix, local: Matrix, down: Matrix) -> Matrix:
    one, tiny = identity(Balls(), up.nrows()), arb(2) ** -ctx.prec
    return _reduction(
        up,
        local,
        down,
        one,
        lambda a, b: (a * b).mid(),
        lambda a: a.mid().solve(one, algorithm="approx").mid(),
        lambda a: all(abs(x) < tiny for x in a.entries()),
        ctx.prec,
    )


def _from_floats(up: Matrix, local: Matrix, down: Matrix) -> Matrix:
    """Only the residual needs all the bits. Newton's step D = C + X D H is found in floats."""
    import numpy as np

    def floats(balls: Matrix) -> Any:
        return np.array(list(map(float, balls.entries()))).reshape(balls.nrows(), -1)

    size = up.nrows()
    unit = 1 / reduce(arb.max, (-local[i, i] for i in range(size))).mid()
    with np.errstate(all="raise", under="ignore"):
        a0, a1, a2 = (floats(block * unit) for block in (up, local, down))
        x = _reduction(
            a0, a1, a2, np.eye(size), np.matmul, np.linalg.inv, lambda a: abs(a).max() < 1e-17, 60
        )
        guess, scale = arb_mat(x.tolist()), arb(1)
        while scale > arb(2) ** (40 - ctx.prec):
            residual = floats((up + guess * (local + guess * down)) * (unit / scale))
            stay = np.linalg.inv(-(a1 + x @ a2))
            step, left, right = residual @ stay, x, a2 @ stay
            for _ in range(60):
                step, left, right = step + left @ step @ right, left @ left, right @ right
                if abs(left).max() < 1e-17:
                    break
            if not (shrink := float(abs(step).max())) < 0.25:
                break
            guess = (guess + arb_mat(step.tolist()) * scale).mid()
            x, scale = x + step * float(scale), (scale * shrink).mid()
    return guess


def _proven(
    up: Matrix, local: Matrix, down: Matrix, guess: Matrix, possible: list[bool]
) -> Matrix | None:
    """Balls around the guess X that hold R, or None if the proof fails.

    With N = (-(local + X down))⁻¹, H = down N and the residual F of X, the matrix X + D is a
    solution if D = F N + X D H + D² H. Take positive vectors v and w with X v <= a v, |H| w <= h w,
    |F N| w <= e v and v <= k w. If e + a h d + h k d² <= d, the right side maps the matrices with
    |D| w <= d v into themselves, so by Brouwer's theorem one of them gives a solution. If also
    a + d k < 1, its powers tend to zero.
    """
    size, zero = up.nrows(), arb(0)
    entries = [
        x.mid() if may and x > 0 else zero for x, may in zip(guess.entries(), possible, strict=True)
    ]
    x = arb_mat(size, size, entries)
    leaving = -(local + x * down)
    stay = _absolute(leaving.inv())
    falls = down * stay

    def sums(of: Matrix) -> Matrix:
        rest = (identity(Balls(), size) - of).mid()
        return rest.solve(ones(Balls(), size), algorithm="approx").mid()

    def ratio(top: Matrix, bottom: Matrix) -> arb:
        return reduce(arb.max, map(arb.__truediv__, top.entries(), bottom.entries())).upper()

    v = sums(x)
    a = ratio(x * v, v)
    w = sums(falls * ((1 + a) / 2))
    h, k = ratio(falls * w, w), ratio(v, w)
    e = ratio(_absolute(up - x * leaving) * (stay * w), v)
    d = (2 * e / (1 - a * h)).upper()
    positive = d >= 0 and all(entry > 0 for entry in (*v.entries(), *w.entries()))
    if not (positive and e + a * h * d + h * k * d * d <= d and a + d * k < 1):
        return None
    errors = v * arb_mat(1, size, [arb(0, d) / entry for entry in w.entries()])
    parts = zip(entries, errors.entries(), possible, strict=True)
    return arb_mat(size, size, [mid + error if may else zero for mid, error, may in parts])


def _absolute(balls: Matrix) -> Matrix:
    return arb_mat(balls.nrows(), balls.ncols(), [x.abs_upper() for x in balls.entries()])
