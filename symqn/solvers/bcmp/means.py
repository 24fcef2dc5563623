"""The measures of open, multi-class and mixed networks.

F. Baskett, K. M. Chandy, R. R. Muntz and F. G. Palacios, "Open, Closed, and Mixed Networks of
Queues with Different Classes of Customers". Without closed classes this is Jackson's solution.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import compress

from symqn.algebra import cost
from symqn.algebra.arithmetic import (
    FUNCTIONS,
    ONE,
    ZERO,
    Value,
    as_fraction_if_rational,
    capped,
    numeric,
    power,
)
from symqn.algebra.domain import Element, Shape
from symqn.algebra.exact import lowest_terms
from symqn.algebra.power_series import series_power
from symqn.algebra.text import brief
from symqn.algebra.values import integer
from symqn.errors import ModelError
from symqn.model.stations import Station
from symqn.runtime.budget import require
from symqn.runtime.memo import memo
from symqn.solvers.analysis import Analysis, Formula, Request
from symqn.solvers.bcmp.centre import Centre, Speeds
from symqn.solvers.bcmp.lattice import Lattice
from symqn.solvers.bcmp.lattice_mva import MeanValues
from symqn.solvers.bcmp.linear_forms import LinearForms
from symqn.solvers.bcmp.moments import Moments
from symqn.solvers.bcmp.terms import Extraction, NeighbourConstants, Term
from symqn.solvers.registry import PRODUCT_FORM
from symqn.solvers.series import FEW_COPIES, Series, expansion, is_few
from symqn.solvers.stability import stability
from symqn.solvers.traffic import RoutingChain

_METHODS: Mapping[str, type[Extraction]] = {
    kind.method: kind for kind in (Lattice, LinearForms, MeanValues, Moments)
}
_NEGLIGIBLE_SECONDS = 0.3
_LONGEST_DENOMINATOR = 1000  # of terms; it doubles with each open station


class BcmpMeans(Analysis):
    entry = PRODUCT_FORM

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        loads, stations = self.loads, self.network.stations
        self.chains = [c for c in loads.chains if loads.is_bounded(c) and not loads.is_empty(c)]

        def jobs_of(name: str) -> int:
            return integer(loads.population((name,)), f"the population of class {name!r}")

        self.population = tuple(sum(map(jobs_of, chain)) for chain in self.chains)
        opened = [name for name, chain in loads.chain_of.items() if not loads.is_bounded(chain)]
        is_open = bool(opened)
        self._check_method(request.method)
        offered = {
            s: lowest_terms(sum((self._open_load(s, c) for c in loads.classes), ZERO))
            for s in stations
        }
        jobs = sum(self.population)
        self.speeds = {}
        for s in stations:
            infinite = any(loads.demands[s.name, c] != 0 for c in opened)
            comes = (loads.demand(s.name, chain) != 0 for chain in self.chains)
            self.speeds[s] = Speeds(s, None if infinite else sum(compress(self.population, comes)))
        found = (stability(self.network, s.name, offered[s], self.speeds[s].last) for s in stations)
        self.conditions = tuple(dict.fromkeys(c for conditions in found for c in conditions))
        values = [*loads.values(), *(v for speeds in self.speeds.values() for v in speeds.values())]
        self.domain = (request.exact_arithmetic if is_open else request.arithmetic)(values)
        self.centres = {s: Centre(self.speeds[s], self.domain, jobs + 1) for s in stations}
        self.forms = {
            s: self._form(loads.demand(s.name, chain) for chain in self.chains) for s in stations
        }
        self.thinking = Term(
            self._form(map(loads.think_time, self.chains)),
            Series([self.domain.one], self.domain.one),
        )
        fixed = (s for s, speeds in self.speeds.items() if speeds.repeats and not speeds.listed[1:])
        self.fixed_rate = {station: i for i, station in enumerate(fixed, 1)}
        self.extraction = self._choose(request.method)
        if self.chains or not is_open:
            self.method = self.extraction.method
        else:
            self.method = "jackson"

    def _check_method(self, method: str) -> None:
        if method != "auto" and not any(map(self.loads.is_bounded, self.loads.chains)):
            raise ModelError(
                f"method {method!r} finds G for closed classes, and this network is open; "
                "use 'auto'"
            )
        if method not in ("auto", *_METHODS):
            raise ModelError(
                f"method {method!r} takes one closed class alone; "
                "use 'convolution', 'linear-forms', 'moments' or 'mva'"
            )

    def _form(self, demands: Iterable[Value]) -> tuple[Element, ...]:
        return tuple(map(self.domain.convert, demands))

    def _open_load(self, station: Station, job_class: str) -> Value:
        return (
            self.loads.arrival_rate(self.loads.chain_of[job_class])
            * self.loads.demands[station.name, job_class]
        )

    @memo
    def load(self, station: Station, job_class: str | None) -> Element:
        """The arrival rate times the demand, of the open classes among those counted."""
        names = self.loads.classes if job_class is None else [job_class]
        return self.total(
            self.work(station, c)
            for c in names
            if not self.loads.is_bounded(self.loads.chain_of[c])
        )

    def _choose(self, method: str) -> Extraction:
        def size_of(c: int) -> Shape:
            forms = [self.thinking.form, *(self._own(s).form for s in self.network.stations)]
            poles = [None, *(self._own(s).series.pole for s in self.network.stations)]
            bases = [f[c] if p is None else f[c] * p for f, p in zip(forms, poles, strict=True)]
            return Shape(self.domain.clear(bases)[0], self.population[c], factorial=True)

        shapes = [size_of(c) for c in range(len(self.chains))]
        speeds = [
            list(map(self.domain.convert, s.listed[: sum(self.population)]))
            for s in self.speeds.values()
        ]
        size = self.domain.joint_size([*shapes, Shape([], 0, speeds)])
        if method == "auto":
            names = [Lattice.method, LinearForms.method, Moments.method]
        else:
            names = [method]
        names = names if self.chains else [Lattice.method]
        # Even to write the terms down takes time that grows with the population.
        candidates = [_METHODS[name](self.domain, self.population, size) for name in names]
        once = [self.thinking, *map(self._own, self.network.stations)]
        if method == Moments.method and self.chains and candidates[0].seconds(once) == math.inf:
            raise _not_for_moments()
        min(candidates, key=lambda candidate: candidate.seconds(once)).check(once)
        terms = self.terms()
        chosen = min(candidates, key=lambda candidate: candidate.seconds(terms))
        if isinstance(chosen, Moments) and not chosen.applies(terms):
            raise _not_for_moments()
        chosen.check(terms)
        if isinstance(chosen, MeanValues):
            self._check_mean_values()
        return chosen

    def _check_mean_values(self) -> None:
        for station, speeds in self.speeds.items():
            if speeds.slope is not None or all(map(self.domain.is_zero, self.forms[station])):
                continue
            if station not in self.fixed_rate or not is_few(station.copies):
                raise ModelError(
                    f"with classes, method 'mva' takes delays and single-server queues of up to "
                    f"{FEW_COPIES} copies, and station {station.name!r} is neither; "
                    "use 'convolution'"
                )

    @memo
    def _own(self, station: Station) -> Term:
        """One copy's factor in the closed jobs' generating function: F(load + y) / F(load)."""
        return Term(
            self.forms[station],
            self.normalized(station, self.centres[station].function, self.load(station, None)),
        )

    @memo
    def _height(self, station: Station) -> Element:
        """The open jobs' factor in G at a station, F(load). A delay's exp(load) is left out."""
        return self.centres[station].taylor(self.load(station, None), 1)[0]

    def normalized(self, station: Station, series: Series, load: Element) -> Series:
        return self.centres[station].around(series, load).times(1 / self._height(station))

    def terms(
        self, without: Collection[Station] = (), among: Iterable[Station] | None = None
    ) -> list[Term]:
        """The factors of the generating function, with one copy of some stations left out."""
        terms, jobs = [self.thinking], sum(self.population)
        stations = self.network.stations if among is None else among
        if self.chains:
            for station in stations:
                own, copies = self._own(station), station.copies - (station in without)
                if is_few(copies):
                    terms += [own] * numeric(copies)
                elif station in self.fixed_rate and type(copies) is int and copies <= 2 * jobs:
                    terms.append(Term(own.form, replace(own.series, order=copies)))
                else:
                    length = jobs + 1
                    exponent = self.domain.convert(station.copies) - int(station in without)
                    powered = series_power(
                        expansion(own.series, length, self.domain), exponent, length
                    )
                    terms.append(Term(own.form, Series(powered)))
        return terms

    @cached_property
    def base(self) -> NeighbourConstants:
        terms = self.terms()
        if self.extraction.seconds(terms) < _NEGLIGIBLE_SECONDS:
            return self._near(None)[0]  # the queue lengths will share this pass
        return self.extraction.near(terms)[0]

    def share(self, terms: list[Term]) -> Element:
        return self.extraction.near(terms)[0].whole / self.base.whole

    def normalizer(self, population: Mapping[str, int] | None) -> Element:
        """G is the constant of the closed classes times every station's F(load)."""
        g = self.base.whole
        factor: Value = ONE
        heights = list(map(self._height, self.centres))
        short = self.domain.terms_of_sum(heights) <= _LONGEST_DENOMINATOR
        for station, centre in self.centres.items():
            if self.domain.is_zero(self.load(station, None)):
                continue
            if centre.inverse_slope is not None:
                factor *= FUNCTIONS["exp"](
                    self.exact(self.load(station, None) * centre.inverse_slope) * station.copies
                )
            elif short and is_few(station.copies):
                g *= self._height(station) ** station.copies
            else:
                factor *= power(
                    self.exact(self._height(station)), as_fraction_if_rational(station.copies)
                )
        if factor == 1:
            return g
        return Formula(self.exact(g) * factor)

    def over_stations(self, measure: Callable[[Station], Element]) -> Element:
        """With symbols, a sum over many open stations is far shorter than its one fraction."""
        parts = {station: measure(station) for station in self.network.stations}
        plain = [part for part in parts.values() if not isinstance(part, Formula)]
        if not self.chains and self.domain.terms_of_sum(plain) > _LONGEST_DENOMINATOR:
            parts = {station: Formula(self.exported(x)) for station, x in parts.items()}
        return super().over_stations(parts.__getitem__)

    def chain_throughput(self, chain: RoutingChain) -> Element:
        if not self.loads.is_bounded(chain):
            return self.domain.convert(self.loads.arrival_rate(chain))
        return self._fewer(self.base, chain)

    def _fewer(self, near: NeighbourConstants, chain: RoutingChain) -> Element:
        """A constant over G: with one job fewer for a closed chain, and times λ for an open one."""
        if not self.loads.is_bounded(chain):
            return self.chain_throughput(chain) * near.whole / self.base.whole
        if chain in self.chains:
            return near.fewer[self.chains.index(chain)] / self.base.whole
        return self.domain.zero

    def _by_demand(
        self, near: NeighbourConstants, station: Station, job_class: str | None
    ) -> Element:
        def part(name: str) -> Element:
            demand = self.loads.demands[station.name, name]
            return self.domain.convert(demand) * self._fewer(near, self.loads.chain_of[name])

        return self.over_classes(job_class, part)

    def queue_length(self, station: Station, job_class: str | None) -> Element:
        """The queue length is the ratio to G of a G with D z F'(y) for the station's own F(y)."""
        slope = self.centres[station].inverse_slope
        if slope is not None:
            return self.work(station, job_class) * slope
        return self._by_demand(self.with_slope(station), station, job_class)

    def _idle_class(self, job_class: str | None) -> str | None:
        """The open class that is meant, if its arrival rate is 0."""
        name, *others = self.loads.classes if job_class is None else [job_class]
        chain = self.loads.chain_of[name]
        alone = not others and len(chain) == 1 and not self.loads.is_bounded(chain)
        if alone and self.loads.is_empty(chain):
            return name
        return None

    def residence_time(self, station: Station, job_class: str | None) -> Element:
        """At an arrival rate of 0 the residence time is still what a job would take."""
        if (name := self._idle_class(job_class)) is None:
            return super().residence_time(station, job_class)
        stretch = self.centres[station].inverse_slope
        if stretch is None:
            stretch = self.with_slope(station).whole / self.base.whole
        return self.domain.convert(self.loads.demands[station.name, name]) * stretch

    def visit_time(self, station: Station, job_class: str | None) -> Element:
        name = self._idle_class(job_class)
        if name is None or self.loads.visits[station.name, name] == 0:
            return super().visit_time(station, job_class)
        visits = self.domain.convert(self.loads.visits[station.name, name])
        return self.residence_time(station, name) / visits

    def response_time(self, job_class: str | None) -> Element:
        if self.chains and self._idle_class(job_class) is None:
            return super().response_time(job_class)
        return self.over_stations(lambda station: self.residence_time(station, job_class))

    def with_slope(self, station: Station) -> NeighbourConstants:
        """The constants that give a station's queue length: G with its F' in place of its F."""
        if station in self.fixed_rate:
            return self._near(None)[self.fixed_rate[station]]
        return self._near(station)[0]

    def _replaced(self, station: Station, series: Series) -> list[Term]:
        term = Term(self.forms[station], self.normalized(station, series, self.load(station, None)))
        return [*self.terms([station]), term]

    def product(self, station: Station | None) -> tuple[list[Term], list[Term]]:
        """The terms and extras for a station's slope, or (None) for G and all fixed-rate slopes.

        At a fixed-rate queue F' is F times one more such queue, so one pass serves them all.
        """
        if station is not None:
            return self._replaced(station, self.centres[station].derivative(1)), []
        own = map(self._own, self.fixed_rate)
        return self.terms(), [Term(form, series.times(series.pole)) for form, series in own]

    @memo
    def _near(self, station: Station | None) -> list[NeighbourConstants]:
        return self.extraction.near(*self.product(station))

    def busy(self, station: Station, job_class: str | None) -> Element:
        if job_class is None:
            return super().busy(station, None)
        terms = self._replaced(station, self.centres[station].per_job())
        return self._by_demand(self.extraction.near(terms)[0], station, job_class)

    def joint(self, jobs: Mapping[Station, int], job_class: str | None) -> Element:
        terms, decay = self.terms(jobs), self.domain.zero
        for station, count in jobs.items():
            terms += self._exactly(station, count, job_class)
            if (slope := self.centres[station].inverse_slope) is not None:
                decay += self.load(station, job_class) * slope
        probability = self.share(terms)
        if self.domain.is_zero(decay):
            return probability
        return Formula(self.exact(probability) * FUNCTIONS["exp"](-self.exact(decay)))

    def at_least(self, station: Station, jobs: int, job_class: str | None) -> Element:
        """Without closed jobs, the tail beyond the last speed is geometric."""
        speeds, pole = self.speeds[station], self.centres[station].function.pole
        if self.chains or job_class is not None or pole is None or jobs < len(speeds.listed):
            return super().at_least(station, jobs, job_class)
        return self.joint({station: jobs}, None) / (1 - self.load(station, None) * pole)

    def _exactly(self, station: Station, count: int, job_class: str | None) -> list[Term]:
        """The part of F with `count` counted jobs: x^count F^(count)(the rest) / count!."""
        centre, form = self.centres[station], self.forms[station]
        load = self.load(station, job_class)
        bases, _ = self.domain.clear([load, self.domain.one, centre.weight(1)])
        what = f"P(n = {brief(count)}) at station {station.name!r}"
        cost.require_answer(
            self.domain.size(Shape(bases, count, factorial=centre.inverse_slope is not None)), what
        )
        if job_class is not None:
            require("seconds", capped(count) * 1e-4, what)
        length = min(count, sum(self.population)) + 1
        binomial = Series([load ** (count - k) * math.comb(count, k) for k in range(length)])
        if job_class is None:
            return [Term(form, binomial.times(centre.weight(count) / self._height(station)))]
        demand = self.domain.convert(self.loads.demands[station.name, job_class])
        own = tuple(demand if job_class in chain else self.domain.zero for chain in self.chains)
        rest = tuple(a - b for a, b in zip(form, own, strict=True))
        others = self.normalized(station, centre.derivative(count), self.load(station, None) - load)
        return [Term(own, binomial), Term(rest, others)]

    @memo
    def split(self, station: Station, chain: RoutingChain | None) -> dict[tuple[int, int], Element]:
        """The weight of t closed jobs at the station, of which a belong to the chain, by (a, t).

        The weight times F^(t)(load) / t! is the probability of that event.
        """
        index = self.chains.index(chain) if chain in self.chains else None
        parts = self.extraction.split(self.terms([station]), self.forms[station], index)
        divisor = self.base.whole * self._height(station)
        return {key: value / divisor for key, value in parts.items()}


def _not_for_moments() -> ModelError:
    return ModelError(
        "method 'moments' takes rational demands at single-server queues and delays; "
        "use 'convolution'"
    )
