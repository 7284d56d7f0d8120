"""The planning stage of train.py and plan.py."""

import sys
import time
import warnings
from collections.abc import Sequence
from functools import partial

from tqdm import tqdm

from gpcl.agents.planner import GPCCRRT, PlannerSettings, execute
from gpcl.agents.planner.requests.proposals import merged
from gpcl.agents.report import Outcome
from gpcl.agents.report.metrics import outcome_metrics
from gpcl.agents.request import Request
from gpcl.constraint import Constraint
from gpcl.envs.environment import TaskEnv
from gpcl.envs.files import write_queries, write_table, write_trajectories
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Query
from gpcl.errors import GpclError, GpclWarning, PlanningError
from gpcl.scripts.runtime.run import Run
from gpcl.scripts.runtime.workers import can_share, shared
from gpcl.scripts.stages.requests import write_requests

_COLUMNS = ("query", "found", "safety_probability", "seconds", "length", "reason")


def solve(
    run: Run,
    robot: Robot,
    constraint: Constraint,
    settings: PlannerSettings,
    queries: Sequence[Query],
    env: TaskEnv | None = None,
) -> tuple[list[Outcome], list[Request]]:
    """Plan for each query, and act if there is an environment. Write queries, plans, outcomes and requests.

    Returns each query's outcome, and what to demonstrate for those without a plan, best first.
    """
    if not run.folder.is_input("queries.csv"):
        with run.folder.writing("queries.csv") as path:
            write_queries(path, robot, queries)
    if not constraint.predict(constraint.region)[1].any():
        message = (
            "this constraint has no uncertainty, so a plan's probability says only that it avoids what was learned"
        )
        warnings.warn(message, GpclWarning, stacklevel=2)
    outcomes: list[Outcome] = []
    with run.stage("plan"), tqdm(desc="planning", total=len(queries), unit="query", leave=False) as progress:
        try:
            # One planner, for its compiled code; a generator for each query, so that none depends on the others.
            planner = GPCCRRT(robot, constraint, settings, run.rng("plan"))
            jobs = [partial(_attempt, run, planner, row, query, env) for row, query in enumerate(queries)]
            with shared(jobs, len(jobs) > 1 and can_share(run.settings)) as results:
                for row, outcome in enumerate(results):
                    outcomes.append(outcome)
                    progress.update()
                    # A single query's failure is the run's own error.
                    if outcome.reason and len(queries) > 1:
                        tqdm.write(f"query {row}: {outcome.reason}", sys.stderr)
        finally:
            _record(run, robot, outcomes, acted=env is not None)
            if requests := merged(robot, {row: outcome.requests for row, outcome in enumerate(outcomes)}):
                write_requests(run, robot, requests, "requests")
    return outcomes, requests


def require_a_plan(outcomes: Sequence[Outcome]) -> None:
    if outcomes and not any(outcome.plan for outcome in outcomes):
        several = f"none of the {len(outcomes)} queries has a plan; outcomes.csv gives each one's reason"
        raise PlanningError(several if len(outcomes) > 1 else outcomes[0].reason)


def _attempt(run: Run, planner: GPCCRRT, row: int, query: Query, env: TaskEnv | None) -> Outcome:
    planner.rng, noise_seed = run.rng("plan", row), int(run.rng("act", row).integers(2**32))
    start = time.perf_counter()
    try:
        plan = planner.plan(query)
    except GpclError as error:
        seconds = time.perf_counter() - start
        return Outcome(query, seconds, reason=str(error), requests=getattr(error, "requests", ()))
    try:
        episode = None if env is None else execute(planner, env, query, seed=noise_seed)
        return Outcome(query, plan.seconds, plan, episode)
    except GpclError as error:
        return Outcome(query, plan.seconds, plan, reason=f"acting on the plan broke off: {error}")


def _record(run: Run, robot: Robot, outcomes: Sequence[Outcome], acted: bool) -> None:
    run.metrics.update(outcome_metrics(outcomes, acted))
    rows = run.metrics["outcomes"]
    with run.folder.writing("plans.csv") as path:
        plans = {row: item.plan.trajectory for row, item in enumerate(outcomes) if item.plan}
        write_trajectories(path, robot, plans, run.settings.get("speed"))
    with run.folder.writing("outcomes.csv") as path:
        write_table(path, _COLUMNS, ([row[column] for column in _COLUMNS] for row in rows))
    if plans:
        run.folder.replace_earlier("plans.csv")
    run.tracker.table("outcomes", rows)
