"""The distribution of the jobs at one station of an open, multi-class or mixed network.

All of it follows from the weights of t closed jobs there. Given those, j open jobs of load ρ
join them in C(t + j, t) ρ^j ways, and the other open jobs are summed by a derivative of F.
"""

import math
from itertools import compress

from flint import fmpz

from symqn.algebra.arithmetic import FUNCTIONS, ONE, Expr, Value, to_sympy
from symqn.algebra.domain import Element
from symqn.algebra.symbols import fresh_symbol
from symqn.errors import UndefinedError
from symqn.model.stations import Station
from symqn.solvers.analysis import Formula
from symqn.solvers.bcmp.means import BcmpMeans
from symqn.solvers.first_come import FirstCome


class BcmpAnalysis(BcmpMeans, FirstCome):
    """The means, and with them the distributions."""

    def busy(self, station: Station, job_class: str | None) -> Element:
        if job_class is None or self.centres[station].inverse_slope is None:
            return super().busy(station, job_class)
        return self._share_of_busy(station, job_class)

    def arrival_finds(self, station: Station, jobs: int, job_class: str | None) -> Element:
        """A closed job finds the network as it would be without it, and an open job as it is."""
        if self._idle_class(job_class) is not None:
            return self.joint({station: jobs}, None)
        terms = [*self.terms([station]), *self._exactly(station, jobs, None)]
        near = self.extraction.near(terms)[0]

        def arrivals(name: str) -> Element:
            visits = self.domain.convert(self.loads.visits[station.name, name])
            return visits * self._fewer(near, self.loads.chain_of[name])

        share = self.over_classes(job_class, arrivals) / self.flow(station, job_class)
        load, slope = self.load(station, None), self.centres[station].inverse_slope
        if slope is None or self.domain.is_zero(load):
            return share
        return Formula(self.exact(share) * FUNCTIONS["exp"](-self.exact(load * slope)))

    def most_found(self, station: Station) -> int:
        comes = (self.loads.demand(station.name, chain) != 0 for chain in self.chains)
        return sum(compress(self.population, comes))

    def open_load(self, station: Station) -> Element:
        return self.load(station, None)

    def others_found(self) -> dict[int, Element]:
        if len(self.loads.classes) > 1:
            return super().others_found()
        return {jobs - 1: self.domain.one for jobs in self.population if jobs}

    def is_reached(self, station: Station, job_class: str | None) -> bool:
        if (name := self._idle_class(job_class)) is None:
            return super().is_reached(station, job_class)
        return bool(self.loads.visits[station.name, name] != 0)

    def waiting_time(self, station: Station, job_class: str | None) -> Element:
        """At an arrival rate of 0 the wait is still what a job would have."""
        name = self._idle_class(job_class)
        if name is None or station.is_delay or not self.is_reached(station, name):
            return super().waiting_time(station, job_class)
        if station.server_speeds:  # these keep the product form only while no other job comes
            return self.domain.zero
        held = self.domain.convert(self.loads.demands[station.name, name])
        held /= self.domain.convert(self.loads.visits[station.name, name])
        if station.speeds is not None:
            if self.centres[station].inverse_slope is not None:
                raise UndefinedError(
                    f"station {station.name!r}: a wait at an arrival rate of 0 is not computed "
                    "for speeds without a last entry"
                )
            terms = self._replaced(station, self.centres[station].per_job())
            held *= self.share(terms)
        return self.visit_time(station, name) - held

    def all_waiting_time(self, job_class: str | None) -> Element:
        if (name := self._idle_class(job_class)) is None:
            return super().all_waiting_time(job_class)
        return self.over_stations(
            lambda s: (
                self.waiting_time(s, name) * self.domain.convert(self.loads.visits[s.name, name])
            )
        )

    def _closed_jobs(
        self, station: Station, job_class: str | None
    ) -> dict[tuple[int, int], Element]:
        """The weight of t closed jobs at the station, of which c are of the class, by (c, t)."""
        if job_class is None:
            return {(t, t): weight for (_, t), weight in self.split(station, None).items()}
        chain, convert = self.loads.chain_of[job_class], self.domain.convert
        parts = self.split(station, chain)
        whole = self.loads.demand(station.name, chain)
        if len(chain) == 1 or whole == 0:
            return parts
        share = convert(self.loads.demands[station.name, job_class]) / convert(whole)
        thinned: dict[tuple[int, int], Element] = {}
        for (a, t), weight in parts.items():
            for k in range(a + 1):
                part = weight * share**k * (1 - share) ** (a - k) * math.comb(a, k)
                thinned[k, t] = thinned.get((k, t), self.domain.zero) + part
        return thinned

    def marginal(self, station: Station, job_class: str | None) -> list[Element] | Formula:
        loads, parts = self.loads, self._closed_jobs(station, job_class)
        if job_class is None:
            chains = loads.chains
        else:
            chains = [loads.chain_of[job_class]]
        if not all(map(loads.is_bounded, chains)):
            return Formula(self._unbounded(station, job_class, parts))
        taylor = self.centres[station].taylor(self.load(station, None), sum(self.population) + 1)
        probabilities = [self.domain.zero] * (1 + sum(map(loads.population, chains)))
        for (counted, t), weight in parts.items():
            probabilities[counted] += weight * taylor[t]
        return probabilities

    def _unbounded(
        self, station: Station, job_class: str | None, parts: dict[tuple[int, int], Element]
    ) -> Expr:
        import sympy

        def exact(element: Element) -> Expr:
            return to_sympy(self.exact(element))

        k = fresh_symbol("k", self.network.symbols)
        centre, load = self.centres[station], self.load(station, job_class)
        others = self.load(station, None) - load
        head = max(len(self.speeds[station].listed) - 1, 0)
        if self.domain.is_zero(load):
            head = max(counted for counted, _ in parts) + 1
        taylor = centre.taylor(others, head + sum(self.population) + 1)

        def orders(counted: int, t: int) -> Expr:
            """C(t + k - counted, t) as a polynomial in k, which is 0 below k = `counted` = t."""
            return sympy.Mul(*(k - counted + i for i in range(1, t + 1))) / math.factorial(t)

        def early(count: int) -> Expr:
            terms = (
                weight * load ** (count - c) * math.comb(t + count - c, t) * taylor[t + count - c]
                for (c, t), weight in parts.items()
                if c <= count
            )
            return exact(self.total(terms))

        decay: Value
        if centre.inverse_slope is None:
            decay = ONE
        else:
            decay = FUNCTIONS["exp"](-exact(load * centre.inverse_slope))
        if self.domain.is_zero(load):
            tail = sympy.S.Zero
        elif centre.inverse_slope is not None:
            rate = centre.inverse_slope
            terms = (
                exact(w * rate**t / (load * rate) ** c)
                * (orders(c, t) if c else sympy.Rational(1, math.factorial(t)))
                for (c, t), w in parts.items()
            )
            tail = sympy.Add(*terms) * decay * exact(load * rate) ** k / sympy.factorial(k)
        else:  # from `head` on, the derivatives of F fall off geometrically
            ratio = centre.around(centre.function, others).pole
            first = taylor[head] / ratio**head
            terms = (
                exact(w * first * ratio**t / (load * ratio) ** c) * orders(c, t)
                for (c, t), w in parts.items()
            )
            tail = sympy.Add(*terms) * exact(load * ratio) ** k
        if (
            head
            and station.speeds is None
            and not self.chains
            and self.domain.is_zero(others)
            and tail != 0
        ):
            return sympy.Piecewise(
                (early(0) * exact(load) ** k / sympy.factorial(k), k < station.servers),
                (tail, True),
            )
        return sympy.Piecewise(
            *((early(count), sympy.Eq(k, count)) for count in range(head)), (tail, True)
        )

    def moment(self, station: Station, order: int, job_class: str | None) -> Element:
        """E[(c + j)^order] for c closed and j open jobs, from the factorial moments of j."""
        load, parts = self.load(station, job_class), self._closed_jobs(station, job_class)
        taylor = self.centres[station].taylor(
            self.load(station, None), sum(self.population) + order + 1
        )
        most = 0 if self.domain.is_zero(load) else order

        def falling(counted: int, i: int) -> int:
            """The coefficient of j (j-1) ... (j-i+1) in (counted + j)^order."""
            return sum(
                math.comb(order, m) * counted ** (order - m) * int(fmpz.stirling_s2(m, i))
                for m in range(i, order + 1)
            )

        return self.total(
            weight * load**i * taylor[t + i] * (math.perm(t + i, i) * falling(counted, i))
            for (counted, t), weight in parts.items()
            for i in range(most + 1)
        )

    def _share_of_busy(self, station: Station, job_class: str) -> Element:
        """E[a class's jobs / all jobs] at a station whose speed is proportional to its jobs."""
        loads, load = self.loads, self.load(station, None)
        if self.domain.is_zero(load):
            taylor = self.centres[station].taylor(load, sum(self.population) + 1)
            parts = self._closed_jobs(station, job_class)
            return self.total(weight * taylor[t] * c / t for (c, t), weight in parts.items() if t)
        if self.chains and any(loads.demand(station.name, chain) != 0 for chain in self.chains):
            raise UndefinedError(
                f"station {station.name!r}: a class's share of the busy time is not computed for "
                "speeds without a last entry in a mixed network; ask for the total, or use a Delay"
            )
        part = self.exact(self.load(station, job_class) / load)
        return Formula(part * self.busy(station, None).expression)
