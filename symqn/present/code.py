"""Formulas as LaTeX, or as a Python or C function with its common subexpressions shared."""

import builtins
import keyword
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import sympy
from sympy.printing.c import C99CodePrinter, known_functions_C99, reserved_words, reserved_words_c99
from sympy.printing.pycode import PythonCodePrinter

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

_HELPERS = {
    ("python", "upper_gamma"): '''\
def upper_gamma(n, x):
    """The upper incomplete gamma function at a whole number n."""
    total = math.exp(-x)
    for k in range(1, int(n)):
        total = k * total + math.exp(k * math.log(x) - x)
    return total
''',
    ("python", "choose"): """\
def choose(n, k):
    return math.prod((n - i) / (i + 1) for i in range(int(k)))
""",
    ("c", "upper_gamma"): """\
/* The upper incomplete gamma function at a whole number n. */
static double upper_gamma(double n, double x) {
    double total = exp(-x);
    for (double k = 1; k < n; k++) total = k * total + exp(k * log(x) - x);
    return total;
}
""",
    ("c", "choose"): """\
static double choose(double n, double k) {
    double product = 1;
    for (double i = 0; i < k; i++) product *= (n - i) / (i + 1);
    return product;
}
""",
}


class _Shared:
    _print: Any

    def _print_uppergamma(self, call: Expr) -> str:
        return f"upper_gamma({', '.join(map(self._print, call.args))})"

    def _print_binomial(self, call: Expr) -> str:
        return f"choose({', '.join(map(self._print, call.args))})"


class _Python(_Shared, PythonCodePrinter):  # type: ignore[misc]
    def _print_Rational(self, number: Expr) -> str:
        if height(settle(number)) < 10_000:
            return exact_text(settle(number))
        return hex(number.p) if number.q == 1 else f"{number.p:#x}/{number.q:#x}"  # no digit limit

    _print_Integer = _print_Rational

    def _print_factorial(self, call: Expr) -> str:
        return f"math.factorial(int({self._print(call.args[0])}))"


class _C(_Shared, C99CodePrinter):  # type: ignore[misc]
    def _print_Rational(self, number: Expr) -> str:
        if height(settle(number)) < 53:
            return f"{number.p}.0" if number.q == 1 else f"{number.p}.0/{number.q}.0"
        if not 1e-307 < abs(number) < 1e308:
            raise ModelError("a constant of the formula is beyond a C double; export it as Python")
        return repr(float(str(decimal_text(settle(number), 25))))

    _print_Integer = _print_Rational

    def _print_factorial(self, call: Expr) -> str:
        return f"tgamma({self._print(call.args[0] + 1)})"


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
    function = _identifier(name, taken)
    symbols = sorted({symbol for value in values for symbol in value.free_symbols}, key=str)
    renamed = {symbol: sympy.Symbol(_identifier(symbol.name, taken)) for symbol in symbols}
    temporaries = (s for s in sympy.numbered_symbols("t") if s.name not in taken)
    values = [value.xreplace(renamed) for value in values]
    # A special case may be there because the general formula divides by zero, so it stays whole.
    hidden = {
        p: sympy.Dummy() for value in values for p in sorted(value.atoms(sympy.Piecewise), key=str)
    }
    steps, results = sympy.cse(
        [value.xreplace(hidden) for value in values], temporaries, order="none"
    )
    shown = {dummy: piecewise for piecewise, dummy in hidden.items()}
    printer = _Python() if language == "python" else _C({"math_macros": {}})

    def code(expression: Expr) -> str:
        try:
            return " ".join(printer.doprint(expression.xreplace(shown)).split())
        except NotImplementedError as error:
            raise ModelError(
                f"{language} has no function for this formula: {str(error).splitlines()[0]}"
            ) from None

    write = _python if language == "python" else _c
    text = write(
        function,
        map(str, renamed.values()),
        [(str(t), code(x)) for t, x in steps],
        list(map(code, results)),
        labels,
    )
    helpers = [
        source
        for (own, helper), source in _HELPERS.items()
        if own == language and f"{helper}(" in text
    ]
    head = "import math\n" if language == "python" else "#include <math.h>\n"
    return ("\n\n" if language == "python" else "\n").join([head, *helpers, text])


def _python(
    name: str,
    parameters: Iterable[str],
    steps: list[tuple[str, str]],
    results: list[str],
    labels: list[str] | None,
) -> str:
    lines = [f"def {name}({', '.join(parameters)}):", *(f"    {t} = {code}" for t, code in steps)]
    if labels is None:
        return "\n".join([*lines, f"    return {results[0]}"])
    entries = (f"        {label!r}: {code}," for label, code in zip(labels, results, strict=True))
    return "\n".join([*lines, "    return {", *entries, "    }"])


def _c(
    name: str,
    parameters: Iterable[str],
    steps: list[tuple[str, str]],
    results: list[str],
    labels: list[str] | None,
) -> str:
    declared = [f"double {parameter}" for parameter in parameters]
    body = [f"    const double {t} = {code};" for t, code in steps]
    if labels is None:
        return "\n".join(
            [
                f"double {name}({', '.join(declared) or 'void'}) {{",
                *body,
                f"    return {results[0]};",
                "}",
            ]
        )
    for i, (label, code) in enumerate(zip(labels, results, strict=True)):
        comment = re.sub(r"[^\w ()=.,-]", "_", label)
        body.append(f"    result[{i}] = {code}; /* {comment} */")
    return "\n".join(
        [f"void {name}({', '.join([*declared, f'double result[{len(results)}]'])}) {{", *body, "}"]
    )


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
