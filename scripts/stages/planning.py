"""The planning stage of train.py and plan.py."""

import sys
import time
import warnings
from collections.abc import Sequence

from tqdm import tqdm

from gpcl.agents.planner import GPCCRRT, PlannerSettings, execute
from gpcl.agents.report import Outcome
from gpcl.agents.report.metrics import outcome_metrics
from gpcl.constraint import Constraint
from gpcl.envs.environment import TaskEnv
from gpcl.envs.files import read_queries, write_queries, write_table, write_trajectories
from gpcl.envs.robots import Point, Robot
from gpcl.envs.trajectory import Query
from gpcl.errors import GpclError, GpclWarning, InputError, PlanningError
from gpcl.scripts.runtime.config import Settings, file, left_open, point_settings
from gpcl.scripts.runtime.run import Run

_COLUMNS = ("query", "found", "safety_probability", "seconds", "length", "reason")


def style_robot(settings: Settings, robot: Robot, constraint: Constraint) -> tuple[Robot, list[str]]:
    """The robot as the constraint was learned with it, but for what was given; and the names of what was taken."""
    if not isinstance(settings["style"], bool):
        raise InputError(f"style must be true or false, not {settings['style']!r}")
    style, taken = constraint.style, list[str]()
    if style is None or style.robot != robot.name:
        return robot, taken
    if (given := point_settings(settings)) is not None:
        taken = left_open(settings)
        scales = {name: style.scales[name] for name in taken} | given
        if "max_control" in taken:
            # The demonstrator's speed, at whatever step.
            scales["max_control"] *= scales["dt"] / style.dt
        robot = Point(robot.axes, **scales)
    if settings["style"] and style.cost and style.cost != robot.cost_weights:
        if unknown := [name for name in style.cost if name not in robot.cost_weights]:
            raise InputError(f"the constraint's cost has {unknown[0]}, which this {robot.name} lacks: add style=false")
        robot, taken = robot.with_cost(style.cost), [*taken, "cost"]
    return robot, taken


def choose_queries(settings: Settings, robot: Robot) -> list[Query]:
    """The rows of `queries`, or else the one query that `start`, `goal` and `arrival` make."""
    start, goal, arrival = (settings[key] for key in ("start", "goal", "arrival"))
    if settings["queries"] is not None:
        if (start, goal, arrival) != (None, None, None):
            raise InputError("give either queries=FILE, or start and goal, but not both")
        return read_queries(file(settings, "queries"), robot, settings["columns"])
    if start is None or goal is None:
        raise InputError(
            f"add queries=FILE, or both 'start=[{','.join(robot.states)}]' and 'goal=[{','.join(robot.goal_axes)}]'"
        )
    if not isinstance(arrival, dict | None):
        raise InputError(f"arrival must give states by name, as in 'arrival={{v:0}}', not {arrival!r}")
    query = Query(start, goal, arrival or {})
    if len(query.goal) == len(robot.states) != len(robot.goal_axes):
        rest = {
            name: value for name, value in zip(robot.states, query.goal, strict=True) if name not in robot.goal_axes
        }
        query = Query(start, robot.positions(query.goal[None])[0], {**rest, **query.arrival})
    robot.check_query(query)
    return [query]


def solve(
    run: Run,
    robot: Robot,
    constraint: Constraint,
    settings: PlannerSettings,
    queries: Sequence[Query],
    env: TaskEnv | None = None,
) -> tuple[Outcome, ...]:
    """Plan for each query, and act on the plan if there is an environment. Write queries, plans and outcomes."""
    if not run.folder.is_input("queries.csv"):
        with run.folder.writing("queries.csv") as path:
            write_queries(path, robot, queries)
    if not constraint.predict(constraint.region)[1].any():
        message = (
            "this constraint has no uncertainty, so a plan's probability says only that it avoids what was learned"
        )
        warnings.warn(message, GpclWarning, stacklevel=2)
    outcomes: list[Outcome] = []
    with run.stage("plan"), tqdm(queries, "planning", unit="query", leave=False) as progress:
        try:
            for row, query in enumerate(progress):
                planner = GPCCRRT(robot, constraint, settings, run.rng("plan", row))
                noise_seed = int(run.rng("act", row).integers(2**32))
                outcomes.append(_attempt(planner, query, env, noise_seed))
                # A single query's failure is the run's own error.
                if outcomes[-1].reason and len(queries) > 1:
                    tqdm.write(f"query {row}: {outcomes[-1].reason}", sys.stderr)
        finally:
            _record(run, robot, outcomes, acted=env is not None)
    return tuple(outcomes)


def require_a_plan(outcomes: Sequence[Outcome]) -> None:
    if outcomes and not any(outcome.plan for outcome in outcomes):
        several = f"none of the {len(outcomes)} queries has a plan; outcomes.csv gives each one's reason"
        raise PlanningError(several if len(outcomes) > 1 else outcomes[0].reason)


def _attempt(planner: GPCCRRT, query: Query, env: TaskEnv | None, noise_seed: int) -> Outcome:
    start = time.perf_counter()
    try:
        plan = planner.plan(query)
    except GpclError as error:
        return Outcome(query, time.perf_counter() - start, reason=str(error))
    try:
        episode = None if env is None else execute(planner, env, query, seed=noise_seed)
        return Outcome(query, plan.seconds, plan, episode)
    except GpclError as error:
        return Outcome(query, plan.seconds, plan, reason=f"acting on the plan broke off: {error}")


def _record(run: Run, robot: Robot, outcomes: Sequence[Outcome], acted: bool) -> None:
    run.metrics.update(outcome_metrics(outcomes, acted))
    rows = run.metrics["outcomes"]
    with run.folder.writing("plans.csv") as path:
        write_trajectories(path, robot, {row: item.plan.trajectory for row, item in enumerate(outcomes) if item.plan})
    with run.folder.writing("outcomes.csv") as path:
        write_table(path, _COLUMNS, ([row[column] for column in _COLUMNS] for row in rows))
    run.tracker.table("outcomes", rows)
