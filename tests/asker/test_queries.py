from pathlib import Path

import numpy as np
import pytest
from analytic_constraints import corridors, disc

from gpcl.agents.asker import Asker
from gpcl.agents.asker.extent import unsure_share
from gpcl.agents.planner import PlannerSettings
from gpcl.envs.robots import Point, UrdfRobot
from gpcl.envs.trajectory import Query
from gpcl.errors import GpclWarning, InputError, PlanningError

CRANE = Path(__file__).parents[1] / "fixtures" / "crane"
BRIEF = PlannerSettings(time_budget=0.05)
GAP = corridors([np.array([[-4.0, 0], [-1, 0]]), np.array([[1.0, 0], [4, 0]])], 0.1)


def ask(constraint, queries, robot=None, delta=0.05, count=3, settings=BRIEF, **history):
    rng = np.random.default_rng(0)
    return Asker(robot or Point()).for_queries(constraint, queries, delta, count, rng, settings=settings, **history)


def test_a_query_with_a_plan_needs_nothing():
    assert ask(GAP, [Query([-4, 0], [-3, 0])], settings=PlannerSettings(time_budget=120, refine=False)) == []


def test_queries_across_one_gap_share_their_request():
    (request,) = ask(GAP, [Query([-4, 0], [4, 0]), Query([3, 0], [-2, 0])])
    assert request.gain == 2
    assert request.settles.startswith("For queries 0, 1.")


def test_without_contacts_it_asks_for_the_query_and_then_for_something_else():
    query = Query([0, 0], [2, 0])
    (first,) = ask(None, [query])
    assert np.allclose([first.query.start, first.query.goal], [query.start, query.goal])
    (second,) = ask(None, [query], demonstrations=[Point().rollout(query.start, np.tile([0.5, 0], (4, 1)))])
    assert np.abs([second.query.start[1], second.query.goal[1]]).max() > 0.5


def test_a_goal_for_an_arms_tip_becomes_a_pose():
    crane = UrdfRobot(CRANE / "crane.urdf", "hand", CRANE / "spheres.csv", max_control=0.2)

    def tip(pose):
        return crane.constraint_points(np.array([pose]), np.zeros((1, 3)))[0]

    (request,) = ask(None, [Query([-1.2, 0, 0.3], tip([1.0, 0.1, 0.2]), at_tip=True)], crane)
    assert not request.query.at_tip
    assert tip(request.query.goal) == pytest.approx(tip([1.0, 0.1, 0.2]), abs=crane.goal_tolerance)
    with pytest.raises(PlanningError, match="cannot reach"):
        ask(None, [Query([-1.2, 0, 0.3], [9, 9, 9], at_tip=True)], crane)


def test_a_query_that_nothing_would_help_is_never_passed_over_in_silence():
    inside, unsure = Query([-2, 0], [0, 0.2]), Query([-2, 0], [-1.05, 0])
    with pytest.raises(PlanningError, match="no demonstration would give query 0 a plan: the goal"):
        ask(disc(), [inside])
    with pytest.warns(GpclWarning, match="no demonstration would give query 1 a plan"):
        assert ask(disc(), [unsure, inside])


@pytest.mark.parametrize(
    ("arguments", "text"), [({"delta": 2}, "delta"), ({"count": 0}, "count"), ({"refused": [Query([0], [1])]}, "start")]
)
def test_bad_input_is_named(arguments, text):
    with pytest.raises(InputError, match=text):
        ask(None, [Query([0, 0], [2, 0])], **arguments)


def test_the_unsure_share_is_the_ring_round_a_disc_and_everything_without_uncertainty():
    window = np.array([[-2.0, -2], [2, 2]])
    ring = np.pi * (1.2326**2 - 0.7674**2)
    assert unsure_share(disc(0.1), window) == pytest.approx(100 * ring / 16, abs=1.5)
    assert unsure_share(disc(0.0), window) == 100
