"""A network from a sheet of measurements."""

from collections.abc import Mapping, Sequence
from itertools import chain

from symqn.algebra.arithmetic import Value
from symqn.errors import ModelError
from symqn.formats.disk import PathLike
from symqn.formats.measured.layout import Settings, data_rows, find_header
from symqn.formats.measured.log import read_log
from symqn.formats.measured.table import DeviceTable, is_table
from symqn.formats.measured.titles import is_percentage, roles_of, unit_of
from symqn.formats.sheet import Row, Sheet
from symqn.model import measurements
from symqn.model.network import Network
from symqn.model.stations import Delay, Queue
from symqn.model.workloads import Closed


def read_measurements(
    path: PathLike, columns: Sequence[str] | None = None, **given: object
) -> Network:
    """`given` overrides the population, completions or interval that stand in the file."""
    sheet = Sheet(path)
    settings = Settings(sheet)
    header, below = find_header(sheet.rows(), settings)
    first = next(below)
    body, roles = data_rows(header, chain([first], below), settings), roles_of(header)
    servers: Mapping[str, Value] = {}
    delays: set[str] = set()
    if columns is None and is_table(header, first, roles):
        table = DeviceTable(sheet, header, roles, list(body) or [first])
        (kind, values), servers, delays = table.values(settings), table.servers(), table.delays()
    else:
        kind, values = _of_log(
            header, first, read_log(sheet, header, first, body, columns), settings
        )
    known = settings.values | {key: value for key, value in given.items() if value is not None}
    demands, measured = _demands(kind, values, known.get("completions"), known.get("interval"))
    if kind == "utilization":
        demands = {name: demand * servers.get(name, 1) for name, demand in demands.items()}
    stations = [
        Delay(name, demand=demand)
        if name in delays
        else Queue(name, demand=demand, servers=servers.get(name, 1))
        for name, demand in demands.items()
    ]
    workload = Closed(known.get("population", "N"), think_time=known.get("think_time", 0))
    return Network(stations, workload, measured=measured)


def _of_log(
    header: Row, first: Row, means: Mapping[int, Value], settings: Settings
) -> tuple[str, dict[str, Value]]:
    """Rows of nothing but percentages are samples of the utilizations."""
    shares = all(is_percentage(header, first, column) for column in means)
    values = {}
    for column, mean in means.items():
        title, place = header.cells[column], header.place(column)
        settings.note_unit(title, place)
        if unit_of(title) == "%" and not shares:
            raise ModelError(f"{place} is a share among times; choose the devices with --columns")
        values[title] = mean
    return "utilization" if shares else "demand", values


def _demands(
    kind: str, values: dict[str, Value], completions: object, interval: object
) -> tuple[dict[str, Value], str | None]:
    if kind == "utilization":
        return measurements.from_utilizations(values, completions, interval)
    if kind == "busy_time":
        return measurements.from_busy_times(values, completions)
    if completions is not None or interval is not None:
        raise ModelError(
            "these are times per job, so they need no completions or interval; remove them"
        )
    return values, None
