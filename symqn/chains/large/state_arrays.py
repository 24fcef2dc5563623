"""A chain's graph and the functions of its states, as NumPy arrays."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from symqn.algebra.arithmetic import ZERO, Value
from symqn.algebra.exact import lowest_terms
from symqn.chains.moves import MoveTable, Numbering, StateValues

try:
    from scipy.sparse._sparsetools import csr_matvec
except ImportError:
    csr_matvec = None

Array: TypeAlias = Any
"""A NumPy array."""

Matrix: TypeAlias = Any
"""A sparse SciPy matrix."""


class Edges(NamedTuple):
    """Move k leads from state `origins[k]` to `targets[k]`, at the rate numbered `kinds[k]`."""

    size: int
    origins: Array
    targets: Array
    kinds: Array

    @classmethod
    def of(cls, table: MoveTable) -> "Edges":
        columns = (table.origins, table.targets, table.kinds)
        return cls(table.size, *(np.asarray(column, np.intp) for column in columns))

    def graph(self) -> Matrix:
        entries = np.ones(len(self.origins)), (self.origins, self.targets)
        return sparse.csr_array(entries, shape=(self.size, self.size))

    def only(self, kept: Array) -> "Edges":
        """The chain with some of its moves."""
        return Edges(self.size, self.origins[kept], self.targets[kept], self.kinds[kept])

    def by_target(self) -> "Edges":
        """The same moves, sorted by their targets. SciPy's sort by counting is the quickest."""
        moves = np.arange(len(self.kinds) + 1)
        entries = np.ones(len(self.kinds), bool), self.targets, moves
        return self.only(sparse.csr_array(entries, (len(self.kinds), self.size)).tocsc().indices)

    def row_starts(self) -> Array:
        """Where the moves into each state begin, once they are sorted by their targets."""
        return np.append(0, np.bincount(self.targets, minlength=self.size).cumsum()).astype(
            np.int32
        )

    def joined(self, origins: Any, targets: Any, kinds: Any) -> "Edges":
        """The chain with more moves, which may join new states. One number serves them all."""
        new = np.broadcast_arrays(*(np.asarray(x, np.intp) for x in (origins, targets, kinds)))
        size = max(self.size, *(int(states.max(initial=0)) + 1 for states in new[:2]))
        return Edges(size, *map(np.concatenate, zip(self[1:], new, strict=True)))

    def reached(self, starts: Iterable[int]) -> Array:
        """Whether each state can be reached from one of `starts`."""
        graph = self.joined(self.size, [self.size, *starts], 0).graph()
        found = np.zeros(self.size + 1, bool)
        found[csgraph.breadth_first_order(graph, self.size, return_predecessors=False)] = True
        return found[:-1]

    def classes(self) -> tuple[Array, Array]:
        """The number of each state's communicating class, and whether each class is closed."""
        count, parts = csgraph.connected_components(self.graph(), connection="strong")
        homes, closed = parts[self.origins], np.ones(count, bool)
        closed[homes[homes != parts[self.targets]]] = False
        return parts, closed


class SparseRows(NamedTuple):
    """A square matrix: row i has the `entries` from `starts[i]` on. Indices have 32 bits."""

    starts: Array
    columns: Array
    entries: Array

    def add_product(self, x: Array, y: Array) -> Array:
        """Add the product with x to y, row by row from the first, and return y.

        If x is y, the entries must lie below the diagonal. The checks of SciPy's `@` take as long
        as 10,000 entries, so its private kernel is called, where SciPy has it.
        """
        if csr_matvec is not None:
            csr_matvec(len(y), len(x), *self, x, y)
            return y
        matrix = sparse.csr_array((self.entries, self.columns, self.starts), (len(y), len(x)))
        if x is y:
            y[:] = linalg.spsolve_triangular(-matrix, y, unit_diagonal=True)
        else:
            y += matrix @ x
        return y


def distinct(keys: Array) -> tuple[Array, Array]:
    """The different numbers among keys of 0 or more, in order, and each key's place among them."""
    if keys.max(initial=0) > 4 * len(keys):
        found, where = np.unique(keys, return_inverse=True)
        return found, where
    present = np.bincount(keys) > 0  # quicker than sorting
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]


def sums_by_state(size: int, states: Any, kinds: Any, values: Sequence[Value]) -> StateValues:
    """The exact sums in which term k adds `values[kinds[k]]` to the state `states[k]`.

    Every state takes its first term, then its second, and so on. Each addition is made once for
    all the states that need it.
    """
    order = np.argsort(states, kind="stable")
    states, kinds = np.asarray(states, np.intp)[order], np.asarray(kinds, np.intp)[order]
    counts = np.bincount(states, minlength=size)
    firsts, unfinished = np.cumsum(counts) - counts, np.arange(size)
    sums = Numbering()
    current = np.full(size, sums[ZERO])
    for taken in range(counts.max(initial=0)):
        unfinished = unfinished[counts[unfinished] > taken]
        keys, where = distinct(
            current[unfinished] * len(values) + kinds[firsts[unfinished] + taken]
        )
        pairs = (divmod(key, len(values)) for key in keys.tolist())
        added = [sums[lowest_terms(sums.things[old] + values[kind])] for old, kind in pairs]
        current[unfinished] = np.array(added)[where]
    used, where = distinct(current)
    return StateValues(where, [sums.things[number] for number in used.tolist()])


def stopping_states(table: MoveTable, starts: Iterable[int], target: Any) -> tuple[Array, Array]:
    """Where a chain that waits for a target stops: in it, or in a closed class outside it.

    The second result lists the states of such classes that can be reached.
    """
    edges, inside = Edges.of(table), np.asarray(target, bool)
    edges = edges.only(~inside[edges.origins])
    parts, closed = edges.classes()
    return closed[parts], np.flatnonzero(closed[parts] & ~inside & edges.reached(starts))
