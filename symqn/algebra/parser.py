"""Reads the expressions that people type. Nothing here evaluates text as code."""

import re
import unicodedata
from decimal import Decimal, InvalidOperation
from fractions import Fraction

from symqn.algebra.arithmetic import (
    DIGITS_PER_BIT,
    FUNCTIONS,
    ONE,
    Value,
    as_fraction_if_rational,
    height,
    power,
    to_sympy,
)
from symqn.errors import LimitError, ModelError
from symqn.runtime.budget import require
from symqn.runtime.names import unknown

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
NUMBER = rf"(?:{_DIGITS}\.?(?:{_DIGITS})?|\.{_DIGITS})(?:[eE][+-]?[0-9]+)?"
_TOKEN = re.compile(rf"{NUMBER}|[^\W\d]\w*|\*\*|\S")
_SUPERSCRIPT = re.compile("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_TYPOGRAPHY = str.maketrans("−–×·⋅÷µ", "--***/μ")
_NOT_FINITE = frozenset({"nan", "inf", "infinity", "∞"})


def parse(text: str) -> Value:
    """The exact value of `text`.

    >>> parse("2.5e-3"), parse("1/3"), parse("lambda / μ^2")
    (Fraction(1, 400), Fraction(1, 3), lambda/μ**2)
    """
    return _parse(text, unknown_functions=False)


def parse_transform(text: str) -> Value:
    """As `parse`, where a name with a capital initial may be an unknown function, as in B(s)."""
    return _parse(text, unknown_functions=True)


def _parse(text: str, *, unknown_functions: bool) -> Value:
    parser = _Parser(text, _TOKEN)
    parser.unknown_functions = unknown_functions
    try:
        value = parser.sum()
    except RecursionError:
        raise LimitError("it is nested more deeply than Python can follow; flatten it") from None
    parser.expect("")
    return value


def symbol_name(name: str) -> str:
    """One spelling for names that look alike: composed accents, and mu for the micro sign."""
    return unicodedata.normalize("NFC", name).replace("µ", "μ")


def exact_decimal(number: Decimal) -> Fraction:
    if not number.is_finite():
        raise ModelError("it is not a finite number; give a finite one")
    _, digits, exponent = number.as_tuple()
    require("input_digits", len(digits) + abs(int(exponent)), "this number")
    return Fraction(number)


class Tokens:
    """The words and signs of a text, which a parser takes one by one."""

    def __init__(self, text: str, token: re.Pattern[str]) -> None:
        text = symbol_name(text)
        text = _SUPERSCRIPT.sub(lambda found: f"^({unicodedata.normalize('NFKC', found[0])})", text)
        self.pending = ["", *reversed(token.findall(text.translate(_TYPOGRAPHY)))]
        self.last = ""
        self.depth = 0

    def take(self, *choices: str) -> bool:
        if self.pending[-1] not in choices:
            return False
        self.last = self.pending.pop()
        return True

    def expect(self, token: str) -> None:
        if self.take(token):
            return
        found = self.pending[-1]
        if found == ",":
            raise ModelError("it holds a comma; write decimals with a point (2.5, not 2,5)")
        if not found:
            raise ModelError(f"a {token!r} is missing at the end")
        if found == "(" or found[0].isalnum():
            raise ModelError(f"an operator is missing before {found!r}; write * to multiply")
        raise ModelError(f"{found!r} is out of place; use numbers, names, + - * / ^ and ( )")

    def number_or_name(self) -> Fraction | str:
        token = self.pending[-1]
        if not token:
            raise ModelError("a number or a name is missing at the end")
        if token.lower() in _NOT_FINITE:
            raise ModelError("it is not a finite number; give a finite one")
        if re.fullmatch(NUMBER, token):
            try:
                return exact_decimal(Decimal(self.pending.pop()))
            except InvalidOperation:
                raise LimitError("its exponent is too large; give a smaller number") from None
        if not (token[0].isalpha() or token[0] == "_"):
            self.expect("")
        return self.pending.pop()


class _Parser(Tokens):
    """Recursive descent over sum > product > signed > power > atom."""

    unknown_functions = False

    def sum(self) -> Value:
        terms = [self.product()]
        while self.take("+", "-"):
            terms.append(self.product() if self.last == "+" else -self.product())
        return _combine(terms, "Add")

    def product(self) -> Value:
        factors = [self.signed()]
        while self.take("*", "/"):
            factors.append(self.signed() if self.last == "*" else power(self.signed(), -ONE))
        return _combine(factors, "Mul")

    def signed(self) -> Value:
        self.depth += 1
        require("nesting", self.depth, "this expression", exact=True)
        if self.take("+", "-"):
            value = self.signed() if self.last == "+" else -self.signed()
        else:
            value = self.atom()
            if self.take("%"):
                value /= 100
            if self.take("^", "**"):
                value = power(value, self.signed())
        self.depth -= 1
        return value

    def atom(self) -> Value:
        if self.take("("):
            value = self.sum()
            self.expect(")")
            return value
        token = self.number_or_name()
        if isinstance(token, Fraction):
            return token
        if self.take("("):
            return self.call(token)
        import sympy

        return sympy.Symbol(token)

    def call(self, name: str) -> Value:
        function = FUNCTIONS.get(name.lower())
        if function is None and self.unknown_functions and name[0].isupper():
            import sympy

            function = sympy.Function(name)
        if function is None:
            raise ModelError(f"{unknown('function', name, FUNCTIONS)} (to multiply, write *)")
        arguments = [self.sum()]
        while name.lower() in ("min", "max") and self.take(","):
            arguments.append(self.sum())
        self.expect(")")
        return function(*arguments)


def _combine(parts: list[Value], operation: str) -> Value:
    if len(parts) == 1:
        return parts[0]
    rational = Fraction(operation == "Mul")
    for part in parts:
        if isinstance(part, Fraction):
            rational = rational * part if operation == "Mul" else rational + part
            require("input_digits", height(rational) * DIGITS_PER_BIT, "this expression")
    symbolic = [part for part in parts if not isinstance(part, Fraction)]
    if not symbolic:
        return rational
    require("input_digits", sum(map(height, symbolic)) * DIGITS_PER_BIT, "this expression")
    import sympy

    return as_fraction_if_rational(getattr(sympy, operation)(to_sympy(rational), *symbolic))


def split_outside(text: str, separator: str, brackets: str = "()") -> list[str]:
    """The entries between the separators that stand outside the brackets, given in pairs."""
    entries, depth = [""], 0
    for letter in text:
        depth += (letter in brackets[::2]) - (letter in brackets[1::2])
        if letter == separator and depth <= 0:
            entries.append("")
        else:
            entries[-1] += letter
    return [entry.strip() for entry in entries]
