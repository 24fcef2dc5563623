"""Solves a sparse integer system by p-adic lifting.

J. D. Dixon, "Exact Solution of Linear Equations Using P-Adic Expansions". The matrix is factored
once modulo a prime, as a block tridiagonal one, and each further digit of the solution costs one
substitution. Lifting stops as soon as a candidate satisfies the equations exactly.
"""

import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from operator import mul

from flint import fmpz, nmod_mat

from symqn.runtime.progress import track

Rows = Sequence[Mapping[int, int]]

_SMALLEST_BLOCK = 32
# A modulus must fit into a machine word, which has 64 bits, or 32 in WebAssembly.
_PRIME_BITS = min(58, sys.maxsize.bit_length())


def solve_by_lifting(
    rows: Rows, right: Sequence[int], levels: Sequence[Sequence[int]]
) -> list[fmpz]:
    """The solution times a positive integer.

    A row may hold only the unknowns of its own and the neighbouring levels, and every leading
    block must be regular, as those of an irreducible chain are.
    """
    factors = next(filter(None, (_BlockFactors.of(rows, levels, prime) for prime in _primes())))
    prime = factors.prime
    sparse = [(list(row), list(row.values())) for row in rows]
    hadamard = sum(
        math.log2(sum(x * x for x in row.values()) + b * b) / 2
        for row, b in zip(rows, right, strict=True)
    )
    residual, digits = list(right), []
    lifted, modulus, next_try = [fmpz(0)] * len(rows), fmpz(1), 2
    most = math.ceil(2 * (hadamard + 64) / math.log2(prime)) + 2
    for step in track(range(1, most + 1), "lifting"):
        digit = factors.solve(residual)
        digits.append(digit)
        at = digit.__getitem__
        residual = [
            (r - sum(map(mul, xs, map(at, js)))) // prime
            for r, (js, xs) in zip(residual, sparse, strict=True)
        ]
        if step in (next_try, most):
            next_try += next_try // 4 + 1
            lifted = [
                x + modulus * _number(own, prime)
                for x, own in zip(lifted, zip(*digits, strict=True), strict=True)
            ]
            modulus *= fmpz(prime) ** len(digits)
            digits.clear()
            candidate = _reconstruct(lifted, modulus)
            if candidate is not None:
                solution, scale = candidate
                if all(
                    sum(map(mul, xs, map(solution.__getitem__, js))) == scale * b
                    for (js, xs), b in zip(sparse, right, strict=True)
                ):
                    return solution
    raise ArithmeticError("lifting passed Hadamard's bound without a solution")


def _primes() -> Iterator[int]:
    return (n for n in range(2**_PRIME_BITS - 1, 2, -2) if fmpz(n).is_prime())


def _number(digits: Sequence[int], base: int) -> int:
    total = 0
    for digit in reversed(digits):
        total = total * base + digit
    return total


def _reconstruct(residues: Sequence[fmpz], modulus: fmpz) -> tuple[list[fmpz], fmpz] | None:
    """Numerators and a common denominator, all below the square root of the modulus."""
    bound = (modulus >> 1).isqrt()
    scale = fmpz(1)
    numerators: list[fmpz] = []
    for residue in [sum(map(mul, residues, range(1, len(residues) + 1)), fmpz(0)), *residues]:
        top, before, bottom, earlier = residue * scale % modulus, modulus, fmpz(1), fmpz(0)
        while top > bound:  # the extended Euclidean algorithm, stopped halfway
            quotient, rest = divmod(before, top)
            before, top, earlier, bottom = top, rest, bottom, earlier - quotient * bottom
        if bottom != 1:
            top, bottom = (top, bottom) if bottom > 0 else (-top, -bottom)
            scale *= bottom
            if scale > bound >> 16:
                return None
            numerators = [x * bottom for x in numerators]
        numerators.append(top)
    return numerators[1:], scale


class _BlockFactors:
    """Block LU modulo a prime: S(k) = A(k, k) - A(k, k-1) S(k-1)^-1 A(k-1, k)."""

    def __init__(self, rows: Rows, levels: Sequence[Sequence[int]], prime: int) -> None:
        self.prime = prime
        self._blocks: list[list[int]] = [[]]
        for level in levels:
            if len(self._blocks[-1]) >= _SMALLEST_BLOCK:
                self._blocks.append([])
            self._blocks[-1] += level

        def part(down: Sequence[int], across: Sequence[int]) -> nmod_mat:
            matrix, column = (
                nmod_mat(len(down), len(across), prime),
                {j: c for c, j in enumerate(across)},
            )
            for r, i in enumerate(down):
                for j, entry in rows[i].items():
                    if j in column:
                        matrix[r, column[j]] = entry % prime
            return matrix

        self._inverses = [part(self._blocks[0], self._blocks[0]).inv()]
        self._below: list[nmod_mat] = []
        self._above: list[nmod_mat] = []
        for k in track(range(1, len(self._blocks)), "factoring"):
            earlier, block = self._blocks[k - 1 : k + 1]
            self._below.append(part(block, earlier))
            self._above.append(self._inverses[-1] * part(earlier, block))
            self._inverses.append((part(block, block) - self._below[-1] * self._above[-1]).inv())

    @classmethod
    def of(cls, rows: Rows, levels: Sequence[Sequence[int]], prime: int) -> "_BlockFactors | None":
        """The factors, or None if the prime happens to divide a determinant."""
        try:
            return cls(rows, levels, prime)
        except ZeroDivisionError:
            return None

    def solve(self, right: Sequence[int]) -> list[int]:
        parts: list[nmod_mat] = []
        for k, block in enumerate(self._blocks):
            vector = nmod_mat(len(block), 1, [right[i] % self.prime for i in block], self.prime)
            parts.append(
                self._inverses[k] * (vector - self._below[k - 1] * parts[-1] if k else vector)
            )
        solution = [0] * len(right)
        for k in reversed(range(len(parts))):
            if k < len(self._above):
                parts[k] -= self._above[k] * parts[k + 1]
            for i, entry in zip(self._blocks[k], parts[k].entries(), strict=True):
                solution[i] = int(entry)
        return solution
