"""A finished path's probability from fresh samples, since the search favours paths whose estimate was lucky."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.special import ndtr, ndtri

from gpcl.arguments import Array, Indices, Mask
from gpcl.probability import UNSEEN_EVENTS, crossing_probability, margins

# Standard errors in the reported error: were the weights normal, the truth would lie further below once in 4,000 times.
_ERROR_FACTOR = 3.5
_BATCH, _MOST_SAMPLES = 1000, 64_000
# The batch where Hunter's bound is within delta already, so that samples only sharpen the figure.
_SMALL_BATCH = 125
# Points are charged in full, and not sampled, while their risks sum to this share of delta.
_NEGLIGIBLE = 1e-3
# So are all but this many of the riskiest, whose covariance would otherwise outgrow time and memory.
_MOST_POINTS = 2500


@dataclass(frozen=True, eq=False)
class Certificate:
    """The chance that n points are all safe, its error, and each one's chance, (n,), of being the first unsafe one."""

    probability: float
    error: float
    risk: Array

    @property
    def bound(self) -> float:
        """The risk is at most this, 999 times in 1,000."""
        return 1 - self.probability + self.error

    def holds(self, delta: float) -> bool:
        return self.probability - self.error >= 1 - delta


def certify(
    mean: Array,
    std: Array,
    covariance: Callable[[Indices], Array],
    delta: float,
    rng: np.random.Generator,
    attempt: int = 1,
) -> Certificate:
    """Pr(X <= 0 at all n points), by importance sampling of a union of events (Owen, Maximov and Chertkov).

    Each of N samples picks a point in proportion to its own risk, and is drawn given that this point is unsafe.
    With S the sum of the points' own risks,

        weight = S / (the number of unsafe points),    risk = mean(weight),    error = 3.5 standard errors + 7 S / N

    The error is a share of the risk, however small that is, and a singular covariance does no harm. The last term
    is for strongly correlated points: they are rarely unsafe alone, and such a sample's weight is as large as S.
    Hunter's bound, which is certain, takes that term's place where it is less, and while the samples are few.

    Args:
        mean, std: (n,) of X, in the order of the motion.
        covariance: Gives the (m, m) covariance of the points with these m indices.
        delta: Sampling goes on until the error is a tenth of this, and decides against it.
        rng: The fresh samples.
        attempt: k, for the k-th motion that is tried for one query. The error grows so that it is exceeded k^2 times
            less often, and all attempts together fail under 1.65 times as often as the first.
    """
    margin = margins(mean, std)
    alone = ndtr(-margin)
    if alone.max() > 1 - 1e-12:
        return Certificate(0.0, 0.0, (np.arange(len(mean)) == alone.argmax()).astype(float))
    order = np.argsort(alone)
    sampled = np.sort(order[np.cumsum(alone[order]) > _NEGLIGIBLE * delta][-_MOST_POINTS:])
    risk = alone.copy()
    risk[sampled] = 0.0
    charged = float(risk.sum())
    if not len(sampled):
        return Certificate(1 - charged, charged, risk)

    limit, total = margin[sampled], float(alone[sampled].sum())
    factor = _square_root(covariance(sampled) / np.outer(std[sampled], std[sampled]))
    correlation, spent, weights = factor @ factor.T, np.zeros(len(sampled)), np.empty(0)
    ceiling = float(alone[sampled[0]] + crossing_probability(limit[:-1], limit[1:], np.diag(correlation, 1)).sum())
    batch = _SMALL_BATCH if ceiling + 2 * charged <= delta else _BATCH
    errors, unseen = -ndtri(ndtr(-_ERROR_FACTOR) / attempt**2), UNSEEN_EVENTS + 2 * np.log(attempt)
    while len(weights) < _MOST_SAMPLES:
        # Each look at the error is a chance to stop on a lucky one, so the samples double between looks.
        for count in [min(len(weights), _BATCH) or batch] * max(len(weights) // _BATCH, 1):
            unsafe = _draw_given_a_violation(limit, factor, correlation, count, rng)
            weights = np.r_[weights, total / unsafe.sum(axis=1)]
            spent += np.bincount(unsafe.argmax(axis=1), weights[-count:], len(sampled))
        sampled_risk, count = min(float(weights.mean()), ceiling), len(weights)
        spread = float(errors * weights.std(ddof=1) / np.sqrt(count))
        beyond = spread + float(unseen) * total / count if count >= _BATCH else np.inf
        estimate, error = sampled_risk + charged, max(spread, min(beyond, ceiling - sampled_risk)) + charged
        # The risk is at least that of the riskiest point.
        refused = max(estimate - spread, alone.max()) > delta
        if refused or error <= min(0.1 * delta, delta - estimate):
            break
    risk[sampled] = spent * sampled_risk / weights.sum()
    return Certificate(max(1 - estimate, 0.0), error, risk)


def _draw_given_a_violation(
    limit: Array, factor: Array, correlation: Array, count: int, rng: np.random.Generator
) -> Mask:
    """(count, n): which standard normals pass their limits, given that one, chosen by its own risk, does."""
    alone, each = ndtr(-limit), np.arange(count)
    chosen = rng.choice(len(limit), count, p=alone / alone.sum())
    draws = rng.standard_normal((count, factor.shape[1])) @ factor.T
    beyond = -ndtri((1 - rng.random(count)) * alone[chosen])
    draws += correlation[chosen] * (beyond - draws[each, chosen])[:, None]
    unsafe = draws > limit
    unsafe[each, chosen] = True
    return unsafe


def _square_root(correlation: Array) -> Array:
    """(n, rank): a pivoted Cholesky factor, with unit rows."""
    packed, pivots, rank, _ = lapack.dpstrf(correlation, tol=1e-8, lower=True)
    factor = np.tril(packed)[np.argsort(pivots), :rank]
    return factor / np.linalg.norm(factor, axis=1, keepdims=True)
