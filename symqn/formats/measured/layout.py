"""Finds the header, the data and the meaning of the columns in a sheet of measurements."""

import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from fractions import Fraction
from itertools import islice

from symqn.algebra.arithmetic import Value
from symqn.algebra.parser import parse
from symqn.algebra.values import located
from symqn.errors import ModelError
from symqn.formats.sheet import Row, Sheet, is_number
from symqn.names import fold

_SETTINGS = {
    "population": "population",
    "think time": "think_time",
    "completions": "completions",
    "interval": "interval",
}
COLUMNS = {
    "name": r"(device|station|resource|server|queue)( ?name)?|name",
    "demand": r"(service |mean )?(demand|usage)s?",
    "time": r"(mean )?(service )?time( per visit)?",
    "visits": r"visits?( ratio| count| per job)?",
    "busy_time": r"(total )?busy( ?times?)?",
    "utilization": r"util(i[sz]ations?)?",
    "servers": r"servers",
}
IDENTIFIER = re.compile(
    r"(.* )?(id|no|nr|num|number|name|#)|job#|jobid|pid|uid|jobs?|task|request|row|index|n|#|user"
    r"|unnamed: 0|"
)
_SUMMARY = re.compile(
    r"((grand|sub) ?)?(totals?( .*)?|sum( of .*)?|summe|gesamt|totale|totaal|somme|suma)\W*"
    r"|(average|avg|mean)( per job)?\W*"
)
DEVICE = re.compile(r"cpu|proc|disk|drum|tape|ssd|hdd|net|mem|gpu|db|i/?o")
_UNIT = re.compile(r"\s*[(\[]([^)\]]*)[)\]]$|\s*(%)$|[ _](s|sec|ms|us|min)$")
_ONLY_A_UNIT = re.compile(r"[(\[].*[)\]]|s|sec|seconds|ms|us|min|%|-|")
_HEADER_ROWS = 50


def words_of(title: str) -> str:
    """A column's title without its unit, letter case or punctuation."""
    return re.sub(r"[\s_.-]+", " ", _UNIT.sub("", fold(title))).strip()


def unit_of(title: str) -> str:
    found = _UNIT.search(fold(title))
    return re.sub("^sec.*", "s", next(filter(None, found.groups()), "")) if found else ""


def roles_of(header: Row) -> dict[str, int]:
    roles: dict[str, int] = {}
    for column, title in enumerate(header.cells):
        for role, pattern in COLUMNS.items():
            if re.fullmatch(pattern, words_of(title)):
                if role in roles and role != "name":
                    raise ModelError(f"{header.place(column)} is a duplicate column; keep one")
                roles.setdefault(role, column)
    return roles


def find_header(sheet: Sheet, rows: Iterator[Row]) -> tuple[dict[str, object], Row, Row]:
    """The header is the last row of text before the numbers begin."""
    settings: dict[str, object] = {}
    header, stray = None, None
    for row in islice(rows, _HEADER_ROWS):
        wide = header is not None and len(header.cells) > 1
        has_number = any(map(is_number, row.cells))
        if len(row.cells) == 2 and (setting := _SETTINGS.get(words_of(row.cells[0].rstrip(":")))):
            settings[setting] = cell_value(sheet, row, 1)
        elif header and wide and not has_number and _gives_units(row, header):
            header = _with_units(header, row)
        elif header and (_names_devices(header) or (has_number and (wide or len(row.cells) == 1))):
            if stray is not None:
                raise ModelError(
                    f"{stray.place(0)} stands alone below the header; complete its row"
                )
            return settings, header, row
        elif not has_number:
            header, stray = (header, row) if wide and len(row.cells) == 1 else (row, None)
    raise ModelError(
        "no header with numbers below it was found; "
        "give a row of device names over a row for each job, "
        "or the columns device and one of demand, busy time or utilization"
    )


def _names_devices(header: Row) -> bool:
    """Whether this heads a table, whose values may all be symbols."""
    roles = roles_of(header)
    return "name" in roles and bool(roles.keys() - {"name", "time"})


def _gives_units(row: Row, header: Row) -> bool:
    return all(map(_ONLY_A_UNIT.fullmatch, row.cells)) or (
        not row.cells[0] and len(row.cells) == len(header.cells) and max(map(len, row.cells)) < 6
    )


def _with_units(header: Row, units: Row) -> Row:
    pairs = ((title, units.cell(i).strip("()[]-")) for i, title in enumerate(header.cells))
    return Row(header.number, [f"{title} ({unit})" if unit else title for title, unit in pairs])


def data_rows(header: Row, rows: Iterable[Row]) -> Iterator[Row]:
    """The rows of data, without a repeated header or a line of text at the end."""
    footer = None
    for row in rows:
        if len(row.cells) > len(header.cells):
            raise ModelError(
                f"{row.place(len(header.cells))} lies beyond the header; "
                "if the decimals have commas, separate the cells by semicolons"
            )
        if (
            len(row.cells) == 1 < len(header.cells)
            and len(row.cells[0].split()) > 2
            and not is_number(row.cells[0])
        ):
            footer = footer or row
        elif row.cells != header.cells:
            if footer is not None:
                raise ModelError(f"{footer.place(0)} stands alone among the data; remove its row")
            yield row


def is_summary(row: Row, columns: Iterable[int]) -> bool:
    return any(_SUMMARY.fullmatch(fold(row.cell(column))) for column in columns)


def amount(sheet: Sheet, row: Row, column: int) -> Decimal:
    value = sheet.number(row, column)
    if value < 0:
        raise ModelError(f"{row.place(column)} is negative; give 0 or more")
    return value


def cell_value(sheet: Sheet, row: Row, column: int) -> Value:
    """A table's cell, which may also hold a fraction or a formula."""
    cell = row.cell(column)
    if is_number(cell) or fold(cell) in ("", "na", "n/a", "null", "none", "-"):
        return Fraction(amount(sheet, row, column))
    with located(row.place(column)):
        return parse(cell)
