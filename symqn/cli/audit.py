"""`symqn audit`."""

import signal
import threading
from concurrent.futures import Executor

import click

from symqn.api.checking import audit
from symqn.cli.options import limit_option, rtol_option
from symqn.cli.vectors import family_options
from symqn.cli.workers import worker_options
from symqn.formats.figures import picture_format, save_figure
from symqn.oracle.adapters import ADAPTERS, adapter_command
from symqn.present.axes import new_axes


@click.command("audit")
@click.argument("words", nargs=-1, metavar="[-- COMMAND...]")
@click.option("--adapter", metavar="NAME", help=f"Instead of COMMAND: {', '.join(ADAPTERS)}.")
@family_options
@rtol_option
@click.option(
    "--timeout", default="10", show_default=True, metavar="SECONDS", help="For one model."
)
@click.option("--persistent", is_flag=True, help="Keep COMMAND running; it answers line by line.")
@click.option(
    "--save",
    "folder",
    default="audit-findings",
    show_default=True,
    metavar="FOLDER",
    help="For the failing models.",
)
@click.option(
    "--plot", "picture", metavar="FILE", help="Draw the correct digits against the population."
)
@worker_options
@limit_option
def command(
    words: tuple[str, ...],
    adapter: str | None,
    supports: list[str] | None,
    families: list[str] | None,
    count: int,
    seed: int,
    rtol: str,
    timeout: str,
    persistent: bool,
    folder: str,
    picture: str | None,
    executor: Executor | None,
) -> None:
    """Run a solver on hard models, and shrink those that it gets wrong.

    COMMAND reads a model as one line of JSON and prints its results as JSON, such as
    {"throughput": 0.5, "queue_length": [1.5, 0.5]}. The exit status is 1 if a model fails.

    \b
    Examples:
      symqn audit --supports think_time,servers -- python my_solver.py
      symqn audit --adapter octave:qncsmva --plot digits.png
    """
    if bool(words) == (adapter is not None):
        raise click.UsageError("give either -- COMMAND or --adapter")
    if picture is not None:
        picture_format(picture)
    axes = None if picture is None else new_axes(detached=True)
    if (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.SIG_DFL
    ):
        signal.signal(signal.SIGINT, lambda *_: exit_now())  # so that the solver is stopped too
    report = audit(
        words if adapter is None else adapter_command(adapter),
        supports=supports,
        families=families,
        count=count,
        seed=seed,
        rtol=rtol,
        timeout=timeout,
        persistent=persistent or adapter is not None,
        executor=executor,
    )
    click.echo(str(report))
    if report.save(folder):
        click.echo(f"The smallest failing models are in {folder}.")
    if picture is not None:
        save_figure(report.plot(axes), picture)
    raise SystemExit(0 if report.ok else 1)


def exit_now() -> None:
    raise SystemExit(128 + signal.SIGINT)
