"""The what-if block of a JSIM file.

The block holds only the end of a range and a number of steps. The values in between are found as
JSIM finds them, since its stored results are known by their position alone. Rates and times are
exact. Counts are computed in doubles, because JSIM's rounding decides which counts it simulates.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple
from xml.etree.ElementTree import Element

from symqn.algebra.arithmetic import ONE, Value
from symqn.algebra.text import brief
from symqn.algebra.values import integer, located, positive, probability
from symqn.errors import ModelError
from symqn.formats.jsim.drawing import Change, Drawing
from symqn.formats.jsim.drawn_times import adjustable_mean
from symqn.formats.jsim.elements import decimal, kind, of_class
from symqn.formats.safe_xml import named
from symqn.model.routing import Node
from symqn.runtime.budget import require
from symqn.runtime.names import fold, unknown

_MOST_STEPS = 1000  # JSIM's own limit
_PERCENT = 100
_LARGEST_COUNT = 2**31 - 1  # of Java's int


class DrawnStep(NamedTuple):
    """The values that name a step, and what it changes in the saved model."""

    parameters: dict[str, Value]
    change: Change


def drawn_steps(drawing: Drawing) -> list[DrawnStep]:
    """The steps of the drawing's what-if block, in the order of their stored results."""
    if len(drawing.what_ifs) != 1:
        raise ModelError(
            f"it has {len(drawing.what_ifs) or 'no'} what-if blocks that are enabled; "
            "enable one in JSIM, or give a range to sweep"
        )
    (element,) = drawing.what_ifs
    with located(f"the what-if block ({kind(element)})"):
        name = kind(element).removesuffix("ParametricAnalysis")
        if name not in _KINDS:
            raise ModelError("symqn cannot run this kind; convert the model, and sweep a symbol")
        steps, fields = _KINDS[name]
        return list(steps(_Block(drawing, element, fields)))


class _Block:
    """The fields of a what-if block, checked against the drawing."""

    def __init__(self, drawing: Drawing, element: Element, fields: tuple[str, ...]) -> None:
        self.drawing = drawing
        self._fields: dict[str, str] = {}
        known = ("type", "steps", *fields)
        for name, field in named(element, "field").items():
            if fold(name) not in known:
                raise unknown("field", name, known)
            self._fields[fold(name)] = field.get("value", "")
        self.steps = self.count("Steps")
        if self.steps > _MOST_STEPS:
            raise ModelError(f"it has {self.steps} steps, and JSIM runs at most {_MOST_STEPS}")

    def text(self, name: str) -> str:
        if fold(name) not in self._fields:
            raise ModelError(f"it has no field {name!r}; save the model in JMT again")
        return self._fields[fold(name)]

    def number(self, name: str) -> Fraction:
        return decimal(self.text(name), name)

    def count(self, name: str) -> int:
        value = integer(self.number(name), name, 1)
        if value > _LARGEST_COUNT:
            raise ModelError(f"{name} = {brief(value)} is more than JSIM can count")
        return value

    def start(self, saved: Value) -> Value:
        """Early versions of JSIM write no From, and start at the saved value."""
        if "from" in self._fields:
            return self.number("From")
        return saved

    def is_single_class(self) -> bool:
        answer = self.text("Is single class").lower()
        if answer not in ("true", "false"):
            raise unknown("value", answer, ("true", "false"), "Is single class")
        return answer == "true"

    def choice(self, field: str, names: list[str], what: str) -> str:
        """The class or station that a field names. `what` says which ones it can be."""
        name = self.text(field)
        if name not in names:
            raise ModelError(f"{field} = {name!r} is no {what}; correct it")
        return name

    def queue(self) -> str:
        drawing = self.drawing
        queues = [name for name in drawing.stations if drawing.nodes[name].servers is not None]
        return self.choice("Station", queues, "queue that jobs come to")

    def populations(self) -> dict[str, int]:
        return {name: c.jobs for name, c in self.drawing.classes.items() if c.closed}

    def evenly(self, first: Value, last: Value) -> list[Value]:
        """One exact value for each step, from `first` to `last`."""
        gaps = max(self.steps - 1, 1)
        return [first + (last - first) * Fraction(i, gaps) for i in range(self.steps)]

    def offsets(self, span: float, scale: int = 1) -> Iterator[float]:
        """From 0 to `span` times `scale`, with the rounding errors of JSIM's running sum."""
        stride, offset = span / max(self.steps - 1, 1) * scale, 0.0
        for _ in range(self.steps):
            yield offset
            offset += stride

    def factors(self) -> list[Value]:
        """The factors by which all the classes are scaled. The block gives them in per cent."""
        if self.start(Fraction(_PERCENT)) != _PERCENT:
            raise ModelError(
                "it scales all classes, and From is not 100; JSIM labels its first step with From, "
                "but simulates the saved model there. Make From 100"
            )
        return self.evenly(ONE, positive(self.number("To"), "To") / _PERCENT)

    def saved_mean(self, place: Node) -> Value:
        """The mean time of a class at a source or a station, if JSIM changes it as symqn does."""
        node, job_class = place
        with located(f"node {node!r}, class {job_class!r}"):
            strategies = self.drawing.nodes[node].given["ServiceStrategy"]
            return adjustable_mean(of_class(strategies, job_class))

    def own_range(self, saved: Value) -> list[Value]:
        """The rates or the times of a single class."""
        return self.evenly(positive(self.start(saved), "From"), positive(self.number("To"), "To"))


def _arrival_rates(block: _Block) -> Iterator[DrawnStep]:
    sources = {place[1]: place for place in block.drawing.arrivals}
    if block.is_single_class():
        name = block.choice("Class", list(sources), "class with arrivals")
        saved = 1 / block.saved_mean(sources[name])
        for rate in block.own_range(saved):
            yield DrawnStep({f"rate({name})": rate}, Change(times={sources[name]: saved / rate}))
        return
    if not sources:
        raise ModelError("no class has arrivals; correct it")
    for place in sources.values():
        block.saved_mean(place)
    for factor in block.factors():
        times = dict.fromkeys(sources.values(), 1 / factor)
        yield DrawnStep({"rate factor": factor}, Change(times=times))


def _service_times(block: _Block) -> Iterator[DrawnStep]:
    drawing = block.drawing
    serving = [name for name in drawing.stations if drawing.nodes[name].serves]
    station = block.choice("Station", serving, "queue or delay that jobs come to")
    if block.is_single_class():
        name = block.choice("Class", drawing.visitors[station], f"class that comes to {station!r}")
        saved = positive(block.saved_mean((station, name)), "the saved service time")
        for time in block.own_range(saved):
            change = Change(times={(station, name): time / saved})
            yield DrawnStep({f"time({station}, {name})": time}, change)
        return
    visits = [(station, name) for name in drawing.visitors[station]]
    places = [place for place in visits if block.saved_mean(place) != 0]
    for factor in block.factors():
        change = Change(times=dict.fromkeys(places, factor))
        yield DrawnStep({f"time factor({station})": factor}, change)


def _with_jobs(jobs: Mapping[str, int]) -> DrawnStep:
    parameters = {f"population({name})": Fraction(count) for name, count in jobs.items()}
    return DrawnStep(dict(parameters), Change(jobs=jobs))


def _customers(block: _Block) -> Iterator[DrawnStep]:
    """To is the total of all the closed classes, even if a single one grows."""
    saved = block.populations()
    total, last = sum(saved.values()), block.count("To")
    if not total or last < total:
        raise ModelError(f"To = {last}, and the model has {total} customers; correct one of them")
    if block.is_single_class():
        name = block.choice("Class", list(saved), "closed class")
        for offset in block.offsets(last - total):
            yield _with_jobs({name: saved[name] + int(offset)})
        return
    require("points", last - total + 1, "the range of customers", exact=True)
    shares = {name: jobs / total for name, jobs in saved.items()}
    whole_totals = [
        jobs
        for jobs in range(total, last + 1)
        if all(jobs * share <= math.ceil(jobs * share - 0.5) for share in shares.values())
    ]
    if not whole_totals:
        raise ModelError("no total in its range keeps the classes in proportion; raise To")
    for offset in block.offsets(len(whole_totals) - 1):
        jobs = whole_totals[int(offset)]
        yield _with_jobs({name: int(jobs * share) for name, share in shares.items()})


def _population_mix(block: _Block) -> Iterator[DrawnStep]:
    saved = block.populations()
    if len(saved) != 2:
        raise ModelError(f"it needs two closed classes, and the model has {len(saved)}")
    name = block.choice("Class", list(saved), "closed class")
    (other,) = saved.keys() - {name}
    total = sum(saved.values())
    first, last = (float(probability(block.number(end), end)) for end in ("From", "To"))
    for offset in block.offsets(last - first, total):
        jobs = _nearest(total * first) + _nearest(offset)
        yield _with_jobs({name: jobs, other: total - jobs})


def _nearest(number: float) -> int:
    """Java rounds a half upwards."""
    return math.floor(number + 0.5)


def _counts(block: _Block) -> list[int]:
    """The numbers of servers or of places. JSIM simulates each of them once."""
    first, last = block.count("From"), block.count("To")
    return list(dict.fromkeys(_nearest(first + offset) for offset in block.offsets(last - first)))


def _servers(block: _Block) -> Iterator[DrawnStep]:
    station = block.queue()
    for count in _counts(block):
        yield DrawnStep({f"servers({station})": Fraction(count)}, Change(servers={station: count}))


def _capacities(block: _Block) -> Iterator[DrawnStep]:
    station = block.queue()
    for count in _counts(block):
        yield DrawnStep({f"capacity({station})": Fraction(count)}, Change(sizes={station: count}))


def _seeds(block: _Block) -> Iterator[DrawnStep]:
    for run in range(1, block.steps + 1):
        yield DrawnStep({"run": Fraction(run)}, Change())


_KINDS: dict[str, tuple[Callable[[_Block], Iterator[DrawnStep]], tuple[str, ...]]] = {
    # for each of JSIM's classes, its steps and its fields
    "ArrivalRate": (_arrival_rates, ("from", "to", "is single class", "class")),
    "ServiceTimes": (_service_times, ("from", "to", "is single class", "class", "station")),
    "NumberOfCustomer": (_customers, ("to", "is single class", "class")),
    "PopulationMix": (_population_mix, ("from", "to", "class")),
    "NumberOfServers": (_servers, ("from", "to", "station", "server type")),
    "TotalStationCapacity": (_capacities, ("from", "to", "station")),
    "Seed": (_seeds, ()),
}
