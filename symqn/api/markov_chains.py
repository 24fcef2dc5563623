"""`MarkovChain`: the chain of a network, or one of the user's own."""

from collections.abc import Callable, Mapping
from typing import Any

from symqn.algebra.arithmetic import Expr, Value
from symqn.algebra.certainty import checked_digits
from symqn.algebra.kinds import Given, Result
from symqn.chains.infinite.infinite_rules import InfiniteRule
from symqn.chains.rules import RateTable, Rule, State, explore
from symqn.measures import time_questions
from symqn.measures.chain_sources import (
    TableChain,
    chain_of_infinite_rule,
    chain_of_network,
)
from symqn.measures.chain_view import ChainView
from symqn.measures.process_chains import chain_of_process
from symqn.model.chain_matrices import matrix_rows, read_start, require_states, table_of
from symqn.model.network import Network, checked_network
from symqn.model.process import Process
from symqn.present.latex import chain_latex
from symqn.runtime.budget import large_chains
from symqn.times.distribution import TimeDistribution


class MarkovChain:
    """A Markov chain, made by `markov_chain(network)` or by one of the `from_` methods.

    It has `states`, `rates`, `generator` and `equations`. Its long run is in `stationary`,
    `probability` and `expect`, and its behaviour in time in `transient`, `passage_time`,
    `return_time`, `total`, `count`, `visits`, `time_in_states` and `first_reached`.

    >>> import symqn as qn
    >>> chain = qn.markov_chain(qn.Network([qn.Queue("q", rate="mu", capacity=1)], qn.Open("a")))
    >>> chain.equations
    [Eq(P(0)*a, P(1)*mu), Eq(P(1)*mu, P(0)*a)]
    >>> chain.stationary
    {(0,): mu/(a + mu), (1,): a/(a + mu)}
    """

    def __init__(self, network: Network | ChainView, *, digits: int | None = None) -> None:
        if isinstance(network, ChainView):
            self._view = network
        else:
            self._view = chain_of_network(network, digits)

    @staticmethod
    def from_rule(
        start: State,
        moves: Rule,
        *,
        digits: int | None = None,
        level: Callable[[State], int] | None = None,
        repeats_from: int | None = None,
    ) -> "MarkovChain":
        """The chain of the states that a rule reaches from `start`, or from {state: probability}.

        A state is any hashable value. `moves(state)` yields each next state with its rate, which
        is any value that a model takes. With `digits`, results have that many guaranteed digits.

        A chain may be infinite in one direction. Then `level(state)` is a whole number that a move
        changes by at most 1, and from the level `repeats_from` on the moves stay the same.

        >>> def moves(jobs):
        ...     if jobs < 2:
        ...         yield jobs + 1, "rho"
        ...     if jobs > 0:
        ...         yield jobs - 1, 1
        >>> MarkovChain.from_rule(0, moves).probability(lambda jobs: jobs == 2)
        rho**2/(rho**2 + rho + 1)
        """
        start = read_start(start)
        if level is not None or repeats_from is not None:
            rule = InfiniteRule(start, moves, level, repeats_from)
            return MarkovChain(chain_of_infinite_rule(rule, digits))
        with large_chains(digits is not None):
            return MarkovChain(TableChain(explore(start, moves), digits))

    @staticmethod
    def from_generator(Q: Any, *, start: State = None, digits: int | None = None) -> "MarkovChain":
        """The chain with the states 0, 1, ... in which Q[i][j] is the rate from i to j.

        Each row sums to 0. To name the states, give {from: {to: rate}} or a pandas frame. A
        `start` decides the long run where there are several closed classes of states. It is a
        state, or {state: probability}.

        >>> MarkovChain.from_generator([["-a", "a"], ["b", "-b"]]).stationary
        {0: b/(a + b), 1: a/(a + b)}
        """
        return _from_matrix(Q, "Q", start, digits, discrete=False)

    @staticmethod
    def from_probabilities(
        P: Any, *, start: State = None, digits: int | None = None
    ) -> "MarkovChain":
        """The chain in discrete time in which P[i][j] is the probability of a step from i to j.

        Each row sums to 1. The rest is as for `from_generator`.

        >>> MarkovChain.from_probabilities([[0.9, 0.1], [0.5, 0.5]]).transient(2, 0)
        {0: Fraction(43, 50), 1: Fraction(7, 50)}
        """
        return _from_matrix(P, "P", start, digits, discrete=True)

    def subs(self, values: Mapping[Any, Given] | None = None, /, **named: Given) -> "MarkovChain":
        """The chain with symbols replaced by name. With `digits=`, its results have that many.

        >>> MarkovChain.from_generator([["-a", "a"], [1, -1]]).subs(a=3).stationary
        {0: Fraction(1, 4), 1: Fraction(3, 4)}
        """
        digits = self._view.digits
        if "digits" in named and "digits" not in self.symbols:
            digits = checked_digits(named.pop("digits"))
        return MarkovChain(self._view.replaced({**(values or {}), **named}, digits))

    @property
    def states(self) -> list[State]:
        """The states in order. An infinite chain lists those up to its first repeating level."""
        return self._view.states

    @property
    def places(self) -> tuple[str, ...]:
        """The names of a state's entries in the chain of a network, such as its stations."""
        return self._view.places

    @property
    def symbols(self) -> dict[str, Expr]:
        """The symbols of the rates, by name."""
        return self._view.symbols

    @property
    def rates(self) -> dict[tuple[State, State], Value]:
        """The rate from one state to another; in discrete time, the probability a step."""
        return self._view.rates

    @property
    def generator(self) -> Expr:
        """The generator Q as a sparse SymPy matrix in the order of `states`; P - I for steps."""
        return self._view.generator

    @property
    def unknowns(self) -> dict[State, Expr]:
        """The symbol, such as P(2, 0), that stands for each state's probability in `equations`."""
        return self._view.unknowns

    @property
    def equations(self) -> list[Expr]:
        """Global balance, one SymPy equation a state: the flow out equals the flow in."""
        return self._view.equations

    @property
    def stationary(self) -> dict[State, Result]:
        """The long-run probability of each state."""
        return self._view.stationary

    def probability(self, event: Callable[[State], object], *, digits: int | None = None) -> Result:
        """The long-run probability of the states for which `event` is true.

        The event may also be one state, or a list or set of states. `digits` replaces the chain's.
        """
        return self._view.probability(event, digits=digits)

    def expect(self, function: Callable[[State], Any], *, digits: int | None = None) -> Result:
        """The long-run mean of a function of the state, whose values may hold symbols."""
        return self._view.expect(function, digits=digits)

    def transient(self, t: Given, start: State = None) -> dict[State, Result]:
        """The probability of each state at time t, or in discrete time after t steps.

        `start` is a state or {state: probability}; by default it is the chain's own start. The
        results are closed forms where the eigenvalues allow, and then t may be a symbol.
        Otherwise they have 15 guaranteed digits, or the chain's `digits`.
        """
        return time_questions.transient(self._view, t, start)

    def passage_time(self, start: State, target: Callable[[State], object]) -> TimeDistribution:
        """The time from `start` until the chain is first in a state for which `target` is true.

        `start` is a state or {state: probability}. The time is 0 if it starts in the target, and
        a number of steps in discrete time. If the target may never be reached, the mean is `oo`,
        and `laplace(0)` is the probability of reaching it.
        """
        return time_questions.passage_time(self._view, start, target)

    def return_time(self, state: State) -> TimeDistribution:
        """The time from entering a state until entering it again.

        In discrete time, a step that stays in the state is a return.

        >>> MarkovChain.from_probabilities([[0.9, 0.1], [0.5, 0.5]]).return_time(1).mean()
        Fraction(6, 1)
        """
        return time_questions.return_time(self._view, state)

    def total(
        self, function: Callable[[State], Any], *, until: Any = None, start: State = None
    ) -> Result:
        """The mean integral of a function of the state; in discrete time, its sum over the steps.

        `until` is a time or a target, which is a test of the state or a list of states. Without
        it, the integral runs until absorption: until the chain is in a class that it never leaves.

        >>> chain = MarkovChain.from_generator({"up": {"down": "a"}, "down": {}}, start="up")
        >>> chain.total(lambda state: state == "up")
        1/a
        """
        return time_questions.total(self._view, function, until, start)

    def count(self, move: Any, *, until: Any = None, start: State = None) -> Result:
        """The mean number of moves of one kind, until a time or a target as in `total`.

        `move` is a pair (from, to), or a test of those two states.

        >>> MarkovChain.from_probabilities([[0.9, 0.1], [0.5, 0.5]]).count((0, 1), until=2, start=0)
        Fraction(19, 100)
        """
        return time_questions.count(self._view, move, until, start)

    def visits(self, *, until: Any = None, start: State = None) -> dict[State, Result]:
        """The mean number of visits to each state before a target, by default before absorption.

        The start counts as a visit, and so does each step that stays in discrete time.

        >>> MarkovChain.from_probabilities([[0.75, 0.25], [0, 1]]).visits(start=0)
        {0: Fraction(4, 1)}
        """
        return time_questions.before_target(self._view, until, start, visits=True)

    def time_in_states(self, *, until: Any = None, start: State = None) -> dict[State, Result]:
        """The mean time spent in each state before a target, by default before absorption.

        >>> MarkovChain.from_generator([[-2, 2], [0, 0]]).time_in_states(start=0)
        {0: Fraction(1, 2)}
        """
        return time_questions.before_target(self._view, until, start, visits=False)

    def first_reached(self, targets: Any, *, start: State = None) -> dict[Any, Result]:
        """For each of several targets, the probability that it is reached before the others.

        `targets` is a list of states, or {name: target}. What the probabilities lack of 1 is that
        of reaching none.

        >>> game = MarkovChain.from_generator({"on": {"won": 1, "lost": 3}, "won": {}, "lost": {}})
        >>> game.first_reached(["won", "lost"], start="on")
        {'won': Fraction(1, 4), 'lost': Fraction(3, 4)}
        """
        return time_questions.first_reached(self._view, targets, start)

    def __getattr__(self, name: str) -> Any:
        """What only some chains have, such as the `network` or an infinite one's `rate_matrix`."""
        if name.startswith("__") or name == "_view" or not hasattr(self._view, name):
            raise AttributeError(f"this MarkovChain has no attribute {name!r}")
        return getattr(self._view, name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *(name for name in dir(self._view) if name[0] != "_")]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._view,)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Release 0.1.0 pickled the whole chain, of which the network is enough."""
        self._view = chain_of_network(state["network"])

    def __repr__(self) -> str:
        return repr(self._view)

    def _repr_latex_(self) -> str:
        return chain_latex(self._view)


def _from_matrix(
    matrix: Any, name: str, start: State, digits: int | None, *, discrete: bool
) -> MarkovChain:
    rows = matrix_rows(matrix, name)
    with large_chains(digits is not None):
        require_states(rows)
    starts = () if start is None else (start,)
    return MarkovChain(TableChain(table_of(rows, starts, discrete=discrete), digits))


def view_of(chain: MarkovChain) -> ChainView:
    """The chain as symqn's own layers see it."""
    return chain._view


def markov_chain(network: Network | Process, *, digits: int | None = None) -> MarkovChain:
    """Build the Markov chain of a process, or of a network that has its routing.

    One station or variable may be unbounded. The chain then shows its boundary and a general level.

    >>> import symqn as qn
    >>> qn.markov_chain(qn.load("tutorial"))
    <Markov chain of 21 states over cpu, disk1, disk2>
    """
    if isinstance(network, Process):
        return MarkovChain(chain_of_process(network, digits))
    return MarkovChain(checked_network(network), digits=digits)


# Pickles of release 0.2.0 build their chains by these names.
EndlessMarkovChain = MarkovChain


def OwnChain(table: RateTable, digits: int | None) -> MarkovChain:
    return MarkovChain(TableChain(table, digits))


def _from_endless_rule(rule: InfiniteRule, digits: int | None) -> MarkovChain:
    return MarkovChain(chain_of_infinite_rule(rule, digits))
