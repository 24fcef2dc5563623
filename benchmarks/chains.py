"""Markov chains."""

import math
import multiprocessing
from fractions import Fraction

import flint

import symqn as qn
from benchmarks.harness import Baseline, Case, Seconds

PATIENCE = 60


def wide():
    """2,024 states, and no product form."""
    stations = [
        qn.Queue("a", rate="7/3", capacity=7),
        qn.Queue("b", rate="5/2", capacity=10),
        qn.Queue("c", rate="9/4", capacity=22),
    ]
    return qn.Network(
        stations, qn.Open(2), {"a": {"b": "2/3", "c": "1/3"}, "b": {"a": "1/4", "c": "3/4"}}
    )


def symbolic():
    """30 states, and no product form."""
    stations = [qn.Queue("a", rate="x", capacity=4), qn.Queue("b", rate="y", capacity=5)]
    return qn.Network(stations, qn.Open("z"), {"a": "b"})


def solve_wide():
    return lambda: qn.markov_chain(wide()).stationary


def dense_flint():
    chain = qn.markov_chain(wide())
    number, size = {state: i for i, state in enumerate(chain.states)}, len(chain.states)
    scale = math.lcm(*(Fraction(rate).denominator for rate in chain.rates.values()))
    matrix, right = flint.fmpz_mat(size, size), flint.fmpz_mat(size, 1)
    for (origin, target), rate in chain.rates.items():
        matrix[number[target], number[origin]] += int(rate * scale)
        matrix[number[origin], number[origin]] -= int(rate * scale)
    for column in range(size):
        matrix[0, column] = 1
    right[0, 0] = 1
    return lambda: matrix.solve(right)


def solve_symbolic():
    import sympy  # noqa: F401

    return lambda: qn.markov_chain(symbolic()).stationary


def _lu():
    import sympy

    matrix = sympy.Matrix(qn.markov_chain(symbolic()).generator.T)
    matrix[0, :] = sympy.ones(1, matrix.rows)
    return [sympy.cancel(p) for p in matrix.LUsolve(sympy.eye(matrix.rows)[:, 0])]


def sympy_lu():
    def run():
        process = multiprocessing.get_context("spawn").Process(target=_lu)
        process.start()
        process.join(PATIENCE)
        unfinished = process.is_alive()
        process.kill()
        return Seconds(PATIENCE) if unfinished else None

    return run


CASES = [
    Case(
        "2,024 states with rational rates",
        solve_wide,
        (Baseline("dense `fmpz_mat.solve`", dense_flint, 1),),
    ),
    Case(
        "30 states in 3 symbols",
        solve_symbolic,
        (Baseline(f"`Matrix.LUsolve` with `cancel`, stopped after {PATIENCE} s", sympy_lu, 10),),
    ),
]
