"""Formulas as LaTeX, or as a Python or C function with its common subexpressions shared."""

import builtins
import keyword
import re
import unicodedata
from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

import sympy
from sympy.codegen import ast
from sympy.printing.c import C99CodePrinter, known_functions_C99, reserved_words, reserved_words_c99
from sympy.printing.pycode import MpmathPrinter, PythonCodePrinter

from symqn.algebra.arithmetic import Expr, Value, height, settle, to_sympy
from symqn.algebra.tex import GREEK, exact_tex, math_text
from symqn.algebra.text import decimal_text, exact_text
from symqn.errors import ModelError
from symqn.names import unknown

_RESERVED = {
    *keyword.kwlist,
    *dir(builtins),
    *reserved_words,
    *reserved_words_c99,
    *(name for name in known_functions_C99.values() if isinstance(name, str)),
    *(
        "math",
        "mpmath",
        "powl",
        "expl",
        "logl",
        "sqrtl",
        "tgammal",
        "result",
        "fabs",
        "upper_gamma",
        "choose",
        "main",
        "NAN",
        "INFINITY",
        "M_E",
        "M_PI",
        "M_SQRT2",
    ),
}

_C_HELPERS = {
    "upper_gamma": """\
/* The upper incomplete gamma function at a whole number n. */
static long double upper_gamma(long double n, long double x) {
    long double total = expl(-x);
    for (long double k = 1; k < n; k++) total = k * total + expl(k * logl(x) - x);
    return total;
}
""",
    "choose": """\
static long double choose(long double n, long double k) {
    long double product = 1;
    for (long double i = 0; i < k; i++) product *= (n - i) / (i + 1);
    return product;
}
""",
}
_C_RANGE = "/* Valid while each power, exp and gamma below is within the range of long double. */\n"


def _is_steep(formula: Expr) -> bool:
    """Whether parts of it leave the range of doubles long before the whole does, as a^N does."""
    powers = (power for power in formula.atoms(sympy.Pow) if power.exp.free_symbols)
    return any(powers) or bool(formula.has(sympy.uppergamma, sympy.factorial, sympy.binomial))


class _WholeNumbers:
    def _print_Rational(self, number: Expr) -> str:
        if height(settle(number)) < 10_000:
            return exact_text(settle(number))
        return hex(number.p) if number.q == 1 else f"{number.p:#x}/{number.q:#x}"  # no digit limit

    _print_Integer = _print_Rational


class _Python(_WholeNumbers, PythonCodePrinter):  # type: ignore[misc]
    pass


class _WidePython(_WholeNumbers, MpmathPrinter):  # type: ignore[misc]
    def _print_Rational(self, number: Expr) -> str:
        top, _, bottom = super()._print_Rational(number).partition("/")
        return f"mpmath.mpf({top})/{bottom}"

    def _print_binomial(self, call: Expr) -> str:
        return f"mpmath.binomial({', '.join(map(self._print, call.args))})"


class _C(C99CodePrinter):  # type: ignore[misc]
    def __init__(self, wide: bool) -> None:
        super().__init__(
            {"math_macros": {}, "type_aliases": {ast.real: ast.float80} if wide else {}}
        )
        self._suffix, self._largest = ("L", 4931) if wide else ("", 307)

    def _print_Rational(self, number: Expr) -> str:
        if height(settle(number)) < 53:
            return "/".join(
                f"{part}.0{self._suffix}" for part in exact_text(settle(number)).split("/")
            )
        decimal = Decimal(str(decimal_text(settle(number), 21)))
        if abs(decimal.adjusted()) > self._largest:
            raise ModelError("a constant of the formula is beyond C's numbers; export it as Python")
        return f"{decimal:e}{self._suffix}"

    _print_Integer = _print_Rational

    def _print_uppergamma(self, call: Expr) -> str:
        return f"upper_gamma({', '.join(map(self._print, call.args))})"

    def _print_binomial(self, call: Expr) -> str:
        return f"choose({', '.join(map(self._print, call.args))})"

    def _print_factorial(self, call: Expr) -> str:
        return f"tgammal({self._print(call.args[0] + 1)})"


def export(formulas: Value | Mapping[str, Value], language: str, name: str) -> str:
    if language not in ("latex", "python", "c"):
        raise unknown("language", language, ("latex", "python", "c"))
    labels = [str(label) for label in formulas] if isinstance(formulas, Mapping) else None
    values = [
        to_sympy(value)
        for value in (formulas.values() if isinstance(formulas, Mapping) else [formulas])
    ]
    if not values or not all(isinstance(value, sympy.Expr) for value in values):
        raise ModelError("give a formula, or a mapping from names to formulas")
    if language == "latex":
        if labels is None:
            return exact_tex(values[0])
        lines = (
            f"{math_text(label)} &= {exact_tex(value)}"
            for label, value in zip(labels, values, strict=True)
        )
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    taken = set(_RESERVED)
    function = _identifier(str(name), taken)
    symbols = sorted({symbol for value in values for symbol in value.free_symbols}, key=str)
    renamed = {symbol: sympy.Symbol(_identifier(symbol.name, taken)) for symbol in symbols}
    temporaries = (s for s in sympy.numbered_symbols("t") if s.name not in taken)
    roots = {root: root.evalf(30) for value in values for root in value.atoms(sympy.CRootOf)}
    values = [value.xreplace({**renamed, **roots}) for value in values]
    # A special case may be there because the general formula divides by zero, so it stays whole.
    hidden = {
        p: sympy.Dummy() for value in values for p in sorted(value.atoms(sympy.Piecewise), key=str)
    }
    steps, results = sympy.cse(
        [value.xreplace(hidden) for value in values], temporaries, order="none"
    )
    shown = {dummy: piecewise for piecewise, dummy in hidden.items()}
    wide = any(map(_is_steep, values))
    printer = _C(wide) if language == "c" else _WidePython() if wide else _Python()

    def code(expression: Expr) -> str:
        try:
            return " ".join(printer.doprint(expression.xreplace(shown)).split())
        except NotImplementedError as error:
            raise ModelError(
                f"{language} has no function for this formula: {str(error).splitlines()[0]}"
            ) from None

    parts = _Function(
        function,
        list(map(str, renamed.values())),
        [(str(t), code(x)) for t, x in steps],
        list(map(code, results)),
        labels,
        wide,
    )
    return _python(parts) if language == "python" else _c(parts)


class _Function(NamedTuple):
    name: str
    parameters: list[str]
    steps: list[tuple[str, str]]
    results: list[str]
    labels: list[str] | None
    wide: bool
    """Whether it computes in a wider range than doubles have."""


def _python(function: _Function) -> str:
    name, parameters, steps, results, labels, wide = function
    lines = ["import mpmath" if wide else "import math", "", ""]
    lines += ["@mpmath.workdps(50)"] * wide + [f"def {name}({', '.join(parameters)}):"]
    lines += [f"    {p} = mpmath.mpmathify({p})" for p in parameters if wide]
    lines += [f"    {t} = {code}" for t, code in steps]
    results = [f"float({code})" if wide else code for code in results]
    if labels is None:
        return "\n".join([*lines, f"    return {results[0]}"])
    entries = (f"        {label!r}: {code}," for label, code in zip(labels, results, strict=True))
    return "\n".join([*lines, "    return {", *entries, "    }"])


def _c(function: _Function) -> str:
    name, parameters, steps, results, labels, wide = function
    declared = [f"double {parameter}" for parameter in parameters]
    body = [f"    const {'long ' * wide}double {t} = {code};" for t, code in steps]
    if labels is None:
        head = f"double {name}({', '.join(declared) or 'void'}) {{"
        body.append(f"    return {results[0]};")
    else:
        head = f"void {name}({', '.join([*declared, f'double result[{len(results)}]'])}) {{"
        for i, (label, code) in enumerate(zip(labels, results, strict=True)):
            comment = re.sub(r"[^\w ()=.,-]", "_", label)
            body.append(f"    result[{i}] = {code}; /* {comment} */")
    text = _C_RANGE * wide + "\n".join([head, *body, "}"])
    helpers = [source for helper, source in _C_HELPERS.items() if f"{helper}(" in text]
    return "\n".join(["#include <math.h>\n", *helpers, text])


def _identifier(name: str, taken: set[str]) -> str:
    spelled = "".join(GREEK.get(letter, letter).lstrip("\\") for letter in name)
    plain = re.sub(
        r"\W", "_", unicodedata.normalize("NFKD", spelled).encode("ascii", "ignore").decode()
    )
    plain = plain if plain[:1].isalpha() else f"x{plain}"
    while plain in taken:
        plain += "_"
    taken.add(plain)
    return plain
