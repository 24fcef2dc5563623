"""Large chains to guaranteed digits, against exact answers that are found another way."""

import random
from fractions import Fraction as F

import mpmath
import pytest
from click.testing import CliRunner

import symqn as qn
from symqn.chains.finite import stationary
from symqn.chains.finite.finite_chain import FiniteChain
from symqn.chains.large import float_solver as large_floats
from symqn.chains.large import frontiers, state_arrays
from symqn.chains.large import long_run as large
from symqn.chains.moves import MoveTable
from symqn.cli.main import main
from symqn.runtime.progress import listening
from symqn.solvers.markov import local_moves
from symqn.solvers.markov import space as space_module
from symqn.solvers.markov.space import StateSpace
from symqn.solvers.traffic import Loads
from tests.support.random_models import random_model

ROUTING = {"x": {"y": "3/5", "z": "2/5"}, "y": "x", "z": "x"}


def close(found, exact, digits=30):
    with mpmath.workdps(digits + 20):
        exact = mpmath.mpf(exact.numerator) / exact.denominator if isinstance(exact, F) else exact
        return abs(found - exact) <= abs(exact) / 10**digits


def triangle(jobs, x=3, y=2, z=5):
    stations = [qn.Queue("x", rate=x), qn.Queue("y", rate=y), qn.Queue("z", rate=z)]
    return qn.Network(stations, qn.Closed(jobs), ROUTING)


def agrees_with_the_product_form(network, digits=30):
    found, exact = qn.solve(network, method="markov", digits=digits), qn.solve(network)
    assert close(found.throughput(), exact.throughput(), digits)
    for station in network.stations:
        pairs = zip(found.marginal(station.name), exact.marginal(station.name), strict=True)
        assert all(close(p, q, digits) for p, q in pairs)
    return found


@pytest.fixture
def floats_only(monkeypatch):
    monkeypatch.delattr(large, "_eliminated")


@pytest.fixture
def nothing_is_small(monkeypatch):
    monkeypatch.setattr(MoveTable, "is_small", False)


def test_more_states_than_the_exact_limit(floats_only):
    steps = set()
    with listening(lambda label, *_: steps.add(label)):
        found = agrees_with_the_product_form(triangle(100), digits=60)
    assert close(found.G(), qn.solve(triangle(100)).G())
    assert {"finding states", "refining"} <= steps
    with pytest.raises(qn.LimitError, match=r"5,151 states.*digits=30"):
        qn.solve(triangle(100), method="markov")


@pytest.mark.parametrize(
    "rates", [(1, 10**12, 3), ("1e-6", 1, 10**6), (10**12, 10**12, 1), (1, "1e-500", 2)]
)
def test_rates_far_apart_and_probabilities_below_all_floats(rates, floats_only):
    found = agrees_with_the_product_form(triangle(40, *rates))
    assert 0 < min(min(found.marginal(name)) for name in "xyz") < mpmath.mpf("1e-400")


def test_a_steep_line_is_sized_a_stretch_at_a_time(floats_only, monkeypatch):
    """A server that needs a setup at the rate a is off with n jobs at the chance p(0)/(1 + a)^n."""

    def moves(state):
        jobs, on = state
        if jobs < 3000:
            yield (jobs + 1, on), 1
        if on:
            yield (jobs - 1, jobs > 1), 1000
        elif jobs:
            yield (jobs, True), 3000

    solved, solve = [], large_floats._large_flows

    def counted(matrix, right, method):
        solved.append(len(right))
        return solve(matrix, right, method)

    monkeypatch.setattr(large_floats, "_large_flows", counted)
    monkeypatch.setattr(large_floats, "_scaled_by_guess", lambda balance: None)
    chain = qn.MarkovChain.from_rule((0, False), moves, digits=30)
    assert close(chain.probability([(2900, False)]), F(999, 1000) * F(3000, 3001) / 3001**2900)
    assert max(solved[1:]) < 2000


def test_a_long_line():
    network = qn.Network([qn.Queue("q", rate=10, capacity=6000)], qn.Open(1))
    assert close(qn.solve(network, digits=30).loss(), F(9, 10**6001 - 1))


def test_where_floats_fail_states_are_eliminated_or_the_chain_is_refused():
    """The jobs gather at any station, and leave it with a chance far below a float's rounding."""
    stations = [qn.Queue(name, rate=1, speeds="1/n^2") for name in "xyz"]
    network = qn.Network(stations, qn.Closed(60), {"x": "y", "y": "z", "z": "x"})
    agrees_with_the_product_form(network)
    with qn.limits(seconds=0.1), pytest.raises(qn.LimitError, match=r"no bound .* can be proven"):
        qn.solve(network, method="markov", digits=30)


@pytest.mark.parametrize(
    "kernel", [state_arrays.csr_matvec, pytest.param(None, marks=pytest.mark.slow)]
)
def test_a_wide_chain_is_iterated(kernel, floats_only, monkeypatch):
    monkeypatch.setattr(state_arrays, "csr_matvec", kernel)
    monkeypatch.setattr(large, "FACTORING", large_floats.FACTORING._replace(prepare=None))
    names = "abcdefg"
    stations = [qn.Queue(name, rate=3**i) for i, name in enumerate(names)]
    routing = dict(zip(names, names[1:] + "a", strict=True))
    agrees_with_the_product_form(qn.Network(stations, qn.Closed(11), routing))


def test_irrational_rates():
    network = triangle(12, x="sqrt(2)", y="exp(1)")
    found, other = (qn.solve(network, method=m, digits=30) for m in ("markov", "auto"))
    assert close(found.throughput("z"), other.throughput("z"))


def test_limits_are_checked_first():
    with pytest.raises(qn.LimitError, match=r"2,003,001 states, and the limit is 1,000,000"):
        qn.solve(triangle(2000), method="markov", digits=15)
    with qn.limits(megabytes=100), pytest.raises(qn.LimitError, match="megabytes"):
        qn.solve(triangle(1000), method="markov", digits=15)


def test_a_wait_that_never_happens_is_exactly_zero():
    queue = qn.Queue("q", service=qn.Erlang(2, mean=1), servers=40, capacity=40)
    found = qn.solve(qn.Network([queue], qn.Open(30)), digits=30)
    assert found.waiting_jobs("q") == found.wait_probability("q") == 0
    erlang = qn.solve(qn.Network([qn.Queue("q", rate=1, servers=40, capacity=40)], qn.Open(30)))
    assert close(found.loss(), erlang.loss())


def small_spaces(count):
    for seed in range(count):
        network = random_model(random.Random(seed))
        try:
            with qn.limits(states=300):
                yield network, StateSpace(Loads(network))
        except qn.SymqnError:
            continue


@pytest.fixture
def always_in_arrays(monkeypatch):
    monkeypatch.setattr(space_module, "FEW_STATES", 0)
    monkeypatch.setattr(local_moves, "_STATES_A_LOCAL_ONE", 0.1)
    monkeypatch.setattr(frontiers, "_ROUNDS_BEFORE_A_LEAP", 3)


def test_numbered_states_are_those_of_the_dynamics(always_in_arrays):
    kinds = set()
    for _, space in small_spaces(300):
        dynamics = space.dynamics
        kinds.add(isinstance(space.numbered, local_moves.TabledStates))
        plain = FiniteChain(
            space.domain,
            dynamics.starts(),
            lambda state, dynamics=dynamics: (event[:2] for event in dynamics.events(state)),
            space._order,
        )
        assert (space.states, space.rates) == (plain.states, plain.rates)
    assert kinds == {True, False}


def test_every_measure_in_balls_is_the_exact_one(nothing_is_small, always_in_arrays):
    compared = 0
    for network, _ in small_spaces(100):
        exact, found = (qn.solve(network, method="markov", digits=d) for d in (None, 30))
        for measure in [
            "throughput",
            "queue_length",
            "utilization",
            "response_time",
            "waiting_jobs",
            "wait_probability",
            "abandonment",
            "blocked",
            "variance",
        ]:
            for station in network.stations:
                try:
                    value = getattr(exact, measure)(station.name)
                except qn.SymqnError:
                    continue
                assert close(getattr(found, measure)(station.name), value), (measure, network)
                compared += 1
    assert compared > 500


def test_a_rule_with_more_states_than_the_exact_limit(floats_only):
    def moves(state):
        a, b = state
        yield from [((min(a + 1, 79), b), 1), ((max(a - 1, 0), b), 10**6)]
        yield from [((a, min(b + 1, 79)), "1e-6"), ((a, max(b - 1, 0)), "2e-6")]

    chain = qn.MarkovChain.from_rule((0, 0), moves, digits=30)
    first, second = ([F(1, x**k) for k in range(80)] for x in (10**6, 2))
    total = sum(first) * sum(second)
    assert all(close(p, first[a] * second[b] / total) for (a, b), p in chain.stationary.items())
    assert close(
        chain.expect(lambda s: s[1]), sum(k * p for k, p in enumerate(second)) / sum(second)
    )


def test_the_start_decides_between_the_closed_classes_of_a_large_chain():
    def ruin(k):
        return [(k + 1, 2), (k - 1, 1)] if 0 < k < 2000 else []

    chain = qn.MarkovChain.from_rule(1500, ruin, digits=30)
    assert close(chain.probability(lambda k: k == 0), F(2**500 - 1, 2**2000 - 1))
    assert chain.stationary[7] == 0


def test_the_command_prints_digits():
    result = CliRunner().invoke(
        main, ["chain", "M/M/1/700", "--set", "lambda=1,mu=3", "--digits", "20"]
    )
    assert "701 states" in result.output and "0.66666666666666666667" in result.output


@pytest.mark.parametrize("rates", [("a", "b", "c"), ("a", "1/b", 2), ("a + 1", "3/7", "a^2")])
def test_interpolation_gives_what_elimination_does(rates, monkeypatch):
    x, y, z = rates
    slow = qn.Queue("z", service=qn.Hypoexponential([z, z]))
    network = triangle(3).replace(stations=[qn.Queue("x", rate=x), qn.Queue("y", rate=y), slow])
    eliminated = qn.markov_chain(network).stationary
    monkeypatch.setattr(stationary, "_FEW", 0)
    monkeypatch.delattr(stationary, "require_chain")
    assert qn.markov_chain(network).stationary == eliminated
