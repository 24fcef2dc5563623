"""The least count that meets a target, against a plain search and Erlang's recurrence."""

import json
from fractions import Fraction

import pytest

import symqn as qn
from symqn.errors import NeedsDigits
from symqn.measures import asking
from tests.support import cli


def erlang_c(load):
    """(c, P(wait)) for each stable c, by the recurrence for Erlang B."""
    b, c = 1.0, 0
    while True:
        c += 1
        b = load * b / (c + load * b)
        if c > load:
            yield c, b / (1 - load / c * (1 - b))


@pytest.mark.parametrize("load", [3, 31, 100, 3000])
def test_servers_agree_with_erlangs_recurrence(load):
    network = qn.kendall("M/M/c", arrival_rate=load, service_rate=1)
    answer = qn.fewest(network, "c", "wait_probability", "queue", at_most=0.2)
    assert answer.value == next(c for c, p in erlang_c(load) if p <= 0.2)
    assert isinstance(answer.measure, Fraction)
    assert ("assumes" in answer.reason) == (load == 3000)


def test_a_tie_is_decided_exactly():
    network = qn.kendall("M/M/1/K", arrival_rate=1, service_rate=1)  # it loses 1/(K + 1)
    assert qn.fewest(network, "K", "loss", at_most="1/301").value == 300
    assert qn.fewest(network, "K", "loss", at_most="1/301 - 1/10**40").value == 301


def test_copies_and_jobs():
    copies = qn.Network([qn.Queue("q", demand=1, copies="M")], qn.Closed(5))  # U = 5/(M + 4)
    assert qn.fewest(copies, "M", "utilization", "q", at_most=0.25).value == 16
    pair = qn.Network.from_demands([1, 1], 1)  # X = N/(N + 1)
    assert qn.fewest(pair, "population", "throughput", at_least=0.99).value == 99


def test_a_measure_that_is_not_monotone():
    network = qn.kendall("M/M/c", arrival_rate=500, service_rate=1)
    assert qn.fewest(network, "c", "utilization", "queue", at_least=0.99).value == 501
    peak = qn.Network([qn.Queue("q", demand=1, speeds=[1] * 49 + [9, 1])], qn.Closed("N"))
    assert qn.fewest(peak, "N", "throughput", at_least=2, between=(1, 60)).value == 50


def test_it_ends_with_a_reason():
    network = qn.kendall("M/M/c", arrival_rate=3, service_rate=2)
    answer = qn.fewest(network, "c", "response_time", at_most=0.4)
    assert not answer
    assert "it is 0.5" in answer.reason
    assert "stable" in qn.fewest(network, "c", "response_time", at_most=1, between=(1, 1)).reason
    with pytest.raises(qn.ModelError, match="either"):
        qn.fewest(network, "c", "response_time")
    with pytest.raises(qn.ModelError, match="measure"):
        qn.fewest(network, "c", "nonsense", at_most=1)


def test_the_command():
    words = ["find", "M/M/c", "--set", "lambda=3,mu=2", "--fewest", "c", "-m", "wait_probability"]
    found = json.loads(cli(*words, "--at-most", "9/14", "--format", "json").stdout)
    assert (found["value"]["exact"], found["measure"]["exact"]) == ("2", "9/14")
    assert cli(*words, "--at-most", "0", "--between", "1..5").exit_code == 1
    assert cli(*words).exit_code == 2


def test_the_commands_go_on_with_digits(monkeypatch, tmp_path):
    real = asking.evaluator_for

    def only_digits(network, method, digits, *more):
        if digits is None:
            raise NeedsDigits("give digits=")
        return real(network, method, digits, *more)

    monkeypatch.setattr(asking, "evaluator_for", only_digits)
    (tmp_path / "r.json").write_text('{"throughput": 0.6666666666666666}')
    model = ["--demands", "1,1", "-n"]
    for words in (
        ["solve", *model, "2"],
        ["sweep", *model, "1..2"],
        ["verify", *model, "2", str(tmp_path / "r.json")],
        ["find", *model, "N", "--fewest", "N", "-m", "throughput", "--at-least", "0.6"],
    ):
        result = cli(*words)
        assert result.exit_code == 0, result.output
        assert "guaranteed digits" in result.stderr
    assert cli("plot", *model, "2", "-m", "marginal", "-o", str(tmp_path / "p.png")).exit_code == 0
