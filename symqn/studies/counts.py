"""The symbols of a model that count something, and so take whole values only."""

from collections.abc import Iterator
from typing import cast

from symqn.algebra.arithmetic import Value, symbols_of
from symqn.algebra.state_formulas import COMPARISONS, Formula
from symqn.measures.models import Model
from symqn.model.network import Network, classes_of
from symqn.model.process import Process

_MEETINGS = (*COMPARISONS, "min", "max", "mod")


def _counts(network: Network) -> Iterator[object]:
    for station in network.stations:
        yield from (station.servers, station.copies, station.capacity)
    for workload in classes_of(network).values():
        if workload.has_levels:
            yield from workload.span
        else:
            yield workload.closed_jobs


def _terms(formula: Formula) -> set[str]:
    """The names that a formula adds up or chooses among, perhaps in whole multiples."""
    if formula.op == "name":
        return {formula.name}
    parts = formula.args
    if formula.op == "if":
        parts = parts[1:]
    elif formula.op == "*":
        parts = tuple(x for x in parts if x.op != "number" or x.number.denominator != 1)
        if len(parts) > 1:
            return set()
    elif formula.op not in ("+", "neg", *_MEETINGS):
        return set()
    return set().union(*map(_terms, parts))


def _counts_of_process(process: Process) -> set[str]:
    """The symbols in the ranges, the start and the changes, and those that meet a variable."""
    whole = [end for span in process.state.values() for end in (span.low, span.high) if end]
    whole += (process.start or {}).values()
    formulas = list((process.measures or {}).values())
    for event in process.events.values():
        whole += event.changes.values()
        formulas += event.formulas()
    for part in (part for formula in formulas for part in formula.parts()):
        if part.op in _MEETINGS and not _terms(part).isdisjoint(process.state):
            whole.append(part)
    return set().union(*map(_terms, whole)).intersection(process.symbols)


def counting_symbols(network: Model) -> set[str]:
    """The symbols that stand for a number of servers, copies, places or jobs.

    A symbol inside a formula, as in `servers="10*x"`, need not be whole, and is not one of them.
    """
    if isinstance(network, Process):
        return _counts_of_process(network)
    return {str(count) for count in _counts(network) if getattr(count, "is_Symbol", False)}


def symbols_in_counts(network: Model) -> set[str]:
    """The symbols on which a number of servers, copies, places or jobs depends."""
    if isinstance(network, Process):
        return _counts_of_process(network)
    formulas = (count for count in _counts(network) if hasattr(count, "free_symbols"))
    return {symbol.name for formula in formulas for symbol in symbols_of(cast(Value, formula))}


def only_adds_servers(network: Model, name: str) -> bool:
    """Whether the symbol is nothing but a number of servers or of copies.

    Then a network that is unstable at one value is unstable at every smaller one.
    """
    if isinstance(network, Process):
        return False
    stations = []
    for station in network.stations:
        fields = [field for field in ("servers", "copies") if str(getattr(station, field)) == name]
        stations.append(station.replace(**dict.fromkeys(fields, 1)))
    return name in network.symbols and name not in network.replace(stations=stations).symbols
