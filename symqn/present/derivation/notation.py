"""Mathematics that is written down rather than evaluated, as plain text and as LaTeX at once."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache, partial
from itertools import groupby
from typing import Any, NamedTuple, TypeVar

from flint import arb

from symqn.algebra.arithmetic import Value, as_fraction_if_rational, height
from symqn.algebra.balls import precision
from symqn.algebra.kinds import Result
from symqn.algebra.numerals import decimal_text, terminating_text
from symqn.algebra.tex import GREEK, decimal_tex, math_text
from symqn.algebra.text import exact_tex, exact_text, is_longer
from symqn.chains.labels import state_label
from symqn.chains.rules import State
from symqn.present.solution_text import with_natural_signs

T = TypeVar("T")

SUM, PRODUCT, POWER, ATOM = range(4)
MOST_TERMS = 6
LONGEST_TO_WORK_WITH = 9  # characters of a fraction in a step or a table
_SHORT_FRACTION = 24
_SHORT_FORMULA = 110
_WORTH_SHORTENING = 1200  # characters; a longer formula would stay too long
_ONE_TEX_LINE = 160  # characters; a longer formula is typeset in several lines
_TEX_ROOM = 72  # digits in a line of a result
_SPELLED = {command[1:]: sign for sign, command in GREEK.items() if sign != "π"}
_SIGNS = {"*": r"\cdot ", "<=": r"\le ", ">=": r"\ge ", "==": "=", "!=": r"\ne ", "min": r"\min"}
OWN, GIVEN = "\0", "\1"  # follow a letter of the derivation's, and in prose one of the model's
_SIGNS |= {"max": r"\max", "←": r"\leftarrow", OWN: OWN}
_NO_LETTER = r"(?<!\S)'[^']*'|'s\b|\bM/M/\w|\[q\]|\b[aA] (?=[A-Za-z]{2})"
_LETTER = rf"((?<![A-Za-z])[A-Za-z](?![A-Za-z])|[{''.join(GREEK)}])(?![{OWN}{GIVEN}])"


def own(text: str) -> str:
    """The text with its lone letters marked as the derivation's. Prose needs no such call."""
    return re.sub(f"{_NO_LETTER}|{_LETTER}", lambda x: x[1] + OWN if x[1] else x[0], text)


def given(text: str) -> str:
    """The model's own names or formulas, for a place in the derivation's prose."""
    return re.sub(_LETTER, rf"\1{GIVEN}", text)


@dataclass(frozen=True)
class Math:
    """`binding` says how tightly it holds together, and so where it needs brackets."""

    text: str
    tex: str
    binding: int = ATOM
    elided: bool = False
    """Whether it holds something that is too long to write."""
    rounded: bool = False
    is_words: bool = False
    decimal: str | None = None
    """Its six digits, if it is an exact number that is not written as a decimal."""
    fraction: "Math | None" = None
    """The same in fractions, if it holds exact numbers that are written as decimals."""
    decimals: "Math | None" = None
    """The same in decimals, if it holds fractions."""

    @property
    def in_fractions(self) -> "Math":
        return self.fraction or self

    def within(self, binding: int) -> "Math":
        if self.binding >= binding:
            return self
        return Math(f"({self.text})", rf"\left({self.tex}\right)", ATOM, self.elided, self.rounded)

    def _joined(self, other: "Math", write: Callable[["Math", "Math"], "Math"]) -> "Math":
        """What an operation writes of two operands, in each style of number. Rounding spreads."""
        elided = self.elided or other.elided
        in_decimals = write(self.decimals or self, other.decimals or other)
        if self.rounded or other.rounded:
            return replace(in_decimals, elided=elided, rounded=True)
        fraction = replace(write(self.in_fractions, other.in_fractions), elided=elided)
        return replace(write(self, other), elided=elided, fraction=fraction, decimals=in_decimals)

    def __add__(self, other: "Math") -> "Math":
        return self._joined(other, lambda a, b: _infix(a, "+", b, SUM))

    def __sub__(self, other: "Math") -> "Math":
        return self._joined(other, lambda a, b: _infix(a, "-", b.within(PRODUCT), SUM))

    def __mul__(self, other: "Math") -> "Math":
        return self._joined(
            other, lambda a, b: _infix(a.within(PRODUCT), "×", b.within(PRODUCT), PRODUCT)
        )

    def __truediv__(self, other: "Math") -> "Math":
        return self._joined(other, _quotient)

    def __pow__(self, other: "Math") -> "Math":
        return self._joined(other, _power)

    def __call__(self, *arguments: "Math | int | str") -> "Math":
        inner = [a if isinstance(a, Math) else letter(str(a)) for a in arguments]
        return Math(
            f"{self.text}({', '.join(a.text for a in inner)})",
            f"{self.tex}({', '.join(a.tex for a in inner)})",
        )


def _infix(a: Math, sign: str, b: Math, binding: int) -> Math:
    command = sign.replace("×", r"\cdot")
    return Math(f"{a.text} {sign} {b.text}", f"{a.tex} {command} {b.tex}", binding)


def _quotient(a: Math, b: Math) -> Math:
    top = a.within(POWER if "/" in a.text else PRODUCT)
    return Math(f"{top.text} / {b.within(POWER).text}", rf"\frac{{{a.tex}}}{{{b.tex}}}", PRODUCT)


def _power(a: Math, b: Math) -> Math:
    a = a.within(ATOM)
    return Math(f"{a.text}^{b.within(ATOM).text}", f"{{{a.tex}}}^{{{b.tex}}}", POWER)


DOTS = Math("...", r"\cdots")


def words(text: str) -> Math:
    return Math(text, math_text(text), is_words=True)


def letter(name: str, *indices: Math | str | int | None) -> Math:
    """A variable of the derivation, such as U[cpu]. An index that is no `Math` is a name."""
    text = own(name)
    tex = "".join(GREEK.get(sign, sign) for sign in text)
    shown = [x if isinstance(x, Math) else words(str(x)) for x in indices if x not in (None, "")]
    if not shown:
        return Math(text, tex)
    return Math(
        f"{text}[{', '.join(x.text for x in shown)}]",
        f"{{{tex}}}_{{{','.join(x.tex for x in shown)}}}",
    )


G, N, X = map(letter, "GNX")
STATION, CLASS = letter("i"), letter("c")  # the indices of any one


def greek(text: str) -> str:
    """The text with λ for lambda, and so on. What stands in quotes is a name, and is kept."""
    return re.sub(r"(?<![\w'])[A-Za-z]+", lambda word: _SPELLED.get(word[0], word[0]), text)


def typed(formula: object) -> Math:
    """A formula as a model file has it, such as "min(n, c)*mu1 if n >= 1 else 0"."""

    def tex(found: re.Match[str]) -> str:
        token = found[0]
        if found["exponent"]:
            return f"^{{{typed(found['exponent'].strip('()')).tex}}}"
        if name := re.fullmatch(r"([^\W\d_])(?:(\d+|q)|_(\w+))?", token):
            if name[1].isascii() or name[1] in GREEK:
                return letter(name[1], name[2] or name[3]).tex.replace(OWN, "")
        if token == " ":
            return "~"
        if re.fullmatch(r"[-+/()\[\],;.<>=]|\d+", token):
            return token
        return _SIGNS.get(token, math_text(token))

    text = greek(str(formula))
    tokens = r"\^(?P<exponent>\w+|\([^()]*\))|\w+|[<>=!]=|(?<=[\w);]) (?=[\w(])|\S"
    outside = re.sub(rf"\((?:[^()]|\([^()]*\))*\)|\[.*?\]|{OWN}", "", text)
    binding = ATOM if re.fullmatch(r"\w+", outside) else SUM
    return Math(text, re.sub(tokens, tex, text).strip(), binding)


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


def total(terms: Iterable[Math]) -> Math:
    first, *others = list(terms) or [number(0)]
    return sum(others, first)


def terms(items: Sequence[T], term: Callable[[T], Math]) -> Math:
    return total(DOTS if item is None else term(item) for item in abridged(items, MOST_TERMS))


def times(factor: Value | int, term: Math) -> Math:
    return term if factor == 1 else number(factor) * term


def state_name(state: State) -> Math:
    """A state of numbers and the level n is a formula, and any other is words."""
    label = state_label(state)
    return letter(label) if re.fullmatch(r"[-+0-9n, ]+", label) else words(label)


def chance(state: State) -> Math:
    return letter("P")(state_name(state))


def _over(sign: str, command: str, index: Math | str, term: Math) -> Math:
    span, term = letter(index) if isinstance(index, str) else index, term.within(PRODUCT)
    return Math(f"{sign}_{span.text} {term.text}", f"{command}_{{{span.tex}}} {term.tex}", PRODUCT)


summation, product = partial(_over, "Σ", r"\sum"), partial(_over, "Π", r"\prod")


def factorial(count: Math) -> Math:
    count = count.within(ATOM)
    return Math(f"{count.text}!", f"{count.tex}!")


def abridged(items: Sequence[T], most: int) -> list[T | None]:
    """The first few and the last two of the items, with None for the gap between them."""
    if len(items) <= most:
        return list(items)
    return [*items[: most - 3], None, *items[-2:]]


class Heading(NamedTuple):
    text: str
    is_major: bool = False


class Paragraph(NamedTuple):
    """Prose. Its formulas in single letters are found when it is typeset."""

    text: str
    holds: Sequence[Math] = ()
    """The other formulas in the text, and users' names as `words`, which then stay words."""


class Equation(NamedTuple):
    """A line of expressions that are all equal, perhaps followed by the last one's decimal."""

    sides: Sequence[Math]
    decimal: str | None = None
    result: Any = None
    """The last one's value, until the derivation is finished."""


class Table(NamedTuple):
    header: Sequence[Math]
    rows: Sequence[Sequence[Math]]


class Row(NamedTuple):
    """A row of states, with the rates up and down between each two. DOTS is a gap in the row."""

    states: Sequence[Math]
    rates: Sequence[tuple[Math, Math] | None]


Block = Heading | Paragraph | Equation | Table | Row


def sentence(*parts: str | Math) -> Paragraph:
    """A paragraph of prose and formulas in turn."""
    if has_fractions([part for part in parts if isinstance(part, Math)]):
        parts = tuple(part if isinstance(part, str) else part.in_fractions for part in parts)
    text = "".join(part if isinstance(part, str) else given(part.text) for part in parts)
    return Paragraph(text, [part for part in parts if isinstance(part, Math)])


def provided(lead: str, conditions: Sequence[Any], end: str = ".") -> Iterator[Paragraph]:
    """A sentence around some inequalities, if there are any."""
    shown = map(with_natural_signs, conditions)
    if held := [Math(greek(exact_text(x)).replace("**", "^"), exact_tex(x)) for x in shown]:
        yield Paragraph(f"{lead} {' and '.join(given(x.text) for x in held)}{end}", held)


def remark(note: str) -> Paragraph:
    """A solver's note for a student, who has no use for advice on the program."""
    note = re.sub(r"([;,]) [^;,]*\bsubs\b.*", r"\1 put the numbers in before solving.", note)
    return Paragraph(given(greek(note)))


def has_fractions(parts: Sequence[Math]) -> bool:
    """Whether they are exact and hold a fraction, beside which a decimal would be out of place."""
    slashes = any(re.search(r"\S/\S", part.text) for part in parts if not part.is_words)
    return slashes and not any(part.rounded for part in parts)


def in_one_line(sides: Sequence[Math]) -> list[Math]:
    """The sides of an equation, with their numbers in one style."""
    if has_fractions(sides):
        return [side.in_fractions for side in sides]
    return list(sides)


def without_repeats(steps: Iterable[Math]) -> list[Math]:
    return [next(equal) for _, equal in groupby(steps, lambda x: x.text.replace(" ", ""))]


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
