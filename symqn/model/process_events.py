"""An event of a process: what it changes, when it can happen, and how soon."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from symqn.algebra.exact import lowest_terms
from symqn.algebra.formula_parser import checked_identifier, to_formula
from symqn.algebra.kinds import Given
from symqn.algebra.state_formulas import TRUE, Formula, combined, constant
from symqn.algebra.text import brief
from symqn.algebra.values import is_negative, located, nonnegative, positive, probability, to_value
from symqn.errors import ModelError
from symqn.model.description import Change, Description, FrozenMap, changed
from symqn.model.general_service import General
from symqn.model.service import Geometric, Service


class Event(Description):
    """Something that happens at a `rate`, or after a `time`, in the states where `when` holds.

    `changes` gives variables their new values, and each formula reads the state before the event.
    `time` is the mean of an exponential time, or a distribution. Its clock starts when `when`
    becomes true, or when the event has happened and `when` still holds, and is dropped when `when`
    turns false. `draw` names whole numbers that are drawn each time the event happens, each from
    a table of probabilities or a `General`.

    >>> Event({"n": "n + X"}, rate=4, draw={"X": {1: "1/4", 2: "3/4"}})
    Event(changes={'n': 'n + X'}, rate=4, draw={'X': {1: '1/4', 2: '3/4'}})
    """

    changes: Mapping[str, Formula]
    rate: Formula | None
    time: Formula | Service | None
    when: Formula | None
    draw: Mapping[str, Mapping[int, Formula] | General] | None

    def __init__(
        self,
        changes: Mapping[str, Given | Formula],
        *,
        rate: Given | Formula | None = None,
        time: Given | Formula | Service | None = None,
        when: Given | Formula | None = None,
        draw: Mapping[str, Mapping[Any, Given | Formula] | General] | None = None,
    ) -> None:
        if (rate is None) == (time is None):
            raise ModelError("an event needs either a rate or a time; give one of them")
        if isinstance(rate, Service):
            raise ModelError(f"rate = {rate!r} is a distribution; give it as the time")
        new = {
            checked_identifier(name, "variable"): to_formula(formula, f"the new {name}")
            for name, formula in table(changes, "the changes", '{"n": "n + 1"}').items()
        }
        drawn = {
            checked_identifier(name, "drawn number"): _read_draw(given, f"draw {name}")
            for name, given in table(draw, "draw", '{"X": {1: 0.5, 2: 0.5}}').items()
        }
        self._set(changes=FrozenMap(new), draw=FrozenMap(drawn) or None)
        self._set(rate=None, time=time, when=None)
        if rate is not None:
            self._set(rate=_checked(rate, "rate", nonnegative))
        elif not isinstance(time, Service):
            self._set(time=_checked(time, "time", positive))
        if when is not None:
            self._set(when=to_formula(when, "when"))

    def replace(self, **changes: object) -> "Event":
        """A copy with some arguments changed. A time takes the place of a rate, and the reverse.

        >>> Event({"n": "n - 1"}, rate="mu").replace(time=2)
        Event(changes={'n': 'n - 1'}, time=2)
        """
        if changes.keys() & {"rate", "time"}:
            changes = {"rate": None, "time": None, **changes}
        return super().replace(**changes)

    @property
    def guard(self) -> Formula:
        """`when`, or else a formula that is always true."""
        return self.when or TRUE

    @property
    def intensity(self) -> Formula | None:
        """The rate, also where a mean time gives it. It is None where the time has a memory."""
        if isinstance(self.time, Geometric):
            return to_formula(self.time.probability, "time")
        if isinstance(self.time, Formula):
            return combined("/", TRUE, self.time)
        return self.rate

    def formulas(self) -> Iterator[Formula]:
        """The changes, the rate or the mean time, the test, and the probabilities of the draws."""
        yield from self.changes.values()
        yield from (x for x in (self.rate, self.time, self.when) if isinstance(x, Formula))
        for drawn in (self.draw or {}).values():
            if isinstance(drawn, Mapping):
                yield from drawn.values()


def rewritten(event: Event, formulas: Mapping[str, Formula], change: Change) -> Event:
    """The event with names replaced in its formulas, and `change` applied to its distributions."""

    def inside(part: Any) -> Any:
        if isinstance(part, Formula):
            return part.subs(formulas)
        if isinstance(part, Mapping):
            return {key: inside(value) for key, value in part.items()}
        return changed(part, change)

    names = ("changes", "rate", "time", "when", "draw")
    return event._with(**{name: inside(getattr(event, name)) for name in names})


def table(given: Any, where: str, example: str) -> Mapping[Any, Any]:
    """An argument that is a dict; an empty one if it was left out."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise ModelError(f"{where} = {brief(given)} must be a table, such as {example}")
    return given


def _checked(given: object, where: str, check: Callable[[object, str], object]) -> Formula:
    """A formula. If it reads no name, its value is checked at once."""
    formula = to_formula(given, where)
    if not formula.names:
        with located(f"{where} = {formula}"):
            value = formula.at({})
        check(value, where)
    return formula


def _read_draw(given: object, where: str) -> Mapping[int, Formula] | General:
    if isinstance(given, General):
        _, mean, *higher = given._given_moments
        if higher and is_negative(lowest_terms(higher[0] - mean)):
            raise ModelError(
                f"{where}: a whole number has E[X^2] >= E[X], and {given!r} does not; "
                "correct its moments"
            )
        return given
    chances: dict[int, Formula] = {}
    for key, chance in table(given, where, "{1: 0.5, 2: 0.5}").items():
        value: Any = to_value(key, f"{where}: a value")
        if getattr(value, "denominator", None) != 1 or int(value) in chances:
            raise ModelError(f"{where}: its values must be different whole numbers, not {key!r}")
        chances[int(value)] = _checked(chance, f"{where}: the probability of {key}", probability)
    if not any(chance.names for chance in chances.values()):
        total = lowest_terms(combined("+", constant(0), *chances.values()).at({}))
        if total != 1:
            raise ModelError(f"{where}: the probabilities sum to {brief(total)}, not 1")
    return FrozenMap(chances)
