"""The measures of a solved process, in the users' types."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial, reduce
from typing import Any, Self, cast

from flint import arb

from symqn.algebra.arithmetic import Value, as_fraction_if_rational, symbols_of, to_sympy
from symqn.algebra.certainty import TooWide, cancels, certain, checked_digits
from symqn.algebra.exact import lowest_terms, natural_signs
from symqn.algebra.formula_parser import to_formula
from symqn.algebra.kinds import Expression, Given, Result
from symqn.algebra.parser import symbol_name
from symqn.algebra.state_formulas import (
    COMPARISONS,
    QUESTIONS,
    TESTS,
    Formula,
    combined,
    constant,
    named,
)
from symqn.algebra.symbols import fresh_symbol, in_own_symbols, replacements_by_name
from symqn.algebra.text import brief
from symqn.algebra.values import located, nonnegative
from symqn.errors import LimitError, ModelError, NeedsDigits, UndefinedError
from symqn.model.process import Process
from symqn.runtime import budget
from symqn.runtime.names import lookalike, unknown
from symqn.solvers.processes.process_analysis import Mean, ProcessAnalysis, as_ball, indicator
from symqn.solvers.processes.process_dispatch import ProcessSolvers
from symqn.times.derived_times import DerivedTime
from symqn.times.distribution import TimeDistribution
from symqn.times.infinite_passage import InfinitePassageTime

Start = Mapping[str, Given] | None

_IN_BALLS: Mapping[str, Callable[..., arb]] = {
    "+": lambda *terms: reduce(arb.__add__, terms),
    "*": lambda *factors: reduce(arb.__mul__, factors),
    "min": lambda *balls: reduce(arb.min, balls),
    "max": lambda *balls: reduce(arb.max, balls),
    "neg": arb.__neg__,
    "/": arb.__truediv__,
    "^": arb.__pow__,
    "abs": arb.__abs__,
    "sqrt": arb.sqrt,
    "exp": arb.exp,
    "log": arb.log,
    "floor": arb.floor,
    "ceil": arb.ceil,
}


class ProcessMeasures:
    """Measures are computed when asked for, and share their work. A formula is given as text."""

    def __init__(self, process: Process, digits: int | None = None) -> None:
        self.process, self.digits = process, checked_digits(digits)
        if digits is not None and process.symbols:
            raise ModelError(
                f"digits need numbers, and the process has the symbols "
                f"{', '.join(process.symbols)}; give them values"
            )
        self._limits = budget.overrides()
        self._solvers = ProcessSolvers(process, self.digits)
        self._exact_solvers = ProcessSolvers(process, None) if digits else self._solvers
        self._known: dict[Formula, Result] = {}
        self._replaced: dict[str, Formula] = {}  # the symbols that `subs` took out
        self.analysis: ProcessAnalysis = self._solvers.ask(lambda analysis: analysis)

    __iter__ = None  # or else Python would list a solution as self[0], self[1], ... without end

    def __reduce__(self) -> tuple[Any, ...]:
        """FLINT's polynomials cannot be pickled, so a copy solves again."""
        return type(self), (self.process, self.digits), {"_replaced": self._replaced}

    @property
    def symbols(self) -> Mapping[str, Expression]:
        """The model's symbols, by name."""
        return self.process.symbols

    @property
    def method(self) -> str:
        """How it was solved, such as "markov" or "matrix-geometric"."""
        return self.analysis.method

    @property
    def conditions(self) -> tuple[Expression, ...]:
        """The inequalities under which results in symbols hold. `subs` enforces them."""
        return self.analysis.conditions

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the results should know."""
        return (*self.process.notes, *self.analysis.notes)

    @property
    def roots(self) -> Mapping[Any, Any]:
        """What each named root in the results so far stands for."""
        return self._exact_solvers.roots

    def subs(self, values: Mapping[Any, Given] | None = None, /, **named: Given) -> Self:
        """The solution with symbols replaced by name. With `digits=`, it gives that many.

        A question that names one of these symbols, such as "n == K", gets its value too.
        """
        digits = self.digits
        if "digits" in named and "digits" not in self.symbols:
            digits = checked_digits(named.pop("digits"))
        with self._limited():
            solved = type(self)(self.process.subs(values, **named), digits)
        given = {symbol_name(str(key)): x for key, x in {**(values or {}), **named}.items()}
        replacements = replacements_by_name(given, self.symbols)
        new = {x.name: to_formula(value, x.name) for x, value in replacements.items()}
        every = {name: formula.subs(new) for name, formula in self._replaced.items()} | new
        solved._replaced = {name: x for name, x in every.items() if name not in solved.symbols}
        return solved

    def __getitem__(self, measure: str) -> Result:
        """A named measure, or any formula such as a measure may be."""
        formula, measures = self.process.measure(measure), self.process.measures or {}
        if formula.op == "name" and formula.name not in self.symbols:
            raise unknown("measure", measure, measures)
        formula = formula.subs(self._replaced)
        self._check_names(formula)
        with located(f"measure {measure}"):
            return self._long_run(formula)

    def mean(self, formula: Given, *, at: Given | None = None, start: Start = None) -> Result:
        """The mean of a formula in the long run, or `at` a time after the start."""
        return self._mean("mean", self._formula(formula), at, start)

    def probability(self, test: Given, *, at: Given | None = None, start: Start = None) -> Result:
        """The probability that a test holds in the long run, or `at` a time after the start."""
        return self._mean("probability", indicator(self._formula(test)), at, start)

    def variance(self, formula: Given) -> Result:
        """The variance of a formula in the long run."""
        return self._long_run(Formula("variance", (self._formula(formula),)))

    def rate(self, event: str) -> Result:
        """How often an event happens in a unit of time, also where it changes nothing."""
        self.process.event_named(event)
        return self._long_run(Formula("rate", (named(event),)))

    def total(self, formula: Given, *, until: Given, start: Start = None) -> Result:
        """The mean integral of a formula over time, `until` a time or until a test holds."""
        question = self._formula(formula), self._until(until), self._first_state(start)
        return self._in_time(lambda analysis: analysis.total(*question))

    def count(self, event: str, *, until: Given, start: Start = None) -> Result:
        """The mean number of times that an event happens, `until` a time or until a test holds."""
        self.process.event_named(event)
        question = event, self._until(until), self._first_state(start)
        return self._in_time(lambda analysis: analysis.count(*question))

    def passage_time(self, target: Given, *, start: Start = None) -> TimeDistribution:
        """The time from the start until a test first holds; in discrete time, the steps."""
        question = self._formula(target), self._first_state(start)
        with self._limited():
            time = self._solvers.ask(lambda own: own.passage_time(*question), in_time=True)
        if isinstance(time, DerivedTime | InfinitePassageTime):
            time._origin = partial(self._passage_with, *question, time.symbols)
        return time

    def _passage_with(
        self, target: Formula, start: Start, symbols: Mapping[str, Any], values: Mapping[Any, Given]
    ) -> TimeDistribution:
        """A passage time found again, with values for symbols of the process or of the question."""
        given = {x.name: value for x, value in replacements_by_name(values, symbols).items()}
        new = {name: to_formula(value, name) for name, value in given.items()}
        first: Any = {name: to_formula(n, name).subs(new) for name, n in (start or {}).items()}
        solved = self.subs({name: x for name, x in given.items() if name in self.symbols})
        return solved.passage_time(str(target.subs(new)), start=first)

    def generating_function(self, formula: Given) -> Expression:
        """E[z^formula] in the long run. The symbol is z_ if the process has a z of its own."""
        checked = self._formula(formula)
        z = fresh_symbol("z", {*self.symbols, *checked.names.difference(self.process.state)})
        with self._limited():
            try:
                found = self._exact_solvers.ask(lambda a: a.generating_function(checked, z))
            except NeedsDigits:
                raise UndefinedError(
                    "a generating function is exact, and this process is known only to digits"
                ) from None
        return to_sympy(found)

    def rows(self) -> list[tuple[str, Result]]:
        """The named measures, each variable's mean and each event's rate, if defined."""
        return [(label, x) for label, x in self.answers() if not isinstance(x, UndefinedError)]

    def answers(self) -> list[tuple[str, Result | UndefinedError]]:
        """The same rows, with the reason in place of each value that is not defined."""
        process = self.process
        found: list[tuple[str, Result | UndefinedError]] = []
        asked = {name: process.measure(name) for name in process.measures or ()}
        standard = [Formula("mean", (named(name),)) for name in process.state]
        standard += [Formula("rate", (named(name),)) for name in process.events]
        for label, formula in (asked | {str(x): x for x in standard}).items():
            try:
                found.append((label, self._long_run(formula)))
            except UndefinedError as reason:
                found.append((label, reason))
        return found

    def to_dict(self) -> dict[str, Result]:
        """The rows of the printed table, by their labels."""
        return dict(self.rows())

    def _limited(self) -> AbstractContextManager[None]:
        return budget.limits(**{**self._limits, **budget.overrides()})

    def _formula(self, given: object) -> Formula:
        formula = self.process.formula(given).subs(self._replaced)
        self._check_names(formula)
        return formula

    def _first_state(self, start: Start) -> dict[str, Any]:
        if not (self._replaced and isinstance(start, Mapping)):
            return self.process.first_state(start)
        given: Any = {x: self.process.formula(n).subs(self._replaced) for x, n in start.items()}
        return self.process.first_state(given)

    def _check_names(self, formula: Formula) -> None:
        """A new symbol may stand in an exact question, unless it looks like a misspelt name."""
        process = self.process
        known = [*process.state, *(process.formulas or ()), *(process.measures or ())]
        events = {part.args[0].name for part in formula.parts() if part.op == "rate"}
        for name in sorted(formula.names.difference(process.state, self.symbols, events)):
            alone = any(
                part.args[0].name == name for part in formula.parts() if part.op in QUESTIONS
            )
            if self.digits or alone or formula.op == "name" or lookalike(name, known):
                raise unknown("name", name, [*known, *self.symbols])

    def _time(self, given: object, where: str) -> Value:
        time = in_own_symbols(nonnegative(given, where), self.symbols)
        if any(symbol.name in self.process.state for symbol in symbols_of(time)):
            raise ModelError(f"{where} = {brief(time)} is a time, so it cannot read a variable")
        if self.process.discrete and not symbols_of(time) and getattr(time, "denominator", 0) != 1:
            raise ModelError(f"{where} = {brief(time)} counts steps, so it must be a whole number")
        return time

    def _until(self, given: object) -> Value | Formula:
        formula = self.process.formula(given, "until").subs(self._replaced)
        is_test = any(part.op in TESTS for part in to_formula(given, "until").parts())
        if is_test or not formula.names.isdisjoint(self.process.state):
            return self._formula(formula)
        for name in formula.names.difference(self.symbols):
            if lookalike(name, self.process.state):
                raise unknown("name", name, self.process.state, "until")
        return self._time(formula.at(self.symbols), "until")

    def _mean(self, question: str, formula: Formula, at: Given | None, start: Start) -> Result:
        if at is not None:
            when = self._time(at, "at"), self._first_state(start)
            return self._in_time(lambda analysis: analysis.mean_at(formula, *when))
        if start is not None:
            process = self.process.replace(start=self._first_state(start))
            with self._limited():
                other = ProcessMeasures(process, self.digits)
            answer = other._mean(question, formula, None, None)
            return self.analysis.where_stable(answer, other.analysis)
        return self._long_run(Formula(question, (formula,)))

    def _in_time(self, question: Callable[[ProcessAnalysis], Result]) -> Result:
        with self._limited():
            return self._solvers.ask(question, in_time=True)

    def _long_run(self, measure: Formula) -> Result:
        if measure not in self._known:
            with self._limited():
                if self.digits is None:
                    self._known[measure] = self._finished(self._exactly(measure))
                else:
                    self._known[measure] = self._to_digits(measure)
        return self._known[measure]

    def _finished(self, value: Value) -> Result:
        """A fraction for a model of rationals. Any other model has SymPy expressions."""
        if not self.symbols and not symbols_of(value) and not cancels(value):
            return value
        from symqn.algebra.accurate import accurate, subtracts_exponentials

        formula = to_sympy(value)
        return cast(Result, accurate(formula, subtracts_exponentials(formula)))

    def _exactly(self, measure: Formula) -> Value:
        answers: dict[str, Any] = {}

        def answered(part: Formula) -> Formula:
            if part.op in QUESTIONS:
                answers[str(part)] = self._exact_solvers.ask(lambda a: _answer(a, part))
                return named(str(part))
            return replace(part, args=tuple(map(answered, part.args)))

        plain = answered(measure)
        try:
            value = as_fraction_if_rational(plain.at({**self.symbols, **answers}))
        except ModelError as error:
            raise UndefinedError(*error.args) from None
        if measure.op in QUESTIONS and (measure.op != "variance" or self.method == "derived"):
            return value
        if self.method == "derived" and symbols_of(value):
            from symqn.algebra.compaction import shortened

            return shortened(to_sympy(value), in_parts=True)
        if self.conditions:
            return natural_signs(lowest_terms(value))
        return lowest_terms(value)

    def _to_digits(self, measure: Formula) -> Result:
        """Where no precision makes the ball narrow, as when its terms cancel, work exactly."""
        try:
            return cast(Result, certain(lambda: [self._ball(measure)], self.digits)[0])
        except TooWide as error:
            try:
                exact = self._exactly(measure)
            except (NeedsDigits, LimitError):
                raise error from None
            return cast(Result, certain(lambda: [as_ball(exact)], self.digits)[0])

    def _ball(self, part: Formula) -> arb:
        if part.op in QUESTIONS:
            return as_ball(self._solvers.ask(lambda analysis: _answer(analysis, part)))
        if not part.names:
            return as_ball(part.at({}))
        if part.op in ("if", "and", "or", "not") or part.op in COMPARISONS:
            return self._ball_of_test(part)
        balls = list(map(self._ball, part.args))
        if part.op in ("/", "//", "mod") and balls[1].is_zero():
            raise UndefinedError("it divides by zero")
        if part.op in ("//", "mod"):
            quotient = (balls[0] / balls[1]).floor()
            return quotient if part.op == "//" else balls[0] - quotient * balls[1]
        return _IN_BALLS[part.op](*balls)

    def _ball_of_test(self, part: Formula) -> arb:
        """A test that the balls cannot decide gives a ball that holds everything."""
        balls = [self._ball(x) for x in (part.args[:1] if part.op == "if" else part.args)]
        if part.op in COMPARISONS:
            balls = [balls[0] - balls[1], arb(0)]
        if not all(ball.is_zero() or ball != 0 for ball in balls):
            return arb("nan")
        signs = [constant(int(ball > 0) - int(ball < 0)) for ball in balls]
        if part.op == "if":
            return self._ball(combined("if", signs[0], *part.args[1:]))
        return as_ball(combined(part.op, *signs).number)


def _answer(analysis: ProcessAnalysis, question: Formula) -> Mean:
    (subject,) = question.args
    if question.op == "rate":
        return analysis.rate(subject.name)
    return cast(Mean, getattr(analysis, question.op)(subject))
