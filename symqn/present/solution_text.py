"""A solution as a table for a terminal."""

import re
import shutil
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from symqn.algebra.arithmetic import Expr
from symqn.algebra.text import exact_text
from symqn.measures.keys import Key
from symqn.measures.solved import Solved
from symqn.model.network import classes_of
from symqn.present.cells import Cell
from symqn.present.grid import grid, width_of
from symqn.present.report import headline, station_label
from symqn.present.selection import Selection
from symqn.present.textbook import lacking, table_of

_BOND = "\0"  # a space at which no line ends
_TOO_LONG = "(too long to show here; --format json has it whole)"


def table_text(measures: Solved, marginals: Sequence[str] = ()) -> str:
    cells, legend = table_of(measures, marginals)
    parts = [headline(measures)]
    if only := isinstance(measures, Selection):
        asked = [key for key, _ in measures.answers]
        labels = [key.label for key in [*asked, *list(cells)[len(asked) :]]]
        texts = map(cell_text, cells.values())
        parts = [grid(wrapped([list(row) for row in zip(labels, texts, strict=True)]))]
    for name in dict.fromkeys(key.job_class for key in cells if not only):
        if name is not None:
            parts.append(f"Class {name}: {classes_of(measures.network)[name].describe()}")
        parts += _section(
            measures, {key: cell for key, cell in cells.items() if key.job_class == name}
        )
    if legend:
        lines = (
            f"{exact_text(a)} {words} {'' if b is None else exact_text(b, True)}".rstrip()
            for a, words, b in legend
        )
        parts.append(grid(wrapped([["" if i else "where", x] for i, x in enumerate(lines)])))
    return "\n\n".join([*parts, *remarks(measures)])


def remarks(measures: Solved) -> Iterator[str]:
    """What a reader of the results must know."""
    yield from lacking(measures)
    yield from stability_text(measures.conditions)
    yield from measures.notes


def with_natural_signs(condition: Any) -> Any:
    """An inequality with 2*x/(2 - p) on its left, where SymPy has -2*x/(p - 2)."""
    from symqn.algebra.compaction import shortened

    if condition.is_Relational and condition.lhs.could_extract_minus_sign():
        return condition.func(shortened(condition.lhs), condition.rhs, evaluate=False)
    return condition


def stability_text(conditions: Sequence[Expr]) -> Iterator[str]:
    if conditions:
        yield f"Stable if {' and '.join(exact_text(with_natural_signs(x)) for x in conditions)}"


def cell_text(cell: Cell) -> str:
    parts = [] if cell.exact is None else [exact_text(cell.exact, readable=True)]
    return " = ".join(parts + ([] if cell.decimal is None else [cell.decimal])) or _TOO_LONG


def _section(measures: Solved, cells: Mapping[Key, Cell]) -> Iterator[str]:
    if system := [
        [key.words, cell_text(cell)] for key, cell in cells.items() if key.station is None
    ]:
        yield grid(wrapped(system))
    by_station: dict[str, dict[str, str]] = {}
    labels = {station.name: station_label(station) for station in measures.network.stations}
    for key, cell in cells.items():
        if key.station is not None:
            by_station.setdefault(key.station, {})[key.words] = cell_text(cell)
    if not by_station:
        return
    columns = list(dict.fromkeys(words for row in by_station.values() for words in row))
    rows = [
        [labels[name], *(row.get(words, "") for words in columns)]
        for name, row in by_station.items()
    ]
    wide = grid(rows, ["station", *columns])
    if width_of(wide) <= shutil.get_terminal_size((120, 24)).columns:
        yield wide
        return
    rows = [
        ["" if i else labels[name], words, text]
        for name, row in by_station.items()
        for i, (words, text) in enumerate(row.items())
    ]
    header, *rows = wrapped([["station", "measure", "value"], *rows])
    yield grid(rows, header)


def wrapped(rows: list[list[str]]) -> list[list[str]]:
    """The rows, with a last column that is too wide continued below. Lines end at spaces."""
    taken = sum(max(map(width_of, column)) + 2 for column in list(zip(*rows, strict=True))[:-1])
    room = max(shutil.get_terminal_size((120, 24)).columns - taken, 30)
    return [
        [*([""] * len(lead) if i else lead), line]
        for *lead, text in rows
        for i, line in enumerate(_lines(text, room))
    ]


def _lines(text: str, room: int) -> list[str]:
    """Short brackets stay whole, and a product too long for a line breaks between its factors."""
    if len(text) <= room:
        return [text]
    bound = re.sub(r"\([^()]{1,25}\)", lambda short: short[0].replace(" ", _BOND), text)
    words = (re.sub(r"(\)[*/])\(", r"\1 (", x) if len(x) > room else x for x in bound.split(" "))
    lines = textwrap.wrap(" ".join(words), room, break_long_words=False, break_on_hyphens=False)
    return [re.sub(r"(\)[*/]) \(", r"\1(", line).replace(_BOND, " ") for line in lines]
