"""Which window to ask about if none is given, and how much of a window is still unsure."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gpcl.arguments import Array, finite_array
from gpcl.constraint import Constraint
from gpcl.envs.robots import Robot, UrdfRobot
from gpcl.errors import InputError

# In shares of the longest side: the margin all round, and the least for any other side.
_MARGIN, _THINNEST = 0.05, 0.25
_POINTS, _SURE = 4000, 0.99


def default_window(robot: Robot, paths: Sequence[Array]) -> Array:
    """(2, axes): a box round (T, axes) demonstrated paths; or without any, round what an arm's tip can reach."""
    points = np.vstack([np.empty((0, len(robot.axes))), *paths])
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points) and isinstance(robot, UrdfRobot):
        limits = joint_bounds(robot)
        poses = np.random.default_rng(0).uniform(limits[0], limits[1], (_POINTS, limits.shape[1]))
        points = robot.constraint_points(poses, 0 * poses)
    if not len(points) or not (sides := np.ptp(points, axis=0)).any():
        corners = ",".join(f"[{','.join(f'{axis}_{end}' for axis in robot.axes)}]" for end in ("min", "max"))
        raise InputError(f"no demonstration shows where the {robot.name} moves: add 'window=[{corners}]'")
    middle = points.min(axis=0) + sides / 2
    # Only positions are sure to share their unit, so that one side says something of another.
    scales = sides.max() if robot.constrains_position or robot.collision_body else np.where(sides, sides, sides.max())
    return middle + (np.maximum(sides, _THINNEST * scales) / 2 + _MARGIN * scales) * np.c_[[-1, 1]]


def joint_bounds(robot: UrdfRobot) -> Array:
    """(2, joints): their limits, with one whole turn for a joint that has none."""
    return np.nan_to_num(robot.joint_limits, posinf=np.pi, neginf=-np.pi)


def unsure_share(constraint: Constraint | None, window: Array) -> float:
    """The percent of a (2, axes) window that is neither 99% safe nor 99% unsafe, at fixed points."""
    # A model without uncertainty is sure even where it is wrong, which must not pass for knowing the window.
    if constraint is None or not constraint.predict(window)[1].any():
        return 100.0
    points = np.random.default_rng(0).uniform(window[0], window[1], (_POINTS, window.shape[1]))
    return 100 * float((np.abs(constraint.pointwise_safety(points) - 0.5) < _SURE - 0.5).mean())


def checked_corners(name: str, corners: ArrayLike, axes: tuple[str, ...]) -> Array:
    box = finite_array(f"{name}, the lower and upper corner in ({', '.join(axes)}),", corners, (2, len(axes)))
    if (box[0] >= box[1]).any():
        raise InputError(f"the first corner of {name} must be below the second along each axis, not {box.tolist()}")
    return box
