"""`answer`, the one function behind the page. It takes JSON and gives JSON, and reads no file."""

import json
import re
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from fractions import Fraction
from math import isfinite
from typing import Any

from symqn.algebra.arithmetic import Value
from symqn.algebra.certainty import DEFAULT_DIGITS
from symqn.algebra.numerals import decimal_text, to_float
from symqn.api.lessons import explain
from symqn.api.markov_chains import markov_chain, view_of
from symqn.errors import LimitError, ModelError, SymqnError, UnstableError
from symqn.measures.models import Model
from symqn.model.network import Network, symbol_named
from symqn.present.chain_diagram import draw_chain
from symqn.present.network_diagram import draw_network
from symqn.present.textbook import is_textbook_queue
from symqn.runtime.budget import limits
from symqn.runtime.names import unknown
from symqn.runtime.progress import listening, track
from symqn.studies.staffing import fewest
from symqn.web.advice import for_the_page
from symqn.web.gallery import description, nearest
from symqn.web.markup import SvgSketch, Tree, from_markdown
from symqn.web.request import FieldError, Reply, Request, beside, measure_key, read_solution
from symqn.web.result_table import result_table

MOST_SECONDS = 60
_LIMITS = {"seconds": MOST_SECONDS, "megabytes": 1000, "terms": 20_000}
_STEPS = 60  # of a curve
_BETWEEN_REPORTS = 0.1  # seconds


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
            fields = Request(request)
            if fields["ask"] not in _ANSWERS:
                raise unknown("request", fields["ask"], _ANSWERS)
            reply = _ANSWERS[fields["ask"]](fields)
        warned = {str(warning.message) for warning in caught if warning.category is UserWarning}
        reply["warnings"] = sorted(map(for_the_page, warned))
    except FieldError as error:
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
        reply["error"] = for_the_page(reply["error"])
    return json.dumps(reply)


def _describe(request: Request) -> Reply:
    try:
        return description(request["model"])
    except SymqnError as error:
        return {"error": str(error), "field": "model", "nearest": nearest(request["model"])}


def _one_symbol(request: Request, model: Model) -> str:
    """The symbol that is to vary, which must be the only one without a value."""
    with beside("symbol"):
        name: str = symbol_named(model, request["symbol"]).name
    for other in model.symbols:
        if other != name:
            raise FieldError(f"give {other} a value, so that {name} alone varies", f"set.{other}")
    return name


def _is_unstable(model: Model, values: Mapping[str, Value]) -> bool:
    try:
        read_solution(model.subs(values), bool)
    except SymqnError as error:
        return isinstance(error, UnstableError)
    return False


def _plot(request: Request) -> Reply:
    """A curve, with a gap wherever the model is unstable or not valid.

    With `fit`, the range ends where the model becomes unstable.
    """
    model, values = request.model()
    name = _one_symbol(request, model)
    key = measure_key(request["measure"], model, values)
    low, high = (Fraction(str(decimal_text(request.number(end), 12))) for end in ("from", "to"))
    if high <= low:
        raise FieldError("the range must end above its start", "to")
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
                value = read_solution(model.subs({name: x}), key.given({name: x}).of)
            if not hasattr(value, "__float__") or not isfinite(to_float(value)):
                raise ModelError("the measure is not one finite number")
            points.append([float(x), to_float(value)])
        except SymqnError as error:
            points.append([float(x), None])
            problems.append(f"at {name} = {decimal_text(x)}, {error}")
    if len(problems) == len(points):
        raise FieldError(f"No point has a value: {problems[-1]}", "measure")
    gaps = ""
    if problems:
        gaps = f"{len(problems)} of {len(points)} points have no value: {problems[0]}."
    return {"points": points, "gaps": for_the_page(gaps)}


def _diagrams(request: Request) -> Reply:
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
            reason = ["p", {"class": "hint"}, for_the_page(f"It is not drawn: {error}.")]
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


def _steps(request: Request) -> Reply:
    return {"trees": from_markdown(for_the_page(explain(request.model()[0]).markdown()))}


def _fewest(request: Request) -> Reply:
    model, values = request.model()
    name = _one_symbol(request, model)
    key = measure_key(request["measure"], model, values)
    if request["bound"] not in ("at_least", "at_most"):
        raise unknown("bound", request["bound"], ["at_least", "at_most"])
    goal = request.number("target")
    if request["share"] and to_float(goal) > 1:
        raise FieldError("a share is at most 1; for 80 in a hundred, write 0.8 or 80%", "target")
    target: dict[str, Any] = {request["bound"]: goal}
    with beside("measure"):
        try:
            found = fewest(model, name, key, **target)
        except (LimitError, ModuleNotFoundError):
            found = fewest(model, name, key, digits=DEFAULT_DIGITS, **target)
    if not found:
        return {"reason": for_the_page(str(found))}
    return {"value": found.value, "measure": decimal_text(found.measure), "reason": found.reason}


_ANSWERS: Mapping[str, Callable[[Request], Reply]] = {
    "describe": _describe,
    "table": result_table,
    "plot": _plot,
    "diagrams": _diagrams,
    "steps": _steps,
    "fewest": _fewest,
}
