"""Each demonstration's way into the evidence: exactly if it is exact, else reconstructed, or not at all."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpcl.agents.learner.consistency import contradictions, unexplained
from gpcl.agents.learner.evidence import Contacts, Evidence, Review
from gpcl.agents.learner.kkt import find_contacts
from gpcl.agents.learner.point_sets import spread, waiting
from gpcl.agents.learner.reconstruction import (
    Reconstruction,
    Reconstructor,
    by_shape,
    estimate_noise,
    measure,
    while_moving,
)
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Recording, Trajectory
from gpcl.errors import GpclWarning, InexactError, InputError

# Noise alone makes the odd weak contact. Some demonstration must show forces this clearly, or none counts.
_LEAST_EVIDENCE = 40.0
# Of the demonstrations' spread: how far a motion that the cost does not explain may stray without meaning anything.
_SHAPE_TOLERANCE = 0.02


@dataclass(frozen=True, eq=False)
class _Reading:
    """One demonstration's review, and unless it is unusable, its motion and contacts."""

    review: Review
    motion: Trajectory | None = None
    contacts: Contacts | None = None
    evidence: float = np.inf

    def without_contacts(self) -> "_Reading":
        return replace(self, contacts=self.contacts.select(np.arange(0))) if self.contacts else self

    def discounted(self, doubt: str) -> "_Reading":
        return _Reading(replace(self.review, doubt=doubt, used=False))


def examine(robot: Robot, demonstrations: Sequence[Trajectory | Recording]) -> Evidence:
    """Warns of each demonstration that is discounted. Raises InputError if none is left."""
    if not len(demonstrations):
        raise InputError("there are no demonstrations")
    recordings = [_without_waiting(_checked(robot, each, index)) for index, each in enumerate(demonstrations)]
    readings = _read_exactly(robot, recordings)
    if inexact := [index for index, reading in enumerate(readings) if reading.review.why]:
        reviews = [readings[index].review for index in inexact]
        again = _reconstruct(robot, [recordings[index] for index in inexact], reviews, len(recordings))
        for index, reading in zip(inexact, again, strict=True):
            readings[index] = reading
    if not any(reading.contacts and reading.evidence >= _LEAST_EVIDENCE for reading in readings):
        readings = [reading.without_contacts() for reading in readings]

    used = [index for index, reading in enumerate(readings) if reading.review.used]
    for demo, (runs_through, others) in contradictions(_assembled(robot, readings)).items():
        names = ", ".join(repr(readings[used[other]].review.name) for other in others[:5])
        doubt = f"it runs through what {names} avoided" if runs_through else f"it avoids what {names} ran through"
        readings[used[demo]] = readings[used[demo]].discounted(doubt)
    for review in (reading.review for reading in readings if reading.review.doubt):
        fate = "only its shape is used" if review.used else "it is left out"
        warnings.warn(f"demonstration {review.name!r}: {review.doubt}; {fate}", GpclWarning, stacklevel=3)
    return _assembled(robot, readings)


def _checked(robot: Robot, demonstration: Trajectory | Recording, index: int) -> Recording:
    robot.check()
    if isinstance(demonstration, Trajectory):
        demonstration = Recording(demonstration.states, demonstration.controls)
    if not isinstance(demonstration, Recording):
        raise InputError(
            f"demonstration {index} must be a Trajectory or a Recording, not {type(demonstration).__name__}"
        )
    recording = replace(demonstration, name=demonstration.name or str(index))
    controls = np.zeros((len(recording) - 1, len(robot.controls))) if recording.controls is None else recording.controls
    filled = Trajectory(np.nan_to_num(recording.states), np.nan_to_num(controls))
    robot.check_trajectory(filled, f"demonstration {recording.name!r}")
    for name in robot.position_states:
        if len(gaps := np.flatnonzero(np.isnan(recording.states[:, robot.states.index(name)]))):
            raise InputError(f"demonstration {recording.name!r} has no {name} in its row {gaps[0]}")
    return recording


def _without_waiting(recording: Recording) -> Recording:
    """Without the rows that repeat its first or last state, which only forces would explain."""
    first, last = waiting(recording.states, 0.0)
    stop = len(recording) - last
    controls = None if recording.controls is None else recording.controls[first : stop - 1]
    times = None if recording.times is None else recording.times[first:stop]
    return Recording(recording.states[first:stop], controls, times, recording.name, recording.first_step + first)


def _read_exactly(robot: Robot, recordings: Sequence[Recording]) -> list[_Reading]:
    """A reading whose review says `why` is not exact."""
    reviews = [Review(each.name, each.first_step, "exact", _incomplete(robot, each)) for each in recordings]
    motions = {
        index: Trajectory(each.states, each.controls)
        for index, each in enumerate(recordings)
        if each.controls is not None and not reviews[index].why
    }
    try:
        together = find_contacts(robot, list(motions.values())) if motions else None
    except InexactError:
        together = None
    readings = [_Reading(review) for review in reviews]
    for place, (index, motion) in enumerate(motions.items()):
        try:
            contacts = find_contacts(robot, [motion]) if together is None else together.select(together.demos == place)
            why = unexplained(robot.path(motion), contacts) if len(contacts) else ""
        except InexactError as error:
            why = error.reason
        readings[index] = _Reading(replace(reviews[index], why=why), *(() if why else (motion, contacts)))
    return readings


def _incomplete(robot: Robot, recording: Recording) -> str:
    missing = [name for name, column in zip(robot.states, recording.states.T, strict=True) if np.isnan(column).any()]
    if recording.controls is None or np.isnan(recording.controls).any():
        missing.append("controls")
    if missing:
        return f"it lacks {', '.join(missing)}"
    if recording.times is not None and not np.allclose(np.diff(recording.times), robot.dt, rtol=1e-3, atol=0):
        return f"its times are not the robot's steps of {robot.dt:g} s"
    return ""


def _reconstruct(robot: Robot, recordings: Sequence[Recording], reviews: list[Review], total: int) -> list[_Reading]:
    readings = [_Reading(replace(review, route="reconstructed")) for review in reviews]
    samples = {index: measure(robot, each) for index, each in enumerate(recordings) if len(each) >= 5}
    noises = dict(zip(samples, estimate_noise(list(samples.values())), strict=True)) if samples else {}
    reconstruct = Reconstructor(robot)
    for index, reading in enumerate(readings):
        if index not in samples:
            readings[index] = reading.discounted("it has fewer than 5 samples")
            continue
        if not np.ptp(samples[index].values, axis=0).any():
            readings[index] = reading.discounted("it does not move")
            continue
        samples[index], waited = while_moving(robot, samples[index], noises[index])
        review = replace(reading.review, first_step=reading.review.first_step + waited)
        result = reconstruct(samples[index], noises[index])
        doubt = _doubt(robot, result, float(np.median(list(noises.values()))), samples[index].typical_step())
        readings[index] = _read(review, result).discounted(doubt) if doubt else _read(review, result)

    # If the model explains few demonstrations, the fault is likely its own, and their shape is all there is to go by.
    unexplained_ones = [
        index
        for index in samples
        if readings[index].review.doubt and samples[index].typical_step() > noises[index] / 10
    ]
    if 2 * len(unexplained_ones) >= total:
        tolerance = _SHAPE_TOLERANCE * spread(np.concatenate([samples[index].values for index in unexplained_ones]))
        for index in unexplained_ones:
            review = replace(readings[index].review, route="shape", used=True)
            if result := reconstruct(
                by_shape(samples[index], noises[index]), max(noises[index], tolerance), shape=True
            ):
                readings[index] = _read(review, result)
    return readings


def _read(review: Review, result: Reconstruction | None) -> _Reading:
    if result is None:
        return _Reading(review)
    review = replace(review, noise=result.noise, misfit=result.misfit)
    return _Reading(review, result.trajectory, result.contacts, result.evidence)


def _doubt(robot: Robot, result: Reconstruction | None, usual_noise: float, step: float) -> str:
    if result is None:
        return f"no motion of the {robot.name} follows it"
    if result.beyond_limits > 0.2:
        return f"it is far beyond the limits of the {robot.name} at {result.beyond_limits:.0%} of its steps"
    if result.misfit > max(3 * usual_noise, 0.2 * step):
        return f"it strays from the nearest optimal motion by {result.misfit / usual_noise:.0f} times the usual noise"
    return unexplained(robot.path(result.trajectory), result.contacts)


def _assembled(robot: Robot, readings: Sequence[_Reading]) -> Evidence:
    used = [(each.motion, each.contacts) for each in readings if each.motion is not None and each.contacts is not None]
    if not used:
        review = readings[0].review
        raise InputError(f"none of the {len(readings)} demonstrations is usable. Of {review.name!r}: {review.doubt}")
    parts = [replace(contacts, demos=np.full(len(contacts), demo)) for demo, (_, contacts) in enumerate(used)]
    return Evidence(robot, [motion for motion, _ in used], Contacts.joined(*parts), [each.review for each in readings])
