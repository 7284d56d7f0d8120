"""How far a posterior's mean and variance can lie from their multilinear interpolation between a cell's corners."""

from itertools import product

import numpy as np

from gpcl.arguments import Array, Indices
from gpcl.gp.kernels import PROFILES, Kernel
from gpcl.gp.posterior import Posterior

_EPSILON = float(np.finfo(float).eps)
# A cell is sampled at this many steps along each edge, and then one step likewise, so many times over.
_STEPS, _ROUNDS = 8, 4


class InterpolationError:
    """Bounds that hold everywhere in a cell. With the weights w of its corners,

        f(x) = sum w_i f(x_i) + R(x),    e = the greatest prior std of R in the cell.

    By Cauchy-Schwarz, the mean of R is at most e times the mean's norm in the kernel's Hilbert space. Data never
    raise a variance, so R changes the std by at most e, and the variance of the sum lies between sum w_i var f(x_i)
    and that less the prior's sum w_i w_j var(f(x_i) - f(x_j)) / 2. Each bound is widened for rounding.

    Args:
        posterior: f.
        edges: (levels, d, d) the edges of a cell of each level, as rows.
    """

    def __init__(self, posterior: Posterior, edges: Array) -> None:
        kernel, rows = posterior.kernel, len(posterior.whitener)
        std, norm = kernel.variance**0.5, float(np.linalg.norm(posterior.whitened))
        amplification = std * float(np.linalg.norm(posterior.whitener))
        stretch = max(float(np.linalg.norm(kernel.metric, 2)), 1.0)
        extent = float(np.linalg.norm(np.ptp(posterior.observations.points @ kernel.metric, axis=0)))
        # Relative errors: of the features, from that of the correlations; and of the whitener's own orthogonality.
        of_features = 16 * _EPSILON * (1 + extent) ** 2 * rows**0.5 * amplification * stretch
        of_whitener = _EPSILON * rows * amplification**2
        remainder = _remainder(kernel, edges) * (1 + of_whitener)
        self._mean_rounding = 2 * of_features * (std * norm + abs(posterior.prior_mean))
        self._of_mean = norm * remainder + self._mean_rounding
        self._of_std = remainder
        self._spread = _slope_variance(kernel) * ((edges @ kernel.metric) ** 2).sum(axis=(1, 2)) / 4 * (1 + of_whitener)
        self._slack = 4 * of_features * kernel.variance + 4 * remainder * std * of_whitener**0.5
        self._variance_rounding = 2 * (4 * of_features + of_whitener) * kernel.variance

    def mean(self, low: Array, high: Array, levels: Indices) -> Array:
        """(2, n): the least and the greatest mean, where its interpolation lies between `low` and `high`."""
        error = self._of_mean[levels]
        return np.array([low - error, high + error])

    def rounded_mean(self, mean: Array) -> Array:
        """(2, n): likewise, where the mean is known but for rounding."""
        return np.array([mean - self._mean_rounding, mean + self._mean_rounding])

    def variance(self, low: Array, high: Array, levels: Indices) -> Array:
        """As `mean`, for the variance."""
        error, slack = self._of_std[levels], self._slack[levels]
        least = np.maximum(np.sqrt(np.maximum(low - self._spread[levels], 0.0)) - error, 0.0)
        return np.array([np.maximum(least**2 - slack, 0.0), (np.sqrt(high) + error) ** 2 + slack])

    def rounded_variance(self, variance: Array) -> Array:
        """As `rounded_mean`, for the variance."""
        return np.array([np.maximum(variance - self._variance_rounding, 0.0), variance + self._variance_rounding])

    def screened(self, local: Array, difference: Array, levels: Indices) -> Array:
        """(2, n): the least and the greatest variance, from the `local` one that some of the observations leave.

        They differ by the squared length of f(x)'s projection on what the other observations add. That is linear in
        f(x), so its length is at most e more than at the cell's corners, where the greatest `difference` is given.
        """
        rounding = self._variance_rounding
        projection = np.sqrt(difference + rounding) + self._of_std[levels]
        return np.array([np.maximum(local - projection**2 - rounding, 0.0), local + rounding])


def corners(size: int, steps: int = 1) -> Indices:
    """((steps + 1)^size, size): the whole-numbered points of a cube. The last axis counts fastest."""
    return np.array(list(product(range(steps + 1), repeat=size)))


def corner_weights(shares: Array) -> Array:
    """The weights of a cube's `corners`, from how far along each edge points are: (d, n) -> (2^d, n)."""
    weights = np.ones((1, shares.shape[1]))
    for share in shares[::-1]:
        weights = np.concatenate([weights * (1 - share), weights * share])
    return weights


def _remainder(kernel: Kernel, edges: Array) -> Array:
    """e for each level. Between samples, R differs from its own interpolation by the R of the cell that they span."""
    size = edges.shape[-1]
    ends, samples = corners(size), corners(size, _STEPS) / _STEPS
    weights, total = corner_weights(samples.T), np.zeros(len(edges))
    for _ in range(_ROUNDS):
        nodes = ends @ edges
        with_samples, with_nodes = (kernel(nodes[:, :, None], each[:, None]) for each in (samples @ edges, nodes))
        explained = (weights * (2 * with_samples - with_nodes @ weights)).sum(axis=1)
        total += np.sqrt(kernel.variance * (1 + 64 * _EPSILON) - explained.min(axis=1))
        edges = edges / _STEPS
    return total + np.sqrt(_slope_variance(kernel)) * np.linalg.norm(edges @ kernel.metric, axis=(1, 2))


def _slope_variance(kernel: Kernel) -> float:
    """var(f(a) - f(b)) is at most this times the squared distance in the kernel's metric."""
    return float(kernel.variance * PROFILES[kernel.family](0.0, np.exp)[1])
