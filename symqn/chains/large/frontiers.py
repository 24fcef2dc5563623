"""The explorer of large chains, for processes and networks: a breadth-first search in arrays.

A state is one integer, its code, whose digits in a mixed base are the parts of the state. Each
kind of move is applied to the whole frontier at once, and the new codes are merged into the sorted
ones that were seen.

Where the states lie along a line, the frontiers are narrow and many. The search then leaps: it
applies the moves to a whole box around the states so far, and keeps what is connected to them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from symqn.algebra.formula_arrays import LARGEST
from symqn.chains.large.state_arrays import Array, Edges
from symqn.errors import ModelError

_NARROW = 200  # states in a frontier, which cost less than the calls of NumPy
_ROUNDS_BEFORE_A_LEAP = 50
_SPARSEST_BOX = 100  # states in a box, for each one that is known
_LARGEST_BOX = 4_000_000


class FrontierSearch(ABC):
    """Digit i of a code is below `widths[i]`. After the search, `_codes` holds all, in order."""

    def __init__(self, widths: Sequence[int]) -> None:
        self._widths = widths
        self._strides = [math.prod(widths[i + 1 :]) for i in range(len(widths))]
        self._type = np.int64 if math.prod(widths) < LARGEST else object

    @abstractmethod
    def _moves_from(self, codes: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Arrays of origins, targets and kinds of rate. Each state is asked for once."""

    @abstractmethod
    def _found(self, states: int, moves: int) -> None:
        """Told after each frontier how large the chain is so far, so that it can be refused."""

    @abstractmethod
    def _valid_moves(self, codes: Array) -> Iterator[tuple[Array, Array]]:
        """Origins and targets, in states that may be out of reach. A move at fault is left out."""

    def _leap(self, seen: Array) -> Array:
        """The states that those seen can reach without leaving a box around them."""
        spans = []
        for place, width in enumerate(self._widths):
            digits = self._digit(seen, place)
            margin = 3 * np.ptp(digits)
            spans.append(
                range(max(digits.min() - margin, 0), min(digits.max() + margin + 1, width))
            )
        if math.prod(map(len, spans)) > min(_SPARSEST_BOX * len(seen), _LARGEST_BOX):
            return seen[:0]
        pairs = zip(spans, self._strides, strict=True)
        sides = [np.array(span, self._type) * stride for span, stride in pairs]
        box: Array = reduce(np.add.outer, sides).ravel()
        try:
            origins, targets = map(np.concatenate, zip(*self._valid_moves(box), strict=True))
        except ModelError:  # a formula may have no value in a state out of reach
            return seen[:0]
        places = np.minimum(np.searchsorted(box, targets), len(box) - 1)
        edges = Edges(len(box), np.searchsorted(box, origins), places, places)
        starts: Array = np.searchsorted(box, seen)
        return box[edges.only(box[places] == targets).reached(starts.tolist())]

    def _code(self, digits: Sequence[int]) -> int:
        return sum(digit * stride for digit, stride in zip(digits, self._strides, strict=True))

    def _digit(self, codes: Array, place: int) -> Array:
        return (codes // self._strides[place] % self._widths[place]).astype(np.int64, copy=False)

    def _changed(self, codes: Array, place: int, change: Array) -> Array:
        """The codes with an amount added to one digit."""
        return codes + change.astype(self._type, copy=False) * self._strides[place]

    def _numbers(self, codes: Array) -> Array:
        return np.searchsorted(self._codes, np.asarray(codes, self._type))

    def _search(self, starts: Sequence[int]) -> Edges:
        """The moves between the states that some codes reach, which are numbered in order."""
        seen = frontier = _sorted_set(np.array(starts, self._type))
        moves: list[tuple[Array, ...]] = [(seen[:0], seen[:0], np.zeros(0, np.int32))]
        count = 0
        while len(frontier) and (found := list(self._moves_from(frontier))):
            moves.append(tuple(map(np.concatenate, zip(*found, strict=True))))
            met = moves[-1][1]
            count += len(met)
            if len(moves) % _ROUNDS_BEFORE_A_LEAP == 0 and len(frontier) < _NARROW:
                met = np.concatenate((met, self._leap(seen)))
            met = _sorted_set(met)
            places: Array = np.searchsorted(seen, met)
            is_new = seen[np.minimum(places, len(seen) - 1)] != met
            frontier = met[is_new]
            seen = np.insert(seen, places[is_new], frontier)
            self._found(len(seen), count)
        self._codes = seen
        origins, targets, kinds = map(np.concatenate, zip(*moves, strict=True))
        return Edges(len(seen), self._numbers(origins), self._numbers(targets), kinds)


def _sorted_set(codes: Array) -> Array:
    """The different codes in order. Sorting is quicker here than the hashing of `np.unique`."""
    codes = np.sort(codes)
    return np.concatenate((codes[:1], codes[1:][codes[1:] != codes[:-1]]))
