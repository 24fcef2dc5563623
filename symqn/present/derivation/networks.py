"""The middle of a derivation, for each kind of network."""

from collections.abc import Iterator
from functools import partial

from symqn.algebra.arithmetic import ONE, Value, settle
from symqn.algebra.domain import lowest_terms
from symqn.algebra.text import exact_text
from symqn.model.network import with_population
from symqn.model.stations import Delay, Station
from symqn.model.workloads import Open
from symqn.present.derivation.board import MOST_ROWS, Board, cell_width, table, terms
from symqn.present.derivation.classes import ClassConstants
from symqn.present.derivation.constants import Constants, G
from symqn.present.derivation.notation import (
    Block,
    Equation,
    Heading,
    Math,
    Paragraph,
    letter,
    number,
    summation,
    total,
    words,
    worked,
    written,
)
from symqn.solvers.bcmp.analysis import BcmpAnalysis
from symqn.solvers.closed import ClosedAnalysis
from symqn.solvers.formulas import FormulaAnalysis
from symqn.solvers.levels import MixAnalysis, SemiclosedAnalysis
from symqn.solvers.markov.chain import ChainView, state_label
from symqn.solvers.measures import Measures, solved_like
from symqn.solvers.product_form import mean_time
from symqn.solvers.questions.growth import Growth

X, N = letter("X"), letter("N")
_LONGEST_SUM = 200  # of jobs; past it a sum is named but not filled in


def derive(measures: Measures) -> list[Block]:
    board = Board(measures)
    middle = {
        ClosedAnalysis: _closed,
        SemiclosedAnalysis: _levels,
        MixAnalysis: _levels,
        FormulaAnalysis: _in_population,
        BcmpAnalysis: _product_form,
    }.get(type(board.analysis), _markov)
    blocks = [*board.opening(), *middle(board), *board.times()]
    shown = (
        m for b in blocks for row in getattr(b, "rows", [getattr(b, "sides", ())]) for m in row
    )
    if any(math.rounded for math in shown):
        blocks.append(
            Paragraph("Long numbers are shown to six digits; the work behind them is exact.")
        )
    return blocks


def _closed(board: Board) -> Iterator[Block]:
    measures, jobs, (name,) = board.measures, board.analysis.population, board.classes
    yield from Constants(board).steps()
    yield Heading("Measures")
    if not jobs:
        yield Paragraph("Without jobs, every measure is 0.")
        return
    if measures.method == "mva":
        yield from _last_step(board)
        return

    def constant(n: int) -> Math:
        return written(measures.G(n), G(n))

    def term(demand: Value, k: int) -> Math:
        return number(demand) ** number(k) * constant(jobs - k)

    whole = constant(jobs)
    yield worked(
        X, G(jobs - 1) / G(jobs), constant(jobs - 1) / whole, result=board.chain_rate(name)
    )
    yield from (board.utilization(station, name) for station, _ in board.visited())
    for station, _ in board.visited():
        demand, length = (
            board.loads.demands[station.name, name],
            measures.queue_length(station.name),
        )
        if isinstance(station, Delay):
            yield _at_delay(board, station, name)
        elif station.speeds is None and station.servers == 1:
            formula = summation("k", letter("D", station.name) ** letter("k") * G(f"{jobs}-k")) / G(
                jobs
            )
            filled = (
                []
                if jobs > _LONGEST_SUM
                else [terms(range(1, jobs + 1), partial(term, demand)) / whole]
            )
            yield worked(letter("Q", station.name), formula, *filled, result=length)
        elif jobs <= _LONGEST_SUM:
            yield from _distribution(board, station, str(jobs))
        else:
            yield worked(
                letter("Q", station.name),
                summation("k", letter("k") * letter("P", station.name)("k")),
                result=length,
            )


def _last_step(board: Board) -> Iterator[Block]:
    """Mean value analysis has the measures in its last row."""
    measures, jobs, (name,) = board.measures, board.analysis.population, board.classes
    rate, fewer = (
        board.chain_rate(name),
        solved_like(measures, with_population(board.network, jobs - 1)),
    )
    r, cycle = letter("R", "i"), measures.response_time()
    for station, _ in board.visited():
        demand, time = letter("D", station.name), measures.residence_time(station.name)
        if station.speeds is None and station.servers == 1 and not isinstance(station, Delay):
            formula = demand * (number(1) + letter("Q", station.name)(jobs - 1))
            filled = number(board.loads.demands[station.name, name]) * (
                number(1) + number(fewer.queue_length(station.name))
            )
            yield worked(letter("R", station.name), formula, filled, result=time)
        else:
            yield worked(letter("R", station.name), result=time)
    thinking = number(board.loads.think_time((name,)))
    yield worked(
        X,
        N / (words("think time") + summation("i", r)),
        number(jobs) / (thinking + number(cycle)),
        result=rate,
    )
    for station, _ in board.visited():
        yield board.utilization(station, name)
        yield worked(
            letter("Q", station.name),
            X * letter("R", station.name),
            written(rate, X) * number(measures.residence_time(station.name)),
            result=measures.queue_length(station.name),
        )


def _distribution(board: Board, station: Station, jobs: str) -> Iterator[Block]:
    """From the station's own weights f, and G of the other stations. K jobs are a sum over K."""
    analysis, name, k = board.analysis, station.name, letter("k")
    f, rest, chance = letter("f", name), letter("G", f"without {name}"), letter("P", name)
    formula = f(k) * rest(f"{jobs}-k") / G(jobs)
    yield Equation(
        [chance(k), summation("K", letter("P")("K") * formula) if jobs == "K" else formula]
    )
    factors, marginal = analysis.factors, board.measures.marginal(name)

    def row(n: int) -> list[Math]:
        parts = factors.weight(name, n), analysis.table.at(n, (name,))
        unscaled = (board.shown(x / factors.scale**n, factors.domain, cell_width(3)) for x in parts)
        return [number(n), *unscaled, number(marginal[n], cell_width(3))]

    yield table([k, f(k), rest(k), chance(k)], range(len(marginal)), row)
    yield board.mean_of_marginal(station)


def _at_delay(board: Board, station: Station, job_class: str) -> Equation:
    at = (station.name, board.tag(job_class))
    return worked(
        letter("Q", *at),
        letter("U", *at),
        result=board.measures.queue_length(station.name, job_class=at[1]),
    )


def _levels(board: Board) -> Iterator[Block]:
    measures, analysis, (name,) = board.measures, board.analysis, board.classes
    yield from Constants(board).steps()
    yield Heading("The weights of the populations")
    chances, k = measures.population_distribution(), letter("K")
    levels = list(chances)
    if isinstance(analysis, SemiclosedAnalysis):
        yield Paragraph(
            "K jobs have the weight Λ(K) G(K), where Λ(K) is the product of the arrival rates "
            "from the lowest K up to K - 1."
        )
        products = dict(zip(levels, analysis.products, strict=True))
        header = [k, letter("Λ")(k), G(k), letter("P")(k)]
        yield table(
            header,
            levels,
            lambda n: [
                number(n),
                board.shown(products[n], analysis.domain),
                number(measures.G(n), 40),
                number(chances[n], 40),
            ],
        )
    else:
        yield Paragraph("Each multiprogramming level K lasts for its share P(K) of the time.")
        yield table(
            [k, G(k), letter("P")(k)],
            levels,
            lambda n: [number(n), number(measures.G(n), 40), number(chances[n], 40)],
        )
    yield Heading("Measures")
    filled = terms(
        [n for n in levels if n],
        lambda n: number(chances[n]) * (number(measures.G(n - 1)) / number(measures.G(n))),
    )
    yield worked(
        X, summation("K", letter("P")(k) * (G("K-1") / G(k))), filled, result=board.chain_rate(name)
    )
    yield from (board.utilization(station, name) for station, _ in board.visited())
    yield Paragraph("f(k) is a station's D^k over the product of its first k speeds.")
    for station, _ in board.visited():
        yield from _distribution(board, station, "K")
    if isinstance(analysis, SemiclosedAnalysis):
        yield worked(
            words("lost"),
            words(f"the share of arrivals that find {levels[-1]} jobs"),
            result=measures.loss(),
        )


def _in_population(board: Board) -> Iterator[Block]:
    measures, (name,) = board.measures, board.classes
    n = number(board.analysis.population)
    yield Heading("Partial fractions")
    yield Paragraph(
        "G(n) is the coefficient of z^n in the product of one power series for each station."
    )
    yield worked(
        summation("n", G("n") * letter("z") ** letter("n")),
        result=Growth(board.network).generating_function(),
    )
    yield Paragraph(
        "In its partial fractions, a term c / (1 - a z)^j adds c a^n times the binomial "
        "coefficient C(n + j - 1, n)."
    )
    yield worked(G(n), result=measures.G())
    yield Heading("Measures")
    yield worked(X, G(n - number(1)) / G(n), result=board.chain_rate(name))
    for station, _ in board.visited():
        yield board.utilization(station, name)
        formula = summation("k", letter("k") * letter("P", station.name)("k"))
        yield worked(letter("Q", station.name), formula, result=measures.queue_length(station.name))


def _product_form(board: Board) -> Iterator[Block]:
    analysis, measures = board.analysis, board.measures
    opened = [c for c in board.loads.classes if isinstance(board.loads.classes[c], Open)]
    if opened:
        yield Heading("Jackson's equations")
        yield Paragraph(
            "The open load ρ of a station is the arrival rate λ times the demand. It must stay "
            "below the station's top speed."
        )
        for station in board.stations:
            formula = total(
                letter("λ", board.tag(c)) * letter("D", station.name, board.tag(c)) for c in opened
            )
            filled = total(
                number(board.chain_rate(c)) * number(board.loads.demands[station.name, c])
                for c in opened
            )
            yield worked(
                letter("ρ", station.name),
                formula,
                filled,
                result=analysis.exact(analysis.load(station, None)),
            )
        if measures.conditions:
            yield Paragraph(
                f"So the network is stable if {' and '.join(map(exact_text, measures.conditions))}."
            )
    if analysis.chains:
        yield from ClassConstants(board, bool(opened)).steps()
    yield Heading("Measures")
    if not analysis.chains:
        yield Paragraph(
            "Each station behaves as if it stood alone, with Poisson arrivals. The throughput X "
            "is the arrival rate."
        )
        for station in board.stations:
            if station.servers != 1:
                yield from _erlangs_formula(board, station)
    for station, name in board.visited():
        yield board.utilization(station, name)
        if isinstance(station, Delay):
            yield _at_delay(board, station, name)
        else:
            yield (
                _queue_with_classes(board, station, name)
                if analysis.chains
                else _open_queue(board, station, name)
            )


def _queue_with_classes(board: Board, station: Station, job_class: str) -> Equation:
    analysis, tag, chain = board.analysis, board.tag(job_class), board.loads.chain_of[job_class]
    name, result = (
        letter("Q", station.name, tag),
        board.measures.queue_length(station.name, job_class=tag),
    )
    if analysis.centres[station].inverse_slope is not None or board.loads.is_empty(chain):
        return worked(name, result=result)
    near, demand = analysis.with_slope(station), board.loads.demands[station.name, job_class]
    formula, filled, slope = (
        letter("D", station.name, tag),
        number(demand),
        letter("G'", station.name),
    )
    if chain in analysis.chains:
        formula, top = (
            formula * slope(N - letter("1", chain[0])),
            near.fewer[analysis.chains.index(chain)],
        )
    else:
        formula, filled, top = (
            letter("λ", tag) * formula * slope(N),
            number(board.chain_rate(job_class)) * filled,
            near.whole,
        )
    return worked(
        name,
        formula / G(N),
        filled * number(analysis.exact(top)) / number(analysis.exact(analysis.base.whole)),
        result=result,
    )


def _erlangs_formula(board: Board, station: Station) -> Iterator[Block]:
    """The chance to find every server busy."""
    load = board.analysis.exact(board.analysis.load(station, None))
    empty, rho, c, k = (
        letter("P", station.name)(0),
        letter("ρ", station.name),
        letter("c"),
        letter("k"),
    )
    servers, chance = number(station.servers), board.measures.probability({station.name: 0})

    def poisson(mean: Math, count: Math) -> Math:
        return mean**count / Math(f"{count.text}!", f"{count.tex}!")

    def all_busy(mean: Math, count: Math) -> Math:
        return poisson(mean, count) * (count / (count - mean))

    fewer = terms(range(station.servers), lambda n: poisson(number(load), number(n)))
    yield worked(
        empty,
        number(1) / (summation("k<c", poisson(rho, k)) + all_busy(rho, c)),
        number(1) / (fewer + all_busy(number(load), servers)),
        result=chance,
    )
    yield worked(
        _all_busy(station),
        all_busy(rho, c) * empty,
        all_busy(number(load), servers) * number(chance),
        result=board.measures.at_least(station.name, station.servers),
    )


def _all_busy(station: Station) -> Math:
    return letter("P", station.name)(Math("n >= c", r"n \ge c"))


def _open_queue(board: Board, station: Station, job_class: str) -> Equation:
    tag, rho = board.tag(job_class), letter("ρ", station.name)
    if station.speeds is not None:
        return board.mean_of_marginal(station, tag)
    load = board.analysis.exact(board.analysis.load(station, None))
    own = settle(board.analysis.exact(board.analysis.load(station, tag)))
    mine = rho if tag is None else letter("λ", tag) * letter("D", station.name, tag)
    if station.servers == 1:
        formula, filled = mine / (number(1) - rho), number(own) / (number(1) - number(load))
    else:
        waiting = board.measures.at_least(station.name, station.servers)
        formula = mine * (number(1) + _all_busy(station) / (letter("c") - rho))
        filled = number(own) * (
            number(1) + number(waiting) / (number(station.servers) - number(load))
        )
    return worked(
        letter("Q", station.name, tag),
        formula,
        filled,
        result=board.measures.queue_length(station.name, job_class=tag),
    )


def _markov(board: Board) -> Iterator[Block]:
    chain, measures = ChainView(board.network, board.analysis.space), board.measures
    yield Heading("The balance equations")
    yield Paragraph(
        f"The chain has {len(chain.states):,} states, each with an entry for "
        f"{', '.join(chain.places)}. An entry in brackets "
        "gives the stages or classes of the jobs there. In each state the flow out equals the "
        "flow in."
    )

    def chance(state: tuple[object, ...]) -> Math:
        return letter("P")(words(state_label(state)))

    for state in chain.states[:MOST_ROWS]:
        out = lowest_terms(
            sum((rate for (origin, _), rate in chain.rates.items() if origin == state), 0 * ONE)
        )
        inflow = [
            (origin, rate) for (origin, target), rate in chain.rates.items() if target == state
        ]
        yield Equation(
            [
                number(out) * chance(state),
                terms(inflow, lambda flow: number(flow[1]) * chance(flow[0])),
            ]
        )
    more = f"And {len(chain.states) - MOST_ROWS:,} more. " * (len(chain.states) > MOST_ROWS)
    if len(board.analysis.space.distributions) == 1:
        yield Paragraph(more + "With the probabilities summing to 1, the solution is")
        yield table(
            [words("state"), letter("P")],
            chain.states,
            lambda s: [words(state_label(s)), number(chain.stationary[s], 80)],
        )
    yield Heading("Measures")
    yield Paragraph(
        "A station's throughput is its completion rate in each state, weighted by that state's "
        "probability."
    )
    for station, name in board.visited():
        tag = board.tag(name)
        at, flow = (station.name, tag), measures.throughput(station.name, job_class=tag)
        yield worked(letter("X", *at), result=flow)
        if station.speeds is None:
            formula, filled = (
                letter("X", *at) * letter("S", *at),
                number(flow) * number(mean_time(board.loads, station, name)),
            )
            if station.servers != 1:
                formula, filled = formula / letter("c"), filled / number(station.servers)
            yield worked(
                letter("U", *at),
                formula,
                filled,
                result=measures.utilization(station.name, job_class=tag),
            )
        else:
            yield board.utilization(station, name)
        yield board.mean_of_marginal(station, tag)
    for name in board.classes:
        rate = board.analysis.export(board.analysis.admitted(board.tag(name)))
        yield worked(
            letter("X", board.tag(name)), words("the rate of jobs through the network"), result=rate
        )
