"""A recording's positions without the noise that is fast against the motion, and at a modest rate."""

import numpy as np
from scipy.fft import dst, idst

from gpcl.agents.learner.reconstruction.noise import robust_std, scaled_differences
from gpcl.arguments import Array, Indices

#: A motion with more samples than this is thinned.
MOST_SAMPLES = 100


def smooth(values: Array) -> tuple[Array, float]:
    """The (n, c) samples on a smoothing spline between the first and the last, and the noise of one sample.

    The spline's stiffness minimises Mallows's estimate of its error, so samples without noise stay where they are.
    """
    count = len(values)
    noise = robust_std(scaled_differences(values, np.arange(count, dtype=float)))
    if not noise:
        return values, 0.0
    # Around the chord, the sines are the spline's eigenvectors.
    chord = np.linspace(values[0], values[-1], count)
    amplitudes = dst((values - chord)[1:-1], type=1, axis=0, norm="ortho")
    roughness = (2 * np.sin(np.pi / 2 * np.arange(1, count - 1) / (count - 1))) ** 4
    stiffnesses = np.r_[0.0, np.geomspace(1e-2, (count / 10) ** 4, 24)]
    gains = 1 / (1 + np.outer(stiffnesses, roughness))
    errors = (1 - gains) ** 2 @ np.mean(amplitudes**2, axis=1) + 2 * noise**2 * gains.sum(axis=1)
    chord[1:-1] += idst(gains[np.argmin(errors), :, None] * amplitudes, type=1, axis=0, norm="ortho")
    return chord, noise


def spaced(points: Array, spacing: float) -> Indices:
    """The first and the last of (n, d) points, and one for each `spacing` of the way between."""
    covered = np.r_[0.0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))]
    firsts = np.unique(np.floor(covered / spacing), return_index=True)[1]
    return np.union1d(firsts, [len(points) - 1])
