"""JSIM files: the models against known formulas, and the refusals."""

import json
from fractions import Fraction as F
from functools import partial

import pytest

import symqn as qn
from tests.support import cli, refused
from tests.support.jsim_files import (
    Sketch,
    exp,
    law,
    load_dependent,
    lone,
    preload,
    repair,
    section,
    shares,
    thing,
    value,
    written,
)


@pytest.fixture
def saved(tmp_path):
    return partial(written, tmp_path)


@pytest.fixture
def solved(saved):
    return lambda sketch: qn.solve(qn.load(saved(sketch)))


def two(priorities=(), times=None, **queue):
    sketch = Sketch(priorities, a="in", b="in").source(1, "q")
    return sketch.queue("q", times or 4, "out", **queue)


@pytest.mark.parametrize(
    ("service", "mean", "second"),
    [
        (law("Erlang", alpha=8, r=4), F(1, 2), F(5, 16)),
        (law("HyperExp", p=0.25, lambda1=1, lambda2=4), F(7, 16), F(19, 32)),
        (law("CoxianDistr", lambda0=4, lambda1=0.5, phi0=0.875), F(1, 2), F(5, 4)),
        (law("PhaseTypeDistr", alpha=[[1, 0]], T=[[-4, 4], [0, -4]]), F(1, 2), F(3, 8)),
        (law("DeterministicDistr", t="5.0E-1"), F(1, 2), F(1, 4)),
        (law("Uniform", min=0, max=1), F(1, 2), F(1, 3)),
        (law("GammaDistr", alpha=2.5, beta=0.2), F(1, 2), F(7, 20)),
        (law("Pareto", alpha=3, k=0.2), F(3, 10), F(3, 25)),
    ],
    ids=range(8),
)
def test_each_distribution_gives_the_wait_of_pollaczek_and_khinchine(solved, service, mean, second):
    assert solved(lone(1, service)).response_time() == mean + second / (2 * (1 - mean))


def test_arrivals_that_are_not_poisson(saved):
    def arrivals(given):
        return qn.load(saved(lone(given))).workload["a"].arrivals

    bursts = qn.MarkovArrivals([[-3, 1], [3, -4]], [[2, 0], [0, 1]])
    assert arrivals(law("MMPP2Distr", lambda0=2, lambda1=1, sigma0=1, sigma1=3)) == bursts
    rounded = law("MAPDistr", D0=[[-3.0000000000000004, 1], [3, -4]], D1=[[2, 0], [0, 1]])
    assert arrivals(rounded) == bursts
    assert arrivals(law("Erlang", alpha=2, r=2)) == qn.Erlang(2, mean=1)


def test_servers_capacities_regions_and_reneging(solved):
    assert solved(lone(3, 2, servers=2)).waiting_jobs() == F(27, 14)
    assert solved(lone(size=2)).loss() == F(1, 7)
    assert solved(lone(size=5).region("q", 2)).loss() == F(1, 7)
    assert solved(lone().region("q out", -1)).queue_length() == 1
    assert solved(lone(size=2, patience=exp(4))).marginal() == [F(12, 19), F(6, 19), F(1, 19)]


def test_the_higher_priority_is_served_first(solved):
    ranked = solved(two({"b": 1}, put="TailStrategyPriority"))
    assert [ranked.waiting_time(job_class=c) for c in "ab"] == [F(1, 3), F(1, 6)]
    preempting = solved(two({"b": 1}, put="FCFSPRStrategyPriority", server="PreemptiveServer"))
    assert preempting.response_time(job_class="b") == F(1, 3)
    assert solved(two({"b": 1})).waiting_time(job_class="b") == F(1, 4)


@pytest.mark.parametrize("queue", [{"server": "PSServer"}, {"put": "LCFSPRStrategy"}])
def test_only_the_mean_counts_where_the_server_is_shared(solved, queue):
    times = {"a": law("Erlang", alpha=8, r=2), "b": 2}
    assert solved(two(times=times, **queue)).queue_length() == 3


def test_blocking_after_service(solved):
    sketch = Sketch(a=("p", 3)).queue("p", 1, "q").queue("q", 1, "p", size=1, full="BAS blocking")
    assert solved(sketch).throughput() == F(2, 3)


@pytest.mark.parametrize(
    ("means", "servers", "rates"),
    [
        ({1: "0.5", 2: "0.25"}, 1, (2, 4)),
        ({1: "1/n^2"}, 1, (1, 4)),
        ({1: "1/n", 2: "1/(n+1)"}, 1, (1, 3)),
        ({1: "1", 2: "0.5"}, 2, (1, 4)),
        ({1: "n"}, 2, (1, 1)),
    ],
)
def test_load_dependence(solved, means, servers, rates):
    with pytest.warns(UserWarning, match="JSIM fixes each time when the service starts"):
        found = solved(repair(times=load_dependent(means), servers=servers)).marginal("q")
    weights = [1, F(2, rates[0]), F(2, rates[0] * rates[1])]
    assert found == [weight / sum(weights) for weight in weights]


def test_routers_loops_and_rounded_probabilities(solved):
    thirds = shares(r=0.3333333333333333, q=0.3333333333333333, p=0.3333333333333333)
    sketch = Sketch(a="in").source(1, "r").router("r", "r q p", thirds)
    solution = solved(sketch.queue("q", 9, "r out").queue("p", 9, "out"))
    assert (solution.visits("q"), solution.visits("p")) == (F(2, 3), F(2, 3))


def test_a_class_switch_routes_by_the_new_class(solved):
    sketch = Sketch(a="in", b="ClassSwitch").source({"a": 1, "b": None}, "q")
    route = {"a": shares(out=1, q=0), "b": shares(q=1)}
    sketch.queue("q", 4, "s", server="PSServer")
    solution = solved(sketch.switch("s", {"a": [0.25, 0.75], "b": [1, 0]}, "q out", route))
    assert [solution.throughput("q", job_class=c) for c in "ab"] == [1, F(3, 4)]


def test_a_closed_class_passes_by_the_sink_and_unused_rows_are_not_read(solved):
    sketch = Sketch(a="in", b=("up", 1)).source({"a": 1, "b": None}, "q")
    route = {"a": shares(out=1), "b": thing("RandomStrategy")}
    sketch.queue("q", 2, "out up", route, server="PSServer").queue("idle", 1, "q")
    unused = {"a": thing("RoundRobinStrategy"), "b": thing("RandomStrategy")}
    sketch.delay("up", {"a": thing("DisabledServiceTimeStrategy"), "b": 1}, "q", unused)
    with pytest.warns(UserWarning, match="no job comes to station 'idle'"):
        assert solved(sketch).throughput(job_class="b") == F(1, 2)


def changed(old, new):
    text = lone().text()
    assert old in text
    return text.replace(old, new)


def slices(size):
    inner = "<quantumSwitchoverTime>0.0</quantumSwitchoverTime>"
    return (
        f"<quantumSize><quantaSize>{size}</quantaSize></quantumSize>"
        f"<quantumSwitchoverTime>{inner}</quantumSwitchoverTime>"
    )


def test_the_layout_of_recent_versions(solved):
    order = lone().array("PreemptiveStrategy", "LCFSPRStrategyPriority", thing)
    sketch = lone(server="PreemptiveServer", put="LCFSPRStrategyPriority", extra=order)
    text = sketch.region("q", 1).text().replace('<node name="q">', '<node name="q">' + slices(0.0))
    deadline = '<classSoftDeadline jobClass="a" softDeadline="0.0"/>'
    assert solved(text.replace("<dropRules", deadline + "<dropRules")).queue_length("q") == F(1, 3)


def test_a_load_dependent_entry_belongs_to_the_class_at_its_position(saved):
    entry = load_dependent({1: "0.125"})
    text = two(times={"a": 4, "b": entry}).text()
    unnamed = text.replace(f"<refClass>b</refClass>{entry}", entry)
    assert unnamed != text
    assert qn.load(saved(unnamed)) == qn.load(saved(two(times={"a": 4, "b": 8})))


@pytest.mark.filterwarnings("ignore:.*load-dependent")
def test_proportional_formulas_give_the_same_speeds(solved):
    times = {c: load_dependent({1: t, 2: f"{t}/(n+1)"}) for c, t in (("a", "0.25"), ("b", "1"))}
    sketch = two(times=times, server="PSServer", size=2)  # a load of 5/4, and the speeds 1 and 3
    assert solved(sketch).queue_length("q") == F(110, 133)


def test_merged_servers_and_pooled_classes_are_remarked_on(saved):
    with pytest.warns(UserWarning, match="those of one server"):
        qn.load(saved(repair(times=load_dependent({1: "1/n"}), servers=2)))
    (check,) = qn.verify(saved(two().result("Residence Time", "q", mean=9)))
    assert not check.ok and "weigh the classes" in check.note


def test_a_router_can_be_the_reference(saved, solved):
    sketch = Sketch(a=("r", 1)).queue("q", 2, "q r").router("r", "q")  # two visits of 1/2 a round
    assert solved(sketch).throughput() == 1
    sketch.result("System Response Time").result("Residence Time", "q")
    with pytest.warns(UserWarning, match="Residence Time' is not judged"):
        assert [check.exact for check in qn.verify(saved(sketch))] == [1]


def test_a_gamma_distribution_of_a_whole_shape_has_stages(saved):
    gamma, erlang = law("GammaDistr", alpha=4.0, beta=0.25), law("Erlang", alpha=4, r=4)
    assert qn.load(saved(lone(gamma))) == qn.load(saved(lone(erlang)))


def sharing(strategy):
    sketch = two()
    weights = sketch.array("serviceWeights", {"a": value("w", 1), "b": value("w", 2)})
    return two(server="PSServer", extra=sketch.array("PSStrategy", thing(strategy)) + weights)


def ranked_loop(route=None, back="q", put="TailStrategyPriority"):
    """After its service at `q`, a job goes back to it or to the delay `p`."""
    sketch = Sketch({"a": 1}, a=("p", 1), b=("p", 2)).delay("p", 2, "q")
    return sketch.queue("q", 3, f"p {back}", route, put=put)


def blocking_loop(jobs):
    sketch = Sketch(a=("p", jobs)).queue("p", 2, "q")
    return sketch.queue("q", 5, "p q", shares(p=0.2, q=0.8), size=1, full="BAS blocking")


def test_a_loop_is_solved_where_the_order_within_an_instant_does_not_matter(solved):
    assert solved(blocking_loop(1)).throughput() == 1 / (F(1, 2) + 1)
    preempting = solved(ranked_loop(put="FCFSPRStrategyPriority"))
    assert preempting.throughput(job_class="a") == 1 / (F(1, 2) + F(2, 3))
    lowest_returns = solved(ranked_loop({"a": shares(p=1), "b": shares(p=0.5, q=0.5)}))
    assert [lowest_returns.visits("q", job_class=c) for c in "ab"] == [1, 2]


@pytest.mark.parametrize("strategy", ["RoundRobinStrategy", "ShortestQueueLengthRoutingStrategy"])
def test_one_connection_leaves_a_routing_strategy_no_choice(saved, strategy):
    assert qn.load(saved(lone(route=thing(strategy)))) == qn.load(saved(lone()))


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_a_job_that_switches_class_is_counted_once_a_round(saved, solved, order):
    def becomes(new):
        return [int(c == new) for c in order]

    sketch = Sketch(**{c: ("think", int(c == "a")) for c in order}).delay("think", 0.125, "cpu")
    route = {"a": shares(gpu=1), "b": shares(back=1)}
    sketch.queue("cpu", {"a": 0.5, "b": 1}, "gpu back", route, server="PSServer")
    sketch.queue("gpu", 0.2, "over").switch("over", becomes("b"), "cpu")
    sketch.switch("back", becomes("a"), "think").result("System Throughput", mean=1 / 16)
    solution = solved(sketch)
    assert (solution.throughput(), solution.response_time()) == (F(1, 16), 8 + 2 + 5 + 1)
    assert [check.exact for check in qn.verify(saved(sketch))] == [F(1, 16)]


def test_a_class_may_only_start_at_a_delay_where_it_is_disabled(solved):
    disabled = thing("DisabledServiceTimeStrategy")
    looping = Sketch(a=("d", 2)).delay("d", disabled, "q").queue("q", 3, "q")
    with pytest.warns(UserWarning, match="station 'd'|reference 'd'.*counted at 'q'") as caught:
        assert solved(looping).throughput() == 3
    assert len(caught) == 2
    switching = Sketch(a=("up", 2), b=("up", 0)).delay("up", {"a": disabled, "b": 1}, "s")
    switching.switch("s", [0, 1], "q").queue("q", 2, "up")
    with pytest.warns(UserWarning, match="class 'a' comes to no station in the long run"):
        assert solved(switching).throughput() == solved(repair()).throughput() == F(6, 5)


def test_jobs_that_pass_no_station_are_remarked_on(solved):
    with pytest.warns(UserWarning, match="1/2 of class 'a' goes straight to a sink"):
        assert solved(Sketch(a="in").source(2, "q out").queue("q", 4, "out")).throughput() == 1


def test_a_delay_that_jsim_lets_hold_back_other_jobs_is_remarked_on(saved):
    sketch = Sketch(a=("d", 3)).delay("d", 1, "p q").queue("p", 1, "d")
    with pytest.warns(UserWarning, match="JSIM holds back"):
        qn.load(saved(sketch.queue("q", 1, "d", size=1, full="BAS blocking")))


REFUSED = [
    (lone().add(f'<node name="f">{section("Fork")}</node>'), "'f'", "a fork"),
    (lone().add(f'<node name="p">{section("Storage")}</node>'), "'p'", "Petri net"),
    (
        Sketch(a="in").source(1, "q").queue("q", 4, "q out", thing("RoundRobinStrategy")),
        "'q'",
        "RoundRobinStrategy",
    ),
    (lone(route=thing("DisabledRoutingStrategy")), "'q'", "DisabledRoutingStrategy"),
    (ranked_loop(), "'q'", "before the server picks"),
    (ranked_loop(back="r").router("r", "q"), "'q'", "priority queue"),
    (blocking_loop(3), "'q'", "behind those that are blocked"),
    (Sketch(a=("d", 2)).delay("d", 1, "p q").queue("p", 1, "p").queue("q", 1, "q"), "stay apart"),
    (lone(route=shares(out=0.5)), "'q'", "not 1"),
    (lone(route=shares(q=1)), "'q'", "not connected"),
    (lone(put="SJFStrategy"), "'q'", "SJFStrategy"),
    (lone(extra=value("warmUp", 3, "parameter")), "'q'", "warmUp"),
    (lone(extra=value("classParallelism", 2, "parameter")), "'q'", "classParallelism"),
    (lone(service=law("Weibull", alpha=1, r=1)), "'q'", "Weibull"),
    (lone(service=law("Exponential", lambda_=1, shift=2)), "'q'", "shift"),
    (lone(service=exp("mu")), "'q'", "not a number"),
    (lone(service=exp(0)), "'q'", "zero"),
    (lone(service=None), "'q'", "disabled"),
    (lone(service=load_dependent({1: "sin(n)"})), "'q'", "sin(n)"),
    (lone(service=load_dependent({2: "1"})), "'q'", "start from 1"),
    (lone(service=law("MAPDistr", D0=[[-1]], D1=[[1]])), "'q'", "MAPDistr"),
    (two(times=load_dependent({1: "1", 3: "0.5"}), servers=2), "'q'", "several classes"),
    (lone(service=load_dependent({1: "1/n"}), servers=2, patience=exp(1)), "'q'", "Reneging"),
    (
        Sketch(a=("p", 3))
        .queue("p", load_dependent({1: "1/n"}), "q", servers=2)
        .queue("q", 1, "p", size=1, full="BAS blocking"),
        "'p'",
        "at several servers",
    ),
    (changed('<node name="q">', '<node name="q">' + slices(0.5)), "'q'", "quantumSize"),
    (lone(size=2, full="waiting queue"), "'q'", "waiting queue"),
    (lone(size=2, full="BAS blocking"), "'q'", "BAS blocking", "'in'"),
    (lone(patience=law("DeterministicDistr", t=1)), "'q'", "Reneging", "DeterministicDistr"),
    (lone().region("q", 2, drop="false"), "'zone'", "wait"),
    (lone().region("q out", 2), "'zone'", "one queue"),
    (two(put={"a": "TailStrategy", "b": "LCFSPRStrategy"}), "'q'", "differs between"),
    (sharing("DPSStrategy"), "'q'", "DPSStrategy"),
    (repair().add(preload(3)), "'a'", "preload has 3"),
    (Sketch(a="in").source(1, "r").router("r", "r"), "'r'", "for ever"),
    (Sketch(a="in").source(law("Erlang", alpha=2, r=2), "q out").queue("q", 2, "out"), "Poisson"),
    (changed('<node name="q">', '<node name="q" speed="2">'), "'q'", "attribute speed"),
    (changed('<node name="q">', '<node name="q"><vacation/>'), "'q'", "<vacation>"),
    (changed("engine.FCFSstrategy", "engine.GatedPollingGetStrategy"), "'q'", "GatedPolling"),
    (changed('target="out"', 'target="gone"'), "unknown node 'gone'"),
    (changed("<archive>", '<!DOCTYPE a [<!ENTITY e "x">]><archive>'), "DOCTYPE"),
    (lone().text()[:-30], "not well-formed"),
    ("<model/>", "<archive>"),
]


@pytest.mark.parametrize("case", REFUSED, ids=lambda case: case[-1])
def test_what_would_change_the_model_is_refused_by_name(saved, case):
    with refused(qn.ModelError, "model.jsimg", *case[1:]):
        qn.load(saved(case[0]))


def test_the_commands_read_both_extensions(saved, tmp_path):
    path = saved(repair(), "model.JSIMW")
    result = cli("solve", path, "--population", "1", "-m", "throughput", "--format", "json")
    assert "2/3" in json.dumps(json.loads(result.stdout))
    for command in (["explain"], ["chain"], ["sweep", "--population", "1:3"]):
        assert cli(command[0], path, *command[1:]).exit_code == 0
    assert cli("convert", path, tmp_path / "model.toml").exit_code == 0
    assert qn.load(tmp_path / "model.toml") == qn.load(path)
    with refused(qn.ModelError, ".toml or .jmva"):
        qn.save(qn.load(path), path)
