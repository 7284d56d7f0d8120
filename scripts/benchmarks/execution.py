"""Plans flown with feedback, under disturbance and sensor noise."""

import copy
import warnings
from dataclasses import dataclass

import numpy as np

from gpcl.agents.planner import GPCCRRT, Episode, PlannerSettings, execute
from gpcl.constraint import Constraint
from gpcl.envs.environment import TaskEnv
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query
from gpcl.errors import GpclWarning, PlanningError
from gpcl.scripts.benchmarks.bench import Bench, Row, isolated
from gpcl.scripts.benchmarks.planners import reference_problem


@dataclass(frozen=True)
class Condition:
    """The standard deviations on every state, in SI units, and the tracking error that the planner is told."""

    disturbance: float
    sensor_noise: float
    tracking_error: float


CONDITIONS = (Condition(0.0, 1e-4, 0.0), Condition(2e-3, 2e-3, 0.05))
# Checking a tube takes several times as long as checking a line.
_TIME_BUDGET = 30.0


def execution(bench: Bench) -> list[Row]:
    """Each reference query is planned once at delta = 0.1, and flown with `seeds` draws of the noise."""
    jobs = [(bench, name) for name in bench.among("quad", "car")]
    return [row for rows in isolated(_fly_reference, jobs, workers=2) for row in rows]


def _fly_reference(bench: Bench, name: str) -> list[Row]:
    task, constraint, queries = reference_problem(bench, name)
    return [{"task": name, **fly(task, constraint, queries, condition, bench.seeds)} for condition in CONDITIONS]


def fly(task: Task, constraint: Constraint, queries: list[Query], condition: Condition, flights: int) -> Row:
    """One row. An episode that the planner broke off counts as one that did not arrive."""
    env = TaskEnv(task, disturbance=condition.disturbance, sensor_noise=condition.sensor_noise)
    settings = PlannerSettings(time_budget=_TIME_BUDGET, tracking_error=condition.tracking_error)
    episodes: list[Episode] = []
    planned = broken_off = warned = 0
    for row, query in enumerate(queries):
        planner = GPCCRRT(task.robot, constraint, settings, np.random.default_rng(row))
        try:
            planner.plan(query)
        except PlanningError:
            continue
        planned += 1
        for flight in range(flights):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", GpclWarning)
                try:
                    episodes.append(execute(copy.copy(planner), env, query, seed=row * flights + flight))
                except PlanningError:
                    broken_off += 1
            warned += any(issubclass(each.category, GpclWarning) for each in caught)
    return {
        "disturbance": f"{condition.disturbance:g}",
        "sensor noise": f"{condition.sensor_noise:g}",
        "tracking_error": f"{condition.tracking_error:g}",
        "planned": f"{planned} of {len(queries)}",
        "episodes": len(episodes) + broken_off,
        "arrivals": sum(episode.reached for episode in episodes),
        "collisions": sum(episode.cost > 0 for episode in episodes),
        "sum of claimed risks": float(sum(episode.risk for episode in episodes)),
        "greatest risk": max((episode.risk for episode in episodes), default=None),
        "greatest deviation": max((episode.deviation for episode in episodes), default=None),
        "replans": sum(episode.replans for episode in episodes),
        "warned": warned,
        "broken off": broken_off,
    }
