import re
from fractions import Fraction as F

import pytest

import symqn as qn
from symqn.algebra.parser import parse
from symqn.present.derivation.notation import Equation, Paragraph, typed, words
from symqn.present.derivation.quantities import in_one_style, number
from symqn.present.derivation.rendering import as_markdown


def sides(model, name, **options):
    blocks = qn.explain(model, **options)._blocks
    equations = [[side.text for side in b.sides] for b in blocks if isinstance(b, Equation)]
    return [equation[1:] for equation in equations if equation[0] == name][-1]


def test_the_waiting_jobs_are_summed_step_by_step():
    steps = sides(qn.kendall("M/M/2", arrival_rate=3, service_rate=2), "L[q]")
    assert steps[2:] == ["P(2) × r / (1 - r)^2", "9/56 × (3/4) / (1 - 3/4)^2", "27/14"]
    steps = sides(qn.kendall("M/M/1/3", arrival_rate=1, service_rate=2), "L[q]")
    assert steps[1:] == ["1 × P(2) + 2 × P(3)", "1 × 2/15 + 2 × 1/15", "4/15"]


@pytest.mark.parametrize(
    ("service", "moment"),
    [
        (qn.Deterministic("2/3"), F(4, 9)),
        (qn.Erlang(3, mean=2), F(16, 3)),
        (qn.Uniform(1, 3), F(13, 3)),
        (qn.Hyperexponential(["1/4", "3/4"], [1, 3]), F(2, 3)),
        (qn.General(2, scv=3), 16),
    ],
)
def test_the_second_moment_is_derived(service, moment):
    model = qn.Network([qn.Queue("desk", service=service)], qn.Open("1/10"))
    _, filled, result, *_ = sides(model, "E[S^2]")
    assert parse(filled) == parse(result) == moment


@pytest.mark.parametrize(
    ("notation", "method"),
    [
        ("M/D/1", "auto"),
        ("E2/M/1", "auto"),
        ("M/E2/1/2", "auto"),
        ("M/M/1/2/2", "convolution"),
        ("M/M/1/2/2", "mva"),
    ],
)
def test_a_single_queue_has_l_and_w(notation, method):
    model = qn.kendall(notation, arrival_rate=1, service_rate=3)
    assert not re.search(r"\b[QR]\[", qn.explain(model, method=method).text())
    assert sides(model, "L", method=method)[-1] == number(qn.solve(model).queue_length()).text
    assert sides(model, "W", method=method)[-1] == number(qn.solve(model).response_time()).text


def test_the_services_at_the_lowest_level_count_too():
    model = qn.Network([qn.Queue("a", rate=1, servers=2)], qn.Semiclosed(1, low=1, high=4))
    *_, filled, result = sides(model, "λ[in]")
    assert parse(filled) == parse(result) == F(22, 15)


def value_of(step):
    """A step that holds only numbers, worked out; None for any other."""
    if re.fullmatch(r"[-+×/^(). 0-9]+", step) and "..." not in step:
        return float(parse(step.replace("×", "*")))
    return None


def process(name, **values):
    return qn.load(name).subs(values)


LESSONS = {
    "M/M/2/4": lambda: qn.kendall("M/M/2/4", arrival_rate=3, service_rate=2),
    "M/M/inf": lambda: qn.kendall("M/M/inf", arrival_rate=3, service_rate=2),
    "Erlang A": lambda: qn.kendall("M/M/2", arrival_rate=3, service_rate=2, patience="2/3"),
    "D/M/1": lambda: qn.kendall("D/M/1", arrival_rate=1, service_rate=2),
    "tutorial": lambda: qn.load("tutorial"),
    "finite process": lambda: process("k-out-of-n", k=2, n=3, c=1, f=1, r=3),
    "batches": lambda: process("batch-arrivals", **{"lambda": 4, "mu": 20}, p1="1/4", p2="1/2"),
    "infinite process": lambda: process("setup", **{"lambda": 2, "mu": 3, "alpha": 1}),
}


@pytest.mark.parametrize("name", LESSONS)
def test_each_substitution_comes_to_its_result_in_one_style(name):
    worked_out = []
    for block in qn.explain(LESSONS[name]())._blocks:
        if isinstance(block, Equation):
            values = [x for side in block.sides[1:] if (x := value_of(side.text)) is not None]
            assert values == pytest.approx(values[-1:] * len(values), rel=1e-4), block
            if len(values) > 1:
                worked_out.append(block.sides[0].text)
            for side in block.sides:
                assert not (re.search(r"\d/\d", side.text) and re.search(r"\d\.\d", side.text))
    assert {"L", "Q[cpu]", "W", "mean(failed)", "mean(n)"} & set(worked_out)


@pytest.mark.slow
def test_the_sum_of_a_finite_room_in_symbols_is_the_sum():
    formula = sides(qn.kendall("M/M/1/K"), "L[q]")[2].removeprefix("P(1) × ").replace("×", "*")
    assert parse(formula).subs({"r": 3, "m": 4}) == sum(k * 3**k for k in range(5))


def test_a_threshold_above_the_repeating_levels_gets_no_false_sum():
    setup = LESSONS["infinite process"]().replace(measures={"high": "probability(n > 9)"})
    assert len(sides(setup, "probability(n > 9)")) == 1


def test_the_givens_are_stated_in_the_letters_of_the_steps():
    text = qn.explain(qn.kendall("M/E3/1")).text()
    assert "k = 3" in text and "ρ = λ × E[S] = λ × 1/μ" in text
    assert not re.search("lambda|mu|rho", text.replace("must", "").replace("formula", ""))


def test_a_models_formulas_are_typeset_and_never_commands():
    assert typed("min(n, c)*mu1 if on >= x^2").tex == (
        r"\min(n, c)\cdot {\mu}_{\text{1}}~\text{if}~\text{on} \ge  x^{2}"
    )
    assert "\\input" not in typed(r"\input{a} $ % x^(\input)").tex


def test_show_typesets_values_and_tables():
    assert r"{W}_{\text{q}} = \frac{1}{3} \approx 0.333333" in qn.show(Wq=F(1, 3)).markdown()
    table = qn.show({"<b>one</b>": {"L": F(1, 2)}, "two": {"L": F(1, 3)}}).markdown()
    assert r"| &lt;b&gt;one&lt;/b&gt; | $\frac{1}{2}$ |" in table
    with pytest.raises(qn.ModelError, match="the same keys"):
        qn.show({"one": {"L": 1}, "two": {"W": 2}})


def test_a_column_has_one_style():
    def column(*values):
        return [cell.text for cell in in_one_style([number(F(x)) for x in values])]

    assert column(1, "1/2", "1/3") == ["1", "1/2", "1/3"]
    assert column(1, "1/2", "1/4") == ["1", "0.5", "0.25"]
    assert column("1/2", "1/3", "10000/30001") == ["0.5", "0.333333", "0.333322"]


def test_prose_is_typeset_and_names_are_not():
    text = "A job's ρ × W[q] is a term x^(M-1) of M/M/c, at 'x y' and b^2, if so."
    assert as_markdown([Paragraph(text, [words("b^2")])]).startswith(
        r"A job's $\rho  \cdot  W_q$ is a term $x^{M-1}$ of M/M/c, at 'x y' and b^2, if"
    )
    assert r"if $\frac{\lambda}{\mu} < 1$." in qn.explain(qn.load("mm1")).markdown()
