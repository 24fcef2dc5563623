"""A chain that is infinite in one direction, which is called a quasi-birth-death process.

Where the levels repeat, each one's probabilities are those of the level below times a matrix R
(M. F. Neuts, "Matrix-Geometric Solutions in Stochastic Models").
"""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import groupby, pairwise
from typing import Any, TypeVar, cast

from flint import arb, ctx

from symqn.algebra.arithmetic import (
    DIGITS_PER_BIT,
    Expr,
    Value,
    as_fraction_if_rational,
    symbols_of,
    to_sympy,
)
from symqn.algebra.balls import Balls, precision
from symqn.algebra.certainty import DEFAULT_DIGITS, WITHOUT_END, with_rising_precision
from symqn.algebra.cost import addition
from symqn.algebra.domain import Domain, Element, Rationals, Shape, Size
from symqn.algebra.exponential_polynomials import Denominator, ExponentialPolynomial, transform_of
from symqn.algebra.matrices import Matrix, Sparse, identity, matrix, ones, sparse
from symqn.algebra.text import brief
from symqn.chains.finite.stationary import stationary_weights
from symqn.chains.graph import closed_classes, reachable
from symqn.chains.infinite.enclosed_rate_matrix import enclosed_rate_matrix, recognized_rate_matrix
from symqn.chains.infinite.exact_rate_matrix import Blocks, rational_rate_matrix
from symqn.chains.infinite.repeating_levels import Levels
from symqn.errors import ModelError, NeedsDigits, UndefinedError, UnstableError
from symqn.runtime.budget import require
from symqn.runtime.memo import memo

T = TypeVar("T")

_GUARD_BITS = 32
_SPARE_DIGITS = 7  # by which the levels that are not checked stay below the last digit
_FRACTION_COST = 200  # additions of whole numbers, for one of fractions with its gcd
_MOST_EXACT_PHASES = 30  # with digits, a larger rate matrix is quicker in balls


class NoRateMatrix(ModelError):
    """A chain in symbols has no rate matrix that is known to be rational in them."""


class QuasiBirthDeath:
    """The repeating `blocks` of some levels, whose rates `convert` brings into an exact domain.

    An unstable chain is refused. `what` names its level in that message, and `advice` ends it.
    """

    tail_bits = 160
    """The precision in which the probability of the high levels is bounded."""

    def __init__(
        self,
        levels: Levels,
        domain: Domain,
        convert: Callable[[Any], Element] = lambda rate: rate,
        what: str = "the chain is unstable: its level",
        advice: str = "lower the rates upwards, or give the chain a bound",
    ) -> None:
        self.levels, self.domain, self.convert = levels, domain, convert
        up, local, down = (
            [{j: convert(x) for (s, j), x in row.items() if s == step} for row in levels.steps]
            for step in (1, 0, -1)
        )
        for i, row in enumerate(local):
            row[i] = -sum((*up[i].values(), *row.values(), *down[i].values()), domain.zero)
        self.blocks = Blocks(up, local, down)
        self.drifts = list(map(self._drift, closed_classes(self.blocks.successors())))
        """For each set of phases that is never left: the mean rates of a step up and down."""
        found = (self._condition(rise, fall, what, advice) for rise, fall in self.drifts)
        self.conditions = tuple(dict.fromkeys(c for c in found if c is not None))
        """The inequalities under which a chain in symbols is stable."""

    def _drift(self, members: list[int]) -> tuple[Value, Value]:
        domain, place = self.domain, {i: k for k, i in enumerate(members)}
        rates: list[dict[int, Element]] = [{} for _ in members]
        for block in self.blocks:
            for i, row in zip(members, rates, strict=True):
                for j in block[i].keys() - {i}:
                    row[place[j]] = row.get(place[j], domain.zero) + block[i][j]
        weights = list(map(domain.lift, stationary_weights(domain, rates)))

        def mean(block: Sparse) -> Value:
            flows = (
                w * x for w, i in zip(weights, members, strict=True) for x in block[i].values()
            )
            return as_fraction_if_rational(
                domain.export(sum(flows, domain.zero) / sum(weights, domain.zero))
            )

        return mean(self.blocks.up), mean(self.blocks.down)

    def _condition(self, rise: Value, fall: Value, what: str, advice: str) -> Expr | None:
        """The chain is stable if far up, on average, it falls faster than it rises."""
        if rise == fall == 0:
            raise UndefinedError(
                "the chain can get stuck at any of its levels, so it has no one stationary "
                "distribution; give each phase a way down"
            )
        drift = rise - fall
        if not isinstance(drift, Fraction):
            import sympy

            # A symbol that is a rate, up to a positive factor, or one over a rate, is positive.
            rates = (x for steps in self.levels.steps for x in steps.values())
            parts = (to_sympy(self.domain.export(self.convert(x))).as_coeff_Mul() for x in rates)
            alone = {y for c, x in parts if c > 0 for y in (x, 1 / x) if y.is_Symbol}
            signed = sympy.factor(drift).xreplace({x: sympy.Dummy(positive=True) for x in alone})
            if signed.is_negative:
                return None
            if not signed.is_nonnegative:
                return cast(Expr, to_sympy(rise) < to_sympy(fall))
        elif drift < 0:
            return None
        raise UnstableError(
            f"{what} rises at the mean rate {brief(rise)} and falls at {brief(fall)}, so the "
            f"drift is {brief(drift)}, and must be below 0; {advice}"
        )

    def solution(self, *, digits: bool) -> "MatrixGeometric":
        """The exact solution or, if `digits` are enough, perhaps balls of the present precision."""
        quick = not digits or len(self.levels.phases) <= _MOST_EXACT_PHASES
        if quick and (found := self._by_shape or (None if digits else self._by_digits)):
            return found
        if self.symbol_names:
            raise NoRateMatrix(
                "no rational formula was found for the rate matrix of this infinite chain; "
                f"give numbers for {', '.join(self.symbol_names)}, and ask for digits"
            )
        if not digits:
            raise NeedsDigits(
                "the rate matrix of this infinite chain is not known to be rational, so only its "
                "digits can be found; ask for them with digits=15"
            )
        return self._enclosed(ctx.prec)

    @cached_property
    def symbol_names(self) -> list[str]:
        """The symbols in the rates."""
        if isinstance(self.domain, Rationals):
            return []
        rates = {repr(x): x for row in self.levels.rows.values() for x in row.values()}
        values = (self.domain.export(self.convert(x)) for x in rates.values())
        return sorted({x.name for value in values for x in symbols_of(value)})

    def solution_in_balls(self) -> "MatrixGeometric":
        """The solution in balls of the present precision, whose high levels cost no more."""
        return self._enclosed(ctx.prec)

    def probability_beyond(self, count: int) -> arb:
        """A bound on the probability of all but the first `count` levels that repeat.

        No row of R^count (I - R)⁻¹ sums to more, whatever the probabilities of the boundary are.
        """
        with precision(self.tail_bits):
            powers, column = self._tail_parts
            for k in range(count.bit_length()):
                if k == len(powers):
                    powers.append(powers[-1] * powers[-1])
                if count >> k & 1:
                    column = powers[k] * column
            return min(arb(1), max(x.upper() for x in column.entries()))

    @cached_property
    def _tail_parts(self) -> tuple[list[Matrix], Matrix]:
        """R, R², R⁴ and so on, as far as they were needed, and the row sums of (I - R)⁻¹."""
        rate, summed = self._in_balls(self.tail_bits, self._rate_and_sum)
        return [rate], summed * ones(Balls(), rate.nrows())

    def _rate_and_sum(self) -> tuple[Matrix, Matrix]:
        rate = self._rate_in_balls()
        return rate, (identity(Balls(), rate.nrows()) - rate).inv()

    @staticmethod
    def negligible(digits: int | None) -> arb:
        """A share that cannot change so many digits, or 15."""
        return arb(10) ** -((digits or DEFAULT_DIGITS) + _SPARE_DIGITS)

    def count_to_check(self, digits: int | None) -> int:
        """So many repeating levels leave a negligible probability, if the limits allow them."""
        count, most = self.levels.first_count(), self.levels.most_count()
        if self.symbol_names:
            return count
        while count < most and not self.probability_beyond(count) < self.negligible(digits):
            count = min(count + count // 2, most)
        return count

    @cached_property
    def _rate_by_shape(self) -> "Matrix | None":
        return rational_rate_matrix(self.domain, self.blocks)

    @cached_property
    def _by_shape(self) -> "MatrixGeometric | None":
        r = self._rate_by_shape
        if r is None:
            return None
        return MatrixGeometric(self, self.domain, r, lambda x: x)

    @cached_property
    def _by_digits(self) -> "MatrixGeometric | None":
        if not isinstance(self.domain, Rationals):
            return None
        r = recognized_rate_matrix(self.blocks)
        if r is None:
            return None
        return MatrixGeometric(self, self.domain, r, lambda x: x)

    @memo
    def _enclosed(self, bits: int) -> "MatrixGeometric":
        depth = self.levels.base - self.levels.level(self.levels.boundary[0])
        bits += _GUARD_BITS + 2 * min(depth, len(self.levels.boundary))
        return self._in_balls(
            bits, lambda: MatrixGeometric(self, Balls(), self._rate_in_balls(), self._ball)
        )

    def _in_balls(self, bits: int, compute: Callable[[], T]) -> T:
        """Compute at `bits` or more, since I - R may be nearly singular."""

        def attempt() -> T | None:
            require("input_digits", ctx.prec * DIGITS_PER_BIT / 2, "so nearly unstable a chain")
            try:
                return compute()
            except ZeroDivisionError:
                return None

        found = with_rising_precision(attempt, bits, WITHOUT_END)
        assert found is not None
        return found

    def _ball(self, element: Element) -> arb:
        if isinstance(self.domain, Rationals):
            return arb(element)
        return Balls().convert(self.domain.export(element))

    def _rate_in_balls(self) -> Matrix:
        size = len(self.levels.phases)
        if size <= _MOST_EXACT_PHASES and self._rate_by_shape is not None:
            rows = sparse(self.domain, self._rate_by_shape)
            return matrix(Balls(), [{j: self._ball(x) for j, x in r.items()} for r in rows], size)
        return enclosed_rate_matrix(self.blocks, self._ball)


class MatrixGeometric:
    """A chain's stationary distribution in `domain`, into which `adopt` brings the chain's rates.

    `boundary` holds the probabilities up to the first level that repeats, and `rate` is R.
    """

    def __init__(
        self,
        chain: QuasiBirthDeath,
        domain: Domain,
        rate: Matrix,
        adopt: Callable[[Element], Element],
    ) -> None:
        self.levels, self.domain, self.rate, self.adopt = chain.levels, domain, rate, adopt
        size = len(self.levels.phases)
        weights = self._weights(chain)
        head = {i: x for i, x in enumerate(weights[-size:]) if not domain.is_zero(x)}
        self._live = reachable(head, sparse(domain, rate).__getitem__)
        self.powers_summed = (identity(domain, size) - rate).inv()
        """I + R + R² + ..., which is (I - R)⁻¹."""
        unscaled = matrix(domain, [head], size)
        total = sum([*weights[:-size], *(unscaled * self.powers_summed).entries()], domain.zero)
        self.boundary = {s: x / total for s, x in zip(self.levels.boundary, weights, strict=True)}
        self.head = matrix(domain, [{i: x / total for i, x in head.items()}], size)
        """The probabilities of the first level that repeats, as a row."""

    def _weights(self, chain: QuasiBirthDeath) -> list[Element]:
        """Watched only on its boundary, the chain comes back from above at the rates R down."""
        domain, levels, size = self.domain, self.levels, len(self.levels.phases)
        number = {state: i for i, state in enumerate(levels.boundary)}
        rates = [
            {
                number[t]: self.adopt(chain.convert(x))
                for t, x in levels.rows[s].items()
                if t in number
            }
            for s in levels.boundary
        ]
        down = [{j: self.adopt(x) for j, x in row.items()} for row in chain.blocks.down]
        first = len(rates) - size
        for i, row in enumerate(sparse(domain, self.rate * matrix(domain, down, size)), first):
            for j, x in row.items():
                if first + j != i:
                    rates[i][first + j] = rates[i].get(first + j, domain.zero) + x
        members, *others = closed_classes(rates)
        if others:
            raise UndefinedError(
                f"the chain falls apart into {len(others) + 1} sets of states that are never left, "
                "so it has no one stationary distribution; join them, or start inside one"
            )
        place = {i: k for k, i in enumerate(members)}
        rates = [{place[j]: x for j, x in rates[i].items()} for i in members]
        if domain.exact:
            found = list(map(domain.lift, stationary_weights(domain, rates)))
        else:
            found = _level_by_level(rates, [levels.level(levels.boundary[i]) for i in members])
        return [found[place[i]] if i in place else domain.zero for i in range(len(number))]

    def _checked_size(self, steps: int) -> Size:
        """The size of an exact probability so many levels up, if that is within the limits."""
        entries = self.domain.clear([*self.rate.entries(), self.domain.one])[0]
        size = self.domain.size(Shape(entries, steps))
        what = f"level {brief(self.levels.base + steps)}"
        require("terms", size.terms, what, "Give the symbols numbers")
        require("digits", size.terms * size.bits * DIGITS_PER_BIT, what, "Ask for a lower one")
        return size

    def _row(self, level: int) -> Matrix:
        steps = level - self.levels.base
        if self.domain.exact and steps > 2:
            self._checked_size(steps)
        return self._advanced(self.head, steps)

    def _advanced(self, row: Matrix, steps: int) -> Matrix:
        """The row times R^steps."""
        power = self.rate
        if steps < power.nrows():  # squaring R would cost more
            for _ in range(steps):
                row = row * power
            return row
        while steps:
            row = row * power if steps & 1 else row
            steps >>= 1
            power = power * power if steps else power
        return row

    def _listed(self, row: Matrix) -> list[Element]:
        """The entries of a row, with an exact zero for each phase that is left for good."""
        entries, live = row.entries(), set(self._live)
        return [x if i in live else self.domain.zero for i, x in enumerate(entries)]

    def closed_form(self, read: Callable[[list[Element]], Element]) -> ExponentialPolynomial | None:
        """A sum of a level's probabilities, as powers of the eigenvalues of R.

        It counts levels from the first that repeats. It is None in balls, and where those
        eigenvalues have no short form.
        """
        if not self.domain.exact:
            return None

        def rows() -> Iterator[tuple[list[Element], Element]]:
            row = self.head
            while True:
                yield row.entries(), read(row.entries())
                row = row * self.rate

        top, bottom = transform_of(self.domain, rows())
        return Denominator(self.domain, [bottom]).invert(top)

    def at(self, level: int) -> list[Element]:
        """The probability of each phase at one of the levels that repeat."""
        return self._listed(self._row(level))

    def beyond(self, level: int, degree: int = 0) -> list[list[Element]]:
        """For k = 0..degree and each phase, the sum of C(j, k) P(level + j, phase) over j >= 0.

        It is the level's row times R^k (I - R)^-(k + 1).
        """
        rows = [self._row(level) * self.powers_summed]
        for _ in range(degree):
            rows.append(rows[-1] * self.rate * self.powers_summed)
        return list(map(self._listed, rows))

    def summed_rows(self, steps: Sequence[int], order: int) -> Iterator[tuple[int, list[Element]]]:
        """For each of some rising j, the row of the level base + j times (I - R)^-order."""
        if self.domain.exact and steps and steps[-1] > 2:
            additions = len(steps) * self.rate.nrows() ** 2
            seconds = additions * _FRACTION_COST * addition(self._checked_size(steps[-1]))
            what = f"the exact sum over {len(steps):,} irregular levels"
            require("seconds", seconds, what, "Give numbers and ask for digits")
        row, reached = self.head, 0
        for _ in range(order):
            row = row * self.powers_summed
        for step in steps:
            row, reached = self._advanced(row, step - reached), step
            yield step, self._listed(row)

    def terms(
        self, below: Sequence[Any], differences: Sequence[Sequence[Any]]
    ) -> list[tuple[Element, Any]]:
        """The pairs of a weight and a value whose products sum to the mean of a function.

        `below` lists its values under the first level that repeats. From there on it is a
        polynomial, of which `differences[k]` lists the k-th difference in each phase.
        """
        sums = self.beyond(self.levels.base, len(differences) - 1)
        weights = [*list(self.boundary.values())[: len(below)], *(x for row in sums for x in row)]
        values = [*below, *(x for row in differences for x in row)]
        return [(w, x) for w, x in zip(weights, values, strict=True) if x != 0]


def _level_by_level(rates: Sparse, level_of: list[int]) -> list[arb]:
    """Balls in proportion to the probabilities of an irreducible chain, sorted by level.

    The highest level is taken out again and again, as Grassmann, Taksar and Heyman take out
    states. If a move skips a level, all the states but the first count as one level.
    """
    balls = Balls()
    if any(abs(level_of[i] - level_of[j]) > 1 for i, row in enumerate(rates) for j in row):
        level_of = [0] * len(rates)
    groups = [list(g) for _, g in groupby(range(len(rates)), level_of.__getitem__)]
    require("seconds", sum(len(g) ** 3 for g in groups) * 5e-7, "the chain's boundary")

    def block(rows: list[int], columns: list[int]) -> Matrix:
        inside = range(columns[0], columns[-1] + 1)
        parts = [{j - inside[0]: x for j, x in rates[i].items() if j in inside} for i in rows]
        return matrix(balls, parts, len(columns))

    def leaving(within: list[list[arb]], exits: list[list[arb]]) -> Matrix:
        """Minus the generator. Its diagonal is a sum, so that nothing cancels."""
        rows = [{j: -x for j, x in enumerate(row)} for row in within]
        for i, (row, out) in enumerate(zip(within, exits, strict=True)):
            rows[i][i] = sum([*row[:i], *row[i + 1 :], *out], balls.zero)
        return matrix(balls, rows, len(rows))

    within, ratios = block(groups[-1], groups[-1]), []
    for upper, lower in pairwise(reversed(groups)):
        down = block(upper, lower)
        stay = leaving(within.tolist(), down.tolist()).inv(nonstop=True)
        ratios.append(block(lower, upper) * stay)
        within = block(lower, lower) + ratios[-1] * down
    (_, *out), *others = within.tolist()
    stay = leaving([row[1:] for row in others], [row[:1] for row in others]).inv(nonstop=True)
    weights = [balls.one, *(matrix(balls, [dict(enumerate(out))], len(out)) * stay).entries()]
    row = matrix(balls, [dict(enumerate(weights))], len(weights))
    for ratio in reversed(ratios):
        row = row * ratio
        weights += row.entries()
    return weights
