"""A request of the page: its fields, and the model, measure and solution that they ask for."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar, cast

from symqn.algebra.arithmetic import Value, symbols_of
from symqn.algebra.certainty import DEFAULT_DIGITS
from symqn.algebra.text import brief
from symqn.algebra.values import integer, to_value
from symqn.errors import LimitError, ModelError, SymqnError
from symqn.measures.keys import Key
from symqn.measures.models import AnySolved, Model, question, solve_model, solved_exactly_or_to
from symqn.model.network import Network
from symqn.web.gallery import read_model

MOST_BYTES = 200_000  # of a request

Reply = dict[str, Any]
_T = TypeVar("_T")


class FieldError(SymqnError):
    """Its arguments are a message, and the field of the page beside which it belongs."""

    def __str__(self) -> str:
        return str(self.args[0])


@contextmanager
def beside(field: str) -> Iterator[None]:
    try:
        yield
    except FieldError:
        raise
    except SymqnError as error:
        raise FieldError(str(error), field) from None


class Request:
    """The fields of a request. All are texts, and a symbol whose field is empty stays a symbol."""

    def __init__(self, text: str) -> None:
        if len(text.encode(errors="replace")) > MOST_BYTES:
            raise FieldError(f"the page takes at most {MOST_BYTES:,} bytes", "model")
        try:
            self._fields = json.loads(text)
        except (ValueError, RecursionError):
            raise ModelError("the request is not JSON") from None
        is_table = isinstance(self._fields, dict)
        if not is_table or not all(isinstance(x, str) for x in self._fields.values()):
            raise ModelError("a request is a JSON object of texts")

    def __getitem__(self, field: str) -> str:
        return str(self._fields.get(field, ""))

    def number(self, field: str) -> Value:
        with beside(field):
            value = to_value(self[field], field.removeprefix("set."))
            if symbols_of(value):
                raise ModelError(f"{brief(self[field])} is not a number, such as 2, 0.25 or 1/3")
        return value

    def model(self) -> tuple[Model, dict[str, Value]]:
        """The model with the values put in, one by one so that an error finds its field."""
        with beside("model"):
            model, _ = read_model(self["model"])
        values = {}
        for name in model.symbols:
            if self[f"set.{name}"].strip():
                values[name] = self.number(f"set.{name}")
                with beside(f"set.{name}"):
                    model = model.subs({name: values[name]})
        return model, values


class _LongerThan(Key):
    """The probability that the response time exceeds the time in `more`."""

    def of(self, measures: Any) -> Value:
        return cast(Value, measures.response_distribution(self.station).sf(*self.more))


def measure_key(text: str, model: Model, values: Mapping[str, Value]) -> Key:
    """A measure or a formula in measures, or one of two questions that only the page knows.

    exactly(cpu, 2) is the probability of two jobs there, and longer_than(cpu, 3) that of a
    response time above 3 there. longer_than(3) is about the whole system.
    """
    with beside("measure"):
        found = re.fullmatch(r"exactly\((.*), (.*)\)", text)
        if found and isinstance(model, Network):
            return Key("probability", more=({found[1]: integer(found[2], "k")},))
        found = re.fullmatch(r"longer_than\((?:(.*), )?(.*)\)", text)
        if found and isinstance(model, Network):
            return _LongerThan("response_distribution", found[1], more=(to_value(found[2], "t"),))
        return question(model, text).given(values)


def read_solution(model: Model, reader: Callable[[AnySolved], _T]) -> _T:
    """Read the exact solution, or digits where that passes a limit or lacks a library."""
    try:
        return reader(solved_exactly_or_to(DEFAULT_DIGITS, model))
    except (LimitError, ModuleNotFoundError):
        if model.symbols:
            raise
        return reader(solve_model(model, "auto", DEFAULT_DIGITS))
