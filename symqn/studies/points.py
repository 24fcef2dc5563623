"""Measures at many points of a model's parameters."""

import itertools
import math
from collections.abc import Callable, Container, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple, cast

from symqn.algebra.arithmetic import ONE, Value
from symqn.algebra.state_formulas import QUESTIONS
from symqn.algebra.text import brief
from symqn.algebra.values import integer, to_value
from symqn.errors import (
    LimitError,
    ModelError,
    NeedsDigits,
    NoRoom,
    SymqnError,
    UndefinedError,
    UnstableError,
)
from symqn.measures.catalogue import MEASURES, measure_meant
from symqn.measures.keys import FormulaKey, Key
from symqn.measures.models import AnySolved, Model, question, refuse_for_a_process, solve_model
from symqn.measures.solved import Solved
from symqn.model.description import is_list
from symqn.model.network import (
    Network,
    classes_of,
    closed_classes_of,
    station_named,
    symbol_named,
    with_population,
)
from symqn.model.process import Process
from symqn.runtime import budget
from symqn.runtime.names import unknown
from symqn.runtime.parallel import run_all
from symqn.runtime.progress import track
from symqn.solvers.dispatch import DERIVED
from symqn.solvers.registry import METHODS
from symqn.solvers.traffic import Loads
from symqn.studies.smaller_populations import Jobs, SmallerPopulations

POPULATION = "population"
_NEEDS = {
    "time": "a station and a time, as in ('service_level', 'cpu', 0.5) or service_level:cpu:0.5",
    "share": "a share of the jobs, as in ('response_quantile', 0.9) or response_quantile:0.9",
}
_POINTS_A_TASK = 16
_FEWEST_TASKS = 64  # so that a short sweep of slow points still keeps all workers busy


class _Fields(NamedTuple):
    parameters: dict[str, Value]
    results: dict[str, Value]
    problem: str | None = None


class Point(_Fields):
    """`results` lacks what could not be found, and `problem` then says why."""

    roots: Mapping[str, str] = {}
    """What each named root in the results stands for. It is no field: a point unpacks to three."""

    @property
    def where(self) -> str:
        """The `roots` as one text."""
        return "; ".join(f"{name} is {root}" for name, root in self.roots.items())


class Plan(NamedTuple):
    """What is asked at every point."""

    keys: Sequence[Key]
    method: str = "auto"
    digits: int | None = None


def plan_for(network: Model, measures: Any, method: str, digits: int | None) -> Plan:
    """`measures` are names, or tuples of a name and its arguments. None picks the usual ones."""
    if method not in (*METHODS, DERIVED):
        raise unknown("method", method, METHODS)
    names: set[str] = set()
    if isinstance(network, Process):
        refuse_for_a_process(method=method)
    else:
        names = {station.name for station in network.stations} - MEASURES.keys()
    if measures is None:
        measures = _usual_measures(network)
    if isinstance(network, Process) and isinstance(measures, tuple):
        single = isinstance(measures, Key) or (len(measures) == 2 and measures[0] in QUESTIONS)
    else:
        single = isinstance(measures, str | tuple) and not all(
            not isinstance(m, str) or (m not in names and measure_meant(m) in MEASURES)
            for m in measures
        )
    single = single or isinstance(measures, str)
    keys = [key for given in ([measures] if single else measures) for key in _keys(network, given)]
    if not keys:
        raise ModelError("there is no measure to find; name at least one")
    return Plan(
        list(dict.fromkeys(keys)), method, None if digits is None else integer(digits, "digits", 1)
    )


def _usual_measures(model: Model) -> list[Any]:
    if isinstance(model, Process):
        return list(model.measures or (f"mean({name})" for name in model.state))
    classes: list[str | None] = [None]
    if len(classes_of(model)) > 1:
        classes = list(classes_of(model))
    timed = [Key(m, None, c) for m in ("throughput", "response_time") for c in classes]
    if model.measured:
        timed = []
    return [*timed, "utilization", "queue_length"]


def _keys(network: Model, given: Any) -> list[Key]:
    if not isinstance(given, Key):
        name, *arguments = [given] if isinstance(given, str) else given
        options: Any = arguments.pop() if arguments and isinstance(arguments[-1], Mapping) else {}
        given = question(network, name, arguments, options.get("job_class"))
    if isinstance(given, FormulaKey) or isinstance(network, Process):
        return [given]
    numbers = {name: measure for name, measure in MEASURES.items() if measure.is_number}
    if (measure := numbers.get(given.measure)) is None:
        raise unknown("measure", given.measure, numbers)
    (first, *others), lone = network.stations, given.station
    if measure.more in ("count", "time") and not (
        others or given.more or lone in (None, first.name)
    ):
        given = given._replace(station=first.name, more=(lone,))
    if given.job_class is not None and given.job_class not in classes_of(network):
        raise unknown("class", given.job_class, filter(None, classes_of(network)))
    if measure.more in _NEEDS and len(given.more) != 1:
        raise ModelError(f"{given.measure} needs {_NEEDS[measure.more]}")
    if given.station is not None:
        station_named(network, given.station)
    elif not measure.of_system and measure.more in (None, "time"):
        return [given._replace(station=station.name) for station in network.stations]
    return [given]


def axes_of(network: Model, over: Mapping[Any, Any]) -> dict[str, list[Value]]:
    """Each parameter's values: a symbol's, the population's, or population(class)'s."""
    axes: dict[str, Any] = {}
    for key, values in over.items():
        if isinstance(network, Process):
            axes[symbol_named(network, key).name] = values
        elif key == POPULATION and isinstance(values, Mapping):
            axes.update({f"{POPULATION}({name})": jobs for name, jobs in values.items()})
        else:
            axes[
                key if str(key).partition("(")[0] == POPULATION else symbol_named(network, key).name
            ] = values
    for name, values in axes.items():
        if not is_list(values):
            raise ModelError(f"{name} = {brief(values)} must be a list or a range of values")
        if isinstance(network, Network) and name not in network.symbols:
            with_population(network, _populations({name: ONE}))
    if not axes:
        raise ModelError("there is nothing to sweep; give population=... or a symbol's values")
    sized = {
        name: values if hasattr(values, "__len__") else list(values)
        for name, values in axes.items()
    }
    count = math.prod(map(len, sized.values()))
    budget.require("points", count, "this sweep", exact=True)
    if not count:
        raise ModelError("a list of values to sweep is empty")
    return {name: [to_value(value, name) for value in values] for name, values in sized.items()}


def _populations(settings: Mapping[str, Value]) -> Any:
    if POPULATION in settings:
        return settings[POPULATION]
    return {name[len(POPULATION) + 1 : -1]: jobs for name, jobs in settings.items()}


def evaluate(
    network: Model, axes: Mapping[str, list[Value]], plan: Plan, executor: Executor | None
) -> list[Point]:
    """The points in the order of `itertools.product`. Those of one table stay in one task."""
    grid = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    along = _population_axes(network, axes)
    size = _POINTS_A_TASK
    if executor is not None:
        size = min(size, math.ceil(len(grid) / _FEWEST_TASKS))
    groups: dict[Any, list[int]] = {}
    for i, point in enumerate(grid):
        rest = tuple(value for name, value in point.items() if name not in (along or {}).values())
        groups.setdefault(i // size if along is None else rest, []).append(i)
    tasks = [[grid[i] for i in group] for group in groups.values()]
    done = run_all(partial(_evaluate_together, network, plan, along), tasks, executor, "sweep")
    found = dict(zip(itertools.chain(*groups.values()), itertools.chain(*done), strict=True))
    return [found[i] for i in range(len(grid))]


def _population_axes(network: Model, axes: Container[str]) -> dict[str, str | int] | None:
    """For each closed class, its population or the axis that sets that and nothing else."""
    if isinstance(network, Process):
        return None
    closed = closed_classes_of(network)
    along: dict[str, str | int] = {}
    for name, workload in closed.items():
        names = [f"{POPULATION}({name})"]
        if POPULATION not in network.symbols:
            names.append(POPULATION)
        symbol = getattr(workload.closed_jobs, "name", "")
        if (
            symbol in axes
            and symbol not in with_population(network, dict.fromkeys(closed, 1)).symbols
        ):
            names.append(symbol)
        along[name] = next(
            (axis for axis in names if axis in axes), cast(int, workload.closed_jobs)
        )
    plain = all(isinstance(source, str | int) for source in along.values())
    if plain and any(source in axes for source in along.values()):
        return along
    return None


def _jobs(along: Mapping[str, str | int] | None, point: Mapping[str, Value]) -> Jobs | None:
    """The point's populations, if they are valid."""
    jobs = {name: point[x] if isinstance(x, str) else x for name, x in (along or {}).items()}
    valid = jobs and all(getattr(n, "denominator", 0) == 1 and n >= 0 for n in jobs.values())
    return {name: int(n) for name, n in jobs.items()} if valid else None


def model_at(network: Model, point: Mapping[str, Value]) -> Model:
    populations = {name: value for name, value in point.items() if name not in network.symbols}
    symbols = {name: value for name, value in point.items() if name in network.symbols}
    network = network.subs(symbols)
    if populations and isinstance(network, Network):
        return with_population(network, _populations(populations))
    return network


def _evaluate_together(
    network: Model, plan: Plan, along: dict[str, str | int] | None, grid: list[dict[str, Value]]
) -> list[Point]:
    """Solve some points, from the largest population down, so that its table serves the rest."""
    populations = [_jobs(along, point) for point in grid]
    order = sorted(range(len(grid)), key=lambda i: -sum((populations[i] or {}).values()))
    points, shared = {}, None
    measures: AnySolved
    latest: AnySolved | None = None
    for i in track(order, "points"):
        jobs = populations[i]
        try:
            if shared is None or jobs is None or not shared.covers(jobs):
                model = model_at(network, grid[i])
                if isinstance(latest, Solved) and isinstance(model, Network):
                    measures = latest = latest.like(model)
                else:
                    measures = latest = solve_model(model, plan.method, plan.digits)
                if shared is None and jobs is not None and isinstance(measures, Solved):
                    table = SmallerPopulations(measures, jobs, populations)
                    shared = table if table.pays() else None
            if shared is not None and jobs is not None and shared.covers(jobs):
                measures = shared.measures(jobs)
        except NeedsDigits:
            raise  # one table has one precision
        except SymqnError as error:
            points[i] = failed(grid[i], error, partial(model_at, network, grid[i]))
        else:
            points[i] = measured(grid[i], measures, plan)
    return [points[i] for i in range(len(grid))]


def is_invalid(build: Callable[[], Model], error: ModelError) -> bool:
    """Whether solving `build()` was refused because there is no such model.

    Any other refusal is of a valid model, whose measures exist but are not known.
    """
    try:
        model = build()
        if isinstance(model, Process):  # its faults show only as its states are explored
            return not isinstance(error, UndefinedError | NeedsDigits)
        Loads(model)
    except ModelError:
        return True
    return isinstance(error, NoRoom)


def failed(
    parameters: dict[str, Value], error: SymqnError, build: Callable[[], Model] | None = None
) -> Point:
    """A point without results. With `build`, an invalid model is told from one that is unsolved."""
    if isinstance(error, UnstableError):
        kind = "unstable"
    elif isinstance(error, LimitError):
        kind = "too large"
    elif isinstance(error, ModelError) and (build is None or is_invalid(build, error)):
        kind = "invalid"
    else:
        kind = "not solved"
    return Point(parameters, {}, f"{kind}: {error}")


def measured(parameters: dict[str, Value], measures: AnySolved, plan: Plan) -> Point:
    results, problem = {}, None
    for key in plan.keys:
        try:
            results[key.label] = key.given(parameters).of(measures)
        except UndefinedError as error:
            problem = problem or f"not known: {error}"
        except ModelError:
            raise  # the question itself is wrong, at every point
        except SymqnError as error:
            problem = problem or failed(parameters, error).problem
    point = Point(parameters, results, problem)
    names = {x.name for value in results.values() for x in getattr(value, "free_symbols", ())}
    if names.difference(measures.symbols):
        point.roots = {x.name: str(root) for x, root in measures.roots.items() if x.name in names}
    return point
