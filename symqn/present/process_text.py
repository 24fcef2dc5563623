"""The solution of a process as a table, for a terminal and in LaTeX."""

from collections.abc import Sequence
from typing import cast

from symqn.algebra.arithmetic import Expr
from symqn.algebra.kinds import Result
from symqn.algebra.tex import math_text
from symqn.errors import UndefinedError
from symqn.measures.process_measures import ProcessMeasures
from symqn.present.cells import Cell, cell, whole_cell
from symqn.present.grid import grid
from symqn.present.latex import PAGE, cell_rows, prose, stability_tex
from symqn.present.solution_text import cell_text, stability_text, wrapped

Rows = Sequence[tuple[str, Result]]


def process_headline(measures: ProcessMeasures) -> str:
    """The variables and the symbols, among which a misspelt variable shows up."""
    process = measures.process
    text = "Process of " + ", ".join(f"{name} in {span}" for name, span in process.state.items())
    if process.discrete:
        text += ", in discrete time"
    if process.symbols:
        text += f"; symbols: {', '.join(process.symbols)}"
    return f"{text}; method: {measures.method}"


def process_table(measures: ProcessMeasures, rows: Rows | None = None) -> str:
    """The table of the standard measures, or of these `rows` alone."""
    parts = [process_headline(measures)] if rows is None else []
    cells = _cells(measures, rows, whole=False)
    if cells:
        parts.append(grid(wrapped([[label, cell_text(shown)] for label, shown in cells])))
    parts += _remarks(measures, rows)
    parts += stability_text(measures.conditions)
    return "\n\n".join([*parts, *measures.notes])


def process_latex(measures: ProcessMeasures, rows: Rows | None = None, whole: bool = False) -> str:
    """The same as a LaTeX array. With `whole`, no value is abridged for its length."""
    cells = _cells(measures, rows, whole)
    room = PAGE - 8 - 0.9 * max((len(label) for label, _ in cells), default=0)
    body = [line for label, shown in cells for line in cell_rows([math_text(label)], shown, room)]
    lines = prose(process_headline(measures)) if rows is None else []
    lines.append("\n".join([r"\begin{array}{ll} \hline", *body, r"\hline \end{array}"]))
    lines += stability_tex(measures.conditions)
    for remark in (*_remarks(measures, rows), *measures.notes):
        lines += prose(remark)
    return "\\begin{array}{l}\n" + " \\\\\n".join(lines) + "\n\\end{array}"


def _cells(measures: ProcessMeasures, rows: Rows | None, whole: bool) -> list[tuple[str, Cell]]:
    shown = whole_cell if whole else cell
    if rows is None:
        rows = measures.rows()
    if measures.symbols:
        from symqn.algebra.compaction import shortened
        from symqn.present.shorthand import is_worth_shortening

        rows = [
            (name, shortened(cast(Expr, x)) if is_worth_shortening(x) else x) for name, x in rows
        ]
    return [(label, shown(value, measures.digits)) for label, value in rows]


def _remarks(measures: ProcessMeasures, rows: Rows | None) -> list[str]:
    """What the named roots stand for, and why some of the standard rows are missing."""
    missing: dict[str, list[str]] = {}
    if rows is None:
        for label, answer in measures.answers():
            if isinstance(answer, UndefinedError):
                missing.setdefault(str(answer), []).append(label)
    roots = [f"where {name} is {meaning}" for name, meaning in measures.roots.items()]
    return roots + [f"No {', '.join(labels)}: {reason}." for reason, labels in missing.items()]
