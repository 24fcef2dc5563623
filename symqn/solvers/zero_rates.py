"""The measures of the jobs of a class whose arrival rate is 0.

A mean over jobs of which none comes reads 0/0. Its value is the limit as the rate falls to 0, which
is what one job of that class would meet. The product form and Cobham's formulas give that limit as
they stand. Any other network is solved with a symbol for the rate, which is then set to 0.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from symqn.algebra.arithmetic import ONE, Value, to_sympy
from symqn.algebra.domain import Element
from symqn.algebra.symbols import fresh_symbol
from symqn.errors import LimitError, ModelError, NeedsDigits, UndefinedError
from symqn.model.network import with_workloads
from symqn.model.stations import Station
from symqn.model.workloads import Workload
from symqn.runtime import budget
from symqn.runtime.memo import memo
from symqn.solvers.analysis import Analysis, Formula, Request
from symqn.solvers.bcmp.distributions import BcmpAnalysis
from symqn.solvers.dispatch import analyse
from symqn.solvers.mg1.pollaczek import PoissonQueue
from symqn.solvers.obstacles import obstacles
from symqn.solvers.registry import ZERO_RATE
from symqn.solvers.traffic import Loads, RoutingChain

Question = Callable[[Analysis], Any]

_DUE_TO_OTHERS = (
    "waiting_time",
    "wait_probability",
    "waiting_distribution",
    "service_level",
    "abandonment",
    "loss",
)
_OVER_ALL_VISITS = ("residence_time", "visits", "demand")
_OVER_JOBS = (*_DUE_TO_OTHERS, *_OVER_ALL_VISITS, "response_time", "response_distribution")
_LIMITS = {"seconds": 5, "states": 300}
"""The limits of the solve with a symbol. They are low, since every table asks for it."""


def idle_class(
    loads: Loads, measure: str, station: Station | None, job_class: str | None
) -> str | None:
    """If the measure is a mean over no jobs, the class with the rate 0 that would bring some."""
    idle = [name for name, workload in loads.classes.items() if _has_rate_zero(workload)]
    if measure not in _OVER_JOBS or not idle:
        return None
    ZERO_RATE.require(loads.network)
    if measure == "loss" and loads.classes[idle[0]].has_levels:
        return idle[0]  # a semiclosed network may have jobs, and yet no arrivals
    if measure in _DUE_TO_OTHERS and all(_has_no_jobs(loads, chain) for chain in loads.chains):
        return None  # a job would be alone
    classes = list(loads.classes) if job_class is None else [job_class]
    if measure == "loss":
        classes = [name for name in classes if not loads.classes[name].is_closed]
    if measure in ("visits", "demand") and len(classes) == 1 == len(loads.chain_of[classes[0]]):
        return None  # the traffic equations give them at any rate
    everywhere = loads.network.stations
    stations = everywhere if station is None else [station]
    if _jobs_come(loads, everywhere if measure in _OVER_ALL_VISITS else stations, classes):
        return None
    names = [name for name in idle if _jobs_come(_with_rate(loads, name, ONE), stations, classes)]
    if len(names) > 1:
        raise UndefinedError(
            f"classes {' and '.join(map(repr, names))} all have the arrival rate 0, so a mean over "
            "the jobs that they bring depends on a mix that is unknown; give one a rate above 0"
        )
    return names[0] if names else None


def _jobs_come(loads: Loads, stations: Sequence[Station], classes: list[str]) -> bool:
    """Whether a job of one of the classes ever visits one of the stations."""
    present = [name for name in classes if not _has_no_jobs(loads, loads.chain_of[name])]
    return any(loads.visits[station.name, name] != 0 for station in stations for name in present)


@memo
def _with_rate(loads: Loads, job_class: str, rate: Value) -> Loads:
    workload = loads.classes[job_class].replace(rate=rate)
    return Loads(with_workloads(loads.network, {job_class: workload}))


def _has_rate_zero(workload: Workload) -> bool:
    return not workload.is_closed and bool(workload.inflow == 0)


def _has_no_jobs(loads: Loads, chain: RoutingChain) -> bool:
    workload = loads.classes[chain[0]]
    if workload.has_levels and _has_rate_zero(workload):
        return bool(workload.span[0] == 0)
    return loads.is_empty(chain)


class VanishingRate:
    """The limits of a network's measures as the arrival rate of one class falls to 0."""

    def __init__(self, loads: Loads, job_class: str) -> None:
        self._loads, self._class = loads, job_class
        self._rate = fresh_symbol("rate", loads.network.symbols)
        self._arriving = _with_rate(loads, job_class, self._rate)

    def counted(self, job_class: str | None) -> str | None:
        """The class to ask for. All the jobs that count are of this one, unless they switch."""
        if len(self._loads.classes) > 1 and len(self._loads.chain_of[self._class]) == 1:
            return self._class
        return job_class

    def number(self, analysis: Analysis, question: Question) -> Element:
        """The limit of a measure that is a number. `analysis` is that of the network as it is."""
        if not self._has_product_form:
            if isinstance(self._symbolic, str):
                raise self._refusal(self._symbolic)
            return Formula(self._at_zero(_value(self._symbolic, question)))
        if isinstance(analysis, BcmpAnalysis):
            return question(analysis)
        return Formula(_value(self._product_form, question))

    def distribution(self, question: Question) -> Any:
        """The limit of a time's distribution, or of one of its values."""
        if self._has_product_form:
            return question(self._product_form)
        if PoissonQueue.applies(self._arriving):
            return question(PoissonQueue(Request(self._loads.network, self._loads)))
        raise self._refusal("without a product form only the means are found there")

    @cached_property
    def _has_product_form(self) -> bool:
        """Whether it holds once a job comes. One that is alone meets no other obstacle."""
        loads = self._loads
        chain = loads.chain_of[self._class]
        if len(chain) > 1 or loads.is_bounded(chain):
            return False
        if all(map(loads.is_empty, loads.chains)):
            return not any(station.server_speeds for station in loads.network.stations)
        return not any(obstacles(self._arriving))

    @cached_property
    def _product_form(self) -> Analysis:
        return BcmpAnalysis(Request(self._loads.network, self._loads))

    @cached_property
    def _symbolic(self) -> Analysis | str:
        """The solution with a symbol for the rate, or the reason why there is none."""
        try:
            with budget.limits(**{**_LIMITS, **budget.overrides()}):
                analysis = analyse(self._arriving.network)
            if analysis.method == "derived":  # a square root could hide a 0/0 at the rate 0
                return "that takes a rational formula in the rate, and none is known"
            return analysis
        except LimitError:
            return "that takes a formula in the rate, and the model is too large for one"
        except NeedsDigits:
            return "that takes a formula in the rate, and none is known"
        except ModelError as error:
            return f"once its jobs come, {error}"

    def _at_zero(self, formula: Value) -> Value:
        """A rational function is in lowest terms, so its value is its limit."""
        import sympy

        value = to_sympy(formula).subs(self._rate, 0)
        if value.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
            raise self._refusal("its formula has no value there")
        return value

    def _refusal(self, reason: str) -> UndefinedError:
        whose = f" of class {self._class!r}" if self._class else ""
        return UndefinedError(
            f"the arrival rate{whose} is 0, so give a small rate instead. This measure would be "
            f"its limit as the rate falls to 0, but {reason}"
        )


def _value(analysis: Analysis, question: Question) -> Value:
    return analysis.exported(analysis.answer(question))
