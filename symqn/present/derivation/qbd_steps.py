"""An infinite chain by Neuts' matrix-geometric method."""

from collections.abc import Iterator

from symqn.algebra.arithmetic import ZERO
from symqn.algebra.exact import lowest_terms
from symqn.measures.infinite_view import InfiniteView
from symqn.present.derivation.balance_steps import balance_equations
from symqn.present.derivation.context import MOST_COLUMNS, table
from symqn.present.derivation.notation import (
    Block,
    Equation,
    Heading,
    Math,
    Paragraph,
    given,
    letter,
    state_name,
    words,
)
from symqn.present.derivation.quantities import number, worked
from symqn.runtime.names import counted

_R = letter("R")


def _rows_of_blocks(chain: InfiniteView, phase: int) -> list[Math]:
    """One phase's rows of the matrices of the rates up, within the level, and down."""
    states, rates = chain.general_states, chain.general_rates
    rows = [[rates.get((states[0][phase], x), ZERO) for x in states[k]] for k in (1, 0, -1)]
    rows[1][phase] = lowest_terms(rows[1][phase] - sum((x for row in rows for x in row), ZERO))
    return [letter("")(*(number(x).in_fractions for x in row)) for row in rows]


def qbd_steps(chain: InfiniteView) -> Iterator[Block]:
    base, phases = chain.repeats_from, chain.general_states[0]
    entries, places = "", given(", ".join(chain.places or ()))
    if hasattr(chain, "process"):
        entries = f"A state gives the values of {places}. "
    elif chain.places:
        entries = (
            f"A state has an entry for {places}. An entry in brackets gives the "
            "stages or classes of the jobs there. "
        )

    def label(i: int) -> Math:
        return letter(f"{i + 1}: ")(state_name(phases[i]))

    yield Heading("The balance equations")
    yield Paragraph(
        f"{entries}The chain is infinite. From level {base} on, every level has "
        f"{counted(len(phases), 'phase')} and the same moves. In each state the "
        f"flow out equals the flow in. Up to level {base}:"
    )
    yield from balance_equations(chain.states, chain.rates)
    yield Paragraph(f"At each level n above {base}:")
    yield from balance_equations(phases, chain.general_rates)
    yield Heading("Stability")
    yield Paragraph(
        "Far up, the phases form a finite chain of their own. Weighted by its probabilities, the "
        "rate of the steps up must be below that of the steps down."
    )
    for rise, fall in chain.drifts:
        yield worked(words("up"), result=rise)
        yield worked(words("down"), result=fall)
    yield Heading("The rate matrix")
    yield Paragraph(
        "Let A[0], A[1] and A[2] hold the rates between the phases that go one level up, stay, and "
        "go one down, with minus the whole rate out on the diagonal of A[1]. Each level's "
        "probabilities are those of the level below times a matrix R. The equations of level n "
        "then ask that R be the least solution of"
    )
    quadratic = letter("A", 0) + _R * letter("A", 1) + _R ** number(2) * letter("A", 2)
    yield Equation([quadratic, number(0)])
    if len(phases) < MOST_COLUMNS:
        yield Paragraph("Here the rows of the three matrices are")
        header = [words("phase"), *(letter("A", k) for k in range(3))]
        yield table(header, range(len(phases)), lambda i: [label(i), *_rows_of_blocks(chain, i)])
    rows, columns = chain.rate_matrix, range(min(len(phases), MOST_COLUMNS - 1))
    yield Paragraph(
        "Starting from R = 0, and taking -(A[0] + R^2 A[2]) A[1]^(-1) as the next R, leads to that "
        f"solution. {'It is' if len(columns) == len(phases) else 'Its first columns are'}"
    )
    yield table(
        [words("phase"), *(words(f"to {j + 1}") for j in columns)],
        range(len(phases)),
        lambda i: [label(i), *(number(rows[i][j], 60) for j in columns)],
    )
    yield Paragraph(
        f"The levels from {base} on add up to level {base} times the inverse of I - R. With all "
        "the probabilities summing to 1, the first equations give"
    )
    yield table(
        [words("state"), letter("P")],
        chain.states,
        lambda state: [state_name(state), number(chain.stationary[state], 80)],
    )
