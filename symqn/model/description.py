"""What every part of a model shares: it is immutable, and rebuilt from its own arguments."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import is_dataclass
from fractions import Fraction
from functools import cache, partial
from typing import Any, NoReturn, Self, TypeVar

from symqn.algebra.arithmetic import Value, substitute, symbols_of
from symqn.algebra.state_formulas import Formula
from symqn.algebra.text import brief, exact_text
from symqn.algebra.values import located, to_value
from symqn.errors import ModelError
from symqn.runtime.names import counted, unknown

K = TypeVar("K")
V = TypeVar("V")

Change = Callable[[Value], Value]


class FrozenMap(Mapping[K, V]):
    """A read-only dict that can be hashed and pickled."""

    def __init__(self, items: Mapping[K, V]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: K) -> V:
        return self._items[key]

    def __iter__(self) -> Iterator[K]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


class Description:
    """Stores each constructor argument, checked, in the attribute of the same name."""

    notes: tuple[str, ...] = ()
    """How an argument was read, where that is not plain. Copies keep them."""

    def _set(self, **attributes: object) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} is immutable; use .replace({name}=...)")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} is immutable")

    def replace(self, **changes: object) -> Self:
        """A copy with some arguments changed, checked like a new one.

        >>> import symqn as qn
        >>> qn.Queue("cpu", time=2).replace(servers=4)
        Queue(name='cpu', time=2, servers=4)
        """
        refuse_unknown(type(self), changes, type(self).__name__)
        return self._with(**{**arguments(self), **changes})

    def _with(self, **given: object) -> Self:
        """A part of the same kind with these arguments, and with this one's notes."""
        part = type(self)(**given)
        part._note(*self.notes)
        return part

    def _note(self, *notes: str) -> None:
        if notes:
            self._set(notes=tuple(dict.fromkeys(self.notes + notes)))

    def __getstate__(self) -> dict[str, Any]:
        return {**arguments(self), "notes": self.notes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle is built again from its arguments, so it gains what a later release adds."""
        kind: Any = type(self)
        given = {name: state[name] for name in defaults(kind) if name in state}
        kind.__init__(self, **given)
        self._note(*state.get("notes", ()))

    def __eq__(self, other: object) -> bool:
        if self is other or self.__dict__.get("name") != getattr(other, "name", None):
            return self is other
        return type(other) is type(self) and arguments(self) == arguments(other)

    def __hash__(self) -> int:
        return hash(self.__dict__.get("name") or (type(self), *arguments(self).values()))

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={_show(value)}" for name, value in arguments(self).items())
        return f"{type(self).__name__}({shown})"


class Rule:
    """A value for every count of jobs: a function, or an expression in `variable`."""

    def __init__(
        self, source: Any, check: Callable[[object, str], Value], where: str, variable: Any = None
    ) -> None:
        self.source, self.variable = source, variable
        self._check, self._where = check, where

    def __call__(self, count: int) -> Value:
        where = f"{self._where} at {counted(count, 'job')}"
        if self.variable is None:
            return self._check(self.source(count), where)
        with located(where):
            given = substitute(self.source, {self.variable: Fraction(count)})
        return self._check(given, where)

    def changed(self, change: Change) -> "Rule | Value":
        if self.variable is None:
            return Rule(partial(_after, change, self), self._check, self._where)
        import sympy

        hidden = sympy.Dummy()
        source = change(self.source.xreplace({self.variable: hidden}))
        if any(symbol.name == self.variable.name for symbol in symbols_of(source)):
            raise ModelError(
                f"{self._where}: {self.variable} counts the jobs here; give the symbol another name"
            )
        return substitute(source, {hidden: self.variable})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rule) and self.source == other.source

    def __hash__(self) -> int:
        return hash(self.source)

    def __repr__(self) -> str:
        return repr(self.source)


def _after(change: Change, rule: Rule, count: int) -> Value:
    return change(rule(count))


@cache
def defaults(kind: Any) -> dict[str, object]:
    """The constructor's parameters, each with its default."""
    parameters = inspect.signature(kind).parameters.values()
    return {p.name: p.default for p in parameters if p.kind is not p.VAR_KEYWORD}


def arguments(part: Any) -> dict[str, Any]:
    """The arguments that rebuild `part`, without those at their defaults."""
    stored = part.__dict__
    if "_as_given" in stored:  # the attribute of such an argument holds something derived from it
        stored = {**stored, **stored["_as_given"]}
    given = ((name, stored[name], default) for name, default in defaults(part.__class__).items())
    return {
        name: value
        for name, value, default in given
        if value is not None and (default is None or value != default)
    }


def refuse_unknown(kind: type, names: Iterable[str], where: str) -> None:
    for name in names:
        if name not in defaults(kind):
            raise unknown("key", name, defaults(kind), where)


def changed(part: Any, change: Change) -> Any:
    """`part` with `change` applied to each expression in it."""
    if part is None or isinstance(part, str | int | Fraction):
        return part
    if isinstance(part, Description):
        return part._with(**changed(arguments(part), change))
    if isinstance(part, Rule):
        return part.changed(change)
    if isinstance(part, Mapping):
        return {key: changed(value, change) for key, value in part.items()}
    if isinstance(part, tuple):
        return tuple(changed(value, change) for value in part)
    return change(part)


def expressions(part: Any, counts: range) -> Iterator[Value]:
    """The values in `part` that are not rational. A function is tried at `counts`."""
    if part is None or type(part) in (str, int, bool, Fraction):
        return
    if isinstance(part, Rule):
        inner: Iterable[Any] = map(part, counts if part.variable is None else counts[:3])
        if part.variable is not None:
            yield from symbols_of(part.source) - {part.variable}
    elif isinstance(part, Description):
        inner = arguments(part).values()
    elif isinstance(part, Mapping | tuple):
        inner = part.values() if isinstance(part, Mapping) else part
    else:
        if not isinstance(part, str | Fraction):
            yield part
        return
    for value in inner:
        yield from expressions(value, counts)


def descriptions_in(part: Any) -> Iterator[Description]:
    """`part`, if it is a description, and every description inside it."""
    if isinstance(part, Description):
        yield part
        part = tuple(vars(part).values())
    for inner in part.values() if type(part) is FrozenMap else part:
        if type(inner) in (FrozenMap, tuple) or isinstance(inner, Description):
            yield from descriptions_in(inner)


def is_list(given: object) -> bool:
    """Whether `given` is a list of any kind: a tuple, a range, an array, a generator."""
    iterable = isinstance(given, Iterable) or hasattr(given, "tolist")
    return (
        iterable
        and not isinstance(given, str | bytes | Mapping | set)
        and getattr(given, "ndim", 1) > 0
    )


def listed(given: Any, check: Callable[[object, str], V], where: str) -> tuple[V, ...]:
    """A list of at least one entry, each checked."""
    if is_list(given):
        entries = tuple(check(x, f"{where}, entry {i}") for i, x in enumerate(given, 1))
    else:
        entries = ()
    if not entries:
        raise ModelError(f"{where} = {brief(given)} must be a list with at least one entry")
    return entries


def listed_rows(given: Any, where: str) -> tuple[tuple[Value, ...], ...]:
    """A matrix as its rows of exact values."""
    rows = given.tolist() if hasattr(given, "tolist") else given
    return listed(rows, lambda row, at: listed(row, to_value, at), where)


def _show(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_show(x)}" for key, x in value.items()) + "}"
    if isinstance(value, Formula) and value.op == "number":
        return _show(value.number)
    if isinstance(value, tuple):
        return f"[{', '.join(map(_show, value))}]"
    if isinstance(value, str | bool | Description | Rule) or is_dataclass(value):
        return repr(value)
    text = exact_text(value)
    if text.isdigit():
        return text
    return repr(text)
