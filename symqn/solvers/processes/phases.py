"""Turns times with exponential stages into further variables, so that only rates are left.

The variable of such an event is the stage of its clock, from 1, and 0 while the clock is off.
"""

import math
from collections.abc import Iterator, Mapping
from itertools import groupby, product
from typing import Any, NamedTuple

from symqn.algebra.arithmetic import ONE, ZERO, Value
from symqn.algebra.exact import lowest_terms
from symqn.algebra.formula_parser import to_formula
from symqn.algebra.state_formulas import Formula, combined, constant, named
from symqn.model.process import Process
from symqn.model.process_events import Event
from symqn.model.service import Service, Stages, stage_count, stages_of
from symqn.runtime.budget import require
from symqn.runtime.names import unused_name


class Clock(NamedTuple):
    """The `variable` holds the stage. `drawn` names the first stage, where that is random."""

    variable: str
    drawn: str
    guard: Formula
    stages: Stages

    @property
    def first_stages(self) -> dict[int, Value]:
        return {i: p for i, p in enumerate(self.stages.initial, 1) if p != 0}


class Phased(NamedTuple):
    """A process without stages in its times, and the clocks that were added to it, by event."""

    process: Process
    clocks: Mapping[str, Clock]

    def starts(self, start: Mapping[str, Any]) -> dict[tuple[int, ...], Value]:
        """The probability of each state at the start, where every running clock is new."""
        choices = []
        for clock in self.clocks.values():
            choices.append(clock.first_stages if clock.guard.holds(start) else {0: ONE})
        return {
            (*start.values(), *(i for i, _ in picks)): math.prod((p for _, p in picks), start=ONE)
            for picks in product(*(choice.items() for choice in choices))
        }


def with_phases(process: Process) -> Phased:
    """The same process with a variable for each time that has stages. Other times stay."""
    taken = {*process.state, *process.symbols, *process.events}
    taken.update(*(event.draw or () for event in process.events.values()))

    def fresh(name: str) -> str:
        name = unused_name(name, taken)
        taken.add(name)
        return name

    clocks = {}
    for name, event in process.events.items():
        if isinstance(event.time, Service) and event.intensity is None and event.time.has_stages:
            require("states", stage_count(event.time), f"the time of event {name!r}", exact=True)
            word = name if name.isascii() and name.isidentifier() else "event"
            variable, drawn = fresh(f"{word}_stage"), fresh(f"{word}_first")
            clocks[name] = Clock(variable, drawn, event.guard, stages_of(event.time))
    if not clocks:
        return Phased(process, {})
    events = {name: _with_clocks(name, event, clocks) for name, event in process.events.items()}
    for name, clock in clocks.items():
        for event in _stage_events(clock):
            events[fresh(f"a stage of {name}")] = event
    stages = {clock.variable: f"0..{len(clock.stages.rates)}" for clock in clocks.values()}
    state = {**process.state, **stages}
    return Phased(process.replace(state=state, events=events, measures=None, formulas=None), clocks)


def _with_clocks(name: str, event: Event, clocks: Mapping[str, Clock]) -> Event:
    """The event, which also starts and drops the clocks whose tests it may change."""
    changes, draw = dict(event.changes), dict(event.draw or {})
    for owner, clock in clocks.items():
        if owner != name and clock.guard.names.isdisjoint(event.changes):
            continue
        stage = constant(min(clock.first_stages))
        if len(clock.first_stages) > 1:
            stage = named(clock.drawn)
            draw[clock.drawn] = {i: to_formula(p, "time") for i, p in clock.first_stages.items()}
        if owner != name:
            stage = combined("if", named(clock.variable), named(clock.variable), stage)
        changes[clock.variable] = combined(
            "if", clock.guard.subs(event.changes), stage, constant(0)
        )
    event = event.replace(changes=changes, draw=draw)
    if name not in clocks:
        return event
    _, rates, moves = clocks[name].stages
    ends = [rate * (1 - sum(row.values(), ZERO)) for rate, row in zip(rates, moves, strict=True)]
    return event.replace(rate=_by_stage(clocks[name], ends))


def _stage_events(clock: Clock) -> Iterator[Event]:
    """An event for each distance by which the clock can move from stage to stage."""
    _, rates, moves = clock.stages
    for step in sorted({j - i for i, row in enumerate(moves) for j in row}):
        by_stage = [rate * moves[i].get(i + step, ZERO) for i, rate in enumerate(rates)]
        after = combined("+", named(clock.variable), constant(step))
        yield Event({clock.variable: after}, rate=_by_stage(clock, by_stage))


def _by_stage(clock: Clock, rates: list[Value]) -> Formula:
    """The formula that is `rates[i - 1]` in stage i. Neighbours with one rate share a term."""
    stage, terms, low = named(clock.variable), [], 1
    for rate, run in groupby(map(lowest_terms, rates)):
        high = low + len(list(run))
        ends = combined(">=", stage, constant(low)), combined("<", stage, constant(high))
        terms.append(combined("if", combined("and", *ends), to_formula(rate, "time"), constant(0)))
        low = high
    return combined("+", *terms)
