"""A long log, split into demonstrations where the robot rests or the clock skips.

A rest stays within the noise, or within 3% of what the fastest motion covers in that time.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from gpcl.arguments import Array, Mask
from gpcl.envs.robots import Robot
from gpcl.envs.samples import clock_of, position_columns
from gpcl.envs.trajectory import Recording

# At rest, the position stays within this share of what the fastest motion covers in the same time, or within the
# range of the noise, which is this many deviations wide.
_SLOW, _NOISE_RANGE = 0.03, 8.0
_LEAST_SAMPLES = 3


@np.errstate(over="ignore", invalid="ignore")
def split_at_pauses(recording: Recording, robot: Robot, pause: float) -> list[Recording]:
    """The motions between rests or gaps of at least `pause` seconds, named `NAME/0`, `NAME/1` and so on."""
    if len(recording) < _LEAST_SAMPLES:
        return []
    positions, intervals = recording.states[:, position_columns(robot)], np.diff(clock_of(robot, recording))
    lengths, usual = np.linalg.norm(np.diff(positions, axis=0), axis=1), np.median(intervals)
    resting, tolerance = _resting(positions, lengths, round(np.clip(pause / usual, 1, len(intervals))))
    moving = ~resting & (intervals < max(pause, 1.5 * usual))
    spans = [span for span in _runs(moving, lengths) if _extent(positions[span]) > 2 * tolerance]
    return [
        Recording(
            recording.states[span],
            None if recording.controls is None else recording.controls[span.start : span.stop - 1],
            None if recording.times is None else recording.times[span],
            f"{recording.name}/{index}",
            recording.first_step + span.start,
        )
        for index, span in enumerate(spans)
    ]


def _resting(positions: Array, lengths: Array, steps: int) -> tuple[Mask, float]:
    """Which moves between samples lie in a rest of so many moves, and how far the position strays in a rest."""
    size, count = steps + 1, len(positions) - steps
    highest, lowest = (
        extreme(positions, size, axis=0, origin=-(size // 2))[:count]
        for extreme in (ndimage.maximum_filter1d, ndimage.minimum_filter1d)
    )
    strays = np.linalg.norm(highest - lowest, axis=1)
    # The quietest quarter of the second differences is noise, even where the motion is coarsely sampled.
    deviations = np.quantile(np.abs(np.diff(positions, 2, axis=0)), 0.25, axis=0) / (0.32 * 6**0.5)
    # Jumps would inflate the first, and noise the second.
    fastest = min(np.quantile(strays, 0.99), steps * np.quantile(lengths, 0.95))
    tolerance = float(np.clip(_NOISE_RANGE * np.linalg.norm(deviations), _SLOW * fastest, 10 * _SLOW * fastest))
    rests = np.r_[0, np.cumsum(strays <= tolerance)]
    moves = np.arange(len(positions) - 1)
    return rests[np.minimum(moves + 1, count)] > rests[np.maximum(moves - steps + 1, 0)], tolerance


def _runs(moving: Mask, lengths: Array) -> Iterator[slice]:
    """The samples of each run of moves. A jump at its end is where the robot was carried, or tracked anew."""
    for first, stop in np.flatnonzero(np.diff(moving, prepend=False, append=False)).reshape(-1, 2).tolist():
        if stop - first > _LEAST_SAMPLES:
            longest = 3 * lengths[first + 1 : stop - 1].max()
            yield slice(first + int(lengths[first] > longest), stop + int(lengths[stop - 1] <= longest))


def _extent(positions: Array) -> float:
    return float(np.linalg.norm(np.ptp(positions, axis=0)))
