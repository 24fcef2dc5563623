"""The measures of one closed or semiclosed class, worked from G."""

from collections.abc import Iterator
from functools import partial
from typing import cast

from symqn.algebra.arithmetic import Value
from symqn.model.network import with_population
from symqn.model.stations import Station
from symqn.present.derivation.constants import Constants
from symqn.present.derivation.context import DerivationContext, cell_width, table
from symqn.present.derivation.notation import (
    STATION,
    Block,
    Equation,
    G,
    Heading,
    Math,
    N,
    Paragraph,
    X,
    letter,
    sentence,
    summation,
    terms,
    words,
)
from symqn.present.derivation.quantities import number, worked, written
from symqn.present.derivation.shortcuts import GENERATING_FUNCTION, POLES
from symqn.solvers.one_class.levels import SemiclosedAnalysis
from symqn.studies.growth import Growth

_LONGEST_SUM = 200  # of jobs; past it a sum is named but not filled in


def closed_steps(context: DerivationContext) -> Iterator[Block]:
    measures, jobs, (name,) = context.measures, context.analysis.population, context.classes
    yield from Constants(context).steps()
    yield Heading("Measures")
    if not jobs:
        yield Paragraph("Without jobs, every measure is 0.")
        return
    yield context.legend()
    if measures.method == "mva":
        yield from _last_step(context)
        return

    def constant(n: int) -> Math:
        return written(measures.G(n), G(n))

    def term(demand: Value, k: int) -> Math:
        return number(demand) ** number(k) * constant(jobs - k)

    yield Paragraph(
        "The states with at least k jobs at a single server have the weight D^k G(N - k). With "
        "k = 1 that gives its utilization, which is also X × D, and so the throughput. The sum "
        "over all k from 1 to N gives its mean number of jobs."
    )
    whole = constant(jobs)
    yield worked(
        X, G(jobs - 1) / G(jobs), constant(jobs - 1) / whole, result=context.chain_rate(name)
    )
    yield from (context.utilization(station, name) for station, _ in context.visited())
    for station, _ in context.visited():
        demand = context.loads.demands[station.name, name]
        length = measures.queue_length(station.name)
        if station.is_delay:
            yield context.at_delay(station, name)
        elif station.speeds is None and station.servers == 1:
            formula = summation("k", letter("D", station.name) ** letter("k") * G(f"{jobs}-k")) / G(
                jobs
            )
            if jobs > _LONGEST_SUM:
                filled = []
            else:
                filled = [terms(range(1, jobs + 1), partial(term, demand)) / whole]
            yield worked(context.jobs(station.name), formula, *filled, result=length)
        elif jobs <= _LONGEST_SUM:
            yield sentence(
                "With k jobs at ",
                words(station.name),
                " the others are in the rest of the "
                "network. Their weights are f(k), and G of the network without that station.",
            )
            yield from _distribution(context, station, str(jobs))
        else:
            yield context.mean_of_marginal(station, filled=False)


def _last_step(context: DerivationContext) -> Iterator[Block]:
    """Mean value analysis has the measures in its last row."""
    measures, jobs, (name,) = context.measures, context.analysis.population, context.classes
    rate = context.chain_rate(name)
    fewer = measures.like(with_population(context.network, jobs - 1))
    r, cycle = context.stay(STATION), measures.response_time()
    for station, _ in context.visited():
        demand, time = letter("D", station.name), measures.residence_time(station.name)
        if station.speeds is None and station.servers == 1 and not station.is_delay:
            formula = demand * (number(1) + context.jobs(station.name)(jobs - 1))
            filled = number(context.loads.demands[station.name, name]) * (
                number(1) + number(fewer.queue_length(station.name))
            )
            yield worked(context.stay(station.name), formula, filled, result=time)
        elif station.is_delay:
            yield worked(context.stay(station.name), demand, result=time)
        else:
            yield worked(context.stay(station.name), context.stay(station.name)(jobs), result=time)
    thinking = number(context.loads.think_time((name,)))
    formula = N / (words("think time") + context.over_stations(r))
    yield worked(X, formula, number(jobs) / (thinking + number(cycle)), result=rate)
    for station, _ in context.visited():
        yield context.utilization(station, name)
        yield worked(
            context.jobs(station.name),
            X * context.stay(station.name),
            written(rate, X) * number(measures.residence_time(station.name)),
            result=measures.queue_length(station.name),
        )


def _distribution(context: DerivationContext, station: Station, jobs: str) -> Iterator[Block]:
    """Work out a station's distribution from its own weights f and G of the other stations."""
    analysis, name, k = context.analysis, station.name, letter("k")
    f, rest, chance = letter("f", name), letter("G", f"without {name}"), letter("P", name)
    formula = f(k) * rest(f"{jobs}-k") / G(jobs)
    yield Equation(
        [chance(k), summation("K", letter("P")("K") * formula) if jobs == "K" else formula]
    )
    factors, marginal = analysis.factors, cast(list[Value], context.measures.marginal(name))

    def row(n: int) -> list[Math]:
        parts = factors.weight(name, n), analysis.table.at(n, (name,))
        unscaled = (
            context.shown(x / factors.scale**n, factors.domain, cell_width(3)) for x in parts
        )
        return [number(n), *unscaled, number(marginal[n], cell_width(3))]

    yield table([k, f(k), rest(k), chance(k)], range(len(marginal)), row)
    yield context.mean_of_marginal(station)


def level_steps(context: DerivationContext) -> Iterator[Block]:
    measures, analysis, (name,) = context.measures, context.analysis, context.classes
    yield from Constants(context).steps()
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

        def row(n: int) -> list[Math]:
            weight = context.shown(products[n], analysis.domain)
            return [number(n), weight, number(measures.G(n), 40), number(chances[n], 40)]

        yield table(header, levels, row)
    else:
        yield Paragraph("Each multiprogramming level K lasts for its share P(K) of the time.")
        yield table(
            [k, G(k), letter("P")(k)],
            levels,
            lambda n: [number(n), number(measures.G(n), 40), number(chances[n], 40)],
        )
    yield Heading("Measures")
    yield context.legend()
    filled = terms(
        [n for n in levels if n],
        lambda n: number(chances[n]) * (number(measures.G(n - 1)) / number(measures.G(n))),
    )
    yield worked(
        X,
        summation("K", letter("P")(k) * (G("K-1") / G(k))),
        filled,
        result=context.chain_rate(name),
    )
    yield from (context.utilization(station, name) for station, _ in context.visited())
    yield Paragraph("f(k) is a station's D^k over the product of its first k speeds.")
    for station, _ in context.visited():
        yield from _distribution(context, station, "K")
    if isinstance(analysis, SemiclosedAnalysis):
        yield worked(
            words("lost"),
            words(f"the share of arrivals that find {levels[-1]} jobs"),
            result=measures.loss(),
        )


def formula_steps(context: DerivationContext) -> Iterator[Block]:
    measures, (name,) = context.measures, context.classes
    n = number(context.analysis.population)
    yield from GENERATING_FUNCTION
    yield worked(
        summation("n", G("n") * letter("z") ** letter("n")),
        result=Growth(context.network).generating_function(),
    )
    yield POLES
    yield worked(G(n), result=measures.G())
    yield Heading("Measures")
    yield context.legend()
    yield worked(X, G(n - number(1)) / G(n), result=context.chain_rate(name))
    for station, _ in context.visited():
        yield context.utilization(station, name)
        yield context.mean_of_marginal(station, filled=False)
