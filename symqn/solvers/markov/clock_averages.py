"""The measures of a finite network with a fixed or general time, from its embedded chain.

A mean weighs each state by its share of the time, and so does the rate of an exponential event. A
clock is not equally likely to fire at every moment, so the events that end its time have weights of
their own. That is why arrivals at fixed intervals do not see the time average.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any, NamedTuple, cast

from symqn.algebra.domain import Arithmetic, Domain, Element
from symqn.algebra.duals import Duals
from symqn.algebra.exact import exact_domain
from symqn.chains.clocked.clock_runs import Clock
from symqn.chains.clocked.embedded_chain import LongRun, long_runs
from symqn.errors import LimitError, ModelError, UndefinedError
from symqn.model.stations import Station
from symqn.runtime.budget import limits, overrides
from symqn.solvers.analysis import Analysis, Request
from symqn.solvers.markov.averages import MarkovAnalysis
from symqn.solvers.markov.clock_space import ClockLayout, ClockName, ClockSpace, clock_of
from symqn.solvers.markov.dynamics import Dynamics, Event, State
from symqn.solvers.markov.layout import Stop
from symqn.solvers.markov.space import StateSpace
from symqn.solvers.markov.tagged_job import Time
from symqn.solvers.obstacles import ranks_differ
from symqn.solvers.registry import EMBEDDED_CHAIN
from symqn.times.distribution import TimeDistribution

_SECONDS_FOR_A_SENSITIVITY = 10


class _Firing(NamedTuple):
    """A state as the clock finds it when it fires."""

    state: State


def _solved(chain: ClockSpace, arithmetic: Arithmetic) -> tuple[Domain, list[LongRun]]:
    """A sensitivity, which comes as dual numbers, is found from a closed form."""
    clocks: dict[Hashable, Clock] = {name: clock_of(t) for name, t in chain.layout.times.items()}
    given = arithmetic([])
    if not isinstance(given, Duals):
        return long_runs(chain.clocked, clocks, arithmetic, chain.values)
    duals = partial(Duals, epsilon=given.epsilon, over=exact_domain)
    try:
        with limits(seconds=overrides().get("seconds", _SECONDS_FOR_A_SENSITIVITY)):
            with suppress(ZeroDivisionError):  # two rates differ by ε alone, so it stays a symbol
                return long_runs(chain.clocked, clocks, duals, chain.values)
            return long_runs(chain.clocked, clocks, exact_domain, chain.values)
    except (ModelError, LimitError):
        raise UndefinedError(
            "a sensitivity beside a fixed or general time needs a short closed form, and this "
            "model has none; sweep the parameter"
        ) from None


class ClockAnalysis(MarkovAnalysis):
    entry = EMBEDDED_CHAIN
    method = "embedded-chain"
    _layout: ClockLayout

    def __init__(self, request: Request) -> None:
        Analysis.__init__(self, request)
        self.chain = chain = ClockSpace(self.loads)
        self.domain, runs = _solved(chain, request.arithmetic)
        self._product_form = None
        self._layout = ClockLayout(self.loads, lambda _: self.domain)
        parts = {"places": self._layout.places, "dynamics": Dynamics(self._layout)}
        self.space = cast(StateSpace, SimpleNamespace(states=chain.states, **parts))
        self._shares, self._firings = zip(*map(self._weights, runs), strict=True)

    def _weights(self, run: LongRun) -> tuple[dict[State, Element], dict[Any, Element]]:
        """The share of the time in each state, and the weight there of the events that fire.

        Such an event has its probability times speed / mean for a rate, which the weight undoes.
        """
        chain, convert = self.chain, self.domain.convert
        times = {i: time / convert(chain.speeds[i]) for i, time in run.times.items()}
        period, firings = self.total(times.values()), {}
        for i, number in run.firings.items():
            mean = chain.layout.times[cast(ClockName, chain.clocked[i].clock)].mean
            firings[_Firing(chain.states[i])] = number * convert(mean / chain.speeds[i]) / period
        return {chain.states[i]: time / period for i, time in times.items()}, firings

    def _law(self, view: Callable[[State], Hashable]) -> list[dict[Any, Element]]:
        laws: list[dict[Any, Element]] = [{} for _ in self._shares]
        for law, shares in zip(laws, self._shares, strict=True):
            for state, share in shares.items():
                key = view(state)
                law[key] = law.get(key, self.domain.zero) + share
        return laws

    @cached_property
    def _state_law(self) -> list[dict[Any, Element]]:
        return [{**a, **b} for a, b in zip(self._shares, self._firings, strict=True)]

    def _law_key(self, state: State, event: Event) -> Any:
        if self._layout.fires(event):
            return _Firing(state)
        return state

    def _completions(self, stop: Stop) -> Element:
        name = self._layout.place_of(stop), stop.job_class
        if name not in self._layout.times:
            return super()._completions(stop)
        return self._rate_of("fires", name)

    def _keys(self, kind: str, event: Event) -> Iterator[Hashable]:
        if kind == "fires" and event.origin and self._layout.fires(event):
            yield event.origin[:2]
        yield from super()._keys(kind, event)

    def waiting_jobs(self, station: Station, job_class: str | None) -> Element:
        """A sum over the states, since a difference of balls could never show that it is 0."""
        return self._at(station, lambda place, local: self._own(place.waiting(local), job_class))

    def wait_probability(self, station: Station, job_class: str | None) -> Element:
        """A sum over what a job can find, for the same reason."""
        holds = self.space.places[self._layout.index[station, 0]].holds
        if holds and ranks_differ(self.loads, station):
            raise UndefinedError(
                f"the probability of waiting at station {station.name!r}, where jobs of several "
                "priorities are blocked, is not known beside a fixed or general time"
            )
        if station.is_delay or self._passes_in_no_time(station, job_class):
            return super().wait_probability(station, job_class)
        if not self.is_reached(station, job_class):
            return self.domain.zero
        full = range(station.whole("servers"), max(map(max, self._counts(station))) + 1)
        return self.total(self.arrival_finds(station, jobs, job_class) for jobs in full)

    def _follow(
        self, time: Time, station: Station | None, job_class: str | None, digits: int | None
    ) -> TimeDistribution:
        what = "response time" if time == "response" else "wait"
        raise UndefinedError(
            f"the distribution of the {what} is not known in a finite model with a fixed or "
            "general time; ask for its mean, or for the probability of waiting"
        )
