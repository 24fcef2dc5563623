"""What a textbook's table holds for a single queue: P(0), L, Lq, W, Wq and the like."""

from collections.abc import Iterator, Sequence

from symqn.algebra.kinds import Result
from symqn.errors import UndefinedError
from symqn.measures.asking import missing_scale
from symqn.measures.keys import Key
from symqn.measures.solved import Solved
from symqn.model.network import Network, classes_of
from symqn.present.cells import Sheet, cell, sheet, whole_cell
from symqn.present.report import distributions, keys, results
from symqn.present.selection import Selection

TITLES = {
    "probability": "P(0)",
    "queue_length": "L (queue length)",
    "waiting_jobs": "Lq (waiting jobs)",
    "response_time": "W (response time)",
    "waiting_time": "Wq (waiting time)",
    "wait_probability": "P(wait)",
}


def is_textbook_queue(network: Network) -> bool:
    """Whether it is one station with arrivals, or with the finite sources of Kendall's notation."""
    station, *others = network.stations
    workloads = classes_of(network).values()
    sources = station.name == "queue" and all(w.thinking != 0 for w in workloads)
    arrivals = not any(w.is_closed for w in workloads)
    return not others and station.copies == 1 and (arrivals or sources)


def has_textbook_table(measures: Solved) -> bool:
    return is_textbook_queue(measures.network) and not isinstance(measures, Selection)


def table_of(measures: Solved, marginals: Sequence[str] = (), whole: bool = False) -> Sheet:
    """The rows that the terminal, Jupyter and LaTeX all show. `whole` abridges no value.

    A measure that is not known has no row. For a single queue, a row's key holds its title.
    """
    if not has_textbook_table(measures):
        return sheet(measures, marginals, whole)
    values = dict(_values(measures))
    values.update((key._replace(station=None), p) for key, p in distributions(measures, marginals))
    shown = whole_cell if whole else cell
    if not measures.network.symbols:
        return Sheet({key: shown(x, measures.digits) for key, x in values.items()}, [])
    from symqn.present.shorthand import Shorthand

    shorthand = Shorthand(measures.network)
    cells = {key: shown(shorthand(x)) for key, x in values.items()}
    return Sheet(cells, shorthand.where([own.exact for own in cells.values()]))


def lacking(measures: Solved) -> Iterator[str]:
    """Why the table of a network that comes from measurements lacks some rows."""
    if measures.network.measured:
        yield f"No throughputs or times: {missing_scale(measures.network)}."


def all_results(measures: Solved, marginals: Sequence[str] = ()) -> Iterator[tuple[Key, Result]]:
    """The standard measures and what a single queue's table adds, under the keys of a file."""
    yield from results(measures, marginals)
    if not has_textbook_table(measures):
        return
    network = measures.network
    (station,), standard = network.stations, keys(network)
    names = ["waiting_jobs", "waiting_time", "wait_probability"]
    if station.patience is not None:
        names.append("abandonment")
    for job_class in [None, *filter(None, classes_of(network))]:
        further = [Key(name, station.name, job_class) for name in names]
        if job_class is not None or station.name not in marginals:
            empty = Key("probability", None, job_class, ({station.name: 0},))
            yield from _known(measures, Key("P(n=0)", station.name, job_class), empty)
        for key in [*further, Key("loss", None, job_class)]:
            if key not in standard:
                yield from _known(measures, key, key)


def _values(measures: Solved) -> Iterator[tuple[Key, Result]]:
    (station,), classes = measures.network.stations, classes_of(measures.network)
    names = ["utilization", *TITLES, "loss"]
    if station.patience is not None:
        names.append("abandonment")
    names.append("throughput")
    sections: dict[str | None, list[str]] = {None: [*names, "G"]}
    if len(classes) > 1:
        sections.update(dict.fromkeys(classes, names))
    for job_class, own in sections.items():
        for name in own:
            more = ({station.name: 0},) if name == "probability" else ()
            title = Key(TITLES.get(name, name), None, job_class)
            yield from _known(measures, title, Key(name, None, job_class, more))


def _known(measures: Solved, title: Key, key: Key) -> list[tuple[Key, Result]]:
    """The measure under its title, or nothing if the model does not determine it."""
    try:
        return [(title, key.of(measures))]
    except UndefinedError:
        return []
