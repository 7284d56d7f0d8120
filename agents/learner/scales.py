"""A point robot's step, speed limit and goal tolerance, from its demonstrations."""

from collections.abc import Sequence

import numpy as np

from gpcl.agents.learner.routes.cleaning import clean
from gpcl.agents.learner.routes.smoothing import MOST_SAMPLES, smooth
from gpcl.arguments import Array
from gpcl.envs.robots import Point
from gpcl.envs.samples import clock_of
from gpcl.envs.trajectory import Recording, Trajectory

# The steps of a typical motion that is sampled too fast to take its samples as steps.
_STEPS = 64
# The limit must be slack on every exact demonstration, or it would hide the normals there.
_HEADROOM = 1.1
# A mistracked motion must not set the limit, so it is this quantile of the motions' top speeds.
_TOP_SPEED = 0.9
# Medians and quantiles are over about this many motions, at most.
_ENOUGH = 200


def point_for(
    demonstrations: Sequence[Trajectory | Recording],
    axes: Sequence[str] | None = None,
    max_control: float | None = None,
    dt: float | None = None,
    goal_tolerance: float | None = None,
) -> Point:
    """A `Point` in the demonstrations' own units and at their pace. What is given is kept.

    Args:
        demonstrations: Of a point, in any unit of length and of time.
        axes: By default x and y, or x, y and z.
        max_control: The longest step. By default, a tenth more than the top speed covers in `dt`, ignoring the
            fastest tenth of the motions; but above every recorded control.
        dt: The time of a step. By default the samples' interval; or if a typical motion has over 100 samples and no
            controls, a 64th of its duration. Without times, a row lasts 1.
        goal_tolerance: By default, 0.3 of the longest step.

    Example:
        Three metres in six seconds, recorded in millimetres at 10 Hz:

        >>> walk = Recording(np.linspace([0, 0], [3000, 0], 61), times=np.linspace(0, 6, 61))
        >>> robot = point_for([walk])
        >>> round(robot.dt, 3), round(robot.max_control, 3), round(robot.goal_tolerance, 3)
        (0.1, 55.0, 16.5)
    """
    if axes is None and len(demonstrations) and np.shape(getattr(demonstrations[0], "states", ()))[1:] == (3,):
        axes = ("x", "y", "z")
    given = Point(axes, max_control, dt, goal_tolerance)
    some = demonstrations[:: 1 + len(demonstrations) // _ENOUGH]
    recordings = [each for each in clean(given, some)[0] if np.ptp(each.states, axis=0).any()]
    if not recordings:
        return given
    clocks = [clock_of(given, each) for each in recordings]
    interval = float(np.median([np.median(np.diff(clock)) for clock in clocks]))
    duration = float(np.median([np.ptp(clock) for clock in clocks]))
    own_steps = duration <= MOST_SAMPLES * interval or all(each.controls is not None for each in recordings)
    step = dt or (interval if own_steps else duration / _STEPS)
    if max_control is None:
        speeds = [_top_speed(each.states, clock, step) for each, clock in zip(recordings, clocks, strict=True)]
        controls = [each.controls for each in demonstrations if each.controls is not None and each.controls.size]
        recorded = max((np.linalg.norm(np.nan_to_num(each), axis=1).max() for each in controls), default=0.0)
        max_control = _HEADROOM * float(max(step * np.quantile(speeds, _TOP_SPEED), recorded))
    return Point(axes, max_control, step, goal_tolerance)


def _top_speed(samples: Array, clock: Array, step: float) -> float:
    """Over spans of about a step, and without the noise."""
    positions = smooth(samples)[0]
    span = int(np.clip(round(step / np.median(np.diff(clock))), 1, len(clock) - 1))
    distances = np.linalg.norm(positions[span:] - positions[:-span], axis=1)
    return float(np.max(distances / (clock[span:] - clock[:-span])))
