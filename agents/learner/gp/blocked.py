"""The GP of the obstacles that motions went round without touching them."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from gpcl.agents.learner.evidence import Detours
from gpcl.agents.learner.gp.census import PRIOR_RADIUS, Census
from gpcl.agents.learner.gp.training import PRIOR_MARGIN
from gpcl.agents.learner.point_sets import thin
from gpcl.arguments import Array
from gpcl.gp.kernels import Kernel
from gpcl.gp.posterior import Observations, Posterior

# In units of the obstacles' typical radius: the kernel's length and standard deviation, and the boundary's spacing.
_LENGTH, _AMPLITUDE, _SPACING = 0.7, 0.35, 0.4
# The standard deviation of a boundary point, as a share of its distance from the nearest motion.
_BOUNDARY_NOISE = 0.6
_FIT_NOISE, _NORMAL_NOISE = 0.02, 0.3
_DIRECTIONS, _MOST_BALLS = 40, 300
_RADIUS, _NOVELTY = 1.0, 0.1


def blocked_surface(detours: Detours, visited: Array, scale: float, family: str, most: int) -> Posterior:
    """A GP whose mean is about the depth in the blocked balls, and whose boundary is as unsure as it is unvisited.

    Args:
        visited: (n, d) points all along the motions.
        scale: Their spread.
        family: The kernel's.
        most: How many points of the boundary to condition on at most.
    """
    size, radius = visited.shape[1], float(np.median(detours.radii)) if len(detours.radii) else PRIOR_RADIUS * scale
    kernel = Kernel(family, (_AMPLITUDE * radius) ** 2, np.eye(size) / (_LENGTH * radius))
    prior_mean = -PRIOR_MARGIN * _AMPLITUDE * radius
    if not len(detours.radii):
        return Posterior(
            kernel, prior_mean, Observations.of_values(visited[:1], *np.array([[prior_mean], [radius**2]]))
        )

    boundary, normals = _boundary(detours, radius, most)
    inside = boundary + normals * radius / 2
    inside = np.vstack([detours.centres, inside[detours.depth(inside) > 0]])
    inside = inside[thin(inside, _SPACING * radius, most // 2)]
    points, values = np.vstack([boundary, inside]), np.r_[np.zeros(len(boundary)), detours.depth(inside)]
    normal_noise = np.broadcast_to(_NORMAL_NOISE**2 * np.eye(size), (len(normals), size, size))
    fitted = Observations(points, values, np.full(len(points), (_FIT_NOISE * radius) ** 2), normals, normal_noise)
    doubt = _BOUNDARY_NOISE * KDTree(visited).query(points)[0]
    return _less_sure(Posterior(kernel, prior_mean, fitted), doubt**2)


def blocked_census(detours: Detours, scale: float) -> Census:
    """What the obstacles that were gone round say about those that were not."""
    if not len(detours.radii):
        return Census(PRIOR_RADIUS * scale, _NOVELTY)
    return Census(_RADIUS * float(np.median(detours.clearances)), _NOVELTY)


def _boundary(detours: Detours, radius: float, most: int) -> tuple[Array, Array]:
    """Points that cover the surface of the union of the balls, and their normals into it."""
    some = thin(np.column_stack([detours.centres, detours.radii]), 0.05 * radius, _MOST_BALLS)
    centres, radii, size = detours.centres[some], detours.radii[some], detours.centres.shape[1]
    # The same evidence must give the same points.
    normals = np.random.default_rng(0).normal(size=(len(some), _DIRECTIONS * (size - 1) or 8, size))
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    points = centres[:, None] - radii[:, None, None] * normals
    points, normals = points.reshape(-1, size), normals.reshape(-1, size)
    outermost = replace(detours, centres=centres, radii=radii).depth(points) < 0.01 * radius
    points, normals = points[outermost], normals[outermost]
    chosen = thin(np.hstack([points / radius, 0.3 * normals]), _SPACING, most)
    return points[chosen], normals[chosen]


def _less_sure(posterior: Posterior, variances: Array) -> Posterior:
    """The same mean, with more noise on each value. Noise alone would draw the mean towards the prior's: safe."""
    known = posterior.observations
    weights = (posterior.whitened @ posterior.whitener)[: len(variances)]
    noisier = replace(known, values=known.values + variances * weights, value_noise=known.value_noise + variances)
    return Posterior(posterior.kernel, posterior.prior_mean, noisier)
