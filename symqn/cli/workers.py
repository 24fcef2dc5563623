"""The options that spread work over processes or a Dask cluster."""

import multiprocessing
import signal
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from functools import wraps
from typing import Any

import click

from symqn.cli.options import Command
from symqn.errors import ModelError
from symqn.extras import optional


def worker_options(command: Command) -> Command:
    """The command gets an `executor`, or None."""

    @click.option(
        "--jobs", "-j", type=click.IntRange(1, 1024), metavar="J", help="Use J local processes."
    )
    @click.option(
        "--scheduler",
        metavar="ADDRESS",
        help="Use a running Dask cluster that has symqn installed.",
    )
    @wraps(command)
    def with_executor(jobs: int | None, scheduler: str | None, **options: Any) -> None:
        with _executor(jobs, scheduler) as executor:
            command(executor=executor, **options)

    return with_executor


@contextmanager
def _executor(jobs: int | None, scheduler: str | None) -> Iterator[Executor | None]:
    if jobs is not None and scheduler is not None:
        raise click.UsageError("give either --jobs or --scheduler")
    if scheduler is not None:
        try:
            client = optional("distributed", "dask").Client(
                scheduler, timeout=10, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise ModelError(f"cannot reach the Dask scheduler {scheduler!r}: {error}") from None
        with client:
            yield client.get_executor(pure=False)
    elif jobs is not None and jobs > 1:
        context = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(
            jobs, context, signal.signal, (signal.SIGINT, signal.SIG_DFL)
        ) as pool:
            yield pool
    else:
        yield None
