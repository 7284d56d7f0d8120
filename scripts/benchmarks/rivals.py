"""Time to a first plan beside OMPL's control planners, and beside splitting the risk by Boole's inequality."""

from typing import Any

import numpy as np

from gpcl.agents.planner import PlannerSettings
from gpcl.agents.planner.risk.checkpoints import checkpoints
from gpcl.arguments import Array
from gpcl.constraint import Constraint
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Query
from gpcl.errors import MissingDependencyError
from gpcl.scripts.benchmarks.bench import Bench, Row, isolated, timed
from gpcl.scripts.benchmarks.planners import QUERY_SETS, median, reference_problem, solve

try:
    from ompl import base, control, util
except ImportError:
    raise MissingDependencyError.of("OMPL", "ompl>=2.0") from None

_TAU, _SECONDS, _QUERIES = 2.33, 2.0, 10
# Bounds on the states beyond the position, in their own units.
_OTHER_STATES = 7.0


def rivals(bench: Bench) -> list[Row]:
    """A query that a planner does not solve counts as its whole time limit."""
    return [row for rows in isolated(_compare, [(bench, name) for name in bench.among(*QUERY_SETS)]) for row in rows]


def _compare(bench: Bench, name: str) -> list[Row]:
    util.setLogLevel(util.LOG_NONE)
    util.RNG.setSeed(1)
    task, constraint, queries = reference_problem(bench, name)
    queries, results = queries[:_QUERIES], {}
    for check, label in (("incremental", "GP-CCRRT"), ("boole", "GP-CCRRT, Boole")):
        plans = solve(task, constraint, queries, PlannerSettings(time_budget=_SECONDS, refine=False, check=check))
        results[label] = [(task.robot.path(plan.trajectory), plan.seconds) for plan in plans.values()]
    for planner in (control.RRT, control.KPIECE1):
        attempts = [timed(_ompl_plan, planner, task.robot, constraint, query) for query in queries]
        results[f"OMPL {planner.__name__}"] = [(path, seconds) for path, seconds in attempts if path is not None]
    rows: list[Row] = []
    for label, found in results.items():
        chances = [
            constraint.safety_probability(checkpoints(path, constraint.coverage.resolution)) for path, _ in found
        ]
        rows.append(
            {
                "set": name,
                "planner": label,
                "solved": f"{len(found)} of {len(queries)}",
                "first plan, s": median([seconds for _, seconds in found] + [_SECONDS] * (len(queries) - len(found))),
                "median joint probability": median(chances),
                "lowest": min(chances, default=None),
                "broke the truth": sum(task.world.violated(path) for path, _ in found),
            }
        )
    return rows


def _ompl_plan(planner: Any, robot: Robot, constraint: Constraint, query: Query) -> Array | None:
    """The waypoints of a plan whose every step has mean + 2.33 std <= 0. The position leads each robot's state."""
    size, axes, inputs = len(robot.states), len(robot.axes), len(robot.controls)
    corners = np.vstack([constraint.region, query.start[:axes], query.goal])
    padding, others = 10 * constraint.coverage.resolution, [_OTHER_STATES] * (size - axes)
    space = base.RealVectorStateSpace(size)
    space.setBounds(
        _bounds(np.r_[corners.min(axis=0) - padding, np.negative(others)], np.r_[corners.max(axis=0) + padding, others])
    )
    space.registerDefaultProjection(
        base.RealVectorOrthogonalProjectionEvaluator(space, [padding] * axes, list(range(axes)))
    )
    controls = control.RealVectorControlSpace(space, inputs)
    # The largest cube within the limit on the norm.
    largest = np.full(inputs, robot.max_control / np.sqrt(inputs))
    controls.setBounds(_bounds(-largest, largest))
    setup = control.SimpleSetup(controls)
    information = setup.getSpaceInformation()

    def propagate(state: Any, action: Any, _: float, result: Any) -> None:
        result[0:size] = robot.step(np.array([state[0:size]]), np.array([[action[i] for i in range(inputs)]]))[
            0
        ].tolist()

    def is_valid(state: Any) -> bool:
        if not space.satisfiesBounds(state):
            return False
        mean, std = constraint.predict([state[0:axes]])
        return bool(mean[0] + _TAU * std[0] <= 0)

    class Goal(base.GoalSampleableRegion):
        def distanceGoal(self, state: Any) -> float:
            return float(np.linalg.norm(query.goal - state[0:axes]))

        def sampleGoal(self, state: Any) -> None:
            state[0:size] = [*query.goal.tolist(), *[0.0] * (size - axes)]

        def maxSampleCount(self) -> int:
            return 1

    setup.setStatePropagator(propagate)
    setup.setStateValidityChecker(is_valid)
    information.setPropagationStepSize(robot.dt)
    information.setMinMaxControlDuration(1, 8)
    start, goal = space.allocState(), Goal(information)
    start[0:size] = query.start.tolist()
    goal.setThreshold(robot.goal_tolerance)
    setup.setStartState(start)
    setup.setGoal(goal)
    setup.setPlanner(planner(information))
    setup.solve(_SECONDS)
    if not setup.haveExactSolutionPath():
        return None
    path = setup.getSolutionPath()
    path.interpolate()
    return np.array([state[0:axes] for state in path.getStates()])


def _bounds(low: Array, high: Array) -> Any:
    bounds = base.RealVectorBounds(len(low))
    bounds.low, bounds.high = low.tolist(), high.tolist()
    return bounds
