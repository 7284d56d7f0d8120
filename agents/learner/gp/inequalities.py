"""Inequalities on g as Gaussian pseudo-observations, so that the result stays a GP."""

import numpy as np

from gpcl.arguments import Array
from gpcl.gp.posterior import Posterior
from gpcl.segments import subdivide

# A bound counts as held by the first many standard deviations. A site aims for the second, so that fewer are needed.
_HELD, _AIM = 3.4, 3.8
_MOST_SITES = 600
# In units of the demonstrations' spread: a shorter step cuts less than the constraint resolves.
_SHORTEST_CUT = 0.04


def safe_stretches(paths: list[Array], surface: Posterior, scale: float) -> list[Array]:
    """The (T, d) paths, cut at each step that may pass through the boundary.

    A demonstrator keeps only its states safe. A step cannot cut the boundary if the
    clearances of its two ends add up to its length. `scale` is the demonstrations' spread.
    """
    stretches = []
    for path in paths:
        clearances, lengths = -surface.mean(path), np.linalg.norm(np.diff(path, axis=0), axis=1)
        may_cut = (clearances[:-1] + clearances[1:] < lengths) & (lengths > _SHORTEST_CUT * scale)
        stretches += np.split(path, np.flatnonzero(may_cut) + 1)
    return stretches


def along(stretches: list[Array], spacing: float) -> Array:
    """Their states, and points at most `spacing` apart on the motion between them."""
    starts, ends = (np.concatenate([each[part] for each in stretches]) for part in (np.s_[:-1], np.s_[1:]))
    return np.concatenate([[each[0] for each in stretches], subdivide(starts, ends, spacing)[0]])


def values_beyond(surface: Posterior, points: Array, distance: float) -> Array:
    """The value that g has `distance` inside the boundary, going by its slope at each point: at most `distance`."""
    shifted = points[:, None] + distance * np.eye(points.shape[1])
    rises = surface.mean(shifted.reshape(-1, points.shape[1])).reshape(points.shape) - surface.mean(points)[:, None]
    return np.minimum(np.linalg.norm(rises, axis=1), distance)


def condition_below(posterior: Posterior, points: Array, bounds: Array) -> Posterior:
    """The nearest GP, by Kullback-Leibler divergence, in which g <= its bound is sure at each of the (n, d) points.

    This is variational inference under a step likelihood, one site at a time, with the least sure point first.
    Matching moments, as expectation propagation does, would leave one chance in ten where there is none.
    """
    mean, variance, features = posterior.project(points)
    mean = mean - bounds
    updates, sites = np.zeros((_MOST_SITES, len(points))), []
    for count in range(_MOST_SITES):
        margins = -mean / np.sqrt(np.maximum(variance, 1e-12 * posterior.kernel.variance))
        worst = int(margins.argmin())
        if margins[worst] > _HELD:
            break
        value, noise = _site(mean[worst], max(variance[worst], 1e-12 * posterior.kernel.variance))
        sites.append((worst, value + bounds[worst], noise))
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
