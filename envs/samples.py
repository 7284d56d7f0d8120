"""Where a recording has the robot's position, and when it was sampled."""

import numpy as np

from gpcl.arguments import Array
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Recording


def position_columns(robot: Robot) -> list[int]:
    return [robot.states.index(name) for name in robot.position_states]


def clock_of(robot: Robot, recording: Recording) -> Array:
    """(T,): its times, or those of the robot's steps."""
    return robot.dt * np.arange(len(recording), dtype=float) if recording.times is None else recording.times
