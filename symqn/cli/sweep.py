"""`symqn sweep`."""

from concurrent.futures import Executor
from pathlib import Path

import click

from symqn.api.sweeps import Sweep, sweep_steps
from symqn.cli import options
from symqn.cli.ranges import class_option, model_and_axes, over_option
from symqn.cli.workers import worker_options
from symqn.formats.analysis_steps import Step
from symqn.formats.files import examples, is_jmva, is_jsim, locate, read_what_if
from symqn.measures.models import Model, question
from symqn.studies.points import axes_of, evaluate, plan_for


@click.command("sweep")
@options.model_options
@over_option
@click.option(
    "--measure",
    "-m",
    "measures",
    multiple=True,
    metavar="MEASURE[:STATION]",
    help="By default the usual four, or the measures that a process names.",
)
@class_option
@options.method_option
@options.digits_option
@options.format_option("table", "csv", "json")
@options.output_option
@worker_options
def command(
    source: options.Source,
    over: tuple[str, ...],
    measures: tuple[str, ...],
    job_class: str | None,
    method: str,
    digits: int | None,
    style: str,
    output: str | None,
    executor: Executor | None,
) -> None:
    """Find measures over a range of populations and of any symbols, exactly.

    A point that is unstable or invalid is marked, and the rest go on.
    Without a range, the what-if block of a JMVA or JSIM file is run.

    \b
    Examples:
      symqn sweep kobayashi --population 1..10 -m throughput -m utilization:cpu
      symqn sweep mm1 --set mu=1 --over lambda=0..1:0.1 -o sweep.csv
      symqn sweep what-if -m throughput
    """
    if job_class is not None and not measures:
        measures = ("throughput", "response_time", "utilization", "queue_length")
    steps: list[Step] = []
    network: Model
    if not over and _is_plain_jmt_file(source):
        network, steps = read_what_if(source.given["model"], source.settings)
        keys = [question(network, text, (), job_class) for text in measures]
    else:
        network, axes, keys = model_and_axes(source, over, None, measures, job_class)
    if not steps and not axes:
        raise click.UsageError("give a range, as in --population 1..10 or --over mu=1,2,5")

    def run(digits: int | None) -> Sweep:
        if steps:
            return sweep_steps(steps, plan_for(network, keys or None, method, digits))
        values, plan = axes_of(network, axes), plan_for(network, keys or None, method, digits)
        return Sweep(evaluate(network, values, plan, executor), plan)

    table = options.with_digits(run, digits)
    style = options.style_for(style, output, {".csv": "csv", ".json": "json"})
    options.emit(
        {"table": table.__repr__, "csv": table.to_csv, "json": table.to_json}[style](), output
    )


def _is_plain_jmt_file(source: options.Source) -> bool:
    if not source.is_plain:
        return False
    path = Path(source.given["model"])
    if path.name in examples():
        path = locate(path)
    return is_jmva(path) or is_jsim(path)
