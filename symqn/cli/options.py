"""The options that say which model a command works on."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce, wraps
from pathlib import Path
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from symqn.algebra.arithmetic import capped
from symqn.algebra.parser import split_outside
from symqn.algebra.values import integer, to_value
from symqn.cli.event_times import with_distribution
from symqn.errors import ModelError, NeedsDigits
from symqn.formats.disk import write_whole
from symqn.formats.files import load
from symqn.formats.process_file import read_process
from symqn.measures.keys import Key
from symqn.measures.models import Model, question, refuse_for_a_process
from symqn.measures.solved import DIGITS
from symqn.model.network import Network, classes_of, sole_workload, with_workloads
from symqn.model.process import Process
from symqn.model.workloads import Mix
from symqn.runtime.budget import LIMITS, limits
from symqn.solvers.dispatch import DERIVED
from symqn.solvers.registry import METHODS

Command = Callable[..., None]
_Result = TypeVar("_Result")

method_option = click.option(
    "--method",
    type=click.Choice((*METHODS, DERIVED), case_sensitive=False),
    default="auto",
    metavar="METHOD",
    help=f"One of {', '.join(METHODS)} or {DERIVED}. All agree; auto picks the cheapest.",
)


def assignments(texts: Iterable[str], option: str) -> dict[str, str]:
    """Read texts of the form NAME=VALUE into a mapping from name to value."""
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
    return split_outside(text, separator)


def _each(texts: Iterable[str]) -> list[str]:
    """The assignments in the texts, of which one such as a=1,b=2 holds several."""
    return [
        part for text in texts for part in (split_list(text) if text.count("=") > 1 else [text])
    ]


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


_MODEL_OPTIONS = (
    click.argument("model", required=False),
    click.option(
        "--demands",
        metavar="LIST",
        help="Instead of MODEL: the demands of single-server queues, as 1,0.6,x or cpu=1,disk=x.",
    ),
    click.option(
        "--population",
        "-n",
        metavar="N",
        help="The number of jobs, or a symbol; with classes, web=3,batch=2.",
    ),
    click.option("--think-time", metavar="Z", help="The think time of a closed network."),
    click.option(
        "--set", "settings", multiple=True, metavar="NAME=VALUE", help="Give a symbol a value."
    ),
    click.option(
        "--dist",
        "event_times",
        multiple=True,
        metavar="EVENT=TIME",
        help='For a process: an event\'s time, as serve=D, serve=E2 or "serve=Erlang(2, 1/mu)".',
    ),
    click.option(
        "--mix",
        metavar="LIST",
        help="Instead of a population: each level's share of the time, as 2=0.3,3=0.7.",
    ),
    click.option(
        "--completions",
        metavar="C",
        help="For measured busy times or utilizations: the jobs completed.",
    ),
    click.option(
        "--interval", metavar="T", help="For measured utilizations: the length of the measurement."
    ),
    click.option(
        "--columns", metavar="LIST", help="For measurements: the columns, or disks, to use."
    ),
    click.option(
        "--keep-first-report",
        is_flag=True,
        default=None,
        help="For the output of iostat -y: its first report is not the means since boot.",
    ),
)


class Source:
    """MODEL and the options that change it, as typed."""

    def __init__(
        self, settings: Iterable[str], given: dict[str, Any], event_times: Sequence[str] = ()
    ) -> None:
        self.settings, self.given = assignments(_each(settings), "--set"), given
        self._event_times = event_times

    def model(self, **changes: Any) -> Model:
        return self.asking((), None, **changes)[0]

    def network(self, **changes: Any) -> Network:
        """The model, for a command or an option that takes no process."""
        model = self.model(**changes)
        if isinstance(model, Process):
            raise ModelError("the model is a process, and this needs a network")
        return model

    def _without_settings(self, given: dict[str, Any]) -> Model:
        process = None if given["model"] is None else read_process(given["model"])
        if process is None:
            if self._event_times:
                raise ModelError("--dist is for processes, and this model is a network")
            return _network(**given)
        del given["model"]
        refuse_for_a_process(**{f"--{name.replace('_', '-')}": x for name, x in given.items()})
        events = [text.partition("=")[0].strip() for text in self._event_times]
        for name, text in zip(events, self._event_times, strict=True):
            if "=" not in text or events.count(name) > 1:
                raise ModelError(f"--dist {text!r} must be EVENT=TIME, once for an event")
            process = with_distribution(process, name, text.partition("=")[2].strip())
        return process

    def asking(
        self, texts: Iterable[str], job_class: str | None, **changes: Any
    ) -> tuple[Model, list[Key]]:
        """The model, and the keys of some measures. --set serves the symbols of their formulas."""
        model = self._without_settings({**self.given, **changes})
        if isinstance(model, Process):
            refuse_for_a_process(**{"--class": job_class})
        keys = [question(model, text, (), job_class) for text in texts]
        asked = {name for key in keys for name in key.symbols}
        values = {name: to_value(x, name) for name, x in self.settings.items() if name in asked}
        own = {n: x for n, x in self.settings.items() if n in model.symbols or n not in asked}
        return model.subs(own), [key.given(values) for key in keys]

    @property
    def is_plain(self) -> bool:
        """Whether MODEL stands alone, but for --set."""
        given = [name for name, value in self.given.items() if value is not None]
        return given == ["model"] and not self._event_times


def model_options(command: Command) -> Command:
    """Adds MODEL and the options that change it; the command gets them as `source`."""

    @limit_option
    @wraps(command)
    def with_source(
        settings: tuple[str, ...], event_times: tuple[str, ...], **options: Any
    ) -> None:
        given = {name: options.pop(name) for name in inspect.signature(_network).parameters}
        command(source=Source(settings, given, event_times), **options)

    return reduce(lambda inner, option: option(inner), reversed(_MODEL_OPTIONS), with_source)


def format_option(*styles: str, help: str | None = None) -> Callable[[Command], Command]:
    choices = click.Choice(styles, case_sensitive=False)
    return click.option("--format", "style", type=choices, default=styles[0], help=help)


digits_option = click.option(
    "--digits", type=int, metavar="D", help="Give D guaranteed digits instead of exact values."
)
rtol_option = click.option(
    "--rtol", default="1e-9", show_default=True, metavar="R", help="The relative error allowed."
)
output_option = click.option(
    "--output", "-o", metavar="FILE", help="Write this file instead of printing."
)


def emit(text: str, output: str | None) -> None:
    if output is None:
        click.echo(text)
    else:
        write_whole(output, text + "\n")


def style_for(style: str, output: str | None, by_suffix: Mapping[str, str]) -> str:
    """The format that was asked for, or else the one that the output's name shows."""
    asked = click.get_current_context().get_parameter_source("style") is not ParameterSource.DEFAULT
    suffix = Path(output or "").suffix.lower()
    if asked or suffix in ("", ".txt"):
        return style
    if suffix not in by_suffix:
        raise ModelError(
            f"cannot write a {suffix} file; end the name in {', '.join(by_suffix)} or .txt, "
            "or give --format"
        )
    return by_suffix[suffix]


def note(text: str) -> None:
    """Tell the user something once, however often the command comes upon it."""
    told = click.get_current_context().meta.setdefault("symqn.notes", set())
    if text not in told:
        told.add(text)
        click.echo(f"Note: {text}", err=True)


def with_digits(work: Callable[[int | None], _Result], digits: int | None) -> _Result:
    """Do the work as asked, or to some digits if the model has no exact solution."""
    try:
        return work(digits)
    except NeedsDigits:
        result = work(DIGITS)
        note(f"this model is solved to {DIGITS} guaranteed digits, not exactly; see --digits")
        return result


def _network(
    model: str | None,
    demands: str | None,
    population: str | None,
    think_time: str | None,
    mix: str | None,
    completions: str | None,
    interval: str | None,
    columns: str | None,
    keep_first_report: bool | None,
) -> Network:
    if population is not None and mix is not None:
        raise click.UsageError("give either --population or --mix")
    if model is not None and demands is None:
        jobs: dict[str, str] | str | None
        if population and "=" in population:
            jobs = assignments(split_list(population), "--population")
        else:
            jobs = population
        chosen = None if columns is None else split_list(columns)
        network = load(
            model,
            population=jobs,
            completions=completions,
            interval=interval,
            columns=chosen,
            keep_first_report=bool(keep_first_report),
            report=note,
        )
    elif demands is None or {model, completions, interval, columns, keep_first_report} != {None}:
        raise click.UsageError(
            "give either MODEL (a file, or a name from `symqn examples`) or --demands"
        )
    elif population is None and mix is None:
        raise click.UsageError("--demands needs --population")
    else:
        entries = split_list(demands)
        given = assignments(entries, "--demands") if "=" in demands else entries
        network = Network.from_demands(
            given, 1 if population is None else population, think_time or 0
        )
    if think_time is None and mix is None:
        return network
    workload = sole_workload(network)
    if workload is None or not workload.is_closed:
        raise ModelError(
            "--think-time and --mix are for a closed network of one class; "
            "change the model file instead"
        )
    if mix is not None:
        levels = assignments(split_list(mix), "--mix")
        workload = Mix(levels, think_time=workload.thinking, reference=workload.home)
    if think_time is not None:
        workload = workload.replace(think_time=think_time)
    return with_workloads(network, dict.fromkeys(classes_of(network), workload))
