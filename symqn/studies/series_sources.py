"""Reads a process or a rule as a chain in light traffic, and checks the premises of its series."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, product
from typing import Any

import sympy

from symqn.algebra.arithmetic import Value, symbols_of
from symqn.algebra.state_formulas import COMPARISONS, Formula
from symqn.algebra.text import brief
from symqn.algebra.values import to_value
from symqn.chains.infinite.light_traffic_series import LightTraffic
from symqn.chains.rules import State, checked_rule, checked_state
from symqn.errors import LimitError, ModelError, UndefinedError
from symqn.model.process import Process
from symqn.runtime.names import unknown
from symqn.solvers.processes.far_up import FarUp, NeedsWiderLevels
from symqn.solvers.processes.phases import with_phases
from symqn.solvers.processes.process_analysis import indicator
from symqn.solvers.processes.transitions import Transitions
from symqn.solvers.registry import LIGHT_TRAFFIC

_DEEPEST_CHECK = 1000
_MOST_CORNERS = 64
_SHORT_RANGE = 4
_BENDS = (*COMPARISONS, "min", "max", "abs", "mod", "//", "floor", "ceil")


def explored_series(
    model: Any, of: Any, rates: Sequence[str], start: Any, most: int, needed: int
) -> tuple[LightTraffic, float]:
    """The series, and the largest number at which the model is known to change its behaviour.

    The states are explored for the power `needed`. As far as their limit allows, they are also
    explored for the power `most` and past that number, where the premises may yet fail.
    """
    threshold: float = 0
    if isinstance(model, Process):
        LIGHT_TRAFFIC.require(model)
        reward = model.formula(of)
        series = _of_process(model, reward, rates, start, most)
        threshold = max(_thresholds(model, reward), default=0)
    elif not callable(model):
        raise ModelError(f"light traffic takes a Process or a rule, and {brief(model)} is neither")
    elif start is None or not callable(of):
        raise ModelError("a rule needs its start=, and a function of the state to average")
    else:

        def value(state: State) -> Value:
            given = of(state)
            if isinstance(given, bool):
                given = int(given)
            return to_value(given, f"the value at the state {brief(state)}")

        series = LightTraffic([checked_state(start)], checked_rule(model), value, rates, most)
    try:
        while series.depth <= max(most, min(threshold, _DEEPEST_CHECK)):
            series.deepen()
    except LimitError:
        if series.depth <= needed:
            raise
    met = {x.name for value in series.values for x in symbols_of(value)}
    for name in rates:
        if name not in met and not isinstance(model, Process) and most > 0:
            raise unknown("symbol", name, met)
    return series, threshold


def _of_process(
    process: Process, reward: Formula, rates: Sequence[str], start: Any, most: int
) -> LightTraffic:
    for name in rates:
        if name not in process.symbols:
            raise unknown("symbol", name, process.symbols)
    if reward.names and reward.names.isdisjoint(process.state):
        raise unknown("variable", min(reward.names), process.state)
    phased = with_phases(process)
    _check_growth(phased.process, rates)
    transitions = Transitions(phased.process)

    def value(state: State) -> Value:
        return transitions.value(reward, state)

    starts = phased.starts(process.first_state(start))
    return LightTraffic(starts, transitions.moves, value, rates, most, transitions.shown)


def _thresholds(process: Process, reward: Formula) -> Iterator[float]:
    """The numbers in the tests, and the heights above which each test is proved to stay as it is.

    One variable grows, while each other variable or drawn number is at an end of its range.
    """
    formulas = [reward]
    ends = {
        name: {low, low if high is None else high} for name, (low, high) in process.bounds.items()
    }
    for event in process.events.values():
        formulas += filter(None, (indicator(event.guard), event.intensity, *event.changes.values()))
        for name, table in (event.draw or {}).items():
            ends.setdefault(name, set()).update(table if isinstance(table, Mapping) else ())
    parts = {part for formula in formulas for part in formula.parts()}
    tests = [test for part in parts if part.op in ("and", "or", "not") for test in part.args]
    tests += [part.args[0] for part in parts if part.op == "if"]
    for bend in parts.union(map(indicator, tests)):  # a bare number is compared with 0
        if bend.op in _BENDS and not bend.names.isdisjoint(process.state):
            yield from (int(abs(part.number)) for part in bend.parts())
            names = sorted(bend.names.intersection(ends))
            for name in bend.names.intersection(process.state):
                low, high = process.bounds[name]
                for corner in islice(product(*(ends[x] for x in names)), _MOST_CORNERS):
                    if high is None or high - low > _SHORT_RANGE:
                        values = dict(zip(names, corner, strict=True)) | {name: low}
                        yield _last_change(bend, values, name)


def _last_change(bend: Formula, values: Mapping[str, Any], variable: str, width: int = 1) -> float:
    """How far the variable may rise before the formula is one polynomial, or repeats itself."""
    far_up = FarUp(values, variable, width)
    try:
        far_up.polynomial(bend)
    except NeedsWiderLevels as wider:
        return _last_change(bend, values, variable, width * wider.factor)
    except ModelError:
        return math.inf
    return max(far_up.level, 1) * width - 1


def _check_growth(process: Process, rates: Sequence[str]) -> None:
    """Refuse arrivals that outgrow all other events, since then no traffic is light enough."""
    intensities = [x.intensity for x in process.events.values() if x.intensity is not None]
    for name, (_, high) in process.bounds.items():
        if high is not None:
            continue
        arrivals, others = [0], [0]
        for intensity in intensities:
            if intensity.names.isdisjoint(rates):
                others.append(_degree(intensity, name, otherwise=1))
            else:
                arrivals.append(_degree(intensity, name, otherwise=0))
        if max(arrivals) > max(others):
            raise UndefinedError(
                f"the arrivals grow faster with {name} than the other events do, so the process "
                f"may be unstable however light the traffic; give {name} an upper end"
            )


def _degree(rate: Formula, variable: str, otherwise: int) -> int:
    """The rate's degree in a large variable, or `otherwise` if it is no rational function there."""
    if variable not in rate.names:
        return 0
    x, past_all_numbers = sympy.Dummy(positive=True), max(abs(p.number) for p in rate.parts())
    far = rate.to_sympy({variable: x + past_all_numbers})
    if not far.is_rational_function(x):
        return otherwise
    top, bottom = far.as_numer_denom()
    return int(max(sympy.degree(top, x), 0) - sympy.degree(bottom, x))
