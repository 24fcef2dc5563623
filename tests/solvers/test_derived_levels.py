"""Networks in symbols whose rate matrix is irrational, against its guaranteed digits."""

import pytest

import symqn as qn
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
