import gc
from dataclasses import replace

import numpy as np
import pytest
from analytic_constraints import PLANE, OneUnknown, corridors, disc, monte_carlo_risk, planner_under
from scipy.spatial import KDTree

from gpcl.agents.planner.risk.checkpoints import checkpoints
from gpcl.agents.planner.search import roadmap
from gpcl.agents.planner.search.roadmap import Roadmap
from gpcl.constraint import Coverage
from gpcl.envs.robots import Car, Point, Quadrotor
from gpcl.envs.trajectory import Query
from gpcl.errors import NoPlanError


def spiral(size):
    """Two turns, 16 m long, whose ends are 1.5 m apart."""
    angles = np.linspace(0, 4 * np.pi, 200)
    flat = (0.5 + 0.12 * angles)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    return np.column_stack([flat, 0.3 * np.sin(1.5 * angles)])[:, :size]


@pytest.mark.parametrize(
    "robot", [Point(), Point(("x", "y", "z")), Car(), Quadrotor()], ids=["2D", "3D", "car", "quad"]
)
def test_the_search_follows_a_narrow_winding_demonstration(robot):
    path = spiral(len(robot.axes))
    constraint = corridors([path], 0.1)
    query = Query(robot.rest_state(path[0], path[1] - path[0]), path[-1])
    plan = planner_under(constraint, robot, refine=False).plan(query)
    dense = checkpoints(robot.path(plan.trajectory), 0.03)
    assert monte_carlo_risk(constraint, dense, 4000) <= 0.1 + 3 * np.sqrt(0.1 / 4000)
    assert KDTree(path).query(dense)[0].max() < 0.2
    # The work, in a measure that does not depend on the machine.
    assert len(plan.tree) < 50 * len(plan.trajectory)


def test_a_demonstration_that_needs_nearly_all_of_delta_is_followed_and_one_that_needs_more_is_explained():
    path = spiral(2)
    constraint = replace(corridors([path], 0.3), least_std=0.31)
    risk, query = monte_carlo_risk(constraint, checkpoints(path, 0.05), 40_000), Query(path[0], path[-1])
    assert planner_under(constraint, Point(), delta=1.25 * risk, refine=False, time_budget=20.0).plan(query)
    with pytest.raises(NoPlanError, match="small risks add up") as caught:
        planner_under(constraint, Point(), delta=0.5 * risk, time_budget=0.1).plan(query)
    assert caught.value.cause == "unsure"


def test_a_route_changes_demonstration_where_two_cross_and_not_where_one_ends():
    across, up = np.linspace([-2, 0], [2, 0], 60), np.linspace([1, -2], [1, 2], 60)
    route = Roadmap(corridors([across, up], 0.05), 0.0, across[0], up[0]).route(0.1)
    dense = checkpoints(route, 0.01)
    assert np.minimum(np.abs(dense[:, 1]), np.abs(dense[:, 0] - 1)).max() < 0.08
    assert 4.8 < np.linalg.norm(np.diff(route, axis=0), axis=1).sum() < 5.1


def test_a_route_keeps_off_a_boundary_that_the_demonstration_touched():
    angles = np.linspace(0, np.pi, 80)
    touching = np.column_stack([np.cos(angles), np.sin(angles)])

    def ring(points):
        return np.abs(np.linalg.norm(points, axis=1) - 1.04) - 0.04

    constraint = OneUnknown(Coverage(("x", "y"), touching, 0.02), ring, lambda points: 0.005)
    route = Roadmap(constraint, 0.0, 1.04 * touching[0], 1.04 * touching[-1]).route(0.1)
    assert constraint.pointwise_safety(checkpoints(route, 0.005)).min() > 0.99


def test_a_route_does_not_depend_on_earlier_queries_and_its_roadmap_goes_with_the_constraint():
    fresh, used, ends = disc(), disc(), np.array([[-2.0, 0.1], [2.0, 0.0]])
    for goal in ([0.0, 2.0], [0.0, -2.0], [1.5, 1.5]):
        Roadmap(used, 0.0, ends[0], np.array(goal)).route(0.01)
    assert np.array_equal(Roadmap(fresh, 0.0, *ends).route(0.1), Roadmap(used, 0.0, *ends).route(0.1))
    key = id(used), 0.0
    assert key in roadmap._GRAPHS
    del used
    gc.collect()
    assert key not in roadmap._GRAPHS


@pytest.mark.parametrize("seed", range(4))
def test_a_wall_one_resolution_thick_is_not_stepped_over(seed):
    def wall(points):
        return np.minimum(PLANE.resolution / 2 - np.abs(points[:, 0]), 1.5 - np.abs(points[:, 1]))

    planner = planner_under(OneUnknown(PLANE, wall, lambda points: 1e-3), Point(), seed)
    path = planner.plan(Query([-0.7, 0], [0.7, 0])).trajectory.states
    assert wall(checkpoints(path, 1e-3)).max() < 0
