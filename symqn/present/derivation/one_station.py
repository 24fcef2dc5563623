"""The derivation of a birth-death process: rates, cuts, normalization and the means."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any, cast

from symqn.algebra.arithmetic import Value, as_fraction_if_rational, to_sympy
from symqn.algebra.kinds import Result
from symqn.algebra.symbols import fresh_symbol
from symqn.algebra.text import brief, exact_text, is_longer
from symqn.model.description import Rule
from symqn.present.derivation.context import DerivationContext, table
from symqn.present.derivation.fitting import in_one_style
from symqn.present.derivation.notation import (
    DOTS,
    MOST_TERMS,
    Block,
    Equation,
    Heading,
    Math,
    Paragraph,
    Row,
    abridged,
    factorial,
    given,
    greek,
    in_one_line,
    letter,
    number,
    provided,
    short_form,
    summation,
    terms,
    times,
    total,
    words,
    worked,
    written,
)
from symqn.solvers.birth_death.rates import Rates, smaller

_FIRST_STATES = 3  # that are drawn, and whose cuts are written out
_LONG_RESULT = 45  # characters; a longer formula may be shorter over the sum of the weights
_BIRTH, _DEATH, _P, _W, _N, _K, _M, _R, _T = map(letter, "λμPwnkmrT")
_JOBS, _WAITING, _ADMITTED = letter("L"), letter("L", "q"), letter("λ", "in")
_ONE = number(1)
_PASTA = "Poisson arrivals find each state as often as it occurs, so the share that finds"


def birth_death_steps(context: DerivationContext) -> Iterator[Block]:
    rates = context.analysis.rates
    if rates.arrival_rate != 0 or rates.low:
        yield from BirthDeath(context).steps()
        return
    yield Heading("Measures")
    yield Paragraph("No job ever arrives, so the queue stays empty.")
    yield from (Equation([_P(0), _ONE]), Equation([_JOBS, number(0)]))


class BirthDeath:
    """The steps for one queue. Formulas are written in its load, and long ones over G."""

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
        if not _has_series(value) and len(exact_text(self.short(value))) <= _LONG_RESULT:
            return self.short(value)
        total = fresh_symbol(self.total_name, self.context.network.symbols)
        named = self.short(value * self.whole) / total
        if _has_series(value):
            return named
        return min(self.short(value), named, key=lambda form: len(exact_text(form)))

    def weight(self, n: int) -> Value:
        return cast(Value, self.analysis.export(self.weights.at(n) / self.weights.unit))

    def chance(self, n: int) -> Result:
        return self.measures.probability({self.rates.station.name: n})

    def steps(self) -> Iterator[Block]:
        rates = self.rates
        yield Heading("The rate diagram")
        span = f"from {rates.low} " + ("on" if rates.top is None else f"to {brief(rates.top)}")
        yield Paragraph(
            f"The state is the number of jobs n, {given(greek(span))}. It goes up by one at the "
            "rate λ(n), written over the arrows, and down by one at the rate μ(n), written under "
            "them."
        )
        yield _diagram(rates)
        yield from _rules(rates)
        later = [*self._normalization(), *self._means()]  # the cuts name the load if these use it
        yield from self._cuts()
        yield from later

    def _cuts(self) -> Iterator[Block]:
        rates, up = self.rates, _N + number(1)
        yield Heading("The cut equations")
        yield Paragraph("Between n and n + 1, as much probability flows up as down:")
        yield Equation([_BIRTH(_N) * _P(_N), _DEATH(up) * _P(up)])
        first = _first_states(rates)
        for n, above in pairwise(first):
            rise, fall = _between(rates, n, above)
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
                rise, fall = _between(rates, n, above)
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

    def _normalization(self) -> Iterator[Block]:
        rates, total, tail = self.rates, self.total, self.weights.tail
        yield Heading("Normalization")
        yield Paragraph(
            f"The probabilities sum to 1, so P(n) = w(n) / {total.text}, where {total.text} is the "
            "sum of all the weights."
        )
        states = self._states()
        filled = [terms(states, self._term)] if states else []
        if self._is_poisson:
            yield Paragraph("They are the terms of the exponential series.")
            load = number(self.short(self.weight(1)))
            powers = (load ** number(n) / factorial(number(n)) for n in (2, 3))
            filled = [sum([load, *powers, DOTS], _ONE)]
        elif self._is_series:
            yield from self._series_steps()
        elif self._ratio is not None:
            start = number(rates.servers if tail is None else tail.start)
            series = "1 + r + r^2 + ... = 1/(1 - r)"
            if tail is None:
                series = "1 + r + ... + r^m = (1 - r^(m + 1))/(1 - r)"
            if self._ratio == _ONE:
                series = "as r = 1 its terms are all equal"
            yield Paragraph(
                f"From n = {given(start.text)} on they form a geometric series of a ratio r, and "
                f"{series}."
            )
            yield Equation([_R, self._ratio])
        yield from provided("The sum converges if", self.measures.conditions)
        yield from self._sum_of_weights(filled)
        general = self._pieces
        if len(general) == 1 and (self._is_poisson or not self._is_series):
            chance = self.over_total(general[0][0] / to_sympy(self.whole))
            yield worked(_P(_N), _W(_N) / total, result=chance)
        elif not states:
            yield Equation([_P(rates.low), number(1) / total])

        by_name = bool(states and getattr(self.whole, "free_symbols", None))
        by_name = by_name and is_longer(to_sympy(self.short(self.whole)), _LONG_RESULT // 2)

        def row(n: int) -> list[Math]:
            weight = number(self.short(self.weight(n)))
            chance = weight / total if by_name else number(self.short(self.chance(n)))
            return [number(n), weight, chance]

        yield table([_N, _W(_N), _P(_N)], states, row)

    @property
    def _is_series(self) -> bool:
        """Whether there are infinitely many weights, whose ratio keeps changing."""
        return self.weights.tail is not None and bool(self.weights.tail.below)

    @property
    def _is_poisson(self) -> bool:
        return (
            self._is_series and self.rates.station.is_delay and not self.rates.workload.has_levels
        )

    @cached_property
    def _series_sum(self) -> Any:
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
            *(_between(self.rates, start + k, start + k + 1) for k in (0, 1)), strict=True
        )
        first = rise[0] / fall[0]
        series = total([_ONE, first, first * (rise[1] / fall[1]), DOTS])
        yield worked(_T, series, result=self._series_sum)

    @cached_property
    def _ratio(self) -> Math | None:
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
        if self._ratio is None:
            return weight * self._filled(self._series_sum, _T)
        return weight / (_ONE - self._ratio)

    def _finite_sum(self, above: Any, factor: Callable[[int], Math], last: int = 0) -> list[Math]:
        """The sum of factor(n) P(n) over the states above one: by name, and in numbers.

        With last = -1, the last state is left out.
        """
        if self.weights.tail is not None or self.rates.has_symbolic_size:
            return []
        states = range(max(above + 1, self.rates.low), self.weights.last + last + 1)
        shown = [n for n in abridged(states, MOST_TERMS) if n is not None]
        values = in_one_style([number(self.short(self.chance(n))) for n in shown])
        steps = [terms(states, lambda n: factor(n) * _P(n))]
        if not self.context.network.symbols:
            steps.append(terms(states, lambda n: factor(n) * values[shown.index(n)]))
        return steps

    @cached_property
    def _all_busy(self) -> Math | None:
        """P(c), if the probabilities from the c servers on are summed by a formula."""
        servers, tail = self.rates.servers, self.weights.tail
        station = self.rates.station
        is_erlang_a = self._is_series and station.patience is not None and station.speeds is None
        if self._ratio is None and not is_erlang_a:
            return None
        if tail is not None and tail.start != servers:
            return None
        return number(self.over_total(self.weight(servers) / self.whole))

    def _waiting_steps(self) -> Iterator[Block]:
        """From the definition of L[q] to its value."""
        rates, in_line = self.rates, self.measures.waiting_jobs()
        servers, full = number(rates.servers), self._all_busy
        steps = [summation("n", Math("max", r"\max")(_N - servers, 0) * _P(_N))]
        if full is None:
            steps += self._finite_sum(rates.servers, lambda n: number(n - rates.servers))
        elif self._ratio is None:
            yield Paragraph(
                "Add up the cut equations from n = c on. Their left sides give λP(c)T. Their right "
                "sides give cμP(c)(T - 1) for the services, and L[q] over the mean patience for "
                "the jobs that give up. Solve that for L[q]:"
            )
            rise, fall = _between(rates, rates.servers, rates.servers)
            patience, known = number(1 / rates.leaving_rate), self._filled(self._series_sum, _T)
            for first, t in (_P(servers), _T), (full, known):
                steps.append(patience * first * (rise * t - fall * (t - _ONE)))
        elif rates.top is None:
            yield Paragraph(
                "Beyond the servers P(c + k) = P(c) r^k, and r + 2r^2 + 3r^3 + ... = r/(1 - r)^2."
            )
            steps.append(_P(servers) * summation("k", _K * _R**_K))
            for first, r in (_P(servers), _R), (full, self._ratio):
                steps.append(first * (r / (_ONE - r) ** number(2)))
        else:
            places = given(number(rates.top - rates.servers).text)
            how = "The sum of k r^k is r times the derivative of the geometric series."
            top = _R * (_ONE - (_M + _ONE) * _R**_M + _M * _R ** (_M + _ONE))
            summed = top / (_ONE - _R) ** number(2)
            if self._ratio == _ONE:
                how, summed = "As r = 1, it remains to sum the k.", _M * (_M + _ONE) / number(2)
            yield Paragraph(
                f"Beyond the servers P(c + k) = P(c) r^k, for k up to m = {places}. {how}"
            )
            steps += [_P(servers) * summation("k", _K * _R**_K), _P(servers) * summed]
        yield self._line(_WAITING, *steps, result=in_line)

    def _sum_of_weights(self, filled: list[Math]) -> Iterator[Block]:
        """With a symbol for the servers, a sum over the states below them and the rest."""
        whole, formula = self.whole, summation("n", _W(_N))
        sums = [x for x in _series(whole) if type(x).__name__ == "Sum"]
        if self._is_series and _has_series(whole):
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

    def _line(self, *steps: Math, result: Result, follows: bool = False) -> Equation:
        """A formula with a series in it is left out where it follows from the lines before."""
        if _has_series(result) and (follows or self._is_series):
            return Equation(steps)
        return worked(*steps, result=self.over_total(result))

    def _filled(self, value: Result, name: Math) -> Math:
        return name if _has_series(value) else written(self.over_total(value), name)

    def _means(self) -> Iterator[Block]:
        measures, rates, station = self.measures, self.rates, self.rates.station
        yield Heading("Measures")
        text = (
            "L is the mean number of jobs present, L[q] that of the waiting ones, and λ[in] the "
            "rate of those let in."
        )
        if station.is_delay:
            yield Paragraph(f"{text} Here no job waits.")
            yield self._line(_WAITING, result=measures.waiting_jobs())
        else:
            c, servers = "c", number(station.servers).text
            if servers != "c":
                c += f" = {given(servers)}"
            yield Paragraph(f"{text} The number of servers is {c}, and μ is the rate of one.")
            yield from self._waiting_steps()
        admitted = self.analysis.export(self.analysis.admitted(None))
        yield from self._admission(admitted)
        yield from self._present(admitted)
        if station.speeds is None and not station.is_delay and station.patience is None:
            capacity = times(station.servers, number(rates.service_rate))
            steps = [
                _ADMITTED / (letter("c") * _DEATH),
                self._filled(admitted, _ADMITTED) / capacity,
            ]
            yield self._line(
                words("utilization"), *steps, result=measures.utilization(), follows=True
            )
        if admitted == 0:
            return
        yield Paragraph("By Little's law, the mean response time and the mean wait are")
        for name, count, value, time in (
            (letter("W"), _JOBS, measures.queue_length(), measures.response_time()),
            (letter("W", "q"), _WAITING, measures.waiting_jobs(), measures.waiting_time()),
        ):
            if _has_series(time) and (count is _JOBS or _has_series(admitted)):
                yield Equation([name, count / _ADMITTED])
            else:
                values = self._filled(value, count) / self._filled(admitted, _ADMITTED)
                yield self._line(name, count / _ADMITTED, values, result=time)
        yield from self._loss()
        if station.speeds is None and not station.is_delay:
            yield from self._wait_probability(admitted)
        if station.patience is not None:
            yield Paragraph("Each waiting job gives up at a rate of one over its mean patience, so")
            waits = letter("W", "q"), self._filled(measures.waiting_time(), letter("W", "q"))
            steps = [wait / number(station.patience) for wait in waits]
            yield self._line(words("abandonment"), *steps, result=measures.abandonment())

    def _admission(self, admitted: Value) -> Iterator[Block]:
        rates = self.rates
        if rates.top is None and not rates.low:
            yield self._line(_ADMITTED, summation("n", _BIRTH(_N) * _P(_N)), result=admitted)
        elif not rates.workload.is_bounded:
            yield Paragraph("An arrival is let in unless the room is full.")
            full = _P(number(rates.top))
            steps = [
                number(rates.arrival_rate) * (_ONE - chance)
                for chance in (full, self._filled(self.measures.loss(), full))
            ]
            yield self._line(_ADMITTED, *steps, result=admitted, follows=True)
        else:
            yield Paragraph("As many jobs are let in as leave.")
            steps = self._finite_sum(0, lambda n: _between(rates, rates.low, n)[1])
            yield self._line(
                _ADMITTED, summation("n", _DEATH(_N) * _P(_N)), *steps, result=admitted
            )

    def _present(self, admitted: Value) -> Iterator[Block]:
        """L, as a sum if its terms can be listed, and else as the jobs that wait and are served."""
        station, present = self.rates.station, self.measures.queue_length()
        steps = [summation("n", _N * _P(_N)), *self._finite_sum(0, number)]
        by_parts = len(steps) == 1 and station.speeds is None
        if by_parts:
            yield Paragraph(
                "Each job in service ends at the rate μ. So the mean number in service is the rate "
                "of the jobs that are served, divided by μ."
            )
            named = _WAITING, _ADMITTED, _DEATH
            known = (
                self._filled(self.measures.waiting_jobs(), _WAITING),
                self._filled(admitted, _ADMITTED),
            )
            for waiting, served, speed in named, (*known, number(self.rates.service_rate)):
                if station.patience is not None:
                    served -= waiting / number(station.patience)
                steps.append(waiting + served / speed)
        yield self._line(_JOBS, *steps, result=present, follows=by_parts)

    def _loss(self) -> Iterator[Block]:
        rates = self.rates
        if rates.top in (None, rates.sources):
            return
        top, loss = number(rates.top), self.measures.loss()
        if loss == 0:
            return
        if not rates.workload.is_bounded:
            yield Paragraph(f"{_PASTA} no room is")
            yield self._line(words("loss"), _P(top), result=loss)
            return
        yield Paragraph(
            "Arrivals come at the rate λ(n), so they need not find each state as often as it "
            "occurs. The share that finds no room is a ratio of rates:"
        )
        steps = [_BIRTH(top) * _P(top) / summation("n", _BIRTH(_N) * _P(_N))]
        refused = self._finite_sum(rates.top - 1, self._birth)
        offered = self._finite_sum(-1, self._birth)
        steps += [part / whole for part, whole in zip(refused, offered, strict=True)]
        yield self._line(words("loss"), *steps, result=loss, follows=True)

    def _birth(self, n: int) -> Math:
        return _between(self.rates, n, n)[0]

    def _wait_probability(self, admitted: Value) -> Iterator[Block]:
        rates, servers = self.rates, number(self.rates.station.servers)
        if rates.top == rates.servers or (rates.low and rates.low > rates.servers):
            return
        if rates.top is None and not rates.workload.has_levels:
            yield Paragraph(f"{_PASTA} every server busy is")
            steps = [summation("k", _P(servers + _K))]
            if self._all_busy is not None and self._ratio is not None:
                steps += [_P(servers) / (_ONE - _R), self._all_busy / (_ONE - self._ratio)]
            elif self._all_busy is not None:
                steps += [_P(servers) * _T, self._all_busy * self._filled(self._series_sum, _T)]
        else:
            yield Paragraph("Of the jobs that are let in, those wait that find every server busy:")
            top = Math("∞", r"\infty") if rates.top is None else number(rates.top)
            n = _N.text
            span = Math(f"({servers.text}<={n}<{top.text})", rf"{servers.tex}\le {n}<{top.tex}")
            steps = [summation(span, _BIRTH(_N) * _P(_N)) / _ADMITTED]
            sums = self._finite_sum(rates.servers - 1, self._birth, last=-1)
            if self._ratio is not None and rates.top is not None:
                geometric = _M if self._ratio == _ONE else (_ONE - _R**_M) / (_ONE - _R)
                sums = [number(rates.arrival_rate) * _P(servers) * geometric]
            whole = _ADMITTED, self._filled(admitted, _ADMITTED)
            steps += [part / rate for part, rate in zip(sums, whole, strict=False)]
        chance, follows = self.measures.wait_probability(), rates.top is not None
        yield self._line(words("P(wait)"), *steps, result=chance, follows=follows)


def _series(value: Any) -> list[Any]:
    """The sums and hypergeometric series that stand unevaluated in a formula."""
    if not getattr(value, "free_symbols", None):
        return []
    from sympy import Sum, hyper

    return list(value.atoms(Sum, hyper))


def _has_series(value: Result) -> bool:
    return bool(_series(value))


def _rules(rates: Rates) -> Iterator[Block]:
    station, arrivals = rates.station, rates.arrival_rate
    if isinstance(arrivals, Rule | tuple):
        birth = words("the workload's rate at K = n")
    elif rates.sources is None:
        birth = number(arrivals)
    else:
        birth = (number(rates.sources) - _N) * number(arrivals)
    yield Equation([_BIRTH(_N), birth])
    busy = Math("min", r"\min")(_N, number(station.servers))
    if station.is_delay:
        speed = _N
    elif station.speeds is None:
        speed = busy
    else:
        speed = words("speed")(_N)
    death = speed if rates.service_rate == 1 else speed * number(rates.service_rate)
    if speed is busy and station.servers == 1:
        death = number(rates.service_rate)
    if station.patience is not None:
        death += (_N - busy) / number(station.patience)
    yield Equation([_DEATH(_N), death])


def _first_states(rates: Rates) -> list[int]:
    last = rates.low + _FIRST_STATES
    if not isinstance(rates.servers, int):
        last -= 1
    return list(
        range(rates.low, (min(last, rates.top) if isinstance(rates.top, int) else last) + 1)
    )


def _between(rates: Rates, below: Any, n: Any) -> tuple[Math, Math]:
    """The rates up and down between two neighbouring states, which may be symbols."""
    if rates.station.speeds is not None:
        down = rates.death(n, as_fraction_if_rational)
    else:
        sizes = (n, rates.servers) if isinstance(n, int) else (rates.servers, n)
        busy = n if rates.station.is_delay else smaller(*sizes)
        down = busy * rates.service_rate + (n - busy) * rates.leaving_rate
    return number(rates.birth(below, as_fraction_if_rational), 30), number(down, 30)


def _diagram(rates: Rates) -> Row:
    """The first states, those where the last server starts, and the last ones."""
    states: list[Any] = _first_states(rates)
    top, servers = rates.top, rates.servers
    marks = [] if rates.station.is_delay else [servers - 1, servers]
    marks += [] if top == servers or not marks else [servers + 1]
    marks += [] if top is None else [top - 1, top]
    plain = rates.station.speeds is None and not rates.workload.has_levels
    for n in marks:
        known = [x for x in states if isinstance(x, int)]
        if n not in states and (n > known[-1] if isinstance(n, int) else plain):
            states.append(n)
    gap = replace(DOTS, elided=True)
    labels, arrows = [number(states[0])], list[tuple[Math, Math] | None]()
    for below, n in pairwise(states):
        if n - below == 1:
            arrows.append(_between(rates, below, n))
        else:
            labels.append(gap)
            arrows += [None, None]
        labels.append(number(n))
    if states[-1] != top:
        labels.append(gap)
    return Row(labels, arrows)
