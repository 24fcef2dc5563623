"""The first and the last steps of a process's derivation: what it is, and its measures."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from symqn.algebra.state_formulas import QUESTIONS, Formula
from symqn.chains.rules import State
from symqn.measures.infinite_view import InfiniteView
from symqn.measures.keys import Key
from symqn.measures.process_measures import ProcessMeasures
from symqn.model.process import Process
from symqn.present.derivation.notation import (
    MOST_TERMS,
    Block,
    Heading,
    Math,
    Paragraph,
    Table,
    chance,
    letter,
    provided,
    remark,
    sentence,
    terms,
    typed,
    words,
)
from symqn.present.derivation.quantities import number, times, worked
from symqn.present.process_diagram import draws, pace

_MOST_STATES = 200  # past these, an average is not written out as a sum
_OPERATIONS = {"+": operator.add, "*": operator.mul, "/": operator.truediv}


def description(process: Process, meanings: Mapping[str, str]) -> Iterator[Block]:
    """The variables, with what the `meanings` say of them, and a table of the events."""
    parts: list[str | Math] = []
    for name, span in process.state.items():
        bounds = f"{span.low} <= {name} <= {span.high}" if span.high else f"{name} >= {span.low}"
        parts += ["; " if parts else "The state is ", typed(bounds)]
        if name in meanings:
            parts.append(f" ({meanings[name]})")
    yield sentence(*parts, ". A change reads the state before the event, and a test counts 1 or 0.")
    rows = []
    for name, event in process.events.items():
        effects = [f"{variable} ← {new}" for variable, new in event.changes.items()]
        effect = typed("; ".join([*effects, *draws(event)]) or "nothing")
        rows.append(
            [words(name), typed(event.when or "always"), typed(pace(process, event)), effect]
        )
    yield Table(list(map(words, ["event", "when", "how soon", "change"])), rows)


def results(measures: ProcessMeasures, chain: Any, asked: Sequence[Key]) -> Iterator[Block]:
    """The averages that the measures are made of, and then those that are asked for, or all."""
    yield Heading("The measures")
    yield Paragraph(
        "A mean or a probability weighs each state by its share of the time. The rate of an event "
        "is how often it happens in a unit of time: the mean of its rate, which counts as 0 in "
        "the states where it cannot happen."
    )
    formulas = {key.measure: key.more[0] for key in asked}
    if not asked:
        formulas = {name: measures.process.measure(name) for name, _ in measures.rows()}
    parts = (part for formula in formulas.values() for part in formula.parts())
    sums = _Sums(chain)
    yield from sums.of_levels()
    for average in dict.fromkeys(part for part in parts if part.op in QUESTIONS):
        value = measures[str(average)]
        yield worked(typed(average), *sums.steps(average, value), result=value)
    for name, formula in formulas.items():
        if name.replace(" ", "") != str(formula).replace(" ", ""):
            filled = _arithmetic(formula, lambda part: number(measures[str(part)]))
            yield worked(
                typed(name), _arithmetic(formula, typed), filled, result=measures[str(formula)]
            )
    yield from provided("Stable if", measures.conditions)
    yield from map(remark, measures.notes)


def _arithmetic(formula: Formula, show: Callable[[Formula], Math]) -> Math:
    """A formula's sums, products and quotients, of parts that are written by `show`."""
    if formula.op not in _OPERATIONS:
        return show(formula)
    whole = _arithmetic(formula.args[0], show)
    for part in formula.args[1:]:
        if formula.op == "+" and part.op == "neg":
            whole -= _arithmetic(part.args[0], show)
        else:
            whole = _OPERATIONS[formula.op](whole, _arithmetic(part, show))
    return whole


class _Sums:
    """Writes an average out as a sum over the states of a small chain."""

    def __init__(self, chain: Any) -> None:
        self.chain = chain
        self.states: list[State] = []
        self.phases: list[tuple[State, State, Any, Any]] = []
        """Each phase's states in the first two levels that repeat, and its sums u and v."""
        if chain is None or len(chain.states) > _MOST_STATES:
            return
        if not isinstance(chain, InfiniteView):
            self.states = chain.states
        elif not chain.symbols and len(chain.general_states[0]) <= MOST_TERMS:
            first, second = (chain._layer(chain.repeats_from + k) for k in (0, 1))
            self.states = [state for state in chain.states if state not in first]
            for j, pair in enumerate(zip(first, second, strict=True)):
                self.phases.append((*pair, self._level_sum(j, 0), self._level_sum(j, 1)))

    def _level_sum(self, phase: int, power: int) -> Any:
        def term(state: State) -> Any:
            level = self.chain._level_of(state)
            if level < self.chain.repeats_from or self.chain._layer(level)[phase] != state:
                return 0
            return (level - self.chain.repeats_from) ** power

        return self.chain.expect(term)

    def of_levels(self) -> Iterator[Block]:
        if not self.phases:
            return
        yield Paragraph(
            f"Let π hold the probabilities of level {self.chain.repeats_from}, so that k levels "
            "higher they are πR^k. Their sum over all k is u = π(I - R)^(-1), and with the factor "
            "k it is v = πR(I - R)^(-2). What has the value f in a phase of that level, and grows "
            "by d with each level, thus adds f × u[j] + d × v[j] for the phase j."
        )
        rows = [[number(j), number(u), number(v)] for j, (*_, u, v) in enumerate(self.phases, 1)]
        yield Table([letter("j"), letter("u", letter("j")), letter("v", letter("j"))], rows)

    def _value(self, average: Formula, state: State) -> Any:
        """What an average is the mean of, in one state."""
        entries = state if isinstance(state, tuple) else [state]
        values = dict(zip(self.chain.places, entries, strict=True))
        if average.op == "mean":
            return average.args[0].at(values)
        if average.op == "probability":
            return int(average.args[0].holds(values))
        event = self.chain.process.events[average.args[0].name]
        return event.intensity.at(values) if event.guard.holds(values) else 0

    def steps(self, average: Formula, result: Any) -> list[Math]:
        """The sum by name and in numbers, or nothing where the average is no such sum."""
        if average.op == "variance" or not (self.states or self.phases):
            return []
        if average.op == "rate" and not self.chain.process.events[average.args[0].name].intensity:
            return []
        found = [
            (self._value(average, x), chance(x), self.chain.stationary[x]) for x in self.states
        ]
        for j, (first, second, u, v) in enumerate(self.phases, 1):
            value = self._value(average, first)
            found.append((value, letter("u", j), u))
            found.append((self._value(average, second) - value, letter("v", j), v))
        found = [term for term in found if term[0] != 0]
        if self.phases:  # the sums u and v serve only for what is linear in the level
            whole = sum(float(factor) * float(weight) for factor, _, weight in found)
            if not math.isclose(whole, float(result), rel_tol=1e-12):
                return []
        return [
            terms(found, lambda term: times(term[0], term[1])),
            terms(found, lambda term: times(term[0], number(term[2]))),
        ]
