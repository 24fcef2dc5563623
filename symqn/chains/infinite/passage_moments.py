"""The moments of the time T for which a quasi-birth-death process keeps running.

The mean integral of exp(zt) up to T is a series in z, whose coefficients are E[T^k]/k! for
k = 1, 2, ... The rate matrix is then a series too, which solves up + R (local + zD) + R² down = 0.
Here the diagonal matrix D is 1 in the phases that run, and 0 in the others.
"""

from collections.abc import Callable

from symqn.algebra.domain import Element
from symqn.algebra.linear import solve_linear
from symqn.algebra.matrices import Matrix, matrix, power_sum, sparse
from symqn.chains.infinite.qbd import MatrixGeometric, QuasiBirthDeath
from symqn.runtime.budget import require


def moments_by_state(
    chain: QuasiBirthDeath, found: MatrixGeometric, runs: list[bool], count: int
) -> list[list[Element]]:
    """For k = 1, ..., count, E[T^k]/k! from each state of the boundary.

    `runs` says in which of those states the time still runs.
    """
    domain, size = found.domain, len(chain.levels.phases)
    first = len(runs) - size  # the boundary ends with the first level that repeats
    _, local, down = (
        matrix(domain, [{j: found.adopt(x) for j, x in row.items()} for row in block], size)
        for block in chain.blocks
    )
    clock = [{i: domain.one} if runs[first + i] else {} for i in range(size)]
    rates, sums = _series(found, local, down, matrix(domain, clock, size), count)
    solve = _boundary_solver(chain, found, runs, found.rate * down)
    columns: list[list[Element]] = []
    for k in range(count):
        before = columns[-1] if columns else [domain.one] * first + [domain.zero] * size
        gains = [x if running else domain.zero for x, running in zip(before, runs, strict=True)]
        above = [sum(row, domain.zero) for row in sums[k].tolist()]
        for i in range(1, k + 1):
            later = matrix(domain, [{0: x} for x in columns[k - i][first:]], 1)
            more = (rates[i] * down * later).entries()
            above = [x + y for x, y in zip(above, more, strict=True)]
        gains[first:] = [x + y for x, y in zip(gains[first:], above, strict=True)]
        columns.append(solve(gains))
    return columns


def _series(
    found: MatrixGeometric, local: Matrix, down: Matrix, d: Matrix, count: int
) -> tuple[list[Matrix], list[Matrix]]:
    """The first coefficients of R, and of (I - R)⁻¹ D, which sums the levels that repeat."""
    stay = (-(local + found.rate * down)).inv()
    rates, sums = [found.rate], [found.powers_summed * d]
    for k in range(1, count):
        known = sum((rates[i] * rates[k - i] * down for i in range(1, k)), rates[-1] * d)
        rates.append(power_sum(found.domain, found.rate, known * stay, down * stay))
        earlier = sum((rates[i] * sums[k - i] for i in range(1, k)), rates[k] * sums[0])
        sums.append(found.powers_summed * earlier)
    return rates, sums


def _boundary_solver(
    chain: QuasiBirthDeath, found: MatrixGeometric, runs: list[bool], returns: Matrix
) -> Callable[[list[Element]], list[Element]]:
    """Gives the total of some gains from each low state, as the chain `returns` from above."""
    domain, levels = found.domain, chain.levels
    number = {state: i for i, state in enumerate(levels.boundary)}
    rows: list[dict[int, Element]] = []
    for i, state in enumerate(levels.boundary):
        rates = {x: found.adopt(chain.convert(r)) for x, r in levels.rows[state].items()}
        row = {number[x]: -rate for x, rate in rates.items() if x in number}
        row[i] = sum(rates.values(), domain.zero)
        rows.append(row if runs[i] else {i: domain.one})
    first = len(rows) - returns.nrows()
    for i, row in enumerate(sparse(domain, returns), first):
        for j, rate in row.items():
            rows[i][first + j] = rows[i].get(first + j, domain.zero) - rate
    if domain.exact:
        return lambda gains: solve_linear(domain, rows, gains)
    require("seconds", len(rows) ** 3 * 5e-8, "the moments of this time")
    inverse = matrix(domain, rows, len(rows)).inv(nonstop=True)
    return lambda gains: (inverse * matrix(domain, [{0: x} for x in gains], 1)).entries()
