"""The probabilities of a birth-death process, derived from its cuts and their normalization."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any, cast

from symqn.algebra.arithmetic import Value, to_sympy
from symqn.algebra.kinds import Result
from symqn.algebra.symbols import fresh_symbol
from symqn.algebra.text import exact_text, is_longer
from symqn.present.derivation.context import DerivationContext, table
from symqn.present.derivation.notation import (
    DOTS,
    Block,
    Equation,
    Heading,
    Math,
    Paragraph,
    factorial,
    given,
    letter,
    provided,
    summation,
    terms,
    total,
)
from symqn.present.derivation.quantities import in_one_line, number, short_form, worked, written
from symqn.present.derivation.rate_diagram import first_states, rates_between
from symqn.solvers.birth_death.rates import Rates

_LONG_RESULT = 45  # characters; a longer formula may be shorter over the sum of the weights
_BIRTH, _DEATH, _P, _W, _N, _R, _T = map(letter, "λμPwnrT")
_ONE = number(1)


class BirthDeathLaw:
    """The steps to P(n). Formulas are written in the queue's load, and long ones over G."""

    def __init__(self, context: DerivationContext) -> None:
        self.context, self.analysis, self.measures = context, context.analysis, context.measures
        self.rates: Rates = context.analysis.rates
        self.weights = context.analysis.weights
        self.total_name = "G" if self.rates.sources is None and not self.rates.low else "H"
        self.total = letter(self.total_name)
        self.whole = self.analysis.export(self.analysis.whole / self.weights.unit)
        self.shorthand: Any = None
        self.shown: list[Value] = []
        if context.network.symbols and self.rates.station.patience is None:
            from symqn.present.shorthand import Shorthand

            self.shorthand = Shorthand(context.network)

    def short(self, value: Any) -> Value:
        self.shown.append(self.shorthand(value) if self.shorthand else short_form(value))
        return self.shown[-1]

    def over_total(self, value: Any) -> Result:
        """The value in its short form, with the sum of the weights by name if that helps much."""
        if not getattr(value, "free_symbols", None):
            return self.short(value)
        if not has_series(value) and len(exact_text(self.short(value))) <= _LONG_RESULT:
            return self.short(value)
        total = fresh_symbol(self.total_name, self.context.network.symbols)
        named = self.short(value * self.whole) / total
        if has_series(value):
            return named
        return min(self.short(value), named, key=lambda form: len(exact_text(form)))

    def filled(self, value: Result, name: Math) -> Math:
        """The value as a later step puts it in, or its name if it is long or holds a series."""
        return name if has_series(value) else written(self.over_total(value), name)

    def weight(self, n: int) -> Value:
        return cast(Value, self.analysis.export(self.weights.at(n) / self.weights.unit))

    def chance(self, n: int) -> Result:
        return self.measures.probability({self.rates.station.name: n})

    def cuts(self) -> Iterator[Block]:
        rates, up = self.rates, _N + number(1)
        yield Heading("The cut equations")
        yield Paragraph("Between n and n + 1, as much probability flows up as down:")
        yield Equation([_BIRTH(_N) * _P(_N), _DEATH(up) * _P(up)])
        first = first_states(rates)
        for n, above in pairwise(first):
            rise, fall = rates_between(rates, n, above)
            yield Equation(in_one_line([rise * _P(n), fall * _P(above)]))
        yield Paragraph(
            f"So P(n) is P({rates.low}) times a weight w(n), with w({rates.low}) = 1 and"
        )
        yield Equation([_W(up), _W(_N) * _BIRTH(_N) / _DEATH(up)])
        if self.shorthand:
            for name, _, meaning in self.shorthand.where(self.shown):
                yield Paragraph("Name the load:")
                yield worked(number(name), result=meaning)
        readable = [x for x in self._pieces if "RisingFactorial" not in str(x[0])]
        if (readable != self._pieces or not readable) and not rates.has_symbolic_size:
            for n, above in pairwise(first):
                rise, fall = rates_between(rates, n, above)
                filled = number(self.short(self.weight(n))) * (rise / fall)
                yield worked(_W(above), filled, result=self.short(self.weight(above)))
            return
        for weight, when in readable:
            yield when
            yield worked(_W(_N), result=weight)

    @cached_property
    def _pieces(self) -> list[tuple[Value, Paragraph]]:
        return list(self._general_weights())

    def _general_weights(self) -> Iterator[tuple[Value, Paragraph]]:
        """The formulas for w(n), each with the words that say where it holds."""
        if self.weights.tail is None and not self.rates.has_symbolic_size:
            return
        law: Any = self.measures.marginal(self.rates.station.name)
        if not hasattr(law, "free_symbols"):
            return
        k, n = (fresh_symbol(name, self.context.network.symbols) for name in "kn")
        cases: Any = law.args if law.is_Piecewise else [(law, True)]
        product = ", the product of these ratios is"
        for i, (chance, when) in enumerate(cases):
            if chance == 0:
                continue
            weight = self.short(chance * to_sympy(self.whole))
            if getattr(when, "is_Relational", False):
                when = when.reversed if when.rhs == k else when
                (lead,) = provided("Then for" if i else "For", [when.xreplace({k: n})], product)
            else:
                lead = Paragraph(("From there on" if i else "For every n") + product)
            yield to_sympy(weight).xreplace({k: n}), lead

    def normalization(self) -> Iterator[Block]:
        rates, name, tail = self.rates, self.total, self.weights.tail
        yield Heading("Normalization")
        yield Paragraph(
            f"The probabilities sum to 1, so P(n) = w(n) / {name.text}, where {name.text} is the "
            "sum of all the weights."
        )
        states = self._states()
        filled = [terms(states, self._term)] if states else []
        if self._is_poisson:
            yield Paragraph("They are the terms of the exponential series.")
            load = number(self.short(self.weight(1)))
            powers = (load ** number(n) / factorial(number(n)) for n in (2, 3))
            filled = [total([_ONE, load, *powers, DOTS])]
        elif self.is_series:
            yield from self._series_steps()
        elif self.ratio is not None:
            start = number(rates.servers if tail is None else tail.start)
            series = "1 + r + r^2 + ... = 1/(1 - r)"
            if tail is None:
                series = "1 + r + ... + r^m = (1 - r^(m + 1))/(1 - r)"
            if self.ratio == _ONE:
                series = "as r = 1 its terms are all equal"
            yield Paragraph(
                f"From n = {given(start.text)} on they form a geometric series of a ratio r, and "
                f"{series}."
            )
            yield Equation([_R, self.ratio])
        yield from provided("The sum converges if", self.measures.conditions)
        yield from self._sum_of_weights(filled)
        general = self._pieces
        if len(general) == 1 and (self._is_poisson or not self.is_series):
            chance = self.over_total(general[0][0] / to_sympy(self.whole))
            yield worked(_P(_N), _W(_N) / name, result=chance)
        elif not states:
            yield Equation([_P(rates.low), _ONE / name])

        by_name = bool(states and getattr(self.whole, "free_symbols", None))
        by_name = by_name and is_longer(to_sympy(self.short(self.whole)), _LONG_RESULT // 2)

        def row(n: int) -> list[Math]:
            weight = number(self.short(self.weight(n)))
            chance = weight / name if by_name else number(self.short(self.chance(n)))
            return [number(n), weight, chance]

        yield table([_N, _W(_N), _P(_N)], states, row)

    @property
    def is_series(self) -> bool:
        """Whether there are infinitely many weights, whose ratio keeps changing."""
        return self.weights.tail is not None and bool(self.weights.tail.below)

    @property
    def _is_poisson(self) -> bool:
        return self.is_series and self.rates.station.is_delay and not self.rates.workload.has_levels

    @cached_property
    def series_sum(self) -> Any:
        """T, the sum of the tail's weights over the first of them."""
        start = self.weights.tail.start
        return self.analysis.export(self.weights.moment(start, 0) / self.weights.at(start))

    def _series_steps(self) -> Iterator[Block]:
        start = self.weights.tail.start
        shown = given(number(start).text)
        yield Paragraph(
            f"Those from n = {shown} on add up to w({shown}) × T. Each term of T is "
            "the one before times the next ratio λ(n) / μ(n + 1). Add terms until they no longer "
            "matter, or look the sum up as a hypergeometric function."
        )
        rise, fall = zip(
            *(rates_between(self.rates, start + k, start + k + 1) for k in (0, 1)), strict=True
        )
        first = rise[0] / fall[0]
        series = total([_ONE, first, first * (rise[1] / fall[1]), DOTS])
        yield worked(_T, series, result=self.series_sum)

    @cached_property
    def ratio(self) -> Math | None:
        """The ratio of the last weights, if they are geometric and cannot all be listed."""
        rates, tail = self.rates, self.weights.tail
        if tail is not None:
            return None if tail.below else number(self.short(tail.ratio))
        station = rates.station
        steady = rates.sources is None and station.patience is None and station.speeds is None
        if (
            not (steady and rates.has_symbolic_size)
            or station.is_delay
            or rates.servers == rates.top
        ):
            return None
        return number(self.short(rates.arrival_rate * rates.time / rates.servers))

    def _term(self, n: int) -> Math:
        """The weight of a state. That of the tail's first state stands for the whole tail."""
        weight = number(self.short(self.weight(n)))
        if self.weights.tail is None or n < self.weights.last:
            return weight
        if self.ratio is None:
            return weight * self.filled(self.series_sum, _T)
        return weight / (_ONE - self.ratio)

    def _sum_of_weights(self, filled: list[Math]) -> Iterator[Block]:
        """With a symbol for the servers, a sum over the states below them and the rest."""
        whole, formula = self.whole, summation("n", _W(_N))
        sums = [x for x in _series(whole) if type(x).__name__ == "Sum"]
        if self.is_series and has_series(whole):
            start = self.weights.tail.start
            below = Math(f"{_N.text}<{number(start).text}", f"{_N.tex}<{number(start).tex}")
            rest = summation(below, _W(_N)) + _W(number(start)) * _T
            yield Equation([self.total, rest, *filled])
        elif len(sums) != 1 or whole == sums[0]:
            yield worked(self.total, formula, *filled, result=self.short(whole))
        else:
            rest = whole.xreplace({sums[0]: 0})
            first = self.short(whole.xreplace({sums[0]: 1}) - rest) * self.short(sums[0])
            yield Equation(
                [self.total, formula, number(first, 400) + number(self.short(rest), 400)]
            )

    def _states(self) -> range:
        """The states that have a row in the table: all, or the first few of infinitely many."""
        if self.rates.has_symbolic_size:
            return range(0)
        return range(self.rates.low, self.weights.last + 1)


def _series(value: Any) -> list[Any]:
    """The sums and hypergeometric series that stand unevaluated in a formula."""
    if not getattr(value, "free_symbols", None):
        return []
    from sympy import Sum, hyper

    return list(value.atoms(Sum, hyper))


def has_series(value: Result) -> bool:
    return bool(_series(value))
