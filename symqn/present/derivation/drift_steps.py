"""The steps of a derived process: its cells, its stability, its equations and its kernel."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

import sympy

from symqn.algebra.balls import precision
from symqn.algebra.state_formulas import QUESTIONS
from symqn.algebra.symbols import fresh_symbol
from symqn.algebra.text import exact_text
from symqn.errors import UndefinedError
from symqn.measures.process_measures import ProcessMeasures
from symqn.present.derivation.notation import (
    Block,
    Equation,
    Heading,
    Math,
    Paragraph,
    abridged,
    given,
    letter,
    own,
    remark,
    sentence,
    total,
    typed,
    words,
)
from symqn.present.derivation.quantities import number
from symqn.solvers.processes.derived.derived_process import DerivedProcess
from symqn.solvers.processes.derived.drift_equations import Row, Shape, Test, Unknown
from symqn.solvers.processes.derived.drift_solution import DriftSolution
from symqn.solvers.processes.derived.kernel_roots import AtRoots, Factor, X
from symqn.solvers.processes.derived.linear_rates import Integrated
from symqn.solvers.processes.derived.row_reduction import CONSTANT

_MOST_EQUATIONS = 30
_MOST_TERMS = 12
_MEANS = [typed(own(x)) for x in ("E[Q f] = 0", "E[f; A]", "F[f; A]", "D[f; A]")]


def drift_steps(
    measures: ProcessMeasures, analysis: DerivedProcess, names: Collection[str]
) -> Iterator[Block]:
    """The steps to the measures in the printed table. The model has taken the `names`."""
    used: dict[DriftSolution, dict[int, tuple[Any, Row]]] = {analysis.solution: {}}
    for label, _ in measures.rows():
        for part in measures.process.measure(label).parts():
            if part.op in QUESTIONS:
                answer = analysis.answer(analysis.question(part))
                used.setdefault(answer.solution, {}).update({id(x): x for x in answer.rows})
    kernels: set[Any] = set()
    for solution, rows in used.items():
        writer = _Writer(solution, analysis, names)
        if solution is analysis.solution:
            yield Heading("The cells")
            yield from writer.cells()
            yield from writer.stability()
            yield Heading("The test functions")
            yield from _legend(solution, [x for found in used.values() for x, _ in found.values()])
        else:
            yield Paragraph("Another measure needs cells of its own, and their equations.")
            yield from writer.cells()
        with precision(1000):
            yield from list(writer.equations(list(rows.values()), kernels))
    yield Paragraph(
        "Eliminating the other unknowns gives the measures. Each was confirmed at one stable "
        "point against a finite chain."
    )


def _legend(solution: DriftSolution, sources: list[Any]) -> Iterator[Block]:
    yield Paragraph(
        "In the long run the mean of a test function f does not change: E[Q f] = 0, where Q "
        "is the generator. E[f; A] is the mean of what is f in the states A, and 0 elsewhere.",
        _MEANS,
    )
    if any(solution.cells.clocks.values()):
        yield Paragraph(
            "R is the time that the running clock has left. F[f; A] adds up f over the "
            "moments at which a clock runs out in A, in a unit of time.",
            _MEANS,
        )
    if any(isinstance(source, Test) and source.order for source in sources):
        yield Paragraph(
            "The long run depends on the start. D[f; A] is the integral over all time of "
            "E[f; A] minus the same mean at that time.",
            _MEANS,
        )


class _Writer:
    def __init__(
        self, solution: DriftSolution, analysis: DerivedProcess, names: Collection[str]
    ) -> None:
        self._solution, self._cells, self._analysis = solution, solution.cells, analysis
        self._x, self._z, self._remaining = (fresh_symbol(name, names) for name in "xzR")

    def cells(self) -> Iterator[Block]:
        cells = self._cells
        for x, pieces in cells.pieces.items():
            texts = [cells.describe([(x, span)]) if span else "..." for span in abridged(pieces, 9)]
            parts = [typed(text) for text in texts]
            cut = "; ".join(part.text for part in parts)
            yield Paragraph(
                f"The thresholds in the formulas cut {given(f'{x} into: {cut}')}.", parts
            )
        yield Paragraph(
            f"The process reaches at most {len(cells.moves)} cells, and within each one every test "
            "has one answer."
        )

    def stability(self) -> Iterator[Block]:
        if not self._cells.unbounded:
            return
        yield Heading("Stability")
        for work in self._solution.stability.proof:
            yield sentence(
                "Take the work ",
                typed(f"{own('V')} = {exact_text(work.total)}"),
                ", plus a term for each phase and "
                "clock. While V is large, its mean falls at a speed in proportion to",
            )
            yield Equation([words("speed"), number(work.speed, 400)])
        if not self._solution.stability.proof:
            yield Paragraph("From any large state, the process is sure to come down soon.")
        yield Paragraph(
            "So by Foster's criterion the process is stable under the conditions below, and "
            "the moments in the equations are finite."
        )

    def equations(self, rows: list[tuple[Any, Row]], kernels: set[Any]) -> Iterator[Block]:
        """The equations in the rows. The `kernels` are those whose roots have been shown."""
        plain = [(source, row) for source, row in rows if not isinstance(source, AtRoots)]
        for pair in abridged(plain, _MOST_EQUATIONS):
            if pair is None:
                yield Paragraph(f"... and so on, for {len(plain)} equations in all.")
                continue
            source, row = pair
            yield self._origin(source)
            yield self._equation(row)
        for source in dict.fromkeys(x for x, _ in rows if isinstance(x, AtRoots)):
            polynomial = self._solution.forms.polynomial(source.factor).xreplace({X: self._x})
            kernel = polynomial, source.variable, source.span[1] is None
            if not kernels:
                yield Heading("The kernel")
            if kernel in kernels:
                yield Paragraph("The same roots as before give")
            else:
                yield from self._kernel(source, polynomial)
            kernels.add(kernel)
            yield from (self._equation(row) for other, row in rows if other == source)

    def _origin(self, source: Any) -> Paragraph:
        """The words before an equation, which say where it comes from."""
        if isinstance(source, Test):
            states = typed(self._cells.describe(source.region.spans) or "all states")
            clock = self._cells.clocks[source.region.cells[0]]
            when = f", while {given(clock)} runs" if clock else ""
            when += ", from the start over all time" if source.order else ""
            return sentence(
                typed(f"{own('f')} = {self._shape(source.shape)}"), " in ", states, f"{when}:"
            )
        if isinstance(source, Integrated):
            states = typed(self._cells.describe(source.region.spans) or "all states")
            slope = number(source.slope.xreplace({X: self._z}), 800)
            power = typed(f"{own('z')}^{self._cells.levels[0]}")
            return sentence(
                "In ",
                states,
                ", the test functions ",
                power,
                " give the logarithm of the generating function the derivative ",
                slope,
                ". Its integral gives:",
            )
        return Paragraph("The probabilities sum to 1:")

    def _kernel(self, source: AtRoots, polynomial: Any) -> Iterator[Block]:
        factor, x = source.factor, given(str(source.variable))
        where = typed(self._cells.describe([(source.variable, source.span)]))
        power = typed(f"{own('x')}^{source.variable}")
        yield Paragraph(
            f"Where {given(where.text)}, the rates do not depend on {x}. "
            f"The test functions x^{x} of the phases there have a sum from which the means of "
            f"x^{x} drop out, if x is a root of",
            [where, power],
        )
        yield Equation([number(polynomial, 800), number(0)])
        serving = factor.roots
        if source.span[1] is None:
            serving = factor.roots[: factor.inside]
            yield Paragraph(
                f"Only a root in the unit disc serves, since x^{x} must be bounded. The count of "
                f"those, {factor.inside}, is the same for all stable values: a root could cross "
                "the unit circle only where a rate or the drift is 0.",
                [power],
            )
        for root in serving:
            yield self._root(root, factor)

    def _root(self, root: Any, factor: Factor) -> Block:
        value = self._value(self._cells.ring.convert(root))
        if factor.degree <= 2:
            return Equation([letter("x"), number(value, 400)])
        return remark(f"{value} is {self._analysis.names.roots[value]}.")

    def _value(self, element: Any) -> Any:
        """A coefficient, with the model's own moments where it gives them."""
        forms, moments = self._solution.forms, self._solution.equations.moments
        formula = forms.named(forms.shortest(element), self._analysis.names)
        for moment, symbol in moments.items():
            if formula.has(symbol):
                meaning: Any = sympy.Symbol(symbol.name)
                with suppress(UndefinedError):
                    meaning = self._solution.meaning(moment)
                formula = formula.subs(symbol, meaning)
        return formula

    def _shape(self, shape: Shape) -> str:
        remaining = self._remaining
        parts = zip(self._cells.variables, shape.powers, strict=True)
        product = sympy.Mul(*(x**power for x, power in parts), remaining**shape.remaining)
        return exact_text(product * sympy.exp(-shape.decay * remaining)).replace("**", "^")

    def _unknown(self, unknown: Unknown) -> Math:
        states = self._cells.describe(zip(self._cells.variables, unknown.cell, strict=True))
        shape = self._shape(unknown.shape)
        if unknown.order:
            return typed(f"{own('D')}[{shape}; {states}]")
        if unknown.at_firing:
            return typed(f"{own('F')}[{shape}; {states}]")
        if shape == "1":
            return typed(f"{own('P')}({states})")
        return typed(f"{own('E')}[{shape}; {states}]")

    def _equation(self, row: Row) -> Equation:
        """Terms with a minus sign go to the right."""
        sides: list[list[Math]] = [[], []]
        for key, element in list(row.items())[:_MOST_TERMS]:
            is_negative = self._cells.assumptions.sign(element) == -1
            term = number(self._value(-element if is_negative else element))
            if key != CONSTANT:
                term = self._unknown(key) if term.text == "1" else term * self._unknown(key)
            sides[is_negative].append(term)
        if len(row) > _MOST_TERMS:
            sides[0].append(words(f"{len(row) - _MOST_TERMS} more terms"))
        return Equation([total(side) for side in sides])
