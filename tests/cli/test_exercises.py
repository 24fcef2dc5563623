import csv
import shutil
import subprocess
from fractions import Fraction as F
from pathlib import Path

import pytest

import symqn as qn
from tests.support import cli

TWO_SERVERS = ["M/M/2", "--over", "lambda=1..9", "--over", "mu=1..6", "-m", "L"]
NAME = r"<b>$x^2$ & 5% \input{a}"


def written(folder, *arguments):
    cli("exercises", *arguments, "-o", str(folder))
    return {path.name: path.read_text("utf-8") for path in Path(folder).iterdir()}


def rows(text):
    return list(csv.DictReader(text.splitlines()))


def test_the_key_has_the_textbooks_answers_and_the_sheet_none(tmp_path):
    files = written(tmp_path, *TWO_SERVERS, "--count", "4")
    key = rows(files["key.csv"])
    assert len({(row["lambda"], row["mu"]) for row in key}) == len(files) - 2 == 4
    for row, given in zip(key, rows(files["exercises.csv"]), strict=True):
        rho = F(row["lambda"]) / (2 * F(row["mu"]))
        assert rho < 1 and F(row["exact"]) == 2 * rho / (1 - rho**2)
        assert given == {name: row[name] for name in ("exercise", "lambda", "mu")}
        assert f"arrive at the rate ${row['lambda']}$." in files["exercises.md"]
    assert "=" not in files["exercises.md"]
    assert files["key.md"].count("The cut equations") == files["key.tex"].count("Solution") == 4


def test_the_seed_decides_the_variants(tmp_path):
    first, again, other = (
        written(tmp_path / str(i), *TWO_SERVERS, "--count", "2", "--seed", seed)
        for i, seed in enumerate("778")
    )
    assert first == again != other


def test_short_answers_are_preferred(tmp_path):
    ranges = ["--set", "mu=102", "--over", "lambda=13,51,35"]
    files = written(tmp_path, "mm1", *ranges, "-m", "L", "--count", "1")
    assert [row["exact"] for row in rows(files["key.csv"])] == ["1"]


def test_too_few_stable_variants_write_nothing(tmp_path):
    ranges = ["--set", "mu=2", "--over", "lambda=1,3", "--count", "2"]
    result = cli("exercises", "mm1", *ranges, "-m", "L", "-o", tmp_path / "out")
    assert result.exit_code == 2 and "found 1 of 2 variants" in result.output
    assert not (tmp_path / "out").exists()


def test_a_process_is_stated_with_its_measure(tmp_path):
    ranges = ["--set", "lambda=1,mu=2", "--over", "N=2,5"]
    files = written(tmp_path, "n-policy", *ranges, "-m", "L", "--count", "2")
    sheet = files["exercises.md"]
    assert r"Poisson stream of rate $\lambda$" in sheet and "symqn" not in sheet
    assert r"Take $\lambda = 1$, $\mu = 2$ and $N = 5$." in sheet
    assert r"(jobs, with the one in service)" in sheet
    assert r"Find: $L$ = $\text{mean}(n)$." in sheet
    assert {row["N"]: row["exact"] for row in rows(files["key.csv"])} == {"2": "3/2", "5": "3"}


def test_a_story_is_left_out_where_an_option_changes_the_model(tmp_path):
    ranges = ["--set", "lambda=1,N=2", "--over", "m=0.5,0.25", "--dist", "serve=Erlang(2, m)"]
    sheet = written(tmp_path, "n-policy", *ranges, "-m", "L", "--count", "1")["exercises.md"]
    assert "Erlang" in sheet and "exponential" not in sheet


def test_a_fraction_that_is_too_long_to_write_is_not_taken_for_tidy(tmp_path):
    ranges = ["--set", "mu=1", "--over", "lambda=1/3,100003/700001"]
    files = written(tmp_path, "M/M/1/5", *ranges, "-m", "loss", "--count", "1")
    assert [row["lambda"] for row in rows(files["key.csv"])] == ["1/3"]


def test_an_open_network_is_stated_in_a_table_and_worked_to_what_is_asked(tmp_path):
    stations = [qn.Queue("a", rate="mu"), qn.Queue("b", rate=4)]
    routing = {"a": {"b": "1/3"}, "b": "a"}
    qn.save(qn.Network(stations, qn.Open(2), routing), tmp_path / "model.toml")
    asked = ["--over", "mu=5,3", "-m", "response_time:a", "--count", "1"]
    files = written(tmp_path / "out", str(tmp_path / "model.toml"), *asked)
    assert "Jobs enter at a." in files["exercises.md"]
    assert "| from | to a | to b | out |" in files["exercises.md"]
    assert r"| a | $0$ | $\frac{1}{3}$ | $\frac{2}{3}$ |" in files["exercises.md"]
    assert r"= \frac{1.5}{3} = 0.5" in files["key.md"]  # M/M/1 with 3 visits a second, of 5


def with_odd_name(folder):
    stations = [qn.Queue(NAME, rate="mu"), qn.Queue("=disk", rate=3)]
    routing = {NAME: "=disk", "=disk": NAME}
    qn.save(qn.Network(stations, qn.Closed(2), routing), folder / "model.toml")
    asked = ["--over", "mu=1..4", "-m", "utilization", "--count", "1"]
    return written(folder / "out", str(folder / "model.toml"), *asked)


def test_names_stay_text(tmp_path):
    files = with_odd_name(tmp_path)
    for name in "exercises.md", "exercises.tex", "key.md", "key.tex":
        assert "<b>" not in files[name] and r"\input{" not in files[name].replace("\\\\", "")
        assert "$x^2$" not in files[name]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdfLaTeX")
def test_the_documents_compile(tmp_path):
    with_odd_name(tmp_path)
    for name in "exercises.tex", "key.tex":
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", name]
        subprocess.run(command, cwd=tmp_path / "out", check=True, capture_output=True, timeout=60)


def test_a_closed_sheet_says_where_its_throughput_is_counted(tmp_path):
    options = ["--over", "mu=1..5", "--set", "p=1/2", "-n", 2, "-m", "throughput", "--count", 1]
    assert cli("exercises", "central-server", *options, "-o", "sheet").exit_code == 0
    sheet = (tmp_path / "sheet" / "exercises.md").read_text("utf-8")
    assert "counted per visit to cpu" in sheet


def test_a_rate_of_zero_makes_no_variant(tmp_path):
    ranges = ["--over", "lambda=0..2", "--over", "mu=2..3", "-m", "W", "--count", "4"]
    result = cli("exercises", "M/M/1", *ranges, "-o", tmp_path / "out")
    assert result.exit_code == 2 and "found 3 of 4 variants" in result.output


def test_questions_are_whole_and_may_use_the_letters_of_the_steps(tmp_path):
    asked = ["P(0)", "P(2)", "Q", "X", "at_least:queue:3", "waiting_quantile:0.9"]
    options = ["--set", "mu=4", "--over", "lambda=1", "--count", "1"]
    files = written(tmp_path, "M/M/1", *options, *(f"-m{x}" for x in asked))
    exact = [row["exact"] for row in rows(files["key.csv"])]
    assert exact[:5] == ["3/4", "3/64", "1/3", "1", "1/64"]
    assert "the probability that at least 3 jobs are present" in files["exercises.md"]
    assert "the time that a share 0.9 of the waits do not exceed" in files["exercises.md"]
    assert not any("\0" in text or "\1" in text for text in files.values())
    result = cli("exercises", "M/M/1", *options, "-m", "P(x)", "-o", tmp_path)
    assert result.exit_code == 2 and "is written P(0)" in result.output


def test_the_whole_wait_in_a_network_is_worked(tmp_path):
    stations = [qn.Queue("a", rate="mu"), qn.Queue("b", rate=4)]
    qn.save(qn.Network(stations, qn.Open(2)), tmp_path / "model.toml")
    asked = ["--over", "mu=3", "-m", "Wq", "--count", "1"]
    key = written(tmp_path / "out", str(tmp_path / "model.toml"), *asked)["key.md"]
    assert r"\frac{3}{2} - \left(\frac{1}{3} + \frac{1}{4}\right) = \frac{11}{12}" in key


def test_a_sheet_does_not_give_a_formula_away(tmp_path):
    options = ["--set", "k=2,n=3,c=1,f=1", "--over", "r=2", "-m", "uptime", "--count", "1"]
    sheet = written(tmp_path, "k-out-of-n", *options)["exercises.md"]
    assert "(the mean length of a working spell)" in sheet and "probability" not in sheet


@pytest.mark.parametrize(("rate", "warned"), [("1/3", False), ("103/701", True)])
def test_long_answers_bring_a_warning(rate, warned, tmp_path):
    options = ["--set", "mu=1", "--over", f"lambda={rate}", "-m", "loss", "--count", "1"]
    result = cli("exercises", "M/M/1/5", *options, "-o", tmp_path)
    assert result.exit_code == 0 and ("too few tidy variants" in result.output) == warned
