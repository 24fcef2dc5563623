"""Another solver's results, from a JSON or CSV file. Numbers keep the places that were printed."""

import json
import re
import warnings
from collections.abc import Iterator
from decimal import Decimal, InvalidOperation
from typing import Any

from symqn.algebra.values import located
from symqn.errors import ModelError
from symqn.formats.disk import PathLike, read_text
from symqn.formats.sheet import Row, Sheet, is_number
from symqn.model.network import Network
from symqn.names import fold, unknown
from symqn.oracle.claims import LOG_G, OF_THE_SYSTEM, Claim, claims, measure_spelled
from symqn.solvers.keys import MEASURES

_ROLES = {
    "station": r"stations?|name|device|node|cent(er|re)|resource",
    "class": r"(job ?_?)?class",
    "measure": r"measure|metric",
    "value": r"value|decimal|result",
    "exact": r"exact",
    "ignored": r"id|index|#|date|comments?|notes?|",
}
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)")
_SYSTEM = ("", "system", "total", "all")


def read_results(path: PathLike, network: Network) -> list[Claim]:
    with located(str(path)):
        text = re.sub(r"(?m)^```.*$", "", read_text(path))
        if text.lstrip()[:1] in ("{", "[") or str(path).lower().endswith(".json"):
            return claims(network, _json(text))
        found = list(_csv(Sheet(path), network))
        return found or claims(network, {})


def _json(text: str) -> Any:
    def table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        names = [name for name, _ in pairs]
        if len(set(names)) < len(names):
            raise ModelError(
                f"the key {max(names, key=names.count)!r} is a duplicate; give it once"
            )
        remark = {"exact", "decimal", "warning"}
        return {
            name: value if value is not None or name in remark else Decimal("NaN")
            for name, value in pairs
        }

    def filled(part: Any) -> Any:
        if isinstance(part, list):
            return [Decimal("NaN") if entry is None else filled(entry) for entry in part]
        return (
            {name: filled(entry) for name, entry in part.items()}
            if isinstance(part, dict)
            else part
        )

    try:
        return filled(
            json.loads(text, parse_float=Decimal, parse_int=Decimal, object_pairs_hook=table)
        )
    except json.JSONDecodeError as error:
        comma = (
            re.search(r"[0-9],\Z", text[: error.pos]) and text[error.pos : error.pos + 1].isdigit()
        )
        reason = "a decimal comma; write a point" if comma else error.msg
        raise ModelError(
            f"line {error.lineno}, column {error.colno} is not JSON: {reason}"
        ) from None
    except (RecursionError, InvalidOperation):
        raise ModelError("it is nested too deeply, or a number is too large") from None


def _title(cell: str) -> str:
    """A header cell without a unit such as (s)."""
    return cell if measure_spelled(cell) else re.sub(r"\s*[(\[][^)\]]*[)\]]$|\s*%$", "", cell)


def _role(cell: str) -> str | None:
    return next(
        (role for role, pattern in _ROLES.items() if re.fullmatch(pattern, fold(cell))), None
    )


def _csv(sheet: Sheet, network: Network) -> Iterator[Claim]:
    """A row a value, with a column `measure`; or a row a station, with a column a measure."""
    rows = sheet.rows()
    for header in rows:
        roles = {_role(cell): column for column, cell in reversed(list(enumerate(header.cells)))}
        wide = {c: m for c, cell in enumerate(header.cells) if (m := measure_spelled(_title(cell)))}
        if len(header.cells) == 2 and 0 in wide and 1 not in wide and _is_value(header.cells[1]):
            yield from _claims(sheet, network, header, 1, wide[0], "", "")
        elif wide or "measure" in roles:
            break
    else:
        return
    if "measure" in roles:
        wide = {roles.get("value", roles.get("exact", -1)): ""}
        if -1 in wide:
            raise ModelError(f"line {header.number} has a column measure but no column value")
    elif not {"station", "class"} & roles.keys() and 0 not in wide:
        roles["station"] = 0
    others = [
        c
        for c, cell in enumerate(header.cells)
        if c not in wide and c != roles.get("station") and _role(cell) is None
    ]
    for row in rows:
        for column in others:  # remarks may stand there, but no number goes unjudged
            if _is_value(row.cell(column)):
                raise unknown("measure", header.cells[column], MEASURES, header.place(column))
        if len(row.cells) > len(header.cells):
            raise ModelError(
                f"{row.place(len(header.cells))} lies beyond the header; "
                "with decimal commas, separate by semicolons"
            )
        station, job_class, named = (
            row.cell(roles[r]) if r in roles else "" for r in ("station", "class", "measure")
        )
        of_system = _is_system(station, network)
        for column, measure in wide.items() if row.cells != header.cells else ():
            if fold(station) == "total" and of_system and measure not in ("", *OF_THE_SYSTEM):
                continue  # a spreadsheet's sum over the stations
            if row.cell(column) not in ("", "-"):
                source = (
                    roles["exact"]
                    if row.cell(roles.get("exact", len(row.cells))) and not measure
                    else column
                )
                in_percent = "%" in header.cells[column] and not row.cell(column).endswith("%")
                percent = row._replace(
                    cells=[
                        cell + "%" * (in_percent and i == column)
                        for i, cell in enumerate(row.cells)
                    ]
                )
                yield from _claims(
                    sheet, network, percent, source, measure or named, station, job_class
                )
            elif not measure:
                raise ModelError(f"{row.place(column)} is empty; give the value, or remove the row")
            elif not of_system and measure not in ("G", LOG_G, "loss"):
                warnings.warn(f"{row.place(column)} is empty, so it is not judged", stacklevel=1)


def _is_system(name: str, network: Network) -> bool:
    return fold(name) in _SYSTEM and fold(name) not in (
        fold(station.name) for station in network.stations
    )


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(
        _NOT_FINITE.fullmatch(fold(cell)) or re.fullmatch(r"-?[0-9]+/[0-9]+", cell)
    )


def _claims(
    sheet: Sheet,
    network: Network,
    row: Row,
    column: int,
    measure: str,
    station: str,
    job_class: str,
) -> list[Claim]:
    cell = row.cell(column)
    value: Any = cell if _is_value(cell) and not is_number(cell) else sheet.number(row, column)
    station, job_class = (
        name.removeprefix("'") if name[1:2] in tuple("=+-@") else name
        for name in (station, job_class)
    )
    results = {measure: value if _is_system(station, network) else {station: value}}
    with located(row.place(column)):
        return claims(network, {"classes": {job_class: results}} if job_class else results)
