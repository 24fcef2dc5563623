"""The disciplines. Each is one class, which says who is served and what follows from that.

An instance is one copy of a station in a Markov chain: it has the local states, and knows how jobs
enter and leave them.
"""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

from symqn.algebra.domain import Domain, Element
from symqn.model.service import Stages
from symqn.runtime.memo import memo

Job = tuple[str, int]
"""A class and a stage."""

WAITING = -1
"""The stage of a job whose service has not begun."""
BLOCKED = -3
"""The stage of a job that has been served, and keeps its server until it can go on."""

Local = Any
Outcomes = list[tuple[Local, Element]]
"""Local states with their probabilities."""


class Phases(NamedTuple):
    """One class's stages in the chain's domain, with the zero probabilities left out."""

    initial: Mapping[int, Element]
    rates: Sequence[Element]
    moves: Sequence[Mapping[int, Element]]
    ends: Sequence[Element]
    priority: int = 0
    impatience: Element | None = None
    """The rate at which a waiting job leaves, if it does."""

    @classmethod
    def of(cls, stages: Stages, domain: Domain) -> "Phases":
        moves = [{j: domain.convert(p) for j, p in row.items() if p != 0} for row in stages.moves]
        return cls(
            {j: domain.convert(p) for j, p in enumerate(stages.initial) if p != 0},
            list(map(domain.convert, stages.rates)),
            moves,
            [domain.one - sum(row.values(), domain.zero) for row in moves],
        )


class Discipline(ABC):
    empty: Local
    keeps_order = True
    """Whether a state lists the jobs in order, or only counts each kind."""
    preempts = True
    """Whether every job starts its service on arrival, so that the waiting ones have stages."""
    has_ranks = False
    """Whether the classes' priorities decide who is served."""
    has_unequal_servers = False
    interrupts = True
    """Whether a job that has a server can lose it again, or have to share it."""
    by_stage = True
    """Whether local balance is asked of each class and stage, or only of the station."""

    def __init__(
        self,
        name: str,
        station: Any,
        phases: Mapping[str, Phases],
        domain: Domain,
        holds: bool = False,
    ) -> None:
        self.name, self.station, self.phases, self.domain = name, station, phases, domain
        self.holds = holds
        """Whether a job can be blocked here after its service."""
        self.kinds = [(c, stage) for c, own in phases.items() for stage in range(len(own.rates))]
        if station.capacity is None:
            self.capacity = None
        else:
            self.capacity = station.whole("capacity")

    @staticmethod
    @abstractmethod
    def only_means_count(servers: object) -> bool:
        """Whether there is a product form for any distribution of service, and any class's mean."""

    @classmethod
    def fault_in(cls, entries: tuple[int, ...], stages: int) -> str | None:
        """What a user's list of stages should have held, if it is not a state."""
        fits = all(cls.preempts <= entry <= stages for entry in entries)
        if fits:
            return None
        return f"a stage from {cls.preempts:d} to {stages} for each job"

    @staticmethod
    def by_stages(entries: tuple[int, ...], stages: int) -> tuple[tuple[int, ...], int]:
        """The jobs in each stage in a user's state, and how many of their orders it covers."""
        return tuple(map(entries.count, range(1, stages + 1))), 1

    def unordered(self, jobs: int) -> int:
        """How many of so many jobs a state holds without regard to their order."""
        return 0

    def rank(self, job_class: str) -> int:
        """Waiting jobs of a higher rank stand before those of a lower one."""
        return 0

    def is_full(self, local: Local) -> bool:
        return self.capacity is not None and self.count(local) >= self.capacity

    def held(self, job: Job) -> Job:
        """What a job in service turns into when it is blocked."""
        return job[0], BLOCKED

    def blocked(self, local: Local, job_class: str | None = None) -> int:
        jobs = self.jobs(local).items() if self.holds else ()
        return sum(n for (c, stage), n in jobs if stage <= BLOCKED and job_class in (None, c))

    def is_state(self, local: Local, entries: tuple[int, ...]) -> bool:
        """Whether a local state is the one that a user's list of stages describes."""
        return bool(self.shown(local) == entries)

    @memo
    def speed(self, jobs: int) -> Element:
        return self.domain.convert(self.station.speed(jobs))

    @abstractmethod
    def jobs(self, local: Local) -> Mapping[Job, int]: ...

    @abstractmethod
    def served(self, local: Local) -> Iterator[tuple[Job, Element]]:
        """The kinds of job in service, each with the speed that it gets in all."""

    @abstractmethod
    def waiting(self, local: Local) -> Iterator[tuple[Job, Element]]:
        """The jobs without a server, each with their number. Under sharing that is a fraction."""

    @abstractmethod
    def without(self, local: Local, job: Job) -> Local:
        """The local state after a waiting job has left."""

    @abstractmethod
    def arrive(self, local: Local, job_class: str) -> Iterator[tuple[Local, int, Element]]:
        """Let a job in. Each outcome is the next local state, the job's stage and a probability."""

    @abstractmethod
    def advance(self, local: Local, job: Job, stage: int | None) -> Outcomes:
        """A job that has a server moves to another stage, or leaves."""

    @abstractmethod
    def shown(self, local: Local) -> Any:
        """The local state as users see it."""

    def count(self, local: Local, job_class: str | None = None) -> int:
        return sum(n for (c, _), n in self.jobs(local).items() if job_class in (None, c))


class Shared(Discipline):
    """Processor sharing, a delay, or jobs of just one kind. A state counts each kind.

    Blocked jobs are counted last. Each keeps a whole server, and the others share the rest.
    """

    keeps_order = False

    @cached_property
    def _index(self) -> dict[Job, int]:
        counted = [*self.kinds, *((c, BLOCKED) for c in self.phases if self.holds)]
        return {job: i for i, job in enumerate(counted)}

    @cached_property
    def empty(self) -> Local:
        return (0,) * len(self._index)

    @staticmethod
    def only_means_count(servers: object) -> bool:
        return True

    @classmethod
    def fault_in(cls, entries: tuple[int, ...], stages: int) -> str | None:
        if len(entries) == stages:
            return None
        return f"the jobs in each of its {stages} stages"

    @staticmethod
    def by_stages(entries: tuple[int, ...], stages: int) -> tuple[tuple[int, ...], int]:
        return entries, math.prod(map(math.comb, accumulate(entries), entries))

    def unordered(self, jobs: int) -> int:
        return jobs

    def is_state(self, local: Local, entries: tuple[int, ...]) -> bool:
        if self.station.order.keeps_order:  # the jobs are all alike, and the user listed each
            return self.count(local) == len(entries)
        return bool(local == entries or (sum(local) == sum(entries) and len(local) <= 1))

    def jobs(self, local: Local) -> Mapping[Job, int]:
        return {job: n for job, n in zip(self._index, local, strict=True) if n}

    def served(self, local: Local) -> Iterator[tuple[Job, Element]]:
        total = sum(local)
        if not (blocked := self.blocked(local)):
            return ((job, self.speed(total) * n / total) for job, n in self.jobs(local).items())
        seats = self._seats(total)
        return self._shares(local, self.speed(total) * (seats - blocked) / seats)

    def waiting(self, local: Local) -> Iterator[tuple[Job, Element]]:
        total = sum(local)
        return self._shares(local, self.domain.one * (total - self._seats(total)))

    def without(self, local: Local, job: Job) -> Local:
        return self._plus(local, job, -1)

    def counting(self, jobs: Mapping[Job, int]) -> Local:
        """The local state that has these jobs."""
        return tuple(jobs.get(job, 0) for job in self._index)

    def _seats(self, jobs: int) -> int:
        """How many of so many jobs hold a server."""
        if self.station.is_delay:
            return jobs
        return min(jobs, int(self.station.whole("servers")))

    def _shares(self, local: Local, amount: Element) -> Iterator[tuple[Job, Element]]:
        """An amount, split evenly among the jobs that are not blocked."""
        if not self.domain.is_zero(amount):
            jobs = {job: n for job, n in self.jobs(local).items() if job[1] != BLOCKED}
            yield from ((job, amount * n / sum(jobs.values())) for job, n in jobs.items())

    def arrive(self, local: Local, job_class: str) -> Iterator[tuple[Local, int, Element]]:
        for stage, share in self.phases[job_class].initial.items():
            yield self._plus(local, (job_class, stage), 1), stage, share

    def advance(self, local: Local, job: Job, stage: int | None) -> Outcomes:
        rest = self._plus(local, job, -1)
        return [(rest if stage is None else self._plus(rest, (job[0], stage), 1), self.domain.one)]

    def shown(self, local: Local) -> Any:
        if len(local) > 1:
            return local
        return sum(local)

    def _plus(self, local: Local, job: Job, change: int) -> Local:
        i = self._index[job]
        return (*local[:i], local[i] + change, *local[i + 1 :])


class _Ordered(Discipline):
    """A state lists the jobs, of which the first `servers` are in service."""

    empty = ()

    @cached_property
    def servers(self) -> int:
        return int(self.station.whole("servers"))

    def jobs(self, local: Local) -> Mapping[Job, int]:
        return Counter(local)

    def count(self, local: Local, job_class: str | None = None) -> int:
        if job_class is None:
            return len(local)
        return super().count(local, job_class)

    def waiting(self, local: Local) -> Iterator[tuple[Job, Element]]:
        behind = enumerate(local[self.servers :], self.servers)
        return ((Positioned(job, position), self.domain.one) for position, job in behind)

    def without(self, local: Local, job: Job) -> Local:
        assert isinstance(job, Positioned)
        return (*local[: job.position], *local[job.position + 1 :])

    def shown(self, local: Local) -> Any:
        jobs = [(c, "b" if stage <= BLOCKED else stage + 1) for c, stage in local]
        if len(self.phases) == 1:
            return tuple(stage for _, stage in jobs)
        staged = len(self.kinds) > len(self.phases)
        return tuple((c, stage) if staged or stage == "b" else c for c, stage in jobs)

    def _position(self, local: Local, job: Job) -> int:
        if isinstance(job, Positioned):
            return job.position
        return int(local.index(job))

    def _started(self, before: Local, job_class: str, after: Local) -> Outcomes:
        """A job that stands between these others starts in each of its first stages."""
        initial = self.phases[job_class].initial
        return [((*before, (job_class, stage), *after), share) for stage, share in initial.items()]


class Line(_Ordered):
    """First come, first served. The jobs in service are kept sorted."""

    by_stage = preempts = interrupts = False

    @staticmethod
    def only_means_count(servers: object) -> bool:
        return False

    def unordered(self, jobs: int) -> int:
        return min(self.servers, jobs)

    def is_state(self, local: Local, entries: tuple[int, ...]) -> bool:
        return super().is_state(local, (*sorted(entries[: self.servers]), *entries[self.servers :]))

    def served(self, local: Local) -> Iterator[tuple[Job, Element]]:
        front = local[: self.servers]
        for job, n in Counter(front).items():
            if job[1] != BLOCKED:
                yield job, self.speed(len(local)) * n / len(front)

    def arrive(self, local: Local, job_class: str) -> Iterator[tuple[Local, int, Element]]:
        for after, share in self._start(self._joined(local, job_class), len(local)):
            yield after, WAITING, share

    def advance(self, local: Local, job: Job, stage: int | None) -> Outcomes:
        i = local.index(job)
        if stage is None:
            return self._start(local[:i] + local[i + 1 :], self.servers - 1)
        return [(self._sorted((*local[:i], (job[0], stage), *local[i + 1 :])), self.domain.one)]

    def _joined(self, local: Local, job_class: str) -> Local:
        """A new job stands behind all the others, except the waiting ones of a lower rank."""
        i = len(local)
        while i > self.servers and self.rank(local[i - 1][0]) < self.rank(job_class):
            i -= 1
        return (*local[:i], (job_class, WAITING), *local[i:])

    def _start(self, local: Local, position: int) -> Outcomes:
        """Start the service of the job at `position`, if there is one and it has a server."""
        if position >= min(self.servers, len(local)):
            return [(local, self.domain.one)]
        started = self._started(local[:position], local[position][0], local[position + 1 :])
        return [(self._sorted(after), share) for after, share in started]

    def _sorted(self, local: Local) -> Local:
        return (*sorted(local[: self.servers]), *local[self.servers :])


class Priority(Line):
    """The waiting job of the highest priority is served next, and no service is interrupted."""

    has_ranks = True

    def rank(self, job_class: str) -> int:
        return self.phases[job_class].priority


class Stack(_Ordered):
    """Last come, first served, with preemption. Here a job is told apart by its position.

    Blocked jobs keep their servers, so they stay on top.
    """

    @staticmethod
    def only_means_count(servers: object) -> bool:
        return servers == 1

    @property
    def by_stage(self) -> bool:  # type: ignore[override]
        return self.servers == 1

    def served(self, local: Local) -> Iterator[tuple[Job, Element]]:
        front = local[: self.servers]
        for position, job in enumerate(front):
            if job[1] != BLOCKED:
                yield Positioned(job, position), self.speed(len(local)) / len(front)

    def arrive(self, local: Local, job_class: str) -> Iterator[tuple[Local, int, Element]]:
        top = self.blocked(local)
        for stage, share in self.phases[job_class].initial.items():
            yield (*local[:top], (job_class, stage), *local[top:]), stage, share

    def advance(self, local: Local, job: Job, stage: int | None) -> Outcomes:
        i = self._position(local, job)
        middle = () if stage is None else ((job[0], stage),)
        after = (*local[:i], *middle, *local[i + 1 :])
        if stage == BLOCKED:
            after = tuple(sorted(after, key=lambda j: (0, j[0]) if j[1] == BLOCKED else (1, "")))
        return [(after, self.domain.one)]


class PreemptivePriority(Stack):
    """The jobs of the highest priority are served. One that is pushed back resumes its service.

    A state lists the jobs by priority, and within one priority in the order of their arrival.
    """

    has_ranks = True
    by_stage = preempts = False

    @staticmethod
    def only_means_count(servers: object) -> bool:
        return False

    def rank(self, job_class: str) -> int:
        return self.phases[job_class].priority

    def arrive(self, local: Local, job_class: str) -> Iterator[tuple[Local, int, Element]]:
        i = sum(stage == BLOCKED or self.rank(c) >= self.rank(job_class) for c, stage in local)
        first, *others = self.phases[job_class].initial
        job = (job_class, WAITING if others else first)  # only a choice of stage needs to wait
        for after, share in self._start((*local[:i], job, *local[i:])):
            yield after, WAITING, share

    def advance(self, local: Local, job: Job, stage: int | None) -> Outcomes:
        ((after, _),) = super().advance(local, job, stage)
        return self._start(after)

    def _start(self, local: Local) -> Outcomes:
        """Start the service of the job that has a server for the first time, if there is one."""
        for i, (job_class, stage) in enumerate(local[: self.servers]):
            if stage == WAITING:
                return self._started(local[:i], job_class, local[i + 1 :])
        return [(local, self.domain.one)]


class Positioned(tuple[str, int]):
    """A job that also knows its position in the local state."""

    position: int

    def __new__(cls, job: Job, position: int) -> "Positioned":
        self = super().__new__(cls, job)
        self.position = position
        return self


DISCIPLINES: Mapping[str, type[Discipline]] = {
    "fcfs": Line,
    "ps": Shared,
    "lcfs-pr": Stack,
    "priority": Priority,
    "priority-pr": PreemptivePriority,
}
