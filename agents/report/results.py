"""What a run's stages hand to its report."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gpcl.constraint import Constraint
from gpcl.envs.robots import Robot
from gpcl.envs.scoring import Score
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query

# Planning must not pay for the learner's imports, nor learning for the planner's.
if TYPE_CHECKING:
    from gpcl.agents.learner.evidence import Evidence, Fit
    from gpcl.agents.planner.plan import Episode, Plan


@dataclass(frozen=True, eq=False)
class Outcome:
    """What came of one query. `reason` says why there is no plan, or why acting on it broke off."""

    query: Query
    seconds: float
    plan: "Plan | None" = None
    episode: "Episode | None" = None
    reason: str = ""


@dataclass(frozen=True, eq=False)
class Results:
    """Only train.py has every part: learn.py has no task, score or outcomes, and plan.py has only outcomes."""

    robot: Robot
    constraint: Constraint
    evidence: "Evidence | None" = None
    fit: "Fit | None" = None
    task: Task | None = None
    score: Score | None = None
    outcomes: tuple[Outcome, ...] = ()

    @property
    def plans(self) -> "dict[int, Plan]":
        """The plans that were found, by their query's row."""
        return {row: outcome.plan for row, outcome in enumerate(self.outcomes) if outcome.plan}
