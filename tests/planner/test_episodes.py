import numpy as np
import pytest

from gpcl.agents.planner import GPCCRRT, PlannerSettings
from gpcl.constraint import Coverage
from gpcl.envs.robots import Point
from gpcl.envs.trajectory import Query
from gpcl.errors import GpclWarning, PlanningError
from gpcl.models import BoxConstraint


def test_waiting_at_the_goal_spends_nothing_and_a_reset_starts_a_new_episode():
    square = BoxConstraint(Coverage(("x", "y"), [(-2, -2), (2, 2)], 0.1), -np.ones((1, 2)), np.ones((1, 2)))
    planner = GPCCRRT(Point(), square, PlannerSettings(time_budget=120.0), np.random.default_rng(0))
    query = Query([-2, 0], [2, 0])
    states = planner.plan(query).trajectory.states
    for state in states[:-1]:
        planner.act(state)
    for _ in range(3):
        with pytest.raises(PlanningError, match="at its goal"):
            planner.act(states[-1])
    # The straight way back to the start leads through the square, and was never flown.
    with pytest.warns(GpclWarning, match="new episode"):
        planner.act(query.start)
    assert (planner.replans, planner.risk < 1e-6) == (0, True)
