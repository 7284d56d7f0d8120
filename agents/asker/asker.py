"""The agent."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from gpcl.agents.asker.ends import Ends
from gpcl.agents.asker.extent import checked_corners, joint_bounds
from gpcl.agents.asker.motions import motions_of
from gpcl.agents.asker.obstacle_map import ObstacleMap
from gpcl.agents.asker.plannability import find_needs
from gpcl.agents.asker.window import window_requests
from gpcl.agents.demonstrations import check_states
from gpcl.agents.planner import PlannerSettings
from gpcl.agents.request import Request
from gpcl.arguments import Array, whole_number
from gpcl.constraint import Constraint
from gpcl.envs.robots import Robot, UrdfRobot
from gpcl.envs.trajectory import Query, Recording, Trajectory
from gpcl.errors import InputError


class Asker:
    """Proposes the next starts and goals to demonstrate.

    Args:
        robot: What is known.
        goal_window: (2, goal_axes) the region for starts and goals. By default it is the window, if that is in the
            space of positions; the joints' limits of an arm from a URDF file; or else what the demonstrations span.

    Example:
        With nothing known yet, it asks for a long way across the window:

        >>> from gpcl.envs.robots import Point
        >>> request = Asker(Point()).for_window(None, [(0, 0), (8, 8)], 1, np.random.default_rng(0))[0]
        >>> bool(np.linalg.norm(request.query.goal - request.query.start) > 8)
        True
    """

    def __init__(self, robot: Robot, goal_window: ArrayLike | None = None) -> None:
        robot.check()
        self.robot, self._motions = robot, motions_of(robot)
        self.goal_window = None if goal_window is None else checked_corners("goal_window", goal_window, robot.goal_axes)

    def for_window(
        self,
        constraint: Constraint | None,
        window: ArrayLike,
        count: int,
        rng: np.random.Generator,
        demonstrations: Sequence[Trajectory | Recording] = (),
        refused: Sequence[Query] = (),
    ) -> list[Request]:
        """The `count` demonstrations that should settle most of a window's uncertainty, best first.

        A request's gain is the share of that uncertainty which it should settle after those before it, times the
        chance that it is answered.

        Args:
            constraint: What is learned so far, or None while no demonstration has a contact.
            window: (2, axes) the lower and upper corner of the region to know. With a body, it is in the workspace.
            count: How many to return. There are fewer only if no other would settle anything.
            rng: The source of all randomness.
            demonstrations: Those so far. None is asked for again, and without a constraint, they show what is safe.
            refused: The queries that were asked for in vain. None is asked for again, and their ends are avoided.

        Raises:
            InputError: If the constraint has no uncertainty, or no likely motion of the robot would settle any.
        """
        robot, window = self.robot, checked_corners("window", window, self.robot.axes)
        whole_number("count", count)
        if constraint is not None and constraint.axes != robot.axes:
            raise InputError(
                f"the constraint is on ({', '.join(constraint.axes)}), "
                f"but that of the {robot.name} is on ({', '.join(robot.axes)})"
            )
        if constraint is not None and not constraint.predict(window)[1].any():
            raise InputError("the constraint has no uncertainty, so it cannot say what to ask: use learner=gp")
        check_states(robot, demonstrations)
        for query in refused:
            robot.check_query(query)

        demonstrations = [each for each in demonstrations if len(self._motions.path(each))]
        paths = list(map(self._motions.path, demonstrations))
        visited = [np.empty((0, len(robot.axes))), *(self._motions.swept(each)[0] for each in demonstrations)]
        obstacles = ObstacleMap(constraint, window, _finite_rows(np.vstack(visited)))
        pairs = [[robot.positions(query.start[None])[0], query.goal] for query in refused if not query.at_tip]
        bounds = self._bounds(window, paths)
        ends = Ends(self._motions, obstacles, bounds, paths, np.reshape(pairs, (-1, *bounds.shape)))
        if not (requests := window_requests(self._motions, obstacles, ends, demonstrations, count, rng)):
            raise InputError(
                f"no motion of the {robot.name} would settle anything in the window {window.tolist()}: "
                "it is out of reach, beyond the known limits, or predicted to be unsafe"
            )
        return requests

    def for_queries(
        self,
        constraint: Constraint | None,
        queries: Sequence[Query],
        delta: float,
        count: int,
        rng: np.random.Generator,
        demonstrations: Sequence[Trajectory | Recording] = (),
        refused: Sequence[Query] = (),
        settings: PlannerSettings | None = None,
    ) -> list[Request]:
        """At most `count` demonstrations that should give the queries plans at `delta`, best first.

        It plans for each query, so one that fails takes the planner's time budget. There are no requests if all have
        a plan. A query that needs n requests adds 1 / n to the gain of each.

        Args:
            constraint, rng, demonstrations, refused: As for `for_window`.
            settings: The planner's, apart from delta.

        Warns:
            GpclWarning: No demonstration would help a query, as when its goal is inside a learned obstacle.

        Raises:
            PlanningError: That holds of every query without a plan.
        """
        count, settings = whole_number("count", count), replace(settings or PlannerSettings(), delta=delta)
        needs = find_needs(self, constraint, queries, settings, rng, demonstrations, refused)
        needs.check()
        return needs.best(count)

    def _bounds(self, window: Array, paths: list[Array]) -> Array:
        """(2, goal_axes) the region for starts and goals."""
        robot = self.robot
        if self.goal_window is not None:
            return self.goal_window
        if robot.constrains_position:
            return window
        if isinstance(robot, UrdfRobot):
            return joint_bounds(robot)
        if not paths or not np.ptp(np.vstack(paths), axis=0).all():
            raise InputError(
                f"the window of the {robot.name} says nothing of where it may go in {', '.join(robot.goal_axes)}: "
                "give a goal_window, or demonstrations that span one"
            )
        return np.quantile(np.vstack(paths), [0, 1], axis=0)


def _finite_rows(points: Array) -> Array:
    return points[np.isfinite(points).all(axis=1)]
