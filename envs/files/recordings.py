"""Demonstrations from any source, by name."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpcl.arguments import number_between
from gpcl.envs.files.clock import SLOW
from gpcl.envs.files.conversion import Converter, Units
from gpcl.envs.files.dropouts import Dropouts
from gpcl.envs.files.formats.selection import POSITION, Selection
from gpcl.envs.files.pauses import split_at_pauses
from gpcl.envs.files.poses import check_poses, flat_axis
from gpcl.envs.files.rows import table_recordings
from gpcl.envs.files.sources import read_tables
from gpcl.envs.robots import Point, Robot
from gpcl.envs.tables.decoding import column_key
from gpcl.envs.tables.file_error import DataFileError
from gpcl.envs.tables.schema import Columns, Schema, shown
from gpcl.envs.tables.table import Table
from gpcl.envs.trajectory import Recording
from gpcl.errors import GpclWarning, InputError

_LABELS = ("demo", "step", "time")
_CLOCK_TITLE = re.compile(r"t|(.*_)?(time|stamp|timestamp)s?(_.*)?")


def read_recordings(
    source: Any,
    robot: Robot,
    columns: Columns | None = None,
    *,
    units: Units | None = None,
    topic: str | None = None,
    pause: float | None = None,
) -> list[Recording]:
    """The demonstrations in a file, a folder, a bag, a Minari dataset or arrays, sorted by name.

    One warning says which units were converted, and one which rows were left out as dropped or repeated frames.

    Args:
        source: A path, or arrays in memory. docs/files.md has the formats.
        robot: Names the columns. Only the states that fix its position are needed; what is missing becomes NaN.
        columns: Maps the robot's names to the source's own or to places from 0, as in `{"x": "pos_x", "demo": 0}`.
            Or lists them in the source's order, with "_" for a column to skip.
        units: Those that the source does not state: "mm", ["mm", "ms"], or by column, as `{"theta": "deg"}`.
        topic: Which topic of a bag, object of a motion capture, or groups of a MATLAB or HDF5 file.
        pause: Split the motions wherever the robot rests, or the clock skips, for this many seconds.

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
    converter = Converter(robot, units)
    tables = _tables(source, robot, robot.position_states, columns, topic)
    return _motions(_named(source, tables, robot, converter, Dropouts()), robot, pause)


def read_point_recordings(
    source: Any,
    columns: Columns | None = None,
    *,
    units: Units | None = None,
    topic: str | None = None,
    pause: float | None = None,
) -> tuple[tuple[str, ...], list[Recording]]:
    """As `read_recordings`, for a point robot whose axes are the source's, which come first in the result.

    They are x and y, and also z if it has any. A pose always has three, so one along which it hardly moves is left out.
    """
    tables = _tables(source, Point(POSITION), ("x", "y"), columns, topic)
    axes: tuple[str, ...] = POSITION if any(any(table.columns.get("z", ())) for table in tables) else ("x", "y")
    if flat := flat_axis(tables):
        axes = tuple(axis for axis in POSITION if axis != flat)
        message = f"the poses hardly move in {flat}, so it is left out; 'robot.axes=[x,y,z]' keeps it"
        warnings.warn(message, GpclWarning, stacklevel=2)
    robot = Point(axes)
    return axes, _motions(_named(source, tables, robot, Converter(robot, units), Dropouts()), robot, pause)


def read_complete(source: Any, robot: Robot, columns: Columns | None) -> list[Recording]:
    """Recordings with every state and control at every step."""
    tables = _tables(source, robot, (*robot.states, *robot.controls), columns, None)
    return _named(source, tables, robot, Converter(robot, None), None)


def _tables(source: Any, robot: Robot, needed: Sequence[str], columns: Columns | None, topic: Any) -> list[Table]:
    optional = [name for name in (*_LABELS, *robot.states, *robot.controls) if name not in needed]
    schema = Schema.of(needed, optional, columns, robot.aliases)
    tables = read_tables(source, Selection(robot, schema, None if topic is None else str(topic)))
    if missing := [table for table in tables if not {"step", "time"} & set(table.columns)]:
        clocks = [title for table in missing for title in table.unused if _CLOCK_TITLE.fullmatch(column_key(title))]
        problem = f"{missing[0].where} has no column named step or time"
        remedy = f"Map another name with 'columns={{time:{clocks[0] if clocks else 'NAME'}}}'"
        if len(tables) == 1 and tables[0].delimiter and "demo" not in tables[0].columns:
            raise DataFileError(f"{problem}. {remedy}", tables[0].path, column="time")
        # An array's rows are in order by their nature.
        if clocks or any(table.delimiter for table in missing):
            message = f"{problem}, so its rows are taken as the robot's steps. {remedy}"
            warnings.warn(message, GpclWarning, stacklevel=3)
    return tables


def _named(
    source: Any, tables: list[Table], robot: Robot, converter: Converter, dropouts: Dropouts | None
) -> list[Recording]:
    """The tables' recordings, with a name of its own for each. Without `dropouts`, nothing may be missing."""
    check_poses(tables, robot)
    found = [(table, one) for table in tables for one in table_recordings(table, robot, converter, dropouts)]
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
    label = source if isinstance(source, str | os.PathLike) else "the data"
    converter.warn(label)
    if dropouts is not None:
        dropouts.warn()
    intervals = [np.median(np.diff(one.times)) for _, one in found if one.times is not None and len(one) > 1]
    if intervals and not converter.knows_clock and (interval := np.median(intervals)) >= SLOW * max(robot.dt, 1):
        message = f"{label} has samples {interval:g} s apart. If its clock counts ms, add units=ms; if seconds, units=s"
        warnings.warn(message, GpclWarning, stacklevel=3)
    return sorted(recordings, key=lambda recording: _natural_order(recording.name))


def _motions(recordings: list[Recording], robot: Robot, pause: float | None) -> list[Recording]:
    if pause is not None:
        seconds = number_between("pause", pause)
        if not (motions := [part for one in recordings for part in split_at_pauses(one, robot, seconds)]):
            raise InputError(f"no motion is left between the pauses of {seconds:g} s; check pause and units")
        return motions
    moving = [recording for recording in recordings if len(recording) > 1]
    # A row of totals, or a misspelt name, would otherwise vouch for a place where the robot never was.
    if 0 < len(moving) < len(recordings):
        names = ", ".join([shown(recording.name) for recording in recordings if len(recording) == 1][:10])
        warnings.warn(f"demo {names} is left out, since a single row is no motion", GpclWarning, stacklevel=3)
    return moving or recordings


def _natural_order(name: str) -> tuple[list[str], str]:
    """Sorts `run 2` before `run 10`."""
    return [part.zfill(20) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]+)", name))], name
