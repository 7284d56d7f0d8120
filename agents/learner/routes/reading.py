"""Each demonstration read as an optimum of the robot's cost: exactly if it is exact, else reconstructed."""

import copy
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpcl.agents.learner.consistency import unexplained
from gpcl.agents.learner.evidence import Contacts, Evidence, Review
from gpcl.agents.learner.kkt import find_contacts
from gpcl.agents.learner.model_check import doing_work
from gpcl.agents.learner.reconstruction import (
    Measurements,
    Reconstruction,
    Reconstructor,
    estimate_noise,
    measure,
    while_moving,
)
from gpcl.agents.learner.routes.cleaning import GAP
from gpcl.arguments import Array, Mask
from gpcl.envs.robots import Robot
from gpcl.envs.robots.timing import has_clock
from gpcl.envs.samples import position_columns
from gpcl.envs.trajectory import Recording, Trajectory
from gpcl.errors import GpclWarning, InexactError

_LEAST_SAMPLES = 5
# The noise is pooled over this many recordings, at most.
_MOST_POOLED = 100


@dataclass(frozen=True, eq=False)
class Reading:
    """One demonstration's review and, if it could be read, its motion, its contacts and their `doing_work`."""

    review: Review
    motion: Trajectory | None = None
    contacts: Contacts | None = None
    work: Mask = field(default_factory=lambda: np.zeros(0, dtype=bool))
    #: Whether it was too short to say anything of the demonstrator.
    too_brief: bool = False
    #: The motion's steps that lie in a gap of the recording, if it was reconstructed.
    bridged: Mask | None = None

    def discounted(self, doubt: str) -> "Reading":
        return replace(self, review=replace(self.review, doubt=doubt, used=False))


class Reader:
    """Reads recordings when they are first asked for, so that a decision on a few does not pay for all.

    `warnings` holds what the KKT step warned of, which matters only if its contacts are used.
    `inexact` is a reason to reconstruct even exact recordings.
    """

    def __init__(self, robot: Robot, recordings: Sequence[Recording], inexact: str = "") -> None:
        self.robot, self.recordings, self._timed = robot, recordings, has_clock(robot)
        self._inexact = inexact
        self._lacks = [self._incomplete(each) or inexact for each in recordings]
        self._readings: dict[int, Reading] = {}
        self._pools: dict[bool, _Pool] = {}
        self.warnings: list[str] = []

    def extended(self, recordings: Sequence[Recording]) -> "Reader":
        """A reader of recordings that begin with these, which keeps what has been read."""
        longer, added = copy.copy(self), recordings[len(self.recordings) :]
        longer.recordings, longer._readings, longer._pools = recordings, dict(self._readings), {}
        longer._lacks = self._lacks + [self._incomplete(each) or self._inexact for each in added]
        return longer

    def read(self, indices: Sequence[int]) -> Iterator[Reading]:
        """The readings of the recordings at these places, in that order."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", GpclWarning)
            inexact = self._read_exactly([index for index in indices if index not in self._readings])
        self.warnings = list(dict.fromkeys([*self.warnings, *(str(each.message) for each in caught)]))
        for index in indices:
            if index in inexact:
                self._readings[index] = self._reconstruct(index, inexact[index])
            yield self._readings[index]

    def _too_brief(self, recording: Recording) -> str:
        """Why it is too short to be reconstructed, or nothing."""
        robot = self.robot
        if len(recording) < _LEAST_SAMPLES:
            return f"it has fewer than {_LEAST_SAMPLES} samples"
        if not np.ptp(recording.states[:, position_columns(robot)], axis=0).any():
            return "it does not move"
        if recording.times is not None and self._timed and np.ptp(recording.times) < (_LEAST_SAMPLES - 1.3) * robot.dt:
            return (
                f"it lasts {np.ptp(recording.times):.2g} s, too few of the {robot.name}'s steps of {robot.dt:g} s "
                "(give times in seconds, or lower robot.dt)"
            )
        return ""

    def _incomplete(self, recording: Recording) -> str:
        robot = self.robot
        missing = [robot.states[column] for column in np.flatnonzero(np.isnan(recording.states).any(axis=0))]
        if recording.controls is None or np.isnan(recording.controls).any():
            missing.append("controls")
        if missing:
            return f"it lacks {', '.join(missing)}"
        if recording.times is None or len(recording) < 2:
            return ""
        intervals = np.diff(recording.times)
        if not np.allclose(intervals, robot.dt if self._timed else intervals.mean(), rtol=1e-3, atol=0):
            return f"its times are not the robot's steps of {robot.dt:g} s" if self._timed else "its times are uneven"
        return ""

    def _read_exactly(self, indices: Sequence[int]) -> dict[int, str]:
        """Keep the readings of those that are exact, and say of each other one why it is not."""
        robot, inexact = self.robot, {index: self._lacks[index] for index in indices if self._lacks[index]}
        motions = {
            index: Trajectory(self.recordings[index].states, controls)
            for index in indices
            if (controls := self.recordings[index].controls) is not None and index not in inexact
        }
        try:
            together = find_contacts(robot, list(motions.values())) if motions else None
        except InexactError:
            together = None
        for place, (index, motion) in enumerate(motions.items()):
            try:
                found = find_contacts(robot, [motion]) if together is None else together.select(together.demos == place)
            except InexactError as error:
                inexact[index] = error.reason
                continue
            path, recording = robot.path(motion), self.recordings[index]
            if len(found) and (why := unexplained(path, found)):
                inexact[index] = why
            else:
                review = Review(recording.name, recording.first_step, "exact")
                self._readings[index] = Reading(review, motion, found, doing_work(path, found))
        return inexact

    def _reconstruct(self, index: int, why: str) -> Reading:
        robot, recording = self.robot, self.recordings[index]
        review = Review(recording.name, recording.first_step, "reconstructed", why)
        if doubt := self._too_brief(recording):
            return Reading(review, too_brief=True).discounted(doubt)
        samples, noise, usual_noise = self._measure(index)
        samples, waited = while_moving(robot, samples, noise)
        review = replace(review, first_step=review.first_step + waited)
        try:
            result = self._reconstructor(samples, noise)
        # Under a cost that leaves a direction free, forces have no finite response.
        except np.linalg.LinAlgError:
            result = None
        if result is None:
            return Reading(review).discounted(f"no motion of the {robot.name} follows it")
        work = doing_work(robot.path(result.trajectory), result.contacts, result.obliquity)
        review = replace(review, noise=result.noise, misfit=result.misfit)
        reading = Reading(review, result.trajectory, result.contacts, work, bridged=_bridged(samples))
        doubt = _doubt(robot, result, usual_noise, samples.typical_step)
        return reading.discounted(doubt) if doubt else reading

    @cached_property
    def _reconstructor(self) -> Reconstructor:
        return Reconstructor(self.robot)

    def _measure(self, index: int) -> tuple[Measurements, float, float]:
        """A recording's samples, their noise, and the usual noise of one sample among recordings like it."""
        # Complete recordings may be exact, so they are pooled apart.
        complete = not self._lacks[index]
        if complete not in self._pools:
            alike = [place for place, lacks in enumerate(self._lacks) if complete != bool(lacks)]
            usable = [place for place in alike if not self._too_brief(self.recordings[place])]
            self._pools[complete] = _Pool.of(self.robot, self.recordings, usable[:: 1 + len(usable) // _MOST_POOLED])
        pool = self._pools[complete]
        if index in pool.samples:
            return pool.samples[index], pool.noises[index], pool.usual
        samples = measure(self.robot, self.recordings[index], self._timed)
        return samples, estimate_noise([*pool.differences, samples.differences()])[-1], pool.usual


class _Pool(NamedTuple):
    """Recordings whose noise is estimated together, by their place."""

    samples: dict[int, Measurements]
    differences: list[Array]
    noises: dict[int, float]
    usual: float

    @classmethod
    def of(cls, robot: Robot, recordings: Sequence[Recording], places: Sequence[int]) -> "_Pool":
        timed = has_clock(robot)
        samples = {place: measure(robot, recordings[place], timed) for place in places}
        differences = [each.differences() for each in samples.values()]
        noises = dict(zip(places, estimate_noise(differences), strict=True))
        usual = float(np.median([samples[place].sample_noise(noises[place]) for place in places]))
        return cls(samples, differences, noises, usual)


def assemble(robot: Robot, readings: Sequence[Reading]) -> Evidence | None:
    """The evidence of the readings that are used, or None if there is none."""
    used = [
        (each.motion, each.contacts, np.zeros(len(each.motion), bool) if each.bridged is None else each.bridged)
        for each in readings
        if each.review.used and each.motion and each.contacts is not None
    ]
    if not used:
        return None
    motions, parts, bridged = zip(*used, strict=True)
    contacts = Contacts.joined(*(replace(part, demos=np.full(len(part), demo)) for demo, part in enumerate(parts)))
    return Evidence(robot, list(motions), contacts, [each.review for each in readings], bridged=bridged)


def _bridged(samples: Measurements) -> Mask:
    """(T,): the steps in an interval between two samples that is far longer than the usual one."""
    intervals, steps = np.diff(samples.clock), np.arange(samples.steps)
    gaps = intervals > GAP * max(float(np.median(intervals)), 1.0)
    firsts, lasts = samples.clock[:-1][gaps], samples.clock[1:][gaps]
    return np.any((steps[:, None] > firsts + 0.5) & (steps[:, None] < lasts - 0.5), axis=1)


def _doubt(robot: Robot, result: Reconstruction, usual_noise: float, step: float) -> str:
    if result.beyond_limits > 0.2:
        return f"it is far beyond the limits of the {robot.name} at {result.beyond_limits:.0%} of its steps"
    if result.misfit > max(3 * usual_noise, 0.2 * step):
        return f"it strays from the nearest optimal motion by {result.misfit / usual_noise:.0f} times the usual noise"
    return unexplained(robot.path(result.trajectory), result.contacts)
