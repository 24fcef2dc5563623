"""The measures of a solved network, each defined once for every kind of network and method."""

from collections.abc import Mapping
from typing import Any, Self

from symqn import budget
from symqn.algebra.arithmetic import Expr, Value
from symqn.algebra.domain import Element
from symqn.algebra.text import brief
from symqn.algebra.values import integer
from symqn.errors import ModelError, UndefinedError
from symqn.model.network import (
    Network,
    checked_network,
    classes_of,
    sole_workload,
    station_named,
    with_population,
    with_workloads,
)
from symqn.model.stations import stage_state
from symqn.model.workloads import Closed, Semiclosed
from symqn.names import unknown
from symqn.solvers.analysis import Analysis
from symqn.solvers.dispatch import analyse
from symqn.solvers.evaluation import Certain, Evaluator, Exact, Question, checked_digits


class Measures:
    """Measures are computed when asked for, and share their work.

    With several classes they take `job_class=`, and without it are totals. At a station with
    `copies` they are per copy.
    """

    def __init__(
        self,
        network: Network,
        method: str = "auto",
        digits: int | None = None,
        _earlier: Analysis | None = None,
    ) -> None:
        self._network, self._method, self._digits = checked_network(network), method, digits
        self._limits = budget.overrides()
        self._evaluator: Evaluator
        if digits is None:
            self._evaluator = Exact(network, analyse(network, method, earlier=_earlier))
        else:
            self._digits = checked_digits(digits, network)
            self._evaluator = Certain(network, method, self._digits, _earlier)

    def __reduce__(self) -> tuple[type, tuple[Network, str, int | None]]:
        """FLINT's polynomials cannot be pickled, so a copy solves again."""
        return type(self), (self._network, self._method, self._digits)

    @property
    def network(self) -> Network:
        """The network that was solved."""
        return self._network

    @property
    def method(self) -> str:
        """How it was solved, such as "convolution" or "markov"."""
        return self._evaluator.analysis.method

    @property
    def digits(self) -> int | None:
        """The significant digits that are certain, or None if the results are exact."""
        return self._digits

    @property
    def conditions(self) -> tuple[Expr, ...]:
        """The inequalities under which a symbolic open network is stable. `subs` enforces them."""
        return self._evaluator.analysis.conditions

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the results should know: an assumption, or why this method was used."""
        return self._evaluator.analysis.notes

    def G(self, n: object = None) -> Value:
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
            closed = [
                name for name, w in classes_of(self._network).items() if isinstance(w, Closed)
            ]
            if len(n) != len(closed):
                raise ModelError(f"n = {brief(n)} must list one population for each of {closed}")
            n = dict(zip(closed, n, strict=True))
        return self._like(with_population(self._network, n)).G()

    def throughput(self, station: str | None = None, *, job_class: str | None = None) -> Value:
        """Completions per unit of time: at a station, or of the system at one visit per job.

        >>> import symqn as qn
        >>> sol = qn.solve(qn.Network.from_demands({"cpu": 2, "disk": 1}, population=2))
        >>> sol.throughput()
        Fraction(3, 7)
        """
        name = self._class(job_class)
        self._need_scale("a throughput")
        if station is None:
            return self._ask(lambda a: a.throughput(name))
        at = station_named(self._network, station)
        return self._ask(lambda a: a.flow(at, name))

    def utilization(self, station: str, *, job_class: str | None = None) -> Value:
        """Busy servers over servers; P(not empty) with `speeds`; the mean number at a `Delay`.

        >>> import symqn as qn
        >>> sol = qn.solve(qn.Network.from_demands({"cpu": 2, "disk": 1}, population=2))
        >>> sol.utilization("cpu")
        Fraction(6, 7)
        """
        at, name = station_named(self._network, station), self._class(job_class)
        return self._ask(lambda a: a.utilization(at, name))

    def queue_length(self, station: str, *, job_class: str | None = None) -> Value:
        """The mean number of jobs present, those in service included.

        >>> import symqn as qn
        >>> sol = qn.solve(qn.Network.from_demands({"cpu": 2, "disk": 1}, population=2))
        >>> sol.queue_length("cpu")
        Fraction(10, 7)
        """
        at, name = station_named(self._network, station), self._class(job_class)
        return self._ask(lambda a: a.queue_length(at, name))

    def residence_time(self, station: str, *, job_class: str | None = None) -> Value:
        """The time that a job spends at the station, over all its visits. 0 if there are no jobs.

        >>> import symqn as qn
        >>> sol = qn.solve(qn.Network.from_demands({"cpu": 2, "disk": 1}, population=2))
        >>> sol.residence_time("cpu")
        Fraction(10, 3)
        """
        at, name = station_named(self._network, station), self._class(job_class)
        self._need_scale("a residence time")
        return self._ask(lambda a: a.residence_time(at, name))

    def response_time(self, station: str | None = None, *, job_class: str | None = None) -> Value:
        """The time of one visit; of the system, the sum of the residence times, without thinking.

        >>> import symqn as qn
        >>> sol = qn.solve(qn.Network.from_demands({"cpu": 2, "disk": 1}, population=2))
        >>> sol.response_time()
        Fraction(14, 3)
        """
        name = self._class(job_class)
        self._need_scale("a response time")
        if station is None:
            return self._ask(lambda a: a.response_time(name))
        at = station_named(self._network, station)
        return self._ask(lambda a: a.visit_time(at, name))

    def marginal(self, station: str, *, job_class: str | None = None) -> list[Value] | Expr:
        """[P(0), ..., P(N)]; a SymPy expression in `k` where there is no last entry.

        >>> import symqn as qn
        >>> sol = qn.solve(qn.Network.from_demands({"cpu": 2, "disk": 1}, population=2))
        >>> sol.marginal("cpu")
        [Fraction(1, 7), Fraction(2, 7), Fraction(4, 7)]
        """
        at, name = station_named(self._network, station), self._class(job_class)
        return self._ask(lambda a: a.marginal(at, name))

    def at_least(self, station: str, k: int, *, job_class: str | None = None) -> Value:
        """P(n >= k).

        >>> import symqn as qn
        >>> sol = qn.solve(qn.Network.from_demands({"cpu": 2, "disk": 1}, population=2))
        >>> sol.at_least("cpu", 2)
        Fraction(4, 7)
        """
        at, name, jobs = (
            station_named(self._network, station),
            self._class(job_class),
            integer(k, "k"),
        )
        return self._ask(lambda a: a.at_least(at, jobs, name) if jobs else a.domain.one)

    def moment(self, station: str, k: int, *, job_class: str | None = None) -> Value:
        """E[n^k].

        >>> import symqn as qn
        >>> sol = qn.solve(qn.Network.from_demands({"cpu": 2, "disk": 1}, population=2))
        >>> sol.moment("cpu", 2)
        Fraction(18, 7)
        """
        at, name, order = (
            station_named(self._network, station),
            self._class(job_class),
            integer(k, "k"),
        )
        with budget.limits(**self._raised_limits()):
            budget.require(
                "seconds", min(order, 10**50) ** 3 * 1e-8, f"the moment of order {brief(order)}"
            )
        return self._ask(lambda a: a.moment(at, order, name) if order else a.domain.one)

    def variance(self, station: str, *, job_class: str | None = None) -> Value:
        """The variance of the number of jobs present.

        >>> import symqn as qn
        >>> sol = qn.solve(qn.Network.from_demands({"cpu": 2, "disk": 1}, population=2))
        >>> sol.variance("cpu")
        Fraction(26, 49)
        """
        at, name = station_named(self._network, station), self._class(job_class)

        def variance(a: Analysis) -> Element:
            mean = a.queue_length(at, name)
            return a.moment(at, 2, name) - mean * mean

        return self._ask(variance)

    def overlap(self, a: str, b: str, *, job_class: str | None = None) -> Value:
        """P(both stations are busy).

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

    def probability(self, jobs: Mapping[str, int], *, job_class: str | None = None) -> Value:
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

    def stage_probability(self, states: Mapping[str, object]) -> Value:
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
        checked = {station: stage_state(station, state) for station, state in stations.items()}
        for station, state in checked.items():
            if station.discipline == "lcfs-pr" and isinstance(state, tuple):
                if all(self.probability({station.name: k}) == 0 for k in range(2)):
                    raise UndefinedError(
                        f"the oldest job at station {station.name!r} is never served, so its stage "
                        "depends on how the jobs started; ask for a number of jobs"
                    )
        return self._ask(lambda a: a.stage_probability(checked) if checked else a.domain.one)

    def population_distribution(self) -> dict[int, Value]:
        """The probability of each number K of jobs in the whole network, where K has a bound.

        >>> import symqn as qn
        >>> qn.solve(qn.load("semiclosed")).population_distribution()
        {1: Fraction(180, 359), 2: Fraction(114, 359), 3: Fraction(65, 359)}
        """
        distribution: dict[int, Value] = self._ask(lambda a: a.population_distribution())
        return distribution

    def loss(self, *, job_class: str | None = None) -> Value:
        """The share of arrivals lost at a semiclosed network's `high`, or at a full station.

        At `high` the last arrival rate goes on, unless the rate is a function with a value there.

        >>> import symqn as qn
        >>> qn.solve(qn.load("semiclosed")).loss()
        Fraction(65, 359)
        """
        name = self._class(job_class)
        return self._ask(lambda a: a.loss(name))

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

    def subs(self, values: Mapping[Any, object] | None = None, /, **named: object) -> Self:
        """The solution with symbols replaced by name. Give a mapping for a name such as "lambda".

        The new model is checked and solved, so the result is right even where a formula of the
        old one would read 0/0.

        >>> import symqn as qn
        >>> qn.solve(qn.Network.from_demands(["a", "b"], 2)).subs(a=1, b=0.5).G()
        Fraction(7, 4)
        """
        with budget.limits(**self._raised_limits()):
            return self._like(self._network.subs(values, **named))

    def _like(self, network: Network) -> Self:
        """Another network solved in the same way, with whatever work can serve again."""
        with budget.limits(**self._raised_limits()):
            return type(self)(network, self._method, self._digits, self._evaluator.analysis)

    def _ask(self, question: Question) -> Any:
        if not self._limits:
            return self._evaluator.ask(question)
        with budget.limits(**self._raised_limits()):
            return self._evaluator.ask(question)

    def _raised_limits(self) -> dict[str, float]:
        return {**self._limits, **budget.overrides()}

    def _class(self, job_class: str | None) -> str | None:
        classes = classes_of(self._network)
        if job_class is not None and (not job_class or job_class not in list(classes)):
            raise unknown("class", job_class, filter(None, classes))
        return None if len(classes) == 1 else job_class

    def _need_scale(self, what: str) -> None:
        if self._network.measured is not None:
            raise UndefinedError(f"{what} is unknown: {missing_scale(self._network)}")


def missing_scale(network: Network) -> str:
    given = "busy times" if network.measured == "busy_time" else "utilizations"
    return (
        f"{given} fix the demands only up to a factor; the missing measurement is the number of "
        f"jobs completed (completions){' in a known time (interval)' * (given == 'utilizations')}"
    )


def analysis_of(measures: Measures) -> Analysis:
    return measures._evaluator.analysis


def solved_like(measures: Measures, network: Network) -> Measures:
    return measures._like(network)


def seen_through(measures: Measures, network: Network, evaluator: Evaluator) -> Measures:
    """The measures of `network` as another evaluator answers them."""
    other = object.__new__(type(measures))
    other.__dict__.update(measures.__dict__)
    other._network, other._evaluator = network, evaluator
    return other


def evaluator_of(measures: Measures) -> Evaluator:
    return measures._evaluator
