"""Proves that a process is stable, and finds the condition, with a Lyapunov function (Foster).

The function is the work V = w·n + c + d R, with a weight w for each level, and numbers c and d for
each phase. While some variable is large, the process moves among cells that are known. Some sets of
them it is sure to leave, after a time whose mean is bounded. In all the others, V is made to fall
at one constant speed. If that speed and the weights are positive, V falls on average over any long
time, so the process is positive recurrent. The rises of V do not grow with the state, so its tail
is as light as those of the times and the batches, and its moments are finite as far as theirs are.

Where no such V exists, the weights may depend on the phase, as that of a gate which several queues
share. A move that hands a large number on must keep its weight, so the rises still do not grow.

If other events drop a clock at the rate g, R stands for (1 - exp(-g R))/g, the mean time until the
clock runs out or is dropped.

With one level, a rate may be a polynomial. As the level grows, the sequence of states then follows
only the events of the highest degree in each cell, and V is found for these.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import sympy
from sympy.core.function import AppliedUndef

from symqn.algebra.arithmetic import Expr, to_sympy
from symqn.algebra.compaction import shortened
from symqn.algebra.quotient import Quotient
from symqn.chains.graph import components
from symqn.errors import Declined
from symqn.runtime.memo import memo
from symqn.solvers.processes.derived.cell_formulas import affine, terms_of
from symqn.solvers.processes.derived.process_cells import Cell, Cells, Move
from symqn.solvers.processes.derived.row_reduction import CONSTANT, Elimination

Node: TypeAlias = tuple[Cell, Expr]
"""A cell, and a variable that is large in it."""

Form: TypeAlias = dict[tuple[Any, Any], Any]
"""For a monomial (1, a variable or "R") and an unknown of V, the coefficient of their product."""

_SPEED = "speed"
_NOT_PROVED = "no Lyapunov function was found that would show when it is stable"


class Overloaded(Exception):
    """In these cells the work does not fall. The process is unstable if it gets far into them.

    `is_reached` says whether the cells alone show that it does, whatever the sizes.
    """

    def __init__(self, nodes: list[Node], speed: Expr, is_reached: bool) -> None:
        self.nodes, self.speed, self.is_reached = nodes, speed, is_reached


class Work(NamedTuple):
    """The weighted sum of the levels, and how fast it falls while it is large."""

    total: Expr
    speed: Expr
    is_necessary: bool
    """Whether the process is unstable where that speed is negative."""


class Stability:
    """Adds the stability condition to the cells' assumptions. `proof` holds what was found."""

    def __init__(self, cells: Cells) -> None:
        self._cells, self._ring = cells, cells.ring
        self._nodes = [
            (cell, x)
            for cell in cells.moves
            for x, (_, last) in cells.spans(cell).items()
            if last is None
        ]
        self.proof: list[Work] = []
        self._by_phase = False
        is_constant = all(self._degree(m) == 0 for c, _ in self._nodes for m in cells.moves[c])
        if len(cells.levels) == 1:
            for nodes in self._lasting_classes():
                self._balance(nodes)
        elif not is_constant:
            self._linear_drift()
        elif nodes := [node for nodes in self._lasting_classes() for node in nodes]:
            self._balance(nodes)

    def _degree(self, move: Move) -> int:
        return max(map(sum, terms_of(move.rate, self._cells.variables) or ()))

    def _rates(self, cell: Cell) -> list[list[tuple[Move, Any]]]:
        """The moves that change something, with the coefficients of each degree, highest first."""
        cells, by_degree = self._cells, defaultdict(list)
        for move in cells.moves[cell]:
            if move.fires or move.values != cells.state(cell):
                for powers, rate in (terms_of(move.rate, cells.variables) or {}).items():
                    by_degree[sum(powers)].append((move, rate))
        if cells.clocks[cell] and max(by_degree) > 0:
            raise Declined(
                f"a rate grows with the state while {cells.clocks[cell]!r} takes its time"
            )
        return [by_degree[degree] for degree in sorted(by_degree, reverse=True)] or [[]]

    def _linear(self, move: Move, x: Expr) -> tuple[dict[Expr, Any], Any]:
        """The slopes of a variable's new value, and its constant term with the draws' means."""
        variables = self._cells.variables
        slopes, rest = affine(move.values[variables.index(x)], (*variables, *move.drawn)) or ({}, 0)
        for drawn in move.drawn:
            rest += slopes.pop(drawn, 0) * self._cells.law(move.event, drawn.name).mean
        return slopes, rest

    def _next(self, node: Node, move: Move) -> list[Node]:
        """Where the large number may be after a move. Nowhere, if the move resets it."""
        cells = self._cells
        slopes = {x: self._linear(move, x)[0].get(node[1], 0) for x in cells.levels}
        carriers = [x for x, slope in slopes.items() if slope]
        if not carriers:
            return []
        if [slopes[x] for x in carriers] != [1]:
            raise Declined(f"event {move.event!r} multiplies {node[1]}, so {_NOT_PROVED}")
        place = cells.variables.index(carriers[0])
        return [(cell, carriers[0]) for cell in move.targets if cell[place][1] is None]

    def _lasting_classes(self) -> Iterator[list[Node]]:
        """The sets of nodes that lead to each other, other than those that are surely left."""
        place = {node: i for i, node in enumerate(self._nodes)}
        ways = [
            [
                {place.get(after) for after in self._next(node, m)}
                for m, _ in self._rates(node[0])[0]
            ]
            for node in self._nodes
        ]
        successors = [{i for way in own for i in way if i is not None} for own in ways]
        for members in components(successors):
            staying = set(members)
            while left := {i for i in staying if any(staying.isdisjoint(way) for way in ways[i])}:
                staying -= left
            if staying:
                yield [self._nodes[i] for i in members]

    def _weight(self, cell: Cell, x: Expr) -> Expr:
        """The term of V whose weight a level has in a cell, such as n or n[on = 1]."""
        if not self._by_phase:
            return x
        spans = zip(self._cells.variables, cell, strict=True)
        phase = self._cells.describe(pair for pair in spans if pair[0] not in self._cells.levels)
        return sympy.Symbol(f"{x}[{phase}]")

    def _change(self, cell: Cell, move: Move, target: Cell) -> Form:
        """V after a move, minus V before it."""
        cells = self._cells
        form: Form = defaultdict(int)
        for x, old in zip(cells.variables, cells.state(cell), strict=True):
            if x in cells.levels:
                earlier, later = self._weight(cell, x), self._weight(target, x)
                slopes, form[1, later] = self._linear(move, x)
                form.update({(y, later): slope for y, slope in slopes.items()})
                form[x if old == x else 1, earlier] -= 1 if old == x else old
        before, after = cells.group(cell), cells.group(target)
        form[1, ("c", after)] += 1
        form[1, ("c", before)] -= 1
        if before[0] and not move.fires:
            form["R", ("d", before)] -= 1
        if after[0] and after[0] == before[0] and not move.fires:
            form["R", ("d", after)] += 1
        elif after[0]:
            form[1, ("d", after)] += self._mean_run(after[0])
        return form

    @memo
    def _dropping(self, clock: str) -> Any:
        """The rate at which a clock is dropped while a number stays large.

        It is 0 unless it is the same in all those cells, and the time's transform is known.
        """
        cells, rates = self._cells, set()
        for node in (node for node in self._nodes if cells.clocks[node[0]] == clock):
            moves = [m for m in cells.moves[node[0]] if not m.fires]
            ahead = [(m, {cells.clocks.get(c) for c, _ in self._next(node, m)}) for m in moves]
            rates.add(sum(move.rate for move, clocks in ahead if clocks and clock not in clocks))
        if len(rates) == 1 and getattr(cells.law(clock), "transform", True):
            return rates.pop()
        return 0

    def _mean_run(self, clock: str) -> Any:
        """The mean time until a fresh clock runs out or is dropped."""
        law, rate = self._cells.law(clock), self._dropping(clock)
        if rate == 0:
            return law.mean
        finishing = law._transform(rate)
        for unknown in finishing.atoms(AppliedUndef):
            self._ring.stand_ins[unknown] = 1 / (1 + to_sympy(rate * law.mean) / 2) ** 2
        for chance in (finishing, 1 - finishing):
            self._cells.assumptions.know_positive(self._ring.convert(chance))
        return (1 - finishing) / rate

    def _rows(self, *terms: tuple[Any, Form]) -> list[dict[Any, Quotient]]:
        """A row for each monomial of a weighted sum of forms."""
        rows: dict[Any, dict[Any, Quotient]] = defaultdict(dict)
        for weight, form in terms:
            for (monomial, unknown), value in form.items():
                product = self._ring.convert(weight) * self._ring.convert(value)
                rows[monomial][unknown] = rows[monomial].get(unknown, self._ring.zero) + product
        return list(rows.values())

    def _changes(self, node: Node, move: Move) -> list[Form]:
        targets = [cell for cell, _ in self._next(node, move) if cell in self._cells.moves]
        return [self._change(node[0], move, target) for target in targets or [node[0]]]

    def _constant_speed(self, node: Node) -> Iterator[dict[Any, Quotient]]:
        """V falls at the one speed in a node, and its mean does not jump when a clock runs out."""
        flowing: list[tuple[Any, Form]] = [(1, {(1, _SPEED): 1})]
        firing: list[tuple[Any, Form]] = []
        if clock := self._cells.clocks[node[0]]:
            slope = "d", self._cells.group(node[0])
            flowing.append((1, {(1, slope): -1, ("R", slope): self._dropping(clock)}))
        for move, rate in self._rates(node[0])[0]:
            first, *others = self._changes(node, move)
            (firing if move.fires else flowing).append((rate, first))
            for other in others:
                yield from self._rows((1, first), (-1, other))
        yield from (*self._rows(*flowing), *self._rows(*firing))

    def _balance(self, nodes: list[Node]) -> None:
        cells, one = self._cells, self._ring.one
        rows = [{self._weight(*nodes[0]): one, CONSTANT: -one}]
        rows += [row for node in nodes for row in self._constant_speed(node)]
        steps = [
            (node, m, self._next(node, m)) for node in self._nodes for m in cells.moves[node[0]]
        ]
        for node, _, ahead in steps:
            own, others = self._weight(*node), [self._weight(*after) for after in ahead]
            rows += [{own: one, other: -one} for other in others if other != own]
        large = list(dict.fromkeys(self._weight(*node) for node in self._nodes))
        slower = [
            self._rows(*((rate, self._changes(node, move)[0]) for move, rate in rates))[0]
            for node in nodes
            for rates in self._rates(node[0])[1:]
        ]
        system = Elimination(rows)
        speed, *found = system.values([*({key: one} for key in (_SPEED, *large)), *slower], one)
        weights, rises = found[: len(large)], found[len(large) :]
        if any(system.rows) or speed is None:
            if self._by_phase or len(cells.levels) == 1:
                raise Declined(_NOT_PROVED)
            self._by_phase = True
            self._balance(nodes)
            return
        total = self._weighted(large, weights)
        if len(cells.levels) == 1:
            is_closed = all(a and set(a) <= set(nodes) for node, _, a in steps if node in nodes)
        else:
            is_closed = all(a and all(c in cells.moves for c, _ in a) for _, _, a in steps)
        shown = shortened(self._ring.expression(speed))
        known = cells.assumptions
        if (known.sizes() and known.is_never_positive(speed)) or not self._assume(speed):
            never_falls = all(rise is not None and known.sign(rise) in (0, 1) for rise in rises)
            climbs = known.sign(speed) == -1
            if is_closed and (climbs or (never_falls and self._wanders(nodes, rows))):
                raise Overloaded(nodes, shown, self._climbs_into(nodes))
            raise Declined(f"{_NOT_PROVED}: the work does not fall while it is large")
        self.proof.append(Work(total, shown, is_closed))

    def _climbs_into(self, nodes: list[Node]) -> bool:
        """Whether some moves lead from the start to any height, and from there into the nodes.

        Those moves never lower the levels, and raise them again and again, whichever of their
        targets they enter. The cells in which that can go on for ever are found by removing others.
        """
        cells, leading = self._cells, set(nodes)
        ahead = {
            node: {x for move in cells.moves[node[0]] for x in self._next(node, move)}
            for node in self._nodes
        }
        while more := {node for node in ahead.keys() - leading if ahead[node] & leading}:
            leading |= more
        kept = cells.moves.keys() - {cell for cell, _ in ahead.keys() - leading}
        steps = [(c, cells.rise(c, m), m.targets.keys()) for c in kept for m in cells.moves[c]]
        while True:
            steps = [step for step in steps if step[0] in kept]
            rising = {cell for cell, rise, targets in steps if rise == 1 and targets <= kept}
            while found := {c for c, rise, to in steps if rise == 0 and to <= rising} - rising:
                rising |= found
            if rising == kept:
                return cells.first in kept
            kept = rising

    def _weighted(self, levels: list[Expr], weights: list[Quotient | None]) -> Expr:
        """The sum w·n, whose weights must be positive."""
        terms = []
        for x, weight in zip(levels, weights, strict=True):
            if weight is None or not self._assume(weight):
                raise Declined(_NOT_PROVED)
            terms.append(shortened(self._ring.expression(weight)) * x)
        return sympy.Add(*terms)

    def _wanders(self, nodes: list[Node], rows: list[dict[Any, Quotient]]) -> bool:
        """Whether work without a drift takes an infinite mean time to come down.

        It must change at all, unlike that of a closed network. And rates of degree 2 or more may
        bring it down soon.
        """
        moves = [(node, move) for node in nodes for move in self._cells.moves[node[0]]]
        if any(self._degree(move) > 1 for _, move in moves):
            return False
        jumps = [row for pair in moves for row in self._rows((1, self._changes(*pair)[0]))]
        known, values = self._cells.assumptions, Elimination(rows).values([*jumps], self._ring.one)
        return any(x and (not known.sizes() or known.sign(x)) for x in values)

    def _assume(self, value: Quotient) -> bool:
        return self._cells.assumptions.assume_positive(value)

    def _linear_drift(self) -> None:
        """Several levels with rates of degree 1: V = w·n must fall in proportion to each level."""
        cells, one, slopes = self._cells, self._ring.one, {}
        for node in self._nodes:
            cell, x = node
            terms = []
            for move in cells.moves[cell]:
                ahead = self._next(node, move)
                is_shift = ahead and all(y == x for _, y in ahead)
                is_constant_reset = not ahead and self._degree(move) == 0
                if self._degree(move) > 1 or not (is_shift or is_constant_reset):
                    raise Declined(_NOT_PROVED)
                jumps = {
                    (monomial, unknown): value
                    for (monomial, unknown), value in self._change(cell, move, cell).items()
                    if monomial == 1 and unknown in cells.unbounded
                }
                terms.append((to_sympy(move.rate).diff(x), jumps))
            slopes[node] = self._rows(*terms, (0, {(1, x): 0}))[0]
        widest = max(cells.moves, key=lambda cell: len(cells.spans(cell)))
        rows = [
            {**slopes[widest, x], CONSTANT: one} for x in cells.unbounded if (widest, x) in slopes
        ]
        found = Elimination(rows).values(
            [*({x: one} for x in cells.unbounded), *slopes.values()], one
        )
        weights, falls = found[: len(cells.unbounded)], found[len(cells.unbounded) :]
        total = self._weighted(cells.unbounded, weights)
        if not all(fall and self._assume(-fall) for fall in falls):
            raise Declined(_NOT_PROVED)
        self.proof.append(Work(total, sympy.Add(*cells.unbounded), False))
