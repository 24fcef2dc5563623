"""The distributions of the wait and the response time at a single first-come station.

A job that finds n >= c others at c servers of rate μ has the place j = n - c + 1 in the line. It
moves up at the rate cμ + (j - 1)θ, and gives up at the rate θ, which is 1 / patience. The wait of a
job that gives up ends there, and so does its response time.
"""

import math
from typing import Any, Literal

from flint import arb, ctx

from symqn.algebra.arithmetic import Value, capped
from symqn.algebra.balls import Balls
from symqn.algebra.domain import Domain, Element
from symqn.algebra.kinds import Given
from symqn.algebra.power_series import convolve
from symqn.errors import UndefinedError
from symqn.model.stations import Station
from symqn.runtime.budget import require
from symqn.solvers.analysis import Analysis
from symqn.solvers.birth_death.rates import Rates
from symqn.solvers.birth_death.weights import NumberedWeights, Weights
from symqn.times.distribution import TimeDistribution
from symqn.times.infinite_line import InfiniteLineTime
from symqn.times.phase_type import from_absorbing_chain
from symqn.times.stage_mixture import from_stages

Kind = Literal["wait", "response", "start"]
"""The "start" of service never comes for a job that gives up."""


def time_in_line(
    domain: Domain,
    initial: dict[int, Element],
    kind: Kind,
    servers: Any,
    served: Element,
    leaves: Element,
    digits: int | None,
) -> TimeDistribution:
    """The time of an impatient job, from the probability of each place; 0 is that at a server."""
    places = range(1, max(initial, default=0) + 1)
    moves = [{}, *({j - 1: served * servers + leaves * (j - 1)} for j in places)]
    exits = dict.fromkeys(places, leaves)
    if kind == "response":  # state 0 is the job's own service
        exits[0] = served
    elif kind == "wait":
        exits[1] += moves[1].pop(0)
    else:  # state 0, which is never left, takes the jobs that give up
        exits = {1: moves[1].pop(0)}
        moves[1:] = [{**row, 0: leaves} for row in moves[1:]]
    return from_absorbing_chain(domain, initial, moves, exits, digits)


class StationTimes(Analysis):
    """The part of the birth-death analysis that answers with a `TimeDistribution`."""

    times_need_exact = True
    rates: Rates
    weights: Weights

    def waiting_distribution(
        self, station: Station, job_class: str | None, digits: int | None
    ) -> TimeDistribution:
        return self._time("wait", digits)

    def response_distribution(
        self, station: Station | None, job_class: str | None, digits: int | None
    ) -> TimeDistribution:
        return self._time("response", digits)

    def service_level(
        self, station: Station, t: Given, job_class: str | None, digits: int | None
    ) -> Any:
        return self._time("start", digits).cdf(t)

    def _time(self, kind: Kind, digits: int | None) -> TimeDistribution:
        rates, station, tail = self.rates, self.rates.station, self.weights.tail
        if not self.is_reached(station, None):
            return from_stages([(1, [])], digits)
        own = [rates.service_rate] if kind == "response" else []
        in_order = station.order.keeps_order and station.discipline != "lcfs-pr"
        never_waits = station.is_delay or rates.top == rates.servers
        if station.speeds is not None or not (in_order or never_waits):
            if station.speeds is not None:
                why = "has speeds"
            else:
                why = f"is {station.discipline}"
            raise self._unknown(f"it {why}, so a job's time depends on those that come later")
        if never_waits:
            return from_stages([(1, own)], digits)
        if tail is None and not isinstance(self.weights, NumberedWeights):
            raise self._unknown("it has a stage for each place; give the model's sizes numbers")
        if station.patience is not None:
            return self._with_patience(kind, digits)
        pace = rates.service_rate * rates.servers
        waits = self.wait_probability(station, None)
        if tail is not None and tail.below:
            return InfiniteLineTime(self, pace, own, self.network.symbols.values(), digits)
        places = self._places()
        terms = [(1 - waits, own), *((p, [*[pace] * j, *own]) for j, p in enumerate(places, 1))]
        if tail is not None:  # a geometric number of further stages is one slower stage
            slower = pace * (1 - tail.ratio)
            terms.append((waits - self.total(places), [*[pace] * len(places), slower, *own]))
        return from_stages([(self.exact(p), stages) for p, stages in terms], digits)

    def _places(self) -> list[Element]:
        """The probabilities of the places 1, 2, ... in the line, as far as the head goes."""
        weights, servers = self.weights, self.rates.servers
        if not isinstance(weights, NumberedWeights) or weights.last <= servers:
            return []
        count = weights.last - servers
        what = f"the distribution of a time of {count:,} stages"
        require("seconds", capped(count) ** 2.5 * 1e-8, what, "Ask for its mean")
        listed = enumerate(weights.listed(weights.deaths(0), servers + 1), servers + 1)
        return [weight * weights.death(n) for n, weight in listed]

    # These three describe a line without a bound to `InfiniteLineTime`.

    def chance_of_waiting(self) -> Value:
        return self.exact(self.wait_probability(self.rates.station, None))

    def line_moment(self, k: int, with_service: bool) -> Value:
        """j stages have the moments j (j + 1) ... (j + i - 1) / (cμ)^i. A job comes to the place j
        at the rate cμ P(c + j), and its own service is independent of its wait."""
        weights, servers = self.weights, self.rates.servers
        served = self.domain.convert(self.rates.service_rate)
        rising, waits = [1], [self.domain.one]
        for i in range(k):
            rising = convolve(rising, [i, 1], i + 2)
            sums = (weights.moment(servers, j) * x for j, x in enumerate(rising) if x)
            waits.append(self.total(sums) / weights.deaths(0) / (served * servers) ** i)
        orders = range(k + 1) if with_service else [0]
        return self.exact(self.total(waits[k - i] * math.perm(k, i) / served**i for i in orders))

    def likely_places(self) -> list[arb]:
        """The probabilities of the places 1, 2, ..., until they are below the precision."""
        tail, balls = self.weights.tail, Balls()
        assert tail is not None
        chances = [balls.convert(self.exact(p)) for p in self._places()]
        first = self.weights.at(tail.start) / self.weights.deaths(0)
        pace = self.rates.service_rate * self.rates.servers
        chance = balls.convert(self.exact(first)) * balls.convert(pace)
        for m in range(ctx.prec**2):
            chance *= tail.step(m, balls)
            chances.append(chance)
            if chance < arb(2) ** -ctx.prec and tail.step(m, balls) < 1:
                break
        return chances

    def _with_patience(self, kind: Kind, digits: int | None) -> TimeDistribution:
        rates, domain, station = self.rates, self.domain, self.rates.station
        waits = self.wait_probability(station, None)
        if self.weights.tail is not None:
            from symqn.times.erlang_a import ErlangAQueue, ErlangATime

            if kind == "response":
                mean = self.visit_time
            else:
                mean = self.waiting_time
            full = self.joint({station: rates.servers}, None)
            queue = ErlangAQueue(
                rates.arrival_rate,
                rates.service_rate,
                rates.leaving_rate,
                rates.servers,
                self.network.symbols.values(),
            )
            full, waits, average = map(self.exact, (full, waits, mean(station, None)))
            return ErlangATime(queue, kind, full, waits, average, digits)
        initial = dict(enumerate(self._places(), 1))
        if kind == "response":
            initial[0] = 1 - waits
        served, leaves = map(domain.convert, (rates.service_rate, rates.leaving_rate))
        return time_in_line(domain, initial, kind, rates.servers, served, leaves, digits)

    def _unknown(self, why: str) -> UndefinedError:
        name = self.rates.station.name
        return UndefinedError(f"the distribution of a time at station {name!r} is not known: {why}")
