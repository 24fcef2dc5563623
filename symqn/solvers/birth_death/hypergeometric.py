"""The tail of a birth-death process whose rates go on changing, as with patience or discouragement.

If the ratio of two weights is a rational function of the number of jobs, their sum is a
hypergeometric series. For Erlang A that is Palm's formula.
"""

from typing import cast

import sympy
from sympy.functions.combinatorial.numbers import stirling

from symqn.algebra.arithmetic import ONE, Expr, Value, as_fraction_if_rational, to_sympy
from symqn.algebra.exact import lowest_terms
from symqn.algebra.hypergeometric_forms import _MOST_TERMS, hypergeometric
from symqn.algebra.text import brief
from symqn.errors import ModelError, UnstableError
from symqn.model.description import Rule
from symqn.solvers.birth_death.rates import Rates
from symqn.solvers.birth_death.tail import Tail, last_speed, tail_start
from symqn.solvers.stability import stability


def last_birth(rates: Rates) -> int | None:
    """The first number of jobs at which the arrival rate is 0, if there is one."""
    n = sympy.Dummy()
    top = sympy.cancel(_births(rates, n)).as_numer_denom()[0]
    if top == 0:
        return int(rates.low)
    roots = sympy.roots(sympy.Poly(top, n))
    return min((int(root) for root in roots if root.is_Integer and root >= rates.low), default=None)


def changing_tail(rates: Rates) -> Tail:
    """The tail, whose ratio of weights must be a rational function of the number of jobs."""
    m, start = sympy.Dummy(), tail_start(rates)
    births, deaths = _births(rates, start + m), _deaths(rates, start + m)
    (scale, above), (divisor, below) = (
        _linear_factors(part, m) for part in sympy.cancel(births).as_numer_denom()
    )
    if _sign(scale / divisor).is_negative or not all(_sign(x).is_positive for x in above + below):
        raise _unsummable(f"the arrival rate {brief(rates.arrival_rate)} may not stay above 0")
    leading, shifts = _linear_factors(deaths.xreplace({m: m + 1}), m)
    if any(_sign(x).is_positive is False for x in (leading, *shifts)):
        raise _unsummable(f"the speeds of station {rates.station.name!r} may not stay above 0")
    below += shifts
    for shift in list(above):
        if shift in below:
            above.remove(shift)
            below.remove(shift)
    ratio = lowest_terms(scale / divisor / leading)
    conditions = _stability(rates, ratio, above, below)
    return Tail(
        start,
        ratio,
        [as_fraction_if_rational(x) for x in reversed(sympy.Poly(deaths, m).all_coeffs())],
        list(map(as_fraction_if_rational, above)),
        list(map(as_fraction_if_rational, below)),
        _first_sums(to_sympy(ratio), above, below),
        conditions,
    )


def term(tail: Tail, m: Expr) -> Expr:
    """The tail's t(m) without the power of its ratio, for a symbol m."""

    def rising(shift: Value) -> Expr:
        x = to_sympy(shift)
        if x.is_Integer and x <= _MOST_TERMS:
            return sympy.factorial(m + x - 1) / sympy.factorial(x - 1)
        return cast(Expr, sympy.rf(x, m))

    return sympy.Mul(*map(rising, tail.above)) / sympy.Mul(*map(rising, tail.below))


def _births(rates: Rates, jobs: Expr) -> Expr:
    rule = rates.arrival_rate
    if not isinstance(rule, Rule):
        return to_sympy(rule)
    if not rule.source.is_rational_function(rule.variable):
        raise _unsummable(f"the arrival rate {brief(rule)} is not a ratio of polynomials in K")
    return cast(Expr, rule.source.xreplace({rule.variable: jobs}))


def _deaths(rates: Rates, jobs: Expr) -> Expr:
    station, rule = rates.station, rates.station.speeds
    if station.is_delay:
        speed = jobs
    elif not isinstance(rule, Rule) or station.steady_from() is not None:
        speed = to_sympy(last_speed(rates))
    elif rule.variable is not None and rule.source.is_polynomial(rule.variable):
        speed = rule.source.xreplace({rule.variable: jobs})
    else:
        raise _unsummable(
            f"the speeds of station {station.name!r} are no polynomial in n, and do not level off"
        )
    leaving = to_sympy(rates.leaving_rate) * (jobs - rates.servers)
    return cast(Expr, to_sympy(rates.service_rate) * speed + leaving)


def _linear_factors(polynomial: Expr, m: Expr) -> tuple[Expr, list[Expr]]:
    """The constant and the shifts with which a polynomial is constant (m + s1) (m + s2) ..."""
    poly = sympy.Poly(polynomial, m)
    roots = sympy.roots(poly, multiple=True, cubics=False, quartics=False)
    if len(roots) < poly.degree() or any(root.has(sympy.I) for root in roots):
        raise _unsummable("a rate has no real linear factors in the number of jobs")
    return poly.LC(), [to_sympy(lowest_terms(-root)) for root in roots]


def _sign(value: Expr) -> Expr:
    """The value with its symbols taken as positive, to ask SymPy for its sign."""
    return value.xreplace({symbol: sympy.Dummy(positive=True) for symbol in value.free_symbols})


def _stability(
    rates: Rates, ratio: Value, above: list[Expr], below: list[Expr]
) -> tuple[Expr, ...]:
    """The ratio test, and Gauss's test where the ratio of the weights tends to 1."""
    if len(above) < len(below):
        return ()
    if len(above) > len(below):
        raise UnstableError(
            f"station {rates.station.name!r} is overloaded: the arrival rate grows faster than "
            "the rate at which jobs leave; give high a number"
        )
    if ratio == 1 and not to_sympy(sum(below) - sum(above) - 1).is_nonpositive:
        raise _unsummable(
            "the arrival rate tends to the rate of service, so a mean may be infinite"
        )
    return stability(rates.network, rates.station.name, ratio, ONE)


def _first_sums(z: Expr, above: list[Expr], below: list[Expr]) -> list[Value]:
    """The sums of m^j t(m), from those of m (m - 1) ... (m - i + 1) t(m), which are pFq."""
    falling, factor = [], sympy.S.One
    for i in range(len(below)):
        ups, downs = [a + i for a in (*above, sympy.S.One)], [b + i for b in below]
        falling.append(factor * hypergeometric(ups, downs, z))
        factor *= z * sympy.Mul(*ups) / sympy.Mul(*downs)
    return [
        as_fraction_if_rational(sympy.Add(*(stirling(j, i) * falling[i] for i in range(j + 1))))
        for j in range(len(below))
    ]


def _unsummable(why: str) -> ModelError:
    return ModelError(
        f"{why}, so the infinite sum of the states' weights cannot be found; give high a number, "
        "or an open queue a capacity"
    )
