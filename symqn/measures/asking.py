"""How a measure is put to a solver: its arguments are checked, and the limits are kept."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from functools import cached_property, partial
from typing import Any, Self, cast

from symqn.algebra.domain import Element
from symqn.algebra.kinds import Expression, Given, Result
from symqn.algebra.text import brief
from symqn.algebra.values import integer
from symqn.errors import ModelError, UndefinedError
from symqn.measures.catalogue import MEASURES
from symqn.measures.evaluation import Evaluator, Question, evaluator_for
from symqn.model.network import (
    Network,
    checked_network,
    classes_of,
    sole_workload,
    station_named,
)
from symqn.model.stations import Station
from symqn.model.workloads import Mix
from symqn.runtime import budget
from symqn.runtime.memo import memo
from symqn.runtime.names import unknown
from symqn.solvers.analysis import Analysis, Request
from symqn.solvers.birth_death.station_times import Kind
from symqn.solvers.dispatch import DERIVED, analyse
from symqn.solvers.first_come import time_after_finding
from symqn.solvers.markov.level_chains import LevelChains
from symqn.solvers.registry import WAITS
from symqn.solvers.single_queue import is_single_queue
from symqn.solvers.traffic import Loads
from symqn.solvers.zero_rates import VanishingRate, idle_class
from symqn.times.distribution import TimeDistribution

Definition = Callable[[Analysis, Any, str | None], Element]
"""A measure, given the analysis, the station (None for the system) and the class."""


class Asking:
    """A solved network without its measures, which `Waits` and `Measures` define."""

    def __init__(
        self,
        network: Network,
        method: str = "auto",
        digits: int | None = None,
        _evaluator: Evaluator | None = None,
    ) -> None:
        self._network, self._method = checked_network(network), method
        self._digits = None if digits is None else integer(digits, "digits", 1)
        self._limits = budget.overrides()
        self._evaluator = _evaluator or evaluator_for(network, method, self._digits)

    def __reduce__(self) -> tuple[type, tuple[Network, str, int | None]]:
        """FLINT's polynomials cannot be pickled, so a copy solves again."""
        return type(self), (self._network, self._method, self._digits)

    @property
    def network(self) -> Network:
        """The network that was solved."""
        return self._network

    @property
    def symbols(self) -> Mapping[str, Expression]:
        """The model's symbols, by name."""
        return self._network.symbols

    @property
    def method(self) -> str:
        """How it was solved, such as "convolution" or "markov"."""
        return self._evaluator.analysis.method

    @property
    def digits(self) -> int | None:
        """The significant digits that are certain, or None if the results are exact."""
        return self._digits

    @property
    def conditions(self) -> tuple[Expression, ...]:
        """The inequalities under which a symbolic open network is stable. `subs` enforces them."""
        return self._evaluator.analysis.conditions

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the results should know: an assumption, or why this method was used."""
        return self._evaluator.analysis.notes

    @property
    def roots(self) -> Mapping[Any, Any]:
        """What each named root in the results so far stands for."""
        return getattr(self._evaluator.analysis, "roots", {})

    def subs(self, values: Mapping[Any, Given] | None = None, /, **named: Given) -> Self:
        """The solution with symbols replaced by name. Give a mapping for a name such as "lambda".

        The new model is checked and solved, so the result is right even where a formula of the
        old one would read 0/0.

        >>> import symqn as qn
        >>> qn.solve(qn.Network.from_demands(["a", "b"], 2)).subs(a=1, b=0.5).G()
        Fraction(7, 4)
        """
        with self._limited():
            return self._like(self._network.subs(values, **named))

    def _like(self, network: Network) -> Self:
        """Another network solved in the same way, with whatever work can serve again."""
        method = self._method
        if self.method == DERIVED:  # numbers must not lose the formula that the symbols have
            method = DERIVED
        with self._limited():
            evaluator = evaluator_for(network, method, self._digits, self._evaluator.analysis)
            return type(self)(network, method, self._digits, evaluator)

    def _ask(self, question: Question) -> Result:
        if not self._limits:
            return cast(Result, self._evaluator.ask(question))
        with self._limited():
            return cast(Result, self._evaluator.ask(question))

    def _measure(
        self,
        measure: str,
        station: str | None,
        job_class: str | None,
        definition: Definition,
    ) -> Result:
        """Check the arguments against the measure's entry, and put its definition to the solver."""
        at, name = self._station(measure, station), self._class(job_class)
        self._need_scale(measure)
        if measure in ("waiting_jobs", "waiting_time", "wait_probability"):
            WAITS.require(self._network)
        idle = idle_class(self._evaluator.analysis.loads, measure, at, name)
        if idle is None:
            return self._ask(lambda analysis: definition(analysis, at, name))
        limit = self._vanishing(idle)
        name = limit.counted(name)
        return self._ask(lambda analysis: limit.number(analysis, lambda a: definition(a, at, name)))

    def _distribution(
        self, measure: str, station: str | None, job_class: str | None, definition: Definition
    ) -> Any:
        """As `_measure`, for what a distribution of a time answers in the users' types itself."""
        at, name = self._station(measure, station), self._class(job_class)
        self._need_scale("response_time")
        WAITS.require(self._network)
        idle = idle_class(self._evaluator.analysis.loads, measure, at, name)
        with self._limited():
            if idle is None:
                found = self._ask_times(lambda analysis: definition(analysis, at, name))
            else:
                limit = self._vanishing(idle)
                name = limit.counted(name)
                found = self._evaluator.ask_times(
                    lambda _: limit.distribution(lambda analysis: definition(analysis, at, name))
                )
        if isinstance(found, TimeDistribution):
            found._has_conditions = bool(self.conditions)
            if self.symbols:
                found._origin = partial(_asked_again, self, measure, station, job_class)
        return found

    def _after_finding(
        self, kind: Kind, station: str | None, job_class: str | None, found: Given
    ) -> TimeDistribution:
        """The time of a job that finds so many others. It follows from the model alone."""
        loads, name = self._evaluator.analysis.loads, self._class(job_class)
        if station is None and not is_single_queue(loads):
            raise ModelError("found counts the jobs at one visit to one station; name the station")
        at = station_named(self._network, station or self._network.stations[0].name)
        self._need_scale("response_time")
        WAITS.require(self._network)
        with self._limited():
            time = time_after_finding(loads, at, name, integer(found, "found"), kind, self._digits)
        if self.symbols:
            measure = {"wait": "waiting_distribution", "response": "response_distribution"}[kind]
            time._origin = partial(_asked_again, self, measure, station, job_class, found=found)
        return time

    def _ask_times(self, question: Question) -> Any:
        """The solver's answer, or else that of the finite chain."""
        try:
            return self._evaluator.ask_times(question)
        except UndefinedError:
            if self._chain is None:
                raise
            return question(self._chain)

    @memo
    def _vanishing(self, job_class: str) -> VanishingRate:
        return VanishingRate(self._evaluator.analysis.loads, job_class)

    @cached_property
    def _chain(self) -> Analysis | None:
        """The finite chain, in which a job can be followed where the solver knows no formula."""
        try:
            if isinstance(sole_workload(self._network), Mix):
                return LevelChains(Request(self._network, Loads(self._network)))
            if self.method == "markov":
                return None
            return analyse(self._network, "markov")
        except ModelError:
            return None

    def _station(self, measure: str, name: str | None) -> Station | None:
        """The station that is meant, or None for the system."""
        entry, (first, *others) = MEASURES[measure], self._network.stations
        if name is not None:
            return station_named(self._network, name)
        if entry.has_total and not others and first.copies == 1:
            return first
        if entry.of_system or entry.has_total:
            return None
        if others:
            names = brief([station.name for station in self._network.stations])
            raise ModelError(f"{measure} is a measure of one station; name one of {names}")
        return first

    def _station_and(
        self, measure: str, station: Any, value: Any, letter: str
    ) -> tuple[str | None, Given]:
        """The station and the argument after it, which comes first if the station is left out."""
        if value is not None:
            return station, value
        names = [s.name for s in self._network.stations]
        if station is None or len(names) > 1 or station in names:
            raise ModelError(
                f"{measure} needs a station and {letter!r}, as in {measure}({names[0]!r}, 2)"
            )
        return None, station

    def _limited(self) -> AbstractContextManager[None]:
        """The limits under which the network was solved, with any that the caller has set since."""
        return budget.limits(**{**self._limits, **budget.overrides()})

    def _class(self, job_class: str | None) -> str | None:
        classes = classes_of(self._network)
        if job_class is not None and (not job_class or job_class not in list(classes)):
            raise unknown("class", job_class, filter(None, classes))
        if len(classes) == 1:
            return None
        return job_class

    def _need_scale(self, measure: str) -> None:
        if self._network.measured is not None and MEASURES[measure].unit is not None:
            what = measure.replace("_", " ")
            raise UndefinedError(f"a {what} is unknown: {missing_scale(self._network)}")


def _asked_again(
    solution: Asking,
    measure: str,
    station: str | None,
    job_class: str | None,
    values: Mapping[Any, Given],
    **more: Given,
) -> TimeDistribution:
    """A solution's distribution of a time, once some of the model's symbols have values."""
    ask = getattr(solution.subs(values), measure)
    found: TimeDistribution = ask(station, job_class=job_class, **more)
    return found


def missing_scale(network: Network) -> str:
    """Why a network of measured busy times or utilizations has no throughputs or times."""
    given, missing = "busy times", "the number of jobs completed (completions)"
    if network.measured != "busy_time":
        given = "utilizations"
        missing += " in a known time (interval)"
    return f"{given} fix the demands only up to a factor; the missing measurement is {missing}"
