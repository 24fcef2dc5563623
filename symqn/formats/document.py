"""A network as nested tables, in the same words as in Python: the content of a model file."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

from symqn.algebra.arithmetic import Expr, Value, symbols_of
from symqn.algebra.numerals import terminating_text
from symqn.algebra.parser import parse, parse_transform
from symqn.algebra.text import brief, exact_text
from symqn.algebra.values import located
from symqn.errors import ModelError, SymqnError
from symqn.model.description import Description, Rule, arguments, defaults
from symqn.model.general_service import Deterministic, General, Uniform
from symqn.model.markov_arrivals import MarkovArrivals
from symqn.model.network import MEASURED, Network, classes_of
from symqn.model.routing import check_not_the_exit, is_by_class
from symqn.model.service import Service
from symqn.model.stations import Delay, Queue
from symqn.model.stratified import Stratified
from symqn.model.workloads import Closed, Mix, Open, Semiclosed
from symqn.runtime.names import fold, respelled, unknown
from symqn.solvers.registry import MODEL_FILE

FORMAT = 1

_STATIONS = {"queue": Queue, "delay": Delay}
_WORKLOADS = {"closed": Closed, "open": Open, "semiclosed": Semiclosed, "mix": Mix}
_SIGNS = {
    "population": "closed",
    "levels": "mix",
    "high": "semiclosed",
    "rate": "open",
    "arrivals": "open",
}
"""The kind of workload that each key implies; the first one that is present counts."""
DISTRIBUTIONS = {
    kind.__name__.lower(): kind
    for kind in (*Service.__subclasses__(), Deterministic, Uniform, General)
}
_ARRIVALS = {**DISTRIBUTIONS, "markovarrivals": MarkovArrivals}
_TOP = ("format", "simultaneous", "measured", "workload", "stations", "routing", "stratified")


def check_format(document: Any) -> None:
    for key, version in _table(document, "the file").items():
        if fold(key) == "format" and (isinstance(version, bool) or version != FORMAT):
            raise ModelError(
                f"format = {brief(version)} is not one that this symqn reads; "
                f"it reads format {FORMAT}, so a later file needs a later symqn"
            )


def holds_chain(document: Mapping[str, Any]) -> bool:
    return "chain" in map(fold, document)


def holds_process(document: Mapping[str, Any]) -> bool:
    return not {"state", "events"}.isdisjoint(map(fold, document))


def from_document(document: Any) -> Network:
    check_format(document)
    if holds_chain(document):
        raise ModelError("it holds a Markov chain, not a network; solve it with `symqn chain`")
    if holds_process(document):
        raise ModelError("it holds a process, and this needs a network")
    top = keyed(document, _TOP, "key", "")
    if "stratified" in top:
        return _stratified(top)
    for section in ("workload", "stations"):
        if section not in top:
            raise ModelError(
                f"the [{section}] table is missing; `symqn examples tutorial` shows a model"
            )
    names = list(_table(top["stations"], "[stations]"))
    workloads = _table(top["workload"], "[workload]")
    by_class = bool(workloads) and all(
        isinstance(table, Mapping)
        and not all(map(str.isdigit, table))
        and not _is_arrivals(key, table)
        and not _is_rates(key, table)
        for key, table in workloads.items()
    )
    classes = list(workloads) if by_class else []
    workload: Any = (
        {name: _workload(workloads[name], names, f"[workload.{name}]") for name in classes}
        if by_class
        else _workload(workloads, names, "[workload]")
    )
    routing = top.get("routing")
    if isinstance(routing, Mapping):
        folded = {respelled(key, [*names, *classes]): rows for key, rows in routing.items()}
        if classes and is_by_class(folded, names, classes):
            tables = keyed(routing, classes, "class", "[routing]")
            routing = {
                c: _rows(rows, names, classes, f"[routing.{c}]") for c, rows in tables.items()
            }
        else:
            routing = _rows(routing, names, classes, "[routing]")
    return Network(
        [_station(name, table, classes) for name, table in top["stations"].items()],
        workload,
        routing,
        simultaneous=top.get("simultaneous", False),
        measured=respelled(top.get("measured"), MEASURED),
    )


def _is_arrivals(key: str, table: Mapping[str, Any]) -> bool:
    """Whether a table in [workload] describes the arrivals, and is not a class of that name."""
    kinds = [fold(str(value)) for name, value in table.items() if fold(name) == "kind"]
    return fold(key) == "arrivals" and any(kind not in _WORKLOADS for kind in kinds)


def _is_rates(key: str, table: Mapping[str, Any]) -> bool:
    """Whether a table in [workload] gives rates by station, and is not a class named "rate"."""
    return fold(key) == "rate" and not {"kind", *_SIGNS} & set(map(fold, table))


def _stratified(top: Mapping[str, Any]) -> Network:
    if others := sorted(top.keys() - {"format", "stratified"}):
        raise ModelError(f"[stratified] is a whole model; remove {others[0]}")
    options = keyed(top["stratified"], ("station", "utilizations"), "key", "[stratified]")
    return Stratified(options.pop("utilizations", None)).network(**options)


def _table(given: Any, where: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise ModelError(
            f"{where} = {brief(given)} must be a table, such as [stations.cpu] with time = 1 below "
            "it"
        )
    return given


def keyed(given: Any, known: Iterable[str], what: str, where: str) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in _table(given, where).items():
        name = respelled(key, known)
        if name not in known:
            raise unknown(what, key, known, where)
        if name in table:
            raise ModelError(
                f"{where or 'the file'} has the duplicate {what} {name!r}; give it once"
            )
        table[name] = value
    return table


def _kind(
    table: Any, kinds: Mapping[str, Any], default: str, where: str
) -> tuple[Any, dict[str, Any]]:
    """The class that the table's `kind` names, and the arguments for it."""
    given = next(
        (value for key, value in _table(table, where).items() if fold(key) == "kind"), default
    )
    kind = kinds.get(fold(str(given)).replace("-", "").replace("_", ""))
    if kind is None:
        raise unknown("kind", given, kinds, where)
    parameters = {name: d for name, d in defaults(kind).items() if name != "name"}
    options = keyed(table, ["kind", *parameters], "key", where)
    options.pop("kind", None)
    for name, default_value in parameters.items():
        if default_value is inspect.Parameter.empty and name not in options:
            raise ModelError(f"{where} is {fold(given)} and so needs {name} = ...")
    return kind, options


def _workload(table: Any, stations: list[str], where: str) -> Any:
    keys = set(map(fold, _table(table, where)))
    implied = next((kind for key, kind in _SIGNS.items() if key in keys), "closed")
    kind, options = _kind(table, _WORKLOADS, implied, where)
    for key in options.keys() & {"reference", "entry"}:
        value = options[key]
        if isinstance(value, Mapping):
            options[key] = keyed(value, stations, "station", where)
        else:
            options[key] = respelled(value, stations)
    if isinstance(options.get("rate"), Mapping):
        options["rate"] = keyed(options["rate"], stations, "station", f"{where}: rate")
    if "arrivals" in options:
        options["arrivals"] = read_service(options["arrivals"], [], f"{where}: arrivals", _ARRIVALS)
    with located(where):
        return kind(**options)


def _station(name: str, table: Any, classes: list[str]) -> Any:
    where = f"station {name!r}"
    kind, options = _kind(table, _STATIONS, "queue", where)
    for key, value in options.items():
        if key == "service":
            options[key] = read_service(value, classes, f"{where}: service")
        elif isinstance(value, Mapping):
            options[key] = keyed(value, classes, "class", f"{where}: {key}")
    return kind(name, **options)


def read_service(
    table: Any, classes: list[str], where: str, kinds: Mapping[str, Any] = DISTRIBUTIONS
) -> Any:
    if not isinstance(table, Mapping):
        raise ModelError(
            f"{where} = {brief(table)} must be a table such as "
            f'{{ kind = "erlang", stages = 2, mean = 1 }}'
        )
    if table and all(isinstance(inner, Mapping) for inner in table.values()):
        return {
            c: read_service(inner, [], where)
            for c, inner in keyed(table, classes, "class", where).items()
        }
    if "exponential" in (fold(str(value)) for value in table.values()):
        raise ModelError(f"{where} is exponential without it; give time or rate instead")
    kind, options = _kind(table, kinds, "", where)
    with located(where):
        return kind(**options)


def _rows(rows: Any, stations: list[str], classes: list[str], where: str) -> Any:
    if not isinstance(rows, Mapping):
        return rows

    def row(given: Any, source: str) -> Any:
        if not isinstance(given, Mapping):
            return respelled(given, stations)
        here = f"{where} from {source!r}"
        for target in given:
            check_not_the_exit(respelled(target, stations), stations, here)
        return {
            target: keyed(share, classes, "class", here) if isinstance(share, Mapping) else share
            for target, share in keyed(given, stations, "station", here).items()
        }

    return {
        source: row(given, source)
        for source, given in keyed(rows, stations, "station", where).items()
    }


def to_document(network: Network) -> dict[str, Any]:
    """The tables that `from_document` turns back into the network."""
    MODEL_FILE.require(network)
    given = arguments(network)
    document: dict[str, Any] = {
        "format": FORMAT,
        **{key: given[key] for key in ("simultaneous", "measured") if key in given},
    }
    document["workload"] = plain_value(network.workload, "workload")
    document["stations"] = {s.name: plain_value(s, f"station {s.name!r}") for s in network.stations}
    if network.routing is not None:
        classes = classes_of(network)
        if is_by_class(network.routing, document["stations"], classes):
            document["routing"] = {
                name: _plain_rows(network.routing[name], name) for name in classes
            }
        else:
            document["routing"] = _plain_rows(network.routing, None)
    return document


def _plain_rows(rows: Mapping[str, Mapping[Any, Value]], job_class: str | None) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for source, row in rows.items():
        table[source] = {}
        switching = {target[0] for target in row if isinstance(target, tuple)}
        for target, share in row.items():
            station, name = target if isinstance(target, tuple) else (target, job_class)
            if station in switching:
                table[source].setdefault(station, {})[name] = plain_value(share, "routing")
            else:
                table[source][station] = plain_value(share, "routing")
    return table


def plain_value(part: Any, where: str) -> Any:
    if isinstance(part, Description):
        kind = {} if isinstance(part, Queue) else {"kind": type(part).__name__.lower()}
        return kind | {
            k: plain_value(v, f"{where}: {k}") for k, v in arguments(part).items() if k != "name"
        }
    if isinstance(part, Rule):
        if part.variable is None:
            raise ModelError(f"{where} is a Python function, which a file cannot hold; give a list")
        if part.variable.name == "s":
            return _formula(part.source, where, parse_transform)
        return plain_value(part.source, where)
    if isinstance(part, Mapping):
        return {str(key): plain_value(value, where) for key, value in part.items()}
    if isinstance(part, tuple):
        return [plain_value(value, where) for value in part]
    if isinstance(part, str):
        return part
    if isinstance(part, Fraction | int):
        if part.denominator == 1 and abs(part.numerator) < 2**63:
            return int(part)
        decimal = terminating_text(Fraction(part))
        return exact_text(part) if decimal is None else Decimal(decimal)
    return _formula(part, where)


def _formula(value: Expr, where: str, read: Callable[[str], Value] = parse) -> str:
    import sympy

    plain = value.xreplace({symbol: sympy.Symbol(symbol.name) for symbol in symbols_of(value)})
    text = exact_text(plain)
    try:
        if sympy.expand_mul(read(text) - plain) == 0:
            return text
    except SymqnError:
        pass
    raise ModelError(
        f"{where} = {brief(value)} would not read back the same from a file; "
        "use plain names, + - * / ^, sqrt, exp, log, min and max"
    )
