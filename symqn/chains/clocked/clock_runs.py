"""What the exponential events do while one clock runs, in closed form or to guaranteed digits.

Let Q be their generator and T the clock's time. From a vector v of starts, the clock fires in the
states v f(Q), where f(r) = E[exp(rT)]. The mean times in the states until then are v g(Q), where
g(r) = (f(r) - 1)/r. Both are sums over the vectors

    v,  v (Q + p1),  v (Q + p1) (Q + p2),  ...

If the -p are the eigenvalues of Q, the sum ends and its coefficients are divided differences of f
(Putzer's method). If every p is the highest rate out of a state, no term is negative, and the rest
of the sum can be bounded (uniformization).
"""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

from flint import arb, ctx

from symqn.algebra.arithmetic import ZERO, Expr, Value, as_fraction_if_rational, capped, to_sympy
from symqn.algebra.ball_series import at_series, taylor
from symqn.algebra.balls import Balls
from symqn.algebra.certainty import narrow_balls
from symqn.algebra.domain import Domain, Element
from symqn.algebra.exact import lowest_terms
from symqn.chains.graph import components
from symqn.errors import UndefinedError
from symqn.runtime.budget import require
from symqn.runtime.progress import track

Vector = dict[int, Element]
"""An entry for each state, with the zeros left out."""

_LARGEST_CYCLE = 6  # states that lead to each other, whose eigenvalues are looked for
_FIRST_TICKS = 64  # beyond their mean number
_DOUBLINGS = 12  # of the precision of a transform's series, whose far terms cancel
_SECONDS_IN_BALLS = 2e-7  # for one product
_SECONDS_IN_CLOSED_FORM = 1e-6  # for one product, and each term that its factors may have


class Clock(NamedTuple):
    """A time T, by its transform E[exp(-sT)] at a symbol s, and its moments E[T^k]."""

    transform: Callable[[Expr], Expr]
    moment: Callable[[int], Value]


@dataclass
class ClockedState:
    """One state: the name of the `clock` that runs in it, if any, and where it leads.

    The clock runs on through the `moves`. After the `restarts`, the clock of the next state starts
    anew, so they are all the moves of a state without a clock. Both map states to rates. `fires`
    has the probability of each next state when the clock's time is up.
    """

    clock: Hashable | None = None
    moves: dict[int, Value] = field(default_factory=dict)
    restarts: dict[int, Value] = field(default_factory=dict)
    fires: dict[int, Value] = field(default_factory=dict)

    def add_move(self, target: int, rate: Value, next_clock: Hashable | None) -> None:
        """An exponential event. The clock runs on if the target has the same one."""
        if self.clock is not None and next_clock == self.clock:
            row = self.moves
        else:
            row = self.restarts
        row[target] = lowest_terms(row.get(target, ZERO) + rate)

    def add_firing(self, target: int, chance: Value) -> None:
        self.fires[target] = lowest_terms(self.fires.get(target, ZERO) + chance)

    def values(self) -> list[Value]:
        return [*self.moves.values(), *self.restarts.values(), *self.fires.values()]


class NoClosedForm(Exception):
    """It says why there is none."""


def _add_multiple(total: Vector, vector: Vector, factor: Element) -> None:
    """Add a multiple of a vector to `total`."""
    for j, x in vector.items():
        if j in total:
            total[j] += factor * x
        else:
            total[j] = factor * x


def _add_product(total: Vector, vector: Vector, matrix: Mapping[int, Vector]) -> None:
    """Add the product of a vector and a matrix. A call for each row would double the time."""
    for i, x in vector.items():
        for j, entry in matrix[i].items():
            if j in total:
                total[j] += x * entry
            else:
                total[j] = x * entry


class ClockRun(ABC):
    """The `states` in which one clock runs. `leaving` is the whole exponential rate out of each."""

    def __init__(self, states: Mapping[int, ClockedState], clock: Clock) -> None:
        self.states, self.clock = states, clock
        self.leaving = {
            i: lowest_terms(sum([*state.moves.values(), *state.restarts.values()], ZERO))
            for i, state in states.items()
        }
        numbers = list(states)
        place = {i: k for k, i in enumerate(numbers)}
        parts = components([[place[j] for j in states[i].moves] for i in numbers])
        self.parts = [[numbers[k] for k in part] for part in parts]
        """The sets of states that lead to each other. Each comes after those that it leads to."""
        followers = {j for state in states.values() if len(state.moves) == 1 for j in state.moves}
        sums = len(states) - len(followers) + 1
        self.products = sums * sum(len(state.moves) + 3 for state in states.values())
        """About how many products one more term costs, in all the sums of `next_starts`."""

    def work_in(self, domain: Domain) -> None:
        """Convert the rates. Equal rates out of states become one object, to cancel exactly."""

        def converted(row: Mapping[int, Value]) -> Vector:
            return {j: domain.convert(value) for j, value in row.items()}

        self.domain = domain
        self._moves = {i: converted(state.moves) for i, state in self.states.items()}
        self._restarts = {i: converted(state.restarts) for i, state in self.states.items()}
        self._fires = {i: converted(state.fires) for i, state in self.states.items()}
        self._elements = {rate: domain.convert(rate) for rate in set(self.leaving.values())}
        self._leaving = {i: self._elements[rate] for i, rate in self.leaving.items()}

    @abstractmethod
    def outcome(self, begun: Vector) -> tuple[Vector, Vector]:
        """Given the starts in each state: the firings in each, and the mean time in each."""

    def _step(self, vector: Vector, rate: Element) -> Vector:
        """The vector times Q + rate."""
        leaving = self._leaving
        after = {i: x * (rate - leaving[i]) for i, x in vector.items() if leaving[i] is not rate}
        _add_product(after, vector, self._moves)
        return after

    def next_starts(self, starts: Collection[int]) -> Iterator[tuple[int, Element, Vector]]:
        """For each start at which this clock runs: some number of them, and the starts that follow.

        A function of Q commutes with Q. So if the only move from i leads to j, row i of the
        function times Q + leaving[i] is row j times the rate of that move. A line of states, such
        as a buffer, thus needs only one sum.
        """
        can_be_dropped = any(self._restarts.values())
        derived: dict[int, tuple[Element, Vector, Vector]] = {}
        order = [i for part in reversed(self.parts) for i in part if i in starts]
        for i in track(order, "following the clock"):
            if i in derived:
                number, firings, times = derived.pop(i)
            else:
                number = self.domain.one
                firings, times = self.outcome({i: number})
            if not can_be_dropped:
                times = {}
            row: Vector = {}
            _add_product(row, firings, self._fires)
            _add_product(row, times, self._restarts)
            yield i, number, row
            if len(self._moves[i]) == 1 and self._steps_safely(i, firings):
                ((j, rate),) = self._moves[i].items()
                leaving = self._leaving[i]
                derived[j] = number * rate, self._step(firings, leaving), self._step(times, leaving)

    def _steps_safely(self, state: int, reached: Vector) -> bool:
        """Whether a step at the rate out of this state loses no digits."""
        return True


class ClosedFormRun(ClockRun):
    """Putzer's finite sum, where the eigenvalues are rational functions of the rates."""

    def __init__(self, states: Mapping[int, ClockedState], clock: Clock) -> None:
        super().__init__(states, clock)
        self.decays = self._decays()
        """Minus each eigenvalue, at least as often as the minimal polynomial has it."""

    def _decays(self) -> Counter[Value]:
        """An eigenvalue counts as often as one path through the states can meet it."""
        ahead: dict[int, Counter[Value]] = {}
        found: Counter[Value] = Counter()
        for part in self.parts:
            most: Counter[Value] = Counter()
            for j in {j for i in part for j in self.states[i].moves}.difference(part):
                most |= ahead[j]
            most.update(self._decays_within(part))
            ahead.update(dict.fromkeys(part, most))
            found |= most
        return found

    def _decays_within(self, part: list[int]) -> list[Value]:
        if len(part) == 1:
            return [self.leaving[part[0]]]
        import sympy

        reason = (
            "the events that can recur while the fixed or general time runs leave no short "
            "closed form"
        )
        if len(part) > _LARGEST_CYCLE:
            raise NoClosedForm(reason)
        rows = [{**self.states[i].moves, i: -self.leaving[i]} for i in part]
        matrix = sympy.Matrix([[-to_sympy(row.get(j, ZERO)) for j in part] for row in rows])
        x, roots = sympy.Dummy(), []
        polynomial = to_sympy(lowest_terms(matrix.charpoly(x).as_expr(x))).as_numer_denom()[0]
        for factor, times in sympy.Poly(polynomial, x).factor_list()[1]:
            if factor.degree() > 1:
                raise NoClosedForm(reason)
            slope, constant = factor.all_coeffs()
            roots += [lowest_terms(-constant / slope)] * times
        return roots

    def seconds(self) -> float:
        """Estimate the time for the sums. Their entries have a term for each different decay."""
        terms = self.decays.total()
        return terms * (self.products + terms) * (len(self.decays) + 30) * _SECONDS_IN_CLOSED_FORM

    def values(self) -> list[Value]:
        """All that the domain must hold: the decays p, and E[T^k exp(-pT)] / k! for each."""
        self._taylor = {p: self._coefficients(p, times) for p, times in self.decays.items()}
        self._taylor[ZERO] = self._coefficients(ZERO, self.decays[ZERO] + 1)
        return [*self.decays, *(x for own in self._taylor.values() for x in own)]

    def _coefficients(self, decay: Value, length: int) -> list[Value]:
        """The Taylor coefficients of f at minus the decay."""
        if decay == 0:
            return [self.clock.moment(k) / math.factorial(k) for k in range(length)]
        import sympy

        s, found = sympy.Dummy("s"), []
        terms = self.clock.transform(s)
        for k in range(1, length + 1):
            found.append(as_fraction_if_rational(terms.subs(s, to_sympy(decay))))
            slopes = (-term.diff(s) / k for term in sympy.Add.make_args(terms))
            terms = sympy.Add(*(sympy.expand_mul(slope, deep=False) for slope in slopes))
        return found

    def work_in(self, domain: Domain) -> None:
        """Build the table of divided differences. Those of g are those of f with one more 0."""
        super().work_in(domain)
        for decay in self._taylor.keys() - self._elements.keys():
            self._elements[decay] = domain.convert(decay)
        known = {p: list(map(domain.convert, own)) for p, own in self._taylor.items()}
        nodes = [ZERO, *sorted(self.decays.elements(), key=lambda p: (p != 0, str(p)))]
        column = [known[p][0] for p in nodes]
        self._terms = []
        for k in range(1, len(nodes)):
            of_f = column[1]
            for i, (first, last) in enumerate(zip(nodes, nodes[k:], strict=False)):
                if first == last:
                    column[i] = known[first][k]
                else:
                    gap = self._elements[first] - self._elements[last]
                    column[i] = (column[i + 1] - column[i]) / gap
            self._terms.append((of_f, column[0], self._elements[nodes[k]]))

    def outcome(self, begun: Vector) -> tuple[Vector, Vector]:
        firings: Vector = {}
        times: Vector = {}
        for of_f, of_g, decay in self._terms:
            _add_multiple(firings, begun, of_f)
            _add_multiple(times, begun, of_g)
            begun = self._step(begun, decay)
        return firings, times


class _Ticks(NamedTuple):
    """For one k, and the number N of ticks of a Poisson process of the rate p within the time T."""

    of_f: arb
    """P(N = k) / p^k."""
    of_g: arb
    """P(N > k) / p^(k + 1)."""
    rest_of_f: arb
    """P(N > k), which bounds the sum of the later terms."""
    rest_of_g: arb
    """The sum of P(N > j) / p over all j > k."""


class EnclosedRun(ClockRun):
    """Uniformization in balls. It goes on until the rest is small beside even the least entry."""

    def work_in(self, domain: Domain) -> None:
        super().work_in(domain)
        self._rate = max(self._elements) or 1 / self.clock.moment(1)
        self._elements.setdefault(self._rate, domain.convert(self._rate))
        rank = {rate: k for k, rate in enumerate(sorted(self._elements))}
        self._rank = {i: rank[rate] for i, rate in self.leaving.items()}
        expected = self._rate * self.clock.moment(1)
        self._ticks = self._more_ticks(int(capped(expected)) + _FIRST_TICKS)

    def _steps_safely(self, state: int, reached: Vector) -> bool:
        return self._rank[state] >= max(map(self._rank.__getitem__, reached))

    def outcome(self, begun: Vector) -> tuple[Vector, Vector]:
        firings: Vector = {}
        times: Vector = {}
        mass = sum(begun.values(), arb(0))
        for k in count():
            if k == len(self._ticks):
                self._ticks = self._more_ticks(2 * k)
            ticks, reached = self._ticks[k], len(firings)
            _add_multiple(firings, begun, ticks.of_f)
            _add_multiple(times, begun, ticks.of_g)
            if all(self.leaving[i] == 0 for i in begun):  # nothing moves any more, however long
                scale = self._elements[self._rate] ** k
                _add_multiple(firings, begun, ticks.rest_of_f / scale)
                _add_multiple(times, begun, ticks.rest_of_g / scale)
                return firings, times
            if k % 8 == 0 and len(firings) == reached:  # every state that can be reached has been
                rests = [(firings, mass * ticks.rest_of_f), (times, mass * ticks.rest_of_g)]
                if all(_is_negligible(rest, vector) for vector, rest in rests):
                    break
            begun = self._step(begun, self._elements[self._rate])
        for vector, rest in rests:
            for i in vector:
                vector[i] += rest.union(0)
        return firings, times

    def _more_ticks(self, length: int) -> list[_Ticks]:
        """The generating function of the number of ticks is the transform at p (1 - z)."""
        import sympy

        s = sympy.Dummy("s")
        transform, convert = self.clock.transform(s), Balls().convert
        seconds = length * self.products * _SECONDS_IN_BALLS
        require("seconds", seconds, "following the events during the fixed or general time")

        def enclose() -> list[arb]:
            rate, found = convert(self._rate), []
            more, rest = arb(1), rate * convert(self.clock.moment(1))
            for chance in taylor(lambda z: at_series(transform, s, rate * (1 - z)), arb(0), length):
                if chance < 0 or more < 0 or rest < 0:
                    raise UndefinedError("the transform is not that of a time; correct it")
                more -= chance
                rest -= more
                found += [chance, more, rest]
            return found

        balls = narrow_balls(enclose, ctx.prec, _DOUBLINGS)
        if balls is None:
            raise UndefinedError("the series of the transform cannot be enclosed; simplify it")
        rate, ticks = self._elements[self._rate], []
        for k in range(length):
            chance, more, rest = balls[3 * k : 3 * k + 3]
            ticks.append(_Ticks(chance / rate**k, more / rate ** (k + 1), +more, rest / rate))
        return ticks


def _is_negligible(rest: arb, vector: Vector) -> bool:
    least = (rest * arb(2) ** ctx.prec).mid()
    return not any(x.abs_upper() < least for x in vector.values())
