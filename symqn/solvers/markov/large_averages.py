"""The measures of a large chain, as balls around their true values."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

from flint import arb

from symqn.algebra.balls import Balls
from symqn.algebra.domain import Element, Rationals
from symqn.chains.infinite.qbd import NoRateMatrix
from symqn.chains.moves import Numbering
from symqn.errors import LimitError, ModelError
from symqn.model.stations import Station
from symqn.runtime.budget import large_chains
from symqn.runtime.memo import memo
from symqn.solvers.analysis import Analysis, Request
from symqn.solvers.markov.averages import MarkovAnalysis
from symqn.solvers.markov.dynamics import State, with_layout
from symqn.solvers.markov.infinite_averages import InfiniteAnalysis
from symqn.solvers.markov.infinite_space import is_infinite
from symqn.solvers.markov.layout import Layout
from symqn.solvers.markov.space import StateSpace

ProductForm = Callable[[], Analysis] | None


def chain_analysis(request: Request, product_form: ProductForm) -> MarkovAnalysis:
    """The chain's analysis: in balls if digits are asked for, unless the exact one is quick."""
    if is_infinite(request.loads):
        return _infinite_analysis(request, product_form)
    if request.arithmetic is not Balls:
        return MarkovAnalysis(request, product_form)
    with large_chains():
        space = StateSpace(request.loads)
    if space.numbered.table.is_small:
        try:
            return MarkovAnalysis(request, product_form, space)
        except LimitError:
            pass
    return LargeAnalysis(request, product_form, space)


def _infinite_analysis(request: Request, product_form: ProductForm) -> InfiniteAnalysis:
    """Neuts' solution. Where that has no formula in the symbols, one may still be derived."""
    try:
        return InfiniteAnalysis(request, product_form)
    except NoRateMatrix as refusal:
        from symqn.solvers.markov.derived_levels import DerivedLevels

        try:
            return DerivedLevels(request, product_form)
        except (ModelError, LimitError):
            raise ModelError(str(refusal)) from None


class LargeAnalysis(MarkovAnalysis):
    """Sums run over the states' numbers, so that few measures need the states themselves."""

    times_need_exact = True

    def __init__(self, request: Request, product_form: ProductForm, space: StateSpace) -> None:
        from symqn.chains.large.long_run import long_run
        from symqn.chains.large.state_arrays import Edges

        Analysis.__init__(self, request)
        self.domain, self._product_form, self._numbered = Balls(), product_form, space.numbered
        table = space.numbered.table
        self._classes = [
            (members, weights, weights.total())
            for members, weights in long_run(Edges.of(table), table.rates)
        ]
        self.space = space
        if not isinstance(space.domain, Rationals):  # only rationals mix with balls
            self.space = with_layout(space, Layout(self.loads, Balls))
        self._layout = self.space.layout

    def _sums(self, kinds: Sequence[int], keys: Sequence[Any]) -> list[dict[Any, arb]]:
        """The distribution of a key, where state i has the key `keys[kinds[i]]`."""
        import numpy as np

        groups = np.asarray(kinds)
        return [
            {keys[kind]: weight / total for kind, weight in weights.sums(groups[members]).items()}
            for members, weights, total in self._classes
        ]

    def _law(self, view: Callable[[State], Hashable]) -> list[dict[Any, Element]]:
        keys = Numbering()
        return self._sums([keys[view(state)] for state in self._numbered.states], keys.things)

    @memo
    def _local_law(self, index: int) -> list[dict[Any, Element]]:
        return self._sums(*self._numbered.column(index))

    def _rate_of(self, kind: str, key: Any) -> Element:
        from symqn.chains.large.state_arrays import sums_by_state

        if kind != "lost":
            return super()._rate_of(kind, key)
        losses, table = self._numbered.losses.get(key, []), self._numbered.table
        states, kinds = [i for i, _ in losses], [k for _, k in losses]
        laws = self._sums(*sums_by_state(table.size, states, kinds, table.rates))
        return self._mean(laws, self.domain.convert)

    def arrival_finds(self, station: Station, jobs: int, job_class: str | None) -> Element:
        """Poisson arrivals see time averages (PASTA), which spares a pass over all the events."""
        (name, workload), *others = self.loads.classes.items()
        from_outside = workload.is_poisson and not workload.is_bounded and not others
        alone = len(self.space.places) == 1 and self.loads.visits[station.name, name] == 1
        if not (from_outside and alone) or jobs >= station.whole("capacity"):
            return super().arrival_finds(station, jobs, job_class)
        rate = self.joint({station: jobs}, None) * self.domain.convert(workload.inflow)
        return self._little(rate, self.entering(station, job_class))

    def normalizer(self, population: Mapping[str, int] | None) -> Element:
        return self.domain.convert(super().normalizer(population).expression)
