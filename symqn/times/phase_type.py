"""The time until a finite chain is left, which Neuts called a phase-type time.

With the start p and the generator Q of the states before the end, P(T > t) = p exp(Qt) 1.
"""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cache, cached_property
from typing import Any, Self, cast

from flint import arb

from symqn.algebra.arithmetic import (
    ONE,
    ZERO,
    Expr,
    Value,
    as_fraction_if_rational,
    substitute,
    symbols_of,
    to_sympy,
)
from symqn.algebra.balls import Balls
from symqn.algebra.certainty import GUARD_BITS, LEAST_GUARD_BITS
from symqn.algebra.domain import Domain, Element
from symqn.algebra.exact import exact_domain, lowest_terms
from symqn.algebra.exponential_polynomials import ExponentialPolynomial
from symqn.algebra.text import brief
from symqn.algebra.values import nonnegative
from symqn.chains.finite.absorption import accumulated
from symqn.chains.finite.transient import MOST_IN_BALLS, Observe, Rows, Transient, transient_of
from symqn.chains.finite.uniformization import Uniformization
from symqn.chains.graph import closed_classes
from symqn.chains.moves import Numbering, StateValues
from symqn.errors import UndefinedError
from symqn.times.distribution import TimeDistribution, infinity

_MOST_EXACT = 600  # with `digits`, the states up to which a mean is found exactly and then rounded
_MOST_IRRATIONAL = 20


def from_absorbing_chain(
    domain: Domain,
    initial: Mapping[int, Element],
    rates: Rows,
    exits: Mapping[int, Element],
    digits: int | None = None,
    *,
    discrete: bool = False,
) -> TimeDistribution:
    """The time until a chain with the states 0, 1, ... is left.

    It starts in state i with the probability `initial[i]`, and what these lack of 1 is the
    probability of a time of 0. It moves from i to j at `rates[i][j]`, and is left from i at
    `exits[i]`. All are field elements of the exact `domain`. In `discrete` time the rates are
    probabilities a step. Nothing is solved until it is asked for.

    >>> field = exact_domain([])
    >>> from_absorbing_chain(field, {0: field.one}, [{1: field.one}, {}], {1: field.one}).sf("t")
    (t + 1)*exp(-t)
    """
    chain = transient_of(domain, initial, rates, exits, discrete=discrete)[1]
    return (DiscretePhaseTypeTime if discrete else PhaseTypeTime)(chain, digits)


def mixture(
    parts: Sequence[tuple[Value, TimeDistribution]], digits: int | None
) -> TimeDistribution:
    """One of several times until a chain is left, each with a chance in proportion to its weight.

    The chains stand side by side in a larger one. They all run in steps, or none does.
    """
    chains = [(weight, cast(PhaseTypeTime, time)._chain) for weight, time in parts]
    domain = exact_domain([x for weight, chain in chains for x in (weight, *chain.values)])
    convert = cache(domain.convert)
    total = sum((convert(weight) for weight, _ in chains), domain.zero)
    initial: dict[int, Element] = {}
    exits: dict[int, Element] = {}
    rates: list[dict[int, Element]] = []
    for weight, chain in chains:
        first, share = len(rates), convert(weight) / total
        initial |= {i: share * convert(p) for i, p in enumerate(chain.initial, first)}
        exits |= dict(enumerate(map(convert, chain.exits), first))
        rates += [{first + j: convert(x) for j, x in row.items()} for row in chain.rates]
    discrete = any(chain.discrete for _, chain in chains)
    return from_absorbing_chain(domain, initial, rates, exits, digits, discrete=discrete)


class PhaseTypeTime(TimeDistribution):
    """With the chain's generator Q and its start p, P(T > t) is the sum of p exp(Qt)."""

    _in_steps = False

    def __init__(self, chain: Transient, digits: int | None) -> None:
        self._chain = chain
        super().__init__(chain.values, digits)

    @classmethod
    def in_arrays(cls, arrays: Any, digits: int) -> Self:
        """The time of a large `Absorbing` chain, whose rows are written out only on demand."""
        time = cls.__new__(cls)
        TimeDistribution.__init__(time, (), digits)
        time._arrays, time._size = arrays, len(arrays.exits.kinds)
        return time

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_chain": self._chain}

    @cached_property
    def _size(self) -> int:
        return len(self._chain.rates)

    @cached_property
    def _chain(self) -> Transient:
        edges, rates, start, (kinds, exits) = self._arrays
        rows: list[dict[int, Value]] = [{} for _ in kinds]
        for i, j, kind in zip(*(column.tolist() for column in edges[1:]), strict=True):
            if j < self._size:
                rows[i][j] = rows[i][j] + rates[kind] if j in rows[i] else rates[kind]
        initial = [start.get(i, ZERO) for i in range(self._size)]
        return Transient(initial, rows, [exits[kind] for kind in kinds], discrete=self._in_steps)

    @cached_property
    def _arrays(self) -> Any:
        """The chain as an `Absorbing` one."""
        import numpy as np

        from symqn.chains.large.absorbing import absorbing
        from symqn.chains.large.state_arrays import Edges

        chain, size, kinds = self._chain, self._size, Numbering()
        moves = [(i, j, kinds[x]) for i, row in enumerate(chain.rates) for j, x in row.items()]
        moves += [(i, size, kinds[x]) for i, x in enumerate(chain.exits) if x != 0]
        edges = Edges(size + 1, *np.array(moves, np.intp).reshape(-1, 3).T)
        start = {i: p for i, p in enumerate(chain.initial) if p != 0}
        return absorbing(edges, kinds.things, start, np.arange(size + 1) == size)

    def _substituted(self, replacements: Mapping[Expr, Value]) -> TimeDistribution:
        chain = self._chain

        def checked(value: Value) -> Value:
            where = f"the rate or probability {brief(value)}"
            return nonnegative(lowest_terms(substitute(value, replacements)), where)

        new = {value: checked(value) for value in chain.values}
        if chain.discrete:
            for row, leaving in zip(chain.rates, chain.exits, strict=True):
                checked(1 - sum(row.values(), leaving))
        domain = exact_domain(new.values())
        element = {old: domain.convert(value) for old, value in new.items()}
        return from_absorbing_chain(
            domain,
            {i: element[p] for i, p in enumerate(chain.initial)},
            [{j: element[rate] for j, rate in row.items()} for row in chain.rates],
            {i: element[rate] for i, rate in enumerate(chain.exits)},
            self._digits,
            discrete=chain.discrete,
        )

    def _observe(self, domain: Domain) -> Observe:
        """The probability of still being in the chain, and the rate at which it is being left."""
        exits = [(i, domain.convert(x)) for i, x in enumerate(self._chain.exits) if x != 0]
        return lambda p: [sum(p, domain.zero), sum((p[i] * x for i, x in exits), domain.zero)]

    @cached_property
    def _forms(self) -> list[ExponentialPolynomial] | None:
        return self._chain.closed_forms(self._observe(self._chain.domain))

    @cached_property
    def _jumps(self) -> dict[int, Uniformization]:
        return {}

    def _exact(self, t: Value, which: int) -> Value | None:
        domain = self._chain.domain
        if t == 0 or not any(x != 0 for x in self._chain.exits):
            return domain.export(self._observe(domain)(next(self._chain.steps(domain)))[which])
        if self._forms:
            return self._forms[which].at(t)
        return None

    def _sf(self, t: Value) -> Value | None:
        return self._exact(t, 0)

    def _pdf(self, t: Value) -> Value | None:
        return self._exact(t, 1)

    @property
    def _guard_bits(self) -> int:  # type: ignore[override]
        return GUARD_BITS if self._size <= MOST_IN_BALLS else LEAST_GUARD_BITS

    @cached_property
    def _floats(self) -> Any:
        from symqn.chains.large.float_steps import FloatChain

        edges, rates, start, _ = self._arrays
        return FloatChain(edges, rates, start, discrete=self._in_steps)

    def _in_floats(self, t: Value, before: Value | None, after: Value = ZERO) -> arb | None:
        """The mean at time t of one value `before` the end, or the exit rate, and one `after`.

        It is None unless the chain is large, and floats are quicker than balls.
        """
        if self._in_steps:
            t = Fraction(math.floor(t))
        if self._size <= MOST_IN_BALLS or t == 0:
            return None
        function = self._function(before, after, self._arrays.edges.size)
        balls: list[arb] | None = self._floats.enclosed(t, function)
        if balls is None:
            return None
        return balls[0] + Balls().convert(after) * self._at_once()

    def _function(self, before: Value | None, after: Value, size: int) -> StateValues:
        """Such values in the states of `_arrays`, and in more final ones up to this size."""
        import numpy as np

        kinds, values = self._arrays.exits
        if before is not None:
            kinds, values = np.zeros(len(kinds), int), [before]
        finals = np.full(size - len(kinds), len(values))
        return StateValues(np.append(kinds, finals), [*values, after])

    def _at_once(self) -> arb:
        return Balls().convert(lowest_terms(1 - sum(self._arrays.start.values(), ZERO)))

    def _sf_ball(self, t: Value) -> arb:
        ball = self._in_floats(t, ONE)
        if ball is None:
            return self._chain.enclosed(t, self._observe(Balls()), self._jumps)[0]
        return ball

    def _cdf_ball(self, t: Value) -> arb:
        ball = self._in_floats(t, ZERO, ONE)
        if ball is None:
            return 1 - self._chain.enclosed(t, self._observe(Balls()), self._jumps)[0]
        return ball

    def _pdf_ball(self, t: Value) -> arb:
        ball = self._in_floats(t, None)
        if ball is None:
            return self._chain.enclosed(t, self._observe(Balls()), self._jumps)[1]
        return ball

    def _quantile(self, p: Value) -> Value | None:
        if self._forms:
            return self._forms[0].quantile(p)
        return None

    def _from_start(self, domain: Domain, x: Sequence[Element], at_once: int = 0) -> Value:
        """The mean of x over the start, where a time of 0 counts as `at_once`."""
        starts = zip(map(domain.convert, self._chain.initial), x, strict=True)
        return domain.export(sum((p * (y - at_once) for p, y in starts), domain.zero + at_once))

    def _discounted(self, discount: Value) -> Value:
        domain = exact_domain([*self._chain.values, discount])
        exits = list(map(domain.convert, self._chain.exits))
        x = accumulated(domain, self._chain.generator(domain), exits, domain.convert(discount))
        return self._from_start(domain, x, at_once=1)

    def _discount(self, s: Value) -> Value:
        return s

    def _laplace(self, s: Value) -> Value:
        return self._discounted(self._discount(s))

    def _is_quick_exactly(self, discount: Value) -> bool:
        """Any number but a fraction is eliminated as a symbol is, which suits only few states."""
        if self._size > _MOST_EXACT:
            return False
        values = map(as_fraction_if_rational, (discount, *self._chain.values))
        return self._size <= _MOST_IRRATIONAL or all(isinstance(x, Fraction) for x in values)

    def _laplace_ball(self, s: Value) -> arb:
        if self._is_quick_exactly(self._discount(s)):
            return super()._laplace_ball(s)
        return self._total(None, self._discount(s)) + self._at_once()

    def _moment_ball(self, k: int) -> arb:
        if k > 1 or self._is_quick_exactly(ZERO):
            return super()._moment_ball(k)
        return self._total(ONE, ZERO)

    def _total(self, value: Value | None, discount: Value) -> arb:
        """The mean discounted integral of a value or the exit rate, by the solver for large chains.

        The chain stops when it is left, and also in one more state, at the rate `discount`.
        """
        import numpy as np

        from symqn.chains.large.long_run import restarted

        edges, rates, start, exits = self._arrays
        if discount != 0:
            edges = edges.joined(range(len(exits.kinds)), edges.size, len(rates))
        stops = np.arange(edges.size) >= len(exits.kinds)
        states, weights = restarted(edges, [*rates, discount], start, stops)
        kinds, values = self._function(value, ZERO, edges.size + 1)
        sums = weights.sums(kinds[states]).items()
        total = sum((x * Balls().convert(values[kind]) for kind, x in sums), arb(0))
        return total / weights.sums(states == edges.size)[1]

    @cached_property
    def _stuck(self) -> Value:
        if self._size > _MOST_EXACT:
            parts, closed = self._arrays.edges.classes()
            surely_ends = not closed[parts[: len(self._arrays.exits.kinds)]].any()
        else:
            chain = self._chain
            ends = [{self._size} if rate != 0 else set() for rate in chain.exits]
            moves = [{*row, *end} for row, end in zip(chain.rates, ends, strict=True)]
            surely_ends = len(closed_classes([*moves, set()])) == 1
        if surely_ends:
            return ZERO
        return as_fraction_if_rational(1 - self._discounted(ZERO))

    def _never(self) -> Value:
        return self._stuck

    @cached_property
    def _moments(self) -> list[list[Element]]:
        """E[T^k] from each state, for the k = 0, 1, ... that were needed so far."""
        return [[self._chain.domain.one] * len(self._chain.rates)]

    def _gains(self, k: int) -> list[Element]:
        """The rate at which E[T^k] grows in each state."""
        return [k * x for x in self._moments[k - 1]]

    def _moment(self, k: int) -> Value:
        domain = self._chain.domain
        while (known := len(self._moments)) <= k:
            gains = self._gains(known)
            self._moments.append(accumulated(domain, self._chain.generator(domain), gains))
        return self._from_start(domain, self._moments[k])

    def _is_short(self) -> bool:
        return self._size <= 4


class DiscretePhaseTypeTime(PhaseTypeTime):
    """The number of steps until a chain in discrete time is left. A symbol t is a whole number."""

    _in_steps = True

    def _sf(self, t: Value) -> Value | None:
        if symbols_of(t):
            if self._forms:
                return self._forms[0].after_steps(t)
            return None
        return self._left_after(math.floor(t))

    def _left_after(self, steps: int) -> Value:
        domain = self._chain.domain
        return domain.export(sum(self._chain.after(domain, steps), domain.zero))

    def _pdf(self, t: Value) -> Value:
        raise UndefinedError("a number of steps has no density; P(T = n) is cdf(n) - cdf(n - 1)")

    def _pdf_ball(self, t: Value) -> arb:
        return Balls().convert(self._pdf(t))

    def _quantile(self, p: Value) -> Value:
        self._need_numbers("this quantile", p)
        left = 1 - p - self._never()
        if left == 0:  # if the tail reaches its limit, it does so in one step a state
            size = len(self._chain.rates)
            ends = as_fraction_if_rational(self._left_after(size)) == self._never()
            if not ends:
                return infinity()
        elif left < 0:
            return infinity()
        return fewest_steps(self, p)

    def _discount(self, s: Value) -> Value:
        """A step is discounted by exp(-s), which is 1 / (1 + discount)."""
        import sympy

        return sympy.exp(to_sympy(s)) - ONE

    def _gains(self, k: int) -> list[Element]:
        """One step adds T^k - (T - 1)^k, and the binomial theorem gives its mean."""
        factors = [math.comb(k, j) * (-1) ** (k - j + 1) for j in range(k)]
        columns = zip(*self._moments[:k], strict=True)
        return [sum(f * x for f, x in zip(factors, column, strict=True)) for column in columns]


def fewest_steps(time: TimeDistribution, p: Value) -> Fraction:
    """The least number of steps n with P(T <= n) >= p, of which there must be one.

    Balls decide all but a near tie, since exact fractions grow with every step.
    """

    def enough(steps: Fraction) -> bool:
        gap = time._sf_ball(steps) - Balls().convert(1 - p)
        return bool(gap < 0 or (not gap > 0 and cast(Value, time._sf(steps)) <= 1 - p))

    low, high = -1, 0
    while not enough(Fraction(high)):
        low, high = high, 2 * high + 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(Fraction(middle)) else (middle, high)
    return Fraction(high)
