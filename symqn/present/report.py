"""The standard measures of a solution, in the order in which every output lists them."""

from collections.abc import Callable, Iterator, Sequence

from symqn.algebra.arithmetic import Value
from symqn.algebra.text import brief
from symqn.errors import UndefinedError
from symqn.model.network import Network, classes_of, sole_workload
from symqn.model.routing import SOLE
from symqn.model.stations import Station
from symqn.model.workloads import Closed, Mix, Open, Semiclosed, Workload
from symqn.progress import track
from symqn.solvers.keys import STATION_MEASURES, Key
from symqn.solvers.measures import Measures


def keys(network: Network) -> list[Key]:
    classes = classes_of(network)
    limited = any(station.capacity is not None for station in network.stations)
    found = [Key("G")]
    for name in [None, *(classes if SOLE not in classes else ())]:
        found += [Key("throughput", None, name), Key("response_time", None, name)]
        workloads = classes.values() if name is None else [classes[name]]
        if any(isinstance(w, Semiclosed) or (limited and isinstance(w, Open)) for w in workloads):
            found.append(Key("loss", None, name))
        found += [
            Key(m, station.name, name) for station in network.stations for m in STATION_MEASURES
        ]
    return found


def distributions(measures: Measures, marginals: Sequence[str]) -> Iterator[tuple[Key, Value]]:
    """A semiclosed network's population, and the jobs at the stations that were asked for."""
    if isinstance(sole_workload(measures.network), Semiclosed):
        yield from ((Key(f"P(K={k})"), p) for k, p in measures.population_distribution().items())
    for station in marginals:
        marginal = measures.marginal(station)
        entries = enumerate(marginal) if isinstance(marginal, list) else [("k", marginal)]
        yield from ((Key(f"P(n={k})", station), p) for k, p in entries)


def results(measures: Measures, marginals: Sequence[str] = ()) -> Iterator[tuple[Key, Value]]:
    """Every standard measure that the model determines, then the distributions."""
    for key in track(keys(measures.network), "measures"):
        try:
            yield key, key.of(measures)
        except UndefinedError:
            continue
    yield from distributions(measures, marginals)


def headline(measures: Measures) -> str:
    network = measures.network
    workload = sole_workload(network)
    if workload is not None:
        kind = "Closed" if isinstance(workload, Closed) else type(workload).__name__
        kind += f" network, {describe_workload(workload)}"
    else:
        kinds = {type(w).__name__ for w in classes_of(network).values()}
        kind = kinds.pop() if len(kinds) == 1 else "Mixed"
        kind += f" network, {len(classes_of(network))} classes"
    return f"{kind} (method: {measures.method})"


def describe_workload(workload: Workload, show: Callable[[Value], str] = brief) -> str:
    if isinstance(workload, Open):
        return f"arrival rate {show(workload.rate)}"
    if isinstance(workload, Closed) and not isinstance(workload, Mix):
        thinking = "" if workload.think_time == 0 else f", think time {show(workload.think_time)}"
        return f"{show(workload.population)} job{'s' * (workload.population != 1)}{thinking}"
    if isinstance(workload, Mix):
        return f"a mix of {min(workload.levels)} to {workload.population} jobs"
    return f"{show(workload.low)} to {show(workload.high)} jobs"


def describe_workloads(network: Network, show: Callable[[Value], str] = brief) -> str:
    classes = classes_of(network).items()
    return "; ".join(f"{name}: " * bool(name) + describe_workload(w, show) for name, w in classes)


def station_label(station: Station) -> str:
    return (
        station.name if station.copies == 1 else f"{station.name} (each of {brief(station.copies)})"
    )
