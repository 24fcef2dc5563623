"""`symqn solve`."""

from collections.abc import Callable, Sequence
from functools import partial

import click

from symqn.cli.options import method_option, model_options
from symqn.formats.output import solution_csv, solution_json
from symqn.model.network import Network
from symqn.present.latex import whole_latex
from symqn.present.report import results
from symqn.present.table import table_text
from symqn.solution import export, solve
from symqn.solvers.measures import Measures


def _function(language: str, solution: Measures, marginals: Sequence[str]) -> str:
    if solution.digits is not None:
        raise click.UsageError(f"--format {language} writes formulas; leave out --digits")
    return export(
        {key.label: value for key, value in results(solution, marginals)}, language, name="measures"
    )


_WRITERS: dict[str, Callable[[Measures, Sequence[str]], str]] = {
    "table": table_text,
    "json": solution_json,
    "csv": solution_csv,
    "latex": whole_latex,
    "python": partial(_function, "python"),
    "c": partial(_function, "c"),
}


@click.command("solve")
@model_options
@method_option
@click.option(
    "--digits", type=int, metavar="D", help="Give D guaranteed digits instead of exact values."
)
@click.option(
    "--format",
    "style",
    type=click.Choice(list(_WRITERS), case_sensitive=False),
    default="table",
    help="The table abridges long values; the others carry them whole.",
)
@click.option(
    "--marginal",
    "marginals",
    multiple=True,
    metavar="STATION",
    help="Also give the distribution of the jobs there.",
)
def command(
    network: Network, method: str, digits: int | None, style: str, marginals: tuple[str, ...]
) -> None:
    """Solve a network and print its measures.

    MODEL is a model file or the name of a shipped example. A station's demand is its visits per
    job times its mean time per visit. Values may be decimals (exact as typed), fractions or
    formulas.

    \b
    Examples:
      symqn solve --demands 1,0.6,x --population 5
      symqn solve --demands a,b --population N
      symqn solve kobayashi --population 10 --format json
      symqn solve central-server --set mu=10 --set p=1/2
    """
    click.echo(_WRITERS[style](solve(network, method=method, digits=digits), marginals))
