"""queries.csv: `start_<state>...,goal_<axis>...`, and `goal_<state>` for any other state to arrive with."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpcl.atomic import PathLike
from gpcl.envs.files.formats.arrays import load_arrays, named_arrays
from gpcl.envs.files.sources import is_numpy_file
from gpcl.envs.robots import Robot
from gpcl.envs.tables.decoding import column_key
from gpcl.envs.tables.file_error import DataFileError, reading
from gpcl.envs.tables.plain import single_table
from gpcl.envs.tables.schema import Columns, Schema, shown
from gpcl.envs.tables.size_limits import unpacked_size
from gpcl.envs.tables.table import Table, write_table
from gpcl.envs.trajectory import Query
from gpcl.errors import GpclWarning, InputError


def read_queries(path: PathLike, robot: Robot, columns: Columns | None = None) -> list[Query]:
    """A query for each row of a CSV, TSV, xlsx or npz file.

    Args:
        path: Has `start_<state>` for every state and `goal_<axis>` for every goal axis. An optional `goal_<state>`
            fixes that state on arrival, and an empty cell there leaves it free. An arm with a body may have goals for
            its tip instead, as `goal_x`, `goal_y` and `goal_z`; a row leaves the other kind's cells empty. For a
            `UrdfRobot`, the joints' own names may stand for `q1` to `qn`. Units are never converted.
        robot: Names the columns.
        columns: Maps those names to the file's own.

    Raises:
        DataFileError: With the `path`, `row` and `column` of the fault.
    """
    starts, goals, tips = _columns(robot)
    arrivals = {f"goal_{name}": name for name in robot.states if name not in robot.goal_axes}
    names = [*starts, *goals, *tips, *arrivals]
    required = starts if tips else [*starts, *goals]
    aliases = {f"{end}_{name}": f"{end}_{alias}" for end in ("start", "goal") for name, alias in robot.aliases.items()}
    schema = Schema.of(
        required, names[len(required) :], columns, {key: aliases[key] for key in aliases if key in names}
    )
    with reading(Path(path)):
        table = replace(_table(Path(path), schema), path=Path(path))
    for name in table.unused:
        if column_key(name).startswith(("start_", "goal_")):
            message = f"{path}: column {shown(name)} is ignored, since the {robot.name} has no such state"
            warnings.warn(message, GpclWarning, stacklevel=2)
    kinds = [kind for kind in (goals, tips) if kind and set(kind) <= set(table.columns)]
    if not kinds:
        problem = f"{table.where} needs the columns {', '.join(goals)}, or for the tip, {', '.join(tips)}"
        raise DataFileError(f"{problem}. Map another name with 'columns={{{tips[0]}:NAME}}'", table.path)
    values = dict(zip(names, table.numbers(names).T, strict=True))
    blocks = {tuple(group): np.column_stack([values[name] for name in group]) for group in (starts, *kinds)}
    queries = []
    for row in range(len(table.lines)):
        filled = [kind for kind in kinds if not np.isnan(blocks[tuple(kind)][row]).all()] or kinds[:1]
        if len(filled) > 1:
            raise table.error(row, tips[0], f"there is a goal in {goals[0]} too; leave one of the two kinds empty")
        start, goal = (table.require(blocks[tuple(group)], group, [row])[0] for group in (starts, filled[0]))
        arrival = {name: values[key][row] for key, name in arrivals.items() if not np.isnan(values[key][row])}
        queries.append(Query(start, goal, arrival, at_tip=filled[0] is tips))
    return queries


def write_queries(
    path: PathLike, robot: Robot, queries: Sequence[Query], notes: Sequence[Mapping[str, object]] = ()
) -> None:
    """Write a CSV file that `read_queries` reads back with every digit. `notes` are each row's further columns."""
    starts, goals, tips = _columns(robot)
    rows: list[dict[str, object]] = []
    for query in queries:
        robot.check_query(query)
        # Where the tip is the position, the two kinds of goal are one.
        if query.at_tip and not tips and (robot.goal_axes != robot.axes or robot.defines("tip")):
            raise InputError(f"a file cannot tell a goal for the tip of the {robot.name}: give its axes other names")
        cells = zip([*starts, *(tips if query.at_tip and tips else goals)], [*query.start, *query.goal], strict=True)
        rows.append(dict(cells) | {f"goal_{name}": value for name, value in query.arrival.items()})
    names = dict.fromkeys([*starts, *goals, *tips, *(f"goal_{name}" for name in robot.states)])
    header = [name for name in names if any(name in row for row in rows)] or [*starts, *goals]
    if notes:
        header, rows = [*header, *notes[0]], [{**row, **note} for row, note in zip(rows, notes, strict=True)]
    write_table(path, header, (map(row.get, header) for row in rows))


def tip_axes(robot: Robot) -> tuple[str, ...]:
    """The axes of a goal for the tip, if the robot has such goals and their names tell them from its others."""
    others = set(map(column_key, (*robot.states, *robot.goal_axes)))
    return () if robot.collision_body is None or others & set(map(column_key, robot.axes)) else robot.axes


def _columns(robot: Robot) -> tuple[list[str], list[str], list[str]]:
    """Those of the start, of a goal, and of a goal for the tip."""
    goals, tips = ([f"goal_{axis}" for axis in axes] for axes in (robot.goal_axes, tip_axes(robot)))
    return [f"start_{name}" for name in robot.states], goals, tips


def _table(path: Path, schema: Schema) -> Table:
    unpacked_size(path)
    if is_numpy_file(path):
        if not isinstance(arrays := load_arrays(path), dict):
            raise InputError(f"{path} has no named columns; save an npz file with an array for each")
        return named_arrays(str(path), path.stem, arrays).as_spelled().select(schema)
    return single_table(path, schema, "queries")
