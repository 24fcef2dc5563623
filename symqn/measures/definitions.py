"""The measures of a solved network, each defined once for every kind of network and method."""

from collections.abc import Mapping, Sequence
from typing import Self, cast

from symqn.algebra.kinds import Expression, Given, PerClass, Result
from symqn.algebra.text import brief
from symqn.algebra.values import count, integer
from symqn.errors import ModelError, UndefinedError
from symqn.measures.waiting import Waits
from symqn.model.network import (
    classes_of,
    closed_classes_of,
    sole_workload,
    station_named,
    with_population,
    with_workloads,
)
from symqn.model.workloads import Semiclosed
from symqn.runtime import budget
from symqn.solvers.mg1.plain_queue import PlainQueue
from symqn.solvers.registry import BUSY_PERIOD, JOBS_GENERATING_FUNCTION
from symqn.times.distribution import TimeDistribution


class Measures(Waits):
    """Measures are computed when asked for, and share their work.

    With several classes they take `job_class=`, and without it are totals. At a station with
    `copies` they are per copy. In a network of one station, its name may be left out.
    """

    def G(self, n: PerClass | Sequence[Given] | None = None) -> Result:
        """The normalizing constant with `n` jobs, in the model's own demands and think time.

        With classes, `n` maps class names to populations, or lists them in order.

        >>> import symqn as qn
        >>> sol = qn.solve(qn.Network.from_demands({"cpu": 2, "disk": 1}, population=2))
        >>> sol.G(), sol.G(1)
        (Fraction(7, 1), Fraction(3, 1))
        """
        if n is None:
            return self._ask(lambda a: a.normalizer(None))
        workload = sole_workload(self._network)
        if isinstance(workload, Semiclosed):
            jobs = integer(n, "n")
            if jobs > workload.high:
                return self.with_workload(rate=0, low=jobs, high=jobs).G(jobs)
            return self._ask(lambda a: a.normalizer({"": jobs}))
        if isinstance(n, list | tuple):
            closed = list(closed_classes_of(self._network))
            if len(n) != len(closed):
                raise ModelError(f"n = {brief(n)} must list one population for each of {closed}")
            n = dict(zip(closed, n, strict=True))
        return self._like(with_population(self._network, n)).G()

    def throughput(self, station: str | None = None, *, job_class: str | None = None) -> Result:
        """Completions per unit of time: at a station, or of the system at one visit per job.

        >>> import symqn as qn
        >>> sol = qn.solve(qn.Network.from_demands({"cpu": 2, "disk": 1}, population=2))
        >>> sol.throughput()
        Fraction(3, 7)
        """
        return self._measure(
            "throughput",
            station,
            job_class,
            lambda a, at, c: a.flow(at, c) if at else a.throughput(c),
        )

    def utilization(self, station: str | None = None, *, job_class: str | None = None) -> Result:
        """The share of the servers that are busy.

        With `speeds` it is P(not empty), and at a `Delay` the mean number of jobs.

        >>> import symqn as qn
        >>> sol = qn.solve(qn.Network.from_demands({"cpu": 2, "disk": 1}, population=2))
        >>> sol.utilization("cpu")
        Fraction(6, 7)
        """
        return self._measure(
            "utilization", station, job_class, lambda a, at, c: a.utilization(at, c)
        )

    def queue_length(self, station: str | None = None, *, job_class: str | None = None) -> Result:
        """The mean number of jobs present, those in service included: at a station, or at all.

        >>> import symqn as qn
        >>> sol = qn.solve(qn.Network.from_demands({"cpu": 2, "disk": 1}, population=2))
        >>> sol.queue_length("cpu")
        Fraction(10, 7)
        """
        return self._measure(
            "queue_length",
            station,
            job_class,
            lambda a, at, c: a.reported_queue_length(at, c) if at else a.jobs_at_stations(c),
        )

    def residence_time(self, station: str | None = None, *, job_class: str | None = None) -> Result:
        """The time that a job spends at the station, over all its visits. 0 if there are no jobs.

        >>> import symqn as qn
        >>> sol = qn.solve(qn.Network.from_demands({"cpu": 2, "disk": 1}, population=2))
        >>> sol.residence_time("cpu")
        Fraction(10, 3)
        """
        return self._measure(
            "residence_time", station, job_class, lambda a, at, c: a.residence_time(at, c)
        )

    def response_time(self, station: str | None = None, *, job_class: str | None = None) -> Result:
        """The mean time of one visit, or a job's time at all the stations, without thinking.

        >>> import symqn as qn
        >>> sol = qn.solve(qn.Network.from_demands({"cpu": 2, "disk": 1}, population=2))
        >>> sol.response_time()
        Fraction(14, 3)
        """
        return self._measure(
            "response_time",
            station,
            job_class,
            lambda a, at, c: a.visit_time(at, c) if at else a.response_time(c),
        )

    def visits(self, station: str | None = None, *, job_class: str | None = None) -> Result:
        """The mean number of a job's visits to the station, as the traffic equations gave it.

        >>> import symqn as qn
        >>> qn.solve(qn.Network([qn.Queue("disk", time=2, visits=3)], qn.Closed(1))).visits("disk")
        Fraction(3, 1)
        """
        return self._measure(
            "visits", station, job_class, lambda a, at, c: a.per_job(a.loads.visits, at, c)
        )

    def demand(self, station: str | None = None, *, job_class: str | None = None) -> Result:
        """The service that a job needs at the station: its visits times the time of one.

        >>> import symqn as qn
        >>> qn.solve(qn.Network([qn.Queue("disk", time=2, visits=3)], qn.Closed(1))).demand("disk")
        Fraction(6, 1)
        """
        return self._measure(
            "demand", station, job_class, lambda a, at, c: a.per_job(a.loads.demands, at, c)
        )

    def marginal(
        self, station: str | None = None, *, job_class: str | None = None
    ) -> list[Result] | Expression:
        """The distribution [P(0), ..., P(N)] of the jobs present; a formula in `k` if infinite.

        >>> import symqn as qn
        >>> sol = qn.solve(qn.Network.from_demands({"cpu": 2, "disk": 1}, population=2))
        >>> sol.marginal("cpu")
        [Fraction(1, 7), Fraction(2, 7), Fraction(4, 7)]
        """
        found = self._measure("marginal", station, job_class, lambda a, at, c: a.marginal(at, c))
        return cast("list[Result] | Expression", found)

    def at_least(
        self, station: Given | None = None, k: Given | None = None, *, job_class: str | None = None
    ) -> Result:
        """The probability that at least k jobs are present, P(n >= k). k may be a symbol.

        >>> import symqn as qn
        >>> sol = qn.solve(qn.Network.from_demands({"cpu": 2, "disk": 1}, population=2))
        >>> sol.at_least("cpu", 2)
        Fraction(4, 7)
        """
        station, k = self._station_and("at_least", station, k, "k")
        jobs = count(k, "k")
        if not isinstance(jobs, int):
            from symqn.measures.tail_formula import tail_in

            return cast(
                Result, tail_in(jobs, self, station or self._network.stations[0].name, job_class)
            )
        return self._measure(
            "at_least",
            station,
            job_class,
            lambda a, at, c: a.at_least(at, jobs, c) if jobs else a.domain.one,
        )

    def moment(
        self,
        station: str | int | None = None,
        k: int | None = None,
        *,
        job_class: str | None = None,
    ) -> Result:
        """The k-th moment of the number of jobs present, E[n^k].

        >>> import symqn as qn
        >>> sol = qn.solve(qn.Network.from_demands({"cpu": 2, "disk": 1}, population=2))
        >>> sol.moment("cpu", 2)
        Fraction(18, 7)
        """
        station, given = self._station_and("moment", station, k, "k")
        order = integer(given, "k")
        with self._limited():
            seconds = min(order, 10**50) ** 3 * 1e-8
            budget.require("seconds", seconds, f"the moment of order {brief(order)}")
        return self._measure(
            "moment",
            station,
            job_class,
            lambda a, at, c: a.moment(at, order, c) if order else a.domain.one,
        )

    def variance(self, station: str | None = None, *, job_class: str | None = None) -> Result:
        """The variance of the number of jobs present.

        >>> import symqn as qn
        >>> sol = qn.solve(qn.Network.from_demands({"cpu": 2, "disk": 1}, population=2))
        >>> sol.variance("cpu")
        Fraction(26, 49)
        """
        return self._measure("variance", station, job_class, lambda a, at, c: a.variance(at, c))

    def jobs_generating_function(self, station: str | None = None) -> Expression:
        """E[z^n] of the number n of jobs present in M/M/c or M/G/1, in the symbol `z`.

        >>> import symqn as qn
        >>> qn.solve(qn.Network([qn.Queue("q", rate=3)], qn.Open(1))).jobs_generating_function()
        2/(3*(1 - z/3))
        """
        queue = PlainQueue(self._evaluator.analysis.loads, JOBS_GENERATING_FUNCTION)
        self._station("marginal", station)
        with self._limited():
            return queue.generating_function()

    def busy_period(
        self, station: str | None = None, *, job_class: str | None = None
    ) -> TimeDistribution:
        """The time from an arrival at an empty M/M/c or M/G/1 queue until it is empty again.

        >>> import symqn as qn
        >>> qn.solve(qn.kendall("M/M/1")).busy_period().mean()
        1/(-lambda + mu)
        """
        queue = PlainQueue(self._evaluator.analysis.loads, BUSY_PERIOD)
        if self._class(job_class) is not None:
            raise UndefinedError("a busy period is that of all classes; leave job_class out")
        period = queue.busy_period(self._digits)
        found: TimeDistribution = self._distribution(
            "busy_period", station, None, lambda *_: period
        )
        return found

    def overlap(self, a: str, b: str, *, job_class: str | None = None) -> Result:
        """The probability that both stations have a job.

        >>> import symqn as qn
        >>> sol = qn.solve(qn.Network.from_demands({"cpu": 2, "disk": 1}, population=2))
        >>> sol.overlap("cpu", "disk")
        Fraction(2, 7)
        """
        first, second = station_named(self._network, a), station_named(self._network, b)
        name = self._class(job_class)
        if first is second:
            return self.at_least(a, 1, job_class=job_class)
        return self._ask(lambda analysis: analysis.overlap(first, second, name))

    def probability(self, jobs: Mapping[str, int], *, job_class: str | None = None) -> Result:
        """The probability of these numbers of jobs; stations left out are summed over.

        >>> import symqn as qn
        >>> sol = qn.solve(qn.Network.from_demands({"cpu": 2, "disk": 1}, population=2))
        >>> sol.probability({"cpu": 1, "disk": 1})
        Fraction(2, 7)
        """
        if not isinstance(jobs, Mapping):
            raise ModelError(f"{brief(jobs)} must map station names to numbers of jobs")
        state = {
            station_named(self._network, s): integer(k, f"the jobs at {s!r}")
            for s, k in jobs.items()
        }
        name = self._class(job_class)
        return self._ask(lambda a: a.joint(state, name) if state else a.domain.one)

    def stage_probability(self, states: Mapping[str, int | Sequence[int]]) -> Result:
        """The probability of stage-level states, for one class; other stations are summed over.

        A station's state is a number of jobs or, if it has a `service`, a list. Under "ps" and at
        a `Delay` it lists the jobs in each stage. Otherwise it lists each job's stage, counted
        from 1, with those in service first and 0 for one that has not started.

        >>> import symqn as qn
        >>> cpu = qn.Queue("cpu", service=qn.Hypoexponential([1, 2]), discipline="ps")
        >>> qn.solve(qn.Network([cpu], qn.Closed(2))).stage_probability({"cpu": [1, 1]})
        Fraction(4, 9)
        """
        if len(classes_of(self._network)) > 1:
            raise ModelError("stage_probability takes one class; with several, read markov_chain")
        if not isinstance(states, Mapping):
            raise ModelError(f"{brief(states)} must map station names to their states")
        stations = {station_named(self._network, name): state for name, state in states.items()}
        checked = {station: station.stage_state(state) for station, state in stations.items()}
        for station, state in checked.items():
            if station.order.keeps_order and station.order.preempts and isinstance(state, tuple):
                if all(self.probability({station.name: k}) == 0 for k in range(2)):
                    raise UndefinedError(
                        f"the oldest job at station {station.name!r} is never served, so its stage "
                        "depends on how the jobs started; ask for a number of jobs"
                    )
        return self._ask(lambda a: a.stage_probability(checked) if checked else a.domain.one)

    def population_distribution(self) -> dict[int, Result]:
        """The probability of each number K of jobs in the whole network, where K has a bound.

        >>> import symqn as qn
        >>> qn.solve(qn.load("semiclosed")).population_distribution()
        {1: Fraction(180, 359), 2: Fraction(114, 359), 3: Fraction(65, 359)}
        """
        return cast(dict[int, Result], self._ask(lambda a: a.population_distribution()))

    def loss(self, *, job_class: str | None = None) -> Result:
        """The share of arrivals lost at a semiclosed network's `high`, or at a full station.

        At `high` the last arrival rate goes on, unless the rate is a function with a value there.

        >>> import symqn as qn
        >>> qn.solve(qn.load("semiclosed")).loss()
        Fraction(65, 359)
        """
        return self._measure("loss", None, job_class, lambda a, _, c: a.loss(c))

    def with_workload(self, **changes: object) -> Self:
        """The solution with other workload arguments, such as `rate`, `low` or `population`.

        The table of G (the R array) is used again, and continued where the population grows.

        >>> import symqn as qn
        >>> qn.solve(qn.load("semiclosed")).with_workload(rate=2, high=2).loss()
        Fraction(19, 34)
        """
        workload = sole_workload(self._network)
        if workload is None:
            raise ModelError("the network has several workloads; use network.replace(workload=...)")
        (name,) = classes_of(self._network)
        return self._like(with_workloads(self._network, {name: workload.replace(**changes)}))
