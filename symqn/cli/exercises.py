"""`symqn exercises`."""

import click

from symqn.algebra.values import to_value
from symqn.api.exercises import as_explained, handouts, untidiness, variants
from symqn.cli import options
from symqn.cli.ranges import class_option, model_and_axes, over_option
from symqn.formats.disk import make_folder, read_text, write_whole
from symqn.formats.files import locate
from symqn.model.process import Process
from symqn.studies.points import axes_of, plan_for


@click.command("exercises")
@options.model_options
@over_option
@click.option("--measure", "-m", "measures", multiple=True, required=True, help="What to ask for.")
@class_option
@click.option("--count", type=click.IntRange(1, 500), default=5, help="How many variants.")
@click.option("--seed", type=int, default=1, help="The same seed gives the same variants.")
@options.digits_option
@click.option("--output", "-o", metavar="FOLDER", required=True, help="Where the six files go.")
def command(
    source: options.Source,
    over: tuple[str, ...],
    measures: tuple[str, ...],
    job_class: str | None,
    count: int,
    seed: int,
    digits: int | None,
    output: str,
) -> None:
    """Write variants of a model as exercises, and a key with worked solutions.

    \b
    Example:
      symqn exercises M/M/2 --over lambda=1..9 --over mu=1..6 -m L -m Wq -o week3
    """
    model, axes, keys = model_and_axes(source, over, None, measures, job_class)
    axes_of(model, {name: values[:1] for name, values in axes.items()})  # checks the names
    file, settings = "", {name: to_value(x, name) for name, x in source.settings.items()}
    if isinstance(model, Process) and source.is_plain:  # or else its comments may not hold
        file = read_text(locate(source.given["model"]))

    def files(digits: int | None) -> dict[str, str]:
        plan = plan_for(model, [as_explained(model, key) for key in keys], "auto", digits)
        points = variants(model, axes, plan, count, seed)
        if warning := untidiness(points):
            click.echo(warning, err=True)
        return handouts(model, points, plan, file, settings)

    for name, content in options.with_digits(files, digits).items():
        write_whole(make_folder(output) / name, content + "\n")
    click.echo(f"Wrote exercises and key, as .md, .tex and .csv, to {output}", err=True)
