"""`light_traffic` and `guess`, against published formulas and the solutions of finite chains."""

from fractions import Fraction

import pytest
import sympy

import symqn as qn

a, m, m1, m2, lA, lR = sympy.symbols("a m m1 m2 lA lR")
TWO_QUEUES = {"x": "0..", "y": "0.."}
SERVE = {
    "serve x": qn.Event({"x": "x - 1"}, rate="m", when="x > 0"),
    "serve y": qn.Event({"y": "y - 1"}, rate="m", when="y > 0"),
}
FORK_JOIN = qn.Process(
    TWO_QUEUES, {"fork": qn.Event({"x": "x + 1", "y": "y + 1"}, rate="a"), **SERVE}
)
SHORTER = qn.Process(
    TWO_QUEUES, {"join": qn.Event({"x": "x + (x <= y)", "y": "y + (x > y)"}, rate="a"), **SERVE}
)


def one_queue(arrival="a", when="n > 0", **service):
    events = {
        "arrive": qn.Event({"n": "n + 1"}, rate=arrival),
        "serve": qn.Event({"n": "n - 1"}, when=when, **(service or {"rate": "m"})),
    }
    return qn.Process({"n": "0.."}, events)


def same(left, right):
    return sympy.cancel(left - right) == 0


def taylor(formula, order):
    top, bottom = (sympy.Poly(part, a) for part in sympy.cancel(formula).as_numer_denom())
    power = sympy.Poly(a ** (order + 1), a)
    return (top * bottom.to_field().invert(power)).rem(power).as_expr()


def test_fork_and_join():
    known = a * (12 - a / m) / (8 * (m - a))
    assert same(qn.light_traffic(FORK_JOIN, "max(x, y)", "a", order=5), taylor(known, 5))
    conjecture = qn.guess(FORK_JOIN, "max(x, y)", "a")
    assert conjecture and conjecture.confirmed >= 4 and same(conjecture.formula, known)
    assert "Conjecture" in str(conjecture) and "Conjecture" in conjecture._repr_latex_()


@pytest.mark.slow
def test_redundant_jobs_in_a_rule():
    def moves(word):
        yield word + "A", "lA"
        yield word + "R", "lR"
        yield word.replace("R", "", 1), "m1"
        yield word[1:], "m2"

    conjecture = qn.guess(moves, lambda word: word.count("A"), ["lA", "lR"], start="")
    known = 1 / (m1 + m2 - lA - lR) + 1 / (m2 - lA) - 1 / (m1 + m2 - lA)
    assert same(conjecture.formula / lA, known)


def test_the_shorter_queue_has_no_conjecture():
    conjecture = qn.guess(SHORTER, "x + y", "a")
    assert not conjecture and conjecture.formula is None and "No conjecture" in repr(conjecture)


def test_a_series_with_cycles_at_rest_is_that_of_the_finite_chain():
    """The server breaks down while idle, jobs are fed back, and one rate is no polynomial."""

    def moves(state):
        first, second, up = state
        if first + second < 3:
            yield (first + 1, second, up), "a/(1 + a)" if up else "a^2 + 2*a"
        yield (first, second, 1 - up), 1 + up
        yield (first - 1, second + 1, up), 3 * up * (first > 0)
        yield (first + 1, second - 1, up), min(second, 1)
        yield (first, second - 1, up), 2 * second

    exact = qn.MarkovChain.from_rule((1, 0, 0), moves).expect(sum)
    assert qn.light_traffic(moves, sum, "a", order=5, start=(1, 0, 0)) == taylor(exact, 5)


def test_stages_give_pollaczek_and_khinchine():
    conjecture = qn.guess(one_queue(time=qn.Erlang(2, mean="1/m")), "n", "a")
    exact = qn.solve(qn.kendall("M/E2/1", arrival_rate=a, service_rate=m)).queue_length()
    assert same(conjecture.formula, exact)


@pytest.mark.slow
def test_the_first_terms_do_not_mislead():
    eight = qn.guess(one_queue(rate="min(n, 8)"), "n", "a")
    exact = qn.solve(qn.kendall("M/M/8", arrival_rate=a, service_rate=1)).queue_length()
    assert same(eight.formula, exact)
    assert same(qn.guess(one_queue(), "n >= 9", "a").formula, (a / m) ** 9)
    assert "change at 40" in repr(qn.guess(one_queue(arrival="a*(n < 40)"), "n", "a"))


@pytest.mark.parametrize(
    ("test", "reason"),
    [
        ("n/10 < 5", "change at 50"),
        ("n//10 < 5", "change at 59"),
        ("1 if n - 50 else 0", "change at 50"),
        ("not (not n - 50)", "change at 50"),
        ("n/(n + 9) < 7/8", "polynomial"),
    ],
)
def test_a_threshold_that_is_not_written_out_is_seen(test, reason):
    with qn.limits(states=100):
        assert reason in repr(qn.guess(one_queue(arrival=f"a*({test})"), "n", "a"))


@pytest.mark.parametrize(
    ("process", "named"),
    [
        (one_queue(when="n > 1"), "n = 1 never leads to n = 0"),
        (one_queue(when="0 < n < 30"), "n = 30 never leads"),
        (one_queue(rate="2*a"), "one state of rest"),
        (one_queue(arrival="sqrt(a)"), "rational"),
        (one_queue(rate="1/a"), "finite at 0"),
        (one_queue(arrival="a*(n + 1)", rate="min(n, 2)"), "grow faster"),
        (one_queue(arrival="a*(n < K)"), "size"),
        (one_queue(time=qn.Deterministic(1)), "cannot take"),
        (one_queue(arrival="b"), "unknown symbol 'a'"),
    ],
)
def test_a_failed_premise_is_refused(process, named):
    with pytest.raises(qn.ModelError, match=named):
        qn.light_traffic(process, "n", "a")


def test_arrivals_that_are_not_named_pass_the_limit():
    with qn.limits(states=50), pytest.raises(qn.LimitError, match="every rate"):
        qn.light_traffic(one_queue(arrival="a + b"), "n", "a")


@pytest.mark.slow
def test_two_closed_classes_in_three_sizes():
    def throughput(N1, N2, M):
        stations = [
            qn.Queue(f"q{i}", demand={"x": "D1", "y": "D2"}, discipline="ps") for i in range(M)
        ]
        network = qn.Network(stations, {"x": qn.Closed(N1), "y": qn.Closed(N2)})
        return qn.solve(network).throughput(job_class="x")

    N1, N2, M, D1 = sympy.symbols("N1 N2 M D1")
    conjecture = qn.guess(throughput, ["N1", "N2", "M"])
    assert conjecture.formula == N1 / (D1 * (N1 + N2 + M - 1))


def test_every_value_must_fit():
    K = sympy.Symbol("K")

    def odd_at_one(size):
        return 5 if size == 1 else Fraction(size, size + 3)

    assert "[1] does not fit" in repr(qn.guess(odd_at_one, "K"))
    assert qn.guess(odd_at_one, "K", start=2).formula == K / (K + 3)
    assert not qn.guess(lambda size: min(size, 15), "K")
    assert not qn.guess(lambda x, y: 2**x + y, ["x", "y"])  # ten values of x fit some ratio
    assert not qn.guess(lambda size: size**3, "K", terms=7)
    assert qn.guess(lambda size: size**3, "K", terms=8).confirmed == 4


@pytest.mark.parametrize(
    "arguments",
    [
        (lambda size: 1 / size, "K"),
        (lambda size: "K", "K"),
        (lambda size: 1, "K + 1"),
        (FORK_JOIN, "x"),
        (FORK_JOIN, "xx", "a"),
        (qn.kendall("M/M/1"), "n", "lambda"),
        (lambda n: [(n + 1, "a")], abs, "a"),
    ],
)
def test_bad_input(arguments):
    with pytest.raises(qn.ModelError):
        qn.guess(*arguments)


def test_a_bare_number_is_a_test():
    process = one_queue(when="n", rate=1)
    assert str(qn.guess(process, "n", "a").formula) == "a/(1 - a)"
    events = {**process.events, "arrive": process.events["arrive"].replace(when="n - 50")}
    stopped = process.replace(events=events)
    assert qn.solve(stopped.subs(a=1)).mean("n") == 25
    assert "change at 50" in repr(qn.guess(stopped, "n", "a"))
