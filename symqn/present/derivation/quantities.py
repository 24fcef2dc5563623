"""How a derivation shows a value: as a fraction, a decimal or a formula, or not at all."""

import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Any

from flint import arb

from symqn.algebra.arithmetic import Value, as_fraction_if_rational, height
from symqn.algebra.balls import precision
from symqn.algebra.kinds import Result
from symqn.algebra.numerals import decimal_text, terminating_text
from symqn.algebra.tex import decimal_tex
from symqn.algebra.text import exact_tex, exact_text, is_longer
from symqn.present.derivation.notation import (
    ATOM,
    DOTS,
    PRODUCT,
    SUM,
    Equation,
    Math,
    greek,
    has_fractions,
    without_repeats,
    words,
)

LONGEST_TO_WORK_WITH = 9  # characters of a fraction in a step or a table
_SHORT_FRACTION = 24
_SHORT_FORMULA = 110
_WORTH_SHORTENING = 1200  # characters; a longer formula would stay too long
_ONE_TEX_LINE = 160  # characters; a longer formula is typeset in several lines
_TEX_ROOM = 72  # digits in a line of a result


def _settled(value: Any) -> Value:
    """The value as it is or, for a ball or a number of guaranteed digits, its leading digits."""
    if isinstance(value, arb) or type(value).__name__ == "mpf":
        with precision(128):
            return Fraction(Decimal(arb(value).mid().str(20, radius=False)))
    return as_fraction_if_rational(value)


def short_form(value: Any) -> Any:
    """The value as `compact` gives it."""
    return _shortened(value) if getattr(value, "free_symbols", None) else value


@lru_cache(maxsize=512)
def _shortened(formula: Any) -> Any:
    from symqn.algebra.compaction import shortened

    hopeless = len(formula.free_symbols) > 8 or is_longer(formula, _WORTH_SHORTENING)
    return formula if hopeless else shortened(formula)


def in_decimals(decimal: str) -> Math:
    if decimal[0] == "-":
        binding = SUM
    elif "e" in decimal:
        binding = PRODUCT
    else:
        binding = ATOM
    return Math(decimal, decimal_tex(decimal), binding, rounded=True)


def number(value: Result | int, longest: int = _SHORT_FORMULA) -> Math:
    """A value as it is shown. If it is long, a number is rounded and a formula is left out.

    A result is given more room than a step, and so stays exact where a step would be rounded.
    """
    if type(value).__name__ == "mpf":
        return in_decimals(str(decimal_text(value)))
    value = _settled(value)
    if not isinstance(value, Fraction):
        return _formula(short_form(value), longest)
    if height(value) >= 80 or len(text := exact_text(value)) > _SHORT_FRACTION:
        return in_decimals(str(decimal_text(value)))
    whole = SUM if value < 0 else ATOM
    if value.denominator == 1:
        return Math(text, text, whole)
    fraction = Math(text, exact_tex(value), min(whole, PRODUCT), decimal=decimal_text(value))
    decimal = terminating_text(value)
    is_long = len(text) > LONGEST_TO_WORK_WITH and longest <= _SHORT_FORMULA
    if decimal is not None and len(decimal) <= len(text) + 2 and "e" not in decimal:
        return Math(decimal, decimal, whole, fraction=fraction)
    rounded = in_decimals(str(fraction.decimal))
    return rounded if is_long else replace(fraction, decimals=rounded)


def _is_short_surd(value: Any) -> bool:
    """Whether an irrational number is one to go on working with, such as 3/2 - sqrt(5)/2."""
    return not is_longer(value, _SHORT_FRACTION) and bool(value.is_algebraic)


def _formula(value: Any, longest: int) -> Math:
    from symqn.algebra.printers import latex
    from symqn.algebra.typesetting import tex_lines

    decimal = None if value.free_symbols else decimal_text(value)
    if decimal and longest <= _SHORT_FORMULA and not _is_short_surd(value):
        return in_decimals(decimal)
    if is_longer(value, longest):
        return in_decimals(decimal) if decimal else replace(DOTS, elided=True)
    text = greek(exact_text(value, readable=True)).replace("**", "^")
    text = re.sub(r"\bhyper\(\(1,\), \(([^()]*),\),", r"1F1(1, \1,", text)
    text = re.sub(r"\bfactorial\((\w+)\)", r"\1!", text)
    tex = latex(value, readable=True)
    if len(text) > _ONE_TEX_LINE and len(lines := tex_lines(value, _TEX_ROOM)) > 1:
        tex = r"\begin{aligned}[t] &" + r" \\ &".join(lines) + r" \end{aligned}"
    if value.is_Add or text[0] == "-":
        binding = SUM
    elif value.is_Atom:
        binding = ATOM
    else:
        binding = PRODUCT
    return Math(text, tex, binding, decimal=decimal)


def written(value: Result, name: Math) -> Math:
    """The value, or its name where it is too long."""
    shown = number(value)
    return name if shown.elided else shown


def times(factor: Value | int, term: Math) -> Math:
    return term if factor == 1 else number(factor) * term


def in_one_line(sides: Sequence[Math]) -> list[Math]:
    """The sides of an equation, with their numbers in one style."""
    if has_fractions(sides):
        return [side.in_fractions for side in sides]
    return list(sides)


def in_one_style(cells: Sequence[Math]) -> Sequence[Math]:
    """Numbers all as fractions, if one needs that and all are short, or else all as decimals."""
    if not (has_fractions(cells) or any(cell.decimal for cell in cells)):
        return cells
    exact = [cell.in_fractions for cell in cells]
    if any(x.rounded or (x.decimal and len(x.text) > LONGEST_TO_WORK_WITH) for x in exact):
        return [in_decimals(cell.decimal) if cell.decimal else cell for cell in cells]
    return exact


def worked(*steps: Math, result: Result) -> Equation:
    """Formula, substitution and result. A step that is too long or adds nothing is left out."""
    last = number(result, 4 * _SHORT_FORMULA)
    short = [step for step in steps[1:] if len(step.text) < 150]
    if (
        last.decimal
        and not isinstance(_settled(result), Fraction)
        and any(x.rounded for x in short)
    ):
        last = in_decimals(last.decimal)
    line = [steps[0], *(step for step in (*short, last) if not step.elided)]
    if not last.decimal or len(last.text) <= LONGEST_TO_WORK_WITH or has_fractions(short):
        line = in_one_line(line)
    if last.fraction:
        line.append(last)
    sides = without_repeats(line)
    if last.elided and len(sides) == 1:
        sides.append(words("a formula too long to write here"))
    return Equation(sides, last.decimal, None if last.elided else result)
