"""What is wanted of a source of demonstrations, and how it is taken from any format's columns."""

from contextlib import suppress
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from gpcl.envs.robots import Robot
from gpcl.envs.tables.cells import NumberCells
from gpcl.envs.tables.decoding import column_key
from gpcl.envs.tables.file_error import DataFileError
from gpcl.envs.tables.raw import RawTable
from gpcl.envs.tables.schema import Schema
from gpcl.envs.tables.table import Table

#: The names of a pose's fields.
POSITION, QUATERNION = ("x", "y", "z"), ("qx", "qy", "qz", "qw")
# The states that a quaternion gives, as places among its yaw, pitch and roll.
_ANGLES = {"theta": 0, "yaw": 0, "pitch": 1, "roll": 2}
_ORDERS = frozenset({"step", "time"})


@dataclass(frozen=True)
class Selection:
    """schema: the wanted columns. topic: which topic of a bag or object of a capture, if the user has said."""

    robot: Robot
    schema: Schema
    topic: str | None = None

    @property
    def maps_places(self) -> bool:
        """Whether any column is chosen by its place."""
        return any(spelling.isdigit() for spelling in self.schema.renamed.values())

    def portable(self) -> "Selection":
        """With only the robot's names, for another process, which may be unable to import a user's own class."""
        names = {key: getattr(self.robot, key) for key in ("name", "states", "position_states", "controls")}
        robot: Any = SimpleNamespace(**names)
        return replace(self, robot=robot)

    def fits(self, raw: RawTable) -> bool:
        """Whether it has every column that is required or mapped."""
        with suppress(DataFileError):
            return bool(self.schema.locate(raw.where, raw.header(self.schema)))
        return False

    def fits_as_spelled(self, raw: RawTable) -> bool:
        """Whether whole titles find all that is needed."""
        return self.fits(raw.as_spelled())

    def misses_clock(self, raw: RawTable) -> bool:
        """Whether whole titles, which fit, miss a clock that would be the rows' only order."""
        found = self.schema.locate(raw.where, raw.as_spelled().header(self.schema))
        return _ORDERS.isdisjoint(found) and any(column_key(field.name) == "time" for field in raw.fields)

    def take(self, raw: RawTable) -> Table:
        """The wanted columns. A pose's quaternion gives the robot's theta, or its yaw, pitch and roll."""
        schema, names = self.schema, set(raw.header(self.schema))
        if not raw.is_pose or not set(POSITION).isdisjoint(schema.renamed):
            return replace(raw, is_pose=False).select(schema)
        wanted = {*schema.required, *schema.optional}
        angles = [name for name in _ANGLES if name in wanted - names - set(schema.renamed) and names >= {*QUATERNION}]
        # Even a robot on the ground needs z, which shows whether that is up.
        extra = [name for name in ("z", *QUATERNION * bool(angles)) if name not in wanted]
        required = [name for name in schema.required if name not in angles]
        table = raw.select(replace(schema, required=required, optional=[*schema.optional, *extra]))
        return _with_angles(table, angles) if angles else table

    def take_plain(self, raw: RawTable) -> Table:
        """As `take`, for a table with one row of titles. Those that are named whole keep their numbers as they are."""
        if not self.fits_as_spelled(raw):
            return self.take(raw)
        by_name = {"time"} if self.misses_clock(raw) else set()
        fields = [one if column_key(one.name) in by_name else replace(one, name=one.title) for one in raw.fields]
        table = replace(raw, fields=fields).select(self.schema)
        return replace(table, as_spelled=set(table.columns) - by_name)


def _with_angles(table: Table, names: list[str]) -> Table:
    quaternions, angles = table.numbers(QUATERNION), np.full((len(table.lines), 3), np.nan)
    known = np.abs(np.linalg.norm(np.clip(quaternions, -2, 2), axis=1) - 1) < 0.1
    if known.any():
        # From the matrix, since SciPy's Euler angles warn where the pitch is a right angle.
        forward, left, up = Rotation.from_quat(quaternions[known]).as_matrix().transpose(2, 1, 0)
        turns = np.arctan2([forward[1], -forward[2], left[2]], [forward[0], np.hypot(*forward[:2]), up[2]])
        angles[known] = np.unwrap(turns).T
    return replace(
        table,
        columns={**table.columns, **{name: NumberCells(angles[:, _ANGLES[name]]) for name in names}},
        titles={**table.titles, **dict.fromkeys(names, table.titles["qw"])},
        units={**table.units, **dict.fromkeys(names, "rad")},
    )
