import json
import random
import re
from fractions import Fraction as F

import pytest
import sympy

import symqn as qn
from tests.support import all_measures, cli, random_routing, refused, same

CYCLE = {"a": "b", "b": "a"}


def cycle(population=2, service=None, **options):
    service = service or qn.Hyperexponential([0.5, 0.5], [3, 0.6])
    return qn.Network(
        [qn.Queue("a", rate=1), qn.Queue("b", service=service, **options)],
        qn.Closed(population),
        CYCLE,
    )


@pytest.mark.parametrize(
    ("discipline", "expected"), [("fcfs", F(16, 25)), ("ps", F(2, 3)), ("lcfs-pr", F(2, 3))]
)
def test_chandys_check(discipline, expected):
    network = cycle(discipline=discipline)
    assert (
        qn.solve(network).utilization("a")
        == qn.solve(network, method="markov").utilization("a")
        == expected
    )
    assert (
        (qn.solve(network).method == "markov")
        == (discipline == "fcfs")
        != qn.local_balance(network).holds
    )


@pytest.mark.parametrize("discipline", ["ps", "lcfs-pr"])
def test_insensitivity_is_proved_on_the_stage_level_chain(discipline):
    service = qn.Coxian(["u", "v"], ["q"])
    network = cycle(2, service, discipline=discipline)
    twin = network.replace(stations=[network.stations[0], qn.Queue("b", time=service.mean)])
    assert qn.solve(network, method="markov").marginal("b") == qn.solve(twin).marginal("b")
    assert qn.local_balance(network).holds
    sol, chain = qn.solve(network), qn.markov_chain(network)
    for (a, b), probability in chain.stationary.items():
        assert sol.stage_probability({"a": a, "b": b}) == probability
        assert qn.solve(network, method="markov").stage_probability({"b": b}) == probability


def test_several_servers_under_lcfs_are_not_insensitive():
    network = cycle(3, discipline="lcfs-pr", servers=2)
    twin = network.replace(stations=[network.stations[0], qn.Queue("b", time=1, servers=2)])
    assert qn.solve(network).method == "markov"
    assert qn.solve(network).throughput() != qn.solve(twin).throughput()


def test_a_failure_names_the_state_the_station_and_the_residual():
    result, chain = qn.local_balance(cycle()), qn.markov_chain(cycle()).stationary
    assert (result.holds, result.state, result.station) == (False, (1, (1,)), "b")
    assert result.residual == 3 * chain[1, (1,)] - chain[2, ()] / 2
    assert cli("chain", "hyperexponential", "--local-balance").exit_code == 1
    assert cli("chain", "central-server", "--local-balance").exit_code == 0


def test_the_equations_and_generator_have_the_stationary_solution():
    chain = qn.markov_chain(cycle(2, qn.Erlang(2, mean="m")))
    values = {chain.unknowns[state]: p for state, p in chain.stationary.items()}
    assert len(chain.equations) == len(chain.states) == 5
    assert all(same(e.lhs.subs(values), e.rhs.subs(values)) for e in chain.equations)
    assert (
        (sympy.Matrix([list(values.values())]) * chain.generator)
        .applyfunc(sympy.cancel)
        .is_zero_matrix
    )
    assert same(sum(values.values()), 1)


@pytest.mark.parametrize("bits", [31, 58])
def test_a_wide_chain_is_solved_by_lifting(bits, monkeypatch):
    monkeypatch.setattr("symqn.chains.finite.lifting._PRIME_BITS", bits)
    names = list("abcd")
    stations = [qn.Queue(name, rate=F(7 + i, 3)) for i, name in enumerate(names)]
    network = qn.Network(stations, qn.Closed(9), random_routing(random.Random(3), names))
    assert all_measures(qn.solve(network, method="markov")) == all_measures(qn.solve(network))
    chain = qn.markov_chain(
        network.replace(stations=[qn.Queue("a", service=qn.Erlang(2, 0.37)), *stations[1:]])
    )
    net = dict.fromkeys(chain.states, 0)
    for (origin, target), rate in chain.rates.items():
        net[origin] -= rate * chain.stationary[origin]
        net[target] += rate * chain.stationary[origin]
    assert set(net.values()) == {0}
    assert sum(chain.stationary.values()) == 1


def test_geometric_service():
    network = qn.load("geometric")
    paper, exact = qn.solve(network), qn.solve(network.replace(simultaneous=True))
    assert paper.marginal("first") == [F(9, 19), F(6, 19), F(4, 19)]
    assert "one event a slot" in str(paper)
    assert (exact.marginal("first"), exact.method) == ([F(3, 7), F(3, 7), F(1, 7)], "markov")
    assert exact.throughput() == F(4, 7) / 2


def test_simultaneous_jobs_at_delays_are_independent():
    stations = [qn.Delay(name, service=qn.Geometric(f"p_{name}")) for name in "ab"]
    one, three = (
        qn.solve(qn.Network(stations, qn.Closed(n), CYCLE, simultaneous=True)) for n in (1, 3)
    )
    assert same(three.probability({"a": 3}), one.probability({"a": 1}) ** 3)


def two_classes(x, y, **options):
    stations = [qn.Queue("a", time={"x": 1, "y": 2}, **options), qn.Queue("b", time=1)]
    return qn.Network(
        stations, {"x": qn.Closed(x), "y": qn.Closed(y)}, {"a": {"a": 0.5, "b": 0.5}, "b": "a"}
    )


@pytest.mark.parametrize(
    "network",
    [
        cycle(4),
        cycle(3, servers=2),
        cycle(3, discipline="lcfs-pr"),
        cycle(3, discipline="ps", copies=2),
        two_classes(2, 2),
        two_classes(2, 1, servers=2),
        qn.load("semiclosed"),
        qn.load("mmck"),
        qn.Network(
            [qn.Queue("q", time={"x": 1, "y": 2}, capacity=3)], {"x": qn.Open(1), "y": qn.Open(1)}
        ),
    ],
)
def test_the_refusal_gives_the_true_count(network):
    count = len(qn.markov_chain(network).states)
    with qn.limits(states=count - 1), pytest.raises(qn.LimitError, match=f"needs {count} states"):
        qn.markov_chain(network)


def test_a_huge_chain_is_refused_with_its_count():
    with refused(qn.LimitError, "500,001,500,001 states"):
        qn.markov_chain(qn.load("tutorial", population=10**6))
    with pytest.raises(qn.LimitError, match=re.compile("no product form.*states")):
        qn.solve(cycle(10**7))


def test_an_order_that_lasts_for_ever_is_not_hidden():
    stations = [qn.Queue("a", time={"x": 1, "y": 5}), qn.Queue("b", time={"x": 4, "y": 1})]
    network = qn.Network(stations, {"x": qn.Closed(2), "y": qn.Closed(2)}, CYCLE)
    with refused(qn.ModelError, "order"):
        qn.solve(network).throughput()
    with refused(qn.ModelError, "2 sets of states"):
        _ = qn.markov_chain(network).stationary


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: qn.local_balance(qn.load("mm1")), ["infinite", "'server'"]),
        (lambda: qn.markov_chain(qn.load("kobayashi")), ["routing"]),
        (lambda: qn.solve(cycle().replace(routing=None)), ["no product form", "routing", '"ps"']),
        (lambda: qn.solve(cycle(), method="convolution"), ["no product form", "'b'"]),
        (lambda: qn.solve(cycle()).G(), ["no product form"]),
        (lambda: qn.solve(cycle(discipline="ps", capacity=1)), ["'b'", "blocking"]),
        (lambda: qn.solve(cycle().replace(simultaneous=True)), ["Geometric", "'a'"]),
        (
            lambda: qn.solve(qn.Network([qn.Queue("q", service=qn.Geometric(0.5))], qn.Open(2))),
            ["slot"],
        ),
        (lambda: qn.Hyperexponential([0.5, 0.4], [1, 2]), ["0.9"]),
        (lambda: qn.Coxian([1, 2], [0.5, 0.5]), ["but the last"]),
        (lambda: qn.PhaseType([1, 0], [[-1, 1], [1, -1]]), ["never ends"]),
        (lambda: qn.PhaseType([1, 0], [[-1, 2], [0, -1]]), ["row 1"]),
        (lambda: qn.Geometric(2), ["more than 1"]),
    ],
)
def test_refusals_give_the_reason(build, words):
    with refused(qn.ModelError, *words):
        build()


def test_the_chain_on_the_command_line():
    assert "P(2, [])" in cli("chain", "hyperexponential").stdout
    document = json.loads(cli("chain", "geometric", "--format", "json").stdout)
    assert [p["exact"] for p in document["stationary"]] == ["9/19", "6/19", "4/19"]


def test_a_lockstep_that_lasts_for_ever_is_not_hidden():
    stations = [qn.Queue(name, service=qn.Geometric(1)) for name in "ab"]
    sol = qn.solve(qn.Network(stations, qn.Closed(3), CYCLE, simultaneous=True))
    assert sol.throughput() == 1
    with refused(qn.ModelError, "how they started"):
        sol.queue_length("a")


def test_a_symbolic_proof_of_local_balance_needs_no_elimination(monkeypatch):
    names = list("abcde")
    network = qn.Network(
        [qn.Queue(s, time=f"t{s}") for s in names],
        qn.Closed(2),
        dict(zip(names, names[1:] + names[:1], strict=True)),
    )
    smaller = network.subs(ta=1, tb=2, tc=3)
    with monkeypatch.context() as patch:
        patch.setattr("symqn.solvers.markov.space.implied_weights", lambda *_: None)
        eliminated = qn.markov_chain(smaller).stationary
    monkeypatch.delattr("symqn.chains.finite.finite_chain.stationary_weights")
    assert qn.markov_chain(smaller).stationary == eliminated
    assert qn.local_balance(network.replace(workload=qn.Closed(4, think_time="z"))).holds


@pytest.mark.parametrize("method", ["auto", "markov"])
def test_the_stage_of_a_job_that_is_buried_for_ever_is_unknown(method):
    station = qn.Queue("q", service=qn.Erlang(2, mean=1), discipline="lcfs-pr")
    sol = qn.solve(qn.Network([station], qn.Closed(2), {"q": "q"}), method=method)
    with refused(qn.ModelError, "how the jobs started"):
        sol.stage_probability({"q": [1, 2]})
