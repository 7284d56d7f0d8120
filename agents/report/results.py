"""What a report is about."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gpcl.agents.request import Request
from gpcl.arguments import Array
from gpcl.constraint import Constraint
from gpcl.envs.robots import Robot
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query

# Planning must not pay for the learner's imports, nor learning for the planner's.
if TYPE_CHECKING:
    from gpcl.agents.learner.evidence import Evidence
    from gpcl.agents.planner.plan import Episode, Plan


@dataclass(frozen=True, eq=False)
class Outcome:
    """What came of one query.

    Attributes:
        query: The start and goal. Without it, pictures mark the plan's end as the goal.
        seconds: The time that planning took.
        plan: None if there is none.
        episode: The plan's run in an environment, if it had one.
        reason: Why there is no plan, or why acting on it broke off.
        requests: Without a plan, the demonstrations that should give it one.
    """

    query: Query | None
    seconds: float
    plan: "Plan | None" = None
    episode: "Episode | None" = None
    reason: str = ""
    requests: tuple[Request, ...] = ()


@dataclass(frozen=True, eq=False)
class Results:
    """All that is drawn in constraint space. Only the constraint is always there."""

    constraint: Constraint
    robot: Robot | None
    task: Task | None
    evidence: "Evidence | None"
    outcomes: tuple[Outcome, ...]
    requests: tuple[Request, ...] = ()
    window: Array | None = None

    @property
    def request_states(self) -> list[Array]:
        """For each request, (T, states) on the straight way from its start to rest at its goal."""
        return [straight_way(self.robot, request.query) for request in self.requests] if self.robot else []

    @property
    def request_paths(self) -> list[Array]:
        """The same in constraint space, (T, d)."""
        return [at_rest(self.robot, states) for states in self.request_states] if self.robot else []

    @property
    def plans(self) -> "Mapping[int, Plan]":
        """The plans that were found, by their query's row."""
        return {row: outcome.plan for row, outcome in enumerate(self.outcomes) if outcome.plan}


def straight_way(robot: Robot, query: Query) -> Array:
    """(T, states) from the start to rest at the goal."""
    heading = query.goal - robot.positions(query.start[None])[0]
    return np.linspace(query.start, robot.rest_state(query.goal, heading), 25)


def at_rest(robot: Robot, states: Array) -> Array:
    """(T, states) -> (T, d) in constraint space, without any control."""
    return robot.constraint_points(states, np.zeros((len(states), len(robot.controls))))
