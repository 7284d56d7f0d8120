"""The noise on samples, from their fourth differences. A smooth motion adds almost nothing to those."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpcl.arguments import Array


def scaled_differences(values: Array, times: Array, counts: Array | None = None) -> Array:
    """Fourth divided differences of (n, c) values at (n,) times, scaled to the size of one sample's noise.

    counts: (n,) how many samples each value is the mean of.
    """
    if len(values) < 5:
        return np.empty(0)
    windows = sliding_window_view(times, 5)
    weights = 1 / (windows[:, :, None] - windows[:, None] + np.eye(5)).prod(axis=2)
    variances = 1.0 if counts is None else 1 / sliding_window_view(counts, 5)
    weights /= np.sqrt((weights**2 * variances).sum(axis=1, keepdims=True))
    return np.einsum("ik,ijk->ij", weights, sliding_window_view(values - values[0], 5, axis=0)).ravel()


def estimate_noise(differences: Sequence[Array]) -> list[float]:
    """Each recording's noise from its `scaled_differences`: the level of them all, unless its own is clearly higher."""
    pooled = np.concatenate([np.empty(0), *differences])
    # Too low an estimate invents contacts, so one from few samples is raised by its standard error. Copies add none.
    count = sum({values.tobytes(): len(values) for values in differences}.values())
    common = robust_std(pooled) * (1 + 1.6 / max(count, 1) ** 0.5)
    return [own if (own := robust_std(values)) > 1.6 * common else common for values in differences]


def robust_std(values: Array) -> float:
    """The standard deviation of a normal distribution about zero, from its median size."""
    return 1.4826 * float(np.median(np.abs(values))) if len(values) else 0.0
