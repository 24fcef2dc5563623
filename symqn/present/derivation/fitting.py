"""Fits a derivation to its reader: tables worth reading, and lines no wider than the page."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from flint import arb
from rich.cells import cell_len, chop_cells

from symqn.algebra.numerals import decimal_text
from symqn.present.derivation.notation import DOTS, Block, Equation, Math, Paragraph, Table, given
from symqn.present.derivation.quantities import in_decimals, in_one_style

GAP = 2  # between columns


def finished(
    blocks: Sequence[Block], digits: int | None = None, worked_to: int | None = None
) -> list[Block]:
    """The blocks with their tables tidied, and their results to the guaranteed digits.

    `worked_to` is the digits that the model was solved to, if it was not solved exactly.
    """
    done: list[Block] = []
    for block in blocks:
        if isinstance(block, Table):
            done += _tidied(block)
        elif isinstance(block, Equation):
            done.append(_to_digits(block, digits))
        else:
            done.append(block)
    shown = (m for b in done for row in getattr(b, "rows", [getattr(b, "sides", ())]) for m in row)
    if digits:
        note = f"Results have {digits} guaranteed digits; the steps are shown to six."
        done.append(Paragraph(note))
    elif worked_to:
        note = f"Numbers are shown to six digits; the work has {worked_to} guaranteed digits."
        done.append(Paragraph(note))
    elif any(math.rounded for math in shown):
        done.append(Paragraph("Long numbers are shown to six digits, but not rounded in the work."))
    return done


def _to_digits(equation: Equation, digits: int | None) -> Equation:
    """The equation with its result to so many digits, if that is a number and they are known."""
    sides, decimal, result = equation
    if digits and isinstance(result, arb):
        known = result.rel_accuracy_bits() > 4 * digits + 10
        result = Fraction(result.str(digits + 5, radius=False)) if known else None
    if not digits or result is None or not (decimal or sides[-1].rounded):
        return Equation(sides, decimal)
    text = str(decimal_text(result, digits))
    if decimal:
        return Equation(sides, text)
    return Equation([*sides[:-1], in_decimals(text)])


def _tidied(table: Table) -> Iterator[Block]:
    """Each column gets one style of number, and one that says nothing is left out."""
    if not table.rows:
        return
    kept, unwritten = [], []
    for title, *cells in zip(table.header, *table.rows, strict=True):
        if all(cell.text == DOTS.text for cell in cells):
            unwritten.append(title.text)
            continue
        kept.append([title, *in_one_style(cells)])
    if len(kept) > 1:
        header, *rows = zip(*kept, strict=True)
        yield Table(header, rows)
    if DOTS.text in unwritten:
        yield Paragraph("The columns in the middle are left out.")
    if names := [name for name in unwritten if name != DOTS.text]:
        yield Paragraph(
            f"The formulas for {given(', '.join(names))} are too long for a table.", table.header
        )


def column_widths(table: Table) -> list[int]:
    columns: Iterator[tuple[Math, ...]] = zip(table.header, *table.rows, strict=True)
    return [max(cell_len(cell.text) for cell in column) for column in columns]


def split(table: Table, width: int) -> Iterator[Table]:
    """The table in parts that fit the width, each with the first column and at least one more."""
    widths, parts = column_widths(table), [[0]]
    for i in range(1, len(widths)):
        if len(parts[-1]) > 1 and sum(widths[j] + GAP for j in parts[-1]) + widths[i] > width:
            parts.append([0])
        parts[-1].append(i)
    for part in parts:
        header, *rows = ([row[i] for i in part] for row in (table.header, *table.rows))
        yield Table(header, rows)


def wrapped(text: str, width: int, formula: bool = False) -> list[str]:
    """The text in lines of at most this width. A formula breaks outside brackets if it can."""
    lines = []
    while cell_len(text) > width:
        head = chop_cells(text, max(width, 2))[0]
        breaks: list[tuple[bool, float, int]] = []
        depth = 0
        for i, sign in enumerate(text[: len(head) + 1]):
            depth += (sign in "([") - (sign in ")]")
            if i and not formula and sign == " ":
                in_a_formula = depth > 0 or bool({text[i - 1], text[i + 1 : i + 2]} & {*"+-=/×<"})
                breaks.append((i > 2 * width // 3, -in_a_formula, i))
            elif i and formula and (sign in "*/" or (sign == " " and text[i - 1] not in "+-×/")):
                between_terms = text[i : i + 2] in (" +", " -", " /") or (sign == "/" and not depth)
                breaks.append((i > width // 3, -depth - 1.5 * (not between_terms), i))
        end = max(breaks)[-1] if breaks else len(head)
        lines.append(text[:end].rstrip())
        text = text[end:].lstrip()
    return [*lines, text]
