import numpy as np
import pytest
from analytic_constraints import PLANE, OneUnknown, corridors, disc, disc_risk, monte_carlo_risk, planner_under
from scipy.spatial import KDTree
from scipy.special import ndtr

from gpcl.agents.planner.risk.checkpoints import checkpoints
from gpcl.agents.planner.risk.tube import certify_tube, tube_grid
from gpcl.envs.robots import Car, Point
from gpcl.envs.trajectory import Query
from gpcl.errors import InputError, NoPlanError, UnsafeEndpointError

LINE = checkpoints(np.array([[-1.0, 0.0], [1.0, 0.0]]), 0.025)


def certificate_of(constraint, path, radius):
    return certify_tube(constraint, path, radius, 0.3, np.random.default_rng(0))[1]


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("radius", [0.01, 0.33])
def test_the_grid_fills_the_tube_and_stays_inside(size, radius):
    rng = np.random.default_rng(size)
    path = 1e6 + rng.normal(size=(4, size))
    dense, grid = checkpoints(path, 1e-3), tube_grid(path, radius, 0.1)
    directions = rng.normal(size=(len(dense), size))
    offsets = directions / np.linalg.norm(directions, axis=1, keepdims=True) * rng.random((len(dense), 1)) ** 0.2
    assert KDTree(dense).query(grid)[0].max() <= radius + 1e-3
    assert KDTree(grid).query(dense + radius * offsets)[0].max() <= 0.1 * np.sqrt(size) / 2 + 1e-3


def test_a_std_that_grows_beside_the_path_counts_on_both_sides():
    constraint = corridors([LINE], 0.1)
    tube = np.vstack([LINE + [0, side] for side in (-0.1, -0.05, 0, 0.05, 0.1)])  # noqa: RUF005
    caps = 0.1 * np.array([[np.cos(angle), np.sin(angle)] for angle in np.linspace(-1.5, 1.5, 11)])
    risk = monte_carlo_risk(constraint, np.vstack([tube, LINE[-1] + caps, LINE[0] - caps]), 40_000)
    certificate = certificate_of(constraint, LINE, 0.1)
    assert certificate_of(constraint, LINE, 0.0).bound < 1e-9
    assert risk > 0.07
    assert 1 - certificate.probability == pytest.approx(risk, abs=certificate.error + 0.005)
    assert certificate.risk.sum() == pytest.approx(1 - certificate.probability)


def test_an_obstacle_wholly_inside_the_tube_counts():
    def mean(points):
        return np.where(np.linalg.norm(points - [0.31, 0.17], axis=1) < 0.04, -0.1, -1.0)

    certificate = certificate_of(OneUnknown(PLANE, mean, lambda points: 0.1), LINE, 0.4)
    assert 1 - certificate.probability == pytest.approx(ndtr(-1), abs=1e-6)


def test_a_corner_between_two_checkpoints_is_seen():
    def square(points):
        return (1 - np.abs(points)).min(axis=1)

    # The line x + y = 1.99 cuts the corner at (1, 1), midway between two points that are 38 stds clear of it.
    path = 0.995 + np.arange(-3.5, 4)[:, None] * 0.025 * np.array([1, -1]) / np.sqrt(2)
    constraint = OneUnknown(PLANE, square, lambda points: 1e-4)
    assert constraint.safety_probability(path) == 1
    assert certificate_of(constraint, path, 0.0).probability == 0
    assert certificate_of(constraint, path + 0.006, 0.0).holds(0.01)


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("robot", [Point(), Car()], ids=["point", "car"])
def test_plans_keep_their_whole_tube_safe_and_leave_room_for_feedback(robot, refine):
    query = Query(robot.rest_state(np.array([-2.0, 0.0]), np.array([1.0, 0.0])), [2, 0])
    plan = planner_under(disc(), robot, refine=refine, tracking_error=0.3).plan(query)
    path = robot.path(plan.trajectory)
    assert plan.refined == refine
    assert disc_risk(path, 0.3) <= 0.1
    assert 1 - plan.safety_probability == pytest.approx(disc_risk(path, 0.3), rel=0.02, abs=plan.error)
    assert np.linalg.norm(plan.trajectory.controls, axis=1).max() <= 0.8 * robot.max_control * (1 + 1e-6)
    assert np.linalg.norm(path[-1] - query.goal) <= robot.goal_tolerance / 2


def test_a_tube_that_does_not_fit_is_refused_with_the_cause():
    with pytest.raises(UnsafeEndpointError, match=r"goal .* tracking error of 0.3") as caught:
        planner_under(disc(), Point(), tracking_error=0.3).plan(Query([-2, 0], [1.4, 0]))
    assert caught.value.probability == pytest.approx(ndtr(1))

    def wall_with_a_gap(points):
        return np.minimum(0.3 - np.abs(points[:, 0]), np.abs(points[:, 1]) - 0.15)

    constraint, query = OneUnknown(PLANE, wall_with_a_gap, lambda points: 0.01), Query([-1, 0.5], [1, 0.5])
    assert planner_under(constraint, Point(), tracking_error=0.05).plan(query)
    with pytest.raises(NoPlanError, match=r"block every way.*tracking error of 0.2"):
        planner_under(constraint, Point(), tracking_error=0.2, time_budget=0.3).plan(query)
    with pytest.raises(InputError, match="too wide"):
        tube_grid(np.zeros((1, 3)), 100.0, 0.1)
