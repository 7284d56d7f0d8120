"""The points at which a motion is checked: its waypoints, and the straight ways between them."""

import numpy as np

from gpcl.arguments import Array
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Trajectory
from gpcl.segments import subdivide


def checkpoints(waypoints: Array, spacing: float) -> Array:
    """The whole path, from its first waypoint on."""
    return np.vstack([waypoints[:1], subdivide(waypoints[:-1], waypoints[1:], spacing)[0]])


def swept_points(robot: Robot, motion: Trajectory, resolution: float) -> Array:
    """Checkpoints along all that a motion passes in constraint space, curves and changes of control included."""
    return checkpoints(robot.sweep(motion, resolution / 50), resolution / 2)
