"""Inequalities on g as Gaussian pseudo-observations, so that the result stays a GP."""

import numpy as np
from scipy.spatial import KDTree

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
    belief = _Sites(posterior, points)
    for _ in range(_MOST_SITES):
        excess = belief.mean - bounds
        margins = -excess / np.sqrt(belief.variance)
        if margins[worst := int(margins.argmin())] > _HELD:
            break
        value, noise = _site(excess[worst], belief.variance[worst])
        belief.observe(worst, value + bounds[worst], noise)
    return belief.posterior()


def with_other_contacts(posterior: Posterior, points: Array, noises: Array, tolerance: float) -> Posterior:
    """The GP given g = 0 at as few more of these (n, d) contacts as make it sure that |g| <= `tolerance` at all.

    A contact lies on the demonstrated motion. Where the GP is unsure of one that it was not given, `condition_below`
    would make that place safe by a margin, and so move the boundary into the obstacle. `noises` are variances.
    """
    unused = KDTree(posterior.observations.points).query(points)[0] > 0
    belief, noises = _Sites(posterior, points[unused]), noises[unused]
    left = np.ones(len(noises), dtype=bool)
    for _ in range(min(len(noises), _MOST_SITES)):
        errors = left * (np.abs(belief.mean) + _HELD * np.sqrt(belief.variance))
        if errors[worst := int(errors.argmax())] <= tolerance:
            break
        belief.observe(worst, 0.0, noises[worst])
        left[worst] = False
    return belief.posterior()


class _Sites:
    """A posterior's `mean` and `variance` at (n, d) points, kept up by a rank-one update for each new observation."""

    def __init__(self, posterior: Posterior, points: Array) -> None:
        self._posterior, self._points = posterior, points
        self.mean, self._variance, self._features = posterior.project(points)
        self._updates, self._sites = np.zeros((_MOST_SITES, len(points))), list[tuple[int, float, float]]()

    @property
    def variance(self) -> Array:
        return np.maximum(self._variance, 1e-12 * self._posterior.kernel.variance)

    def observe(self, index: int, value: float, noise: float) -> None:
        earlier, points = self._updates[: len(self._sites)], self._points
        covariance = self._posterior.kernel(points, points[index]) - self._features @ self._features[index]
        spread = np.sqrt(max(self._variance[index], 0.0) + noise)
        self._updates[len(earlier)] = update = (covariance - earlier[:, index] @ earlier) / spread
        self.mean = self.mean + update * (value - self.mean[index]) / spread
        self._variance = self._variance - update**2
        self._sites.append((index, value, noise))

    def posterior(self) -> Posterior:
        if not self._sites:
            return self._posterior
        places, values, noises = np.transpose(self._sites)
        return self._posterior.with_values(self._points[places.astype(int)], values, noises)


def _site(mean: float, variance: float) -> tuple[float, float]:
    """The value and the noise variance that turn N(mean, variance) into the nearest Gaussian with mean = -_AIM std."""
    weight = 1 + _AIM**2
    std = 2 * variance / (_AIM * mean + np.sqrt((_AIM * mean) ** 2 + 4 * weight * variance))
    noise = 1 / (1 / std**2 - 1 / variance)
    return noise * (-_AIM / std - mean / variance), noise
