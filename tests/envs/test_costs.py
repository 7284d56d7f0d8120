"""Cost features, and the places that must agree on their weighted sum."""

import math
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from analytic_constraints import disc

from gpcl.agents.demonstrator import Demonstrator
from gpcl.agents.learner.kkt import find_contacts
from gpcl.agents.planner import GPCCRRT, PlannerSettings
from gpcl.envs.robots import Car, Point, Quadrotor, Wiper
from gpcl.envs.robots.costs import Cost
from gpcl.envs.robots.timing import has_clock, seeks_shortest_path
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.envs.worlds import Ellipsoids
from gpcl.errors import InputError


class Commuter(Point):
    def cost_features(self, previous, state, control, following):
        return super().cost_features(previous, state, control, following) | {"road": state[1] ** 2}


def test_the_defaults_are_the_stated_cost_and_name_the_rates():
    assert {name for name, weight in Car().cost_weights.items() if weight} == {"path_x", "path_y"}
    assert {name for name, weight in Wiper().cost_weights.items() if weight} == {"stated"}
    for robot, rates in ((Car(), "v omega"), (Quadrotor(), "vx vy vz p q r"), (Point(), "")):
        assert [name[5:] for name in robot.cost_weights if name.startswith("rate_")] == rates.split()


def test_the_cost_and_its_gradient_match_the_written_sum():
    def written(both):
        x, u = both[:, :5], both[:-1, 5:]
        path = (np.diff(x[:, :2], axis=0) ** 2 @ [1, 2]).sum()
        return (
            path + 0.3 * (u[:, 0] ** 2).sum() + 0.05 * (x[1:, 4] ** 2).sum() + 7 * (np.diff(x[:, :2], 2, 0) ** 2).sum()
        )

    cost = Cost(Car().with_cost({"path_y": 2, "control_a": 0.3}).with_cost({"rate_omega": 0.05, "smoothness": 7}))
    both = np.random.default_rng(0).normal(size=(6, 7))
    motion = Trajectory(both[:, :5], both[:-1, 5:])
    assert cost.of_steps(motion).sum() == pytest.approx(written(both))
    assert float(cost.total(ca.DM(motion.states.T), ca.DM(motion.controls.T))) == pytest.approx(written(both))
    differences = [(written(both + move) - written(both - move)) / 2 for move in np.eye(42).reshape(-1, 6, 7)]
    np.testing.assert_allclose(cost.gradient(motion).ravel(), differences, atol=1e-9)


def test_contacts_under_the_demonstrators_weights_are_ipopts():
    robot = Commuter().with_cost({"smoothness": 5, "road": 0.01})
    task = Task("disc", robot, Ellipsoids([(0, 0)], [(1, 1)]), [(-3, -3), (3, 3)], 1, steps=25)
    motion, forces = Demonstrator(task).solve_with_forces(Query([-3, 0.3], [3, 0]), [[0, 1.5]])
    touching = np.flatnonzero(np.linalg.norm(forces, axis=1) > 1e-4)
    contacts = find_contacts(robot, [motion])
    assert contacts.steps.tolist() == touching.tolist() != []
    np.testing.assert_allclose(contacts.normals, -contacts.points, atol=1e-5)
    assert len(find_contacts(Point(), [motion])) > 3 * len(contacts)


def test_timing_follows_the_weights():
    assert seeks_shortest_path(Commuter())
    assert not seeks_shortest_path(Commuter().with_cost({"smoothness": 1}))
    assert has_clock(Commuter().with_cost({"road": 1}))


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"smooth": 1}, "cost feature of the point.*smoothness"),
        ({"smoothness": -1}, "weight of smoothness"),
        ({"smoothness": np.nan}, "weight of smoothness"),
        ({"path_x": 0, "path_y": 0}, "needs a weight above 0"),
        ([1, 2], "must map"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(InputError, match=message):
        Point().with_cost(weights)


@pytest.mark.parametrize(
    ("features", "message"),
    [
        (lambda state: [state[0]], "must return a dictionary"),
        (lambda state: {"mine": state}, "'mine' of cost_features must return a column of 1"),
        (lambda state: {"mine": math.sin(state[0])}, "'mine' of cost_features gives NaN"),
    ],
)
def test_bad_features_are_refused(features, message):
    robot = type("Mine", (Point,), {"cost_features": lambda _, previous, state, control, following: features(state)})
    with pytest.raises(InputError, match=message):
        robot().check()


@pytest.mark.parametrize("tracking_error", [0.0, 0.01])
def test_plans_follow_the_weights(tracking_error):
    def plan(robot):
        settings = PlannerSettings(time_budget=120.0, tracking_error=tracking_error)
        return GPCCRRT(robot, disc(), settings, np.random.default_rng(0)).plan(Query([-4, 2], [4, 2])).trajectory

    short, styled = plan(Commuter()), plan(Commuter().with_cost({"road": 1}))
    assert np.abs(styled.states[:, 1]).mean() < 0.7 * np.abs(short.states[:, 1]).mean()


def test_the_docs_example_runs(capsys):
    page = (Path(__file__).parents[2] / "docs" / "recordings.md").read_text(encoding="utf-8")
    exec(page.split("```python\n")[1].split("```")[0], {})
    assert "'smoothness': 5.0, 'road': 0.01" in capsys.readouterr().out
