"""Reads a solver's results, in any of their shapes, into single claims."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Number
from typing import Any

from symqn.algebra.text import brief
from symqn.algebra.values import integer, to_value
from symqn.errors import ModelError
from symqn.measures.catalogue import LOG_G, MEASURES, OF_THE_SYSTEM, measure_spelled
from symqn.measures.keys import Key
from symqn.measures.models import Model, question
from symqn.model.description import FrozenMap, is_list
from symqn.model.network import Network, classes_of
from symqn.model.process import Process
from symqn.oracle.estimates import Replications, replications, with_estimates
from symqn.oracle.judging import is_rounding
from symqn.runtime.names import fold, respelled, unknown

Claim = tuple[Key, Any]

REMARKS = ("format", "method", "notes", "conditions", "warning")
_FEWEST_LISTED = 3  # replications in a bare list, since two may be the ends of an interval
WAITING_TAIL = "waiting_tail"
_POINTS = ("time", "share")
_SOLE_CLASS = ("jobs", "class1")  # as the audit protocol and LINE name it


class StationOrClass(Key):
    """A station's measure from a list that would fit the classes as well."""


class Total(Key):
    """A table's row of totals: the sum of the measures whose keys are in `more`."""

    @property
    def label(self) -> str:
        return f"total {self.measure}"


class Tail(Key):
    """The probability of waiting longer than a time, whose digits a service level near 1 hides.

    Like that of a `Total`, its value comes from `verification.exact_value`.
    """

    @property
    def label(self) -> str:
        return super().label.replace(self.measure, WAITING_TAIL, 1)


@dataclass(frozen=True)
class _Twice:
    """A value as symqn writes it, whole and rounded."""

    exact: Any
    decimal: Any

    def to_judge(self) -> list[Any]:
        """The decimal is a claim of its own unless it is the exact value rounded."""
        given = [value for value in (self.exact, self.decimal) if value not in (None, "")]
        return given[:1] if given[1:] and is_rounding(*given) else given or [None]


def by_class(network: Network, found: Iterable[Claim]) -> list[Claim]:
    """The claims, with each list that fits both the stations and the classes read by class."""
    names = dict(zip((s.name for s in network.stations), classes_of(network), strict=False))
    return [
        (Key(key.measure, None, names[str(key.station)]), value)
        if isinstance(key, StationOrClass)
        else (key, value)
        for key, value in found
    ]


def claims(network: Model, results: object) -> list[Claim]:
    if isinstance(results, Mapping) and set(results) == {"replications"}:
        runs = list(results["replications"]) if is_list(results["replications"]) else []
        if not runs:
            raise ModelError(
                "there is nothing to compare; replications must list each run's results"
            )
        return pooled(
            (key, value if isinstance(value, Replications) else replications([value]))
            for run in runs
            for key, value in claims(network, run)
        )
    if isinstance(network, Process):
        read = _of_process(network, results)
    else:
        read = _Reader(network).section(results, None)
    found = [
        (key, _listed(key, value))
        for key, given in read
        for value in (given.to_judge() if isinstance(given, _Twice) else [given])
    ]
    if not found:
        raise ModelError("there is nothing to compare; give results such as {'throughput': 0.5}")
    return found


def _of_process(process: Process, results: Any) -> Iterator[Claim]:
    """Each value stands under the name of a measure, or under a formula such as mean(n)."""
    results = _plain(results)
    if not isinstance(results, Mapping):
        raise ModelError(f"the results must map measures to values, not be {brief(results)}")
    for name, given in results.items():
        is_named = name in (process.measures or ())
        if name == "measures" and not is_named:
            yield from _of_process(process, given)
        elif is_named or name not in REMARKS or (name != "format" and _has_number(given)):
            yield question(process, str(name)), with_estimates(_plain(given), ())


def pooled(found: Iterable[Claim]) -> list[Claim]:
    """The claims, with all the replications of one measure made into one."""
    runs: dict[tuple[type, Key], list[float]] = {}  # a `Tail` equals the `Key` of its service level
    others = []
    for key, value in found:
        if isinstance(value, Replications):
            runs.setdefault((type(key), key), []).extend(value.values)
        else:
            others.append((key, value))
    return [*others, *((key, Replications(tuple(values))) for (_, key), values in runs.items())]


def _listed(key: Key, value: Any) -> Any:
    """A list in the place of one number holds replications."""
    if is_list(value) and len(value := list(value)) < _FEWEST_LISTED:
        raise ModelError(
            f"{key.label} = {brief(value)} must be one number; for an estimate, give "
            "low and high, or replications"
        )
    return replications(value) if is_list(value) else value


def _plain(given: Any) -> Any:
    if isinstance(given, Mapping) and set(given) == {"exact", "decimal"}:
        return _Twice(**given)
    if (
        hasattr(given, "to_dict")
        and getattr(getattr(given, "index", 0), "inferred_type", "") == "string"
    ):
        _once_each(given.index, getattr(given, "columns", ()))
        return given.T.to_dict() if given.ndim == 2 else given.to_dict()
    if getattr(given, "ndim", None) == 0 and hasattr(given, "flat"):
        return given[()]
    return given


def _once_each(*labels: Iterable[Any]) -> None:
    """Refuse a label that stands twice in a frame, since a mapping would keep one of its values."""
    for name, count in (entry for names in labels for entry in Counter(names).items()):
        if count > 1:
            raise ModelError(f"the label {name!r} is a duplicate; give it once")


def _has_number(given: Any) -> bool:
    if isinstance(given, Mapping) or is_list(given):
        return any(map(_has_number, given.values() if isinstance(given, Mapping) else given))
    return isinstance(given, Number) and not isinstance(given, bool) and given == given


class _Reader:
    def __init__(self, network: Network) -> None:
        self._stations = [station.name for station in network.stations]
        self._classes = list(filter(None, classes_of(network)))
        self._names = set(map(fold, self._stations + self._classes))

    def section(self, results: Any, job_class: str | None) -> Iterator[Claim]:
        _once_each(getattr(results, "columns", ()))
        if hasattr(results, "columns") and "station" in results.columns:
            results = results.to_dict("records")
        elif hasattr(results, "columns"):
            results = {name: results[name] for name in results.columns}
        if isinstance(results, list) and all(isinstance(x, Mapping) for x in results):
            for record in results:
                yield from self._record(dict(record), job_class)
            return
        for name, given in self._mapping(results, "the results").items():
            if name == "classes" and job_class is None:
                for own, inner in self._mapping(given, "classes").items():
                    yield from self.section(inner, self._class(own))
            elif name == "system":
                yield from self.section(given, job_class)
            elif name == "stations":
                for station, inner in self._mapping(given, "stations").items():
                    for measure, value in self._mapping(inner, f"station {station!r}").items():
                        yield from self._measure(
                            measure, {self._station(station): value}, job_class
                        )
            elif name not in REMARKS:
                yield from self._measure(name, given, job_class)
            elif _has_number(given) and not (
                name in ("format", "warning") and str(given).isdigit()
            ):
                raise ModelError(
                    f"{name} = {brief(given)} holds a number that cannot be judged; "
                    "give it under a measure's name, or as text if it is a remark"
                )

    def _record(self, record: dict[str, Any], job_class: str | None) -> Iterator[Claim]:
        """Measures beside the "station" and "class" that they belong to."""
        station, own = record.pop("station", None), record.pop("class", None)
        results = {"stations": {station: record}} if station else record
        return self.section(results, self._class(own) if own else job_class)

    def _measure(self, name: str, given: Any, job_class: str | None) -> Iterator[Claim]:
        given = with_estimates(_plain(given), self._names)
        if len(self._stations) > 1 and getattr(given, "shape", ())[:-1] == (1,):  # a row vector
            given = given[0]
        if entry := re.fullmatch(r"P\(([nK])=(\d+)\)", str(name)):  # as symqn prints distributions
            if entry[1] == "K":
                yield Key("population_distribution", more=(int(entry[2]),)), given
                return
            given = {at: {entry[2]: p} for at, p in self._mapping(given, name).items()}
            name = "marginal"
        if name == WAITING_TAIL:
            levels = self._measure("service_level", given, job_class)
            yield from ((Tail(*key), value) for key, value in levels)
            return
        measure = measure_spelled(name)
        if measure is None:
            raise unknown("measure", name, (*MEASURES, LOG_G))
        key = Key(measure, None, job_class)
        if measure in ("G", LOG_G):
            listed = dict(enumerate(given)) if is_list(given) else {None: given}
            by_jobs = given if isinstance(given, Mapping) else listed
            yield from (
                (Key(measure, more=() if n is None else (n,)), _plain(value))
                for n, value in by_jobs.items()
            )
        elif measure == "probability":
            for state, value in given.items() if isinstance(given, Mapping) else self._pairs(given):
                if isinstance(state, Mapping):
                    jobs = state
                else:
                    jobs = self._in_order(state, self._stations, "a state")
                yield key._replace(more=(FrozenMap(jobs),)), value
        elif not MEASURES[measure].is_number and MEASURES[measure].more is None:
            yield from self._samples(key, given)
        elif MEASURES[measure].more in _POINTS and not self._names_a_station(given):
            yield from self._at_points(key, given)
        elif not isinstance(given, Mapping) and (not is_list(given) or self._are_runs(given)):
            total = MEASURES[measure].has_total and len(self._stations) > 1
            if measure not in OF_THE_SYSTEM and len(self._stations) > 1 and not total:
                raise ModelError(
                    f"{measure} needs a station: give {{name: value}}, or a list in station order"
                )
            if total and measure not in OF_THE_SYSTEM and is_list(given):
                self._in_order(given, self._stations, measure)  # it may be a miscounted list
            yield (
                key
                if measure in OF_THE_SYSTEM or total
                else key._replace(station=self._stations[0]),
                given,
            )
        elif measure in OF_THE_SYSTEM and job_class is None and self._is_by_class(given):
            yield from self._by_class(key, given)
        else:
            if not isinstance(given, Mapping):
                given = self._in_order(given, self._stations, measure)
                if measure in OF_THE_SYSTEM and job_class is None and self._fits_classes(given):
                    key = StationOrClass(*key)
            for station, value in given.items():
                if isinstance(station, tuple) and len(station) == 2:
                    station, value = station[0], {station[1]: value}
                yield from self._at_station(
                    key._replace(station=self._station(station)), _plain(value)
                )

    def _at_station(self, key: Key, given: Any) -> Iterator[Claim]:
        more = MEASURES[key.measure].more
        if more == "station":
            for other, value in self._mapping(given, key.label).items():
                yield key._replace(more=(self._station(other),)), value
        elif more in _POINTS:
            yield from self._at_points(key, given)
        elif more == "count":
            entries: Mapping[Any, Any]
            if is_list(given) and key.measure != "moment":
                entries = dict(enumerate(given))
            else:
                entries = self._mapping(given, key.label)
            for k, value in entries.items():
                yield key._replace(more=(integer(k, f"{key.label}: k"),)), _plain(value)
        elif isinstance(given, Mapping) or (is_list(given) and not self._are_runs(given, key)):
            yield from self._by_class(key, given)
        else:
            yield key, given

    def _are_runs(self, given: Any, key: Key | None = None) -> bool:
        """Whether a list is too long to go by class or, unless it is `key`'s, by station."""
        if key is not None and (key.job_class or not self._classes):
            return not hasattr(given, "__len__") or len(given) > 1
        most = max(len(self._classes) + (0 if key else len(self._stations)), 4)
        return hasattr(given, "__len__") and len(given) > most and not any(map(is_list, given))

    def _samples(self, key: Key, given: Any) -> Iterator[Claim]:
        """The times of single jobs, by station and perhaps by class."""
        if not isinstance(given, Mapping):
            times = given if is_list(given) else [given]
            yield key, given if isinstance(given, Replications) else replications(times)
            return
        for name, own in given.items():
            if key.station is None and self._names_a_station({name: own}):
                yield from self._samples(key._replace(station=self._station(name)), own)
            else:
                yield from self._samples(key._replace(job_class=self._class(name)), own)

    def _names_a_station(self, given: Any) -> bool:
        stations = set(map(fold, self._stations))
        return isinstance(given, Mapping) and any(fold(str(name)) in stations for name in given)

    def _at_points(self, key: Key, given: Any) -> Iterator[Claim]:
        """The values of a service level at several times, or of a quantile at several shares."""
        kind = str(MEASURES[key.measure].more)
        if key.station is None and key.measure not in OF_THE_SYSTEM:
            if len(self._stations) > 1:
                raise ModelError(f"{key.measure} needs a station: give {{name: {{{kind}: value}}}}")
            key = key._replace(station=self._stations[0])
        if not isinstance(given, Mapping):
            raise ModelError(f"{key.label} must map each {kind} to its value, not {brief(given)}")
        for point, value in given.items():
            yield key._replace(more=(to_value(point, f"{key.label}: {kind}"),)), _plain(value)

    def _is_by_class(self, given: Any) -> bool:
        if isinstance(given, Mapping):
            return any(name in self._classes and name not in self._stations for name in given)
        return hasattr(given, "__len__") and len(given) == max(len(self._classes), 1) != len(
            self._stations
        )

    def _fits_classes(self, by_station: Mapping[str, Any]) -> bool:
        nested = any(is_list(x) or isinstance(_plain(x), Mapping) for x in by_station.values())
        return 1 < len(by_station) == len(self._classes) and not nested

    def _by_class(self, key: Key, given: Any) -> Iterator[Claim]:
        if isinstance(given, Mapping):
            named = [(self._class(name), value) for name, value in given.items()]
        else:
            names = [key.job_class] if key.job_class or not self._classes else self._classes
            named = list(self._in_order(given, list(names), key.label).items())
        return ((key._replace(job_class=name), _plain(value)) for name, value in named)

    def _station(self, name: Any) -> str:
        return _known(name, self._stations, "station")

    def _class(self, name: Any) -> str | None:
        if not self._classes and fold(str(name)) in _SOLE_CLASS:
            return None
        return _known(name, self._classes, "class")

    def _pairs(self, given: Any) -> list[Any]:
        pairs = list(given) if is_list(given) else [None]
        if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
            raise ModelError(f"probability = {brief(given)} must be a list of (state, value) pairs")
        return pairs

    def _in_order(self, given: Any, names: list[Any], what: str) -> dict[Any, Any]:
        values = list(given) if is_list(given) else [given]
        if len(values) != len(names):
            raise ModelError(
                f"{what} has {len(values)} values where {len(names)} belong, in the order {names}"
            )
        return dict(zip(names, values, strict=True))

    def _mapping(self, given: Any, what: str) -> Mapping[Any, Any]:
        if not isinstance(given, Mapping):
            raise ModelError(f"{what} must be a mapping from names to values, not {brief(given)}")
        return given


def _known(name: Any, names: list[str], what: str) -> str:
    known: str = respelled(str(name), names)
    if known not in names:
        raise unknown(what, name, names)
    return known
