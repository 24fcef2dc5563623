"""The notes that a solution carries about its model, whichever solver takes it."""

from collections.abc import Iterator

from symqn.algebra.text import brief
from symqn.algebra.values import is_negative
from symqn.errors import ModelError
from symqn.model.service import Geometric
from symqn.solvers.obstacles import ranks_differ, services
from symqn.solvers.traffic import Loads

ONE_EVENT_A_SLOT = (
    "Geometric service: this assumes at most one event a slot, as Chandy's product form does. "
    "For stations that complete independently in a closed network, set simultaneous."
)


def preemption_notes(loads: Loads) -> Iterator[str]:
    """A full station takes no job, so a job can preempt only where there is a place to wait."""
    for station in loads.network.stations:
        if station.discipline != "priority-pr" or station.capacity is None:
            continue
        room = station.capacity - station.servers
        if (room == 0 or is_negative(room)) and ranks_differ(loads, station):
            yield (
                f"Station {station.name!r} never preempts: it has no place to wait, and a full "
                "station takes no job, whatever its priority. Raise its capacity above its servers."
            )


def slot_notes(loads: Loads) -> tuple[str, ...]:
    """With geometric service time runs in slots, and an arrival rate is a probability a slot."""
    given = (service for station in loads.network.stations for service in services(loads, station))
    if loads.network.simultaneous or not any(isinstance(service, Geometric) for service in given):
        return ()
    for workload in loads.classes.values():
        if not workload.is_closed:
            for rate in (
                workload.inflow if isinstance(workload.inflow, tuple) else [workload.inflow]
            ):
                if not callable(rate) and is_negative(1 - rate):
                    raise ModelError(
                        f"arrival rate = {brief(rate)}: with geometric service it is the "
                        "probability of an arrival in a slot; give 1 or less"
                    )
    return (ONE_EVENT_A_SLOT,)
