"""Mathematics that is written down rather than evaluated, as plain text and as LaTeX at once."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple, TypeVar

from symqn.algebra.tex import GREEK, math_text
from symqn.algebra.text import exact_tex, exact_text
from symqn.chains.labels import state_label
from symqn.chains.rules import State
from symqn.present.solution_text import with_natural_signs

T = TypeVar("T")

SUM, PRODUCT, POWER, ATOM = range(4)
MOST_TERMS = 6
OWN, GIVEN = "\0", "\1"  # follow a letter of the derivation's, and in prose one of the model's
_SPELLED = {command[1:]: sign for sign, command in GREEK.items() if sign != "π"}
_SIGNS = {"*": r"\cdot ", "<=": r"\le ", ">=": r"\ge ", "==": "=", "!=": r"\ne ", "min": r"\min"}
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


def total(terms: Iterable[Math]) -> Math:
    first, *others = list(terms) or [Math("0", "0")]
    return sum(others, first)


def terms(items: Sequence[T], term: Callable[[T], Math]) -> Math:
    return total(DOTS if item is None else term(item) for item in abridged(items, MOST_TERMS))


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


def without_repeats(steps: Iterable[Math]) -> list[Math]:
    return [next(equal) for _, equal in groupby(steps, lambda x: x.text.replace(" ", ""))]
