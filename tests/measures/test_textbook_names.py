"""A question about one queue may use the textbook's letters, and leave out the station."""

from fractions import Fraction as F

import pytest
import sympy

import symqn as qn

MM1 = qn.kendall("M/M/1", arrival_rate=1)
MMC = qn.kendall("M/M/c", arrival_rate=3, service_rate=2)


def test_a_lone_station_is_left_out_before_another_argument():
    sol = qn.solve(MM1.subs(mu=2))
    assert sol.at_least(3) == sol.at_least(k=3) == F(1, 8)
    assert sol.at_least("k") == sol.at_least("queue", "k")
    assert sol.at_least(0) == 1
    assert sol.moment(2) == 3
    assert sol.service_level(0) == F(1, 2)
    assert sol.service_level(1) == sol.service_level(t=1) == 1 - sympy.exp(-1) / 2
    assert qn.fewest(MMC, "c", "service_level", 0.5, at_least=0.8).value == 3
    table = qn.sweep(MM1, mu=[2, 3], measures=[("at_least", 2)])
    assert table["at_least(queue, 2)"] == [F(1, 4), F(1, 9)]


@pytest.mark.parametrize("measure", ["at_least", "moment", "service_level"])
def test_a_station_is_not_taken_for_the_other_argument(measure):
    one, three = qn.solve(MM1), qn.solve(qn.load("tutorial"))
    for sol, arguments in [(one, ["queue"]), (one, []), (three, [2]), (three, ["cpu"])]:
        with pytest.raises(qn.ModelError, match="needs a station and"):
            getattr(sol, measure)(*arguments)


def test_the_textbooks_letters_name_measures():
    assert qn.fewest(MMC, "c", "Wq", at_most=0.1).measure == F(3, 38)
    table = qn.sweep(MM1, mu=[3], measures=("L", "Lq", "W", "Wq", "P(wait)"))
    assert table["queue_length(queue)"] == table["response_time"] == [F(1, 2)]
    assert table["waiting_jobs(queue)"] == table["waiting_time"] == [F(1, 6)]
    assert table["wait_probability(queue)"] == [F(1, 3)]
    assert qn.solve(MM1).reach("mu", "W", target=2).value == F(3, 2)
    assert qn.solve(MM1.subs(mu=3)).sensitivity("W", rate="queue").derivative == F(-1, 4)
    assert qn.solve(qn.Network.from_demands({"a": 2, "b": 1}, "N")).limit("L", "b") == 1


def test_a_station_may_have_such_a_letter_as_its_name():
    net = qn.Network.from_demands({"W": 2, "L": 1}, 1)
    table = qn.sweep(net, population=[1], measures=("utilization", "W"))
    assert table["utilization(W)"] == [F(2, 3)]


def test_a_derivation_ends_in_erlangs_formulas():
    assert "P(2) / (1 - r) = (9/56) / (1 - 3/4) = 9/14" in qn.explain(MMC.subs(c=2)).text()
    lines = qn.kendall("M/M/3/3", arrival_rate=3, service_rate=2)
    assert "loss = P(3) = 9/67" in qn.explain(lines).text()
