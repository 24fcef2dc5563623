"""Growth with the stations and the population: throughput, every utilization and queue length."""

from functools import partial

from benchmarks.closed import all_means
from benchmarks.harness import Case
from benchmarks.large import thirty_digits

CASES = [
    *(
        Case(
            f"{stations} stations, N = {population:,}, exact",
            partial(all_means, stations, population),
        )
        for stations, population in [(50, 1000), (500, 1000), (50, 10_000), (500, 10_000)]
    ),
    *(
        Case(f"the 30-digit model above, N = {population:,}", partial(thirty_digits, population))
        for population in (100_000, 1_000_000)
    ),
]
