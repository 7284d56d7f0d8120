"""What a report is about."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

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
    """

    query: Query | None
    seconds: float
    plan: "Plan | None" = None
    episode: "Episode | None" = None
    reason: str = ""


@dataclass(frozen=True, eq=False)
class Results:
    """All that is drawn in constraint space. Only the constraint is always there."""

    constraint: Constraint
    robot: Robot | None
    task: Task | None
    evidence: "Evidence | None"
    outcomes: tuple[Outcome, ...]

    @property
    def plans(self) -> "Mapping[int, Plan]":
        """The plans that were found, by their query's row."""
        return {row: outcome.plan for row, outcome in enumerate(self.outcomes) if outcome.plan}
