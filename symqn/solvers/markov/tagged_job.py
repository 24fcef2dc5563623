"""The distribution of a wait or a response time, found by following one tagged job.

The job starts in the state that it makes on its arrival, with the share of all arrivals that do so.
From there its time is that until a chain is left. A clock says how fast the time runs in each
state: that of a wait stands still while the job has a server. With geometric service the time is a
number of slots, and the rates are probabilities a slot.
"""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal

from symqn.algebra.arithmetic import as_fraction_if_rational
from symqn.algebra.domain import Domain, Element
from symqn.algebra.kinds import Given
from symqn.algebra.text import brief
from symqn.algebra.values import is_negative
from symqn.chains.finite.reduction import Row, lumped, merged, skip
from symqn.errors import UndefinedError
from symqn.model.stations import Station
from symqn.runtime.budget import limit, require
from symqn.solvers.analysis import Analysis
from symqn.solvers.markov.dynamics import State
from symqn.solvers.markov.space import StateSpace
from symqn.solvers.markov.tags import TAG, Passage
from symqn.solvers.overtaking import runs_in_slots
from symqn.times.distribution import TimeDistribution
from symqn.times.phase_type import from_absorbing_chain

Time = Literal["response", "wait", "start"]
"""All the time at the stations, the time without a server, or the time until service begins."""

_OVER, _NEVER = 0, 1  # the first two states: the time has ended, or it never will
# So many times the limit of states may be built, since lumping merges them: most at one station.
_SPARE, _SPARE_ALONE = 3, 20
_ADVICE = "Ask for the mean, lower the population or the capacities"


class TaggedJobAnalysis(Analysis):
    """An analysis that finds the distributions of all times by following one job."""

    @abstractmethod
    def _follow(
        self, time: Time, station: Station | None, job_class: str | None, digits: int | None
    ) -> TimeDistribution: ...

    def waiting_distribution(
        self, station: Station, job_class: str | None, digits: int | None
    ) -> TimeDistribution:
        return self._follow("wait", station, job_class, digits)

    def all_waiting_distribution(
        self, job_class: str | None, digits: int | None
    ) -> TimeDistribution:
        return self._follow("wait", None, job_class, digits)

    def response_distribution(
        self, station: Station | None, job_class: str | None, digits: int | None
    ) -> TimeDistribution:
        return self._follow("response", station, job_class, digits)

    def service_level(
        self, station: Station, t: Given, job_class: str | None, digits: int | None
    ) -> Any:
        return self._follow("start", station, job_class, digits).cdf(t)


def follow(
    space: StateSpace, passage: Passage, time: Time, rate: Element, digits: int | None
) -> TimeDistribution:
    """The distribution of a time, for the jobs that begin the passage at this `rate`."""
    _check(space, passage)
    domain, chain = space.domain, _TaggedChain(passage, time)
    starts = [chain.starts(weights, total * rate) for weights, total in space.distributions]
    rows, clocks = chain.rows(), chain.clocks
    if slots := runs_in_slots(space.layout.loads):
        check_slots(domain, [*space.rates, *rows])
        _check_clocks(domain, clocks)

    blocks = lumped(rows, [_OVER, _NEVER, *map(repr, clocks[2:])])
    one_of = dict(sorted({block: state for state, block in enumerate(blocks)}.items()))
    require("states", len(one_of), "following one job", _ADVICE, exact=True)
    rows = [merged(rows[state], blocks, block) for block, state in one_of.items()]
    clocks = [clocks[state] for state in one_of.values()]
    starts = [merged(start, blocks) for start in starts]

    still = [i for i, clock in enumerate(clocks) if domain.is_zero(clock)]
    require("seconds", len(still) ** 2 * len(rows) * 1e-7, "following one job", _ADVICE)
    skip(domain, [*rows, *starts], still)
    first, *others = ({i: p for i, p in start.items() if i != _OVER} for start in starts)
    if any(other != first for other in others):
        raise UndefinedError(
            "the jobs keep their order for ever, and this distribution depends on how they started"
        )
    rows = [{j: x / clock for j, x in row.items()} for row, clock in zip(rows, clocks, strict=True)]
    exits = {i: row.pop(_OVER) for i, row in enumerate(rows) if _OVER in row}
    return from_absorbing_chain(domain, first, rows, exits, digits, discrete=slots)


def _check(space: StateSpace, passage: Passage) -> None:
    places = [(i, space.places[i], passage.places[i].keeps_order) for i in passage.indices]
    positions = sum(
        place.count(state[i]) if ordered else len(place.jobs(state[i]))
        for state in space.states
        for i, place, ordered in places
    )
    if positions > (_SPARE if space.places[1:] else _SPARE_ALONE) * limit("states"):
        require("states", positions, "following one job", _ADVICE)
    if space.layout.network.simultaneous:  # each job in service branches every outcome of a slot
        outcomes = sum(map(len, space.rates)) / len(space.rates)
        jobs = space.dynamics.jobs(space.states[0])
        stations = (place.station for place in space.places)
        busy = min(jobs, sum(jobs if s.is_delay else s.whole("servers") for s in stations))
        require("seconds", positions * outcomes * busy * 1e-5, "following one job", _ADVICE)


def check_slots(domain: Domain, rows: Iterable[Mapping[Any, Element]]) -> None:
    """Refuse rates that are no probabilities a slot."""
    totals = {repr(x): x for row in rows for x in [sum(row.values(), domain.zero)]}
    for total in (as_fraction_if_rational(domain.export(x)) for x in totals.values()):
        if is_negative(as_fraction_if_rational(1 - total)):
            raise UndefinedError(
                "what happens slot by slot is not known: at most one event happens in a "
                f"slot, but in one state their probabilities add up to {brief(total)}; "
                "use shorter slots, set simultaneous, or ask for a long-run mean"
            )


def _check_clocks(domain: Domain, clocks: list[Element]) -> None:
    """Refuse a clock that counts parts of a slot."""
    if any(not domain.is_zero(clock) and clock != domain.one for clock in clocks):
        raise UndefinedError(
            "jobs that share a server wait for a part of each slot, so their wait is no number of "
            "slots; ask for its mean, or for the response time's distribution"
        )


class _TaggedChain:
    """Numbers the states with a tagged job as they turn up, and keeps the clock of each."""

    def __init__(self, passage: Passage, time: Time) -> None:
        self._passage, self._time, self._domain = passage, time, passage.layout.domain
        self._numbers: dict[State, int] = {}
        self._states: list[State] = []
        self.clocks = [self._domain.one] * 2

    def starts(self, weights: dict[State, Element], total: Element) -> Row:
        """The probability that a job begins in each state. The other jobs take no time."""
        row: Row = {}
        for state, weight in weights.items():
            for event in self._passage.beginnings(state):
                if (j := self._number(event.after, _OVER)) != _OVER:
                    row[j] = row.get(j, 0) + self._domain.lift(weight) * event.rate
        return {j: flow / total for j, flow in row.items()}

    def rows(self) -> list[Row]:
        """The rates from every state that the starts lead to."""
        return [{}, {}, *self._rows()]

    def _rows(self) -> Iterator[Row]:
        dynamics = self._passage.dynamics()
        gone = _NEVER if self._time == "start" else _OVER  # it left before it was served
        for i, state in enumerate(self._states, 2):
            row: Row = {}
            for event in dynamics.events(state):
                again = event.repeats and event.origin and event.origin.job_class.endswith(TAG)
                if again and self._passage.station:
                    j = _OVER
                else:
                    j = self._number(event.after, gone)
                if j != i:
                    row[j] = row[j] + event.rate if j in row else event.rate
            yield row

    def _number(self, state: State, without_tag: int) -> int:
        if state not in self._numbers:
            index = self._passage.find(state)
            if index is None:
                return without_tag
            if (clock := self._clock(state, index)) is None:
                return _OVER
            self._numbers[state] = len(self.clocks)
            self._states.append(state)
            self.clocks.append(clock)
        return self._numbers[state]

    def _clock(self, state: State, index: int) -> Element | None:
        """How fast the time runs with the tagged job at this place; None if it is over."""
        place, domain = self._passage.places[index], self._domain
        if self._time == "response":
            return domain.one * int(place.station in self._passage.layout.network.stations)
        waits = self._passage.waiting_share(state)
        ends = self._time == "start" or (self._passage.station and not place.interrupts)
        if ends and waits != domain.one:
            return None
        return waits
