"""What M/G/1, the priority queues and G/M/c share: one infinite queue that each job visits once."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

from symqn.algebra.arithmetic import ZERO, Value
from symqn.algebra.domain import Element
from symqn.algebra.exact import lowest_terms
from symqn.errors import LimitError, ModelError, UndefinedError
from symqn.model.service import is_exponential
from symqn.model.stations import Station
from symqn.solvers.analysis import Analysis, Formula, Request
from symqn.solvers.bcmp.centre import Speeds
from symqn.solvers.markov.large_averages import chain_analysis
from symqn.solvers.obstacles import mean_time, services, visitors
from symqn.solvers.stability import stability
from symqn.solvers.traffic import Loads, RoutingChain

IN_ORDER = ("fcfs", "priority", "priority-pr")
"""The disciplines under which the jobs of one priority start in the order of their arrival."""


def is_single_queue(loads: Loads) -> bool:
    """Whether the network is one station, which every job visits once."""
    station, *others = loads.network.stations
    return not others and all(loads.visits[station.name, name] == 1 for name in loads.classes)


def common_exponential_time(loads: Loads) -> Value | None:
    """The mean service time at the one station, if it is exponential and the same for all jobs."""
    (station,) = loads.network.stations
    times = {mean_time(loads, station, name) for name in visitors(loads, station)}
    alike = len(times) == 1 and 0 not in times
    if alike and all(map(is_exponential, services(loads, station))):
        return times.pop()
    return None


class SingleQueue(Analysis):
    """The stability and the throughput, which follow from the means alone."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        (self.station,) = self.network.stations
        self.servers = self.station.whole("servers")
        parts = (
            w.inflow * self.loads.demands[self.station.name, name]
            for name, w in self.loads.classes.items()
        )
        self.offered = lowest_terms(sum(parts, ZERO))
        """The load: the mean number of busy servers."""
        most = Speeds(self.station, None).last
        self.conditions = stability(self.network, self.station.name, self.offered, most)

    @cached_property
    def _chain(self) -> Analysis | None:
        """The exact solution of the infinite Markov chain, where there is one."""
        try:
            request = Request(self.network, self.loads, "markov", self.request.exact_arithmetic)
            return chain_analysis(request, None)
        except ModelError:
            return None

    def answer(self, question: Callable[[Analysis], Any]) -> Any:
        """What the formulas do not give, such as the stage in service, the chain may."""
        try:
            return question(self)
        except UndefinedError as error:
            try:
                chain = self._chain
            except LimitError as refusal:
                raise UndefinedError(f"{error}. Its Markov chain may tell, but {refusal}") from None
            if chain is None:
                raise
            try:
                found = chain.answer(question)
            except UndefinedError:
                raise error from None
        return Formula(chain.exported(found))

    def normalizer(self, population: Mapping[str, int] | None) -> Element:
        raise UndefinedError("the network has no product form, and so no G")

    def chain_throughput(self, chain: RoutingChain) -> Element:
        return self.domain.convert(self.loads.arrival_rate(chain))

    def stage_probability(self, states: Mapping[Station, int | tuple[int, ...]]) -> Element:
        (state,) = states.values()
        if not isinstance(state, int):
            raise UndefinedError(
                f"method {self.method!r} counts jobs and not stages; solve with method='markov'"
            )
        return self.joint({self.station: state}, None)
