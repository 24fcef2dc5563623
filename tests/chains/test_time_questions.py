"""Totals, counts, visits, returns and first targets, against formulas and SymPy's matrices."""

import random
from fractions import Fraction as F

import mpmath
import pytest
import sympy as sp

import symqn as qn
from symqn.chains.moves import MoveTable

Chain = qn.MarkovChain


def close(found, exact, digits=20):
    with mpmath.workdps(digits + 20):
        exact = mpmath.mpf(str(sp.N(exact, digits + 15)))
        return abs(found - exact) <= abs(exact) / 10**digits


def walk(top, up, down):
    """The gambler's ruin."""
    return lambda n: {n + 1: up, n - 1: down} if 0 < n < top else {}


def random_rates(seed, size=7):
    """The last two states are final, and the last can be reached from everywhere else."""
    draw = random.Random(seed)
    rates = {i: {} for i in range(size)}
    for i in range(size - 2):
        for j in {size - 1, *draw.sample(range(size), 3)} - {i}:
            rates[i][j] = F(draw.randint(1, 5), 20)
    return rates


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("in_floats", [False, True])
def test_against_the_fundamental_matrix(seed, in_floats, monkeypatch):
    monkeypatch.setattr(MoveTable, "is_small", not in_floats)
    rates, same = random_rates(seed), close if in_floats else lambda a, b: a == b
    chain = Chain.from_generator(
        rates, start={0: "1/3", 1: "2/3"}, digits=20 if in_floats else None
    )
    Q = sp.Matrix(chain.generator)
    times = sp.Matrix([[F(1, 3), F(2, 3), 0, 0, 0]]) * (-Q[:5, :5]).inv()
    found, visits = chain.time_in_states(), chain.visits()
    assert list(found) == list(visits) == list(range(5))
    assert all(same(found[i], times[i]) and same(visits[i], -times[i] * Q[i, i]) for i in range(5))
    ends = chain.first_reached([5, 6])
    assert all(same(ends[j], (times * Q[:5, j])[0]) for j in (5, 6))
    assert same(chain.total(lambda i: i - 7), sum((i - 7) * times[i] for i in range(5)))
    upward = sum(times[i] * Q[i, j] for i in range(5) for j in range(i + 1, 7))
    assert same(chain.count(lambda a, b: b > a), upward)


def test_the_gamblers_ruin_in_symbols():
    chain, p = Chain.from_rule(1, walk(3, "p", 1)), sp.Symbol("p")
    ends = chain.first_reached({"rich": lambda n: n == 3, "ruined": 0})
    (p,) = ends["rich"].free_symbols
    assert sp.cancel(ends["rich"] - p**2 / (p**2 + p + 1)) == 0 == sp.cancel(sum(ends.values()) - 1)


@pytest.mark.slow
def test_a_large_fair_game():
    chain = Chain.from_rule(300, walk(1000, 1, 1), digits=20)
    assert close(chain.first_reached([0, 1000])[1000], F(3, 10))
    assert close(chain.count(lambda a, b: True), 300 * 700)
    assert close(chain.visits()[300], F(2 * 300 * 700, 1000))


def test_up_to_a_time():
    chain = Chain.from_generator({"up": {"down": 1}, "down": {"up": 3}}, start="up")
    found = chain.total(lambda state: state == "up", until="t")
    (t,) = found.free_symbols
    assert sp.expand(found - 3 * t / 4 - (1 - sp.exp(-4 * t)) / 16) == 0
    assert sp.expand(chain.count(("up", "down"), until="t") - found) == 0
    assert close(chain.subs(digits=20).total(lambda s: s == "up", until=2), found.subs(t, 2))
    assert chain.total(lambda state: 1, until=0) == 0
    assert chain.total(lambda state: 5, until="down") == 5


def test_in_discrete_time():
    P = sp.Matrix([[F(1, 2), F(1, 2), 0], [0, F(2, 3), F(1, 3)], [1, 0, 0]])
    chain = Chain.from_probabilities(P, start=0)
    spent = sum((P**k for k in range(9)), sp.zeros(3))[0, :]
    assert chain.total(lambda i: i, until=9) == spent[1] + 2 * spent[2]
    assert close(chain.subs(digits=20).total(lambda i: i, until=9), spent[1] + 2 * spent[2])
    assert chain.count((1, 1), until=9) == spent[1] * F(2, 3)
    assert chain.visits(until=[2]) == {0: 2, 1: 3}
    assert [chain.return_time(i).mean() for i in range(3)] == [
        1 / p for p in (F(1, 3), F(1, 2), F(1, 6))
    ]
    assert chain.return_time(0).cdf(2) == F(1, 2)
    with pytest.raises(qn.ModelError, match="say until when"):
        chain.visits()
    with pytest.raises(qn.ModelError, match="counts steps"):
        chain.total(lambda i: i, until=1.5)


def test_a_networks_returns_follow_kacs_formula():
    chain = qn.markov_chain(qn.load("tutorial"))
    for state in chain.states[::7]:
        leaving = sum(rate for (origin, _), rate in chain.rates.items() if origin == state)
        assert chain.return_time(state).mean() * leaving * chain.stationary[state] == 1


def test_a_target_that_may_never_come():
    rates = {
        "a": {"goal": 1, "b": 1, "dead": 2},
        "b": {"c": 1},
        "c": {"b": 1},
        "goal": {},
        "dead": {},
    }
    chain = Chain.from_generator(rates, start="a")
    assert chain.total(lambda s: s == "a", until="goal") == F(1, 4)
    assert chain.total(lambda s: s == "c", until="goal") == sp.oo
    assert chain.total(lambda s: -1, until="goal") == -sp.oo
    assert chain.visits(until="goal") == {"a": 1, "b": sp.oo, "c": sp.oo, "dead": F(1, 2)}
    assert chain.time_in_states(until="goal")["dead"] == sp.oo
    assert chain.first_reached(["goal", "c"]) == {"goal": F(1, 4), "c": F(1, 4)}
    assert chain.return_time("a").mean() == sp.oo
    with pytest.raises(qn.UndefinedError, match="not of one sign"):
        chain.total(lambda s: 1 if s == "b" else -1, until="goal")


def test_an_infinite_chain_up_to_a_target():
    def moves(n):
        return {n + 1: 1, max(n - 1, 0): 2}

    chain = Chain.from_rule(0, moves, level=lambda n: n, repeats_from=1)
    assert chain.total(lambda n: 1, until=[3], start=0) == 1 + 3 + 7
    assert chain.count((0, 1), until=lambda n: n > 2, start=0) == 7
    assert chain.first_reached([0, 3], start=1) == {0: F(6, 7), 3: F(1, 7)}
    assert chain.visits(until=[2], start=0) == {0: 3, 1: 3}


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda c: c.first_reached({"a": [0, 3], "b": [3]}), "in both of the targets"),
        (lambda c: c.first_reached(3), "must be a list of states"),
        (lambda c: c.visits(until=3), "not a time"),
        (lambda c: c.count((1, 9)), "9 is not a state"),
        (lambda c: c.count(1), "a pair"),
        (lambda c: c.total("n"), "total takes a function"),
        (lambda c: c.total(lambda n: None), "value in the state 0"),
        (lambda c: c.total(abs, until=-1), "until = -1 is negative"),
    ],
)
def test_bad_questions(ask, message):
    with pytest.raises(qn.ModelError, match=message):
        ask(Chain.from_rule(1, walk(3, 1, 1)))


@pytest.mark.slow
def test_detailed_balance_solves_a_loss_network_in_symbols():
    def moves(calls):
        for k, load in enumerate("abc"):
            for step, rate in ((1, load), (-1, calls[k])):
                after = (*calls[:k], calls[k] + step, *calls[k + 1 :])
                if min(after) >= 0 and sum(after) <= 7:
                    yield after, rate

    chain = Chain.from_rule((0, 0, 0), moves)
    erlang = 1 / sum(sum(chain.symbols.values()) ** n / sp.factorial(n) for n in range(8))
    assert sp.expand(1 / sp.factor(chain.probability((0, 0, 0))) - 1 / erlang) == 0
