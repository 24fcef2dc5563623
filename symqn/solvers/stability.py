"""Whether a station without a bound is stable: its load must be below its highest speed."""

from fractions import Fraction
from typing import cast

from symqn.algebra.arithmetic import Expr, Value, to_sympy
from symqn.algebra.exact import lowest_terms
from symqn.algebra.text import brief
from symqn.errors import UnstableError
from symqn.model.description import expressions
from symqn.model.network import Network, classes_of
from symqn.runtime.memo import memo


def stability(network: Network, station: str, load: Value, most: Value | None) -> tuple[Expr, ...]:
    """The condition load < most, unless it is known to hold. An overloaded station is refused."""
    if most is None or load == 0:
        return ()
    if isinstance(load + most, Fraction):
        stable = load < most
    else:
        stable = to_sympy(load) < to_sympy(most)
    excess = lowest_terms(load - most)
    if isinstance(excess, Fraction):
        never = excess >= 0
    else:
        never = excess.xreplace(_positive_twins(network)).is_nonnegative
    if never or stable == False:  # noqa: E712 (SymPy's false is not False)
        raise UnstableError(
            f"station {station!r} is overloaded: its load (arrival rate × demand) is "
            f"{brief(load)}, and must be below {brief(most)}; "
            "lower the arrival rate, add servers, or give it a capacity"
        )
    return () if stable == True else (cast(Expr, stable),)  # noqa: E712


@memo
def _positive_twins(network: Network) -> dict[Expr, Expr]:
    """A symbol that stands alone as a rate, a time or a demand is known to be positive."""
    import sympy

    given = [getattr(s, field) for s in network.stations for field in ("time", "rate", "demand")]
    given += [workload.inflow for workload in classes_of(network).values()]
    alone = (x for x in expressions(tuple(given), range(0)) if to_sympy(x).is_Symbol)
    return {to_sympy(symbol): sympy.Dummy(positive=True) for symbol in alone}
