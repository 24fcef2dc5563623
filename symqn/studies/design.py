"""The value of one symbol that meets a target or is best, and the largest population that fits."""

import math
from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple, cast

from flint import arb, fmpq, fmpq_poly

from symqn.algebra.arithmetic import (
    Expr,
    Value,
    as_fraction_if_rational,
    symbols_of,
    to_sympy,
)
from symqn.algebra.balls import precision, to_mpf
from symqn.algebra.numerals import decimal_text
from symqn.algebra.roots import Curve, Root, real_roots
from symqn.algebra.text import brief
from symqn.algebra.values import to_value
from symqn.errors import Declined, ModelError, NeedsDigits, UnstableError
from symqn.measures.keys import Key
from symqn.measures.models import AnySolved, Model, model_of, solve_model
from symqn.model.network import Network, classes_of, symbol_named
from symqn.studies.answers import Answer
from symqn.studies.counts import counting_symbols, symbols_in_counts
from symqn.studies.staffing import ends_of
from symqn.studies.validity import margins

_BITS = 2000  # two candidates whose measures agree this far count as equally good
_DIGITS = 15


class _Stretch(NamedTuple):
    """An open interval of valid values; None is infinity."""

    low: Root | None
    high: Root | None
    sample: Fraction


class Design:
    """A measure as a function of one symbol, wherever the model is valid and stable."""

    def __init__(
        self, measures: AnySolved, symbol: object, key: Key, formula: Value, between: object
    ) -> None:
        self._model = network = model_of(measures)
        self._measures, self._symbol, self._key = measures, symbol_named(network, symbol), key
        if others := set(network.symbols) - {self._symbol.name}:
            raise ModelError(
                f"the model also has the symbols {', '.join(sorted(others))}; "
                "give them values with subs"
            )
        counts: list[Any] = []
        if isinstance(network, Network):
            counts += [station.copies for station in network.stations]
            counts += [workload.closed_jobs for workload in classes_of(network).values()]
        if any(self._symbol in symbols_of(count) for count in counts):
            raise self._must_be_whole("copies or jobs")
        self._is_count = self._symbol.name in symbols_in_counts(network)
        self._curve = Curve.of(formula, self._symbol)
        self._low, self._high = interval(between)
        self._bits = _BITS + 2 * max(
            part.numer().height_bits() + part.degree() for part in self._curve
        )
        with precision(self._bits):
            self._edges = self._find_edges()
            ends: list[Root | None] = list(self._edges)
            if self._low is None:
                ends.insert(0, None)
            if self._high is None:
                ends.append(None)
            stretches = (_Stretch(a, b, _between(a, b)) for a, b in pairwise(ends))
            self._stretches = [stretch for stretch in stretches if self._is_valid(stretch.sample)]

    def _must_be_whole(self, counted: str) -> ModelError:
        return ModelError(
            f"{self._symbol} counts {counted}, so it must be whole, and this searches the real "
            "numbers; use fewest, sweep, or largest_population"
        )

    def _find_edges(self) -> list[Root]:
        """Validity can change only where a value, a probability's complement or a slack is 0."""
        values = list(margins(self._model))
        values += [1 - value for value in values]
        values += [condition.lhs - condition.rhs for condition in self._measures.conditions]
        curves = [
            Curve.of(value, self._symbol)
            for value in set(values)
            if symbols_of(as_fraction_if_rational(value))
        ]
        found = [Root.at(end) for end in (self._low, self._high) if end is not None]
        found += [
            root for curve in curves for part in curve for root in real_roots(part, *self._ends())
        ]
        edges: list[Root] = []
        for root in sorted(filter(self._is_inside, found), key=lambda root: root.ball.mid()):
            if not (edges and edges[-1].same(root)):
                edges.append(root)
        return edges

    def _ends(self) -> list[arb | None]:
        return [None if end is None else Root.at(end).ball for end in (self._low, self._high)]

    def _is_inside(self, root: Root) -> bool:
        low, high = self._ends()
        return not (
            (low is not None and root.ball < low) or (high is not None and root.ball > high)
        )

    def _is_valid(self, x: Fraction) -> bool:
        if not all(_holds(condition, self._symbol, x) for condition in self._measures.conditions):
            return False
        try:
            model = self._model.subs({self._symbol: x})
            list(margins(model))
            return isinstance(model, Network) or self._is_on_curve(model, x)
        except (Declined, NeedsDigits):
            raise
        except (ModelError, UnstableError):
            return False

    def _is_on_curve(self, process: Model, x: Fraction) -> bool:
        """A process is checked by solving it. Where a rate is 0, its formula may not hold."""
        value = self._key.given({self._symbol.name: x}).of(solve_model(process))
        point = Root.at(x)
        return not self._curve.has_pole(point) and value == self._curve.at(point)

    def _allows(self, root: Root) -> bool:
        if not self._is_inside(root) or self._curve.has_pole(root):
            return False
        if (rational := root.rational()) is not None:
            return self._is_valid(rational)
        if self._is_count:
            return False
        sides = [
            s
            for s in self._stretches
            if not (s.low and s.low.ball > root.ball) and not (s.high and s.high.ball < root.ball)
        ]
        return len(sides) > any(map(root.same, self._edges))

    def _answer(self, root: Root, *others: Root) -> Answer:
        text = decimal_text(root.rational() or to_mpf(root.ball, 200), _DIGITS)
        height = self._curve.ball(root.ball)
        values = tuple(r.exact() for r in others)
        flat = ""
        if self._curve.turning_points().is_zero():
            flat = f"every valid {self._symbol} gives the same"
        slow = root.polynomial.degree() > 2 and height != 0
        rounded = decimal_text(to_mpf(height, 200)) if slow else None
        measure = self._curve.at(root)
        return Answer(True, root.exact(), Decimal(str(text)), measure, values, flat, rounded)

    def _points(self, polynomial: fmpq_poly) -> list[Root]:
        """The valid values at which `polynomial` is 0."""
        stretches = [] if self._is_count else self._stretches
        if self._is_count and polynomial.degree() < 0:
            return self._whole_candidates()[:1]
        ends = (stretches[0].low, stretches[-1].high) if stretches else (None, None)
        if polynomial.degree() >= 0:
            found = real_roots(polynomial, *(None if end is None else end.ball for end in ends))
        else:
            found = (Root.at(s.sample) for s in stretches[:1])
        return sorted(filter(self._allows, found), key=lambda root: root.ball.mid())

    def _whole_candidates(self) -> list[Root]:
        """The valid whole values next to an edge, a pole or a turning point, in rising order.

        Between those the measure is monotone, so no other whole value can be the best.
        """
        if self._symbol.name not in counting_symbols(self._model):
            raise self._must_be_whole("servers, places or jobs through a formula")
        landmarks = list(self._edges)
        for polynomial in (self._curve.turning_points(), self._curve.bottom):
            if polynomial.degree() > 0:
                landmarks += real_roots(polynomial, *self._ends())
        floors = {int(root.ball.mid().floor().unique_fmpz() or 0) for root in landmarks}
        near = sorted({floor + step for floor in floors for step in (-1, 0, 1, 2)})
        return list(filter(self._allows, (Root.at(Fraction(n)) for n in near)))

    def reach(self, target: object) -> Answer:
        goal = to_value(target, "target")
        if not isinstance(goal, Fraction):
            raise ModelError(f"target = {brief(goal)} must be a rational number")
        with precision(self._bits):
            gap = self._curve.top - self._curve.bottom * fmpq(goal.numerator, goal.denominator)
            if roots := self._points(gap):
                return self._answer(*roots)
        return Answer(
            False, reason=f"no valid {self._symbol}{self._where()} makes the measure {brief(goal)}"
        )

    def best(self, sign: int) -> Answer:
        """Find the measure's maximum if `sign` is 1, and its minimum if it is -1."""
        with precision(self._bits):
            if self._is_count:
                points = self._whole_candidates()
            else:
                points = self._points(self._curve.turning_points())
                points += filter(self._allows, self._edges)
            winner, record = None, arb("-inf")
            for root in sorted(points, key=lambda root: root.ball.mid()):
                if (height := sign * self._curve.ball(root.ball)) > record:
                    winner, record = root, height
            escapes = [(sign * height, where) for height, where in self._open_ends()]
            height, where = max(
                escapes, key=lambda escape: escape[0].mid(), default=(arb("-inf"), "")
            )
            if winner is not None and not height > record:
                return self._answer(winner)
            if not where:
                return Answer(
                    False,
                    reason=f"no {self._symbol}{self._where()} makes the model valid and stable",
                )
            if height.is_finite():
                limit = f"approaches {decimal_text(to_mpf(sign * height, 200))}"
            else:
                limit = "has no bound"
        return Answer(
            False,
            reason=f"the measure {limit} as {self._symbol} goes to {where}, which it cannot reach",
        )

    def _open_ends(self) -> Iterator[tuple[arb, str]]:
        """The measure's limit at each end of a stretch that is not itself a valid value."""
        top, bottom = self._curve
        for low, high, _ in self._stretches:
            for end, inward in ((low, 1), (high, -1)):
                if end is None:
                    excess = top.degree() - bottom.degree()
                    ratio = arb(top.leading_coefficient() / bottom.leading_coefficient())
                    far = ratio * (-inward) ** max(excess, 0)
                    finite = ratio if excess == 0 else arb(0)
                    if excess <= 0:
                        height = finite
                    else:
                        height = arb("inf" if far > 0 else "-inf")
                    yield height, "-infinity" if inward > 0 else "infinity"
                elif not (self._is_count or self._allows(end)):
                    height = self._curve.ball(end.ball)
                    if self._curve.has_pole(end):
                        near = self._curve.ball(end.ball + inward * arb(2) ** -200)
                        height = arb("inf" if near > 0 else "-inf")
                    yield height, brief(end.exact())

    def _where(self) -> str:
        low, high = (
            "" if end is None else f" {word} {brief(end)}"
            for word, end in (("from", self._low), ("up to", self._high))
        )
        return low + high


def _holds(condition: Expr, symbol: Expr, x: Fraction) -> bool:
    slack = (condition.gts - condition.lts).subs(symbol, to_sympy(x))
    return bool(slack.is_positive)


def interval(between: Any) -> tuple[Fraction | None, Fraction | None]:
    low, high = (
        None if end is None or end in (math.inf, -math.inf) else to_value(end, "between")
        for end in ends_of(between)
    )
    if not all(end is None or isinstance(end, Fraction) for end in (low, high)) or (
        low is not None and high is not None and low > high
    ):
        raise ModelError(
            f"between = {brief(between)} must be two rational numbers, the lower first"
        )
    return cast("Fraction | None", low), cast("Fraction | None", high)


def _between(low: Root | None, high: Root | None) -> Fraction:
    if low is not None and high is not None:
        middle = (low.ball + high.ball) / 2
        bits = 8
        while not low.ball < (short := (middle * 2**bits).mid().floor() / 2**bits) < high.ball:
            bits *= 2
        return Fraction(int((short * 2**bits).unique_fmpz() or 0), 2**bits)
    if low is not None:
        ball = low.ball + 2
    elif high is not None:
        ball = high.ball - 1
    else:
        ball = arb(1)
    return Fraction(int(ball.mid().floor().unique_fmpz() or 0))
