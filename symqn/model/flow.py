"""How jobs flow through a network, and the checks that this flow has one steady state."""

from collections.abc import Mapping, Sequence
from typing import Any

from symqn.algebra.arithmetic import ONE, ZERO, Value
from symqn.algebra.text import brief
from symqn.chains.graph import reachable
from symqn.errors import ModelError
from symqn.model.routing import SOLE, Node, describe, edges, is_by_class
from symqn.model.shares import check_sum, remainder
from symqn.model.stations import Station, for_class
from symqn.model.workloads import Workload
from symqn.runtime.names import unknown


class Flow:
    """The routing between nodes, with the classes that switch into each other grouped in chains.

    `starts[name]` is a closed class's reference station, or an open class's entry split.
    `edges` is None without routing; otherwise it has a row, of the probabilities that are not
    zero, for each node that jobs reach. `midway` has the closed classes that a job has only in
    the middle of a round, so that the total throughput does not count their passes.
    """

    def __init__(
        self, stations: Sequence[Station], classes: Mapping[str, Workload], routing: Any
    ) -> None:
        self._stations = {station.name: station for station in stations}
        self._classes = classes
        if routing is None:
            self._listed = {}
        else:
            self._listed = edges(routing, self._stations, classes)
        self.starts = {name: self._start(name, routing is not None) for name in classes}
        self.chains = self._chains()
        self.midway: set[str] = set()
        self.notes: list[str] = []
        for chain in self.chains:
            if len(chain) == 1 or not classes[chain[0]].is_closed:
                continue
            if classes[chain[0]].home is None:
                self._note_own_references(chain)
            else:
                self._share_reference(chain)
        self.edges: dict[Node, dict[Node, Value]] | None = None
        if routing is not None:
            self.edges = {}
            for chain in self.chains:
                self.edges.update(self._checked_rows(chain))
            self._check_coverage(is_by_class(routing, self._stations, classes))

    def sources(self, chain: Sequence[str]) -> list[Node]:
        """Where a chain's jobs start: the reference of its first class, or every entry."""
        if self._classes[chain[0]].is_closed:
            chain = chain[:1]
        return [(station, name) for name in chain for station in self.starts[name]]

    def order_of_visits(self) -> Mapping[Node, Mapping[Node, Value]] | None:
        """The routing, or else one that has the model's visits; None if there are several stations.

        Without routing a job makes one visit to each copy of a station. At a lone station of c
        copies, a closed job comes back after every visit, and any other with probability 1 - 1/c.
        """
        station, *others = self._stations.values()
        if self.edges is not None or others or station.visits is not None:
            return self.edges
        again = 1 - ONE / station.copies
        return {
            (node := (station.name, name)): {node: ONE if workload.is_closed else again}
            for name, workload in self._classes.items()
        }

    def guesses_the_order(self) -> bool:
        """Whether arriving jobs visit several copies, in an order that the model leaves open."""
        arriving = not all(workload.is_closed for workload in self._classes.values())
        return self.edges is None and arriving and self._places() != 1

    def _places(self) -> Value | int:
        return sum((station.copies for station in self._stations.values()), ZERO)

    def _start(self, name: str, routed: bool) -> Mapping[str, Value]:
        workload = self._classes[name]
        where = "workload" if name == SOLE else f"class {name!r}"
        if workload.home is None:
            given = workload.entrance
        else:
            given = {workload.home: ONE}
        if given is None:
            served = [s for s, station in self._stations.items() if station.serves(name)]
            if not served and routed:
                raise ModelError(f"{where} has no service time at any station; give it one")
            if name == SOLE:
                with_row = []
            else:
                with_row = [s for s in served if (s, name) in self._listed]
            return {(with_row or served or list(self._stations))[0]: ONE}
        for station in given:
            if station not in self._stations:
                raise unknown("station", station, self._stations, where)
            visits = for_class(self._stations[station].visits, name)
            if workload.is_closed and visits is not None and visits != 1:
                raise ModelError(
                    f"{where}: the reference station {station!r} has {brief(visits)} visits, not "
                    "1; leave out reference, or divide all visits by that number"
                )
        if not routed and not workload.is_closed and self._places() != 1:
            raise ModelError(
                f"{where}: entry has no meaning without routing; give routing, or visits alone"
            )
        return given

    def _chains(self) -> list[tuple[str, ...]]:
        linked: dict[str, set[str]] = {name: set() for name in self._classes}
        for (_, source), row in self._listed.items():
            for _, target in row:
                if self._classes[source].is_closed != self._classes[target].is_closed:
                    raise ModelError(
                        f"routing: class {source!r} switches to {target!r}, but one is open and "
                        "the other closed; switch only between classes of one kind"
                    )
                linked[source].add(target)
                linked[target].add(source)
        groups = (set(reachable([name], linked.__getitem__)) for name in self._classes)
        # The visits of a chain are per visit to the reference of its first class.
        names = sorted(self._classes, key=lambda name: self._classes[name].home is None)
        return list(dict.fromkeys(tuple(n for n in names if n in group) for group in groups))

    def _note_own_references(self, chain: Sequence[str]) -> None:
        """Where no class names a reference, each has its own, which may not be what was meant."""
        firsts = {name: next(iter(self.starts[name])) for name in chain}
        if len(set(firsts.values())) > 1:
            places = " and ".join(f"of {name!r} at {first!r}" for name, first in firsts.items())
            self.notes.append(
                f"No class names a reference, so the system's throughput adds up the visits "
                f"{places}, and its times are per such visit. To count a job once a round, give "
                "one class a reference."
            )

    def _share_reference(self, chain: Sequence[str]) -> None:
        """A class without a reference or a think time of its own takes the chain's reference."""
        (home,) = self.sources(chain)
        reached = set(reachable([home], self._row))
        for name in chain[1:]:
            workload = self._classes[name]
            if workload.home is not None or workload.thinking != 0:
                continue
            if (home[0], name) in reached:
                self.starts[name] = {home[0]: ONE}
            else:
                self.midway.add(name)

    def _row(self, node: Node) -> dict[Node, Value]:
        return {target: p for target, p in self._listed.get(node, {}).items() if p != 0}

    def _checked_rows(self, chain: tuple[str, ...]) -> dict[Node, dict[Node, Value]]:
        closed = self._classes[chain[0]].is_closed
        sources = self.sources(chain)
        for node in reachable(sources, lambda node: self._listed.get(node, ())):
            if closed and node not in self._listed:
                raise ModelError(
                    f"routing has no row for {describe(node)}; say where its jobs go next"
                )
            shares = self._listed.get(node, {}).values()
            check_sum(shares, f"routing from {describe(node)}", may_leave=not closed)
        rows = {node: self._row(node) for node in reachable(sources, self._row)}
        before: dict[Node, list[Node]] = {node: [] for node in rows}
        for node, targets in rows.items():
            if not self._stations[node[0]].serves(node[1]):
                raise ModelError(
                    f"routing sends jobs to {describe(node)}, which has no service time "
                    "for that class; give it one"
                )
            for target in targets:
                before[target].append(node)
        if closed:
            ends = sources
        else:
            ends = [n for n in rows if remainder(rows[n].values()) != 0]
        ending = set(reachable(ends, before.__getitem__))
        for node in rows:
            if node not in ending:
                if closed:
                    fate = f"return to {describe(sources[0])}; add a route back"
                else:
                    fate = "leave the network; let a row sum to less than 1"
                raise ModelError(f"the routing is reducible: jobs at {describe(node)} never {fate}")
        for name in chain:
            workload, node = self._classes[name], (next(iter(self.starts[name])), name)
            if workload.is_closed and node not in rows:
                if workload.closed_jobs != 0 or workload.thinking != 0:
                    raise _never_reached(node)
        return rows

    def _check_coverage(self, by_class: bool) -> None:
        """Everything must be routed to. A listed probability of 0 switches a station off."""
        sources = [node for chain in self.chains for node in self.sources(chain)]
        named = set(reachable(sources, lambda node: self._listed.get(node, ())))
        stations = {station for station, _ in named}
        for station in self._stations:
            if station not in stations:
                raise _never_reached((station, SOLE))
        if by_class:
            for node in self._listed:
                if node not in named:
                    self.notes.append(
                        f"No job reaches {describe(node)}, so its routing is not used."
                    )


def _never_reached(node: Node) -> ModelError:
    return ModelError(
        f"the routing is reducible: no job ever reaches {describe(node)}; "
        "route jobs to it, or remove it"
    )
