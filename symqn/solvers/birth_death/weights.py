"""Sums over the weights w(n) = w(n - 1) birth(n - 1) / death(n) of a birth-death process."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache
from itertools import accumulate
from operator import mul
from typing import Any

from symqn.algebra.arithmetic import DIGITS_PER_BIT, Value, capped, height
from symqn.algebra.cost import NUMERIC_ADVICE
from symqn.algebra.domain import Arithmetic, Domain, Element, Shape
from symqn.algebra.duals import Duals
from symqn.algebra.text import brief
from symqn.errors import ModelError
from symqn.runtime.budget import require
from symqn.runtime.memo import memo
from symqn.solvers.birth_death.rates import Rates
from symqn.solvers.birth_death.tail import Tail, shifted_sum

_SECONDS_A_STATE = 2e-5
_MEGABYTES_A_STATE = 6e-4


class Weights(ABC):
    """Every sum is `unit` times the true one, in which the fewest jobs have the weight 1."""

    domain: Domain
    unit: Element
    tail: Tail | None
    notes: tuple[str, ...] = ()

    @abstractmethod
    def at(self, jobs: Any) -> Element:
        """w(jobs)."""

    @abstractmethod
    def moment(self, start: Any, order: int) -> Element:
        """The sum of (n - start)^order w(n) over n >= start."""

    @abstractmethod
    def deaths(self, start: Any) -> Element:
        """The sum of death(n) w(n) over n >= start."""

    @abstractmethod
    def refused(self) -> Element:
        """The weight of the most jobs, times the rate of the arrivals that find no room there."""


class NumberedWeights(Weights):
    """A head of states, summed by binary splitting in the domain's ring, and perhaps a tail."""

    def __init__(self, rates: Rates, tail: Tail | None, arithmetic: Arithmetic) -> None:
        self.rates, self.tail = rates, tail
        self.last: int = rates.top if tail is None else tail.start
        self._head = range(rates.low, self.last)
        steps = capped(self.last - rates.low)
        self._what = f"the sum over {brief(self.last + 1)} states"
        require("seconds", steps * _SECONDS_A_STATE, self._what)
        require("megabytes", steps * _MEGABYTES_A_STATE, self._what)
        if tail is not None:
            _check_slopes(tail, arithmetic)
        self.domain = arithmetic({*rates.values(self.last), *(tail.values() if tail else ())})
        self._convert = cache(self.domain.convert)
        births = [rates.birth(n, self._convert) for n in self._head]
        deaths = [rates.death(n + 1, self._convert) for n in self._head]
        cleared, self._multiplier = self.domain.clear([*births, *deaths, self.domain.one])
        self._births, self._deaths = cleared[: len(births)], cleared[len(births) : -1]
        self._check_size()
        (one,), _ = self.domain.clear([self.domain.one])
        self._ups, self._downs = _products(self._births or [one]), _products(self._deaths or [one])
        self.unit = self.domain.lift(self._downs[-1][0])
        self._at_last = self.domain.lift(self._ups[-1][0])

    def _check_size(self) -> None:
        ends = [*self._births[:1], *self._births[-1:], *self._deaths[:1], *self._deaths[-1:]]
        self._size = self.domain.size(Shape(ends, len(self._head)))
        require("terms", self._size.terms, self._what, NUMERIC_ADVICE)
        digits = self._size.terms * self._size.bits * DIGITS_PER_BIT
        require("digits", digits, self._what, NUMERIC_ADVICE)

    def _sum(self, factors: Sequence[Element]) -> Element:
        """The sum of factor(n) w(n) over the head. Neighbouring runs of states are joined in
        pairs, so that long numbers are multiplied only a few times."""
        if all(isinstance(factor, int) and factor == 0 for factor in factors):
            return self.domain.zero
        sums = list(map(mul, self._deaths, factors))
        for ups, downs in zip(self._ups, self._downs, strict=True):
            pairs = range(0, len(sums) - 1, 2)
            joined = [sums[i] * downs[i + 1] + ups[i] * sums[i + 1] for i in pairs]
            sums = joined + sums[2 * len(pairs) :]
        if sums:
            return self.domain.lift(sums[0])
        return self.domain.zero

    @memo
    def at(self, jobs: int) -> Element:
        if jobs < self.last:
            return self._sum([int(n == jobs) for n in self._head])
        if jobs == self.last:
            return self._at_last
        if self.tail is None:
            return self.domain.zero
        if self.tail.below:
            return self._in_tail(jobs - self.last)[-1]
        if self.domain.exact:
            bits = max(height(self.tail.ratio), 1)
        else:
            bits = 0
        what = f"P(n = {brief(jobs)}) at station {self.rates.station.name!r}"
        require("digits", capped(jobs) * bits * DIGITS_PER_BIT, what)
        return self._at_last * self._convert(self.tail.ratio) ** (jobs - self.last)

    def _in_tail(self, steps: int) -> list[Element]:
        """The weights from the tail's start on, for so many steps."""
        tail = self.tail
        assert tail is not None
        require("seconds", capped(steps) ** 2 * 1e-7, f"the sum over {brief(steps)} states")
        ratios = (tail.step(m, self.domain) for m in range(steps))
        return list(accumulate(ratios, mul, initial=self._at_last))

    @memo
    def moment(self, start: int, order: int) -> Element:
        if start <= self.last:
            head = self._sum([(n - start) ** order if n >= start else 0 for n in self._head])
            if self.tail:
                sums = self.tail.sums(order, self.domain, self._convert)
            else:
                sums = [1, *[0] * order]
            return head + self._at_last * shifted_sum(sums, self.last - start, order)
        if self.tail is None:
            return self.domain.zero
        sums = self.tail.sums(order, self.domain, self._convert)
        if not self.tail.below:
            return self.at(start) * sums[order]
        whole = self._at_last * shifted_sum(sums, self.last - start, order)
        before = enumerate(self._in_tail(start - self.last - 1), self.last - start)
        return whole - sum((w * n**order for n, w in before), self.domain.zero)

    @memo
    def deaths(self, start: int) -> Element:
        """By the cut equations, death(n + 1) w(n + 1) is birth(n) w(n)."""
        crossing = zip(self._head, self._births, strict=True)
        total = self._sum([x if n + 1 >= start else 0 for n, x in crossing]) / self._multiplier
        if start <= self.rates.low:
            total += self.unit * self.death(self.rates.low)
        if self.tail is None:
            return total
        assert start <= self.last + 1
        first, *others = map(self._convert, self.tail.deaths)
        whole, *sums = self.tail.sums(len(others), self.domain, self._convert)
        return total + self._at_last * sum(map(mul, others, sums), first * (whole - 1))

    def refused(self) -> Element:
        if self.tail is not None:
            return self.domain.zero
        return self._at_last * self.rates.birth(self.last, self._convert)

    def death(self, jobs: int) -> Element:
        """The death rate with at most `last` jobs."""
        return self.rates.death(jobs, self._convert)

    def listed(self, divisor: Element, start: int = 0) -> list[Element]:
        """w(n) / divisor for n = start, ..., `last`."""
        megabytes = (self.last - start) * self._size.terms * self._size.bits / 2e6
        require("megabytes", megabytes, f"the list of {self.last + 1:,} probabilities")
        lift, first = self.domain.lift, max(start, self.rates.low)
        steps = range(first - self.rates.low, len(self._head))
        ratios = (lift(self._births[i]) / lift(self._deaths[i]) for i in steps)
        found = accumulate(ratios, mul, initial=self.at(first) / divisor)
        return [*[self.domain.zero] * (first - start), *found]


def _products(factors: list[Element]) -> list[list[Element]]:
    """The factors, the products of their pairs, of those products' pairs, and so on up to one."""
    levels = [factors]
    while len(last := levels[-1]) > 1:
        levels.append([*map(mul, last[::2], last[1::2]), *last[len(last) // 2 * 2 :]])
    return levels


def _check_slopes(tail: Tail, arithmetic: Arithmetic) -> None:
    shifts: list[Value] = [*tail.above, *tail.below]
    domain = arithmetic(shifts)
    if isinstance(domain, Duals) and any(domain.convert(x).slope != 0 for x in shifts):
        raise ModelError(
            "with patience and no capacity, the derivative by the time of service has no closed "
            "form; give the queue a capacity"
        )
