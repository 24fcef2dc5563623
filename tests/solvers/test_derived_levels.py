"""Networks in symbols whose rate matrix is irrational, against its guaranteed digits."""

import csv
import json
import pickle

import pytest
import sympy

import symqn as qn
from symqn.errors import NeedsDigits
from symqn.formats.output import process_csv, solution_csv
from tests.support.known_derivations import bulk_service
from tests.support.random_processes import evaluated

BURSTS = qn.MarkovArrivals([["-a - r", "r"], ["r", "-r"]], [["a", 0], [0, 0]])
INTERRUPTED = qn.Network([qn.Queue("q", rate="m")], qn.Open(arrivals=BURSTS))
SWITCHING = qn.MarkovArrivals([["-a - r", "r"], ["r", "-b - r"]], [["a", 0], [0, "b"]])
MODULATED = qn.Network([qn.Queue("q", rate="m")], qn.Open(arrivals=SWITCHING))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "points"),
    [
        (INTERRUPTED, [{"a": 1, "m": 3, "r": 5}, {"a": 19, "m": 10, "r": 1}]),
        (MODULATED, [{"a": 1, "b": 2, "m": 3, "r": 5}, {"a": 18, "b": 1, "m": 10, "r": 1}]),
        (qn.kendall("E3/M/1"), [{"lambda": 1, "mu": 20}, {"lambda": 9, "mu": 10}]),
        (qn.kendall("E2/E2/1"), [{"lambda": 1, "mu": 20}, {"lambda": 9, "mu": 10}]),
    ],
)
def test_the_formulas_have_the_digits_of_the_rate_matrix(network, points):
    derived = qn.solve(network)
    assert derived.method == "derived"
    measures = ["queue_length", "waiting_time", "utilization", "wait_probability", "variance"]
    for point in points:
        numeric = qn.solve(network.subs(point), digits=20)
        for name, *arguments in [*([name] for name in measures), ["at_least", 4]]:
            formula, digits = (getattr(x, name)(*arguments) for x in (derived, numeric))
            assert evaluated(formula, derived, point) == pytest.approx(float(digits), rel=1e-13)


@pytest.mark.slow
def test_a_root_that_cancels_is_gone_and_times_are_refused():
    derived = qn.solve(qn.kendall("E2/E2/1"))
    assert derived.utilization() == derived.symbols["lambda"] / derived.symbols["mu"]
    with pytest.raises(qn.UndefinedError, match="rate matrix"):
        derived.waiting_distribution()


@pytest.mark.slow
def test_a_named_root_is_explained_and_is_never_taken_for_a_constant():
    derived = qn.solve(qn.kendall("E3/M/1"))
    assert str(derived.queue_length()) == "lambda*x1/(mu*(x1 - 1))"
    assert "x1 is the only root outside the unit circle" in str(derived)
    with pytest.raises(qn.ModelError, match="root x1"):
        derived.sensitivity("queue_length", symbol="mu")
    with pytest.raises(qn.ModelError, match="root x1"):
        qn.minimize(derived.network, "mu", "mu + L")


@pytest.mark.slow
def test_subs_and_sweeps_keep_a_square_root():
    network, point = qn.kendall("E2/E2/1"), {"lambda": 1, "mu": 2}
    digits = qn.solve(network.subs(point), digits=20).queue_length()
    solution = pickle.loads(pickle.dumps(qn.solve(network).subs(point)))
    assert str(solution.queue_length()) == "sqrt(17)/16 + 7/16"
    assert float(solution.queue_length()) == pytest.approx(float(digits), rel=1e-14)
    table = qn.sweep(network, {"lambda": [1, 2]}, mu=[2], measures="queue_length")
    assert table[table.measures[0]] == [solution.queue_length(), None]
    asked = qn.sweep(network, {"lambda": [1]}, mu=[2], measures="queue_length", method="derived")
    assert asked[asked.measures[0]] == [solution.queue_length()]
    with pytest.raises(NeedsDigits):
        qn.solve(network.subs(point))
    with pytest.raises(NeedsDigits):
        qn.sweep(network, {"lambda": [1]}, mu=[2], measures=[("response_quantile", 0.9)])


@pytest.mark.slow
@pytest.mark.parametrize("is_process", [False, True])
def test_each_row_of_a_sweep_explains_its_root(is_process):
    model, measure = qn.kendall("E3/M/1", arrival_rate="l", service_rate="m"), "queue_length"
    if is_process:
        model, measure = bulk_service(3), "mean(n)"
    table = qn.sweep(model, l=[1, 2], measures=measure)
    rows = csv.DictReader(table.to_csv().splitlines())
    for point, row, saved in zip(table, rows, json.loads(table.to_json())["points"], strict=True):
        meaning = saved["roots"]["x1"]
        assert row["where"] == f"x1 is {meaning}" and row["where"] in repr(table)
        polynomial = sympy.sympify(meaning.partition(", of ")[2].removesuffix(" = 0"))
        (root,) = (x for x in sympy.Poly(polynomial.subs("m", 3)).nroots() if abs(x) > 1)
        found = sympy.sympify(row[f"{table.measures[0]} exact"]).subs({"m": 3, "x1": root})
        chain = qn.sweep(model.subs(point.parameters), m=[3], measures=measure, digits=15)
        assert float(found) == pytest.approx(float(chain[table.measures[0]][0]), rel=1e-12)
    solution = qn.solve(model)
    text = process_csv(solution, solution.rows()) if is_process else solution_csv(solution)
    assert 'root x1,"the only root outside' in text
