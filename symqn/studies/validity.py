"""What the symbols of a model must satisfy for the model to be valid."""

import math
from collections.abc import Iterator, Mapping
from itertools import product

from symqn.algebra.arithmetic import Value, as_fraction_if_rational, numeric
from symqn.algebra.state_formulas import Formula, combined, constant
from symqn.measures.models import Model
from symqn.model.description import Rule, descriptions_in, expressions
from symqn.model.network import flow_of
from symqn.model.process import Process
from symqn.model.service import Service
from symqn.model.shares import remainder
from symqn.runtime.budget import require
from symqn.solvers.obstacles import most_jobs
from symqn.solvers.traffic import Loads

_FIRST_FEW = 30


def margins(network: Model) -> Iterator[Value]:
    """The values that must not be negative: times, rates, probabilities and what these leave over.

    A rule is tried, and so checked, at every count that occurs.
    """
    if isinstance(network, Process):
        yield from _of_process(network)
        return
    loads = Loads(network)
    yield from expressions(network, range(0))
    for station in network.stations:
        if isinstance(station.speeds, Rule):
            most = most_jobs(loads, station) or station.capacity or station.steady_from() or 1
            yield from map(station.speeds, range(1, numeric(most) + 1))
    for workload in loads.classes.values():
        yield from workload.offered_rates()[:-1]
    for row in (flow_of(network).edges or {}).values():
        yield remainder(row.values())
    for part in descriptions_in(network):
        if isinstance(part, Service):
            yield from part._margins()


def _of_process(process: Process) -> Iterator[Value]:
    chances: list[Formula] = []
    for event in process.events.values():
        formulas = [event.intensity]
        for part in (event.time, *(event.draw or {}).values()):
            if isinstance(part, Mapping):
                formulas += part.values()
            elif isinstance(part, Service):
                yield from expressions(part, range(0))
                yield from part._margins()
        for formula in filter(None, formulas):
            yield from _in_every_state(process, combined("if", event.guard, formula, constant(0)))
        if process.discrete and event.intensity is not None:
            chances.append(combined("if", event.guard, event.intensity, constant(0)))
    if chances:
        rest = combined("+", constant(1), *(combined("neg", chance) for chance in chances))
        yield from _in_every_state(process, rest)


def _in_every_state(process: Process, formula: Formula) -> Iterator[Value]:
    """The values of a formula. A variable without a known end takes its first few values."""
    if formula.names.isdisjoint(process.symbols):
        return
    if formula.op == "if" and formula.args[2] == constant(0):
        test, value = formula.args[:2]
        if value.names.isdisjoint(process.state) or not test.names.isdisjoint(process.symbols):
            formula = value
    spans = {}
    for name in formula.names.intersection(process.state):
        low, high = process.bounds[name]
        low = low if isinstance(low, int) else 0
        spans[name] = range(low, high + 1 if isinstance(high, int) else low + _FIRST_FEW)
    require("states", math.prod(map(len, spans.values())), "checking the rates", exact=True)
    states = (dict(zip(spans, values, strict=True)) for values in product(*spans.values()))
    values = {formula.at({**process.symbols, **state}) for state in states}
    yield from map(as_fraction_if_rational, values)
