"""The function behind the page, against textbook formulas."""

import json
import math
import sys
from fractions import Fraction
from pathlib import Path

import pytest

from symqn.web.answering import MOST_BYTES, answer
from symqn.web.gallery import gallery
from symqn.web.markup import mathml

ODD = "<img src=x onerror=alert(1)> $a$ &#x41; \\href | *b*"
ODD_MODEL = f"[workload]\nkind = 'open'\nrate = 1\n[stations.'{ODD}']\nrate = 'mu'\n"
ODD_MODEL += "[stations.other]\nrate = 5\n"


def ask(kind, model, values=None, **fields):
    fields |= {f"set.{name}": str(value) for name, value in (values or {}).items()}
    return json.loads(answer(json.dumps({"ask": kind, "model": model, **fields})))


def text_of(tree):
    return tree if isinstance(tree, str) else "".join(map(text_of, tree[2:]))


def elements(tree):
    if not isinstance(tree, str):
        yield tree
        for child in tree[2:]:
            yield from elements(child)


def rows(reply):
    return {row["name"].split(" (")[0]: row for row in reply["rows"]}


def erlang_c(c, a):
    busy = Fraction(a**c * c, math.factorial(c) * (c - a))
    return busy / (busy + sum(Fraction(a**n, math.factorial(n)) for n in range(c)))


def test_values_and_formulas():
    found = rows(ask("table", "M/M/c", {"lambda": 2, "mu": 1, "c": 3}))
    assert erlang_c(3, 2) == Fraction(4, 9)
    assert found["P(wait)"]["exact"] == mathml(r"\frac{4}{9}")
    assert found["P(wait)"]["decimal"] == "0.444444"
    reply = ask("table", "M/M/1", {"lambda": "", "mu": " "})
    assert rows(reply)["L"]["exact"] == mathml(r"\frac{\rho}{1 - \rho}")
    assert [text_of(["p", {}, *line])[:8] for line in reply["remarks"]] == ["where ρ ", "Stable i"]


def test_further_questions():
    more = "exactly(queue, 2)\nat_least(queue, 3)\n10*L + mu\nnonsense\nwaiting_distribution"
    found = rows(ask("table", "M/M/1", {"lambda": 1, "mu": 2}, more=more))
    assert [found[text].get("decimal") for text in more.split("\n")[:3]] == ["0.125", "0.125", "12"]
    assert "nonsense" in found["nonsense"]["error"]
    assert "not one number" in found["waiting_distribution"]["error"]


def test_the_share_of_long_response_times():
    """In M/M/1 it is exp(-(mu - lambda) t), and in M/M/c it falls towards exp(-mu t)."""
    reply = ask("table", "M/M/1", {"lambda": 10, "mu": 12}, more="longer_than(1/2)")
    assert reply["rows"][-1]["decimal"] == f"{math.exp(-1):.6f}"
    line = "[workload]\nrate=1\n[stations.a]\nrate=3\n[stations.b]\nrate=2\n[routing]\na={b=1}"
    reply = ask("table", line, more="longer_than(a, 1)")
    assert reply["rows"][-1]["decimal"] == f"{math.exp(-2):.6f}"
    goal = {"symbol": "c", "measure": "longer_than(1/2)", "bound": "at_most", "target": "0.3"}
    assert ask("fewest", "M/M/c", {"lambda": 10, "mu": 12}, **goal)["value"] == 2


def test_erlang_a_writes_its_series_once():
    reply = ask("table", "M/M/2+M")
    assert rows(reply)["G"]["exact"] == mathml(r"2 F \rho^{2} + 2 \rho + 1")
    legend = [text_of(["p", {}, *line]) for line in reply["remarks"]]
    assert [line[:9] for line in legend] == ["where ρ =", "where F ="]
    assert "2μpatience+1" in legend[1]


@pytest.mark.parametrize(
    ("kind", "model", "values", "words"),
    [
        ("table", "M/M/1/K", {}, "fill in the fields"),
        ("steps", "M/M/1/K", {}, "fill in the fields"),
        ("diagrams", "M/M/1/K", {}, "give it one."),
        ("table", "M/D/2", {}, "give the symbols values"),
        ("table", "M/M/1/K", {"lambda": 2, "mu": 3, "K": 10**9}, "on the command line"),
        ("table", "join-shortest", {}, "Instead, give the symbols values"),
        ("table", "G/M/1", {"lambda": 1, "mu": 2, "arrival_scv": 1}, "write D, E2 or M"),
        ("diagrams", "M/D/1", {}, "not exponential"),
        ("describe", "M/M/1/PS", {}, "leave out the order"),
    ],
)
def test_advice_is_for_the_page(kind, model, values, words):
    reply = json.dumps(ask(kind, model, values))
    assert words in reply
    assert not any(code in reply for code in ("subs", "--", "digits=", "symqn.", "`", "(mean="))


@pytest.mark.parametrize(
    ("notation", "name"),
    [
        ("M[X]/M/1", "batch-arrivals"),
        ("M^X/M/1", "batch-arrivals"),
        ("M/M[B]/1", "bulk-service"),
        ("Geo/Geo/1", "slotted-queue"),
        ("M/H2/1", "hyperexponential"),
        ("M/M/1 with vacations", "repeated-vacations"),
        ("M/Q/1", None),
    ],
)
def test_a_notation_points_to_the_nearest_model(notation, name):
    assert ask("describe", notation)["nearest"] == name


@pytest.mark.parametrize("model", [name for group in gallery().values() for name in group])
def test_every_symbol_has_a_label_that_outlasts_an_edit(model):
    described = ask("describe", model)
    labels = {symbol["name"]: symbol["meaning"] for symbol in described["symbols"]}
    assert all(labels.values())
    assert not any(f"{name}: " in described["about"] for name in labels)
    edited = ask("describe", described["file"] + "\n")
    assert {symbol["name"]: symbol["meaning"] for symbol in edited["symbols"]} == labels


@pytest.mark.slow
def test_a_chain_too_large_for_fractions_is_solved_to_digits():
    """With so much room, each of two queues in turn is E2/M/1."""
    found = rows(ask("table", "round-robin", {"lambda": 1, "mu": 1, "K": 150}))
    root = (3 - math.sqrt(5)) / 2  # of x = (1/(2 - x))^2
    assert found["W"]["decimal"] == f"{1 / (1 - root):.5f}"


def test_a_plot_has_a_gap_where_the_queue_is_unstable():
    over = {"symbol": "lambda", "measure": "L", "from": "0.5", "to": "3.5"}
    reply = ask("plot", "M/M/1", {"mu": 2}, **over)
    assert len(reply["points"]) == 61
    for x, y in reply["points"]:
        assert y == (pytest.approx(x / (2 - x)) if x < 2 else None)
    assert reply["gaps"].startswith("31 of 61 points")


def test_the_fewest_servers():
    goal = {"symbol": "c", "measure": "wait_probability", "bound": "at_most", "target": "1/5"}
    reply = ask("fewest", "M/M/c", {"lambda": 20, "mu": 2}, **goal)
    assert reply["value"] == next(c for c in range(11, 99) if erlang_c(c, 10) <= Fraction(1, 5))


def test_a_process():
    """A setup adds its mean time to that of M/M/1."""
    described = ask("describe", "setup")
    values = {symbol["name"]: symbol["start"] for symbol in described["symbols"]}
    assert values == {"alpha": "1/2", "lambda": "1", "mu": "2"}
    assert rows(ask("table", described["file"], values))["W"]["decimal"] == "3"


def test_a_population_gets_a_slider():
    (symbol,) = ask("describe", "kobayashi")["symbols"]
    assert (symbol["name"], symbol["start"], symbol["whole"]) == ("N", "4", True)


def test_the_diagram_of_a_chain_has_its_states_and_rates():
    *_, chain = ask("diagrams", "M/M/2/3", {"lambda": 5, "mu": 7})["trees"]
    words = [text_of(x) for x in elements(chain) if x[0] == "text"]
    assert sorted(words[:-1], key=int) == ["0", "1", "2", "3", "5", "5", "5", "7", "14", "14"]


@pytest.mark.parametrize(
    ("kind", "model", "values", "fields", "field"),
    [
        ("describe", "M/Q/1", {}, {}, "model"),
        ("describe", "[stations\n= 1", {}, {}, "model"),
        ("describe", "#" * MOST_BYTES, {}, {}, "model"),
        ("table", "M/M/c", {"c": "2.5"}, {}, "set.c"),
        ("table", "M/M/c", {"mu": "-1"}, {}, "set.mu"),
        ("table", "M/M/c", {"mu": "lambda"}, {}, "set.mu"),
        ("table", "M/M/c", {"mu": "__import__('os')"}, {}, "set.mu"),
        ("plot", "M/M/1", {}, {"symbol": "mu"}, "set.lambda"),
        ("plot", "M/M/1", {"mu": 1}, {"symbol": "lambda", "measure": "L", "from": "x"}, "from"),
    ],
    ids=range(9),
)
def test_an_error_names_its_field(kind, model, values, fields, field):
    assert ask(kind, model, values, **fields)["field"] == field


@pytest.mark.parametrize(
    "request_", ["", "[]", '{"ask": 1}', '{"ask": "save"}', "[" * 9999], ids=len
)
def test_a_malformed_request_is_refused(request_):
    assert "request" in json.loads(answer(request_))["error"]


def test_no_file_is_read():
    for name in ("mm1", "own", "own.toml"):
        Path(name).write_text("# private\n" + ODD_MODEL)
    assert ask("describe", "mm1")["title"] == "The M/M/1 queue, in symbols"
    for name in ("own", "own.toml", "./own.toml", str(Path("own.toml").resolve())):
        assert ask("describe", name)["field"] == "model"


@pytest.mark.parametrize("kind", ["steps", "diagrams"])
def test_a_name_stays_text(kind):
    page = ["div", {}, *ask(kind, ODD_MODEL, {"mu": 2})["trees"]]
    assert ODD in text_of(page)
    assert not any(tag == "img" or "href" in look for tag, look, *_ in elements(page))


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "numpy", None)
    monkeypatch.delitem(sys.modules, "symqn.solvers.processes.array_explorer", raising=False)
    error = ask("table", "join-shortest", {"lambda": 1, "mu": 1, "K": 50})["error"]
    assert "numpy" in error and "run `symqn web`" in error


@pytest.mark.slow
@pytest.mark.parametrize("model", [name for group in gallery().values() for name in group])
def test_every_model_on_offer_opens_with_numbers(model):
    values = {symbol["name"]: symbol["start"] for symbol in ask("describe", model)["symbols"]}
    reply = ask("table", model, values)
    assert reply["rows"] and all(row["decimal"] for row in reply["rows"])
