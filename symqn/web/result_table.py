"""The page's table of measures, and the remarks below it."""

import re
from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction

from symqn.algebra.arithmetic import Expr, Value
from symqn.algebra.kinds import Result
from symqn.algebra.symbols import fresh_symbol
from symqn.algebra.text import brief, exact_tex
from symqn.errors import ModelError, SymqnError
from symqn.measures.keys import Key
from symqn.measures.models import AnySolved, Model
from symqn.measures.process_measures import ProcessMeasures
from symqn.measures.solved import Solved
from symqn.model.network import Network
from symqn.present.cells import Cell, Sheet, cell
from symqn.present.derivation.quantities import short_form
from symqn.present.process_text import process_headline
from symqn.present.report import headline, station_label
from symqn.present.textbook import is_textbook_queue, table_of
from symqn.web.advice import for_the_page
from symqn.web.gallery import waiting_keys
from symqn.web.markup import Tree, mathml
from symqn.web.request import Reply, Request, measure_key, read_solution

_MEANINGS = {
    "utilization": "the share of the time that a server is busy",
    "waiting jobs": "Lq",
    "waiting time": "Wq, of one visit",
    "P(0)": "no job is there",
    "L (queue length)": "waiting or in service",
    "W (response time)": "the wait and the service",
    "loss": "the share turned away",
    "G": "normalizing constant",
    "P(wait)": "of the jobs that are let in",
    "queue length": "waiting or in service",
    "residence time": "of all a job's visits here",
}


def result_table(request: Request) -> Reply:
    """The measures. The page asks twice: with all the values, and for the formulas without them."""
    model, values = request.model()
    return read_solution(model, lambda solved: _table_of(solved, model, values, request["more"]))


def _table_of(solved: AnySolved, model: Model, values: Mapping[str, Value], more: str) -> Reply:
    if isinstance(solved, ProcessMeasures):
        title, (rows, remarks) = process_headline(solved), _of_process(solved)
    else:
        title, (rows, remarks) = headline(solved), _of_network(solved)
    for text in more.splitlines():
        try:
            value = measure_key(text, model, values).of(solved)
            if not hasattr(value, "__float__"):
                raise ModelError("it is not one number")
            rows.append(_row("your questions", text, cell(short_form(value))) | {"asked": True})
        except SymqnError as error:
            rows.append({"group": "your questions", "name": text, "asked": True})
            rows[-1]["error"] = for_the_page(str(error))
    if solved.conditions:
        conditions: list[Tree] = []
        for condition in solved.conditions:
            conditions += [" and ", mathml(exact_tex(condition))]
        remarks.append(["Stable if ", *conditions[1:]])
    remarks += [[for_the_page(note)] for note in solved.notes]
    given = ", ".join(f"{name} = {brief(value)}" for name, value in values.items())
    return {"rows": rows, "remarks": remarks, "headline": title, "given": given}


def _of_process(solved: ProcessMeasures) -> tuple[list[Reply], list[list[Tree]]]:
    rows = [_row("", name, cell(short_form(value))) for name, value in solved.rows()]
    return rows, [[f"where {name} is {meaning}"] for name, meaning in solved.roots.items()]


def _of_network(solved: Solved) -> tuple[list[Reply], list[list[Tree]]]:
    network = solved.network
    cells, legend = _with_named_series(table_of(solved), network)
    if not is_textbook_queue(network):
        for key in waiting_keys(network):
            with suppress(SymqnError):  # a measure that is not known has no row
                cells[key] = cell(short_form(key.of(solved)), solved.digits)
    stations = {station.name: station for station in network.stations}
    labels = {station.name: station_label(station) for station in network.stations}
    groups: dict[str, list[Reply]] = {}
    for key, shown in cells.items():
        station = stations.get(key.station or "")
        parts = [labels.get(key.station or ""), key.job_class and f"class {key.job_class}"]
        group, meaning = ", ".join(filter(None, parts)), _MEANINGS.get(key.words)
        if key.measure == "response_time" and station is not None:
            meaning = "of one visit"
        if key.measure == "utilization" and (station or network.stations[0]).is_delay:
            meaning = "the mean number of busy servers, since they are unlimited"
        groups.setdefault(group, []).append(_row(group, key.words, shown) | {"meaning": meaning})
    remarks: list[list[Tree]] = []
    for station in network.stations:
        servers, room = station.servers, station.capacity
        if isinstance(servers, int) and isinstance(room, int) and room < servers:
            remarks.append([f"Only {room} of the {servers} servers can be busy, for lack of room."])
    for left, words, right in legend:
        remarks.append(["where ", mathml(exact_tex(left)), f" {words} "])
        if right is not None:
            remarks[-1].append(_typeset(right))
    return [row for rows in groups.values() for row in rows], remarks


def _with_named_series(sheet: Sheet, network: Network) -> Sheet:
    """Erlang A's formulas repeat one hypergeometric series, and one sum. They become F and G."""
    if not network.symbols:
        return sheet
    import sympy

    meanings = {left: right for left, words, right in sheet.legend if words == "="}
    names: dict[Expr, Expr] = {}
    cells = dict(sheet.cells)
    for key, (formula, decimal) in sheet.cells.items():
        if decimal is None and isinstance(formula, sympy.Expr):
            for series in sorted(formula.atoms(sympy.hyper), key=str):
                in_full = series.xreplace(meanings)
                if in_full not in names:
                    taken = [*network.symbols, *map(str, names.values())]
                    names[in_full] = fresh_symbol("F", taken)
                formula = formula.xreplace({series: names[in_full]})
            cells[key] = Cell(formula, None)
    if names and "G" not in network.symbols and (g := cells.get(Key("G"))) and g.exact is not None:
        total, factor = sympy.together(g.exact).as_numer_denom()
        for key, (formula, decimal) in cells.items():
            if key.measure != "G" and isinstance(formula, sympy.Expr):
                cells[key] = Cell(formula.subs(total, factor * fresh_symbol("G", ())), decimal)
    return Sheet(cells, [*sheet.legend, *((name, "=", series) for series, name in names.items())])


def _typeset(value: Result) -> Tree:
    """A symbol whose name is a word stands apart from its neighbours."""
    tex = exact_tex(value)
    for symbol in getattr(value, "free_symbols", ()):
        if re.fullmatch("[A-Za-z]{3,}", symbol.name):
            tex = re.sub(rf"(?<![\\\w]){symbol.name}\b", r"{\\,\\mathit{\g<0>}\\,}", tex)
    return mathml(tex)


def _row(group: str, name: str, shown: Cell) -> Reply:
    row: Reply = {"group": group, "name": name, "decimal": shown.decimal}
    if shown.exact is not None:
        row["exact"] = _typeset(shown.exact)
        row["rounded"] = shown.is_rounded
    if isinstance(shown.exact, Fraction) and shown.decimal is None:
        row["decimal"], row["whole"] = str(shown.exact), True
    return row
