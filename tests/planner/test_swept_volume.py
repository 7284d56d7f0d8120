from dataclasses import dataclass

import numpy as np
import pytest
from analytic_constraints import OneUnknown, monte_carlo_risk
from scipy.special import ndtr

from gpcl.agents.planner.risk.swept import certify_volume
from gpcl.constraint import Belief, Constraint, Coverage
from gpcl.errors import InputError
from gpcl.gp.kernels import Kernel
from gpcl.gp.posterior import Observations, Posterior
from gpcl.grid import Grid
from gpcl.models.boxes import BoxConstraint
from gpcl.models.gaussian import GaussianConstraint
from gpcl.volume import Volume, fill

SPACE = Coverage(("x", "y", "z"), np.zeros((1, 3)), 0.01)
# Two spheres, over two steps.
CENTRES = np.array([[[0, 0, 0], [0, 0.12, 0]], [[0.3, 0, 0], [0.3, 0.12, 0.05]], [[0.4, 0, 0.2], [0.5, 0.1, 0.2]]])
RADII = np.array([0.08, 0.03])


def gaps(points, centres=CENTRES, radii=RADII):
    """The distance from the capsules that the spheres sweep."""
    starts, moves = centres[:-1], np.diff(centres, axis=0)
    offsets = points[:, None, None] - starts
    along = np.clip((offsets * moves).sum(axis=3) / (moves**2).sum(axis=2), 0, 1)
    return (np.linalg.norm(offsets - along[..., None] * moves, axis=3) - radii).min(axis=(1, 2))


def risk(constraint, centres=CENTRES, radii=RADII, delta=0.1):
    volume = Volume.swept(centres, radii, constraint.coverage.resolution / 50)
    cells, certificate = certify_volume(constraint, volume, delta, np.random.default_rng(0))
    assert certificate.risk.sum() == pytest.approx(1 - certificate.probability)
    assert len(certificate.risk) == len(cells.points)
    return certificate


def ball(centre, radius, std):
    return OneUnknown(SPACE, lambda points: radius - np.linalg.norm(points - centre, axis=1), lambda points: std)


def test_cells_cover_the_volume_stay_in_it_and_are_small_only_near_an_obstacle():
    obstacle = np.array([0.15, -0.1, 0.0])
    cells = fill(ball(obstacle, 0.01, 0.002), Volume.swept(CENTRES, RADII, 2e-4), 4.0, -4.0)
    assert gaps(cells.points).max() <= 2e-4 + 1e-12
    inside = np.random.default_rng(0).uniform(-0.1, 0.55, (5000, 3))
    distances = np.linalg.norm(inside[gaps(inside) <= 0, None] - cells.points, axis=2)
    assert (distances <= np.sqrt(3) / 2 * cells.sizes).any(axis=1).all()
    assert np.linalg.norm(cells.points[cells.sizes < 0.02] - obstacle, axis=1).max() < 0.08
    assert 0 < cells.sizes[cells.sizes > 0].min() < 0.005


@pytest.mark.parametrize("std", [0.0, 1e-4, 0.003])
def test_a_speck_anywhere_in_the_volume_is_found(std):
    places = np.random.default_rng(1).uniform(-0.1, 0.55, (20_000, 3))
    depths = gaps(places)
    # Each is a fifth of the resolution across: deep inside, just under the surface, and well clear of it.
    for place in (*places[depths < -0.02][:2], *places[np.abs(depths + 0.001) < 0.001][:3]):
        assert risk(ball(place, 0.001, std)).bound > 0.5
    assert risk(ball(places[np.abs(depths - 0.02) < 0.001][0], 0.001, std)).bound < 1e-3


def test_a_thin_wall_between_two_steps_is_found():
    jump = np.array([[[0.0, 0, 0]], [[1.0, 0, 0]]])
    wall = BoxConstraint(SPACE, np.array([[0.4321, 0.049, -1]]), np.array([[0.4322, 1, 1]]))
    assert risk(wall, jump, np.array([0.05])).probability == 0
    assert risk(wall, jump, np.array([0.045])).probability == 1


@pytest.mark.parametrize("std", [0.002, 0.02])
def test_the_risk_of_one_unknown_radius_is_that_of_the_nearest_place(std):
    for centre in np.array([[0.2, -0.25, 0.03], [0.6, 0.2, 0.3]]):
        radius = gaps(centre[None])[0] - 1.8 * std
        claimed = risk(ball(centre, radius, std))
        assert ndtr(-1.8) <= claimed.bound
        assert 1 - claimed.probability <= 2 * ndtr(-1.8)


def sampled_case(family, length, spacing):
    """A process that is known at two points, a bent capsule, and a dense fill of it."""
    known = Observations.of_values(np.array([[0.2, 0.0], [0.5, 0.3]]), np.array([-0.2, -0.1]), np.full(2, 1e-4))
    process = Posterior(Kernel(family, 0.1**2, np.eye(2) / length), -0.18, known)
    constraint = GaussianConstraint(Coverage(("x", "y"), known.points, 0.025), process)
    centres, radii = np.array([[[0.0, 0.0]], [[0.3, 0.0]], [[0.4, 0.15]]]), np.array([0.08])
    dense = np.mgrid[-0.1:0.5:spacing, -0.1:0.25:spacing].reshape(2, -1).T
    dense, claimed = dense[gaps(dense, centres, radii) <= 0], risk(constraint, centres, radii, 0.5)
    assert 1 - claimed.probability > 2 * (1 - constraint.pointwise_safety(dense).min())
    return constraint, dense, claimed


def test_sampled_constraints_are_broken_as_often_as_claimed():
    (constraint, dense, claimed), rng = sampled_case("rbf", 0.06, 0.02), np.random.default_rng(0)
    observed = np.mean([(constraint.sample(rng)(dense) > 0).any() for _ in range(100)])
    assert observed == pytest.approx(1 - claimed.probability, abs=0.15)


@pytest.mark.parametrize("family", ["rbf", "matern52", "matern32"])
def test_the_claim_is_a_little_above_monte_carlo_on_a_dense_fill(family):
    constraint, dense, claimed = sampled_case(family, 0.08, 0.01)
    observed = monte_carlo_risk(constraint, dense, 4000)
    assert observed - 0.01 <= claimed.bound <= 1.5 * observed


@dataclass(frozen=True, eq=False)
class Rough(Constraint):
    """The same margin everywhere, and a short correlation: no place is risky, and many together are."""

    margin: float

    def belief(self, points):
        return Belief(np.full(len(points), -self.margin), np.ones(len(points)), points, np.empty((len(points), 0)))

    def prior_covariance(self, first, second):
        return np.exp(-sum((first[..., axis] - second[..., axis]) ** 2 for axis in range(3)) / (2 * 0.04**2))


def test_what_lies_between_the_sampled_points_is_counted():
    """Against the expected Euler characteristic of the unsafe set in a capsule (Adler and Taylor).

    Risk that is spread so evenly is the worst case for the groups, which are then wide.
    """
    margin = 4.0
    radius, length = np.array([0.1, 0.8]) / 0.04
    curvatures = (
        4 * radius + length,
        np.pi * radius * (2 * radius + length),
        np.pi * radius**2 * (4 / 3 * radius + length),
    )
    densities = np.array([1, margin, margin**2 - 1]) * np.exp(-(margin**2) / 2) / (2 * np.pi) ** np.array([1, 1.5, 2])
    exact = 1 - np.exp(-ndtr(-margin) - densities @ curvatures)
    claimed = risk(Rough(SPACE, margin), np.array([[[0.0, 0, 0]], [[0.8, 0, 0]]]), np.array([0.1]), 5 * exact)
    assert exact <= 1 - claimed.probability <= 10 * exact


def test_a_volume_that_is_too_large_for_the_resolution_is_refused():
    with pytest.raises(InputError, match="too long to check"):
        Volume.swept(1e9 * CENTRES, RADII, 1e-4)


def test_the_grid_interpolates_and_does_not_depend_on_what_was_asked_before():
    plane = OneUnknown(SPACE, lambda points: points @ [1.0, -2, 0.5], lambda points: 1 + 0.1 * points[:, 0] ** 2)
    points = np.random.default_rng(0).uniform(-1, 1, (50, 3))
    used, fresh = Grid(plane, 0.05), Grid(plane, 0.05)
    for asked in (points[:3] + 1, np.array([[1e4, 0, 0], [0, -1e4, 1e4]]), points[:5]):
        assert used.predict(asked) == pytest.approx(np.array(plane.predict(asked)), abs=1e-3, rel=1e-6)
    assert np.array_equal(used.predict(points), fresh.predict(points))
