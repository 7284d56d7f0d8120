"""The GP of the obstacles that motions went round without touching them."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from gpcl.agents.learner.evidence import Detours
from gpcl.agents.learner.gp.inequalities import along
from gpcl.agents.learner.gp.statistics import PRIOR_RADIUS, ObstacleStatistics
from gpcl.agents.learner.gp.unseen import PRIOR_MARGIN
from gpcl.agents.learner.point_sets import thin
from gpcl.arguments import Array
from gpcl.gp.kernels import Kernel
from gpcl.gp.posterior import Observations, Posterior

# In units of the obstacles' typical radius: the kernel's length and standard deviation, the spacing of the points
# that it is given, and how closely its mean follows their depths. Last, how closely it follows their normals.
_LENGTH, _AMPLITUDE, _SPACING, _DEPTH_NOISE, _NORMAL_NOISE = 0.7, 0.15, 0.4, 0.02, 0.3
# The standard deviation of the boundary's place, as a share of its distance from the nearest motion.
_BOUNDARY_NOISE = 0.5
_DIRECTIONS, _MOST_BALLS = 40, 300
# The radius to expect of an unseen obstacle: in margins, and at least in clearances.
_PER_MARGIN, _PER_CLEARANCE = 1.7, 0.2
# If nothing is blocked: in gaps between the motions, within these shares of their spread.
_PER_GAP, _IF_NONE = 1.4, (0.01, 0.1)
# Within the margin there is hardly any risk, which makes a low rate.
_NOVELTY = 0.02


def blocked_surface(detours: Detours, visited: Array, scale: float, family: str, most: int) -> Posterior:
    """A GP whose mean is about the depth in the blocked balls, and whose boundary is less sure far from the motions.

    Args:
        visited: (n, d) points all along the motions.
        scale: Their spread.
        family: The kernel's.
        most: How many points of the boundary to condition on at most.
    """
    radius = float(np.median(detours.radii)) if len(detours.radii) else PRIOR_RADIUS * scale
    size, amplitude = visited.shape[1], _AMPLITUDE * radius
    kernel, prior_mean = Kernel(family, amplitude**2, np.eye(size) / (_LENGTH * radius)), -PRIOR_MARGIN * amplitude
    if not len(detours.radii):
        # A posterior needs an observation. This one agrees with the prior.
        nothing = Observations.of_values(visited[:1], np.array([prior_mean]), np.array([radius**2]))
        return Posterior(kernel, prior_mean, nothing)

    boundary, normals, inside = _cover(detours, radius, most)
    points, depths = np.vstack([boundary, inside]), np.r_[np.zeros(len(boundary)), detours.depth(inside)]
    normal_noise = np.broadcast_to(_NORMAL_NOISE**2 * np.eye(size), (len(normals), size, size))
    shape = Observations(points, depths, np.full(len(points), (_DEPTH_NOISE * radius) ** 2), normals, normal_noise)
    noise = _BOUNDARY_NOISE * KDTree(visited).query(points)[0]
    return _less_sure(Posterior(kernel, prior_mean, shape), noise**2)


def blocked_statistics(detours: Detours, paths: list[Array], scale: float) -> ObstacleStatistics:
    """What to expect where none of the (T, d) paths went.

    One that passes an obstacle without a bend still keeps its margin. A given margin can only lower the estimate,
    so that a slip in it reaches no further. Where nothing is blocked, the usual gap between motions is taken as free.
    """
    if len(detours.radii):
        margin = min(detours.margin, detours.estimated_margin)
        least = _PER_CLEARANCE * float(np.median(detours.clearances))
        return ObstacleStatistics(max(_PER_MARGIN * margin, least), _NOVELTY)
    gap = 0.0
    if len(paths) > 1:
        distances = KDTree(along(paths[::2], 0.02 * scale)).query(np.concatenate(paths[1::2]))[0]
        gap = float(np.quantile(distances, 0.9))
    return ObstacleStatistics(scale * float(np.clip(_PER_GAP * gap / scale, *_IF_NONE)), _NOVELTY)


def _cover(detours: Detours, radius: float, most: int) -> tuple[Array, Array, Array]:
    """Points that cover the surface of the union of the balls, their normals into it, and points that fill it."""
    some = thin(np.column_stack([detours.centres, detours.radii]), 0.05 * radius, _MOST_BALLS)
    centres, radii, size = detours.centres[some], detours.radii[some], detours.centres.shape[1]
    # The same evidence must give the same points.
    normals = np.random.default_rng(0).normal(size=(len(some), _DIRECTIONS * max(size - 1, 1), size))
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    offsets = radii[:, None, None] * normals
    points, halfway = ((centres[:, None] - share * offsets).reshape(-1, size) for share in (1.0, 0.5))
    outermost = replace(detours, centres=centres, radii=radii).depth(points) < 0.01 * radius
    points, normals = points[outermost], normals.reshape(-1, size)[outermost]
    chosen = thin(np.hstack([points / radius, 0.3 * normals]), _SPACING, most)
    inside = np.vstack([centres, halfway[::4]])
    return points[chosen], normals[chosen], inside[thin(inside, _SPACING * radius, most)]


def _less_sure(posterior: Posterior, variances: Array) -> Posterior:
    """The same mean, with more noise on each value. Noise alone would draw the mean to the prior's: safe."""
    known = posterior.observations
    weights = (posterior.whitened @ posterior.whitener)[: len(variances)]
    noisier = replace(known, values=known.values + variances * weights, value_noise=known.value_noise + variances)
    return Posterior(posterior.kernel, posterior.prior_mean, noisier)
