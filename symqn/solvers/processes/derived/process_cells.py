"""Cuts the states of a process into cells at the thresholds of its formulas, and finds the moves.

A variable with a short range is a phase, and has one value in each cell. Any other is a level,
and runs over a span. Cells start coarse, and are cut wherever a test has both answers in one.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cmp_to_key
from typing import Any, TypeAlias

import sympy

from symqn.algebra.arithmetic import Expr, to_sympy
from symqn.algebra.formula_parser import to_formula
from symqn.algebra.state_formulas import Formula, whole_if_possible
from symqn.errors import Declined, ModelError
from symqn.model.process import Process
from symqn.model.service import Service
from symqn.runtime.budget import require
from symqn.solvers.processes.derived.assumptions import Assumptions, Position
from symqn.solvers.processes.derived.cell_formulas import (
    CellView,
    CutNeeded,
    Span,
    affine,
    terms_of,
)
from symqn.solvers.processes.derived.coefficient_ring import Ring

Cell: TypeAlias = tuple[Span, ...]
"""A span for each variable."""

Part: TypeAlias = tuple[int, dict[Expr, Position]]
"""A sign, and the states of a cell in which some variables or drawn numbers have given values."""

_SHORT = 12  # a span of up to so many values is listed
_LONGEST_EDGE = 200
_MOST_CUTS = 100


@dataclass
class Move:
    """One way in which an event changes the states of a cell."""

    event: str
    rate: Any
    """The rate; or, if the event `fires` as its clock runs out, the probability of this move."""
    fires: bool
    values: tuple[Any, ...]
    """The new value of each variable, in the old values and the numbers drawn by their moments."""
    drawn: tuple[Expr, ...]
    targets: dict[Cell, list[Part] | None] = field(default_factory=dict)
    """The cells that it may enter, each with the part that goes there, if that can be named."""


class Cells:
    """The cells that the process may reach from `start`, before the test `until` holds.

    Each of the `formulas` is a polynomial in each cell.
    """

    def __init__(
        self,
        process: Process,
        start: Mapping[str, Position],
        formulas: Sequence[Formula] = (),
        until: Formula | None = None,
    ) -> None:
        self.process, self.formulas, self.until = process, formulas, until
        self.start = tuple(start[name] for name in process.state)
        self.variables: tuple[Expr, ...] = tuple(sympy.Symbol(name) for name in process.state)
        self._bounds = dict(zip(self.variables, process.bounds.values(), strict=True))
        self.levels = _levels(self._bounds)
        self.unbounded = [x for x in self.levels if self._bounds[x][1] is None]
        if len(self.levels) - len(self.unbounded) > 1:
            raise Declined("several variables have a symbol at an end of their range")
        self.ring = Ring(len(process.symbols))
        self._cuts: dict[Expr, set[Position]] = {}
        for x in self.levels:
            low, high = self._bounds[x]
            self._cuts[x] = {low, low + 1} if high is None else {low, low + 1, high, high + 1}
        for _ in range(_MOST_CUTS):
            try:
                self._explore(formulas)
                return
            except CutNeeded as cut:
                if cut.variable not in self._cuts:
                    raise Declined(
                        f"a test reads {cut.variable}, of which only moments are known; "
                        "give the table of its probabilities"
                    ) from None
                require("states", len(cut.positions), "listing a variable's values", exact=True)
                self._cuts[cut.variable].update(map(whole_if_possible, cut.positions))
        raise Declined("its formulas have too many thresholds")

    def _explore(self, formulas: Sequence[Formula]) -> None:
        ends = {x for _, high in self._bounds.values() for x in to_sympy(high or 0).free_symbols}
        self.assumptions = Assumptions(self.ring, ends)
        self.pieces = {x: self._pieces(x) for x in self.levels}
        self.moves: dict[Cell, list[Move]] = {}
        self.clocks: dict[Cell, str | None] = {}
        """The event whose general time runs in each cell."""
        nowhere = CellView({}, {}, self.assumptions)
        (self.first,) = self._targets(nowhere, self.start, "the start")
        pending, seen = [self.first], {self.first}
        for cell in pending:
            view = self.view(cell)
            if self.until is not None and view.holds(self.until):
                continue
            for formula in formulas:
                view.value(formula)
            self.moves[cell] = list(self._moves_from(cell, view))
            for target in (target for move in self.moves[cell] for target in move.targets):
                if target not in seen:
                    seen.add(target)
                    pending.append(target)
            require("states", len(seen), "this derivation", exact=True)
        self.assumptions.simplify()

    def _pieces(self, x: Expr) -> list[Span]:
        def compare(a: Position, b: Position) -> int:
            return int(self.assumptions.leading(a - b))

        cuts, pieces = sorted(self._cuts[x], key=cmp_to_key(compare)), []
        for first, after in itertools.pairwise(cuts):
            length = whole_if_possible(after - first)
            if isinstance(length, int) and (length <= _SHORT or len(self.levels) > 1):
                require("states", length, f"listing the values of {x}", exact=True)
                pieces += [(first + k, first + k) for k in range(length)]
            else:
                self.assumptions.assume_ordered(first, after - 1)
                pieces.append((first, after - 1))
        if x in self.unbounded:
            return [*pieces, (cuts[-1], None)]
        return pieces

    def spans(self, cell: Cell) -> dict[Expr, Span]:
        """The variables that take several values in the cell."""
        return {x: span for x, span in zip(self.variables, cell, strict=True) if span[0] != span[1]}

    def state(self, cell: Cell) -> tuple[Any, ...]:
        """Each variable's one value in the cell, or else its symbol."""
        return tuple(a if a == b else x for x, (a, b) in zip(self.variables, cell, strict=True))

    def view(self, cell: Cell) -> CellView:
        values = dict(zip(self.process.state, self.state(cell), strict=True))
        return CellView({**self.process.symbols, **values}, self.spans(cell), self.assumptions)

    def group(self, cell: Cell) -> tuple[Any, ...]:
        """The cell's clock and the values of its phases."""
        spans = zip(self.variables, cell, strict=True)
        return self.clocks[cell], *(span for x, span in spans if x not in self.levels)

    def rise(self, cell: Cell, move: Move) -> int | None:
        """1 if a move may raise the sum of the unbounded variables from each state of the cell.

        It is 0 if it at least never lowers that sum, and otherwise -1 or None.
        """
        changes = zip(self.variables, move.values, self.state(cell), strict=True)
        rise = sum(new - old for x, new, old in changes if x in self.unbounded)
        spans = {**self.spans(cell), **dict.fromkeys(move.drawn, (1, None))}
        least, _ = CellView({}, spans, self.assumptions).extremes(rise)
        return None if least is None else self.assumptions.sign(self.ring.convert(least))

    def beyond_the_edge(self) -> list[Formula]:
        """A test that makes cells of the first states of the one infinite span, if that may help.

        With constant rates the kernel can have a multiple root at 0. Its equations are the
        balances of those states, of which the number of phases bounds how many it takes.
        """
        if len(self.levels) != 1 or not self.unbounded or any(self.clocks.values()):
            return []
        (x,) = self.levels
        top = [cell for cell in self.moves if self.spans(cell).get(x) == self.pieces[x][-1]]
        if len(top) < 2 or any(to_sympy(m.rate).has(x) for cell in top for m in self.moves[cell]):
            return []
        return [to_formula(f"{x} < {self.pieces[x][-1][0] + min(2 * len(top), _SHORT)}", "a test")]

    def law(self, event: str, drawn: str | None = None) -> Service:
        """The distribution of an event's time, or of a number that it draws by its moments."""
        own: Any = self.process.events[event]
        law: Service = own.draw[drawn] if drawn else own.time
        return law

    def describe(self, spans: Iterable[tuple[Expr, Span]]) -> str:
        texts = []
        for x, (first, last) in spans:
            if last is None:
                texts.append(f"{x} >= {first}")
            else:
                texts.append(f"{x} = {first}" if first == last else f"{first} <= {x} <= {last}")
        return ", ".join(texts)

    def _moves_from(self, cell: Cell, view: CellView) -> Iterator[Move]:
        self.clocks[cell], total = None, 0
        states = self.describe(zip(self.variables, cell, strict=True))
        for name, event in self.process.events.items():
            if not view.holds(event.guard):
                continue
            where, intensity, rate = f"event {name!r} at {states}", event.intensity, 1
            if intensity is not None:
                rate = view.value(intensity)
                if rate == 0:
                    continue
                self._assume_positive(view, rate, f"the rate of {where}")
                total += rate
            elif self.clocks[cell] is None:
                self.clocks[cell] = name
            else:
                raise Declined(f"the times of {self.clocks[cell]!r} and {name!r} run at once")
            drawn = {
                x: law for x, law in (event.draw or {}).items() if not isinstance(law, Mapping)
            }
            symbols: dict[str, Expr] = {x: sympy.Symbol(x) for x in drawn}
            spans = {**view.spans, **dict.fromkeys(symbols.values(), (0, None))}
            outcomes: dict[tuple[Any, ...], Any] = {}
            for numbers, chance in self._draws(event.draw or {}, view, where):
                inner = CellView({**view.values, **symbols, **numbers}, spans, self.assumptions)
                new = {x: inner.value(formula) for x, formula in event.changes.items()}
                values = tuple(new.get(x, view.values[x]) for x in self.process.state)
                outcomes[values] = outcomes.get(values, 0) + chance
            for values, chance in outcomes.items():
                move = Move(name, rate * chance, intensity is None, values, (*symbols.values(),))
                move.targets = self._targets(CellView({}, spans, self.assumptions), values, where)
                yield move
        if self.process.discrete:
            self._assume_positive(view, 1 - total, f"the chance of no event at {states}", False)

    def _draws(
        self, draws: Mapping[str, Any], view: CellView, where: str
    ) -> Iterator[tuple[dict[str, int], Any]]:
        """Each combination of the numbers that are drawn from tables, with its probability."""
        tables = {}
        for name, law in draws.items():
            if not isinstance(law, Mapping):
                self._assume_positive(view, law.mean, f"the mean of {name} in {where}")
                continue
            chances = {number: view.value(chance) for number, chance in law.items()}
            total = sympy.cancel(to_sympy(sum(chances.values())))
            if total.is_number and total != 1:
                raise ModelError(f"{where}: the probabilities of {name} sum to {total}, not 1")
            if total != 1:
                self.assumptions.equations.add(total)
                chances[max(chances)] += 1 - sum(chances.values())
            tables[name] = [(number, chance) for number, chance in chances.items() if chance != 0]
            for _, chance in tables[name]:
                self._assume_positive(view, chance, f"a probability of {name} in {where}")
        for choice in itertools.product(*tables.values()):
            numbers = {name: number for name, (number, _) in zip(tables, choice, strict=True)}
            yield numbers, math.prod(chance for _, chance in choice)

    def _assume_positive(
        self, view: CellView, value: Any, what: str, strictly: bool = True
    ) -> None:
        """On a span it is enough that the coefficients in t are, where t > 0 covers the span."""
        coefficients = [value]
        if view.spans and to_sympy(value).has(*view.spans):
            view.list_states_of(value)
            for x, (first, last) in view.spans.items():
                for end, cut in ((first, first + 1), (last, last)):
                    if strictly and end is not None and sympy.expand(value.subs(x, end)) == 0:
                        raise CutNeeded(x, [cut])
            for x, (first, last) in view.spans.items():
                if last is None:
                    value = value.subs(x, first + x)
                else:
                    scale = (1 + x) ** sympy.degree(value, x)
                    value = sympy.cancel(value.subs(x, (first + last * x) / (1 + x)) * scale)
            coefficients = list((terms_of(value, tuple(view.spans)) or {}).values())
        for coefficient in coefficients:
            if not self.assumptions.assume_positive(self.ring.convert(coefficient), strictly):
                raise Declined(f"{what} may be negative")

    def _targets(
        self, view: CellView, values: Sequence[Any], where: str
    ) -> dict[Cell, list[Part] | None]:
        choices, at_most = [], self.assumptions.is_at_most
        for x, value in zip(self.variables, values, strict=True):
            (least, most), (low, high) = view.extremes(value), self._bounds[x]
            slopes, constant = affine(value, view.spans) or ({}, 0)
            if any(c.q > 1 for c in to_sympy(value).as_coefficients_dict().values()):
                raise view.obstacle(
                    value, f"{where} gives {x} the value {value}, which is not whole"
                )
            if not at_most(low, least) or not (high is None or at_most(most, high)):
                raise view.obstacle(value, f"{where} may take {x} out of its range, to {value}")
            if x in self.levels:
                pieces = self.pieces[x]
                pieces = [p for p in pieces if p[1] is None or not at_most(p[1] + 1, least)]
                choices.append([p for p in pieces if not at_most(most, p[0] - 1)])
            elif slopes or not isinstance(constant, int):
                raise view.obstacle(value, f"{where} sets {x} to {value}, which is not one number")
            else:
                choices.append([(value, value)])
        split = [(i, values[i]) for i, choice in enumerate(choices) if len(choice) > 1]
        return {cell: self._parts(view, split, cell) for cell in itertools.product(*choices)}

    def _parts(
        self, view: CellView, split: list[tuple[int, Any]], target: Cell
    ) -> list[Part] | None:
        """The states from which new values land in the target: some edges, or all but some."""
        spans, at_most = dict(view.spans), self.assumptions.is_at_most
        for i, value in split:
            slopes, shift = affine(value, view.spans) or ({}, 0)
            if list(slopes.values()) != [1]:
                return None
            (x,), (low, high) = slopes, target[i]
            first, last = spans[x]
            if not at_most(low - shift, first) and at_most(first, low - shift):
                first = low - shift
            if high is not None and not at_most(last, high - shift):
                at_most(high - shift, last)
                last = high - shift
            spans[x] = (first, last)
        choices = []
        for x, (first, last) in spans.items():
            low, high = view.spans[x]
            below = _listed(low, first - 1)
            above: list[Position] | None = []
            if last is not None and last != high:
                above = _listed(last + 1, high)
            inside = _listed(first, last)
            if below is not None and above is not None:
                at_most(first - 1, last)
                choices.append([(1, {}), *((-1, {x: n}) for n in (*below, *above))])
            elif inside is not None:
                choices.append([(1, {x: n}) for n in inside])
            else:
                return None
        return [
            (math.prod(sign for sign, _ in parts), {x: n for _, at in parts for x, n in at.items()})
            for parts in itertools.product(*choices)
        ]


def _listed(first: Position, last: Position | None) -> list[Position] | None:
    """The positions from the first to the last, if they are few."""
    length = None if last is None else whole_if_possible(last - first + 1)
    if not isinstance(length, int) or length > _LONGEST_EDGE:
        return None
    return [whole_if_possible(first + k) for k in range(length)]


def _levels(bounds: Mapping[Expr, Span]) -> list[Expr]:
    """The variables without a numeric end; failing those, the only one with a long range."""
    levels = [x for x, ends in bounds.items() if not all(isinstance(end, int) for end in ends)]
    if levels:
        return levels
    long = [x for x, (low, high) in bounds.items() if high - low > _SHORT]
    return long if len(long) == 1 else []
