"""queries.csv: `start_<state>...,goal_<axis>...`, and `goal_<state>` for any other state to arrive with."""

import math
import warnings
from collections.abc import Sequence

from gpcl.atomic import PathLike
from gpcl.envs.files.decoding import column_key
from gpcl.envs.files.table import read_table, shown, write_table
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Query
from gpcl.errors import GpclWarning


def read_queries(path: PathLike, robot: Robot) -> list[Query]:
    """A query for each row. An empty arrival cell leaves that state free."""
    required = _required_columns(robot)
    optional = {f"goal_{name}": name for name in robot.states if name not in robot.axes}
    table = read_table(path, required, list(optional))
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
    for query in queries:
        robot.check_query(query)
    arrivals = [name for name in robot.states if any(name in query.arrival for query in queries)]
    rows = ([*query.start, *query.goal, *map(query.arrival.get, arrivals)] for query in queries)
    write_table(path, [*_required_columns(robot), *(f"goal_{name}" for name in arrivals)], rows)


def _required_columns(robot: Robot) -> list[str]:
    return [*(f"start_{name}" for name in robot.states), *(f"goal_{axis}" for axis in robot.axes)]
