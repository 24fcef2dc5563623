"""A finite process's moves in arrays, for the explorer of large chains.

The digits of a state are the variables. The arrays only notice that an event is at fault somewhere.
`Transitions` then says what is wrong, and in which state.
"""

import operator
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from symqn.algebra.arithmetic import Value
from symqn.algebra.exact import lowest_terms
from symqn.algebra.formula_arrays import Array, ArrayFormula
from symqn.algebra.state_formulas import Formula, combined, constant
from symqn.chains.large.frontiers import FrontierSearch
from symqn.chains.moves import MoveTable, Numbering, StateValues
from symqn.errors import ModelError
from symqn.solvers.processes.reachable_states import Reachable
from symqn.solvers.processes.transitions import State, Transitions, flow_of, is_below_zero


class _Fault(ModelError):
    """An event is not valid in one of the states."""


class _Some(dict[str, Array]):
    """Some of the states of other columns. A column is picked out when it is first read."""

    def __init__(self, columns: Mapping[str, Array], chosen: Array) -> None:
        self.columns, self.chosen = columns, chosen

    def __missing__(self, name: str) -> Array:
        self[name] = column = self.columns[name][self.chosen]
        return column


class ArrayStates(FrontierSearch, Reachable):
    def __init__(self, transitions: Transitions, starts: Mapping[State, Value]) -> None:
        self.transitions, self._bounds = transitions, transitions.process.bounds
        super().__init__([high - low + 1 for low, high in self._bounds.values()])
        self._places = {name: place for place, name in enumerate(self._bounds)}
        self._sizes = {name: max(-low, high) for name, (low, high) in self._bounds.items()}
        self._compiled: dict[int, tuple[Formula, ArrayFormula]] = {}
        self._rates = Numbering()
        self._kinds: dict[Value | int, int] = {}
        self._plan_events()

        lows = [low for low, _ in self._bounds.values()]
        first = [self._code(list(map(operator.sub, state, lows))) for state in starts]
        edges = self._search(first)
        self.start = dict(zip(self._numbers(first).tolist(), starts.values(), strict=True))
        domain = self._domain(self._rates, starts)
        elements = list(map(domain.convert, self._rates.things))
        self.table = MoveTable.from_arrays(domain, *edges, elements)

    def _plan_events(self) -> None:
        """The formulas that each frontier needs: the branches' rates, and the sums to check."""
        events = self.transitions.process.events
        self._branches, self._sums = {}, {}
        for name, rate in self.transitions.intensities.items():
            branches = self.transitions.branches[name]
            self._branches[name] = [(combined("*", rate, p), changes) for p, changes in branches]
            tables = [x for x in (events[name].draw or {}).values() if isinstance(x, Mapping)]
            self._sums[name] = [combined("+", *table.values()) for table in tables]
        self._step = combined("+", *map(flow_of, events.values()))

    def _found(self, states: int, moves: int) -> None:
        self._require_room(states)

    def _moves_from(self, codes: Array) -> Iterator[tuple[Array, Array, Array]]:
        with self._explained(codes, None):
            yield from self._unexplained_moves(codes)

    def _unexplained_moves(self, codes: Array) -> Iterator[tuple[Array, Array, Array]]:
        process, columns = self.transitions.process, self._columns(codes)
        for name, intensity in self.transitions.intensities.items():
            event = process.events[name]
            enabled = np.flatnonzero(self._in_arrays(event.guard).holds(columns, len(codes)))
            moving, kinds = self._with_rate(intensity, _Some(columns, enabled))
            if not len(kinds):
                continue
            self.transitions.happened.add(name)
            self._check_draws(name, moving, len(kinds))
            for rate, changes in self._branches[name]:
                some = moving
                if event.draw:
                    some, kinds = self._with_rate(rate, moving)
                if len(kinds):
                    origins = codes[some.chosen]
                    yield origins, self._targets(origins, some, changes), kinds
        if process.discrete:
            totals, _ = self._in_arrays(self._step).distinct(columns, len(codes))
            if any(is_below_zero(lowest_terms(1 - total)) for total in totals):
                raise _Fault("the probabilities of a step sum to more than 1")

    def _valid_moves(self, codes: Array) -> Iterator[tuple[Array, Array]]:
        columns = self._columns(codes)
        for name, branches in self._branches.items():
            guard = self._in_arrays(self.transitions.process.events[name].guard)
            enabled = _Some(columns, np.flatnonzero(guard.holds(columns, len(codes))))
            for rate, changes in branches:
                rates, places = self._in_arrays(rate).distinct(enabled, len(enabled.chosen))
                is_positive = [x != 0 and not is_below_zero(x) for x in map(lowest_terms, rates)]
                chosen = enabled.chosen[np.array(is_positive, bool)[places]]
                for variable, change in changes.items():
                    low, high = map(constant, self._bounds[variable])
                    fits = combined(
                        "and", combined("<=", low, change), combined("<=", change, high)
                    )
                    chosen = chosen[
                        self._in_arrays(fits).holds(_Some(columns, chosen), len(chosen))
                    ]
                if len(chosen):
                    origins = codes[chosen]
                    yield origins, self._targets(origins, _Some(columns, chosen), changes)

    def _with_rate(self, rate: Formula, some: _Some) -> tuple[_Some, Array]:
        """Those of some states in which a rate is not 0, and its kind in each."""
        if not len(some.chosen):
            return some, some.chosen
        rates, places = self._in_arrays(rate).distinct(some, len(some.chosen))
        kinds = np.array(list(map(self._kind, rates)), np.int32)[places]
        if kinds.min() < 0:
            return _Some(some.columns, some.chosen[kinds >= 0]), kinds[kinds >= 0]
        return some, kinds

    def _check_draws(self, name: str, columns: Mapping[str, Array], count: int) -> None:
        for formula in self._sums[name]:
            totals, _ = self._in_arrays(formula).distinct(columns, count)
            if any(lowest_terms(total) != 1 for total in totals):
                raise _Fault(f"a draw of event {name!r} does not sum to 1")

    def _kind(self, rate: Value | int) -> int:
        """The number of a rate, or -1 for the rate 0."""
        if rate not in self._kinds:
            value = lowest_terms(rate)
            if is_below_zero(value):
                raise _Fault("a rate is negative")
            self._kinds[rate] = -1 if value == 0 else self._rates[value]
        return self._kinds[rate]

    def _targets(
        self, codes: Array, columns: Mapping[str, Array], changes: Mapping[str, Formula]
    ) -> Array:
        for name, change in changes.items():
            (low, high), formula = self._bounds[name], self._in_arrays(change)
            if formula.is_whole:
                new = formula.whole(columns, len(codes))
            else:
                values, places = formula.distinct(columns, len(codes))
                if not all(isinstance(x, int) and low <= x <= high for x in values):
                    raise _Fault(f"{name} is set to a value that it cannot have")
                new = np.array(values, np.int64)[places]
            if new.min() < low or new.max() > high:
                raise _Fault(f"{name} leaves its range")
            codes = self._changed(codes, self._places[name], new - columns[name])
        return codes

    @contextmanager
    def _explained(self, codes: Array, formula: Formula | None) -> Iterator[None]:
        """After an error, meet it again in one state: in the formula, or else in an event."""
        try:
            yield
        except ModelError:
            for state in self._listed(codes):
                if formula is None:
                    list(self.transitions.outcomes(state))
                else:
                    self.transitions.value(formula, state)
            raise

    def _in_arrays(self, formula: Formula) -> ArrayFormula:
        if id(formula) not in self._compiled:
            symbols = self.transitions.process.symbols
            self._compiled[id(formula)] = (formula, ArrayFormula(formula, self._sizes, symbols))
        return self._compiled[id(formula)][1]

    def _columns(self, codes: Array) -> dict[str, Array]:
        return {x: self._digit(codes, i) + self._bounds[x][0] for x, i in self._places.items()}

    def _listed(self, codes: Array) -> Iterable[State]:
        return zip(*(column.tolist() for column in self._columns(codes).values()), strict=True)

    @cached_property
    def _all_columns(self) -> dict[str, Array]:
        return self._columns(self._codes)

    def states(self) -> list[State]:
        return list(self._listed(self._codes))

    def values(self, formula: Formula) -> StateValues:
        with self._explained(self._codes, formula):
            values, places = self._in_arrays(formula).distinct(self._all_columns, len(self._codes))
        return StateValues(places, list(map(lowest_terms, values)))

    def members(self, test: Formula) -> Array:
        with self._explained(self._codes, test):
            return self._in_arrays(test).holds(self._all_columns, len(self._codes))
