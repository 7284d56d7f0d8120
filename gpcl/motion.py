"""How safe a motion is at its worst point, for consumers that check one step at a time."""

import numpy as np
from scipy.special import ndtri

from gpcl.checks import Array, Indices, number_between
from gpcl.constraint import Constraint
from gpcl.errors import InputError

_MOST_POINTS = 10**6
# With this std, a model without uncertainty still ranks its points, by their depth.
_LEAST_STD = 1e-30


def required_margin(delta: float) -> float:
    """How many standard deviations the mean must lie below zero for Pr(g > 0) <= delta."""
    return float(-ndtri(number_between("delta", delta, 0, 0.5)))


def point_margins(constraint: Constraint, points: Array) -> Array:
    """How many standard deviations the mean lies below zero: (n, d) -> (n,)."""
    mean, std = constraint.predict(points)
    # The shift keeps g = 0 safe where the std is zero.
    return (100 * _LEAST_STD * (std == 0) - mean) / np.maximum(std, _LEAST_STD)


def path_margins(constraint: Constraint, paths: Array) -> Array:
    """The least margin on the straight ways between each path's waypoints: (n, waypoints, d) -> (n,).

    The checked points lie at most the constraint's resolution apart. The first waypoint counts only if the path
    stays there, since it is where the last motion ended.
    """
    points, owners = checked_points(paths, constraint.coverage.resolution)
    return np.minimum.reduceat(point_margins(constraint, points), np.searchsorted(owners, np.arange(len(paths))))


def checked_points(paths: Array, spacing: float) -> tuple[Array, Indices]:
    """The points that `path_margins` checks, and the path that each lies on."""
    ends, offsets = paths[:, 1:], np.diff(paths, axis=1)
    parts = np.ceil(np.linalg.norm(offsets, axis=2) / spacing)
    parts[:, 0] = np.maximum(parts[:, 0], 1)
    if not parts.sum(axis=1).max() <= _MOST_POINTS:
        raise InputError(f"a motion of {np.abs(offsets).max():.3g} is too long to check every {spacing:.3g}")
    counts = parts.astype(np.intp).ravel()
    segments = np.repeat(np.arange(len(counts)), counts)
    still_ahead = (counts.cumsum()[segments] - 1 - np.arange(len(segments))) / counts[segments]
    path, step = np.divmod(segments, parts.shape[1])
    return ends[path, step] - still_ahead[:, None] * offsets[path, step], path
