"""A recording's samples, reduced to what they say about the robot's own steps."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.ndimage import maximum_filter1d
from scipy.sparse.linalg import splu

from gpcl.agents.learner.point_sets import waiting
from gpcl.agents.learner.reconstruction.noise import robust_std, scaled_differences
from gpcl.arguments import Array
from gpcl.envs.files.clock import RECENT
from gpcl.envs.robots import Robot
from gpcl.envs.robots.timing import control_lag
from gpcl.envs.samples import position_columns
from gpcl.envs.trajectory import Recording
from gpcl.errors import InputError

MAX_STEPS = 1500
# A robot without a clock takes up to the first number of samples as its steps. More are cut into the second number
# of steps, which is doubled until the steps follow the samples.
_MOST_OWN_STEPS, _FREE_STEPS = 100, 64
# The error of the linearised model at one step, as a share of a typical step. No number of samples lowers it.
_MODEL_ERROR = 0.005
# Between steps that are not the robot's own, no place is free of the error of a bend. This is its share of the bend.
_LEAST_OFFSET = 0.04
# Noise that seems this many times larger over whole steps than over half steps is slow.
_SLOW_NOISE = 1.6


class Bins(NamedTuple):
    """The means of the samples in each half step: values (m, c), clock (m,) in steps, and counts (m,).

    offsets: (m,) how far a curve through the steps may lie from their chords there, for a second difference of one.
    """

    values: Array
    clock: Array
    counts: Array
    offsets: Array


@dataclass(frozen=True, eq=False)
class Measurements:
    """Samples of the c states that fix the position.

    Attributes:
        values: (samples, c).
        clock: (samples,) when each was taken, in steps from 0.
        own_steps: Whether those steps are the robot's, and not a division of a motion that has no clock.
    """

    values: Array
    clock: Array
    own_steps: bool

    @property
    def steps(self) -> int:
        """T, the number of states."""
        return max(int(np.ceil(self.clock[-1] - 0.3)) + 1, 3)

    @cached_property
    def bins(self) -> Bins:
        """However fast the sampling, at most two rows for each step."""
        _, firsts, counts = np.unique(np.floor(2 * self.clock + 0.5), return_index=True, return_counts=True)
        share = self.clock % 1
        columns = np.column_stack([self.clock, share * (1 - share) / 2, self.values])
        means = np.add.reduceat(columns, firsts) / counts[:, None]
        return Bins(means[:, 2:], means[:, 0], counts.astype(float), means[:, 1])

    @cached_property
    def at_steps(self) -> Array:
        """(T, c): the least-squares states, bridged smoothly over steps that have no sample."""
        blend = self._blend(self.bins.clock)
        bend = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (self.steps - 2, self.steps))
        seen = blend.T @ blend
        # Beside a gap, a loose fit would extrapolate the noise of two close samples.
        gaps = 1 - np.minimum(sliding_window_view(seen.diagonal(), 3).min(axis=1), 1.0)
        normal = (seen + bend.T @ sparse.diags(1e-3 + 0.1 * gaps) @ bend).tocsc()
        return splu(normal).solve(blend.T @ self.bins.values)

    @cached_property
    def typical_step(self) -> float:
        return float(np.linalg.norm(np.diff(self.at_steps, axis=0), axis=1).mean())

    def differences(self) -> Array:
        """`scaled_differences` of the bins. Those of fast samples would hide noise that is filtered or rounded."""
        values, clock, counts, _ = self.bins
        fine = scaled_differences(values, clock, counts)
        if self.own_steps or len(clock) < 1.5 * self.steps:
            return fine
        # Noise that lasts a whole step, as in an interpolated recording, shows only in every other bin. Both bins of
        # a step then have the same error, so each counts for half.
        coarse = scaled_differences(values[::2], clock[::2], counts[::2])
        return np.sqrt(2) * coarse if robust_std(coarse) > _SLOW_NOISE * robust_std(fine) else fine

    def sample_noise(self, noise: float) -> float:
        """The error of one sample, given the noise of the `differences`, which may count slow errors many times."""
        own = min(noise, robust_std(scaled_differences(self.values, self.clock)))
        binned = noise / float(np.median(self.bins.counts)) ** 0.5
        return max(noise if len(self.bins.counts) == len(self.values) else own, binned, self.model_error)

    @property
    def model_error(self) -> float:
        return max(_MODEL_ERROR * self.typical_step, 1e-300)

    def whitened(self, noise: float) -> tuple[Array, Array]:
        """A design (rows, T) and values (rows, c), where values = design @ states + errors of unit variance.

        A bin's error has three parts. The samples' `noise` averages out. The model's error does not, and neither
        does the unknown shape of the motion between two steps, which matters wherever it bends.
        """
        bins = self.bins
        bends = np.linalg.norm(np.diff(self.at_steps, 2, axis=0), axis=1)
        bend = np.interp(bins.clock, np.arange(1, self.steps - 1), maximum_filter1d(bends, 3))
        offsets = bins.offsets if self.own_steps else np.maximum(bins.offsets, _LEAST_OFFSET)
        errors = np.hypot(np.maximum(noise / np.sqrt(bins.counts), self.model_error), offsets * bend)
        blend = self._blend(bins.clock).toarray()
        # A step without a sample is held to within half a step of `at_steps`.
        unseen, slack = (blend**2).sum(axis=0) < 0.1, max(0.5 * self.typical_step, noise)
        design = np.vstack([blend / errors[:, None], np.eye(self.steps)[unseen] / slack])
        return design, np.vstack([bins.values / errors[:, None], self.at_steps[unseen] / slack])

    def residuals(self, states: Array) -> Array:
        """(samples, c): each sample's offset from the straight motion through these (T, c) states."""
        return self.values - self._blend(self.clock) @ states

    def misfit(self, states: Array) -> float:
        """The root mean square distance of the samples from these (T, c) states, for each coordinate."""
        return float(np.sqrt(np.mean(self.residuals(states) ** 2)))

    def _blend(self, clock: Array) -> sparse.csr_matrix:
        """(len(clock), T): each time's weights on the two steps around it."""
        rows, before = np.arange(len(clock)), np.clip(np.floor(clock).astype(int), 0, self.steps - 2)
        entries = np.r_[1 + before - clock, clock - before], (np.r_[rows, rows], np.r_[before, before + 1])
        return sparse.csr_matrix(entries, shape=(len(clock), self.steps))


def measure(robot: Robot, recording: Recording, timed: bool) -> Measurements:
    """Place a recording's positions on steps. Raises InputError if it lasts too many.

    timed: `has_clock(robot)`, which takes milliseconds.
    """
    values, times = recording.states[:, position_columns(robot)], recording.times
    if not timed:
        return _on_free_steps(values, np.arange(len(values), dtype=float) if times is None else times)
    clock = np.arange(len(values), dtype=float) if times is None else times / robot.dt
    # A clock that starts near a whole step most likely ticks with the robot's, unless it tells the date.
    ticks = abs(clock[0] - np.round(clock[0])) < 0.3 and clock[0] * robot.dt < RECENT[0]
    clock = clock - (np.round(clock[0]) if ticks else clock[0])
    if clock[-1] >= MAX_STEPS:
        raise InputError(
            f"demonstration {recording.name!r} lasts {clock[-1]:.0f} of the {robot.name}'s steps of {robot.dt:g} s, "
            f"and {MAX_STEPS} is the most that can be reconstructed. If its clock counts milliseconds, nanoseconds or "
            "frames, say so, as with units=ms. Otherwise raise robot.dt, or split it, as with pause=2"
        )
    return Measurements(values, clock, own_steps=True)


def _on_free_steps(values: Array, times: Array) -> Measurements:
    """Steps that depend only on the samples, whatever the clock's unit."""
    progress = (times - times[0]) / (times[-1] - times[0])

    def cut(steps: int) -> Measurements:
        return Measurements(values, np.round(progress * (steps - 1), 9), own_steps=False)

    # Counted by the usual interval, so that dropped frames leave the others on whole steps.
    intervals = np.diff(progress)
    frames = int(np.round(intervals / np.median(intervals)).sum()) + 1
    if frames <= _MOST_OWN_STEPS:
        return cut(frames)
    noise, most = robust_std(scaled_differences(values, progress)), min(frames, MAX_STEPS)
    samples = cut(_FREE_STEPS)
    while samples.steps < most and _cuts_corners(samples, noise):
        samples = cut(min(2 * samples.steps, most))
    return samples


def _cuts_corners(samples: Measurements, noise: float) -> bool:
    """Whether the steps are too long for the motion. A small misfit that is the same everywhere is slow noise."""
    slow_noise = min(robust_std(samples.residuals(samples.at_steps).ravel()), 0.1 * samples.typical_step)
    return samples.misfit(samples.at_steps) > max(1.5 * noise, 1.5 * slow_noise, 0.03 * samples.typical_step)


def while_moving(robot: Robot, samples: Measurements, noise: float) -> tuple[Measurements, int]:
    """Without the steps spent waiting to set off or after arriving, and how many were cut from the start."""
    # A very noisy recording must not lose its ends for it.
    first, last = waiting(samples.at_steps, min(7 * noise, 0.5 * samples.typical_step))
    first = max(first - control_lag(robot), 0)
    clock = samples.clock - first
    kept = (clock >= (0 if first else -np.inf)) & (clock <= (samples.steps - 1 - first - last if last else np.inf))
    if kept.all() or kept.sum() < 5:
        return samples, 0
    return Measurements(samples.values[kept], clock[kept], samples.own_steps), first
