"""The places of a chain that hold a part of its state, but no jobs."""

from collections.abc import Iterator, Mapping

from symqn.algebra.domain import Element
from symqn.model.disciplines import Discipline, Job, Local


class Jobless(Discipline):
    """A place that adds nothing to any count of jobs, whatever its local state."""

    def jobs(self, local: Local) -> Mapping[Job, int]:
        return {}

    def count(self, local: Local, job_class: str | None = None) -> int:
        return 0

    def served(self, local: Local) -> Iterator[tuple[Job, Element]]:
        return iter(())

    def waiting(self, local: Local) -> Iterator[tuple[Job, Element]]:
        return iter(())
