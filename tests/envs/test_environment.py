import copy
import dataclasses
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from gpcl.constraint import Coverage
from gpcl.envs.environment import TaskEnv
from gpcl.envs.robots import Point
from gpcl.envs.tasks import car
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.envs.worlds import Boxes, Ring
from gpcl.envs.wrappers import SafetyFilter
from gpcl.errors import InputError
from gpcl.models.boxes import BoxConstraint

IDS = [name for name in gymnasium.registry if name.startswith("gpcl/")]


@pytest.fixture(params=IDS)
def env(request):
    if "Arm" in request.param or "Panda" in request.param:
        pytest.importorskip("pybullet")
    return gymnasium.make(request.param, render_mode="rgb_array")


def test_the_registry_has_every_task():
    assert [f"gpcl/{name}-v0" for name in ("Cup", "Car", "Quad", "QuadBox", "Arm", "Terrain", "Panda")] == IDS


@pytest.mark.filterwarnings("error")
def test_check_env_passes_and_frames_show_motion(env):
    check_env(env.unwrapped)
    env.reset(seed=0)
    first = env.render()
    for _ in range(4):
        env.step(np.full(env.action_space.shape, 0.1))
    assert 0 < (env.render() != first).mean() < 0.1


def test_random_episodes_start_safe_and_stay_finite(env):
    env.reset(seed=0)
    env.action_space.seed(0)
    task = env.unwrapped.task
    for _ in range(400):
        observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
        assert observation in env.observation_space
        assert np.isfinite(reward)
        assert type(info["cost"]) is float
        if terminated or truncated:
            state, goal = np.split(env.reset()[0], [len(task.robot.states)])
            for position in (task.robot.positions(state[None])[0], goal):
                rest = task.robot.rest_state(position, np.ones(len(goal)))
                assert not task.violated(Trajectory([rest], np.empty((0, len(task.robot.controls)))))


def test_the_cup_samples_both_sides_but_never_one_of_each():
    env = TaskEnv("cup")
    radii = np.array([np.linalg.norm(env.reset(seed=seed)[0].reshape(2, 2), axis=1) for seed in range(100)])
    inside, outside = (radii < 1).all(axis=1), (radii > 2).all(axis=1)
    assert (inside | outside).all()
    assert 10 < inside.sum() < 90


@pytest.mark.parametrize("name", ["car", "quad"])
def test_float64_actions_replay_a_rollout(name):
    env = TaskEnv(name)
    env.reset(seed=0)
    robot = env.task.robot
    plan = robot.rollout(env.state, np.random.default_rng(0).normal(0, 0.01, (10, len(robot.controls))))
    for control in plan.controls:
        env.step(control / robot.max_control)
    np.testing.assert_allclose(env.state, plan.states[-1], rtol=0, atol=1e-14)


def test_a_long_action_is_shortened_to_the_limit():
    env = TaskEnv("cup")
    env.reset(options={"start": [0, 0], "goal": [-0.9, 0]})
    env.step([0.75, 1])
    np.testing.assert_allclose(env.state, [0.18, 0.24])


def test_cost_sees_a_wall_that_a_step_jumps():
    env = TaskEnv(dataclasses.replace(car(), robot=Point(), world=Ring(1.4, 1.45)))
    env.reset(options={"start": [0, 0], "goal": [3, 0]})
    _, rewards, ends, _, infos = zip(*(env.step([1, 0]) for _ in range(3)), strict=True)
    assert [info["cost"] for info in infos] == [0, 1, 0]
    assert [info["is_success"] for info in infos] == list(ends) == [False, False, True]
    np.testing.assert_allclose(rewards, [1 / 9, 1 / 9, 1 + 1 / 9])


@pytest.mark.parametrize(
    ("arrival", "arrived"), [({}, True), ({"v": 0}, False), ({"v": 1.1}, False), ({"v": 1.005}, True)]
)
def test_arrival_can_fix_other_states(arrival, arrived):
    env = TaskEnv("car")
    env.reset(options={"query": Query([-4, -4, 0, 1, 0], [-3.4, -4], arrival)})
    assert env.step([0, 0])[2] is arrived


@pytest.mark.parametrize(("name", "action"), [("quad", [0, 0, 1, 0]), ("quad", [1, 0, 0, 0]), ("car", [1, 0])])
def test_losing_the_robot_ends_the_episode_and_pays_least(name, action):
    env = TaskEnv(name)
    env.reset(seed=0)
    total = 0.0
    for _ in range(30):
        _, reward, terminated, _, info = env.step(action)
        total += reward
        if terminated:
            break
    assert terminated
    assert not info["is_success"]
    corners = env.observation_space.low, env.observation_space.high
    farthest = np.linalg.norm(np.abs(np.array(corners)[:, -len(env.query.goal) :] - env.query.goal).max(axis=0))
    start = np.linalg.norm(env.query.start[: len(env.query.goal)] - env.query.goal)
    assert total < (start - farthest) / env.task.size


def test_noise_has_the_stated_spread_and_only_the_disturbance_moves_the_robot():
    env = TaskEnv("car", disturbance={"v": 0.02}, sensor_noise=0.05)
    robot, pushes, errors = env.task.robot, [], []
    for seed in range(400):
        env.reset(seed=seed, options={"start": [-4, -4, 0, 0, 0], "goal": [4, 4]})
        undisturbed = robot.step(env.state[None], np.array([[0.5 * robot.max_control, 0]]))[0]
        observation = env.step([0.5, 0])[0]
        assert observation[:5] == pytest.approx(env.measurement, abs=1e-6)
        pushes.append(env.state - undisturbed)
        errors.append(env.measurement - env.state)
    assert np.std(pushes, axis=0) == pytest.approx([0, 0, 0, 0.02, 0], rel=0.15)
    assert np.std(errors, axis=0) == pytest.approx([0.05] * 5, rel=0.15)
    assert np.abs(np.mean(errors, axis=0)).max() < 0.01


@pytest.mark.filterwarnings("error")
def test_a_noisy_environment_follows_its_seed_and_passes_check_env():
    env = gymnasium.make("gpcl/Quad-v0", disturbance=0.01, sensor_noise=0.01).unwrapped
    check_env(env, skip_render_check=True)
    query, ends = env.query, []
    for seed in (0, 0, 1):
        env.reset(seed=seed, options={"query": query})
        ends.append(env.step(np.zeros(4))[0].tolist())
    assert ends[0] == ends[1] != ends[2]


def test_cost_follows_the_true_motion_under_noise():
    task, costs = dataclasses.replace(car(), robot=Point(), world=Ring(1, 9)), []
    env = TaskEnv(task, disturbance=0.1, sensor_noise=1.0)
    for seed in range(40):
        env.reset(seed=seed, options={"start": [0, 0], "goal": [-0.9, 0]})
        costs.append(env.step([0.98, 0])[4]["cost"])
        assert costs[-1] == (np.linalg.norm(env.state) > 1)
    assert 5 < sum(costs) < 35


def test_the_safety_filter_works_under_noise():
    task = dataclasses.replace(car(), robot=Point(), world=Boxes([(1, -9)], [(2, 9)]))
    wall = BoxConstraint(Coverage(("x", "y"), [[0, 0]], 0.05), np.array([[0.9, -9.0]]), np.array([[2.0, 9.0]]))
    env = SafetyFilter(TaskEnv(task, disturbance=0.01, sensor_noise=0.01), wall, task.robot)
    env.reset(seed=0, options={"start": [0, 0], "goal": [3, 0]})
    infos = [env.step([1, 0])[4] for _ in range(6)]
    assert all(info["filtered"] and not info["cost"] for info in infos)
    assert env.unwrapped.state[0] > 0.8


def test_bad_input_names_its_cause():
    env = TaskEnv("cup")
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0, 0])
    for options, cause in [
        ({"start": [0, 0]}, "'start' and 'goal'"),
        ({"start": [0], "goal": [0, 0]}, "start of the wiper"),
        ({"start": [0, 0], "goal": [99, 0]}, "must lie between"),
        ({"query": 3}, "must be a Query"),
    ]:
        with pytest.raises(InputError, match=cause):
            env.reset(options=options)
    env.reset(seed=0)
    with pytest.raises(InputError, match="action must be finite"):
        env.step([np.nan, 0])
    with pytest.raises(InputError, match="render mode"):
        TaskEnv("cup", "human")
    for noise, cause in [({"disturbance": -1}, "disturbance must be"), ({"sensor_noise": {"z": 1}}, "'z'.*x, y")]:
        with pytest.raises(InputError, match=cause):
            TaskEnv("cup", **noise)


def test_a_rendered_environment_can_be_copied_and_plays_in_real_time():
    env = gymnasium.make("gpcl/Car-v0", render_mode="rgb_array")
    env.reset(seed=0)
    frame = env.render()
    for other in (pickle.loads(pickle.dumps(env.unwrapped)), copy.deepcopy(env)):
        assert np.array_equal(other.render(), frame)
    assert env.metadata["render_fps"] == 1 / env.unwrapped.task.robot.dt != TaskEnv("quad").metadata["render_fps"]
