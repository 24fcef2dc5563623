"""A derivation's letters against the model's, and steps whose formulas are worked out here."""

import math
import re
from fractions import Fraction as F

import pytest

import symqn as qn
from symqn.algebra.parser import parse
from symqn.present.derivation.notation import Equation, Paragraph
from symqn.present.derivation.rendering import as_markdown


def text_of(model, **options):
    derivation = qn.explain(model, **options)
    assert not re.search("[\0\1]", derivation.text() + derivation.latex())
    return " ".join(derivation.text().split())


def steps(model, name):
    blocks = qn.explain(model)._blocks
    equations = [[side.text for side in b.sides] for b in blocks if isinstance(b, Equation)]
    return [equation[1:] for equation in equations if equation[0] == name][-1]


def value(step, **letters):
    for name, number in letters.items():
        step = step.replace(name, f"({number})")
    return parse(step.replace("×", "*"))


@pytest.mark.slow
def test_a_letter_that_the_model_has_gets_a_prime():
    model = qn.kendall("M/M/2", arrival_rate="a", service_rate="r")
    assert "ρ = a/(2*r)" in text_of(model) and "a ratio r', and" in text_of(model)
    assert steps(model, "r'") == ["ρ"]
    assert r"{r'} = \rho" in qn.explain(model).markdown()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("notation", "options", "expected"),
    [
        ("M/M/m/K", {}, "for k up to m' = K - m."),
        ("M/M/n", {}, "μ(n') = min(n', n) × μ"),
        ("M/M/k", {}, "Σ_k' P(k + k')"),
        ("M/M/2/c", {}, "servers is c' = 2"),
        ("M/M/1", {"service_rate": "2*mu"}, "λ[in] / (c × μ') = λ / (2*μ)"),
        ("M/M/1", {"arrival_rate": "rho"}, "ρ' = ρ/μ"),
        ("M/M/1", {"arrival_rate": "ρ"}, "ρ' = ρ/μ"),
        ("M/E2/1", {"service_rate": "k"}, "k' = 2 exponential stages"),
        ("E2/M/1", {"arrival_rate": "sigma"}, "σ' = A(μ × (1 - σ'))"),
    ],
)
def test_each_kind_of_queue_keeps_its_letters_apart(notation, options, expected):
    assert expected in text_of(qn.kendall(notation, **options))


@pytest.mark.slow
@pytest.mark.parametrize("notation", ["M/M/c/c/N", "M/M/1/K", "M/G/1", "E2/M/1"])
def test_a_symbol_that_means_the_same_keeps_its_letter(notation):
    text = text_of(qn.kendall(notation))
    assert "prime" not in text and "--set" not in text


def test_indices_are_primed_and_the_names_of_stations_are_not():
    model = qn.Network.from_demands({"m": "m", "b": 2}, 2)
    assert "D[m] = m" in text_of(model) and "D[m'] × g(n-1, m')" in text_of(model)
    model = qn.Network.from_demands(["x1", "x2"], 2)
    assert "G(1) = x'[1] = x1 + x2" in text_of(model, method="polya")
    assert "prime" not in text_of(qn.Network.from_demands({"a": "D_a", "b": "D_b"}, 2))


@pytest.mark.slow
def test_a_process_and_a_chain_keep_their_letters_apart():
    text = text_of(qn.load("catastrophes").subs({"lambda": "x", "mu": "f", "gamma": 1}))
    assert "f' = n in all states" in text and "if x' is a root" in text
    assert [text.count(f"The {x} =") for x in ("cells", "test functions", "kernel")] == [1, 1, 1]
    assert "P = w'/G" in text_of(qn.markov_chain(qn.kendall("M/M/1/1", arrival_rate="w")))


@pytest.mark.slow
@pytest.mark.parametrize("rate", [2, 3])
def test_the_sums_of_a_finite_room_hold_at_any_load(rate):
    model = qn.kendall("M/M/2/K", arrival_rate=rate, service_rate=1)
    at = qn.solve(model.subs(K=6))
    known = {"P(2)": at.probability({"queue": 2}), "λ[in]": at.throughput(), "r": F(rate, 2)}
    assert value(steps(model, "L[q]")[2], **known, m=4) == at.waiting_jobs()
    assert value(steps(model, "P(wait)")[1], **known, m=4) == at.wait_probability()


def test_the_loss_of_finite_sources_and_the_wait_in_a_finite_room_are_worked():
    engset = qn.kendall("M/M/2/2/5", arrival_rate=1, service_rate=2)
    *_, filled, result = steps(engset, "loss")
    weights = [math.comb(4, n) * F(1, 2) ** n for n in range(3)]  # as seen by one of five sources
    assert value(filled) == value(result) == weights[2] / sum(weights)
    *_, filled, result = steps(qn.kendall("M/M/2/4", arrival_rate=1, service_rate=2), "P(wait)")
    assert value(filled) == value(result) == F(16 + 4, 128 + 64 + 16 + 4)


def test_a_queue_without_arrivals_is_empty():
    text = text_of(qn.kendall("M/M/1", arrival_rate=0, service_rate=2))
    assert "P(0) = 1 L = 0" in text and "room" not in text


@pytest.mark.slow
def test_takacs_formula_as_printed_gives_the_probability_of_waiting():
    model = qn.kendall("D/M/3", arrival_rate=2, service_rate=1)
    (formula,) = steps(model, "t[j]")
    head, odds = formula.split(" × Π_i<j ")
    sigma, whole = steps(model, "σ")[-1], 0
    a = {j: math.exp(-j / 2) for j in (1, 2, 3)}
    for j in a:
        known = {"a[j]": a[j], "c!": 6, "(c - j)!": math.factorial(3 - j), "j!": math.factorial(j)}
        factors = [value(odds, **{"a[i]": a[i]}) for i in range(1, j)]
        whole += value(head, **known, c=3, j=j, σ=sigma) * math.prod(factors)
    chance = value(steps(model, "C")[0], **{"Σ_j t[j]": whole}, σ=sigma)
    assert float(chance) == pytest.approx(float(qn.solve(model, digits=9).wait_probability()), 1e-4)


def test_an_open_network_has_offered_loads_and_natural_signs():
    stations = [qn.Queue("web", rate="mu"), qn.Queue("db", rate=3)]
    model = qn.Network(stations, qn.Open("lambda"), {"web": {"db": "p"}, "db": {"web": "1/2"}})
    assert "a[web] = λ × D[web]" in text_of(model)
    assert "stable if 2*λ/(μ*(2 - p)) < 1" in text_of(model)
    assert "Stable if 2*lambda/(mu*(2 - p)) < 1" in str(qn.solve(model))


def test_insensitivity_is_named_where_it_is_used():
    def shared(**service):
        return text_of(qn.Network([qn.Queue("cpu", discipline="ps", **service)], qn.Open("1/2")))

    assert "insensitivity" in shared(service=qn.Deterministic(1))
    assert "insensitivity" not in shared(rate=1)
    assert "insensitivity" not in qn.explain(qn.load("geometric")).text()


def test_words_are_not_set_as_mathematics():
    assert "$" not in as_markdown([Paragraph("blocking (a job that finds it full)")])
    table = qn.show({"a_b & $x%": {"L": 1}}).markdown()
    assert r"| a\_b &amp; <span>&#36;</span>x% |" in table
