"""Arrivals that a hidden Markov chain drives (Neuts, "A Versatile Markovian Point Process")."""

from collections.abc import Iterable
from typing import Any

from symqn.algebra.arithmetic import ZERO, Value, as_fraction_if_rational
from symqn.algebra.exact import exact_domain, lowest_terms
from symqn.algebra.linear import solve_linear
from symqn.algebra.text import brief
from symqn.algebra.values import nonnegative, positive
from symqn.errors import ModelError
from symqn.model.description import Description, listed_rows
from symqn.model.service import Geometric, Service

Matrix = tuple[tuple[Value, ...], ...]


class MarkovArrivals(Description):
    """Arrivals that depend on a hidden phase, so that they can come in bursts.

    `d1[i][j]` is the rate from phase i to phase j with an arrival, and `d0[i][j]` the rate without
    one. `d0[i][i]` is minus the whole rate out of phase i, so each row of d0 + d1 sums to 0.

    >>> MarkovArrivals([[-3, 1], [1, -1]], [[2, 0], [0, 0]]).rate
    Fraction(1, 1)
    """

    d0: Matrix
    d1: Matrix
    rate: Value
    """The mean number of arrivals in a unit of time."""

    def __init__(self, d0: Iterable[Any], d1: Iterable[Any]) -> None:
        self._set(d0=_square(d0, "MarkovArrivals: d0"), d1=_square(d1, "MarkovArrivals: d1"))
        if len(self.d0) != len(self.d1):
            raise ModelError(
                f"MarkovArrivals: d0 has {len(self.d0)} rows and d1 has {len(self.d1)}; "
                "give each a row for every phase"
            )
        for i, (d0, d1) in enumerate(zip(self.d0, self.d1, strict=True)):
            where = f"MarkovArrivals: row {i + 1}"
            for rate in d0[:i] + d0[i + 1 :] + d1:
                nonnegative(rate, f"{where}: a rate")
            if (total := lowest_terms(sum(d0 + d1, ZERO))) != 0:
                raise ModelError(f"{where} of d0 + d1 sums to {brief(total)}; it must sum to 0")
        self._set(rate=positive(self._mean_rate(), "MarkovArrivals: the mean arrival rate"))

    def _mean_rate(self) -> Value:
        """Each phase's rate of arrivals, weighted by the share of the time spent in it."""
        domain = exact_domain([x for row in self.d0 + self.d1 for x in row])
        d0, d1 = ([list(map(domain.convert, row)) for row in d] for d in (self.d0, self.d1))
        phases = range(len(d0))
        balance = [{i: d0[i][j] + d1[i][j] for i in phases} for j in phases[1:]]
        rows = [{i: x for i, x in row.items() if not domain.is_zero(x)} for row in balance]
        try:
            shares = solve_linear(
                domain,
                [dict.fromkeys(phases, domain.one), *rows],
                [domain.one] + [domain.zero] * len(rows),
            )
        except ZeroDivisionError:
            raise ModelError(
                "MarkovArrivals: the phases fall into groups that never reach each other, so the "
                "arrival rate depends on the start; join them"
            ) from None
        return as_fraction_if_rational(
            domain.export(sum((shares[i] * x for i in phases for x in d1[i]), domain.zero))
        )

    @property
    def mean(self) -> Value:
        """The mean time between arrivals."""
        return lowest_terms(1 / self.rate)

    def _stretched(self, factor: Value) -> "MarkovArrivals":
        """The same process, `factor` times as slow."""
        return MarkovArrivals(*([[x / factor for x in r] for r in d] for d in (self.d0, self.d1)))


def _square(given: Any, where: str) -> Matrix:
    matrix = listed_rows(given, where)
    if any(len(row) != len(matrix) for row in matrix):
        raise ModelError(f"{where} must be square, with a row and a column for every phase")
    return matrix


def checked_arrivals(given: object) -> Service | MarkovArrivals:
    if isinstance(given, Geometric):
        raise ModelError(
            "arrivals cannot be Geometric, which counts slots; with geometric service, "
            "give the probability of an arrival in a slot as the rate"
        )
    if not isinstance(given, Service | MarkovArrivals):
        raise ModelError(
            f"arrivals = {brief(given)} must be a distribution such as Erlang(2, mean=1), or "
            "MarkovArrivals; for Poisson arrivals give the rate"
        )
    return given
