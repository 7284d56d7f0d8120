from copy import copy
from dataclasses import replace

import numpy as np
import pytest
from analytic_constraints import disc
from gymnasium.vector import SyncVectorEnv
from scipy.special import ndtr

from gpcl.envs.environment import TaskEnv
from gpcl.envs.robots import Arm, Body, Car, Point
from gpcl.envs.tasks import make_task
from gpcl.envs.worlds import Boxes
from gpcl.envs.wrappers import LearnedCost, SafetyFilter, vector
from gpcl.errors import InputError

ARM = Arm().with_body(Arm().covering_discs(per_link=6))
DISC = Point().with_body(Body([(0, 0)], [0.3]))
# It stands within the reach of the arm's second link, and is thinner than a step.
POST = [1.5, 0.3], [1.52, 0.32]


def environment(robot, lower, upper):
    window = None if robot.constrains_position else np.outer([-9, 9], np.ones(len(robot.goal_axes)))
    world = Boxes(np.array([lower], float), np.array([upper], float))
    return TaskEnv(replace(make_task("car"), robot=robot, world=world, goal_window=window))


def test_the_cost_is_that_of_a_link_where_the_tip_is_clear(box):
    options, constraint = {"start": [-0.1, 0, 0], "goal": [3, 0, 0]}, box("xy", *POST)
    env = LearnedCost(environment(ARM, *POST), constraint, lambda observation: observation[:3], robot=ARM)
    parts = SyncVectorEnv([lambda: environment(ARM, *POST)])
    envs = vector.LearnedCost(parts, constraint, lambda observation: observation[:3], robot=ARM)
    env.reset(options=options), envs.reset(options=options)
    infos = [env.step([1, 0, 0])[-1] for _ in range(6)]
    assert [info["cost"] for info in infos] == [info["true_cost"] for info in infos] == [0, 0, 1, 1, 0, 0]
    assert [envs.step([[1, 0, 0]])[-1]["cost"][0] for _ in range(6)] == [0, 0, 1, 1, 0, 0]


@pytest.mark.parametrize(("between_steps", "nearest"), [(True, 1.5), (False, np.hypot(0.5, 1.5))])
def test_the_risk_is_that_of_the_nearest_place_of_the_body(between_steps, nearest):
    env = LearnedCost(environment(DISC, *POST), disc(), lambda seen: seen[:2], 0.05, between_steps, DISC)
    env.reset(options={"start": [-0.5, 1.5], "goal": [5, 5]})
    assert env.step([1, 0])[-1]["risk"] == pytest.approx(ndtr((1.3 - nearest) / 0.1), rel=0.1)


def test_the_filter_stops_a_link_at_a_post_and_lets_the_arm_back(box):
    env = SafetyFilter(environment(ARM, *POST), box("xy", *POST), ARM)
    env.reset(options={"start": [-0.1, 0, 0], "goal": [3, 0, 0]})
    infos = [env.step([1, 0, 0])[-1] for _ in range(5)] + [env.step([-1, 0, 0])[-1]]
    assert [info["filtered"] for info in infos] == [False, False, True, True, True, False]
    assert all(info["within_delta"] and not info["cost"] for info in infos)


def test_a_long_car_at_full_throttle_brakes_before_its_nose_arrives(box):
    car, wall = Car().with_body(Body([(0, 0), (0.6, 0)], [0.2, 0.2])), ([3, -9], [3.05, 9])
    env = SafetyFilter(environment(car, *wall), box("xy", *wall, resolution=0.05), car)
    env.reset(options={"start": np.zeros(5), "goal": [-5, 0]})
    assert not any(env.step([1, 0])[-1]["cost"] for _ in range(8))
    assert 2.7 < car.kinematics.centres(env.unwrapped.state[None])[0, 1, 0] + 0.2 < 3


def test_a_body_that_overlaps_an_obstacle_is_told_so_and_may_leave_but_not_sink(box):
    wall = [0.2, -9], [9, 9]
    env = SafetyFilter(environment(DISC, *wall), box("xy", *wall), DISC)
    env.reset(options={"start": [0, 0], "goal": [-5, 0]})
    assert not env.step([0.5, 0])[-1]["within_delta"]
    assert env.unwrapped.state[0] <= 0.01
    env.step([-0.5, 0])
    assert env.step([-0.5, 0])[-1]["within_delta"]


def test_guarding_one_point_of_a_body_is_refused(box):
    constraint, parts = box("xy", *POST), SyncVectorEnv([lambda: environment(DISC, *POST)])
    for wrap in (
        lambda: LearnedCost(environment(DISC, *POST), constraint, lambda seen: seen[:2]),
        lambda: vector.LearnedCost(parts, constraint, lambda seen: seen[:2]),
        lambda: SafetyFilter(environment(DISC, *POST), constraint, Point()),
    ):
        with pytest.raises(InputError, match="leave the rest unguarded"):
            wrap()
    with pytest.raises(InputError, match="collision_body"):
        LearnedCost(environment(DISC, *POST), constraint, lambda seen: seen[:2], robot=Point())


def test_an_angle_that_wraps_is_followed_the_short_way(box):
    arm, post = copy(ARM), ([-2.02, -0.01], [-2.0, 0.01])
    arm.wrapping = ("q1",)

    def wrapped(seen):
        return (seen[:3] + np.pi) % (2 * np.pi) - np.pi

    env = LearnedCost(environment(arm, *post), box("xy", *post), wrapped, robot=arm)
    env.reset(options={"start": [np.pi - 0.05, 0, 0], "goal": [0, 0, 0]})
    info = env.step([1, 0, 0])[-1]
    assert info["cost"] == info["true_cost"] == 1
