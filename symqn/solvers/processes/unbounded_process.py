"""A process with one unbounded variable, solved as a quasi-birth-death process."""

from fractions import Fraction
from functools import cache
from typing import Any, cast

from symqn.algebra.arithmetic import Expr, Value, power
from symqn.algebra.exact import exact_domain, natural_signs
from symqn.algebra.kinds import Result
from symqn.algebra.linear import solve_linear
from symqn.algebra.state_formulas import Formula, combined, whole_if_possible
from symqn.chains.infinite.level_sums import LevelFunction, LevelTable, ProvenTable
from symqn.chains.infinite.qbd import NoRateMatrix, QuasiBirthDeath
from symqn.chains.infinite.regeneration import Passage
from symqn.chains.infinite.truncation import Place, Places
from symqn.errors import Declined, NeedsDigits, UndefinedError
from symqn.model.process import Process
from symqn.runtime.budget import require
from symqn.runtime.memo import memo
from symqn.solvers.infinite_transient import mean_in_time
from symqn.solvers.processes.far_up import NeedsWiderLevels, Polynomial
from symqn.solvers.processes.finite_process import FiniteProcess, idle_events
from symqn.solvers.processes.phases import Phased, with_phases
from symqn.solvers.processes.process_analysis import Mean, ProcessAnalysis, Start, indicator
from symqn.solvers.processes.process_levels import Layout, ProcessLevels, repeating_levels
from symqn.solvers.processes.transitions import Transitions, flow_of
from symqn.times.distribution import TimeDistribution
from symqn.times.infinite_passage import InfinitePassageTime


def levels_of(phased: Phased, start: Start) -> ProcessLevels:
    return repeating_levels(Transitions(phased.process), phased.starts(start), Layout())


def qbd_of(levels: ProcessLevels) -> QuasiBirthDeath:
    domain = exact_domain({rate for row in levels.rows.values() for rate in row.values()})
    level = levels.variable
    if levels.width > 1:
        level = f"{level}, in steps of {levels.width},"
    advice = (
        f'lower the load, or give {levels.variable} an upper end, as in "0..K", which also gives '
        "the time to reach K"
    )
    what = f"the process is unstable: far up, {level}"
    return QuasiBirthDeath(levels, domain, cache(domain.convert), what, advice)


class NoExactLongRun(NeedsDigits):
    """The long run needs digits, but the `analysis` still answers questions of time."""

    analysis: ProcessAnalysis


def by_levels(process: Process, digits: int | None) -> ProcessAnalysis:
    """The analysis of a process with one unbounded variable, which its events may yet bound."""
    analysis = _analysis(process, digits)
    try:
        if digits is None and isinstance(analysis, UnboundedProcess):
            analysis.qbd.solution(digits=False)
    except NoRateMatrix as error:
        raise Declined(*error.args) from None
    except NeedsDigits as error:
        refusal = NoExactLongRun(*error.args)
        refusal.analysis = analysis
        raise refusal from None
    return analysis


def _analysis(process: Process, digits: int | None) -> "UnboundedProcess | FiniteProcess":
    if all(high is not None for _, high in process.bounds.values()):
        raise Declined()
    phased = with_phases(process)
    levels = levels_of(phased, process.first_state())
    if levels.is_finite:
        return FiniteProcess(process, digits)
    return UnboundedProcess(process, digits, phased, levels)


def _is_whole(value: Any) -> bool:
    return isinstance(value, int)


class UnboundedProcess(ProcessAnalysis):
    method = "matrix-geometric"

    def __init__(
        self, process: Process, digits: int | None, phased: Phased, levels: ProcessLevels
    ) -> None:
        super().__init__(process, digits)
        self.phased, self.levels, self.qbd = phased, levels, qbd_of(levels)
        self.conditions = self.qbd.conditions
        self.idle_events = idle_events(process, levels.transitions)

    @memo
    def _widened(self, width: int) -> tuple[ProcessLevels, QuasiBirthDeath]:
        starts = self.phased.starts(self.process.first_state())
        layout = self.levels.layout._replace(period=width)
        levels = repeating_levels(self.levels.transitions, starts, layout)
        return levels, qbd_of(levels)

    def _settled(self, formula: Formula) -> tuple[QuasiBirthDeath, list[Polynomial], int]:
        """A chain, the formula's polynomial in each of its phases, and the level they start at."""
        levels, chain = self.levels, self.qbd
        while True:
            readers = list(map(levels.far_up, levels.phases))
            try:
                polynomials = [far.polynomial(formula) for far in readers]
                break
            except NeedsWiderLevels as wider:
                levels, chain = self._widened(levels.width * wider.factor)
        level = max(levels.base, *(far.level for far in readers))
        require("points", (level - levels.base) * len(readers), f"the mean of {formula}")
        return chain, polynomials, level

    @memo
    def _table(self, formula: Formula) -> tuple[QuasiBirthDeath, LevelTable]:
        chain, polynomials, level = self._settled(formula)
        order, value = max(map(len, polynomials)), self.levels.transitions.value
        return chain, ProvenTable(
            chain, lambda state: whole_if_possible(value(formula, state)), order, level
        )

    def mean(self, formula: Formula) -> Mean:
        chain, table = self._table(formula)
        if self.digits is None:
            return natural_signs(table.exact_mean(chain.solution(digits=False)))
        return table.enclosed_mean()

    def rate(self, event: str) -> Mean:
        return self.mean(flow_of(self.phased.process.events[event]))

    def generating_function(self, formula: Formula, z: Expr) -> Value:
        """Where the formula grows by a at each level, the levels sum to p (I - z^a R)⁻¹."""
        chain, polynomials, level = self._settled(formula)
        slopes = {tuple(polynomial[1:]) for polynomial in polynomials}
        if len(slopes) > 1 or len(polynomials[0]) > 2:
            raise Declined(f"{formula} does not grow evenly with {self.levels.variable}")
        found, levels = chain.solution(digits=False), chain.levels
        weights = dict(found.boundary)
        for n in range(levels.base + 1, level + 1):
            weights.update(zip(levels.states_at(n), found.at(n), strict=True))
        powers = {
            state: power(z, self.levels.transitions.value(formula, state)) for state in weights
        }
        step = power(z, sum(slopes.pop(), Fraction(0)))
        field = exact_domain([*getattr(found.domain, "generators", ()), z, step, *powers.values()])
        factor, top = field.convert(step), levels.states_at(level)
        rows = [
            {j: -factor * field.adopt(x, found.domain) for j, x in enumerate(row)}
            for row in found.rate.tolist()
        ]
        for i, row in enumerate(rows):
            row[i] += field.one
        values = {state: field.convert(x) for state, x in powers.items()}
        values.update(zip(top, solve_linear(field, rows, [values[s] for s in top]), strict=True))
        terms = (field.adopt(p, found.domain) * values[state] for state, p in weights.items())
        return field.export(sum(terms, field.zero))

    def mean_at(self, formula: Formula, t: Value, start: Start) -> Result:
        return self._in_time(formula, t, start, total=False)

    def _in_time(self, formula: Formula, t: Value, start: Start, *, total: bool) -> Result:
        if isinstance(other := self._from(start), FiniteProcess):
            ask = other.total if total else other.mean_at
            return ask(formula, t, start)
        places, first, (function,) = other._placed(formula)
        return mean_in_time(places, function, t, first, self.digits, total=total)

    def total(self, formula: Formula, until: Value | Formula, start: Start) -> Result:
        if not isinstance(until, Formula):
            return self._in_time(formula, until, start, total=True)
        if finite := self._finite_before(until, start):
            return finite.total(formula, until, start)
        other = cast(UnboundedProcess, self._from(start))
        places, first, (function, targets) = other._placed(formula, indicator(until))
        passage = Passage(places, first, targets)
        try:
            passage.require_target()
            found = passage.total(function).result(self.digits)
        except (NoRateMatrix, UndefinedError) as refusal:
            raise Declined(*refusal.args) from None
        return self.where_stable(found, other)

    def count(self, event: str, until: Value | Formula, start: Start) -> Result:
        return self.total(flow_of(self.phased.process.events[event]), until, start)

    def passage_time(self, target: Formula, start: Start) -> TimeDistribution:
        if finite := self._finite_before(target, start):
            return finite.passage_time(target, start)
        if self.process.symbols:
            raise Declined()

        def derive() -> TimeDistribution:
            from symqn.solvers.processes.derived.derived_process import DerivedProcess

            return DerivedProcess(self.process, self.digits).passage_time(target, start)

        other = cast(UnboundedProcess, self._from(start))
        places, first, (targets,) = other._placed(indicator(target))
        return InfinitePassageTime(Passage(places, first, targets), self.digits, derive)

    def _from(self, start: Start) -> "UnboundedProcess | FiniteProcess":
        """The analysis of the same process from another start."""
        if start == self.process.first_state():
            return self
        if not all(map(_is_whole, start.values())):
            raise Declined()
        return _analysis(self.process.replace(start=start), self.digits)

    def _placed(self, *formulas: Formula) -> tuple[Places, dict[Place, Value], list[LevelFunction]]:
        """A chain in whose levels all the formulas settle, its start, and those functions."""
        for formula in formulas:
            if (levels := self._settled(formula)[0].levels) is not self.levels:
                assert isinstance(levels, ProcessLevels)
                wider = UnboundedProcess(self.process, self.digits, self.phased, levels)
                return wider._placed(*formulas)
        places = Places(self.qbd, discrete=self.process.discrete)
        starts = self.phased.starts(self.process.first_state())
        functions = [self._table(formula)[1].settled() for formula in formulas]
        return places, {places.of(state): p for state, p in starts.items()}, functions

    def _finite_before(self, target: Formula, start: Start) -> FiniteProcess | None:
        """The process that stops at the target, if it has finitely many states from this start."""
        if not (target.names <= self.process.state.keys() and all(map(_is_whole, start.values()))):
            raise Declined()
        outside = combined("not", target)
        events = {
            name: event.replace(when=combined("and", outside, event.guard))
            for name, event in self.process.events.items()
        }
        stopped = self.process.replace(events=events, start=start, measures=None)
        if levels_of(with_phases(stopped), start).is_finite:
            return FiniteProcess(stopped, self.digits)
        return None
