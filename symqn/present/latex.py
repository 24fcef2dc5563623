"""A solution as LaTeX: abridged for a notebook, whole for a document. It needs amsmath."""

import textwrap
from collections.abc import Iterator, Sequence
from fractions import Fraction

from symqn.algebra.arithmetic import Expr, Value
from symqn.algebra.tex import decimal_tex, displayed, math_text
from symqn.algebra.text import exact_tex
from symqn.measures.chain_view import ChainView
from symqn.measures.finite_view import FiniteView, first_equations
from symqn.measures.solved import Solved
from symqn.present.cells import Cell, Sheet
from symqn.present.report import headline, station_label
from symqn.present.selection import Selection
from symqn.present.solution_text import with_natural_signs
from symqn.present.textbook import has_textbook_table, lacking, table_of

_MOST_EQUATIONS = 12
PAGE = 66  # digits across the text of LaTeX's article class


def notebook_latex(measures: Solved) -> str:
    return f"$\\displaystyle {_array(measures, table_of(measures))}$"


def whole_latex(measures: Solved, marginals: Sequence[str] = ()) -> str:
    table = table_of(measures, marginals, whole=True)
    return f"\\[\n{_array(measures, table)}\n\\]"


def chain_latex(chain: ChainView) -> str:
    """The chain's title, and the balance equations of its first states. Nothing is solved."""
    if isinstance(chain, FiniteView):
        equations = first_equations(chain, min(len(chain.states), _MOST_EQUATIONS))
        left_out = len(chain.states) - len(equations)
    else:
        equations = chain.equations[:_MOST_EQUATIONS]
        left_out = len(chain.equations) - len(equations)
    lines = [math_text(repr(chain)[1:-1]), *map(exact_tex, equations)]
    if left_out:
        lines.append(math_text(f"and {left_out:,} more"))
    return displayed(lines)


def _lines(value: Value, room: float) -> list[str]:
    if isinstance(value, Fraction):  # a number stays in one piece, so that it can be copied
        return [exact_tex(value)]
    from symqn.algebra.typesetting import tex_lines

    return [rf"\displaystyle {line}" for line in tex_lines(value, max(room, 24))]


def cell_rows(labels: Sequence[str], cell: Cell, room: float) -> list[str]:
    """The rows of an array that show one value after its labels."""
    lines = [] if cell.exact is None else _lines(cell.exact, room - 10 * bool(cell.decimal))
    if cell.decimal is not None:
        sign = r" \approx " if cell.is_rounded else " = "
        lines[-1:] = [sign.join([*lines[-1:], decimal_tex(cell.decimal)])]
    first, *rest = lines or [math_text("(too long to show)")]
    if first.startswith(r"\displaystyle") and r"\frac" in first:
        first = r"\rule[-2ex]{0pt}{5.6ex}" + first
    later = [rf"{' &' * len(labels)} {line} \\[2pt]" for line in rest]
    return [rf"{' & '.join(labels)} & {first} \\[2pt]", *later]


def _array(measures: Solved, table: Sheet) -> str:
    labels = {station.name: station_label(station) for station in measures.network.stations}
    whole = next(iter(labels.values())) if has_textbook_table(measures) else "system"
    places = {}
    for key in table.cells:
        places[key] = whole if key.station is None else labels[key.station]
        if key.job_class is not None:
            places[key] += f", class {key.job_class}"
    room = PAGE - 8 - 0.9 * max(map(len, places.values()))
    room -= 0.9 * max(len(key.words) for key in places)
    rows, last = [], None
    for key, cell in table.cells.items():
        lead = "" if places[key] == last else rf"\hline {math_text(places[key])}"
        last = places[key]
        rows += cell_rows([lead, math_text(key.words)], cell, room)
    body = "\n".join([r"\begin{array}{lll}", *rows, r"\hline \end{array}"])
    title = [] if isinstance(measures, Selection) else prose(headline(measures))
    lines = [*title, body, *_footer(measures, table)]
    return "\\begin{array}{l}\n" + " \\\\\n".join(lines) + "\n\\end{array}"


def _footer(measures: Solved, table: Sheet) -> Iterator[str]:
    for i, (left, words, right) in enumerate(table.legend):
        lead = (r"\phantom{\text{where }}" if i else r"\text{where }") + exact_tex(left)
        formula = [] if right is None else _lines(right, PAGE - 18)
        if words == "=":
            yield f"{lead} = {formula.pop(0)}"
        else:
            first, *rest = textwrap.wrap(words, PAGE - 12)
            yield lead + math_text(f" {first}")
            formula = [*map(math_text, rest), *formula]
        yield from (rf"\qquad\qquad {line}" for line in formula)
    yield from stability_tex(measures.conditions)
    for note in (*lacking(measures), *measures.notes):
        yield from prose(note)


def stability_tex(conditions: Sequence[Expr]) -> Iterator[str]:
    for i, condition in enumerate(conditions):
        yield math_text("and " if i else "Stable if ") + exact_tex(with_natural_signs(condition))


def prose(text: str) -> list[str]:
    return list(map(math_text, textwrap.wrap(text, PAGE)))
