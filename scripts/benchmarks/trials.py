"""One world of the reliability benchmark: learn, plan, and check every claim against the truth."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from gpcl.agents.learner import ConstraintLearner
from gpcl.agents.planner import GPCCRRT, PlannerSettings
from gpcl.constraint import Constraint
from gpcl.envs.scoring import score, score_points
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query
from gpcl.errors import GpclError, PlanningError, UnsafeEndpointError
from gpcl.scripts.benchmarks.bench import quietly
from gpcl.scripts.benchmarks.collisions import Collisions
from gpcl.scripts.benchmarks.query_kinds import CLEAR, joined_queries, other_queries
from gpcl.scripts.benchmarks.random_worlds import Case, make_case

#: The verdict of a world from which nothing was learned.
REFUSED = "refused"
#: FS at tau 2.33, in percent: at most this is accurate.
ACCURATE = 0.05
# Joined queries for each plan that is wanted.
_JOINED_SHARE = 1 / 3
_JOINED_DELTA = 0.1
# Any other query takes one of these at random. Large deltas let plans go where the model is unsure.
_OTHER_DELTAS = (0.01, 0.1, 0.1, 0.3, 0.3)
# The most queries that are drawn for each plan that is wanted.
_MOST_QUERIES = 20
# Searches in vain take most of the time, so a world drops a kind of query once they outnumber its plans by this many.
_SURPLUS_FAILURES = 3


@dataclass(frozen=True)
class Attempt:
    """One query.

    result: "plan", "end refused" (its start or goal is not safe enough), "no plan", or "no constraint".
    risk: 1 - the plan's safety probability. collided: whether its motion enters a true obstacle.
    cause: the `PlanningError`'s, if there is no plan.
    """

    kind: str
    delta: float
    query: Query
    result: str
    risk: float | None = None
    collided: bool | None = None
    cause: str = ""


@dataclass
class Trial:
    """One world. Its rates are in percent, and None if nothing was learned.

    clear_states, sure_states: how many demonstrated states are clear of every obstacle, and how many of those are sure.
    seconds: the processor's, for all of it.
    """

    seed: int
    family: str
    obstacles: int
    demonstrations: int
    noise: float
    clear_states: int
    sure_states: int = 0
    fs: float | None = None
    fu: float | None = None
    verdict: str = REFUSED
    reasons: str = ""
    attempts: list[Attempt] = field(default_factory=list)
    seconds: float = 0.0

    @property
    def plans(self) -> list[Attempt]:
        return [attempt for attempt in self.attempts if attempt.result == "plan"]


def collisions(attempts: Sequence[Attempt]) -> Collisions:
    """Of the attempts that found a plan."""
    risks = [each.risk for each in attempts if each.risk is not None]
    return Collisions(np.array(risks), sum(bool(each.collided) for each in attempts))


def run_trial(seed: int, plans: int, time_budget: float) -> Trial:
    """The world of this seed, with queries until there are that many plans.

    A joined query has the planner's default time. The others, of which many have no plan, get `time_budget` seconds.
    """
    started = time.process_time()
    trial = judge(make_case(seed), seed, plans, time_budget)
    trial.seconds = time.process_time() - started
    return trial


def judge(case: Case, seed: int, plans: int, time_budget: float) -> Trial:
    """A refusal to learn counts against the learner: no state is sure, and no joined query is solved."""
    task, paths = case.task, [each.states for each in case.demonstrations]
    # Streams of their own, so that a change to the learner or the planner leaves the queries as they are.
    query_rng, learning_rng, planning_rng = np.random.default_rng(seed).spawn(3)
    states = np.vstack(paths)
    clear = states[task.world.clearance(states)[0] >= CLEAR]
    joined = joined_queries(task.world, paths, round(_JOINED_SHARE * plans), query_rng)
    trial = Trial(seed, case.family, case.obstacles, len(paths), case.noise, len(clear))
    try:
        with quietly():
            constraint = ConstraintLearner(task.robot).learn(case.recordings, learning_rng).constraint
    except GpclError as error:
        trial.reasons = str(error)
        trial.attempts = [Attempt("joined", _JOINED_DELTA, query, "no constraint") for query in joined]
        return trial

    result = score(constraint, task)
    trial.fs, trial.fu = result.fs(), result.fu()
    trial.verdict, trial.reasons = constraint.verdict.level, " ".join(constraint.verdict.reasons)
    unsure = score_points(constraint, clear, np.zeros(len(clear))).false_unsafe()
    trial.sure_states = int((~unsure).sum())

    settings = PlannerSettings(_JOINED_DELTA)
    trial.attempts = [attempt(task, constraint, "joined", query, settings, planning_rng) for query in joined]
    surplus = Counter[str]()
    for kind, query in islice(other_queries(task, case.demonstrations, query_rng), _MOST_QUERIES * plans):
        settings = PlannerSettings(float(query_rng.choice(_OTHER_DELTAS)), time_budget)
        if len(trial.plans) >= plans:
            break
        if surplus[kind] < _SURPLUS_FAILURES:
            latest = attempt(task, constraint, kind, query, settings, planning_rng)
            trial.attempts.append(latest)
            surplus[kind] += (latest.result == "no plan") - (latest.result == "plan")
    return trial


def attempt(
    task: Task, constraint: Constraint, kind: str, query: Query, settings: PlannerSettings, rng: np.random.Generator
) -> Attempt:
    """Plan, and check the whole motion in the true world: exactly for boxes, else at 1/50 of the least radius."""
    try:
        plan = GPCCRRT(task.robot, constraint, settings, rng.spawn(1)[0]).plan(query)
    except PlanningError as error:
        result = "end refused" if isinstance(error, UnsafeEndpointError) else "no plan"
        return Attempt(kind, settings.delta, query, result, cause=error.cause)
    collided = task.world.violated(task.robot.path(plan.trajectory))
    return Attempt(kind, settings.delta, query, "plan", 1 - plan.safety_probability, collided)
