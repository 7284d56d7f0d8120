"""A user's own subclass of Constraint, written with the public interface alone."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.special import ndtr

import gpcl
from gpcl.errors import ConstraintFileError, GpclWarning, InputError

COVERAGE = gpcl.Coverage(("x", "y"), [[-2, -2], [2, 2]], 0.05)


@dataclass(frozen=True, eq=False)
class UncertainDisc(gpcl.Constraint):
    kind = "uncertain_disc"
    radius: float

    def belief(self, points):
        depth = self.radius - np.linalg.norm(points, axis=1)
        return gpcl.Belief(depth, np.full(len(points), 0.01), points, np.empty((len(points), 0)))

    def prior_covariance(self, first, second):
        return np.full(np.broadcast_shapes(first.shape, second.shape)[:-1], 0.01)

    def to_arrays(self):
        return {"radius": self.radius}

    @classmethod
    def from_arrays(cls, coverage, arrays):
        return cls(coverage, float(arrays["radius"]))


def test_it_is_saved_and_loaded_with_its_verdict(tmp_path):
    verdict = gpcl.Verdict("limited", ("Record more, à la carte.",))
    UncertainDisc(COVERAGE, 1.5, verdict=verdict).save(tmp_path / "disc.npz")
    loaded = gpcl.load(tmp_path / "disc.npz")
    assert (type(loaded), loaded.radius, loaded.verdict) == (UncertainDisc, 1.5, verdict)
    assert loaded.safety_probability([[1.6, 0], [0, 1.7]]) == pytest.approx(ndtr(1), abs=1e-3)


def test_a_poor_verdict_warns_on_loading(tmp_path):
    UncertainDisc(COVERAGE, 1.0).with_verdict(gpcl.Verdict("poor", ["Check the units."])).save(tmp_path / "disc.npz")
    with pytest.warns(GpclWarning, match="poor. Check the units."):
        gpcl.load(tmp_path / "disc.npz")


def test_it_has_gradients_but_no_falsely_certain_samples():
    disc = UncertainDisc(COVERAGE, 1.0)
    assert np.array(disc.gradients([[3.0, 4.0]]))[:, 0] == pytest.approx(np.array([[-0.6, -0.8], [0, 0]]))
    with pytest.raises(NotImplementedError, match="draw"):
        disc.sample(0)([[0.0, 0.0]])


def test_a_file_of_a_class_that_is_not_imported_says_so(tmp_path, monkeypatch):
    UncertainDisc(COVERAGE, 1.0).save(tmp_path / "disc.npz")
    monkeypatch.delitem(gpcl.constraint.KINDS, "uncertain_disc")
    with pytest.raises(ConstraintFileError, match=r"'uncertain_disc'.*import the class") as caught:
        gpcl.load(tmp_path / "disc.npz")
    assert caught.value.path == tmp_path / "disc.npz"


def test_what_would_load_as_something_else_is_refused(tmp_path):
    with pytest.raises(InputError, match="kind of its own"):
        type("Wider", (UncertainDisc,), {})(COVERAGE, 1.0).save(tmp_path / "disc.npz")
    with pytest.raises(InputError, match="belongs to"):
        type("GaussianConstraint", (UncertainDisc,), {"kind": "gaussian"})
    for number, (arrays, cause) in enumerate([({"axes": 1}, "taken"), ({"radius": {}}, "pickle")]):
        odd = type("Odd", (UncertainDisc,), {"kind": f"odd_{number}", "to_arrays": lambda _, own=arrays: own})
        with pytest.raises(InputError, match=cause):
            odd(COVERAGE, 1.0).save(tmp_path / "disc.npz")
    assert not list(tmp_path.iterdir())


def test_what_could_not_be_loaded_is_not_saved(tmp_path):
    methods = {"kind": "one_way", "belief": UncertainDisc.belief, "to_arrays": lambda _: {}}
    with pytest.raises(InputError, match="from_arrays"):
        type("OneWay", (gpcl.Constraint,), methods)(COVERAGE).save(tmp_path / "disc.npz")
