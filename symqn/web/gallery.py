"""The models that the page offers, and what it says of a model before solving it."""

import re
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

from symqn.errors import ModelError
from symqn.formats.disk import read_text
from symqn.formats.document import from_document, holds_chain, holds_process
from symqn.formats.files import examples, process_examples
from symqn.formats.process_file import process_from_document
from symqn.formats.toml_model import toml_text
from symqn.formats.toml_syntax import parse_toml
from symqn.measures.keys import Key
from symqn.model.kendall import kendall
from symqn.model.network import Network, classes_of, with_population
from symqn.model.process import Process
from symqn.model.workloads import Open
from symqn.present.derivation.statement import opening_comment
from symqn.present.graphs import typeset
from symqn.present.report import keys
from symqn.present.textbook import is_textbook_queue
from symqn.runtime.names import unknown
from symqn.studies.counts import counting_symbols
from symqn.studies.points import POPULATION

_QUEUES = {
    "M/M/1": "One server",
    "M/M/c": "Several servers (Erlang C)",
    "M/M/1/K": "One server, and limited room",
    "M/M/c/K": "Several servers, and limited room",
    "M/M/c/c": "No waiting room (Erlang B)",
    "M/M/c+M": "Jobs that lose patience (Erlang A)",
    "M/M/c/inf/N": "A finite source, such as machines that break down",
    "M/M/inf": "A server for every job",
    "M/D/1": "A fixed service time",
    "M/G/1": "Any service time (Pollaczek and Khinchine)",
}
_IN_KENDALL = {
    "lambda": "arrival rate",
    "mu": "service rate of one server",
    "K": "places, with the servers",
    "N": "sources, such as machines",
    "scv": "variance / mean² of the service time",
    "arrival_scv": "variance / mean² of the time between arrivals",
    "patience": "mean time until a waiting job leaves",
}
_OF_THE_CATALOGUE = {
    "L": "mean number of jobs",
    "Lq": "mean number waiting",
    "W": "mean time with service",
    "Wq": "mean wait",
    "loss": "the share never served",
}
# Notations that `kendall` does not read, each with the shipped model that comes nearest.
_NEAREST = {
    r"^M[\[^(XBˣ]|(?i:batch)": "batch-arrivals",
    r"^M/M[\[^(XYB]|(?i:bulk)": "bulk-service",
    r"(?i)^geom?/": "slotted-queue",
    r"/(H_?[0-9k]|PH)/": "hyperexponential",
    r"(?i)vacation|\b[MS]V\b": "repeated-vacations",
    r"(?i)set-?up": "setup",
    r"(?i)retr[iy]|orbit": "retrials",
    r"(?i)balk": "balking",
    r"(?i)policy": "n-policy",
    r"(?i)breakdown|unreliable": "unreliable-server",
}
_STARTS = {"lambda": "2", "mu": "3", "c": "2", "K": "5", "N": "5", "p": "0.5", "Z": "5"}
_OF_A_QUEUE = {
    "Wq": "Wq, the mean wait",
    "W": "W, the mean time with service",
    "L": "L, the mean number of jobs",
    "Lq": "Lq, the mean number waiting",
    "wait_probability": "P(wait), the share that waits",
    "utilization": "utilization, the share of the time that a server is busy",
    "throughput": "throughput",
}


@cache
def _shipped() -> dict[str, str]:
    paths = examples() | process_examples()
    return {name: read_text(path) for name, path in paths.items() if path.suffix == ".toml"}


def gallery() -> dict[str, dict[str, str]]:
    """The titles of the models on offer, by group and by name."""
    titles = {name: opening_comment(text)[0] for name, text in _shipped().items()}
    return {
        "Queues in Kendall's notation": _QUEUES,
        "Classical models": {name: titles[name] for name in process_examples()},
        "Networks": {name: titles[name] for name in examples() if name in titles},
    }


def nearest(text: str) -> str | None:
    """The shipped model to offer for a notation such as M[X]/M/1."""
    if _is_file(text) or text.strip() in _shipped():
        return None
    return next((name for form, name in _NEAREST.items() if re.search(form, text.strip())), None)


def _is_file(text: str) -> bool:
    return "=" in text or "\n" in text.strip()


@lru_cache(maxsize=16)
def read_model(text: str) -> tuple[Network | Process, dict[str, str]]:
    """A model and the values at which its symbols start.

    The text is Kendall's notation, a shipped name or the content of a model file, and never a
    path. A population becomes the symbol N, so that it has a slider too. So do the arrival rate
    and the numbers of servers of an open network.
    """
    text = _shipped().get(text.strip(), text)
    if not _is_file(text):
        if name := nearest(text):
            raise ModelError(f"the notation does not cover this. The nearest model is {name}.")
        if re.search(r"(?i)\W(FCFS|FIFO|LCFS|LIFO|PS|SIRO|GD)\b", text):
            raise ModelError(
                "leave out the order of service. It is first come, first served, unless the "
                'station in the model file has a line such as discipline = "ps".'
            )
        if "/" not in text:
            raise unknown("queue or example", text, [*_QUEUES, *_shipped()])
        return kendall(text), {}
    document = parse_toml(text)
    commands = " ".join(re.findall(r"(?m)^# symqn .*--set (\S+)", text))
    starts = dict(re.findall(r"(\w+)=([^, ]+)", commands))
    if holds_process(document):
        return process_from_document(document), starts
    if holds_chain(document):
        raise ModelError("the page takes a network or a process; use `symqn chain` for a chain")
    network = from_document(document)
    workload, *others = classes_of(network).values()
    is_plain = workload.is_closed and not workload.has_levels and not others
    if is_plain and isinstance(workload.closed_jobs, int) and "N" not in network.symbols:
        return with_population(network, "N"), {**starts, "N": str(workload.closed_jobs)}
    if isinstance(workload, Open) and not others and len(network.stations) > 1:
        return _with_sliders(network, workload, starts)
    return network, starts


def _with_sliders(
    network: Network, workload: Open, starts: dict[str, str]
) -> tuple[Network, dict[str, str]]:
    taken, stations = network.symbols, list(network.stations)
    if workload.arrivals is None and isinstance(workload.rate, Fraction) and "lambda" not in taken:
        starts["lambda"] = str(workload.rate)
        network = network.replace(workload=workload.replace(rate="lambda"))
    for i, station in enumerate(stations):
        name = f"c_{station.name}"
        is_free = name.isidentifier() and name not in taken
        if is_free and isinstance(station.servers, int) and station.servers > 1:
            starts[name], stations[i] = str(station.servers), station.replace(servers=name)
    return network.replace(stations=stations), starts


def description(text: str) -> dict[str, Any]:
    """The model's title, its file, its symbols and the measures that can be asked of it."""
    model, starts = read_model(text)
    file = _shipped().get(text.strip(), text)
    labels = tuple(f"# {name}: " for name in model.symbols)
    lines = file.splitlines(keepends=True)
    title, *about = opening_comment("".join(line for line in lines if not line.startswith(labels)))
    if isinstance(model, Network) and not _is_file(file):
        file, title, about = _file_of_queue(model), text.strip(), [_QUEUES.get(text.strip(), "")]
    meanings = {}
    if isinstance(model, Network):
        meanings = {
            str(station.servers): f"servers at {station.name}" for station in model.stations
        }
        if isinstance(model.workload, Open):
            meanings[str(model.workload.rate)] = "arrival rate"
        if "N" in starts:
            meanings["N"] = "jobs in the network"
    if text.strip() in process_examples():
        meanings |= _OF_THE_CATALOGUE
    meanings |= re.findall(r'(?m)^(\w+) = "[^"]*" +# (.+)', file.partition("[measures]")[2])
    meanings |= re.findall(r"(?m)^# (\w+): (.+)", file)
    whole = counting_symbols(model)
    names = [name for name in {**meanings, **starts, **model.symbols} if name in model.symbols]
    symbols = [
        {
            "name": name,
            "label": _label(name),
            "meaning": meanings.get(name, ""),
            "start": starts.get(name, _STARTS.get(name, "1")),
            "whole": name in whole,
        }
        for name in sorted(names, key=lambda name: name in whole)
    ]
    pieces = re.split(r"(\w+)", " ".join(about))
    story = "".join(_label(piece) if piece in names else piece for piece in pieces)
    described = {"title": title or "Your model", "about": story, "file": file}
    measures = list(_measures(model, meanings).items())
    questions = {"measures": measures, "meanings": meanings, "goal": _goal(model, file)}
    return described | {"symbols": symbols} | questions


def _goal(model: Network | Process, file: str) -> dict[str, str]:
    """The first search: that of a command in the file's comments, or a station's servers."""
    found = re.search(r"# symqn find .*--fewest (\w+) -m '?(\S+?)'? --at-(least|most) (\S+)", file)
    if found:
        symbol, bound = found[1].replace(POPULATION, "N"), f"at_{found[3]}"
        return {"symbol": symbol, "measure": found[2], "bound": bound, "target": found[4]}
    if isinstance(model, Network) and not is_textbook_queue(model):
        for station in model.stations:
            if str(station.servers) in model.symbols:
                return {"symbol": str(station.servers), "measure": f"waiting_time({station.name})"}
    return {}


def _label(symbol: str) -> str:
    """The name with its Greek letters, such as μ1 for mu1."""
    return "".join(map(typeset, re.split(r"(_|\d+)", symbol)))


def _file_of_queue(queue: Network) -> str:
    """Its comments say what each symbol means, so the sliders keep their labels after an edit."""
    meanings = {**_IN_KENDALL, str(queue.stations[0].servers): "servers"}
    if any(workload.is_closed for workload in classes_of(queue).values()):
        meanings["lambda"] = "rate of one source, such as a machine's failure rate"
    labels = [f"# {name}: {words}\n" for name, words in meanings.items() if name in queue.symbols]
    return "".join(labels) + toml_text(queue)


def waiting_keys(network: Network) -> list[Key]:
    """Lq and Wq, at each station where a job may wait."""
    queues = [station.name for station in network.stations if not station.is_delay]
    return [Key(measure, name) for name in queues for measure in ("waiting_jobs", "waiting_time")]


def _measures(model: Network | Process, meanings: dict[str, str]) -> dict[str, str]:
    """The words for each question. The user fills in what stands in braces."""
    if isinstance(model, Process):
        names = sorted(model.measures or (), key=lambda name: name not in ("Wq", "loss"))
        names += [f"mean({name})" for name in model.state]
        names += [f"rate({name})" for name in model.events]
        found = {name: name for name in names}
        found |= {name: f"{name}, {meanings[name]}" for name in names if name in meanings}
        first = next(iter(model.state))
        found[f"probability({{test={first} == 0}})"] = "the probability that a test holds"
        return found | {f"{{formula=variance({first})}}": "a formula of your own"}
    if is_textbook_queue(model):
        (station,), found = model.stations, dict(_OF_A_QUEUE)
        if station.is_delay:
            found["utilization"] = "utilization, the mean number of busy servers"
        if station.capacity is not None:
            found = {"loss": "loss, the share that finds no room", **found}
        if station.patience is not None:
            found["abandonment"] = "abandonment, the share that gives up"
    else:
        standard = [key for key in keys(model) if key.job_class is None and key.measure != "G"]
        standard += waiting_keys(model)
        found = {key.label: key.label.replace("_", " ", key.measure.count("_")) for key in standard}
        if "response_time" in found:  # first, since an open network's throughput is given
            found = {"response_time": found["response_time"], **found}
    for name in (station.name for station in model.stations):
        at = f" at {name}"
        if len(model.stations) == 1:
            at = ""
        else:
            found[f"longer_than({name}, {{t=1}})"] = f"the share that stays longer than t{at}"
        found[f"service_level({name}, {{t=1}})"] = f"the share whose service starts within t{at}"
        found[f"at_least({name}, {{k=3}})"] = f"the probability of k jobs or more{at}"
        found[f"exactly({name}, {{k=1}})"] = f"the probability of exactly k jobs{at}"
    found["longer_than({t=1})"] = "the share whose response time exceeds t"
    found["waiting_quantile({share=0.9})"] = "the wait that a share of the jobs stays within"
    found["response_quantile({share=0.9})"] = "the response time that a share stays within"
    return found | {"{formula=2*L + 5*throughput}": "a formula of your own, such as a cost"}
