"""An infinite chain as users read it: its boundary, one general level, and its long run."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self, cast

from flint import arb

from symqn.algebra.arithmetic import Expr, Value, to_sympy
from symqn.algebra.balls import Balls
from symqn.algebra.certainty import DEFAULT_DIGITS, TooWide, certain
from symqn.algebra.domain import Element
from symqn.algebra.kinds import Given, Result
from symqn.algebra.text import brief
from symqn.chains.finite.finite_chain import ArrayChain
from symqn.chains.infinite.general_states import (
    general_state,
    linear_text,
    state_with_number,
    symbols_in_state,
)
from symqn.chains.infinite.level_sums import LevelTable
from symqn.chains.infinite.qbd import MatrixGeometric, QuasiBirthDeath
from symqn.chains.moves import MoveTable, Numbering
from symqn.chains.rules import State
from symqn.errors import ModelError, NeedsDigits, UndefinedError
from symqn.measures.chain_view import ChainView, unknowns_of
from symqn.measures.every_state import EveryState
from symqn.measures.finite_view import FiniteView
from symqn.runtime.budget import limit
from symqn.runtime.names import counted

_MOST_CLIMBED = 1000  # levels, in the search for a finite part before a target
_LONGEST_SEARCH = 8  # times the levels that matter, for a function that is 0 or has not settled


class InfiniteView(ChainView):
    """`states` reach up to the first level that repeats, `repeats_from`.

    `equations` has one equation for each of them, and one for each phase of a higher level n.
    `stationary` looks up any state. `notes` says what was assumed of the highest levels.
    """

    def __init__(
        self,
        chain: QuasiBirthDeath,
        *,
        rational: bool,
        discrete: bool = False,
        digits: int | None = None,
        starts: tuple[State, ...] = (),
        shown: Callable[[State], State] = lambda state: state,
    ) -> None:
        self._qbd, self._levels, self._shown = chain, chain.levels, shown
        self.states = list(map(shown, chain.levels.boundary))
        super().__init__(
            chain.domain, rational=rational, discrete=discrete, digits=digits, starts=starts
        )
        self.repeats_from, self.conditions = chain.levels.base, chain.conditions
        self.drifts = chain.drifts
        self._notes: dict[str, str] = {}
        if not chain.levels.trusted:
            self._check_rule(chain.levels.base)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed of the rule, and of the last function, above the levels checked."""
        return tuple(self._notes.values())

    def _assume(self, what: str, count: int, *, matters: bool) -> None:
        """Note that only `count` repeating levels were checked, and warn if the rest matters."""
        note = (
            f"{what} was checked at every level below {self.repeats_from + count:,}, and is "
            "assumed to go on in the same way"
        )
        if not self._qbd.symbol_names:
            rest = self._qbd.probability_beyond(count).str(2, radius=False)
            note += f"; the higher levels have a probability of at most about {rest}"
        self._notes[what] = note + "."
        if matters:
            advice = "That may change the digits; `with symqn.limits(points=...)` checks more"
            warnings.warn(f"{note}. {advice}", stacklevel=6)

    def _check_rule(self, level: int) -> None:
        """Check a user's rule so far above a level that the rest cannot change its digits."""
        chain, levels = self._qbd, self._levels
        if levels.trusted:
            return
        wanted = level - levels.base + chain.count_to_check(self.digits)
        levels.layer(levels.base + min(wanted, levels.most_count()))
        count = levels.checked - levels.base
        spare = levels.checked - level
        if spare <= 0 or chain.symbol_names:
            matters = spare <= 0
        else:
            matters = not chain.probability_beyond(spare) < chain.negligible(self.digits)
        self._assume("The rule", count, matters=matters)

    def solvable(self) -> Self:
        """The chain itself or, if it has no exact solution, a copy that gives 15 digits."""
        try:
            if self.digits is None:
                self._qbd.solution(digits=False)
        except NeedsDigits:
            return self._with_digits(DEFAULT_DIGITS)
        return self

    @cached_property
    def rates(self) -> dict[tuple[State, State], Value]:
        """The rate of each move out of one of `states`, or into one."""
        levels, inside = self._levels, set(self._levels.boundary)
        return {
            (self._shown(state), self._shown(after)): self._value(self._qbd.convert(rate))
            for state in (*levels.boundary, *levels.layer(levels.base + 1))
            for after, rate in levels.rows[state].items()
            if state in inside or after in inside
        }

    @cached_property
    def general_states(self) -> dict[int, list[State]]:
        """The phases of the levels n - 1, n and n + 1, under the keys -1, 0 and 1."""
        first = self.repeats_from + 1
        low, high = (list(map(self._shown, self._levels.layer(n))) for n in (first, first + 1))
        try:
            found = {
                step: [general_state(a, b, step - first) for a, b in zip(low, high, strict=True)]
                for step in (-1, 0, 1)
            }
            if len({state for states in found.values() for state in states}) == 3 * len(low):
                return found
        except ValueError:
            pass
        return {
            step: [(f"level {linear_text(step, 1)}", f"phase {i + 1}") for i in range(len(low))]
            for step in (-1, 0, 1)
        }

    @cached_property
    def general_rates(self) -> dict[tuple[State, State], Value]:
        """The rate of each move out of a level n above `repeats_from`, or into it."""
        states = self.general_states
        return {
            (states[level][i], states[level + step][j]): self._value(self._qbd.convert(rate))
            for level in (-1, 0, 1)
            for i, steps in enumerate(self._levels.steps)
            for (step, j), rate in steps.items()
            if 0 in (level, level + step)
        }

    @cached_property
    def generator(self) -> Expr:
        raise UndefinedError("an infinite chain has no finite generator; read its equations")

    @cached_property
    def unknowns(self) -> dict[State, Expr]:
        moves = (*self.rates, *self.general_rates)
        return unknowns_of(dict.fromkeys(state for move in moves for state in move))

    @cached_property
    def equations(self) -> list[Expr]:
        """Global balance in each of `states`, and then in each phase of a higher level n."""
        import sympy

        sides: dict[State, tuple[list[Expr], list[Expr]]] = {s: ([], []) for s in self.unknowns}
        for (origin, target), rate in (*self.rates.items(), *self.general_rates.items()):
            sides[origin][0].append(to_sympy(rate))
            sides[target][1].append(to_sympy(rate) * self.unknowns[origin])
        return [
            sympy.Eq(
                sympy.Add(*sides[s][0]) * self.unknowns[s], sympy.Add(*sides[s][1]), evaluate=False
            )
            for s in (*self.states, *self.general_states[0])
        ]

    @cached_property
    def rate_matrix(self) -> list[list[Result]]:
        """Neuts' R, by rows: from `repeats_from` on, the next level is this one times R."""
        entries, size = self._results(lambda found: found.rate.entries()), len(self._levels.phases)
        return [entries[i : i + size] for i in range(0, size * size, size)]

    @cached_property
    def stationary(self) -> dict[State, Result]:
        """The long-run probability of any state. With a symbol for its level, it is a formula."""
        values = self._results(lambda found: list(found.boundary.values()))
        return _Stationary(dict(zip(self.states, values, strict=True)), self)

    def _higher(self, state: State) -> Result:
        if symbols_in_state(state):
            return cast(Result, self._formula(state))
        level, phase = self._locate(state)
        self._check_rule(level)
        return self._results(lambda found: [found.at(level)[phase]])[0]

    def _is_higher(self, state: State) -> bool:
        try:
            if symbols_in_state(state):
                self._general_place(state)
            else:
                self._locate(state)
        except KeyError:
            return False
        return True

    def _formula(self, state: State) -> Expr:
        """The probability of a state that holds a symbol n, as powers of the eigenvalues of R."""
        import sympy

        n, offset, phase = self._general_place(state)
        found = self._qbd.solution(digits=self.digits is not None)

        powers = found.closed_form(lambda row: row[phase])
        if powers is None:
            raise UndefinedError(
                f"no formula in {n} was found for the state {brief(state)}; give {n} a number"
            )
        general = to_sympy(powers.after_steps(n + offset - self.repeats_from))
        exact = dict(zip(self.states, found.boundary.values(), strict=True))
        cases = []
        for k in range(self.repeats_from - offset + 1):
            p = self._value(exact.get(state_with_number(state, n, k), found.domain.zero))
            if sympy.simplify(general.subs(n, k) - p) != 0:
                cases.append((p, sympy.Eq(n, k)))
        return sympy.Piecewise(*cases, (general, True))

    def _general_place(self, state: State) -> tuple[Expr, int, int]:
        """The symbol n in a state, the c for which its level is n + c, and its phase."""
        n, *others = symbols_in_state(state)
        places = set()
        if not others and n.name not in self.symbols:
            first = 2 * len(self.states) + self.repeats_from
            for k in range(first, first + 4):
                level, phase = self._locate(state_with_number(state, n, k))
                places.add((level - k, phase))
        if len(places) != 1:
            raise UndefinedError(
                f"the state {brief(state)} must hold one new symbol n, and be in one phase of the "
                "level n plus a number"
            )
        return n, *places.pop()

    def low_states(self) -> list[State]:
        """`states`, and those of the levels that are always checked."""
        levels = range(self.repeats_from + 1, self.repeats_from + self._levels.first_count())
        return [*self.states, *(self._shown(s) for level in levels for s in self._layer(level))]

    def _level_of(self, state: State) -> int:
        """The level of a state as users see it."""
        return self._levels.level(state)

    def _locate(self, state: State) -> tuple[int, int]:
        """The level and the phase of a state above the boundary; KeyError if it is none."""
        try:
            level = self._level_of(state)
        except (TypeError, LookupError, AttributeError, ValueError):
            raise KeyError(state) from None
        if level > self.repeats_from:
            shown = list(map(self._shown, self._layer(level)))
            if state in shown:
                return level, shown.index(state)
        raise KeyError(state)

    def _layer(self, level: int) -> list[State]:
        levels = self._levels
        if level - levels.base <= levels.most_count():
            return levels.states_at(level)
        return levels.foreseen(level) or levels.layer(level)

    def _inner(self, state: State) -> State:
        """The chain's own form of a state that a user gave."""
        if state in self._numbers:
            return self._levels.boundary[self._numbers[state]]
        try:
            level, phase = self._locate(state)
        except KeyError:
            raise ModelError(
                f"{brief(state)} is not a state of the chain; a state looks like {self._example()}"
            ) from None
        return self._layer(level)[phase]

    def _results(self, elements: Callable[[MatrixGeometric], list[Element]]) -> list[Result]:
        if self.digits is None:
            return list(map(self._value, elements(self._qbd.solution(digits=False))))

        def balls() -> list[arb]:
            found = self._qbd.solution(digits=True)
            if not found.domain.exact:
                return elements(found)
            return [Balls().convert(found.domain.export(x)) for x in elements(found)]

        return certain(balls, self.digits)

    def _probability(self, event: object) -> Result:
        if callable(event):
            table = self._table(lambda state: int(bool(event(state))), bounded=True)
            if table.values == {0}:
                self._warn_of_empty_event(f"below level {self.repeats_from + table.count:,}")
            return self._table_mean(table)
        chosen = {state: self._inner(state) for state in self._listed(event)}
        higher = [self._locate(state) for state in chosen if state not in self._numbers]
        self._check_rule(min((level for level, _ in higher), default=self.repeats_from))

        def total(found: MatrixGeometric) -> list[Element]:
            low = (found.boundary[x] for x in chosen.values() if x in found.boundary)
            return [sum((*low, *(found.at(n)[i] for n, i in higher)), found.domain.zero)]

        return self._results(total)[0]

    def _expect(self, value: Callable[[State], Value | int]) -> Result:
        return self._table_mean(self._table(value, bounded=False))

    def _table(self, value: Callable[[State], Value | int], *, bounded: bool) -> LevelTable:
        """A function's values at every level that can change the digits of its mean.

        It must settle to a polynomial in the level, unless it is `bounded` and digits are enough.
        """
        chain, digits = self._qbd, self.digits or DEFAULT_DIGITS
        chain.solution(digits=self.digits is not None)  # a refusal comes before the work
        table = LevelTable(chain, lambda state: value(self._shown(state)))
        count, most = chain.count_to_check(digits), self._levels.most_count()
        longest_search = min(_LONGEST_SEARCH * count, most)
        while True:
            table.extend(count)
            is_zero = table.values == {0}
            if table.order is None and not (bounded and self.digits):
                if count >= longest_search:
                    raise self._unsettled(count, bounded)
            else:
                matters = not chain.symbol_names and table.rest_matters(digits)
                if not matters or count >= (longest_search if is_zero else most):
                    break
            count = min(2 * count, most)
        if matters and table.order is None:
            raise self._unsettled(count, bounded)
        if matters and is_zero:
            matters = not chain.probability_beyond(count) < chain.negligible(digits)
        self._assume("The function", count, matters=matters)
        return table

    def _table_mean(self, table: LevelTable) -> Result:
        if self.digits is None:
            mean = table.exact_mean(self._qbd.solution(digits=False))
            return cast(Result, mean if hasattr(table.field, "generators") else self._finish(mean))
        if table.has_symbols():
            raise ModelError("digits need numbers, and the function's values hold symbols")
        try:
            return cast(Result, certain(lambda: [table.enclosed_mean()], self.digits)[0])
        except TooWide:  # the terms cancel
            found = self._qbd.solution(digits=True)
            if not found.domain.exact:
                raise
            exact = table.exact_mean(found)
            return cast(Result, certain(lambda: [Balls().convert(exact)], self.digits)[0])

    def _unsettled(self, count: int, bounded: bool) -> ModelError:
        advice = "if it gives floats, which round, use fractions; or else give the chain a bound"
        if bounded and self.digits is None and not self.symbols:
            advice = "ask for digits, as with digits=15"
        return ModelError(
            "the function is not a polynomial in the level, even from level "
            f"{self.repeats_from + count // 2:,} on, so its infinite sum is not known; {advice}"
        )

    def _check_state(self, state: State) -> None:
        self._inner(state)

    def _before(
        self, start: State, targets: Sequence[object], *, leaving: bool = False
    ) -> FiniteView | None:
        """The chain up to the targets, if that part is finite.

        With `leaving`, it goes on from a start that is in one.
        """
        if not targets or any(target is None for target in targets):
            return None
        levels, tests = self._levels, [target for target in targets if callable(target)]
        first = list(map(self._inner, self._shares(start)))
        named = [self._inner(s) for x in targets if not callable(x) for s in self._listed(x)]
        ceiling = max(levels.base, *map(levels.level, (*first, *named))) + _MOST_CLIMBED
        numbers, table, ends = Numbering(), MoveTable(self._qbd.domain), set(named)
        for state in (*first, *named):
            numbers[state]
        for i, state in enumerate(numbers.things):
            is_end = state in ends or any(test(self._shown(state)) for test in tests)
            if is_end and not (leaving and i == 0):
                continue
            if levels.level(state) > ceiling or len(numbers) > limit("states"):
                return None
            for after, rate in levels.row_of(state).items():
                table.add(i, numbers[after], table.kind(self._qbd.convert(rate)))
        table.size = len(numbers)
        chain = ArrayChain(table, lambda: list(map(self._shown, numbers.things)))
        return _LowLevels(
            chain,
            rational=self._finish is not to_sympy,
            discrete=self.discrete,
            digits=self.digits,
            starts=self.starts,
        )

    def __repr__(self) -> str:
        title = "Infinite Markov chain"
        if self.places:
            title += f" over {', '.join(self.places)}"
        phases = counted(len(self._levels.phases), "phase")
        return f"<{title}: {phases} a level, from level {self.repeats_from} on>"


class _LowLevels(FiniteView):
    """The part of an infinite chain before its targets, of which some may be out of reach."""

    def _target(self, target: object) -> list[bool]:
        return self._members(target)

    def replaced(self, values: Mapping[Any, Given], digits: int | None) -> ChainView:
        raise UndefinedError("a part of a chain takes no values; give them to the whole chain")


class _Stationary(EveryState):
    def __init__(self, low: Mapping[State, Result], chain: InfiniteView) -> None:
        origin = getattr, (chain, "stationary")
        super().__init__(low, chain._higher, chain._is_higher, chain.repeats_from, origin)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Release 0.2.0 pickled a method of the chain."""
        _Stationary.__init__(self, {}, state["_higher"].__self__)
