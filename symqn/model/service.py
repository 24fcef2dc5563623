"""Service-time distributions: Chandy's networks of exponential stages, and geometric service."""

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

from symqn.algebra.arithmetic import ONE, ZERO, Expr, Value, as_fraction_if_rational, to_sympy
from symqn.algebra.exact import exact_domain, lowest_terms
from symqn.algebra.kinds import Given
from symqn.algebra.linear import solve_linear
from symqn.algebra.text import brief
from symqn.algebra.values import integer, is_negative, nonnegative, positive, probability
from symqn.errors import ModelError, UndefinedError
from symqn.model.description import Description, listed, listed_rows
from symqn.model.shares import check_sum, read_shares


class Stages(NamedTuple):
    """A job starts in stage i with probability `initial[i]` and ends it at `rates[i]`.

    It then goes to stage j with probability `moves[i][j]`; with what is left, its service is over.
    """

    initial: tuple[Value, ...]
    rates: tuple[Value, ...]
    moves: tuple[Mapping[int, Value], ...]


class Service(Description):
    """A distribution of the service time of one visit, or of the time between arrivals."""

    has_stages: ClassVar[bool] = True
    """Whether it is a network of exponential stages, which a Markov chain can hold."""

    def _stages(self) -> Stages:
        raise UndefinedError(
            f"{self!r} has no exponential stages, which this needs; "
            "ask `solve`, or give stages such as Erlang, which make a different model"
        )

    def _moment(self, order: int) -> Value:
        """E[S^k] = k! a (-T)^-k 1, where a is the initial vector and T the generator."""
        return lowest_terms(math.factorial(order) * self._resolvent(ZERO, order))

    def _transform(self, s: Expr) -> Expr:
        """E[exp(-sS)] = 1 - s a (sI - T)^-1 1."""
        return to_sympy(lowest_terms(1 - s * to_sympy(self._resolvent(s, 1))))

    def _resolvent(self, s: Value, power: int) -> Value:
        """a (sI - T)^-power 1."""
        generator, initial = generator_of(self), self._stages().initial
        domain = exact_domain([s, *initial, *(x for row in generator for x in row)])
        vector = [domain.one] * len(initial)
        for _ in range(power):
            rows = [{j: -domain.convert(x) for j, x in enumerate(r) if x != 0} for r in generator]
            for i, row in enumerate(rows):
                row[i] += domain.convert(s)
            vector = solve_linear(domain, rows, vector)
        terms = (domain.convert(p) * x for p, x in zip(initial, vector, strict=True))
        return as_fraction_if_rational(domain.export(sum(terms, domain.zero)))

    def _stretched(self, factor: Value) -> "Service":
        """The same shape of distribution, `factor` times as long."""
        rows = [[rate / factor for rate in row] for row in generator_of(self)]
        return PhaseType(self._stages().initial, rows)

    def _margins(self) -> list[Value]:
        """What must not be negative for the distribution to be valid, besides its arguments."""
        return []

    def _shares(self, given: object, where: str) -> tuple[Value, ...]:
        """A list of the probabilities with which a job picks its first stage."""
        entries = dict(enumerate(listed(given, lambda entry, _: entry, where), 1))
        return tuple(
            read_shares(entries, f"{where}, entry {{}}".format, where, self._note).values()
        )

    @cached_property
    def _stage_times(self) -> tuple[Value, ...]:
        """The mean time that one service spends in each stage: Chandy's ATERM times PTERM."""
        initial, rates, moves = self._stages()
        domain = exact_domain([*initial, *rates, *(p for row in moves for p in row.values())])
        rows = [{j: domain.one} for j in range(len(rates))]
        for i, row in enumerate(moves):
            for j, p in row.items():
                rows[j][i] = rows[j].get(i, domain.zero) - domain.convert(p)
        try:
            visits = solve_linear(domain, rows, [domain.convert(p) for p in initial])
        except ZeroDivisionError:
            raise ModelError(f"{self!r} never ends; give a stage a way out") from None
        return tuple(
            as_fraction_if_rational(domain.export(v / domain.convert(rate)))
            for v, rate in zip(visits, rates, strict=True)
        )

    @cached_property
    def mean(self) -> Value:
        """The mean service time."""
        return lowest_terms(sum(self._stage_times, ZERO))


def _in_series(rates: tuple[Value, ...], onward: tuple[Value, ...]) -> Stages:
    moves = (*({i: p} for i, p in enumerate(onward, 1)), {})
    return Stages((ONE,) + (ZERO,) * len(onward), rates, moves)


def _same_length(where: str, **lists: Sequence[object]) -> None:
    if len({len(entries) for entries in lists.values()}) > 1:
        counts = " and ".join(f"{len(entries)} {name}" for name, entries in lists.items())
        raise ModelError(f"{where} has {counts}; give one of each for every stage")


class Erlang(Service):
    """`stages` equal exponential stages in series, with the total mean `mean`.

    >>> Erlang(3, mean="1/mu").mean
    1/mu
    """

    stages: int

    def __init__(self, stages: int | str, mean: Given | None = None) -> None:
        if mean is None:
            raise ModelError("Erlang needs its mean, as in Erlang(2, mean=1)")
        self._set(stages=integer(stages, "Erlang: stages", 1), mean=positive(mean, "Erlang: mean"))

    @cached_property
    def _stage_times(self) -> tuple[Value, ...]:
        return (self.mean / self.stages,) * self.stages

    def _stages(self) -> Stages:
        return _in_series((self.stages / self.mean,) * self.stages, (ONE,) * (self.stages - 1))

    def _moment(self, order: int) -> Value:
        rising = math.prod(range(self.stages, self.stages + order))
        return lowest_terms(rising * (self.mean / self.stages) ** order)

    def _transform(self, s: Expr) -> Expr:
        return (self.stages / (self.stages + s * to_sympy(self.mean))) ** self.stages

    def _stretched(self, factor: Value) -> Service:
        return Erlang(self.stages, self.mean * factor)


class Hypoexponential(Service):
    """Exponential stages in series.

    >>> Hypoexponential([1, 2]).mean
    Fraction(3, 2)
    """

    rates: tuple[Value, ...]

    def __init__(self, rates: Iterable[Given]) -> None:
        self._set(rates=listed(rates, positive, "Hypoexponential: rates"))

    def _stages(self) -> Stages:
        return _in_series(self.rates, (ONE,) * (len(self.rates) - 1))


class Hyperexponential(Service):
    """One exponential stage, chosen at random.

    >>> Hyperexponential(["1/2", "1/2"], [3, "3/5"]).mean
    Fraction(1, 1)
    """

    probabilities: tuple[Value, ...]
    rates: tuple[Value, ...]

    def __init__(self, probabilities: Iterable[Given], rates: Iterable[Given]) -> None:
        self._set(
            probabilities=self._shares(probabilities, "Hyperexponential: probabilities"),
            rates=listed(rates, positive, "Hyperexponential: rates"),
        )
        _same_length("Hyperexponential", probabilities=self.probabilities, rates=self.rates)
        check_sum(self.probabilities, "Hyperexponential")

    def _stages(self) -> Stages:
        return Stages(self.probabilities, self.rates, ({},) * len(self.rates))


class Coxian(Service):
    """Stages in series; after stage i a job goes on with `probabilities[i]`, or else is done.

    >>> Coxian(rates=[1, 2], probabilities=["q"]).mean
    q/2 + 1
    """

    rates: tuple[Value, ...]
    probabilities: tuple[Value, ...]

    def __init__(self, rates: Iterable[Given], probabilities: Iterable[Given]) -> None:
        self._set(
            rates=listed(rates, positive, "Coxian: rates"),
            probabilities=listed(probabilities, probability, "Coxian: probabilities"),
        )
        if len(self.probabilities) != len(self.rates) - 1:
            raise ModelError(
                f"Coxian has {len(self.rates)} rates and {len(self.probabilities)} probabilities; "
                "give the probability of going on for every stage but the last"
            )

    def _stages(self) -> Stages:
        return _in_series(self.rates, self.probabilities)

    def _margins(self) -> list[Value]:
        return [1 - onward for onward in self.probabilities]


class PhaseType(Service):
    """Any network of stages. A job starts in stage i with probability `initial[i]`.

    `generator[i][j]` is the rate from stage i to stage j, and `generator[i][i]` is minus the
    whole rate out of stage i, the end of the service included.

    >>> PhaseType([1, 0], [[-2, 1], [0, -4]]).mean
    Fraction(5, 8)
    """

    initial: tuple[Value, ...]
    generator: tuple[tuple[Value, ...], ...]

    def __init__(self, initial: Iterable[Given], generator: Iterable[Any]) -> None:
        self._set(
            initial=self._shares(initial, "PhaseType: initial"),
            generator=listed_rows(generator, "PhaseType: generator"),
        )
        check_sum(self.initial, "PhaseType: initial")
        _same_length("PhaseType", probabilities=self.initial, rows=self.generator)
        for i, row in enumerate(self.generator):
            where = f"PhaseType: generator row {i + 1}"
            _same_length(where, entries=row, probabilities=self.initial)
            positive(-row[i], f"{where}: minus the diagonal entry")
            for rate in row[:i] + row[i + 1 :]:
                nonnegative(rate, f"{where}: a rate")
            if is_negative(-(total := lowest_terms(sum(row, ZERO)))):
                raise ModelError(f"{where} sums to {brief(total)}; it must sum to 0 or less")
        positive(self.mean, "PhaseType: mean")

    def _margins(self) -> list[Value]:
        return [-sum(row, ZERO) for row in self.generator]

    def _stages(self) -> Stages:
        rates = tuple(-row[i] for i, row in enumerate(self.generator))
        moves = tuple(
            {j: rate / rates[i] for j, rate in enumerate(row) if j != i and rate != 0}
            for i, row in enumerate(self.generator)
        )
        return Stages(self.initial, rates, moves)


class Geometric(Service):
    """Time runs in slots, and the service ends in each slot with this probability.

    >>> Geometric("1/4").mean
    Fraction(4, 1)
    """

    probability: Value

    def __init__(self, probability: Given) -> None:
        value = positive(probability, "Geometric: probability")
        if is_negative(1 - value):
            raise ModelError(
                f"Geometric: probability = {brief(value)} is more than 1; give 1 or less"
            )
        self._set(probability=value)

    def _stages(self) -> Stages:
        """With one event a slot, the balance equations are those of an exponential stage."""
        return exponential(self.probability)

    def _margins(self) -> list[Value]:
        return [1 - self.probability]

    def _stretched(self, factor: Value) -> Service:
        return Geometric(self.probability / factor)


def exponential(rate: Value) -> Stages:
    return Stages((Fraction(1),), (rate,), ({},))


def stages_of(service: Service) -> Stages:
    return service._stages()


def generator_of(service: Service) -> tuple[tuple[Value, ...], ...]:
    """The rates between the stages, with minus the whole rate out of each on the diagonal."""
    _, rates, moves = stages_of(service)
    return tuple(
        tuple(
            as_fraction_if_rational(rate * (row.get(j, ZERO) - int(i == j)))
            for j in range(len(rates))
        )
        for i, (rate, row) in enumerate(zip(rates, moves, strict=True))
    )


def moment_of(service: Service, order: int) -> Value:
    """E[S^order]."""
    return service._moment(order)


def transform_of(service: Service, s: Expr) -> Expr:
    """E[exp(-sS)], for a symbol `s`."""
    return service._transform(s)


def stretched(service: Any, factor: Value) -> Any:
    """A distribution or an arrival process of the same shape, with times `factor` times as long."""
    return service._stretched(factor)


def stage_times(service: Service) -> tuple[Value, ...]:
    return service._stage_times


def stage_count(service: Service) -> int:
    if isinstance(service, Erlang):
        return service.stages
    return len(stages_of(service).rates)


def is_exponential(service: Service) -> bool:
    """Whether every stage that a job can be in ends the service at one and the same rate."""
    if isinstance(service, Erlang):
        return service.stages == 1
    if not service.has_stages:
        return False
    _, rates, moves = stages_of(service)
    endings = {
        lowest_terms(rate * (1 - sum(row.values(), ZERO)))
        for rate, row, time in zip(rates, moves, stage_times(service), strict=True)
        if time != 0
    }
    return len(endings) == 1
