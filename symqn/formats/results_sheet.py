"""Results in a table: a row a value, a row a station, or a row a measure."""

import re
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from symqn.algebra.values import located
from symqn.errors import ModelError
from symqn.formats.sheet import Row, Sheet, is_number
from symqn.model.network import Network
from symqn.names import fold, unknown
from symqn.oracle.claims import LOG_G, OF_THE_SYSTEM, Claim, claims, measure_spelled
from symqn.oracle.printed import Percentage, not_finite
from symqn.solvers.keys import MEASURES

_ROLES = {
    "station": r"stations?|name|device|node|cent(er|re)|resource",
    "class": r"(job ?_?)?class",
    "measure": r"measure|metric",
    "value": r"value|result",
    "decimal": r"decimal",
    "exact": r"exact",
    "ignored": r"id|index|#|date|comments?|notes?|",
}
_SHORT_NAMES = {  # of Octave's queueing and of LINE
    **dict.fromkeys(["U", "Util"], "utilization"),
    **dict.fromkeys(["Q", "QLen"], "queue_length"),
    **dict.fromkeys(["R", "RespT"], "response_time"),
    **dict.fromkeys(["X", "Tput", "ArvR"], "throughput"),
    "ResidT": "residence_time",
}
_SYSTEM = ("", "system", "total", "all")
_NOT_GIVEN = "-"


def sheet_claims(sheet: Sheet, network: Network) -> list[Claim]:
    return list(_Table(sheet, network).claims())


def _measure(cell: str) -> str | None:
    """The measure in a title, which may end in a unit such as (s)."""
    bare = re.sub(r"\s*[(\[][^)\]]*[)\]]$|\s*%$", "", cell)
    return measure_spelled(cell) or measure_spelled(bare) or _SHORT_NAMES.get(bare)


def _role(cell: str) -> str | None:
    roles = (role for role, pattern in _ROLES.items() if re.fullmatch(pattern, fold(cell)))
    return next(roles, None)


def _is_value(cell: str) -> bool:
    fraction = re.fullmatch(r"-?[0-9]+/[0-9]+", cell)
    return is_number(cell) or not_finite(cell) is not None or bool(fraction)


class _Table:
    """Remarks may stand anywhere, but no number goes unjudged."""

    def __init__(self, sheet: Sheet, network: Network) -> None:
        self._sheet, self._network = sheet, network
        self._stations = {fold(station.name) for station in network.stations}

    def claims(self) -> Iterator[Claim]:
        rows, above = self._sheet.rows(), None
        for row in rows:
            numbers = [column for column, cell in enumerate(row.cells) if _is_value(cell)]
            first, *others = map(_measure, row.cells)
            if first and numbers == [1] and len(row.cells) == 2:
                yield from self._cell(row, 1, first, title=row.cells[0])
            elif self._names_stations(row.cells[1:]):
                yield from self._row_a_measure(row, self._body(row, rows))
            elif first or any(others) or "measure" in map(_role, row.cells):
                yield from self._below(row, self._body(row, rows))
            elif any(numbers) and _role(row.cells[0]) != "ignored":
                if above is not None and len(above.cells) == len(row.cells):
                    column = max(numbers)
                    raise unknown("measure", above.cells[column], MEASURES, above.place(column))
                raise unknown("measure", row.cells[0], MEASURES, row.place(0))
            above = row

    def _names_stations(self, cells: Sequence[str]) -> bool:
        names = set(map(fold, cells))
        return bool(names & self._stations) and names <= {*self._stations, *_SYSTEM[1:]}

    def _is_system(self, name: str) -> bool:
        return fold(name) in _SYSTEM and fold(name) not in self._stations

    def _body(self, header: Row, rows: Iterator[Row]) -> list[Row]:
        body = [row for row in rows if row.cells != header.cells]
        for row in body:
            if len(row.cells) > len(header.cells):
                raise ModelError(
                    f"{row.place(len(header.cells))} lies beyond the header; "
                    "with decimal commas, separate by semicolons"
                )
        return body

    def _below(self, header: Row, body: list[Row]) -> Iterator[Claim]:
        roles = {_role(cell): column for column, cell in reversed(list(enumerate(header.cells)))}
        measures = {c: m for c, cell in enumerate(header.cells) if (m := _measure(cell))}
        if not {"station", "class", "measure"} & roles.keys() and 0 not in measures:
            roles["station"] = 0
        for column, title in enumerate(header.cells):
            read = column in measures and "measure" not in roles
            if not read and column != roles.get("station") and _role(title) is None:
                if any(_is_value(row.cell(column)) for row in body):
                    raise unknown("measure", title, MEASURES, header.place(column))
        stations, classes = (
            [row.cell(roles[role]) if role in roles else "" for row in body]
            for role in ("station", "class")
        )
        if "measure" in roles:
            for row, station, job_class in zip(body, stations, classes, strict=True):
                yield from self._one_value(header, roles, row, station, job_class)
            return
        in_order = [station.name for station in self._network.stations]
        of_stations = not set(measures.values()) <= set(OF_THE_SYSTEM) or len(body) > 1
        if "class" not in roles and of_stations and len(body) == len(in_order):
            if stations in ([""] * len(body), [str(i) for i in range(len(body))]):
                stations = stations if self._stations >= set(stations) else in_order
        for column, measure in measures.items():
            cells = [(row, column) for row in body]
            yield from self._series(measure, header.cells[column], cells, stations, classes)

    def _one_value(
        self, header: Row, roles: dict[str | None, int], row: Row, station: str, job_class: str
    ) -> Iterator[Claim]:
        """Beside a `value`, `exact` is someone's reference. Beside `decimal`, it is the whole."""
        kinds = ["value"] if "value" in roles else ["exact", "decimal"]
        columns = [roles[kind] for kind in kinds if kind in roles]
        if not columns:
            raise ModelError(f"line {header.number} has a column measure but no column value")
        column = next((c for c in columns if row.cell(c)), columns[-1])
        named = row.cell(roles["measure"])
        title = named + header.cells[column]
        yield from self._cell(row, column, _measure(named) or named, station, job_class, title)

    def _row_a_measure(self, header: Row, body: list[Row]) -> Iterator[Claim]:
        stations = header.cells[1:]
        for row in body:
            title, cells = row.cells[0], [(row, c) for c in range(1, len(header.cells))]
            if (measure := _measure(title)) is None:
                raise unknown("measure", title, MEASURES, row.place(0))
            yield from self._series(measure, title, cells, stations, [""] * len(stations))

    def _series(
        self,
        measure: str,
        title: str,
        cells: list[tuple[Row, int]],
        stations: list[str],
        classes: list[str],
    ) -> Iterator[Claim]:
        """One measure's cells. It may be given for the system alone, or for the stations alone."""
        of_system = list(map(self._is_system, stations))
        given = {kind for kind, (row, c) in zip(of_system, cells, strict=True) if row.cell(c)}
        for (row, column), station, job_class, kind in zip(
            cells, stations, classes, of_system, strict=True
        ):
            if measure in ("G", LOG_G, "loss"):
                expected = kind
            else:
                expected = not kind if measure not in OF_THE_SYSTEM else given != {not kind}
            a_sum = fold(station) == "total" and not expected
            if expected or (row.cell(column) and not a_sum):
                yield from self._cell(row, column, measure, station, job_class, title)

    def _cell(
        self,
        row: Row,
        column: int,
        measure: str,
        station: str = "",
        job_class: str = "",
        title: str = "",
    ) -> list[Claim]:
        if row.cell(column) == _NOT_GIVEN:
            return []
        value = self._value(row, column, "%" in title)
        station, job_class = (
            name.removeprefix("'") if name[1:2] in tuple("=+-@") else name
            for name in (station, job_class)
        )
        results = {measure: value if self._is_system(station) else {station: value}}
        with located(row.place(column)):
            return claims(
                self._network, {"classes": {job_class: results}} if job_class else results
            )

    def _value(self, row: Row, column: int, in_percent: bool) -> Any:
        cell = row.cell(column)
        if not cell:
            warnings.warn(
                f"{row.place(column)} is empty, which counts as NaN; "
                f"write {_NOT_GIVEN} for a value that is not given",
                stacklevel=1,
            )
            return "NaN"
        if _is_value(cell) and not is_number(cell):
            return cell
        if not in_percent and not cell.endswith("%"):
            return self._sheet.number(row, column)
        cells = [*row.cells[:column], cell.removesuffix("%") + "%"]
        return Percentage(self._sheet.number(row._replace(cells=cells), column))
