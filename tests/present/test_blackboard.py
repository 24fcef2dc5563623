import re
from fractions import Fraction as F
from functools import cache

import pytest
from rich.cells import cell_len

import symqn as qn
from symqn.algebra.parser import parse
from symqn.formats.files import examples
from symqn.present.derivation.fitting import wrapped
from symqn.present.derivation.notation import Table
from tests.support import cli, same

QUEUES = ["M/M/c", "M/M/2/5", "M/M/2+M", "M/M/c/c/N", "M/M/inf", "M/G/1", "spare"]
TITLES = {
    "convolution": "Buzen's table",
    "polya": "cycle index",
    "horner": "Horner's nesting",
    "mva": "Mean value analysis",
    "partial-fractions": "Partial fractions",
    "recurrence": "The recurrence",
    "linear-forms": "The product of linear forms",
    "moments": "The method of moments",
    "markov": "The balance equations",
}
FOR_CLASSES = ["convolution", "mva", "linear-forms", "moments"]
METHODS = [("tutorial", m) for m in TITLES] + [("two-classes", m) for m in FOR_CLASSES]
CLASSES = qn.Network.from_demands(
    {"a": {"x": 1, "y": 2}, "b": {"x": 3, "y": "1/2"}}, {"x": 2, "y": 2}, {"x": 1}
)


@cache
def lesson(name, method):
    return qn.explain(qn.load(name), method=method)


def tables(derivation):
    return [block for block in derivation._blocks if isinstance(block, Table)]


def columns(table):
    return {
        title.text: [x.text for x in cells]
        for title, *cells in zip(table.header, *table.rows, strict=True)
    }


@pytest.mark.parametrize(
    ("name", "method"), [(n, "auto") for n in [*examples(), *QUEUES]] + METHODS
)
@pytest.mark.slow
def test_every_lesson_fits_the_terminal(name, method, monkeypatch):
    derivation = lesson(name, method)
    for width in 40, 80, 100:
        monkeypatch.setenv("COLUMNS", str(width))
        assert max(map(cell_len, derivation.text().splitlines())) <= width
    for table in tables(derivation):
        for cells in columns(table).values():
            assert set(cells) != {"..."}
            assert not any(re.fullmatch(r"\d+/\d+", x) and len(x) > 9 for x in cells)


def test_wide_tables_and_long_names_fit(monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    derivation = qn.explain(
        qn.Network.from_demands({"磁" * 40 + str(i): i + 1 for i in range(9)}, 3)
    )
    assert max(map(cell_len, derivation.text().splitlines())) <= 60
    assert "columns in the middle are left out" in derivation.text()


@pytest.mark.parametrize("formula", [False, True])
def test_wrapping_loses_nothing(formula):
    text = "(alpha + 3*beta^2)/(" + "1234567890" * 4 + " - gamma) × G(n - 1)"
    for width in range(5, 50):
        assert "".join(wrapped(text, width, formula)).replace(" ", "") == text.replace(" ", "")


@pytest.mark.parametrize(("name", "method"), METHODS)
def test_the_method_shown_is_the_one_asked_for(name, method):
    text = " ".join(lesson(name, method).text().split())
    assert [m for m, title in TITLES.items() if title in text] == [method]


def test_one_queue_goes_from_its_diagram_to_the_wait():
    steps = [
        "(0) <=> (1)",
        "λ × P(0) = μ × P(1)",
        "ρ = λ/μ",
        "w(n) = ρ^n",
        "= 1/(1 - ρ)",
        "P(n) = w(n) / G = ρ^n*(1 - ρ)",
        "= ρ/(1 - ρ)",
        "= ρ/(μ*(1 - ρ))",
    ]
    assert re.search(".*".join(map(re.escape, steps)), lesson("mm1", "auto").text(), re.DOTALL)


def test_the_formulas_for_many_servers_are_erlangs():
    text = " ".join(lesson("M/M/c", "auto").text().split())
    tail = re.search(r"G = Σ_n w\(n\) = Sum\(a\^n/n!, \(n, 0, c - 1\)\) \+ (.*?) P\(0\)", text)[1]
    waiting = re.search(r"L\[q\] = .*? = ([^=]*?) λ\[in\]", text)[1]

    def at(formula, total=1):
        values = {"c!": 6, "a": 2, "c": 3, "G": total}
        return parse(re.sub(r"c!|[acG]", lambda found: f"({values[found[0]]})", formula))

    assert same(at(tail), F(4))
    assert same(at(waiting, 9), F(8, 9))  # M/M/3 with two erlangs


def test_the_table_of_mean_values_holds_each_populations_solution():
    table = columns(tables(qn.explain(CLASSES, method="mva"))[-1])
    row = table["n"].index("(2, 1)")
    smaller = qn.solve(
        CLASSES.replace(workload={"x": qn.Closed(2, think_time=1), "y": qn.Closed(1)})
    )
    for title, value in {
        "R[b, x]": smaller.residence_time("b", job_class="x"),
        "X[y]": smaller.throughput(job_class="y"),
        "Q[a]": smaller.queue_length("a"),
    }.items():
        assert float(F(table[title][row])) == pytest.approx(float(value), rel=1e-5)


def test_the_terms_of_the_shortcuts_sum_to_the_constant():
    two = qn.load("two-classes")
    table = columns(tables(lesson("two-classes", "linear-forms"))[-1])
    assert sum(map(F, table["A(k) × h(k)"])) == qn.solve(two).G()
    constant = qn.solve(qn.load("tutorial")).G
    table = columns(tables(lesson("tutorial", "partial-fractions"))[-1])
    pairs = zip(table["A[i]"], table["D[i]"], strict=True)
    assert sum(F(a) * F(d) ** 5 for a, d in pairs) == constant(5)
    assert f"= {constant(3)}\n" in lesson("tutorial", "recurrence").text()


def test_a_solution_brings_its_method_and_digits():
    network = qn.load("tutorial")
    text = qn.explain(qn.solve(network, method="horner", digits=25)).text()
    assert "Horner's nesting" in text
    assert "0.6185857447579184609812050" in text  # U[cpu] is 15370/24847
    assert "= 0.701\n" in cli("explain", "mmck", "--digits", "3").stdout


@pytest.mark.parametrize("method", FOR_CLASSES)
def test_classes_are_explained_from_intervals_too(method):
    network = CLASSES.replace(workload={"x": qn.Closed(40, think_time="1/3"), "y": qn.Closed(2)})
    if method != "moments":  # which is exact
        network = qn.Network.from_demands({"a": {"x": "sqrt(2)", "y": 2}, "b": 3}, {"x": 2, "y": 1})
    solution = qn.solve(network, method=method, digits=12)
    wanted = float(solution.queue_length("b", job_class="y"))
    assert f"{wanted:.12g}"[:10] in qn.explain(solution).text()


def test_explain_says_whether_it_worked_to_digits():
    fixed, stages = (qn.kendall(f"{a}/M/1", arrival_rate=1, service_rate=2) for a in ("D", "E3"))
    assert "15 guaranteed digits" in qn.explain(fixed).text()
    assert "guaranteed" not in qn.explain(stages).text()
