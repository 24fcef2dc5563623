"""G/M/c: independent times between arrivals, and exponential servers.

From c - 1 jobs on, the number that an arrival finds is geometric with the ratio σ. The rest is
in L. Takács, "Introduction to the Theory of Queues". The time average differs from it, and follows
because jobs come to n - 1 others as often as they leave n: λ π(n - 1) = min(n, c) μ P(n).
"""

import math
from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property, partial
from itertools import pairwise
from typing import cast

import sympy

from symqn.algebra.arithmetic import Expr, Value, as_fraction_if_rational, capped, to_sympy
from symqn.algebra.balls import Balls
from symqn.algebra.domain import Element
from symqn.algebra.duals import Dual, Duals, value_and_slope
from symqn.algebra.exact import lowest_terms
from symqn.algebra.symbols import fresh_symbol
from symqn.errors import ModelError, NeedsDigits, UndefinedError
from symqn.model.general_service import General
from symqn.model.network import Network
from symqn.model.service import Service, transform_of
from symqn.model.stations import Station
from symqn.runtime.budget import require
from symqn.solvers.analysis import Formula, Request
from symqn.solvers.gmc.arrival_root import (
    BallsAt,
    HigherRoot,
    Surd,
    at_root,
    closed_root,
    enclosed_root,
)
from symqn.solvers.registry import GMC
from symqn.solvers.single_queue import IN_ORDER, SingleQueue
from symqn.solvers.traffic import Loads
from symqn.times.distribution import TimeDistribution
from symqn.times.gmc_times import EnclosedRootTime, Parameters, RootTime
from symqn.times.stage_mixture import from_stages

_FEW_SERVERS = (
    12  # up to here, a root of degree 3 or 4 is exact, and a simpler one gives the digits
)


class RenewalQueue(SingleQueue):
    """While it works exactly, an irrational σ is a symbol, which `export` replaces."""

    entry = GMC

    method = "takacs"

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        ((name, workload),) = self.loads.classes.items()
        self.arrivals = cast(Service, workload.arrivals)
        if isinstance(self.arrivals, General) and self.arrivals.unknown_functions:
            raise UndefinedError(
                "G/M/c needs a root of the arrivals' transform, so that cannot hold an unknown "
                "function; write the transform out"
            )
        self.time = self.loads.demands[self.station.name, name]
        require("seconds", capped(self.servers) ** 3 * 1e-7, f"G/M/{self.servers}")
        self._z = sympy.Dummy("z")
        self.unserved = transform_of(self.arrivals, self._z / to_sympy(self.time))
        """The probability that none of z busy servers ends before the next arrival."""
        self._nudge = getattr(request.arithmetic([]), "epsilon", None)
        gap = self._unserved(self.servers * (1 - self._z)) - self._z
        self.gap, pull = map(to_sympy, value_and_slope(gap, cast(Expr, self._nudge)))
        # Where a parameter moves by ε, the implicit function theorem says how far σ moves.
        self._drift = -pull / self.gap.diff(self._z)
        self.root = closed_root(self.gap, self._z)
        few, simple = self.servers <= _FEW_SERVERS, isinstance(self.root, Surd)
        if not (simple or (few and request.arithmetic([]).exact)):
            self.root = None
        self._rational = isinstance(self.root, Surd) and self.root.square == 0
        values = [*self.loads.values(), *map(self._unserved, range(1, self.servers + 1))]
        values += [part for j in self._ties for part in self._around(j)]
        if request.arithmetic([]).exact or (simple and few):
            self.sigma = self._exact_root(values)
        else:
            self.sigma = self._enclosed_root(values)

    def _unserved(self, busy: Value | int) -> Value:
        return as_fraction_if_rational(self.unserved.xreplace({self._z: to_sympy(busy)}))

    def _exact_root(self, values: list[Value]) -> Element:
        if self.root is None:
            reason = "the root σ of this G/M/c queue has no short exact form"
            if self.gap.free_symbols - {self._z}:
                raise ModelError(f"{reason}; give the symbols values, and solve with digits=")
            raise NeedsDigits(f"{reason}; {NeedsDigits.ADVICE}")
        sigma: Value = self._z + (self._nudge or 0) * self._drift
        if isinstance(self.root, Surd) and self._rational:
            sigma = as_fraction_if_rational(
                to_sympy(sigma).xreplace({self._z: to_sympy(self.root.middle)})
            )
        self.domain = self.request.exact_arithmetic([*values, sigma])
        return self.domain.convert(sigma)

    def _enclosed_root(self, values: list[Value]) -> Element:
        self.domain, ball = self.request.arithmetic(values), enclosed_root(self.gap, self._z)
        if isinstance(self.domain, Duals):
            return Dual(ball, BallsAt({self._z: ball}).convert(self._drift))
        return ball

    def export(self, element: Element) -> Value:
        value = self.domain.export(element)
        if self.root is None or not self.domain.exact:
            return value
        return at_root(self.root, self._z, value)

    @cached_property
    def _ties(self) -> list[int]:
        """The whole number c(1 - σ), if it is one. Takács's formula then reads 0/0."""
        points = {j: to_sympy(1 - Fraction(j, self.servers)) for j in range(1, self.servers)}
        return [j for j, z in points.items() if self.gap.xreplace({self._z: z}) == 0]

    def _around(self, busy: int) -> list[Value]:
        """The first two derivatives of `unserved`."""
        return [
            as_fraction_if_rational(self.unserved.diff(self._z, n).subs(self._z, busy))
            for n in (1, 2)
        ]

    @cached_property
    def found(self) -> list[Element]:
        """π(0), ..., π(c - 1): the probabilities that an arrival finds so many jobs."""
        c, convert, one = self.servers, self.domain.convert, self.domain.one
        products, terms = [one], []
        for j in range(1, c + 1):
            stay, apart = convert(self._unserved(j)), (one - self.sigma) * c - j
            products.append(products[-1] * stay / (one - stay))
            if j in self._ties:
                slope, bend = map(convert, self._around(j))
                ratio = one + (slope + bend * apart / 2) * c
            else:
                ratio = one + (self.sigma - stay) * c / apart
            terms.append(ratio * math.comb(c, j) / (products[j] * (one - stay)))
        scale = one / (one / (one - self.sigma) + self.total(terms))
        binomial = [scale * products[r] * self.total(terms[r:]) for r in range(c)]
        return [
            self.total(binomial[r] * ((-1) ** (r - k) * math.comb(r, k)) for r in range(k, c))
            for k in range(c)
        ]

    @cached_property
    def head(self) -> list[Element]:
        """P(0), ..., P(c), the time averages. Those after them fall by the ratio σ."""
        load = self.work(self.station, None)
        later = [load * chance / n for n, chance in enumerate(self.found, 1)]
        full = later[-1] / (1 - self.sigma)
        return [self.domain.one - self.total(later[:-1]) - full, *later]

    def _continued(self, chances: list[Element], jobs: int) -> Element:
        beyond = max(jobs - len(chances) + 1, 0)
        if self.domain.exact:
            require("exponent", capped(beyond), f"the probability of {jobs:,} jobs")
        return chances[jobs - beyond] * self.sigma**beyond

    def joint(self, jobs: Mapping[Station, int], job_class: str | None) -> Element:
        return self._continued(self.head, jobs[self.station])

    def at_least(self, station: Station, jobs: int, job_class: str | None) -> Element:
        tail = self._continued(self.head, max(jobs, self.servers)) / (1 - self.sigma)
        return self.total(self.head[jobs:-1]) + tail

    def wait_probability(self, station: Station, job_class: str | None) -> Element:
        return self.found[-1] * self.sigma / (1 - self.sigma)

    def waiting_jobs(self, station: Station, job_class: str | None) -> Element:
        return self.head[-1] * self.sigma / (1 - self.sigma) ** 2

    def queue_length(self, station: Station, job_class: str | None) -> Element:
        return self.waiting_jobs(station, None) + self.work(station, None)

    def moment(self, station: Station, order: int, job_class: str | None) -> Element:
        """The tail is summed by differences: Σ f(i) σ^i = Σ Δ^m f(0) σ^m / (1 - σ)^(m + 1)."""
        powers = [(self.servers + i) ** order for i in range(order + 1)]
        total = self.total(p * n**order for n, p in enumerate(self.head[:-1]))
        weight = self.head[-1] / (1 - self.sigma)
        while powers:
            total += weight * powers[0]
            weight *= self.sigma / (1 - self.sigma)
            powers = [b - a for a, b in pairwise(powers)]
        return total

    def marginal(self, station: Station, job_class: str | None) -> list[Element] | Formula:
        if not self.domain.exact:
            raise UndefinedError(
                "to digits, the probability of k jobs is given one k at a time; "
                "ask for probability or at_least"
            )
        k = fresh_symbol("k", self.network.symbols)
        *head, last, sigma = map(self._shown, [*self.head, self.sigma])
        early = ((chance, sympy.Eq(k, n)) for n, chance in enumerate(head))
        return Formula(sympy.Piecewise(*early, (last * sigma ** (k - self.servers), True)))

    def _shown(self, element: Element) -> Expr:
        return to_sympy(self.export(element))

    def waiting_distribution(
        self, station: Station, job_class: str | None, digits: int | None
    ) -> TimeDistribution:
        return self._time_of(False, digits)

    def response_distribution(
        self, station: Station | None, job_class: str | None, digits: int | None
    ) -> TimeDistribution:
        return self._time_of(True, digits)

    def _time_of(self, served: bool, digits: int | None) -> TimeDistribution:
        """A job that has to wait does so for an exponential time of the rate cμ(1 - σ)."""
        if self.station.discipline not in IN_ORDER:
            raise UndefinedError(
                f"station {self.station.name!r} is {self.station.discipline}, and G/M/c gives the "
                "distribution of a time under fcfs only; ask for the mean"
            )
        if self.root is None:
            return EnclosedRootTime(partial(_enclosed_parameters, self.network), served, digits)
        if self.domain.exact:
            exact = self
        else:
            exact = RenewalQueue(Request(self.network, self.loads))
        return exact._exact_time(served, digits)

    def _exact_time(self, served: bool, digits: int | None) -> TimeDistribution:
        assert self.root is not None
        chance, rate, speed = self.parameters()
        if not self._rational:
            weight = chance * speed / (speed - rate) if served else chance
            pairs = [(weight, rate)]
            if served:
                pairs.append((self.domain.one - weight, speed))
            terms = [(self.domain.export(w), self.domain.export(r)) for w, r in pairs]
            return RootTime(terms, partial(_shortened, self.root, self._z), digits)
        exported: list[Element] = list(map(self.export, (chance, rate, speed)))
        chance, rate, speed = exported
        if served and self.servers == 1:
            return from_stages([(1, [rate])], digits)
        service = [speed] if served else []
        return from_stages([(1 - chance, service), (chance, [rate, *service])], digits)

    def parameters(self) -> Parameters:
        speed = self.domain.one / self.domain.convert(self.time)
        rate = speed * (1 - self.sigma) * self.servers
        return self.wait_probability(self.station, None), rate, speed


def _shortened(root: Surd | HigherRoot, z: Expr, value: Value) -> Value:
    return at_root(root, z, lowest_terms(value))


def _enclosed_parameters(network: Network) -> Parameters:
    return RenewalQueue(Request(network, Loads(network), arithmetic=Balls)).parameters()
