"""The balance equations, and the measures from their solution."""

from collections.abc import Iterator

from symqn.measures.chain_sources import InfiniteNetworkChain, NetworkChain
from symqn.present.derivation.balance_steps import balance_steps
from symqn.present.derivation.context import DerivationContext
from symqn.present.derivation.notation import Block, Heading, Paragraph, given, letter, words
from symqn.present.derivation.qbd_steps import qbd_steps
from symqn.present.derivation.quantities import number, worked
from symqn.solvers.markov.infinite_averages import InfiniteAnalysis
from symqn.solvers.obstacles import mean_time


def _solution_steps(context: DerivationContext) -> Iterator[Block]:
    if isinstance(context.analysis, InfiniteAnalysis):
        space, digits = context.analysis.infinite, context.measures.digits
        yield from qbd_steps(InfiniteNetworkChain(context.network, space, digits))
        return
    chain = NetworkChain(context.network, context.analysis.space)
    yield Heading("The balance equations")
    yield Paragraph(
        f"The chain has {len(chain.states):,} states, each with an entry for "
        f"{given(', '.join(chain.places))}. An entry in brackets "
        "gives the stages or classes of the jobs there. In each state the flow out equals the "
        "flow in."
    )
    yield from balance_steps(chain)


def chain_steps(context: DerivationContext) -> Iterator[Block]:
    measures = context.measures
    yield from _solution_steps(context)
    yield Heading("Measures")
    yield context.legend()
    yield Paragraph(
        "A station's throughput is its completion rate in each state, weighted by that state's "
        "probability."
    )
    for station, name in context.visited():
        tag = context.tag(name)
        at, flow = (station.name, tag), measures.throughput(station.name, job_class=tag)
        yield worked(letter("X", *at), result=flow)
        if (
            station.server_speeds
            or station.patience is not None
            or context.analysis.space.layout.blocking
        ):
            busy = measures.utilization(station.name, job_class=tag)
            yield worked(letter("U", *at), words("the mean share of servers at work"), result=busy)
        elif station.speeds is None:
            formula = letter("X", *at) * letter("S", *at)
            filled = number(flow) * number(mean_time(context.loads, station, name))
            if station.servers != 1:
                formula, filled = formula / letter("c"), filled / number(station.servers)
            busy = measures.utilization(station.name, job_class=tag)
            yield worked(letter("U", *at), formula, filled, result=busy)
        else:
            yield context.utilization(station, name)
        is_infinite = isinstance(context.analysis, InfiniteAnalysis)
        is_finite = not is_infinite or station != context.analysis.infinite.station
        yield context.mean_of_marginal(station, tag, filled=is_finite)
    for name in context.classes:
        rate = context.analysis.export(context.analysis.admitted(context.tag(name)))
        yield worked(
            letter("X", context.tag(name)),
            words("the rate of jobs through the network"),
            result=rate,
        )
