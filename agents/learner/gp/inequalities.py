"""Inequalities on g as Gaussian pseudo-observations, so that the result stays a GP."""

import numpy as np
from scipy.spatial import KDTree

from gpcl.agents.learner.evidence import Evidence
from gpcl.arguments import Array
from gpcl.gp.posterior import Posterior
from gpcl.segments import subdivide

# A bound counts as held by the first many standard deviations. A site aims for the second, so that fewer are needed.
HELD, _AIM = 3.4, 3.8
_MOST_SITES = 600


def safe_points(evidence: Evidence, spacing: float) -> Array:
    """The demonstrated states, and points at most `spacing` apart on the motion between them.

    A demonstrator keeps only its states safe, so a step may cut the boundary. Steps that reach a contact are left out.
    """
    starts = np.concatenate([path[:-1] for path in evidence.paths])
    ends = np.concatenate([path[1:] for path in evidence.paths])
    between, steps = subdivide(starts, ends, spacing)
    clear = KDTree(evidence.contacts.points).query(between)[0] > np.linalg.norm(ends - starts, axis=1)[steps]
    return np.concatenate([evidence.visited, between[clear]])


def condition_below(posterior: Posterior, points: Array, bound: float) -> Posterior:
    """The nearest GP, by Kullback-Leibler divergence, in which g <= `bound` is sure at each of the (n, d) points.

    This is variational inference under a step likelihood, one site at a time, with the least sure point first.
    Matching moments, as expectation propagation does, would leave one chance in ten where there is none.
    """
    mean, variance, features = posterior.project(points)
    mean = mean - bound
    updates, sites = np.zeros((_MOST_SITES, len(points))), []
    for count in range(_MOST_SITES):
        margins = -mean / np.sqrt(np.maximum(variance, 1e-12 * posterior.kernel.variance))
        worst = int(margins.argmin())
        if margins[worst] > HELD:
            break
        value, noise = _site(mean[worst], max(variance[worst], 1e-12 * posterior.kernel.variance))
        sites.append((worst, value + bound, noise))
        # A rank-one update of the belief at every point.
        covariance = posterior.kernel(points, points[worst]) - features @ features[worst]
        spread = np.sqrt(max(variance[worst], 0.0) + noise)
        updates[count] = (covariance - updates[:count, worst] @ updates[:count]) / spread
        mean = mean + updates[count] * (value - mean[worst]) / spread
        variance = variance - updates[count] ** 2
    places, values, noises = np.reshape(sites, (-1, 3)).T
    return posterior.with_values(points[places.astype(int)], values, noises)


def _site(mean: float, variance: float) -> tuple[float, float]:
    """The value and the noise variance that turn N(mean, variance) into the nearest Gaussian with mean = -_AIM std."""
    weight = 1 + _AIM**2
    std = 2 * variance / (_AIM * mean + np.sqrt((_AIM * mean) ** 2 + 4 * weight * variance))
    noise = 1 / (1 / std**2 - 1 / variance)
    return noise * (-_AIM / std - mean / variance), noise
