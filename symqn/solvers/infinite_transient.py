"""The mean of a function of an infinite chain at a time, and its integral up to that time."""

from collections.abc import Mapping
from fractions import Fraction
from typing import cast

from flint import arb

from symqn.algebra.arithmetic import ZERO, Value, symbols_of
from symqn.algebra.balls import Balls
from symqn.algebra.certainty import LEAST_GUARD_BITS, certain
from symqn.algebra.kinds import Result
from symqn.chains.infinite.level_sums import LevelFunction
from symqn.chains.infinite.truncation import Place, Places
from symqn.chains.moves import StateValues
from symqn.chains.rules import RateTable
from symqn.errors import Declined
from symqn.solvers.numbered_chain import NumberedChain, require_whole_steps


def mean_in_time(
    places: Places,
    function: LevelFunction,
    t: Value,
    start: Mapping[Place, Value],
    digits: int | None,
    *,
    total: bool,
) -> Result:
    """The mean at time t or, with `total`, its integral. Only in discrete time is it exact."""
    first = dict(enumerate(start.values()))

    def finite(top: int) -> tuple[NumberedChain, StateValues]:
        found, rows = places.low_rows(start, top, places.moves)
        chain = RateTable(dict(enumerate(rows))).chain()
        values = (function.row(level)[phase] if level <= top else ZERO for level, phase in found)
        return NumberedChain(chain, first, discrete=places.discrete), StateValues.of(values)

    if places.discrete:
        require_whole_steps(t)
    if t == 0 or (places.discrete and digits is None and isinstance(t, Fraction)):
        chain, values = finite(places.top_after(start, t))
        if total:
            return chain.total(values, t, first, digits)
        return chain.mean_at(values, t, first, digits)

    def sizes(top: int) -> set[Value]:
        return {function.row(level)[phase] for level, phase in places.up_to(top)}

    given = (t, *start.values(), *sizes(function.level))
    names = {x.name for value in given for x in symbols_of(value)}.union(places.chain.symbol_names)
    if names:
        raise Declined(
            "an infinite chain has no closed form in time, and its digits need numbers; give a "
            f"value to {', '.join(sorted(names))}"
        )

    phases = len(places.levels.phases)
    detour = phases * (2 * phases + function.order)  # levels, on the way to any value but 0

    def enclosed() -> list[arb]:
        top, error = places.top(start, t, function)
        chain, values = finite(top)
        if set(values.values) == {0} and set(finite(top + detour)[1].values) == {0}:
            return [arb(0)]
        error *= max(Balls().convert(x).abs_upper() for x in sizes(top))
        if total:
            error *= Balls().convert(t)
        return [chain.enclosed(values, t, first, total=total) + arb(0, error.upper())]

    return cast(Result, certain(enclosed, digits, LEAST_GUARD_BITS)[0])
