"""Formulas as LaTeX, or as a Python or C function with its common subexpressions shared."""

import builtins
import keyword
import math
import re
import unicodedata
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import sympy
from sympy.codegen import ast
from sympy.printing.c import C99CodePrinter, known_functions_C99, reserved_words, reserved_words_c99
from sympy.printing.pycode import MpmathPrinter, PythonCodePrinter

from symqn.algebra.arithmetic import Expr, height, settle, to_sympy
from symqn.algebra.tex import GREEK, exact_tex, math_text
from symqn.algebra.text import decimal_text, exact_text
from symqn.errors import ModelError
from symqn.names import unknown

_SEVERAL = (Mapping, list, tuple)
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
        "first",
        "second",
        "i",
        "fabsl",
        "LDBL_EPSILON",
        "fabs",
        "scaled_gamma",
        "saved",
        "ranged",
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
    "scaled_gamma": """\
/* exp(x) times the upper incomplete gamma function at a whole number n. */
static long double scaled_gamma(long double n, long double x) {
    long double total = 1, power = 1;
    for (long double k = 1; k < n; k++) total = k * total + (power *= x);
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
_C_DOMAIN = """\
/* NAN where a step leaves the range of long double, and where a tiny change of the arguments shows
   that the formula reads nearly 0/0, as for equal demands. */
"""
_PYTHON_DOMAIN = "Where the formula reads 0/0, as for equal demands, it divides by zero."
_SAFE_DEGREE = 12  # doubles hold such a power of any ordinary value
_GUARD_DIGITS = 300  # for differences of nearly equal powers


def _degree(formula: Expr) -> float:
    """Bound the powers in it. Those of N leave the range of doubles long before the whole does."""
    if isinstance(formula, sympy.uppergamma | sympy.factorial | sympy.binomial):
        return math.inf
    if formula.is_Pow:
        base = _degree(formula.base)
        return math.inf if formula.exp.free_symbols else base and base * float(abs(formula.exp))
    parts = list(map(_degree, formula.args))
    if formula.is_Mul:  # a quotient's two halves are computed apart
        below = [part.is_Pow and part.exp.is_negative for part in formula.args]
        return max(
            sum(d for d, b in zip(parts, below, strict=True) if bool(b) == side)
            for side in (True, False)
        )
    return max(parts, default=float(formula.is_Symbol))


def _counts(formula: Expr) -> set[Expr]:
    """The symbols that stand for whole numbers."""
    parts = [power.exp for power in formula.atoms(sympy.Pow)]
    parts += [call.args[0] for call in formula.atoms(sympy.uppergamma)]
    parts += formula.atoms(sympy.factorial, sympy.binomial, sympy.core.relational.Relational)
    return {symbol for part in parts for symbol in part.free_symbols}


def _named(formulas: Any) -> dict[str, Any]:
    """The entries of mappings, lists and named tuples, however nested."""
    if hasattr(formulas, "_asdict"):
        formulas = formulas._asdict()
    named: dict[str, Any] = {}
    for key, value in formulas.items() if isinstance(formulas, Mapping) else enumerate(formulas):
        inner: dict[Any, Any] = _named(value) if isinstance(value, _SEVERAL) else {None: value}
        named |= {str(key) if label is None else f"{key}[{label}]": x for label, x in inner.items()}
    return named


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
        self.known_functions["scaled_gamma"] = [(lambda *_: True, "scaled_gamma")]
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

    def _print_binomial(self, call: Expr) -> str:
        return f"choose({', '.join(map(self._print, call.args))})"

    def _print_factorial(self, call: Expr) -> str:
        return f"tgammal({self._print(call.args[0] + 1)})"


def export(formulas: Any, language: str, name: str) -> str:
    if language not in ("latex", "python", "c"):
        raise unknown("language", language, ("latex", "python", "c"))
    named = _named(formulas) if isinstance(formulas, _SEVERAL) else None
    labels = None if named is None else list(named)
    values = list(map(to_sympy, [formulas] if named is None else named.values()))
    if not values or not all(isinstance(value, sympy.Expr) for value in values):
        raise ModelError("give a formula, or a list or a mapping of formulas")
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
    degrees = list(map(_degree, values))
    counts = {str(symbol) for value in values for symbol in _counts(value)}
    if language == "c":  # exp(-x) would underflow, and mostly cancels
        scaled = sympy.Function("scaled_gamma")
        values = [
            v.replace(sympy.uppergamma, lambda n, x: scaled(n, x) / sympy.exp(x)) for v in values
        ]
    # A special case may be there because the general formula divides by zero, so it stays whole.
    hidden = {
        p: sympy.Dummy() for value in values for p in sorted(value.atoms(sympy.Piecewise), key=str)
    }
    steps, results = sympy.cse(
        [value.xreplace(hidden) for value in values], temporaries, order="none"
    )
    shown = {dummy: piecewise for piecewise, dummy in hidden.items()}
    wide = max(degrees) > _SAFE_DEGREE
    digits = _GUARD_DIGITS + math.ceil(max(filter(math.isfinite, degrees), default=0))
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
    if language == "python":
        return _python(parts, digits)
    return _c(parts, counts, _identifier(f"{function}_wide", taken))


class _Function(NamedTuple):
    name: str
    parameters: list[str]
    steps: list[tuple[str, str]]
    results: list[str]
    labels: list[str] | None
    wide: bool
    """Whether it computes in a wider range than doubles have."""


def _python(function: _Function, digits: int) -> str:
    name, parameters, steps, results, labels, wide = function
    lines = ["import mpmath" if wide else "import math", "", ""]
    lines += [f"@mpmath.workdps({digits})"] * wide + [f"def {name}({', '.join(parameters)}):"]
    lines += [f'    """{_PYTHON_DOMAIN}"""'] * wide
    lines += [f"    {p} = mpmath.mpmathify({p})" for p in parameters if wide]
    lines += [f"    {t} = {code}" for t, code in steps]
    results = [f"float({code})" if wide else code for code in results]
    if labels is None:
        return "\n".join([*lines, f"    return {results[0]}"])
    entries = (f"        {label!r}: {code}," for label, code in zip(labels, results, strict=True))
    return "\n".join([*lines, "    return {", *entries, "    }"])


def _c(function: _Function, counts: set[str], inner: str) -> str:
    if not function.wide:
        return f"#include <math.h>\n\n{_c_function(function, 'double')}"
    name, parameters, _, results, labels, _ = function
    wide = function._replace(name=inner, labels=labels or [name])
    text = f"static {_c_function(wide, 'long double', 'volatile ')}"
    moved = [
        p if p in counts else f"{p}*(1 + {37 * i * i}*LDBL_EPSILON)"
        for i, p in enumerate(parameters, 1)
    ]
    kept = "ranged && fabsl(first[i] - second[i]) <= 1e-9*fabsl(first[i]) ? first[i] : NAN"
    checked = [
        _c_head(function, "double"),
        f"    volatile long double first[{len(results)}], second[{len(results)}];",
        "    fenv_t saved;",
        "    feholdexcept(&saved);",
        f"    {inner}({', '.join([*parameters, 'first'])});",
        f"    {inner}({', '.join([*moved, 'second'])});",
        "    const int ranged = !fetestexcept(FE_OVERFLOW | FE_UNDERFLOW);",
        "    fesetenv(&saved);",
        f"    return {kept.replace('[i]', '[0]')};"
        if labels is None
        else f"    for (int i = 0; i < {len(results)}; i++)\n        result[i] = {kept};",
        "}",
    ]
    helpers = [source for helper, source in _C_HELPERS.items() if f"{helper}(" in text]
    includes = "#include <fenv.h>\n#include <float.h>\n#include <math.h>\n"
    return "\n".join([includes, *helpers, text, "", _C_DOMAIN + "\n".join(checked)])


def _c_head(function: _Function, kind: str, qualifier: str = "") -> str:
    declared = [f"{kind} {parameter}" for parameter in function.parameters]
    if function.labels is None:
        return f"{kind} {function.name}({', '.join(declared) or 'void'}) {{"
    declared.append(f"{qualifier}{kind} result[{len(function.results)}]")
    return f"void {function.name}({', '.join(declared)}) {{"


def _c_function(function: _Function, kind: str, qualifier: str = "") -> str:
    body = [f"    const {kind} {t} = {code};" for t, code in function.steps]
    if function.labels is None:
        body.append(f"    return {function.results[0]};")
    for i, (label, code) in enumerate(zip(function.labels or (), function.results, strict=False)):
        comment = re.sub(r"[^\w ()=.,-]", "_", label)
        body.append(f"    result[{i}] = {code}; /* {comment} */")
    return "\n".join([_c_head(function, kind, qualifier), *body, "}"])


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
