from dataclasses import replace
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from analytic_constraints import OneUnknown, corridors, disc, planner_under
from scipy.special import ndtr

from gpcl.agents.planner import execute
from gpcl.agents.planner.risk.checkpoints import checkpoints
from gpcl.agents.planner.search.rrt import Search
from gpcl.constraint import Coverage
from gpcl.envs.environment import TaskEnv
from gpcl.envs.robots import Arm, Body, Car, Point, Quadrotor, UrdfRobot
from gpcl.envs.tasks import make_task
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.envs.worlds import Boxes
from gpcl.errors import GpclWarning, InputError, NoPlanError, PlanningError, UnsafeEndpointError
from gpcl.models.boxes import BoxConstraint

CRANE = Path(__file__).parents[1] / "fixtures" / "crane"
DISC = Point().with_body(Body([(0, 0)], [0.3]))
ARM = Arm().with_body(Arm().covering_discs(per_link=6))
# Stretched out, the arm would sweep its last link through the post. Its tip passes far outside.
SWING, POST = Query([-0.7, 0, 0], [0.7, 0, 0]), np.array([2.3, 0.0])


def ball(centre, radius, std=0.02, resolution=0.03):
    coverage = Coverage(tuple("xyz"[: len(centre)]), np.outer([-3, 3], np.ones(len(centre))), resolution)
    return OneUnknown(coverage, lambda points: radius - np.linalg.norm(points - centre, axis=1), lambda points: std)


def gap(robot, states, centre, radius):
    """The least distance between any sphere and a ball, all along a motion."""
    centres = robot.kinematics.centres(checkpoints(states, 2e-3))
    return (np.linalg.norm(centres - centre, axis=2) - robot.collision_body.radii).min() - radius


def check(plan, robot, query, centre, radius, std, delta=0.1):
    motion, risk = plan.trajectory, ndtr(-gap(robot, plan.trajectory.states, centre, radius) / std)
    assert np.allclose(robot.rollout(query.start, motion.controls).states, motion.states)
    assert robot.arrived(motion.states[-1:], query)[0]
    assert risk <= 1 - plan.safety_probability + plan.error <= delta
    assert plan.risk.sum() == pytest.approx(1 - plan.safety_probability)
    assert plan.points.shape == (len(plan.risk), len(robot.axes))
    assert plan.tree.shape[1:] == (2, len(robot.axes))
    assert plan.length == robot.path_length(motion)


@pytest.fixture(scope="module")
def swinging():
    planner = planner_under(ball(POST, 0.15), ARM)
    return planner, planner.plan(SWING)


def test_every_link_of_an_arm_goes_round_a_post_that_its_tip_would_miss(swinging):
    planner, plan = swinging
    check(plan, ARM, SWING, POST, 0.15, 0.02)
    straight = np.linspace(SWING.start, SWING.goal, 15)
    assert planner.risk_of(Trajectory(straight, np.diff(straight, axis=0))) == 1


def test_the_same_seed_gives_the_same_plan_whatever_was_planned_before():
    query, used = Query([-2, 0.3], [2, 0]), planner_under(disc(), DISC)
    used.plan(Query([0, 3], [3, 0]))
    used.rng = np.random.default_rng(0)
    assert np.array_equal(used.plan(query).trajectory.states, planner_under(disc(), DISC).plan(query).trajectory.states)


def test_a_goal_for_the_tip_is_reached_in_a_pose_that_is_safe():
    # The nearest pose has its elbow in the post.
    query, post = Query([1.2, -0.5, -0.5], [2.2, 0], at_tip=True), np.array([1.5, 0.55])
    planner = planner_under(ball(post, 0.15), ARM)
    check(planner.plan(query), ARM, query, post, 0.15, 0.02)
    task = replace(make_task("car"), robot=ARM, goal_window=np.outer([-4, 4], np.ones(3)), world=box_world(post, 0.1))
    episode = execute(planner, TaskEnv(task), query)
    assert (episode.reached, episode.cost, episode.replans) == (True, 0, 0)
    with pytest.raises(NoPlanError, match=r"tip .* cannot reach \(x=3.5, y=0\)"):
        planner.plan(replace(query, goal=[3.5, 0]))


def box_world(centre, half):
    return Boxes(centre[None] - half, centre[None] + half)


def test_a_urdf_arm_keeps_its_limits_and_may_stand_on_an_obstacle():
    crane = UrdfRobot(CRANE / "crane.urdf", "hand", CRANE / "spheres.csv", max_control=0.2)
    query, coverage = Query([-1.2, 0, 0.3], [1.2, 0, 0.3]), Coverage(("x", "y", "z"), np.eye(3), 0.02)
    hand = crane.kinematics.centres(np.array([[0, 0, 0.3]]))[0, -1]
    # The floor cuts the mast's sphere, which only turns in place.
    lower, upper = np.array([[-1, -1, -1], hand - 0.03]), np.array([[1, 1, 0.12], hand + 0.03])
    plan = planner_under(BoxConstraint(coverage, lower, upper), crane).plan(query)
    states = plan.trajectory.states
    assert gap(crane, states, hand, 0.03) > 0
    assert ((crane.joint_limits[0] <= states) & (states <= crane.joint_limits[1])).all()
    assert crane.arrived(states[-1:], query)[0]
    with pytest.raises(UnsafeEndpointError, match="goal breaks the crane's known limits"):
        planner_under(BoxConstraint(coverage, lower, upper), crane).plan(replace(query, goal=[1.2, 0, 0.5]))
    # Off the axis by a millimetre, it moves, and counts.
    leaning = crane.with_body(crane.collision_body + Body([(0.001, 0, 0.15)], [0.16], ["mast"]))
    with pytest.raises(UnsafeEndpointError, match=r"start pose .* of link mast .* only turns in place"):
        planner_under(BoxConstraint(coverage, lower, upper), leaning).plan(query)


def test_a_known_constraint_that_is_not_linear_is_kept():
    class Tethered(Point):
        def inequalities(self, state, control):
            return 0.25 - ca.sumsqr(state - ca.DM([0, 0.1]))

        def steer(self, state, target):
            return Point().steer(state, target)

    robot, query = Tethered(max_control=0.3).with_body(DISC.collision_body), Query([-2, 0], [2, 0])
    plan = planner_under(ball([0, 3], 0.5), robot).plan(query)
    assert plan.refined
    assert np.linalg.norm(plan.trajectory.states - [0, 0.1], axis=1).min() >= 0.5


@pytest.mark.parametrize(
    "robot",
    [
        Car().with_body(Body([(-0.3, 0), (0, 0), (0.3, 0)], [0.2] * 3)),
        Quadrotor().with_body(Body([(0.25, 0, 0), (-0.25, 0, 0), (0, 0.25, 0), (0, -0.25, 0)], [0.12] * 4)),
    ],
    ids=["car", "quad"],
)
def test_a_vehicle_with_a_size_keeps_all_of_it_clear(robot):
    ahead = np.eye(len(robot.axes))[0]
    query = Query(robot.rest_state(-2 * ahead, ahead), 2 * ahead)
    plan = planner_under(ball(0 * ahead, 0.6, 0.05, 0.08), robot).plan(query)
    check(plan, robot, query, 0 * ahead, 0.6, 0.05)
    assert plan.length < 5.5


@pytest.mark.parametrize(
    "settings",
    [{"refine": False}, {"check": "plain"}, {"check": "boole"}, {"delta": 1e-4}, {"tracking_error": 0.2}],
    ids=str,
)
def test_each_setting_works(settings):
    query = Query([-2.0, 1.0], [2.0, 1.0])
    plan = planner_under(disc(), DISC, **settings).plan(query)
    check(plan, DISC, query, np.zeros(2), 1 + settings.get("tracking_error", 0), 0.1, settings.get("delta", 0.1))
    assert plan.refined == settings.get("refine", True)


def test_an_end_that_is_unsafe_for_a_link_is_refused_with_the_link_and_the_place(swinging):
    for name, query in (("start", Query([0, 0, 0], [1, 0, 0])), ("goal", Query([1, 0, 0], [0, 0, 0]))):
        with pytest.raises(
            UnsafeEndpointError, match=rf"the {name} pose is itself unsafe.* of link link3 near"
        ) as caught:
            swinging[0].plan(query)
        assert caught.value.cause == name
        assert np.linalg.norm(caught.value.place - POST) < 0.15


def test_a_gap_that_only_a_point_fits_through_is_named():
    coverage = Coverage(("x", "y"), [[-2, -2], [2, 2]], 0.05)
    wall = BoxConstraint(coverage, np.array([[-0.1, -99], [-0.1, 0.2]]), np.array([[0.1, -0.2], [0.1, 99]]))
    with pytest.raises(NoPlanError, match=r"block every way.*with sphere 0 of link base near") as caught:
        planner_under(wall, DISC, time_budget=0.3).plan(Query([-1, 0], [1, 0]))
    assert caught.value.cause == "blocked"
    assert abs(caught.value.place[0]) <= 0.1


def test_a_disturbed_arm_stays_in_its_tube_and_a_pushed_one_plans_again():
    post, query = np.array([2.9, 0.0]), Query([-0.5, 0, 0], [0.5, 0, 0])
    planner = planner_under(ball(post, 0.15), ARM, tracking_error=0.06)
    task = replace(make_task("car"), robot=ARM, goal_window=np.outer([-4, 4], np.ones(3)), world=box_world(post, 0.1))
    episode = execute(planner, TaskEnv(task, disturbance=0.002), query, seed=0)
    planned = planner.current.trajectory
    apart = ARM.kinematics.centres(episode.trajectory.states) - ARM.kinematics.centres(
        planned.states[: len(episode.trajectory)]
    )
    assert (episode.reached, episode.cost, episode.replans) == (True, 0, 0)
    assert episode.deviation == pytest.approx(np.linalg.norm(apart, axis=2).max())
    assert 0.005 < episode.deviation < 0.06

    planner.plan(replace(query, goal=[-0.9, 0, 0]))
    planner.act(query.start)
    # A push that takes the body through the post spends all of delta, though it is safe at both ends.
    with pytest.warns(GpclWarning, match="Planning again"), pytest.raises(PlanningError, match="budget is spent"):
        planner.act([0.3, 0, 0])


# A hand on a boom that turns and slides. At full reach, its way round leads through a thin mast on the base.
BOOM = """<robot name="boom"><link name="base"/><link name="boom"/><link name="hand"/>
<joint name="turn" type="continuous"><parent link="base"/><child link="boom"/><axis xyz="0 0 1"/></joint>
<joint name="slide" type="prismatic"><parent link="boom"/><child link="hand"/><axis xyz="1 0 0"/>
<limit lower="0.7" upper="1.01" effort="1" velocity="1"/></joint></robot>"""


@pytest.fixture
def boom(tmp_path):
    (tmp_path / "boom.urdf").write_text(BOOM)
    body = Body([(1, 0, 0), (0, 0, 0)], [0.04, 0.04], ["base", "hand"])
    return UrdfRobot(tmp_path / "boom.urdf", "hand", body, max_control=0.4)


def test_an_arm_keeps_clear_of_itself_between_steps(boom):
    plan = planner_under(ball([0, 0, 3], 0.1), boom).plan(Query([-0.6, 0.99], [0.6, 0.99]))
    assert gap(boom, plan.trajectory.states, [1, 0, 0], 0.04) > -0.003


def test_an_angle_that_the_sensor_wraps_is_no_push(boom):
    planner = planner_under(ball([0, 0, 3], 0.1), boom)
    motion = planner.plan(Query([2.8, 0.9], [4.2, 0.9])).trajectory
    measured = motion.states[:-1] - np.outer(motion.states[:-1, 0] > np.pi, [2 * np.pi, 0])
    assert measured[-1, 0] < 0
    assert np.allclose([planner.act(state) for state in measured], motion.controls)


def test_a_planner_judges_the_robot_and_the_constraint_that_it_was_last_given():
    planner, still = planner_under(disc(), DISC), Trajectory(np.array([[2.0, 0.0]]), np.empty((0, 2)))
    assert planner.risk_of(still) < 0.01
    planner.robot = Point().with_body(Body([(0, 0)], [1.5]))
    assert planner.risk_of(still) > 0.99
    planner.constraint = ball([-3, 0], 0.5)
    assert planner.risk_of(still) < 0.01


def test_a_start_in_other_units_is_refused(boom):
    with pytest.raises(InputError, match=r"the start has q2 at about 900.*radians and metres"):
        planner_under(ball([0, 0, 3], 0.1), boom).plan(Query([0, 900], [1, 0.9]))


def test_a_pose_in_unexplored_space_is_called_uncertain_and_not_unsafe():
    unexplored = corridors([np.array([[-3.0, 0.0], [3.0, 0.0]])], 0.3)
    with pytest.raises(UnsafeEndpointError, match="too uncertain") as caught:
        planner_under(unexplored, Point().with_body(Body([(0, 0)], [1.0]))).plan(Query([0, 3], [2, 0]))
    assert caught.value.probability < 0.5


def test_one_tree_goes_on_after_refusals_with_less_to_spend(monkeypatch):
    found, refuse = [], Search.refuse
    monkeypatch.setattr(Search, "refuse", lambda self, *why: (found.append((self, self.budget)), refuse(self, *why)))
    # Each place beside the demonstration is safe enough, and all that the disc sweeps there is not.
    bend, query = checkpoints(np.array([[0.0, 0], [1.5, 0.5], [3, 0]]), 0.05), Query([0, 0], [3, 0])
    plan = planner_under(corridors([bend], 0.8), DISC, delta=0.02, refine=False).plan(query)
    (search,) = {search for search, _ in found}
    risks = search.tree.nodes["risk"]
    assert len(plan.tree) == len(risks) - 1
    assert risks[np.isfinite(risks)].max() <= search.budget < found[0][1]
