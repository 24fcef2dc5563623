"""A solution's whole values as JSON or CSV."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from typing import Any

from symqn.algebra.arithmetic import Value
from symqn.algebra.text import decimal_text, exact_text
from symqn.present.report import results
from symqn.solvers.markov.chain import ChainView
from symqn.solvers.measures import Measures

FORMAT = 1


def value_fields(value: Value, digits: int | None = None) -> dict[str, str | None]:
    """`exact` is None for a number known only to `digits`, and `decimal` for a formula."""
    return {
        "exact": None if digits else exact_text(value),
        "decimal": decimal_text(value, digits or 6),
    }


def json_text(document: object) -> str:
    return json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False)


def solution_json(measures: Measures, marginals: Sequence[str] = ()) -> str:
    document: dict[str, Any] = {
        "format": FORMAT,
        "method": measures.method,
        "system": {},
        "stations": {},
        "classes": {},
    }
    for (measure, station, job_class), value in results(measures, marginals):
        part = document
        if job_class is not None:
            part = document["classes"].setdefault(job_class, {"system": {}, "stations": {}})
        place = part["system"] if station is None else part["stations"].setdefault(station, {})
        place[measure] = value_fields(value, measures.digits)
    if measures.conditions:
        document["conditions"] = list(map(exact_text, measures.conditions))
    if measures.notes:
        document["notes"] = list(measures.notes)
    return json_text(document)


def solution_csv(measures: Measures, marginals: Sequence[str] = ()) -> str:
    rows = (
        [
            csv_name(key.job_class),
            csv_name(key.station),
            key.measure,
            *csv_value(value, measures.digits),
        ]
        for key, value in results(measures, marginals)
    )
    return csv_text(["class", "station", "measure", "exact", "decimal"], rows)


def chain_json(chain: ChainView) -> str:
    number = {state: i for i, state in enumerate(chain.states)}
    rates = [
        {"from": number[a], "to": number[b], **value_fields(rate)}
        for (a, b), rate in chain.rates.items()
    ]
    stationary = list(map(value_fields, chain.stationary.values()))
    return json_text(
        {
            "format": FORMAT,
            "places": chain.places,
            "states": chain.states,
            "rates": rates,
            "stationary": stationary,
        }
    )


def csv_text(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([header, *rows])
    return buffer.getvalue().removesuffix("\n")


def csv_name(name: str | None) -> str:
    """A user's text, with an apostrophe in front where a spreadsheet would run it as a formula."""
    return f"'{name}" if name and name.lstrip()[0] in "=+-@" else name or ""


def csv_value(value: Value, digits: int | None = None) -> list[str]:
    exact, decimal = value_fields(value, digits).values()
    if exact and exact[0] in "=+-@" and decimal is None:
        exact = f"({exact})"
    return [exact or "", decimal or ""]
