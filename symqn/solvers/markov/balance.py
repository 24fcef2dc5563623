"""Checks Chandy's local balance and ceteris paribus equations on the chain's own solution.

K. M. Chandy, "The Analysis and Solutions for General Queueing Networks".
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from symqn.algebra.arithmetic import Value, settle
from symqn.algebra.domain import Element
from symqn.algebra.text import brief
from symqn.errors import ModelError
from symqn.model.network import Network, checked_network
from symqn.model.service import stage_times
from symqn.model.stations import for_class
from symqn.model.workloads import Closed
from symqn.solvers.markov.chain import state_label
from symqn.solvers.markov.dynamics import Event, Spot, State
from symqn.solvers.markov.space import StateSpace
from symqn.solvers.traffic import Loads


@dataclass(frozen=True)
class LocalBalance:
    """Whether the equations hold; if not, the first that fails, and its two sides' difference.

    For "local balance", `residual` is the flow out of `state` by a job leaving `station`, minus
    the flow into it by a job entering there. For "ceteris paribus", `state` is that of the jobs
    that stay put.

    >>> import symqn as qn
    >>> qn.local_balance(qn.load("tutorial")).holds
    True
    """

    holds: bool
    states: int
    equation: str | None = None
    state: tuple[Any, ...] | None = None
    station: str | None = None
    residual: Value | None = None

    def __bool__(self) -> bool:
        return self.holds

    def __str__(self) -> str:
        if self.state is None:
            return f"Local balance and ceteris paribus hold in all {self.states:,} states."
        return (
            f"The {self.equation} equation fails in state ({state_label(self.state)}) "
            f"at station {self.station}: the residual is {brief(self.residual)}."
        )


def local_balance(network: Network) -> LocalBalance:
    """Check local balance state by state. For a symbolic model that is a proof at its population.

    >>> import symqn as qn
    >>> result = qn.local_balance(qn.load("hyperexponential"))
    >>> result.holds, result.station
    (False, 'disk')
    """
    if checked_network(network).simultaneous:
        raise ModelError("local balance is about one job moving at a time; turn simultaneous off")
    space = StateSpace(Loads(network))
    for weights, total in space.distributions:
        flows = [
            (state, event, space.domain.lift(weight) * event.rate)
            for state, weight in weights.items()
            for event in space.dynamics.events(state)
            if not (event.lost and event.after == state)
        ]
        for equation, residuals in (
            ("local balance", _local),
            ("ceteris paribus", _ceteris_paribus),
        ):
            for state, place, residual in residuals(space, flows):
                if (
                    not space.domain.is_zero(residual)
                    and (value := settle(space.domain.export(residual / total))) != 0
                ):
                    return LocalBalance(
                        False,
                        len(space.states),
                        equation,
                        space.shown(state),
                        space.places[place].name,
                        value,
                    )
    return LocalBalance(True, len(space.states))


Flows = list[tuple[State, Event, Element]]


def _local(space: StateSpace, flows: Flows) -> Iterator[tuple[State, int, Element]]:
    residuals: dict[tuple[int, int, str, int], Element] = {}
    for state, event, flow in flows:
        for at, spot, signed in ((state, event.origin, flow), (event.after, event.target, -flow)):
            if spot is not None and spot.place is not None:
                kind = spot[1:] if space.places[spot.place].by_stage else ("", 0)
                key = (space.number[at], spot.place, *kind)
                residuals[key] = residuals.get(key, space.domain.zero) + signed
    # A station that serves in order is the likely cause, and the others fail with it.
    for key in sorted(residuals, key=lambda key: (space.places[key[1]].by_stage, key)):
        yield space.states[key[0]], key[1], residuals[key]


def _ceteris_paribus(space: StateSpace, flows: Flows) -> Iterator[tuple[State, int, Element]]:
    """Around the same jobs that stay put, the flow out of each stage is E × BTERM × ATERM."""
    groups: dict[tuple[State, object], dict[Spot, Element]] = {}
    for _, event, flow in flows:
        spot = event.origin
        if spot is None or spot.place is None or event.rest is None:
            continue
        if not space.places[spot.place].by_stage:
            if not event.completes:
                continue
            spot = spot._replace(stage=-1)
        group = groups.setdefault((event.rest, space.layout.loads.chain_of[spot.job_class]), {})
        group[spot] = group.get(spot, space.domain.zero) + flow
    for (rest, _), group in groups.items():
        (first, flow), *others = group.items()
        term = flow / _passes(space, first)
        for spot, flow in others:
            assert spot.place is not None
            yield rest, spot.place, flow - term * _passes(space, spot)


def _passes(space: StateSpace, spot: Spot) -> Element:
    """How often a job passes a stage, or (stage -1) completes at the station."""
    assert spot.place is not None
    place, loads, convert = space.places[spot.place], space.layout.loads, space.domain.convert
    if place.station not in loads.network.stations:  # thinking
        workload = loads.classes[spot.job_class]
        assert isinstance(workload, Closed)
        return (
            convert(loads.passes[spot.job_class])
            * convert(workload.think_time)
            * place.phases[spot.job_class].rates[0]
        )
    visits = convert(loads.visits[place.station.name, spot.job_class])
    if spot.stage < 0 or place.station.service is None:
        return visits
    time = stage_times(for_class(place.station.service, spot.job_class))[spot.stage]
    return visits * convert(time) * place.phases[spot.job_class].rates[spot.stage]
