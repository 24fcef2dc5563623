"""The two methods that reach G(N) of one class without the rows before it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction

from symqn.algebra.arithmetic import ZERO, Value, numeric
from symqn.algebra.exact import lowest_terms
from symqn.algebra.symbols import fresh_symbol
from symqn.errors import SymqnError
from symqn.measures.solved import Solved
from symqn.model.network import with_population
from symqn.present.derivation.context import MOST_STATIONS, DerivationContext, table
from symqn.present.derivation.notation import (
    STATION,
    Block,
    Equation,
    G,
    Heading,
    Math,
    Paragraph,
    letter,
    product,
    summation,
    terms,
    words,
)
from symqn.present.derivation.quantities import number, worked
from symqn.studies.growth import Growth

FIRST_STEPS = 4
_N, _Z, _ONE = letter("n"), letter("z"), number(1)
GENERATING_FUNCTION: list[Block] = [
    Heading("Partial fractions"),
    Paragraph("G(n) is the coefficient of z^n in the product of a power series for each station."),
]
POLES = Paragraph(
    "In its partial fractions, a term c / (1 - a z)^j adds c a^n times the binomial "
    "coefficient C(n + j - 1, n)."
)


def recurrence_steps(context: DerivationContext) -> Iterator[Block]:
    (name,), jobs = context.classes, context.analysis.population
    demands = [(context.loads.demands[s.name, name], s.copies) for s in context.network.stations]
    count = min(jobs, FIRST_STEPS)
    polynomial: list[Value] = [Fraction(1), *[Fraction(0)] * count]
    for demand, copies in demands:
        factor = [math.comb(int(copies), j) * (-demand) ** j for j in range(count + 1)]
        polynomial = [
            sum((polynomial[n - j] * factor[j] for j in range(n + 1)), ZERO)
            for n in range(count + 1)
        ]
    order = min(count, sum(copies for demand, copies in demands if demand != 0))
    a = letter("a", letter("j"))
    yield Heading("The recurrence")
    yield Paragraph(
        "G(n) is the coefficient of z^n in the product of the queues' series 1 / (1 - D z). "
        "Multiply its denominator out:"
    )
    denominator = product("i", _ONE - letter("D", STATION) * _Z)
    yield Equation([denominator, _ONE - summation("j", a * _Z ** letter("j"))])
    yield from (worked(letter("a", j), result=-polynomial[j]) for j in range(1, numeric(order) + 1))
    yield Paragraph("The series times its denominator is 1. So G(0) = 1, and after that")
    yield Equation([G(_N), summation("j", a * G("n-j"))])
    values: list[Value] = [Fraction(1)]
    for n in range(1, count + 1):
        pairs = [(-polynomial[j], values[n - j]) for j in range(1, min(n, numeric(order)) + 1)]
        values.append(sum((x * g for x, g in pairs), ZERO))
        filled = terms(pairs, lambda pair: number(pair[0]) * number(pair[1]))
        yield worked(G(n), filled, result=values[n])
    if count < jobs:
        yield Paragraph(
            "The coefficients never change, so the solver jumps ahead: with M queues, G(n) is the "
            "coefficient of x^(M-1) in the remainder of x^(n+M-1) by the product of the x - D."
        )


def fraction_steps(context: DerivationContext) -> Iterator[Block]:
    network, (name,) = context.network, context.classes
    yield from GENERATING_FUNCTION
    series = summation("n", G(_N) * _Z**_N)
    demands = {s.name: context.loads.demands[s.name, name] for s in network.stations}
    demands = {station: demand for station, demand in demands.items() if demand != 0}
    single = all(
        s.servers == s.copies == 1 and s.speeds is None and not s.is_delay for s in network.stations
    )
    if (
        single
        and context.loads.think_time((name,)) == 0
        and len({*demands.values()}) == len(demands)
    ):
        a, d = letter("A", STATION), letter("D", STATION)
        poles = product("i", _ONE / (_ONE - d * _Z)), summation("i", a / (_ONE - d * _Z))
        yield Equation([series, *poles])
        yield Paragraph(
            "Multiplying by 1 - D[i] z and putting z = 1 / D[i] leaves, over all j but i,"
        )
        yield Equation([a, product("j", d / (d - letter("D", letter("j"))))])

        def row(station: str) -> list[Math]:
            own = demands[station]
            weight = math.prod(own / (own - x) for x in demands.values() if x != own)
            return [words(station), number(own), number(lowest_terms(Fraction(1) * weight))]

        yield table([letter("i"), d, a], list(demands), row)
        yield Paragraph("Each term is a geometric series, so")
        yield Equation([G(_N), summation("i", a * d**_N)])
        return
    found: list[Block] = []
    if len(network.stations) <= MOST_STATIONS:
        with suppress(SymqnError):  # not every network has a formula in its population
            n = fresh_symbol("n", network.symbols)
            general = with_population(network, n.name)
            found.append(worked(series, result=Growth(general).generating_function()))
            found.append(worked(G(number(n)), result=Solved(general).G()))
    yield from found[:1]
    yield POLES
    yield from found[1:]
