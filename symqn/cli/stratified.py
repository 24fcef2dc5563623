"""`symqn stratified`."""

import click

from symqn.cli.options import limit_option, split_list
from symqn.formats.files import load
from symqn.model.stratified import Stratified
from symqn.present.chain import stratified_text
from symqn.solution import solve


@click.command("stratified")
@click.argument("model", required=False)
@click.option(
    "--utilizations", metavar="LIST", help="Instead of MODEL: the utilizations with 1, ..., N jobs."
)
@click.option("--station", metavar="NAME", help="The station of MODEL; by default the first.")
@click.option("--population", "-n", metavar="N", help="The largest number of jobs in MODEL.")
@click.option(
    "--ratio", metavar="R", help="Also give the overlap with a station of R times the demand."
)
@limit_option
def command(
    model: str | None,
    utilizations: str | None,
    station: str | None,
    population: str | None,
    ratio: str | None,
) -> None:
    """One station's distribution from its utilization at each multiprogramming level.

    \b
    Examples:
      symqn stratified --utilizations 0.36,0.62,0.79 --ratio 1/5
      symqn stratified kobayashi --station cpu
    """
    if model is not None and utilizations is None:
        network = load(model, population=population)
        levels = solve(network).stratified(station or network.stations[0].name)
    elif utilizations is not None and (model, station, population) == (None, None, None):
        levels = Stratified(split_list(utilizations))
    else:
        raise click.UsageError(
            "give either MODEL or --utilizations; --station and --population go with MODEL"
        )
    click.echo(stratified_text(levels, ratio))
