"""Variants of one model as a sheet of exercises, and their key."""

import random
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import cast

from symqn.algebra.arithmetic import ZERO, Value
from symqn.algebra.text import exact_text
from symqn.api.lessons import lesson
from symqn.errors import ModelError, UndefinedError
from symqn.formats.output import csv_name, csv_parameter, csv_text, csv_value
from symqn.measures.keys import Key
from symqn.measures.models import Model
from symqn.model.network import Network
from symqn.present.derivation.notation import (
    Block,
    Heading,
    Math,
    Paragraph,
    number,
    sentence,
    words,
    worked,
)
from symqn.present.derivation.rendering import as_latex, as_markdown
from symqn.present.derivation.statement import CONVENTIONS, in_words, question, statement, told
from symqn.studies.points import Plan, Point, evaluate, model_at

_CANDIDATES = 4  # stable variants that are solved for each one that is kept
_FURTHER_CANDIDATES = 60  # so that a short sheet has a choice too
_DRAWS = 100  # for each variant, before the ranges are given up


def variants(
    model: Model, axes: Mapping[str, list[Value]], plan: Plan, count: int, seed: int
) -> list[Point]:
    """Different points of the ranges at which every measure exists, those with short answers."""
    found, problem = [], "no other was drawn"
    uniform = random.Random(seed).random  # its one method that is the same in every Python
    draws = [
        tuple(x[int(uniform() * len(x))] for x in axes.values()) for _ in range(count * _DRAWS)
    ]
    for values in dict.fromkeys(draws):
        (point,) = evaluate(model, {x: [v] for x, v in zip(axes, values, strict=True)}, plan, None)
        if point.problem:
            problem = f"another is {point.problem}"
        else:
            found.append(point)
        if len(found) == count * _CANDIDATES + _FURTHER_CANDIDATES:
            break
    if len(found) < count:
        raise ModelError(f"found {len(found)} of {count} variants, so change the ranges; {problem}")
    return _tidiest(found, count)


def _tidiest(points: list[Point], count: int) -> list[Point]:
    """Those with the shortest exact answers. An answer that is 0, or is taken, comes last."""
    left = sorted(points, key=lambda point: sum(map(_length, point.results.values())))
    chosen = []
    taken: set[tuple[str, Value]] = {(name, ZERO) for name in points[0].results}
    for _ in range(count):
        best = min(left, key=lambda point: len(taken.intersection(point.results.items())))
        left.remove(best)
        chosen.append(best)
        taken.update(best.results.items())
    return [point for point in points if point in chosen]


def _length(answer: Value) -> int:
    """About how many characters an answer takes, written exactly."""
    if isinstance(answer, Fraction):
        return len(exact_text(answer))
    return len(number(answer, 1000).text)


def handouts(
    model: Model, points: Sequence[Point], plan: Plan, file: str, settings: dict[str, Value]
) -> dict[str, str]:
    """The contents of each file, by its name.

    The comments in a process's `file` tell its story, in symbols. `settings` holds the values of
    those that all variants share.
    """
    sheet: list[Block] = [Heading("Exercises", is_major=True)]
    key: list[Block] = []
    header = ["exercise", *map(csv_name, points[0].parameters)]
    given, answers = [], []
    if isinstance(model, Network):
        sheet.append(Paragraph(CONVENTIONS))
    for i, (values, results, _) in enumerate(points, 1):
        variant = model_at(model, values)
        keys = [measure.given(values) for measure in plan.keys]
        asked = [in_words(variant, measure) for measure in keys]
        task = [
            *told(file, settings | values, variant.symbols),
            *statement(variant, file),
            question(asked),
        ]
        sheet += [Heading(f"Exercise {i}"), *task]
        key += [Heading(f"Solution {i}", is_major=True), *task, Heading("Answers")]
        for (name, *_), value in zip(asked, results.values(), strict=True):
            key.append(worked(cast(Math, name), result=value))
        key += _steps(variant, keys, plan)
        given.append([str(i), *map(csv_parameter, values.values())])
        answers += [[*given[-1], csv_name(x), *csv_value(results[x], plan.digits)] for x in results]
    return {
        "exercises.md": as_markdown(sheet),
        "exercises.tex": as_latex(sheet),
        "exercises.csv": csv_text(header, given),
        "key.md": as_markdown(key),
        "key.tex": as_latex(key),
        "key.csv": csv_text([*header, "measure", "exact", "decimal"], answers),
    }


def _steps(model: Model, keys: Sequence[Key], plan: Plan) -> list[Block]:
    """The derivation of what is asked, without the statement that it opens with."""
    try:
        _, *blocks = lesson(model, plan.method, plan.digits, keys)._blocks
    except UndefinedError as error:
        return [sentence(words(f"The steps are not shown: {error}."))]
    first = next((i for i, block in enumerate(blocks) if isinstance(block, Heading)), 0)
    return blocks[first:]
