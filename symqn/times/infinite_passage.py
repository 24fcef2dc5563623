"""The time until an infinite chain reaches a target, before which it may rise without a bound.

The moments and the transform come from the `Passage`. The distribution function is that of a
finite chain, with a bound on what its missing levels could change.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

from flint import arb

from symqn.algebra.arithmetic import ONE, ZERO, Value, symbols_of, to_sympy
from symqn.algebra.balls import Balls, precision
from symqn.algebra.certainty import LEAST_GUARD_BITS, bits_of
from symqn.algebra.exact import exact_domain, lowest_terms
from symqn.chains.infinite.qbd import NoRateMatrix
from symqn.chains.infinite.regeneration import Passage
from symqn.errors import ModelError, NeedsDigits
from symqn.runtime.memo import memo
from symqn.times.distribution import TimeDistribution, infinity
from symqn.times.phase_type import fewest_steps, from_absorbing_chain


class InfinitePassageTime(TimeDistribution):
    """`derive` may give the same time with closed forms where the rate matrix is not rational."""

    _guard_bits = LEAST_GUARD_BITS
    _has_conditions = True

    def __init__(
        self,
        passage: Passage,
        digits: int | None,
        derive: Callable[[], TimeDistribution] | None = None,
    ) -> None:
        passage.require_target()
        places = passage.places
        generators = getattr(places.chain.domain, "generators", ())
        super().__init__([*generators, *passage.start.values()], digits)
        self._passage, self._places, self._derive = passage, places, derive

    def __reduce__(self) -> tuple[Any, ...]:
        """FLINT's matrices cannot be pickled, so a copy is found again from the model."""
        return self._origin, ({},)

    @cached_property
    def _derived(self) -> TimeDistribution:
        if self._derive is not None:
            with suppress(ModelError):
                return self._derive()
        return TimeDistribution()

    def _exact(
        self, rational: Callable[[], Value], derived: Callable[[], Value | None]
    ) -> Value | None:
        with suppress(NeedsDigits, NoRateMatrix):
            return rational()
        with suppress(ModelError):
            return derived()
        return None

    def _moment(self, k: int) -> Value | None:
        def rational() -> Value:
            return lowest_terms(self._from_series(self._passage.moments(k, exact=True)))

        return self._exact(rational, lambda: self._derived._moment(k))

    def _moment_ball(self, k: int) -> arb:
        ball: arb = self._from_series(self._passage.moments(k, exact=False))
        return ball

    def _from_series(self, series: list[Any]) -> Any:
        """E[T^k] from the first k terms. For steps, the j-th is E[T (T + 1) ... (T + j - 1)]/j!."""
        k = len(series)
        if not self._places.discrete:
            return series[-1] * math.factorial(k)
        weights = (
            sum((-1) ** (k - i) * math.comb(j, i) * i**k for i in range(j + 1))
            for j in range(1, k + 1)
        )
        return sum(weight * x for weight, x in zip(weights, series, strict=True))

    def _discounted(self, s: Value) -> Any:
        """The transform is the chance that the target comes before a clock of the rate s rings."""
        if self._places.discrete:
            import sympy

            s = sympy.exp(to_sympy(s)) - ONE
        return self._passage.discounted(s).chance_of(lambda target: True)

    def _laplace(self, s: Value) -> Value | None:
        return self._exact(lambda: self._discounted(s).exact(), lambda: self._derived._laplace(s))

    def _laplace_ball(self, s: Value) -> arb:
        ball: arb = self._discounted(s).ball()
        return ball

    @memo
    def _finite(self, top: int) -> TimeDistribution:
        """The same time in a chain that stays for ever once it is above the top."""
        passage = self._passage
        found, rows = self._places.low_rows(passage.start, top, passage.moves)
        ends = {i for i, place in enumerate(found) if passage.end_at(place)}
        domain = exact_domain({*passage.start.values(), *(x for r in rows for x in r.values())})
        starts = enumerate(passage.start.values())
        return from_absorbing_chain(
            domain,
            {i: domain.convert(p) for i, p in starts if i not in ends},
            [{j: domain.convert(x) for j, x in row.items() if j not in ends} for row in rows],
            {
                i: domain.convert(sum((row[j] for j in ends.intersection(row)), ZERO))
                for i, row in enumerate(rows)
            },
            self._digits,
            discrete=self._places.discrete,
        )

    def _exact_at(self, t: Value) -> TimeDistribution:
        """A finite time that is exact at t. Without one, a time that has no closed forms."""
        if t == 0 or (self._places.discrete and not symbols_of(t)):
            return self._finite(self._places.top_after(self._passage.start, t))
        return TimeDistribution()

    def _sf(self, t: Value) -> Value | None:
        return self._exact_at(t)._sf(t)

    def _pdf(self, t: Value) -> Value | None:
        return self._exact_at(t)._pdf(t)

    def _near(self, t: Value) -> tuple[TimeDistribution, arb]:
        """A finite time, and a ball around 0 that holds the error of its probabilities at t."""
        top, error = self._places.top(self._passage.start, t, self._passage.targets)
        return self._finite(top), arb(0, error.upper())

    def _sf_ball(self, t: Value) -> arb:
        finite, error = self._near(t)
        return finite._sf_ball(t) + error

    def _cdf_ball(self, t: Value) -> arb:
        finite, error = self._near(t)
        return finite._cdf_ball(t) + error

    def _pdf_ball(self, t: Value) -> arb:
        finite, error = self._near(t)
        rows = map(self._places.moves, self._places.up_to(self._places.levels.base + 1))
        fastest = max(Balls().convert(sum(row.values(), ZERO)).upper() for row in rows)
        return finite._pdf_ball(t) + error * fastest

    def _quantile(self, p: Value) -> Value | None:
        if not self._places.discrete:
            return None
        self._need_numbers("this quantile", p)
        if p == 1:
            return infinity()
        # The missing levels cost an absolute error, which must stay far below a small tail.
        with precision(bits_of(None) + int(1 / (1 - p)).bit_length()):
            return fewest_steps(self, p)
