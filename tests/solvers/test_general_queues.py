"""M/G/1, priorities, G/M/c and Erlang's loss system, against long chains and published values."""

import pickle
from fractions import Fraction as F

import mpmath
import numpy as np
import pytest
import sympy
from scipy.integrate import quad
from scipy.linalg import expm

import symqn as qn
from symqn.errors import NeedsDigits
from tests.support import refused, same

E2, H2 = qn.Erlang(2, mean=1), qn.Hyperexponential(["1/3", "2/3"], [1, 3])
COX = qn.Coxian([3, 2, 5], ["1/2", "1/3"])


def queue(workload, **station):
    return qn.Network([qn.Queue("q", **station)], workload)


def ranked(rate, /, **station):
    return queue({"hi": qn.Open(rate, priority=1), "lo": qn.Open(rate)}, **station)


def near(value, tolerance=1e-9):
    return pytest.approx(float(value), rel=tolerance)


def test_m_d_1():
    sol = qn.solve(queue(qn.Open("1/2"), service=qn.Deterministic(1)))
    assert sol.waiting_time() == F(1, 2)
    assert sol.probability({"q": 1}) == (sympy.sqrt(sympy.E) - 1) / 2
    for k in range(5):
        assert float(sol.marginal().subs("k", k).doit()) == near(sol.probability({"q": k}))
    wait, response = sol.waiting_distribution(), sol.response_distribution()
    assert wait.cdf(0) == response.cdf(1) == F(1, 2)
    assert response.cdf("99/100") == 0
    # P(W <= D) is P(n <= 1), and the tail integrates to the mean.
    assert float(wait.cdf(1)) == near(1 - sol.at_least("q", 2))
    assert float(wait.cdf("t").subs("t", 2.5).doit()) == near(wait.cdf(2.5))
    rounded = qn.solve(sol.network, digits=15).waiting_distribution()
    assert sum(quad(lambda t: float(rounded.sf(t)), j, j + 1)[0] for j in range(20)) == near(0.5)
    assert quad(lambda t: float(rounded.pdf(t)), 1, 2)[0] == near(wait.cdf(2) - wait.cdf(1))
    assert (response.quantile(0.25), wait.quantile(0.75)) == (1, 2 * sympy.log(F(3, 2)))
    assert float(response.cdf(response.quantile(0.99))) == near(0.99)


def test_pollaczek_khinchine_in_symbols():
    sol = qn.solve(queue(qn.Open("a"), service=qn.General("m", moments=["m2", "m3"])))
    a, m, m2, m3 = sympy.symbols("a m m2 m3")
    wait = a * m2 / (2 * (1 - a * m))
    assert same(sol.waiting_time(), wait)
    assert same(sol.waiting_distribution().moment(2), 2 * wait**2 + a * m3 / (3 * (1 - a * m)))
    assert sol.conditions == (a * m < 1,)
    with refused(qn.UnstableError, "overloaded"):
        sol.subs(a=1, m=1)


def test_what_general_lacks_is_named():
    bare = qn.solve(queue(qn.Open("1/2"), service=qn.General(1)))
    assert bare.utilization() == bare.probability({"q": 0}) == bare.wait_probability() == F(1, 2)
    with refused(qn.UndefinedError, "E[S^2]", "scv"):
        bare.waiting_time()
    sol = qn.solve(queue(qn.Open("1/2"), service=qn.General(1, scv=2)))
    with refused(qn.UndefinedError, "E[S^3]", "moments"):
        sol.variance()
    with refused(qn.UndefinedError, "transform"):
        sol.probability({"q": 1})
    with refused(qn.UndefinedError, "transform"):
        qn.solve(queue(qn.Open(arrivals=qn.General(2, scv=2)), rate=1))


@pytest.mark.parametrize("service", [E2, H2, COX])
def test_m_g_1_is_the_limit_of_the_finite_chain(service):
    sol = qn.solve(queue(qn.Open("1/3"), service=service))
    finite = qn.solve(queue(qn.Open("1/3"), service=service, capacity=40))
    for measure in ("queue_length", "variance", "waiting_time", "wait_probability"):
        assert float(getattr(sol, measure)()) == near(getattr(finite, measure)())
    assert float(sol.moment("q", 3)) == near(finite.moment("q", 3))
    assert float(sol.at_least("q", 4)) == near(finite.at_least("q", 4))
    for k in (0, 1, 3):
        assert float(sol.probability({"q": k})) == near(finite.marginal()[k])
        assert float(sol.marginal().subs("k", k)) == near(finite.marginal()[k])


def test_the_wait_of_m_ph_1_is_phase_type():
    """Neuts: the wait starts as ρ times the remaining service, and restarts so at each end."""
    generator, rate = np.array([[-3, 1.5, 0], [0, -2, 2 / 3], [0, 0, -5]]), 0.5
    start = rate * np.array([1, 0, 0]) @ np.linalg.inv(-generator)
    tail = (start @ expm(2 * (generator + np.outer(-generator.sum(1), start)))).sum()
    sol = qn.solve(queue(qn.Open(rate), service=COX))
    assert float(sol.waiting_distribution().sf(2)) == near(tail)
    assert float(sol.service_level("q", 2)) == near(1 - tail)
    assert sol.response_distribution().mean() == sol.response_time()


def test_a_transform_stands_for_its_distribution():
    general = qn.General(1, transform="(2/(2 + s))^2")
    a, b = (qn.solve(queue(qn.Open("1/3"), service=service)) for service in (E2, general))
    assert (a.variance(), a.at_least("q", 3)) == (b.variance(), b.at_least("q", 3))
    assert a.response_distribution().cdf(1) == b.response_distribution().cdf(1)


def test_cobham():
    sol = qn.solve(ranked("1/4", rate=1, discipline="priority"))
    assert [sol.waiting_time(job_class=c) for c in ("hi", "lo")] == [F(2, 3), F(4, 3)]
    sol = qn.solve(ranked("1/4", rate=1, discipline="priority-pr"))
    assert [sol.response_time(job_class=c) for c in ("hi", "lo")] == [F(4, 3), F(8, 3)]


@pytest.mark.parametrize(
    "station",
    [
        *({"service": {"hi": E2, "lo": H2}, "discipline": d} for d in ("priority", "priority-pr")),
        {"time": {"hi": 1, "lo": "1/2"}},
        *({"rate": 1, "servers": 2, "discipline": d} for d in ("priority", "priority-pr")),
    ],
)
def test_classes_are_the_limit_of_the_finite_chain(station):
    sol = qn.solve(ranked("1/50", **station))
    finite = qn.solve(ranked("1/50", **station, capacity=6))
    for name in ("hi", "lo", None):
        measures = ["queue_length", "waiting_time", "wait_probability"]
        one_server = "servers" not in station
        measures += ["variance"] * ((name is not None) == one_server or "time" in station)
        for measure in measures:
            found, limit = (getattr(x, measure)(job_class=name) for x in (sol, finite))
            assert float(found) == near(limit, 1e-4), (measure, name)
    if one_server or station["discipline"] == "priority":
        for time in ("waiting_distribution", "response_distribution"):
            found, limit = (getattr(x, time)(job_class="lo") for x in (sol, finite))
            assert float(found.moment(2)) == near(limit.moment(2), 1e-4)
            assert float(found.cdf(0)) == near(limit.cdf(0), 1e-4)
        for name, t in (("hi", 1), ("lo", 0)):
            found, limit = (x.service_level("q", t, job_class=name) for x in (sol, finite))
            assert float(found) == near(limit, 1e-4)
    if one_server:
        found, limit = (x.probability({"q": 2}, job_class="hi") for x in (sol, finite))
        assert float(found) == near(limit, 1e-4)


@pytest.mark.parametrize(
    ("discipline", "servers"), [("priority", 1), ("priority-pr", 1), ("priority", 3)]
)
def test_transforms_moments_and_means_agree_under_priorities(discipline, servers):
    sol = qn.solve(ranked(F(servers, 4), rate=1, discipline=discipline, servers=servers))
    for name in ("hi", "lo", None):
        time = sol.response_distribution(job_class=name)
        assert time.mean() == sol.response_time(job_class=name)
        transform = sympy.lambdify("s", time.laplace("s"), "mpmath")
        with mpmath.workdps(60):
            second = mpmath.diff(transform, mpmath.mpf(10) ** -15, 2)
        assert float(second) == near(time.moment(2))
    with refused(qn.UndefinedError, "highest priority"):
        sol.service_level("q", 1, job_class="lo")


def test_the_highest_priority_at_several_servers_waits_an_exponential_time():
    sol = qn.solve(ranked("1/2", rate=1, discipline="priority", servers=2))
    assert sol.waiting_distribution(job_class="hi").sf(2) == sympy.exp(-3) / 3


def test_e2_m_1():
    sol = qn.solve(queue(qn.Open(arrivals=qn.Erlang(2, mean="8/3")), rate=1))
    assert (sol.response_time(), sol.wait_probability()) == (F(4, 3), F(1, 4))
    assert sol.at_least("q", 1) == sol.utilization() == F(3, 8)
    assert sol.response_distribution().sf(4) == sympy.exp(-3)
    radical = qn.solve(queue(qn.Open(arrivals=qn.Erlang(2, mean=2)), rate=1))
    assert radical.wait_probability() == (3 - sympy.sqrt(5)) / 2
    symbolic = qn.solve(queue(qn.Open(arrivals=qn.Erlang(2, mean="1/a")), rate="mu"))
    assert symbolic.response_time().subs({"a": F(3, 8), "mu": 1}) == F(4, 3)


def test_d_m_1_has_digits():
    network = queue(qn.Open(arrivals=qn.Deterministic(2)), rate=1)
    with refused(NeedsDigits, "digits="):
        qn.solve(network)
    sol = qn.solve(network, digits=50)
    with mpmath.workdps(70):
        root = -mpmath.lambertw(-2 * mpmath.exp(-2)) / 2
        assert abs(sol.wait_probability() / root - 1) < 1e-50
        median = pickle.loads(pickle.dumps(sol.response_distribution())).quantile(0.5)
        assert abs(median * (1 - root) / mpmath.log(2) - 1) < 1e-50


def with_arrival_stages(rates, servers, room=45):
    """The stationary probabilities, by arrival stage and jobs, of a long finite G/M/c."""
    size = len(rates)
    q = np.zeros((size * room, size * room))
    for n in range(room):
        for i, rate in enumerate(rates):
            onward = n * size + i + 1
            q[n * size + i, onward if onward < size * room else n * size] += rate
            if n:
                q[n * size + i, (n - 1) * size + i] += min(n, servers)
    q -= np.diag(q.sum(1))
    q[:, 0] = 1
    return np.linalg.solve(q.T, np.eye(len(q))[0]).reshape(room, size)


# With the rates 2 and 3, c(1 - σ) is a whole number, where Takács's formula reads 0/0.
@pytest.mark.parametrize(
    ("rates", "servers"), [([2, 3], 2), ([3, 3], 3), ([3, 4, 5], 3), ([14, 15], 14)]
)
def test_g_m_c_is_the_limit_of_the_finite_chain(rates, servers):
    law = with_arrival_stages(rates, servers, 70)
    average, found, jobs = law.sum(1), law[:, -1] / law[:, -1].sum(), np.arange(len(law))
    network = queue(qn.Open(arrivals=qn.Hypoexponential(rates)), rate=1, servers=servers)
    for digits in (None, 20)[len(rates) > 2 :]:
        sol = qn.solve(network, digits=digits)
        assert float(sol.wait_probability()) == near(found[servers:].sum())
        assert float(sol.queue_length()) == near(average @ jobs)
        assert float(sol.moment("q", 3)) == near(average @ jobs**3)
        for k in (0, 1, servers, servers + 2):
            assert float(sol.probability({"q": k})) == near(average[k])
            assert float(sol.at_least("q", k)) == near(average[k:].sum())
        assert float(sol.waiting_distribution().mean()) == near(sol.waiting_time())
        assert float(sol.response_distribution().mean()) == near(sol.response_time())


@pytest.mark.parametrize(
    ("build", "digits"),
    [
        (lambda x: queue(qn.Open(x / 2), service=qn.Uniform(0, 2)), None),
        (lambda x: queue(qn.Open(arrivals=qn.Erlang(2, mean=2 / x)), rate=1), None),
        (
            lambda x: queue(
                qn.Open(arrivals=qn.Hypoexponential([2 * x, 3 * x])), rate=1, servers=2
            ),
            20,
        ),
        (
            lambda x: queue(
                qn.Open(arrivals=qn.Hypoexponential([2 * x, 3 * x])), rate=1, servers=2
            ),
            None,
        ),
        (lambda x: queue(qn.Open(arrivals=qn.Deterministic(1 / x)), rate=1, servers=2), 20),
        (lambda x: queue(qn.Open(x), service=qn.Deterministic(1), servers=2, capacity=2), None),
    ],
)
def test_sensitivities_are_the_limits_of_differences(build, digits):
    step = F(1, 10**12)
    for measure in ("queue_length", "variance"):
        low, high = (getattr(qn.solve(build(1 + h), digits=40), measure)() for h in (-step, step))
        sol = qn.solve(build(F(1)), digits=digits)
        found = sol.sensitivity(measure, "q", workload="rate").elasticity
        assert float(found) == near((high - low) / (high + low) * 10**12)


@pytest.mark.parametrize("station", [{"servers": 3}, {"discipline": "ps"}])
def test_only_the_mean_counts_in_a_loss_system(station):
    sol = qn.solve(queue(qn.Open(2), service=qn.Uniform(0, 2), capacity=3, **station))
    staged = qn.solve(queue(qn.Open(2), service=E2, capacity=3, **station))
    for measure in ("loss", "marginal", "response_time", "utilization", "waiting_time", "variance"):
        assert getattr(sol, measure)() == getattr(staged, measure)()
    if "servers" in station:
        assert (sol.loss(), sol.response_quantile(0.25)) == (F(4, 19), F(1, 2))
        assert (sol.service_level("q", 0), sol.response_distribution().cdf(1)) == (1, F(1, 2))


@pytest.mark.parametrize(
    "network",
    [
        queue(qn.Open("1/2"), service=qn.Uniform(0, 2), servers=2),
        queue(qn.Open("1/2"), service=qn.Deterministic(1), patience=2),
        queue(qn.Open("1/4"), service=qn.Deterministic(1), visits=2),
        queue(qn.Open(arrivals=qn.Deterministic(2)), service=E2),
    ],
)
def test_what_no_formula_covers_is_refused(network):
    with refused(qn.ModelError, "no exact solution here", "Erlang"):
        qn.solve(network, digits=15)


@pytest.mark.parametrize(
    ("network", "line"),
    [
        (
            queue(qn.Open("1/2"), service=qn.Deterministic(1)),
            "W[q] = W[0] / (1 - ρ) = 0.25 / (1 - 0.5)",
        ),
        (ranked("1/4", rate=1, discipline="priority"), "(1/2) / ((1 - 1/4) × (1 - 1/2)) = 4/3"),
        (
            ranked("1/4", rate=1, discipline="priority-pr"),
            "(1/2) / ((1 - 1/4) × (1 - 1/2)) + (1/4 × 1) / (1 - 1/4)",
        ),
        (queue(qn.Open(arrivals=qn.Erlang(2, mean="8/3")), rate=1), "C = σ = 0.25"),
        (queue(qn.Open(arrivals=qn.Deterministic(2)), rate=1), "C = σ = 0.203188"),
    ],
)
def test_explain(network, line):
    assert line in " ".join(str(qn.explain(network)).split())


def test_the_infinite_chain_agrees_and_gives_what_the_formulas_do_not():
    sol = qn.solve(queue(qn.Open("1/3"), service=E2))
    chain = qn.solve(sol.network, method="markov")
    assert (sol.variance(), sol.at_least("q", 3)) == (chain.variance(), chain.at_least("q", 3))
    stages = [sol.stage_probability({"q": [stage]}) for stage in (1, 2)]
    assert sum(stages) == sol.probability({"q": 1})
    network = queue(qn.Open(arrivals=qn.Erlang(3, mean="1/2")), rate=1, servers=3)
    sol, chain = (qn.solve(network, method=method, digits=15) for method in ("auto", "markov"))
    assert float(sol.service_level("q", 1)) == near(chain.service_level("q", 1), 1e-14)
    assert float(sol.variance()) == near(chain.variance(), 1e-14)


def _erlang_arrivals(stages, servers, rate="1/2"):
    return qn.kendall(f"E{stages}/M/{servers}", arrival_rate=rate, service_rate=1)


@pytest.mark.parametrize(
    "queue", [(2, 1), (2, 3), (2, 1, "a"), (2, 2, "a"), (3, 1), (3, 2), (4, 1), (4, 3)]
)
def test_a_time_with_an_irrational_root_is_written_as_the_measures_are(queue):
    sol = qn.solve(_erlang_arrivals(*queue))
    wait, response = sol.waiting_distribution(), sol.response_distribution()
    assert (wait.mean(), response.mean()) == (sol.waiting_time(), sol.response_time())
    assert (wait.sf(0), response.sf(0)) == (sol.wait_probability(), 1)


@pytest.mark.parametrize("queue", [(2, 2), (3, 1), (4, 2)])
def test_an_exact_root_agrees_with_the_infinite_chain(queue):
    def facts(sol):
        found = [sol.queue_length(), sol.variance(), sol.probability({"queue": 300})]
        for time in (sol.waiting_distribution(), sol.response_distribution()):
            found += [time.sf(2), time.pdf(1), time.laplace(1), time.variance()]
            found += [time.quantile(0.99)]
        return list(map(float, found))

    exact = qn.solve(_erlang_arrivals(*queue))
    assert exact.digits is None
    chain = qn.solve(exact.network, method="markov", digits=15)
    assert facts(exact) == pytest.approx(facts(chain), rel=1e-12, abs=0)


def test_a_cubic_root_serves_with_a_symbol_for_the_unit_of_time():
    scaled, plain = (
        qn.solve(qn.kendall("E3/M/2", arrival_rate=rate, service_rate=rate)) for rate in ("m", 1)
    )
    assert scaled.response_distribution().mean() == scaled.response_time()
    assert scaled.response_time().subs("m", 1) == plain.response_time()
