"""A finished path's probability from fresh samples, since the search favours paths whose estimate was lucky."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.special import ndtr, ndtri

from gpcl.arguments import Array
from gpcl.probability import margins

# Standard errors in the reported error: the truth lies further below about once in 4,000 times.
_ERROR_FACTOR = 3.5
_SAMPLES, _MOST_ROUNDS = 1000, 64


@dataclass(frozen=True, eq=False)
class Certificate:
    """The chance that a whole path is safe, its error, and each point's chance of being the first unsafe one."""

    probability: float
    error: float
    risk: Array

    def holds(self, delta: float) -> bool:
        return self.probability - self.error >= 1 - delta


def certify(mean: Array, covariance: Array, delta: float, rng: np.random.Generator) -> Certificate:
    """Importance sampling of a union of events (Owen, Maximov and Chertkov), for X ~ N(mean, covariance) along a path.

    Each sample picks a point in proportion to its own risk, is drawn given that this point is unsafe, and counts
    for one over its number of unsafe points. So the error is a share of the risk, however small that is, and a
    singular covariance does no harm. Sampling goes on until the error is a tenth of `delta` and decides against it.
    """
    std = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    margin = margins(mean, std)
    alone = ndtr(-margin)
    # The points whose risks sum to almost nothing are charged in full.
    order = np.argsort(alone)
    sampled = np.sort(order[np.cumsum(alone[order]) > 1e-3 * delta])
    risk = alone.copy()
    risk[sampled] = 0.0
    charged = float(risk.sum())
    if not len(sampled):
        return Certificate(1 - charged, charged, risk)
    if alone.max() > 1 - 1e-12:
        return Certificate(0.0, 0.0, np.eye(len(mean))[alone.argmax()])

    limit, total = margin[sampled], alone[sampled].sum()
    factor = _square_root(covariance[np.ix_(sampled, sampled)] / np.outer(std[sampled], std[sampled]))
    correlation, spent, values = factor @ factor.T, np.zeros(len(sampled)), np.empty(0)
    for _ in range(_MOST_ROUNDS):
        chosen, each = rng.choice(len(sampled), _SAMPLES, p=alone[sampled] / total), np.arange(_SAMPLES)
        draws = rng.standard_normal((_SAMPLES, factor.shape[1])) @ factor.T
        beyond = -ndtri((1 - rng.random(_SAMPLES)) * alone[sampled][chosen])
        unsafe = draws + correlation[chosen] * (beyond - draws[each, chosen])[:, None] > limit
        unsafe[each, chosen] = True
        values = np.r_[values, total / unsafe.sum(axis=1)]
        spent += np.bincount(unsafe.argmax(axis=1), values[-_SAMPLES:], len(sampled))
        estimate = float(values.mean()) + charged
        error = _ERROR_FACTOR * float(values.std(ddof=1)) / np.sqrt(len(values)) + charged
        if estimate - error > delta or error <= min(0.1 * delta, delta - estimate):
            break
    risk[sampled] = spent / len(values)
    return Certificate(max(1 - estimate, 0.0), float(error), risk)


def _square_root(correlation: Array) -> Array:
    """(n, rank): a pivoted Cholesky factor, with unit rows."""
    packed, pivots, rank, _ = lapack.dpstrf(correlation, tol=1e-8, lower=True)
    factor = np.tril(packed)[np.argsort(pivots), :rank]
    return factor / np.linalg.norm(factor, axis=1, keepdims=True)
