"""A network in symbols whose rate matrix is not rational, derived as a process.

The process has two variables, the level and the phase. Its formulas give the probabilities of the
boundary, and each phase's probability and mean level above it, from which the measures follow.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, cast

from symqn.algebra.arithmetic import Value
from symqn.algebra.domain import Element
from symqn.algebra.exact import exact_domain
from symqn.algebra.state_formulas import named
from symqn.algebra.symbols import fresh_symbol
from symqn.errors import Declined, NeedsDigits, UndefinedError
from symqn.model.process import Process
from symqn.model.process_events import Event
from symqn.model.stations import Station
from symqn.solvers.analysis import Analysis, Formula, Request
from symqn.solvers.markov.dynamics import State, with_layout
from symqn.solvers.markov.infinite_averages import InfiniteAnalysis
from symqn.solvers.markov.infinite_space import InfiniteSpace
from symqn.solvers.markov.layout import Layout
from symqn.solvers.processes.derived.derived_process import DerivedProcess, Question
from symqn.solvers.processes.derived.drift_solution import Quantity
from symqn.solvers.processes.derived.paper_forms import RootNames

_MOST_PHASES = 9  # with more, a derivation takes minutes


class DerivedLevels(InfiniteAnalysis):
    """The measures are worked out with a symbol for each root, and shortened at the end."""

    method = "derived"

    def __init__(self, request: Request, product_form: Callable[[], Analysis] | None) -> None:
        Analysis.__init__(self, request)
        self.infinite = space = InfiniteSpace(self.loads)
        self._product_form, self._base = product_form, space.levels.base
        if len(space.levels.phases) > _MOST_PHASES:
            raise Declined("it has too many phases")
        self._n, self._phase = (fresh_symbol(x, self.network.symbols).name for x in ("n", "phase"))
        self._derived = DerivedProcess(self._process(), None)
        self.conditions = self._derived.conditions
        self.notes = (*self._notes, *self._derived.notes)
        n, above = self._n, self._base + 1
        texts = list(map(self._test, space.levels.boundary))
        count = len(space.levels.phases)
        phases = [f"({n} >= {above} and {self._phase} == {i})" for i in range(count)]
        texts += [f"{test} * ({above + 1} - {n})" for test in phases]
        texts += [f"{test} * ({n} - {above})" for test in phases]
        quantities = tuple(Quantity(self._derived.process.formula(text)) for text in texts)
        self._answer = self._derived.answer(Question("the phases", quantities, lambda *x: x[1]))
        if self._answer.formula(RootNames(set())) is None:
            raise Declined("its numbers have no closed form")
        weights = list(map(self._answer.solution.cells.ring.expression, self._answer.parts))
        self._layout = Layout(
            self.loads, lambda values: exact_domain([*values, *weights]), infinite=True
        )
        self.space = with_layout(space, self._layout)
        self.domain = self._layout.domain
        cleared, total = self.domain.clear(list(map(self.domain.convert, weights)))
        self._distributions = [(dict(zip(space.states, cleared, strict=True)), total)]

    def _place(self, state: State) -> dict[str, int]:
        level = self.infinite.level(state)
        return {self._n: level, self._phase: self.infinite.levels.layer(level).index(state)}

    def _test(self, state: State) -> str:
        return " and ".join(f"{name} == {value}" for name, value in self._place(state).items())

    def _moves_as_events(self) -> Iterator[Event]:
        levels, export = self.infinite.levels, self.infinite.domain.export
        for state in levels.boundary:
            for after, rate in levels.rows[state].items():
                yield Event(self._place(after), rate=export(rate), when=self._test(state))
        for phase, steps in enumerate(levels.steps):
            when = f"{self._n} > {self._base} and {self._phase} == {phase}"
            for (step, after), rate in steps.items():
                changes = {self._n: f"{self._n} + {step}", self._phase: str(after)}
                yield Event(changes, rate=export(rate), when=when)

    def _process(self) -> Process:
        boundary = self.infinite.levels.boundary
        last = max(self._place(state)[self._phase] for state in boundary)
        events = {f"move {i}": event for i, event in enumerate(self._moves_as_events())}
        state = {self._n: "0..", self._phase: f"0..{last}"}
        return Process(state, events, start=self._place(boundary[-1]))

    def _mean_of(self, text: str) -> Value:
        return cast(Value, self._derived.mean(self._derived.process.formula(text)))

    def export(self, element: Element) -> Value:
        ring = self._answer.solution.cells.ring
        answer = self._answer._replace(element=ring.convert(self.domain.export(element)))
        if (formula := answer.formula(self._derived.names)) is None:
            raise NeedsDigits("this has no closed form in numbers; solve with digits=")
        return formula

    @property
    def roots(self) -> Mapping[Any, Any]:
        return self._derived.roots

    @property
    def notes(self) -> tuple[str, ...]:
        """They also say what the roots in the results so far stand for."""
        roots = (f"{name} is {root}." for name, root in self.roots.items())
        return tuple(dict.fromkeys((*self._notes, *roots)))

    @notes.setter
    def notes(self, notes: tuple[str, ...]) -> None:
        self._notes = notes

    def joint(self, jobs: Mapping[Station, int], job_class: str | None) -> Element:
        (station, count), *others = jobs.items()
        if not others and self._grows(station, job_class):
            return Formula(self._mean_of(f"{self._n} == {count}"))
        return super().joint(jobs, job_class)

    def at_least(self, station: Station, jobs: int, job_class: str | None) -> Element:
        if self._grows(station, job_class):
            return Formula(self._mean_of(f"{self._n} >= {jobs}"))
        return super().at_least(station, jobs, job_class)

    def moment(self, station: Station, order: int, job_class: str | None) -> Element:
        if self._grows(station, job_class):
            return Formula(self._mean_of(f"{self._n}^{order}"))
        return super().moment(station, order, job_class)

    def reported_queue_length(self, station: Station, job_class: str | None) -> Element:
        return self.moment(station, 1, job_class)

    def variance(self, station: Station, job_class: str | None) -> Element:
        if self._grows(station, job_class):
            return Formula(cast(Value, self._derived.variance(named(self._n))))
        first, second = (self.moment(station, order, job_class) for order in (1, 2))
        return self.combine(lambda mean, square: square - mean * mean, first, second)

    @property
    def solution(self) -> Element:  # type: ignore[override]
        raise UndefinedError(
            "this needs the rate matrix of the infinite chain, which has no rational formula; "
            "solve the network in numbers, with digits="
        )
