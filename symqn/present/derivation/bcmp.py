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
    own,
    provided,
    summation,
    terms,
    total,
)
from symqn.present.derivation.quantities import number, worked


def product_form_steps(context: DerivationContext) -> Iterator[Block]:
    analysis = context.analysis
    opened = [c for c in context.loads.classes if not context.loads.classes[c].is_bounded]
    if opened:
        yield Heading("Jackson's equations")
        yield Paragraph(
            "A station's offered load, a, is the arrival rate λ times the demand. At a queue it "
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
            yield worked(letter("a", station.name), formula, filled, result=load)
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
        elif analysis.chains:
            tag = context.tag(name)
            length = context.measures.queue_length(station.name, job_class=tag)
            steps = _queue_with_classes(context, station, name)
            yield worked(context.jobs(station.name, tag), *steps, result=length)
        else:
            yield _open_queue(context, station, name)


def _queue_with_classes(context: DerivationContext, station: Station, job_class: str) -> list[Math]:
    """The formula and the substitution for a class's mean number of jobs at a single server."""
    analysis, tag = context.analysis, context.tag(job_class)
    chain = context.loads.chain_of[job_class]
    if analysis.centres[station].inverse_slope is not None or context.loads.is_empty(chain):
        return []
    near, formula = analysis.with_slope(station), letter("D", station.name, tag)
    filled = number(context.loads.demands[station.name, job_class])
    rate, others, top, bottom = letter("λ", tag), N, near.whole, analysis.base.whole
    if chain in analysis.chains:
        c = analysis.chains.index(chain)
        rate, others = letter("X", context.tag(chain[0])), N - letter("1", chain[0])
        top, bottom = near.fewer[c], analysis.base.fewer[c]
    if context.measures.method == "mva" or chain not in analysis.chains:
        formula, filled = rate * formula, number(context.chain_rate(job_class)) * filled
    if context.measures.method != "mva":
        slope, whole = (number(analysis.export(x)) for x in (top, analysis.base.whole))
        return [formula * letter("G'", station.name)(others) / G(N), filled * slope / whole]
    if station.speeds is not None:
        return []
    # Little's law, with the residence time of a job that finds the others' queue.
    found = context.jobs(station.name)(others), number(analysis.export(top / bottom - 1))
    return [formula * (number(1) + found[0]), filled * (number(1) + found[1])]


def _erlangs_formula(context: DerivationContext, station: Station) -> Iterator[Block]:
    """Work out Erlang's C formula, the probability that an arrival finds every server busy."""
    load = context.analysis.export(context.analysis.load(station, None))
    empty, offered = letter("P", station.name)(0), letter("a", station.name)
    c, k = letter("c"), letter("k")
    servers, chance = number(station.servers), context.measures.probability({station.name: 0})

    def poisson(mean: Math, count: Math) -> Math:
        return mean**count / factorial(count)

    def all_busy(mean: Math, count: Math) -> Math:
        return poisson(mean, count) * (count / (count - mean))

    fewer = terms(range(numeric(station.servers)), lambda n: poisson(number(load), number(n)))
    formula = number(1) / (summation("k<c", poisson(offered, k)) + all_busy(offered, c))
    filled = number(1) / (fewer + all_busy(number(load), servers))
    yield worked(empty, formula, filled, result=chance)
    yield worked(
        _all_busy(station),
        all_busy(offered, c) * empty,
        all_busy(number(load), servers) * number(chance),
        result=context.measures.at_least(station.name, station.servers),
    )


def _all_busy(station: Station) -> Math:
    return letter("P", station.name)(Math(own("n >= c"), own(r"n \ge c")))


def _open_queue(context: DerivationContext, station: Station, job_class: str) -> Equation:
    tag, offered = context.tag(job_class), letter("a", station.name)
    if station.speeds is not None:
        return context.mean_of_marginal(station, tag)
    load = context.analysis.export(context.analysis.load(station, None))
    own = context.analysis.export(context.analysis.load(station, tag))
    mine = offered if tag is None else letter("λ", tag) * letter("D", station.name, tag)
    if station.servers == 1:
        formula, filled = mine / (number(1) - offered), number(own) / (number(1) - number(load))
    else:
        waiting = context.measures.at_least(station.name, station.servers)
        formula = mine * (number(1) + _all_busy(station) / (letter("c") - offered))
        filled = number(own) * (
            number(1) + number(waiting) / (number(station.servers) - number(load))
        )
    length = context.measures.queue_length(station.name, job_class=tag)
    return worked(context.jobs(station.name, tag), formula, filled, result=length)
