"""A Markov chain, and one station's stratified utilizations, as text for a terminal."""

from symqn.algebra.arithmetic import Value
from symqn.algebra.certainty import DEFAULT_DIGITS
from symqn.algebra.kinds import Result
from symqn.algebra.text import brief, exact_text
from symqn.chains.labels import state_label
from symqn.chains.rules import State
from symqn.measures.chain_view import ChainView
from symqn.measures.finite_view import FiniteView, first_equations
from symqn.measures.infinite_view import InfiniteView
from symqn.measures.time_questions import transient
from symqn.model.stratified import Stratified
from symqn.present.cells import cell
from symqn.present.grid import grid
from symqn.present.solution_text import cell_text
from symqn.runtime.names import counted


def chain_text(chain: ChainView, most: int, time: Value | None = None, start: State = None) -> str:
    """For the first `most` states: the balance equations and their solution, or else the
    probabilities at a `time`."""
    left_out = len(chain.states) - most
    more = f"\n... and {left_out:,} more; --rows shows them" if left_out > 0 else ""
    title = f"Markov chain of {len(chain.states):,} states"
    if chain.places:
        title += f" ({', '.join(chain.places)})"
    elif chain.discrete:
        title += " in discrete time"
    parts, states = [title], chain.states
    if time is not None:
        law, header = transient(chain, time, start), f"probability at time {brief(time)}"
        if isinstance(chain, InfiniteView):
            parts, states = [repr(chain)[1:-1]], chain.low_states()
            more = "\n... and so on; --rows shows more"
    elif isinstance(chain, InfiniteView):
        law, header, base = chain.stationary, "probability", chain.repeats_from
        lines = [f"{exact_text(e.lhs)} = {exact_text(e.rhs)}" for e in chain.equations]
        low, general = lines[: len(chain.states)], lines[len(chain.states) :]
        if len(general) > most:
            general[most:] = [f"... and {len(general) - most:,} more"]
        parts = [
            repr(chain)[1:-1],
            "\n".join([f"Global balance up to level {base}, flow out = flow in:", *low[:most]])
            + more,
            "\n".join([f"At each level n above {base}:", *general]),
            *(f"It is stable if {exact_text(condition)}." for condition in chain.conditions),
        ]
    else:
        assert isinstance(chain, FiniteView)
        law, header = chain.stationary, "probability"
        equations = "\n".join(
            f"{exact_text(e.lhs)} = {exact_text(e.rhs)}" for e in first_equations(chain, most)
        )
        parts.append(f"Global balance, flow out = flow in:\n{equations}{more}")
    digits = chain.digits or DEFAULT_DIGITS
    rows = [[state_label(state), _shown(law[state], digits)] for state in states[:most]]
    return "\n\n".join([*parts, grid(rows, ["state", header]) + more])


def stratified_text(station: Stratified, ratio: str | None) -> str:
    jobs = len(station.utilizations)
    utilizations = ["", *map(_shown, station.utilizations)]
    rows = [
        [str(k), utilizations[k], _shown(p), _shown(station.at_least(k))]
        for k, p in enumerate(station.marginal())
    ]
    means = [["queue length", _shown(station.queue_length())]]
    if ratio is not None:
        means.append(["overlap", _shown(station.overlap(ratio))])
    table = grid(rows, ["k", "utilization with k jobs", "P(n = k)", "P(n >= k)"])
    title = f"One station, with {counted(jobs, 'job')} in the network"
    return "\n\n".join([title, table, grid(means)])


def _shown(value: Result, digits: int | None = None) -> str:
    return cell_text(cell(value, digits))
