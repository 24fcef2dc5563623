"""Keeps a derivation's own letters apart from the model's: one that both use gets a prime.

While the steps are written, an invisible mark follows each of the derivation's letters. When all
are known, `lettered` puts a prime, or nothing, in the place of each mark.
"""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

from symqn.algebra.symbols import fresh_symbol
from symqn.algebra.tex import GREEK, math_text
from symqn.present.derivation.notation import (
    GIVEN,
    OWN,
    Block,
    Equation,
    Heading,
    Math,
    Paragraph,
    Table,
    greek,
    letter,
    own,
    without_repeats,
)


def lettered(
    blocks: Sequence[Block], names: Collection[str] = (), shared: Collection[str] = ()
) -> list[Block]:
    """The blocks without marks. Of the model's `names`, the `shared` ones mean the same in both."""
    spare = {fresh_symbol(x, names).name: greek(x) for x in names if len(greek(x)) == 1}
    used: set[str] = set()

    def marked(math: Math) -> Math:
        """SymPy's formulas hold a letter that the model has taken as n_."""
        text, tex = math.text.replace(GIVEN, ""), math.tex
        for name, sign in spare.items():
            text = re.sub(rf"(?<!\w){greek(name)}(?!\w)", sign + OWN, text)
            around = re.split(rf"{re.escape(math_text(name))}(?!\\text|\\_)", tex)
            tex = letter(sign).tex.join(around)
        used.update(map("".join, re.findall(rf"(\w){OWN}(?=(\[.*?\]|))", text)))
        return replace(math, text=text, tex=tex)

    blocks = [x._replace(text=own(x.text)) if isinstance(x, Paragraph) else x for x in blocks]
    blocks = [_each(block, marked) for block in blocks]
    defined = {  # as in D[cpu] = D_cpu
        block.sides[0].text.replace(OWN, "")
        for block in blocks
        if isinstance(block, Equation)
        and block.sides[0].text.replace(OWN, "") == _as_a_letter(block.sides[-1].text)
        and OWN not in block.sides[-1].text
    }
    clashes = used.intersection(_as_a_letter(x) for x in names if x not in shared) - defined
    taken = sorted({name[0] for name in clashes})

    def primed(math: Math) -> Math:
        text, tex = math.text, math.tex
        for sign in taken:
            command = re.escape(GREEK.get(sign, sign))
            text = text.replace(sign + OWN, f"{sign}'")
            tex = re.sub(rf"(?<![\\A-Za-z])({command}){OWN}", r"{\1'}", tex)
        return replace(math, text=text.replace(OWN, ""), tex=tex.replace(OWN, ""))

    blocks = [_each(block, primed) for block in blocks]
    if taken:
        own_letters = ", ".join(f"{sign}'" for sign in taken)
        note = f"A prime tells the letters of these steps from the model's own: {own_letters}."
        second = next((i for i, x in enumerate(blocks) if i and isinstance(x, Heading)), 0)
        blocks.insert(second + 1, Paragraph(note))
    return blocks


def _as_a_letter(symbol: str) -> str:
    """A symbol such as x1 is typeset like the letter x[1]."""
    return re.sub(r"^(\w)(?:_|(?=\d))(\w+)$", r"\1[\2]", greek(symbol))


def _each(block: Block, change: Callable[[Math], Math]) -> Block:
    """The block with a change to all its mathematics. A step that then repeats is left out."""
    if isinstance(block, Paragraph):
        return Paragraph(change(Math(block.text, "")).text, list(map(change, block.holds)))
    if isinstance(block, Equation):
        first, *steps = map(change, block.sides)
        return block._replace(sides=[first, *without_repeats(steps)])
    if isinstance(block, Table):
        header, *rows = (list(map(change, row)) for row in (block.header, *block.rows))
        return Table(header, rows)
    return block
