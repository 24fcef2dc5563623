"""`symqn verify`."""

import click

from symqn.api.checking import verify
from symqn.cli.options import Source, format_option, model_options, note, rtol_option
from symqn.formats.output import checks_json
from symqn.oracle.chance import USUAL_ALPHA
from symqn.oracle.verification import BY_DIGITS


@click.command("verify")
@model_options
@click.argument("results", required=False)
@rtol_option
@click.option("--atol", default="0", metavar="A", help="An absolute error allowed on top.")
@click.option(
    "--places", metavar="P", help="Accept rounding to P decimals; auto takes each value's own."
)
@click.option(
    "--doubles", is_flag=True, help="Take the model's numbers as the doubles that they become."
)
@click.option(
    "--alpha",
    default=str(USUAL_ALPHA),
    show_default=True,
    metavar="P",
    help="The chance of any false alarm among the estimates of a simulator.",
)
@format_option("table", "json")
def command(
    source: Source,
    results: str | None,
    rtol: str,
    atol: str,
    places: str | None,
    doubles: bool,
    alpha: str,
    style: str,
) -> None:
    """Judge another solver's RESULTS (CSV, .xlsx or JSON), or those stored in a file of JMT.

    A table has a row for each station and a column for each measure, or the columns station,
    measure and value. A simulator's value is an interval such as 0.5 ± 0.02, or has a row for
    each replication, numbered in a column run.
    The exit status is 1 if a value fails.

    \b
    Examples:
      symqn verify tutorial results.csv --places 4
      symqn verify model.jmva
      symqn verify model.jsimg
    """
    model = source.given["model"]
    if results is None and source.given["demands"] is not None:
        model, results = None, model
    stored = results is None and source.is_plain and not source.settings
    subject = model if stored else source.model(model=model)
    report = verify(
        subject, results, rtol=rtol, atol=atol, places=places, doubles=doubles, alpha=alpha
    )
    if any(check.note == BY_DIGITS for check in report):
        note(f"this model has no exact solution, so the results are {BY_DIGITS}")
    click.echo(checks_json(report) if style == "json" else str(report))
    raise SystemExit(0 if report.ok else 1)
