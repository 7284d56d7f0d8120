"""Whether the demonstrations' lengths can be in the robot's units."""

from collections.abc import Sequence

import numpy as np

from gpcl.agents.learner.reconstruction.measurements import MAX_STEPS
from gpcl.arguments import Array
from gpcl.envs.robots import Point, Robot
from gpcl.envs.robots.timing import control_lag, has_clock
from gpcl.envs.trajectory import Recording
from gpcl.errors import InputError

# Steps this many times the robot's own scale are taken for other units.
_TOO_LARGE = 5.0
# No speed explains steps this many times its scale. For the car, that is about 70 m/s.
_IMPOSSIBLE = 20.0
# A robot without a clock may have taken this many steps, however few were sampled.
_LEAST_STEPS = 30


def unit_mismatch(robot: Robot, recordings: Sequence[Recording]) -> str:
    """What is wrong with the lengths and what to do about it, or nothing if they fit.

    Raises InputError for lengths that the robot could never travel.
    """
    moving = [each for each in recordings if len(each) > 1]
    if not moving:
        return ""
    extents = np.array([np.linalg.norm(np.ptp(robot.positions(np.nan_to_num(each.states)), axis=0)) for each in moving])
    timed = has_clock(robot)
    extent, step = np.median(extents), np.median(extents / [_steps(robot, each, timed) for each in moving])
    scale = max(robot.goal_tolerance, _reach(robot, moving[0].states[0]))
    if 0 < extent < robot.goal_tolerance:
        problem = f"a typical one spans {extent:.2g}, less than the goal_tolerance of {robot.goal_tolerance:g}"
    elif step > _TOO_LARGE * scale:
        problem = f"a typical one spans {extent:.4g} in steps of {step:.3g}, where steps of about {scale:.2g} would fit"
    else:
        return ""
    if type(robot) is Point:
        return f"the demonstrations' units do not fit the point: {problem}. Leave its settings to learn.py or point_for"
    message = (
        f"the demonstrations' units do not fit the {robot.name}: {problem}. Say what they are, as with units=mm or "
        "units=deg, or give the robot a max_control and goal_tolerance in theirs"
    )
    if step > _IMPOSSIBLE * scale:
        raise InputError(message)
    return message


def _steps(robot: Robot, recording: Recording, timed: bool) -> float:
    if not timed:
        return float(np.clip(len(recording) - 1, _LEAST_STEPS, MAX_STEPS))
    return len(recording) - 1 if recording.times is None else max(np.ptp(recording.times) / robot.dt, 1.0)


def _reach(robot: Robot, state: Array) -> float:
    """How far the position can move from rest, by the first step at which every control shows in it."""
    rest, count = np.nan_to_num(state), control_lag(robot) + 1
    rest = robot.rest_state(robot.positions(rest[None])[0], np.ones(len(robot.goal_axes)))
    controls = robot.max_control * np.eye(len(robot.controls))
    states = np.tile(rest, (len(controls), 1))
    for _ in range(count):
        states = robot.step(states, controls)
    return float(np.linalg.norm(robot.positions(states) - robot.positions(rest[None]), axis=1).max())
