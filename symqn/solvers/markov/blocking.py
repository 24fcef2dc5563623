"""Blocking after service: the order in which blocked jobs move on, and the search for a deadlock.

The job that was blocked first moves first. A deadlock is a set of full stations whose jobs all wait
for room in that set.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from symqn.errors import NoRoom
from symqn.model.disciplines import BLOCKED, Discipline, Job, Line, Local
from symqn.solvers.markov.jobless import Jobless


class Held(NamedTuple):
    """A blocked job: the place whose server it keeps, and the class that it is about to take."""

    place: int
    job: Job
    next_class: str


class Gate(Jobless, Line):
    """The jobs that wait for room at a station, the longest blocked first.

    It is a place of the chain, but has no jobs of its own: they count where they are held.
    """

    def __init__(self, full: Discipline, places: Sequence[Discipline]) -> None:
        super().__init__(f"blocked by {full.name}", full.station, {}, full.domain)
        self.capacity, self._places = None, places

    def shown(self, local: Local) -> tuple[str, ...]:
        return tuple(map(self._label, local))

    def _label(self, held: Held) -> str:
        place, (job_class, stage) = self._places[held.place], held.job
        label = place.name
        if place.has_unequal_servers:
            label += f"#{BLOCKED - stage + 1}"
        if job_class:
            label += f":{job_class}"
        if held.next_class != job_class:
            label += f">{held.next_class}"
        return label


def refuse_deadlock(
    places: Sequence[Discipline],
    state: Sequence[Local],
    full: set[int],
    gates: Mapping[int, int],
    targets: Mapping[tuple[int, str], Sequence[tuple[int | None, str]]],
) -> None:
    """Refuse a state in which some of the `full` stations wait for each other for ever.

    `targets` gives, for a place and a class, each place and class that a job may go on to. A full
    station is struck off if a job may leave it while the remaining ones stay full. Those that
    remain at last are deadlocked.
    """

    def is_stuck(index: int) -> bool:
        place, local = places[index], state[index]
        if any(place.phases[name].impatience is not None for (name, _), _ in place.waiting(local)):
            return False
        awaited = [i for i, gate in gates.items() for held in state[gate] if held.place == index]
        names = {name for (name, _), _ in place.served(local)}
        if any((index, name) in targets[index, name] for name in names):  # the others get a turn
            names |= {name for (name, _), _ in place.waiting(local)}
        tried = [t for name in names for t in targets[index, name] if t != (index, name)]
        repelled = all(i in full and i != index and i not in gates for i, _ in tried)
        return bool(awaited or tried) and repelled and full.issuperset(awaited)

    while free := {index for index in full if not is_stuck(index)}:
        full = full - free
    if full:
        names = " and ".join(repr(places[index].name) for index in sorted(full))
        raise NoRoom(
            f"the jobs can come to a deadlock: stations {names} are full, and each waits for room "
            "at another of them; raise a capacity, or let fewer jobs in"
        )
