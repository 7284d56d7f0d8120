import copy

import casadi as ca
import gymnasium
import numpy as np
import pytest
from analytic_constraints import disc, disc_risk, planner_under
from own_robots import Skate

from gpcl.agents.demonstrator import pick_queries
from gpcl.agents.planner import execute
from gpcl.envs.environment import TaskEnv
from gpcl.envs.robots import Car, Point
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query
from gpcl.envs.worlds import Ellipsoids
from gpcl.errors import GpclWarning, PlanningError
from gpcl.scripts.benchmarks.execution import CONDITIONS, fly

pytestmark = pytest.mark.filterwarnings("error::gpcl.errors.GpclWarning")


def round_the_disc(robot, **noise):
    task = Task("disc", robot, Ellipsoids([(0, 0)], [(1, 1)]), np.array([(-3, -3), (3, 3)]), 1, 10)
    return TaskEnv(task, **noise), Query(robot.rest_state(np.array([-2.5, 0.0]), np.array([1.0, 0.0])), [2.5, 0])


class Pushed(gymnasium.Wrapper):
    """After the steps that `pushes` numbers, from 1, the state is moved by those functions."""

    def __init__(self, env, pushes):
        super().__init__(env)
        self.pushes, self.steps = pushes, 0

    def step(self, action):
        result, self.steps = self.env.step(action), self.steps + 1
        if self.steps in self.pushes:
            self.env.state = self.pushes[self.steps](self.env.state)
        return result


@pytest.mark.parametrize("condition", CONDITIONS, ids=["faint sensor noise", "disturbed"])
@pytest.mark.parametrize("name", ["car", "quad"])
def test_the_car_and_the_quadrotor_arrive_within_delta(learned, name, condition):
    task, evidence, constraint = learned(name)
    row = fly(task, constraint, pick_queries(task, evidence.demonstrations, 1, np.random.default_rng(0)), condition, 4)
    assert [row[key] for key in ("episodes", "arrivals", "collisions", "replans", "warned")] == [4, 4, 0, 0, 0]
    assert row["greatest risk"] <= 0.1
    assert condition.sensor_noise < row["greatest deviation"] < max(condition.tracking_error, 0.005)


@pytest.mark.parametrize("robot", [Car(), Skate()], ids=["car", "skate"])
def test_feedback_keeps_a_tube_that_the_plans_own_controls_leave(robot):
    env, query = round_the_disc(robot, disturbance=0.012)
    planner, open_loop = planner_under(disc(), robot, tracking_error=0.12), []
    planned = planner.plan(query).trajectory
    for seed in range(10):
        episode = execute(copy.copy(planner), env, query, seed=seed)
        states, controls = episode.trajectory.states, episode.trajectory.controls
        distances = np.linalg.norm(states[:, :2] - planned.states[: len(states), :2], axis=1)
        assert (episode.reached, episode.replans) == (True, 0)
        assert episode.deviation == pytest.approx(distances.max())
        assert disc_risk(states[:, :2]) <= episode.risk <= 0.1
        assert np.linalg.norm(controls, axis=1).max() <= robot.max_control * (1 + 1e-12)
        for state, control in zip(map(ca.DM, states), map(ca.DM, controls), strict=False):
            assert np.abs(np.array(ca.evalf(robot.equalities(state, control)))).max(initial=0) < 2e-5
        env.reset(seed=seed, options={"query": query})
        for control in planned.controls:
            env.step(control / robot.max_control)
        open_loop.append(np.linalg.norm(env.state[:2] - planned.states[-1, :2]))
    assert max(open_loop) > 0.12


def test_faint_noise_is_certified_rather_than_ignored():
    env, query = round_the_disc(Point(), sensor_noise=2e-3)
    planner = planner_under(disc(), Point())
    episode = execute(planner, env, query, seed=0)
    assert (episode.reached, episode.replans) == (True, 0)
    assert planner.current.tracking_error >= episode.deviation > 1e-3
    assert disc_risk(planner.current.trajectory.states, episode.deviation) <= planner.risk <= 0.1


def to_radius(radius):
    return lambda state: state * radius / np.linalg.norm(state)


def test_a_replan_gets_only_what_is_left_of_delta():
    robot = Point(max_control=0.3)
    env, query = round_the_disc(robot)
    planner = planner_under(disc(), robot)
    with pytest.warns(GpclWarning, match="off its plan"):
        episode = execute(planner, Pushed(env, {3: to_radius(1.18)}), query)
    states = episode.trajectory.states
    assert (episode.reached, episode.replans) == (True, 1)
    assert disc_risk(states[:4]) > 0.03
    assert disc_risk(states[:4]) + disc_risk(states[3:]) <= 1.001 * episode.risk <= 0.1

    # From 1.15 there is a plan within a fresh delta, but not within what the way there has left.
    assert planner.plan(Query([-1.15, 0], query.goal))
    with pytest.warns(GpclWarning), pytest.raises(PlanningError, match=r"start .* a plan needs 0\.9[67]"):
        execute(planner, Pushed(env, {3: to_radius(1.15)}), query)


def test_a_spent_budget_stops_the_episode_until_the_next_plan():
    planner, query = planner_under(disc(), Point()), Query([-2.5, 0], [2.5, 0])
    planner.plan(query)
    planner.act(query.start)
    # Both ends of this step are safe, but it passes through the disc.
    with pytest.warns(GpclWarning), pytest.raises(PlanningError, match="budget is spent") as caught:
        planner.act([2.0, 0.1])
    assert (caught.value.cause, planner.risk) == ("budget", pytest.approx(1, abs=1e-3))
    with pytest.raises(PlanningError, match="budget is spent"):
        planner.act(query.start)
    planner.plan(query)
    assert planner.act(query.start).any()
    assert planner.risk <= 0.1


@pytest.mark.parametrize(("push", "remedy", "replans"), [(0.06, "wider tube", 0), (0.4, "Planning again", 1)])
def test_leaving_a_stated_tube_is_never_silent(push, remedy, replans):
    env, query = round_the_disc(Point())
    planner = planner_under(disc(), Point(), tracking_error=0.05)
    with pytest.warns(GpclWarning, match="beyond the tracking_error of 0.05") as caught:
        episode = execute(planner, Pushed(env, {1: lambda state: state - [push, 0]}), query)
    assert remedy in str(caught[0].message)
    assert (episode.reached, episode.replans, episode.deviation) == (True, replans, pytest.approx(push))


def test_a_deviation_that_the_sensor_hides_is_in_the_episodes_risk():
    robot = Point(max_control=0.3)
    env, query = round_the_disc(robot)
    planner = planner_under(disc(), robot, tracking_error=0.02)

    class Drifting(gymnasium.Wrapper):
        """Measures the plan, while the robot is pulled towards the disc's centre."""

        def reset(self, **arguments):
            self.measurement = query.start
            return self.env.reset(**arguments)

        def step(self, action):
            self.measurement = self.measurement + action * robot.max_control
            result = self.env.step(action)
            self.env.state = self.measurement * (0.85 if abs(self.measurement[0]) < 1 else 1)
            return result

    with pytest.warns(GpclWarning, match="episode's risk was up to"):
        episode = execute(planner, Drifting(env), query)
    assert planner.risk <= 0.1 < disc_risk(episode.trajectory.states) <= 1.01 * episode.risk
