"""Users' own infinite chains, against textbook formulas and long finite chains."""

import sys
from fractions import Fraction as F

import pytest
import sympy
from flint import arb, arb_mat, fmpq

import symqn as qn
from symqn.algebra.balls import precision
from symqn.chains.infinite.enclosed_rate_matrix import _proven, enclosed_rate_matrix
from symqn.chains.infinite.exact_rate_matrix import Blocks


def infinite(start, moves, repeats_from, level=lambda s: s[0], **more):
    return qn.MarkovChain.from_rule(start, moves, level=level, repeats_from=repeats_from, **more)


def setup(servers=1, arrival="a", service="m", warming="w", room=None):
    """Idle servers are switched off, and one at a time warms up."""

    def moves(state):
        jobs, on = state
        if jobs != room:
            yield (jobs + 1, on), arrival
        if on:
            yield (jobs - 1, min(on, jobs - 1)), f"{on}*{service}"
        if on < min(jobs, servers):
            yield (jobs, on + 1), warming

    return moves


def breakdowns(state, room=None):
    jobs, works = state
    if jobs != room:
        yield (jobs + 1, works), "1/3"
    yield (jobs, not works), 1 if works else 3
    if jobs:
        yield (jobs - 1, works), 2 if works else "1/2"


def test_setup_times_in_symbols():
    """Setting up adds its mean to the response time of M/M/1."""
    chain = infinite((0, 0), setup(), 1)
    a, m, w = sympy.symbols("a m w")
    assert sympy.cancel(chain.expect(lambda s: s[0]) - a / (m - a) - a / w) == 0
    assert chain.conditions == (a < m,)
    assert chain.subs(a=1, m=2, w=3).expect(lambda s: s[1]) == F(1, 2)
    with pytest.raises(qn.UnstableError, match="drift is 1,"):
        chain.subs(a=2, m=1, w=1)


def test_setting_up_one_at_a_time_adds_as_much_to_m_m_3():
    plain = qn.solve(qn.kendall("M/M/3", arrival_rate=2, service_rate=1)).queue_length()
    jobs = infinite((0, 0), setup(3, 2, 1, 5), 3, digits=15).expect(lambda s: s[0])
    assert abs(jobs - float(plain + F(2, 5))) < 1e-14


def test_a_triangular_rate_matrix_in_symbols():
    """A vacation ends in one of two kinds of service, which lasts until the queue is empty."""

    def moves(state):
        jobs, mode = state
        yield (jobs + 1, mode), "a"
        if jobs and mode == 0:
            yield from (((jobs, 1), "v"), ((jobs, 2), "v"))
        elif jobs:
            yield (jobs - 1, mode * (jobs > 1)), ["m", "2*m"][mode - 1]

    jobs = infinite((0, 0), moves, 1).expect(lambda s: s[0])
    finite = qn.MarkovChain.from_rule((0, 0), lambda s: [m for m in moves(s) if m[0][0] < 40])
    values = {"a": 1, "v": 2, "m": 4}
    assert 0 < abs(jobs.subs(values) - finite.subs(values).expect(lambda s: s[0])) < 1e-15


def test_digits_are_the_limit_of_the_finite_chain():
    chain = infinite((0, True), breakdowns, 1, digits=30)
    finite = qn.MarkovChain.from_rule((0, True), lambda s: breakdowns(s, 70), digits=30)
    for function in (lambda s: s[0] ** 3 * s[1], lambda s: s[0] == 0):
        assert abs(chain.expect(function) - finite.expect(function)) < 1e-29
    assert abs(chain.stationary[9, False] - finite.stationary[9, False]) < 1e-29
    with pytest.raises(qn.errors.NeedsDigits):
        infinite((0, True), breakdowns, 1).expect(lambda s: s[0])


def test_states_of_any_kind_and_a_start_that_is_left_for_good():
    def moves(state):
        if state == "cold":
            yield "7 jobs", 1
        else:
            jobs = int(state.split()[0])
            yield f"{jobs + 1} jobs", 1
            yield f"{max(jobs - 1, 0)} jobs", 2

    chain = infinite("cold", moves, 1, lambda s: 0 if s == "cold" else int(s.split()[0]))
    assert (chain.stationary["cold"], chain.probability(["0 jobs", "9 jobs"])) == (0, F(513, 1024))


def test_what_does_not_repeat_is_refused():
    def queue(service, jump=1):
        return lambda s: [((s[0] + jump,), 1), ((max(s[0] - 1, 0),), service(s[0]))]

    for service in (lambda n: n, lambda n: min(n, 3), lambda n: 2 + (n > 50_000)):
        with pytest.raises(qn.ModelError, match="does not repeat from level 2"):
            infinite((0,), queue(service), 2)
    with pytest.raises(qn.ModelError, match="2 levels away"):
        infinite((0,), queue(lambda n: 3, jump=2), 1)
    with pytest.raises(qn.ModelError, match="needs both"):
        infinite((0,), queue(lambda n: 3), None)
    with pytest.raises(qn.LimitError, match="bound everything but the level"):
        infinite((0, 0), lambda s: [((s[0] + 1, s[1]), 1), ((s[0], s[1] + 1), 1)], 1)
    chain = infinite((0,), queue(lambda n: 2), 1)
    with pytest.raises(qn.ModelError, match="not a polynomial"), qn.limits(points=20_000):
        chain.expect(lambda s: s[0] % 2)


def test_the_rate_matrix_is_found_without_numpy(monkeypatch):
    """In E2/M/1, R has the eigenvalues 0 and s = (2/(2 + mu - mu s))^2, which is 1/4 here."""
    monkeypatch.setitem(sys.modules, "numpy", None)
    with precision(100):
        rows = [[{}, {0: 2}], [{0: fmpq(-14, 3), 1: 2}, {1: fmpq(-14, 3)}]]
        down = [{0: fmpq(8, 3)}, {1: fmpq(8, 3)}]
        r = enclosed_rate_matrix(Blocks(*rows, down), arb)
        assert r.trace().contains(fmpq(1, 4)) and r.trace().rad() < 1e-20


def test_the_proof_takes_only_the_least_solution():
    """1 - 4r + 3r² has the roots 1/3 and 1."""

    def proven(guess):
        return _proven(*(arb_mat([[x]]) for x in (1, -4, 3, guess)), [True])

    with precision(100):
        assert proven(0.3333)[0, 0].contains(arb(fmpq(1, 3)))
        assert [proven(x) for x in (0.9999999, 1.0000001, 0.6)] == [None] * 3


def test_a_passage_time_up_and_down():
    """From n, M/M/1 first reaches n + 1 after a mean time of (1 + 2 times that from n - 1)."""
    chain = qn.markov_chain(qn.kendall("M/M/1", arrival_rate=1, service_rate=2))
    assert chain.passage_time((0,), lambda s: s[0] == 3).mean() == 1 + 3 + 7
    assert chain.passage_time((2,), lambda s: s[0] == 0).mean() == 2


def test_a_far_window_in_symbols_is_not_taken_for_nothing():
    chain = qn.markov_chain(qn.kendall("M/M/1", arrival_rate="l", service_rate="m"))
    with pytest.raises(qn.ModelError, match="not a polynomial in the level"):
        chain.probability(lambda s: s[0] == 0 or 1100 <= s[0] <= 5000)
