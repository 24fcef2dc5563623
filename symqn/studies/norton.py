"""The flow-equivalent station of a subnetwork.

K. M. Chandy, U. Herzog and L. Woo, "Parametric Analysis of Queuing Networks".
"""

from collections.abc import Iterable
from typing import Any, cast

from symqn.algebra.arithmetic import ZERO, Value, as_fraction_if_rational, numeric
from symqn.algebra.exact import lowest_terms
from symqn.algebra.values import integer
from symqn.errors import ModelError
from symqn.measures.solved import Solved
from symqn.model.description import is_list
from symqn.model.network import (
    Network,
    checked_network,
    flow_of,
    sole_workload,
    station_named,
    with_population,
)
from symqn.model.stations import Queue
from symqn.model.workloads import Closed
from symqn.solvers.obstacles import obstacles
from symqn.solvers.registry import FLOW_EQUIVALENT
from symqn.solvers.traffic import Loads


class _ShortCircuit:
    """The subnetwork's throughput with k jobs over that with one, for any k."""

    def __init__(self, subnetwork: Network, time: Value) -> None:
        self._subnetwork, self._time = subnetwork, time
        self._speeds: list[Value] = []

    def __call__(self, jobs: int) -> Value:
        if jobs > len(self._speeds):
            most = max(jobs, len(self._speeds) * 5 // 4)
            table = Solved(with_population(self._subnetwork, most), "convolution")
            for k in range(len(self._speeds) + 1, most + 1):
                throughput = table.like(with_population(self._subnetwork, k)).throughput()
                self._speeds.append(lowest_terms(cast(Value, throughput) * self._time))
        return self._speeds[jobs - 1]

    def __repr__(self) -> str:
        return f"<speeds of {', '.join(station.name for station in self._subnetwork.stations)}>"


def flow_equivalent(
    network: Network,
    stations: Iterable[str] | None = None,
    *,
    name: str = "subnetwork",
    population: object = None,
) -> Queue:
    """One load-dependent queue that the rest of a product-form network cannot tell from `stations`.

    Its `time` is that of one passage through them if the network has routing, and otherwise of one
    job. Its speeds are a function, exact for any number of jobs. With `population` they are a list,
    which a file can hold, and the queue's `capacity` keeps it from being used for more jobs.

    >>> import symqn as qn
    >>> flow_equivalent(qn.Network.from_demands([1, 1, 5], 3), ["s1", "s2"], population=3)
    Queue(name='subnetwork', time=2, speeds=[1, '4/3', '3/2'], capacity=3)
    """
    if sole_workload(checked_network(network)) is None:
        raise ModelError("a flow-equivalent station stands for one class; this network has several")
    names: Any = stations if is_list(stations) or isinstance(stations, set) else [stations]
    names = network.stations if stations is None else names
    chosen = {
        station.name: station for station in (station_named(network, given) for given in names)
    }
    FLOW_EQUIVALENT.require(network)
    loads = Loads(network)
    (job_class,) = loads.classes
    crossings = (
        loads.visits[origin]
        * chosen[origin[0]].copies
        * (1 - sum((p for target, p in row.items() if target[0] in chosen), ZERO))
        for origin, row in (flow_of(network).edges or {}).items()
        if origin[0] in chosen
    )
    passages = lowest_terms(sum(crossings, ZERO)) or 1
    jobs = Closed(10**30 if population is None else integer(population, "population", 1))
    crowded = Network(
        chosen.values(), {job_class: jobs} if job_class else jobs, simultaneous=network.simultaneous
    )
    if obstacle := next(obstacles(Loads(crowded)), None):
        raise ModelError(f"{obstacle}, so no one station is equivalent to these")
    edges = flow_of(network).edges
    fed = {to[0] for origin, row in (edges or {}).items() if origin[0] in chosen for to in row}
    for station in network.stations:
        if station.blocking and (edges is None or station.name in fed):
            raise ModelError(
                f"station {station.name!r} has {station.blocking} blocking, which holds jobs back "
                "in these stations, so no one station is equivalent to them"
            )
    demands = {
        s.name: lowest_terms(loads.demands[s.name, job_class] / passages) for s in chosen.values()
    }
    plain = {"time": None, "rate": None, "service": None, "visits": None}
    subnetwork = Network(
        [s.replace(**plain, demand=demands[s.name]) for s in chosen.values()], Closed(1)
    )
    time = as_fraction_if_rational(cast(Value, Solved(subnetwork).G()))
    speeds = _ShortCircuit(subnetwork, time)
    if population is None:
        return Queue(name, time=time, speeds=speeds)
    most = jobs.population
    speeds(numeric(most))
    return Queue(
        name, time=time, speeds=list(map(speeds, range(1, numeric(most) + 1))), capacity=most
    )
