"""A station whose servers work at different speeds."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

from symqn.algebra.domain import Element
from symqn.model.disciplines import BLOCKED, WAITING, Job, Local, Outcomes, Positioned, Priority

FREE: Job = ("", -2)
"""What stands at a server that has no job."""


class Unequal(Priority):
    """A state lists what each server holds, and then the waiting jobs.

    A job takes the first free server and stays on it. While it is blocked at server k, counted
    from 0, its stage is `BLOCKED - k`.
    """

    has_unequal_servers = True

    @cached_property
    def empty(self) -> Local:  # type: ignore[override]
        return (FREE,) * self.servers

    @cached_property
    def _speeds(self) -> list[Element]:
        return list(map(self.domain.convert, self.station.server_speeds))

    def rank(self, job_class: str) -> int:
        if self.station.order.has_ranks:
            return super().rank(job_class)
        return 0

    def jobs(self, local: Local) -> Mapping[Job, int]:
        return super().jobs([job for job in local if job != FREE])

    def count(self, local: Local, job_class: str | None = None) -> int:
        return sum(job != FREE and job_class in (None, job[0]) for job in local)

    def served(self, local: Local) -> Iterator[tuple[Job, Element]]:
        for position, (job, speed) in enumerate(zip(local, self._speeds, strict=False)):
            if job[1] >= 0:
                yield Positioned(job, position), speed

    def arrive(self, local: Local, job_class: str) -> Iterator[tuple[Local, int, Element]]:
        for after, share in self._take_server(self._joined(local, job_class)):
            yield after, WAITING, share

    def advance(self, local: Local, job: Job, stage: int | None) -> Outcomes:
        i = self._position(local, job)
        entry = FREE if stage is None else (job[0], stage)
        return self._take_server((*local[:i], entry, *local[i + 1 :]))

    def held(self, job: Job) -> Job:
        assert isinstance(job, Positioned)
        return job[0], BLOCKED - job.position

    def shown(self, local: Local) -> Any:
        entries = zip(local, super().shown(local), strict=True)
        return tuple("-" if job == FREE else entry for job, entry in entries)

    def _take_server(self, local: Local) -> Outcomes:
        """The first waiting job takes the first free server, if there are both."""
        if len(local) == self.servers or FREE not in local:
            return [(local, self.domain.one)]
        i, job_class = local.index(FREE), local[self.servers][0]
        rest = (*local[i + 1 : self.servers], *local[self.servers + 1 :])
        return self._started(local[:i], job_class, rest)
