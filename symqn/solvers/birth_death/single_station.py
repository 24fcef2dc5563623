"""The measures of one station, from the weights of its birth-death process.

The flows across the cut between n - 1 and n jobs are equal, so

    P(n) death(n) = P(n - 1) birth(n - 1).

Erlang's B and C formulas and Engset's are special cases.
"""

import math
from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property
from typing import Any, cast

from symqn.algebra.arithmetic import Expr, Value, as_fraction_if_rational, to_sympy
from symqn.algebra.domain import Element
from symqn.algebra.exact import exact_domain
from symqn.algebra.symbols import fresh_symbol
from symqn.model.description import Rule
from symqn.model.stations import Station
from symqn.solvers.analysis import Formula, Request
from symqn.solvers.birth_death.rates import Rates
from symqn.solvers.birth_death.station_times import StationTimes
from symqn.solvers.birth_death.tail import Tail, check_can_be_summed, geometric_tail
from symqn.solvers.birth_death.weights import NumberedWeights
from symqn.solvers.registry import BIRTH_DEATH
from symqn.solvers.traffic import RoutingChain


class BirthDeathAnalysis(StationTimes):
    """P(n) = w(n) / G, and every measure is a ratio of two sums over the weights w."""

    entry = BIRTH_DEATH
    method = "birth-death"

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.rates = rates = Rates(request.loads)
        tail = None if rates.top is not None else _tail(rates)
        if rates.has_symbolic_size:
            from symqn.solvers.birth_death.symbolic_sizes import SymbolicWeights

            self.weights = SymbolicWeights(rates, tail)
        else:
            self.weights = NumberedWeights(rates, tail, request.arithmetic)
        self.domain, self.notes = self.weights.domain, self.weights.notes
        self.conditions = () if tail is None else tail.conditions

    @property
    def whole(self) -> Element:
        return self.weights.moment(0, 0)

    def normalizer(self, population: Mapping[str, int] | None) -> Element:
        """The sum of the weights, scaled as a closed or a semiclosed network's G is."""
        rates, g = self.rates, self.whole / self.weights.unit
        if population is not None:
            deaths = (rates.death(n + 1, as_fraction_if_rational) for n in range(population[""]))
            return Formula(1 / math.prod(deaths, start=Fraction(1)))
        if isinstance(rates.sources, int):
            idle = self.domain.convert(rates.arrival_rate) ** rates.sources
            return g / idle / math.factorial(rates.sources)
        if rates.sources is not None:
            import sympy

            think = to_sympy(rates.workload.thinking)
            return g * think**rates.sources / sympy.factorial(rates.sources)
        return g / math.prod(rates.death(n + 1, self.domain.convert) for n in range(rates.low))

    @cached_property
    def _admitted(self) -> Element:
        return self.weights.deaths(0) / self.whole

    @cached_property
    def _waiting(self) -> Element:
        if self.rates.station.is_delay:
            return self.domain.zero
        return self.weights.moment(self.rates.servers, 1) / self.whole

    def admitted(self, job_class: str | None) -> Element:
        return self._admitted

    def entering(self, station: Station, job_class: str | None) -> Element:
        return self._admitted

    def waiting_jobs(self, station: Station, job_class: str | None) -> Element:
        return self._waiting

    def abandoning(self, station: Station, job_class: str | None) -> Element:
        if station.patience is None:
            return self.domain.zero
        return self._waiting * self.domain.convert(self.rates.leaving_rate)

    def chain_throughput(self, chain: RoutingChain) -> Element:
        return self._admitted - self.abandoning(self.rates.station, None)

    def work(self, station: Station, job_class: str | None) -> Element:
        return self.flow(station, job_class) / self.domain.convert(self.rates.service_rate)

    def utilization(self, station: Station, job_class: str | None) -> Element:
        if station.speeds is not None:
            return self.busy(station, job_class)
        return self.work(station, job_class) / self.domain.convert(station.servers)

    def queue_length(self, station: Station, job_class: str | None) -> Element:
        served = self.work if station.speeds is None else self.busy
        return self._waiting + served(station, job_class)

    def wait_probability(self, station: Station, job_class: str | None) -> Element:
        """A job that finds n others comes in at the rate death(n + 1) P(n + 1)."""
        if station.is_delay:
            return self.domain.zero
        return self._little(self.weights.deaths(self.rates.servers + 1), self.weights.deaths(0))

    def loss(self, job_class: str | None) -> Element:
        if self.rates.sources is not None and self.rates.station.capacity is None:
            return super().loss(job_class)
        refused = self.weights.refused()
        replaced = self.domain.zero
        if self.rates.low and isinstance(self.weights, NumberedWeights):
            replaced = self.weights.unit * self.weights.death(self.rates.low)
        return self._little(refused, self.weights.deaths(0) - replaced + refused)

    def joint(self, jobs: Mapping[Station, int], job_class: str | None) -> Element:
        (count,) = jobs.values()
        return self.weights.at(count) / self.whole

    def at_least(self, station: Station, jobs: int, job_class: str | None) -> Element:
        return self.weights.moment(jobs, 0) / self.whole

    def moment(self, station: Station, order: int, job_class: str | None) -> Element:
        return self.weights.moment(0, order) / self.whole

    def variance(self, station: Station, job_class: str | None) -> Element:
        return self.moment(station, 2, None) - self.moment(station, 1, None) ** 2

    def marginal(self, station: Station, job_class: str | None) -> list[Element] | Formula:
        weights: Any = self.weights
        if not isinstance(weights, NumberedWeights):
            k = fresh_symbol("k", self.network.symbols)
            return Formula(weights.formula(k, to_sympy(self.export(self.whole))))
        if weights.tail is None:
            never = (self.rates.sources or weights.last) - weights.last
            return weights.listed(self.whole) + [self.domain.zero] * never
        if not self.domain.exact:
            exact = Request(self.network, self.loads, self.method, exact_domain)
            return BirthDeathAnalysis(exact).marginal(station, job_class)
        return Formula(self._infinite_marginal(weights, weights.tail))

    def _infinite_marginal(self, weights: NumberedWeights, tail: Tail) -> Expr:
        import sympy

        from symqn.solvers.birth_death.hypergeometric import term

        def exact(element: Element) -> Expr:
            return to_sympy(self.export(element))

        rates, k = self.rates, fresh_symbol("k", self.network.symbols)
        ratio, last = self.domain.convert(tail.ratio), weights.last
        scale = exact(weights.at(last) / self.whole / ratio**last)
        late = scale * exact(ratio) ** k * term(tail, k - last)
        if rates.station.speeds is None and last > 1 and not rates.workload.has_levels:
            load = weights.at(1) / weights.unit
            early = exact(weights.unit / self.whole) * exact(load) ** k / sympy.factorial(k)
            return sympy.Piecewise((early, k < last), (late, True))
        head = list(map(exact, weights.listed(self.whole)[:last]))
        constant = not (tail.below or rates.workload.has_levels)
        if constant or late.subs(k, last - 1) == head[-1]:  # the tail's formula holds there too
            head.pop()
        return sympy.Piecewise(*((p, sympy.Eq(k, n)) for n, p in enumerate(head)), (late, True))

    def population_distribution(self) -> dict[int, Element]:
        if isinstance(self.rates.sources, int):
            return {self.rates.sources: self.domain.one}
        if self.rates.has_symbolic_size or self.rates.top is None:
            return super().population_distribution()
        listed = self.marginal(self.rates.station, None)
        return {n: p for n, p in enumerate(listed) if n >= self.rates.low}

    def export(self, element: Element) -> Value:
        """Where there is a condition of stability, the signs give λ/(μ - λ), not -λ/(λ - μ)."""
        value = super().export(element)
        if self.conditions and not isinstance(value, Fraction):
            top, bottom = to_sympy(value).as_numer_denom()
            if bottom.is_Add and top.as_ordered_terms()[-1].could_extract_minus_sign():
                return cast(Value, (-top) / (-bottom))
        return value


def _tail(rates: Rates) -> Tail | None:
    """The infinite part. There is none if the arrival rate falls to 0, which then sets `top`."""
    station = rates.station
    levels_off = not station.is_delay and (station.speeds is None or station.steady_from())
    constant = not isinstance(rates.arrival_rate, Rule) and rates.arrival_rate != 0
    if constant and levels_off and station.patience is None:
        return geometric_tail(rates)
    from symqn.solvers.birth_death.hypergeometric import changing_tail, last_birth

    rates.top = last_birth(rates)
    if rates.top is not None:
        return None
    tail = changing_tail(rates)
    check_can_be_summed(tail, station.name)
    return tail
