"""The fewest servers, places, copies or jobs with which a measure meets a target."""

from bisect import bisect_left
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import Any

from symqn.algebra.arithmetic import Value, symbols_of, to_sympy
from symqn.algebra.kinds import Given
from symqn.algebra.numerals import decimal_text, to_float
from symqn.algebra.text import brief
from symqn.algebra.values import integer, to_value
from symqn.errors import LimitError, ModelError, UnstableError
from symqn.measures.keys import Key
from symqn.measures.models import (
    AnySolved,
    Model,
    checked_model,
    question,
    solve_model,
    solved_exactly_or_to,
)
from symqn.measures.solved import DIGITS
from symqn.model.network import Network, symbol_named, with_population
from symqn.runtime.budget import limit, limits, require
from symqn.runtime.progress import track
from symqn.studies.answers import Answer
from symqn.studies.counts import only_adds_servers
from symqn.studies.points import POPULATION, is_invalid

ONE_BY_ONE = 32  # counts that are tried in turn, before the steps double
_FEW = 200  # above this count, digits decide where they can
MOST = 10**6
_SMALL = {"seconds": 3, "states": 5000}  # the limits of a step, once the target gets no nearer
MET, _MISSED, _UNSTABLE, _INVALID = "met", "missed", "unstable", "invalid"


def fewest(
    network: Model,
    symbol: Given,
    measure: str | Key,
    *arguments: Any,
    at_least: Given | None = None,
    at_most: Given | None = None,
    between: tuple[Given | None, Given | None] | None = None,
    job_class: str | None = None,
    digits: int | None = None,
) -> Answer:
    """The least whole value of a symbol at which a measure is `at_least` or `at_most` a target.

    The symbol may count servers, places, copies or jobs, or end the range of a process's variable;
    "population" is that of a closed network. The measure may be a formula such as "5*c + 2*L".
    The search starts at 1, and passes over values at which the model is unstable or invalid. A
    value at which it is valid but cannot be solved ends the search with an error. The first 32
    valid values are tried in turn. Beyond them the steps grow, which assumes that a target once met
    stays met, and the answer's `reason` says so. With `between=(low, high)` every value is tried,
    and nothing is assumed.

    >>> import symqn as qn
    >>> network = qn.kendall("M/M/c", arrival_rate=3, service_rate=2)
    >>> print(qn.fewest(network, "c", "wait_probability", "queue", at_most=0.25))
    3, where the measure is 0.236842
    """
    if (at_least is None) == (at_most is None):
        raise ModelError("give the target as either at_least or at_most")
    sign, given = (1, at_least) if at_most is None else (-1, at_most)
    target = to_value(given, "the target")
    if symbols_of(target):
        raise ModelError(f"the target {brief(target)} must be a number")
    digits = None if digits is None else integer(digits, "digits", 1)
    key = question(checked_model(network), measure, arguments, job_class)
    search = Search(network, symbol, key, sign, target, digits)
    return search.run(*search.ends(between))


def ends_of(between: Any) -> tuple[Any, Any]:
    """The two ends of a search's `between`, of which None is open."""
    if between is None:
        return None, None
    if not isinstance(between, tuple | list) or len(between) != 2:
        raise ModelError(f"between = {brief(between)} must be (low, high); None leaves an end open")
    return between[0], between[1]


def small_limits() -> dict[str, Any]:
    """The limits of a step of a search that may be in vain."""
    return {name: min(most, limit(name)) for name, most in _SMALL.items()}


class Search:
    """Looks for the first count that meets a target or, without one, that is valid."""

    def __init__(
        self,
        network: Model,
        symbol: object,
        key: Key,
        sign: int,
        target: Value | None,
        digits: int | None,
    ) -> None:
        self._network, self._key, self._digits = network, key, digits
        self._sign, self._target = sign, target
        self._is_population = symbol == POPULATION and POPULATION not in network.symbols
        self._name = POPULATION if self._is_population else symbol_named(network, symbol).name
        left = self._model(1) if self._is_population else network
        if others := sorted({*left.symbols, *key.symbols} - {self._name}):
            raise ModelError(
                f"the model also has the symbols {', '.join(others)}; "
                "give them values with subs or --set"
            )
        self._values: dict[int, Value] = {}
        self._problem = ""
        self._skipped: set[str] = set()
        """The states that counts are taken to have without being tried."""

    @staticmethod
    def ends(between: Any) -> tuple[int, int | None]:
        start, end = ends_of(between)
        low = 1 if start is None else integer(start, "the low end of between")
        return low, None if end is None else integer(end, "the high end of between", low)

    def run(self, low: int, high: int | None) -> Answer:
        if high is not None:
            require("points", high - low + 1, "this search", exact=True)
        while True:
            last = low + ONE_BY_ONE - 1 if high is None else high
            states = []
            for count in track(range(low, last + 1), "counts"):
                states.append(self._state_in_turn(count))
                if states[-1] == MET:
                    return self._found(count)
            if high is not None:
                return self._none(high, is_proven=True)
            if len(set(states)) > 1:
                low = last + 1
                continue
            low, changed = self._next_change(last, states[-1])
            if not changed:
                return self._none(low, is_proven=False)

    def _state_in_turn(self, count: int) -> str:
        """The state of the next count, unless all the solves so far pass the limit on seconds.

        Each of them is reckoned at the estimate of this one, since the models tend to grow.
        """
        solves = len(self._values)
        if solves <= ONE_BY_ONE:
            return self._state(count)
        try:
            with limits(seconds=limit("seconds") / solves):
                return self._state(count)
        except LimitError as error:
            raise LimitError(
                f"no {self._name} below {count:,} meets the target, and the search cannot go on. "
                f"Its {solves:,} solves share the limit on seconds, and {error}"
            ) from None

    def _next_change(self, last: int, state: str) -> tuple[int, bool]:
        """The first count whose state differs, by doubling and halving; or the last one tried.

        While the measure gets no nearer to the target, the search goes on only through small
        models. Their size is judged by estimates, so every machine stops at the same count.
        """
        step, hopeful = ONE_BY_ONE, True
        self._skipped.add(state)
        while last < MOST:
            count = min(last + step, MOST)
            try:
                with limits(**({} if hopeful else small_limits())):
                    changed = self._state(count) != state
            except LimitError:
                if hopeful:
                    raise
                break
            if changed:
                between = range(last + 1, count)
                first = bisect_left(between, True, key=lambda n: self._state(n) != state)
                return last + 1 + first, True
            hopeful = state == _UNSTABLE or self._approaches(last, count)
            last, step = count, 2 * step
        return last, False

    def _approaches(self, earlier: int, later: int) -> bool:
        """Whether the last step closed a fair part of a gap that is not already vanishing."""
        if later not in self._values or self._target is None:
            return False
        target = to_float(self._target)
        before, now = (abs(to_float(self._values[n]) - target) for n in (earlier, later))
        return before - now > now / 1000 and now > before / 10**6 and target != 0

    def _model(self, count: int) -> Model:
        if self._is_population and isinstance(self._network, Network):
            return with_population(self._network, count)
        return self._network.subs({self._name: count})

    def _solved(self, count: int, digits: int | None) -> AnySolved:
        model = self._model(count)
        if digits is None:
            return solved_exactly_or_to(DIGITS, model)
        return solve_model(model, digits=digits)

    def _measure(self, count: int, measures: AnySolved) -> Value:
        value = self._key.given({self._name: Fraction(count)}).of(measures)
        if not hasattr(value, "__float__") or getattr(value, "free_symbols", None):
            raise ModelError(
                f"{self._key.measure} is not one number here, so it cannot meet a target"
            )
        return value

    def _state(self, count: int) -> str:
        """Whether the target is met or missed, or else the kind of the model's fault."""
        for digits in (self._digits or (DIGITS if count > _FEW else None), None, 100):
            try:
                measures = self._solved(count, digits)
            except UnstableError as error:
                self._problem = str(error)
                return _UNSTABLE
            except ModelError as error:
                if not is_invalid(partial(self._model, count), error):
                    raise ModelError(
                        f"at {self._name} = {count} the model cannot be solved, so it is not known "
                        f"whether that meets the target: {error}"
                    ) from None
                self._problem = str(error)
                return _INVALID
            self._values[count] = value = self._measure(count, measures)
            if self._target is None:
                return MET
            if (side := side_of(value, self._target, measures.digits or DIGITS)) is not None:
                return MET if side * self._sign >= 0 else _MISSED
        raise ModelError(
            f"at {self._name} = {count} the measure agrees with the target to 100 digits, and has "
            "no exact value to decide by; move the target a little"
        )

    def _found(self, count: int, *assumed: str) -> Answer:
        value = self._values[count]
        if hasattr(value, "_mpf_"):
            with suppress(LimitError):  # the digits stand
                value = self._measure(count, self._solved(count, self._digits))
        reason = ""
        if assumptions := self._assumptions(*assumed):
            reason = f"this assumes that {assumptions}"
        return Answer(True, count, Decimal(count), value, reason=reason)

    def _assumptions(self, *further: str) -> str:
        """What must hold for the counts that were skipped not to meet the target."""
        assumed = []
        if _MISSED in self._skipped:
            assumed.append("a target once met stays met")
        if _UNSTABLE in self._skipped and not only_adds_servers(self._network, self._name):
            assumed.append("the model is unstable between two values at which it is")
        if _INVALID in self._skipped:
            assumed.append("the model is invalid between two values at which it is")
        return " and ".join([*assumed, *further])

    def _none(self, last: int, *, is_proven: bool) -> Answer:
        """`is_proven` says that every count that the caller allows was tried."""
        lead, proviso = f"no {self._name} up to {last:,}", ""
        if assumptions := self._assumptions():
            proviso = f", if {assumptions}"
        if self._values:
            count, side = max(self._values), "least" if self._sign > 0 else "most"
            reason = (
                f"{lead} makes the measure at {side} {brief(self._target)}{proviso}; "
                f"at {count:,} it is {decimal_text(self._values[count])}"
            )
        else:
            reason = f"{lead} makes the model valid and stable{proviso}: {self._problem}"
        return Answer(False, reason=reason, _is_proven=is_proven)


def side_of(value: Value, target: Value, digits: int) -> int | None:
    """The sign of value - target, or None if `digits` of the value leave it open."""
    if isinstance(value, Fraction) and isinstance(target, Fraction):
        return (value > target) - (value < target)
    if hasattr(value, "_mpf_"):
        if value == 0 or target == 0:  # digits are relative, so they fix the value's sign
            return int(value > 0) - int(value < 0) or side_of(Fraction(0), target, digits)
        near, goal = (Decimal(str(decimal_text(x, digits + 5))) for x in (value, target))
        if abs(near - goal) <= abs(goal).scaleb(2 - digits):
            return None
        return 1 if near > goal else -1
    gap = to_sympy(value) - to_sympy(target)
    if gap == 0:
        return 0
    try:
        return 1 if gap.evalf(15, strict=True, maxn=2000) > 0 else -1
    except ArithmeticError:
        return None
