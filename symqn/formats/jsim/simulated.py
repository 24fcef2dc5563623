"""The simulation results stored in a JSIM file, judged under JSIM's own definitions."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from typing import NamedTuple
from xml.etree.ElementTree import Element

from symqn.algebra.arithmetic import ZERO, Value, as_fraction_if_rational
from symqn.algebra.numerals import to_float
from symqn.algebra.text import brief
from symqn.errors import ModelError, SymqnError, UndefinedError
from symqn.formats.jsim.drawing import Change, Drawing
from symqn.formats.jsim.parametric import drawn_steps
from symqn.measures.keys import Key
from symqn.measures.models import solved_exactly_or_to
from symqn.model.routing import Node
from symqn.oracle.chance import judge_estimates
from symqn.oracle.estimates import Interval
from symqn.oracle.judging import Check, Tolerance, judge, rational
from symqn.oracle.rounding import as_doubles
from symqn.oracle.verification import JUDGING_DIGITS, exact_value


class _Run(NamedTuple):
    """One simulation: that of the saved model, or of one step of the what-if block."""

    label: str
    definitions: Callable[[], "_Definitions"]


def simulated_checks(
    drawing: Drawing, tolerance: Tolerance, doubles: bool, alpha: float
) -> list[Check]:
    """A check for each stored result. One that cannot be judged is named in a warning."""
    results = drawing.root.findall("results/measure")
    if not results:
        raise ModelError(
            "it holds no results; simulate it in JSIM and save it, or give a file of results"
        )
    runs = _Runs(drawing, doubles)
    estimates, excuses, passed_over = [], [], []
    for result in results:
        name = result.get("name", "a result without a name")
        try:
            samples = runs.samples(result)
            request = _request(result, drawing.sim.findall("measure"))
        except UndefinedError as reason:
            passed_over.append(f"{name!r} is not judged: {reason}")
            continue
        reasons: dict[str, list[str]] = {}
        for run, sample in samples:
            label = f"{run.label}, {name}" if run.label else name
            try:
                exact = run.definitions()
                value = exact.of(request)
                estimates.append((label, _interval(result, sample, value, tolerance), value))
                excuses.append(_excuse(exact.drawing, request, result, sample))
            except UndefinedError as reason:
                reasons.setdefault(str(reason), []).append(run.label)
        for why, labels in reasons.items():
            where = "" if len(labels) == len(samples) else f" at {'; '.join(labels)}"
            passed_over.append(f"{name!r} is not judged{where}: {why}")
    if not estimates:
        raise ModelError("none of its results can be judged. " + ". ".join(passed_over))
    for remark in passed_over:
        warnings.warn(f"the stored result {remark}", stacklevel=1)
    checks = judge_estimates(estimates, tolerance, alpha)
    return [c if c.ok else c.noted(excuse) for c, excuse in zip(checks, excuses, strict=True)]


class _Runs:
    """The models that the stored results belong to. Each is solved once, when it is needed."""

    def __init__(self, drawing: Drawing, doubles: bool) -> None:
        self._drawing, self._doubles = drawing, doubles
        self._saved = _Run("", cache(partial(_Definitions, drawing, doubles)))
        self._steps: list[_Run] = []

    def samples(self, result: Element) -> list[tuple[_Run, Element]]:
        """A what-if result has one sample a step. Any other has a history, and the last counts."""
        samples = result.findall("sample")
        _require(samples and result.get("state") != "3", "the simulation took no sample of it")
        if not _is_what_if(result):
            return [(self._saved, samples[-1])]
        if not self._steps:
            self._steps = list(self._what_if_runs())
        _require(
            len(samples) == len(self._steps),
            f"it has {len(samples)} values, and the what-if block has {len(self._steps)} steps",
        )
        return list(zip(self._steps, samples, strict=True))

    def _what_if_runs(self) -> Iterator[_Run]:
        try:
            steps = drawn_steps(self._drawing)
        except ModelError as error:
            raise UndefinedError(str(error)) from None
        for step in steps:
            label = ", ".join(f"{name} = {brief(x)}" for name, x in step.parameters.items())
            yield _Run(label, cache(partial(self._at_step, step.change)))

    def _at_step(self, change: Change) -> "_Definitions":
        """A step that has no solution, such as an unstable one, leaves the others to be judged."""
        try:
            return _Definitions(self._drawing.changed(change), self._doubles)
        except SymqnError as error:
            raise UndefinedError(str(error)) from None


def _is_what_if(result: Element) -> bool:
    return result.find("sample[@validity]") is not None


def _excuse(drawing: Drawing, request: Element, result: Element, sample: Element) -> str:
    """What is known that could make a result fail."""
    excuses = list(drawing.departures)
    if result.get("state") in ("0", "2") or sample.get("validity") == "false":
        excuses.append("the run ended short of the precision asked for")
    station = drawing.stations.get(request.get("referencenode", ""))
    if request.get("type") == "Utilization" and station and station.servers != 1:
        excuses.append("early versions of JSIM give the number of busy servers, not their share")
    pooled = len(drawing.classes) > 1 and not request.get("referenceuserclass")
    if request.get("type") == "Residence Time" and pooled:
        excuses.append("early versions of JSIM weigh the classes by their visits to the station")
    return "; ".join(excuses)


def _request(result: Element, requests: list[Element]) -> Element:
    """The request that a result answers. A result's own type is a number that varies by version."""
    found = [request for request in requests if _answers(result, request)]
    if not found or any(request.get("type") != found[0].get("type") for request in found):
        raise UndefinedError("no one measure of the model has its name, node and class")
    return found[0]


def _answers(result: Element, request: Element) -> bool:
    """A what-if result has a name of its own, made of its node, its class and its measure."""
    node, job_class = request.get("referencenode", ""), request.get("referenceuserclass", "")
    name = request.get("name")
    if _is_what_if(result):
        if request.get("servertype"):
            return False
        node, job_class = node or "Network", job_class or "All classes"
        name = f"{node}_{job_class}_{request.get('type')}"
    return (
        name == result.get("name")
        and job_class == result.get("referenceclass", "")
        and node in ("", result.get("referencestation"))
    )


def _interval(result: Element, sample: Element, exact: Value, tolerance: Tolerance) -> Interval:
    """The interval of a rate is lopsided, so the half that faces the exact value counts."""
    target = to_float(rational(exact))
    low, high = _float(sample.get("lowerbound")), _float(sample.get("upperbound"))
    mean = _float(result.get("finalvalue") or sample.get("meanvalue"))
    level = max(given := _float(result.get("alpha")), 1 - given)
    if not (level < 1 and -math.inf < low <= high < math.inf) or low == high == 0:
        is_exact = judge("", mean, exact, tolerance).ok  # as a measure that never varies can be
        _require(is_exact, "the file has no confidence interval for it")
        return Interval(mean, 0)
    if low <= mean <= high:
        return Interval(mean, high - mean if target > mean else mean - low, level)
    worse = max(mean, (low + high) / 2, key=lambda x: abs(x - target))  # the file gives two values
    return Interval(worse, (high - low) / 2, level)


def _float(text: str | None) -> float:
    """The number, or NaN where there is none."""
    try:
        return float(text or "")
    except ValueError:
        return math.nan


def _require(condition: object, reason: str) -> None:
    if not condition:
        raise UndefinedError(reason)


def _ratio(jobs: Value, rate: Value) -> Value:
    """A time by Little's law."""
    _require(rate != 0, "no job passes there")
    return jobs / rate


class _Definitions:
    """JSIM's measures, from the stations' mean numbers of jobs and their throughputs."""

    def __init__(self, drawing: Drawing, doubles: bool) -> None:
        self.drawing = drawing
        network = as_doubles(drawing.network) if doubles else drawing.network
        self._solved = solved_exactly_or_to(JUDGING_DIGITS, network)

    def of(self, request: Element) -> Value:
        drawing, measure = self.drawing, request.get("type", "")
        node, job_class = request.get("referencenode", ""), request.get("referenceuserclass", "")
        _require(not request.get("servertype"), "it is about one type of server")
        _require(request.get("nodetype") != "region", "it is about a region")
        _require(job_class in ("", *drawing.classes), f"there is no class {job_class!r}")
        classes = [job_class] if job_class else list(drawing.classes)
        role = drawing.nodes[node].role if node in drawing.nodes else None
        definitions: dict[str, Callable[[], Value]] = {}
        if node in drawing.stations:
            definitions = self._of_station(node, classes)
        elif role == "source":
            definitions = {"Throughput": lambda: self._sum("throughput", [node], classes)}
        elif role == "sink":
            definitions = {"Throughput per Sink": lambda: self._inflow(node, classes)}
        elif not node:
            definitions = {
                "System Number of Customers": lambda: self._all_jobs(classes),
                "System Throughput": lambda: self._completions(classes),
                "System Response Time": lambda: self._per_job(self._all_jobs(classes), classes),
                "System Drop Rate": lambda: sum(
                    (self._drops(s, classes) for s in drawing.stations), ZERO
                ),
            }
        where = f"at {node!r}" if node else "of the system"
        _require(measure in definitions, f"symqn has no {measure!r} {where}")
        return as_fraction_if_rational(definitions[measure]())

    def _of_station(self, name: str, classes: list[str]) -> dict[str, Callable[[], Value]]:
        drawing, station = self.drawing, self.drawing.stations[name]

        def total(measure: str) -> Value:
            return self._sum(measure, [name], classes)

        held = any(s.blocking and name in drawing.feeders(n) for n, s in drawing.stations.items())

        def jobs(measure: str = "queue_length") -> Value:
            _require(
                not (held or station.blocking), "JSIM counts a blocked job at its next station"
            )
            return total(measure)

        def utilization() -> Value:
            _require(not (held and station.is_delay), "JSIM counts blocked jobs as busy at a delay")
            return of_servers(total("utilization"))

        def per_visit(jobs: Value) -> Value:
            _require(station.patience is None, "symqn's times include the jobs that renege")
            return _ratio(jobs, total("throughput"))

        def of_servers(value: Value) -> Value:
            lone = drawing.nodes[name].servers == 1
            _require(station.speeds is None or lone, "its load dependence merges its servers")
            return value

        def wait() -> Value:
            _require(not station.discipline.endswith("-pr"), "a preempted job queues again")
            _require(station.speeds is None or station.discipline != "ps", "its speed varies")
            return per_visit(of_servers(jobs("waiting_jobs")))

        def residence() -> Value:
            preempts = station.discipline.endswith("-pr")
            _require(not preempts, "JSIM counts only a part of a preempted job's stay")
            for job_class in (drawing.classes[c] for c in classes if drawing.classes[c].closed):
                _require(
                    drawing.nodes[job_class.reference].serves,
                    f"JSIM scales it in another way for the reference {job_class.reference!r}",
                )
            return self._per_job(jobs(), classes)

        def drops() -> Value:
            _require(name not in drawing.in_regions, "JSIM counts these drops for the region")
            return self._drops(name, classes)

        return {
            "Number of Customers": jobs,
            "Queue Length": jobs,
            "Throughput": lambda: total("throughput"),
            "Utilization": utilization,
            "Response Time": lambda: per_visit(jobs()),
            "Residence Time": residence,
            "Queue Time": wait,
            "Drop Rate": drops,
            "Reneging Rate": lambda: self._reneging(name, classes),
        }

    def _value(self, measure: str, place: Node) -> Value:
        if place in self.drawing.arrivals:
            return self.drawing.rate(place)
        return exact_value(self._solved, Key(measure, *place))

    def _sum(self, measure: str, nodes: Iterable[str], classes: list[str]) -> Value:
        places = ((node, c) for node in nodes for c in classes)
        return sum((self._value(measure, p) for p in places if p in self.drawing.rows), ZERO)

    def _all_jobs(self, classes: list[str]) -> Value:
        return self._sum("queue_length", self.drawing.stations, classes)

    def _inflow(self, node: str, classes: list[str]) -> Value:
        """The rate at which jobs are sent to a station or a sink."""
        flows = (
            self._value("throughput", place) * share
            for place, row in self.drawing.rows.items()
            for (target, c), share in row.items()
            if target == node and c in classes
        )
        return sum(flows, ZERO)

    def _reneging(self, name: str, classes: list[str]) -> Value:
        patience = self.drawing.stations[name].patience
        if patience:
            return self._sum("waiting_jobs", [name], classes) / patience
        return ZERO

    def _drops(self, name: str, classes: list[str]) -> Value:
        """What is sent to a station, less what is served there or reneges."""
        station = self.drawing.stations[name]
        if station.capacity is None or station.blocking:
            return ZERO
        served = self._sum("throughput", [name], classes)
        return self._inflow(name, classes) - served - self._reneging(name, classes)

    def _completions(self, classes: list[str]) -> Value:
        """An open class's job is done at a sink, and a closed one's at its reference station."""
        drawing = self.drawing
        sinks = [name for name, node in drawing.nodes.items() if node.role == "sink"]
        rate = sum((self._inflow(sink, classes) for sink in sinks), ZERO)
        for c in classes:
            if drawing.classes[c].closed:
                reference = drawing.classes[c].reference
                _require(
                    reference in drawing.stations, f"the reference {reference!r} is no station"
                )
                _require(
                    (reference, c) not in drawing.rows.get((reference, c), ()),
                    f"JMT's versions count a loop at the reference {reference!r} differently",
                )
                rate += self._sum("throughput", [reference], [c])
        return rate

    def _per_job(self, jobs: Value, classes: list[str]) -> Value:
        """A time over all of a job's visits. A closed class's includes its reference station."""
        drawing = self.drawing
        for (_, old), row in drawing.rows.items():
            kept = all((old in classes) == (new in classes) for _, new in row)
            _require(kept, "jobs switch into its class or out of it")
        for name, station in drawing.stations.items():
            own = [
                c for c in drawing.visitors[name] if c in classes and not drawing.classes[c].closed
            ]
            sent = any(
                (name, c) in row
                for c in own
                for at, row in drawing.rows.items()
                if at[0] in drawing.stations and at[0] != name
            )
            loses = station.patience or (sent and station.capacity and not station.blocking)
            _require(not (own and loses), f"symqn's times include the jobs lost at {name!r}")
        return _ratio(jobs, self._completions(classes))
