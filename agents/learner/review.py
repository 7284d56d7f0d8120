"""Each demonstration's way into the evidence: exactly if it is exact, else reconstructed, or not at all."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gpcl.agents.learner.consistency import contradictions, count_suspects, unexplained
from gpcl.agents.learner.evidence import Contacts, Evidence, Review
from gpcl.agents.learner.kkt import find_contacts
from gpcl.agents.learner.model_check import doing_work, judge
from gpcl.agents.learner.point_sets import spread, waiting
from gpcl.agents.learner.reconstruction import (
    Reconstruction,
    Reconstructor,
    by_shape,
    estimate_noise,
    find_glitches,
    measure,
    position_columns,
    while_moving,
)
from gpcl.agents.learner.units import unit_mismatch
from gpcl.arguments import Array, Mask
from gpcl.envs.robots import Robot
from gpcl.envs.robots.timing import has_clock, has_inertia, seeks_shortest_path
from gpcl.envs.trajectory import Recording, Trajectory
from gpcl.errors import GpclWarning, InexactError, InputError

# Of the demonstrations' spread: how far a motion that the cost does not explain may stray without meaning anything.
_SHAPE_TOLERANCE = 0.02
_LEAST_SAMPLES = 5


@dataclass(frozen=True, eq=False)
class _Reading:
    """One demonstration's review and, if it could be read, its motion, its contacts and their `doing_work`."""

    review: Review
    motion: Trajectory | None = None
    contacts: Contacts | None = None
    work: Mask = field(default_factory=lambda: np.zeros(0, dtype=bool))

    def discounted(self, doubt: str) -> "_Reading":
        return replace(self, review=replace(self.review, doubt=doubt, used=False))


def examine(robot: Robot, demonstrations: Sequence[Trajectory | Recording]) -> Evidence:
    """Warns of what is left out, and of units that do not fit. Raises InputError if no demonstration is left."""
    if not len(demonstrations):
        raise InputError("there are no demonstrations")
    recordings = [_without_waiting(_checked(robot, each, index)) for index, each in enumerate(demonstrations)]
    readings = _read_exactly(robot, recordings)
    # Any polyline passes for an exact shortest path, glitches and all.
    trusted = [not reading.review.why and not seeks_shortest_path(robot) for reading in readings]
    for index, cleaned in _without_glitches(robot, recordings, trusted).items():
        why = readings[index].review.why or "it has glitches"
        recordings[index], readings[index] = cleaned, _Reading(Review(cleaned.name, cleaned.first_step, "exact", why))
    if units := unit_mismatch(robot, recordings):
        warnings.warn(units, GpclWarning, stacklevel=3)
    if inexact := [index for index, reading in enumerate(readings) if reading.review.why]:
        reviews = [readings[index].review for index in inexact]
        again = _reconstruct(robot, [recordings[index] for index in inexact], reviews, len(recordings))
        for index, reading in zip(inexact, again, strict=True):
            readings[index] = reading

    used = [index for index, reading in enumerate(readings) if reading.review.used]
    candidates = _assembled(robot, readings, units)
    unexplained_count = count_suspects(candidates) + sum(bool(each.motion and each.review.doubt) for each in readings)
    for demo, (runs_through, others) in contradictions(candidates).items():
        names = ", ".join(repr(readings[used[other]].review.name) for other in others[:5])
        doubt = f"it runs through what {names} avoided" if runs_through else f"it avoids what {names} ran through"
        readings[used[demo]] = readings[used[demo]].discounted(doubt)
    for review in (reading.review for reading in readings if reading.review.doubt):
        fate = "only its shape is used" if review.used else "it is left out"
        warnings.warn(f"demonstration {review.name!r}: {review.doubt}; {fate}", GpclWarning, stacklevel=3)
    evidence, work = _assembled(robot, readings, units), [each.work for each in readings if each.contacts]
    return replace(evidence, verdict=judge(robot, evidence.reviews, unexplained_count, work, units))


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


def _without_glitches(robot: Robot, recordings: Sequence[Recording], trusted: Sequence[bool]) -> dict[int, Recording]:
    """Those that have glitches, by their place, with those samples left out. One warning names them all."""
    cleaned, places = {}, list[str]()
    for index, recording in enumerate(recordings):
        times: Array = robot.dt * np.arange(len(recording), dtype=float) if recording.times is None else recording.times
        values = recording.states[:, position_columns(robot)]
        if trusted[index] or not (bad := find_glitches(values, times, has_inertia(robot))).any():
            continue
        first_step = recording.first_step + int(np.argmin(bad))
        cleaned[index] = Recording(recording.states[~bad], None, times[~bad], recording.name, first_step)
        places += [f"{recording.name!r} step {recording.first_step + row}" for row in np.flatnonzero(bad)]
    if places:
        listed = ", ".join(places[:5]) + ", ..." * (len(places) > 5)
        count = (
            "1 sample jumps off its motion and is"
            if len(places) == 1
            else f"{len(places)} samples jump off their motions and are"
        )
        warnings.warn(f"{count} left out, as dropped frames or glitches: demo {listed}", GpclWarning, stacklevel=4)
    return cleaned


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
        if why:
            readings[index] = _Reading(replace(reviews[index], why=why))
        else:
            readings[index] = _Reading(reviews[index], motion, contacts, doing_work(robot.path(motion), contacts))
    return readings


def _incomplete(robot: Robot, recording: Recording) -> str:
    missing = [name for name, column in zip(robot.states, recording.states.T, strict=True) if np.isnan(column).any()]
    if recording.controls is None or np.isnan(recording.controls).any():
        missing.append("controls")
    if missing:
        return f"it lacks {', '.join(missing)}"
    if recording.times is None or len(recording) < 2:
        return ""
    intervals, timed = np.diff(recording.times), has_clock(robot)
    if not np.allclose(intervals, robot.dt if timed else intervals.mean(), rtol=1e-3, atol=0):
        return f"its times are not the robot's steps of {robot.dt:g} s" if timed else "its times are uneven"
    return ""


def _reconstruct(robot: Robot, recordings: Sequence[Recording], reviews: list[Review], total: int) -> list[_Reading]:
    readings, samples = [_Reading(replace(review, route="reconstructed")) for review in reviews], {}
    for index, recording in enumerate(recordings):
        if doubt := _too_brief(robot, recording):
            readings[index] = readings[index].discounted(doubt)
        else:
            samples[index] = measure(robot, recording)
    noises = dict(zip(samples, estimate_noise([each.differences() for each in samples.values()]), strict=True))
    usual_noise = float(np.median([samples[index].sample_noise(noises[index]) for index in samples] or [0.0]))
    reconstruct = Reconstructor(robot)
    for index, noise in noises.items():
        samples[index], waited = while_moving(robot, samples[index], noise)
        review = replace(readings[index].review, first_step=readings[index].review.first_step + waited)
        result = reconstruct(samples[index], noise)
        readings[index] = _read(robot, review, result)
        if doubt := _doubt(robot, result, usual_noise, samples[index].typical_step):
            readings[index] = readings[index].discounted(doubt)

    # If the model explains few demonstrations, the fault is likely its own, and their shape is all there is to go by.
    errors = {index: each.sample_noise(noises[index]) for index, each in samples.items()}
    failed = [
        index for index in samples if readings[index].review.doubt and samples[index].typical_step > errors[index] / 10
    ]
    if 2 * len(failed) >= total:
        tolerance = _SHAPE_TOLERANCE * spread(np.concatenate([samples[index].values for index in failed]))
        for index in failed:
            review = replace(readings[index].review, route="shape", used=True)
            if result := reconstruct(
                by_shape(samples[index], errors[index]), max(errors[index], tolerance), shape=True
            ):
                readings[index] = _read(robot, review, result)
    return readings


def _too_brief(robot: Robot, recording: Recording) -> str:
    if len(recording) < _LEAST_SAMPLES:
        return f"it has fewer than {_LEAST_SAMPLES} samples"
    if not np.ptp(recording.states[:, position_columns(robot)], axis=0).any():
        return "it does not move"
    if recording.times is not None and has_clock(robot) and np.ptp(recording.times) < (_LEAST_SAMPLES - 1.3) * robot.dt:
        return (
            f"it lasts {np.ptp(recording.times):.2g} s, too few of the {robot.name}'s steps of {robot.dt:g} s "
            "(give times in seconds, or lower robot.dt)"
        )
    return ""


def _read(robot: Robot, review: Review, result: Reconstruction | None) -> _Reading:
    if result is None:
        return _Reading(review)
    work = doing_work(robot.path(result.trajectory), result.contacts, result.obliquity)
    return _Reading(replace(review, noise=result.noise, misfit=result.misfit), result.trajectory, result.contacts, work)


def _doubt(robot: Robot, result: Reconstruction | None, usual_noise: float, step: float) -> str:
    if result is None:
        return f"no motion of the {robot.name} follows it"
    if result.beyond_limits > 0.2:
        return f"it is far beyond the limits of the {robot.name} at {result.beyond_limits:.0%} of its steps"
    if result.misfit > max(3 * usual_noise, 0.2 * step):
        return f"it strays from the nearest optimal motion by {result.misfit / usual_noise:.0f} times the usual noise"
    return unexplained(robot.path(result.trajectory), result.contacts)


def _assembled(robot: Robot, readings: Sequence[_Reading], units: str) -> Evidence:
    reviews = [each.review for each in readings]
    used = [
        (each.motion, each.contacts)
        for each in readings
        if each.review.used and each.motion and each.contacts is not None
    ]
    if not used:
        cause = f"Of {reviews[0].name!r}: {reviews[0].doubt}" + f"; {units}" * bool(units)
        raise InputError(f"none of the {len(readings)} demonstrations is usable. {cause}")
    contacts = Contacts.joined(*(replace(part, demos=np.full(len(part), demo)) for demo, (_, part) in enumerate(used)))
    return Evidence(robot, [motion for motion, _ in used], contacts, reviews)
