"""Proven bounds on the mean wait in G/G/1, from two moments of each of its times.

With the arrival rate λ, the load ρ, and the variances A of the time between arrivals and B of
service, the mean wait Wq of a first-come queue has

    (λ² B - ρ (2 - ρ)) / (2λ (1 - ρ))  <=  Wq  <=  λ (A + B) / (2 (1 - ρ)).

The upper bound is Kingman's, and the lower one Marchal's.
"""

from dataclasses import dataclass
from typing import NamedTuple

from symqn.algebra.arithmetic import FUNCTIONS, ONE, ZERO, Expr, Value
from symqn.algebra.exact import lowest_terms, natural_signs
from symqn.algebra.text import exact_text
from symqn.errors import ModelError, UndefinedError, UnstableError
from symqn.model.network import Network, checked_network
from symqn.model.service import Service, moment_of
from symqn.model.stations import for_class
from symqn.solvers.registry import WAIT_BOUNDS
from symqn.solvers.stability import stability
from symqn.solvers.traffic import Loads


class Range(NamedTuple):
    lower: Value
    upper: Value


@dataclass(frozen=True)
class WaitBounds:
    """The lower and the upper bound of each mean. With symbols they hold under the `conditions`."""

    waiting_time: Range
    waiting_jobs: Range
    response_time: Range
    queue_length: Range
    conditions: tuple[Expr, ...]

    def __str__(self) -> str:
        ranges = {
            "Wq": self.waiting_time,
            "Lq": self.waiting_jobs,
            "W": self.response_time,
            "L": self.queue_length,
        }
        lines = ["Proven bounds, not the values (Marchal's below, Kingman's above):"]
        for name, (lower, upper) in ranges.items():
            lines.append(f"  {exact_text(lower)} <= {name} <= {exact_text(upper)}")
        lines += [f"  if {condition}" for condition in self.conditions]
        return "\n".join(lines)


def bounds(network: Network) -> WaitBounds:
    """Proven bounds on the means of G/G/1, for which two moments of each time are enough.

    Each is a pair (lower, upper). The bounds of a closed network are `Solution.bounds`.

    >>> import symqn as qn
    >>> queue = qn.kendall("G/G/1", arrival_rate=1, service_rate=2).subs(arrival_scv=2, scv=4)
    >>> qn.bounds(queue).waiting_time
    Range(lower=Fraction(1, 4), upper=Fraction(3, 1))
    """
    WAIT_BOUNDS.require(checked_network(network))
    loads = Loads(network)
    ((name, workload),), (station, *others) = loads.classes.items(), network.stations
    if others or loads.visits[station.name, name] != 1 or workload.inflow == 0:
        raise UndefinedError("Kingman's bound takes one station, which arriving jobs visit once")
    rate, time = workload.inflow, loads.demands[station.name, name]
    load = lowest_terms(rate * time)
    conditions = stability(network, station.name, load, ONE)
    of_arrivals = _variance(workload.arrivals, 1 / rate)
    of_service = _variance(for_class(station.service, name), time)
    lower = (rate**2 * of_service - load * (2 - load)) / (2 * rate * (1 - load))
    upper = rate * (of_arrivals + of_service) / (2 * (1 - load))
    wait = Range(FUNCTIONS["max"](ZERO, _tidy(lower)), _tidy(upper))
    return WaitBounds(
        waiting_time=wait,
        waiting_jobs=Range(*(rate * x for x in wait)),
        response_time=Range(*(x + time for x in wait)),
        queue_length=Range(*(rate * x + load for x in wait)),
        conditions=conditions,
    )


def with_bounds(refusal: UndefinedError, network: Network) -> UndefinedError:
    """The refusal of a network, followed by its bounds if it has some."""
    try:
        return type(refusal)(f"{refusal}.\n{bounds(network)}")
    except (ModelError, UnstableError):
        return refusal


def _variance(time: object, mean: Value) -> Value:
    """A time that is not given as a distribution is exponential."""
    if isinstance(time, Service):
        return moment_of(time, 2) - mean**2
    return mean**2


def _tidy(value: Value) -> Value:
    return natural_signs(lowest_terms(value))
