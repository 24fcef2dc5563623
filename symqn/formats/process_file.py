"""A process as a model file: [state], [events.NAME] and [measures], in the words of Python."""

import os
from collections.abc import Mapping
from typing import Any

from symqn.algebra.formula_parser import to_formula
from symqn.algebra.state_formulas import Formula
from symqn.algebra.values import located
from symqn.errors import ModelError
from symqn.formats.disk import PathLike, read_text
from symqn.formats.document import (
    FORMAT,
    check_format,
    holds_process,
    keyed,
    plain_value,
    read_service,
)
from symqn.formats.files import is_prism, is_toml, locate
from symqn.formats.toml_model import tables_text
from symqn.formats.toml_syntax import parse_toml
from symqn.model.description import arguments
from symqn.model.process import Process, Range
from symqn.model.process_events import Event, table
from symqn.runtime.names import fold
from symqn.solvers.registry import PROCESS_FILE

_TOP = ("format", "discrete", "state", "start", "formulas", "events", "measures")


def read_process(path: PathLike) -> Process | None:
    """The process in a file or a shipped example; None if the path holds something else."""
    file = locate(path)
    with located(os.fspath(path)):
        if is_prism(file):
            from symqn.formats.prism.declarations import prism_process

            return prism_process(read_text(file))
        if not (os.path.isfile(file) and is_toml(file)):
            return None
        document = parse_toml(read_text(file))
        return process_from_document(document) if holds_process(document) else None


def process_from_document(document: Mapping[str, Any]) -> Process:
    check_format(document)
    top = keyed(document, _TOP, "key", "")
    top.pop("format", None)
    for section in ("state", "events"):
        if section not in top:
            raise ModelError(f"a process needs [state] and [events.NAME]; [{section}] is missing")
    events = table(top["events"], "events", "[events.arrive]")
    top["events"] = {name: _event(given, f"event {name!r}") for name, given in events.items()}
    return Process(**top)


def _event(given: Any, where: str) -> Event:
    given = table(given, where, '{ set = { n = "n + 1" }, rate = 1 }')
    options = keyed(given, ("set", "rate", "time", "when", "draw"), "key", where)
    with located(where):
        if "set" not in options:
            raise ModelError('it needs set = { n = "n + 1" }, or set = {} if it changes nothing')
        if isinstance(options.get("time"), Mapping):
            options["time"] = read_service(options["time"], [], "time")
        draws = dict(table(options.pop("draw", None), "draw", "{ X = { 1 = 0.5, 2 = 0.5 } }"))
        for name, drawn in draws.items():
            if isinstance(drawn, Mapping) and "kind" in map(fold, drawn):
                draws[name] = read_service(drawn, [], f"draw {name}")
        return Event(options.pop("set"), draw=draws, **options)


def process_toml(process: Process) -> str:
    """The model file that reads back as the process."""
    PROCESS_FILE.require(process)
    given = arguments(process)
    top = {"format": FORMAT}
    if process.discrete:
        top["discrete"] = True
    tables: list[tuple[tuple[str, ...], Mapping[str, Any]]] = []
    for section in _TOP[2:]:
        if section == "events":
            for name, event in process.events.items():
                options = _plain(arguments(event), f"event {name!r}")
                tables.append((("events", name), {"set": options.pop("changes"), **options}))
        elif section in given:
            tables.append(((section,), _plain(given[section], section)))
    return tables_text(top, tables)


def _plain(part: Any, where: str) -> Any:
    if isinstance(part, Mapping):
        return {str(key): _plain(value, where) for key, value in part.items()}
    if isinstance(part, Range):
        return f"{_plain(part.low, where)}..{_plain(part.high, where) if part.high else ''}"
    if not isinstance(part, Formula):
        return plain_value(part, where)
    if part.op == "number":
        return plain_value(part.number, where)
    if to_formula(str(part), where, measure=True).names != part.names:
        raise ModelError(f"{where}: {part!r} would not read back the same; use plain names")
    return str(part)
