"""`answer`, the one function behind the page. It takes JSON and gives JSON, and reads no file."""

import json
import re
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from fractions import Fraction
from math import isfinite
from typing import Any, TypeVar, cast

from symqn.algebra.arithmetic import Expr, Value, symbols_of
from symqn.algebra.certainty import DEFAULT_DIGITS
from symqn.algebra.kinds import Result
from symqn.algebra.numerals import decimal_text, to_float
from symqn.algebra.symbols import fresh_symbol
from symqn.algebra.text import brief, exact_tex
from symqn.algebra.values import integer, to_value
from symqn.api.lessons import explain
from symqn.api.markov_chains import markov_chain, view_of
from symqn.errors import LimitError, ModelError, SymqnError, UnstableError
from symqn.measures.keys import Key
from symqn.measures.models import AnySolved, Model, question, solve_model, solved_exactly_or_to
from symqn.measures.process_measures import ProcessMeasures
from symqn.measures.solved import Solved
from symqn.model.network import Network, symbol_named
from symqn.present.cells import Cell, Sheet, cell
from symqn.present.chain_diagram import draw_chain
from symqn.present.derivation.notation import short_form
from symqn.present.network_diagram import draw_network
from symqn.present.process_text import process_headline
from symqn.present.report import headline, station_label
from symqn.present.textbook import is_textbook_queue, table_of
from symqn.runtime.budget import limits
from symqn.runtime.names import unknown
from symqn.runtime.progress import listening, track
from symqn.studies.staffing import fewest
from symqn.web.gallery import description, nearest, read_model, waiting_keys
from symqn.web.markup import SvgSketch, Tree, from_markdown, mathml

MOST_BYTES = 200_000  # of a request
MOST_SECONDS = 60
_LIMITS = {"seconds": MOST_SECONDS, "megabytes": 1000, "terms": 20_000}
_STEPS = 60  # of a curve
_BETWEEN_REPORTS = 0.1  # seconds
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
# The library's advice for Python and the command line, and what the page says in its place.
_ADVICE = {
    r"subs and --set give": "fill in the fields for",
    r" with (Network\.)?subs\b( or --set|, which solves again)?": "",
    r",? and solve with digits=| \(for roots, ask for digits\)| or Erlang\(10, mean\)": "",
    r"Try `symqn\.guess` for a conjecture, or": "Instead,",
    r"Ask for guaranteed digits instead \(.*?\)": "Make the model smaller",
    r"the limit: `with symqn\.limits.*?\.\.\.`(?!, or)": "the limit on the command line",
    r"[;.] [^;.]*(digits=|method=|markov_chain|symqn\.limits)(\.\.\.|[^;.])*": "",
    r"General\(mean=.*?\); give its transform": "G; write D, E2 or M for it, or give its transform",
    r"Give some symbols numbers( or lower the population)?": "Try a smaller model or fewer symbols",
    r"'E_?K' is not a distribution.*": "put the number of stages in the place of k, as in M/E2/1",
    r"make it a Queue with servers": "give it a number of servers",
    r"there is no derivation by the method .*": "symqn has no worked steps for this model.",
    r"(?<=not drawn: ).*has no exponential stages.*": "its times are not exponential.",
}

Reply = dict[str, Any]
_T = TypeVar("_T")


class _FieldError(SymqnError):
    """Its arguments are a message, and the field of the page beside which it belongs."""

    def __str__(self) -> str:
        return str(self.args[0])


@contextmanager
def _beside(field: str) -> Iterator[None]:
    try:
        yield
    except _FieldError:
        raise
    except SymqnError as error:
        raise _FieldError(str(error), field) from None


class _Request:
    """The fields of a request. All are texts, and a symbol whose field is empty stays a symbol."""

    def __init__(self, text: str) -> None:
        if len(text.encode(errors="replace")) > MOST_BYTES:
            raise _FieldError(f"the page takes at most {MOST_BYTES:,} bytes", "model")
        try:
            self._fields = json.loads(text)
        except (ValueError, RecursionError):
            raise ModelError("the request is not JSON") from None
        is_table = isinstance(self._fields, dict)
        if not is_table or not all(isinstance(x, str) for x in self._fields.values()):
            raise ModelError("a request is a JSON object of texts")

    def __getitem__(self, field: str) -> str:
        return str(self._fields.get(field, ""))

    def number(self, field: str) -> Value:
        with _beside(field):
            value = to_value(self[field], field.removeprefix("set."))
            if symbols_of(value):
                raise ModelError(f"{brief(self[field])} is not a number, such as 2, 0.25 or 1/3")
        return value

    def model(self) -> tuple[Model, dict[str, Value]]:
        """The model with the values put in, one by one so that an error finds its field."""
        with _beside("model"):
            model, _ = read_model(self["model"])
        values = {}
        for name in model.symbols:
            if self[f"set.{name}"].strip():
                values[name] = self.number(f"set.{name}")
                with _beside(f"set.{name}"):
                    model = model.subs({name: values[name]})
        return model, values


def _for_the_page(words: str) -> str:
    for advice, instead in _ADVICE.items():
        words = re.sub(advice, instead, words)
    return words


class _LongerThan(Key):
    """The probability that the response time exceeds the time in `more`."""

    def of(self, measures: Any) -> Value:
        return cast(Value, measures.response_distribution(self.station).sf(*self.more))


def _key(text: str, model: Model, values: Mapping[str, Value]) -> Key:
    """A measure or a formula in measures, or one of two questions that only the page knows.

    exactly(cpu, 2) is the probability of two jobs there, and longer_than(cpu, 3) that of a
    response time above 3 there. longer_than(3) is about the whole system.
    """
    with _beside("measure"):
        found = re.fullmatch(r"exactly\((.*), (.*)\)", text)
        if found and isinstance(model, Network):
            return Key("probability", more=({found[1]: integer(found[2], "k")},))
        found = re.fullmatch(r"longer_than\((?:(.*), )?(.*)\)", text)
        if found and isinstance(model, Network):
            return _LongerThan("response_distribution", found[1], more=(to_value(found[2], "t"),))
        return question(model, text).given(values)


def answer(request: str, report: Callable[[str], object] = len) -> str:
    """Answer a request of the page. `report` is given the progress of long work, also as JSON.

    >>> asked = {"ask": "fewest", "model": "M/M/c", "set.lambda": "3", "set.mu": "2"}
    >>> asked |= {"symbol": "c", "measure": "Wq", "bound": "at_most", "target": "0.1"}
    >>> json.loads(answer(json.dumps(asked)))["value"]
    3
    """
    reported = time.monotonic()

    def listener(label: str, done: int, total: int) -> None:
        nonlocal reported
        if time.monotonic() - reported > _BETWEEN_REPORTS:
            reported = time.monotonic()
            report(json.dumps({"progress": label, "share": done / max(total, 1)}))

    reply: Reply
    try:
        with limits(**_LIMITS), listening(listener), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            fields = _Request(request)
            if fields["ask"] not in _ANSWERS:
                raise unknown("request", fields["ask"], _ANSWERS)
            reply = _ANSWERS[fields["ask"]](fields)
        warned = {str(warning.message) for warning in caught if warning.category is UserWarning}
        reply["warnings"] = sorted(map(_for_the_page, warned))
    except _FieldError as error:
        reply = {"error": error.args[0], "field": error.args[1]}
    except SymqnError as error:
        reply = {"error": str(error)}
    except ModuleNotFoundError as error:
        reply = {
            "error": f"This needs the library {error.name}, which cannot run in this page. "
            "Install symqn on your own computer, run `symqn web`, and paste the model there."
        }
    except Exception as error:  # the page must outlive a fault, and show it
        reply = {"error": f"symqn failed with {type(error).__name__}: {error}"}
    if "error" in reply:
        reply["error"] = _for_the_page(reply["error"])
    return json.dumps(reply)


def _describe(request: _Request) -> Reply:
    try:
        return description(request["model"])
    except SymqnError as error:
        return {"error": str(error), "field": "model", "nearest": nearest(request["model"])}


def _read(model: Model, reader: Callable[[AnySolved], _T]) -> _T:
    """Read the exact solution, or digits where that passes a limit or lacks a library."""
    try:
        return reader(solved_exactly_or_to(DEFAULT_DIGITS, model))
    except (LimitError, ModuleNotFoundError):
        if model.symbols:
            raise
        return reader(solve_model(model, "auto", DEFAULT_DIGITS))


def _table(request: _Request) -> Reply:
    """The measures. The page asks twice: with all the values, and for the formulas without them."""
    model, values = request.model()
    return _read(model, lambda solved: _table_of(solved, model, values, request["more"]))


def _table_of(solved: AnySolved, model: Model, values: Mapping[str, Value], more: str) -> Reply:
    if isinstance(solved, ProcessMeasures):
        title, (rows, remarks) = process_headline(solved), _of_process(solved)
    else:
        title, (rows, remarks) = headline(solved), _of_network(solved)
    for text in more.splitlines():
        try:
            value = _key(text, model, values).of(solved)
            if not hasattr(value, "__float__"):
                raise ModelError("it is not one number")
            rows.append(_row("your questions", text, cell(short_form(value))) | {"asked": True})
        except SymqnError as error:
            rows.append({"group": "your questions", "name": text, "asked": True})
            rows[-1]["error"] = _for_the_page(str(error))
    if solved.conditions:
        conditions: list[Tree] = []
        for condition in solved.conditions:
            conditions += [" and ", mathml(exact_tex(condition))]
        remarks.append(["Stable if ", *conditions[1:]])
    remarks += [[_for_the_page(note)] for note in solved.notes]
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


def _one_symbol(request: _Request, model: Model) -> str:
    """The symbol that is to vary, which must be the only one without a value."""
    with _beside("symbol"):
        name: str = symbol_named(model, request["symbol"]).name
    for other in model.symbols:
        if other != name:
            raise _FieldError(f"give {other} a value, so that {name} alone varies", f"set.{other}")
    return name


def _is_unstable(model: Model, values: Mapping[str, Value]) -> bool:
    try:
        _read(model.subs(values), bool)
    except SymqnError as error:
        return isinstance(error, UnstableError)
    return False


def _plot(request: _Request) -> Reply:
    """A curve, with a gap wherever the model is unstable or not valid.

    With `fit`, the range ends where the model becomes unstable.
    """
    model, values = request.model()
    name = _one_symbol(request, model)
    key = _key(request["measure"], model, values)
    low, high = (Fraction(str(decimal_text(request.number(end), 12))) for end in ("from", "to"))
    if high <= low:
        raise _FieldError("the range must end above its start", "to")
    step = (high - low) / _STEPS
    if request["fit"] and _is_unstable(model, {name: high}):
        while high > low + step and _is_unstable(model, {name: high - step}):
            high -= step
    places = [low + (high - low) * i / _STEPS for i in range(_STEPS + 1)]
    if request["whole"]:
        places = sorted({Fraction(round(x)) for x in places})
    points: list[list[float | None]] = []
    problems = []
    for x in track(places, "points"):
        try:
            with listening(None):
                value = _read(model.subs({name: x}), key.given({name: x}).of)
            if not hasattr(value, "__float__") or not isfinite(to_float(value)):
                raise ModelError("the measure is not one finite number")
            points.append([float(x), to_float(value)])
        except SymqnError as error:
            points.append([float(x), None])
            problems.append(f"at {name} = {decimal_text(x)}, {error}")
    if len(problems) == len(points):
        raise _FieldError(f"No point has a value: {problems[-1]}", "measure")
    gaps = ""
    if problems:
        gaps = f"{len(problems)} of {len(points)} points have no value: {problems[0]}."
    return {"points": points, "gaps": _for_the_page(gaps)}


def _diagrams(request: _Request) -> Reply:
    """The stations, and the Markov chain. One that cannot be drawn gives way to the reason."""
    model, _ = request.model()
    drawings: dict[str, Callable[[SvgSketch], None]] = {}
    if isinstance(model, Network):
        drawings["The stations"] = lambda sketch: draw_network(model, sketch)
    drawings["The Markov chain"] = lambda sketch: draw_chain(view_of(markov_chain(model)), sketch)
    trees: list[Tree] = []
    for title, draw in drawings.items():
        trees.append(["h3", {}, title])
        try:
            draw(sketch := SvgSketch())
            trees.append(["div", {"class": "wide"}, sketch.svg(title)])
        except LimitError:
            trees.append(["p", {"class": "hint"}, "It is too large to draw."])
        except SymqnError as error:
            reason = ["p", {"class": "hint"}, _for_the_page(f"It is not drawn: {error}.")]
            trees += _rate_diagram(model) or [reason]
    return {"trees": trees}


def _rate_diagram(model: Model) -> list[Tree]:
    """The worked steps also draw a birth-death chain that never repeats, such as Erlang A's."""
    if isinstance(model, Network) and is_textbook_queue(model):
        with suppress(SymqnError):
            found = re.search(r"(?s)# The rate diagram\n\n(.*?)\n\n#", explain(model).markdown())
            if found:
                return from_markdown(found[1])
    return []


def _steps(request: _Request) -> Reply:
    return {"trees": from_markdown(_for_the_page(explain(request.model()[0]).markdown()))}


def _fewest(request: _Request) -> Reply:
    model, values = request.model()
    name = _one_symbol(request, model)
    key = _key(request["measure"], model, values)
    if request["bound"] not in ("at_least", "at_most"):
        raise unknown("bound", request["bound"], ["at_least", "at_most"])
    goal = request.number("target")
    if request["share"] and to_float(goal) > 1:
        raise _FieldError("a share is at most 1; for 80 in a hundred, write 0.8 or 80%", "target")
    target: dict[str, Any] = {request["bound"]: goal}
    with _beside("measure"):
        try:
            found = fewest(model, name, key, **target)
        except (LimitError, ModuleNotFoundError):
            found = fewest(model, name, key, digits=DEFAULT_DIGITS, **target)
    if not found:
        return {"reason": _for_the_page(str(found))}
    return {"value": found.value, "measure": decimal_text(found.measure), "reason": found.reason}


_ANSWERS: Mapping[str, Callable[[_Request], Reply]] = {
    "describe": _describe,
    "table": _table,
    "plot": _plot,
    "diagrams": _diagrams,
    "steps": _steps,
    "fewest": _fewest,
}
