"""The simulation results that a JSIM file stores, judged against the exact ones."""

from fractions import Fraction as F
from functools import partial

import pytest

import symqn as qn
from tests.support import SHARED, cli, refused
from tests.support.jsim_files import Sketch, exp, lone, preload, repair, written


@pytest.fixture
def saved(tmp_path):
    return partial(written, tmp_path)


def test_stored_results_have_jsims_meanings(saved):
    feedback = Sketch(a="in").source(1.5, "q").queue("q", 2, "q out", servers=2)
    lossy = lone(size=2, patience=exp(4))
    for sketch, results in {
        feedback: {
            ("Utilization", "q"): F(3, 4),
            ("Number of Customers", "q", "a"): F(24, 7),
            ("Throughput", "q"): 3,
            ("Queue Time", "q"): F(9, 14),
            ("Response Time", "q"): F(8, 7),
            ("Residence Time", "q"): F(16, 7),
            ("Throughput per Sink", "out"): F(3, 2),
            ("System Response Time",): F(16, 7),
        },
        repair().add(preload(2)): {
            ("System Throughput", "", "a"): F(6, 5),
            ("System Response Time",): F(5, 3),
            ("System Number of Customers",): 2,
            ("Utilization", "up"): F(6, 5),
        },
        lossy: {
            ("Drop Rate", "q"): F(1, 19),
            ("System Drop Rate",): F(1, 19),
            ("Reneging Rate", "q"): F(4, 19),
            ("System Throughput",): F(14, 19),
            ("Throughput", "in"): 1,
        },
    }.items():
        for place, exact in results.items():
            sketch.result(*place, mean=float(exact) + 0.005)
        report = qn.verify(saved(sketch))
        assert report.ok and [check.exact for check in report] == list(results.values())


def test_a_biased_result_fails_at_the_level_asked_for(saved):
    path = saved(lone().result("Utilization", "q", mean=0.512))
    assert not qn.verify(path).ok and qn.verify(path, alpha=0.001).ok
    assert cli("verify", path).exit_code == 1
    assert cli("verify", path, "--alpha", "0.001").exit_code == 0
    (check,) = qn.verify(saved(lone(servers=2).result("Utilization", "q", mean=0.5)))
    assert not check.ok and "the number of busy servers" in check.note


def test_a_result_that_cannot_be_judged_is_named(saved):
    sketch = lone().result("System Power").result("Throughput", "q", state=3)
    with refused(qn.ModelError, "'System Power' is not judged", "'q_Throughput'", "no sample"):
        qn.verify(saved(sketch))
    with pytest.warns(UserWarning, match="is not judged") as caught:
        assert len(qn.verify(saved(sketch.result("Utilization", "q", mean=0.5)))) == 1
    assert [str(w.message).split("'")[1] for w in caught] == ["System Power", "q_Throughput"]
    with refused(qn.ModelError, "holds no results"):
        qn.verify(saved(lone()))


@pytest.mark.parametrize(
    ("sketch", "result", "reason"),
    [
        (repair(size=1, full="BAS blocking"), ("Utilization", "up"), "blocked jobs as busy"),
        (lone(put="LCFSPRStrategy"), ("Residence Time", "q"), "preempted"),
    ],
    ids=["blocked", "preempted"],
)
def test_what_jsim_counts_in_another_way_is_not_judged(saved, sketch, result, reason):
    with refused(qn.ModelError, "is not judged", reason):
        qn.verify(saved(sketch.result(*result)))


@pytest.mark.skipif(not (SHARED / "jsim").is_dir(), reason="needs JMT's files in ../shared/jsim")
@pytest.mark.parametrize(
    ("name", "outcome"),
    [
        ("closed_1class_2stat", 1),
        ("open_1class_1stat_mg1fcfs", 4),
        ("open_1class_1stat_mg1ps", 4),
        ("open_1class_1stat_mm1k", 1),
        ("open_1class_1stat_mm1k_fcr", 1),
        ("closed_2class_2stat_switch", 1),
        ("1", "holds no results"),
        ("dps", "DPSStrategy"),
        ("mm1-bursty", "types of server"),
        ("open_2class_3stat_fork_whatif", "a fork"),
        ("open_3class_3stat_loadbal", "ShortestQueueLength"),
        ("preload", "Petri net"),
    ],
)
def test_files_that_jmt_saved(name, outcome):
    path = SHARED / "jsim" / f"{name}.jsimg"
    if isinstance(outcome, str):
        with refused(qn.ModelError, outcome):
            qn.verify(path)
    else:
        assert [check.ok for check in qn.verify(path)] == [True] * outcome
