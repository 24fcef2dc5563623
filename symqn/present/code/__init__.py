"""Formulas as LaTeX, or as a Python or C function that gives nine right digits or NAN.

`writers` turns formulas into calls of the arithmetic in `runtime`, which carries an error bound
through every step and is copied into the generated file. `subtraction_free` has the measures of a
closed network in a form that does not cancel.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy

from symqn.algebra.arithmetic import Expr, to_sympy
from symqn.algebra.tex import math_text
from symqn.algebra.text import exact_tex
from symqn.errors import ModelError
from symqn.measures.models import refuse_roots
from symqn.measures.solved import Solved
from symqn.present.code.subtraction_free import stable_results
from symqn.present.code.writers import WRITERS
from symqn.present.report import distributions
from symqn.present.selection import Selection
from symqn.runtime.names import unknown

_SEVERAL = (Mapping, list, tuple)


def export(formulas: Any, language: str, name: str) -> str:
    if language not in ("latex", *WRITERS):
        raise unknown("language", language, ("latex", *WRITERS))
    named = _named(formulas) if isinstance(formulas, _SEVERAL) else None
    labels = None if named is None else list(named)
    values = list(map(to_sympy, [formulas] if named is None else named.values()))
    if not values or not all(isinstance(value, sympy.Expr) for value in values):
        raise ModelError("give a formula, or a list or a mapping of formulas")
    if language != "latex":
        return WRITERS[language](str(name), values).source(labels)
    if labels is None:
        return exact_tex(values[0])
    lines = (
        f"{math_text(label)} &= {exact_tex(value)}"
        for label, value in zip(labels, values, strict=True)
    )
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


def solution_code(language: str, solution: Solved, marginals: Sequence[str] = ()) -> str:
    """The function `measures`, which gives the standard measures, or NAN if a queue is unstable."""
    if isinstance(solution, Selection):
        found = list(solution.answers)
        found += distributions(solution, marginals) if marginals else ()
    else:
        found = list(stable_results(solution, marginals))
    for _, value in found:
        refuse_roots(solution, value)
    return measures_code(language, [(key.label, x) for key, x in found], solution.conditions)


def measures_code(
    language: str, rows: Sequence[tuple[str, Any]], conditions: Sequence[Expr]
) -> str:
    """The function `measures`, which gives these values, or NAN unless the conditions hold."""
    for label, value in rows:
        if hasattr(value, "_mpf_") and not hasattr(value, "free_symbols"):
            raise ModelError(f"{label} has no closed form to write as code; use --format json")
    results = {label: to_sympy(value) for label, value in rows}
    return WRITERS[language]("measures", list(results.values()), conditions).source(list(results))


def _named(formulas: Any) -> dict[str, Any]:
    """The entries of mappings, lists and named tuples, however nested."""
    if hasattr(formulas, "_asdict"):
        formulas = formulas._asdict()
    named: dict[str, Any] = {}
    for key, value in formulas.items() if isinstance(formulas, Mapping) else enumerate(formulas):
        inner: dict[Any, Any] = _named(value) if isinstance(value, _SEVERAL) else {None: value}
        named |= {str(key) if label is None else f"{key}[{label}]": x for label, x in inner.items()}
    return named
