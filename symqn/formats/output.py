"""Whole values as JSON or CSV: of a solution, a chain, a sweep or a verification."""

import csv
import io
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from symqn.algebra.arithmetic import Value
from symqn.algebra.certainty import DEFAULT_DIGITS
from symqn.algebra.kinds import Result
from symqn.algebra.numerals import decimal_text, terminating_text
from symqn.algebra.text import exact_text
from symqn.measures.chain_view import ChainView
from symqn.measures.infinite_view import InfiniteView
from symqn.measures.keys import nested
from symqn.measures.models import AnySolved
from symqn.measures.process_measures import ProcessMeasures
from symqn.measures.solved import Solved
from symqn.measures.time_questions import transient
from symqn.present.textbook import all_results

if TYPE_CHECKING:
    from symqn.oracle.verification import Checks
    from symqn.studies.points import Point

FORMAT = 1


def value_fields(value: Result, digits: int | None = None) -> dict[str, str | None]:
    """`exact` is None for a number known only to some digits, and `decimal` for a formula."""
    return {
        "exact": None if hasattr(value, "_mpf_") else exact_text(value),
        "decimal": decimal_text(value, digits or 6),
    }


def json_text(document: object) -> str:
    return json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False)


def solution_json(measures: Solved, marginals: Sequence[str] = ()) -> str:
    return json_text(solution_document(measures, marginals))


def solution_document(measures: Solved, marginals: Sequence[str] = ()) -> dict[str, Any]:
    document: dict[str, Any] = {"format": FORMAT, "method": measures.method}
    found = all_results(measures, marginals)
    document |= nested((key, value_fields(value, measures.digits)) for key, value in found)
    return _with_remarks(document, measures)


def process_json(measures: ProcessMeasures, rows: Iterable[tuple[str, Result]]) -> str:
    values = {label: value_fields(value, measures.digits) for label, value in rows}
    document = {"format": FORMAT, "method": measures.method, "measures": values}
    return json_text(_with_remarks(document, measures))


def process_csv(measures: ProcessMeasures, rows: Iterable[tuple[str, Result]]) -> str:
    lines = ([csv_name(label), *csv_value(value, measures.digits)] for label, value in rows)
    return csv_text(SOLUTION_COLUMNS[2:], [*lines, *_root_rows(measures)])


def _root_rows(measures: AnySolved) -> list[list[str]]:
    return [[f"root {name}", str(root), ""] for name, root in measures.roots.items()]


def _with_remarks(document: dict[str, Any], measures: AnySolved) -> dict[str, Any]:
    if measures.roots:
        document["roots"] = {str(name): str(root) for name, root in measures.roots.items()}
    if measures.conditions:
        document["conditions"] = list(map(exact_text, measures.conditions))
    if measures.notes:
        document["notes"] = list(measures.notes)
    return document


SOLUTION_COLUMNS = ("class", "station", "measure", "exact", "decimal")


def solution_csv(measures: Solved, marginals: Sequence[str] = ()) -> str:
    return csv_text(SOLUTION_COLUMNS, solution_rows(measures, marginals))


def solution_rows(measures: Solved, marginals: Sequence[str] = ()) -> Iterator[list[str]]:
    for key, value in all_results(measures, marginals):
        names = map(csv_name, (key.job_class, key.station))
        yield [*names, csv_name(key.measure), *csv_value(value, measures.digits)]
    yield from (["", "", *row] for row in _root_rows(measures))


def points_document(points: Sequence["Point"], digits: int | None) -> list[dict[str, Any]]:
    return [
        {
            "parameters": {name: value_fields(value) for name, value in point.parameters.items()},
            "results": {name: value_fields(value, digits) for name, value in point.results.items()},
            "problem": point.problem,
            **({"roots": point.roots} if point.roots else {}),
        }
        for point in points
    ]


def points_csv(points: Sequence["Point"], measures: Sequence[str], digits: int | None) -> str:
    """The decimals come first, for a chart; the whole values follow."""

    def row(point: "Point") -> list[str]:
        values = [
            csv_value(point.results[m], digits) if m in point.results else ["", ""]
            for m in measures
        ]
        exact = [] if digits else [whole for whole, _ in values]
        parameters = map(csv_parameter, point.parameters.values())
        return [*parameters, *(d for _, d in values), *exact, point.problem or ""]

    wholes = [] if digits else [f"{m} exact" for m in measures]
    header = [*points[0].parameters, *measures, *wholes, "problem"]
    rows = list(map(row, points))
    if any(point.roots for point in points):
        header.append("where")
        rows = [[*cells, point.where] for cells, point in zip(rows, points, strict=True)]
    return csv_text(map(csv_name, header), rows)


def csv_parameter(value: Value) -> str:
    return (terminating_text(value) if isinstance(value, Fraction) else None) or csv_value(value)[0]


def checks_json(checks: "Checks") -> str:
    def amount(value: Fraction | float) -> str | None:
        return "inf" if isinstance(value, float) else decimal_text(value)

    entries = [
        {
            "measure": check.measure,
            "value": str(check.value),
            **value_fields(check.exact),
            "ok": check.ok,
            "relative_error": amount(check.relative_error),
            "ulps": amount(check.ulps),
            "digits": None if isinstance(check.digits, float) else check.digits,
            "note": check.note,
            **{
                name: value if math.isfinite(value) else None
                for name in ("bias", "margin", "p_value", "alpha")
                if (value := getattr(check, name)) is not None
            },
        }
        for check in checks
    ]
    return json_text({"format": FORMAT, "ok": checks.ok, "checks": entries})


def chain_json(chain: ChainView, time: Value | None = None, start: Any = None) -> str:
    """The chain with its long-run probabilities, or with those at a `time`."""
    number = {state: i for i, state in enumerate(chain.states)}
    rates = [
        {"from": number[a], "to": number[b], **value_fields(rate)}
        for (a, b), rate in chain.rates.items()
        if a in number and b in number
    ]
    law = chain.stationary if time is None else transient(chain, time, start)
    digits = chain.digits if time is None else chain.digits or DEFAULT_DIGITS
    values = [value_fields(law[state], digits) for state in chain.states]
    found: dict[str, object]
    if time is None:
        found = {"stationary": values}
    else:
        found = {"time": value_fields(time), "transient": values}
    outline = {"format": FORMAT, "places": chain.places, "states": chain.states}
    if isinstance(chain, InfiniteView):
        moves = chain.general_rates.items()
        outline["repeats_from"] = chain.repeats_from
        outline["general_rates"] = [{"from": a, "to": b, **value_fields(x)} for (a, b), x in moves]
    return json_text({**outline, "discrete": chain.discrete, "rates": rates, **found})


def csv_text(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([header, *rows])
    return buffer.getvalue().removesuffix("\n")


def csv_name(name: str | None) -> str:
    """A user's text, with an apostrophe in front where a spreadsheet would run it as a formula."""
    return f"'{name}" if name and name.lstrip()[0] in "=+-@" else name or ""


def csv_value(value: Result, digits: int | None = None) -> list[str]:
    exact, decimal = value_fields(value, digits).values()
    if exact and exact[0] in "=+-@" and decimal is None:
        exact = f"({exact})"
    return [exact or "", decimal or ""]
