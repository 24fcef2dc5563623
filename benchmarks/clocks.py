"""Fixed service times to 15 guaranteed digits, in CPU time: the loss, the mean wait and P(wait)."""

from functools import partial

import symqn as qn
from benchmarks.classes import YARDSTICK
from benchmarks.harness import cpu_case


def measures(notation, arrival_rate):
    network = qn.kendall(notation, arrival_rate=arrival_rate, service_rate=1)

    def run():
        solution = qn.solve(network, digits=15)
        return solution.loss(), solution.waiting_time(), solution.wait_probability()

    return run


CASES = [
    cpu_case("M/D/1/1000, load 0.8", partial(measures, "M/D/1/1000", "0.8"), (YARDSTICK,)),
    cpu_case("M/D/100, load 0.9", partial(measures, "M/D/100", 90), (YARDSTICK,)),
]
