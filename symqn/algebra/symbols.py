"""Symbols that symqn introduces itself."""

from collections.abc import Container

from symqn.algebra.arithmetic import Expr


def fresh_symbol(name: str, taken: Container[str]) -> Expr:
    """The plain symbol `name`, with underscores added while the model already uses the name."""
    import sympy

    while name in taken:
        name += "_"
    return sympy.Symbol(name)
