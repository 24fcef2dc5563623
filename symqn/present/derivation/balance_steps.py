"""A chain's balance equations and their solution, written out."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, cast

from symqn.algebra.arithmetic import ZERO, Value
from symqn.algebra.exact import lowest_terms
from symqn.algebra.kinds import Result
from symqn.chains.graph import closed_classes
from symqn.chains.labels import start_label
from symqn.chains.rules import State
from symqn.errors import UndefinedError
from symqn.measures.finite_view import FiniteView
from symqn.present.cells import cell
from symqn.present.derivation.context import MOST_ROWS, table
from symqn.present.derivation.notation import (
    Block,
    Equation,
    G,
    Heading,
    Math,
    Paragraph,
    chance,
    given,
    letter,
    state_name,
    summation,
    terms,
    words,
)
from symqn.present.derivation.quantities import in_one_line, number, times, worked
from symqn.present.solution_text import cell_text


def chain_lesson(chain: FiniteView) -> list[Block]:
    """The whole derivation of a chain that stands for itself."""
    moves = table(
        [words("from"), words("to"), words("probability" if chain.discrete else "rate")],
        list(chain.rates.items()),
        lambda move: [*map(state_name, move[0]), number(move[1])],
    )
    flow = "the probability of that step" if chain.discrete else "the rate of that move"
    return [
        Heading(repr(chain)[1:-1]),
        moves,
        Heading("The balance equations"),
        Paragraph(
            f"The flow from one state to another is the first one's probability P times {flow}. "
            "In the long run, the flow out of each state equals the flow into it."
        ),
        *balance_steps(chain),
    ]


def balance_equations(
    states: Sequence[State], rates: Mapping[tuple[State, State], Value]
) -> Iterator[Block]:
    for state in states[:MOST_ROWS]:
        out = sum((rate for (origin, _), rate in rates.items() if origin == state), ZERO)
        inflow = [(origin, rate) for (origin, target), rate in rates.items() if target == state]
        into = terms(inflow, lambda flow: times(flow[1], chance(flow[0])))
        yield Equation(in_one_line([times(lowest_terms(out), chance(state)), into]))
    if len(states) > MOST_ROWS:
        yield Paragraph(f"And {len(states) - MOST_ROWS:,} more.")


def balance_steps(chain: FiniteView) -> Iterator[Block]:
    yield from balance_equations(chain.states, chain.rates)
    try:
        law = chain.stationary
    except UndefinedError as error:
        yield Paragraph(f"These have many solutions, since {given(str(error))}.")
        return
    if chain.starts and (classes := _closed_class_count(chain)) > 1:
        yield Paragraph(
            f"The chain has {classes} closed classes of states, which it never "
            "leaves. Each class gets the probability that the chain enters it from the start, "
            f"{given(start_label(chain.starts[0]))}."
        )

    def shown(p: Result) -> Math:
        if chain.digits:
            return words(cell_text(cell(p, chain.digits)))
        return number(p, 80)

    first: Any = law[chain.states[0]]
    if chain.digits or first == 0:
        yield Paragraph("With the probabilities summing to 1, the solution is")
        header = [words("state"), letter("P")]
        yield table(header, chain.states, lambda x: [state_name(x), shown(law[x])])
        return
    yield Paragraph(
        "The equations fix only the ratios. So give the first state the weight w = 1, and solve "
        "them for the other weights. With the probabilities summing to 1, P = w/G, where G is the "
        "sum of the weights."
    )

    def row(state: State) -> list[Math]:
        weight = lowest_terms(cast(Value, law[state] / first))
        return [state_name(state), shown(weight), shown(law[state])]

    yield table([words("state"), letter("w"), letter("P")], chain.states, row)
    yield worked(G, summation("s", letter("w")("s")), result=lowest_terms(1 / first))


def _closed_class_count(chain: FiniteView) -> int:
    place = {state: i for i, state in enumerate(chain.states)}
    successors: list[list[int]] = [[] for _ in place]
    for origin, target in chain.rates:
        successors[place[origin]].append(place[target])
    return len(closed_classes(successors))
