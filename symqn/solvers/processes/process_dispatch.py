"""Puts each question about a process to the first solver of the registry that can answer it."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from symqn.errors import Declined, LimitError, NeedsDigits, SymqnError, UndefinedError
from symqn.model.process import Process
from symqn.runtime.budget import LIMITS
from symqn.runtime.names import first_few
from symqn.solvers import registry
from symqn.solvers.processes.clocked_process import ClockedProcess
from symqn.solvers.processes.finite_process import FiniteProcess
from symqn.solvers.processes.process_analysis import ProcessAnalysis
from symqn.solvers.processes.unbounded_process import NoExactLongRun, by_levels
from symqn.solvers.registry import Entry

T = TypeVar("T")
_FEW_PHASES = 4


def _derived(process: Process, digits: int | None) -> ProcessAnalysis:
    from symqn.solvers.processes.derived.derived_process import DerivedProcess

    return DerivedProcess(process, digits)


ATTEMPTS: Mapping[Entry, Callable[[Process, int | None], ProcessAnalysis]] = {
    registry.FINITE_PROCESS: FiniteProcess,
    registry.CLOCKED_PROCESS: ClockedProcess,
    registry.PROCESS_QBD: by_levels,
    registry.DERIVED_PROCESS: _derived,
}
"""An attempt raises `Declined` or `NeedsDigits` to leave the process to a later solver.

A `Declined` without a message says that the solver is not meant for such a process.
"""


class ProcessSolvers:
    """The solvers that take a process's features. Each is set to work when it is first needed."""

    def __init__(self, process: Process, digits: int | None) -> None:
        self._process, self._digits = process, digits
        self._tried: dict[Entry, ProcessAnalysis | SymqnError] = {}

    def ask(self, question: Callable[[ProcessAnalysis], T], *, in_time: bool = False) -> T:
        """The first answer to a question. Without one, the error gives every solver's reason."""
        refusals: list[SymqnError] = []
        for analysis in self._analyses():
            if in_time and isinstance(analysis, NoExactLongRun):
                analysis = analysis.analysis
            if isinstance(analysis, SymqnError):
                refusals.append(analysis)
                continue
            try:
                return question(analysis)
            except (Declined, NeedsDigits, LimitError) as refusal:
                if isinstance(refusal, LimitError) and not self._is_long_line():
                    raise
                refusals.append(refusal)
        for error in refusals:
            for kind in (NeedsDigits, LimitError):
                if isinstance(error, kind):
                    raise kind(*error.args)
        reasons = dict.fromkeys(str(error) for error in refusals if error.args)
        if reasons:
            raise UndefinedError("; and ".join(reasons))
        raise self._no_solver()

    @property
    def roots(self) -> dict[Any, Any]:
        """The named roots in all the answers so far, whichever solver gave them."""
        analyses = (x for x in self._tried.values() if isinstance(x, ProcessAnalysis))
        return {name: root for analysis in analyses for name, root in analysis.roots.items()}

    def _analyses(self) -> Iterator[ProcessAnalysis | SymqnError]:
        for solver in registry.PROCESS_SOLVERS:
            if not solver.takes(self._process):
                continue
            if solver not in self._tried:
                try:
                    self._tried[solver] = ATTEMPTS[solver](self._process, self._digits)
                except (Declined, NeedsDigits) as refusal:
                    self._tried[solver] = refusal
                except LimitError as refusal:
                    if solver is not registry.PROCESS_QBD and not self._is_long_line():
                        raise
                    self._tried[solver] = refusal  # a high threshold costs a derivation nothing
            yield self._tried[solver]

    def _is_long_line(self) -> bool:
        """Whether it is in numbers, with one range too long for a chain, and a few phases."""
        if self._process.symbols or not registry.FINITE_PROCESS.takes(self._process):
            return False
        *phases, longest = sorted(high - low + 1 for low, high in self._process.bounds.values())
        return longest > LIMITS["states"].default and math.prod(phases) <= _FEW_PHASES

    def _no_solver(self) -> UndefinedError:
        """Name the features that keep the process from the solver that lacks the fewest."""
        lacking = min((solver.lacks(self._process) for solver in registry.PROCESS_SOLVERS), key=len)
        problem = f"no solver can take {first_few([feature.phrase for feature in lacking], 3)}"
        if lacking[0].name in _ADVICE:
            problem += f" here; {_ADVICE[lacking[0].name]}"
        return UndefinedError(problem)


_ADVICE = {
    "symbolic size": "give it a value with subs or --set",
    "several unbounded variables": "give all but one an upper end",
    "general time": "give every variable an upper end, and let only one such time run at once",
    "draw by moments": "give a table of probabilities",
}
