"""A table with a row for each device."""

import re
from collections.abc import Mapping
from fractions import Fraction

from symqn.algebra.arithmetic import Value
from symqn.errors import ModelError
from symqn.formats.measured import titles
from symqn.formats.measured.account import Account, listed
from symqn.formats.measured.sections import quantity
from symqn.formats.measured.titles import DEVICE, SUMMARY, TOTAL, names_jobs, unit_of, words_of
from symqn.formats.measured.totals import doubt_of_label, shows
from symqn.formats.measured.units import SECONDS, Quantity, unit_named
from symqn.formats.sheet import ERROR_VALUE, Row, Sheet, is_number
from symqn.runtime.names import fold, unknown

_DELAY = re.compile(r"delay.*|is|inf|infinite.*|think.*|terminals?")
_QUEUE = re.compile(r"queu.*|fcfs|fifo|ps|processor.sharing|lcfs.*|(single|multi).?server|li|-|")
_THINKING = re.compile("think|terminal|users")
_ANSWERS = {"yes|y|true|1|x": True, "no|n|false|0|-|": False}


def is_table(header: Row, first: Row, roles: Mapping[str, int]) -> bool:
    if roles.keys() & titles.VALUES or {"time", "visits"} <= roles.keys():
        return "name" in roles or not is_number(first.cells[0])
    title = words_of(header.cells[roles["name"]]) if "name" in roles else "name"
    of_devices = names_jobs(header) or any(DEVICE.search(fold(cell)) for cell in header.cells)
    return title != "name" and (
        "time" in roles or (not title.startswith(("server", "queue")) and not of_devices)
    )


class DeviceTable:
    """The rows of a table, by the name of their device."""

    def __init__(
        self, sheet: Sheet, header: Row, roles: dict[str, int], rows: list[Row], account: Account
    ) -> None:
        self._sheet, self._header, self._roles, self._account = sheet, header, roles, account
        self._names = roles.get("name", 0)
        self._role = self._value_role(rows)
        self._column = roles[self._role]
        self._rows: dict[str, Row] = {}
        for row in rows:
            name = row.cell(self._names)
            if self._is_summary(row, last=row is rows[-1]):
                account.leave_out_row(row, "a summary", expected=self._adds_up(row))
                continue
            if not name or name in self._rows:
                raise ModelError(
                    f"{row.place(self._names)} is {'a duplicate name' if name else 'empty'}; "
                    "name each device once"
                )
            if ERROR_VALUE.fullmatch(name):
                raise ModelError(f"{row.place(self._names)} is an error value; name the device")
            why = titles.why_no_device(name) or titles.why_a_setting(name)
            if why and not _THINKING.match(fold(name)):  # `_is_delay` sees to these
                account.doubts.append(
                    f"{row.place(self._names)} is taken for a device, although it reads like "
                    f"{why}; remove its row if it is none"
                )
            self._rows[name] = row

    def _value_role(self, rows: list[Row]) -> str:
        """Which column gives the values. Those that are not needed are accounted for."""
        header, roles = self._header, self._roles
        order = ["demand", "time", "busy_time", "utilization"]
        if "visits" not in roles:
            order.remove("time")
        role = next((role for role in order if role in roles), None)
        used = (role, "servers", "kind", "delay", "unit", "visits" if role == "time" else None)
        for column, title in enumerate(header.cells):
            if column == self._names or column in (roles[r] for r in roles if r in used):
                continue
            label = any(p.fullmatch(words_of(title)) for p in (titles.IDENTIFIER, titles.LABEL))
            self._account.leave_out(f"the column {title!r}", expected=label)
            cells = [fold(row.cell(column)) for row in rows]
            if any(unit_named(cell) in SECONDS or _DELAY.fullmatch(cell) for cell in cells):
                self._account.doubts.append(
                    f"{header.place(column)} is left out; call it unit or kind if it is either"
                )
            if not label and column not in roles.values():
                error = unknown("column", title, titles.COLUMNS, header.place(column))
                if any(is_number(row.cell(column)) for row in rows):
                    if role is None:
                        raise error
                    self._account.doubts.append(f"{error} (it is left out)")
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
                self._account.doubts.append(doubt_of_label(row))
            return True
        if not ((named or last or not name) and self._adds_up(row)):
            return False
        if not named and name.isalpha() and len(name) > 3 and not device:
            self._account.doubts.append(
                f"{row.place(self._names)} is taken for a device, although it has the sum of the "
                "others; call it Total if it is none"
            )
        return named or not name

    def _adds_up(self, row: Row, divisor: int = 1) -> bool:
        rows = [*self._rows.values(), row]
        if len(rows) < 3 or not all(is_number(other.cell(self._column)) for other in rows):
            return False
        first, *above, own = (self._sheet.number(other, self._column) for other in rows)
        return shows([own], [sum(above, first)], len(self._rows), divisor)

    def _cell(self, row: Row, role: str) -> str:
        return row.cell(self._roles[role]) if role in self._roles else ""

    def _number(self, row: Row, role: str) -> Value:
        """A count, which has no unit."""
        value, unit, place = quantity(self._sheet, row, self._roles[role], "")
        if unit not in ("", "%"):
            raise ModelError(f"{place} has a unit of time, but {role} are a count; remove it")
        return value

    def servers(self) -> dict[str, Value | None]:
        """Each device's number of servers, which is None at a delay."""
        servers: dict[str, Value | None] = {}
        for name, row in self._rows.items():
            if self._is_delay(row):
                servers[name] = None
                self._account.said.append(f"{name!r} is a delay.")
                if is_number(self._cell(row, "servers")):
                    self._account.leave_out(f"the servers of {name!r}")
            elif "servers" in self._roles:
                servers[name] = self._number(row, "servers")
        return servers

    def _is_delay(self, row: Row) -> bool:
        kind, answer = fold(self._cell(row, "kind")), fold(self._cell(row, "delay"))
        said = next((yes for words, yes in _ANSWERS.items() if re.fullmatch(words, answer)), None)
        if said is None:
            raise ModelError(f"{row.place(self._roles['delay'])} must be yes or no")
        if said or _DELAY.fullmatch(kind) or re.match("inf|∞", fold(self._cell(row, "servers"))):
            return True
        if not (_QUEUE.fullmatch(kind) or titles.SURELY_A_DEVICE.fullmatch(kind)):
            column = self._roles["kind"]
            error = unknown("kind", kind, ["queue", "delay"], row.place(column))
            if "type" not in fold(self._header.cells[column]) or "did you mean" in str(error):
                raise error
            self._account.doubts.append(f"{error} (it is taken for a queue)")
        elif not kind + answer and _THINKING.match(fold(row.cell(self._names))):
            self._account.doubts.append(
                f"{row.place(self._names)} is taken for a queue; "
                "add a column kind to say whether it is a queue or a delay"
            )
        return False

    def values(self) -> tuple[str, dict[str, Quantity]]:
        """What was measured, and each device's value. Percentages are utilizations."""
        title, values = self._header.cells[self._column], {}
        for name, row in self._rows.items():
            named = unit_of(name) if unit_of(name) in SECONDS else ""
            unit = unit_named(self._cell(row, "unit")) or named
            if unit and unit_of(title) not in ("", unit):
                place = row.place(self._roles.get("unit", self._names))
                raise ModelError(f"{place} contradicts {title!r}")
            value = quantity(self._sheet, row, self._column, unit or unit_of(title))
            if value.unit == unit_of(title) != "":
                value = value._replace(place=self._header.place(self._column))
            if self._role == "time" and value.unit != "%":
                value = value._replace(value=value.value * self._number(row, "visits"))
            values[name] = value
        shares = self._role == "utilization" or any(v.unit == "%" for v in values.values())
        if shares:
            for name, (share, unit, _) in values.items():
                place = self._rows[name].place(self._column)
                if unit in SECONDS or (unit != "%" and self._role != "utilization"):
                    raise ModelError(f"{place} is a time among utilizations; give one of the two")
                if isinstance(share, Fraction) and share > 1:
                    if unit == "%":
                        way_out = "give the share of the time that one server is busy"
                    else:
                        way_out = "write 45% or 0.45, or put (%) in the header"
                    raise ModelError(f"{place} is a utilization above 1; {way_out}")
        kind = "utilization" if shares else {"time": "demand"}.get(self._role, self._role)
        source = f"the column {title!r}"
        if self._role == "time":
            source += " times the visits"
        self._account.said.append(
            f"is read as a table of the devices {listed(values)}: the {kind.replace('_', ' ')} is "
            f"{source}."
        )
        return kind, values
