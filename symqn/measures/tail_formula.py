"""P(n >= k) as a formula in k, from the distribution of the jobs at a station."""

from itertools import accumulate
from typing import Any, cast

import sympy

from symqn.algebra.accurate import accurate
from symqn.algebra.arithmetic import Expr, to_sympy
from symqn.algebra.exact import lowest_terms
from symqn.algebra.symbols import fresh_symbol
from symqn.errors import ModelError
from symqn.model.network import classes_of


def tail_in(k: Expr, measures: Any, station: str, job_class: str | None) -> Expr:
    """P(n >= k) at the station, for a symbol k."""
    return accurate(_tail(k, measures, station, job_class))


def _tail(k: Expr, measures: Any, station: str, job_class: str | None) -> Expr:
    """The marginal is a list or a formula. If its last piece is geometric, the sum is closed."""
    known = measures.network.symbols
    sized = all(isinstance(w.closed_jobs, int) for w in classes_of(measures.network).values())
    if measures.digits is not None or not (sized or measures.method == "birth-death"):
        if sized:
            why = "digits need numbers"
        else:
            why = "the population is a symbol too"
        raise ModelError(f"k = {k} must be a whole number here, since {why}")
    marginal = measures.marginal(station, job_class=job_class)
    k = k.xreplace({x: known[x.name] for x in k.free_symbols if x.name in known})
    if isinstance(marginal, list):
        tails = [to_sympy(lowest_terms(p)) for p in accumulate(reversed(marginal))]
        return sympy.Piecewise(*((p, k <= n) for n, p in enumerate(reversed(tails))), (0, True))
    n = fresh_symbol("k", known)
    j = fresh_symbol("j", {*known, *map(str, k.free_symbols)})
    if marginal.is_Piecewise:
        pieces = list(marginal.args)
    else:
        pieces = [(marginal, sympy.true)]
    if pieces[-1][0] == 0 and len(pieces) > 1:
        pieces.pop()
    *early, (last, within) = pieces
    if len(early) == 1:
        first = early[0][0]
    elif early:
        first = marginal
    else:
        first = last
    found = []
    ratio = sympy.powsimp(last.xreplace({n: n + 1}) / last)
    if ratio.has(n) or not (within == sympy.true or isinstance(within, sympy.LessThan)):
        return 1 - sympy.Sum(marginal.xreplace({n: j}), (j, 0, k - 1))
    if early:
        before = sympy.Or(*(_at(condition, n, k) for _, condition in early))
        found.append((1 - sympy.Sum(first.xreplace({n: j}), (j, 0, k - 1)), before))
    start = last.xreplace({n: k})
    if within == sympy.true:
        closed = start / (1 - ratio)
    elif ratio == 1:
        closed = start * (within.rhs + 1 - k)
    else:
        closed = (start - ratio * last.xreplace({n: within.rhs})) / (1 - ratio)
    found += [(to_sympy(lowest_terms(closed)), _at(within, n, k)), (sympy.S.Zero, True)]
    return sympy.Piecewise(*found)


def _at(condition: Expr, n: Expr, k: Expr) -> Expr:
    """The condition with k for n. SymPy itself leaves c < c open, since c might be complex."""
    condition = condition.xreplace({n: k})
    if condition.is_Relational and (gap := condition.lhs - condition.rhs).is_number:
        return cast(Expr, condition.func(gap, 0))
    return condition
