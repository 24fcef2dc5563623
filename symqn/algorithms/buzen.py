"""Buzen's convolution: G(N) is a coefficient of a product of one power series per station.

J. P. Buzen, "Computational Algorithms for Closed Queueing Networks with Exponential Servers".
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate
from operator import mul

from symqn.algorithms.ring import Element, checked_population, identities, is_column, padded


def convolution(
    demands: Iterable[Element], population: int, *, table: bool = False
) -> list[Element]:
    """[G(0), ..., G(N)] in the ring of the demands. It never divides.

    A demand may be a list, for a load-dependent station: entry k-1 is its demand with k jobs,
    and the last entry repeats. With `table=True` the result is every g(n, m), the constant of
    n jobs in the first m stations, as `result[n][m - 1]`.

    >>> convolution([1, 2, 3], 3)
    [1, 6, 25, 90]
    >>> convolution([1, 2, 3], 2, table=True)
    [[1, 1, 1], [1, 3, 6], [1, 7, 25]]
    """
    demands, population = list(demands), checked_population(population)
    zero, one = identities(demands)
    g = [one] + [zero] * population
    columns = []
    for demand in demands:
        if is_column(demand):
            weights = list(accumulate(padded(demand, population), mul, initial=one))
            g = convolve(g, weights, population + 1)
        else:
            g = add_queue(g, demand)
        if table:
            columns.append(g)
    return [[column[n] for column in columns] for n in range(population + 1)] if table else g


def through_queue(g: Iterable[Element], demand: Element) -> Iterator[Element]:
    """One more fixed-rate queue: g(n, m) = g(n, m-1) + demand * g(n-1, m)."""
    return accumulate(g, lambda fewer_jobs, fewer_stations: fewer_stations + demand * fewer_jobs)


def add_queue(g: Iterable[Element], demand: Element) -> list[Element]:
    return list(through_queue(g, demand))


def continued(
    known: Sequence[Element], g: Sequence[Element], demands: Sequence[Element]
) -> list[Element]:
    """The entries of G after the `known` ones, from those entries `g` before the queues are added.

    Undoing the queues on the last known entries gives back the bottom row of Buzen's table.
    """
    tail, bottom = known[-len(demands) :], []
    for demand in reversed(demands):
        bottom.append(tail[-1])
        tail = convolve(tail, [1, -demand], len(tail))
    for demand in demands:
        g = add_queue([bottom.pop(), *g], demand)[1:]
    return list(g)


def convolve(g: Sequence[Element], f: Sequence[Element], length: int) -> list[Element]:
    """One more station of any kind: g(n, m) = sum over k of f(k) * g(n-k, m-1)."""
    return [convolve_at(g, f, n) for n in range(min(length, len(g) + len(f) - 1))]


def convolve_at(g: Sequence[Element], f: Sequence[Element], n: int) -> Element:
    terms = (f[k] * g[n - k] for k in range(max(0, n - len(g) + 1), min(n + 1, len(f))))
    return sum(terms, next(terms))


def series_power(f: Sequence[Element], exponent: Element, length: int) -> list[Element]:
    """f(z)**exponent for f(0) = 1 and any exponent, from f h' = exponent f' h. It divides."""
    h = [f[0]]
    for n in range(1, length):
        terms = (f[k] * h[n - k] * (exponent * k + (k - n)) for k in range(1, min(n + 1, len(f))))
        h.append(sum(terms, next(terms)) / n)
    return h


def taylor_shift(f: Sequence[Element], x: Element, length: int) -> list[Element]:
    """The first coefficients of the polynomial f(x + y), by Horner's rule over and over."""
    falling, shifted = list(reversed(f)), []
    for _ in range(min(length, len(f))):
        falling = add_queue(falling, x)
        shifted.append(falling.pop())
    return shifted
