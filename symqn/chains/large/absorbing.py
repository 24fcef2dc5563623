"""The part of a large chain that comes before a target, made as small as it can be.

States with the same future are merged, which Kemeny and Snell call lumping. Blocks of states are
split by a hash of their moves, until none splits. The result is then checked move by move, so a
hash can make the merging fail, but never make it wrong.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from symqn.algebra.arithmetic import ZERO, Value
from symqn.chains.large.state_arrays import Array, Edges, sums_by_state
from symqn.chains.moves import StateValues

_EXITS_A_STATE = 4
_MOST_LUMPING = 5_000_000  # moves, over all rounds, which take a tenth of a second


class Absorbing(NamedTuple):
    """A chain that state i leaves at the rate `exits` gives. Later states stand for having left."""

    edges: Edges
    rates: list[Value]
    start: dict[int, Value]
    exits: StateValues


def absorbing(
    edges: Edges, rates: list[Value], start: Mapping[int, Value], target: Any
) -> Absorbing:
    """The states that a start outside a target reaches before it, numbered anew.

    A few exits share each final state. One for all would add up very many terms in a step, which
    widens the bound on its rounding.
    """
    inside = np.asarray(target, bool)
    edges = edges.only(~inside[edges.origins])
    kept = edges.reached(start) & ~inside
    numbers, size = np.cumsum(kept) - 1, int(kept.sum())
    _, origins, targets, kinds = edges.only(kept[edges.origins])
    ends = inside[targets]
    exits = sums_by_state(size, numbers[origins[ends]], kinds[ends], rates)
    edges = Edges(size, numbers[origins], numbers[targets], kinds).only(~ends)

    blocks = _lumped(edges, exits.kinds)
    members = np.unique(blocks, return_index=True)[1]  # each stands for its block
    _, origins, targets, kinds = edges.only(members[blocks[edges.origins]] == edges.origins)
    edges = Edges(len(members), blocks[origins], blocks[targets], kinds)
    edges = edges.only(edges.origins != edges.targets)
    exits = StateValues(exits.kinds[members], exits.values)
    first: dict[int, Value] = {}
    for i, p in start.items():
        block = int(blocks[numbers[i]])
        first[block] = first.get(block, ZERO) + p

    leaving = np.flatnonzero(np.array([x != 0 for x in exits.values])[exits.kinds])
    finals = edges.size + np.arange(len(leaving)) // _EXITS_A_STATE
    edges = edges.joined(leaving, finals, len(rates) + exits.kinds[leaving])
    return Absorbing(edges, [*rates, *exits.values], first, exits)


def _lumped(edges: Edges, colours: Array) -> Array:
    """A block for each state. Its states have one colour, and equal moves into each block."""
    blocks, count = np.asarray(colours, np.int64), 0
    for _ in range(_MOST_LUMPING // (len(edges.kinds) + edges.size)):
        keys = edges.kinds * (blocks.max() + 1) + blocks[edges.targets]
        sums = _hashed(~blocks)
        np.add.at(sums, edges.origins, _hashed(keys))
        found, blocks = np.unique(sums, return_inverse=True)
        if len(found) == edges.size:
            break
        if len(found) == count and _is_lumping(edges, colours, blocks):
            firsts = np.unique(blocks, return_index=True)[1]
            return np.argsort(np.argsort(firsts))[blocks]  # in the states' own order
        count = len(found)
    return np.arange(edges.size)


def _hashed(keys: Array) -> Array:
    mixed = keys.astype(np.uint64)
    for _ in range(3):
        mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(1)
    return mixed


def _is_lumping(edges: Edges, colours: Array, blocks: Array) -> bool:
    """Whether each state has the colour and the sorted moves of the first one in its block."""
    model = np.unique(blocks, return_index=True)[1][blocks]
    lengths = np.bincount(edges.origins, minlength=edges.size)
    if (colours != colours[model]).any() or (lengths != lengths[model]).any():
        return False
    keys = edges.kinds * edges.size + blocks[edges.targets]
    order = np.lexsort((keys, edges.origins))
    firsts, origins, keys = np.cumsum(lengths) - lengths, edges.origins[order], keys[order]
    twins = np.arange(len(keys)) - firsts[origins] + firsts[model[origins]]
    return bool((keys == keys[twins]).all())
