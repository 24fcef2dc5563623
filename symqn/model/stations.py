"""Queues and delays."""

import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

from symqn.algebra.arithmetic import ONE, Expr, Value, symbols_of
from symqn.algebra.text import brief
from symqn.algebra.values import count, integer, nonnegative, positive, to_value
from symqn.errors import ModelError
from symqn.model.description import Description, FrozenMap, Rule, is_list, listed, refuse_unknown
from symqn.model.service import Service, stage_count
from symqn.names import checked_name, fold, unknown

DISCIPLINES = ("fcfs", "ps", "lcfs-pr")
WORK_FIELDS = ("time", "rate", "service", "demand")


class Station(Description):
    """What queues and delays share. Each of the values may be a mapping from class to value."""

    name: str
    time: Any
    rate: Any
    service: Any
    demand: Any
    visits: Any
    servers: int | Expr = 1
    speeds: tuple[Value, ...] | Rule | None = None
    discipline: str = "ps"
    copies: int | Expr = 1
    capacity: int | Expr | None = None

    def _set_work(self, name: str, others: Mapping[str, object], **given: object) -> str:
        where = f"station {checked_name(name, 'station')!r}"
        refuse_unknown(type(self), others, where)
        work = [field for field in WORK_FIELDS if given[field] is not None]
        if len(work) != 1:
            has = " and ".join(work) or "no service time"
            raise ModelError(
                f"{where} has {has}; give exactly one of time, rate, service or demand"
            )
        self._set(name=name)
        for field, value in given.items():
            check = {"rate": positive, "service": _service}.get(field, nonnegative)
            self._set(**{field: _by_class(value, check, f"{where}: {field}")})
        return where


class Queue(Station):
    """A station where jobs wait for a server.

    Give one of `time` (the mean per visit), `rate` (its inverse), `service` (a distribution) or
    `demand` (visits × time). `speeds[k-1]` multiplies the rate while k jobs are present and the
    last entry repeats; it may also be a function of k, or an expression in `n`. `copies` are
    identical separate queues, with visits, demand and measures per copy. `capacity` is the most
    jobs that can be present.

    >>> Queue("disk", time=0.05, servers=2)
    Queue(name='disk', time='1/20', servers=2)
    """

    def __init__(
        self,
        name: str,
        *,
        time: object = None,
        rate: object = None,
        service: object = None,
        demand: object = None,
        visits: object = None,
        servers: object = 1,
        speeds: object = None,
        discipline: str = "fcfs",
        copies: object = 1,
        capacity: object = None,
        **others: object,
    ) -> None:
        where = self._set_work(
            name, others, time=time, rate=rate, service=service, demand=demand, visits=visits
        )
        if fold(str(discipline)) not in DISCIPLINES:
            raise unknown("discipline", discipline, DISCIPLINES, where)
        if isinstance(servers, float | Decimal) and float(servers) == math.inf:
            raise ModelError(f"{where}: servers = inf; give a finite number, or make it a delay")
        self._set(
            servers=count(servers, f"{where}: servers", 1),
            speeds=_speeds(speeds, f"{where}: speeds"),
            discipline=fold(discipline),
            copies=count(copies, f"{where}: copies", 1),
            capacity=None if capacity is None else count(capacity, f"{where}: capacity", 1),
        )
        if self.speeds is not None and self.servers != 1:
            raise ModelError(
                f"{where} has both servers and speeds; keep one (c servers are speeds 1, 2, ..., c)"
            )


class Delay(Station):
    """A station with a server for every job, so that nobody waits.

    >>> Delay("network", time="d")
    Delay(name='network', time='d')
    """

    def __init__(
        self,
        name: str,
        *,
        time: object = None,
        rate: object = None,
        service: object = None,
        demand: object = None,
        visits: object = None,
        **others: object,
    ) -> None:
        self._set_work(
            name, others, time=time, rate=rate, service=service, demand=demand, visits=visits
        )


def for_class(value: Any, job_class: str) -> Any:
    """A station's value for one class; None if the class is left out."""
    return value.get(job_class) if isinstance(value, FrozenMap) else value


def serves(station: Station, job_class: str) -> bool:
    return any(for_class(getattr(station, field), job_class) is not None for field in WORK_FIELDS)


def visit_time(station: Station, job_class: str) -> Value | None:
    """The mean time of one visit; None where only the demand is known."""
    if (rate := for_class(station.rate, job_class)) is not None:
        return 1 / rate
    if (service := for_class(station.service, job_class)) is not None:
        return service.mean
    return for_class(station.time, job_class)


def whole(station: Station, field: str) -> int:
    """`servers`, `copies` or `capacity`, where the work needs a number."""
    value = getattr(station, field)
    return value if type(value) is int else integer(value, f"station {station.name!r}: {field}")


def speed(station: Station, jobs: int) -> Value:
    """How many times faster the station completes work with `jobs` present than a single server."""
    if isinstance(station, Delay):
        return Fraction(jobs)
    if station.speeds is None:
        return ONE if station.servers == 1 else Fraction(min(jobs, whole(station, "servers")))
    if isinstance(station.speeds, Rule):
        return station.speeds(jobs)
    return station.speeds[min(jobs, len(station.speeds)) - 1]


def steady_from(station: Station) -> int | None:
    """The count of jobs from which the speed stays the same; None if there is no such count."""
    if isinstance(station, Delay):
        return None
    if isinstance(station.speeds, Rule):
        return _levels_off(station.speeds)
    return whole(station, "servers") if station.speeds is None else len(station.speeds)


def _levels_off(rule: Rule) -> int | None:
    """An expression levels off at c if `n` stands only inside `min(n, c)`."""
    if rule.variable is None:
        return None
    import sympy

    caps = {
        atom: int(sympy.ceiling(min(rest)))
        for atom in rule.source.atoms(sympy.Min)
        if len(rest := set(atom.args) - {rule.variable}) == 1 and all(x.is_number for x in rest)
    }
    free = rule.source.xreplace({atom: sympy.Dummy() for atom in caps}).has(rule.variable)
    return None if free else max(1, *caps.values())


def stage_state(station: Station, state: object) -> int | tuple[int, ...]:
    """A stage-level state of one class's jobs at a station, checked."""
    where = f"the state of station {station.name!r}"
    if not is_list(state):
        return integer(state, where)
    if not isinstance(station.service, Service):
        raise ModelError(
            f"station {station.name!r} has no service with stages; give a number of jobs"
        )
    entries = tuple(integer(entry, where) for entry in state)  # type: ignore[attr-defined]
    stages = stage_count(station.service)
    if station.discipline == "ps" and len(entries) != stages:
        raise ModelError(
            f"{where} = {brief(state)} must list the jobs in each of its {stages} stages"
        )
    least = int(station.discipline == "lcfs-pr")
    if station.discipline != "ps" and not all(least <= entry <= stages for entry in entries):
        raise ModelError(
            f"{where} = {brief(state)} must list a stage from {least} to {stages} for each job"
        )
    return entries


def _by_class(given: object, check: Callable[[object, str], Any], where: str) -> Any:
    if given is None:
        return None
    if not isinstance(given, Mapping):
        return check(given, where)
    return FrozenMap(
        {
            checked_name(name, "class"): check(x, f"{where} of class {name!r}")
            for name, x in given.items()
        }
    )


def _service(given: object, where: str) -> Service:
    if not isinstance(given, Service):
        raise ModelError(
            f"{where} = {brief(given)} must be a distribution such as Erlang(2, mean=1); "
            "for exponential service give time or rate"
        )
    return given


def _speeds(given: Any, where: str) -> tuple[Value, ...] | Rule | None:
    if given is None or isinstance(given, Rule):
        return given
    if is_list(given):
        return listed(given, positive, where)
    if callable(given) and not hasattr(given, "free_symbols"):
        return Rule(given, positive, where)
    value = to_value(given, where)
    for symbol in symbols_of(value):
        if symbol.name == "n":
            return Rule(value, positive, where, symbol)
    return (positive(value, where),)
