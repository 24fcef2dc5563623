"""Infinite queues to 15 guaranteed digits, in CPU time."""

from fractions import Fraction
from functools import partial

import symqn as qn
from benchmarks.harness import Absent, Baseline, cpu_case

HIGH, HIGHEST = Fraction(9, 10), Fraction(999_999, 1_000_000)
SHARES, RATES = (Fraction(1, 5), Fraction(4, 5)), (Fraction(2, 5), Fraction(8, 5))  # mean 1


def queue_length(network):
    return lambda: qn.solve(network, digits=15).queue_length()


def m_h2_10(load):
    station = qn.Queue("queue", service=qn.Hyperexponential(SHARES, RATES), servers=10)
    return queue_length(qn.Network([station], qn.Open(10 * load)))


def e3_e3_5(load):
    station = qn.Queue("queue", service=qn.Erlang(3, mean=1), servers=5)
    return queue_length(qn.Network([station], qn.Open(arrivals=qn.Erlang(3, mean=1 / (5 * load)))))


def most_queue():
    try:
        from most_queue.theory.fifo.mgn_takahasi import MGnCalc
    except ImportError:
        raise Absent("most-queue is not installed") from None
    moments = [
        float(sum(p * factorial / rate**k for p, rate in zip(SHARES, RATES, strict=True)))
        for k, factorial in enumerate((1, 2, 6, 24), 1)
    ]

    def run():
        calculation = MGnCalc(n=10)
        calculation.set_sources(l=float(10 * HIGH))
        calculation.set_servers(b=moments)
        return calculation.run()

    return run


def products():
    """At 178 bits, with which a solve to 15 digits starts."""
    from flint import arb, arb_mat, ctx

    ctx.prec = 178
    balls = arb_mat(63, 63, [1 / arb(k).sqrt() for k in range(2, 63 * 63 + 2)])
    return lambda: [balls * balls for _ in range(100)]


M_H2_10, E3_E3_5 = partial(m_h2_10, HIGH), partial(e3_e3_5, HIGH)
CASES = [
    cpu_case("M/H2/10, load 0.9", M_H2_10, (Baseline("most-queue's floats", most_queue),)),
    cpu_case(
        "E3/E3/5 (63 phases), load 0.9", E3_E3_5, (Baseline("100 products of balls", products),)
    ),
    cpu_case("M/H2/10, load 0.999999", partial(m_h2_10, HIGHEST), (Baseline("load 0.9", M_H2_10),)),
    cpu_case("E3/E3/5, load 0.999999", partial(e3_e3_5, HIGHEST), (Baseline("load 0.9", E3_E3_5),)),
]
