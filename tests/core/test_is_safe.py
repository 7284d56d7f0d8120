from pathlib import Path

import numpy as np
import pytest
from analytic_constraints import disc
from scipy.stats import norm

import gpcl
from gpcl.errors import InputError


@pytest.mark.parametrize("delta", [1e-6, 0.05, 0.7])
def test_it_is_what_predict_implies(delta):
    constraint = gpcl.load(Path(__file__).parents[1] / "fixtures" / "format2_gp.npz")
    points = np.random.default_rng(0).uniform(*constraint.region, (2000, len(constraint.axes)))
    safe = constraint.is_safe(points, delta)
    np.testing.assert_array_equal(safe, norm.sf(0, *constraint.predict(points)) <= delta)
    assert not safe.all()


def test_the_boundary_is_safe_without_uncertainty():
    assert disc(std=0).is_safe([(1, 0), (0.999, 0)], 1e-9).tolist() == [True, False]
    with pytest.raises(InputError, match="delta"):
        disc().is_safe([(1, 0)], 0)
