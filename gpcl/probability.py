"""The probability that a Gaussian vector is nowhere positive, with the error of the estimate."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

from gpcl.checks import Array, Indices

# Standard errors in a reported error. With the replicates below, the truth lies further off once in 1,000 times.
_ERROR_FACTOR = 4.1
_REPLICATES = 16
_FIRST_SAMPLES, _MOST_SAMPLES = 128, 2**17
_BLOCK_SAMPLES = 512
# Beyond this many standard deviations the normal tail is zero in floating point.
_SURE = 40.0


@dataclass(frozen=True)
class Estimate:
    """A probability, and a bound on its error that holds 999 times in 1,000."""

    probability: float
    error: float

    @property
    def lower(self) -> float:
        return self.probability - self.error


def margins(mean: Array, std: Array) -> Array:
    """How many standard deviations each mean lies below zero; finite even where the std is zero."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.clip(np.where(std > 0, -mean / std, np.where(mean <= 0, _SURE, -_SURE)), -_SURE, _SURE)


def crossing_probability(before: Array, after: Array, correlation: Array) -> Array:
    """Pr(X <= before and Y > after) for correlated standard normals, by Owen's T function.

    Along a path this is the chance of being safe at one point and unsafe at the next. Their sum, with the first
    point's own risk, bounds the whole path's risk from above (Hunter's bound), and closely so on a smooth path.
    """
    h, k = np.where(before == 0, 1e-12, before), np.where(after == 0, 1e-12, after)
    rho = np.clip(correlation, -1 + 1e-15, 1 - 1e-15)
    spread = np.sqrt(1 - rho**2)
    wedges = owens_t(h, (k - rho * h) / (h * spread)) + owens_t(k, (h - rho * k) / (k * spread))
    return np.clip((ndtr(-k) - ndtr(-h)) / 2 + wedges + 0.5 * (h * k < 0), 0.0, ndtr(-k))


def draw_below(limit: Array, uniform: Array) -> tuple[Array, Array]:
    """One step of Genz's method: Pr(Z <= limit), and standard normal draws conditioned on that event."""
    mass = ndtr(limit)
    return mass, ndtri(np.clip(mass * uniform, 1e-300, 1 - 1e-16))


def orthant_probability(mean: Array, covariance: Array, rng: np.random.Generator, tolerance: float = 5e-4) -> Estimate:
    """Pr(X <= 0 in every component) for X ~ N(mean, covariance), which may be singular.

    Samples are added until the error is within `tolerance`, or a limit is reached: read the returned error.
    """
    std = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    margin = margins(mean, std)
    risk = ndtr(-margin)
    if risk.max(initial=0.0) > 1 - 1e-12:
        return Estimate(0.0, 1e-12)
    # Components whose risks sum to almost nothing are charged in full, and then left out.
    order = np.argsort(risk)
    negligible = np.cumsum(risk[order]) <= tolerance / 20
    skipped, kept = float(risk[order[negligible]].sum()), order[~negligible]
    if len(kept) <= 1:
        return Estimate(max(1 - float(risk.sum()), 0.0), skipped)
    correlation = covariance[np.ix_(kept, kept)] / np.outer(std[kept], std[kept])
    estimate = _integrate(margin[kept], correlation, rng, tolerance - skipped)
    return Estimate(max(estimate.probability - skipped, 0.0), estimate.error + skipped)
