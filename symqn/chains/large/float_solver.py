"""The floating-point half of solving a large chain. Nothing here is trusted: see `error_bound`.

The unknowns are flows: a state's weight times a power of two near its fastest rate. Their sizes
are kept as whole exponents apart from the floats, so that none underflows.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from symqn.chains.large.state_arrays import Array, Edges, Matrix, SparseRows
from symqn.runtime.progress import Progress

Solve = Callable[[Array, int], Array]
"""Solves for a right side. An iteration stops once it has shrunk the residual by so many bits."""

_MOST_ITERATIONS = 3000
_MOST_SWEEPS = 100
_SETTLED = 1.1  # the most that a sweep may raise a flow whose size counts as known
_SMALLEST = 1e-250
_SIZING_BITS = 24
_LEAST_WINDOW = 1000  # states that a round of sizing solves for
_CHEAPEST_ROUND = 100  # so many rounds cost at least one solve, since each looks at every move
_WORST_ANCHOR = 8  # bits by which its flow may be below the largest
_MOST_BITS = 38  # that one iteration is asked for


class Unproven(Exception):
    """Floats did not lead to a proven bound. The message says where they failed."""


def cut_width(edges: Edges) -> int:
    """About how many states it takes to cut the chain in two, which decides the fill-in.

    These are the hubs, and the states that wait in the queue of a breadth-first search from a
    far-off state, when half of all have been found.
    """
    n, origins, targets, _ = edges
    hubs = np.bincount(origins, minlength=n) + np.bincount(targets, minlength=n) > 10 * math.sqrt(n)
    start = 0
    if hubs.any():
        edges = edges.only(~(hubs[origins] | hubs[targets]))
        parts = csgraph.connected_components(edges.graph())[1]
        start = (parts == np.bincount(parts).argmax()).argmax()
    if not len(edges.kinds):
        return int(hubs.sum()) + 1
    graph = edges.graph()
    far = csgraph.breadth_first_order(graph, start, directed=False)[0][-1]
    order, parents = csgraph.breadth_first_order(graph, far, directed=False)
    middle = len(order) // 2
    waiting = middle - np.flatnonzero(order == parents[order[middle]])[0]
    return int(waiting + hubs.sum())


def _hubs(matrix: Matrix) -> Array:
    """Which states are joined to very many others."""
    return np.diff(matrix.indptr) > 10 * math.sqrt(matrix.shape[0])


def _factored(matrix: Matrix) -> Solve:
    """An M-matrix needs no pivoting, so the order is chosen for little fill-in alone.

    Minimum degree fills in least, but takes quadratic time over a hub.
    """
    order = "COLAMD" if _hubs(matrix + matrix.T).any() else "MMD_AT_PLUS_A"
    options = {"SymmetricMode": True}
    try:
        factors = linalg.splu(matrix.tocsc(), order, 0, relax=1, panel_size=4, options=options)
    except RuntimeError:
        raise Unproven("its equations are singular in floats") from None
    return lambda right, bits: factors.solve(right)


def _dot(a: Array, b: Array) -> Any:
    """SciPy's iterations hand this to threads, which makes them crawl on a busy machine."""
    return np.einsum("i,i", a, b)


class _Iteration:
    """Van der Vorst's BiCGSTAB, preconditioned by a Gauss-Seidel sweep in each direction.

    Divided by its diagonal, the matrix is I - L - U. By Eisenstat's trick, a product with the
    preconditioned matrix costs the two sweeps alone.
    """

    def __init__(self, matrix: Matrix) -> None:
        size, self._diagonal = matrix.shape[0], matrix.diagonal()
        rows = np.repeat(np.arange(size, dtype=np.int32), np.diff(matrix.indptr))
        columns = matrix.indices
        entries = matrix.data / np.repeat(-self._diagonal, np.diff(matrix.indptr))

        def part(kept: Array, rows: Array, columns: Array) -> SparseRows:
            starts = rows[kept].searchsorted(np.arange(size + 1, dtype=np.int32))
            return SparseRows(
                starts.astype(np.int32), columns[kept].astype(np.int32), entries[kept]
            )

        self._lower = part(np.flatnonzero(columns < rows), rows, columns)
        last = size - 1  # U is a lower triangle too, if the states are counted from the last
        self._upper = part(np.flatnonzero(columns > rows)[::-1], last - rows, last - columns)
        self._shadow = np.random.default_rng(0).random(size)

    def _forward(self, vector: Array) -> Array:
        """Apply the inverse of I - L, in place.

        Adding L x to x itself, row by row, is forward substitution. That takes a third of the time
        of SciPy's triangular solvers, and needs no preparation.
        """
        return self._lower.add_product(vector, vector)

    def _backward(self, vector: Array) -> Array:
        """The inverse of I - U times a vector."""
        turned = vector[::-1].copy()
        return self._upper.add_product(turned, turned)[::-1]

    def _product(self, vector: Array) -> Array:
        back = self._backward(vector)
        image = self._forward(vector - back)
        image += back
        return image

    def __call__(self, right: Array, bits: int) -> Array:
        largest, tolerance = np.abs(right).max(), 2.0 ** -min(bits + 2, _MOST_BITS)
        residual, x = self._forward(right / largest / self._diagonal), np.zeros(len(right))
        direction, rho = residual.copy(), _dot(self._shadow, residual)
        for _ in range(_MOST_ITERATIONS):
            image = self._product(direction)
            alpha = rho / _dot(self._shadow, image)
            x += alpha * direction
            residual -= alpha * image
            second = self._product(residual)
            omega = _dot(second, residual) / (_dot(second, second) or 1)
            x += omega * residual
            residual -= omega * second
            size = max(residual.max(), -residual.min())
            if size < tolerance:
                return self._backward(x) * largest
            if not np.isfinite(size):
                break
            before, rho = rho, _dot(self._shadow, residual)
            direction -= omega * image
            direction *= rho / before * alpha / omega
            direction += residual
        raise Unproven("the iteration does not converge")

    def swept(self, right: Array, x: Array) -> Array | None:
        """A solution whose tiny entries are roughly right too, if plain sweeps from x settle.

        Sweeps never subtract, so the large entries do not drown the small ones.
        """
        right = right / self._diagonal
        for _ in range(_MOST_SWEEPS):
            before, inflow = x, self._upper.add_product(x[::-1].copy(), right[::-1].copy())
            x = self._forward(inflow[::-1].copy())
            x = self._backward(self._lower.add_product(x, right.copy()))
            if (x <= _SETTLED * before + _SMALLEST).all():
                return x
        return None


class Method(NamedTuple):
    """A way to solve linear equations in floats."""

    prepare: Callable[[Matrix], Solve]
    reach: float
    """An entry of a solution is believed down to this share of the largest."""
    leak: float
    """The share of all flow to let leak away, so that the balance equations become regular."""


FACTORING = Method(_factored, _SMALLEST, 2.0**-48)
ITERATING = Method(_Iteration, 1e-4, 1e-4)


class Scaled(NamedTuple):
    """The balance equations B y = 0, scaled so that every y is near 1.

    The flow of state i is y[i] 2^sizes[i], and its weight is that over 2^paces[i]. The `anchor`'s
    equation is replaced by y = 1. `solve` applies the inverse of B, roughly.
    """

    anchor: int
    sizes: Array
    paces: Array
    solve: Solve


class _Balance:
    """The balance equations of the flows, where rate k is mantissas[k] 2^exponents[k].

    The edges must be sorted by their targets.
    """

    def __init__(self, edges: Edges, mantissas: Array, exponents: Array) -> None:
        n, origins, _, kinds = self.edges = edges
        self.paces, exponents = np.full(n, exponents.min()), exponents[kinds]
        np.maximum.at(self.paces, origins, exponents)
        self.mantissas = mantissas[kinds]
        self.exponents = (exponents - self.paces[origins]).astype(np.int32)
        self.rates = np.ldexp(self.mantissas, self.exponents)
        self.leaving = np.bincount(origins, self.rates, n)
        # Each row begins with its diagonal entry.
        self._starts = edges.row_starts() + np.arange(n + 1, dtype=np.int32)
        self._is_move = np.ones(self._starts[-1], bool)
        self._is_move[self._starts[:-1]] = False
        self._columns = self._entries(np.arange(n, dtype=np.int32), origins)

    def _entries(self, diagonal: Array, others: Array) -> Array:
        entries = np.empty(len(self._is_move), diagonal.dtype)
        entries[self._starts[:-1]], entries[self._is_move] = diagonal, others
        return entries

    def matrix(
        self, sizes: Array | None = None, anchor: int | None = None, leak: float = 0
    ) -> Matrix:
        """The equations for flows in units of 2^sizes. The anchor's flow is taken as given."""
        n, origins, targets, _ = self.edges
        rates = self.rates
        if sizes is not None:
            shifts = (sizes[origins] - sizes[targets]).astype(np.int32)
            rates = np.ldexp(self.mantissas, self.exponents + shifts)
        entries = self._entries(self.leaving * (1 + leak), -rates)
        if anchor is not None:
            first, end = self._starts[anchor : anchor + 2]
            entries[first], entries[first + 1 : end] = 1, 0
        return sparse.csr_array((entries, self._columns, self._starts), shape=(n, n))

    def guess(self) -> tuple[int, Array]:
        """A state that a random walk often visits, and very rough sizes of the flows from there.

        A move counts as rare by its rate over the fastest of its state, which is the true ratio of
        flows in a birth-death chain. A state is as rare as the likeliest path to it.
        """
        n, origins, targets, _ = self.edges
        moves = np.argsort(origins, kind="stable")
        chances = np.cumsum((self.rates / self.leaving[origins])[moves])  # i's are from i to i + 1
        path = [0]
        for draw in np.random.default_rng(0).random(n // 8 + 100).tolist():
            path.append(targets[moves[min(chances.searchsorted(path[-1] + draw), len(moves) - 1)]])
        anchor = int(np.bincount(path[len(path) // 2 :]).argmax())
        logs, fastest = np.log2(self.mantissas) + self.exponents, np.full(n, -np.inf)
        np.maximum.at(fastest, origins, logs)
        rarity = fastest[origins] - logs + 1e-9
        graph = sparse.csr_array((rarity, origins, self.edges.row_starts()), shape=(n, n)).T
        return anchor, -np.rint(csgraph.dijkstra(graph, indices=anchor)).astype(np.int64)


def _scaled_by_guess(balance: _Balance) -> Scaled | None:
    """The equations by one factorization, if the guess leaves every flow within range of floats."""
    anchor, rough = balance.guess()
    with suppress(Unproven):
        solve = _factored(balance.matrix(rough, anchor))
        logs = np.log2(solve((np.arange(len(rough)) == anchor).astype(float), _SIZING_BITS))
        if np.abs(logs).max() < 750 and (rough + logs).max() < _WORST_ANCHOR:
            shifts = np.rint(logs).astype(np.int32)

            def inverse(right: Array, bits: int) -> Array:
                return np.ldexp(solve(np.ldexp(right, shifts), bits), -shifts)

            return Scaled(anchor, rough + shifts, balance.paces, inverse)
    return None


def scaled(edges: Edges, mantissas: Array, exponents: Array, method: Method, rounds: int) -> Scaled:
    """Find the size of every flow, where rate k is mantissas[k] 2^exponents[k].

    Each round solves for the unknown states nearest to the anchor, and keeps those within the
    method's reach. Flow into the others is lost, so the round counts only if it keeps no state
    from its farther half. All rounds together may cost as much as `rounds` solves of the chain.
    """
    n, origins, targets, _ = edges
    balance = _Balance(edges, mantissas, exponents)
    progress = Progress("sizing the probabilities", n)
    progress.advance_to(0)
    if method is FACTORING and (found := _scaled_by_guess(balance)):
        progress.advance_to(n)
        return found

    # The equations are well conditioned only if the anchor is a state that is often visited.
    anchor = int(np.abs(method.prepare(balance.matrix(leak=method.leak))(np.ones(n), 1)).argmax())
    whole = balance.matrix(anchor=anchor)
    known, logs = np.zeros(n, bool), np.zeros(n)
    waiting, window, work = np.arange(n), n, 0
    while len(waiting):
        progress.advance_to(n - len(waiting))
        unknown = np.sort(waiting[:window])
        work += max(len(unknown), n // _CHEAPEST_ROUND)
        if work > rounds * n:
            raise Unproven("its probabilities span too many orders of magnitude")
        if len(unknown) == n:
            matrix, right, top = whole, (unknown == anchor).astype(float), 0
        else:
            inside = np.bincount(unknown, minlength=n) > 0
            entering = np.flatnonzero(known[origins] & inside[targets])
            inflows = logs[origins[entering]] + balance.exponents[entering]
            top = inflows.max()
            shares = balance.mantissas[entering] * np.exp2(inflows - top)
            right = np.bincount(targets[entering], shares, n)[unknown]
            matrix = whole[unknown][:, unknown]
        flows, kept = _large_flows(matrix, right, method)
        if window < len(waiting) and np.isin(unknown[kept], waiting[window // 2 : window]).any():
            window *= 4
            continue
        logs[unknown[kept]], known[unknown[kept]] = np.log2(flows[kept]) + top, True
        known[anchor] = True
        if len(waiting) == n and not known.all():
            waiting = csgraph.breadth_first_order(edges.graph(), anchor)[0]
        waiting, window = waiting[~known[waiting]], 4 * int(kept.sum()) + _LEAST_WINDOW
    progress.advance_to(n)
    sizes = np.rint(logs).astype(np.int64)
    return Scaled(anchor, sizes, balance.paces, method.prepare(balance.matrix(sizes, anchor)))


def _large_flows(matrix: Matrix, right: Array, method: Method) -> tuple[Array, Array]:
    """The solution, and which of its entries can be believed."""
    solve = method.prepare(matrix)
    flows = solve(right, _SIZING_BITS)
    if not (np.isfinite(flows).all() and flows.max() > -flows.min()):
        raise Unproven("its equations are singular in floats")
    kept = flows > flows.max() * method.reach
    if isinstance(solve, _Iteration) and not kept.all():
        swept = solve.swept(right, flows * kept)
        if swept is not None:
            return swept, swept > swept.max() * _SMALLEST
    return flows, kept
