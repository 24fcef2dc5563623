"""Accounting logs."""

import random
import tempfile
import time
from functools import partial
from pathlib import Path

import symqn as qn
from benchmarks.harness import Case, Seconds


def read_log(rows):
    def run():
        rng = random.Random(1)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "log.csv")
            with path.open("w") as file:
                file.write("job,cpu,disk,tape\n")
                for job in range(rows):
                    file.write(
                        f"{job},{rng.random():.3f},{5 * rng.random():.3f},{rng.random():.2f}\n"
                    )
            started = time.perf_counter()
            qn.load(path, population=4)
            return Seconds(time.perf_counter() - started)

    return run


CASES = [
    Case(f"a log of {rows:,} rows and three devices", partial(read_log, rows))
    for rows in (100_000, 1_000_000)
]
