"""Checking the names that users give, and suggesting the nearest when one is unknown."""

import difflib
import unicodedata
from collections.abc import Container, Iterable, Sequence
from typing import Any

from symqn.errors import ModelError

_MOST_LISTED = 12


def fold(name: str) -> str:
    """The name without the differences of letter case and accent encoding."""
    return unicodedata.normalize("NFC", name).strip().casefold()


def respelled(name: Any, known: Iterable[str]) -> Any:
    """The known name that `name` spells, if need be in another letter case."""
    if not isinstance(name, str) or name in known:
        return name
    alike = {choice for choice in known if fold(choice) == fold(name)}
    return alike.pop() if len(alike) == 1 else name


def unused_name(name: str, taken: Container[str]) -> str:
    """`name`, with as many underscores added as make it differ from those that are taken."""
    while name in taken:
        name += "_"
    return name


def checked_name(name: object, what: str) -> str:
    """`name`, if it is text that can be shown on one line."""
    if not isinstance(name, str) or not name.strip():
        raise ModelError(f"a {what} name must be non-empty text, not {name!r}")
    if any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in name):
        raise ModelError(f"the {what} name {name!r} holds a control character; remove it")
    return name


def unknown(what: str, name: object, known: Iterable[str], where: str = "") -> ModelError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    choices = list(known)
    folded = {fold(choice): choice for choice in choices}
    starting = [choice for choice in folded if choice.startswith(fold(str(name)))]
    if len(starting) == 1:
        nearest = starting
    else:
        nearest = difflib.get_close_matches(fold(str(name)), folded, n=1)
    if nearest:
        hint = f"did you mean {folded[nearest[0]]!r}?"
    elif choices:
        hint = f"choose from {first_few(list(map(repr, choices)), _MOST_LISTED)}"
    else:
        hint = "there are none"
    prefix = f"{where}: " if where else ""
    return ModelError(f"{prefix}unknown {what} {name!r}; {hint}")


def lookalike(name: str, known: Iterable[str]) -> str | None:
    """The known name of which `name` looks like a misspelling. N and n count as different."""
    folded = {fold(choice): choice for choice in known if len(choice) + len(name) > 2}
    nearest = difflib.get_close_matches(fold(name), folded, n=1, cutoff=0.8)
    if nearest:
        return folded[nearest[0]]
    return None


def counted(number: int, noun: str) -> str:
    """A number with its noun, such as "1 job" or "2,000 jobs"."""
    if number == 1:
        return f"1 {noun}"
    return f"{number:,} {noun}s"


def first_few(texts: Sequence[str], most: int) -> str:
    """A list in words, which ends in an ellipsis if it has over `most` entries."""
    if len(texts) > most:
        return ", ".join([*texts[:most], "..."])
    return ", ".join(texts)
