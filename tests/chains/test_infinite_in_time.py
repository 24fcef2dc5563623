"""Questions of time about infinite chains, against known formulas and long finite chains."""

import pickle
import random
from fractions import Fraction as F

import mpmath
import pytest
import sympy as sp

import symqn as qn
from tests.support import cli

Chain = qn.MarkovChain


def single_server(up, down, **options):
    def moves(n):
        return {n + 1: up, max(n - 1, 0): down}

    return Chain.from_rule(0, moves, level=lambda n: n, repeats_from=1, **options)


def close(found, expected, digits=13):
    return abs(mpmath.mpf(found) - expected) <= abs(expected) * 10.0**-digits


def test_the_busy_period_in_symbols():
    a, m = sp.symbols("a m")
    chain = single_server("a", "m")
    busy = chain.passage_time(1, [0])
    assert sp.cancel(busy.mean() - 1 / (m - a)) == 0
    assert sp.cancel(busy.variance() - (a + m) / (m - a) ** 3) == 0
    assert sp.cancel(busy.moment(3) - 6 * m * (a + m) / (m - a) ** 5) == 0
    assert sp.cancel(chain.return_time(0).mean() - m / (a * (m - a))) == 0
    assert sp.cancel(chain.count(lambda x, y: y < x, until=[0], start=1) - m / (m - a)) == 0
    assert sp.cancel(chain.total(lambda n: n, until=[0], start=1) - m / (m - a) ** 2) == 0
    assert busy.subs(a=1, m=3).mean() == F(1, 2)
    with pytest.raises(qn.UndefinedError, match="give a value to a, m"):
        chain.total(lambda n: n, until=1, start=0)


def test_the_busy_period_in_time():
    busy = single_server(1, 2).passage_time(1, [0])

    def density(t):
        return mpmath.sqrt(2) * mpmath.exp(-3 * t) * mpmath.besseli(1, 2 * t * mpmath.sqrt(2)) / t

    with mpmath.workdps(25):
        assert close(busy.pdf(3), density(mpmath.mpf(3)))
        assert close(busy.cdf(2), mpmath.quad(density, [0, 2]))
        assert close(busy.laplace(1), 2 - mpmath.sqrt(2))
    assert (busy.cdf(0), busy.pdf(0)) == (0, 2)


@pytest.mark.slow
def test_a_network_with_stages_has_the_busy_period_of_takacs():
    network = qn.kendall("M/E2/1", arrival_rate=1, service_rate=2)
    chain = qn.markov_chain(network)
    busy = pickle.loads(pickle.dumps(chain.passage_time(chain.states[1], [chain.states[0]])))
    expected = qn.solve(network).busy_period()
    assert [busy.moment(k) for k in (1, 2, 4)] == [expected.moment(k) for k in (1, 2, 4)]
    assert close(busy.sf(2), expected.sf(2))


def test_visits_are_known_at_every_level():
    visits = single_server(1, 2).visits(until=[0], start=1)
    assert [visits[1], visits[2], visits[30]] == [F(3, 2), F(3, 4), F(3, 2**30)]
    assert (30 in visits, 0 in visits, "x" in visits) == (True, False, False)
    with pytest.warns(UserWarning, match="infinitely many"):
        list(visits)


def test_every_state_has_its_probability_at_a_time():
    """The formula is Morse's, for a queue that starts empty."""

    def term(k):
        return mpmath.sqrt(2) ** k * mpmath.besseli(k, 2 * mpmath.sqrt(2))

    law = single_server(1, 2).transient(1)
    for n in (0, 1, 12):
        rest = sum(map(term, range(n + 2, n + 60))) / 2
        assert close(law[n], mpmath.exp(-3) * (term(n) + term(n + 1) + rest) / 2**n)

    def moves(state):
        n = state[0]
        return {(n + 1, False): 1, (max(n - 1, 0), False): 2}

    chain = Chain.from_rule((0, True), moves, level=lambda s: s[0], repeats_from=1)
    assert chain.transient(1, (2, False))[0, True] == 0


def test_absorption_and_a_target_that_may_be_missed():
    def moves(n):
        return {1: {2: 1, 0: 1, -1: 2}}.get(n, {n + 1: 1, n - 1: 3} if n > 1 else {})

    chain = Chain.from_rule(1, moves, level=lambda n: n, repeats_from=2)
    assert chain.first_reached([0], start=5) == {0: F(1, 3)}
    assert chain.total(lambda n: 1, start=1) == F(1, 2)
    with pytest.raises(qn.UndefinedError, match="may never reach"):
        chain.passage_time(1, [0])
    with pytest.raises(qn.ModelError, match="no finite class"):
        single_server(1, 2).visits(start=1)


def test_a_queue_settles_and_a_far_level_is_not_taken_for_nothing():
    events = {
        "arrive": qn.Event({"n": "n + 1"}, rate=1),
        "serve": qn.Event({"n": "n - 1"}, rate=2, when="n > 0"),
    }
    queue = qn.solve(qn.Process({"n": "0.."}, events))
    assert close(queue.mean("n", at=500), 1)
    assert close(queue.count("arrive", until=7, start={"n": 40}), 7)
    bounded = {**events, "arrive": events["arrive"].replace(when="n < 99")}
    finite = qn.solve(qn.Process({"n": "0..99"}, bounded), digits=20)
    assert close(queue.probability("n > 45", at=1), finite.probability("n > 45", at=1))
    busy = queue.passage_time("n == 0", start={"n": 1})
    assert sp.simplify(busy.laplace("s").subs("s", 1) - 2 + sp.sqrt(2)) == 0
    assert close(busy.cdf(busy.quantile(0.5)), 0.5)


def random_process(seed, top):
    """A queue whose rates depend on a phase. Every second one runs in discrete time."""
    rng, events = random.Random(seed), {}
    for p in range(3):
        here, (q, r) = f"p == {p}", (rng.randrange(3), rng.randrange(3))
        room = f" and n < {top}" if top else ""
        events[f"up{p}"] = qn.Event(
            {"n": "n + 1", "p": q}, rate=F(rng.randint(1, 2), 20), when=here + room
        )
        events[f"down{p}"] = qn.Event(
            {"n": "n - 1", "p": r}, rate=F(rng.randint(9, 12), 20), when=here + " and n > 0"
        )
        events[f"turn{p}"] = qn.Event({"p": (p + 1) % 3}, rate=F(rng.randint(1, 3), 20), when=here)
    return qn.Process({"n": f"0..{top or ''}", "p": "0..2"}, events, discrete=seed % 2 == 1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_random_chains_against_long_finite_ones(seed):
    target = ["n == 0", "p == 2 and n >= 2 or n == 0", "mod(n, 2) == 0 and p == 1"][seed % 3]
    start, state = {"n": 3, "p": 0}, (3, 0)

    def answers(top):
        process = random_process(seed, top)
        solved, chain = qn.solve(process, digits=15), qn.markov_chain(process, digits=15)
        time, back = solved.passage_time(target, start=start), chain.return_time((1, 1))
        ends = {"empty": [(0, 0)], "turned": lambda s: s[0] > 1 and s[1] == 2}
        return [
            solved.mean("n^2 - p", at=9, start=start),
            solved.total("n", until=9),
            solved.count("down1", until=target, start=start),
            time.cdf(6),
            time.moment(3),
            time.laplace(F(1, 3)),
            back.sf(4),
            back.variance(),
            chain.count(lambda a, b: a[1] == b[1], until=5, start=state),
            chain.total(lambda s: s[0] ** 2, until=ends["turned"], start=state),
            chain.visits(until=[(0, 0)], start=state)[5, 1],
            *chain.first_reached(ends, start=state).values(),
        ]

    for found, expected in zip(answers(None), answers(36), strict=True):
        assert close(found, expected)


def test_steps_are_exact():
    events = {
        "arrive": qn.Event({"n": "n + 1"}, rate="1/4"),
        "serve": qn.Event({"n": "n - 1"}, rate="1/2", when="n > 0"),
    }
    queue = qn.solve(qn.Process({"n": "0.."}, events, discrete=True))
    assert queue.mean("n", at=2) == F(1, 4) * F(1, 4) * 3 + F(3, 4) * F(1, 4)
    busy = queue.passage_time("n == 0", start={"n": 1})
    assert (busy.cdf(2), busy.mean()) == (F(5, 8), 4)
    assert (busy.quantile("5/8"), busy.quantile(0.63)) == (2, 3)
    chain = qn.markov_chain(queue.process)
    upwards = chain.passage_time((0,), [(2,)])
    assert (upwards.cdf(1), upwards.cdf(2), upwards.variance()) == (0, F(1, 16), 208)
    assert chain.count(((0,), (0,)), until=[(2,)]) == 9
    law = pickle.loads(pickle.dumps(chain.subs(digits=10).transient(1, (3,))))
    assert [law[n,] for n in range(6)] == [0, 0, 0.5, 0.25, 0.25, 0]


@pytest.mark.slow
def test_a_quantile_of_thousands_of_steps():
    def chain(top):
        events = {
            "arrive": qn.Event({"n": "n + 1"}, rate="1/4", when=f"n < {top}" if top else "true"),
            "serve": qn.Event({"n": "n - 1"}, rate="1/2", when="n > 0"),
        }
        return qn.markov_chain(qn.Process({"n": f"0..{top}"}, events, discrete=True), digits=9)

    found = chain("").return_time((8,)).quantile("99/100")
    assert found == chain(60).return_time((8,)).quantile("99/100") > 5000
    nearly_all = 1 - F(1, 10**30)
    found = chain("").passage_time((1,), [(0,)]).quantile(nearly_all)
    assert found == chain(300).passage_time((1,), [(0,)]).quantile(nearly_all)


def test_a_far_move_is_counted():
    chain = single_server(1, 2)
    assert chain.count((1500, 1499), until=[0], start=1) == F(1, 2**1499)


def test_a_time_gets_digits_where_the_rate_matrix_is_not_rational():
    events = {
        "arrive": qn.Event({"n": "n + 1"}, time=qn.Erlang(2, mean=1)),
        "serve": qn.Event({"n": "n - 1"}, rate=2, when="n > 0"),
    }
    arrivals = qn.solve(qn.Process({"n": "0.."}, events)).count("arrive", until=1)
    assert close(arrivals, 0.75 + mpmath.exp(-4) / 4)


def test_a_passage_has_exact_steps_without_a_rational_rate_matrix():
    events = {
        "up": qn.Event({"n": "n + 1"}, rate="1/2"),
        "down": qn.Event({"n": "max(n - 2, 0)"}, rate="1/2"),
    }
    solved = qn.solve(qn.Process({"n": "0.."}, events, discrete=True))
    assert solved.passage_time("n == 2").cdf(3) == F(3, 8)
    assert solved.passage_time("n == 0", start={"n": 3}).cdf(3) == F(1, 2)


def test_a_network_with_geometric_service_counts_slots():
    queue = qn.Queue("a", service=qn.Geometric("1/2"))
    chain = qn.markov_chain(qn.Network([queue], qn.Open("1/4")))
    assert chain.passage_time((0,), [(2,)]).variance() == 208
    cycle = qn.markov_chain(qn.load("geometric"))
    assert cycle.transient(1, (2, 0)) == {(0, 2): 0, (1, 1): F(1, 2), (2, 0): F(1, 2)}
    crowded = qn.markov_chain(qn.Network([queue.replace(capacity=2)], qn.Open("3/4")))
    assert crowded.stationary[0,] == F(4, 19)
    with pytest.raises(qn.UndefinedError, match=r"add up to 1\.25"):
        crowded.transient(1, (0,))


def test_the_command_line_lists_states_above_the_boundary():
    settings = ["--set", "p=1/4,q=1/2", "--time", "2", "--start", "7", "--rows", "10"]
    lines = cli("chain", "slotted-queue", *settings).output.splitlines()
    assert lines[-2].split()[:2] == ["9", "1/64"]  # twice an arrival, and no departure
