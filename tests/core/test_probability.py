from math import comb

import numpy as np
import pytest
from scipy.special import log_ndtr, ndtr
from scipy.stats import multivariate_normal

from gpcl.agents.planner.risk.certificate import certify as certify_lazily
from gpcl.errors import GpclWarning
from gpcl.probability import crossing_probability, orthant_probability


def certify(mean, covariance, delta, rng):
    return certify_lazily(mean, np.sqrt(np.diag(covariance)), lambda rows: covariance[np.ix_(rows, rows)], delta, rng)


def walk(n):
    return np.minimum.outer(np.arange(1.0, n + 1), np.arange(1.0, n + 1))


def smooth_path(n, length=0.1):
    """A covariance of numerical rank about 30, whatever n is."""
    t = np.linspace(0, 1, n)
    return np.exp(-((t[:, None] - t) ** 2) / (2 * length**2))


def monte_carlo(mean, covariance, count, rng):
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(values.clip(0)))[:, values > 1e-12 * values.max()]
    batches = (mean + rng.standard_normal((20_000, root.shape[1])) @ root.T for _ in range(count // 20_000))
    return np.mean([(batch <= 0).all(axis=1).mean() for batch in batches])


KNOWN = {
    "genz": ([1, 4, 2], [[1, 3 / 5, 1 / 3], [3 / 5, 1, 11 / 15], [1 / 3, 11 / 15, 1]], 0.8279847),
    "half-correlated 5": (np.zeros(5), (np.eye(5) + 1) / 2, 1 / 6),
    "half-correlated 40": (np.zeros(40), (np.eye(40) + 1) / 2, 1 / 41),
    "walk 4": (np.zeros(4), walk(4), comb(8, 4) / 4**4),
    "walk 30": (np.zeros(30), walk(30), comb(60, 30) / 4**30),
    "singular": (np.ones(3), np.ones((3, 3)), 0.841345),
    "opposed": ([1, 1], [[1, -1], [-1, 1]], 0.682689),
    "one certain point": ([1, 2], [[1, 0], [0, 0]], 0.841345),
    "a certain violation": ([5, -1], [[1, 0], [0, 0]], 0.0),
}


@pytest.mark.parametrize(("limit", "covariance", "expected"), KNOWN.values(), ids=KNOWN)
def test_known_values(limit, covariance, expected):
    mean, covariance, rng = -np.array(limit, dtype=float), np.array(covariance, dtype=float), np.random.default_rng(0)
    estimate = orthant_probability(mean, covariance, rng)
    assert estimate.probability == pytest.approx(expected, abs=1e-3)
    assert abs(estimate.probability - expected) <= estimate.error + 1e-6
    certificate = certify(mean, covariance, 0.9, rng)
    assert abs(certificate.probability - expected) <= certificate.error + 1e-6


@pytest.mark.parametrize("seed", range(5))
def test_random_covariances_agree_with_scipy(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(8, rng.integers(3, 12)))
    covariance = root @ root.T
    mean = -rng.uniform(0.5, 2.5, 8) * np.sqrt(np.diag(covariance))
    monkeypatch.setattr(multivariate_normal, "random_state", rng)
    expected = multivariate_normal.cdf(np.zeros(8), mean, covariance, allow_singular=True, abseps=1e-4)
    assert orthant_probability(mean, covariance, rng).probability == pytest.approx(expected, abs=1e-3)


def test_500_nearly_singular_points_agree_with_monte_carlo():
    rng, mean, covariance = np.random.default_rng(0), np.full(500, -2.8), smooth_path(500)
    expected = monte_carlo(mean, covariance, 600_000, rng)
    assert orthant_probability(mean, covariance, rng).probability == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("delta", [0.3, 0.03, 0.001])
def test_certificates_pass_safe_paths_and_no_path_just_beyond_delta(delta):
    # g(t) = A cos t + B sin t - level on a whole circle passes zero just if a Rayleigh variable passes the level.
    angles = np.linspace(0, 2 * np.pi, 500, endpoint=False)
    covariance, rng = np.cos(angles[:, None] - angles), np.random.default_rng(1)

    def certificate(risk):
        return certify(np.full(500, -np.sqrt(-2 * np.log(risk))), covariance, delta, rng)

    assert not any(certificate(1.01 * delta).holds(delta) for _ in range(3))
    safe = certificate(0.8 * delta)
    assert safe.holds(delta)
    assert abs(1 - safe.probability - 0.8 * delta) <= safe.error <= 0.1 * delta
    assert safe.risk.sum() == pytest.approx(1 - safe.probability)


@pytest.mark.parametrize("correlation", [0.99, 0.9999])
def test_the_certificates_error_covers_strongly_correlated_points(correlation):
    # Given their common part, equally correlated points are independent, which leaves one integral.
    count, margin, common = 100, 2.5, np.linspace(-9, 9, 200_001)
    each = log_ndtr((margin - np.sqrt(correlation) * common) / np.sqrt(1 - correlation))
    expected = np.exp(count * each - common**2 / 2).sum() * (common[1] - common[0]) / np.sqrt(2 * np.pi)
    covariance, rng = correlation + (1 - correlation) * np.eye(count), np.random.default_rng(0)
    certificates = [certify(np.full(count, -margin), covariance, 0.1, rng) for _ in range(150)]
    assert all(abs(each.probability - expected) <= each.error <= 0.01 for each in certificates)


def test_the_orthants_error_covers_a_violation_that_few_samples_meet():
    # The Rayleigh variable again. The rank is two, so all the other points are only counted, not integrated.
    angles, level = np.linspace(0, 2 * np.pi, 200, endpoint=False), 3.6
    mean, covariance = np.full(200, -level), np.cos(angles[:, None] - angles)
    estimates = [orthant_probability(mean, covariance, np.random.default_rng(seed)) for seed in range(60)]
    assert all(abs(1 - each.probability - np.exp(-(level**2) / 2)) <= each.error <= 5e-4 for each in estimates)


def test_an_error_beyond_the_tolerance_is_warned_of():
    with pytest.warns(GpclWarning, match=r"0\.27.*only to within .* not 1e-07"):
        estimate = orthant_probability(np.zeros(4), walk(4), np.random.default_rng(0), tolerance=1e-7)
    assert estimate.error > 1e-7


def test_risk_is_laid_at_the_first_unsafe_point():
    risk = certify(np.array([-1.0, -1.0, -0.5]), np.ones((3, 3)), 0.01, np.random.default_rng(0)).risk
    assert risk == pytest.approx([ndtr(-1), 0, ndtr(-0.5) - ndtr(-1)], abs=0.03)


@pytest.mark.parametrize("seed", range(20))
def test_crossing_probability_is_a_bivariate_normal_integral(seed):
    rng = np.random.default_rng(seed)
    (before, after), correlation = rng.choice([-1.3, 0.0, 0.4, 2.0, 3.1], 2), rng.choice([-0.7, 0.0, 0.5, 0.999])
    expected = multivariate_normal.cdf([before, -after], cov=[[1, -correlation], [-correlation, 1]])
    assert crossing_probability(before, after, correlation) == pytest.approx(expected, abs=1e-7)
