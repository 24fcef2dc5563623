"""A process: counters, and the events that change them, written as formulas."""

import graphlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from symqn.algebra.arithmetic import Expr, Value, substitute, symbols_of
from symqn.algebra.formula_parser import checked_identifier, to_formula
from symqn.algebra.kinds import Given
from symqn.algebra.parser import symbol_name
from symqn.algebra.state_formulas import QUESTIONS, Formula, combined, named, whole_if_possible
from symqn.algebra.symbols import replacements_by_name
from symqn.algebra.text import brief
from symqn.algebra.values import is_negative, located
from symqn.errors import ModelError
from symqn.model.description import Description, FrozenMap, expressions
from symqn.model.process_events import Event, rewritten, table
from symqn.model.service import Geometric, Service
from symqn.runtime.names import checked_name, unknown


@dataclass(frozen=True, repr=False)
class Range:
    """The whole numbers from `low` to `high`. Without `high`, there is no upper end."""

    low: Formula
    high: Formula | None

    def subs(self, formulas: Mapping[str, Formula]) -> "Range":
        return Range(self.low.subs(formulas), self.high and self.high.subs(formulas))

    def __str__(self) -> str:
        return f"{self.low}..{self.high or ''}"

    def __repr__(self) -> str:
        return repr(str(self))


class Process(Description):
    """Whole-number variables, each in a range such as "0..K" or "0..", and events that change them.

    Each variable starts at its low end, unless `start` says otherwise. `measures` names formulas
    in mean(), variance(), probability(), rate(), the symbols and other measures. `formulas` names
    formulas in the variables, which events and questions may use. Any other name is a symbol. In
    `discrete` time the rates are probabilities a step, and at most one event happens in a step.

    >>> queue = Process(
    ...     state={"n": "0..K"},
    ...     events={
    ...         "arrive": Event({"n": "n + 1"}, rate="lambda", when="n < K"),
    ...         "serve": Event({"n": "n - 1"}, rate="mu", when="n > 0"),
    ...     },
    ...     measures={"W": "mean(n)/rate(arrive)"},
    ... )
    >>> list(queue.symbols), queue.subs(K=3).state
    (['K', 'lambda', 'mu'], {'n': '0..3'})
    """

    state: Mapping[str, Range]
    events: Mapping[str, Event]
    start: Mapping[str, Formula] | None
    measures: Mapping[str, Formula] | None
    formulas: Mapping[str, Formula] | None
    discrete: bool

    def __init__(
        self,
        state: Mapping[str, str | Range],
        events: Mapping[str, Event],
        *,
        start: Mapping[str, Given | Formula] | None = None,
        measures: Mapping[str, Given | Formula] | None = None,
        discrete: bool = False,
        formulas: Mapping[str, Given | Formula] | None = None,
    ) -> None:
        if not isinstance(discrete, bool):
            raise ModelError(f"discrete = {brief(discrete)} must be true or false")
        definitions = _written_out(table(formulas, "formulas", '{"busy": "n > 0"}'))
        ranges = {
            checked_identifier(name, "variable"): _read_range(given, name).subs(definitions)
            for name, given in table(state, "state", '{"n": "0..K"}').items()
        }
        if not ranges or not table(events, "events", '{"arrive": Event(...)}'):
            raise ModelError("a process needs at least one variable and one event")
        for name in ranges.keys() & definitions.keys():
            raise ModelError(f"{name!r} names both a variable and a formula; rename one")
        self._set(state=FrozenMap(ranges), formulas=FrozenMap(definitions) or None)
        self._set(discrete=discrete, start=FrozenMap(self._read_start(start)) or None)
        self._set(events=FrozenMap({n: self._read_event(n, e) for n, e in events.items()}))
        self._check_drawn_names()
        self._set(measures=None)
        self._set(measures=FrozenMap(self._read_measures(measures)) or None)
        self.first_state()

    def _read_start(self, start: object) -> dict[str, Formula]:
        found = {}
        for name, given in table(start, "start", '{"n": 1}').items():
            if symbol_name(str(name)) not in self.state:
                raise unknown("variable", name, self.state, "start")
            found[symbol_name(name)] = self.formula(given, f"the start of {name}")
        return found

    def _read_event(self, name: str, event: object) -> Event:
        with located(f"event {checked_name(name, 'event')!r}"):
            if not isinstance(event, Event):
                raise ModelError(f"{brief(event)} must be an Event")
            for variable in event.changes:
                if variable not in self.state:
                    raise unknown("variable", variable, self.state)
            if isinstance(event.time, Service):
                if self.discrete and not isinstance(event.time, Geometric):
                    raise ModelError("in discrete time, give a probability a step as its rate")
                if isinstance(event.time, Geometric) and not self.discrete:
                    raise ModelError("a Geometric time counts steps, so it needs discrete=True")
            for symbol in _distribution_symbols(event):
                if symbol.name in self.state or symbol.name in (self.formulas or {}):
                    raise ModelError(
                        f"a distribution cannot read {symbol.name}; give one event for each case"
                    )
            if self.formulas:
                return rewritten(event, self.formulas, lambda value: value)
            return event

    def _check_drawn_names(self) -> None:
        drawn = {name for event in self.events.values() for name in event.draw or ()}
        for name in drawn & {*self.state, *(self.formulas or ())}:
            raise ModelError(f"{name!r} is drawn, and is also a variable or a formula; rename one")
        for title, event in self.events.items():
            for i, formula in enumerate(event.formulas()):
                allowed = event.draw if i < len(event.changes) else None
                for name in (formula.names & drawn).difference(allowed or ()):
                    raise ModelError(
                        f"event {title!r} reads {name} in {formula!r}, but only the changes of an "
                        "event that draws a number can read it"
                    )

    def _read_measures(self, measures: object) -> dict[str, Formula]:
        given = table(measures, "measures", '{"L": "mean(n)"}')
        found = {
            checked_name(name, "measure"): to_formula(x, f"measure {name}", measure=True)
            for name, x in given.items()
        }
        for name, formula in found.items():
            if name in self._names_in_dynamics:
                raise ModelError(f"{name!r} names both a measure and a symbol; rename the measure")
            with located(f"measure {name}"):
                found[name] = self._checked_measure(formula, found)
        _in_order_of_use({name: set(_outer_names(x)) for name, x in found.items()}, "measure")
        return found

    def _checked_measure(self, formula: Formula, measures: Mapping[str, Formula]) -> Formula:
        """A measure in which the named formulas are written out."""
        if formula.op == "rate":
            self.event_named(formula.args[0].name)
            return formula
        if formula.op in QUESTIONS:
            inner = self.formula(formula.args[0])
            for name in inner.names.intersection(measures).difference(self.state):
                raise ModelError(f"{formula.op}() cannot read the measure {name}")
            return Formula(formula.op, (inner,))
        if formula.args:
            parts = (self._checked_measure(part, measures) for part in formula.args)
            return Formula(formula.op, tuple(parts))
        if formula.name in measures:
            return formula
        written = self.formula(formula)
        if not written.names.isdisjoint(self.state):
            raise ModelError(f"{formula} changes with the state; write mean({formula})")
        return written

    def formula(self, given: object, where: str = "the formula") -> Formula:
        """A formula in the variables, with the process's named formulas written out."""
        formula = to_formula(given, where).subs(self.formulas or {})
        for part in formula.parts():
            if part.op in QUESTIONS:
                raise ModelError(f"{where} cannot hold {part.op}() inside it")
        return formula

    def measure(self, given: object) -> Formula:
        """A measure's name, or a formula such as a measure is, with other measures written out."""
        measures, rates = self.measures or {}, {f"rate({name})": name for name in self.events}
        if isinstance(given, str) and given in measures:
            formula = measures[given]
        elif isinstance(given, str) and given in rates:  # an event's name may be any text
            formula = Formula("rate", (named(rates[given]),))
        else:
            formula = self._checked_measure(to_formula(given, "measure", measure=True), measures)

        def written_out(part: Formula) -> Formula:
            if part.name in measures:
                return written[part.name]
            if part.op in QUESTIONS or not part.args:
                return part
            return combined(part.op, *map(written_out, part.args))

        written: dict[str, Formula] = {}
        uses = {name: set(_outer_names(x)) for name, x in measures.items()}
        for name in _in_order_of_use(uses, "measure"):
            written[name] = written_out(measures[name])
        return written_out(formula)

    def event_named(self, name: str) -> Event:
        if not isinstance(name, str) or name not in self.events:
            raise unknown("event", name, self.events)
        return self.events[name]

    @cached_property
    def bounds(self) -> dict[str, tuple[Any, Any]]:
        """Each variable's low and high end: an int, an expression, or None for no upper end."""
        found = {}
        for name, span in self.state.items():
            low = self._whole(span.low, f"the low end of {name}")
            high = None
            if span.high is not None:
                high = self._whole(span.high, f"the high end of {name}")
                if is_negative(high - low):
                    raise ModelError(f"the range {span} of {name} is empty; put the low end first")
            found[name] = (low, high)
        return found

    def first_state(self, start: Mapping[str, Given] | None = None) -> dict[str, Any]:
        """Each variable's value at the start. `start` replaces some of the process's own."""
        given = {**(self.start or {}), **self._read_start(start)}
        found = {}
        for name, (low, high) in self.bounds.items():
            value = found[name] = low
            if name in given:
                value = found[name] = self._whole(given[name], f"the start of {name}")
            if is_negative(value - low) or (high is not None and is_negative(high - value)):
                raise ModelError(
                    f"the start {name} = {brief(value)} is outside its range {self.state[name]}"
                )
        return found

    def _whole(self, formula: Formula, where: str) -> Value | int:
        with located(f"{where} = {formula}"):
            if not formula.names.isdisjoint(self.state):
                raise ModelError("it cannot read a variable; test that in an event's `when`")
            if formula.names:
                return whole_if_possible(formula.to_sympy(self.symbols))
            value = formula.at({})
            if not isinstance(value, int):
                raise ModelError("it must be a whole number")
            return value

    def _formulas_of_dynamics(self) -> Iterator[Formula]:
        for span in self.state.values():
            yield from filter(None, (span.low, span.high))
        yield from (self.start or {}).values()
        for event in self.events.values():
            yield from event.formulas()
            yield from (to_formula(x, "symbol") for x in _distribution_symbols(event))

    @cached_property
    def _names_in_dynamics(self) -> set[str]:
        """The symbols on which the behaviour depends."""
        names = {name for formula in self._formulas_of_dynamics() for name in formula.names}
        return names.difference(self.state, *(e.draw or () for e in self.events.values()))

    @cached_property
    def symbols(self) -> dict[str, Expr]:
        """The symbols by name, in alphabetical order."""
        measures, names = self.measures or {}, set(self._names_in_dynamics)
        others = [*measures.values(), *(self.formulas or {}).values()]
        for formula in others:
            names |= set(names_but_events(formula)).difference(self.state, measures)
        if not names:
            return {}
        leaves = {name: named(name) for name in sorted(names)}
        for formula in (*self._formulas_of_dynamics(), *others):
            leaves |= {
                x.name: x for x in formula.parts() if x.symbol is not None and x.name in names
            }
        return {name: leaf.as_symbol() for name, leaf in leaves.items()}

    def subs(self, values: Mapping[Any, Given] | None = None, /, **by_name: Given) -> "Process":
        """The process with symbols replaced by name."""
        given = {symbol_name(str(key)): x for key, x in {**(values or {}), **by_name}.items()}
        if not given:
            return self
        replacements = replacements_by_name(given, self.symbols)
        new = {x.name: to_formula(value, x.name) for x, value in replacements.items()}
        taken = {*self.state, *(self.formulas or ()), *(self.measures or ())}
        taken.update(*(event.draw or () for event in self.events.values()))
        for name, formula in new.items():
            for clash in formula.names & taken:
                raise ModelError(f"{name} = {formula}: {clash} is no symbol of the process")

        def change(value: Value) -> Value:
            own = {
                x: replacements[self.symbols[x.name]] for x in symbols_of(value) if x.name in new
            }
            return substitute(value, own)

        def each(formulas: Mapping[str, Any] | None) -> dict[str, Any]:
            return {name: formula.subs(new) for name, formula in (formulas or {}).items()}

        events = {}
        for name, event in self.events.items():
            with located(f"event {name!r}"):
                events[name] = rewritten(event, new, change)
        return self.replace(
            state=each(self.state),
            events=events,
            start=each(self.start),
            measures=each(self.measures),
            formulas=each(self.formulas),
        )

    def with_time(self, event: str, time: Given | Service) -> "Process":
        """The process in which an event takes this time, which is a distribution or a mean."""
        return self.replace(
            events={**self.events, event: self.event_named(event).replace(time=time)}
        )


def _read_range(given: object, name: str) -> Range:
    if isinstance(given, Range):
        return given
    ends = given.split("..") if isinstance(given, str) else []
    if len(ends) != 2 or not ends[0].strip() or ends[1].startswith("."):
        raise ModelError(
            f'variable {name} = {brief(given)} must be a range, such as "0..5", "0..K" or "0.."'
        )
    low = to_formula(ends[0], f"the low end of {name}")
    if ends[1].strip().lower() in ("", "inf", "infinity", "∞"):
        return Range(low, None)
    return Range(low, to_formula(ends[1], f"the high end of {name}"))


def _distribution_symbols(event: Event) -> set[Expr]:
    parts = tuple(x for x in (event.time, *(event.draw or {}).values()) if isinstance(x, Service))
    return {symbol for value in expressions(parts, range(0)) for symbol in symbols_of(value)}


def _outer_names(formula: Formula) -> Iterator[str]:
    """The names of a measure that stand outside mean() and its like."""
    if formula.op == "name":
        yield formula.name
    elif formula.op not in QUESTIONS:
        for part in formula.args:
            yield from _outer_names(part)


def names_but_events(formula: Formula) -> Iterator[str]:
    yield from _outer_names(formula)
    for part in formula.parts():
        if part.op in QUESTIONS and part.op != "rate":
            yield from part.names


def _in_order_of_use(uses: Mapping[str, Any], what: str) -> list[str]:
    """The keys of `uses`, each after those that it uses."""
    try:
        return [name for name in graphlib.TopologicalSorter(uses).static_order() if name in uses]
    except graphlib.CycleError as error:
        circle = " -> ".join(reversed(error.args[1]))
        raise ModelError(f"a {what} is defined by itself: {circle}") from None


def _written_out(given: Mapping[str, Any]) -> dict[str, Formula]:
    """Named formulas, none of which holds the name of another."""
    found = {
        checked_identifier(name, "formula"): to_formula(formula, f"formula {name}")
        for name, formula in given.items()
    }
    for name in _in_order_of_use({name: x.names for name, x in found.items()}, "formula"):
        with located(f"formula {name}"):
            found[name] = found[name].subs(found)
    return found
