"""Writes a network in JMT's layout, or says what that would lose."""

import warnings
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import cast
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from symqn.algebra.arithmetic import ONE, ZERO, Value, numeric
from symqn.algebra.numerals import decimal_text, terminating_text
from symqn.algebra.text import brief
from symqn.errors import ModelError
from symqn.model.network import Network, closed_classes_of, is_rational
from symqn.model.stations import Station
from symqn.runtime.budget import require
from symqn.runtime.names import unused_name
from symqn.solvers.obstacles import can_fill, ends_with_its_speeds, mean_time, obstacles
from symqn.solvers.registry import JMVA_FILE
from symqn.solvers.traffic import Loads

_SCHEMA = {
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:noNamespaceSchemaLocation": "JMTmodel.xsd",
}


def jmva_text(network: Network) -> str:
    """Routing becomes visits, copies become stations, and think times become a delay station."""
    loads = Loads(network)
    if lost := list(dict.fromkeys(_losses(loads))):
        raise ModelError(
            f"a JMVA file would lose {'; '.join(lost)}. Nothing was written; save it as .toml"
        )
    writer = _Writer(loads)
    root = writer.document()
    if writer.rounded:
        more = f", and {len(writer.rounded) - 5} more" if len(writer.rounded) > 5 else ""
        warnings.warn(
            f"JMVA holds decimals, so these are rounded: {', '.join(writer.rounded[:5])}{more}",
            stacklevel=3,
        )
    if any(workload.thinking for workload in loads.classes.values()):
        warnings.warn(
            "JMVA has no think time, so it becomes a delay station, which the system's response "
            "time then includes",
            stacklevel=3,
        )
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8" standalone="no"?>\n{tostring(root, "unicode")}\n'


def _losses(loads: Loads) -> Iterator[str]:
    network = loads.network
    if network.symbols:
        yield f"the symbols {', '.join(network.symbols)}"
    elif not is_rational(network):
        yield "the irrational values"
    lacking = [feature.phrase for feature in JMVA_FILE.lacks(network)]
    for station in network.stations:
        if _has_capacity(loads, station):
            lacking.append(f"the capacity of station {station.name!r}")
        if station.speeds is not None and any(not w.is_bounded for w in loads.classes.values()):
            yield f"the speeds of station {station.name!r}, which it holds for closed classes only"
    yield from lacking
    if not (network.symbols or lacking):
        yield from (f"that {obstacle}" for obstacle in obstacles(loads))


def _has_capacity(loads: Loads, station: Station) -> bool:
    """Whether the station has a capacity that is more than the end of its list of times."""
    listed = ends_with_its_speeds(station) and not can_fill(loads, station)
    return station.capacity is not None and not listed


class _Writer:
    def __init__(self, loads: Loads) -> None:
        self._loads = loads
        self._labels = {name: name or "Class1" for name in loads.classes}
        self._closed = closed_classes_of(loads.network)
        self._taken = {station.name for station in loads.network.stations}
        self._visits: dict[str, Mapping[str, Value]] = {}  # of the stations written so far
        self.rounded: list[str] = []

    def document(self) -> Element:
        root = Element("model", _SCHEMA)
        parameters = SubElement(root, "parameters")
        classes = SubElement(parameters, "classes", number=str(len(self._labels)))
        for name, label in self._labels.items():
            workload = self._loads.classes[name]
            if workload.is_closed:
                SubElement(classes, "closedclass", name=label, population=str(workload.closed_jobs))
            else:
                rate = self._decimal(workload.inflow, f"the rate of {label}")
                SubElement(classes, "openclass", name=label, rate=rate)
        stations = SubElement(parameters, "stations")
        for station in self._loads.network.stations:
            require(
                "points",
                numeric(station.copies),
                f"writing the copies of {station.name!r}",
                exact=True,
            )
            for copy in range(1, numeric(station.copies) + 1):
                self._station(
                    stations,
                    station,
                    station.name if station.copies == 1 else self._fresh(f"{station.name}[{copy}]"),
                )
        if any(workload.thinking for workload in self._closed.values()):
            times = {
                name: [self._closed[name].thinking if name in self._closed else ZERO]
                for name in self._labels
            }
            visits = {name: Fraction(name in self._closed) for name in self._labels}
            self._fill(
                SubElement(stations, "delaystation", name=self._fresh("Think")), times, visits
            )
        stations.set("number", str(len(stations)))
        references = SubElement(parameters, "ReferenceStation", number=str(len(self._labels)))
        reference = self._reference()
        for name, label in self._labels.items():
            place = reference if name in self._closed else "Arrival Process"
            SubElement(references, "Class", name=label, refStation=place)
        settings = SubElement(root, "algParams")
        SubElement(settings, "algType", maxSamples="10000", name="MVA", tolerance="1.0E-7")
        SubElement(settings, "compareAlgs", value="false")
        return root

    def _reference(self) -> str:
        """One station for all the closed classes: if possible, one that each visits once.

        JMT shows a class's throughput at this station, and its times per visit to it.
        """

        def not_once(station: str) -> dict[str, Value]:
            return {c: v for c, v in self._visits[station].items() if c in self._closed and v != 1}

        best = min(
            self._visits, key=lambda s: ([*not_once(s).values()].count(ZERO), len(not_once(s)))
        )
        if factors := [f"{brief(v)} for {self._labels[c]}" for c, v in not_once(best).items()]:
            warnings.warn(
                "no station has one visit from each closed class, so the system throughput that "
                f"JMT shows is that of its reference station {best!r}: symqn's times "
                f"{', '.join(factors)}",
                stacklevel=5,
            )
        return best

    def _station(self, parent: Element, station: Station, name: str) -> None:
        visits = {c: self._loads.visits[station.name, c] for c in self._labels}
        if station.speeds is not None:
            jobs = max(sum(numeric(w.closed_jobs) for w in self._closed.values()), 1)
        else:
            jobs = 1
        require("points", jobs, f"writing the speeds of {station.name!r}", exact=True)
        speeds = [ONE] if station.is_delay else [station.speed(k) for k in range(1, jobs + 1)]
        times = {}
        for c in self._labels:
            if visits[c]:
                time = mean_time(self._loads, station, c)
            else:
                time = station.visit_time(c) or ZERO
            times[c] = [time / s for s in speeds]
        if station.is_delay:
            element = SubElement(parent, "delaystation", name=name)
        else:
            tag = "listation" if station.speeds is None else "ldstation"
            element = SubElement(parent, tag, name=name, servers=str(station.servers))
        self._fill(element, times, visits)

    def _fill(
        self, element: Element, times: Mapping[str, list[Value]], visits: Mapping[str, Value]
    ) -> None:
        where = element.attrib["name"]
        self._visits[where] = visits
        time_list, visit_list = SubElement(element, "servicetimes"), SubElement(element, "visits")
        for name, label in self._labels.items():
            entry = SubElement(
                time_list,
                "servicetimes" if element.tag == "ldstation" else "servicetime",
                customerclass=label,
            )
            entry.text = ";".join(self._decimal(time, f"a time at {where}") for time in times[name])
            SubElement(visit_list, "visit", customerclass=label).text = self._decimal(
                visits[name], f"the visits to {where}"
            )

    def _decimal(self, value: Value, what: str) -> str:
        if value and not Fraction(1, 10**307) < value < 10**308:
            raise ModelError(
                f"{what} is {brief(value)}, which no double holds. Nothing was written"
            )
        text = terminating_text(cast(Fraction, value)) or str(decimal_text(value, 17))
        if Fraction(text) != value:
            self.rounded.append(f"{what}, {brief(value)}, to {text}")
        if text.isdigit():
            return f"{text}.0"
        return text.replace("e+", "E").replace("e", "E")

    def _fresh(self, name: str) -> str:
        name = unused_name(name, self._taken)
        self._taken.add(name)
        return name
