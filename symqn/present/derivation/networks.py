"""A whole derivation, with the middle that suits the kind of network."""

from collections.abc import Callable, Iterator, Sequence

from symqn.errors import UndefinedError
from symqn.measures.keys import Key
from symqn.measures.solved import Solved
from symqn.present.derivation.bcmp import product_form_steps
from symqn.present.derivation.context import DerivationContext
from symqn.present.derivation.general_queues import residual_steps, root_steps
from symqn.present.derivation.markov import chain_steps
from symqn.present.derivation.notation import Block, Paragraph
from symqn.present.derivation.one_class import closed_steps, formula_steps, level_steps
from symqn.present.derivation.one_station import birth_death_steps
from symqn.solvers.bcmp.distributions import BcmpAnalysis
from symqn.solvers.birth_death.single_station import BirthDeathAnalysis
from symqn.solvers.gmc.takacs import RenewalQueue
from symqn.solvers.markov.averages import MarkovAnalysis
from symqn.solvers.markov.infinite_averages import InfiniteAnalysis
from symqn.solvers.markov.large_averages import LargeAnalysis
from symqn.solvers.mg1.insensitive import InsensitiveQueue
from symqn.solvers.mg1.pollaczek import PoissonQueue
from symqn.solvers.one_class.formulas import FormulaAnalysis
from symqn.solvers.one_class.levels import MixAnalysis, SemiclosedAnalysis
from symqn.solvers.one_class.product_form import ClosedAnalysis
from symqn.solvers.overtaking import runs_in_slots
from symqn.solvers.registry import DERIVATION


def derive(measures: Solved, asked: Sequence[Key] = ()) -> tuple[list[Block], set[str]]:
    """The steps, and those of the model's symbols that the steps use in the same sense."""
    DERIVATION.require(measures.network)
    if isinstance(measures.analysis, InsensitiveQueue):
        (title, *steps), shared = derive(Solved(measures.analysis.twin.network))
        return [title, *map(Paragraph, measures.notes), *steps], shared
    context = DerivationContext(measures)
    return list(_steps(context, asked)), context.shared_symbols()


def _steps(context: DerivationContext, asked: Sequence[Key]) -> Iterator[Block]:
    steps_of: dict[type, Callable[[DerivationContext], Iterator[Block]]] = {
        ClosedAnalysis: closed_steps,
        SemiclosedAnalysis: level_steps,
        MixAnalysis: level_steps,
        FormulaAnalysis: formula_steps,
        BcmpAnalysis: product_form_steps,
        BirthDeathAnalysis: birth_death_steps,
        PoissonQueue: residual_steps,
        RenewalQueue: root_steps,
        MarkovAnalysis: chain_steps,
        LargeAnalysis: chain_steps,
        InfiniteAnalysis: chain_steps,
    }
    middle = steps_of.get(type(context.analysis))
    if middle is None:
        raise UndefinedError(f"there is no derivation by the method {context.measures.method!r}")
    yield from context.opening()
    if middle in (birth_death_steps, residual_steps, root_steps):
        yield from middle(context)
        return
    yield from context.demands()
    has_shapes = any(station.service is not None for station in context.network.stations)
    if middle is not chain_steps and has_shapes and not runs_in_slots(context.loads):
        yield Paragraph(
            "Under processor sharing or preemptive LCFS, and at a delay, the numbers of jobs "
            "depend only on the mean of the service time. By this insensitivity (the BCMP "
            "theorem), the formulas for exponential times hold for any distribution."
        )
    yield from middle(context)
    yield from context.times()
    if middle is not chain_steps:  # where jobs may be blocked or lost
        yield from context.whole_waits(asked)
        yield from context.per_visit(asked)
