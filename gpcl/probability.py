"""The probability that a Gaussian vector is nowhere positive, with the error of the estimate."""

import math
import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, owens_t

from gpcl.arguments import Array, Indices
from gpcl.errors import GpclWarning

# Standard errors in a reported error. With the replicates below, the truth lies further off once in 1,000 times.
_ERROR_FACTOR = 4.1
_REPLICATES = 16
#: An event that n samples should have met this many times is met by none of them once in 1,000 times: e^-7.
UNSEEN_EVENTS = 7.0
_FIRST_SAMPLES, _MOST_SAMPLES = 128, 2**16
_BLOCK_ROWS = 32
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


def lattice(shifts: Array, samples: Indices) -> Array:
    """Richtmyer's quasi-random points, folded: (dimensions, ..., 1) shifts -> (dimensions, ..., samples)."""
    # Not scipy.stats.qmc: 16 scrambled Sobol sets of 128 points take 20 to 60 times as long, one shifted set 1.5 to
    # 3 times, and importing scipy.stats takes longer than all of gpcl.
    steps = np.sqrt(_primes(len(shifts))).reshape(-1, *[1] * (shifts.ndim - 1))
    points = steps * samples + shifts
    return np.abs(2 * (points - np.floor(points)) - 1)


def condition_in_turn(limit: Array, factor: Array, uniform: Array) -> tuple[Array, Array]:
    """Genz's method for factor @ Z <= limit, with a lower triangular factor: each array is (rows, samples).

    Returns each row's probability given the draws before it, and standard normal draws that keep within the limits.
    """
    masses, draws = np.empty_like(uniform), np.empty_like(uniform)
    for first in range(0, len(factor), _BLOCK_ROWS):
        room = limit[first : first + _BLOCK_ROWS] - factor[first : first + _BLOCK_ROWS, :first] @ draws[:first]
        for row, own_room in enumerate(room, start=first):
            masses[row] = ndtr((own_room - factor[row, first:row] @ draws[first:row]) / factor[row, row])
            draws[row] = ndtri(masses[row] * uniform[row] * (1 - 1e-15) + 1e-300)
    return masses, draws


def orthant_probability(mean: Array, covariance: Array, rng: np.random.Generator, tolerance: float = 5e-4) -> Estimate:
    """Pr(X <= 0 in every component) for X ~ N(mean, covariance), by Genz's method.

    Args:
        mean: (n,).
        covariance: (n, n). It may be singular.
        rng: Shifts the quasi-random points.
        tolerance: Samples are added until the error is within this, or up to a limit, with a `GpclWarning`.

    Example:
        >>> round(orthant_probability(np.zeros(2), np.eye(2), np.random.default_rng(0)).probability, 2)
        0.25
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
    probability, error = max(estimate.probability - skipped, 0.0), estimate.error + skipped
    if error > tolerance:
        message = (
            f"the joint probability of these {len(mean)} points, {probability:.4f}, is known only to within "
            f"{error:.2g}, not {tolerance:.2g}: the integration reached its limit on samples"
        )
        warnings.warn(message, GpclWarning, stacklevel=3)
    return Estimate(probability, error)


def _integrate(limit: Array, correlation: Array, rng: np.random.Generator, tolerance: float) -> Estimate:
    """Genz's separation of variables on shifted lattices, whose spread gives the error."""
    factor, pivots = _factor(limit, correlation)
    others = np.setdiff1d(np.arange(len(limit)), pivots)
    shifts = rng.random((len(pivots), _REPLICATES, 1))
    totals, done, wanted = np.zeros(_REPLICATES), 0, _FIRST_SAMPLES
    while True:
        for first in range(done, wanted, _FIRST_SAMPLES):
            uniform = lattice(shifts, np.arange(first, first + _FIRST_SAMPLES)).reshape(len(pivots), -1)
            masses, draws = condition_in_turn(limit[pivots, None], factor[pivots], uniform)
            # Rows beyond the rank are fixed by the draws.
            weights = masses.prod(axis=0) * (factor[others] @ draws <= limit[others, None]).all(axis=0)
            totals += weights.reshape(_REPLICATES, -1).sum(axis=1)
        done = wanted
        wanted += _FIRST_SAMPLES * math.ceil(done / (2 * _FIRST_SAMPLES))
        error = _ERROR_FACTOR * float(totals.std(ddof=1)) / done / np.sqrt(_REPLICATES)
        # A violation too rare for any sample to have met adds no spread.
        error += UNSEEN_EVENTS / (done * _REPLICATES)
        if error <= tolerance or done >= _MOST_SAMPLES:
            return Estimate(float(totals.mean()) / done, error)


def _factor(limit: Array, correlation: Array) -> tuple[Array, Indices]:
    """A Cholesky factor that takes the likeliest violation first, which cuts the variance most (Genz and Bretz).

    It stops at the numerical rank r. Returns the (n, r) factor and the r pivot rows.
    """
    count = len(limit)
    factor, expected = np.zeros((count, count)), np.zeros(count)
    remaining, pivots = np.ones(count), []
    for column in range(count):
        candidates = np.flatnonzero(remaining > 1e-10)
        if not len(candidates):
            break
        scores = (limit[candidates] - expected[candidates]) / np.sqrt(remaining[candidates])
        pivot, score = candidates[scores.argmin()], scores.min()
        residual = correlation[candidates, pivot] - factor[candidates, :column] @ factor[pivot, :column]
        # Rounding can ask for more variance than a row has left.
        left = np.sqrt(remaining[candidates])
        factor[candidates, column] = np.clip(residual / np.sqrt(remaining[pivot]), -left, left)
        remaining -= factor[:, column] ** 2
        remaining[pivot] = 0.0
        expected -= factor[:, column] * np.exp(-(score**2) / 2 - log_ndtr(score)) / np.sqrt(2 * np.pi)
        pivots.append(pivot)
    return factor[:, : len(pivots)], np.array(pivots)


@cache
def _primes(count: int) -> Indices:
    bound = 20 + int(count * (np.log(count + 1) + 3))
    sieve = np.ones(bound, dtype=bool)
    for number in range(2, int(bound**0.5) + 1):
        sieve[number * number :: number] = False
    return np.flatnonzero(sieve)[2 : count + 2]
