"""Variants of one model as a sheet of exercises, and their key."""

import random
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, cast

from symqn.algebra.arithmetic import ZERO, Value
from symqn.algebra.text import brief, exact_text
from symqn.api.lessons import lesson
from symqn.errors import ModelError, UndefinedError
from symqn.formats.output import csv_name, csv_parameter, csv_text, csv_value
from symqn.measures.catalogue import TITLES
from symqn.measures.keys import FormulaKey, Key
from symqn.measures.models import Model
from symqn.model.network import Network, classes_of, station_named
from symqn.model.process import Process
from symqn.present.derivation.letters import lettered
from symqn.present.derivation.notation import Block, Heading, Paragraph, sentence, words
from symqn.present.derivation.quantities import LONGEST_TO_WORK_WITH, number, worked
from symqn.present.derivation.rendering import as_latex, as_markdown
from symqn.present.derivation.statement import CONVENTIONS, in_words, question, statement, told
from symqn.studies.points import Plan, Point, evaluate, model_at

_CANDIDATES = 4  # stable variants that are solved for each one that is kept
_FURTHER_CANDIDATES = 60  # so that a short sheet has a choice too
_DRAWS = 100  # for each variant, before the ranges are given up


class StateKey(FormulaKey):
    """The probability of a number of jobs at a station, such as P(0)."""

    @property
    def label(self) -> str:
        return Key(*self).label

    def of(self, measures: Any) -> Value:
        jobs = {self.station: self.more[0]}
        return cast(Value, measures.probability(jobs, job_class=self.job_class))


def as_explained(model: Model, key: Key) -> Key:
    """The measure that a letter of `explain` stands for: P(0), P:cpu:0, Q, R, U or X."""
    if isinstance(key, FormulaKey) or isinstance(model, Process):
        return key
    if key.measure == "R" and key.station is not None:
        return key._replace(measure="residence_time")
    if key.measure not in ("P", "probability"):
        return key._replace(measure=TITLES.get(key.measure, key.measure))
    first, *others = model.stations
    station, jobs = (key.station, *key.more) if key.more else (None, key.station)
    if jobs is None or (station is None and others) or not jobs.strip().isdecimal():
        raise ModelError(f"a probability is written P(0) for one queue, or P:{first.name}:0")
    name = station_named(model, station or first.name).name
    return StateKey("probability", name, key.job_class, (int(jobs),))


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
        elif _zero_rates(model_at(model, point.parameters)) > _zero_rates(model):
            problem = "another has a rate or a population of 0"
        else:
            found.append(point)
        if len(found) == count * _CANDIDATES + _FURTHER_CANDIDATES:
            break
    if len(found) < count:
        raise ModelError(f"found {len(found)} of {count} variants, so change the ranges; {problem}")
    return _tidiest(found, count)


def _zero_rates(model: Model) -> int:
    """How many of a process's events never happen, or of a network's classes have no job."""
    if isinstance(model, Process):
        return sum(str(event.intensity) == "0" for event in model.events.values())
    return sum(0 in (w.span[1], getattr(w, "rate", None)) for w in classes_of(model).values())


def untidiness(points: Sequence[Point]) -> str | None:
    """A warning, if some answer is a long fraction."""
    fractions = (x for point in points for x in point.results.values() if isinstance(x, Fraction))
    if _length(longest := max(fractions, key=_length, default=ZERO)) <= LONGEST_TO_WORK_WITH:
        return None
    return (
        f"Warning: these ranges gave too few tidy variants, and one answer is {brief(longest)}. "
        "Try other values or a smaller model, or ask for decimals with --digits."
    )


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
        names, asked = zip(*(in_words(variant, measure, file) for measure in keys), strict=True)
        stated = [
            *told(file, settings | values, variant.symbols),
            *statement(variant, file),
            question(asked),
        ]
        task = lettered(stated)
        sheet += [Heading(f"Exercise {i}"), *task]
        key += [Heading(f"Solution {i}", is_major=True), *task, Heading("Answers")]
        key += (worked(name, result=x) for name, x in zip(names, results.values(), strict=True))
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
        return lettered([sentence(words(f"The steps are not shown: {error}."))])
    first = next((i for i, block in enumerate(blocks) if isinstance(block, Heading)), 0)
    return blocks[first:]
