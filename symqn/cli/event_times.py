"""`--dist`, which gives an event of a process another distribution of its time."""

import re
import warnings
from typing import Any

from symqn.algebra.parser import split_outside
from symqn.algebra.values import located, positive
from symqn.errors import ModelError
from symqn.formats.document import DISTRIBUTIONS, read_service
from symqn.formats.toml_syntax import parse_toml
from symqn.model.description import defaults
from symqn.model.kendall import distribution_of
from symqn.model.process import Process
from symqn.runtime.names import fold, unknown


def with_distribution(process: Process, name: str, text: str) -> Process:
    """`text` is a letter of Kendall's, which keeps the mean, or a whole distribution."""
    with located(f"--dist {name}"):
        rate = process.event_named(name).intensity
        is_constant = rate is not None and rate.names.isdisjoint(process.state)
        if not text.isalnum():
            time = _read(text)
            if rate is not None and not is_constant:
                warnings.warn(
                    f"{name} takes one time in every state, in place of the rate {rate}",
                    stacklevel=1,
                )
            return process.with_time(name, time)
        if rate is None or not is_constant:
            raise ModelError(
                "a letter keeps the mean of a rate that is the same in every state, and this event "
                "has none; give a distribution such as Erlang(2, 1)"
            )
        if text.upper() == "M":
            return process
        mean = 1 / positive(rate.at(process.symbols), "its rate")
        return process.with_time(name, distribution_of(text.upper(), mean, f"{name}_scv"))


def _read(text: str) -> Any:
    """A distribution as a model file or Python writes it. The text is parsed, never evaluated."""
    if text.startswith("{"):
        return read_service(parse_toml(f"x = {text}")["x"], [], "time")
    call = re.fullmatch(r"(\w+)\s*\((.*)\)", text, re.DOTALL)
    if call is None:
        raise ModelError(f"{text!r} must be a distribution such as Erlang(2, 1/mu)")
    kind = fold(call[1])
    if kind not in DISTRIBUTIONS:
        raise unknown("distribution", call[1], (k.__name__ for k in DISTRIBUTIONS.values()))
    parameters, table = list(defaults(DISTRIBUTIONS[kind])), {"kind": kind}
    for place, entry in enumerate(_entries(call[2])):
        if keyword := re.fullmatch(r"(\w+)\s*=(.*)", entry, re.DOTALL):
            name, entry = keyword.groups()
        elif place < len(parameters):
            name = parameters[place]
        else:
            raise ModelError(f"{call[1]} takes only {', '.join(parameters)}")
        if name in table:
            raise ModelError(f"{call[1]} is given {name} twice")
        table[name] = _argument(entry.strip(), 2)
    return read_service(table, [], "time")


def _argument(text: str, depth: int) -> Any:
    """A value's text, or a list in square brackets, which may be nested to this depth."""
    if depth and text.startswith("[") and text.endswith("]"):
        return [_argument(entry, depth - 1) for entry in _entries(text[1:-1])]
    return text.strip("'\"")


def _entries(text: str) -> list[str]:
    """The arguments of a call, or the entries of a list. A comma may follow the last one."""
    entries = split_outside(text, ",", "()[]")
    return entries if entries[-1] else entries[:-1]
