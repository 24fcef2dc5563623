"""A passage time whose moments and transform are derived when they are asked for."""

from collections.abc import Callable, Iterable
from functools import partial

from flint import arb

from symqn.algebra.arithmetic import Value
from symqn.algebra.kinds import Result
from symqn.errors import UndefinedError
from symqn.times.distribution import TimeDistribution


class DerivedTime(TimeDistribution):
    """`exact(k, None)` is E[T^k], or the variance for k = 0, and `exact(0, s)` is E[exp(-sT)].

    `ball` encloses the same values, where `exact` has no closed form.
    """

    def __init__(
        self,
        exact: Callable[[int, Value | None], Value | None],
        ball: Callable[[int, Value | None], arb],
        values: Iterable[Value],
        digits: int | None,
    ) -> None:
        super().__init__(values, digits)
        self._exact, self._ball = exact, ball

    def result(self, exact: Callable[[], Value | None], ball: Callable[[], arb]) -> Result:
        """Another value of the same passage, in the users' type."""
        return self._answer(exact, ball)

    def variance(self) -> Result:
        return self._answer(partial(self._exact, 0, None), partial(self._ball, 0, None))

    def _sf(self, t: Value) -> Value | None:
        raise UndefinedError(
            "only the moments and the transform of this time can be derived; for its "
            "distribution, give each variable an upper end. Where only one has none, and its "
            "levels repeat, it is enough to give the symbols numbers"
        )

    def _moment(self, k: int) -> Value | None:
        return self._exact(k, None)

    def _moment_ball(self, k: int) -> arb:
        return self._ball(k, None)

    def _laplace(self, s: Value) -> Value | None:
        return self._exact(0, s)

    def _laplace_ball(self, s: Value) -> arb:
        return self._ball(0, s)
