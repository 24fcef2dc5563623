"""The measures of a network with one unbounded station, from Neuts' matrix-geometric solution."""

from collections.abc import Callable, Mapping
from copy import copy
from functools import partial
from itertools import pairwise
from typing import Any

from symqn.algebra.arithmetic import to_sympy
from symqn.algebra.balls import Balls
from symqn.algebra.domain import Element, Rationals
from symqn.algebra.exact import exact_domain
from symqn.algebra.symbols import fresh_symbol
from symqn.errors import ModelError, UndefinedError
from symqn.model.network import Network, station_named
from symqn.model.stations import Station
from symqn.runtime.memo import memo
from symqn.solvers.analysis import Analysis, Formula, Request
from symqn.solvers.markov.averages import MarkovAnalysis
from symqn.solvers.markov.dynamics import with_layout
from symqn.solvers.markov.infinite_space import InfiniteSpace
from symqn.solvers.markov.infinite_waits import Visit
from symqn.solvers.markov.layout import Layout
from symqn.solvers.markov.tagged_job import Time
from symqn.solvers.registry import QBD
from symqn.solvers.traffic import Loads
from symqn.times.distribution import TimeDistribution
from symqn.times.matrix_geometric import Countdown, MatrixGeometricTime, exact_time
from symqn.times.phase_type import from_absorbing_chain


class InfiniteAnalysis(MarkovAnalysis):
    """Nearly every measure is linear in the level, once the levels repeat.

    So two levels can stand for all the higher ones, with weights that keep each phase's
    probability and mean level. Then the finite chain's sums apply, and the rest is found here.
    """

    entry = QBD

    def __init__(self, request: Request, product_form: Callable[[], Analysis] | None) -> None:
        Analysis.__init__(self, request)
        self.infinite = space = InfiniteSpace(self.loads, request.exact_arithmetic)
        try:
            self.solution = space.chain.solution(digits=request.arithmetic is Balls)
        except ModelError as error:
            if isinstance(error, UndefinedError) or request.arithmetic in (Balls, exact_domain):
                raise
            raise UndefinedError(
                "a derivative needs a formula for the rate matrix of the infinite chain, and none "
                "was found; compare two solutions with many digits"
            ) from None
        self.domain, self.conditions = self.solution.domain, space.chain.conditions
        self._product_form, self._base = product_form, space.levels.base
        self.space: Any = space
        if not self.domain.exact and not isinstance(space.domain, Rationals):
            # Only rationals mix with balls.
            self.space = with_layout(space, Layout(self.loads, Balls, infinite=True))
        self._layout = self.space.layout
        chances, excess = self.solution.beyond(self._base + 1, 1)
        first = (p - x for p, x in zip(chances, excess, strict=True))
        weights, total = self.domain.clear([*self.solution.boundary.values(), *first, *excess])
        self._distributions = [(dict(zip(space.states, weights, strict=True)), total)]

    def _mean(self, laws: list[dict[Any, Element]], value: Callable[[Any], Element]) -> Element:
        terms = ((p, value(key)) for key, p in laws[0].items())
        return self.total(p * x for p, x in terms if not self.domain.is_zero(x))

    def _grows(self, station: Station, job_class: str | None) -> bool:
        """Whether these are the jobs whose number has no bound."""
        (name,) = self.infinite.places[self.infinite.index].phases
        return station == self.infinite.station and job_class in (None, name)

    def _at_level(self, level: int) -> "InfiniteAnalysis":
        """A copy that holds only one level's probabilities, on the states just above the base."""
        weights, total = self.domain.clear(self.solution.at(level))
        other, layer = copy(self), self.infinite.levels.layer(self._base + 1)
        other._distributions = [(dict(zip(layer, weights, strict=True)), total)]
        return other

    def joint(self, jobs: Mapping[Station, int], job_class: str | None) -> Element:
        station = self.infinite.station
        if not self._grows(station, job_class) or jobs.get(station, 0) <= self._base:
            return super().joint(jobs, job_class)
        moved = {**jobs, station: self._base + 1}
        return MarkovAnalysis.joint(self._at_level(jobs[station]), moved, job_class)

    def stage_probability(self, states: Mapping[Station, int | tuple[int, ...]]) -> Element:
        station, kept = self.infinite.station, self._base + 1
        moved = given = states.get(station, 0)
        if isinstance(given, int):
            level, moved = given, kept
        elif not station.order.keeps_order:
            level, moved = sum(given), (kept,)
        else:  # the jobs that are cut off must be as the last one that is kept
            level, moved = len(given), given[:kept]
            if self.space.places[self.infinite.index].keeps_order and any(given[kept:]):
                return self.domain.zero
        if level < kept:
            return super().stage_probability(states)
        return MarkovAnalysis.stage_probability(self._at_level(level), {**states, station: moved})

    def at_least(self, station: Station, jobs: int, job_class: str | None) -> Element:
        if not self._grows(station, job_class) or jobs <= self._base:
            return super().at_least(station, jobs, job_class)
        return self.total(self.solution.beyond(jobs)[0])

    def moment(self, station: Station, order: int, job_class: str | None) -> Element:
        if not self._grows(station, job_class):
            return super().moment(station, order, job_class)
        levels = self.infinite.levels
        below = [levels.level(state) ** order for state in levels.boundary[: -len(levels.phases)]]
        powers, differences = [(self._base + j) ** order for j in range(order + 1)], []
        while powers:
            differences.append(powers[:1] * len(levels.phases))
            powers = [b - a for a, b in pairwise(powers)]
        return self.total(p * x for p, x in self.solution.terms(below, differences))

    def marginal(self, station: Station, job_class: str | None) -> list[Element] | Formula:
        """A formula in k is a sum of powers of the eigenvalues of R."""
        if not self._grows(station, job_class):
            return super().marginal(station, job_class)
        import sympy

        tail = self.solution.closed_form(self.total)
        if tail is None:
            raise UndefinedError(
                f"the number of jobs at station {station.name!r} has no bound, and no formula was "
                f"found for its distribution; ask for probability or at_least"
            )
        k = fresh_symbol("k", self.network.symbols)
        early = (to_sympy(self.export(self.joint({station: n}, None))) for n in range(self._base))
        cases = ((p, sympy.Eq(k, n)) for n, p in enumerate(early))
        return Formula(sympy.Piecewise(*cases, (tail.after_steps(k - self._base), True)))

    def population_distribution(self) -> dict[int, Element]:
        return Analysis.population_distribution(self)

    def arrival_finds(self, station: Station, jobs: int, job_class: str | None) -> Element:
        if station == self.infinite.station and jobs >= self._base:
            return Analysis.arrival_finds(self, station, jobs, job_class)
        return super().arrival_finds(station, jobs, job_class)

    @memo
    def _follow(
        self, time: Time, station: Station | None, job_class: str | None, digits: int | None
    ) -> TimeDistribution:
        if station is None:
            station, *others = self.network.stations
            if others or any(self.loads.visits[station.name, c] != 1 for c in self._layout.classes):
                raise UndefinedError(
                    "with an infinite queue and no product form, the distribution of a time is "
                    "known for one visit; name a station"
                )
        if not self.is_reached(station, job_class) or (
            time != "response" and self._never_waits(station)
        ):
            return from_absorbing_chain(Rationals(), {}, [], {}, digits)
        visit = self.visit(station, time == "response")
        if not self.domain.exact:
            build = partial(_countdown, self.network, station.name, time == "response")
            return MatrixGeometricTime(build, digits, positive=time == "response")
        if station == self.infinite.station:
            return exact_time(visit.countdown(), digits)
        return from_absorbing_chain(self.domain, *visit.later_chain(), digits)

    def visit(self, station: Station, with_service: bool) -> Visit:
        weights, total = self._distributions[0]
        shares = {state: self.domain.lift(weight) / total for state, weight in weights.items()}
        rate = self.entering(station, None)
        return Visit(self.space, self.solution, shares, station, rate, with_service)


def _countdown(network: Network, name: str, with_service: bool) -> Countdown:
    """A visit's countdown, solved anew at the precision in force."""
    analysis = InfiniteAnalysis(Request(network, Loads(network), "markov", Balls), None)
    return analysis.visit(station_named(network, name), with_service).countdown()
