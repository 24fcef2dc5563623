"""The measures of open, multi-class and mixed networks."""

from collections.abc import Iterator

from symqn.algebra.arithmetic import numeric
from symqn.model.stations import Station
from symqn.present.derivation.classes import ClassConstants
from symqn.present.derivation.context import DerivationContext
from symqn.present.derivation.notation import (
    Block,
    Equation,
    G,
    Heading,
    Math,
    N,
    Paragraph,
    factorial,
    letter,
    number,
    provided,
    summation,
    terms,
    total,
    worked,
)


def product_form_steps(context: DerivationContext) -> Iterator[Block]:
    analysis = context.analysis
    opened = [c for c in context.loads.classes if not context.loads.classes[c].is_bounded]
    if opened:
        yield Heading("Jackson's equations")
        yield Paragraph(
            "The open load ρ of a station is the arrival rate λ times the demand. At a queue it "
            "must stay below the top speed, which for c servers is c."
        )
        for station in context.stations:
            formula = total(
                letter("λ", context.tag(c)) * letter("D", station.name, context.tag(c))
                for c in opened
            )
            filled = total(
                number(context.chain_rate(c)) * number(context.loads.demands[station.name, c])
                for c in opened
            )
            load = analysis.export(analysis.load(station, None))
            yield worked(letter("ρ", station.name), formula, filled, result=load)
        yield from provided("So the network is stable if", context.measures.conditions)
    if analysis.chains:
        yield from ClassConstants(context, bool(opened)).steps()
    yield Heading("Measures")
    yield context.legend()
    if not analysis.chains:
        yield Paragraph(
            "Here X is the arrival rate. By Jackson's theorem each station behaves as if it stood "
            "alone, with Poisson arrivals. So a single server has the formulas of M/M/1, c servers "
            "have those of M/M/c, and at a delay every job is in service."
        )
        for station in context.stations:
            if station.servers != 1:
                yield from _erlangs_formula(context, station)
    for station, name in context.visited():
        yield context.utilization(station, name)
        if station.is_delay:
            yield context.at_delay(station, name)
        else:
            yield (
                _queue_with_classes(context, station, name)
                if analysis.chains
                else _open_queue(context, station, name)
            )


def _queue_with_classes(context: DerivationContext, station: Station, job_class: str) -> Equation:
    analysis = context.analysis
    tag = context.tag(job_class)
    chain = context.loads.chain_of[job_class]
    name = context.jobs(station.name, tag)
    result = context.measures.queue_length(station.name, job_class=tag)
    if analysis.centres[station].inverse_slope is not None or context.loads.is_empty(chain):
        return worked(name, result=result)
    near, demand = analysis.with_slope(station), context.loads.demands[station.name, job_class]
    formula = letter("D", station.name, tag)
    filled = number(demand)
    slope = letter("G'", station.name)
    if context.measures.method == "mva":
        return _by_arrival_theorem(context, station, job_class)
    if chain in analysis.chains:
        formula = formula * slope(N - letter("1", chain[0]))
        top = near.fewer[analysis.chains.index(chain)]
    else:
        formula = letter("λ", tag) * formula * slope(N)
        filled = number(context.chain_rate(job_class)) * filled
        top = near.whole
    filled = filled * number(analysis.export(top)) / number(analysis.export(analysis.base.whole))
    return worked(name, formula / G(N), filled, result=result)


def _by_arrival_theorem(context: DerivationContext, station: Station, job_class: str) -> Equation:
    """Little's law, with the residence time of a job that finds the others' queue."""
    analysis = context.analysis
    tag = context.tag(job_class)
    chain = context.loads.chain_of[job_class]
    name, near = context.jobs(station.name, tag), analysis.with_slope(station)
    result = context.measures.queue_length(station.name, job_class=tag)
    if station.speeds is not None:
        return worked(name, result=result)
    rate, others, stretch = letter("λ", tag), N, near.whole / analysis.base.whole
    if chain in analysis.chains:
        c = analysis.chains.index(chain)
        rate, others = letter("X", context.tag(chain[0])), N - letter("1", chain[0])
        stretch = near.fewer[c] / analysis.base.fewer[c]
    one, demand = number(1), context.loads.demands[station.name, job_class]
    formula = rate * letter("D", station.name, tag) * (one + context.jobs(station.name)(others))
    found = number(analysis.export(stretch - 1))
    filled = number(context.chain_rate(job_class)) * number(demand) * (one + found)
    return worked(name, formula, filled, result=result)


def _erlangs_formula(context: DerivationContext, station: Station) -> Iterator[Block]:
    """Work out Erlang's C formula, the probability that an arrival finds every server busy."""
    load = context.analysis.export(context.analysis.load(station, None))
    empty, rho = letter("P", station.name)(0), letter("ρ", station.name)
    c, k = letter("c"), letter("k")
    servers, chance = number(station.servers), context.measures.probability({station.name: 0})

    def poisson(mean: Math, count: Math) -> Math:
        return mean**count / factorial(count)

    def all_busy(mean: Math, count: Math) -> Math:
        return poisson(mean, count) * (count / (count - mean))

    fewer = terms(range(numeric(station.servers)), lambda n: poisson(number(load), number(n)))
    formula = number(1) / (summation("k<c", poisson(rho, k)) + all_busy(rho, c))
    filled = number(1) / (fewer + all_busy(number(load), servers))
    yield worked(empty, formula, filled, result=chance)
    yield worked(
        _all_busy(station),
        all_busy(rho, c) * empty,
        all_busy(number(load), servers) * number(chance),
        result=context.measures.at_least(station.name, station.servers),
    )


def _all_busy(station: Station) -> Math:
    return letter("P", station.name)(Math("n >= c", r"n \ge c"))


def _open_queue(context: DerivationContext, station: Station, job_class: str) -> Equation:
    tag, rho = context.tag(job_class), letter("ρ", station.name)
    if station.speeds is not None:
        return context.mean_of_marginal(station, tag)
    load = context.analysis.export(context.analysis.load(station, None))
    own = context.analysis.export(context.analysis.load(station, tag))
    mine = rho if tag is None else letter("λ", tag) * letter("D", station.name, tag)
    if station.servers == 1:
        formula, filled = mine / (number(1) - rho), number(own) / (number(1) - number(load))
    else:
        waiting = context.measures.at_least(station.name, station.servers)
        formula = mine * (number(1) + _all_busy(station) / (letter("c") - rho))
        filled = number(own) * (
            number(1) + number(waiting) / (number(station.servers) - number(load))
        )
    length = context.measures.queue_length(station.name, job_class=tag)
    return worked(context.jobs(station.name, tag), formula, filled, result=length)
