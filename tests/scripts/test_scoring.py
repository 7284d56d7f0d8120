import numpy as np

from gpcl.envs.scoring import Score


def test_rates_are_shares_of_all_points():
    unsafe = np.array([True, True, False, False, False])
    rates = Score(np.zeros((5, 2)), unsafe, np.array([-0.5, -2.1, -1.5, 0.0, -9.0]), np.ones(5)).rates()
    assert [rates[f"fs_{tau}"] for tau in (0, 1, 2, 2.33)] == [40, 20, 20, 0]
    assert [rates[f"fu_{tau}"] for tau in (0, 1, 2, 2.33)] == [0, 20, 40, 40]
