"""Inferred weights against those that the demonstrator had."""

from functools import cache

import casadi as ca
import numpy as np
import pytest

from gpcl.agents.demonstrator import Demonstrator
from gpcl.agents.learner.cost import infer_cost
from gpcl.envs.robots import Car, Point, Wiper
from gpcl.envs.tasks import Task, make_task
from gpcl.envs.trajectory import Query, Recording, Trajectory
from gpcl.envs.worlds import Ellipsoids
from gpcl.errors import InputError


class Commuter(Point):
    def cost_features(self, previous, state, control, following):
        mine = {"road": state[1] ** 2, "length": ca.norm_2(control), "root": ca.sqrt(state[0])}
        return super().cost_features(previous, state, control, following) | mine


class Joints(Point):
    def stage_cost(self, state, control, following):
        return ca.sumsqr(control)


@cache
def demonstrate(kind, **weights):
    """Five motions round an ellipse, from all sides."""
    robot = kind().with_cost(weights)
    task = Task("ellipse", robot, Ellipsoids([(0, 0)], [(1.0, 1.3)]), [(-3, -3), (3, 3)], 5, steps=32)
    demonstrator, motions = Demonstrator(task), []
    for angle in np.arange(5) * 1.2:
        start, side = 3 * np.array([np.cos(angle), np.sin(angle)]), 1.6 * np.array([-np.sin(angle), np.cos(angle)])
        motions.append(demonstrator.solve(Query(robot.rest_state(start, side - start), -start), [side], 32))
    return motions


def noisy(robot, motions, controls=False):
    """Positions, with noise of about 2.5% of a step."""
    rng, seen = np.random.default_rng(0), np.isin(robot.states, robot.position_states)
    states = [np.where(seen, rng.normal(each.states, 0.005), np.nan) for each in motions]
    return [Recording(each, np.diff(each, axis=0) if controls else None) for each in states]


@pytest.mark.parametrize(
    ("kind", "weights", "tolerance"),
    [
        (Point, {"smoothness": 3, "path_y": 2}, 1e-4),
        (Car, {"control_a": 0.5, "control_alpha": 0.05, "rate_omega": 0.1}, 1e-4),
        # Free motion cannot show these ratios: only the contacts do.
        (Point, {"path_y": 0.4}, 0.05),
        (Commuter, {"road": 0.004}, 0.05),
    ],
)
def test_exact_demonstrations_give_their_weights(kind, weights, tolerance):
    estimate = infer_cost(kind(), demonstrate(kind, **weights))
    assert (estimate.inferred, estimate.explains) == (True, True)
    assert estimate.weights == pytest.approx(kind().with_cost(weights).cost_weights, rel=tolerance)
    assert not set(weights) & set(estimate.undetermined)


def test_a_robots_own_cost_is_taken_in_parts():
    weights = infer_cost(Joints(), demonstrate(Point, path_y=0.4)).weights
    assert (weights["stated"], weights["control_dy"] / weights["control_dx"]) == (0, pytest.approx(0.4, rel=0.05))


@pytest.mark.parametrize(
    ("kind", "weights", "controls"),
    [
        (Point, {"smoothness": 3, "path_y": 2}, False),
        (Point, {"path_y": 0.4}, True),
        (Car, {"control_a": 0.5, "control_alpha": 0.05, "rate_omega": 0.1}, False),
    ],
)
def test_noisy_positions_give_them_within_a_few_errors(kind, weights, controls):
    estimate = infer_cost(kind(), noisy(kind(), demonstrate(kind, **weights), controls))
    assert estimate.inferred
    for name, weight in kind().with_cost(weights).cost_weights.items():
        assert abs(estimate.weights[name] - weight) <= 4 * estimate.errors[name]
    largest = max(weights, key=weights.get)
    assert estimate.weights[largest] == pytest.approx(weights[largest], rel=0.3)


def test_the_stated_cost_is_kept_where_it_explains():
    motions = demonstrate(Point)
    for robot, recordings in ((Commuter(), motions), (Point(), noisy(Point(), motions))):
        estimate = infer_cost(robot, recordings)
        assert (estimate.inferred, estimate.explains, estimate.weights) == (False, True, robot.cost_weights)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_weights_may_not_explain_a_steady_slide_away(seed):
    """Tension in the path would balance the wiper's pull towards the rim, with no cup at all."""
    motions = Demonstrator(make_task("cup")).demonstrate(np.random.default_rng(seed))
    estimate = infer_cost(Wiper(), motions)
    assert (estimate.inferred, estimate.explains) == (False, True)
    assert not infer_cost(Wiper(), noisy(Wiper(), motions)).inferred


@pytest.mark.parametrize("seed", [3, 4])
def test_weights_may_not_explain_the_faces_of_a_box_away(seed):
    """With next to no weight on an axis, no bend along it would need a force."""
    task = make_task("quad_box")
    estimate = infer_cost(task.robot, Demonstrator(task).demonstrate(np.random.default_rng(seed)))
    assert (estimate.inferred, estimate.explains) == (False, True)


def test_what_the_data_cannot_tell_is_marked():
    straight = [Point().rollout(np.zeros(2), np.tile(step, (20, 1))) for step in ([0.1, 0.2], [0.3, -0.1])]
    assert "path_y" in infer_cost(Point(), straight).undetermined
    assert "path_y" not in infer_cost(Point(), demonstrate(Point)).undetermined


def test_a_cost_that_no_feature_offers_is_reported():
    estimate = infer_cost(Point(), demonstrate(Commuter, road=0.004))
    assert (estimate.inferred, estimate.explains, estimate.weights) == (False, False, Point().cost_weights)


def test_swaying_walks_are_not_explained():
    rng, time = np.random.default_rng(0), np.linspace(0, 1, 40)[:, None]
    sways = [0.3 * np.sin(rng.uniform(8, 20, 2) * time + rng.uniform(0, 6, 2)) for _ in range(6)]
    estimate = infer_cost(Point(), [Recording(rng.normal([8, 1] * time + sway, 0.002)) for sway in sways])
    assert (estimate.inferred, estimate.explains) == (False, False)


def test_another_robots_demonstration_is_refused():
    with pytest.raises(InputError, match="demonstration '0': states of the car"):
        infer_cost(Car(), [Trajectory(np.zeros((9, 2)), np.zeros((8, 2)))])
