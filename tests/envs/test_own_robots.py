"""Robots as users write them: nothing but formulas."""

import math

import casadi as ca
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from own_robots import Skate
from scipy.integrate import solve_ivp

from gpcl.agents.demonstrator import Demonstrator, pick_queries
from gpcl.agents.learner import ConstraintLearner
from gpcl.agents.learner.kkt import find_contacts
from gpcl.agents.learner.kkt.elimination import eliminate
from gpcl.agents.learner.kkt.stationarity import Lineariser
from gpcl.agents.planner import GPCCRRT, PlannerSettings, execute
from gpcl.envs.environment import TaskEnv
from gpcl.envs.files import read_recordings
from gpcl.envs.robots import Car, Point, Quadrotor, Robot
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.envs.worlds import Boxes, Ellipsoids
from gpcl.errors import InputError

WINDOW = np.array([(-3, -3), (3, 3)])
DISC = Ellipsoids([(0, 0)], [(1.0, 1.2)])


class Puck(Robot):
    states, controls, axes = ("x", "y", "vx", "vy"), ("ax", "ay"), ("x", "y")
    max_control, dt = 3.0, 0.4

    def rate(self, state, control):
        return ca.vertcat(state[2:], control)

    def stage_cost(self, state, control, following):
        return ca.sumsqr(state[2:]) + 0.1 * ca.sumsqr(control)


class Drone(Puck):
    max_control, dt, integrator = 15.0, 0.1, "rk4"

    def rate(self, state, control):
        return ca.vertcat(state[2:], control[0], control[1] - 9.81)


class Walker(Point):
    """It walks on a known hill, by an equality of the state alone."""

    states, controls = ("x", "y", "z"), ("dx", "dy", "dz")
    axes = ("x", "y")

    def equalities(self, state, control):
        return state[2] - 0.5 * ca.cos(state[0]) * ca.cos(state[1])

    def stage_cost(self, state, control, following):
        return ca.sumsqr(control)


class Fenced(Point):
    def inequalities(self, state, control):
        return state[1] - 1.1


class BareCar(Car):
    steer, rest_state = Robot.steer, Robot.rest_state


class BareQuadrotor(Quadrotor):
    steer, rest_state = Robot.steer, Robot.rest_state


class Reacher(Robot):
    states, controls, axes = ("a", "b", "c"), ("da", "db", "dc"), ("x", "y")
    max_control, goal_tolerance = 0.3, 0.1

    def dynamics(self, state, control):
        return state + control

    def position(self, state):
        return 1.5 * ca.vertcat(ca.sum1(ca.cos(ca.cumsum(state))), ca.sum1(ca.sin(ca.cumsum(state))))


class Thruster(Puck):
    """Its unknown limit is on a mix of the control and the state."""

    axes, goal_axes = ("strain",), ("x", "y")

    def constraint_point(self, state, control):
        return ca.sumsqr(control + 0.5 * state[2:])


class Glider(Puck):
    axes, goal_axes = ("vx", "vy"), ("x", "y")


def task_of(robot):
    if robot.constrains_position:
        return Task("own", robot, DISC, WINDOW, 6, 30)
    size = len(robot.axes)
    world = Boxes([[0.4] * size], [[99] * size])
    return Task("own", robot, world, [[0] * size, [2] * size], 4, 30, goal_window=WINDOW)


@pytest.mark.parametrize("kind", [Puck, Drone, Skate, Walker, BareCar, BareQuadrotor, Reacher])
def test_the_default_steering_arrives_from_rest_and_stays(kind):
    robot, rng = kind(), np.random.default_rng(0)
    for start, goal, heading in rng.uniform(-2, 2, (6, 3, len(robot.axes))):
        state = robot.rest_state(start, heading)
        assert robot.positions(state[None])[0] == pytest.approx(start, abs=1e-8)
        for _ in range(60):
            control = np.array(robot.steer(state, goal)).ravel()
            assert np.linalg.norm(control) <= robot.max_control
            assert np.abs(np.array(ca.evalf(robot.equalities(ca.DM(state), ca.DM(control))))).max(initial=0) < 1e-6
            state = robot.step(state[None], control[None])[0]
        assert np.linalg.norm(robot.positions(state[None])[0] - goal) < robot.goal_tolerance


def test_a_vehicle_rests_facing_its_heading_and_an_arm_stretches_for_what_is_too_far():
    assert BareCar().rest_state([1, 2], [-1, 1]) == pytest.approx(Car().rest_state([1, 2], [-1, 1]), abs=0.05)
    for angle in (-3, -1.5, 0.5, 2.5):
        assert Skate().rest_state([0, 0], [np.cos(angle), np.sin(angle)])[2] - Skate().rest_state([0, 0], [1, 0])[
            2
        ] == pytest.approx(angle, abs=0.05)
    assert Reacher().positions(Reacher().rest_state([0, 9], [1, 0])[None])[0] == pytest.approx([0, 4.5], abs=0.02)


def test_rk4_agrees_with_scipy():
    robot, state, control = type("Fine", (Car,), {"integrator": "rk4"})(), [0, 0, 0.3, 1, 0.5], [0.4, -0.6]
    exact = solve_ivp(lambda _, x: robot.rate(ca.DM(x), ca.DM(control)).full().ravel(), (0, 0.5), state, rtol=1e-10)
    assert robot.step(np.array([state]), np.array([control]))[0] == pytest.approx(exact.y[:, -1], abs=1e-3)


@pytest.mark.parametrize("kind", [Puck, Skate, Walker, Fenced, Reacher, Thruster])
def test_contacts_are_ipopts_forces(kind):
    robot = kind()
    start, goal = (np.array([-2.5, -0.4]), np.array([2.5, 0.2]))
    state = robot.rest_state(start, [1, -0.5]) + ([0, 0, 0, 1.0] if kind is Thruster else 0)
    guess, steps = (None, 20) if kind is Thruster else ([(0, -1.4)], 30)
    trajectory, forces = Demonstrator(task_of(robot)).solve_with_forces(Query(state, goal), guess, steps)
    sizes = np.linalg.norm(forces, axis=1)
    pushed = np.flatnonzero(sizes[1:-1] > 1e-4 * sizes.max()) + 1
    contacts = find_contacts(robot, [trajectory])
    assert len(pushed) > 1
    assert contacts.steps[contacts.robust].tolist() == pushed.tolist()
    assert contacts.normals == pytest.approx(forces[pushed] / sizes[pushed, None], abs=1e-4)
    # The system is scaled, so the forces' sizes agree up to one factor.
    system = Lineariser(robot)(trajectory)
    found = eliminate(system, 1e-8).unknowns[pushed, system.forces]
    assert found / np.abs(found).max() == pytest.approx(forces[pushed] / np.abs(forces[pushed]).max(), abs=1e-4)


def test_known_constraints_make_no_contacts():
    for robot, start, goal in ((Walker(), [-2.5, 2], [2.5, 2.4]), (Skate(), [-2.5, 2], [2.5, 2.4])):
        query = Query(robot.rest_state(start, [1, 1]), goal)
        trajectory = Demonstrator(task_of(robot)).solve(query)
        assert np.abs(np.diff(trajectory.states, 2, axis=0)).max() > 1e-3
        assert not len(find_contacts(robot, [trajectory]))


@pytest.mark.parametrize("kind", [Puck, Skate, Walker, Fenced])
def test_from_demonstrations_to_safe_plans(kind):
    task, rng = task_of(kind()), np.random.default_rng(0)
    demonstrations = Demonstrator(task).demonstrate(rng)
    learner = ConstraintLearner(task.robot)
    evidence = learner.examine(demonstrations)
    assert evidence.trust == "optimal"
    constraint = learner.fit(evidence, rng, folds=0).constraint
    planner, env = GPCCRRT(task.robot, constraint, PlannerSettings(time_budget=120.0), rng), TaskEnv(task)
    for query in pick_queries(task, demonstrations, 2, rng):
        episode = execute(planner, env, query)
        assert (episode.reached, episode.cost, episode.replans) == (True, 0, 0)
        states, controls = episode.trajectory.states, episode.trajectory.controls
        for state, control in zip(map(ca.DM, states), map(ca.DM, controls), strict=False):
            assert np.abs(np.array(ca.evalf(task.robot.equalities(state, control)))).max(initial=0) < 2e-5
        assert kind is not Fenced or states[:, 1].max() <= 1.1
    if kind is Walker:
        # The rest of a plan still arrives from a little to the side, but would leave the ground.
        pushed = task.robot.rest_state(planner.plan(query).trajectory.states[0, :2] + 0.01, [1, 0])
        planner.act(pushed)
        x, y, z = planner.current.trajectory.states.T
        assert z == pytest.approx(0.5 * np.cos(x) * np.cos(y), abs=2e-5)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", [Skate, Reacher, Thruster, Glider])
def test_gymnasium_accepts_the_environment(kind):
    check_env(TaskEnv(task_of(kind()), "rgb_array"))


def test_the_environment_reports_a_broken_equality():
    env = TaskEnv(task_of(Skate()))
    env.reset(options={"start": [-2, -2, 0], "goal": [2, 2]})
    assert [env.step(action)[4]["excess"] for action in ([0.2, 0, 0], [0, 0.2, 0])] == pytest.approx([0, 0.3], abs=1e-4)


def test_a_curved_step_is_checked_along_its_curve():
    # The tip's arc passes through this disc, and the chord between its ends misses it.
    task = Task("arc", Reacher(), Ellipsoids([(4.5, 0)], [(0.03, 0.03)]), 2 * WINDOW, 1, 9)
    env, step = TaskEnv(task), Trajectory([(-0.15, 0, 0), (0.15, 0, 0)], [(0.3, 0, 0)])
    assert not task.world.violated(task.robot.positions(step.states))
    env.reset(options={"start": step.states[0], "goal": [0, 2]})
    assert env.step([1, 0, 0])[4]["cost"] == 1
    sweep = task.robot.sweep(step, 1e-4)
    assert np.linalg.norm((sweep[1:] + sweep[:-1]) / 2, axis=1).min() > 4.5 - 1e-4


def test_files_need_only_the_states_that_fix_the_position():
    robot = type("Tool", (Reacher,), {"position": lambda _, state: ca.sin(state[[0, 2]])})()
    assert read_recordings({"a": [1], "c": [2]}, robot)[0].states[0, 2] == 2
    with pytest.raises(InputError, match="no column named c"):
        read_recordings({"a": [1], "b": [2]}, robot)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"states": "xy"}, "states must be a tuple"),
        ({"controls": ("ax", "X")}, "'X' is taken"),
        ({"controls": ("ax", "time")}, "'time' is taken"),
        ({"max_control": None}, "max_control must be a number"),
        ({"integrator": "rk45"}, "choose from euler, rk4"),
        ({"home": (0, 0)}, r"home must have shape \(4,\)"),
        ({"axes": ("x", "z")}, "'z' is not among .* define position"),
        ({"axes": ("speed",), "goal_axes": ("x", "y")}, "define constraint_point"),
        ({"rate": Robot.rate}, "define either rate"),
        ({"rate": lambda _, x, u: u}, "rate must return a column of 4, not 2 x 1"),
        ({"rate": lambda _, x, u: [x[2], x[3], u[0], u[1]]}, "ca.vertcat, not a list"),
        ({"rate": lambda _, x, u: ca.vertcat(x[2:], math.sin(u[0]), u[1])}, "rate .*ca.sin for math.sin"),
        ({"rate": lambda _, x, u: x}, "does not depend on the control"),
        ({"stage_cost": lambda _, x, u, y: u}, "stage_cost must return a column of 1"),
        ({"stage_cost": lambda _, x, u: 0}, "stage_cost failed.* positional arguments"),
        ({"inequalities": lambda _, x, u: x[0] if x[1] > 0 else 0}, "inequalities failed.*ca.if_else"),
        ({"equalities": lambda _, x, u: None}, "equalities must return a CasADi column"),
    ],
)
def test_a_wrong_definition_is_named(change, message):
    with pytest.raises(InputError, match=f"the robot Wrong is not well defined: .*{message}"):
        Task("own", type("Wrong", (Puck,), change)(), DISC, WINDOW, 1, 9)


def test_a_task_says_what_it_lacks():
    with pytest.raises(InputError, match="needs a goal_window"):
        Task("own", Glider(), DISC, WINDOW, 1, 9)
    with pytest.raises(InputError, match="must be an instance of Robot"):
        Task("own", Puck, DISC, WINDOW, 1, 9)
