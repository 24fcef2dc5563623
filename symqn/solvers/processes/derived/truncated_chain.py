"""The check of a derived formula: the process at one point, as a finite chain in floats.

It reads the process's own formulas, state by state. A general time becomes two exponential stages,
and a number known by its moments gets a table, each with the given mean. A formula holds for every
distribution, so it must hold for these.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from flint import fmpq
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from symqn.algebra.arithmetic import to_sympy
from symqn.algebra.formula_arrays import Array, ArrayFormula, Columns
from symqn.algebra.state_formulas import Formula, constant
from symqn.chains.graph import closed_classes
from symqn.errors import Declined
from symqn.solvers.processes.derived.coefficient_ring import Number, Point, rough
from symqn.solvers.processes.derived.drift_equations import Equations, Moment
from symqn.solvers.processes.derived.process_cells import Cells

_MOST_STATES = 70_000
_MOST_HALVINGS = 8
_NEVER = 1e-40  # a rate
_NARROW = 12  # phases, up to which the elimination is done without subtractions


class StandIns:
    """The distributions that stand in for the general ones."""

    def __init__(self, cells: Cells, point: Point) -> None:
        self._cells, self.point = cells, point

    def stage_rates(self, event: str) -> tuple[Number, Number]:
        share = fmpq(1, 3 + list(self._cells.process.events).index(event))
        mean = self.point.of(self._cells.law(event).mean)
        return 1 / (share * mean), 1 / ((1 - share) * mean)

    def table(self, event: str, drawn: str) -> dict[int, Number]:
        mean = self.point.of(self._cells.law(event, drawn).mean)
        weights = {1: 4, 2: 2, 2 * math.ceil(rough(mean)) + 1: 7}
        scale = mean / sum(number * weight for number, weight in weights.items())
        chances = {number: weight * scale for number, weight in weights.items()}
        return {0: 1 - sum(weights.values()) * scale, **chances}

    def moment(self, moment: Moment) -> Number:
        k = moment.power
        if moment.drawn is None:
            a, b = self.stage_rates(moment.event)
            decay = self.point.of(moment.decay)
            terms = (
                1 / ((a + decay) ** (i + 1) * (b + decay) ** (k - i + 1)) for i in range(k + 1)
            )
            return math.factorial(k) * a * b * sum(terms)
        table = self.table(moment.event, moment.drawn)
        if moment.equals is not None:
            return table.get(moment.equals, fmpq(0))
        return sum(p * x**k * self.point.of(moment.base) ** x for x, p in table.items())


class TruncatedChain:
    """The states of the cells, up to `height` above the last threshold of each infinite range.

    A move beyond that leads back to the start, or ends a passage. `overflow` says how often.
    """

    def __init__(self, equations: Equations, stand_ins: StandIns, height: int) -> None:
        self._cells, self._stand_ins, point = equations.cells, stand_ins, stand_ins.point
        cells, self._is_passage = self._cells, equations.discount is not None
        self._discount = rough(point.of(equations.discount or 0))
        self._point, self.height = point, height
        self._names = [x.name for x in sorted(cells.variables, key=lambda x: x not in cells.levels)]
        self.tops = {
            x.name: int(point.of(cells.pieces[x][-1][0])) + height for x in cells.unbounded
        }
        self._start = {
            x.name: int(point.of(n)) for x, n in zip(cells.variables, cells.start, strict=True)
        }
        for name in self.tops:
            self.tops[name] = max(self.tops[name], self._start[name] + height)
        self._boxes = [
            {
                x.name: range(
                    int(point.of(a)), int(point.of(self.tops[x.name] if b is None else b)) + 1
                )
                for x, (a, b) in zip(cells.variables, cell, strict=True)
            }
            for cell in cells.moves
        ]
        # len() overflows for a range of more than 2^63 values.
        self.size = sum(
            math.prod(max(x.stop - x.start, 0) for x in box.values()) for box in self._boxes
        )
        self._occupations: list[Array] = []

    def _list_states(self) -> None:
        """Each state comes twice, once for each stage of a clock."""
        grids = [np.meshgrid(*(box[name] for name in self._names)) for box in self._boxes]
        states = np.concatenate([np.stack([x.ravel() for x in grid], 1) for grid in grids])
        self._lowest, self._shape = states.min(0), np.ptp(states, axis=0) + 1
        codes = np.ravel_multi_index((states - self._lowest).T, self._shape)
        self._codes = np.sort(codes)
        states = np.repeat(states[np.argsort(codes)], 2, axis=0)
        self.columns = dict(zip(self._names, states.T, strict=True))
        self._stages = np.arange(len(states)) % 2
        self._clocks = np.zeros(len(states), np.int64)
        for i, event in enumerate(self._cells.process.events.values(), 1):
            if event.intensity is None:
                self._clocks[self.values(event.guard) != 0] = i

    def values(self, formula: Formula, columns: Columns | None = None) -> Array:
        """A formula in each state, as floats."""
        columns = columns or self.columns
        symbols = {name: Formula("name", name=name) for name in formula.names.difference(columns)}
        known = self._cells.process.symbols
        formula = formula.subs(
            {
                n: constant(self._point.fraction(known.get(n) or x.as_symbol()))
                for n, x in symbols.items()
            }
        )
        sizes = {name: int(abs(column).max(initial=0)) for name, column in columns.items()}
        arrays, count = ArrayFormula(formula, sizes), len(next(iter(columns.values())))
        if arrays.is_whole:
            return arrays.whole(columns, count).astype(float)
        values, places = arrays.distinct(columns, count)
        return np.array([float(value) for value in values])[places]

    def _places(self, columns: Columns) -> Array:
        """The place of each state at stage 0; -1 for one that is not listed."""
        states = np.stack([columns[name] for name in self._names], 1) - self._lowest
        codes = np.ravel_multi_index(states.T, self._shape, mode="clip")
        places = np.searchsorted(self._codes, codes).clip(max=len(self._codes) - 1)
        is_listed = ((states >= 0) & (states < self._shape)).all(1) & (self._codes[places] == codes)
        return np.where(is_listed, 2 * places, -1)

    def _outcomes(self, name: str, columns: Columns) -> Iterator[tuple[Columns, Any]]:
        """The states after an event, for each combination of its draws, and their probability."""
        event, tables = self._cells.process.events[name], {}
        for drawn, law in (event.draw or {}).items():
            if isinstance(law, Mapping):
                table = {number: self.values(chance, columns) for number, chance in law.items()}
                table[max(table)] = table[max(table)] + np.round(1 - sum(table.values()), 14)
            else:
                table = {x: rough(p) for x, p in self._stand_ins.table(name, drawn).items()}
            tables[drawn] = table.items()
        for choice in itertools.product(*tables.values()):
            numbers = {drawn: constant(x) for drawn, (x, _) in zip(tables, choice, strict=True)}
            new = {x: self.values(f.subs(numbers), columns) for x, f in event.changes.items()}
            new = {x: column.astype(np.int64) for x, column in new.items()}
            yield {**columns, **new}, math.prod(chance for _, chance in choice)

    def _build(self) -> None:
        self._list_states()
        count, arcs = len(self._stages), []
        (self._first,) = self._places({x: np.array([n]) for x, n in self._start.items()})
        self.frequencies = {name: np.zeros(count) for name in self._cells.process.events}
        self._ending, self._beyond, lost = np.zeros(count), np.zeros(count), np.zeros(count)
        for name, event in self._cells.process.events.items():
            sources = np.flatnonzero(self.values(event.guard))
            if event.intensity is None:
                first, second = map(rough, self._stand_ins.stage_rates(name))
                arcs.append((sources[::2], sources[1::2], np.full(len(sources) // 2, first)))
                sources = sources[1::2]
                self.frequencies[name][sources] = second
            elif len(sources):
                columns = {x: column[sources] for x, column in self.columns.items()}
                self.frequencies[name][sources] = self.values(event.intensity, columns)
            sources = np.flatnonzero(self.frequencies[name])
            if len(sources) == 0:
                continue
            columns = {x: column[sources] for x, column in self.columns.items()}
            for after, chance in self._outcomes(name, columns):
                rates, targets = self.frequencies[name][sources] * chance, self._places(after)
                is_beyond = np.zeros(len(sources), bool)
                for x, top in self.tops.items():
                    is_beyond |= after[x] > top
                ends = is_beyond
                if self._cells.until is not None:
                    ends = ends | (self.values(self._cells.until, after) != 0)
                self._beyond[sources] += rates * is_beyond
                self._ending[sources] += rates * ends
                lost[sources] += rates * ((targets < 0) & ~ends)
                if event.intensity is not None:
                    goes_on = self._clocks[targets] == self._clocks[sources]
                    targets = targets + self._stages[sources] * goes_on * (targets >= 0)
                kept = (targets >= 0) & ~ends & (rates > 0)
                arcs.append((sources[kept], targets[kept], rates[kept]))
        if not self._is_passage:
            sources = np.flatnonzero(self._ending)
            arcs.append((sources, np.full(len(sources), self._first), self._ending[sources]))
        sources, targets, rates = map(np.concatenate, zip(*arcs, strict=True))
        rates = np.where(sources == targets, 0, rates)
        self._rates = sparse.csr_array((rates, (sources, targets)), shape=(count, count))
        self._rates.eliminate_zeros()
        self._reached = np.sort(csgraph.breadth_first_order(self._rates, self._first)[0])
        if lost[self._reached].any():
            raise Declined("the process reaches a state that its cells miss")

    def reached(self) -> Columns:
        """The states that the process reaches."""
        self._build()
        return {x: column[self._reached] for x, column in self.columns.items()}

    def occupation(self, order: int) -> Array:
        """Each state's probability; or the integral of t^order exp(-st) over the time in it."""
        if not self._occupations:
            self._build()
            self._prepare()
        while len(self._occupations) <= order + 1:
            times = np.zeros(len(self._stages))
            factor = max(len(self._occupations) - 1, 1)
            times[self._kept] = self._solve(factor * self._occupations[-1][self._kept])
            self._occupations.append(times)
        if self._is_passage:
            return self._occupations[order + 1]
        return self._occupations[1] / self._occupations[1].sum()

    def _prepare(self) -> None:
        """The long run is the time from one state of a closed class until the return to it.

        With several classes, it is the time from the start until a very distant end.
        """
        kept, first = self._reached, self._first
        rates, ending = self._rates[kept][:, kept], self._ending[kept] + self._discount
        classes = (
            [] if self._is_passage else closed_classes(np.split(rates.indices, rates.indptr[1:-1]))
        )
        if len(classes) > 1:
            ending = np.full(len(kept), _NEVER)
        elif classes:
            (members,) = classes
            kept, rates = kept[members], rates[members][:, members].tolil()
            first, ending = kept[0], rates[:, [0]].toarray().ravel()
            ending[0] = float(len(members) == 1)
            rates[:, 0] = 0
        self._kept, rates = kept, sparse.csr_array(rates)
        self._occupations.append(np.arange(len(self._stages)) == first)
        if len(classes) > 1 or (len(self._cells.levels) == 1 and self._shape[1:].prod() <= _NARROW):
            self._solve = _StateReduction(rates, ending).solve
        else:
            self._solve = splu((sparse.diags_array(rates.sum(1) + ending) - rates).T.tocsc()).solve

    def overflow(self) -> float:
        return float(self.occupation(0) @ self._beyond)


class _StateReduction:
    """Grassmann, Taksar and Heyman's elimination. It never subtracts, so tiny rates stay right."""

    def __init__(self, rates: Any, ending: Array) -> None:
        rows, ending = rates.tolil(), ending.tolist()
        self._out = [
            dict(zip(*pair, strict=True)) for pair in zip(rows.rows, rows.data, strict=True)
        ]
        self._into: list[dict[int, float]] = [{} for _ in ending]
        self._totals = [0.0] * len(ending)
        for i, j in zip(*rates.nonzero(), strict=True):
            self._into[j][int(i)] = 0
        for k in reversed(range(len(ending))):
            self._totals[k] = ending[k] + sum(self._out[k].values())
            self._into[k] = {i: self._out[i].pop(k) for i in self._into[k] if i < k}
            for i, rate in self._into[k].items():
                ending[i] += rate * ending[k] / self._totals[k]
                for j, onward in self._out[k].items():
                    if j != i:
                        self._out[i][j] = self._out[i].get(j, 0) + rate * onward / self._totals[k]
                        self._into[j][i] = 0

    def solve(self, entries: Array) -> Array:
        """The mean time in each state, for so many entries from outside into each."""
        times = entries.tolist()
        for k in reversed(range(len(times))):
            for j, onward in self._out[k].items():
                times[j] += times[k] * onward / self._totals[k]
        for k, into in enumerate(self._into):
            inflow = times[k] + sum(times[i] * rate for i, rate in into.items())
            times[k] = inflow / self._totals[k]
        return np.array(times)


def in_light_traffic(cells: Cells, point: Point) -> Point:
    """A point at which several unbounded variables stay low enough for a small chain.

    Symbols are halved or doubled only until, in each cell, the arrivals are rare enough beside the
    other events. A still lighter traffic would hide the higher terms of a formula.
    """
    wanted, flows = 3.0 ** -(2 * len(cells.unbounded) - 3), []
    for cell, moves in cells.moves.items():
        corner = {x: to_sympy(low) for x, (low, _) in zip(cells.variables, cell, strict=True)}
        arrivals = others = to_sympy(0)
        for move in moves:
            rate = to_sympy(move.rate).xreplace(corner)
            if move.fires:
                rate /= cells.law(move.event).mean
            if cells.rise(cell, move) == 1:
                arrivals += rate
            else:
                others += rate
        if others != 0:
            flows.append(arrivals / others)

    def excess(at: Point) -> float:
        return sum(max(rough(at.of(flow)) - wanted, 0) for flow in flows)

    symbols = [x for x in point.values if x not in cells.assumptions.sizes()]
    for _, x, factor in itertools.product(range(_MOST_HALVINGS), symbols, (fmpq(1, 2), fmpq(2))):
        other = point.copy({x: point.values[x] * factor})
        if excess(other) < excess(point) and cells.assumptions.holds_at(other):
            point = other
    return point


def growing_chains(equations: Equations, stand_ins: StandIns) -> Iterator[TruncatedChain]:
    """Ever higher truncations, while they are small enough to solve at once."""
    dimensions = len(equations.cells.unbounded)
    height = 64 if dimensions <= 1 else 36 // dimensions
    most_states = _MOST_STATES / max(dimensions, 1) ** 2
    while (chain := TruncatedChain(equations, stand_ins, height)).size <= most_states:
        yield chain
        if dimensions == 0:
            return
        height = math.ceil(height * 4 ** (1 / dimensions**1.5))
