"""An accounting log, with a row for each job and a column for each device."""

import re
from collections.abc import Iterable, Sequence
from decimal import MAX_PREC, Context, Decimal
from fractions import Fraction
from typing import Any

from symqn.algebra.arithmetic import Value
from symqn.errors import ModelError
from symqn.formats.measured.layout import (
    COLUMNS,
    DEVICE,
    IDENTIFIER,
    amount,
    is_summary,
    unit_of,
    words_of,
)
from symqn.formats.sheet import Row, Sheet, is_number
from symqn.names import fold, unknown

_NOT_A_DEVICE = re.compile(
    r"(.* )?(date|datetime|timestamp|day|month|year|when|datum|fecha)"
    r"|(start|end|submit|arrival|finish)(ed|ted)?( time| at)?"
    r"|elapsed( time)?|comments?|notes?|status"
)
_STATISTIC = re.compile(r"(max|min)(imum)?\W*|(median|count|std ?dev|std)\W*")
_DATE = re.compile(
    r"4[0-9]{4}|20[0-9]{2}[01][0-9][0-3][0-9]|1[0-9]{9}([0-9]{3})?"
)  # serial, packed, Unix
_EXACT = Context(prec=MAX_PREC)


def _device_columns(
    header: Row, first: Row, chosen: Sequence[str] | None
) -> tuple[list[int], list[int]]:
    """The columns of devices, and those taken for text because their first cell is."""
    titles = [fold(title) for title in header.cells]
    if chosen is not None:
        for name in chosen:
            if fold(name) not in titles:
                raise unknown("column", name, header.cells)
        return [titles.index(fold(name)) for name in chosen], []
    candidates = [
        column
        for column, words in enumerate(map(words_of, titles))
        if not (
            IDENTIFIER.fullmatch(words)
            or _NOT_A_DEVICE.fullmatch(words)
            or re.fullmatch("(row |grand )?(total|sum)( time)?", words)
        )
    ]
    devices = [c for c in candidates if is_number(first.cell(c)) or DEVICE.search(titles[c])]
    for column in devices:
        if titles.index(titles[column]) != column:
            raise ModelError(f"{header.place(column)} is a duplicate name; name each device once")
        if any(
            re.fullmatch(COLUMNS[role], words_of(titles[column]))
            for role in ("demand", "busy_time", "utilization")
        ):
            raise ModelError(
                f"{header.place(column)} belongs in a table of devices; "
                "add a column device that names them"
            )
        if _DATE.fullmatch(first.cell(column)) and not DEVICE.search(titles[column]):
            raise ModelError(
                f"{first.place(column)} may be a date; "
                "call its column date, or choose with --columns"
            )
        if words_of(titles[column]) == "time" and len(devices) > 1:
            raise ModelError(
                f"{header.place(column)} may be a clock or a device; "
                "rename it, or choose with --columns"
            )
    if len(units := {unit_of(titles[column]) for column in devices} - {""}) > 1:
        raise ModelError(
            f"line {header.number}: the devices are in different units "
            f"({', '.join(sorted(units))}); use one"
        )
    if not devices:
        raise ModelError(
            f"line {header.number}: no column holds a device's times; choose them with --columns"
        )
    return devices, [column for column in candidates if column not in devices]


def read_log(
    sheet: Sheet, header: Row, first: Row, rows: Iterable[Row], chosen: Sequence[str] | None
) -> dict[str, Value]:
    devices, texts = _device_columns(header, first, chosen)
    labels = [column for column in range(len(header.cells)) if column not in devices]
    sums: list[Any] = [Decimal(0)] * len(devices)
    before, jobs, last, times, counting = sums, 0, first, sums, True
    summed = False
    for row in rows:
        statistic = summed and any(
            _STATISTIC.fullmatch(fold(row.cell(column))) for column in labels
        )
        if summed := statistic or is_summary(row, [0, *labels]):
            last = first
            continue
        for column in texts:
            if is_number(row.cell(column)):
                raise ModelError(
                    f"{first.place(column)} is not a number, as {row.place(column)} below it is; "
                    "correct it"
                )
        last, times = row, [amount(sheet, row, column) for column in devices]
        counting = counting and (not jobs or times[0] == amount(sheet, first, devices[0]) + jobs)
        before, sums, jobs = sums, list(map(_EXACT.add, sums, times)), jobs + 1
    if not jobs:
        raise ModelError("the log has no jobs; give at least one")
    unlabelled = bool(labels) and any(map(first.cell, labels)) and not any(map(last.cell, labels))
    if (
        last is not first
        and times == before
        and any(times)
        and (unlabelled or (jobs > 2 and not any(map(last.cell, labels))))
    ):
        if not unlabelled:
            raise ModelError(
                f"the row of {last.place(devices[0])} is the sum of those above, and may be a "
                "totals row; write Total in it, or move it up if it is a job"
            )
        sums, jobs = before, jobs - 1
    if (
        counting
        and jobs > 3
        and chosen is None
        and not DEVICE.search(fold(header.cells[devices[0]]))
    ):
        raise ModelError(
            f"{header.place(devices[0])} heads a column that counts the rows; "
            "call it id, or choose with --columns"
        )
    return {
        header.cells[column]: Fraction(total) / jobs
        for column, total in zip(devices, sums, strict=True)
    }
