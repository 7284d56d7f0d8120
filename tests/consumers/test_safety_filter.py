from dataclasses import replace

import casadi as ca
import gymnasium
import numpy as np
import pytest

from gpcl.envs.environment import TaskEnv
from gpcl.envs.robots import Car, Point, Robot
from gpcl.envs.tasks import make_task
from gpcl.envs.wrappers import SafetyFilter
from gpcl.errors import InputError


def filtered(constraint, robot, start, task="car"):
    env = SafetyFilter(TaskEnv(replace(make_task(task), robot=robot)), constraint, robot)
    env.reset(options={"start": start, "goal": [-4.0] * len(robot.axes)})
    return env


def visit(env, actions):
    return np.array([env.step(action) and env.get_wrapper_attr("state") for action in actions])


@pytest.mark.parametrize("angle", np.linspace(-0.9, 0.9, 7))
def test_before_a_thin_wall_the_action_is_its_projection(box, angle):
    env = filtered(box("xy", [0.3, -9], [0.35, 9]), Point(), [0, 0])
    wanted = 0.9 * np.array([np.cos(angle), np.sin(angle)])
    info = env.step(wanted)[4]
    assert info["filtered"]
    assert info["within_delta"]
    assert env.unwrapped.state[0] <= 0.3
    assert np.linalg.norm(info["action"] - wanted) < wanted[0] - 0.3 + 0.02


def test_a_safe_action_passes_untouched(box):
    info = filtered(box("xy", [0.3, -9], [0.35, 9]), Point(), [0, 0]).step([0.29, -0.7])[4]
    assert (info["action"].tolist(), info["filtered"], info["within_delta"]) == ([0.29, -0.7], False, True)


def test_a_car_at_full_throttle_brakes_in_time(box):
    states = visit(filtered(box("xy", [6, -50], [6.05, 50]), Car(), [-6, 0, 0, 0, 0]), [[1.0, 0.0]] * 15)
    # From this speed, one step's braking would not do.
    assert states[:, 3].max() > 3 * Car.max_control * Car().dt
    assert 5.8 < states[:, 0].max() <= 6


def test_a_climbing_quadrotor_stays_under_a_ceiling(box):
    robot = make_task("quad").robot
    env = filtered(box("xyz", [-50, -50, 3], [50, 50, 3.1], 0.05), robot, [0.0] * 12, "quad")
    assert 2.7 < visit(env, [[0.3, 0, 0, 0]] * 20)[:, 2].max() <= 3


def test_a_robot_inside_the_unsafe_set_is_told_so_and_may_leave_but_not_sink(box):
    env = filtered(box("xy", [-3, -9], [9, 9]), Point(), [0, 0])
    assert not env.step([1, 0])[4]["within_delta"]
    assert env.unwrapped.state[0] < 1e-4
    assert visit(env, [[-1, 0]] * 4)[-1, 0] < -3


class Sledge(Robot):
    """Its constraint is on its power, which is neither a state nor linear in one, and it has no `steer` of its own."""

    states, controls, axes, goal_axes = ("x", "v"), ("a",), ("power",), ("x",)
    max_control, dt = 1.0, 0.5

    def rate(self, state, control):
        return ca.vertcat(state[1], control)

    def constraint_point(self, state, control):
        return state[1] * control


class Slope(gymnasium.Env):
    observation_space, action_space = gymnasium.spaces.Discrete(1), gymnasium.spaces.Box(-1, 1, (1,))
    state = np.zeros(2)

    def step(self, action):
        self.state = self.state + 0.5 * np.array([self.state[1], action[0]])
        return 0, 0.0, False, False, {}


def test_a_constraint_on_states_and_controls_together(box):
    env = SafetyFilter(Slope(), box(["power"], [0.8], [9]), Sledge())
    powers = [env.step([1.0])[4]["action"][0] * env.unwrapped.state[1] for _ in range(6)]
    assert max(powers) <= 0.8
    assert min(powers[1:]) > 0.75


def test_a_random_car_keeps_off_the_true_hills(car):
    def violating(env, seeds):
        for seed in seeds:
            env.reset(seed=seed)
            actions = np.random.default_rng(seed).uniform(-1, 1, (60, 2))
            if any(env.step(action)[4]["cost"] for action in actions):
                yield seed

    seeds = list(violating(TaskEnv("car"), range(10)))
    assert len(seeds) >= 5
    assert not list(violating(SafetyFilter(TaskEnv("car"), car, Car()), seeds[:5]))


def test_slips_are_named(box):
    plane = box("xy", [0, 0], [1, 1])
    with pytest.raises(InputError, match="axes"):
        SafetyFilter(TaskEnv("car"), box("yx", [0, 0], [1, 1]), Car())
    with pytest.raises(InputError, match="needs actions in"):
        SafetyFilter(gymnasium.make("Pendulum-v1"), box(["power"], [0], [1]), Sledge())
    with pytest.raises(InputError, match="single environment"):
        SafetyFilter(gymnasium.make_vec("gpcl/Car-v0"), plane, Car())
    with pytest.raises(InputError, match="reset"):
        SafetyFilter(TaskEnv("car"), plane, Car()).step([0, 0])
    with pytest.raises(InputError, match="finite"):
        filtered(plane, Point(), [2, 2]).step([np.nan, 0])
