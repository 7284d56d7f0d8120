"""Checks that demonstrations are of a robot."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Recording, Trajectory
from gpcl.errors import InputError


def check_states(robot: Robot, demonstrations: Sequence[Trajectory | Recording]) -> None:
    """Raise an `InputError` unless each is a motion with the robot's states. Any of them may be unmeasured."""
    for index, demonstration in enumerate(demonstrations):
        _check_type(demonstration, index)
        if demonstration.states.shape[1] != len(robot.states):
            raise InputError(f"demonstration {index} must have the states {', '.join(robot.states)}")


def as_recording(robot: Robot, demonstration: Trajectory | Recording, index: int) -> Recording:
    """Named by its `index`, unless it has a name. Raises InputError if it does not fit, or lacks a position."""
    _check_type(demonstration, index)
    if isinstance(demonstration, Trajectory):
        demonstration = Recording(demonstration.states, demonstration.controls)
    recording = replace(demonstration, name=demonstration.name or str(index))
    controls = np.zeros((len(recording) - 1, len(robot.controls))) if recording.controls is None else recording.controls
    filled = Trajectory(np.nan_to_num(recording.states), np.nan_to_num(controls))
    robot.check_trajectory(filled, f"demonstration {recording.name!r}")
    for name in robot.position_states:
        if len(gaps := np.flatnonzero(np.isnan(recording.states[:, robot.states.index(name)]))):
            raise InputError(f"demonstration {recording.name!r} has no {name} in its row {gaps[0]}")
    return recording


def _check_type(demonstration: object, index: int) -> None:
    if not isinstance(demonstration, Trajectory | Recording):
        kind = type(demonstration).__name__
        raise InputError(f"demonstration {index} must be a Trajectory or a Recording, not {kind}")
