"""Drawings in Graphviz's DOT language.

Graphviz's own layouts know nothing of buffers, rows and grids. So a `Sketch` gives the place of
everything, and asks for the layout `nop2`, which keeps those places.
"""

import re
import shutil
import subprocess
from collections.abc import Sequence
from itertools import pairwise

from symqn.errors import SymqnError

Point = complex
"""x + iy in printer's points, with y downwards."""

HOW_TO_DRAW = (
    "Graphviz is not installed. Install it (Debian: apt-get install graphviz), or save this as "
    "network.dot and run elsewhere: dot -Tsvg network.dot -o network.svg"
)
INK, FILL, FAINT = "#333333", "#e4edf8", "#777777"
LINE = 13.0  # the height of a line of text
_ARROW = 7.0
_CORNER = 8.0
_NAMES = "alpha beta gamma delta theta lambda mu nu xi rho sigma tau"
_GREEK = dict(zip(_NAMES.split(), "αβγδθλμνξρστ", strict=True))


def has_graphviz() -> bool:
    return shutil.which("dot") is not None


def render(dot: str, kind: str) -> bytes:
    command = ["dot", f"-T{kind}"]
    if kind == "png":
        command.append("-Gdpi=130")
    done = subprocess.run(command, input=dot.encode(), capture_output=True)
    if done.returncode:
        raise SymqnError(f"Graphviz failed: {done.stderr.decode(errors='replace').strip()}")
    return done.stdout


def quoted(*lines: str) -> str:
    """Graphviz reads backslash escapes and HTML entities in a label."""
    escaped = (
        line.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") for line in lines
    )
    return '"' + "\\n".join(escaped) + '"'


def typeset(formula: str) -> str:
    """A formula as it is written by hand: 2*mu becomes 2μ."""
    formula = re.sub(r"\w+", lambda word: _GREEK.get(word[0], word[0]), formula)
    formula = re.sub(r"(?<![\w./^])(\d+)\*(?=[α-ω(])", r"\1", formula.replace("**", "^"))
    return formula.replace("*", "·")


def width_of(*lines: str) -> float:
    """About how wide the longest line is."""

    def letter(x: str) -> float:
        if x in " ,.:;/()[]fijlrt·":
            return 3.6
        return 10 if x in "mwMW" or x > "\u2e7f" else 6.5

    return max((sum(map(letter, line)) for line in lines), default=0)


def unit(direction: Point) -> Point:
    return direction / (abs(direction) or 1)


def _place(at: Point) -> str:
    return f"{at.real:.1f},{0 - at.imag:.1f}"


class Sketch:
    """Shapes, words and arrows, each at its place."""

    def __init__(self, layout: str = "layout=nop2, outputorder=nodesfirst") -> None:
        self._statements = [
            f"graph [{layout}, pad=0.2]",
            f'node [fontname="Helvetica", fontsize=11, color="{INK}", fillcolor="{FILL}"]',
            f'edge [fontname="Helvetica", fontsize=10, color="{INK}", arrowsize=0.7]',
        ]

    def add(self, subject: str, **attributes: object) -> None:
        """A statement about a node or an edge."""
        written = (
            f"{key}={quoted(*value) if isinstance(value, list) else quoted(str(value))}"
            for key, value in attributes.items()
        )
        self._statements.append(f"{subject} [{', '.join(written)}]")

    def _node(self, name: str, at: Point, **look: object) -> str:
        name = name or f"n{len(self._statements)}"
        self.add(name, pos=_place(at), **look)
        return name

    def shape(self, shape: str, at: Point, size: Point, name: str = "", **look: object) -> str:
        """A shape with its middle at `at`. Like `words`, it returns its node's name."""
        inches = {"width": f"{size.real / 72:.3f}", "height": f"{size.imag / 72:.3f}"}
        look = {"shape": shape, "label": "", "style": "filled", "fixedsize": "shape"} | look
        return self._node(name, at, **look, **inches)

    def words(self, at: Point, lines: Sequence[str], name: str = "", **look: object) -> str:
        return self._node(name, at, shape="plain", label=list(lines), **look)

    def dots(self, at: Point, step: Point) -> None:
        """Three dots that say "and so on"."""
        for i in (-1, 0, 1):
            self.shape("point", at + i * step, 1.5 + 1.5j, fillcolor=INK)

    def curve(
        self,
        ends: tuple[str, str],
        controls: Sequence[Point],
        label: tuple[str, Point] = ("", 0),
        *,
        arrow: bool = True,
        **look: object,
    ) -> None:
        """An edge along a cubic Bézier spline, with a label at a given place."""
        *body, tip = controls
        if arrow:
            back = _ARROW * unit(tip - body[-1])
            if abs(tip - body[-1]) < 1.5 * _ARROW:
                body[-1] -= back
            path = f"e,{_place(tip)} " + " ".join(map(_place, [*body, tip - back]))
        else:
            path, look = " ".join(map(_place, controls)), look | {"dir": "none"}
        words = {"label": label[0], "lp": _place(label[1])} if label[0] else {}
        self.add(" -> ".join(ends), **words, **look, pos=path)

    def dot(self) -> str:
        return "\n".join(["digraph {", *(f"  {line};" for line in self._statements), "}"])


def path_through(*corners: Point, radius: float = _CORNER) -> list[Point]:
    """The control points of straight lines from corner to corner, with the corners rounded."""
    points = [corners[0], *(b for a, b in pairwise(corners) if abs(b - a) > 0.01)]
    controls = [points[0]]

    def line_to(end: Point) -> None:
        start = controls[-1]
        controls.extend(start + (end - start) * k / 3 for k in (1, 2, 3))

    for before, at, after in zip(points, points[1:], points[2:], strict=False):
        cut = min(radius, abs(at - before) / 2, abs(after - at) / 2)
        line_to(at + cut * unit(before - at))
        controls.extend([at, at, at + cut * unit(after - at)])
    line_to(points[-1])
    return controls
