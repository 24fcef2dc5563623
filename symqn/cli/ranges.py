"""Ranges and measures, as `sweep` and `plot` take them."""

import math
import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, cast

import click

from symqn.algebra.arithmetic import Value
from symqn.algebra.values import to_value
from symqn.cli.options import Source, assignments, split_list
from symqn.errors import ModelError
from symqn.measures.keys import Key
from symqn.measures.models import Model, refuse_for_a_process
from symqn.model.process import Process
from symqn.runtime.budget import require
from symqn.studies.counts import counting_symbols
from symqn.studies.points import POPULATION

over_option = click.option(
    "--over",
    multiple=True,
    metavar="NAME=VALUES",
    help="A symbol's values: a list 1,2,5, a range 1..10, or 0..1:0.05 with a step.",
)
class_option = click.option(
    "--class", "job_class", metavar="NAME", help="The measures of this class alone."
)


def values_of(
    text: str, name: str, steps: int | None = None, *, whole: bool = False
) -> list[Value]:
    """A range without a step goes by 1, or else in `steps` equal steps, or in about as many
    `whole` ones."""
    parts = re.split(r"\.\.|:", text)
    if len(parts) == 1:
        return [to_value(entry, name) for entry in split_list(text)]
    low, high, *rest = (to_value(part, name) for part in parts)
    if rest:
        step = rest[0]
    elif steps and high != low:
        step = (high - low) / steps
    else:
        step = Fraction(1)
    if (
        len(rest) > 1
        or not all(isinstance(x, Fraction) for x in (low, high, step))
        or step <= 0
        or high < low
    ):
        raise ModelError(f"{name} = {text!r} must be LOW..HIGH or LOW..HIGH:STEP, rising")
    if whole and steps and not rest:
        first, last = math.ceil(low), math.floor(high)
        if first > last:
            raise ModelError(f"{name} is a count, and {text} holds no whole number")
        return [Fraction(n) for n in (*range(first, last, max((last - first) // steps, 1)), last)]
    if not rest and not steps and cast(Fraction, high - low) % 1:
        raise ModelError(f"{name} = {text!r} needs a step, as in {text}:0.1")
    count = cast(Fraction, (high - low) / step) // 1 + 1
    require("points", count, f"the range of {name}", exact=True)
    return [low + i * step for i in range(count)]


def model_and_axes(
    source: Source,
    over: Iterable[str],
    steps: int | None = None,
    measures: Iterable[str] = (),
    job_class: str | None = None,
) -> tuple[Model, dict[str, Any], list[Key]]:
    """The model, the axes and the measures' keys. A range in --population is the first axis."""
    texts, population = assignments(over, "--over"), source.given["population"]
    if population and re.search(r"\.\.|:" if "=" in population else r"\.\.|[:,]", population):
        named = assignments(split_list(population), "--population") if "=" in population else None
        texts = (
            {POPULATION: population}
            if named is None
            else {f"{POPULATION}({c})": v for c, v in named.items()}
        ) | texts
        population = None
    if population is None and source.given["demands"] is not None and POPULATION in texts:
        population = "1"
    model, keys = source.asking(measures, job_class, population=population)
    if isinstance(model, Process):
        refuse_for_a_process(**{"--population": source.given["population"]})
    counts = counting_symbols(model)
    axes = {
        name: values_of(
            text, name, None if name.startswith(POPULATION) else steps, whole=name in counts
        )
        for name, text in texts.items()
    }
    return model, axes, keys
