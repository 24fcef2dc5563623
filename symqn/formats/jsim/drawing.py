"""A JSIM file as a whole, and the network that it means."""

import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple
from xml.etree.ElementTree import Element

from symqn.algebra.arithmetic import ONE, ZERO, Value
from symqn.algebra.values import integer, located
from symqn.chains.graph import reachable
from symqn.errors import ModelError
from symqn.formats.disk import PathLike
from symqn.formats.jsim.drawn_nodes import JsimNode, read_node, station_of
from symqn.formats.jsim.drawn_regions import bounded_station
from symqn.formats.jsim.drawn_routes import Routes, Row, circuits
from symqn.formats.jsim.drawn_times import Law
from symqn.formats.jsim.elements import (
    check_layout,
    decimal,
    kind,
    name_classes,
    of_class,
    refused,
)
from symqn.formats.safe_xml import named, parse_xml, xml_text
from symqn.model.network import Network, classes_of, flow_of
from symqn.model.routing import Node
from symqn.model.stations import Station
from symqn.model.workloads import Closed, Open, Workload
from symqn.runtime.names import unknown


class JsimClass:
    """A `userClass`. Its `reference` is the node where a job starts."""

    def __init__(self, element: Element) -> None:
        if element.get("type") not in ("open", "closed"):
            raise unknown("type", element.get("type"), ("open", "closed"))
        self.closed = element.get("type") == "closed"
        self.reference = element.get("referencesource", "")
        self.priority = integer(decimal(element.get("priority", "0"), "priority"), "priority")
        jobs = element.get("customers", None if self.closed else "0")
        self.jobs = integer(decimal(jobs, "customers"), "customers")
        if self.jobs and not self.closed:
            raise ModelError("it is open and has customers; make it closed, or remove them")


class Change(NamedTuple):
    """What a step of a what-if block changes in the saved model."""

    jobs: Mapping[str, int] = {}
    times: Mapping[Node, Value] = {}
    """The factor by which a class's times at a source or a station are stretched."""
    servers: Mapping[str, int] = {}
    sizes: Mapping[str, int] = {}


def read_jsim(path: PathLike) -> "Drawing":
    """Read a file, with a warning for each of the drawing's `remarks`."""
    drawing = Drawing(parse_xml(xml_text(path), "JSIM"), Change())
    for remark in drawing.remarks:
        warnings.warn(remark, stacklevel=1)
    return drawing


class Drawing:
    """`network` is the model. The rest is what the stored results need to be understood."""

    def __init__(self, root: Element, change: Change) -> None:
        self.root = root
        sims = [self.root] if self.root.tag == "sim" else self.root.findall("sim")
        if self.root.tag not in ("archive", "sim") or len(sims) != 1:
            raise ModelError("a JSIM file is an <archive> with one <sim> in it, and this is not")
        (self.sim,) = sims
        self.classes: dict[str, JsimClass] = {}
        self.nodes: dict[str, JsimNode] = {}
        for name, element in named(self.sim.iterfind("node"), "node").items():
            with located(f"node {name!r}"):
                node = read_node(element).resized(change.servers.get(name), change.sizes.get(name))
                stretches = {c: factor for (at, c), factor in change.times.items() if at == name}
                self.nodes[name] = node._replace(stretches=stretches)
        for name, element in named(self.sim.iterfind("userclass"), "class").items():
            with located(f"class {name!r}"):
                self.classes[name] = JsimClass(element)
        check_layout(self.root)
        self._preloaded = self._preload()
        for name, jobs in change.jobs.items():
            self.classes[name].jobs = jobs
        references = {c.reference for c in self.classes.values() if c.closed}
        for name, node in self.nodes.items():
            if node.serves:
                name_classes(node.given["ServiceStrategy"], list(self.classes))
            elif node.role == "passage" and name in references:  # its visits are the throughput
                self.nodes[name] = node._replace(role="station")
        self._routes = Routes(self.sim, self.nodes, {c: x.closed for c, x in self.classes.items()})
        self.arrivals = self._arrivals()
        """The time between the arrivals at each source, by class."""
        self.rows: dict[Node, Row] = {}
        """Where jobs go from each source and station that they come to in the long run."""
        self._populations = Counter({c: job_class.jobs for c, job_class in self.classes.items()})
        self._follow_jobs()
        self.visitors = {
            name: visitors
            for name, node in self.nodes.items()
            if node.role == "station"
            and (visitors := [c for c in self.classes if (name, c) in self.rows])
        }
        if not self.visitors:
            raise ModelError("no job comes to a queue or a delay; draw one, and connect it")
        self.stations = {name: self._station(name) for name in self.visitors}
        self.in_regions: set[str] = set()
        """The stations whose capacity is that of a region."""
        for region in self.sim.iterfind("blockingregion"):
            with located(f"region {region.get('name')!r}"):
                bounded = bounded_station(region, self.stations, self.visitors, self.classes)
            if bounded is not None:
                self.stations[bounded.name] = bounded
                self.in_regions.add(bounded.name)
        for name in self.stations:
            with located(f"node {name!r}"):
                self._check_loop(name)
        self.departures = self._departures()
        """Where JSIM's own behaviour departs from the model that was drawn."""
        self.network = self._network()
        self.remarks = [*self.departures, *self._left_out(), *self._moved_references()]
        blocks = root.iterfind("jmodel/parametric")
        self.what_ifs = [block for block in blocks if block.get("enabled") != "false"]

    def changed(self, change: Change) -> "Drawing":
        """The saved drawing at a step of its what-if block. Only new remarks are warned of."""
        drawing = Drawing(self.root, change)
        for remark in drawing.remarks:
            if remark not in self.remarks:
                self.remarks.append(remark)
                warnings.warn(remark, stacklevel=1)
        return drawing

    def rate(self, source: Node) -> Value:
        law = self.arrivals[source]
        return 1 / (law if isinstance(law, Fraction) else law.mean)

    def feeders(self, station: str) -> set[str]:
        """The other nodes that send jobs straight to the station."""
        return {at for at, targets in self._links().items() if station in targets} - {station}

    def _links(self) -> dict[str, set[str]]:
        """The nodes to which each node sends jobs in the long run, passages included."""
        links: dict[str, set[str]] = {}
        steps = self._routes.steps
        for place in reachable(self.rows, lambda place: steps.get(place, ())):
            links.setdefault(place[0], set()).update(to for to, _ in steps.get(place, ()))
        return links

    def _arrivals(self) -> dict[Node, Law]:
        found = {}
        for name in (name for name, node in self.nodes.items() if node.role == "source"):
            for c, job_class in self.classes.items():
                with located(f"node {name!r}, class {c!r}"):
                    law = self.nodes[name].time(c)
                    if law is None:
                        continue
                    if isinstance(law, list) or law == 0:
                        raise refused("times between arrivals that are load-dependent or zero")
                    if job_class.closed or job_class.reference != name:
                        raise ModelError("it has arrivals here, and this is not its source")
                    found[name, c] = law
        return found

    def _follow_jobs(self) -> None:
        """Fill in `rows`. A class without jobs is followed if no other switches into it."""
        for source in self.arrivals:
            self.rows |= self._routes.rows_from([source])
        for c, job_class in sorted(self.classes.items(), key=lambda item: not item[1].jobs):
            if not job_class.closed:
                continue
            node = self.nodes.get(job_class.reference)
            if node is None or node.role != "station":
                raise ModelError(
                    f"class {c!r}: its referenceSource {job_class.reference!r} is no station"
                )
            is_new = all(seen != c for _, seen in self.rows)
            if job_class.jobs or (is_new and node.serves and self._is_served(node, c)):
                with located(f"class {c!r}"):
                    self._follow_closed(c)

    def _follow_closed(self, c: str) -> None:
        """Add the circuit on which a closed class's jobs end up. Their way there is forgotten."""
        job_class = self.classes[c]
        starts = self._preloaded.get(c, [job_class.reference])
        for name in starts:
            if name not in self.nodes or self.nodes[name].role not in ("station", "passage"):
                raise ModelError(f"its preload is at {name!r}, which is no station")
        rows = self._routes.rows_from([(name, c) for name in starts])
        circuit, *others = circuits(rows)
        visiting = [name for name in self.classes if any(name == own for _, own in circuit)]
        elsewhere = [place for place in self.rows if place[1] in visiting and place not in circuit]
        if others or elsewhere:
            apart = elsewhere or others[0]
            raise refused(
                f"jobs of one class that stay apart for ever, at {circuit[0][0]!r} and at "
                f"{apart[0][0]!r}",
                "connect the two, or give each its own class",
            )
        self.rows |= {place: rows[place] for place in circuit}
        if c not in visiting:  # they have switched class for good
            self._populations[visiting[0]] += self._populations.pop(c)

    @staticmethod
    def _is_served(node: JsimNode, job_class: str) -> bool:
        strategy = of_class(node.given["ServiceStrategy"], job_class)
        return kind(strategy) != "DisabledServiceTimeStrategy"

    def _most_jobs(self, station: str) -> int | None:
        """A bound on the jobs that can come to a station; None if an open class comes."""
        if all(self.classes[c].closed for c in self.visitors[station]):
            return sum(job_class.jobs for job_class in self.classes.values())
        return None

    def _station(self, name: str) -> Station:
        priorities = {c: self.classes[c].priority for c in self.visitors[name]}
        with located(f"node {name!r}"):
            return station_of(name, self.nodes[name], priorities, self._most_jobs(name))

    def _preload(self) -> dict[str, list[str]]:
        """The stations at which the jobs of a closed class start, if the file names them."""
        placed: dict[str, list[tuple[str, int]]] = {}
        for station in self.sim.iterfind("preload/stationpopulations"):
            for entry in station:
                name, c = station.get("stationname", ""), entry.get("refclass", "")
                if c not in self.classes:
                    raise unknown("class", c, self.classes, "preload")
                jobs = integer(decimal(entry.get("population"), "population"), "preload")
                if jobs and self.classes[c].closed:
                    placed.setdefault(c, []).append((name, jobs))
        for c, places in placed.items():
            total = sum(jobs for _, jobs in places)
            if total != self.classes[c].jobs:
                raise ModelError(
                    f"class {c!r} has {self.classes[c].jobs} customers, and its preload has "
                    f"{total}; make them equal"
                )
        return {c: [name for name, _ in places] for c, places in placed.items()}

    def _returning(self, name: str) -> set[str]:
        """The classes in which a job that leaves the station can be back in the same instant."""

        def onward(place: Node) -> Row:
            if place in self.rows and self.stations[place[0]].visit_time(place[1]) == 0:
                return self.rows[place]
            return {}

        first = [target for c in self.visitors[name] for target in self.rows[name, c]]
        return {c for at, c in reachable(first, onward) if at == name}

    def _check_loop(self, name: str) -> None:
        """Refuse a loop where the order of the events of one instant changes the results."""
        station = self.stations[name]
        if station.discipline == "priority":
            lowest = min(self.classes[c].priority for c in self.visitors[name])
            if any(self.classes[c].priority > lowest for c in self._returning(name)):
                raise refused(
                    "a priority queue that jobs come straight back to: JSIM can queue such a job "
                    "before the server picks the next, and symqn queues it afterwards",
                    "put a delay on the way back, or let the priorities preempt",
                )
        if station.blocking and self.feeders(name) and self._returning(name):
            most = self._most_jobs(name)
            if most is None or most > station.whole("capacity"):
                raise refused(
                    "BAS blocking at a queue that jobs come straight back to: JSIM puts such a job "
                    "behind those that are blocked, and symqn lets it keep its place",
                    "put a delay on the way back",
                )

    def _departures(self) -> list[str]:
        found = []
        for name, station in self.stations.items():
            if station.speeds is not None:
                remark = (
                    f"station {name!r} is load-dependent: its speed here follows the jobs present, "
                    "while JSIM fixes each time when the service starts, so its results can differ"
                )
                if self.nodes[name].servers != 1:
                    remark += ". Its utilization and waiting are those of one server of that speed"
                found.append(remark)
            if station.blocking:
                for feeder in sorted(self.feeders(name)):
                    held = self.stations.get(feeder) if self.nodes[feeder].serves else None
                    if held is None or not (
                        held.is_delay or held.discipline in ("fcfs", "priority")
                    ):
                        raise ModelError(
                            f"node {name!r}: symqn cannot solve BAS blocking of the jobs from "
                            f"{feeder!r}; only a delay or a queue that never preempts can hold them"
                        )
                    if held.speeds is not None and self.nodes[feeder].servers != 1:
                        raise ModelError(
                            f"node {name!r}: symqn cannot solve BAS blocking of the jobs from "
                            f"{feeder!r}, which is load-dependent at several servers"
                        )
                    has_rivals = len(self.feeders(name)) > 1 or len(self._links()[feeder]) > 1
                    if held.is_delay and has_rivals:
                        found.append(
                            f"delay {feeder!r}: while {name!r} blocks one of its jobs, JSIM holds "
                            "back all the others that finish there, so its results can differ"
                        )
                    if held.capacity is not None:
                        found.append(
                            f"station {feeder!r}: a job that {name!r} blocks keeps its place here, "
                            "while JSIM gives the place to another job, so its results can differ"
                        )
        return found

    def _left_out(self) -> Iterator[str]:
        for name, node in self.nodes.items():
            if node.role == "station" and name not in self.stations:
                yield f"no job comes to station {name!r} in the long run, so it is left out"
        for c in self.classes:
            if c not in classes_of(self.network):
                yield f"class {c!r} comes to no station in the long run, so it is left out"
        for source in self.arrivals:
            passing = sum(p for (to, _), p in self.rows[source].items() if to not in self.stations)
            if 0 < passing < 1:
                yield (
                    f"a share of {passing} of class {source[1]!r} goes straight to a sink and is "
                    "left out, while JSIM counts it in the system's throughput and response time"
                )

    def _moved_references(self) -> Iterator[str]:
        """The classes whose rounds are counted at a station that is not their reference."""
        flow = flow_of(self.network)
        for c, workload in classes_of(self.network).items():
            if workload.is_closed and workload.home is None and c not in flow.midway:
                (station,) = flow.starts[c]
                yield (
                    f"class {c!r} does not come to its reference {self.classes[c].reference!r} in "
                    f"the long run, so its throughput is counted at {station!r}; JSIM counts none"
                )

    def _network(self) -> Network:
        routing: dict[str, dict[str, dict[str | Node, Fraction]]] = {}
        workloads = {}
        for c in self.classes:
            if own := [name for name, visitors in self.visitors.items() if c in visitors]:
                with located(f"class {c!r}"):
                    workloads[c] = self._workload(c, own)
                routing[c] = {
                    name: {
                        to if new == c else (to, new): p
                        for (to, new), p in self.rows[name, c].items()
                        if to in self.stations
                    }
                    for name in own
                }
                for row in routing[c].values():  # a target of several classes names each of them
                    for to in {t[0] for t in row if isinstance(t, tuple)} & row.keys():
                        row[to, c] = row.pop(to)
        return Network(self.stations.values(), workloads, routing)

    def _workload(self, c: str, stations: list[str]) -> Workload:
        """The jobs of a class, which comes to these stations."""
        job_class = self.classes[c]
        if job_class.closed:
            home = job_class.reference if job_class.reference in stations else None
            return Closed(self._populations[c], reference=home, priority=job_class.priority)
        streams = {
            source: shares
            for source in self.arrivals
            if (shares := {s: p for s in stations if (p := self.rows[source].get((s, c)))})
        }
        rates: dict[str, Value] = {}
        for source, shares in streams.items():
            if not isinstance(law := self.arrivals[source], Fraction):
                if len(streams) > 1 or sum(shares.values()) != ONE:
                    raise refused(
                        f"arrivals from {source[0]!r} that are not Poisson, and are split or "
                        "merged before their first station"
                    )
                return Open(arrivals=law, entry=shares, priority=job_class.priority)
            for name, share in shares.items():
                rates[name] = rates.get(name, ZERO) + share / law
        return Open(rates or {stations[0]: 0}, priority=job_class.priority)
