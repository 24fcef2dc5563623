"""A table with a row for each device."""

import warnings
from collections.abc import Mapping
from fractions import Fraction

from symqn.algebra.arithmetic import Value
from symqn.errors import ModelError
from symqn.formats.measured.layout import (
    COLUMNS,
    DEVICE,
    IDENTIFIER,
    cell_value,
    is_summary,
    unit_of,
    words_of,
)
from symqn.formats.sheet import Row, Sheet, is_number
from symqn.model import measurements
from symqn.names import fold, unknown


def is_table(header: Row, first: Row, roles: Mapping[str, int]) -> bool:
    if not (
        roles.keys() & {"demand", "busy_time", "utilization"} or {"time", "visits"} <= roles.keys()
    ):
        return (
            "name" in roles and "time" in roles and words_of(header.cells[roles["name"]]) != "name"
        )
    return "name" in roles or not is_number(first.cells[0])


def read_table(
    sheet: Sheet,
    header: Row,
    roles: dict[str, int],
    rows: list[Row],
    settings: Mapping[str, object],
) -> tuple[dict[str, Value], str | None, dict[str, Value]]:
    names = roles.get("name", 0)
    for column, title in enumerate(header.cells):
        if (
            column not in (names, *roles.values())
            and is_number(rows[0].cell(column))
            and not IDENTIFIER.fullmatch(words_of(title))
        ):
            warnings.warn(f"{unknown('column', title, COLUMNS)} (it is left out)", stacklevel=1)
    devices: dict[str, Row] = {}
    for row in rows:
        name = row.cell(names)
        if is_summary(row, {0, names}) and not DEVICE.search(fold(name)):
            continue
        if not name or name in devices:
            raise ModelError(
                f"{row.place(names)} is {'a duplicate name' if name else 'empty'}; "
                "name each device once"
            )
        devices[name] = row

    def read(role: str) -> dict[str, Value]:
        return {name: cell_value(sheet, row, roles[role]) for name, row in devices.items()}

    servers = read("servers") if "servers" in roles else {}
    if "demand" in roles:
        return read("demand"), None, servers
    if {"time", "visits"} <= roles.keys():
        visits = read("visits")
        return {name: time * visits[name] for name, time in read("time").items()}, None, servers
    if "busy_time" in roles:
        return *measurements.from_busy_times(
            read("busy_time"), settings.get("completions")
        ), servers
    if "utilization" not in roles:
        raise ModelError(
            f"{header.place(roles['time'])} may be a visit's time or a job's; "
            "add visits, or call it demand"
        )
    column, shares = roles["utilization"], read("utilization")
    for name, row in devices.items():
        if unit_of(header.cells[column]) in ("%", "percent") and not row.cell(column).endswith("%"):
            shares[name] /= 100
        if isinstance(shares[name], Fraction) and shares[name] > 1:
            raise ModelError(
                f"{row.place(column)} is a utilization above 1; "
                "write 45% or 0.45, or put (%) in the header"
            )
    demands, measured = measurements.from_utilizations(
        shares, settings.get("completions"), settings.get("interval")
    )
    return (
        {name: demand * servers.get(name, 1) for name, demand in demands.items()},
        measured,
        servers,
    )
