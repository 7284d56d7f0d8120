from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from analytic_constraints import corridors, disc, disc_risk, monte_carlo_risk, planner_under
from scipy.special import ndtr

from gpcl.agents.demonstrator import Demonstrator, pick_queries
from gpcl.agents.learner import ConstraintLearner, GaussianFitter
from gpcl.agents.planner import GPCCRRT, PlannerSettings, execute
from gpcl.agents.planner.risk.checkpoints import checkpoints
from gpcl.constraint import Coverage
from gpcl.envs.environment import TaskEnv
from gpcl.envs.robots import Car, Point, Quadrotor
from gpcl.envs.tasks import box_map
from gpcl.envs.trajectory import Query
from gpcl.errors import GpclWarning, InputError, NoPlanError, PlanningError, UnsafeEndpointError
from gpcl.models.boxes import BoxConstraint

THIN_WALL = """
environment: {min: [0, 0], max: [5, 4], obstacles: [{type: box, center: [2.5, 2], size: [0.2, 2.4]}]}
robots: [{start: [2, 2, 0, 0, 0], goal: [3, 2]}]
"""


def planner_for(learned, name, seed=0, **settings):
    task, evidence, constraint = learned(name)
    queries = pick_queries(task, evidence.demonstrations, 4, np.random.default_rng(0))
    # A generous budget keeps the results independent of the machine.
    settings = PlannerSettings(**{"time_budget": 120.0} | settings)
    return task, queries, GPCCRRT(task.robot, constraint, settings, np.random.default_rng(seed))


@pytest.mark.parametrize("name", ["cup", "car", "quad", "arm"])
def test_plans_replay_arrive_and_keep_the_true_constraint(learned, name):
    if name == "arm":
        pytest.importorskip("pybullet")
    task, queries, planner = planner_for(learned, name)
    robot, costs = task.robot, []
    for query in queries:
        episode = execute(planner, TaskEnv(task), query)
        plan = planner.current
        dense = checkpoints(robot.path(plan.trajectory), planner.constraint.coverage.resolution / 2)
        assert monte_carlo_risk(planner.constraint, dense, 4000) <= 0.1 + 3 * np.sqrt(0.1 / 4000)
        assert episode.reached
        assert episode.replans == 0
        assert episode.trajectory.states == pytest.approx(plan.trajectory.states, abs=1e-8)
        assert np.linalg.norm(plan.trajectory.controls, axis=1).max() <= robot.max_control * (1 + 1e-9)
        if name == "quad":
            assert np.abs(plan.trajectory.states[:, 4:6]).max() <= Quadrotor.max_tilt
            assert np.linalg.norm(plan.trajectory.states[:, 6:9], axis=1).max() <= Quadrotor.max_speed
        costs.append(episode.cost)
    # At delta = 0.1 the odd violation is allowed, but none where the boundary was demonstrated all round.
    assert np.count_nonzero(costs) <= (len(robot.axes) == 3)


@pytest.mark.parametrize("delta", [0.3, 0.01, 0.001])
def test_the_claimed_probability_holds_between_the_checked_points(learned, delta):
    if delta > 0.005:
        _, (query, *_), planner = planner_for(learned, "quad", delta=delta, refine=False)
    else:
        # The learned tree is not that sure of any way past it.
        bend = checkpoints(np.array([[0.0, 0, 0], [2, 0, 0], [2, 2, 1]]), 0.1)
        planner = planner_under(corridors([bend], 0.3), Quadrotor(), delta=delta, refine=False)
        query = Query(np.zeros(12), bend[-1])
    plan = planner.plan(query)
    dense = checkpoints(planner.robot.positions(plan.trajectory.states), planner.constraint.coverage.resolution / 4)
    risk, noise = monte_carlo_risk(planner.constraint, dense, 40_000), 4 * np.sqrt(delta / 40_000)
    assert risk <= delta + noise
    assert risk == pytest.approx(1 - plan.safety_probability, abs=plan.error + noise)


def test_refinement_shortens_to_near_the_demonstrators_length(learned):
    task, queries, planner = planner_for(learned, "car")
    plans = [planner.plan(query) for query in queries]
    firsts = [planner_for(learned, "car", refine=False)[2].plan(query) for query in queries]
    assert sum(plan.refined for plan in plans) >= 3
    assert not any(plan.refined for plan in firsts)
    assert sum(plan.length for plan in plans) < 0.97 * sum(plan.length for plan in firsts)
    shortest = [task.robot.path_length(Demonstrator(task).solve(query)) for query in queries]
    ratios = [(plan.length + task.robot.goal_tolerance) / best for plan, best in zip(plans, shortest, strict=True)]
    assert np.median(ratios) < 1.1


def test_a_long_way_round_is_mostly_replaced_by_the_short_one():
    # Through the wall's narrow gap the way is 2.6 m, and round its end 5.4 m. Many first plans go round.
    lower, upper = np.array([(-0.1, -9.0), (-0.1, 1.05)]), np.array([(0.1, 0.8), (0.1, 2.5)])
    wall = BoxConstraint(Coverage(("x", "y"), np.array([(-1.0, 4.0), (1.0, 4.0)]), 0.05), lower, upper)
    query, settings = Query(np.array([-1.0, 0.0]), np.array([1.0, 0.0])), PlannerSettings(time_budget=120.0)
    firsts, finished = (
        sum(GPCCRRT(Point(), wall, each, np.random.default_rng(seed)).plan(query).length > 5 for seed in range(24))
        for each in (replace(settings, refine=False), settings)
    )
    assert firsts >= 4
    assert finished <= 2


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize(
    ("name", "arrival"), [("car", {"v": 0, "omega": 0, "theta": 1.0}), ("quad", dict.fromkeys(Quadrotor.states[3:], 0))]
)
def test_a_goal_can_fix_the_rest_of_the_state(learned, name, arrival, refine):
    task, queries, planner = planner_for(learned, name, refine=refine)
    episode = execute(planner, TaskEnv(task), replace(queries[0], arrival=arrival))
    final = dict(zip(task.robot.states, episode.trajectory.states[-1], strict=True))
    assert episode.reached
    assert {name: final[name] for name in arrival} == pytest.approx(arrival, abs=0.01)


@pytest.mark.parametrize(("name", "push"), [("car", [0, 0, 0.5, 0, 0]), ("quad", [0] * 6 + [0.3, -0.3, 0.3, 0, 0, 0])])
def test_the_agent_replans_when_pushed(learned, name, push):
    class Pushed(gymnasium.Wrapper):
        steps = 0

        def step(self, action):
            result, self.steps = self.env.step(action), self.steps + 1
            if self.steps == 2:
                self.env.state = self.env.state + push
            return result

    task, queries, planner = planner_for(learned, name)
    with pytest.warns(GpclWarning, match="off its plan"):
        episode = execute(planner, Pushed(TaskEnv(task)), queries[0])
    assert (episode.reached, episode.replans) == (True, 1)


def square_at(centre):
    visited = centre + np.array([[-2.0, -2], [2, 2], [-2, 2], [2, -2]])
    return BoxConstraint(Coverage(("x", "y"), visited, 0.2), centre - np.ones((1, 2)), centre + np.ones((1, 2)))


def test_pushes_and_places_are_told_apart_far_from_the_origin():
    centre = np.array([5e5, 5e6])
    planner = GPCCRRT(Point(), square_at(centre), PlannerSettings(time_budget=120.0), np.random.default_rng(0))
    planner.plan(Query(centre - 2, centre + np.array([2, -2])))
    planner.act(centre - [2, 2.005])
    assert planner.current.tracking_error >= 0.005
    with pytest.raises(UnsafeEndpointError, match=r"\(x=500000.25, y=5000000.25\)"):
        planner.plan(Query(centre - 2, centre + 0.25))


def test_plans_do_not_clip_the_corners_of_a_certain_constraint():
    constraint = square_at(np.zeros(2))
    for seed in range(40):
        planner = GPCCRRT(
            Point(), constraint, PlannerSettings(time_budget=120.0, refine=False), np.random.default_rng(seed)
        )
        path = planner.plan(Query([-1.2, 0.5], [0.8, -1.3])).trajectory.states
        assert constraint.predict(checkpoints(path, 1e-3))[0].max() <= 0


@pytest.mark.parametrize("refine", [True, False])
def test_a_users_own_constraint_is_planned_under_and_the_claim_is_its_closed_form(refine):
    plan = planner_under(disc(), Point(), delta=0.05, refine=refine).plan(Query([-2, 0], [2, 0]))
    risk = disc_risk(plan.trajectory.states)
    assert plan.refined == refine
    assert risk <= 0.05
    assert 1 - plan.safety_probability == pytest.approx(risk, abs=plan.error + 0.01 * risk)


def test_errors_hold_the_probability_at_their_place():
    with pytest.raises(UnsafeEndpointError) as caught:
        planner_under(disc(), Point()).plan(Query([-2, 0], [1.1, 0]))
    assert (caught.value.cause, caught.value.probability) == ("goal", pytest.approx(ndtr(1)))
    with pytest.raises(NoPlanError) as caught:
        planner_under(disc(), Point(), time_budget=1e-9).plan(Query([-2, 0], [1.2, 0]))
    assert caught.value.cause == "time"
    assert caught.value.probability == pytest.approx(ndtr((np.linalg.norm(caught.value.place) - 1) / 0.1))


def test_an_arrival_that_cannot_be_met_is_the_cause():
    with pytest.raises(NoPlanError, match="met the arrival") as caught:
        planner_under(disc(), Car(), time_budget=1.5).plan(Query([-2, 2, 0, 0, 0], [0, 2], {"v": 500.0}))
    assert caught.value.cause == "uncertified"


def test_the_same_seed_gives_the_same_plan(learned):
    plans = []
    for seed in (0, 0, 1):
        _, queries, planner = planner_for(learned, "car", seed)
        # A plan that pursues a route draws nothing, so it takes several queries for the seed to show.
        found = [planner.plan(query) for query in queries]
        plans.append(np.concatenate([[*plan.trajectory.states.ravel(), plan.safety_probability] for plan in found]))
    assert np.array_equal(plans[0], plans[1])
    assert not np.array_equal(plans[0], plans[2])


@pytest.mark.parametrize("check", ["plain", "boole"])
def test_the_other_checks_plan_too(learned, check):
    task, _, planner = planner_for(learned, "cup", check=check)
    plan = planner.plan(Query([0.6, 0.0], [-0.5, 0.2]))
    assert not task.world.violated(plan.trajectory.states)


def test_long_steps_do_not_jump_the_cups_wall(learned):
    # The point robot's steps are as long as the wall is thick.
    planner = GPCCRRT(Point(), learned("cup")[2], PlannerSettings(time_budget=1.0), np.random.default_rng(0))
    with pytest.raises(NoPlanError, match="block every way") as caught:
        planner.plan(Query([0.95, 0.0], [2.35, 0.0]))
    assert caught.value.cause == "blocked"
    assert 1 < np.linalg.norm(caught.value.place) < 2


def solve_map(path):
    task, rng = box_map(path), np.random.default_rng(0)
    learner = ConstraintLearner(task.robot)
    evidence = learner.examine(Demonstrator(task).demonstrate(rng))
    # Slow turns that nearly saturate the controls must not pass for contacts.
    assert task.world.value(evidence.contacts.points).min() > -1e-3
    constraint = learner.fit(evidence, rng, folds=0).constraint
    planner = GPCCRRT(task.robot, constraint, PlannerSettings(time_budget=120.0, refine=False), rng)
    episode = execute(planner, TaskEnv(task), task.queries[0])
    return episode.reached, episode.cost


def test_a_thin_wall_is_learned_and_avoided(tmp_path):
    (tmp_path / "wall.yaml").write_text(THIN_WALL)
    assert solve_map(tmp_path / "wall.yaml") == (True, 0)


@pytest.mark.parametrize("name", ["bugtrap", "kink", "parallelpark"])
def test_dynobench_maps(shared, name):
    assert solve_map(shared / "outside" / "dynobench" / f"{name}.yaml") == (True, 0)


def test_each_failure_says_why(learned):
    _, queries, planner = planner_for(learned, "car", time_budget=1e-9)
    with pytest.raises(UnsafeEndpointError, match=r"start \(x=0.3, y=-0.3\) is itself unsafe.* 0.0") as caught:
        planner.plan(Query([0.3, -0.3, 0, 0, 0], queries[0].goal))
    assert (caught.value.cause, caught.value.place.tolist()) == ("start", [0.3, -0.3])
    with pytest.raises(UnsafeEndpointError, match=r"goal .* too uncertain.*probability 0.5") as caught:
        planner.plan(Query(queries[0].start, [30.0, 0.0]))
    assert (caught.value.cause, caught.value.place.tolist()) == ("goal", [30, 0])
    with pytest.raises(NoPlanError, match=r"time budget.*more time may find it") as caught:
        planner.plan(queries[0])
    assert caught.value.cause == "time"
    with pytest.raises(PlanningError, match="call plan first"):
        planner.act(queries[0].start)


def test_a_gap_between_demonstrations_is_located():
    controls, rng = np.array([[0.2, 0.1]] * 6 + [[0.2, -0.1]] * 6), np.random.default_rng(0)
    islands = [Point().rollout(np.array([x, 0.0]), controls) for x in (0.0, 10.0)]
    constraint = ConstraintLearner(Point(), GaussianFitter(obstacle_radius=1.0)).learn(islands, rng).constraint
    with pytest.raises(NoPlanError, match=r"no demonstration covered, near \(x=[3-9]\.") as caught:
        GPCCRRT(Point(), constraint, PlannerSettings(time_budget=0.3), rng).plan(Query([0.0, 0.0], [12.4, 0.0]))
    assert caught.value.cause == "uncovered"
    assert 2.4 < caught.value.place[0] < 10


def test_a_start_at_the_goal_is_a_plan_without_steps(learned):
    task, queries, planner = planner_for(learned, "car")
    query = Query(queries[0].start, queries[0].start[:2])
    assert planner.plan(query).length == 0
    assert execute(planner, TaskEnv(task), query).reached


def test_bad_input_is_named(learned):
    _, queries, planner = planner_for(learned, "car")
    with pytest.raises(InputError, match=r"start of the car .* shape \(5,\)"):
        planner.plan(Query([0, 0], [1, 1]))
    with pytest.raises(InputError, match="speed"):
        planner.plan(replace(queries[0], arrival={"speed": 0}))
    with pytest.raises(InputError, match=r"moves in \(x, y, z\)"):
        GPCCRRT(Quadrotor(), planner.constraint, PlannerSettings(), planner.rng)
    bad = {"delta": 1, "time_budget": float("nan"), "refine": "no", "check": "fast", "tracking_error": -0.1}
    for name, value in bad.items():
        with pytest.raises(InputError, match=name):
            PlannerSettings(**{name: value})
