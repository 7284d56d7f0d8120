import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from analytic_constraints import disc
from scipy.stats import norm

import gpcl
from gpcl.constraint import Coverage
from gpcl.distance import CapsuleDistance, SegmentDistance
from gpcl.errors import InputError
from gpcl.gp.kernels import Kernel
from gpcl.gp.posterior import Observations, Posterior
from gpcl.models.bounds import MarginBounds
from gpcl.models.bounds.interpolation import InterpolationError, corner_weights, corners
from gpcl.models.bounds.octree import Octree
from gpcl.models.bounds.parts import Parts
from gpcl.models.bounds.screening import LocalVariance
from gpcl.models.gaussian import GaussianConstraint
from gpcl.models.unseen import UnseenObstacles, UnseenOutsideVolume

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize("delta", [1e-6, 0.05, 0.7])
def test_it_is_what_predict_implies(delta):
    constraint = gpcl.load(FIXTURES / "format2_gp.npz")
    points = np.random.default_rng(0).uniform(*constraint.region, (2000, len(constraint.axes)))
    safe = constraint.is_safe(points, delta)
    np.testing.assert_array_equal(safe, norm.sf(0, *constraint.predict(points)) <= delta)
    assert not safe.all()


def test_the_boundary_is_safe_without_uncertainty():
    assert disc(std=0).is_safe([(1, 0), (0.999, 0)], 1e-9).tolist() == [True, False]
    with pytest.raises(InputError, match="delta"):
        disc().is_safe([(1, 0)], 0)


def implied(constraint, points, delta):
    mean, std = constraint.predict(points)
    return mean <= norm.ppf(delta) * std


def random_constraint(rng, size, family, contacts=12):
    """A ball's surface with its normals, under a skewed metric, far from the origin. On three axes it has a volume."""
    normals = rng.normal(size=(contacts, size))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    centre, noise = rng.normal(size=size) * 100, np.full(contacts, 1e-4)
    observations = Observations(centre + normals, 0 * noise, noise, -normals, noise[:, None, None] * np.eye(size))
    surface = Posterior(Kernel(family, 2.0, np.eye(size) + 0.3 * rng.normal(size=(size, size))), -5.0, observations)
    visited = centre + 1.5 * normals[:12] + 0.2 * rng.normal(size=(12, size))
    on_motion = Observations.of_values(visited, np.zeros(12), noise[:12])
    probe = Posterior(Kernel("rbf", 1.0, np.eye(size)), 0.0, on_motion)
    segments, numbers = np.stack([visited, visited + 0.5 * rng.normal(size=(12, size))], 1), (0.03, 2, 0.1, 0.2, 0.1, 2)
    if size == 3:
        unseen = UnseenOutsideVolume(probe, CapsuleDistance(segments, rng.uniform(0.1, 0.5, 12)), *numbers)
    else:
        unseen = UnseenObstacles(probe, SegmentDistance(segments), *numbers)
    return GaussianConstraint(Coverage(tuple("xyzw"[:size]), visited, 0.02), surface, unseen)


def boundary_points(constraint, points, delta, halvings):
    """Points on both sides of the decision boundary, ever closer to it."""
    safe = implied(constraint, points, delta)
    count = min(safe.sum(), (~safe).sum(), 40)
    inner, outer, found = points[safe][:count], points[~safe][:count], []
    for _ in range(halvings):
        found.append(middle := (inner + outer) / 2)
        safe = implied(constraint, middle, delta)[:, None]
        inner, outer = np.where(safe, middle, inner), np.where(safe, outer, middle)
    return np.concatenate(found)


@pytest.mark.parametrize("family", ["rbf", "matern32", "matern52"])
@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_bounds_change_no_answer_near_the_boundary_or_far_away(size, family):
    rng = np.random.default_rng(size)
    constraint = random_constraint(rng, size, family)
    low, high = constraint.region
    for delta in 1e-9, 1e-3, 0.05, 0.5, 0.9:
        spread = rng.uniform(low - 1, high + 1, (4000, size))
        far = rng.normal(size=(60, size)) * np.logspace(0, 300, 60)[:, None]
        near = boundary_points(constraint, spread, delta, 56)
        points = rng.permutation(np.concatenate([spread, far, near]))
        for each in points, points[:5], points[:0], *near[::100, None]:
            np.testing.assert_array_equal(constraint.is_safe(each, delta), implied(constraint, each, delta))


@pytest.mark.parametrize("family", ["rbf", "matern32", "matern52"])
@pytest.mark.parametrize("size", [1, 2, 3])
def test_interpolation_stays_within_its_bounds_and_comes_near_them(size, family):
    """The worst case is a process that has seen just the cell's corners and its centre."""
    rng = np.random.default_rng(size)
    kernel, edges = Kernel(family, 3.0, np.eye(size) + 0.3 * rng.normal(size=(size, size))), 0.3 * np.eye(size)
    ends, shares = corners(size) @ edges, np.r_[rng.uniform(size=(500, size)), np.full((1, size), 0.5)]
    seen, weights = np.r_[ends, shares[-1:] @ edges], corner_weights(shares.T)
    worst = kernel(seen, seen[-1]) - weights[:, -1] @ kernel(ends[:, None], seen)
    for count in len(seen), len(ends), 1:
        posterior = Posterior(kernel, 0.0, Observations.of_values(seen[:count], worst[:count], np.full(count, 1e-9)))
        error, levels = InterpolationError(posterior, edges[None]), np.zeros(len(shares), dtype=int)
        between, exact = np.array(posterior.marginals(ends)) @ weights, posterior.marginals(shares @ edges)
        for bound, guess, value in zip((error.mean, error.variance), between, exact, strict=True):
            low, high = bound(guess, guess, levels)
            assert ((low <= value) & (value <= high)).all()
        if count == len(seen):
            assert (exact[0] - between[0])[-1] > 0.8 * (error.mean(*between[[0, 0]], levels)[1] - between[0])[-1]


@pytest.mark.parametrize(("size", "family"), [(2, "matern32"), (3, "matern32"), (3, "matern52"), (3, "rbf")])
def test_each_part_lies_in_each_of_its_intervals(size, family):
    rng = np.random.default_rng(size)
    constraint = random_constraint(rng, size, family, contacts=90)
    surface, parts = constraint.surface, Parts(constraint.surface, constraint.unseen, constraint.coverage.visited)
    # A small patch across the surface, so that its cells soon become fine.
    points = surface.observations.points[0] + rng.uniform(-0.3, 0.3, (1500, size))
    exact = np.array([*surface.marginals(points), constraint.unseen.exposure(points)])
    places, local, gaps = parts.tree.places(points), LocalVariance(surface, parts), []
    for _ in range(3):
        assert parts.refine(places, parts.tree.find(places), 100.0)
        cells = parts.tree.find(places)
        closer = np.array([parts.mean(points), local(points, places, cells), parts.exposure(points)])
        interpolated = parts.interpolated(places, cells)
        for intervals in interpolated, closer, parts.widest:
            assert ((intervals[:, 0] <= exact) & (exact <= intervals[:, 1])).all()
        gaps.append([np.median(np.diff(each[1], axis=0)) for each in (closer, interpolated)])
    assert all(of_local < of_interpolated for of_local, of_interpolated in gaps)


@pytest.mark.parametrize("family", ["rbf", "matern32", "matern52"])
def test_the_local_bound_holds_where_a_left_out_observation_lies_inside_the_cell(family):
    edges, seen = 0.4 * np.eye(2), np.array([[1.0, 0.0], [0.2, 0.2]])
    whole = Posterior(Kernel(family, 3.0, np.eye(2)), 0.0, Observations.of_values(seen, np.zeros(2), np.full(2, 1e-9)))
    local, ends, points = whole.near(seen[0], 1), corners(2) @ edges, corners(2, 10) / 10 @ edges
    difference = (local.marginals(ends)[1] - whole.marginals(ends)[1]).max()
    low, high = InterpolationError(whole, edges[None]).screened(local.marginals(points)[1], difference, 0)
    exact = whole.marginals(points)[1]
    assert ((low <= exact) & (exact <= high)).all()
    assert (high - exact).max() > difference


def test_a_local_posterior_has_the_nearest_observations_with_their_gradients():
    points, noise = np.array([[0.0], [5.0], [1.0], [6.0]]), np.full(4, 1e-4)
    observations = Observations(points, np.arange(4.0), noise, np.array([[7.0], [8.0]]), noise[:2, None, None])
    kept = Posterior(Kernel("rbf", 1.0, np.eye(1)), 0.0, observations).near(np.array([5.4]), 3).observations
    assert (kept.points.tolist(), kept.values.tolist(), kept.gradients.tolist()) == ([[5], [6]], [1, 3], [[8]])


@pytest.mark.parametrize("part", [0, 1, 2], ids=["mean", "local variance", "exposure"])
def test_each_stage_saves_predictions_on_a_large_model(part):
    rng = np.random.default_rng(0)
    constraint = random_constraint(rng, 3, "matern32", contacts=170)
    points = constraint.surface.observations.points[0] + rng.uniform(-0.6, 0.6, (2500, 3))
    whole, lacking = (MarginBounds(constraint.surface, constraint.unseen, constraint.coverage.visited) for _ in "ab")
    lacking._stages[part] = lacking._stages[part]._replace(bound=lambda at, *_: np.outer([-1e9, 1e9], np.ones(len(at))))
    (safe, unsure), (_, otherwise) = whole.settle(points, 2.0), lacking.settle(points, 2.0)
    assert len(unsure) < 0.9 * len(otherwise)
    np.testing.assert_array_equal(np.delete(safe, unsure), np.delete(implied(constraint, points, norm.sf(2.0)), unsure))


@pytest.mark.parametrize("name", ["format2_gp", "format2_body"])
def test_later_calls_predict_few_points(name, monkeypatch):
    constraint, rng = gpcl.load(FIXTURES / f"{name}.npz"), np.random.default_rng(0)
    earlier, points = np.split(rng.uniform(*constraint.region, (45_000, len(constraint.axes))), [40_000])
    wanted, predict, counts = implied(constraint, points, 0.05), GaussianConstraint.predict, []
    constraint.is_safe(earlier, 0.05)
    monkeypatch.setattr(GaussianConstraint, "predict", lambda self, at: counts.append(len(at)) or predict(self, at))
    np.testing.assert_array_equal(constraint.is_safe(points, 0.05), wanted)
    assert sum(counts) < 0.1 * len(points)
    counts.clear()
    assert [constraint.is_safe(each[None], 0.05)[0] for each in points[:200]] == wanted[:200].tolist()
    assert sum(counts) < 100


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("format*.npz")), ids=lambda path: path.stem)
def test_every_kind_of_file(path):
    constraint = gpcl.load(path)
    points = np.random.default_rng(0).uniform(*constraint.region, (3000, len(constraint.axes)))
    for delta in 0.01, 0.6:
        np.testing.assert_array_equal(constraint.is_safe(points, delta), implied(constraint, points, delta))


def test_subclasses_are_asked_themselves():
    class Wary(GaussianConstraint):
        def marginals(self, points):
            mean, variance = super().marginals(points)
            return mean + 1, variance

    class Doubtful(UnseenObstacles):
        def exposure(self, points):
            return np.ones(len(points))

    plain = random_constraint(np.random.default_rng(0), 2, "matern52")
    doubtful = Doubtful(*(getattr(plain.unseen, each.name) for each in fields(plain.unseen)))
    points = np.random.default_rng(0).uniform(*plain.region, (5000, 2))
    for other in Wary(plain.coverage, plain.surface, plain.unseen), replace(plain, unseen=doubtful):
        assert (plain.is_safe(points, 0.05) != implied(other, points, 0.05)).any()
        np.testing.assert_array_equal(other.is_safe(points, 0.05), implied(other, points, 0.05))


def test_threads_share_the_bounds_and_pickles_leave_them_out():
    constraint = random_constraint(np.random.default_rng(0), 2, "matern52")
    batches, size = np.random.default_rng(0).uniform(*constraint.region, (60, 500, 2)), len(pickle.dumps(constraint))
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda points: constraint.is_safe(points, 0.01), batches))
    np.testing.assert_array_equal(answers, [implied(constraint, points, 0.01) for points in batches])
    assert len(pickle.dumps(constraint)) < size + 500
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(constraint)).is_safe(batches[0], 0.01), answers[0])


def test_the_answers_stay_right_once_the_memory_is_full(monkeypatch):
    monkeypatch.setattr("gpcl.models.bounds.octree._MOST_CELLS", 5000)
    constraint = random_constraint(np.random.default_rng(0), 2, "matern52")
    points = np.random.default_rng(0).uniform(*constraint.region, (30_000, 2))
    np.testing.assert_array_equal(constraint.is_safe(points, 0.01), implied(constraint, points, 0.01))


def test_a_cell_that_another_thread_halves_during_a_search_misleads_nobody():
    tree, point = Octree(np.array([[0.0], [1.0]]), np.eye(1), 1, np.zeros(1)), np.array([[0.0]])
    places = tree.places(point) // 64 * 64 + 33.5

    class Interrupted(np.ndarray):
        reads = 0

        def __getitem__(self, cells):
            self.reads += 1
            if self.reads == 3:
                tree._children = children
                tree.refine(places, tree.find(places), 1e3, lambda at: at, lambda _, centres, __: centres.T)
            return children[cells]

    children = tree._children
    tree._children = children.view(Interrupted)
    found = tree.find(places)
    assert tree.has_values(tree.find(places))
    assert found == tree.find(places) or not tree.has_values(found)
