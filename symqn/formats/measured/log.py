"""An accounting log, with a row for each job and a column for each device."""

import re
import warnings
from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction

from symqn.algebra.arithmetic import Value
from symqn.errors import ModelError
from symqn.formats.measured.titles import COLUMNS, DEVICE, IDENTIFIER, SUMMARY, names_jobs, words_of
from symqn.formats.measured.totals import Tally, shows
from symqn.formats.sheet import Row, Sheet, is_number
from symqn.names import fold, unknown

_NOT_A_DEVICE = re.compile(
    r"(.* )?(date|datetime|timestamp|day|month|year|when|datum|fecha)"
    r"|(start|end|submit|arrival|finish)(ed|ted)?( time| at)?"
    r"|(elapsed|wall|response|turnaround)( time)?|duration"
    r"|comments?|notes?|status|priority|(exit|return) code"
)
_ALMOST_A_NUMBER = re.compile(r"[0-9]+(:[0-9.]+)+|[0-9]+/[0-9]+|[0-9.,]+ ?[a-z]{1,3}|#.*|n/?a")
_DATE = re.compile(
    r"4[0-9]{4}([.,][0-9]+)?|20[0-9]{2}[01][0-9][0-3][0-9]|1[0-9]{9}([0-9]{3})?"
)  # serial, packed, Unix
_JOB_NUMBERS = 1000


def _is_total(words: str) -> bool:
    """Of all the devices, unlike `web total` and `total cpu`."""
    words = re.sub("^(row|grand) | time$", "", words)
    return bool(SUMMARY.fullmatch(words)) and not DEVICE.search(words) and " total" not in words


def _device_columns(
    header: Row, first: Row, chosen: Sequence[str] | None
) -> tuple[list[int], list[int]]:
    """The columns of devices, and those taken for text because their first cell is."""
    titles = [fold(title) for title in header.cells]
    if chosen is not None:
        chosen = [chosen] if isinstance(chosen, str) else chosen
        for name in chosen:
            if fold(name) not in titles:
                raise unknown("column", name, header.cells)
        return [titles.index(fold(name)) for name in chosen], []
    candidates = [
        column
        for column, words in enumerate(map(words_of, header.cells))
        if not (IDENTIFIER.fullmatch(words) or _NOT_A_DEVICE.fullmatch(words) or _is_total(words))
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
    if not devices:
        raise ModelError(
            f"line {header.number}: no column holds a device's times; choose them with --columns"
        )
    texts = [column for column in candidates if column not in devices]
    if (
        texts
        and not names_jobs(header)
        and not any(DEVICE.search(titles[column]) for column in devices)
    ):
        if len(devices) == 1 or DEVICE.match(fold(first.cell(texts[0]))):
            raise ModelError(
                f"{header.place(devices[0])} may be a device, or a measure of the devices in "
                f"{header.cells[texts[0]]!r}; use the titles device and demand, busy time or "
                "utilization, or choose with --columns"
            )
    if words_of(first.cells[0]) in ("time", "service time", "visits"):
        raise ModelError(f"{first.place(0)} heads a row; give it a column, and each device a row")
    for column in texts:
        if _ALMOST_A_NUMBER.fullmatch(fold(first.cell(column))) and titles[column] != "time":
            warnings.warn(
                f"{first.place(column)} is not a plain number, so its column is left out",
                stacklevel=1,
            )
    return devices, texts


def read_log(
    sheet: Sheet, header: Row, first: Row, rows: Iterable[Row], chosen: Sequence[str] | None
) -> dict[int, Value]:
    """The mean of each device's column."""
    devices, texts = _device_columns(header, first, chosen)
    tally, before = Tally(sheet, header, first, devices), None
    # Nothing but their numbers may show that the first column counts and the last one sums.
    counting, summing = (
        chosen is None and not DEVICE.search(fold(header.cells[devices[i]])) for i in (0, -1)
    )
    counting = counting and not names_jobs(header)
    for row in rows:
        if (times := tally.add(row)) is None:
            continue
        for column in texts:
            if is_number(row.cell(column)):
                raise ModelError(
                    f"{first.place(column)} is not a number, as {row.place(column)} below it is; "
                    "correct it"
                )
        if counting:  # by ones, or like job numbers with gaps
            counting = times[0] % 1 == 0 and (
                before is None or times[0] == before + 1 or times[0] > before >= _JOB_NUMBERS
            )
            before = times[0]
        summing = summing and shows(times[-1:], [sum(times[:-1], Decimal(0))], len(times))
    tally.check_end()
    if counting and tally.jobs > (3 if (before or 0) < _JOB_NUMBERS else 2):
        raise ModelError(
            f"{header.place(devices[0])} heads a column that counts the rows; "
            "call it id, or choose with --columns"
        )
    if summing and tally.jobs > 1 and len(devices) > 2 and len(header.cells[devices[-1]]) > 2:
        raise ModelError(
            f"{header.place(devices[-1])} heads a column that is the sum of the others; "
            "call it total, or choose with --columns"
        )
    return {c: Fraction(total) / tally.jobs for c, total in zip(devices, tally.sums, strict=True)}
