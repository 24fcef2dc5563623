"""Distributions that no network of exponential stages can hold: fixed, uniform and general."""

from collections.abc import Iterable
from typing import Any, cast

from symqn.algebra.arithmetic import (
    ONE,
    ZERO,
    Expr,
    Value,
    symbols_of,
    to_sympy,
)
from symqn.algebra.exact import lowest_terms
from symqn.algebra.kinds import Given
from symqn.algebra.parser import parse_transform
from symqn.algebra.text import brief
from symqn.algebra.values import is_negative, located, nonnegative, positive, to_value
from symqn.errors import ModelError, UndefinedError
from symqn.model.description import Change, Rule, listed
from symqn.model.service import Service


class Deterministic(Service):
    """Always the same time.

    >>> Deterministic("1/2").mean
    Fraction(1, 2)
    """

    has_stages = False
    time: Value

    def __init__(self, time: Given) -> None:
        value = positive(time, "Deterministic: time")
        self._set(time=value, mean=value)

    def _moment(self, order: int) -> Value:
        return self.time**order

    def _transform(self, s: Expr) -> Expr:
        import sympy

        return sympy.exp(-s * to_sympy(self.time))

    def _stretched(self, factor: Value) -> Service:
        return Deterministic(self.time * factor)


class Uniform(Service):
    """Every time between `low` and `high` is as likely as any other.

    >>> Uniform(1, 2).mean
    Fraction(3, 2)
    """

    has_stages = False
    low: Value
    high: Value

    def __init__(self, low: Given, high: Given) -> None:
        self._set(low=nonnegative(low, "Uniform: low"), high=positive(high, "Uniform: high"))
        if is_negative(self.high - self.low):
            raise ModelError(
                f"Uniform: low = {brief(self.low)} is above high = {brief(self.high)}; "
                "give low <= high"
            )
        self._set(mean=self._moment(1))

    def _margins(self) -> list[Value]:
        return [self.high - self.low]

    def _moment(self, order: int) -> Value:
        powers = (self.low**k * self.high ** (order - k) for k in range(order + 1))
        return lowest_terms(sum(powers, ZERO) / (order + 1))

    def _transform(self, s: Expr) -> Expr:
        import sympy

        low, high = to_sympy(self.low), to_sympy(self.high)
        if low == high:
            return sympy.exp(-s * low)
        return (sympy.exp(-s * low) - sympy.exp(-s * high)) / (s * (high - low))

    def _stretched(self, factor: Value) -> Service:
        return Uniform(self.low * factor, self.high * factor)


class _Transform(Rule):
    """An expression in `s`, which is not one of the model's symbols."""

    def changed(self, change: Change) -> Any:
        for symbol in symbols_of(self.source) - {self.variable}:
            _check_no_s(change(symbol))
        return super().changed(change)


def _check_no_s(value: Value) -> None:
    if any(symbol.name == "s" for symbol in symbols_of(value)):
        raise ModelError("General: s is the transform's variable; give the symbol another name")


class General(Service):
    """A distribution of which the mean is known, and perhaps more.

    `scv` is the variance over the squared mean, `moments` lists E[S²], E[S³], ..., and `transform`
    is E[exp(-sS)] as an expression in `s`. It may hold an unknown transform with a capital initial,
    as "B(s)" does. A measure that needs more says what is missing.

    >>> General("1/mu", scv="c2")
    General(mean='1/mu', scv='c2')
    """

    has_stages = False
    scv: Value | None
    moments: tuple[Value, ...] | None
    transform: Rule | None

    def __init__(
        self,
        mean: Given,
        *,
        scv: Given | None = None,
        moments: Iterable[Given] | None = None,
        transform: Given | None = None,
    ) -> None:
        self._set(
            mean=positive(mean, "General: mean"),
            scv=None if scv is None else nonnegative(scv, "General: scv"),
            moments=None if moments is None else listed(moments, positive, "General: moments"),
            transform=None if transform is None else _read_transform(transform),
        )
        given = self._given_moments
        if self.scv is not None and not _same(given[2], self.mean**2 * (1 + self.scv)):
            raise ModelError(
                f"General: scv = {brief(self.scv)} does not agree with E[S^2] = "
                f"{brief(given[2])}, the first of the moments; give one of them"
            )
        for k in range(2, len(given)):
            if is_negative(lowest_terms(given[k] * given[k - 2] - given[k - 1] ** 2)):
                raise ModelError(
                    f"General: no time has E[S^{k}] = {brief(given[k])} after the moments before "
                    f"it; give {brief(lowest_terms(given[k - 1] ** 2 / given[k - 2]))} or more"
                )
        if self.transform:
            for k, moment in enumerate(given):
                _check_no_s(moment)
                if k > 0 and self.unknown_functions:
                    continue  # their derivatives are whatever gives these moments
                if not _same(found := self._derived_moment(k), moment):
                    if k > 1:
                        what = f"gives E[S^{k}] ="
                    else:
                        what = ("is, at s = 0,", "gives the mean")[k]
                    raise ModelError(
                        f"General: the transform {what} {brief(found)}; it must be {brief(moment)}"
                    )
            self._check_variance()

    def _check_variance(self) -> None:
        """A formula such as 1 - s has the right start, and yet is the transform of no time."""
        if self.unknown_functions:
            return
        try:
            variance = lowest_terms(self._moment(2) - self.mean**2)
        except UndefinedError:  # a heavy tail has no finite variance
            return
        if is_negative(variance):
            raise ModelError(
                f"General: the transform gives the variance {brief(variance)}, which no time has"
            )

    @property
    def unknown_functions(self) -> set[Expr]:
        """The calls of unknown functions in the transform, such as B(s)."""
        if self.transform is None:
            return set()
        return _unknown_calls(self.transform.source)

    @property
    def _given_moments(self) -> tuple[Value, ...]:
        """E[S⁰], E[S], E[S²], ..., as far as the arguments list them."""
        second: tuple[Value, ...]
        if self.scv is None:
            second = ()
        else:
            second = (lowest_terms(self.mean**2 * (1 + self.scv)),)
        return (ONE, self.mean, *(self.moments or second))

    def _margins(self) -> list[Value]:
        given = self._given_moments
        return [given[k] * given[k - 2] - given[k - 1] ** 2 for k in range(2, len(given))]

    def _derived_moment(self, order: int) -> Value:
        """E[S^k] is (-1)^k times the transform's k-th derivative at 0."""
        import sympy

        assert self.transform is not None
        s = sympy.Dummy(positive=True)
        derivative = (-1) ** order * sympy.diff(self._transform(s), s, order)
        value = derivative.subs(s, 0)
        if value.has(sympy.nan, sympy.zoo):
            value = sympy.limit(derivative, s, 0)
        value = value.xreplace({call.func(0): to_sympy(ONE) for call in self.unknown_functions})
        if value.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo, sympy.Limit, sympy.AccumBounds):
            raise UndefinedError(f"the transform {self.transform!r} has no finite E[S^{order}]")
        return lowest_terms(value)

    def _moment(self, order: int) -> Value:
        if order < len(self._given_moments):
            return self._given_moments[order]
        if self.transform is not None and not self.unknown_functions:
            return self._derived_moment(order)
        remedy = "scv" if order == 2 else f"moments up to E[S^{order}]"
        if self.transform is None:
            remedy += " or transform"
        raise UndefinedError(f"this needs E[S^{order}] of {self!r}; give its {remedy}")

    def _transform(self, s: Expr) -> Expr:
        if self.transform is None:
            raise UndefinedError(
                f"this needs the whole distribution of {self!r}; give its transform, "
                "E[exp(-sS)] as an expression in s"
            )
        return cast(Expr, self.transform.source.xreplace({self.transform.variable: s}))

    def _stretched(self, factor: Value) -> Service:
        rule = self.transform
        if rule is None:
            transform = None
        else:
            transform = self._transform(rule.variable * to_sympy(factor))
        return General(
            self.mean * factor,
            scv=self.scv,
            moments=self.moments and [m * factor**k for k, m in enumerate(self.moments, 2)],
            transform=transform,
        )


def _read_transform(given: object) -> Rule:
    if isinstance(given, Rule):
        return given
    where = "General: transform"
    if isinstance(given, str):
        with located(f"{where} = {brief(given)}"):
            given = parse_transform(given)
    value = to_value(given, where)
    for symbol in symbols_of(value):
        if symbol.name == "s":
            for call in _unknown_calls(value):
                if not call.name[0].isupper() or len(call.args) != 1 or not call.has(symbol):
                    raise ModelError(
                        f"{where}: an unknown function has a capital initial and one argument in "
                        f"s, as B(s) has; {brief(call)} has not"
                    )
            return _Transform(value, to_value, where, symbol)
    raise ModelError(f"{where} = {brief(given)} must be an expression in s, such as '1/(1 + s)'")


def _unknown_calls(value: Value) -> set[Expr]:
    import sympy

    return set(to_sympy(value).atoms(sympy.core.function.AppliedUndef))


def _same(a: Value, b: Value) -> bool:
    difference = lowest_terms(a - b)
    return bool(difference == 0 or to_sympy(difference).simplify() == 0)
