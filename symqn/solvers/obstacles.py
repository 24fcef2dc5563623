"""Decides whether a network has a product form (Baskett, Chandy, Muntz and Palacios)."""

from collections.abc import Iterator

from symqn.algebra.arithmetic import Value
from symqn.algebra.exact import lowest_terms
from symqn.errors import ModelError
from symqn.model.service import Service, is_exponential
from symqn.model.stations import Station, for_class
from symqn.runtime.memo import memo
from symqn.solvers.registry import PRODUCT_FORM
from symqn.solvers.traffic import Loads


@memo
def visitors(loads: Loads, station: Station) -> list[str]:
    """The classes of which a job can be at the station."""
    return [
        name
        for name, chain in loads.chain_of.items()
        if loads.visits[station.name, name] != 0 and not loads.is_empty(chain)
    ]


def mean_time(loads: Loads, station: Station, job_class: str) -> Value:
    """The mean time of a visit by one of the station's visitors."""
    time = station.visit_time(job_class)
    if time is None:
        time = loads.demands[station.name, job_class] / loads.visits[station.name, job_class]
    return lowest_terms(time)


def most_jobs(loads: Loads, station: Station) -> int | None:
    """How many jobs could come to the station at once; None without a numeric bound."""
    total = 0
    for chain in {loads.chain_of[name] for name in visitors(loads, station)}:
        workload = loads.classes[chain[0]]
        if workload.has_levels:
            jobs = workload.span[1]
        else:
            jobs = loads.population(chain)
        if not workload.is_bounded or not isinstance(jobs, int):
            return None
        total += jobs
    return total


def can_fill(loads: Loads, station: Station) -> bool:
    """Whether an arrival can find the station full."""
    if station.capacity is None or all(loads.demands[station.name, c] == 0 for c in loads.classes):
        return False
    most = most_jobs(loads, station)
    return most is None or most > station.whole("capacity")


def ends_with_its_speeds(station: Station) -> bool:
    """Whether the capacity marks the end of a list that was measured or computed only so far."""
    return isinstance(station.speeds, tuple) and len(station.speeds) == station.capacity


def _check_speeds_reach(loads: Loads, station: Station) -> None:
    kept = any(loads.classes[name].is_bounded for name in visitors(loads, station))
    if kept and ends_with_its_speeds(station):
        raise ModelError(
            f"the speeds of station {station.name!r} are known up to its capacity of "
            f"{station.capacity} jobs, and more can come; lower the population, or give (or "
            "measure) a value for each number of jobs"
        )


def ranks_differ(loads: Loads, station: Station) -> bool:
    """Whether the station serves by priority, and jobs of different priorities come to it."""
    ranks = (loads.classes[name].priority for name in visitors(loads, station))
    return station.order.has_ranks and len(set(ranks)) > 1


def shares_service(loads: Loads, station: Station) -> bool:
    """Whether only each class's mean time counts. That holds where only demands are given."""
    if station.order.only_means_count(station.servers):
        return True
    if station.server_speeds or station.patience is not None or ranks_differ(loads, station):
        return False
    return station.demand is not None and station.visits is None and loads.network.routing is None


def obstacles(loads: Loads) -> Iterator[str]:
    """The reasons why the network has no product form."""
    for feature in PRODUCT_FORM.lacks(loads.network):
        if feature.name == "simultaneous":
            yield "stations complete in the same slot"
        elif feature.name.endswith(" arrivals"):
            yield feature.phrase.replace(" that are ", " are ")
        elif feature.name != "high = inf":  # its weights are products too
            yield f"the model has {feature.phrase}"
    for station in loads.network.stations:
        if station.patience is not None and visitors(loads, station):
            yield f"jobs lose patience at station {station.name!r}"
        if station.server_speeds and visitors(loads, station):
            yield f"station {station.name!r} has unequal servers"
        if ranks_differ(loads, station):
            most = most_jobs(loads, station)
            if most is None or not isinstance(station.servers, int) or most > station.servers:
                yield f"station {station.name!r} serves by priority"
        if can_fill(loads, station) and station.blocking:
            yield f"station {station.name!r} has {station.blocking} blocking"
        elif can_fill(loads, station):
            _check_speeds_reach(loads, station)
            yield f"station {station.name!r} has a finite capacity"
        if station.service is None and len(loads.classes) == 1:
            continue
        most = most_jobs(loads, station)
        if shares_service(loads, station) or (
            most is not None and most <= station.whole("servers")
        ):
            continue
        order = f"station {station.name!r} is {station.discipline}"
        if station.order.only_means_count(1):
            order += " with several servers"
        if not all(map(is_exponential, services(loads, station))):
            yield f"{order} and its service is not exponential"
        elif len({mean_time(loads, station, name) for name in visitors(loads, station)}) > 1:
            yield f"{order} and its time depends on the class"


def services(loads: Loads, station: Station) -> list[Service]:
    if station.service is None:
        return []
    return [for_class(station.service, name) for name in visitors(loads, station)]
