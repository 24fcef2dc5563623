"""A table with a row for each device."""

import re
import warnings
from collections.abc import Mapping
from fractions import Fraction

from symqn.algebra.arithmetic import Value
from symqn.errors import ModelError
from symqn.formats.measured.layout import Settings, cell_value
from symqn.formats.measured.titles import (
    COLUMNS,
    DEVICE,
    IDENTIFIER,
    SUMMARY,
    TOTAL,
    is_percentage,
    names_jobs,
    unit_of,
    words_of,
)
from symqn.formats.measured.totals import shows, warn_of_label
from symqn.formats.sheet import Row, Sheet, is_number
from symqn.names import fold, unknown

_VALUES = ("demand", "busy_time", "utilization")
_DELAY = re.compile(r"delay.*|is|inf|infinite.*|think.*")


def is_table(header: Row, first: Row, roles: Mapping[str, int]) -> bool:
    if roles.keys() & _VALUES or {"time", "visits"} <= roles.keys():
        return "name" in roles or not is_number(first.cells[0])
    title = words_of(header.cells[roles["name"]]) if "name" in roles else "name"
    of_devices = names_jobs(header) or any(DEVICE.search(fold(cell)) for cell in header.cells)
    return title != "name" and (
        "time" in roles or (not title.startswith(("server", "queue")) and not of_devices)
    )


class DeviceTable:
    def __init__(self, sheet: Sheet, header: Row, roles: dict[str, int], rows: list[Row]) -> None:
        self._sheet, self._header, self._roles = sheet, header, roles
        self._names = roles.get("name", 0)
        self._role = self._value_role(rows[0])
        self._column = roles[self._role]
        self._rows: dict[str, Row] = {}
        for row in rows:
            name = row.cell(self._names)
            if self._is_summary(row, last=row is rows[-1]):
                continue
            if not name or name in self._rows:
                raise ModelError(
                    f"{row.place(self._names)} is {'a duplicate name' if name else 'empty'}; "
                    "name each device once"
                )
            self._rows[name] = row

    def _value_role(self, first: Row) -> str:
        header, roles = self._header, self._roles
        order = ["demand", *["time"] * ("visits" in roles), "busy_time", "utilization"]
        role = next((role for role in order if role in roles), None)
        for column, title in enumerate(header.cells):
            if column not in (self._names, *roles.values()) and is_number(first.cell(column)):
                if not IDENTIFIER.fullmatch(words_of(title)):
                    error = unknown("column", title, COLUMNS, header.place(column))
                    if role is None:
                        raise error
                    warnings.warn(f"{error} (it is left out)", stacklevel=1)
        if role is None and "time" in roles:
            raise ModelError(
                f"{header.place(roles['time'])} may be a visit's time or a job's; "
                "add visits, or call it demand"
            )
        if role is None:
            raise ModelError(
                f"line {header.number} needs a column demand, busy time or utilization"
            )
        return role

    def _is_summary(self, row: Row, last: bool) -> bool:
        name = fold(row.cell(self._names))
        labels = [fold(row.cell(column)) for column in (0, self._names)]
        named, device = any(map(SUMMARY.fullmatch, labels)), DEVICE.search(name)
        if named and not device:
            mean = self._adds_up(row, len(self._rows))
            if not (any(map(TOTAL.fullmatch, labels)) or mean or self._adds_up(row)):
                warn_of_label(row)
            return True
        if not ((named or last or not name) and self._adds_up(row)):
            return False
        if not named and name.isalpha() and len(name) > 3 and not device:
            warnings.warn(
                f"{row.place(self._names)} is taken for a device, although it has the sum of the "
                "others; call it Total if it is none",
                stacklevel=1,
            )
        return named or not name

    def _adds_up(self, row: Row, divisor: int = 1) -> bool:
        rows = [*self._rows.values(), row]
        if len(rows) < 3 or not all(is_number(other.cell(self._column)) for other in rows):
            return False
        first, *above, own = (self._sheet.number(other, self._column) for other in rows)
        return shows([own], [sum(above, first)], len(self._rows), divisor)

    def _read(self, role: str) -> dict[str, Value]:
        column = self._roles[role]
        return {name: cell_value(self._sheet, row, column) for name, row in self._rows.items()}

    def servers(self) -> dict[str, Value]:
        return self._read("servers") if "servers" in self._roles else {}

    def delays(self) -> set[str]:
        column = self._roles.get("kind", len(self._header.cells))
        return {
            name for name, row in self._rows.items() if _DELAY.fullmatch(fold(row.cell(column)))
        }

    def values(self, settings: Settings) -> tuple[str, dict[str, Value]]:
        """What was measured, and each device's value. Percentages are utilizations."""
        header, column, values = self._header, self._column, self._read(self._role)
        percentages = all(is_percentage(header, row, column) for row in self._rows.values())
        if self._role != "utilization" and not percentages:
            settings.note_unit(header.cells[column], header.place(column))
            if self._role != "time":
                return self._role, values
            visits = self._read("visits")
            return "demand", {name: time * visits[name] for name, time in values.items()}
        for name, row in self._rows.items():
            if unit_of(header.cells[column]) == "%" and not row.cell(column).endswith("%"):
                values[name] /= 100
            if isinstance(values[name], Fraction) and values[name] > 1:
                way_out = (
                    "give the share of the time that one server is busy"
                    if is_percentage(header, row, column)
                    else "write 45% or 0.45, or put (%) in the header"
                )
                raise ModelError(f"{row.place(column)} is a utilization above 1; {way_out}")
        return "utilization", values
