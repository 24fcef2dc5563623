"""Sweeps, searches, checks and pictures of a process, against the network that it equals."""

import pickle
from fractions import Fraction

import pytest
import sympy

import symqn as qn
from symqn.studies.counts import counting_symbols
from tests.support import refused

QUEUE = qn.Process(
    {"n": "0..K"},
    {
        "arrive": qn.Event({"n": "n + 1"}, rate="lambda", when="n < K"),
        "serve": qn.Event({"n": "n - 1"}, rate="min(n, c)*mu"),
    },
    measures={"L": "mean(n)", "W": "L/rate(arrive)", "loss": "probability(n == K)"},
)
NETWORK = qn.kendall("M/M/c/K")
RATES = {"lambda": 3, "mu": 2}


def test_the_counts_are_the_ends_of_ranges_and_what_meets_a_variable():
    assert counting_symbols(QUEUE) == {"K", "c"}
    assert counting_symbols(qn.load("k-out-of-n")) == {"k", "n", "c"}  # k is only in measures


def test_a_sweep_equals_that_of_the_network():
    over = {"K": [3, 4], "c": [1, 2]}
    own = qn.sweep(QUEUE.subs(RATES), over, measures=["W", "5*c + mean(n)", "probability(n == K)"])
    other = qn.sweep(NETWORK.subs(RATES), over, measures=["W", "5*c + L", "loss"])
    assert [own[name] for name in own.measures] == [other[name] for name in other.measures]
    assert pickle.loads(pickle.dumps(own)) == own


def test_a_sweep_marks_invalid_points_and_lists_the_named_measures():
    table = qn.sweep(QUEUE.subs({"lambda": 1, "K": 2, "c": 1}), mu=[-1, 1])
    assert table.measures == ("L", "W", "loss")
    assert table["L"] == [None, 1]
    assert table.points[0].problem.startswith("invalid")


def test_searches_equal_those_of_the_network():
    def searched(model):
        rooms, servers = model.subs(RATES, c=2), model.subs(RATES, K=8)
        rates = qn.solve(model.subs({"lambda": 1, "K": 2, "c": 1}))
        return [
            qn.fewest(rooms, "K", "loss", at_most=0.01),
            qn.minimize(rooms, "K", "L + 30*loss", between=(2, 20)),
            qn.minimize(servers, "c", "c + 2*L", between=(1, 8)),
            rates.reach("mu", "loss", target=Fraction(1, 7)),
            rates.minimize("mu", "mu + 9*L").decimal,
            rates.sensitivity("W", symbol="mu"),
        ]

    assert searched(QUEUE) == searched(NETWORK)


def test_a_formula_is_not_trusted_where_a_rate_is_zero():
    solution = qn.solve(QUEUE.subs(K=2, c=1, mu=1))
    assert "cannot reach" in solution.minimize("lambda", "W").reason


@pytest.mark.slow
def test_the_threshold_of_an_n_policy_is_the_square_root_rule():
    h, k, lam, mu = sympy.symbols("h k lambda mu")
    rho = lam / mu
    answer = qn.minimize(qn.load("n-policy"), "N", "h*L + k*starts")
    assert sympy.cancel(answer.value**2 - 2 * k * lam * (1 - rho) / h) == 0
    assert "whole" in answer.reason


@pytest.mark.slow
def test_a_formula_for_large_sizes_alone_is_not_searched():
    policy = qn.load("n-policy")
    with refused(qn.ModelError, "fewest"):
        qn.solve(policy.subs({"lambda": 1, "mu": 2})).reach("N", "L", target=2)
    assert qn.solve(policy).probability("n == 1 and not on").subs("N", 1) == 0  # a case of its own
    with refused(qn.ModelError, "the best N is not found"):
        qn.minimize(policy, "N", "h*L + k*probability(n == 1 and not on)")


def test_results_are_verified_from_a_mapping_and_from_tables(tmp_path):
    process = QUEUE.subs({"lambda": 1, "mu": 2, "K": 2, "c": 1})  # the weights are 4, 2 and 1
    report = qn.verify(process, {"L": 4 / 7, "probability(n == 0)": 0.5})
    assert [(c.exact, c.ok) for c in report] == [(Fraction(4, 7), True), (Fraction(4, 7), False)]
    path = tmp_path / "results.csv"
    for text in (
        "measure,value\nL,0.5714\nloss,0.15",
        "L,loss\n0.5714,0.15",
        "L,0.5714\nloss,0.15",
    ):
        path.write_text(text)
        assert [check.ok for check in qn.verify(process, path, places=4)] == [True, False]
    path.write_text("run,L\n1,0.56\n2,0.58\n3,0.57\n4,0.575")
    assert qn.verify(process, path).ok
    path.write_text("L,los\n0.5714,0.15")
    with refused(qn.ModelError, "los"):
        qn.verify(process, path)


@pytest.mark.slow
def test_a_plot_draws_the_exact_values():
    pytest.importorskip("matplotlib")
    from symqn.present.axes import new_axes

    ax = qn.plot(
        QUEUE.subs({"lambda": 1, "mu": 1, "c": 1}), "loss", K=[1, 3], ax=new_axes(detached=True)
    )
    assert list(ax.lines[0].get_ydata()) == [0.5, 0.25]


def test_the_diagram_and_the_derivation_show_the_events():
    assert "rate min(n, c)·μ" in qn.diagram(QUEUE).dot
    text = qn.explain(QUEUE.subs({"lambda": 1, "mu": 2, "K": 2, "c": 1})).text()
    assert "n ← n + 1" in text
    assert "W = mean(n) / rate(arrive) = (4/7) / (6/7) = 2/3" in text


def test_what_only_a_network_has_is_refused_by_name():
    process = QUEUE.subs(RATES, c=1)
    with refused(qn.ModelError, "method"):
        qn.sweep(process, K=[1], method="mva")
    with refused(qn.ModelError, "job_class"):
        qn.fewest(process, "K", "L", at_least=1, job_class="web")
    with refused(qn.ModelError, "doubles"):
        qn.verify(process.subs(K=1), {"L": 0.6}, doubles=True)
    with refused(qn.ModelError, "demand"):
        qn.solve(process.subs(K=1)).sensitivity("L", demand="serve")
    with refused(qn.ModelError, "measure", "loss"):
        qn.sweep(process, K=[1], measures=["los"])
