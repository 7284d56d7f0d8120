"""Whole functions drawn from a Gaussian process: a prior of random waves, corrected at the data (Matheron's rule)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, chdtri, expit

from gpcl.arguments import Array
from gpcl.gp.kernels import Kernel
from gpcl.gp.posterior import Posterior

_WAVES = 1024
# Each family's squared frequency that a share of the spectrum exceeds, in d dimensions.
_SPECTRA: dict[str, Callable[[int, Array], Array]] = {
    "rbf": chdtri,
    "matern32": lambda size, share: 1 / betaincinv(1.5, size / 2, share) - 1,
    "matern52": lambda size, share: 1 / betaincinv(2.5, size / 2, share) - 1,
}


def sample_prior(kernel: Kernel, origin: Array, rng: np.random.Generator) -> "_Waves":
    """One function with mean zero and this covariance. It is most accurate near the (d,) `origin`."""
    return _Waves(origin, *_waves(kernel, rng), rng.uniform(0, 2 * np.pi, _WAVES))


def sample_posterior(posterior: Posterior, rng: np.random.Generator) -> Callable[[Array], Array]:
    """One function from the posterior: (n, d) -> (n,). Over many draws, its mean and covariance are exact."""
    known = posterior.observations
    prior = sample_prior(posterior.kernel, known.points.mean(axis=0), rng)
    values = prior(known.points) + rng.normal(0, np.sqrt(known.value_noise))
    variances, directions = np.linalg.eigh(known.gradient_noise)
    gradient_noise = np.einsum("nab,nb->na", directions, rng.normal(0, np.sqrt(np.maximum(variances, 0.0))))
    gradients = prior.gradients(known.points[: len(known.gradients)]) + gradient_noise
    residual = posterior.whitened - posterior.whitener @ np.r_[values, gradients.T.ravel()]
    weights = posterior.kernel.variance * residual @ posterior.whitener
    return lambda points: posterior.prior_mean + prior(points) + posterior.correlation(points) @ weights


@dataclass(frozen=True, eq=False)
class _Waves:
    origin: Array
    frequencies: Array
    amplitudes: Array
    phases: Array

    def __call__(self, points: Array) -> Array:
        return np.cos(self._angles(points)) @ self.amplitudes

    def gradients(self, points: Array) -> Array:
        return -(np.sin(self._angles(points)) * self.amplitudes) @ self.frequencies

    def _angles(self, points: Array) -> Array:
        return (points - self.origin) @ self.frequencies.T + self.phases


def _waves(kernel: Kernel, rng: np.random.Generator) -> tuple[Array, Array]:
    """(waves, d) frequencies and their amplitudes, one from each band of the kernel's spectrum.

    Between close data, all that is left of the prior is its far tail. Waves drawn in proportion to the spectrum would
    miss it, and most samples would be too sure of themselves. So the bands narrow towards the tail.
    """
    size = len(kernel.metric)
    edges = np.r_[0.0, expit(np.linspace(-30, 7, _WAVES - 1)), 1.0]
    shares = edges[1:] - np.diff(edges) * rng.random(_WAVES)
    directions = rng.standard_normal((_WAVES, size))
    directions *= (np.sqrt(_SPECTRA[kernel.family](size, shares)) / np.linalg.norm(directions, axis=1))[:, None]
    return directions @ kernel.metric.T, rng.rayleigh(np.sqrt(kernel.variance * np.diff(edges)))
