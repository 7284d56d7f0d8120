"""The unseen term's parts, and every fast path of a Gaussian constraint against its one definition."""

from pathlib import Path

import numpy as np
import pytest

import gpcl
from gpcl.backend import NUMPY
from gpcl.distance import CapsuleDistance, SegmentDistance
from gpcl.errors import ConstraintFileError

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize(("size", "shift"), [(1, 0), (2, 0), (3, 1e6), (5, 0)])
def test_distances_agree_with_dense_samples(size, shift):
    rng = np.random.default_rng(size)
    segments, points = rng.normal(size=(6, 2, size)) + shift, 2 * rng.normal(size=(30, size)) + shift
    segments[0, 1] = segments[0, 0]
    dense = np.concatenate(np.linspace(segments[:, 0], segments[:, 1], 2000))
    gaps, radii = np.linalg.norm(points[:, None] - dense, axis=2).reshape(30, -1, 6), rng.uniform(0, 1, 6)
    for distance, thickness in ((SegmentDistance(segments), 0), (CapsuleDistance(segments, radii), radii)):
        expected = np.maximum(gaps - thickness, 0).min(axis=(1, 2)) ** 2
        found = distance.squared(points), distance.formula(points, NUMPY)[:, 0], (distance.offsets(points) ** 2).sum(1)
        assert np.array(found) == pytest.approx(np.tile(expected, (3, 1)), abs=1e-5)


@pytest.mark.parametrize("name", ["format1_gp", "format1_paper", "format2_gp", "format2_body", "format2_shapes"])
def test_every_path_gives_the_same_variance(name):
    constraint = gpcl.load(FIXTURES / f"{name}.npz")
    points = np.vstack([np.random.default_rng(0).uniform(-4, 4, (100, 2)), constraint.coverage.visited[::10]])
    belief = constraint.belief(points)
    singly = np.hstack([constraint.marginals(point[None])[1] for point in points])
    from_covariance = np.diag(constraint.covariance(belief, belief))
    for variance in (constraint.marginals(points)[1], singly, constraint.formula(points, NUMPY)[1][:, 0] ** 2):
        assert variance == pytest.approx(belief.variance, rel=1e-6, abs=1e-10)
    assert from_covariance == pytest.approx(belief.variance, rel=1e-6, abs=1e-10)
    assert np.linalg.eigvalsh(constraint.joint(points)[1]).min() > -1e-8


@pytest.mark.parametrize("name", ["format2_gp", "format2_body", "format2_shapes"])
def test_a_file_of_format_2_opens_and_predicts_as_it_did(name, tmp_path):
    expected = np.loadtxt(FIXTURES / f"{name}.csv", delimiter=",", skiprows=1)
    gpcl.load(FIXTURES / f"{name}.npz").save(tmp_path / "again.npz")
    for loaded in map(gpcl.load, (FIXTURES / f"{name}.npz", tmp_path / "again.npz")):
        assert np.column_stack(loaded.predict(expected[:, :2])) == pytest.approx(expected[:, 2:], abs=1e-6)
        assert loaded.verdict.level == "good"
        assert 0.5 < loaded.pointwise_safety([[1e200, -1e200]])[0] < 0.6


def test_a_file_of_format_1_is_marked_as_unchecked():
    verdict = gpcl.load(FIXTURES / "format1_gp.npz").verdict
    assert (verdict.level, "not been checked" in verdict.reasons[0]) == ("limited", True)


@pytest.mark.parametrize("fixture", ["format2_gp", "format2_body", "format2_shapes"])
def test_a_file_of_format_2_that_lost_an_array_is_refused(fixture, tmp_path):
    arrays = dict(np.load(FIXTURES / f"{fixture}.npz"))
    for lost in set(arrays) - {"region"}:
        np.savez(tmp_path / "lost.npz", **{name: array for name, array in arrays.items() if name != lost})
        with pytest.raises(ConstraintFileError, match=lost):
            gpcl.load(tmp_path / "lost.npz")
