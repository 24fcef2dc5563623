"""Functions and rules that change far up in an infinite chain, against sums of their series."""

import pickle
import warnings
from fractions import Fraction as F

import pytest
import sympy

import symqn as qn


def queue(arrival=1, service=lambda n: 2, **more):
    def moves(n):
        yield n + 1, arrival
        if n:
            yield n - 1, service(n)

    return qn.MarkovChain.from_rule(0, moves, level=lambda n: n, repeats_from=1, **more)


def mm1(arrival, service, **more):
    return qn.markov_chain(qn.kendall("M/M/1", arrival_rate=arrival, service_rate=service), **more)


def switching(state):
    jobs, fast = state
    yield (jobs + 1, fast), "a"
    yield (jobs, not fast), 1
    if jobs:
        yield (jobs - 1, fast), 4 if fast else 1


@pytest.mark.parametrize(
    ("load", "low", "high"),
    [(F(99, 100), 120, 500), (F(99, 100), 3000, 3001), (F(1, 2), 1500, 1600)],
)
def test_a_band_of_levels(load, low, high):
    exact, chain = load**low - load ** (high + 1), mm1(load, 1)
    assert chain.probability(lambda s: low <= s[0] <= high) == exact
    assert abs(chain.probability(lambda s: low <= s[0] <= high, digits=15) / exact - 1) < 1e-14
    assert "checked at every level below" in chain.notes[0]


def test_pieces_of_polynomials_in_symbols():
    r = sympy.Symbol("r")
    chain = mm1("r", 1)
    assert sympy.cancel(chain.expect(lambda s: max(s[0] - 150, 0)) - r**151 / (1 - r)) == 0
    assert sympy.cancel(chain.expect(lambda s: "c" if s[0] > 40 else 0) / r**41) == sympy.Symbol(
        "c"
    )


@pytest.mark.filterwarnings("error")
def test_a_mean_that_cancels():
    assert mm1(1, 2, digits=15).expect(lambda s: s[0] - 1) == 0


def test_states_that_list_their_jobs():
    model = qn.kendall("E2/E2/2", arrival_rate=3, service_rate=2)
    long = qn.markov_chain(model, digits=15).probability(lambda s: len(s[0]) >= 120)
    assert abs(long / qn.solve(model, digits=15).at_least(model.stations[0].name, 120) - 1) < 1e-14


def test_a_test_that_never_settles_has_digits():
    chain = mm1(1, 2)
    assert abs(chain.probability(lambda s: s[0] % 2, digits=20) * 3 - 1) < 1e-15
    with pytest.raises(qn.ModelError, match="ask for digits"):
        chain.probability(lambda s: s[0] % 2)


def test_a_rule_that_changes_far_up():
    with pytest.warns(UserWarning, match="still change at level 150"):
        chain = queue(99, lambda n: 100 if n < 150 else 200)
    low = [F(99, 100) ** n for n in range(150)]
    assert chain.stationary[0] == 1 / (sum(low) + low[-1] * F(99, 101))
    assert chain.notes[0].startswith("The rule was checked")


def test_a_rule_is_checked_as_far_as_it_matters():
    with pytest.warns(UserWarning, match="still change at level 1,200"):
        chain = queue(97, lambda n: 100 + (n == 1200) * 100)
    assert chain.stationary[1200] / chain.stationary[1199] == F(97, 200)
    with pytest.raises(qn.ModelError, match="state 1500 does not move"):
        queue(1, lambda n: 2 + (n == 1500)).stationary[1600]


def test_levels_that_matter_and_cannot_be_checked_give_a_warning():
    with qn.limits(points=1000), pytest.warns(UserWarning, match="may change the digits"):
        assert mm1(999, 1000).expect(lambda s: s[0]) == 999
    with qn.limits(points=1000), pytest.warns(UserWarning, match="The rule was checked"):
        queue(999, lambda n: 1000)


def test_stationary_knows_every_state():
    law = queue().stationary
    assert law[10] == law.get(10) == F(1, 2048)
    assert (10 in law, -1 in law, "x" in law, law.get(-1, 0)) == (True, False, False, 0)
    with pytest.warns(UserWarning, match="sum lacks the others"):
        assert sum(law.values()) == F(3, 4)
    assert repr(law).endswith(", ...}")
    assert pickle.loads(pickle.dumps(mm1(1, 2).stationary))[(10,)] == F(1, 2048)


def test_a_state_with_a_symbol_gives_a_formula():
    def moves(state):
        jobs, on = state
        yield (jobs + 1, on), 1
        if on:
            yield (jobs - 1, jobs > 1), 3
        elif jobs:
            yield (jobs, True), 1

    n, m = sympy.symbols("n m")
    law = qn.MarkovChain.from_rule(
        (0, False), moves, level=lambda s: s[0], repeats_from=1
    ).stationary
    for on in (True, False):
        formula = law[n, on]
        assert [formula.subs(n, k) for k in range(6)] == [law.get((k, on), 0) for k in range(6)]
    assert law[n + 3, True].subs(n, 2) == law[5, True]
    with pytest.raises(qn.UndefinedError, match="one new symbol"):
        law[n + m, True]


def test_a_test_that_holds_nowhere_shows_a_state():
    finite = qn.markov_chain(qn.kendall("M/M/1/2", arrival_rate=1, service_rate=2))
    for chain in (finite, mm1(1, 2)):
        with pytest.warns(UserWarning, match=r"holds in no state.*looks like \(1,\)"):
            assert chain.probability(lambda n: n == 1) == 0
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            chain.probability(lambda s: s[0] == 1)


def test_a_passage_to_a_state():
    """From n, the queue first reaches n + 1 after a mean time of 2^(n + 1) - 1."""
    chain = queue()
    assert chain.passage_time(0, 5).mean() == 1 + 3 + 7 + 15 + 31
    assert chain.passage_time({0: "1/2", 1: "1/2"}, {2, 7}).mean() == F(7, 2)
    with pytest.raises(qn.ModelError, match="not a state"):
        chain.passage_time(0, -5)


def test_digits_are_asked_for_afterwards():
    chain = qn.MarkovChain.from_rule((0, True), switching, level=lambda s: s[0], repeats_from=1)
    finite = qn.MarkovChain.from_rule(
        (0, True), lambda s: [m for m in switching(s) if m[0][0] < 90]
    )
    expected = finite.subs(a=1, digits=15).expect(lambda s: s[0])
    assert abs(chain.subs(a=1, digits=15).expect(lambda s: s[0]) - expected) < 1e-14
    assert abs(chain.subs(a=1).expect(lambda s: s[0], digits=15) - expected) < 1e-14
    with pytest.raises(qn.ModelError, match="digits need numbers"):
        chain.expect(lambda s: s[0], digits=15)
    named = qn.MarkovChain.from_generator({0: {1: "digits"}, 1: {0: 1}})
    assert named.subs(digits=3).stationary[0] == F(1, 4)
