"""Samples that are no part of the motion: dropped frames saved as zeros, and short jumps off the path and back."""

import numpy as np

from gpcl.agents.learner.reconstruction.noise import robust_std, scaled_differences
from gpcl.arguments import Array, Indices, Mask
from gpcl.envs.files.dropouts import zero_frames

_LONGEST_SPIKE = 3
# A glitch lies this many times further off than the motion around it accounts for, and this many deviations of noise.
_CONTRAST, _DEVIATIONS = 3.0, 6.0


def find_glitches(values: Array, times: Array, inertia: bool) -> Mask:
    """(n,): which of the (n, c) samples, taken at increasing (n,) times, to leave out."""
    glitches = zero_frames(values)
    kept = np.flatnonzero(~glitches)
    if len(kept) >= 2 * _LONGEST_SPIKE + 4:
        glitches[kept] = _spikes(values[kept], times[kept])
    kept = np.flatnonzero(~glitches)
    # An end has neighbours on one side only, so nothing short of a jump shows there.
    moves = np.linalg.norm(np.diff(values[kept], axis=0), axis=1)
    if len(moves) >= 5:
        ends, speeds = [0, -1], moves / np.diff(times[kept])
        too_far, too_fast = (each[ends] > _CONTRAST * each[1:-1].max() for each in (moves, speeds))
        # A robot with inertia may start at any speed, so its first move must be a large part of the whole.
        too_far[0] &= not inertia or moves[0] > np.linalg.norm(np.ptp(values[kept[1:]], axis=0)) / 4
        glitches[kept[ends]] = too_far & too_fast
    return glitches


def _spikes(values: Array, times: Array) -> Mask:
    """Short runs that lie far off the chord between their neighbours, while that chord continues the motion.

    A true corner also lies off its chord, but the chord then meets the motion at an angle on each side.
    """

    def velocity(first: Indices, last: Indices) -> Array:
        # Before and after the recording, the robot is taken to rest.
        first, last = np.maximum(first, 0), np.minimum(last, len(times) - 1)
        return (values[last] - values[first]) / np.maximum(times[last] - times[first], 1e-300)[:, None]

    noise, spikes = robust_std(scaled_differences(values, times)), np.zeros(len(values), dtype=bool)
    # On noiseless straight lines, rounding errors are no spikes.
    least = max(_DEVIATIONS * noise, 0.05 * float(np.median(np.linalg.norm(np.diff(values, axis=0), axis=1))))
    for length in range(1, _LONGEST_SPIKE + 1):
        before: Indices = np.arange(len(values) - length - 1)
        after = before + length + 1
        # How far four velocities are from the chord's: up to the run, into it, out of it, and on from it.
        starts = before - 1, before, after - 1, after
        changes = [np.linalg.norm(velocity(start, start + 1) - velocity(before, after), axis=1) for start in starts]
        offsets = np.minimum(changes[1] * np.diff(times)[before], changes[2] * np.diff(times)[after - 1])
        stands_out = np.minimum(changes[1], changes[2]) > _CONTRAST * np.maximum(changes[0], changes[3])
        for first in before[stands_out & (offsets > least)] + 1:
            if not spikes[first - 1 : first + length + 1].any():
                spikes[first : first + length] = True
    return spikes
