"""The rate diagram of a Markov chain."""

import cmath
import math
from fractions import Fraction
from typing import Any, cast

from symqn.algebra.arithmetic import Value
from symqn.algebra.exact import lowest_terms
from symqn.algebra.text import brief, exact_text
from symqn.chains.labels import state_label
from symqn.chains.rules import State
from symqn.measures.chain_view import ChainView
from symqn.measures.infinite_view import InfiniteView
from symqn.present.chain_places import Places, by_levels, folded, links_of, places_of
from symqn.present.graphs import FAINT, FILL, LINE, Point, Sketch, typeset, unit, width_of
from symqn.runtime.budget import require

Move = tuple[State, State]
_HEIGHT = 32.0  # of a state
_MOST_TIDIED = 300  # moves; among more, the search for free room is slow and finds none


class _Gap:
    """Stands for the levels that are left out."""


def chain_dot(chain: ChainView) -> str:
    sketch = Sketch()
    draw_chain(chain, sketch)
    return sketch.dot()


def draw_chain(chain: ChainView, sketch: Sketch) -> None:
    """An infinite chain shows its boundary, a gap, and a general level n with its neighbours."""
    general = chain.general_states if isinstance(chain, InfiniteView) else {}
    states = [*chain.states, *(state for level in general.values() for state in level)]
    require("drawn", len(states), "this diagram", "Make the chain smaller", exact=True)
    moves = {move: rate for move, rate in chain.rates.items() if set(states) >= set(move)}
    if isinstance(chain, InfiniteView):
        moves |= chain.general_rates
        places = _infinite_places(chain, list(moves))
    else:
        places = places_of(links_of(states, moves))
    if chain.discrete and not chain.places:
        for i, state in enumerate(chain.states):
            if (stays := lowest_terms(1 + cast(Any, chain.generator)[i, i])) != 0:
                moves[state, state] = stays
    drawing = _Drawing(sketch, places, {move: _rate(rate) for move, rate in moves.items()})
    drawing.draw_states(pale=[*general.get(-1, ()), *general.get(1, ())])
    drawing.draw_moves()
    if hasattr(chain, "process"):
        drawing.caption(f"a state shows the values of: {', '.join(chain.places)}")
    elif chain.places:
        drawing.caption(f"a state shows the jobs at: {', '.join(chain.places)}")


def _rate(rate: Value) -> str:
    short = isinstance(rate, Fraction) and rate.denominator < 100 and rate < 10**9
    return exact_text(rate) if short else typeset(brief(rate))


def _infinite_places(chain: InfiniteView, moves: list[Move]) -> Places:
    levels: dict[int, list[State]] = {}
    for state in chain.states:
        levels.setdefault(chain._level_of(state), []).append(state)
    places = by_levels(links_of(chain.states, moves), [levels[n] for n in sorted(levels)])
    last = len(levels) - 1
    for y, phase in enumerate(zip(*chain.general_states.values(), strict=True)):
        for x, state in zip((0.7, 1.4, 2.4, 3.4, 4.1), (_Gap(), *phase, _Gap()), strict=True):
            places[state] = complex(last + x, y)
    return folded(places)


def _along(controls: list[Point], t: float) -> Point:
    """The point of a cubic Bézier curve at the share t of its way."""
    return sum(math.comb(3, k) * t**k * (1 - t) ** (3 - k) * p for k, p in enumerate(controls))


class _Drawing:
    """States are ellipses of one size. Moves bend round them, and labels go where there is room."""

    def __init__(self, sketch: Sketch, places: Places, labels: dict[Move, str]) -> None:
        self.sketch, self.labels = sketch, labels
        names = [state_label(state) for state in places if not isinstance(state, _Gap)]
        self.size = complex(max(_HEIGHT, width_of(*names) + 16), _HEIGHT)
        room = width_of(*labels.values())
        across = max(self.size.real + 42, room + 26)
        if any(at.imag for at in places.values()):
            across = max(across, self.size.real + room + 26, 2 * room + 44)
            across = max(across, 130 * (len(places) < 7))  # a few states may all be joined
        down = min(max(across, 84), 110)
        self.at = {s: complex(at.real * across, at.imag * down) for s, at in places.items()}
        self.ids = {state: f"s{i}" for i, state in enumerate(places)}
        self.taken: list[Point] = []
        """Points that are inked, which a label avoids."""

    def draw_states(self, pale: list[State]) -> None:
        for state, at in self.at.items():
            if isinstance(state, _Gap):
                self.sketch.dots(at, 6)
            else:
                look = {
                    "label": state_label(state),
                    "fillcolor": "white" if state in pale else FILL,
                }
                self.sketch.shape("ellipse", at, self.size, self.ids[state], **look)
            self.taken += [at, *(self._rim(at, cmath.rect(1, k * math.pi / 6)) for k in range(12))]

    def _radii(self, offset: Point) -> float:
        """How many of a state's radii an offset from its middle measures."""
        return 2 * math.hypot(offset.real / self.size.real, offset.imag / self.size.imag)

    def _rim(self, at: Point, direction: Point) -> Point:
        return at + direction / self._radii(direction)

    def _arc(self, origin: State, target: State) -> tuple[list[Point], Point]:
        """The flattest arc that passes the other states, and the side to which it bends."""
        a, b = self.at[origin], self.at[target]
        left = -1j * unit(b - a)
        others = [at for at in self.at.values() if at not in (a, b)]
        paired = (target, origin) in self.labels
        bends = [0, 24, -24, 60, -60, 90, -90, 130]
        if paired:  # each bends to its own left; in a row there is room for more of a bow
            bends = [18 if a.imag == b.imag else 10, 36, 60, 85, 110, 140, 180]
        arcs = []
        for bend in bends if len(self.labels) <= _MOST_TIDIED else bends[1:2]:
            apex = (a + b) / 2 + bend * left
            start, end = self._rim(a, apex - a), self._rim(b, apex - b)
            arc = [start, (start + 2 * apex) / 3, (end + 2 * apex) / 3, end]
            way = [_along(arc, k / 16) for k in range(17)]
            clear = min((self._radii(p - at) for at in others for p in way), default=2)
            arcs.append((clear, arc, -left if bend < 0 else left))
            if clear > 1.4:
                break
        return max(arcs, key=lambda arc: arc[0])[1:]

    def _loop(self, state: State) -> tuple[list[Point], Point]:
        """A loop on the side that is farthest from the state's other moves."""
        at = self.at[state]
        ends = [s for move in self.labels if state in move for s in move if s != state]
        ways = [unit(self.at[s] - at) for s in ends]
        side = max(
            (-1j, 1j, -1, 1, *map(unit, (1 - 1j, -1 - 1j, 1 + 1j, -1 + 1j))),
            key=lambda side: round(min((abs(side - way) for way in ways), default=0), 2),
        )
        start, end = (self._rim(at, side * cmath.rect(1, turn)) for turn in (-0.45, 0.45))
        return [start, start + side * (30 - 14j), end + side * (30 + 14j), end], side

    def draw_moves(self) -> None:
        curves = {(a, b): self._loop(a) if a == b else self._arc(a, b) for a, b in self.labels}
        ways = {move: [_along(curves[move][0], k / 20) for k in range(21)] for move in curves}
        self.taken += [point for way in ways.values() for point in way]
        for move, (controls, side) in curves.items():
            label = self.labels[move]
            place = self._room_for(label, ways[move], side)
            self.sketch.curve((self.ids[move[0]], self.ids[move[1]]), controls, (label, place))

    def _room_for(self, label: str, way: list[Point], side: Point) -> Point:
        """A place near the middle of a curve, beside it, and well clear of everything else."""
        x, y = width_of(label) / 2, 5.0
        away = side * (abs(side.real) * x + abs(side.imag) * y + 2.5)
        if len(self.labels) > _MOST_TIDIED:
            return way[10] + away
        near = {p for p in self.taken if abs(p - way[10]) < 70 + 2 * x} - set(way)

        def crowding(at: Point) -> float:
            gaps = (max(abs((p - at).real) - x, abs((p - at).imag) - y) for p in near)
            return max(0, 12 - min(gaps, default=12))

        choices = [(way[k] + away, 0.5 * abs(k - 10)) for k in range(4, 17)]
        choices += [(way[k] - away, 3 + 0.5 * abs(k - 10)) for k in range(4, 17, 2)]
        at = min(choices, key=lambda choice: crowding(choice[0]) + choice[1])[0]
        self.taken += [at + complex(i * x / 3, j * y) for i in range(-3, 4) for j in (-1, 0, 1)]
        return at

    def caption(self, words: str) -> None:
        xs, bottom = [at.real for at in self.taken], max(at.imag for at in self.taken)
        self.sketch.words(
            complex((min(xs) + max(xs)) / 2, bottom + LINE + 4), [words], fontcolor=FAINT
        )
