"""OMPL's planners, given the same robot, constraint, delta and goal region as GP-CCRRT."""

import math

import casadi as ca
import numpy as np

from gpcl.agents.planner.search.steering import STRIDE, discomfort
from gpcl.arguments import Array
from gpcl.constraint import Constraint
from gpcl.envs.robots import Robot
from gpcl.envs.symbolic import Batched, Expression, trace
from gpcl.envs.trajectory import Query
from gpcl.errors import MissingDependencyError

try:
    from ompl import base, control, geometric, util
except ImportError:
    raise MissingDependencyError.of("OMPL", "ompl>=2.0") from None

# The states beyond the position count this much in OMPL's distance, and are sampled within this bound.
_OTHER_WEIGHT, _OTHER_BOUND = 0.05, 10.0
# In strides: how far a feedback law's target may lie along each axis. And the most steps for which it is held.
_REACH, _STEPS = 2, 8
# In strides: the longest edge of a geometric tree.
_RANGE = 3
# Of those tried on other queries, these were the quickest. EST and LBKPIECE1 were not.
_GEOMETRIC = {"RRTConnect": geometric.RRTConnect, "BIT*": geometric.BITstar}
_CONTROL = {"RRT": control.RRT, "KPIECE1": control.KPIECE1}


def planners_for(robot: Robot) -> list[str]:
    """A robot whose state is its position has no dynamics to respect, so the geometric planners serve it too."""
    return [*(_GEOMETRIC if robot.states == robot.axes else ()), *_CONTROL]


class OmplPlanner:
    """Seeks a path on which each checked state has Pr(g > 0) <= `delta`. The position must lead the robot's state.

    That is less than GP-CCRRT must show: a path within `delta` as a whole passes this test, but not the other way
    round. A geometric planner checks its edges at the constraint's resolution, and a control planner only its steps.
    The latter's action is a target for the robot's own feedback law, since random controls seldom fly a quadrotor.
    """

    def __init__(self, name: str, robot: Robot, constraint: Constraint, delta: float) -> None:
        util.setLogLevel(util.LOG_NONE)
        self._name, self._robot, self._constraint, self._delta = name, robot, constraint, delta
        self._stride, axes = STRIDE * constraint.coverage.resolution, len(robot.axes)
        self._weights = np.r_[np.ones(axes), np.full(len(robot.states) - axes, _OTHER_WEIGHT)]

        def step(weighted: Expression, offset: Expression) -> Expression:
            state = weighted / self._weights
            following = robot.dynamics(state, robot.steer(state, state[:axes] + offset))
            # An infinite state is out of bounds, and so invalid.
            return ca.if_else(discomfort(robot, following) > 0, np.inf, following * self._weights)

        self._step = Batched(trace("step", step, len(robot.states), axes))

    def plan(self, query: Query, seconds: float) -> Array | None:
        """The (n, d) waypoints of the first path, if there is one within `seconds`."""
        constraint, size, axes = self._constraint, len(self._weights), len(query.goal)
        corners, others = np.vstack([constraint.region, query.start[:axes], query.goal]), self._weights[axes:]
        low = np.r_[corners.min(axis=0) - self._stride, -_OTHER_BOUND * others]
        high = np.r_[corners.max(axis=0) + self._stride, _OTHER_BOUND * others]
        space = base.RealVectorStateSpace(size)
        space.setBounds(_bounds(low, high))
        projection = base.RealVectorOrthogonalProjectionEvaluator(space, [self._stride] * axes, list(range(axes)))
        space.registerDefaultProjection(projection)
        is_geometric = self._name in _GEOMETRIC
        setup = geometric.SimpleSetup(space) if is_geometric else self._with_controls(space)
        information = setup.getSpaceInformation()

        def is_valid(state: base.State) -> bool:
            return space.satisfiesBounds(state) and bool(constraint.is_safe(np.array([state[0:axes]]), self._delta)[0])

        setup.setStateValidityChecker(is_valid)
        information.setStateValidityCheckingResolution(constraint.coverage.resolution / space.getMaximumExtent())
        start, end = space.allocState(), space.allocState()
        start[0:size] = (query.start * self._weights).tolist()
        end[0:size] = np.pad(query.goal, (0, size - axes)).tolist()
        setup.setStartAndGoalStates(start, end, self._robot.goal_tolerance)
        if size > axes:
            setup.setGoal(goal := _AtPosition(information, query.goal, size))
            goal.setThreshold(self._robot.goal_tolerance)
        setup.setPlanner(planner := (_GEOMETRIC | _CONTROL)[self._name](information))
        if hasattr(planner, "setRange"):
            planner.setRange(_RANGE * self._stride)
        # Any length satisfies this objective, so a planner that optimises stops at its first path too.
        objective = base.PathLengthOptimizationObjective(information)
        objective.setCostThreshold(base.Cost(np.inf))
        setup.setOptimizationObjective(objective)
        setup.solve(seconds)
        if not setup.haveExactSolutionPath():
            return None
        path = setup.getSolutionPath()
        if not is_geometric:
            path.interpolate()
        return np.array([state[0:axes] for state in path.getStates()])

    def _with_controls(self, space: base.RealVectorStateSpace) -> control.SimpleSetup:
        size, axes = len(self._weights), len(self._robot.axes)
        actions, reach = control.RealVectorControlSpace(space, axes), np.full(axes, _REACH * self._stride)
        actions.setBounds(_bounds(-reach, reach))

        def propagate(state: base.State, action: control.Control, _: float, result: base.State) -> None:
            offset = np.array([[action[axis] for axis in range(axes)]])
            result[0:size] = self._step(np.array([state[0:size]]), offset)[0][0].tolist()

        setup = control.SimpleSetup(actions)
        setup.setStatePropagator(propagate)
        setup.getSpaceInformation().setPropagationStepSize(self._robot.dt)
        setup.getSpaceInformation().setMinMaxControlDuration(1, _STEPS)
        return setup


class _AtPosition(base.GoalSampleableRegion):
    """The states of `size` entries that begin with this position."""

    def __init__(self, information: base.SpaceInformation, position: Array, size: int) -> None:
        super().__init__(information)
        self._position, self._size = position.tolist(), size

    def distanceGoal(self, state: base.State) -> float:
        return math.dist(self._position, state[0 : len(self._position)])

    def sampleGoal(self, state: base.State) -> None:
        state[0 : self._size] = self._position + [0.0] * (self._size - len(self._position))

    def maxSampleCount(self) -> int:
        return 1


def _bounds(low: Array, high: Array) -> base.RealVectorBounds:
    bounds = base.RealVectorBounds(len(low))
    bounds.low, bounds.high = low.tolist(), high.tolist()
    return bounds
