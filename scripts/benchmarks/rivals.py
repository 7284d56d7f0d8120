"""Time to a first plan beside OMPL's planners, and beside splitting the risk by Boole's inequality."""

import pickle
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from gpcl.agents.planner import GPCCRRT, PlannerSettings
from gpcl.agents.planner.risk.checkpoints import checkpoints
from gpcl.agents.planner.risk.tube import certify_tube
from gpcl.agents.threads import one_blas_thread
from gpcl.arguments import Array
from gpcl.constraint import Constraint
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Query
from gpcl.errors import PlanningError
from gpcl.scripts.benchmarks.bench import Bench, Row, isolated
from gpcl.scripts.benchmarks.ompl_planners import OmplPlanner, planners_for, util
from gpcl.scripts.benchmarks.planners import QUERY_SETS, reference_problem

_DELTA, _SECONDS = 0.1, 2.0

#: Gives the (n, d) waypoints of a query's first plan, or None.
Planner = Callable[[Query], Array | None]


def rivals(bench: Bench) -> list[Row]:
    """Each planner gets its own copy of the constraint, with nothing cached, and then the queries in turn.

    It keeps what it has built or cached, so the first query pays for that, and the mean shows it. Times are of the
    processor, on one thread. A query without a plan counts as the time that it took to give up.
    """
    return [row for rows in isolated(_compare, [(bench, name) for name in bench.among(*QUERY_SETS)]) for row in rows]


@one_blas_thread()
def _compare(bench: Bench, name: str) -> list[Row]:
    util.RNG.setSeed(1)
    task, constraint, queries = reference_problem(bench, name)
    makers = {"GP-CCRRT": partial(_ours, "incremental"), "GP-CCRRT, Boole": partial(_ours, "boole")}
    makers |= {f"OMPL {label}": partial(_theirs, label) for label in planners_for(task.robot)}
    rows: list[Row] = []
    for label, make in makers.items():
        own, paths, seconds = pickle.loads(pickle.dumps(constraint)), [], []
        started = time.process_time()
        planner = make(task.robot, own)
        for query in queries:
            path = planner(query)
            seconds.append(time.process_time() - started)
            paths += [] if path is None else [path]
            started = time.process_time()
        rows.append(
            {
                "set": name,
                "planner": label,
                "solved": f"{len(paths)} of {len(queries)}",
                "median, ms": 1e3 * float(np.median(seconds)),
                "mean, ms": 1e3 * float(np.mean(seconds)),
                "within delta": sum(_risk(constraint, path) <= _DELTA for path in paths),
                "broke the truth": sum(task.world.violated(path) for path in paths),
            }
        )
    return rows


def _ours(check: str, robot: Robot, constraint: Constraint) -> Planner:
    settings = PlannerSettings(_DELTA, _SECONDS, refine=False, check=check)
    planner = GPCCRRT(robot, constraint, settings, np.random.default_rng(0))

    def plan(query: Query) -> Array | None:
        try:
            return robot.path(planner.plan(query).trajectory)
        except PlanningError:
            return None

    return plan


def _theirs(label: str, robot: Robot, constraint: Constraint) -> Planner:
    return partial(OmplPlanner(label, robot, constraint, _DELTA).plan, seconds=_SECONDS)


def _risk(constraint: Constraint, path: Array) -> float:
    """By the certificate's estimator. `safety_probability` is finer, and takes half a minute on a path of the arm."""
    points = checkpoints(path, constraint.coverage.resolution / 2)
    return 1 - certify_tube(constraint, points, 0.0, _DELTA, np.random.default_rng(0))[1].probability
