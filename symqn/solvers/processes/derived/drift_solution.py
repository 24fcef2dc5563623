"""One derivation: prove stability, add test functions until they close, eliminate, and confirm."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice, tee
from typing import Any, NamedTuple

import sympy
from flint import acb, arb, ctx

from symqn.algebra.arithmetic import Value, as_fraction_if_rational, to_sympy
from symqn.algebra.balls import precision
from symqn.algebra.quotient import Quotient
from symqn.algebra.state_formulas import Formula
from symqn.errors import Declined, LimitError, ModelError, UndefinedError, UnstableError
from symqn.runtime.budget import require
from symqn.solvers.processes.derived.cell_formulas import affine
from symqn.solvers.processes.derived.coefficient_ring import Number, Point, Rule, may_be_zero, rough
from symqn.solvers.processes.derived.drift_equations import Equations, Moment, Row, Test, summed
from symqn.solvers.processes.derived.kernel_roots import Kernel
from symqn.solvers.processes.derived.linear_rates import integrated_rows
from symqn.solvers.processes.derived.lyapunov import Overloaded, Stability
from symqn.solvers.processes.derived.nonzero_divisors import assume_nonzero
from symqn.solvers.processes.derived.paper_forms import PaperForms, RootNames
from symqn.solvers.processes.derived.process_cells import Cells
from symqn.solvers.processes.derived.row_reduction import Echelon, Elimination
from symqn.solvers.processes.derived.symbolic_twin import SymbolicTwin
from symqn.solvers.processes.derived.truncated_chain import (
    StandIns,
    growing_chains,
    in_light_traffic,
)

NORMALIZATION = "normalization"
"""The source of the row which says that the probabilities sum to 1."""

_BITS = 1000  # of the numbers that choose the rows
_SHORT_CHAINS = 4  # truncations, beyond which a derivation in symbols is the quicker check
_SPARE_DEGREES = 2
_TOLERANCE = 1e-8


class NotClosed(Declined):
    """The equations leave a quantity open."""


class Quantity(NamedTuple):
    """The mean of a formula, or of `base` to its power; or else the rate of an `event`.

    Up to a passage, it is the integral over time with the weight t^order.
    """

    formula: Formula | None = None
    event: str = ""
    base: Any = 1
    order: int = 0


class Answer(NamedTuple):
    """A result, and the rows from which it follows, each with its source."""

    element: Quotient | None
    """The result in the roots; None for a number in so many roots that only digits are given."""
    ball: Callable[[], arb]
    """The result of a process without symbols, at the precision in force."""
    rows: list[tuple[Any, Row]]
    solution: "DriftSolution"
    parts: list[Quotient]
    """The quantities of which `element` is a function."""

    def formula(self, names: RootNames) -> Value | None:
        """None for a number without a closed form."""
        if self.element is None:
            return None
        with precision(_BITS):
            formula = self.solution.forms.written(self.element, names)
        return None if formula is None else as_fraction_if_rational(formula)

    def has_roots(self) -> bool:
        return self.element is None or bool(self.solution.forms.roots_in(self.element))


class DriftSolution:
    """The equations of some cells. With a `discount`, even 0, they are those of a passage."""

    def __init__(self, cells: Cells, discount: Any = None) -> None:
        self.cells, self._ring = cells, cells.ring
        self.equations = Equations(cells, discount)
        with precision(_BITS):
            try:
                self.stability = Stability(cells)
            except Overloaded as overload:
                raise self._unstable(overload) from None
            self.point = self._sample()
        self.kernel = Kernel(self.equations, self.point)
        self.forms = PaperForms(self.kernel, cells.assumptions, self.point)
        self._echelon, self._tried = Echelon(), set[Any]()
        self._chains = growing_chains(self.equations, StandIns(cells, self.point))
        if discount is None:
            with precision(_BITS):
                self._add(NORMALIZATION, self.equations.normalization())

    def _sample(self) -> Point:
        point = self.cells.assumptions.sample(self.cells.process.symbols.values())
        if len(self.cells.unbounded) > 1:
            return in_light_traffic(self.cells, point)
        return point

    def _unstable(self, overload: Overloaded) -> Exception:
        """The cells may hold states that are never reached, so see that the process gets there.

        A chain shows that only for its own size.
        """
        assumptions, x = self.cells.assumptions, overload.nodes[0][1]
        if not overload.is_reached and (assumptions.sizes() or not self._chain_enters(overload)):
            return Declined("it could not be shown whether it is stable")
        where = " and ".join(map(str, assumptions.conditions()))
        return UnstableError(
            f"the process is unstable{where and f' where {where}'}: while {x} is large its mean "
            f"drift is {-overload.speed}, and not negative, so its mean time to come back is "
            f'infinite; lower the load, or give {x} an upper end, as in "0..K", which also gives '
            "the time to reach K"
        )

    def _chain_enters(self, overload: Overloaded) -> bool:
        cells = self.cells
        chain = next(growing_chains(self.equations, StandIns(cells, self._sample())), None)
        if chain is None:
            return False
        reached = chain.reached()
        for cell, x in overload.nodes:
            found = reached[x.name] >= chain.tops[x.name] - chain.height // 2
            for y, (first, _) in zip(cells.variables, cell, strict=True):
                if y not in cells.levels:
                    found &= reached[y.name] == first
            if found.any():
                return True
        return False

    def _add(self, source: Any, row: Row | None) -> None:
        if row:
            self._echelon.add((source, row), self._numbers(row))

    def _numbers(self, row: Row) -> dict[Any, Any]:
        return {key: self.point.at(x) for key, x in row.items()}

    def _form(self, quantity: Quantity) -> Row:
        cells, equations, rows = self.cells, self.equations, []
        for cell, moves in cells.moves.items():
            if quantity.formula is None:
                own = (move for move in moves if move.event == quantity.event)
                rows += [equations.frequency(cell, move, quantity.order) for move in own]
                continue
            value = cells.view(cell).value(quantity.formula)
            if quantity.base == 1:
                rows.append(equations.mean(cell, equations.flat, quantity.order, value))
                continue
            linear = affine(value, cells.variables)
            slopes, rest = linear or ({}, 0)
            numbers = (*slopes.values(), *to_sympy(rest).as_coefficients_dict().values())
            falls = min(slopes.values(), default=0) < 0
            if linear is None or falls or any(x.denominator > 1 for x in numbers):
                raise Declined(f"{quantity.formula} must be a sum of whole multiples of variables")
            bases = tuple(quantity.base ** slopes[x] if x in slopes else 1 for x in cells.variables)
            scale = equations.power(quantity.base, rest)
            mean = equations.mean(cell, equations.flat._replace(bases=bases), quantity.order)
            rows.append({key: x * scale for key, x in mean.items()})
        return summed(*rows)

    def _stages(self, forms: Sequence[Row]) -> Iterator[Iterable[tuple[Any, Row | None]]]:
        """More rows at each step: monomials, the kernel's roots, higher degrees, exponentials."""
        keys = [key for form in forms for key in form]
        degree = max((sum(key.shape.powers) for key in keys), default=0) + 1
        order = max((key.order for key in keys), default=0)
        require("terms", (degree + order) ** 3, "this derivation", "Ask for a lower power")
        flat = self.equations.flat.bases
        bases = {key.shape.bases for key in keys} - {flat}

        def tests(degree: int) -> list[Test]:
            wanted = [(degree + order - k, k, flat) for k in range(order + 1)]
            wanted += [(0, 0, own) for own in sorted(bases, key=str)]
            return [test for arguments in wanted for test in self.equations.tests(*arguments)]

        yield self._new_rows(tests(degree))
        yield self._kernel_rows(order)
        for more in range(1, _SPARE_DEGREES + order + 1):
            yield self._new_rows(tests(degree + more))
        yield self._new_rows(self.equations.decaying(tests(degree)))
        for more in range(1, _SPARE_DEGREES + 1):  # the number in a time takes higher powers of R
            in_time = [test for test in tests(degree + 2 * more) if not any(test.shape.powers)]
            yield self._new_rows(self.equations.decaying(in_time))
        if self.equations.discount is None:
            points = {x for own in bases for x in own} - {1}
            yield integrated_rows(self.equations, points, self.kernel.divisors)
            if not self.cells.unbounded and not any(self.cells.clocks.values()):
                yield self._new_rows(self.equations.tests(degree + 1, 1, flat))
                yield self._kernel_rows(1)

    def _kernel_rows(self, order: int) -> list[tuple[Any, Row]]:
        rows = [] if order in self._tried else list(self.kernel.rows(order))
        self._tried.add(order)
        return rows

    def _new_rows(self, tests: Iterable[Test]) -> Iterator[tuple[Test, Row | None]]:
        for test in tests:
            if test not in self._tried:
                yield test, self.equations.row(test)
                self._tried.add(test)

    def answer(
        self, quantities: Sequence[Quantity], combine: Callable[..., Any], what: str
    ) -> Answer:
        """A function of some quantities, each of which is derived and then confirmed."""
        with precision(_BITS):
            forms, rows = self._closing_rows(quantities, what)
            point = self._with_stand_ins()
            if self._is_for_digits([*forms, *(row for _, row in rows)]):
                element, elements, numbers = None, [], self._enclosures(forms, rows)
                ball = partial(
                    self._ball, lambda: combine(point.of, *self._enclosures(forms, rows))
                )
            else:
                elements = self._eliminated(forms, rows, what)
                numbers = list(map(point.at, elements))
                element = self._with_moments(combine(self._ring.convert, *elements))
                ball = partial(self._ball, partial(self.point.at, element))
            if not (
                self._is_confirmed(quantities, numbers, what, most=_SHORT_CHAINS)
                or self._is_confirmed_in_symbols(quantities, numbers, what)
                or self._is_confirmed(quantities, numbers, what)
            ):
                raise Declined(f"no chain small enough to solve could confirm a formula for {what}")
        return Answer(element, ball, rows, self, elements)

    def _with_stand_ins(self) -> Point:
        """The sample point, at which the moments are those of the chain that confirms."""

        def value(moment: Moment, point: Point) -> Number:
            return StandIns(self.cells, point).moment(moment)

        point = self.point.copy()
        for moment, x in self.equations.moments.items():
            mean = self.cells.law(moment.event, moment.drawn).mean
            source = sympy.Tuple(mean, moment.decay, moment.base)
            point.rules[x] = Rule(partial(value, moment), source)
        return point

    def _closing_rows(
        self, quantities: Sequence[Quantity], what: str
    ) -> tuple[list[Row], list[tuple[Any, Row]]]:
        """The quantities in the unknowns, and the rows that determine them."""
        forms = list(map(self._form, quantities))
        for stage in self._stages(forms):
            for source, row in stage:
                self._add(source, row)
            found = [self._echelon.sources_of(self._numbers(form)) for form in forms]
            if None not in found:
                return forms, list({id(x): x for own in found for x in own or ()}.values())
        if self.cells.until is not None:
            raise NotClosed(f"the equations for {what} do not close, or the passage may never end")
        raise NotClosed(f"the equations for {what} do not close")

    def _is_for_digits(self, rows: list[Row]) -> bool:
        """Whether the rows hold no symbol, and several roots that no square root can write."""
        entries = (x for row in rows for x in row.values())
        symbols = {x for atom in self._ring.atoms_in(*entries) for x in atom.free_symbols}
        degrees = {x: f.degree for f in self.kernel.factors if f.is_numeric for x in f.roots}
        is_numeric = not self.cells.process.symbols and symbols <= degrees.keys()
        return is_numeric and sum(degrees[x] > 2 for x in symbols) > 1

    def _enclosures(self, forms: list[Row], rows: list[tuple[Any, Row]]) -> list[Any]:
        echelon = Echelon()
        for source, row in rows:
            echelon.add(source, self._numbers(row))
        return [echelon.value(self._numbers(form)) for form in forms]

    def _ball(self, work: Callable[[], Any]) -> arb:
        with precision(ctx.prec + _BITS):
            return acb(work()).real

    def _eliminated(
        self, forms: list[Row], rows: list[tuple[Any, Row]], what: str
    ) -> list[Quotient]:
        elimination = Elimination((row for _, row in rows), self._vanishes)
        values = elimination.values([*forms], self._ring.one, self._is_zero)
        if any(value is None for value in values):
            if len(rows) == len(self._echelon.pivots):
                raise NotClosed(f"the equations for {what} do not close")
            # The numbers may have spared rows by a relation among powers, such as x^K y^K = 1.
            rows[:] = [pivot.source for pivot in self._echelon.pivots]
            return self._eliminated(forms, rows, what)
        divisors = [*elimination.divisors, *self.kernel.divisors]
        assume_nonzero(divisors, self.cells.assumptions, self._with_stand_ins())
        return [self._simplest(value) for value in values if value is not None]

    def _vanishes(self, polynomial: Any) -> bool:
        return may_be_zero(self.point.at(polynomial))

    def _is_zero(self, polynomial: Any) -> bool:
        return not self.kernel.reduced(Quotient(polynomial))

    def _simplest(self, element: Quotient) -> Quotient:
        """Roots that only seem to matter, as in a function of all of them, drop out here."""
        reduced = self.forms.reduced(element)
        if len(self.forms.roots_in(reduced)) < len(self.forms.roots_in(element)):
            return reduced
        return element

    def _is_confirmed(
        self, quantities: Sequence[Quantity], values: list[Any], what: str, most: int | None = None
    ) -> bool:
        if not self.cells.moves:  # the passage is over at the start
            return True
        pairs = zip(quantities, values, strict=True)
        return all(self._chain_agrees(x, rough(value), what, most) for x, value in pairs)

    def _is_confirmed_in_symbols(
        self, quantities: Sequence[Quantity], numbers: list[Any], what: str
    ) -> bool:
        """Where the numbers allow no short chain, derive and confirm with symbols for them."""
        twin = SymbolicTwin(self.cells)
        quantities = [x._replace(formula=x.formula and twin.formula(x.formula)) for x in quantities]
        with suppress(ModelError, LimitError, ZeroDivisionError):
            cells = twin.cells()
            if twin.values:
                general = DriftSolution(cells, self.equations.discount)
                elements = general._eliminated(*general._closing_rows(quantities, what), what)
                easy = general._with_stand_ins()
                here = easy.copy(self.point.values | twin.values)
                pairs = zip(elements, numbers, strict=True)
                if all(may_be_zero(here.at(x) - number) for x, number in pairs):
                    return general._is_confirmed(quantities, list(map(easy.at, elements)), what)
        return False

    def _chain_agrees(
        self, quantity: Quantity, expected: float, what: str, most: int | None
    ) -> bool:
        """Compare with truncations, until one agrees or loses too little to be the cause."""
        self._chains, chains = tee(self._chains)  # each is solved once, for all questions
        for chain in islice(chains, most):
            if quantity.formula is None:
                weights = chain.occupation(quantity.order)
                values = chain.frequencies[quantity.event]
            else:
                weights, values = chain.occupation(quantity.order), chain.values(quantity.formula)
            if quantity.base != 1:
                values = rough(self.point.of(quantity.base)) ** values
            found, scale = float(weights @ values), float(weights @ abs(values))
            if abs(found - expected) <= _TOLERANCE * scale + 1e-13 * weights.sum():
                return True
            if chain.overflow() < _TOLERANCE**2 * 1e-4:
                raise Declined(
                    f"a formula for {what} gave {expected:.10g} at a point where a finite chain "
                    f"gives {found:.10g}, so it is withheld"
                )
        return False

    def _with_moments(self, element: Quotient) -> Quotient:
        """The result with the model's own moments and transforms in the place of their symbols."""
        atoms = self._ring.atoms_in(element)
        used = {x: moment for moment, x in self.equations.moments.items() if x in atoms}
        values = {x: self._ring.convert(self.meaning(moment)) for x, moment in used.items()}
        return self._ring.substituted(element, values)

    def meaning(self, moment: Moment) -> Value:
        """A moment from the distribution. It is an error if that does not give it."""
        law, s = self.cells.law(moment.event, moment.drawn), to_sympy(sympy.Dummy("s"))
        if moment.equals is not None:
            raise UndefinedError(
                f"this needs the probability that {moment.drawn} = {moment.equals} in event "
                f"{moment.event!r}; give a table of probabilities"
            )
        if moment.decay == 0 and moment.base == 1:
            return law._moment(moment.power)
        at = self.forms.collected(self._ring.convert(moment.decay))
        inner = {x: self.meaning(m) for m, x in self.equations.moments.items() if at.has(x)}
        at = at.xreplace(inner) - sympy.log(moment.base)
        return law._transform(s).diff(s, moment.power).subs(s, at) * int((-1) ** moment.power)
