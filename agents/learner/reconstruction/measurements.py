"""A recording's samples, reduced to what they say about the robot's own steps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.sparse.linalg import splu

from gpcl.agents.learner.point_sets import waiting
from gpcl.arguments import Array
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Recording
from gpcl.errors import InputError

MAX_STEPS = 1500
# A robot without inertia has no clock of its own, so a short recording is cut into up to this many steps.
_FREE_STEPS = 60
# The least noise assumed, as a share of a typical step. The linearised model is no better than this.
_NOISE_FLOOR = 0.005


@dataclass(frozen=True, eq=False)
class Measurements:
    """Samples of the c states that fix the position, with the robot moving straight between its T steps.

    values: (samples, c). blend: (samples, T), each sample's weights on the steps around it.
    """

    values: Array
    blend: sparse.csr_matrix

    @property
    def steps(self) -> int:
        return self.blend.shape[1]

    def at_steps(self) -> Array:
        """(T, c): the least-squares states, bridged smoothly over steps that have no sample."""
        bend = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (self.steps - 2, self.steps))
        seen = self.blend.T @ self.blend
        # Beside a gap, a loose fit would extrapolate the noise of two close samples.
        gaps = 1 - np.minimum(sliding_window_view(seen.diagonal(), 3).min(axis=1), 1.0)
        normal = (seen + bend.T @ sparse.diags(1e-3 + 0.1 * gaps) @ bend).tocsc()
        return splu(normal).solve(self.blend.T @ self.values)

    def _condensed(self) -> tuple[Array, Array]:
        """A design (rows, T) and values (rows, c) with the same least-squares problem, in at most T rows."""
        if len(self.values) <= self.steps:
            return self.blend.toarray(), self.values
        sizes, directions = np.linalg.eigh((self.blend.T @ self.blend).toarray())
        seen = sizes > 1e-9 * sizes.max()
        roots, directions = np.sqrt(sizes[seen, None]), directions[:, seen].T
        return roots * directions, directions @ (self.blend.T @ self.values) / roots

    def bridged(self, noise: float) -> tuple[Array, Array]:
        """`_condensed`, and a row that holds each step without a sample to within half a step of `at_steps`."""
        design, values = self._condensed()
        unseen, weight = (design**2).sum(axis=0) < 0.1, noise / max(0.5 * self.typical_step(), noise)
        rows, guesses = (weight * whole[unseen] for whole in (np.eye(self.steps), self.at_steps()))
        return np.vstack([design, rows]), np.vstack([values, guesses])

    def misfit(self, states: Array) -> float:
        """The root mean square distance of the samples from these (T, c) states, for each coordinate."""
        return float(np.sqrt(np.mean((self.blend @ states - self.values) ** 2)))

    def typical_step(self) -> float:
        return float(np.linalg.norm(np.diff(self.at_steps(), axis=0), axis=1).mean())


def has_inertia(robot: Robot) -> bool:
    return len(robot.states) > len(robot.controls)


def control_lag(robot: Robot) -> int:
    """The steps that a control takes to show in the position, beyond the first."""
    return has_inertia(robot) * (-(-len(robot.states) // min(len(robot.position_states), len(robot.controls))) - 1)


def position_columns(robot: Robot) -> list[int]:
    return [robot.states.index(name) for name in robot.position_states]


def measure(robot: Robot, recording: Recording) -> Measurements:
    values = recording.states[:, position_columns(robot)]
    clock = np.arange(len(values), dtype=float) if recording.times is None else _clock(robot, recording.times)
    if clock[-1] >= MAX_STEPS:
        raise InputError(
            f"demonstration {recording.name!r} lasts {clock[-1]:.0f} of the robot's steps, and {MAX_STEPS} is the most "
            "that can be reconstructed. Give times in seconds, raise robot.dt, or split it"
        )
    return _place(values, clock)


def _clock(robot: Robot, times: Array) -> Array:
    clock = times / robot.dt
    # A clock that starts near a whole step most likely ticks with the robot's.
    clock = clock - (np.round(clock[0]) if abs(clock[0] - np.round(clock[0])) < 0.3 else clock[0])
    if not has_inertia(robot) and clock[-1] < min(len(times), _FREE_STEPS) / 3 - 1:
        clock = (clock - clock[0]) * (min(len(times), _FREE_STEPS) - 1) / (clock[-1] - clock[0])
    return clock


def _place(values: Array, clock: Array) -> Measurements:
    """Samples taken at the times `clock`, in steps from 0."""
    steps, rows = max(int(np.ceil(clock[-1] - 0.3)) + 1, 3), np.arange(len(values))
    before = np.clip(np.floor(clock).astype(int), 0, steps - 2)
    entries = np.r_[1 + before - clock, clock - before], (np.r_[rows, rows], np.r_[before, before + 1])
    return Measurements(values, sparse.csr_matrix(entries, shape=(len(values), steps)))


def while_moving(robot: Robot, samples: Measurements, noise: float) -> tuple[Measurements, int]:
    """Without the steps spent waiting to set off or after arriving, and how many were cut from the start."""
    # A very noisy recording must not lose its ends for it.
    first, last = waiting(samples.at_steps(), min(7 * noise, 0.5 * samples.typical_step()))
    first = max(first - control_lag(robot), 0)
    clock = samples.blend @ np.arange(samples.steps) - first
    kept = (clock >= (0 if first else -np.inf)) & (clock <= (samples.steps - 1 - first - last if last else np.inf))
    if kept.all() or kept.sum() < 5:
        return samples, 0
    return _place(samples.values[kept], clock[kept]), first


def by_shape(samples: Measurements, noise: float) -> Measurements:
    """The same curve at an even pace, with one sample for each step."""
    points = [samples.values[0]]
    for point in samples.values:
        # Shorter moves may be noise, which would pass for distance covered.
        if np.linalg.norm(point - points[-1]) > 6 * noise:
            points.append(point)
    curve = np.array([*points, samples.values[-1]])
    covered = np.r_[0.0, np.cumsum(np.linalg.norm(np.diff(curve, axis=0), axis=1))]
    marks = np.linspace(0, covered[-1], _FREE_STEPS)
    even = np.column_stack([np.interp(marks, covered, column) for column in curve.T])
    return Measurements(even, sparse.identity(_FREE_STEPS, format="csr"))


def estimate_noise(recordings: Sequence[Measurements]) -> list[float]:
    """Each recording's noise: the level of them all, unless its own is clearly higher."""
    scatter = [_scatter(recording.values, recording.blend @ np.arange(recording.steps)) for recording in recordings]
    floor = _NOISE_FLOOR * float(np.median([recording.typical_step() for recording in recordings]))
    common = max(_robust_std(np.concatenate(scatter)), floor, 1e-300)
    return [own if (own := _robust_std(values)) > 1.6 * common else common for values in scatter]


def _scatter(values: Array, clock: Array) -> Array:
    """Fourth divided differences, scaled to the noise's own size. A smooth motion adds almost nothing to them."""
    if len(values) < 5:
        return np.empty(0)
    times = sliding_window_view(clock, 5)
    weights = 1 / (times[:, :, None] - times[:, None] + np.eye(5)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return np.einsum("ik,ijk->ij", weights, sliding_window_view(values - values[0], 5, axis=0)).ravel()


def _robust_std(values: Array) -> float:
    return 1.4826 * float(np.median(np.abs(values))) if len(values) else 0.0
