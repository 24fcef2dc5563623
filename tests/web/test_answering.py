"""The function behind the page, against textbook formulas."""

import html
import json
import math
import re
import shlex
import sys
from fractions import Fraction
from itertools import groupby
from pathlib import Path

import pytest

from symqn.web.answering import answer
from symqn.web.gallery import gallery
from symqn.web.markup import mathml
from symqn.web.request import MOST_BYTES
from symqn.web.site import page_files
from tests.support import cli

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


def test_a_network_has_sliders_and_waits():
    """The database is M/M/1, with 10 visits in a unit of time, each of 0.08."""
    described = ask("describe", "jackson")
    starts = {symbol["name"]: symbol["start"] for symbol in described["symbols"]}
    assert starts == {"lambda": "8", "c_web": "4"}
    assert "waiting_time(database)" in dict(described["measures"])
    table = ask("table", "jackson", starts)["rows"]
    found = {row["name"]: row["decimal"] for row in table if row["group"] == "database"}
    assert (found["waiting jobs"], found["waiting time"]) == ("3.2", "0.32")
    groups = [group for group, _ in groupby(row["group"] for row in table)]
    assert len(groups) == len(set(groups))


def test_surprising_values_are_explained():
    found = rows(ask("table", "M/M/inf", {"lambda": 4, "mu": 1}))
    assert "number of busy servers" in found["utilization"]["meaning"]
    (remark,) = ask("table", "M/M/3/2", {"lambda": 4, "mu": 1})["remarks"]
    assert remark[0].startswith("Only 2 of the 3 servers")


def test_the_service_level_is_named_for_those_who_are_served():
    words = dict(ask("describe", "M/M/c+M")["measures"])["service_level(queue, {t=1})"]
    assert words == "the share whose service starts within t"
    values = {"lambda": 10, "mu": 1, "patience": 2}
    found = rows(ask("table", "M/M/9+M", values, more="service_level(queue, 1000)"))
    served, gone = (
        float(found[x]["decimal"]) for x in ("service_level(queue, 1000)", "abandonment")
    )
    assert served + gone == pytest.approx(1)


def test_the_editors_examples_are_models():
    page = page_files("M/M/1")["index.html"].decode()
    network, process = map(html.unescape, re.findall(r"(?s)<pre.*?>(.*?)</pre>", page))
    table = ask("table", network, {"lambda": 3, "c": 1})["rows"]
    assert [x["decimal"] for x in table if x["name"] == "throughput"] == ["3", "4", "2", "1"]
    assert rows(ask("table", process, {"lambda": 1, "mu": 1, "K": 2}))["full"]["decimal"] == "0.2"


def test_the_share_of_long_response_times():
    """In M/M/1 it is exp(-(mu - lambda) t), and in M/M/c it falls towards exp(-mu t)."""
    reply = ask("table", "M/M/1", {"lambda": 10, "mu": 12}, more="longer_than(1/2)")
    assert reply["rows"][-1]["decimal"] == f"{math.exp(-1):.6f}"
    line = "[workload]\nrate=1\n[stations.a]\nrate=3\n[stations.b]\nrate=2\n[routing]\na={b=1}"
    reply = ask("table", line, {"lambda": 1}, more="longer_than(a, 1)")
    assert reply["rows"][-1]["decimal"] == f"{math.exp(-2):.6f}"
    goal = {"symbol": "c", "measure": "longer_than(1/2)", "bound": "at_most", "target": "0.3"}
    assert ask("fewest", "M/M/c", {"lambda": 10, "mu": 12}, **goal)["value"] == 2


def test_erlang_a_writes_its_series_once():
    reply = ask("table", "M/M/2+M")
    assert rows(reply)["G"]["exact"] == mathml(r"2 F \rho^{2} + 2 \rho + 1")
    legend = [text_of(["p", {}, *line]) for line in reply["remarks"]]
    assert [line[:9] for line in legend] == ["where ρ =", "where F ="]
    assert "2μpatience+1" in legend[1]
    assert rows(reply)["P(0)"]["exact"] == mathml(r"\frac{1}{G}")
    assert any(x[0] == "mspace" for x in elements(rows(reply)["Wq"]["exact"]))


def test_erlang_a_has_a_rate_diagram():
    trees = ask("diagrams", "M/M/2+M", {"lambda": 5, "mu": 7, "patience": 1})["trees"]
    assert "⇌" in text_of(["div", {}, *trees])


@pytest.mark.parametrize(
    ("kind", "model", "values", "words"),
    [
        ("table", "M/M/1/K", {}, "fill in the fields"),
        ("steps", "M/M/1/K", {}, "read 0/0"),
        ("diagrams", "M/E2/1/K", {}, "give it one."),
        ("table", "M/D/2", {}, "give the symbols values"),
        ("table", "M/M/1/K", {"lambda": 2, "mu": 3, "K": 10**9}, "on the command line"),
        ("table", "join-shortest", {}, "Instead, give the symbols values"),
        ("table", "G/M/1", {"lambda": 1, "mu": 2, "arrival_scv": 1}, "write D, E2 or M"),
        ("diagrams", "M/D/1", {}, "not exponential"),
        ("describe", "M/Ek/1", {}, "number of stages in the place of k"),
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


def test_a_plot_without_an_end_stops_where_the_queue_is_unstable():
    over = {"symbol": "lambda", "measure": "L", "from": "0", "to": "50", "fit": "yes"}
    assert 16 <= ask("plot", "M/M/4", {"mu": 4}, **over)["points"][-1][0] < 17


def test_a_share_above_one_is_refused():
    goal = {"symbol": "c", "measure": "service_level(queue, 1/3)", "bound": "at_least"}
    values = {"lambda": "100/30", "mu": "1/3"}
    reply = ask("fewest", "M/M/c", values, share="yes", target="80", **goal)
    assert reply["field"] == "target" and "0.8 or 80%" in reply["error"]
    assert ask("fewest", "M/M/c", values, share="yes", target="80%", **goal)["value"] == 14


@pytest.mark.slow
def test_a_search_goes_on_in_digits():
    """With 5 servers the exact answer passes the limit on terms."""
    goal = {"symbol": "c", "measure": "Wq", "bound": "at_most", "target": "0.92"}
    values = {"lambda": 1, "mu": "0.9", "alpha": "0.5"}
    assert ask("fewest", "setup-servers", values, **goal)["value"] == 6


@pytest.mark.slow
@pytest.mark.parametrize("model", [name for group in gallery().values() for name in group])
def test_the_search_in_a_files_comment_has_the_commands_answer(model):
    described = ask("describe", model)
    for command in re.findall(r"(?m)^# symqn (find .*)", described["file"]):
        goal = described["goal"]
        assert goal["measure"] in dict(described["measures"])
        values = {x["name"]: x["start"] for x in described["symbols"]} | {goal["symbol"]: ""}
        found = ask("fewest", model, values, **goal)["value"]
        assert found > 1
        assert f" = {found}, where" in cli(*shlex.split(command)).stdout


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
    page = ["div", {}, *ask(kind, ODD_MODEL, {"lambda": 1, "mu": 2})["trees"]]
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
