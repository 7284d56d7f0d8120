"""The hazards of a roadmap's straight edges, from the cheapest estimate to the finest.

An edge's hazard is -log Pr(it is safe), were g a Markov chain along it, less half of that of each end. So it is the
same both ways, and adds up along a route to about the route's risk.
"""

import numpy as np
from scipy.special import ndtr

from gpcl.agents.planner.risk.bounds import crossing_risks, point_risks
from gpcl.agents.planner.risk.checkpoints import SEARCH_SPACING
from gpcl.arguments import Array, Indices
from gpcl.constraint import Constraint
from gpcl.probability import margins
from gpcl.segments import subdivide

# In resolutions: a route keeps this clear of the boundary, where a corner could hide between two checked points.
_CLEARANCE = 0.4
# In resolutions: the correlation length of g that is assumed until an edge's covariance is known.
_CORRELATION_LENGTH = 10
# Probabilities of safety are cut off here, so that a way through an obstacle has a large but finite hazard.
_LEAST_SAFETY = 1e-3
_POINTS_AT_ONCE, _MOST_POINTS = 200, 10**6


def cleared_margins(constraint: Constraint, points: Array) -> Array:
    """The margins of (n, d) points, in standard deviations, with the boundary moved out by `_CLEARANCE`."""
    mean, std = constraint.predict(points)
    return margins(mean + _CLEARANCE * constraint.coverage.resolution, std)


def log_safety_of(margin: Array) -> Array:
    return np.log(np.maximum(ndtr(margin), _LEAST_SAFETY))


def log_safety_at(constraint: Constraint, points: Array) -> Array:
    return log_safety_of(cleared_margins(constraint, points))


def estimated_hazards(first: Array, second: Array, resolutions: Array) -> Array:
    """Of edges that are so many `resolutions` long, from the log probabilities of safety at their ends alone."""
    return (np.abs(first - second) - (first + second) * resolutions / _CORRELATION_LENGTH) / 2


def screened_hazards(constraint: Constraint, ends: Array, log_safety: Array) -> Array:
    """That estimate, summed over parts as long as the search's spacing. `ends` is (2, m, d), `log_safety` (2, m)."""
    points, edges = _subdivided(constraint, ends[0], ends[1], SEARCH_SPACING)
    is_last, after = np.diff(edges, append=-1) != 0, log_safety[1, edges]
    after[~is_last] = log_safety_at(constraint, points[~is_last])
    before = np.where(np.roll(is_last, 1), log_safety[0, edges], np.roll(after, 1))
    parts = np.linalg.norm(ends[1] - ends[0], axis=1) / np.bincount(edges) / constraint.coverage.resolution
    return np.bincount(edges, estimated_hazards(before, after, parts[edges])).astype(float)


def edge_hazards(constraint: Constraint, starts: Array, ends: Array, spacing: float = 1.0) -> Array:
    """From the covariance of points `spacing` resolutions apart. One is enough to see between two demonstrations."""
    points, edges = _subdivided(constraint, starts, ends, spacing)
    leads = np.searchsorted(edges, np.arange(len(starts)))
    points, edges = np.insert(points, leads, starts, axis=0), np.insert(edges, leads, np.arange(len(starts)))
    terms = []
    for first in range(0, len(points) - 1, _POINTS_AT_ONCE):
        belief = constraint.belief(points[first : first + _POINTS_AT_ONCE + 1])
        belief = belief._replace(mean=belief.mean + _CLEARANCE * constraint.coverage.resolution)
        safety = 1 - point_risks(belief)
        both_safe = np.maximum(safety[:-1] - crossing_risks(constraint, belief), _LEAST_SAFETY**2)
        log_safety = np.log(np.maximum(safety, _LEAST_SAFETY))
        terms.append((log_safety[:-1] + log_safety[1:]) / 2 - np.log(both_safe))
    within_edge = edges[1:] == edges[:-1]
    return np.bincount(edges[1:], np.concatenate(terms) * within_edge, len(starts)).astype(float)


def _subdivided(constraint: Constraint, starts: Array, ends: Array, spacing: float) -> tuple[Array, Indices]:
    # Far outside the data, an edge may be any number of resolutions long.
    total_length = float(np.linalg.norm(ends - starts, axis=1).sum())
    return subdivide(starts, ends, max(spacing * constraint.coverage.resolution, total_length / _MOST_POINTS))
