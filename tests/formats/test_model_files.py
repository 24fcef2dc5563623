import os
import unicodedata
from fractions import Fraction as F
from pathlib import Path

import pytest
import sympy

import symqn as qn
from symqn.formats.disk import read_text
from symqn.formats.files import examples
from symqn.runtime import budget
from tests.support import ROOT, refused

MODEL = """\
[workload]
population = 2
[stations."café"]
time = 0.1
[stations.disk]
kind = "delay"
rate = "μ"
[routing]
"café" = { disk = 1 }
disk = { "café" = 1 }
"""


def loaded(content):
    Path("model.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return qn.load("model.toml")


def test_decimals_are_exact():
    assert loaded(MODEL.replace("0.1", "0.100000000000000000000001")).stations[0].time == F(
        10**23 + 1, 10**24
    )


@pytest.mark.parametrize(
    "content",
    [
        *(MODEL.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        MODEL.replace("μ", "µ").encode("cp1252"),
        MODEL.replace("\n", "\r\n"),
        MODEL.replace("\n", "\r"),
        MODEL.encode() + "# déjà vu".encode("cp1252"),
        MODEL.replace('"café"', "café"),
        MODEL.replace('{ "café"', unicodedata.normalize("NFD", '{ "café"')),
        MODEL.replace("time", "Time")
        .replace("[work", "[WORK")
        .replace("{ disk", "{ Disk")
        .replace("delay", "Delay"),
    ],
    ids=range(11),
)
def test_the_same_model_saved_another_way(content):
    assert loaded(content) == loaded(MODEL)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0.1", "2,5", ["line 4", "comma", "2.5"]),
        ("0.1", '"2,5"', ["'café'", "comma"]),
        ("disk = 1", "disk = 0,5", ["line 9", "comma"]),
        ("0.1", "1\nspeeds = [1,5, 2,5]", ["line 5", "comma"]),
        ("0.1", "1/3", ["line 4", "quotes"]),
        ("0.1", "nan", ["'café'", "finite"]),
        ("time", "tmie", ["'café'", "did you mean 'time'"]),
        ("time = 0.1", "time = 1\nTime = 2", ["duplicate", "'time'"]),
        ("[stations.disk]", '[stations."café"]', ["line 5", "duplicate"]),
        ("[routing]", "[routes]", ["did you mean 'routing'"]),
        ("population = 2", "", ["needs population"]),
        ("[workload]", "format = 2\n[workload]", ["format = 2", "later"]),
        ('"delay"', '"delay"\nservers = 2', ["'disk'", "'servers'"]),
    ],
)
def test_bad_files(old, new, words):
    with refused(qn.ModelError, "model.toml", *words):
        loaded(MODEL.replace(old, new, 1))


@pytest.mark.parametrize("name", examples())
def test_examples_survive_saving(name):
    qn.save(qn.load(name), "copy.toml")
    assert qn.load("copy.toml") == qn.load(name)


def test_awkward_models_survive_saving():
    stations = [
        qn.Queue('I/O "net" [1]', time=F(10**5000, 3), speeds="1 + a*(n - 1)"),
        qn.Queue("kind", rate=sympy.sqrt(2) * sympy.E, speeds=[1, 1.5, "1/3"], copies="lambda"),
    ]
    network = qn.Network(
        stations, qn.Closed(2, think_time=1e-30, reference="kind"), [[0, 1], ["p", "1 - p"]]
    )
    qn.save(network, "copy.toml")
    assert qn.load("copy.toml") == network


@pytest.mark.parametrize("options", [{"time": sympy.pi}, {"time": 1, "speeds": lambda k: k}])
def test_a_failed_save_leaves_the_old_file(options):
    Path("old.toml").write_text("old")
    with refused(qn.ModelError, "'a'"):
        qn.save(qn.Network([qn.Queue("a", **options)], qn.Closed(1)), "old.toml")
    assert os.listdir() == ["old.toml"]
    assert Path("old.toml").read_text() == "old"


def test_another_code_page_is_read_with_a_warning():
    with pytest.warns(UserWarning, match="UTF-8"):
        network = loaded(MODEL.replace("café", "диск").replace("μ", "2").encode("cp1251"))
    assert network.stations[0].time == F(1, 10)


RELEASED = ROOT / "tests/released/0.2.0"


@pytest.mark.parametrize("pattern", ["models/*.toml", "models/*.jmva", "chains/*.toml"])
def test_a_saved_file_opens_past_the_default_estimate(pattern, monkeypatch):
    for path in RELEASED.glob(pattern):
        size = path.stat().st_size / 1e6
        monkeypatch.setitem(budget.LIMITS, "megabytes", budget.Limit(10 * size, "megabytes"))
        assert read_text(path) == path.read_text("utf-8")
        with qn.limits(megabytes=10 * size), refused(qn.LimitError, "reading the file"):
            qn.load(path)


@pytest.mark.parametrize(
    ("start", "megabytes"), [("[workload]\n", 81), ("format = 1\n\n[chain]\n", 1001)]
)
def test_an_oversized_file_is_refused_unread(start, megabytes):
    Path("m.toml").write_text(start)
    os.truncate("m.toml", megabytes * 10**6)
    with refused(qn.LimitError, "reading the file"):
        qn.load("m.toml")
    os.remove("m.toml")
