"""A closed network as its population grows: its generating function, limits and bounds."""

from typing import Any, NamedTuple, cast

import sympy

from symqn.algebra.arithmetic import Expr, Value, as_fraction_if_rational, to_sympy
from symqn.algebra.exact import lowest_terms
from symqn.algebra.factored import factored
from symqn.algebra.functions import RationalFunctions
from symqn.algebra.symbols import fresh_symbol
from symqn.errors import ModelError, UndefinedError
from symqn.measures.catalogue import MEASURES
from symqn.measures.keys import measure_named
from symqn.measures.solved import Solved
from symqn.model.network import Network, is_rational, sole_workload, station_named, with_population
from symqn.model.stations import Station
from symqn.model.workloads import Open
from symqn.runtime.names import unknown
from symqn.solvers.obstacles import obstacles
from symqn.solvers.one_class.formulas import infinite_factors
from symqn.solvers.traffic import Loads

_LIMITS = [name for name, measure in MEASURES.items() if measure.standard and measure.at_station]
_LIMITS += ["waiting_jobs", "waiting_time", "wait_probability", "visits", "demand"]
_BOUNDED = ("throughput", "utilization", "wait_probability", "visits", "demand")  # at a bottleneck


class Bounds(NamedTuple):
    """Each pair is (lower, upper). At `knee` jobs the two asymptotes of the throughput meet."""

    throughput: tuple[Value, Value]
    response_time: tuple[Value, Value]
    knee: Value


class Growth:
    def __init__(self, network: Network) -> None:
        workload = sole_workload(network)
        if workload is None or not workload.is_closed or workload.has_levels:
            raise ModelError(
                "bottlenecks, limits and bounds follow a growing population, so they need "
                "one closed class; otherwise compare the utilizations"
            )
        # What has a product form for a few jobs may have none for many.
        self.loads = Loads(with_population(network, 10**30))
        if obstacle := next(obstacles(self.loads), None):
            raise ModelError(
                f"{obstacle}, so there is no product form to follow as the population grows"
            )
        self.network, self.population = network, to_sympy(workload.closed_jobs)
        self.factors = infinite_factors(self.loads)
        self.think_time = to_sympy(workload.thinking)
        self.demands = {
            s: to_sympy(self.loads.demand(s.name, self.loads.chains[0])) for s in network.stations
        }
        self.queues = [s for s in network.stations if self.factors.root(s.name) is not None]
        self.roots = {s.name: to_sympy(cast(Value, self.factors.root(s.name))) for s in self.queues}
        self.largest = _extreme(sympy.Max, list(self.roots.values()) or [sympy.S.Zero])

    def _out(self, value: Any) -> Value:
        if not value.has(sympy.Max, sympy.Min, sympy.Piecewise, sympy.oo):
            value = lowest_terms(value)
        if is_rational(self.network):
            return as_fraction_if_rational(value)
        return to_sympy(value)

    def generating_function(self) -> Expr:
        z, field = fresh_symbol("z", self.network.symbols), self.factors.domain
        assert isinstance(field, RationalFunctions)
        delay = self.factors.delay()
        product = sympy.S.One if delay is None else sympy.exp(factored(field, delay) * z)
        for station in self.queues:
            top = (
                factored(field, c) * z**k
                for k, c in enumerate(self.factors.series(station.name).numerator)
                if c
            )
            product *= (
                sympy.Add(*top) ** station.copies
                / (1 - self.roots[station.name] * z) ** station.copies
            )
        return product

    def bottleneck(self) -> tuple[str, ...]:
        if self.largest.has(sympy.Max):
            raise UndefinedError(
                f"the bottleneck is whichever station has {self.largest}, which depends on the "
                "symbols; give them values"
            )
        return tuple(name for name, root in self.roots.items() if root == self.largest)

    def limit(self, measure: str, name: str | None) -> Value:
        if measure in MEASURES and measure not in _LIMITS:
            raise ModelError(f"the limit of {measure} is not known; ask for {', '.join(_LIMITS)}")
        if measure not in _LIMITS:
            raise unknown("measure with a limit", measure, _LIMITS)
        rate = 1 / self.largest if self.queues else sympy.oo
        if name is None:
            if MEASURES[measure].has_total:
                parts = (self.limit(measure, s.name) for s in self.network.stations)
                return self._out(sympy.oo if self.queues else sympy.Add(*map(to_sympy, parts)))
            if not MEASURES[measure].of_system:
                raise ModelError(f"the limit of {measure} needs a station")
            if measure == "waiting_time":
                return self._out(sympy.oo if self.queues else sympy.S.Zero)
            time = sympy.oo if self.queues else sympy.Add(*self.demands.values())
            return self._out(rate if measure == "throughput" else time)
        station = station_named(self.network, name)
        visits = self.loads.visits[name, self.loads.chains[0][0]]
        if visits == 0:
            return self._out(sympy.S.Zero)
        # A station that is no bottleneck ends up as if it were alone, fed at the limiting rate.
        arrivals = fresh_symbol("X", self.network.symbols)
        alone = station.replace(
            time=None, rate=None, service=None, demand=self.demands[station], visits=visits
        )
        alone = alone if alone.is_delay else alone.replace(capacity=None)
        formula = measure_named(Solved(Network([alone], Open(arrivals))), measure, name)
        if name not in self.roots or measure in _BOUNDED:
            return self._out(formula.subs(arrivals, rate))
        if not self.largest.has(sympy.Max):
            return self._out(
                sympy.oo if name in self.bottleneck() else formula.subs(arrivals, rate)
            )
        others = _extreme(sympy.Max, [root for other, root in self.roots.items() if other != name])
        return sympy.Piecewise(
            (sympy.together(formula.subs(arrivals, 1 / others)), self.roots[name] < others),
            (sympy.oo, True),
        )

    def bounds(self, kind: str) -> Bounds:
        """Lazowska, Zahorjan, Graham and Sevcik, "Quantitative System Performance", chapter 5."""
        if kind not in ("asymptotic", "balanced"):
            raise unknown("kind of bounds", kind, ("asymptotic", "balanced"))
        n = self.population
        if n == 0:
            raise UndefinedError("bounds need at least one job")
        away = self.think_time + sum(d for s, d in self.demands.items() if s.is_delay)
        lightest = sum(
            s.copies * self.demands[s] / _speeds(sympy.Max, s, per_job=True) for s in self.queues
        )
        heaviest = sum(s.copies * self.demands[s] / _speeds(sympy.Min, s) for s in self.queues)
        slowest = _extreme(
            sympy.Max,
            [self.demands[s] / _speeds(sympy.Max, s) for s in self.queues] or [sympy.S.Zero],
        )
        shortest, longest = lightest + away, n * heaviest + away
        if kind == "balanced" and self.queues:
            for station in self.queues:
                if not self.factors.is_fixed_rate(station.name):
                    raise UndefinedError(
                        f"balanced-job bounds are for single servers, and station {station.name!r} "
                        "is not one; use the asymptotic ones"
                    )
            mean = lightest / sum(s.copies for s in self.queues)
            longest = shortest + (n - 1) * slowest / (1 + away / (n * lightest))
            shortest += (n - 1) * mean / (1 + away / lightest)
        shortest = _extreme(sympy.Max, [shortest, n * slowest])
        return Bounds(
            (self._out(n / longest), self._out(n / shortest)),
            (self._out(shortest - self.think_time), self._out(longest - self.think_time)),
            self._out((lightest + away) / slowest if self.queues else sympy.oo),
        )


def _speeds(pick: type, station: Station, *, per_job: bool = False) -> Expr:
    if station.speeds is None and (per_job or pick is sympy.Min):
        last = 1
    else:
        last = station.steady_from() or 1
    counts = [last] if station.speeds is None else range(1, last + 1)
    return _extreme(pick, [to_sympy(station.speed(k)) / (k if per_job else 1) for k in counts])


def _extreme(pick: type, values: list[Expr]) -> Expr:
    """The largest or smallest, decided where it holds for all positive values of the symbols."""
    if all(value.is_Rational for value in values):
        return (max if pick is sympy.Max else min)(values)
    positive = {
        s: sympy.Dummy(s.name, positive=True) for value in values for s in value.free_symbols
    }
    sign = 1 if pick is sympy.Max else -1
    kept: list[Expr] = []
    for value in dict.fromkeys(values):

        def beats(a: Expr, b: Expr) -> bool:
            return bool(
                sympy.factor_terms(sympy.together(sign * (a - b))).xreplace(positive).is_nonnegative
            )

        if not any(beats(other, value) for other in kept):
            kept = [*(other for other in kept if not beats(value, other)), value]
    return cast(Expr, pick(*kept))
