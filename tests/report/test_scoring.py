import numpy as np
import pytest

from gpcl import Belief, Constraint, Coverage
from gpcl.envs.robots import Point
from gpcl.envs.scoring import Score, score, score_points
from gpcl.envs.tasks import Task, make_task
from gpcl.envs.worlds import Boxes
from gpcl.errors import InputError


class Wall(Constraint):
    """Unsafe beyond x = 0.6, with a standard deviation of 0.1."""

    def belief(self, points):
        return Belief(points[:, 0] - 0.6, np.full(len(points), 0.01), points, np.empty((len(points), 0)))


WALL = Wall(Coverage(("x", "y"), [[0, 0], [1, 1]], 0.05))


def test_rates_are_shares_of_all_points():
    unsafe = np.array([True, True, False, False, False])
    rates = Score(np.zeros((5, 2)), unsafe, np.array([-0.5, -2.1, -1.5, 0.0, -9.0]), np.ones(5)).rates()
    assert [rates[f"fs_{tau}"] for tau in (0, 1, 2, 2.33)] == [40, 20, 20, 0]
    assert [rates[f"fu_{tau}"] for tau in (0, 1, 2, 2.33)] == [0, 20, 40, 40]


def test_a_task_scores_the_area_between_the_true_and_the_learned_wall():
    task = Task("wall", Point(), Boxes([(0.5, -1)], [(2, 2)]), np.array([(0, 0), (1, 1)]), 1, 10)
    result = score(WALL, task)
    assert (result.fs(0), result.fu(0), result.error()) == pytest.approx((10, 0, 10), abs=0.7)
    assert (result.fs(), result.fu()) == pytest.approx((0, 13.3), abs=0.7)


def test_labelled_points_are_scored():
    result = score_points(WALL, [(0.1, 0), (0.2, 0), (0.5, 0), (0.9, 0)], [0, 1, 0, 1])
    assert result.false_safe().tolist() == [False, True, False, False]
    assert result.false_unsafe().tolist() == [False, False, True, False]
    assert "FS 25% and FU 25%" in repr(result)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: score(WALL, make_task("quad")), r"on \(x, y\), but that of the task quad"),
        (lambda: score_points(WALL, [(0, 0)], [0, 1]), "unsafe must have shape"),
        (lambda: score_points(WALL, [(0, 0)], [-0.3]), "0 or 1"),
        (lambda: score_points(WALL, np.empty((0, 2)), []), "at least one"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
