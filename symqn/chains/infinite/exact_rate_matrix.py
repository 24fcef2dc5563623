"""Neuts' rate matrix R, exactly, where the shape of the blocks makes it rational.

G[i][j] is the probability that the chain, from phase i, first comes to the level below in phase
j. It solves down + local G + up G² = 0, and gives R = up (-(local + up G))⁻¹.
"""

from typing import NamedTuple

from symqn.algebra.domain import Domain, Element
from symqn.algebra.matrices import Matrix, Sparse, matrix, power_sum, sparse
from symqn.chains.graph import components


class Blocks(NamedTuple):
    """The rates from phase to phase. The diagonal of `local` is minus the whole rate out."""

    up: Sparse
    local: Sparse
    down: Sparse

    def successors(self) -> list[set[int]]:
        """The phases that each phase leads to, at whatever level."""
        return [{*up, *local, *down} for up, local, down in zip(*self, strict=True)]

    def between(self, domain: Domain, rows: list[int], columns: list[int]) -> list[Matrix]:
        """The three blocks as matrices, from some phases to others."""
        place = {j: k for k, j in enumerate(columns)}
        parts = (
            [{place[j]: x for j, x in block[i].items() if j in place} for i in rows]
            for block in self
        )
        return [matrix(domain, part, len(columns)) for part in parts]


def rational_rate_matrix(domain: Domain, blocks: Blocks) -> Matrix | None:
    """R of a stable chain, or None if its shape does not give it."""
    size = len(blocks.up)
    rows = _one_way_down(domain, blocks.down) or _group_by_group(domain, blocks)
    if rows is None:
        return None
    up, local, _ = blocks.between(domain, [*range(size)], [*range(size)])
    return up * (-(local + up * matrix(domain, rows, size))).inv()


def _one_way_down(domain: Domain, down: Sparse) -> Sparse | None:
    """If every step down draws the next phase in the same way, that is each row of G."""
    totals = ((row, sum(row.values(), domain.zero)) for row in down if row)
    first, *others = ({j: x / total for j, x in row.items()} for row, total in totals)
    if all(other == first for other in others):
        return [first] * len(down)
    return None


def _group_by_group(domain: Domain, blocks: Blocks) -> Sparse | None:
    """G is block triangular in the groups of phases that lead to each other.

    Once G is known within a group and for all that it leads to, the rest is linear.
    """
    successors = blocks.successors()
    groups = components(successors)
    within = []
    for group in groups:
        closed = all(successors[i].issubset(group) for i in group)
        if (own := _within(domain, blocks, group, closed)) is None:
            return None
        within.append(own)
    g: list[dict[int, Element]] = [{} for _ in successors]
    done: list[int] = []
    for group, own in zip(groups, within, strict=True):
        if done:
            onward = _onward(domain, blocks, group, own, done, g)
        else:
            onward = [{}] * len(group)
        for i, inside, outside in zip(group, sparse(domain, own), onward, strict=True):
            g[i] = {**{group[j]: x for j, x in inside.items()}, **outside}
        done += group
    return g


def _within(domain: Domain, blocks: Blocks, group: list[int], closed: bool) -> Matrix | None:
    up, local, down = blocks.between(domain, group, group)
    if not any(sparse(domain, up)) or not any(sparse(domain, down)):
        return (-local).inv() * down
    if closed:
        rows = _one_way_down(domain, sparse(domain, down))
    else:
        rows = None
    if rows is None:
        return None
    return matrix(domain, rows, len(group))


def _onward(
    domain: Domain, blocks: Blocks, group: list[int], own: Matrix, done: list[int], g: Sparse
) -> list[dict[int, Element]]:
    """The part X of G from a group to the phases that are done, whose own part is H.

    It solves (local + up G) X + up X H = -(down' + local' H + up' H²), where a prime marks the
    moves out of the group.
    """
    place = {j: k for k, j in enumerate(done)}
    h = matrix(domain, [{place[j]: x for j, x in g[i].items()} for i in done], len(done))
    up, local, _ = blocks.between(domain, group, group)
    up_out, local_out, down_out = blocks.between(domain, group, done)
    stay = (-(local + up * own)).inv()
    found = power_sum(domain, stay * up, stay * (down_out + (local_out + up_out * h) * h), h)
    return [{done[j]: x for j, x in row.items()} for row in sparse(domain, found)]
