"""Several classes: exact throughputs and every class's queue lengths."""

from functools import partial

import symqn as qn
from benchmarks import peers
from benchmarks.closed import three_decimals
from benchmarks.harness import Baseline, Case


def matrix(stations, classes):
    demands = three_decimals(stations * classes)
    return [demands[i * classes : (i + 1) * classes] for i in range(stations)]


def network(rows, populations):
    classes = {f"c{c}": jobs for c, jobs in enumerate(populations)}
    demands = {f"s{i}": dict(zip(classes, row, strict=True)) for i, row in enumerate(rows)}
    return qn.Network.from_demands(demands, classes)


def all_means(stations, populations):
    def run():
        sol = qn.solve(network(rows, populations))
        names = [station.name for station in sol.network.stations]
        return [
            (sol.throughput(job_class=c), [sol.queue_length(s, job_class=c) for s in names])
            for c in sol.network.workload
        ]

    rows = matrix(stations, len(populations))
    return run


def population_sweep():
    rows = matrix(5, 2)
    return lambda: qn.sweep(
        network(rows, (100, 100)), population={"c0": range(1, 101)}, measures=["throughput"]
    )


def both_peers(stations, populations, target, suffix=""):
    rows = matrix(stations, len(populations))
    return (
        Baseline(
            f"line-solver `pfqn_mva`{suffix}",
            partial(peers.line, "pfqn_mva", rows, populations),
            target,
        ),
        Baseline(
            f"Octave `qncmmva`{suffix}", partial(peers.octave, "qncmmva", rows, populations), target
        ),
    )


CASES = [
    *(
        Case(f"{m} stations, N = {n}", partial(all_means, m, n), both_peers(m, n, 5))
        for m, n in [(5, (100, 100)), (5, (30, 30, 30)), (8, (10, 10, 10, 10))]
    ),
    Case(
        "3 stations, 12 classes of 5 jobs",
        partial(all_means, 3, (5,) * 12),
        both_peers(5, (30, 30, 30), 1, " on (30, 30, 30)"),
    ),
    Case("10 stations, N = (300, 300)", partial(all_means, 10, (300, 300)), megabytes=500),
    Case(
        "sweep of the throughput, 5 stations, N = (1..100, 100)",
        population_sweep,
        (Baseline("one solve at (100, 100), all the means", partial(all_means, 5, (100, 100))),),
    ),
]
