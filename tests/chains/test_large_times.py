"""Times in chains that are too large to be solved exactly."""

from fractions import Fraction

import mpmath
import pytest

import symqn as qn
from symqn.chains.large import absorbing


def walk(top, **options):
    def moves(jobs):
        yield jobs + 1, 1 if jobs < top else 0
        yield jobs - 1, 2 if jobs else 0

    return qn.MarkovChain.from_rule(0, moves, **options)


def test_the_mean_and_the_transform_of_a_passage_take_a_large_chain():
    chain = walk(1000, digits=20)  # an exact solution is estimated at 4 seconds
    down = chain.passage_time({1000: 0.5, 0: 0.5}, 0)
    with mpmath.workdps(40), qn.limits(seconds=1):
        assert abs(down.mean() - mpmath.mpf(999) / 2) < 1e-17
        # The busy period of M/M/1, from which the far end differs by less than 2^-900
        busy = chain.passage_time({1: 0.5, 0: 0.5}, 0).laplace(1)
        assert abs(busy - (3 - mpmath.sqrt(2)) / 2) < 1e-20
    with qn.limits(seconds=1), pytest.raises(qn.LimitError, match="the mean and laplace"):
        down.variance()


def test_a_large_count_of_steps_is_a_sum_of_geometric_ones():
    rows = {i: {i: 0.5, i + 1: 0.5} for i in range(700)} | {700: {700: 1}}
    steps = qn.MarkovChain.from_probabilities(rows, digits=20).passage_time(0, 700)
    with mpmath.workdps(40):
        assert abs(steps.mean() - 1400) < 1e-17
        assert abs(steps.laplace(Fraction(1)) * (2 * mpmath.e - 1) ** 700 - 1) < 1e-19


def test_a_transient_counts_the_way_to_its_farthest_state():
    with qn.limits(seconds=5), pytest.raises(qn.LimitError, match="Make the chain smaller"):
        walk(3000).transient(1, 0)


def test_an_infinite_rule_is_not_advised_the_digits_that_it_has(monkeypatch):
    monkeypatch.setattr("symqn.chains.rules.LARGE_STATES", 50)
    with qn.limits(states=50), pytest.raises(qn.LimitError, match="bound the states, or raise"):
        qn.MarkovChain.from_rule(0, lambda jobs: [(jobs + 1, 1)], digits=15)


@pytest.mark.parametrize("hashes_collide", [False, True])
def test_like_parts_are_merged_only_where_that_is_right(hashes_collide, monkeypatch):
    """Ten parts fail one by one, so the time is the largest of ten exponential ones."""
    if hashes_collide:
        monkeypatch.setattr(absorbing, "_hashed", lambda keys: (keys % 2).astype("uint64"))
    rates = {f"x{i}": 1 + i % 2 for i in range(10)}
    events = {
        f"fail_{x}": qn.Event({x: 1}, rate=rate, when=f"{x} == 0") for x, rate in rates.items()
    }
    parts = qn.solve(qn.Process(dict.fromkeys(rates, "0..1"), events), digits=12)
    time = parts.passage_time(" + ".join(rates) + " == 10")
    assert time._size == (1023 if hashes_collide else 35)
    expected = ((1 - mpmath.exp(-3)) * (1 - mpmath.exp(-6))) ** 5
    assert abs(time.cdf(3) - expected) < 1e-12


def test_the_transform_of_many_steps_is_not_eliminated_in_symbols():
    def moves(n):
        return {n + 1: Fraction(1, 2), n: Fraction(1, 2)}

    rows = {**{n: moves(n) for n in range(200)}, 200: {200: 1}}
    steps = qn.MarkovChain.from_probabilities(rows, digits=12).passage_time(0, [200])
    assert abs(steps.laplace("1/10") * (2 * mpmath.exp(0.1) - 1) ** 200 - 1) < 1e-11
