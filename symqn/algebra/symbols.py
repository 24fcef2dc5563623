"""Symbols that symqn introduces itself."""

from collections.abc import Container, Mapping
from typing import Any, cast

from symqn.algebra.arithmetic import Expr, Value, as_fraction_if_rational, symbols_of
from symqn.algebra.values import to_value
from symqn.runtime.names import unknown, unused_name


def fresh_symbol(name: str, taken: Container[str]) -> Expr:
    """The plain symbol `name`, with underscores added while the model already uses the name."""
    import sympy

    return sympy.Symbol(unused_name(name, taken))


def in_own_symbols(value: Value, symbols: Mapping[str, Expr]) -> Value:
    """The value, in which a name means the model's own symbol of that name."""
    own = {x: symbols[x.name] for x in symbols_of(value) if x.name in symbols}
    if own:
        return as_fraction_if_rational(cast(Expr, value).xreplace(own))
    return value


def replacements_by_name(
    values: Mapping[Any, object], symbols: Mapping[str, Expr]
) -> dict[Expr, Value]:
    """Some of the `symbols` with their new values, as the keys of `values` name them."""
    replacements = {}
    for key, given in values.items():
        name = str(key)
        if name not in symbols:
            raise unknown("symbol", name, symbols)
        replacements[symbols[name]] = in_own_symbols(to_value(given, name), symbols)
    return replacements
