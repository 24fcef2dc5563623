"""The options that say which model a command works on."""

import re
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any

import click

from symqn.algebra.arithmetic import capped
from symqn.algebra.values import integer
from symqn.budget import LIMITS, limits
from symqn.errors import ModelError
from symqn.formats.files import load
from symqn.model.network import Network, with_population
from symqn.model.workloads import Closed
from symqn.solvers.dispatch import METHODS

Command = Callable[..., None]

method_option = click.option(
    "--method",
    type=click.Choice(METHODS, case_sensitive=False),
    default="auto",
    metavar="METHOD",
    help=f"One of {', '.join(METHODS)}. All give the same results; auto picks the cheapest.",
)


def assignments(texts: Iterable[str], option: str) -> dict[str, str]:
    """Each NAME=VALUE, by name."""
    values: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.rpartition("="))
        if not (equals and name):
            raise ModelError(f"{option} {text!r} must be NAME=VALUE")
        if name in values:
            raise ModelError(f"{option} has the duplicate name {name!r}; give it once")
        values[name] = value
    return values


def split_list(text: str) -> list[str]:
    """The entries between the commas, or the semicolons, that stand outside brackets."""
    separator = ";" if ";" in text else ","
    if separator == "," and re.search(r"[0-9],[0-9]", text) and ", " in text:
        raise ModelError(f"the commas in {text!r} are ambiguous; write decimals with a point")
    entries, depth = [""], 0
    for letter in text:
        depth += (letter == "(") - (letter == ")")
        if letter == separator and depth <= 0:
            entries.append("")
        else:
            entries[-1] += letter
    return [entry.strip() for entry in entries]


def limit_option(command: Command) -> Command:
    @click.option(
        "--limit",
        "limit",
        multiple=True,
        metavar="NAME=VALUE",
        help=f"Change a limit: {', '.join(LIMITS)}.",
    )
    @wraps(command)
    def limited(limit: tuple[str, ...], **options: Any) -> None:
        changes = assignments(limit, "--limit")
        with limits(**{k: capped(integer(v, f"--limit {k}", 1)) for k, v in changes.items()}):
            command(**options)

    return limited


def model_options(command: Command) -> Command:
    """Adds MODEL and the options that change it; the command gets a `network`."""

    @click.argument("model", required=False)
    @click.option(
        "--demands",
        metavar="LIST",
        help="Instead of MODEL: the demands of single-server queues, as 1,0.6,x or cpu=1,disk=x.",
    )
    @click.option(
        "--population",
        "-n",
        metavar="N",
        help="The number of jobs, or a symbol; with classes, web=3,batch=2.",
    )
    @click.option("--think-time", metavar="Z", help="The think time of a closed network.")
    @click.option(
        "--set", "settings", multiple=True, metavar="NAME=VALUE", help="Give a symbol a value."
    )
    @limit_option
    @wraps(command)
    def with_network(
        model: str | None,
        demands: str | None,
        population: str | None,
        think_time: str | None,
        settings: tuple[str, ...],
        **options: Any,
    ) -> None:
        network = _network(model, demands, population, think_time)
        command(network=network.subs(assignments(settings, "--set")), **options)

    return with_network


def _network(
    model: str | None, demands: str | None, population: str | None, think_time: str | None
) -> Network:
    if (model is None) == (demands is None):
        raise click.UsageError(
            "give either MODEL (a file, or a name from `symqn examples`) or --demands"
        )
    if demands is not None:
        if population is None:
            raise click.UsageError("--demands needs --population")
        entries = split_list(demands)
        given = assignments(entries, "--demands") if "=" in demands else entries
        return Network.from_demands(given, population, think_time or 0)
    assert model is not None
    network = load(model)
    if population is not None:
        by_class = "=" in population
        network = with_population(
            network, assignments(split_list(population), "--population") if by_class else population
        )
    if think_time is not None:
        if not isinstance(network.workload, Closed):
            raise ModelError(
                "--think-time is for a closed network of one class; change the model file instead"
            )
        network = network.replace(workload=network.workload.replace(think_time=think_time))
    return network
