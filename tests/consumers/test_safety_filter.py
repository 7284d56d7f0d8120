import pickle
from dataclasses import replace

import casadi as ca
import gymnasium
import numpy as np
import pytest

from gpcl.constraint import Coverage
from gpcl.envs.environment import TaskEnv
from gpcl.envs.robots import Car, Point, Robot
from gpcl.envs.tasks import make_task
from gpcl.envs.wrappers import SafetyFilter
from gpcl.envs.wrappers.braking import Braking
from gpcl.errors import InputError
from gpcl.gp.kernels import Kernel
from gpcl.gp.posterior import Observations, Posterior
from gpcl.models.gaussian import GaussianConstraint
from gpcl.scripts.benchmarks.consumers import act_randomly, race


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


def sphere(radius, resolution):
    """A GP that is safe only inside a sphere about the origin."""
    normals = np.random.default_rng(0).normal(size=(40, 3))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    noise = np.full(40, 1e-4)
    observations = Observations(radius * normals, 0 * noise, noise, normals, noise[:, None, None] * np.eye(3))
    surface = Posterior(Kernel("matern52", radius**2, np.eye(3) / radius), 0.0, observations)
    return GaussianConstraint(Coverage(tuple("xyz"), radius * normals, resolution), surface)


@pytest.mark.parametrize("resolution", [0.05, 0.5])
def test_a_random_quadrotor_moves_and_stays_within_delta_however_poor_the_grid(resolution, monkeypatch):
    constraint, robot = sphere(1.5, resolution), make_task("quad").robot
    env, is_safe, calls = filtered(constraint, robot, [0.0] * 12, "quad"), GaussianConstraint.is_safe, []
    monkeypatch.setattr(GaussianConstraint, "is_safe", lambda *arguments: calls.append(1) or is_safe(*arguments))
    places = visit(env, np.random.default_rng(0).uniform(-1, 1, (120, 4)))[:, :3]
    assert constraint.pointwise_safety(places).min() >= 0.999
    assert np.linalg.norm(places, axis=1).max() > 1
    assert np.linalg.norm(np.diff(places, axis=0), axis=1).sum() > 10
    # Asking the constraint about each round's candidates takes some twenty calls a step.
    assert len(calls) < 3 * len(places)
    assert pickle.loads(pickle.dumps(env)).step([0.0] * 4)[4]["within_delta"]


def test_a_point_in_space_is_kept_from_a_wall_that_the_grid_misses():
    wall = Observations.of_values(np.array([[0.45, 0.0, 0.0]]), np.ones(1), np.full(1, 1e-6))
    surface = Posterior(Kernel("rbf", 1e-3, np.diag([20.0, 0.01, 0.01])), -1.0, wall)
    constraint = GaussianConstraint(Coverage(tuple("xyz"), np.zeros((1, 3)), 0.1), surface)
    action, safe = Braking(constraint, Point(axes=tuple("xyz")), 1e-3, 5).nearest_safe(
        np.zeros(3), np.array([0.45, 0, 0])
    )
    assert safe
    assert 0.25 < action[0] < 0.4


def test_the_car_brakes_as_its_accepted_path_said(box):
    braking, car = Braking(box("xy", [50, 50], [51, 51]), Car(), 1e-3, 30), Car()
    for state in np.random.default_rng(0).normal(size=(20, 5)):
        path = braking._paths(state, np.zeros((1, 2)))[0][0]
        following = car.step(state[None], np.zeros((1, 2)))
        np.testing.assert_allclose(braking._paths(following[0], braking._brake(following)[0])[0][0, :-1], path[1:])


def test_the_tables_count_what_happens(car):
    assert race(make_task("car"), car, 0, (200, 2000, 200))["mismatches"] == 0
    free, held = (act_randomly(env, range(4), 30) for env in (TaskEnv("car"), SafetyFilter(TaskEnv("car"), car, Car())))
    assert free["collide"] != held["collide"] == "0 of 4"
    assert free["filtered, %"] is None
    assert 0 < held["filtered, %"] < held["within delta, %"]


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
