"""The points along a motion, and how safe it is at the worst of them."""

import numpy as np
from scipy.special import ndtri

from gpcl.arguments import Array, Indices, number_between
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
    points, firsts = checked_points(paths, constraint.coverage.resolution)
    return np.minimum.reduceat(point_margins(constraint, points), firsts)


def checked_points(paths: Array, spacing: float) -> tuple[Array, Indices]:
    """The points that `path_margins` checks, and the index of each path's first."""
    moves = np.linalg.norm(np.diff(paths, axis=1), axis=2)
    if not moves.sum(axis=1).max() <= _MOST_POINTS * spacing:
        raise InputError(f"a motion of {moves.max():.3g} is too long to check every {spacing:.3g}")
    path, step = np.nonzero((moves > 0) | (np.arange(moves.shape[1]) == 0))
    points, segments = subdivide(paths[path, step], paths[path, step + 1], spacing)
    return points, np.searchsorted(path[segments], np.arange(len(paths)))


def subdivide(starts: Array, ends: Array, spacing: float) -> tuple[Array, Indices]:
    """Points at most `spacing` apart on each segment, with its end but not its start, and each point's segment."""
    counts = np.maximum(np.ceil(np.linalg.norm(ends - starts, axis=1) / spacing), 1).astype(np.intp)
    segments = np.repeat(np.arange(len(starts)), counts)
    still_ahead = (np.cumsum(counts)[segments] - 1 - np.arange(len(segments))) / counts[segments]
    return ends[segments] + still_ahead[:, None] * (starts - ends)[segments], segments
