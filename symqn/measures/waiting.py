"""The measures that answer "how long do I wait?". `Measures` has them all."""

from typing import cast

from symqn.algebra.kinds import Given, Result
from symqn.measures.asking import Asking
from symqn.times.distribution import TimeDistribution


class Waits(Asking):
    """Waits are averaged over the jobs that are let in, as each finds the station on arrival."""

    def waiting_jobs(self, station: str | None = None, *, job_class: str | None = None) -> Result:
        """Lq, the queue length less the jobs that hold a server. Of the system, it is the sum.

        >>> import symqn as qn
        >>> qn.solve(qn.Network([qn.Queue("q", rate=2, servers=2)], qn.Open(3))).waiting_jobs()
        Fraction(27, 14)
        """
        return self._measure(
            "waiting_jobs",
            station,
            job_class,
            lambda a, at, c: a.waiting_jobs(at, c) if at else a.all_waiting_jobs(c),
        )

    def waiting_time(self, station: str | None = None, *, job_class: str | None = None) -> Result:
        """Wq, the mean wait of one visit. Of the system, it is a job's wait over all its visits.

        >>> import symqn as qn
        >>> qn.solve(qn.Network([qn.Queue("q", rate=2, servers=2)], qn.Open(3))).waiting_time()
        Fraction(9, 14)
        """
        return self._measure(
            "waiting_time",
            station,
            job_class,
            lambda a, at, c: a.waiting_time(at, c) if at else a.all_waiting_time(c),
        )

    def wait_probability(
        self, station: str | None = None, *, job_class: str | None = None
    ) -> Result:
        """The probability that a job that is let in finds no free server.

        >>> import symqn as qn
        >>> qn.solve(qn.Network([qn.Queue("q", rate=2, servers=2)], qn.Open(3))).wait_probability()
        Fraction(9, 14)
        """
        return self._measure(
            "wait_probability", station, job_class, lambda a, at, c: a.wait_probability(at, c)
        )

    def abandonment(self, station: str | None = None, *, job_class: str | None = None) -> Result:
        """The share of the jobs let in that leave unserved, at a station or anywhere.

        >>> import symqn as qn
        >>> qn.solve(qn.load("tutorial")).abandonment()
        Fraction(0, 1)
        """
        return self._measure(
            "abandonment", station, job_class, lambda a, at, c: a.abandonment(at, c)
        )

    def blocked(self, station: str | None = None, *, job_class: str | None = None) -> Result:
        """The mean share of the station's servers that hold a job which cannot move on.

        >>> import symqn as qn
        >>> qn.solve(qn.load("tutorial")).blocked("cpu")
        Fraction(0, 1)
        """
        return self._measure("blocked", station, job_class, lambda a, at, c: a.blocked(at, c))

    def waiting_distribution(
        self,
        station: str | None = None,
        *,
        job_class: str | None = None,
        found: Given | None = None,
    ) -> TimeDistribution:
        """The distribution of the time from a job's arrival to the start of its service.

        Where service is interrupted, it is all of the job's time without a server. Of the system,
        it is a job's wait over all its visits. With `found`, it is the wait of a job that finds so
        many others, waiting or in service, at a first-come station with exponential service.

        >>> import symqn as qn
        >>> sol = qn.solve(qn.Network([qn.Queue("q", rate=2, servers=2)], qn.Open(3)))
        >>> sol.waiting_distribution().cdf("t")
        1 - 9*exp(-t)/14
        >>> sol.waiting_distribution(found=4).mean()
        Fraction(3, 4)
        """
        if found is not None:
            return self._after_finding("wait", station, job_class, found)
        time: TimeDistribution = self._distribution(
            "waiting_distribution",
            station,
            job_class,
            lambda a, at, c: (
                a.waiting_distribution(at, c, self._digits)
                if at
                else a.all_waiting_distribution(c, self._digits)
            ),
        )
        return time

    def response_distribution(
        self,
        station: str | None = None,
        *,
        job_class: str | None = None,
        found: Given | None = None,
    ) -> TimeDistribution:
        """The distribution of the time of one visit, or of a job's time at all the stations.

        With `found`, it is the time of a job that finds so many others at the station.

        >>> import symqn as qn
        >>> sol = qn.solve(qn.Network([qn.Queue("q", rate=2)], qn.Open(1)))
        >>> sol.response_distribution().sf("t")
        exp(-t)
        """
        if found is not None:
            return self._after_finding("response", station, job_class, found)
        time: TimeDistribution = self._distribution(
            "response_distribution",
            station,
            job_class,
            lambda a, at, c: a.response_distribution(at, c, self._digits),
        )
        return time

    def service_level(
        self, station: Given | None = None, t: Given | None = None, *, job_class: str | None = None
    ) -> Result:
        """The probability that a job that is let in starts its service within the time `t`.

        >>> import symqn as qn
        >>> sol = qn.solve(qn.Network([qn.Queue("q", rate=2, servers=2)], qn.Open(3)))
        >>> sol.service_level("q", 0.5)
        1 - 9*exp(-1/2)/14
        """
        station, time = self._station_and("service_level", station, t, "t")
        found = self._distribution(
            "service_level",
            station,
            job_class,
            lambda a, at, c: a.service_level(at, time, c, self._digits),
        )
        return cast(Result, found)

    def waiting_quantile(
        self, p: Given, station: str | None = None, *, job_class: str | None = None
    ) -> Result:
        """The wait that a share `p` of the jobs do not exceed, at a station or in the system.

        >>> import symqn as qn
        >>> sol = qn.solve(qn.Network([qn.Queue("q", rate=2)], qn.Open(1)))
        >>> sol.waiting_quantile(0.9)
        log(5)
        """
        return self.waiting_distribution(station, job_class=job_class).quantile(p)

    def response_quantile(
        self, p: Given, station: str | None = None, *, job_class: str | None = None
    ) -> Result:
        """The time within which a share `p` of the jobs are done, at a station or in the system.

        >>> import symqn as qn
        >>> sol = qn.solve(qn.Network([qn.Queue("q", rate=2)], qn.Open(1)))
        >>> sol.response_quantile(0.9)
        log(10)
        """
        return self.response_distribution(station, job_class=job_class).quantile(p)
