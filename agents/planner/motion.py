"""The points at which a motion is checked: its waypoints, and the straight ways between them."""

import numpy as np

from gpcl.checks import Array, Indices
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Trajectory


def subdivide(starts: Array, ends: Array, spacing: float) -> tuple[Array, Indices]:
    """Points at most `spacing` apart on each segment, with its end but not its start, and each point's segment."""
    counts = np.maximum(np.ceil(np.linalg.norm(ends - starts, axis=1) / spacing), 1).astype(np.intp)
    segments = np.repeat(np.arange(len(starts)), counts)
    still_ahead = (np.cumsum(counts)[segments] - 1 - np.arange(len(segments))) / counts[segments]
    return ends[segments] + still_ahead[:, None] * (starts - ends)[segments], segments


def checkpoints(waypoints: Array, spacing: float) -> Array:
    """The whole path, from its first waypoint on."""
    return np.vstack([waypoints[:1], subdivide(waypoints[:-1], waypoints[1:], spacing)[0]])


def swept_points(robot: Robot, motion: Trajectory, resolution: float) -> Array:
    """Checkpoints along all that a motion passes in constraint space, curves and changes of control included."""
    return checkpoints(robot.sweep(motion, resolution / 50), resolution / 2)
