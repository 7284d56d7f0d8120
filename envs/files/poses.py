"""What tables of poses need checked: which way is up, and that they share one frame.

A point robot leaves out an axis along which the poses span under 2% of their widest.
"""

import warnings
from collections.abc import Sequence

import numpy as np

from gpcl.arguments import Array
from gpcl.envs.files.formats.selection import POSITION
from gpcl.envs.robots import Robot
from gpcl.envs.tables.file_error import DataFileError
from gpcl.envs.tables.schema import shown
from gpcl.envs.tables.table import Table
from gpcl.errors import GpclWarning

# An axis is flat if the motions span less than this share of their widest.
_FLAT = 0.02
# A robot on the ground does not climb this many times as far as it travels along one of the other axes.
_STEEP = 2.0


def flat_axis(tables: Sequence[Table]) -> str | None:
    """The axis along which poses hardly move, if there is one: z, unless the motion is clearly in another plane."""
    if (spans := _spans(tables)) is None:
        return None
    return next((POSITION[axis] for axis in (2, 1, 0) if spans[axis] <= _FLAT * spans.max()), None)


def _other_up(tables: Sequence[Table]) -> str | None:
    """x or y, if that seems to be up for a robot on the ground, however much it bobs."""
    if (spans := _spans(tables)) is None or spans[2] <= max(_FLAT * spans.max(), _STEEP * spans[:2].min()):
        return None
    return "x" if spans[0] < spans[1] else "y"


@np.errstate(over="ignore", invalid="ignore")
def _spans(tables: Sequence[Table]) -> Array | None:
    """(3,): how far the poses reach along each axis, without outliers. None unless all tables are of poses."""
    if not all(table.is_pose and set(POSITION) <= set(table.columns) for table in tables):
        return None
    positions = np.vstack([table.numbers(POSITION) for table in tables])
    positions = positions[np.isfinite(positions).all(axis=1) & positions.any(axis=1)]
    if not len(positions):
        return None
    return np.ptp(np.quantile(positions, (0.001, 0.999), axis=0), axis=0)


def check_poses(tables: Sequence[Table], robot: Robot) -> None:
    frames = {table.frame.lstrip("/"): table for table in tables if table.frame}
    if len(frames) > 1:
        (one, first), (other, second) = list(frames.items())[:2]
        problem = f"{first.where} is in the frame {shown(one)}, but {second.where} in {shown(other)}"
        raise DataFileError(f"{problem}; obstacles can be learned only in one", second.path)
    if len(tables) > 1 and any(frame.endswith("odom") for frame in frames):
        message = "the poses are odometry's, whose origin is wherever the robot was started; all must share one origin"
        warnings.warn(message, GpclWarning, stacklevel=4)
    if set(robot.position_states) == {"x", "y"} and (up := _other_up(tables)):
        problem = f"the poses move in z and hardly in {up}, which seems to be up"
        remedy = f"Add 'columns={{{up}:z}}', or if z is up after all, 'columns={{{up}:{up}}}'"
        raise DataFileError(f"{tables[0].where}: {problem}. {remedy}", tables[0].path)
