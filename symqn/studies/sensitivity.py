"""Exact derivatives: one parameter is nudged by ε, and the network is solved in dual numbers."""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import sympy

from symqn.algebra.arithmetic import ZERO, Expr, Value, as_fraction_if_rational, to_sympy
from symqn.algebra.domain import Arithmetic
from symqn.algebra.duals import Dual, Duals, value_and_slope
from symqn.algebra.exact import exact_domain, lowest_terms
from symqn.algebra.symbols import fresh_symbol
from symqn.algebra.text import brief
from symqn.errors import ModelError
from symqn.measures.evaluation import Certain, Evaluator, Exact, Question
from symqn.measures.models import refuse_roots
from symqn.measures.solved import Solved
from symqn.model.network import (
    Network,
    classes_of,
    flow_of,
    station_named,
    symbol_named,
    with_workloads,
)
from symqn.model.routing import SOLE, is_by_class
from symqn.model.service import stretched
from symqn.model.stations import WORK_FIELDS, Station, for_class
from symqn.runtime.names import unknown
from symqn.solvers.analysis import Analysis, Formula
from symqn.solvers.dispatch import analyse
from symqn.solvers.obstacles import mean_time
from symqn.solvers.one_class.formulas import FormulaAnalysis
from symqn.solvers.traffic import Loads


class Sensitivity(NamedTuple):
    """`elasticity` is the relative change of the measure over that of the parameter.

    It is None where the measure is zero.
    """

    derivative: Value
    elasticity: Value | None


def sensitivity(
    measures: Solved, measure: Callable[[Solved], Any], by: Mapping[str, Any], of_class: str | None
) -> Sensitivity:
    given = {kind: target for kind, target in by.items() if target is not None}
    if len(given) != 1:
        raise ModelError(f"give exactly one of {', '.join(by)}")
    ((kind, target),) = given.items()
    network, value = measures.network, measure(measures)
    if isinstance(value, list):
        raise ModelError(
            "a distribution has no one derivative; ask for 'probability' or 'at_least'"
        )
    if hasattr(value, "cdf"):
        raise ModelError("a distribution has no one derivative; ask for 'service_level'")
    refuse_roots(measures, value)
    if kind == "symbol":
        return by_symbol(value, symbol_named(network, target))
    classes = list(classes_of(network))
    if of_class is not None and (of_class not in classes or of_class == SOLE):
        raise unknown("class", of_class, filter(None, classes))
    epsilon = fresh_symbol("ε", network.symbols)
    nudge = {"routing": _nudged_routing, "workload": _nudged_workload}.get(
        kind, partial(_nudged_station, kind)
    )
    nudged, parameter = nudge(
        measures.analysis.loads, target, classes if of_class is None else [of_class], epsilon
    )
    try:
        derivative = measure(measures.through(nudged, _Slopes(measures, nudged, epsilon)))
    except ZeroDivisionError:
        raise ModelError(
            "the derivative cannot be found where this parameter is 0; "
            "make it a symbol, and ask with symbol="
        ) from None
    return _with_elasticity(value, derivative, parameter, measures.digits)


def by_symbol(value: Value, symbol: Expr) -> Sensitivity:
    """The derivative of a formula by one of its symbols."""
    return _with_elasticity(value, to_sympy(_tidy(_derivative(value, symbol))), symbol, None)


def _with_elasticity(
    value: Any, derivative: Any, parameter: Value, digits: int | None
) -> Sensitivity:
    if value == 0:
        return Sensitivity(derivative, None)
    if digits is None:
        elasticity: Value = (
            as_fraction_if_rational(derivative) * parameter / as_fraction_if_rational(value)
        )
        long_sum = getattr(value, "is_Add", False) and not value.is_polynomial()
        elasticity = elasticity if long_sum else _tidy(elasticity)
        return Sensitivity(
            derivative, elasticity if isinstance(value, Fraction) else to_sympy(elasticity)
        )
    import mpmath

    from symqn.algebra.digits import with_digits

    with mpmath.workdps(digits + 20):
        ratio = derivative * mpmath.mpf(to_sympy(parameter).evalf(mpmath.mp.dps)) / value
    return Sensitivity(derivative, with_digits(ratio._mpf_, digits))


def _derivative(value: Value, symbol: Expr) -> Expr:
    """The derivative of a formula, which is refused where SymPy could only write it down."""
    if hasattr(value, "_mpf_") and not isinstance(value, sympy.Basic):
        raise ModelError(f"this measure has digits only, and so no formula in {symbol}")
    formula = to_sympy(value)
    ends = (end for total in formula.atoms(sympy.Sum) for _, *ends in total.limits for end in ends)
    if any(end.has(symbol) for end in ends):
        raise ModelError(
            f"{symbol} is a whole number that ends a sum, so there is no derivative by it; "
            f"compare the values at {symbol} and {symbol} + 1 with subs or a sweep"
        )
    derivative = formula.diff(symbol)
    if derivative.has(sympy.Derivative):
        raise ModelError(
            f"the derivative by {symbol} has no closed form; compare values with subs or a sweep"
        )
    return derivative


def _tidy(value: Value) -> Value:
    value = as_fraction_if_rational(value)
    rational = isinstance(value, Fraction) or (
        value.is_rational_function() and not value.has(sympy.Piecewise)
    )
    return lowest_terms(value) if rational else value


class _Slopes:
    """Answers each question with its derivative by ε."""

    def __init__(self, measures: Solved, nudged: Network, epsilon: Expr) -> None:
        def duals(over: Arithmetic) -> Arithmetic:
            return partial(Duals, epsilon=epsilon, over=over)

        self._epsilon = epsilon
        self._inner: Evaluator
        if measures.digits is None:
            self._inner = Exact(measures.network, analyse(nudged, "auto", duals(exact_domain)))
        else:
            self._inner = Certain(nudged, "auto", measures.digits, wrap=duals)
        self.analysis = self._inner.analysis
        if isinstance(self.analysis, FormulaAnalysis) and _form(self.analysis) != _form(
            measures.analysis
        ):
            raise ModelError(
                "the formula in the population changes its form when this parameter moves, "
                "because it is 0 or two stations tie; give the population a number"
            )

    def ask(self, question: Question) -> Any:
        def slope(analysis: Analysis) -> Any:
            answer = question(analysis)
            if isinstance(answer, Dual):
                return answer.slope
            derivative = _tidy(value_and_slope(analysis.exported(answer), self._epsilon)[1])
            if isinstance(analysis, FormulaAnalysis) and not isinstance(answer, Formula):
                return to_sympy(derivative)  # as an element, so that its special cases are found
            return Formula(derivative)

        return self._inner.ask(slope)

    def ask_times(self, question: Question) -> Any:
        raise ModelError(
            "service_level and the quantiles have derivatives by a symbol alone; "
            "make the parameter a symbol, and ask with symbol="
        )


def _form(analysis: Analysis) -> object:
    """What the shape of a formula in the population depends on."""
    assert isinstance(analysis, FormulaAnalysis)
    return len(analysis.factors.distinct_poles()), set(analysis.factors.copies)


def _one(values: Sequence[Value], what: str) -> Value:
    if not values:
        raise ModelError(f"there is no {what}")
    if len(set(values)) > 1:
        raise ModelError(f"the {what} differs by class; say which with of_class=")
    return values[0]


def _nudged_station(
    kind: str, loads: Loads, name: str, classes: list[str], epsilon: Expr
) -> tuple[Network, Value]:
    station = station_named(loads.network, name)
    (field,) = (field for field in WORK_FIELDS if getattr(station, field) is not None)
    values = {c: for_class(getattr(station, field), c) for c in loads.classes if station.serves(c)}
    parameters = []
    for job_class in (c for c in classes if loads.visits[name, c] != 0):
        visits, time = loads.visits[name, job_class], mean_time(loads, station, job_class)
        if kind == "rate" and time == 0:
            raise ModelError(
                f"station {name!r} takes no time, so it has no rate; use time= or demand="
            )
        per_visit = 1 / time if kind == "rate" else time
        parameters.append(lowest_terms(visits * time) if kind == "demand" else per_visit)
        moved = parameters[-1] + epsilon
        if kind == "demand":
            new = moved / visits
        elif kind == "rate":
            new = 1 / moved
        else:
            new = moved
        if field == "service":
            values[job_class] = stretched(values[job_class], new / time)
        else:
            values[job_class] = {"time": new, "rate": 1 / new, "demand": visits * new}[field]
    parameter = _one(parameters, f"{kind} of visiting jobs at station {name!r}")
    return _with_station(
        loads.network, station.replace(**{field: values.get(SOLE, values)})
    ), parameter


def _with_station(network: Network, station: Station) -> Network:
    return network.replace(
        stations=[station if s.name == station.name else s for s in network.stations]
    )


def _nudged_workload(
    loads: Loads, field: str, classes: list[str], epsilon: Expr
) -> tuple[Network, Value]:
    if field not in ("think_time", "rate"):
        raise unknown("workload parameter", field, ("think_time", "rate"))
    given = ((c, w) for c in classes if field in vars(w := loads.classes[c]))
    having = {c: w for c, w in given if isinstance(getattr(w, field), Fraction | sympy.Expr)}
    parameter = _one(
        [getattr(w, field) for w in having.values()], f"single {field} in the workload"
    )
    moved = {
        c: w.replace(arrivals=stretched(w.arrivals, parameter / (parameter + epsilon)))
        if w.arrivals
        else w.replace(**{field: parameter + epsilon})
        for c, w in having.items()
    }
    return with_workloads(loads.network, moved), parameter


def _nudged_routing(
    loads: Loads, route: Any, classes: list[str], epsilon: Expr
) -> tuple[Network, Value]:
    """What one target gains, a named one loses, or else the rest of the row in proportion."""
    network = loads.network
    if network.routing is None or not isinstance(route, tuple | list) or len(route) not in (2, 3):
        raise ModelError(
            f"routing = {brief(route)} must be (from, to) or (from, to, instead of), in a network "
            "with routing"
        )
    origin, target, *loser = route
    if not all(isinstance(name, str | tuple) for name in route[origin is None :]):
        raise ModelError(f"routing = {brief(route)} must name stations")
    if loser == [target]:
        raise ModelError(f"routing = {brief(route)} gives and takes at {target!r}; name another")
    network = _with_times(loads)
    if origin is None:
        return _nudged_entry(network, classes, target, loser, epsilon)
    by_class = is_by_class(network.routing, [s.name for s in network.stations], loads.classes)
    tables = {c: dict(network.routing[c] if by_class else network.routing) for c in loads.classes}
    if not by_class:
        for job_class, table in tables.items():
            for station in [
                name for name in table if loads.visits[name, job_class] == 0 and len(tables) > 1
            ]:
                del table[station]
    parameters = []
    for job_class in classes:
        if loads.visits[station_named(network, origin).name, job_class] == 0:
            continue
        row, may_leave = (tables[job_class].get(origin, {}), not loads.classes[job_class].is_closed)
        tables[job_class][origin] = _nudged_row(row, target, loser, epsilon, may_leave)
        parameters.append(row.get(target, ZERO))
    parameter = _one(parameters, f"probability from {origin!r} to {target!r}")
    return network.replace(routing=tables.get(SOLE, tables)), parameter


def _nudged_entry(
    network: Network, classes: list[str], target: Any, loser: list[Any], epsilon: Expr
) -> tuple[Network, Value]:
    workloads, starts = classes_of(network), flow_of(network).starts
    rows = {c: starts[c] for c in classes if not workloads[c].is_closed}
    parameter = _one([row.get(target, ZERO) for row in rows.values()], f"entry at {target!r}")
    nudged = {
        c: workloads[c].replace(entry=_nudged_row(row, target, loser, epsilon, may_leave=False))
        for c, row in rows.items()
    }
    return with_workloads(network, nudged), parameter


def _nudged_row(
    given: Mapping[Any, Value], target: Any, loser: list[Any], epsilon: Expr, may_leave: bool
) -> dict[Any, Value]:
    row = dict(given)
    share = row.pop(target, ZERO)
    if loser:
        row[loser[0]] = row.get(loser[0], ZERO) - epsilon
    elif share != 1:
        row = {other: p * (1 - epsilon / (1 - share)) for other, p in row.items()}
    elif not may_leave:
        raise ModelError(
            f"every job goes to {target!r}; name a third station to take the difference"
        )
    return {**row, target: share + epsilon}


def _with_times(loads: Loads) -> Network:
    """The time of a visit stays when the routing moves, and so the demand moves."""
    network = loads.network
    for station in network.stations:
        if station.demand is not None:
            times = {
                c: mean_time(loads, station, c)
                for c in loads.classes
                if loads.visits[station.name, c] != 0
            }
            network = _with_station(
                network, station.replace(demand=None, time=times.get(SOLE, times or 0))
            )
    return network
