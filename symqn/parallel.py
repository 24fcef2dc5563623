"""Runs independent tasks here or on any executor, with the same results in the same order."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import TypeVar

from symqn import budget
from symqn.progress import listening, track

T = TypeVar("T")
R = TypeVar("R")


def run_all(
    work: Callable[[T], R], tasks: Sequence[T], executor: Executor | None, label: str
) -> list[R]:
    if executor is None:
        if len(tasks) == 1:
            return [work(tasks[0])]
        return [_alone(work, task, {}) for task in track(tasks, label)]
    futures = [executor.submit(_alone, work, task, dict(budget.overrides())) for task in tasks]
    try:
        return [future.result() for future in track(futures, label)]
    finally:
        for future in futures:
            future.cancel()


def _alone(work: Callable[[T], R], task: T, limits: Mapping[str, float]) -> R:
    """Under the caller's limits, and without progress reports of its own."""
    with budget.limits(**limits), listening(None):
        return work(task)
