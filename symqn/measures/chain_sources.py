"""The four sources of a Markov chain: a network or the user's own rates, finite or infinite."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from symqn.algebra.certainty import checked_digits
from symqn.algebra.domain import Domain, Element, Rationals
from symqn.algebra.kinds import Given
from symqn.chains.infinite.infinite_rules import InfiniteRule
from symqn.chains.infinite.qbd import QuasiBirthDeath
from symqn.chains.labels import state_label
from symqn.chains.rules import RateTable, State, explore
from symqn.errors import UndefinedError
from symqn.measures.chain_view import ChainView
from symqn.measures.finite_view import FiniteView
from symqn.measures.infinite_view import InfiniteView
from symqn.model.network import Network, checked_network, is_rational
from symqn.runtime.budget import large_chains
from symqn.solvers.markov.infinite_space import InfiniteSpace, is_infinite
from symqn.solvers.markov.space import StateSpace
from symqn.solvers.markov.tagged_job import check_slots
from symqn.solvers.overtaking import runs_in_slots
from symqn.solvers.traffic import Loads


def chain_of_network(network: Network, digits: int | None = None) -> ChainView:
    """The chain that a network's dynamics make. It is infinite if one station has no bound."""
    loads = Loads(checked_network(network))
    if is_infinite(loads):
        return InfiniteNetworkChain(network, InfiniteSpace(loads), digits)
    with large_chains(digits is not None):
        space = StateSpace(loads)
    return NetworkChain(network, space, digits)


def chain_of_infinite_rule(rule: InfiniteRule, digits: int | None) -> ChainView:
    """The chain of a rule with levels. It is finite if the rule reaches only some of them."""
    chain = rule.chain(checked_digits(digits))
    if chain is not None:
        return InfiniteRuleChain(rule, chain, digits)
    with large_chains(digits is not None):
        return TableChain(explore(rule.start, rule.moves()), digits)


def _why_no_slots(domain: Domain, rows: Iterable[Mapping[Any, Element]]) -> str | None:
    """Rates that are too high to be probabilities a slot give a long run, and nothing in time."""
    try:
        check_slots(domain, rows)
    except UndefinedError as refusal:
        return str(refusal)
    return None


class NetworkChain(FiniteView):
    """A state has one entry for each of `places`: the stations, their copies, and thinking.

    An entry is the number of jobs where they are all alike. Where classes or stages differ it
    counts each kind under "ps" and at a delay, and otherwise lists the jobs, those in service
    first. Stages count from 1, and 0 is a job that has not started.
    """

    def __init__(self, network: Network, space: StateSpace, digits: int | None = None) -> None:
        self.network = network
        self.places = tuple(place.name for place in space.places)
        discrete = network.simultaneous
        if runs_in_slots(space.layout.loads) and not discrete:
            self._timeless = _why_no_slots(space.domain, space.numbered.table.rows())
            discrete = self._timeless is None
        super().__init__(space, rational=is_rational(network), discrete=discrete, digits=digits)

    def replaced(self, values: Mapping[Any, Given], digits: int | None) -> ChainView:
        return chain_of_network(self.network.subs(values), digits)

    def __reduce__(self) -> tuple[Any, ...]:
        """FLINT's polynomials cannot be pickled, so a copy is built again."""
        return chain_of_network, (self.network, self.digits)

    def _refusal(self, members: Sequence[State]) -> UndefinedError:
        return UndefinedError(
            f"the chain falls apart into {len(members)} sets of states, such as those of "
            f"({state_label(members[0])}) and ({state_label(members[1])}), because the jobs keep "
            "their order for ever, so it has no one stationary distribution; let one overtake "
            "another"
        )


class TableChain(FiniteView):
    """A finite chain that is given by its rates."""

    def __init__(self, table: RateTable, digits: int | None = None) -> None:
        self._table = table = table.unified()
        super().__init__(
            table.chain(),
            rational=all(isinstance(rate, Fraction) for rate in table.values()),
            discrete=table.discrete,
            digits=digits,
            starts=table.starts,
        )

    def replaced(self, values: Mapping[Any, Given], digits: int | None) -> ChainView:
        return TableChain(self._table.subs(values), digits)

    def __reduce__(self) -> tuple[Any, ...]:
        return TableChain, (self._table, self.digits)


class InfiniteNetworkChain(InfiniteView):
    """The chain of a network with one unbounded station, whose number of jobs is the level."""

    def __init__(self, network: Network, space: InfiniteSpace, digits: int | None) -> None:
        self.network, self._space = network, space
        self.places = tuple(place.name for place in space.places)
        discrete = False
        if runs_in_slots(space.layout.loads):
            self._timeless = _why_no_slots(space.domain, space.levels.rows.values())
            discrete = self._timeless is None
        super().__init__(
            space.chain,
            rational=is_rational(network),
            discrete=discrete,
            digits=digits,
            shown=space.shown,
        )

    def _level_of(self, state: State) -> int:
        return self._space.shown_level(state)

    def replaced(self, values: Mapping[Any, Given], digits: int | None) -> ChainView:
        return chain_of_network(self.network.subs(values), digits)

    def __reduce__(self) -> tuple[Any, ...]:
        return chain_of_network, (self.network, self.digits)


class InfiniteRuleChain(InfiniteView):
    """An infinite chain that is given by its rule."""

    def __init__(self, rule: InfiniteRule, chain: QuasiBirthDeath, digits: int | None) -> None:
        self._rule = rule
        super().__init__(
            chain, rational=isinstance(chain.domain, Rationals), digits=digits, starts=(rule.start,)
        )

    def replaced(self, values: Mapping[Any, Given], digits: int | None) -> ChainView:
        return chain_of_infinite_rule(self._rule.subs(values, self.symbols), digits)

    def __reduce__(self) -> tuple[Any, ...]:
        return chain_of_infinite_rule, (self._rule, self.digits)
