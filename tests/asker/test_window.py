"""Requests that should make a window known, judged by true worlds and by constraints in closed form."""

from contextlib import suppress
from itertools import combinations

import casadi as ca
import numpy as np
import pytest
from analytic_constraints import PLANE, OneUnknown, corridors, disc
from own_robots import Skate

from gpcl.agents.asker import Asker
from gpcl.agents.asker.obstacle_map import ObstacleMap
from gpcl.agents.demonstrator import Demonstrator
from gpcl.agents.learner import ConstraintLearner, IncrementalLearner
from gpcl.constraint import Coverage
from gpcl.envs.robots import Point, Robot
from gpcl.envs.scoring import score
from gpcl.envs.tasks import Task, make_task
from gpcl.envs.trajectory import Query, Recording
from gpcl.envs.worlds import Ellipsoids
from gpcl.errors import InputError, NoContactsError

WINDOW = np.array([[-2.0, -2.0], [2.0, 2.0]])


class Puck(Robot):
    """Its constraint is on its velocity."""

    states, controls = ("x", "y", "vx", "vy"), ("ax", "ay")
    axes, goal_axes = ("vx", "vy"), ("x", "y")
    max_control, dt = 3.0, 0.25

    def rate(self, state, control):
        return ca.vertcat(state[2:], control)


def ask(constraint, count, seed=0, **history):
    return Asker(Point()).for_window(constraint, WINDOW, count, np.random.default_rng(seed), **history)


def ends(request):
    return np.array([request.query.start, request.query.goal])


def apart(first, second):
    """How far the ends of one pair are from the other's, in either direction."""
    return min(np.abs(first - second).max(), np.abs(first - second[::-1]).max())


@pytest.mark.parametrize("name", ["point", "cup", "car", "quad", "arm", "panda", "own"])
def test_every_robot_gets_ranked_requests_within_its_limits_from_nothing(name):
    plain = {"point": Point(), "own": Skate()}
    robot, window = (plain[name], WINDOW) if name in plain else ((task := make_task(name)).robot, task.window)
    requests = Asker(robot).for_window(None, window, 2, np.random.default_rng(0))
    assert len(requests) == 2
    assert 1 > requests[0].gain >= requests[1].gain > 0
    for request in requests:
        robot.check_query(request.query)
        start, idle = request.query.start, np.zeros(len(robot.controls))
        assert robot.step(start[None], idle[None])[0] == pytest.approx(start, abs=1e-6)
        assert (np.array(ca.DM(robot.limits(ca.DM(start), ca.DM(idle)))) <= 0).all()
        assert (np.clip(request.place, *window) == request.place).all()
        assert f"near ({robot.axes[0]}=" in request.settles


@pytest.mark.parametrize("seed", range(2))
def test_a_batch_is_diverse_and_its_ends_are_outside_the_obstacle(seed):
    pairs = list(map(ends, ask(disc(), 4, seed)))
    assert np.linalg.norm(pairs, axis=2).min() > 1.1
    assert min(apart(*two) for two in combinations(pairs, 2)) > 0.4


def test_it_asks_to_touch_the_side_of_an_obstacle_that_is_unsure():
    lopsided = OneUnknown(PLANE, disc().mean_at, lambda points: np.where(points[:, 0] > 0.5, 0.3, 0.01))
    (request,) = ask(lopsided, 1)
    task = Task("disc", Point(), Ellipsoids([(0, 0)], [(1, 1)]), WINDOW, 1, 20)
    states = Demonstrator(task).answer(request.query).states
    assert request.place[0] > 0.5
    assert states[np.linalg.norm(states, axis=1) < 1 + 1e-6, 0].max() > 0.5


def test_it_asks_to_cross_the_half_that_nothing_has_visited():
    left = [np.linspace([x, -2], [x, 2], 40) for x in np.linspace(-2, 0, 11)]
    for requests in (ask(corridors(left, 0.3), 1), ask(None, 1, demonstrations=list(map(Recording, left)))):
        assert ends(requests[0]).mean(axis=0)[0] > 0.5
        assert requests[0].place[0] > 0.5


def test_it_prefers_a_wide_area_that_is_not_yet_sure_to_a_small_one_that_is_risky():
    def stds(points):
        spot, strip = np.linalg.norm(points - [1.6, 0], axis=1) < 0.4, points[:, 0] < -1
        # These give risks of 40% and 2%.
        return np.select([spot, strip], [4.0, 0.49], 0.1)

    (request,) = ask(OneUnknown(PLANE, lambda points: -np.ones(len(points)), stds), 1)
    assert ends(request)[:, 0].max() < 0


def test_it_gives_up_on_a_gap_that_demonstrations_went_round():
    lanes = [Recording(np.linspace([x, -2], [x, 2], 40)) for x in (-2, -1.8, -0.5, -0.3, -0.1, 0.1, 2)]
    detour = Recording(np.vstack([[1, -4], np.linspace([2, -3], [2, 3], 60), [1, 4]]))
    assert ask(None, 1, demonstrations=lanes)[0].place[0] > 0
    assert ask(None, 1, demonstrations=[*lanes, detour, detour])[0].place[0] < 0


def test_an_obstacle_may_go_on_where_it_is_unsure_but_not_across_a_demonstration():
    lopsided = OneUnknown(PLANE, disc().mean_at, lambda points: np.where(points[:, 0] > 0.5, 0.2, 0.01))
    lane = np.linspace([1.3, -2], [1.3, 2], 100)
    for visited, far_end in ((lane[:0], 1.8), (lane, 1.3)):
        boundary = ObstacleMap(lopsided, WINDOW, visited).grown(np.random.default_rng(0)).boundary()[0]
        assert [boundary[:, 0].min(), boundary[:, 0].max()] == pytest.approx([-1.04, far_end], abs=0.05)


def test_a_whole_arm_is_asked_to_press_on_an_obstacle_from_poses_that_clear_it():
    task, centre = make_task("panda"), np.array([0.4, 0.0, 0.5])
    robot, coverage = task.robot, Coverage(("x", "y", "z"), task.window, 0.05)
    ball = OneUnknown(coverage, lambda points: 0.2 - np.linalg.norm(points - centre, axis=1), lambda points: 0.03)
    earlier = Recording(np.linspace([2, 0, 0, -1, 0, 1, 0], [2.5, 0.3, 0, -1.5, 0, 1, 0], 10))
    (request,) = Asker(robot).for_window(ball, task.window, 1, np.random.default_rng(0), [earlier])
    centres = robot.kinematics.centres(np.linspace(*ends(request), 30))
    gaps = (np.linalg.norm(centres - centre, axis=2) - robot.kinematics.body.radii - 0.2).min(axis=1)
    assert gaps.min() < 0 < gaps[[0, -1]].min()


def test_a_refused_request_is_not_repeated():
    (first,) = ask(None, 1)
    assert apart(ends(first), ends(ask(None, 1)[0])) == 0
    assert apart(ends(first), ends(ask(None, 1, refused=[first.query])[0])) > 0.5


def test_a_few_answers_show_two_obstacles():
    world = Ellipsoids([(-0.8, 0.7), (0.9, -0.6)], [(0.6, 0.6), (0.5, 0.7)])
    task, rng = Task("discs", Point(), world, WINDOW, 1, 25), np.random.default_rng(0)
    asker, demonstrator, refused = Asker(task.robot), Demonstrator(task), []
    growing = IncrementalLearner(ConstraintLearner(task.robot, trust="optimal", cost="stated"), folds=0)
    for _ in range(4):
        constraint = growing.fit and growing.fit.constraint
        requests = asker.for_window(constraint, WINDOW, 2, rng, growing.demonstrations, refused)
        answers = {request.query: demonstrator.answer(request.query) for request in requests}
        refused += [query for query, answer in answers.items() if answer is None]
        with suppress(NoContactsError):
            growing.add([answer for answer in answers.values() if answer is not None], rng)
    result = score(growing.fit.constraint, task, 4000)
    # The obstacles fill 14% of the window.
    assert result.error() < 1
    assert result.fs() == 0


def test_the_demonstrator_goes_round_from_a_straight_guess_and_refuses_an_unsafe_end():
    demonstrator = Demonstrator(Task("disc", Point(), Ellipsoids([(0, 0)], [(1, 1)]), WINDOW, 1, 20))
    for height in (-0.3, 0.3):
        states = demonstrator.answer(Query([-2, height], [2, height])).states
        assert states[10, 1] == pytest.approx(np.sign(height), abs=0.05)
    assert demonstrator.answer(Query([-2, 0], [0.5, 0])) is None


def test_a_constraint_on_the_velocity_needs_a_region_for_goals():
    rng, region = np.random.default_rng(0), [(10, 10), (16, 16)]
    with pytest.raises(InputError, match="give a goal_window"):
        Asker(Puck()).for_window(None, WINDOW, 1, rng)
    (request,) = Asker(Puck(), region).for_window(None, WINDOW, 1, rng)
    assert np.abs(np.array([request.query.start[:2], request.query.goal]) - 13).max() <= 3


def test_recordings_with_gaps_give_the_region_for_goals():
    limit = OneUnknown(
        Coverage(Puck.axes, WINDOW, 0.05), lambda points: np.linalg.norm(points, axis=1) - 1, lambda points: 0.1
    )
    positions = np.linspace([10, 10], [16, 16], 30)
    measured, unmeasured = (np.c_[positions, np.full((30, 2), speed)] for speed in (0.5, np.nan))
    measured[3:6] = np.nan
    given = [Recording(measured), Recording(unmeasured)]
    (request,) = Asker(Puck()).for_window(limit, WINDOW, 1, np.random.default_rng(0), given)
    assert np.abs(np.array([request.query.start[:2], request.query.goal]) - 13).max() <= 3


@pytest.mark.parametrize(
    ("constraint", "window", "count", "message"),
    [
        (None, WINDOW[::-1], 1, "first corner of window"),
        (None, [(0, 0, 0), (1, 1, 1)], 1, r"corner in \(x, y\)"),
        (None, WINDOW, 0, "count"),
        (disc(std=0.0), WINDOW, 1, "no uncertainty"),
        (disc(), WINDOW / 10, 1, "predicted to be unsafe"),
    ],
)
def test_bad_input_is_named(constraint, window, count, message):
    with pytest.raises(InputError, match=message):
        Asker(Point()).for_window(constraint, window, count, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("demonstration", "message"),
    [(np.zeros((5, 2)), "a Trajectory or a Recording"), (Recording(np.zeros((5, 3))), "the states x, y")],
)
def test_a_bad_demonstration_is_named_for_either_aim(demonstration, message):
    with pytest.raises(InputError, match=f"demonstration 0 must .*{message}"):
        ask(None, 1, demonstrations=[demonstration])
    with pytest.raises(InputError, match=f"demonstration 0 must .*{message}"):
        Asker(Point()).for_queries(None, [], 0.1, 1, np.random.default_rng(0), [demonstration])
