"""An exercise's statement: all that a student must know of a model, and nothing of its solution."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

from symqn.algebra.arithmetic import ZERO, Value
from symqn.algebra.exact import lowest_terms
from symqn.algebra.state_formulas import QUESTIONS
from symqn.measures.keys import Key
from symqn.measures.models import Model
from symqn.model.description import Description, arguments
from symqn.model.network import Network, classes_of, flow_of
from symqn.model.process import Process
from symqn.model.routing import Node
from symqn.present.derivation.notation import (
    Block,
    Math,
    Paragraph,
    Table,
    greek,
    has_fractions,
    sentence,
    typed,
    words,
)
from symqn.present.derivation.process_steps import description
from symqn.present.derivation.quantities import number
from symqn.present.textbook import TITLES, is_textbook_queue

Parts = list[str | Math]

CONVENTIONS = (
    "Unless an exercise says otherwise, arrivals are Poisson, times are exponential, and a queue "
    "has one server, serves in the order of arrival and has no limit of room. A service rate is "
    "that of one server. The room counts the jobs in service too. So does the queue length L, "
    "unlike L[q]. At a delay, every job is served at once. Without routing or visits, a job visits "
    "each station once. A demand is a job's mean service time at a station over all its visits."
)
_OF_JOBS = {
    "rate": "arrive at the rate {}",
    "arrivals": "arrive at intervals that are {}",
    "population": "form a closed population of {}",
    "low": "number at least {}",
    "high": "number at most {}",
    "think_time": "are away (thinking) for a mean time of {} in each round",
    "reference": "begin each round at {}",
    "priority": "have the priority {} (higher goes first)",
    "levels": "have, for each number of them, the share of the time {}",
}
_OF_A_STATION = {
    "servers": "{} servers",
    "rate": "the service rate {}",
    "time": "the mean service time {}",
    "service": "service times that are {}",
    "capacity": "room for {} jobs",
    "patience": "waiting jobs that give up after a mean time of {}",
    "visits": "{} visits by each job",
    "copies": "{} copies",
}
_IN_WORDS = {
    "ps": "processor sharing",
    "priority": "priorities without preemption",
    "priority-pr": "preemptive priorities",
    "repetitive": "repetitive blocking (a job that finds it full repeats its last step)",
}
_QUESTIONS = {
    "probability": "the probability that exactly {} jobs are present",
    "at_least": "the probability that at least {} jobs are present",
    "moment": "the moment of order {} of the number of jobs",
    "variance": "the variance of the number of jobs",
    "overlap": "the probability that there are jobs both at {} and",
    "service_level": "the probability that a job which is let in waits no longer than {}",
    "waiting_quantile": "the time that a share {} of the waits do not exceed",
    "response_quantile": "the time that a share {} of the response times do not exceed",
}
_USUAL_MEANINGS = {
    "W": "the mean response time",
    "Wq": "the mean wait",
    "throughput": "the jobs that are served in a unit of time",
    "loss": "the share of the arrivals that are never served",
}
_OF_A_TIME = {"stages": "{} stages", "scv": "the squared coefficient of variation {}"}


def opening_comment(file: str) -> list[str]:
    """The first line of a file's opening comment, and its paragraphs that are no commands."""
    opening = re.findall(r"\A(?:#.*\n)*", file)[0]
    title, _, rest = re.sub(r"(?m)^# ?", "", opening).partition("\n")
    paragraphs = (" ".join(text.split()) for text in rest.split("\n\n"))
    return [title, *(text for text in paragraphs if not text.startswith("symqn "))]


def told(file: str, values: Mapping[str, Value], symbols: Collection[str]) -> Iterator[Block]:
    """A process in the words of its file's comments, with the values of its symbols."""
    labels = tuple(f"# {name}: " for name in (*values, *symbols))  # which the page shows
    title, *paragraphs = opening_comment(
        "".join(x for x in file.splitlines(True) if not x.startswith(labels))
    )
    if not title:
        return
    for text in (f"{title.rstrip('.')}.", *filter(None, paragraphs)):
        yield Paragraph(greek(text), [typed(x) for x in re.findall(r"\w+[_\d]\w*|[LW]q", text)])
    if values:
        given = [[typed(f"{name} = {_exactly(x).text}")] for name, x in values.items()]
        yield sentence("Take ", *_joined(given), ".")


def _comments(file: str) -> dict[str, str]:
    """What a process's file says beside each variable and measure."""
    return dict(re.findall(r"(?m)^(\w+) = .*  # (.+)$", file))


def statement(model: Model, file: str = "") -> Iterator[Block]:
    """Every argument that the model sets, so that none that matters can be missing."""
    if isinstance(model, Process):
        yield from description(model, _comments(file))
        return
    for name, workload in classes_of(model).items():
        jobs: Parts = ["The jobs of class ", words(name)] if name else ["The jobs"]
        yield sentence(*jobs, " ", *_facts(workload, _OF_JOBS), ".")
        if workload.is_closed and model.routing is not None:
            (reference,) = flow_of(model).starts[name]
            end = ", and they think before each such visit." if workload.thinking != 0 else "."
            counted = "Their throughput and times are counted per visit to "
            yield sentence(counted, words(reference), end)
    for station in model.stations:
        title = " ".join(dict.fromkeys([type(station).__name__.lower(), station.name]))
        if station.is_delay and station.name == "queue":
            title = "station, with a server for every job,"
        yield sentence("The ", words(title), " has ", *_facts(station, _OF_A_STATION), ".")
    if model.routing is not None:
        yield from _routing(model)
    for name, value in arguments(model).items():
        if name not in ("stations", "workload", "routing"):
            yield sentence(f"{name.capitalize()}: ", *_listed(value), ".")


def _routing(network: Network) -> Iterator[Block]:
    """Where jobs enter, and a table of the probabilities of their next stations."""
    flow = flow_of(network)
    edges = flow.edges or {}
    for name, workload in classes_of(network).items():
        if workload.is_closed:
            continue
        doors: list[Parts] = [[words(station)] for station in flow.starts[name]]
        if len(doors) > 1:
            for door, share in zip(doors, flow.starts[name].values(), strict=True):
                door += [" with the probability ", _exactly(share)]
        jobs = f"Jobs of class {name}" if name else "Jobs"
        yield sentence(words(jobs), " enter at ", *_joined(doors), ".")

    def place(node: Node) -> Math:
        return words(", class ".join(filter(None, node)))

    shares = [[row.get(node, ZERO) for node in edges] for row in edges.values()]
    header = [words("from"), *(words(f"to {place(node).text}") for node in edges)]
    if not all(workload.is_closed for workload in classes_of(network).values()):
        header.append(words("out"))
        shares = [[*row, lowest_terms(1 - sum(row, ZERO))] for row in shares]
    yield Paragraph("After a service, a job moves on with these probabilities.")
    columns = [[_exactly(x) for x in column] for column in zip(*shares, strict=True)]
    if has_fractions([cell for column in columns for cell in column]):
        columns = [[cell.in_fractions for cell in column] for column in columns]
    yield Table(header, list(zip(map(place, edges), *columns, strict=True)))


def in_words(model: Model, key: Key, file: str = "") -> tuple[Math, Parts]:
    """A measure's name in an answer, and the words that ask for it.

    A process's measure that is worked out from others goes by its meaning, where that is known,
    since its formula would give the method away.
    """
    if isinstance(model, Process):
        name, formula = typed(key.measure), key.more[0]
        meaning = _comments(file).get(key.measure)
        if formula.op not in QUESTIONS:
            meaning = meaning or _USUAL_MEANINGS.get(key.measure.partition("_")[0])
        if key.measure not in (model.measures or ()):
            return name, [name]
        if meaning:
            return name, [name, f" ({meaning})"]
        return name, [name, " = ", typed(formula)]
    if is_textbook_queue(model) and not (key.more or key.job_class) and key.measure in TITLES:
        symbol, space, meaning = TITLES[key.measure].partition(" ")
        return typed(symbol), [typed(symbol), space + meaning]
    place = ""
    if key.station is not None and not is_textbook_queue(model):
        place += f" at {key.station}"
    if key.job_class is not None:
        place += f" of class {key.job_class}"
    text = _QUESTIONS.get(key.measure, "{1}").format(*key.more[:1] or [None], key.words)
    text = text.replace(" 1 jobs are", " 1 job is")
    return words(text + place), [words(text + place)]


def question(asked: Sequence[Parts]) -> Paragraph:
    return sentence("Find: ", *_joined(asked, "; ", "; "), ".")


def _joined(items: Sequence[Sequence[str | Math]], comma: str = ", ", last: str = " and ") -> Parts:
    parts: Parts = []
    for i, item in enumerate(items):
        if i:
            parts.append(comma if i < len(items) - 1 else last)
        parts += item
    return parts


def _facts(part: Description, phrases: Mapping[str, str]) -> Parts:
    """A phrase for each argument. One that has no phrase of its own goes by its name."""
    facts: list[Parts] = []
    given = arguments(part)
    for name in dict.fromkeys([*phrases, *given]):
        if name in given and name not in ("name", "entry"):
            before, after = phrases.get(name, f"the {name.replace('_', ' ')} {{}}").split("{}")
            if name in ("discipline", "blocking") and given[name] in _IN_WORDS:
                facts.append([_IN_WORDS[given[name]]])
            else:
                facts.append([before, *_listed(given[name]), after])
    return _joined(facts)


def _listed(part: Any) -> Parts:
    if isinstance(part, Description):
        return [f"{type(part).__name__} (with ", *_facts(part, _OF_A_TIME), ")"]
    if isinstance(part, Mapping):
        entries = [[*_listed(x), " for ", words(str(key))] for key, x in part.items()]
        return ["(", *_joined(entries, last=", "), ")"]
    if isinstance(part, tuple):
        return ["(", *_joined(list(map(_listed, part)), last=", "), ")"]
    if type(part) in (Fraction, int) or hasattr(part, "is_Add"):
        return [_exactly(part)]
    return [words(str(part))]


def _exactly(value: Value) -> Math:
    """What is given is never rounded or left out."""
    shown = number(value, 1000)
    if shown.rounded or shown.elided:
        return typed(value)
    return shown
