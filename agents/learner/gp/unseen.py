"""The term for the obstacles that no demonstration touched."""

import numpy as np

from gpcl.agents.learner.gp.statistics import ObstacleStatistics
from gpcl.agents.learner.gp.volume import outer_surface
from gpcl.agents.learner.point_sets import one_per_cell, simplify, thin
from gpcl.arguments import Array
from gpcl.distance import CapsuleDistance, SegmentDistance
from gpcl.gp.kernels import Kernel
from gpcl.gp.posterior import Observations, Posterior
from gpcl.models.unseen import UnseenObstacles, UnseenOutsideVolume
from gpcl.segments import subdivide

# The prior mean, in prior standard deviations below zero: away from its contacts, the surface claims no obstacle.
PRIOR_MARGIN = 4.0
# The belief over sizes: the exposure's length for each unit of radius, and the share and relative size of smaller ones.
LENGTH_PER_RADIUS, SMALL_SHARE, SMALL_SIZE = 1.3, 0.02, 1 / 6
# The rate of unseen obstacles for a novelty of one, and its growth with the exposure, which no evidence removes.
RATE_PER_NOVELTY, RATE_GROWTH = 1.4, 2.2
# The factors on the surface's variance, on the demonstrated motion and off it.
GAIN_ON, GAIN_OFF = 0.1, 2.2
MOST_PROBES, _PROBE_NOISE = 500, 1e-4
_MOST_CANDIDATES, _MOST_THINNED = 3000, 6000


def unseen_obstacles(swept: list[Array] | CapsuleDistance, statistics: ObstacleStatistics) -> UnseenObstacles:
    """The unseen term for these (T, d) demonstrations, or for the volume that their body swept."""
    length = LENGTH_PER_RADIUS * statistics.radius
    numbers = RATE_PER_NOVELTY * statistics.novelty, RATE_GROWTH, SMALL_SHARE, SMALL_SIZE * length, GAIN_ON, GAIN_OFF
    if isinstance(swept, CapsuleDistance):
        return UnseenOutsideVolume(_probe(outer_surface(swept)[:_MOST_CANDIDATES], length), swept, *numbers)
    # Within this tolerance, the exposure on the demonstrations stays under 1e-4.
    corners = [simplify(path, 0.005 * length) for path in swept]
    segments = np.concatenate([np.stack([path[:-1], path[1:]], axis=1) for path in corners])
    points = np.concatenate([segments[:, 0], subdivide(segments[:, 0], segments[:, 1], 0.1 * length)[0]])
    return UnseenObstacles(_probe(_spread_out(points, 0.1 * length), length), SegmentDistance(segments), *numbers)


def _spread_out(points: Array, spacing: float) -> Array:
    """The candidates for probes. A grid is far quicker for many points, but depends on how the axes lie."""
    if len(points) <= _MOST_THINNED:
        return points[thin(points, spacing, _MOST_CANDIDATES)]
    while len(points) > _MOST_CANDIDATES:
        points, spacing = points[one_per_cell(points, spacing)], 1.3 * spacing
    return points


def _probe(points: Array, length: float) -> Posterior:
    """A process known at as few of the points as fix it at all of them: a pivoted Cholesky factorisation."""
    kernel = Kernel("rbf", 1.0, np.eye(points.shape[1]) / length)
    variance, factor, chosen = np.ones(len(points)), np.zeros((MOST_PROBES, len(points))), list[int]()
    while len(chosen) < MOST_PROBES and variance.max() > 10 * _PROBE_NOISE:
        # Symmetric points tie, and rounding must not decide between them.
        pivot, count = int(np.argmax(variance >= (1 - 1e-6) * variance.max())), len(chosen)
        residual = kernel(points, points[pivot]) - factor[:count, pivot] @ factor[:count]
        factor[count] = residual / np.sqrt(variance[pivot] + _PROBE_NOISE)
        variance -= factor[count] ** 2
        chosen.append(pivot)
    zeros = np.zeros(len(chosen))
    return Posterior(kernel, 0.0, Observations.of_values(points[chosen], zeros, zeros + _PROBE_NOISE))
