"""Queues and delays."""

import math
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, ClassVar, cast

from symqn.algebra.arithmetic import ONE, Expr, Value, symbols_of
from symqn.algebra.kinds import Given, PerClass
from symqn.algebra.text import brief
from symqn.algebra.values import count, integer, nonnegative, positive, to_value
from symqn.errors import ModelError
from symqn.model.description import Description, FrozenMap, Rule, is_list, listed, refuse_unknown
from symqn.model.disciplines import DISCIPLINES, Discipline
from symqn.model.service import Service, stage_count
from symqn.runtime.names import checked_name, fold, unknown

WORK_FIELDS = ("time", "rate", "service", "demand")
BLOCKING = ("after-service", "repetitive")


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
    blocking: str | None = None
    patience: Value | None = None
    server_speeds: tuple[Value, ...] | None = None
    """The speed of each server, where `servers` was given as a list; `servers` is their number."""

    is_delay: ClassVar[bool] = False

    @property
    def order(self) -> type[Discipline]:
        """The class of the station's discipline, which says who is served."""
        return DISCIPLINES[self.discipline]

    def serves(self, job_class: str) -> bool:
        return any(for_class(getattr(self, field), job_class) is not None for field in WORK_FIELDS)

    def visit_time(self, job_class: str) -> Value | None:
        """The mean time of one visit, or None where only the demand is known."""
        if (rate := for_class(self.rate, job_class)) is not None:
            return cast("Value | None", 1 / rate)
        if (service := for_class(self.service, job_class)) is not None:
            return cast("Value | None", service.mean)
        return cast("Value | None", for_class(self.time, job_class))

    def whole(self, field: str) -> int:
        """The value of `servers`, `copies` or `capacity`, where the work needs a number."""
        value = getattr(self, field)
        if type(value) is int:
            return value
        return integer(value, f"station {self.name!r}: {field}")

    def speed(self, jobs: int) -> Value:
        """How many times faster than a single server the station works, with `jobs` present."""
        if self.is_delay:
            return Fraction(jobs)
        if self.server_speeds is not None:  # right only while the first ones are the busy ones
            return sum(self.server_speeds[:jobs], Fraction(0))
        if self.speeds is None:
            if self.servers == 1:
                return ONE
            return Fraction(min(jobs, self.whole("servers")))
        if isinstance(self.speeds, Rule):
            return self.speeds(jobs)
        return self.speeds[min(jobs, len(self.speeds)) - 1]

    def steady_from(self) -> int | None:
        """The count of jobs from which the speed stays the same, if there is such a count."""
        if self.is_delay:
            return None
        if isinstance(self.speeds, Rule):
            return _levels_off(self.speeds)
        if self.speeds is None:
            return self.whole("servers")
        return len(self.speeds)

    def stage_state(self, state: Any) -> int | tuple[int, ...]:
        """A state of one class's jobs here, checked: their number, or a list of their stages."""
        where = f"the state of station {self.name!r}"
        if not is_list(state):
            return integer(state, where)
        if not isinstance(self.service, Service):
            raise ModelError(
                f"station {self.name!r} has no service with stages; give a number of jobs"
            )
        entries = tuple(integer(entry, where) for entry in state)
        if wanted := self.order.fault_in(entries, stage_count(self.service)):
            raise ModelError(f"{where} = {brief(state)} must list {wanted}")
        return entries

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

    `servers` is their number, or a list of their speeds: a job then takes the first free one and
    stays on it. `discipline` is "fcfs", "ps", "lcfs-pr", "priority", or "priority-pr", which
    preempts and resumes. `blocking` says what becomes of a job that finds this station full on
    its way from another one: "after-service" keeps it on its server until there is room, and
    "repetitive" serves it again. With `patience`, a waiting job of an open class leaves unserved
    after an exponential time of that mean.

    >>> Queue("disk", time=0.05, servers=2)
    Queue(name='disk', time='1/20', servers=2)
    """

    def __init__(
        self,
        name: str,
        *,
        time: PerClass | None = None,
        rate: PerClass | None = None,
        service: Service | Mapping[str, Service] | None = None,
        demand: PerClass | None = None,
        visits: PerClass | None = None,
        servers: Given | Iterable[Given] = 1,
        speeds: Given | Iterable[Given] | Callable[[int], Given] | None = None,
        discipline: str = "fcfs",
        copies: Given = 1,
        capacity: Given | None = None,
        blocking: str | None = None,
        patience: Given | None = None,
        **others: object,
    ) -> None:
        where = self._set_work(
            name, others, time=time, rate=rate, service=service, demand=demand, visits=visits
        )
        if fold(str(discipline)) not in DISCIPLINES:
            raise unknown("discipline", discipline, DISCIPLINES, where)
        if blocking is not None and fold(str(blocking)) not in BLOCKING:
            raise unknown("blocking", blocking, BLOCKING, where)
        if blocking is not None and capacity is None:
            raise ModelError(
                f"{where} has blocking and no capacity; set both on the station that fills up"
            )
        if is_list(servers):
            servers = self._set_server_speeds(servers, fold(discipline), where)
        if isinstance(servers, float | Decimal) and float(servers) == math.inf:
            raise ModelError(f"{where}: servers = inf; give a finite number, or make it a delay")
        self._set(
            servers=count(servers, f"{where}: servers", 1),
            speeds=_speeds(speeds, f"{where}: speeds"),
            discipline=fold(discipline),
            blocking=blocking and fold(blocking),
            copies=count(copies, f"{where}: copies", 1),
            capacity=None if capacity is None else count(capacity, f"{where}: capacity", 1),
            patience=None if patience is None else positive(patience, f"{where}: patience"),
        )
        if patience is not None and self.discipline == "ps":
            raise ModelError(
                f"{where} shares its servers, so no job waits or loses patience; "
                'give discipline "fcfs", or leave out patience'
            )
        if self.speeds is not None and (self.servers != 1 or self.server_speeds):
            raise ModelError(
                f"{where} has both servers and speeds; keep one (c servers are speeds 1, 2, ..., c)"
            )

    def _set_server_speeds(self, given: object, discipline: str, where: str) -> int:
        """Keep a list of unequal servers, and return their number."""
        speeds = listed(given, positive, f"{where}: servers")
        if any(speed != 1 for speed in speeds):
            if discipline not in ("fcfs", "priority"):
                raise ModelError(
                    f"{where} has unequal servers, and a job stays on the one that it takes; "
                    f'give discipline "fcfs" or "priority", not {discipline!r}'
                )
            self._set(server_speeds=speeds, _as_given={"servers": speeds})
        return len(speeds)


class Delay(Station):
    """A station with a server for every job, so that nobody waits.

    >>> Delay("network", time="d")
    Delay(name='network', time='d')
    """

    is_delay = True

    def __init__(
        self,
        name: str,
        *,
        time: PerClass | None = None,
        rate: PerClass | None = None,
        service: Service | Mapping[str, Service] | None = None,
        demand: PerClass | None = None,
        visits: PerClass | None = None,
        **others: object,
    ) -> None:
        self._set_work(
            name, others, time=time, rate=rate, service=service, demand=demand, visits=visits
        )


def for_class(value: Any, job_class: str) -> Any:
    """A station's value for one class; None if the class is left out."""
    if isinstance(value, FrozenMap):
        return value.get(job_class)
    return value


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
    if free:
        return None
    return max(1, *caps.values())


def _by_class(given: object, check: Callable[[object, str], Any], where: str) -> Any:
    if given is None:
        return None
    if not isinstance(given, Mapping):
        return check(given, where)
    names = (checked_name(name, "class") for name in given)
    return FrozenMap({name: check(given[name], f"{where} of class {name!r}") for name in names})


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
