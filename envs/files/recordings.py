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

    **Columns.** Only the states that fix the position are required, and a row without them is a dropped frame.

    - `demo` is any text. Without it, the file, sheet or array is one demonstration, and a folder's file names it.
    - `step` is whole numbers from any start, which order the rows. A few may be missing, and with `time`, any.
    - `time` is seconds at any spacing, or ISO 8601 readings such as `13:05:09.25` or `2025-01-31 13:05:09.25`. A count
      of ms, us or ns since 1970 is recognised, and starts at 0. Without `time`, the rows are the robot's own steps.
    - With neither, a file that has `demo` or no header, or is one of several, is read in its order, with a warning.
    - A row's controls lead to the next row, so the last row's are ignored.
    - A demonstration of one row among longer ones, such as a row of totals, is left out with a warning.
    - For a `UrdfRobot`, the joints' own names may replace all of `q1` to `qn`, with `dNAME` for a control.

    **Sources.** Each may have 4 GiB, packed or unpacked, 10,000,000 rows, 100,000,000 wanted cells and 10,000 files.

    - Text: one table, split by commas, semicolons, tabs, bars or spaces. Its header may be a comment, or absent.
      Thousands separators and units in cells are refused.
    - TUM poses, `timestamp tx ty tz qx qy qz qw`, with or without that header; and the CSV of `rostopic echo -p`,
      or for poses and odometry, of `ros2 topic echo --csv`.
    - Motion capture: Vicon's or Motive's CSV, or any with rows of labels above X, Y and Z.
    - xlsx: each visible sheet that has the columns. A formula counts as its saved value.
    - A ROS 1 `.bag`, a ROS 2 bag's folder, or a bare `.mcap` or `.db3`, with poses, odometry or joint states.
    - `.mat` from v4 to v7.3, `.h5`, `.hdf5` and `.parquet`: each outermost group, struct or cell that has the columns.
      A matrix has the columns `NAME.0`, `NAME.1` and so on, and nested names are joined by `/` or `.`.
    - npz, a dictionary, a data frame or a structured array: an array for each column; or `states` (T, states) with any
      `controls` and `times`, each perhaps stacked as (N, T, ...); or a (T, states) array for each demonstration's name.
    - npy, an array or a list: (T, states), (N, T, states), or a list of the layouts above, of `Trajectory` or of
      `Recording`. An array has all the states in the robot's order, or just those that fix the position.
    - A Minari dataset: its folder, or the loaded dataset.
    - A folder: its files of these formats, and its ROS 2 bags. If it has any `.csv`, `.tsv`, `.txt`, `.xlsx`, `.npz` or
      `.npy`, only those are read, and a warning names the rest.

    A pose's quaternion gives `theta`, or `yaw`, `pitch` and `roll`. All poses must be in one frame.

    **Units** become metres, radians and seconds. They come from a title such as `x (mm)`, `x [mm]` or `x_mm`, a row of
    units, a capture's settings, an attribute `units` in HDF5 or Parquet, or else from `units`. They also scale speeds
    and controls, by `Robot.quantities`. In a plain table or array, a column that `columns` names with its unit keeps
    its numbers, with a warning. Samples that are 2 s and two of the robot's steps apart get a warning too, unless the
    clock's unit is known, since it may count ms. So do units that a text file only mentions above its header.

    Args:
        source: A path, or arrays in memory.
        robot: Names the columns. Only the states that fix its position are needed; what is missing becomes NaN.
        columns: Maps the robot's names to the source's own or to places from 0, as in `{"x": "pos_x", "demo": 0}`.
            Or lists them in the source's order, with "_" for a column to skip.
        units: Those that the source does not state: "mm", ["mm", "ms"], or by column, as `{"theta": "deg"}`.
            A count of frames has a unit such as "1/120 s".
        topic: Which topic of a bag, object of a motion capture, or groups of a MATLAB or HDF5 file, by a path or
            a pattern such as "data/demo_1*".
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
        # Without a header, as in KITTI's poses, the user has said which columns there are.
        is_titled = tables[0].as_spelled or not all(map(str.isdigit, tables[0].titles.values()))
        if len(tables) == 1 and tables[0].delimiter and is_titled and "demo" not in tables[0].columns:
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
    # Differences of absurd numbers overflow. Such data are refused later, with the cause.
    with np.errstate(over="ignore", invalid="ignore"):
        found = [(table, one) for table in tables for one in table_recordings(table, robot, converter, dropouts)]
        intervals = [np.median(np.diff(one.times)) for _, one in found if one.times is not None and len(one) > 1]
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
