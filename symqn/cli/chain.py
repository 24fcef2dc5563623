"""`symqn chain`."""

from collections.abc import Iterable

import click

from symqn.algebra.values import nonnegative
from symqn.api.markov_chains import MarkovChain, markov_chain, view_of
from symqn.chains.labels import state_label
from symqn.chains.rules import State
from symqn.cli.options import Source, digits_option, format_option, model_options
from symqn.errors import ModelError
from symqn.formats.chain_file import read_chain, read_matrix
from symqn.formats.output import chain_json
from symqn.measures.chain_sources import TableChain
from symqn.measures.infinite_view import InfiniteView
from symqn.model.process import Process
from symqn.present.chain_text import chain_text
from symqn.runtime.budget import large_chains
from symqn.runtime.names import unknown
from symqn.solvers.markov.balance import local_balance


@click.command("chain")
@model_options
@click.option(
    "--local-balance",
    "check",
    is_flag=True,
    help="Only check local balance; exit with 1 if it fails.",
)
@click.option(
    "--rows",
    type=click.IntRange(1),
    default=30,
    show_default=True,
    help="States to show in the table.",
)
@click.option("--time", metavar="T", help="Give the probabilities at this time, or after T steps.")
@click.option("--start", metavar="STATE", help="The state to start in, as the table writes it.")
@digits_option
@format_option("table", "json")
def command(
    source: Source,
    check: bool,
    rows: int,
    time: str | None,
    start: str | None,
    digits: int | None,
    style: str,
) -> None:
    """Print a Markov chain: its balance equations and their exact solution.

    MODEL is a network, a process, or a file of a chain: TOML, or CSV with its square matrix.

    A network's state has an entry for each station. It is a number of jobs, or in brackets the
    stages or classes of the jobs there, those in service first. With --digits, a chain may have a
    million states.

    \b
    Examples:
      symqn chain hyperexponential
      symqn chain central-server --local-balance
      symqn chain spare --set lambda=1,mu=4 --time 2
    """
    if check:
        if style == "json":
            raise click.UsageError("--local-balance answers in words and by its exit status")
        if digits is not None:
            raise click.UsageError("--local-balance is checked exactly; leave out --digits")
        if (time, start) != (None, None) or own_chain(source, matrix=True):
            raise click.UsageError("--local-balance is for the long run of a network")
        model = source.model()
        if isinstance(model, Process):
            raise click.UsageError("--local-balance is for networks, and this model is a process")
        result = local_balance(model)
        click.echo(str(result))
        raise SystemExit(0 if result.holds else 1)
    given = own_chain(source, start, digits, matrix=True)
    if given is None:
        if start is not None and time is None:
            raise click.UsageError("for a network or a process, --start goes with --time")
        given = _network_chain(source, digits)
    chain = view_of(given)
    if isinstance(chain, InfiniteView) and time is None:
        chain = chain.solvable()
        if chain.digits != digits:
            click.echo(f"The chain has no exact solution; {chain.digits} digits follow.", err=True)
    if time is not None and start is None and not chain.starts:
        raise click.UsageError(
            f"--time needs a start, such as --start '{state_label(chain.states[0])}'"
        )
    t = None if time is None else nonnegative(time, "--time")
    first = None
    if start is not None:
        states = chain.low_states() if isinstance(chain, InfiniteView) else chain.states
        first = state_written(start, states)
    click.echo(
        chain_json(chain, t, first) if style == "json" else chain_text(chain, rows, t, first)
    )


def _network_chain(source: Source, digits: int | None) -> MarkovChain:
    try:
        return markov_chain(source.model(), digits=digits)
    except ModelError as error:
        if not str(source.given["model"]).lower().endswith((".csv", ".tsv")):
            raise
        raise ModelError(
            f"the file holds no square matrix with every cell filled, and as measurements: {error}"
        ) from None


def own_chain(
    source: Source, start: str | None = None, digits: int | None = None, *, matrix: bool = False
) -> MarkovChain | None:
    """The chain that MODEL holds, with the values of --set; None if MODEL is a network.

    With `matrix`, a square table in a CSV file is a chain too, and no file of measurements.
    """
    model = source.given["model"]
    with large_chains(digits is not None):
        table = None if model is None else read_chain(model)
        if table is None and model is not None and matrix:
            table = read_matrix(model)
    if table is None:
        return None
    if not source.is_plain:
        raise ModelError(f"{model} holds a Markov chain; change it with --set, or in the file")
    if start is not None:
        table = table._replace(starts=(state_written(start, table.rows),))
    return MarkovChain(TableChain(table.subs(source.settings), digits))


def state_written(text: str, states: Iterable[State]) -> State:
    """The state that the table writes as `text`, in which a comma needs no space after it."""
    by_label = {state_label(state).replace(", ", ","): state for state in states}
    if (label := text.strip().replace(", ", ",")) not in by_label:
        raise unknown("state", label, by_label, "--start")
    return by_label[label]
