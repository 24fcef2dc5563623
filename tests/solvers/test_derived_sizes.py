"""Derived formulas in a size such as K: the sizes at which they hold, and putting numbers in."""

import pickle
from fractions import Fraction

import pytest
import sympy

import symqn as qn
from symqn import Event, Process
from symqn.errors import UndefinedError
from symqn.solvers.processes.derived.assumptions import Assumptions
from symqn.solvers.processes.derived.coefficient_ring import Point, Ring
from symqn.solvers.processes.derived.nonzero_divisors import assume_nonzero
from tests.support import known_derivations as known
from tests.support.derivation_checks import agrees_with_chain, bounded, same
from tests.support.known_derivations import busy_period, derived

slow = pytest.mark.slow


@slow
def test_the_transfer_line_is_the_finite_chain_at_each_size():
    solution, found = derived("transfer line")
    assert len(str(qn.compact(found))) < 320
    for size in (2, 3, 9):
        values = {"p1": "1/10", "p2": "1/7", "r1": "1/3", "r2": "3/5", "N": size}
        chain = solution.subs(values)
        assert chain.method != "derived"
        assert found.subs(values) == chain.probability("b and n > 0")


def test_subs_is_right_where_the_formula_reads_zero_over_zero():
    solution = qn.solve(bounded())
    assert solution.mean("n").subs({"l": 1, "m": 1}, simultaneous=True).has(sympy.nan, sympy.zoo)
    assert same(solution.subs(l="m").mean("n"), "K/2")
    assert busy_period(solution).subs(l=1, m=1, K=3).mean() == 3


def test_a_question_that_needs_a_larger_size_comes_in_cases():
    solution = qn.solve(bounded().subs(l=1, m=2))
    found = solution.probability("n == 3")
    for size in range(1, 7):
        assert found.subs("K", size) == solution.subs(K=size).probability("n == 3")


def test_a_question_after_subs_gets_the_same_values():
    solution = qn.solve(bounded()).subs(l="m/2").subs(K=2, m=4)
    assert solution.probability("n == K") == Fraction(1, 7)
    assert pickle.loads(pickle.dumps(solution))["mean(n)/l"] == Fraction(2, 7)
    assert solution.total(1, until="n == K") == 2
    assert solution.total(1, until="n == K", start={"n": "K - 1"}) == Fraction(3, 2)


def test_a_formula_for_odd_sizes_is_not_given_for_even_ones():
    """With an odd K the process sticks at K - 1. With an even one it goes round."""
    events = {
        "climb": Event({"n": "n + 2"}, rate="l", when="n + 2 <= K"),
        "empty": Event({"n": 0}, rate="m", when="n == K"),
    }
    with pytest.raises(UndefinedError, match="all large values of K"):
        qn.solve(Process({"n": "0..K"}, events)).mean("n")


def test_a_size_at_which_a_divisor_is_zero_gets_its_own_case():
    """Only with K = 3 does the process come back to 0."""
    events = {
        "jump": Event({"n": 3, "up": 1}, rate=5, when="n == 0"),
        "mirror": Event({"n": "K - n", "up": 0}, rate=3, when="up and n <= K"),
    }
    found = qn.solve(Process({"n": "0..", "up": "0..1"}, events)).probability("n == 0")
    assert [found.subs("K", size) for size in (3, 4, 5)] == [Fraction(3, 8), 0, 0]


@slow
def test_a_size_may_be_the_power_of_complex_roots():
    process = Process({"n": "0..K"}, {"fall": Event({"n": "n - 3 if n >= 3 else K"}, rate=1)})
    found = qn.solve(process).mean("n")
    for size in (6, 7, 8):
        chain = qn.solve(process.subs(K=size)).mean("n")
        assert complex(found.subs("K", size)) == pytest.approx(float(chain), rel=1e-12)


@pytest.mark.parametrize(
    ("divisor", "least"),
    [("K - 90", 91), ("(K - 40)*(1/2)^K + (1/3)^K", 1), ("K*2^K - 60*(4/3)^60*(3/2)^K", 61)],
)
def test_every_zero_of_a_divisor_is_found(divisor, least):
    size, ring = sympy.Symbol("K"), Ring(1)
    assumptions = Assumptions(ring, set())
    assumptions.assume_ordered(1, size)
    divisors = [ring.convert(sympy.sympify(divisor.replace("^", "**"))).top]
    assume_nonzero(divisors, assumptions, Point(ring, {}))
    assert assumptions.least[size] == least


def test_a_threshold_too_high_for_a_chain_is_derived():
    with qn.limits(states=100):
        solution = qn.solve(known.n_policy().subs(l=1, m=2, N=5001))
    assert (solution.method, solution.mean("n")) == ("derived", 2501)


@slow
def test_a_line_of_equal_machines_has_roots_whose_product_is_one():
    events = {}
    for up, step, room in (("a", "+", "n < K"), ("b", "-", "n > 0")):
        events[f"work_{up}"] = Event({"n": f"n {step} 1"}, rate=1, when=f"{up} and {room}")
        events[f"fail_{up}"] = Event({up: 0}, rate=1, when=f"{up} and {room}")
        events[f"mend_{up}"] = Event({up: 1}, rate=2, when=f"not {up}")
    line = Process({"n": "0..K", "a": "0..1", "b": "0..1"}, events)
    assert agrees_with_chain(line, "rate(work_b)", {"K": 7}, {})


@slow
def test_subs_keeps_the_formula_of_a_range_too_long_for_a_chain():
    solution = qn.solve(bounded())
    for size, method in ((10, "markov"), (10**7, "derived"), (10**30, "derived")):
        even = solution.subs(l=1, m=1, K=size)
        assert (even.method, even.mean("n")) == (method, size // 2)
    with pytest.raises(qn.LimitError, match="states"):
        solution.subs(l=1, m=2, K=10**7).mean("n")
