"""The planner's speed, the length of its plans, and whether its probability holds."""

from contextlib import suppress

import numpy as np

from gpcl.agents.demonstrator import Demonstrator, pick_queries
from gpcl.agents.learner import ConstraintLearner
from gpcl.agents.planner import GPCCRRT, Plan, PlannerSettings
from gpcl.agents.planner.search.acceptance import PlainCheck
from gpcl.agents.threads import one_blas_thread
from gpcl.constraint import Constraint
from gpcl.envs.files import read_queries
from gpcl.envs.tasks import Task, make_task
from gpcl.envs.trajectory import Query
from gpcl.errors import DemonstrationError, PlanningError
from gpcl.scripts.benchmarks.bench import PAPER_TASKS, Bench, Row, demonstrate, isolated, peak_megabytes, timed

QUERY_SETS = ("point", "car", "quad_box", "quad", "arm")
# About what a first plan takes. The plain check is timed on every tenth batch.
_BATCHES = 30
# Each delta, and its share of the queries.
_DELTAS = {0.3: 0.25, 0.1: 1.0, 0.01: 0.25, 0.001: 0.25}


def planning(bench: Bench) -> list[Row]:
    """The reference queries, with the default settings."""
    return isolated(_plan_reference, [(bench, name) for name in bench.among(*QUERY_SETS)])


def extensions(bench: Bench) -> list[Row]:
    """The same extensions of the same tree, judged by our check and by Algorithm 1's."""
    return isolated(_time_checks, [(bench, name) for name in bench.among("car", "quad", "arm")])


def tree(bench: Bench) -> list[Row]:
    """A search that goes on until it has a thousand nodes for each query asked for."""
    return isolated(_grow, [(bench, name) for name in bench.among("car", "quad")], workers=2)


def calibration(bench: Bench) -> list[Row]:
    """Claimed against observed safety, on the demonstrator's data and new queries."""
    jobs = [(bench, name) for name in bench.among(*reversed(PAPER_TASKS), "terrain")]
    return [row for rows in isolated(_calibrate, jobs, workers=2) for row in rows]


def reference_problem(bench: Bench, name: str) -> tuple[Task, Constraint, list[Query]]:
    (task, demonstrations), rng = bench.demonstrations(name), np.random.default_rng(0)
    constraint = ConstraintLearner(task.robot).learn(demonstrations, rng).constraint
    path = bench.file(name, "queries.csv")
    queries = read_queries(path, task.robot) if path else pick_queries(task, demonstrations, 20, rng)
    return task, constraint, queries[: bench.queries]


def solve(task: Task, constraint: Constraint, queries: list[Query], settings: PlannerSettings) -> dict[int, Plan]:
    plans = {}
    for row, query in enumerate(queries):
        with suppress(PlanningError):
            plans[row] = GPCCRRT(task.robot, constraint, settings, np.random.default_rng(row)).plan(query)
    return plans


def median(values: list[float]) -> float | None:
    return float(np.median(values)) if values else None


def _violations(task: Task, plans: dict[int, Plan]) -> int:
    return sum(task.world.violated(task.robot.path(plan.trajectory)) for plan in plans.values())


def _plan_reference(bench: Bench, name: str) -> Row:
    task, constraint, queries = reference_problem(bench, name)
    plans, ratios, demonstrator = solve(task, constraint, queries, PlannerSettings()), [], Demonstrator(task)
    for row, plan in plans.items():
        # A plan stops within the goal's tolerance, and the demonstrator goes all the way.
        rest = np.linalg.norm(plan.points[-1] - queries[row].goal)
        with suppress(DemonstrationError):
            ratios.append((plan.length + float(rest)) / task.robot.path_length(demonstrator.solve(queries[row])))
    return {
        "set": name,
        "solved": f"{len(plans)} of {len(queries)}",
        "first plan, s": median([plan.first_seconds for plan in plans.values()]),
        "finished, s": median([plan.seconds for plan in plans.values()]),
        "length / demonstrator's": median(ratios),
        "over 1.5 times, %": 100 * float(np.mean(np.greater(ratios, 1.5))) if ratios else None,
        "broke the truth": _violations(task, plans),
    }


@one_blas_thread()
def _time_checks(bench: Bench, name: str) -> Row:
    task, constraint, queries = reference_problem(bench, name)
    rng, ours, plain = np.random.default_rng(0), list[tuple[float, int]](), list[tuple[float, int]]()
    for query in queries[:3]:
        search = GPCCRRT(task.robot, constraint, PlannerSettings(), rng).search(query)
        # As in the paper, it sees only the waypoints. Ours sees the points between them too.
        baseline = PlainCheck(constraint, search.tree, np.inf, rng)
        for batch in range(_BATCHES):
            proposed = search.propose()
            size = int(proposed.valid[:, 0].sum())
            if batch % 10 == 5:
                plain.append((timed(baseline.risks, proposed, search.budget)[1], size))
            risks, seconds = timed(search.check.risks, proposed, search.budget)
            search.accept(proposed, risks)
            ours.append((seconds, size))
    quick, slow = (1e3 * np.divide(*np.sum(times, axis=0)) for times in (ours, plain))
    return {"set": name, "ours, ms": quick, "plain, ms": slow, "x faster": slow / quick}


@one_blas_thread()
def _grow(bench: Bench, name: str) -> Row:
    task, constraint, queries = reference_problem(bench, name)
    search = GPCCRRT(task.robot, constraint, PlannerSettings(), np.random.default_rng(0)).search(queries[0])
    while len(search.tree) < 1000 * bench.queries:
        search.grow()
    return {"set": name, "nodes": len(search.tree), "MB, with learning": peak_megabytes()}


def _calibrate(bench: Bench, name: str) -> list[Row]:
    task, rng, rows = make_task(name), np.random.default_rng(0), list[Row]()
    demonstrations = demonstrate(task)
    constraint = ConstraintLearner(task.robot).learn(demonstrations, rng).constraint
    queries = pick_queries(task, demonstrations, bench.queries, rng)
    for delta, share in _DELTAS.items():
        asked = queries[: max(int(share * len(queries)), 1)]
        plans = solve(task, constraint, asked, PlannerSettings(delta, time_budget=10.0 if share == 1 else 3.0))
        claimed = [plan.safety_probability for plan in plans.values()]
        rows.append(
            {
                "task": name,
                "delta": delta,
                "solved": f"{len(plans)} of {len(asked)}",
                "claimed safe, %": 100 * float(np.mean(claimed)) if plans else None,
                "observed safe, %": 100 - 100 * _violations(task, plans) / len(plans) if plans else None,
            }
        )
    return rows
