"""`sweep` and `what_if`, and the table of points that they return."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from symqn.algebra.arithmetic import Value
from symqn.algebra.numerals import to_float
from symqn.errors import ModelError, NeedsDigits
from symqn.formats.analysis_steps import Step, point_of, solutions
from symqn.formats.disk import PathLike, write_whole
from symqn.formats.files import read_what_if
from symqn.formats.output import FORMAT, json_text, points_csv, points_document
from symqn.measures.models import Model, checked_model
from symqn.present.sweep_text import points_text
from symqn.runtime.extras import optional
from symqn.runtime.names import unknown
from symqn.solvers.dispatch import DERIVED
from symqn.studies.points import Plan, Point, axes_of, evaluate, plan_for


class Sweep:
    """Measures at many points. Each point has `parameters`, `results` and perhaps a `problem`.

    >>> import symqn as qn
    >>> table = qn.sweep(qn.load("mm1"), {"lambda": [1, 2]}, mu=[2], measures=["response_time"])
    >>> table["response_time"]
    [Fraction(1, 1), None]
    >>> table.points[1].problem
    "unstable: station 'server' is overloaded: ..."
    """

    def __init__(self, points: Sequence[Point], plan: Plan) -> None:
        self.points = tuple(points)
        self.parameters = tuple(points[0].parameters)
        self.measures = tuple(key.label for key in plan.keys)
        self._digits = plan.digits

    def __getitem__(self, column: str) -> list[Value | None]:
        """A parameter's or a measure's values; None where a point has a problem."""
        if column in self.measures:
            return [point.results.get(column) for point in self.points]
        if column not in self.parameters:
            raise unknown("column", column, self.parameters + self.measures)
        return [point.parameters[column] for point in self.points]

    def __iter__(self) -> Iterator[Point]:
        return iter(self.points)

    def __len__(self) -> int:
        return len(self.points)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sweep) and self.points == other.points

    def __repr__(self) -> str:
        return points_text(self.points, self.measures, self._digits)

    def to_csv(self, path: PathLike | None = None) -> str:
        """CSV with each measure as a decimal and whole, also written to `path` if one is given.

        >>> import symqn as qn
        >>> print(qn.sweep(qn.load("kobayashi"), population=[1], measures=["G"]).to_csv())
        population,G,G exact,problem
        1,5.6,28/5,
        """
        return _saved(points_csv(self.points, self.measures, self._digits), path)

    def to_json(self, path: PathLike | None = None) -> str:
        """JSON with the whole values, also written to `path` if one is given.

        >>> import symqn as qn
        >>> table = qn.sweep(qn.load("kobayashi"), population=[1], measures=["G"])
        >>> '"exact": "28/5"' in table.to_json()
        True
        """
        return _saved(
            json_text({"format": FORMAT, "points": points_document(self.points, self._digits)}),
            path,
        )

    def to_pandas(self, *, exact: bool = True) -> Any:
        """A data frame with a row a point, of exact values or else of floats.

        >>> import symqn as qn
        >>> qn.sweep(qn.load("kobayashi"), population=[1], measures=["G"]).to_pandas(exact=False)
           population    G problem
        0           1  5.6    None
        """

        def plain(value: Value | None) -> Any:
            if exact or getattr(value, "free_symbols", None):
                return value
            return to_float(value)

        columns: dict[str, list[Any]] = {
            name: [int(v) if getattr(v, "denominator", 0) == 1 else plain(v) for v in self[name]]  # type: ignore[arg-type]
            for name in self.parameters
        }
        columns |= {name: list(map(plain, self[name])) for name in self.measures}
        if any(point.roots for point in self.points):
            columns["where"] = [point.where for point in self.points]
        return optional("pandas", "pandas").DataFrame(
            {**columns, "problem": [p.problem for p in self.points]}
        )


def _saved(text: str, path: PathLike | None) -> str:
    if path is not None:
        write_whole(path, text + "\n")
    return text


def sweep(
    network: Model,
    over: Mapping[Any, Any] | None = None,
    /,
    *,
    measures: Any = None,
    method: str = "auto",
    digits: int | None = None,
    executor: Executor | None = None,
    **named: Any,
) -> Sweep:
    """Measures at every combination of the values of `population` and of any symbols.

    With classes, `population` maps a class to its values. Each of `measures` is a name, or a tuple
    of a name and its arguments, which may end in `{"job_class": name}`. A station's measure without
    a station stands for all of them. A formula such as "5*c + 2*L" is a measure too. A process
    takes the names of its measures, and formulas such as "mean(n)".

    >>> import symqn as qn
    >>> qn.sweep(qn.load("kobayashi"), population=range(1, 4), measures=[("utilization", "cpu")])
    population  utilization(cpu)
    ----------------------------------
    1           5/14 = 0.357143
    2           350/569 = 0.615114
    3           14225/18052 = 0.788001
    """
    if not isinstance(over, Mapping | None):
        raise ModelError("give what varies by keyword or as a mapping, and measures= by keyword")
    axes = axes_of(checked_model(network), {**(over or {}), **named})
    plan = plan_for(network, measures, method, digits)
    try:
        return Sweep(evaluate(network, axes, plan, executor), plan)
    except NeedsDigits:
        if method != "auto":
            raise
        points = evaluate(network, axes, plan._replace(method=DERIVED), executor)
        if any(point.problem and not point.problem.startswith("unstable") for point in points):
            raise  # digits give more measures than a derivation, and a process has tried one
        return Sweep(points, plan)


def what_if(path: PathLike, *, measures: Any = None, digits: int | None = None) -> Sweep:
    """Run the what-if block of a JMVA or JSIM file.

    >>> what_if("what-if", measures=["throughput"])["throughput"]
    [Fraction(1, 8), Fraction(16, 73), Fraction(219, 782)]
    """
    network, steps = read_what_if(path, {})
    return sweep_steps(steps, plan_for(network, measures, "auto", digits))


def sweep_steps(steps: Sequence[Step], plan: Plan) -> Sweep:
    """The table of the steps of a what-if block."""
    outcomes = solutions(steps, plan.method, plan.digits)
    return Sweep([point_of(parameters, outcome, plan) for parameters, outcome in outcomes], plan)
