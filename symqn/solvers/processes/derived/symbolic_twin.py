"""A process with symbols in the place of the numbers that make its chains too long to solve.

Such numbers are a load near 1 and a high threshold. The formula in the symbols can be confirmed
where they are small, and it must then give the result at the numbers.
"""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from flint import fmpq

from symqn.algebra.arithmetic import Expr
from symqn.algebra.formula_parser import to_formula
from symqn.algebra.state_formulas import COMPARISONS, Formula, combined, named
from symqn.algebra.symbols import fresh_symbol
from symqn.model.general_service import General
from symqn.model.process import Process, Range
from symqn.model.process_events import Event
from symqn.model.service import Service
from symqn.solvers.processes.derived.process_cells import Cells

_PLAIN_RATE = 12  # the largest numerator or denominator that stays a number
_PLAIN_POSITION = 100


class SymbolicTwin:
    """Rewrites cells and formulas. `values` holds the number that each new symbol stands for."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        self.values: dict[Expr, fmpq] = {}

    def cells(self) -> Cells:
        old, state = self._cells, {}
        for name, ends in old.process.state.items():
            state[name] = Range(self.formula(ends.low), ends.high and self.formula(ends.high))
        events = {name: self._event(name, event) for name, event in old.process.events.items()}
        start = {x: self.formula(to_formula(n, x)) for x, n in zip(state, old.start, strict=True)}
        return Cells(
            Process(state, events, start=start, discrete=old.process.discrete),
            {name: formula.at({}) for name, formula in start.items()},
            list(map(self.formula, old.formulas)),
            old.until and self.formula(old.until),
        )

    def formula(self, formula: Formula, plain: int = _PLAIN_POSITION) -> Formula:
        number = formula.number
        if max(abs(number.numerator), number.denominator) > plain:
            return self._symbol(number)
        if not formula.args or formula.op == "^":
            return formula
        if formula.op in (*COMPARISONS, "min", "max"):
            plain = _PLAIN_POSITION
        return combined(formula.op, *(self.formula(part, plain) for part in formula.args))

    def _symbol(self, number: Fraction, role: str = "number") -> Formula:
        """Larger whole numbers get later names, since sizes are ranked by their names."""
        if number < 0:
            return combined("neg", self._symbol(-number, role))
        name = f"{role}_{number.numerator:040x}_{number.denominator:x}"
        symbol = fresh_symbol(name, self._cells.process.symbols)
        self.values[symbol] = fmpq(number.numerator, number.denominator)
        return named(symbol.name)

    def _rate(self, name: str, rate: Formula) -> Formula:
        """With several unbounded variables, only light traffic has a chain that is small enough.

        So an arrival rate shares no symbol with another event's rate that happens to equal it.
        """
        cells = self._cells
        if rate.op == "number" and rate.number and len(cells.unbounded) > 1:
            for cell, moves in cells.moves.items():
                if any(move.event == name and cells.rise(cell, move) == 1 for move in moves):
                    return self._symbol(rate.number, "arrival")
            return self._symbol(rate.number)
        return self.formula(rate, _PLAIN_RATE)

    def _law(self, law: Any) -> Any:
        """Of a general time or batch, the confirmation reads only the mean."""
        if isinstance(law, Mapping):
            return {number: self.formula(chance, _PLAIN_RATE) for number, chance in law.items()}
        assert isinstance(law, Service)
        return General(self.formula(to_formula(law.mean, "a mean"), _PLAIN_RATE).at({}))

    def _event(self, name: str, event: Event) -> Event:
        timing: dict[str, Any] = {"rate": event.intensity and self._rate(name, event.intensity)}
        if event.intensity is None:
            timing = {"time": self._law(event.time)}
        return Event(
            {x: self.formula(value) for x, value in event.changes.items()},
            when=self.formula(event.guard),
            draw={x: self._law(law) for x, law in (event.draw or {}).items()},
            **timing,
        )
