"""The blocks of a derivation as terminal text, Markdown or a LaTeX document."""

import html
import re
import shutil
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise, zip_longest

from rich.cells import cell_len

from symqn.algebra.tex import GREEK, decimal_tex
from symqn.present.derivation.fitting import GAP, column_widths, split, wrapped
from symqn.present.derivation.notation import Block, Equation, Heading, Math, Paragraph, Row, Table
from symqn.present.derivation.prose import pieces
from symqn.present.grid import grid

_WIDEST = 100  # of a terminal's lines, and about as many characters fill a typeset page
_NARROWEST = 20

_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath,graphicx,iftex}
\ifPDFTeX
\IfFileExists{lmodern.sty}{\usepackage[T1]{fontenc}\usepackage{lmodern}}{}
%(fallbacks)s\else
\usepackage{fontspec}
\fi
\setlength{\parindent}{0pt}
\setlength{\parskip}{6pt}
\relpenalty=9999
\renewcommand{\arraystretch}{1.3}
\newsavebox{\piece}
\newcommand{\fit}[1]{\sbox{\piece}{#1}\leavevmode
  \ifdim\wd\piece>\linewidth\resizebox{\linewidth}{!}{\usebox{\piece}}\else\usebox{\piece}\fi}
\begin{document}"""

_IN_TEXT = {
    **{letter: "\\" + letter for letter in "_&%#${}"},
    **{letter: f"${command}$" for letter, command in GREEK.items()},
    **{letter: f"${letter}$" for letter in "<>|"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "-": "-{}",
    "×": r"$\times$",
}


def as_text(blocks: Sequence[Block]) -> str:
    width = max(min(shutil.get_terminal_size((_WIDEST, 24)).columns, _WIDEST), _NARROWEST)
    text, previous = "", None
    for block in blocks:
        if isinstance(block, Heading | Paragraph):
            lines = wrapped(block.text, width)
            if isinstance(block, Heading):
                lines.append("=" * max(map(cell_len, lines)))
        else:
            lines = [f"  {line}".rstrip() for line in _displayed(block, width - 2)]
        together = isinstance(block, Equation) and isinstance(previous, Equation)
        if text:
            text += "\n" if together else "\n\n"
        text += "\n".join(lines)
        previous = block
    return text


def _displayed(block: Equation | Table | Row, width: int) -> list[str]:
    if isinstance(block, Equation):
        return _equation_lines(block, width)
    if isinstance(block, Row):
        parts = _row_parts(block, width)
    else:
        parts = [_table_lines(part, width) for part in split(block, width)]
    return [line for part in parts for line in ("", *part)][1:]


def _equation_lines(equation: Equation, width: int) -> list[str]:
    """The equation on one line or else a step to a line, with the signs under each other."""
    left, *steps = [side.text for side in equation.sides]
    steps += [equation.decimal] if equation.decimal else []
    if cell_len(whole := " = ".join([left, *steps])) <= width:
        return [whole]
    apart = cell_len(left) > width // 4 or not steps
    lines = wrapped(left, width, formula=True) if apart else []
    margin = "  " if apart else " " * cell_len(left)
    for step in steps:
        first, *others = wrapped(step, width - len(margin) - 3, formula=True)
        lines += [f"{margin if lines else left} = {first}", *(f"{margin}   {x}" for x in others)]
    return lines


def _table_lines(table: Table, width: int) -> list[str]:
    """A table that is still too wide has the cells of its widest columns wrapped."""
    widths = column_widths(table)
    while sum(widths) + GAP * (len(widths) - 1) > width:
        widths[widths.index(max(widths))] -= 1

    def lines_of(row: Sequence[Math]) -> list[tuple[str, ...]]:
        cells = (wrapped(c.text, w, not c.is_words) for c, w in zip(row, widths, strict=True))
        return list(zip_longest(*cells, fillvalue=""))

    header = lines_of(table.header)
    lines = grid([*header, *(line for row in table.rows for line in lines_of(row))]).split("\n")
    lines.insert(len(header), "-" * max(map(cell_len, lines)))
    return lines


def _row_parts(row: Row, width: int) -> list[list[str]]:
    """The states in as few rows as fit, with the rates up over the arrows and down under them."""
    drawn = []
    for state, rates in zip_longest(row.states, row.rates):
        label = state.text if state.elided else f"({state.text})"
        drawn.append(["", label, ""])
        if rates:
            room = max(3, *(cell_len(rate.text) for rate in rates))
            drawn.append([rates[0].text, "<" + "=" * (room - 2) + ">", rates[1].text])
    parts = [["", "", ""]]
    for piece in drawn:
        room = max(map(cell_len, piece))
        if parts[-1][1] and cell_len(parts[-1][1]) + room > width:
            parts.append(["", "", ""])
        parts[-1] = [
            line + (" " * ((room - cell_len(x)) // 2) + x).ljust(room + 1 + len(x) - cell_len(x))
            for line, x in zip(parts[-1], piece, strict=True)
        ]
    return [[x for line in part for x in wrapped(line.rstrip(), width)] for part in parts]


def _row_tex(row: Row) -> str:
    drawn = []
    for state, rates in zip_longest(row.states, row.rates):
        drawn.append(state.tex if state.elided else rf"\boxed{{{state.tex}}}")
        if rates:
            up, down = (rf"\textstyle {rate.tex}" for rate in rates)
            drawn.append(rf"\underset{{{down}}}{{\overset{{{up}}}{{\rightleftharpoons}}}}")
    return r" \; ".join(drawn)


def _display_tex(block: Equation | Row) -> str:
    return _row_tex(block) if isinstance(block, Row) else _equation_tex(block)


def _equation_tex(equation: Equation) -> str:
    left, *others = equation.sides
    steps = [
        (r"\approx " if before.rounded or side.rounded else "= ") + side.tex
        for before, side in pairwise(equation.sides)
    ]
    tail = rf" \approx {decimal_tex(equation.decimal)}" if equation.decimal else ""
    if sum(len(side.text) for side in equation.sides) < _WIDEST or len(others) < 2:
        return " ".join([left.tex, *steps]) + tail
    return rf"\begin{{aligned}} {left.tex} &" + r" \\ &".join(steps) + tail + r" \end{aligned}"


def _markdown_words(text: str) -> str:
    """A dollar sign gets an element of its own, which keeps MathJax from pairing it."""
    escaped = re.sub(r"([\\`*_\[\]|~#])", r"\\\1", text)
    return html.escape(escaped, quote=False).replace("$", "<span>&#36;</span>")


def _latex_words(text: str) -> str:
    return "".join(_IN_TEXT.get(letter, letter) for letter in unicodedata.normalize("NFC", text))


def _inline(piece: Math, escape: Callable[[str], str]) -> str:
    if piece.is_words:
        return escape(piece.text)
    return f"${piece.tex}$"


def _prose(block: Heading | Paragraph, escape: Callable[[str], str]) -> str:
    paragraph = block if isinstance(block, Paragraph) else Paragraph(block.text)
    return "".join(_inline(piece, escape) for piece in pieces(paragraph))


def as_markdown(blocks: Sequence[Block]) -> str:
    def row(cells: Sequence[Math]) -> str:
        return f"| {' | '.join(_inline(cell, _markdown_words) for cell in cells)} |"

    parts = []
    for block in blocks:
        if isinstance(block, Heading):
            mark = "##" if block.is_major else "###"
            parts.append(f"{mark} {_prose(block, _markdown_words)}")
        elif isinstance(block, Paragraph):
            parts.append(_prose(block, _markdown_words))
        elif isinstance(block, Table):
            for header, rows in split(block, _WIDEST):
                parts.append("\n".join([row(header), "|---" * len(header) + "|", *map(row, rows)]))
        else:
            tex = _display_tex(block).replace("{aligned}[t]", "{aligned}")  # KaTeX has no [t]
            parts.append(f"$$\n{tex}\n$$")
    return "\n\n".join(parts)


def as_latex(blocks: Sequence[Block]) -> str:
    body = "\n\n".join(_latex_parts(blocks))
    # pdfLaTeX has no glyphs beyond the Latin letters; XeLaTeX and LuaLaTeX show them as typed.
    foreign = sorted(
        letter for letter in set(body) if ord(letter) > 0xFF and not _is_accented(letter)
    )
    fallbacks = "".join(
        f"\\DeclareUnicodeCharacter{{{ord(c):04X}}}{{[U+{ord(c):04X}]}}\n" for c in foreign
    )
    return "\n".join([_PREAMBLE % {"fallbacks": fallbacks}, body, r"\end{document}"])


def _is_accented(letter: str) -> bool:
    return ord(letter) < 0x180 and (
        unicodedata.normalize("NFD", letter)[0].isascii() or letter in "ŁłŒœı"
    )


def _latex_parts(blocks: Sequence[Block]) -> Iterator[str]:
    for block in blocks:
        if isinstance(block, Heading):
            level = "section" if block.is_major else "subsection"
            yield rf"\{level}*{{{_prose(block, _latex_words)}}}"
        elif isinstance(block, Paragraph):
            yield _prose(block, _latex_words)
        elif isinstance(block, Table):
            yield from map(_table_tex, split(block, _WIDEST))
        elif isinstance(block, Equation) and _is_long_sum(block):
            yield rf"{{\raggedright\hangindent=3em\quad$\displaystyle {_equation_tex(block)}$\par}}"
        else:
            yield rf"\fit{{\quad$\displaystyle {_display_tex(block)}$}}"


def _is_long_sum(equation: Equation) -> bool:
    """Whether TeX can break the equation between its terms, so that it need not be shrunk."""
    is_long = sum(len(side.text) for side in equation.sides) >= _WIDEST
    return is_long and not re.search(r"\\frac|\\begin", _equation_tex(equation))


def _table_tex(table: Table) -> str:
    header, *rows = (
        " & ".join(cell.tex for cell in row) + r" \\[3pt]" for row in (table.header, *table.rows)
    )
    opening = rf"\fit{{\quad$\begin{{array}}{{{'l' * len(table.header)}}}"
    return "\n".join([opening, header, r"\hline", *rows, r"\end{array}$}"])
