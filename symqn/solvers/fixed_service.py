"""Several servers with one fixed service time D: M/D/c and D/D/c."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import cast

from flint import arb, fmpz

from symqn.algebra.arithmetic import ONE, ZERO, Value, as_fraction_if_rational, to_sympy
from symqn.algebra.balls import Balls
from symqn.algebra.domain import Element
from symqn.algebra.duals import Duals
from symqn.algebra.symbols import fresh_symbol
from symqn.algebra.values import is_negative
from symqn.errors import ModelError, NeedsDigits, UndefinedError
from symqn.model.general_service import Deterministic
from symqn.model.stations import Station, for_class
from symqn.solvers.analysis import Formula, Request
from symqn.solvers.registry import DDC, MDC
from symqn.solvers.single_queue import SingleQueue, is_single_queue
from symqn.solvers.traffic import Loads
from symqn.times.distribution import TimeDistribution
from symqn.times.mdc_times import Crommelin, CrommelinTime
from symqn.times.mg1_times import Case, ServiceTime
from symqn.times.mg1_transforms import Stream
from symqn.times.stage_mixture import from_stages


def fixed_service(loads: Loads) -> Deterministic | None:
    """The service of a single queue with one class, if it is fixed."""
    (name,) = loads.classes
    service = for_class(loads.network.stations[0].service, name)
    if is_single_queue(loads) and isinstance(service, Deterministic):
        return service
    return None


class PoissonFixedQueue(SingleQueue):
    """M/D/c, in balls. The jobs present are those that waited D ago, and all that came since."""

    entry = MDC
    method = "crommelin"

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        reason = "M/D/c depends on the roots of an equation with exp, and has no closed form"
        if isinstance(request.arithmetic([]), Duals):
            raise UndefinedError(f"no sensitivity is found, since {reason}; sweep the parameter")
        if self.network.symbols:
            raise ModelError(f"{reason}; give the symbols values, and solve with digits=")
        if request.arithmetic is not Balls:
            raise NeedsDigits(f"{reason}; {NeedsDigits.ADVICE}")
        self.domain = Balls()
        self.time = cast(Deterministic, fixed_service(self.loads)).time
        self.line = Crommelin(self.offered, self.servers)

    def _chances(self, length: int) -> list[arb]:
        return self.line.chances(self.offered, length)

    def waiting_jobs(self, station: Station, job_class: str | None) -> Element:
        return self.line.binomial_moments(ZERO, 1)[1]

    def queue_length(self, station: Station, job_class: str | None) -> Element:
        return self.waiting_jobs(station, None) + self.work(station, None)

    def joint(self, jobs: Mapping[Station, int], job_class: str | None) -> Element:
        return self._chances(jobs[self.station] + 1)[-1]

    def at_least(self, station: Station, jobs: int, job_class: str | None) -> Element:
        return 1 - self.total(self._chances(jobs))

    def wait_probability(self, station: Station, job_class: str | None) -> Element:
        return 1 - self.line.free_server()

    def moment(self, station: Station, order: int, job_class: str | None) -> Element:
        return self.total(
            moment * fmpz.stirling_s2(order, k) * math.factorial(k)
            for k, moment in enumerate(self.line.binomial_moments(self.offered, order))
        )

    def marginal(self, station: Station, job_class: str | None) -> list[Element] | Formula:
        raise UndefinedError(
            "in M/D/c the probability of k jobs is given one k at a time; "
            "ask for probability or at_least"
        )

    def waiting_distribution(
        self, station: Station, job_class: str | None, digits: int | None
    ) -> TimeDistribution:
        return CrommelinTime(self.line, self.time, ZERO, digits)

    def response_distribution(
        self, station: Station | None, job_class: str | None, digits: int | None
    ) -> TimeDistribution:
        return CrommelinTime(self.line, self.time, self.time, digits)


class RegularQueue(SingleQueue):
    """D/D/c below full load. A job finds the one that came c places before it gone, so none waits.

    The number of jobs moves between the two whole numbers next to the load, which is its mean.
    """

    entry = DDC
    method = "deterministic"

    @staticmethod
    def applies(loads: Loads) -> bool:
        """With a capacity, it must be certain that no job is lost."""
        (workload,), station = loads.classes.values(), loads.network.stations[0]
        service = fixed_service(loads)
        if service is None or not isinstance(workload.arrivals, Deterministic):
            return False
        if station.capacity is None:
            return True
        load = service.time * workload.inflow
        return is_negative(load - station.whole("servers")) and is_negative(
            load - station.whole("capacity")
        )

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.domain = request.exact_arithmetic(self.loads.values())

    def queue_length(self, station: Station, job_class: str | None) -> Element:
        return self.work(station, None)

    def wait_probability(self, station: Station, job_class: str | None) -> Element:
        return self.domain.zero

    def _at_least(self, jobs: Value | int) -> Value:
        share = self.offered - jobs + 1
        if isinstance(share, Fraction):
            return max(ZERO, min(ONE, share))
        import sympy

        return as_fraction_if_rational(sympy.Max(0, sympy.Min(1, share)))

    def at_least(self, station: Station, jobs: int, job_class: str | None) -> Element:
        if jobs > self.servers:
            return self.domain.zero
        if jobs == 0:
            return self.domain.one
        if self.servers == 1:
            return self.work(station, None)
        return Formula(self._at_least(jobs))

    def joint(self, jobs: Mapping[Station, int], job_class: str | None) -> Element:
        tails = (self.at_least(self.station, jobs[self.station] + k, None) for k in (0, 1))
        return self.combine(lambda these, more: these - more, *tails)

    def marginal(self, station: Station, job_class: str | None) -> list[Element] | Formula:
        k = fresh_symbol("k", self.network.symbols)
        return Formula(to_sympy(self._at_least(k) - self._at_least(k + 1)))

    def moment(self, station: Station, order: int, job_class: str | None) -> Element:
        rises = (self._at_least(k + 1) * ((k + 1) ** order - k**order) for k in range(self.servers))
        return Formula(sum(rises, ZERO))

    def variance(self, station: Station, job_class: str | None) -> Element:
        return Formula(self.moment(station, 2, None).expression - self.offered**2)

    def waiting_distribution(
        self, station: Station, job_class: str | None, digits: int | None
    ) -> TimeDistribution:
        return from_stages([(1, [])], digits)

    def response_distribution(
        self, station: Station | None, job_class: str | None, digits: int | None
    ) -> TimeDistribution:
        alone = Case(ONE, None, then=Stream(ONE, fixed_service(self.loads)))
        return ServiceTime([alone], list(self.network.symbols.values()), digits)
