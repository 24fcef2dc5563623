"""A network from a sheet of measurements."""

from collections.abc import Mapping, Sequence
from itertools import chain

from symqn.algebra.arithmetic import Value
from symqn.errors import ModelError
from symqn.formats.disk import PathLike
from symqn.formats.measured.layout import (
    data_rows,
    find_header,
    roles_of,
)
from symqn.formats.measured.log import read_log
from symqn.formats.measured.table import is_table, read_table
from symqn.formats.sheet import Sheet
from symqn.model.network import Network
from symqn.model.stations import Queue
from symqn.model.workloads import Closed


def read_measurements(
    path: PathLike, columns: Sequence[str] | None = None, **given: object
) -> Network:
    """`given` overrides the population, completions or interval that stand above the header."""
    sheet = Sheet(path)
    rows = sheet.rows()
    settings, header, first = find_header(sheet, rows)
    settings.update({key: value for key, value in given.items() if value is not None})
    body = data_rows(header, chain([first], rows))
    roles = roles_of(header)
    servers: Mapping[str, Value] = {}
    measured = None
    if columns is None and is_table(header, first, roles):
        demands, measured, servers = read_table(sheet, header, roles, list(body), settings)
    else:
        if settings.keys() & {"completions", "interval"}:
            raise ModelError(
                "this is a log with a row a job, so it needs no completions or interval; "
                "remove them"
            )
        demands = read_log(sheet, header, first, body, columns)
    stations = [
        Queue(name, demand=demand, servers=servers.get(name, 1)) for name, demand in demands.items()
    ]
    workload = Closed(settings.get("population", "N"), think_time=settings.get("think_time", 0))
    return Network(stations, workload, measured=measured)
