"""The rates of a birth-death process, drawn as a row of states and written as rules."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

from symqn.algebra.arithmetic import as_fraction_if_rational
from symqn.algebra.text import brief
from symqn.model.description import Rule
from symqn.present.derivation.notation import (
    DOTS,
    Block,
    Equation,
    Heading,
    Math,
    Paragraph,
    Row,
    given,
    greek,
    letter,
    words,
)
from symqn.present.derivation.quantities import number
from symqn.solvers.birth_death.rates import Rates, smaller

_FIRST_STATES = 3  # that are drawn, and whose cuts are written out
_BIRTH, _DEATH, _N = map(letter, "λμn")


def diagram_steps(rates: Rates) -> Iterator[Block]:
    yield Heading("The rate diagram")
    span = f"from {rates.low} " + ("on" if rates.top is None else f"to {brief(rates.top)}")
    yield Paragraph(
        f"The state is the number of jobs n, {given(greek(span))}. It goes up by one at the "
        "rate λ(n), written over the arrows, and down by one at the rate μ(n), written under "
        "them."
    )
    yield _diagram(rates)
    yield from _rules(rates)


def _rules(rates: Rates) -> Iterator[Block]:
    station, arrivals = rates.station, rates.arrival_rate
    if isinstance(arrivals, Rule | tuple):
        birth = words("the workload's rate at K = n")
    elif rates.sources is None:
        birth = number(arrivals)
    else:
        birth = (number(rates.sources) - _N) * number(arrivals)
    yield Equation([_BIRTH(_N), birth])
    busy = Math("min", r"\min")(_N, number(station.servers))
    if station.is_delay:
        speed = _N
    elif station.speeds is None:
        speed = busy
    else:
        speed = words("speed")(_N)
    death = speed if rates.service_rate == 1 else speed * number(rates.service_rate)
    if speed is busy and station.servers == 1:
        death = number(rates.service_rate)
    if station.patience is not None:
        death += (_N - busy) / number(station.patience)
    yield Equation([_DEATH(_N), death])


def first_states(rates: Rates) -> list[int]:
    """The lowest states, which are always drawn."""
    last = rates.low + _FIRST_STATES
    if not isinstance(rates.servers, int):
        last -= 1
    return list(
        range(rates.low, (min(last, rates.top) if isinstance(rates.top, int) else last) + 1)
    )


def rates_between(rates: Rates, below: Any, n: Any) -> tuple[Math, Math]:
    """The rates up and down between two neighbouring states, which may be symbols."""
    if rates.station.speeds is not None:
        down = rates.death(n, as_fraction_if_rational)
    else:
        sizes = (n, rates.servers) if isinstance(n, int) else (rates.servers, n)
        busy = n if rates.station.is_delay else smaller(*sizes)
        down = busy * rates.service_rate + (n - busy) * rates.leaving_rate
    return number(rates.birth(below, as_fraction_if_rational), 30), number(down, 30)


def _diagram(rates: Rates) -> Row:
    """The first states, those where the last server starts, and the last ones."""
    states: list[Any] = first_states(rates)
    top, servers = rates.top, rates.servers
    marks = [] if rates.station.is_delay else [servers - 1, servers]
    marks += [] if top == servers or not marks else [servers + 1]
    marks += [] if top is None else [top - 1, top]
    plain = rates.station.speeds is None and not rates.workload.has_levels
    for n in marks:
        known = [x for x in states if isinstance(x, int)]
        if n not in states and (n > known[-1] if isinstance(n, int) else plain):
            states.append(n)
    gap = replace(DOTS, elided=True)
    labels, arrows = [number(states[0])], list[tuple[Math, Math] | None]()
    for below, n in pairwise(states):
        if n - below == 1:
            arrows.append(rates_between(rates, below, n))
        else:
            labels.append(gap)
            arrows += [None, None]
        labels.append(number(n))
    if states[-1] != top:
        labels.append(gap)
    return Row(labels, arrows)
