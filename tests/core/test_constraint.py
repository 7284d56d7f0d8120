import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import multivariate_normal

import gpcl
from gpcl.errors import ConstraintFileError, GpclWarning, InputError

FIXTURES = Path(__file__).parents[1] / "fixtures"
PATH = np.linspace([-0.9, -0.3], [2.6, 1.2], 12)


@pytest.fixture
def constraint():
    return gpcl.load(FIXTURES / "format1_gp.npz")


@pytest.mark.parametrize("kind", ["gp", "paper", "nn", "boxes"])
def test_files_of_format_1_open_and_predict_as_they_did(kind, tmp_path):
    expected = np.loadtxt(FIXTURES / f"format1_{kind}.csv", delimiter=",", skiprows=1)
    stored = gpcl.load(FIXTURES / f"format1_{kind}.npz")
    stored.save(tmp_path / "again")
    for loaded in (stored, gpcl.load(tmp_path / "again")):
        assert loaded.axes == ("x", "y")
        assert np.column_stack(loaded.predict(expected[:, :2])) == pytest.approx(expected[:, 2:], abs=1e-6)


def test_joint_is_a_covariance_whose_diagonal_is_predict(constraint):
    points = np.random.default_rng(0).uniform(-4, 4, (300, 2))
    (mean, std), (joint_mean, covariance) = constraint.predict(points), constraint.joint(points)
    assert joint_mean == pytest.approx(mean)
    assert np.diag(covariance) == pytest.approx(std**2)
    assert covariance == pytest.approx(covariance.T)
    assert np.linalg.eigvalsh(covariance).min() > -1e-8
    # Off the diagonal too, a point's covariance with a copy of itself is its variance.
    assert constraint.joint(points[[7, 7]])[1] == pytest.approx(np.full((2, 2), std[7] ** 2))


def test_safety_probability_agrees_with_scipy(constraint):
    points = np.linspace([2.0, 2.0], [4.0, -1.5], 8)
    mean, covariance = constraint.joint(points)
    expected = multivariate_normal.cdf(np.zeros(8), mean, covariance, allow_singular=True, abseps=1e-4)
    assert 0.02 < expected < 0.98
    assert constraint.safety_probability(points) == pytest.approx(expected, abs=1e-3)
    assert constraint.safety_probability(np.repeat(points, 5, axis=0)) == pytest.approx(expected, abs=1e-3)
    mean, std = constraint.predict(points[:1])
    assert constraint.safety_probability(points[:1]) == pytest.approx(ndtr(-mean / std)[0])


def test_no_points_and_distant_points(constraint):
    assert constraint.predict(np.empty((0, 2)))[0].shape == (0,)
    assert constraint.safety_probability(np.empty((0, 2))) == 1
    assert 0.5 <= constraint.safety_probability([[1e12, -1e12]]) < 0.6


@pytest.mark.parametrize(
    ("points", "cause"),
    [([1.0, 2.0], "shape"), ([[1, 2, 3]], "shape"), ([[0, np.nan]], "finite"), ([["a", 1]], "numbers")],
)
@pytest.mark.parametrize("method", ["predict", "joint", "safety_probability"])
def test_bad_points_are_named(constraint, method, points, cause):
    with pytest.raises(InputError, match=cause):
        getattr(constraint, method)(points)


def rewritten(tmp_path, **changes):
    arrays = dict(np.load(FIXTURES / "format1_gp.npz")) | changes
    np.savez(tmp_path / "changed.npz", **{name: array for name, array in arrays.items() if array is not None})
    return tmp_path / "changed.npz"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format_version": 2}, "no array"),
        ({"format_version": 99}, "version 99.*upgrade"),
        ({"format_version": "1"}, "format_version"),
        ({"kind": "forest"}, "forest"),
        ({"surface_points": None}, "surface_points"),
        ({"unseen_values": None}, "unseen_values"),
        ({"surface_variance": np.nan}, "surface_variance"),
        ({"surface_variance": -1.0}, "variance"),
        ({"surface_metric": np.eye(3)}, "surface_metric"),
        ({"surface_family": "cubic"}, "cubic"),
        ({"axes": np.array([{}], dtype=object)}, "pickle"),
    ],
)
def test_a_changed_file_is_refused_with_its_cause(tmp_path, changes, cause):
    with pytest.raises(ConstraintFileError, match=cause):
        gpcl.load(rewritten(tmp_path, **changes))


@pytest.mark.parametrize("seed", range(60))
def test_a_damaged_file_never_loads_as_something_else(constraint, tmp_path, seed):
    rng, data = np.random.default_rng(seed), bytearray((FIXTURES / "format1_gp.npz").read_bytes())
    # Half of the damage falls on the archive's directory, at its end.
    place = rng.integers(len(data) - 1500 * (seed % 2) if seed % 2 else 0, len(data))
    data[place] ^= 1 << rng.integers(8)
    (tmp_path / "damaged.npz").write_bytes(data[:place] if seed % 10 == 0 else data)
    try:
        loaded = gpcl.load(tmp_path / "damaged.npz")
    except ConstraintFileError:
        return
    assert np.array_equal(loaded.predict(PATH), constraint.predict(PATH))


def test_a_file_that_lost_its_whole_unseen_term_is_refused(tmp_path):
    names = [name for name in np.load(FIXTURES / "format1_gp.npz") if name.startswith("unseen_")]
    with pytest.raises(ConstraintFileError, match="unseen_"):
        gpcl.load(rewritten(tmp_path, **dict.fromkeys(names)))


def test_other_files_are_refused(tmp_path):
    (tmp_path / "text.npz").write_text("demo,step\n")
    with zipfile.ZipFile(tmp_path / "other.npz", "w") as archive:
        archive.writestr("format_version", "not an array")
    for name in ("text.npz", "other.npz", "absent.npz", "."):
        with pytest.raises(ConstraintFileError):
            gpcl.load(tmp_path / name)


def test_a_failed_save_leaves_the_old_file(constraint, tmp_path):
    from gpcl.atomic import atomic_path

    def interrupted():
        with atomic_path(tmp_path / "constraint.npz") as scratch:
            scratch.write_text("half")
            raise KeyboardInterrupt

    constraint.save(tmp_path / "constraint.npz")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [path.name for path in tmp_path.iterdir()] == ["constraint.npz"]
    assert gpcl.load(tmp_path / "constraint.npz").axes == constraint.axes


@pytest.mark.parametrize("file", sorted(FIXTURES.glob("*.npz")), ids=lambda file: file.stem)
def test_a_subclass_with_its_own_kind_loads_as_itself(file, tmp_path, monkeypatch):
    stored = gpcl.load(file)
    monkeypatch.setitem(gpcl.constraint.KINDS, "mine", type("Mine", (), {}))
    mine = type("Mine", (type(stored),), {"kind": "mine"})
    mine.from_arrays(stored.coverage, dict(np.load(file))).save(tmp_path / "mine.npz")
    loaded = gpcl.load(tmp_path / "mine.npz")
    assert type(loaded) is mine
    assert np.array(loaded.predict(PATH)) == pytest.approx(np.array(stored.predict(PATH)))


@pytest.mark.parametrize("file", sorted(FIXTURES.glob("*.npz")), ids=lambda file: file.stem)
def test_every_kind_of_file_gives_probabilities_and_samples_that_fit_its_predictions(file):
    stored, path = gpcl.load(file), PATH[[0, 5, -1]]
    mean, std = stored.predict(path)
    assert stored.safety_probability(path) <= stored.pointwise_safety(path).min() + 1e-3
    assert stored.safety_probability(path) >= 1 - (1 - stored.pointwise_safety(path)).sum() - 1e-3
    assert (np.abs(stored.sample(0)(path) - mean) <= 6 * std + 1e-6).all()


def test_safety_probability_warns_if_it_misses_its_accuracy(constraint, monkeypatch):
    monkeypatch.setattr("gpcl.probability._MOST_SAMPLES", 128)
    with pytest.warns(GpclWarning, match="known only to within"):
        constraint.safety_probability(np.linspace([20, 20], [40, 40], 3))
