"""M/G/1 and priorities by the rest of the service in progress, and G/M/c by its root."""

from collections.abc import Iterator
from typing import Any

from symqn.algebra.arithmetic import Value, to_sympy
from symqn.algebra.exact import lowest_terms
from symqn.algebra.symbols import fresh_symbol
from symqn.model.general_service import Deterministic, General, Uniform
from symqn.model.service import Erlang, Hyperexponential, transform_of
from symqn.model.stations import for_class
from symqn.present.derivation.context import DerivationContext, table
from symqn.present.derivation.notation import (
    Block,
    Equation,
    Heading,
    Math,
    Paragraph,
    factorial,
    given,
    letter,
    own,
    product,
    provided,
    sentence,
    summation,
    terms,
    words,
)
from symqn.present.derivation.quantities import number, worked

_ONE, _TWO, _I, _J = number(1), number(2), letter("i"), letter("j")
_RHO, _SIGMA, _C, _MU, _REST = letter("ρ"), letter("σ"), letter("c"), letter("μ"), letter("W", 0)


def _moment(job_class: str | None, order: int = 1) -> Math:
    power = letter("S", job_class)
    if order > 1:
        power **= number(order)
    return Math(f"{own('E')}[{power.text}]", f"{own('E')}[{power.tex}]")


def _mean_service(context: DerivationContext, name: str) -> Value:
    return context.loads.demands[context.analysis.station.name, name]


def _mean_steps(context: DerivationContext, name: str) -> list[Math]:
    """The mean of a time that has branches, from those of the branches."""
    service = for_class(context.analysis.station.service, name)
    if not isinstance(service, Hyperexponential):
        return []
    branches = list(zip(service.probabilities, service.rates, strict=True))
    filled = terms(branches, lambda x: number(x[0]) / number(x[1]))
    return [summation("i", letter("p", _I) / letter("μ", _I)), filled]


def _load(context: DerivationContext) -> Iterator[Block]:
    yield Heading("The load")
    yield Paragraph(
        "With λ the arrival rate and S the service time, a server is busy for the share ρ of "
        "the time, which must stay below 1."
    )
    names, servers, rate = list(context.loads.classes), context.analysis.servers, context.chain_rate
    for name in context.classes:
        yield worked(
            _moment(context.tag(name)),
            *_mean_steps(context, name),
            result=_mean_service(context, name),
        )
    formula = terms(names, lambda c: letter("λ", context.tag(c)) * _moment(context.tag(c)))
    filled = terms(names, lambda c: number(rate(c)) * number(_mean_service(context, c)))
    if servers != 1:
        formula, filled = formula / _C, filled / number(servers)
    yield worked(_RHO, formula, filled, result=context.measures.utilization())
    yield from provided("So the queue is stable if", context.measures.conditions)


def _means(context: DerivationContext, names: list[str]) -> Iterator[Block]:
    yield Paragraph(
        "The response time W is the wait and the service. Little's law gives the jobs that wait, "
        "L[q], and all those present, L."
    )
    measures = context.measures
    for name in names:
        tag, rate = context.tag(name), number(context.chain_rate(name))
        wait, stay, arrivals = letter("W", "q", tag), letter("W", tag), letter("λ", tag)
        waited = number(measures.waiting_time(job_class=tag))
        time = measures.response_time(job_class=tag)
        waiting = measures.waiting_jobs(job_class=tag)
        present = measures.queue_length(job_class=tag)
        served = number(_mean_service(context, name))
        yield worked(stay, wait + _moment(tag), waited + served, result=time)
        yield worked(letter("L", "q", tag), arrivals * wait, rate * waited, result=waiting)
        yield worked(letter("L", tag), arrivals * stay, rate * number(time), result=present)


def _second_moment_steps(context: DerivationContext, name: str) -> Iterator[Block]:
    """Where E[S²] comes from, by the kind of distribution."""
    service, tag = for_class(context.analysis.station.service, name), context.tag(name)
    square, squared = _moment(tag) ** _TWO, number(_mean_service(context, name)) ** _TWO
    rate = letter("μ", _I)
    if service is None:
        why = "The variance of an exponential time is its squared mean, E[S]²."
        steps = [square + square, squared + squared]
    elif isinstance(service, Deterministic):
        why = "A fixed time has no variance."
        steps = [square, squared]
    elif isinstance(service, Erlang):
        why = (
            f"A service has k = {given(str(service.stages))} exponential stages. Each has the mean "
            "E[S]/k, and so the variance (E[S]/k)². Their variances add up to E[S]²/k."
        )
        steps = [square / letter("k") + square, squared / number(service.stages) + squared]
    elif isinstance(service, Uniform):
        why = "A time that is uniform over a range of the width d has the variance d²/12."
        width = number(service.high) - number(service.low)
        steps = [letter("d") ** _TWO / number(12) + square, width**_TWO / number(12) + squared]
    elif isinstance(service, Hyperexponential):
        why = "With the probability p[i] the time is exponential, of the second moment 2/μ[i]²."
        branches = list(zip(service.probabilities, service.rates, strict=True))
        filled = terms(branches, lambda x: number(x[0]) * (_TWO / number(x[1]) ** _TWO))
        steps = [summation("i", letter("p", _I) * (_TWO / rate**_TWO)), filled]
    elif isinstance(service, General) and service.scv is not None:
        why = "The variance is E[S]² times the squared coefficient of variation, scv."
        steps = [(_ONE + words("scv")) * square, (_ONE + number(service.scv)) * squared]
    elif service.has_stages:
        why = (
            "A job spends the mean time t[i] in stage i, and from there needs the mean time r[i] "
            "to finish. The rest of its service, summed over all that time, is half its square."
        )
        steps = [_TWO * summation("i", letter("t", _I) * letter("r", _I))]
    else:
        why, steps = "The second moment is given, or is the transform's second derivative at 0.", []
    yield sentence("Class ", words(tag), ": ", why) if tag else Paragraph(why)
    yield worked(_moment(tag, 2), *steps, result=context.analysis.streams[name].moment(2))


def residual_steps(context: DerivationContext) -> Iterator[Block]:
    analysis = context.analysis
    names = [name for name in context.classes if name in analysis.streams]
    yield from _load(context)
    yield Heading("The rest of the service in progress")
    if analysis.servers == 1:
        yield Paragraph(
            "Poisson arrivals see the time average. The work left in a service of length S falls "
            "from S to 0, a triangle of area S²/2, and λ such triangles pass in a unit of time. "
            f"So an arrival finds the mean work {_REST.text} = λE[S²]/2 left in service. The "
            "second moment E[S²] is the variance plus the squared mean."
        )
        for name in names:
            yield from _second_moment_steps(context, name)
    else:
        yield Paragraph(
            "All jobs have the same exponential service, so the total is that of M/M/c. With "
            "Erlang's probability C an arrival finds every server busy, and one of them is then "
            "free after a mean time of E[S]/c."
        )
        yield worked(letter("C"), result=context.measures.wait_probability())
    if not analysis.preemptive:
        yield _residual(context, list(analysis.streams), _REST)
    yield Heading("The wait")
    if not analysis.ranked:
        yield from _first_come(context)
    elif analysis.preemptive and analysis.servers > 1:
        yield from _nested_queues(context, names)
    else:
        yield from _by_priority(context, names)
    yield from _means(context, names)


def _residual(context: DerivationContext, names: list[str], sign: Math) -> Equation:
    analysis = context.analysis
    result = analysis.export(analysis.residual(names))
    if analysis.servers > 1:
        time = _mean_service(context, names[0])
        filled = (
            number(context.measures.wait_probability()) * number(time) / number(analysis.servers)
        )
        return worked(sign, letter("C") * _moment(None) / _C, filled, result=result)

    def formula(name: str) -> Math:
        return letter("λ", context.tag(name)) * _moment(context.tag(name), 2) / _TWO

    def values(name: str) -> Math:
        return number(context.chain_rate(name)) * number(analysis.streams[name].moment(2)) / _TWO

    return worked(sign, terms(names, formula), terms(names, values), result=result)


def _first_come(context: DerivationContext) -> Iterator[Block]:
    analysis, wait = context.analysis, letter("W", "q")
    yield Paragraph(
        "The arrival also waits for the jobs in line. By Little's law there are λ × W[q] of them, "
        "and their work is ρ × W[q]. Solving gives Pollaczek and Khinchine's formula."
    )
    yield Equation([wait, _REST + _RHO * wait])
    rest = number(analysis.export(analysis.residual(list(analysis.streams))))
    filled = rest / (_ONE - number(context.measures.utilization()))
    yield worked(wait, _REST / (_ONE - _RHO), filled, result=context.measures.waiting_time())


def _shares(context: DerivationContext, name: str) -> tuple[Value, Value]:
    """The load of the priorities above the class's, and that with its own priority added."""
    higher, equal, _ = context.analysis.ranks(name)
    above, level = (context.analysis.share(names) for names in (higher, higher + equal))
    return context.analysis.export(above), context.analysis.export(level)


def _by_priority(context: DerivationContext, names: list[str]) -> Iterator[Block]:
    analysis, wait = context.analysis, letter("W", "q")
    a, b = letter("ρ", "above"), letter("ρ", "ahead")
    yield Paragraph(
        f"Let {a.text} be the load of the priorities above a class, and {b.text} that with its "
        f"own priority added. The work that a job finds ahead of it is {_REST.text}/(1 - "
        f"{b.text}), as in a first-come queue. Higher priorities that come while it waits bring "
        f"the work {a.text} × W[q]. Solving gives Cobham's formula."
    )
    found = _REST / (_ONE - b) + a * wait
    if analysis.preemptive:
        yield Paragraph(
            f"With preemption the lower priorities do not count in {_REST.text}, and the higher "
            f"ones that come during the job's own service add {a.text} × E[S]."
        )
    yield Equation([wait, found + a * _moment(None) if analysis.preemptive else found])
    yield table(
        [words("class"), words("priority"), a, b],
        names,
        lambda c: [
            words(c),
            *map(number, (context.loads.classes[c].priority, *_shares(context, c))),
        ],
    )
    for name in names:
        higher, equal, lower = analysis.ranks(name)
        counted = higher + equal
        if not analysis.preemptive:
            counted += lower
        above, level = map(number, _shares(context, name))
        sign = letter("W", 0, name) if analysis.preemptive else _REST
        formula = sign / ((_ONE - a) * (_ONE - b))
        filled = number(analysis.export(analysis.residual(counted)))
        filled /= (_ONE - above) * (_ONE - level)
        if analysis.preemptive:
            yield _residual(context, counted, sign)
            time = number(_mean_service(context, name))
            formula += a * _moment(None) / (_ONE - a)
            filled += above * time / (_ONE - above)
        result = context.measures.waiting_time(job_class=name)
        yield worked(letter("W", "q", name), formula, filled, result=result)


def _nested_queues(context: DerivationContext, names: list[str]) -> Iterator[Block]:
    yield Paragraph(
        "With preemption, the classes from any priority up form an M/M/c queue of their own. So "
        "the waiting jobs of one priority are the difference of two such queues, and Little's law "
        "gives their wait W[q]."
    )
    for name in names:
        yield worked(letter("W", "q", name), result=context.measures.waiting_time(job_class=name))


def root_steps(context: DerivationContext) -> Iterator[Block]:
    analysis, measures = context.analysis, context.measures
    (name,), one_server = context.classes, analysis.servers == 1
    speed = _MU if one_server else _C * _MU
    ask: Any = measures.evaluator.ask
    sigma, rate = ask(lambda a: a.sigma), lowest_terms(analysis.servers / analysis.time)
    s = fresh_symbol("s", context.network.symbols)
    yield from _load(context)
    yield Heading("The root")
    yield Paragraph(
        "Look at the queue just before each arrival, and let π(k) be the probability of finding k "
        "jobs. While no server is idle, services end as a Poisson stream. Let b[j] be the "
        "probability that j of them end in the time T between two arrivals. To find k + 1 jobs, "
        "an arrival must follow one that found k + j, after which j services ended:"
    )
    pi, k = letter("π"), letter("k")
    yield Equation([pi(k + _ONE), summation("j", pi(k + _J) * letter("b", _J))])
    yield sentence(
        "Try probabilities that fall by a fixed ratio σ. Then σ is the sum of b[j] σ^j. With the "
        "service rate μ = 1/E[S], that sum is a value of the transform ",
        Math(own("A(s) = E[exp(-s T)]"), own("A(s) = E[\\exp(-s T)]")),
        ".",
    )
    arrivals = transform_of(analysis.arrivals, s)
    yield worked(letter("A")("s"), result=arrivals.factor())
    z = fresh_symbol("sigma", context.network.symbols)
    right = arrivals.xreplace({s: to_sympy(rate) * (1 - z)})
    yield Equation([_SIGMA, letter("A")(speed * (_ONE - _SIGMA)), number(right, 400)])
    if right.is_rational_function(z):
        yield Paragraph("Multiply out, and divide by σ - 1, since σ = 1 is always a root:")
        polynomial = ((z - right) / (z - 1)).cancel().as_numer_denom()[0]
        yield Equation([number(polynomial, 400), number(0)])
        yield Paragraph("Its only root between 0 and 1 is")
    else:
        yield Paragraph(
            "Start from σ = 0, and put each value into the right side again. That leads to the "
            "only root between 0 and 1,"
        )
    yield worked(_SIGMA, result=sigma)
    yield Heading("The wait")
    chance = measures.wait_probability()
    if one_server:
        yield Paragraph(
            "So π(k) = (1 - σ)σ^k. An arrival waits with the probability C = σ, which is not the "
            "time average ρ."
        )
        yield worked(letter("C"), _SIGMA, result=chance)
    else:
        yield from _takacs_steps(context)
    yield Paragraph("It then waits for a geometric number of services to end, 1/(1 - σ) of them.")
    yield worked(
        letter("W", "q"),
        letter("C") / (speed * (_ONE - _SIGMA)),
        number(chance) / (number(rate) * (_ONE - number(sigma))),
        result=measures.waiting_time(),
    )
    yield from _means(context, [name])


def _takacs_steps(context: DerivationContext) -> Iterator[Block]:
    """The probability of waiting for one of several servers."""
    servers, unserved = context.analysis.servers, context.analysis._unserved
    a, t, other = letter("a", _J), letter("t", _J), letter("a", _I)
    yield Paragraph(
        "With few jobs the ratio differs. None of j busy servers ends between two arrivals with "
        "the probability a[j] = A(jμ). From these, for j from 1 to c, Takács's formula gives the "
        "probability C that an arrival waits. A quotient 0/0 in it stands for its limit."
    )
    ways = factorial(_C) / (factorial(_J) * factorial(_C - _J))
    ratio = (_C * (_ONE - a) - _J) / (_C * (_ONE - _SIGMA) - _J)
    yield Equation([t, ways * (ratio / a) * product("i<j", (_ONE - other) / other)])

    yield table([_J, a], range(1, servers + 1), lambda j: [number(j), number(unserved(j))])
    formula = _ONE / (_ONE + (_ONE - _SIGMA) * summation("j", t))
    yield worked(letter("C"), formula, result=context.measures.wait_probability())
