"""The derivation of a birth-death process: rates, cuts, normalization and the means."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

from symqn.algebra.arithmetic import Value
from symqn.algebra.kinds import Result
from symqn.present.derivation.birth_death_law import BirthDeathLaw, has_series
from symqn.present.derivation.context import DerivationContext
from symqn.present.derivation.notation import (
    MOST_TERMS,
    Block,
    Equation,
    Heading,
    Math,
    Paragraph,
    abridged,
    given,
    letter,
    summation,
    terms,
    words,
)
from symqn.present.derivation.quantities import in_one_style, number, times, worked
from symqn.present.derivation.rate_diagram import diagram_steps, rates_between

_BIRTH, _DEATH, _P, _N, _K, _M, _R, _T = map(letter, "λμPnkmrT")
_JOBS, _WAITING, _ADMITTED = letter("L"), letter("L", "q"), letter("λ", "in")
_ONE = number(1)
_PASTA = "Poisson arrivals find each state as often as it occurs, so the share that finds"


def birth_death_steps(context: DerivationContext) -> Iterator[Block]:
    rates = context.analysis.rates
    if rates.arrival_rate == 0 and not rates.low:
        yield Heading("Measures")
        yield Paragraph("No job ever arrives, so the queue stays empty.")
        yield from (Equation([_P(0), _ONE]), Equation([_JOBS, number(0)]))
        return
    law = BirthDeathLaw(context)
    yield from diagram_steps(rates)
    later = [*law.normalization(), *_Means(law).steps()]  # the cuts name the load if these use it
    yield from law.cuts()
    yield from later


class _Means:
    """The steps from P(n) to the queue's measures."""

    def __init__(self, law: BirthDeathLaw) -> None:
        self.law, self.rates, self.weights = law, law.rates, law.weights
        self.analysis, self.measures = law.analysis, law.measures

    def steps(self) -> Iterator[Block]:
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
                self.law.filled(admitted, _ADMITTED) / capacity,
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
            if has_series(time) and (count is _JOBS or has_series(admitted)):
                yield Equation([name, count / _ADMITTED])
            else:
                values = self.law.filled(value, count) / self.law.filled(admitted, _ADMITTED)
                yield self._line(name, count / _ADMITTED, values, result=time)
        yield from self._loss()
        if station.speeds is None and not station.is_delay:
            yield from self._wait_probability(admitted)
        if station.patience is not None:
            yield Paragraph("Each waiting job gives up at a rate of one over its mean patience, so")
            waits = letter("W", "q"), self.law.filled(measures.waiting_time(), letter("W", "q"))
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
                for chance in (full, self.law.filled(self.measures.loss(), full))
            ]
            yield self._line(_ADMITTED, *steps, result=admitted, follows=True)
        else:
            yield Paragraph("As many jobs are let in as leave.")
            steps = self._finite_sum(0, lambda n: rates_between(rates, rates.low, n)[1])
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
                self.law.filled(self.measures.waiting_jobs(), _WAITING),
                self.law.filled(admitted, _ADMITTED),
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
        return rates_between(self.rates, n, n)[0]

    def _wait_probability(self, admitted: Value) -> Iterator[Block]:
        rates, servers = self.rates, number(self.rates.station.servers)
        if rates.top == rates.servers or (rates.low and rates.low > rates.servers):
            return
        if rates.top is None and not rates.workload.has_levels:
            yield Paragraph(f"{_PASTA} every server busy is")
            steps = [summation("k", _P(servers + _K))]
            if self._all_busy is not None and self.law.ratio is not None:
                steps += [_P(servers) / (_ONE - _R), self._all_busy / (_ONE - self.law.ratio)]
            elif self._all_busy is not None:
                steps += [
                    _P(servers) * _T,
                    self._all_busy * self.law.filled(self.law.series_sum, _T),
                ]
        else:
            yield Paragraph("Of the jobs that are let in, those wait that find every server busy:")
            top = Math("∞", r"\infty") if rates.top is None else number(rates.top)
            n = _N.text
            span = Math(f"({servers.text}<={n}<{top.text})", rf"{servers.tex}\le {n}<{top.tex}")
            steps = [summation(span, _BIRTH(_N) * _P(_N)) / _ADMITTED]
            sums = self._finite_sum(rates.servers - 1, self._birth, last=-1)
            if self.law.ratio is not None and rates.top is not None:
                geometric = _M if self.law.ratio == _ONE else (_ONE - _R**_M) / (_ONE - _R)
                sums = [number(rates.arrival_rate) * _P(servers) * geometric]
            whole = _ADMITTED, self.law.filled(admitted, _ADMITTED)
            steps += [part / rate for part, rate in zip(sums, whole, strict=False)]
        chance, follows = self.measures.wait_probability(), rates.top is not None
        yield self._line(words("P(wait)"), *steps, result=chance, follows=follows)

    def _finite_sum(self, above: Any, factor: Callable[[int], Math], last: int = 0) -> list[Math]:
        """The sum of factor(n) P(n) over the states above one: by name, and in numbers.

        With last = -1, the last state is left out.
        """
        if self.weights.tail is not None or self.rates.has_symbolic_size:
            return []
        states = range(max(above + 1, self.rates.low), self.weights.last + last + 1)
        shown = [n for n in abridged(states, MOST_TERMS) if n is not None]
        values = in_one_style([number(self.law.short(self.law.chance(n))) for n in shown])
        steps = [terms(states, lambda n: factor(n) * _P(n))]
        if not self.measures.network.symbols:
            steps.append(terms(states, lambda n: factor(n) * values[shown.index(n)]))
        return steps

    @cached_property
    def _all_busy(self) -> Math | None:
        """P(c), if the probabilities from the c servers on are summed by a formula."""
        servers, tail = self.rates.servers, self.weights.tail
        station = self.rates.station
        is_erlang_a = self.law.is_series and station.patience is not None and station.speeds is None
        if self.law.ratio is None and not is_erlang_a:
            return None
        if tail is not None and tail.start != servers:
            return None
        return number(self.law.over_total(self.law.weight(servers) / self.law.whole))

    def _waiting_steps(self) -> Iterator[Block]:
        """From the definition of L[q] to its value."""
        rates, in_line = self.rates, self.measures.waiting_jobs()
        servers, full = number(rates.servers), self._all_busy
        steps = [summation("n", Math("max", r"\max")(_N - servers, 0) * _P(_N))]
        if full is None:
            steps += self._finite_sum(rates.servers, lambda n: number(n - rates.servers))
        elif self.law.ratio is None:
            yield Paragraph(
                "Add up the cut equations from n = c on. Their left sides give λP(c)T. Their right "
                "sides give cμP(c)(T - 1) for the services, and L[q] over the mean patience for "
                "the jobs that give up. Solve that for L[q]:"
            )
            rise, fall = rates_between(rates, rates.servers, rates.servers)
            patience, known = (
                number(1 / rates.leaving_rate),
                self.law.filled(self.law.series_sum, _T),
            )
            for first, t in (_P(servers), _T), (full, known):
                steps.append(patience * first * (rise * t - fall * (t - _ONE)))
        elif rates.top is None:
            yield Paragraph(
                "Beyond the servers P(c + k) = P(c) r^k, and r + 2r^2 + 3r^3 + ... = r/(1 - r)^2."
            )
            steps.append(_P(servers) * summation("k", _K * _R**_K))
            for first, r in (_P(servers), _R), (full, self.law.ratio):
                steps.append(first * (r / (_ONE - r) ** number(2)))
        else:
            places = given(number(rates.top - rates.servers).text)
            how = "The sum of k r^k is r times the derivative of the geometric series."
            top = _R * (_ONE - (_M + _ONE) * _R**_M + _M * _R ** (_M + _ONE))
            summed = top / (_ONE - _R) ** number(2)
            if self.law.ratio == _ONE:
                how, summed = "As r = 1, it remains to sum the k.", _M * (_M + _ONE) / number(2)
            yield Paragraph(
                f"Beyond the servers P(c + k) = P(c) r^k, for k up to m = {places}. {how}"
            )
            steps += [_P(servers) * summation("k", _K * _R**_K), _P(servers) * summed]
        yield self._line(_WAITING, *steps, result=in_line)

    def _line(self, *steps: Math, result: Result, follows: bool = False) -> Equation:
        """A formula with a series in it is left out where it follows from the lines before."""
        if has_series(result) and (follows or self.law.is_series):
            return Equation(steps)
        return worked(*steps, result=self.law.over_total(result))
