"""`explain`, and the derivation that it returns."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from math import prod
from typing import Any, cast

from symqn.algebra.certainty import DEFAULT_DIGITS
from symqn.algebra.values import integer
from symqn.api.markov_chains import MarkovChain, markov_chain, view_of
from symqn.errors import ModelError, SymqnError
from symqn.measures.chain_view import ChainView
from symqn.measures.definitions import Measures
from symqn.measures.finite_view import FiniteView
from symqn.measures.infinite_view import InfiniteView
from symqn.measures.keys import Key
from symqn.measures.models import Model, checked_model, solve_model, solved_exactly_or_to
from symqn.measures.process_measures import ProcessMeasures
from symqn.measures.solved import Solved
from symqn.present.derivation import rendering
from symqn.present.derivation.balance_steps import chain_lesson
from symqn.present.derivation.fitting import finished
from symqn.present.derivation.letters import lettered
from symqn.present.derivation.networks import derive
from symqn.present.derivation.notation import Block, Heading, Paragraph, given
from symqn.present.derivation.process_steps import description, results
from symqn.present.derivation.qbd_steps import qbd_steps
from symqn.present.derivation.showing import shown_blocks
from symqn.solvers.birth_death.rates import is_birth_death
from symqn.solvers.registry import METHODS

_SHORTCUTS = ("recurrence", "partial-fractions", "linear-forms", "moments")
_FEW_POPULATIONS = 200


class Derivation:
    """A worked problem. It prints as text, and shows as mathematics in Jupyter.

    >>> import symqn as qn
    >>> print(qn.explain(qn.Network.from_demands([2, 1], 2)))
    Closed network, 2 jobs (method: convolution)
    ...
      X = G(1) / G(2) = 3 / 7 = 0.428571
    ...
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        self._blocks = blocks

    def text(self) -> str:
        """For a terminal.

        >>> import symqn as qn
        >>> "Buzen's table" in qn.explain(qn.load("tutorial")).text()
        True
        """
        return rendering.as_text(self._blocks)

    def markdown(self) -> str:
        """Markdown, with mathematics between dollar signs.

        >>> import symqn as qn
        >>> "### Demands" in qn.explain(qn.load("tutorial")).markdown()
        True
        """
        return rendering.as_markdown(self._blocks)

    def latex(self) -> str:
        r"""A whole LaTeX document.

        >>> import symqn as qn
        >>> qn.explain(qn.load("tutorial")).latex().splitlines()[0]
        '\\documentclass{article}'
        """
        return rendering.as_latex(self._blocks)

    def __repr__(self) -> str:
        return self.text()

    def _repr_markdown_(self) -> str:
        return self.markdown()


def explain(
    network: Model | Measures | ProcessMeasures | MarkovChain, *, method: str = "auto"
) -> Derivation:
    """Work a model step by step with its own numbers or symbols, by one of `solve`'s methods.

    A `Solution` stands for its network, method and digits. A `MarkovChain` is worked by its
    balance equations. "auto" takes the method that is easiest to follow by hand.

    >>> import symqn as qn
    >>> "cycle index" in str(qn.explain(qn.load("kobayashi"), method="polya"))
    True
    """
    if isinstance(network, MarkovChain):
        if method not in ("auto", "markov"):
            raise ModelError(
                f"a Markov chain is solved by its balance equations, not by {method!r}"
            )
        return Derivation(lettered(finished(_chain_steps(view_of(network))), network.symbols))
    if isinstance(network, ProcessMeasures):
        return lesson(network.process, method, network.digits)
    if isinstance(network, Measures):
        method = network.method if method == "auto" and network.method in METHODS else method
        return lesson(network.network, method, network.digits)
    return lesson(network, method)


def show(values: Mapping[Any, Any] | None = None, /, **named: Any) -> Derivation:
    """Named results, which Jupyter typesets: an equation for each, with its decimal.

    A dict of dicts gives a table, with a row for each.

    >>> import symqn as qn
    >>> sol = qn.solve(qn.kendall("M/M/1", arrival_rate=1, service_rate=4))
    >>> print(qn.show(L=sol.queue_length(), rho=sol.utilization()).text())
      L = 1/3 = 0.333333
      ρ = 0.25
    """
    return Derivation(shown_blocks({**(values or {}), **named}))


def _chain_steps(chain: ChainView) -> list[Block]:
    if isinstance(chain, FiniteView):
        return chain_lesson(chain)
    assert isinstance(chain, InfiniteView)
    return [Heading(repr(chain)[1:-1]), *qbd_steps(chain.solvable())]


def _process_lesson(
    measures: ProcessMeasures, digits: int | None, asked: Sequence[Key]
) -> Derivation:
    blocks: list[Block] = [Heading("The process"), *description(measures.process, {})]
    process, chain = measures.process, None
    names = {*process.symbols, *process.state, *(process.measures or ())}
    levels = [name for name, span in process.state.items() if span.high is None]
    if measures.method == "derived":
        from symqn.present.derivation.drift_steps import drift_steps

        blocks += drift_steps(measures, cast(Any, measures.analysis), names)
    else:
        try:
            view = view_of(markov_chain(measures.process, digits=measures.digits))
            blocks += _chain_steps(view)
            chain = view.solvable() if isinstance(view, InfiniteView) else view
        except SymqnError as error:
            text = f"It is solved by the method {measures.method!r}. No chain is shown: {error}."
            blocks.append(Paragraph(given(text)))
    blocks += results(measures, chain, asked)
    return Derivation(lettered(finished(blocks, digits, measures.digits), names, {"n"} & {*levels}))


def lesson(
    network: Model, method: str, digits: int | None = None, asked: Sequence[Key] = ()
) -> Derivation:
    """The derivation of a model, with results of so many guaranteed digits if they are given.

    It ends with the measures that are `asked` for, if any are.
    """
    for sign, name in ("ρ", "rho"), ("σ", "sigma"):  # as the steps spell their own symbols
        if sign in checked_model(network).symbols and name not in network.symbols:
            network = network.subs({sign: name})
    if digits is not None:  # the steps show six digits, however few the results have
        solved = solve_model(network, method, max(integer(digits, "digits", 1), DEFAULT_DIGITS))
    else:
        solved = solved_exactly_or_to(DEFAULT_DIGITS, network, method)
    if isinstance(solved, ProcessMeasures):
        return _process_lesson(solved, digits, asked)
    if method == "auto":
        solved = _easiest(solved)
    (title, *steps), shared = derive(solved, asked)
    if method not in ("auto", solved.method):
        steps.insert(0, Paragraph(f"For this model {solved.method} takes the place of {method}."))
    blocks = finished([title, *steps], digits, solved.digits)
    return Derivation(lettered(blocks, solved.network.symbols, shared))


def _easiest(solved: Solved) -> Solved:
    """The solver takes the cheapest method; a student wants the rate diagram or Buzen's table."""
    analysis: Any = solved.analysis
    method = solved.method
    if method in _SHORTCUTS:
        if isinstance(analysis.population, tuple):
            jobs = analysis.population
        else:
            jobs = (analysis.population,)
        if all(isinstance(n, int) for n in jobs) and prod(n + 1 for n in jobs) <= _FEW_POPULATIONS:
            method = "convolution"
    if is_birth_death(analysis.loads) and method in ("convolution", "jackson"):
        method = "birth-death"
    if method != solved.method:
        with suppress(SymqnError):
            return Solved(solved.network, method, solved.digits)
    return solved
