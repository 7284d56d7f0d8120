"""What every route does first: check the demonstrations, and leave out waiting and glitches."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpcl.agents.demonstrations import as_recording
from gpcl.agents.learner.evidence import Review
from gpcl.agents.learner.point_sets import waiting
from gpcl.agents.learner.reconstruction import find_glitches
from gpcl.envs.robots import Robot
from gpcl.envs.robots.timing import has_inertia, seeks_shortest_path
from gpcl.envs.samples import clock_of, position_columns
from gpcl.envs.trajectory import Recording, Trajectory
from gpcl.errors import GpclWarning, InputError

#: A gap lasts this many usual intervals, and steps. The way across it is a guess, and no evidence of safety.
GAP = 4.5
_MOST_LISTED = 5
# A motion that misses the dynamics by less than this share of its largest step has no glitch.
_OBEYED = 1e-4


def clean(
    robot: Robot, demonstrations: Sequence[Trajectory | Recording], cleaned: Sequence[Recording] = ()
) -> tuple[list[Recording], list[str]]:
    """Each demonstration as a named recording without waiting or glitches, and where the glitches were.

    `cleaned` stand for the first ones. Raises InputError if there is none, or if one does not fit the robot.
    """
    if not len(demonstrations):
        raise InputError("there are no demonstrations")
    robot.check()
    # Any polyline obeys a point's dynamics, glitches and all.
    dynamics_tell = not seeks_shortest_path(robot)
    recordings, places = list(cleaned), list[str]()
    for index, demonstration in enumerate(demonstrations[len(cleaned) :], len(cleaned)):
        recording = as_recording(robot, demonstration, index)
        recording = _without_waiting(replace(recording, states=robot.unwrapped(recording.states)))
        times = clock_of(robot, recording)
        bad = find_glitches(recording.states[:, position_columns(robot)], times, has_inertia(robot))
        if bad.any() and not (dynamics_tell and _obeys_dynamics(robot, recording)):
            places += [f"{recording.name!r} step {recording.first_step + row}" for row in np.flatnonzero(bad)]
            first_step = recording.first_step + int(np.argmin(bad))
            recording = Recording(recording.states[~bad], None, times[~bad], recording.name, first_step)
        recordings.append(recording)
    return recordings, places


def warn_of_glitches(places: Sequence[str]) -> None:
    """One warning for them all."""
    if len(places) == 1:
        count = "1 sample jumps off its motion and is"
    else:
        count = f"{len(places)} samples jump off their motions and are"
    if places:
        message = f"{count} left out, as dropped frames or glitches: demo {listed(places)}"
        warnings.warn(message, GpclWarning, stacklevel=4)


def unusable(reviews: Sequence[Review], units: str) -> InputError:
    """The error for when every demonstration is left out. `units` is what is wrong with theirs, if anything."""
    cause = f"Of {reviews[0].name!r}: {reviews[0].doubt}" + f"; {units}" * bool(units)
    return InputError(f"none of the {len(reviews)} demonstrations is usable. {cause}")


def listed(items: Sequence[str], separator: str = ", ") -> str:
    """The first few, for a message."""
    return separator.join([*items[:_MOST_LISTED], *["..."] * (len(items) > _MOST_LISTED)])


def _without_waiting(recording: Recording) -> Recording:
    """Without the rows that repeat its first or last state, which only forces would explain."""
    first, last = waiting(recording.states, 0.0)
    if not first and not last:
        return recording
    stop = len(recording) - last
    controls = None if recording.controls is None else recording.controls[first : stop - 1]
    times = None if recording.times is None else recording.times[first:stop]
    return Recording(recording.states[first:stop], controls, times, recording.name, recording.first_step + first)


def _obeys_dynamics(robot: Robot, recording: Recording) -> bool:
    states, controls = recording.states, recording.controls
    if controls is None:
        return False
    misses = np.abs(robot.step(states[:-1], controls) - states[1:])
    return bool(misses.max() <= _OBEYED * np.abs(np.diff(states, axis=0)).max())
