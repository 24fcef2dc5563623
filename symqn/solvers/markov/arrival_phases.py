"""The phase of arrivals that are not Poisson, as one more place of the chain."""

from typing import NamedTuple

from symqn.algebra.arithmetic import ZERO, Value
from symqn.algebra.domain import Domain, Element
from symqn.algebra.exact import lowest_terms
from symqn.model.disciplines import Local, Shared
from symqn.model.markov_arrivals import MarkovArrivals
from symqn.model.service import Service, stage_count, stages_of
from symqn.model.stations import Delay
from symqn.runtime.budget import require
from symqn.solvers.markov.jobless import Jobless


class PhaseMove(NamedTuple):
    origin: int
    target: int
    rate: Value
    arrives: bool


def phase_moves(arrivals: Service | MarkovArrivals) -> list[PhaseMove]:
    """The moves between the phases. The first leads to a phase that can follow an arrival."""
    if isinstance(arrivals, MarkovArrivals):
        return [
            PhaseMove(i, j, rate, arrives)
            for rates, arrives in ((arrivals.d1, True), (arrivals.d0, False))
            for i, row in enumerate(rates)
            for j, rate in enumerate(row)
            if rate != 0 and (arrives or i != j)
        ]
    require("states", stage_count(arrivals), "the arrivals", exact=True)
    initial, rates, moves = stages_of(arrivals)
    ends = [lowest_terms(1 - sum(row.values(), ZERO)) for row in moves]
    found = [
        *(
            PhaseMove(i, j, rates[i] * end * share, True)
            for i, end in enumerate(ends)
            for j, share in enumerate(initial if end != 0 else ())
        ),
        *(
            PhaseMove(i, j, rates[i] * share, False)
            for i, row in enumerate(moves)
            for j, share in row.items()
        ),
    ]
    return [move for move in found if move.rate != 0]


class ArrivalPhase(Jobless, Shared):
    """Its local state is the phase, shown from 1. It holds no jobs."""

    def __init__(self, job_class: str, moves: list[PhaseMove], domain: Domain) -> None:
        name = f"arrivals {job_class}".strip()
        super().__init__(name, Delay(name, time=1), {}, domain)
        self.empty = moves[0].target
        self.moves: dict[int, list[tuple[int, Element, bool]]] = {}
        """For each phase: the next ones, with their rates and whether a job arrives."""
        for origin, target, rate, arrives in moves:
            self.moves.setdefault(origin, []).append((target, domain.convert(rate), arrives))

    def shown(self, local: Local) -> int:
        return int(local) + 1
