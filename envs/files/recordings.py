"""Demonstrations from tables: rows grouped by `demo`, and ordered by `step` or `time`."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from gpcl.arguments import Array
from gpcl.envs.files.clock import in_seconds
from gpcl.envs.files.sources import read_tables
from gpcl.envs.robots import Point, Robot
from gpcl.envs.tables.file_error import DataFileError
from gpcl.envs.tables.schema import Columns, Schema, shown
from gpcl.envs.tables.table import Table
from gpcl.envs.trajectory import Recording
from gpcl.errors import GpclWarning, InputError

_LABELS = ("demo", "step", "time")


def read_recordings(source: Any, robot: Robot, columns: Columns | None = None) -> list[Recording]:
    """The demonstrations in a file, a folder, a Minari dataset or arrays, sorted by name.

    Args:
        source: A path, or arrays in memory. docs/files.md has the formats.
        robot: Names the columns. Only the states that fix its position are needed; what is missing becomes NaN.
        columns: Maps the robot's names to the source's own, as in `{"x": "pos_x", "demo": "trial"}`.

    Raises:
        DataFileError: With the `path`, `row` and `column` of the fault.

    Example:
        >>> from gpcl.envs.robots import Car
        >>> table = {"t": [0.0, 0.5, 1.0], "x": [0.0, 0.4, 0.8], "y": [1.0, 1.0, 1.1]}
        >>> [recording] = read_recordings(table, Car(), columns={"time": "t"})
        >>> recording.states[1].tolist(), recording.times.tolist()
        ([0.4, 1.0, nan, nan, nan], [0.0, 0.5, 1.0])
    """
    robot.check()
    recordings = read_needing(robot.position_states, source, robot, columns)
    moving = [recording for recording in recordings if len(recording) > 1]
    # A row of totals, or a misspelt name, would otherwise vouch for a place where the robot never was.
    if 0 < len(moving) < len(recordings):
        names = ", ".join([shown(recording.name) for recording in recordings if len(recording) == 1][:10])
        warnings.warn(f"demo {names} is left out, since a single row is no motion", GpclWarning, stacklevel=2)
    return moving or recordings


def point_axes(source: Any, columns: Columns | None = None) -> tuple[str, ...]:
    """The axes of a point robot for this source: x and y, and also z if it has any."""
    space, errors = Point(("x", "y", "z")), []
    schema = _schema(("x", "y"), space, columns)
    # An array has no names, so it fits only the robot of its own width.
    for robot in (Point(), space):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", GpclWarning)
                tables = read_tables(source, robot, schema)
        except InputError as error:
            errors.append(error)
        else:
            return space.axes if any(any(table.columns.get("z", ())) for table in tables) else ("x", "y")
    raise errors[0]


def _schema(needed: Sequence[str], robot: Robot, columns: Columns | None) -> Schema:
    optional = [name for name in (*_LABELS, *robot.states, *robot.controls) if name not in needed]
    return Schema.of(needed, optional, columns, robot.aliases)


def read_needing(needed: Sequence[str], source: Any, robot: Robot, columns: Columns | None) -> list[Recording]:
    """Recordings in which the `needed` states and controls have no gaps."""
    tables = read_tables(source, robot, _schema(needed, robot, columns))
    # An array's rows are in order by their nature. A file may have its times under another name.
    if unordered := [table for table in tables if table.delimiter and not {"step", "time"} & set(table.columns)]:
        problem = f"{unordered[0].where} has no column named step or time"
        remedy = "Map another name with 'columns={time:NAME}'"
        if len(tables) == 1 and "demo" not in tables[0].columns:
            raise DataFileError(f"{problem}. {remedy}", tables[0].path, column="time")
        warnings.warn(f"{problem}, so its rows are taken as the robot's steps. {remedy}", GpclWarning, stacklevel=3)
    found = [(table, recording) for table in tables for recording in _recordings(in_seconds(table), robot, needed)]
    uses = Counter(recording.name for _, recording in found)
    # Each file of a folder may count its demonstrations from 0.
    recordings = [
        replace(one, name=f"{table.name}/{one.name}") if uses[one.name] > 1 and "demo" in table.columns else one
        for table, one in found
    ]
    places: dict[str, str] = {}
    for (table, _), recording in zip(found, recordings, strict=True):
        if places.setdefault(recording.name, table.where) != table.where:
            both = f"{places[recording.name]} and {table.where}"
            raise DataFileError(f"{both} both hold demo {shown(recording.name)}", table.path)
    return sorted(recordings, key=lambda recording: _natural_order(recording.name))


def _recordings(table: Table, robot: Robot, needed: Sequence[str]) -> Iterator[Recording]:
    names = ("step", "time", *robot.states, *robot.controls)
    values = table.numbers(names)
    steps, times = (_ordering(table, name, values[:, [place]]) for place, name in enumerate(names[:2]))
    if steps is not None and len(broken := np.flatnonzero(steps % 1)):
        raise table.error(broken[0], "step", f"{shown(table.columns['step'][broken[0]])} is not a whole number")
    order = steps if steps is not None else times if times is not None else np.arange(len(values))
    rows_of: dict[str, list[int]] = {}
    for row in np.argsort(order, kind="stable").tolist():
        rows_of.setdefault(_name(table, row), []).append(row)

    states, controls = np.split(values[:, 2:], [len(robot.states)], axis=1)
    fixed, applied = ([name for name in group if name in needed] for group in (robot.states, robot.controls))
    fixed_values, applied_values = (values[:, list(map(names.index, group))] for group in (fixed, applied))
    for name, rows in rows_of.items():
        if steps is not None:
            _check_order(table, name, rows, "step", steps, gaps=times is not None and not applied)
        if times is not None:
            _check_order(table, name, rows, "time", times, gaps=True)
        table.require(fixed_values, fixed, rows)
        table.require(applied_values, applied, rows[:-1])
        yield Recording(
            robot.unwrapped(states[rows]),
            controls[rows[:-1]] if applied or not np.isnan(controls[rows[:-1]]).all() else None,
            None if times is None else times[rows],
            name,
            0 if steps is None else int(steps[rows[0]]),
        )


def _ordering(table: Table, name: str, values: Array) -> Array | None:
    return table.require(values, (name,), range(len(values)))[:, 0] if name in table.columns else None


def _check_order(table: Table, name: str, rows: list[int], column: str, values: Array, gaps: bool) -> None:
    for before, row in pairwise(rows):
        old, new = values[before], values[row]
        if new == old:
            problem = f"has {column} {new:.15g} in row {table.lines[before]} already"
            if "demo" not in table.columns:
                problem += "; if these are several, name their column with 'columns={demo:NAME}'"
        elif new < old:
            problem = f"goes back from {column} {old:.15g} to {new:.15g}"
        elif new > old + 1 and not gaps:
            problem = f"jumps from {column} {old:.15g} to {new:.15g}"
        else:
            continue
        raise table.error(row, column, f"demo {shown(name)} {problem}")


def _name(table: Table, row: int) -> str:
    if "demo" not in table.columns:
        return table.name
    name = table.columns["demo"][row]
    if name in ("", "nan"):
        raise table.error(row, "demo", "the cell is empty; every row must name its trajectory")
    # A numeric array saves demo 3 as 3.0, or as 3.000e+00. But 1.10 and 1.1 may be different names.
    is_float = re.fullmatch(r"[0-9]{1,9}[.,][0-9]+([eE]\+0?[0-9])?", name)
    number = float(name.replace(",", ".")) if is_float else math.nan
    return str(int(number)) if number.is_integer() else name


def _natural_order(name: str) -> tuple[list[str], str]:
    """Sorts `run 2` before `run 10`."""
    return [part.zfill(20) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]+)", name))], name
