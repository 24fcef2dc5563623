"""A user's own named results, as equations or as a table."""

import math
import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from symqn.algebra.values import to_value
from symqn.errors import ModelError
from symqn.present.derivation.notation import Block, Equation, Math, Table, greek, typed, words
from symqn.present.derivation.quantities import in_decimals, in_one_style, number, worked

_LONGEST = 2000  # characters of a formula in a table


def shown_blocks(values: Mapping[Any, Any]) -> list[Block]:
    if not any(isinstance(row, Mapping) for row in values.values()):
        return [_equation(_label(name), value) for name, value in values.items()]
    rows = list(values.values())
    if not all(isinstance(row, Mapping) and row.keys() == rows[0].keys() for row in rows):
        raise ModelError("the rows of a table must all be dicts with the same keys")
    columns = [in_one_style([_cell(row[name]) for row in rows]) for name in rows[0]]
    header = [words(""), *map(_label, rows[0])]
    return [Table(header, list(zip(map(_label, values), *columns, strict=True)))]


def _label(name: object) -> Math:
    """A name such as Wq or P(0) is a formula. One with words or other signs stays text."""
    if re.search(r"[^\W\d_]{3}|\w \w|[^-+*/^=<>()\[\],. \w]", greek(str(name))):
        return words(str(name))
    return typed(name)


def _equation(label: Math, value: Any) -> Equation:
    if isinstance(value, Fraction) or hasattr(value, "is_Add"):
        return worked(label, result=value)
    return Equation([label, _cell(value)])


def _cell(value: Any) -> Math:
    if isinstance(value, str | bool) or (isinstance(value, float) and not math.isfinite(value)):
        return words(str(value))
    if isinstance(value, float):
        return in_decimals(f"{value:.6g}")
    if type(value).__name__ == "mpf":
        return in_decimals(str(value))
    return number(to_value(value, "a value to show"), _LONGEST)
