"""The method for many classes at few stations: a sum over the stations' totals, not the lattice.

Let A(u) be the product over the chains of (Σ_i D_ic u_i)^N_c / N_c!. Then the coefficient of z^N
in the product of the h_i(y_i) is the sum of A_k Π k_i! h_i(k_i) over the terms A_k u^k of A. There
are C(jobs + stations - 1, jobs) of them, however many classes there are. RECAL (Conway and
Georganas, "RECAL: a new efficient algorithm for the exact analysis of multiple-chain closed queuing
networks") builds the same sum by recursion.
"""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import accumulate
from operator import mul

from symqn.algebra import cost
from symqn.algebra.arithmetic import capped
from symqn.algebra.domain import Element, Rationals, log2_choose
from symqn.algebra.markers import Form, constant_layer
from symqn.algebra.power_series import convolve
from symqn.runtime.progress import track
from symqn.solvers.bcmp.terms import Extraction, NeighbourConstants, Term, Vector
from symqn.solvers.series import Series, expansion

Polynomial = list[tuple[Vector, Element]]


class LinearForms(Extraction):
    method = "linear-forms"

    def _count(self, terms: Sequence[Term]) -> float:
        variables = len(self._copies(terms)[1])
        return float(2 ** min(log2_choose(capped(self.jobs) + variables - 1, variables - 1), 900))

    def seconds(self, terms: Sequence[Term]) -> float:
        step = cost.addition(self.size) * (0.5 if isinstance(self.domain, Rationals) else 3)
        each = (
            capped(self.jobs) * step
            + (1 + len(self.population)) * len(terms) * cost.multiplication(self.size) / 2
        )
        return self._count(terms) * each

    def held(self, terms: Sequence[Term]) -> float:
        return 4 * (1 + len(self.population)) * self._count(terms)

    def near(self, terms: Sequence[Term], extras: Sequence[Term] = ()) -> list[NeighbourConstants]:
        self.check(terms)
        constant, variables = self._variables(terms)
        forms, scales = self.cleared([term.form for term in variables])
        divisor = self.unscaled(scales) * math.prod(map(math.factorial, self.population))
        polynomials = self._powers(forms, every_chain=True)
        factors = [
            self.domain.one,
            *(scale * n for scale, n in zip(scales, self.population, strict=True)),
        ]
        weights = [self._weights(term.series) for term in variables]

        def answer(weights: list[tuple[list[Element], Element]]) -> NeighbourConstants:
            common = constant / math.prod((multiplier for _, multiplier in weights), start=divisor)
            rows = [row for row, _ in weights]
            sums = (
                self._lifted([math.prod(map(list.__getitem__, rows, k), start=a) for k, a in part])
                for part in polynomials
            )
            whole, *fewer = (total * common * f for total, f in zip(sums, factors, strict=True))
            return NeighbourConstants(whole, fewer)

        answers = [answer(weights)]
        for extra in track(extras, "linear forms"):
            index = next((i for i, term in enumerate(variables) if term.form is extra.form), None)
            if index is None:
                answers += self.near([*terms, extra])
            else:
                both = self._weights(variables[index].series, extra.series)
                answers.append(answer([*weights[:index], both, *weights[index + 1 :]]))
        return answers

    def split(
        self, terms: Sequence[Term], form: Sequence[Element], chain: int | None
    ) -> dict[tuple[int, int], Element]:
        zero = self.domain.zero
        own = tuple(d if c == chain else zero for c, d in enumerate(form))
        rest = tuple(zero if c == chain else d for c, d in enumerate(form))
        self.check([*terms, *(Term(part, Series([zero, zero])) for part in (own, rest))])
        constant, variables = self._variables(terms)
        forms, scales = self.cleared([own, rest, *(term.form for term in variables)])
        weights = [self._weights(term.series) for term in variables]
        rows = [row for row, _ in weights]
        divisor = self.unscaled(scales) * math.prod(map(math.factorial, self.population))
        common = constant / math.prod((multiplier for _, multiplier in weights), start=divisor)
        parts: dict[tuple[int, int], list[Element]] = {}
        for (a, b, *k), value in self._powers(forms, every_chain=False)[0]:
            parts.setdefault((a, a + b), []).append(
                math.prod(map(list.__getitem__, rows, k), start=value)
            )
        return {
            key: self._lifted(part) * common * math.factorial(key[1]) for key, part in parts.items()
        }

    def _variables(self, terms: Sequence[Term]) -> tuple[Element, list[Term]]:
        """A constant, and the terms that get a variable u_i. Copies of a station share theirs."""
        constant, groups = self._copies(terms)
        return constant, [
            Term(group[0].form, reduce(self._product, (term.series for term in group)))
            for group in groups
        ]

    def _copies(self, terms: Sequence[Term]) -> tuple[Element, list[list[Term]]]:
        """A constant, and the terms by variable. Estimates use this, so it multiplies no series."""
        constant, delay, others = self.merged(terms)
        shared: dict[int, list[Term]] = {}
        for term in others:
            shared.setdefault(id(term.form), []).append(term)
        thinking = Term(tuple(delay), Series([self.domain.one], self.domain.one))
        return constant, [
            *shared.values(),
            *([] if shared and self.is_idle(thinking) else [[thinking]]),
        ]

    def _product(self, left: Series, right: Series) -> Series:
        length = self.jobs + 1
        if right.delay is None and left.pole is right.pole:  # the numerators stay short
            numerator = convolve(left.numerator, right.numerator, length)
            return Series(numerator, left.delay, left.pole, None, left.order + right.order)
        numerator = convolve(expansion(right, length, self.domain), left.numerator, length)
        return Series(numerator, left.delay, left.pole, None, left.order)

    def _weights(
        self, series: Series, times: Series | None = None
    ) -> tuple[list[Element], Element]:
        """The coefficients h(k) of a series times k!, moved into the ring, and the multiplier."""
        whole = series if times is None else self._product(series, times)
        coefficients = expansion(whole, self.jobs + 1, self.domain)
        factorials = accumulate(range(1, self.jobs + 1), mul, initial=self.domain.one)
        return self.domain.clear(list(map(mul, coefficients, factorials)))

    def _powers(self, forms: list[list[Element]], *, every_chain: bool) -> list[Polynomial]:
        """The product of the chains' linear forms; then, if asked, with one fewer of each."""
        bounds = (self.jobs,) * len(forms)
        linear = [Form([form[c] for form in forms], bounds) for c in range(len(self.population))]
        (one,), _ = self.domain.clear([self.domain.one])
        shared = constant_layer(self.domain, one, bounds)
        for form, jobs in zip(linear, self.population, strict=True):
            shared = shared.times_power(form, jobs - 1)
        layers = []
        for left_out in [None, *(linear if every_chain else ())]:
            layer = shared
            for form in linear:
                layer = layer if form is left_out else form * layer
            layers.append(list(layer.items()))
        return layers

    def _lifted(self, parts: list[Element]) -> Element:
        if parts:
            return self.domain.lift(sum(parts[1:], parts[0]))
        return self.domain.zero
