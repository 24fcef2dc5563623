"""Lays out rows of text in columns. The text is never read as markup, cut or wrapped."""

import io
from collections.abc import Sequence

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

_RULE_UNDER_HEAD = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)
_WIDEST_RULE = 100


def grid(rows: Sequence[Sequence[str]], header: Sequence[str] | None = None) -> str:
    everything = [*rows, *([header] if header else [])]
    widths = [max(map(cell_len, column)) for column in zip(*everything, strict=True)]
    table = Table(
        box=_RULE_UNDER_HEAD,
        show_header=bool(header),
        show_edge=False,
        pad_edge=False,
        collapse_padding=True,
    )
    for title in header or [""] * len(widths):
        table.add_column(Text(title), no_wrap=True)
    for row in rows:
        table.add_row(*map(Text, row))
    buffer = io.StringIO()
    width = sum(widths) + 4 * len(widths) + 1
    Console(
        file=buffer, width=width, color_system=None, force_jupyter=False, legacy_windows=False
    ).print(table)
    lines = [line.rstrip() for line in buffer.getvalue().splitlines()]
    if header:
        lines[1] = lines[1][: max(_WIDEST_RULE, cell_len(lines[0]))]
    return "\n".join(lines)


def width_of(text: str) -> int:
    return max(map(cell_len, text.splitlines()), default=0)
