"""A network: stations, a workload and, if it is known, the routing."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any, cast

from symqn.algebra.arithmetic import Expr, Value, substitute, symbols_of
from symqn.algebra.kinds import Given, PerClass
from symqn.algebra.parser import symbol_name
from symqn.algebra.symbols import replacements_by_name
from symqn.algebra.text import brief
from symqn.algebra.values import located
from symqn.errors import ModelError
from symqn.model import measurements
from symqn.model.description import (
    Description,
    FrozenMap,
    arguments,
    changed,
    descriptions_in,
    expressions,
    is_list,
)
from symqn.model.flow import Flow
from symqn.model.process import Process
from symqn.model.routing import SOLE, read_routing
from symqn.model.stations import WORK_FIELDS, Queue, Station
from symqn.model.workloads import Closed, Workload
from symqn.runtime.names import checked_name, unknown

MEASURED = ("busy_time", "utilization")
_PROBES = 200  # a function is called for at most this many counts, to find its symbols


class Network(Description):
    """Stations and the jobs that visit them.

    `workload` is a `Closed`, `Open` or `Semiclosed`, or maps class names to those. `routing`
    maps each station to `{target: probability}`, or is a matrix in the order of the stations;
    without it the stations give their `visits` or `demand`. `simultaneous=True` lets stations with
    geometric service complete in the same slot. `measured` says that the demands are each station's
    "busy_time" or "utilization", which fix them only up to a common factor.

    >>> import symqn as qn
    >>> net = qn.Network(
    ...     [qn.Queue("cpu", rate="mu"), qn.Queue("disk", time="1/20")],
    ...     qn.Closed(3),
    ...     routing={"cpu": {"cpu": "1 - p", "disk": "p"}, "disk": {"cpu": 1}},
    ... )
    >>> net.symbols
    {'mu': mu, 'p': p}
    """

    stations: tuple[Station, ...]
    workload: Workload | Mapping[str, Workload]
    routing: Any
    simultaneous: bool
    measured: str | None
    symbols: Mapping[str, Expr]
    """The model's symbols, by name."""

    _classes: Mapping[str, Workload]
    _by_name: Mapping[str, Station]
    _flow: Flow
    _rational: bool

    def __init__(
        self,
        stations: Iterable[Station],
        workload: Workload | Mapping[str, Workload],
        routing: Mapping[str, Any] | Iterable[Any] | None = None,
        *,
        simultaneous: bool = False,
        measured: str | None = None,
    ) -> None:
        if not isinstance(simultaneous, bool):
            raise ModelError(f"simultaneous = {brief(simultaneous)} must be true or false")
        if measured is not None and measured not in MEASURED:
            raise unknown("measurement", measured, MEASURED, "measured")
        by_name, classes = _named_stations(stations), _named_classes(workload)
        self._set(
            stations=tuple(by_name.values()),
            workload=FrozenMap(classes) if isinstance(workload, Mapping) else workload,
            routing=None
            if routing is None
            else read_routing(routing, list(by_name), classes, self._note),
            simultaneous=simultaneous,
            measured=measured,
            _classes=classes,
            _by_name=by_name,
        )
        found = list(self._expressions())
        symbols, twins = _one_symbol_a_name(found)
        if twins:
            self._set(**changed(self, partial(substitute, replacements=twins)).__dict__)
            return
        if _counter(self) in symbols:
            raise _counter_taken()
        self._set(symbols=FrozenMap(symbols), _rational=not found)
        for station in self.stations:
            self._check_station(station)
        self._set(_flow=Flow(self.stations, classes, self.routing))
        self._check_demands()

    @classmethod
    def from_demands(
        cls,
        demands: Mapping[str, PerClass] | Iterable[PerClass],
        population: PerClass,
        think_time: PerClass = 0,
    ) -> "Network":
        """A closed network of single-server queues, from `{name: demand}` or a list (s1, s2, ...).

        With classes, each demand, the population and the think time map class names to values.

        >>> Network.from_demands({"cpu": 2, "disk": "0.4"}, population=4).stations
        (Queue(name='cpu', demand=2), Queue(name='disk', demand='2/5'))
        """
        if is_list(demands) and not hasattr(demands, "items"):
            demands = {f"s{i}": demand for i, demand in enumerate(demands, 1)}
        if not hasattr(demands, "items"):
            raise ModelError(f"demands = {brief(demands)} must be a list, or map names to demands")
        stations = [Queue(name, demand=demand) for name, demand in demands.items()]
        if not isinstance(population, Mapping):
            return cls(stations, Closed(population, think_time=cast(Given, think_time)))
        if isinstance(think_time, Mapping):
            times = think_time
        else:
            times = dict.fromkeys(population, think_time)
        for name in times:
            if name not in population:
                raise unknown("class", name, population, "think_time")
        return cls(
            stations, {c: Closed(n, think_time=times.get(c, 0)) for c, n in population.items()}
        )

    @classmethod
    def from_usage(
        cls, jobs: Iterable[Mapping[str, Given]], population: Given, think_time: Given = 0
    ) -> "Network":
        """A closed network from an accounting log: for each job, its time on each device.

        >>> Network.from_usage([{"cpu": 1, "disk": 4}, {"cpu": 2, "disk": 0}], 3).stations
        (Queue(name='cpu', demand='3/2'), Queue(name='disk', demand=2))
        """
        return cls.from_demands(measurements.mean_usage(jobs), population, think_time)

    @classmethod
    def from_busy_times(
        cls, busy_times: Mapping[str, Given], population: Given, *, completions: Given | None = None
    ) -> "Network":
        """A closed network from each device's total busy time.

        Throughputs and times need `completions`, the number of jobs completed meanwhile.

        >>> Network.from_busy_times({"cpu": 30, "disk": 45}, 3, completions=15).stations
        (Queue(name='cpu', demand=2), Queue(name='disk', demand=3))
        """
        demands, measured = measurements.from_busy_times(busy_times, completions)
        return cls.from_demands(demands, population).replace(measured=measured)

    @classmethod
    def from_utilizations(
        cls,
        utilizations: Mapping[str, Given],
        population: Given,
        *,
        completions: Given | None = None,
        interval: Given | None = None,
    ) -> "Network":
        """A closed network from each device's utilization.

        Throughputs and times need `completions`, the jobs completed in a time of `interval`.

        >>> shares = {"cpu": "50%", "disk": 0.75}
        >>> Network.from_utilizations(shares, 3, completions=15, interval=60).stations
        (Queue(name='cpu', demand=2), Queue(name='disk', demand=3))
        """
        demands, measured = measurements.from_utilizations(utilizations, completions, interval)
        return cls.from_demands(demands, population).replace(measured=measured)

    def subs(self, values: Mapping[Any, Given] | None = None, /, **named: Given) -> "Network":
        """The network with symbols replaced by name, and checked again.

        >>> Network.from_demands(["a", "lambda"], 2).subs({"lambda": 3}, a="1/2").stations
        (Queue(name='s1', demand='1/2'), Queue(name='s2', demand=3))
        """
        try:
            given = dict(values or {}, **named)
        except (TypeError, ValueError):
            raise ModelError(
                f"{brief(values)} must map symbols to values, as in subs(mu=2)"
            ) from None
        by_name = {symbol_name(str(getattr(key, "name", key))): x for key, x in given.items()}
        replacements = replacements_by_name(by_name, self.symbols)
        if not replacements:
            return self
        shown = ", ".join(f"{symbol} = {brief(value)}" for symbol, value in replacements.items())
        with located(f"with {shown}"):
            network: Network = changed(self, partial(substitute, replacements=replacements))
            if _counter(network) and not _counter(self):
                raise _counter_taken()
        return network

    def _expressions(self) -> Iterable[Value]:
        most = 0
        for workload in self._classes.values():
            low, high = workload.span
            most += high if isinstance(high, int) else 1
            if isinstance(high + low, int):
                counts = range(low, high)[:_PROBES]
            else:
                counts = range(0)
            yield from expressions(workload, counts)
        for station in self.stations:
            if isinstance(station.capacity, int):
                room = station.capacity
            else:
                room = most
            yield from expressions(station, range(1, min(most, room, _PROBES) + 1))
        yield from expressions(self.routing, range(0))

    def _check_station(self, station: Station) -> None:
        where = f"station {station.name!r}"
        if station.visits is not None and self.routing is not None:
            raise ModelError(
                f"{where} has visits, and the network has routing; give one or the other"
            )
        if station.patience is not None and all(w.is_bounded for w in self._classes.values()):
            raise ModelError(
                f"{where} has patience, but only the jobs of an Open class give up, and there is "
                "none; leave out patience, or use Open with a capacity"
            )
        for field in (*WORK_FIELDS, "visits"):
            if isinstance(value := getattr(station, field), FrozenMap):
                for name in value:
                    if name not in self._classes:
                        raise unknown(
                            "class", name, filter(None, self._classes), f"{where}: {field}"
                        )

    def _check_demands(self) -> None:
        """Fail early where it shows without the traffic equations; the solver checks the rest."""
        if self.measured and not all(
            w.is_closed and w.thinking == 0 for w in self._classes.values()
        ):
            raise ModelError(
                f"measured = {self.measured!r} leaves the unit of time unknown, so the network "
                "can have no think time or arrival rate; give the number of jobs completed "
                "(completions)"
            )
        workload = self._classes.get(SOLE)
        if workload and workload.is_closed and workload.thinking == 0:
            if all(0 in (s.demand, s.time, s.visits) for s in self.stations):
                raise all_demands_zero(self, SOLE)


def _counter(network: Network) -> str | None:
    """The name that stands for the population in a semiclosed arrival rate."""
    rate = getattr(sole_workload(network), "rate", None)
    return getattr(getattr(rate, "variable", None), "name", None)


def _counter_taken() -> ModelError:
    return ModelError(
        "K counts the jobs in a semiclosed arrival rate; give the symbol another name"
    )


def reading_notes(network: Network) -> Iterator[str]:
    """What a user should know of how the model was read."""
    for part in descriptions_in(network):
        yield from part.notes
    yield from network._flow.notes
    if network.symbols.keys().isdisjoint("nK"):
        return
    parts = (*network.stations, *network._classes.values())

    def symbols(*fields: str) -> set[str]:
        given = tuple(getattr(part, field, None) for part in parts for field in fields)
        return {s.name for value in expressions(given, range(0)) for s in symbols_of(value)}

    counts = symbols("population", "low", "high", "servers", "copies", "capacity")
    for name in sorted({"n", "K"} & symbols("speeds", *WORK_FIELDS) - counts):
        yield (
            f"{name} is an ordinary constant here. For state-dependent arrivals, give a Semiclosed "
            "workload a rate in K; for state-dependent service, give a queue speeds in n."
        )


def all_demands_zero(network: Network, job_class: str) -> ModelError:
    whose = "" if job_class == SOLE else f" of class {job_class!r}"
    return ModelError(
        f"all demands{whose} are zero, so the throughput has no bound; "
        f"give a station such as {network.stations[0].name!r} a demand above 0"
    )


def checked_network(given: object) -> Network:
    if not isinstance(given, Network):
        raise ModelError(
            f"{brief(given)} is not a Network; build one, or read a file with symqn.load"
        )
    return given


def classes_of(network: Network) -> Mapping[str, Workload]:
    """The workloads by class; the only class of a network without named ones is `SOLE`."""
    return network._classes


def closed_classes_of(network: Network) -> dict[str, Workload]:
    return {name: workload for name, workload in network._classes.items() if workload.is_closed}


def sole_workload(network: Network) -> Workload | None:
    """The workload, if there is just one class."""
    first, *others = network._classes.values()
    return None if others else first


def flow_of(network: Network) -> Flow:
    return network._flow


def is_rational(network: Network) -> bool:
    """Whether every value in the model is a rational number."""
    return network._rational


def station_named(network: Network, name: object) -> Station:
    name = name.name if isinstance(name, Station) else name
    if not isinstance(name, str) or name not in network._by_name:
        raise unknown("station", name, network._by_name)
    return network._by_name[name]


def with_workloads(network: Network, classes: Mapping[str, Workload]) -> Network:
    """The network with the workloads of some classes replaced."""
    return network.replace(workload=classes.get(SOLE, {**network._classes, **classes}))


def with_population(network: Network, population: Any) -> Network:
    """The network with another population: a value, or a mapping from class to value."""
    closed = closed_classes_of(network)
    if not closed:
        raise ModelError("the network is not closed, so it has no population to set")
    if not isinstance(population, Mapping):
        if len(closed) > 1:
            raise ModelError(
                f"give a population for each class by name: {', '.join(map(repr, closed))}"
            )
        population = dict.fromkeys(closed, population)
    for name in population:
        if name not in closed:
            raise unknown("closed class", name, filter(None, closed), "population")
    resized: dict[str, Workload] = {}
    for name, jobs in population.items():
        workload = closed[name]
        if workload.has_levels:  # a mix becomes one of its levels
            kept = {key: x for key, x in arguments(workload).items() if key != "levels"}
            resized[name] = Closed(jobs, **kept)
        else:
            resized[name] = workload.replace(population=jobs)
    return with_workloads(network, resized)


def symbol_named(network: Network | Process, key: object) -> Expr:
    name = symbol_name(str(getattr(key, "name", key)))
    if name not in network.symbols:
        raise unknown("symbol", name, network.symbols)
    return network.symbols[name]


def _named_stations(stations: Any) -> dict[str, Station]:
    by_name: dict[str, Station] = {}
    if is_list(stations):
        for station in stations:
            if not isinstance(station, Station):
                raise ModelError(
                    f"{brief(station)} is not a station; give a list of Queue and Delay"
                )
            if station.name in by_name:
                raise ModelError(
                    f"duplicate station name {station.name!r}; rename one, or use copies"
                )
            by_name[station.name] = station
    if not by_name:
        raise ModelError("a network needs a list of at least one station")
    return by_name


def _named_classes(workload: Any) -> dict[str, Workload]:
    classes = {SOLE: workload}
    if isinstance(workload, Mapping) and workload:
        classes = {checked_name(name, "class"): value for name, value in workload.items()}
    for name, value in classes.items():
        if not isinstance(value, Workload):
            raise ModelError(f"{brief(value)} is not a workload; give Closed, Open or Semiclosed")
        if value.has_levels and len(classes) > 1:
            raise ModelError(
                f"class {name!r} is a {type(value).__name__}, so it must be the only class"
            )
    return classes


def _one_symbol_a_name(found: Iterable[Value]) -> tuple[dict[str, Expr], dict[Expr, Expr]]:
    """The symbols by name, and the plain ones that stand for a caller's symbol of their name."""
    by_name: dict[str, set[Expr]] = {}
    for value in found:
        for symbol in symbols_of(value):
            if not symbol.is_Symbol:
                raise ModelError(f"{brief(symbol)} is not a plain symbol; use sympy.Symbol")
            by_name.setdefault(symbol_name(symbol.name), set()).add(symbol)
    twins: dict[Expr, Expr] = {}
    for name, symbols in by_name.items():
        if len(symbols) > 1:
            import sympy

            own = symbols - {sympy.Symbol(name)}
            if len(own) > 1:
                raise ModelError(f"two different SymPy symbols are named {name!r}; rename one")
            twins[sympy.Symbol(name)] = own.pop()
    return {name: next(iter(by_name[name])) for name in sorted(by_name)}, twins
