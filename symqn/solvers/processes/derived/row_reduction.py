"""Elimination in two passes: numbers find the rows that matter, and only those meet symbols."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

from flint import fmpq_mpoly

from symqn.algebra.quotient import Quotient
from symqn.runtime.budget import require
from symqn.solvers.processes.derived.coefficient_ring import Number, may_be_zero

CONSTANT = "constant"
"""The column of a row's constant term."""

_ANSWER = "answer"
_ROWS_COMPARED = 40

Polynomials: TypeAlias = dict[Any, fmpq_mpoly]


class _Pivot(NamedTuple):
    """`row` is the row of `source`, minus the multiples `steps` of earlier ones, over `scale`."""

    column: Any
    row: dict[Any, Number]
    source: Any
    steps: dict[int, Number]
    scale: Number


class Echelon:
    """Rows of numbers in echelon form, which remember how they were made."""

    def __init__(self) -> None:
        self.pivots: list[_Pivot] = []
        self._places: dict[Any, int] = {}
        self._ages: dict[Any, int] = {}

    def _reduced(self, given: Mapping[Any, Number]) -> tuple[dict[Any, Number], dict[int, Number]]:
        row, steps = dict(given), {}
        pending = sorted(self._places[key] for key in row if key in self._places)
        while pending:
            place = heapq.heappop(pending)
            factor = row.pop(self.pivots[place].column)
            if may_be_zero(factor):
                continue
            steps[place] = factor
            for key, x in self.pivots[place].row.items():
                if key not in row and key in self._places:
                    heapq.heappush(pending, self._places[key])
                row[key] = row.get(key, 0) - factor * x
        return {key: x for key, x in row.items() if key == CONSTANT or not may_be_zero(x)}, steps

    def add(self, source: Any, given: Mapping[Any, Number]) -> None:
        for key in given:
            self._ages.setdefault(key, len(self._ages))
        row, steps = self._reduced(given)
        if columns := row.keys() - {CONSTANT}:
            column = max(columns, key=self._ages.__getitem__)
            scale = row.pop(column)
            self._places[column] = len(self.pivots)
            row = {key: x / scale for key, x in row.items()}
            self.pivots.append(_Pivot(column, row, source, steps, scale))

    def value(self, form: Mapping[Any, Number]) -> Number:
        """The value of a linear form that the rows determine."""
        return self._reduced(form)[0].get(CONSTANT, 0)

    def sources_of(self, form: Mapping[Any, Number]) -> list[Any] | None:
        """The rows that determine a linear form; None if they leave it open."""
        rest, weights = self._reduced(form)
        if rest.keys() - {CONSTANT}:
            return None
        found = []
        for place, pivot in reversed(list(enumerate(self.pivots))):
            if not may_be_zero(weights.get(place, 0)):
                found.append(pivot.source)
                for earlier, factor in pivot.steps.items():
                    share = weights[place] * factor / pivot.scale
                    weights[earlier] = weights.get(earlier, 0) - share
        return found[::-1]


class Elimination:
    """Eliminates columns without fractions, with Markowitz's choice of pivots.

    `vanishes` says whether a polynomial may be 0 where the rows hold, as one in a root can. Such a
    polynomial is never a pivot, and no row is divided by it. `divisors` lists those by which rows
    and results were divided.
    """

    def __init__(
        self,
        rows: Iterable[Mapping[Any, Quotient]],
        vanishes: Callable[[fmpq_mpoly], bool] = fmpq_mpoly.is_zero,
    ) -> None:
        self._vanishes = vanishes
        self.divisors: list[fmpq_mpoly] = []
        self.rows = [self._whole(row) for row in rows]

    def _whole(self, row: Mapping[Any, Quotient]) -> Polynomials:
        multiple: Any = None
        for x in row.values():
            multiple = (
                x.bottom if multiple is None else multiple * x.bottom / multiple.gcd(x.bottom)
            )
        return self._primitive({key: x.top * (multiple / x.bottom) for key, x in row.items() if x})

    def _primitive(self, row: Polynomials) -> Polynomials:
        shared = None
        for x in sorted(row.values(), key=len):
            shared = x if shared is None else shared.gcd(x)
            if shared.is_constant():
                shared = shared.context().constant(min(row.values(), key=len).leading_coefficient())
                break
        if shared is None or self._vanishes(shared):
            return row
        self.divisors.append(shared)
        return {key: x / shared for key, x in row.items()}

    def _without(self, column: Any, row: Polynomials, pivot: Polynomials) -> Polynomials:
        shared = row[column].gcd(pivot[column])
        own, other = pivot[column] / shared, row[column] / shared
        work = max(
            len(own) * max(map(len, row.values())), len(other) * max(map(len, pivot.values()))
        )
        require("terms", work / 2, "this derivation", "Give some symbols numbers")
        result = {key: own * x for key, x in row.items()}
        for key, x in pivot.items():
            result[key] = result.get(key, 0) - other * x
        return self._primitive({key: x for key, x in result.items() if not x.is_zero()})

    def eliminate(self, wanted: Callable[[Any], bool], passengers: int = 0) -> None:
        """Use up one row for each wanted column. The last few rows may be mere `passengers`."""
        rows, holders = dict(enumerate(self.rows)), defaultdict(set)
        for i, row in rows.items():
            for key in filter(wanted, row):
                holders[key].add(i)
        weights = {i: sum(map(len, rows[i].values())) for i in range(len(rows) - passengers)}
        while weights:
            lightest = heapq.nsmallest(_ROWS_COMPARED, weights, key=weights.__getitem__)
            choices = [
                ((len(holders[key]) - 1) * weights[i] * len(x), i, key)
                for i in lightest
                for key, x in rows[i].items()
                if key in holders
            ]
            choices.sort(key=lambda choice: choice[:2])
            usable = ((i, key) for _, i, key in choices if not self._vanishes(rows[i][key]))
            place, column = next(usable, (-1, None))
            if place < 0:
                weights = {i: weight for i, weight in weights.items() if i not in lightest}
                continue
            pivot = rows.pop(place)
            del weights[place]
            for key in filter(wanted, pivot):
                holders[key].discard(place)
            for i in list(holders[column]):
                rows[i] = self._without(column, rows[i], pivot)
                for key in filter(wanted, pivot):
                    if key in rows[i]:
                        holders[key].add(i)
                    else:
                        holders[key].discard(i)
                if i < len(self.rows) - passengers:
                    weights[i] = sum(map(len, rows[i].values()))
        self.rows = list(rows.values())

    def values(
        self,
        forms: list[Mapping[Any, Quotient]],
        one: Quotient,
        is_zero: Callable[[fmpq_mpoly], bool] = fmpq_mpoly.is_zero,
    ) -> list[Quotient | None]:
        """The value of each linear form; None where the rows leave it open.

        Afterwards `rows` holds the rows that were not used up.
        """
        self.rows += [self._whole({**form, _ANSWER: -one}) for form in forms]
        self.eliminate(lambda key: key not in (CONSTANT, _ANSWER), len(forms))
        self.rows, reduced = self.rows[: -len(forms)], self.rows[-len(forms) :]
        found: list[Quotient | None] = []
        for row in reduced:
            top, bottom = row.pop(CONSTANT, 0), row.pop(_ANSWER)
            self.divisors.append(bottom)
            is_settled = all(map(is_zero, row.values()))
            found.append(one * top / Quotient(-bottom) if is_settled else None)
        return found
