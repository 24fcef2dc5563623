"""Times pieces of work, each in a process of its own so that its peak memory can be read."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import NamedTuple

REPEAT_SECONDS = 2
MOST_REPEATS = 100


class Absent(Exception):
    """A peer is not installed."""


class Timing(NamedTuple):
    seconds: float
    megabytes: float


class Seconds(float):
    """Returned by work that times itself, to leave out a start-up."""


class Baseline(NamedTuple):
    name: str
    work: Callable


class Case(NamedTuple):
    """`work` and the baselines do their imports, then return the function to time.

    The `clock` times the work and its baselines alike.
    """

    name: str
    work: Callable
    baselines: tuple[Baseline, ...] = ()
    clock: Callable[[], float] = time.perf_counter


def cpu_case(name, work, baselines=()):
    """A case that is timed in CPU seconds."""
    return Case(name, work, baselines, time.process_time)


def _best_of(work, clock):
    run = work()
    times, started = [], time.perf_counter()
    while len(times) < MOST_REPEATS and time.perf_counter() - started < REPEAT_SECONDS:
        if "sympy" in sys.modules:
            sys.modules["sympy"].core.cache.clear_cache()
        before = clock()
        result = run()
        times.append(result if isinstance(result, Seconds) else clock() - before)
        del result
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Timing(min(times), peak / (1e6 if sys.platform == "darwin" else 1e3))


@cache
def measure(work, clock):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_best_of, work, clock).result()


def duration(seconds):
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def rows(case):
    """The case's lines of a Markdown table."""
    try:
        ours = measure(case.work, case.clock)
    except Absent as reason:
        yield [case.name, f"skipped: {reason}", "", "", "", ""]
        return
    lead = [case.name, duration(ours.seconds), f"{ours.megabytes:.0f} MB"]
    if not case.baselines:
        yield [*lead, "", "", ""]
    for baseline in case.baselines:
        try:
            seconds = measure(baseline.work, case.clock).seconds
        except Absent as reason:
            yield [*lead, baseline.name, f"skipped: {reason}", ""]
        else:
            ratio = seconds / ours.seconds
            shown = f"{ratio:.3g}×" if ratio < 100 else f"{ratio:,.0f}×"
            yield [*lead, baseline.name, duration(seconds), shown]
        lead = ["", "", ""]
