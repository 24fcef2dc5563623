"""Finds the mathematics in a paragraph, so that it can be typeset."""

import re
from collections.abc import Iterator

from symqn.algebra.tex import GREEK, math_text
from symqn.present.derivation.notation import Math, Paragraph, words

# A formula is a run of terms made of lone letters, digits and signs. No other character gets into
# one, so nothing that is found here can be a command of LaTeX or a tag of HTML.
_SIGN = rf"[0-9{''.join(GREEK)}²'!/()+=×-]|[*^](?=[\w(])|\.\.\.|\.(?=[0-9])|,(?= \w\))|[<>]=?(?= )"
_ARTICLE_OR_KENDALL = r"\(?[aA] [A-Za-z]{2}|[MG]/[MGD]/|\S+'s\b"
_TERM = rf"(?!{_ARTICLE_OR_KENDALL})(?:[A-Za-z](?![A-Za-z])|\[[a-z0-9]+'?\]|\[S'?²?\]|{_SIGN})+"
_FORMULA = rf"(?<!\S)(?P<formula>{_TERM}(?: {_TERM})*)(?=[.,:;]?(?:\s|$))"
_QUOTED = r"(?<!\S)'[^']*'"
_IN_TEX = {**GREEK, "×": r"\cdot", "²": "^2", "…": r"\cdots"}
_IN_TEX |= {"*": r"\cdot", "<=": r"\le", ">=": r"\ge"}


def pieces(paragraph: Paragraph) -> Iterator[Math]:
    """The paragraph as words and formulas in turn. What stands in quotes is a name: it is words."""
    text, end = paragraph.text, 0
    held = {piece.text: piece for piece in paragraph.holds if piece.text}
    known = [rf"(?<!\w){re.escape(x)}(?![\w'])" for x in sorted(held, key=len, reverse=True)]
    for found in re.finditer("|".join([*known, _QUOTED, _FORMULA]), text):
        yield words(text[end : found.start()])
        end = found.end()
        if found[0] in held:
            yield held[found[0]]
        elif found["formula"] and any(map(str.isalpha, found[0])):
            yield Math(found[0], _tex(found[0]))
        else:
            yield words(found[0])
    yield words(text[end:])


def _tex(formula: str) -> str:
    tex = re.sub(r"\^\(([^()]*)\)", r"^{\1}", formula.replace("...", "…"))
    tex = re.sub(r"\[([a-z0-9]'?)\]", r"_\1", tex)
    tex = re.sub(r"([_^])(\w')", r"\1{\2}", tex)
    tex = re.sub(r"\[([a-z0-9]+)\]", lambda index: f"_{{{math_text(index[1])}}}", tex)
    tex = re.sub("|".join(map(re.escape, _IN_TEX)), lambda sign: f"{_IN_TEX[sign[0]]} ", tex)
    return tex.strip()
