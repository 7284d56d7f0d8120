"""queries.csv: `start_<state>...,goal_<axis>...`, and `goal_<state>` for any other state to arrive with."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from gpcl.atomic import PathLike
from gpcl.envs.files.arrays import array_table, load_arrays
from gpcl.envs.files.sources import is_numpy_file
from gpcl.envs.robots import Robot
from gpcl.envs.tables.decoding import column_key
from gpcl.envs.tables.file_error import reading
from gpcl.envs.tables.schema import Columns, Schema, shown
from gpcl.envs.tables.size_limits import unpacked_size
from gpcl.envs.tables.table import Table, single_table, write_table
from gpcl.envs.trajectory import Query
from gpcl.errors import GpclWarning, InputError


def read_queries(path: PathLike, robot: Robot, columns: Columns | None = None) -> list[Query]:
    """A query for each row of a CSV, TSV, xlsx or npz file.

    Args:
        path: Has `start_<state>` for every state and `goal_<axis>` for every goal axis. An optional `goal_<state>`
            fixes that state on arrival, and an empty cell there leaves it free.
        robot: Names the columns.
        columns: Maps those names to the file's own.

    Raises:
        DataFileError: With the `path`, `row` and `column` of the fault.
    """
    required = _required_columns(robot)
    optional = {f"goal_{name}": name for name in robot.states if name not in robot.goal_axes}
    schema = Schema.of(required, list(optional), columns)
    with reading(Path(path)):
        table = replace(_table(Path(path), schema), path=Path(path))
    for name in table.unused:
        if column_key(name).startswith(("start_", "goal_")):
            message = f"{path}: column {shown(name)} is ignored, since the {robot.name} has no such state"
            warnings.warn(message, GpclWarning, stacklevel=2)
    present = [column for column in optional if column in table.columns]
    values = table.numbers([*required, *present])
    ends = table.require(values[:, : len(required)], required, range(len(values)))
    queries = []
    for row, extra in zip(ends, values[:, len(required) :], strict=True):
        arrival = {optional[name]: value for name, value in zip(present, extra, strict=True) if not math.isnan(value)}
        queries.append(Query(row[: len(robot.states)], row[len(robot.states) :], arrival))
    return queries


def write_queries(path: PathLike, robot: Robot, queries: Sequence[Query]) -> None:
    """Write a CSV file that `read_queries` reads back with every digit."""
    for query in queries:
        robot.check_query(query)
    arrivals = [name for name in robot.states if any(name in query.arrival for query in queries)]
    rows = ([*query.start, *query.goal, *map(query.arrival.get, arrivals)] for query in queries)
    write_table(path, [*_required_columns(robot), *(f"goal_{name}" for name in arrivals)], rows)


def _required_columns(robot: Robot) -> list[str]:
    return [*(f"start_{name}" for name in robot.states), *(f"goal_{axis}" for axis in robot.goal_axes)]


def _table(path: Path, schema: Schema) -> Table:
    unpacked_size(path)
    if is_numpy_file(path):
        if not isinstance(arrays := load_arrays(path), dict):
            raise InputError(f"{path} has no named columns; save an npz file with an array for each")
        return array_table(str(path), path.stem, arrays, schema)
    return single_table(path, schema, "queries")
