"""Random poses in which a robot's body is clear of the obstacles."""

import casadi as ca
import numpy as np

from gpcl.arguments import Array, Mask
from gpcl.envs.robots.known import uses_control
from gpcl.envs.symbolic import Batched, Expression, trace
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query
from gpcl.errors import InputError

_BATCH, _MOST_BATCHES = 64, 200
# In shares of the task's size.
_CLEARANCE = 0.02


class FreePoses:
    """What `FreeSpace` is to a point, by sampling, since a body may have too many joints for a grid."""

    def __init__(self, task: Task) -> None:
        self.task, robot = task, task.robot
        #: (2, goal_axes) the region that positions are drawn from.
        self.bounds = task.window if task.goal_window is None else task.goal_window
        rows = np.flatnonzero(~uses_control(robot, robot.limits)).tolist()

        def placed(state: Expression) -> tuple[Expression, ...]:
            limits = robot.limits(state, ca.SX.zeros(len(robot.controls)))
            return robot.tip(state), sum((limits[row] > 0 for row in rows), 0)

        self._placed = Batched(trace("placed", placed, len(robot.states)))

    def at_rest(self, positions: Array, headings: Array) -> Array:
        """(n, goal_axes) twice -> (n, states)."""
        robot = self.task.robot
        if robot.goal_axes == robot.states:
            return positions
        return np.array(list(map(robot.rest_state, positions, headings))).reshape(len(positions), len(robot.states))

    def allowed(self, states: Array) -> Mask:
        """Which of (n, states) keep the known limits, such as those of joints and of self-collision."""
        return self._placed(states)[1][:, 0] == 0

    def in_window(self, states: Array, margin: float = 0.0) -> Mask:
        """Which of (n, states) have the robot's tip within `margin` of the task's window."""
        tips = self._placed(states)[0]
        return ((self.task.window[0] - margin <= tips) & (tips <= self.task.window[1] + margin)).all(axis=1)

    def sample(self, count: int, rng: np.random.Generator, clearance: float) -> Array:
        """(count, states) at rest, within the known limits, with the tip in the window and the body this clear."""
        found = np.empty((0, len(self.task.robot.states)))
        for batch in range(_MOST_BATCHES * count):
            positions = rng.uniform(self.bounds[0], self.bounds[1], (_BATCH, self.bounds.shape[1]))
            states = self.at_rest(positions, rng.normal(size=positions.shape))
            states = states[self.in_window(states) & self.allowed(states)]
            found = np.vstack([found, states[self.task.lifted.clearance(states) > clearance]])
            if len(found) >= count:
                return found[:count]
            if not len(found) and batch >= _MOST_BATCHES:
                break
        raise InputError(
            f"the {self.task.robot.name} has too few poses with its tip in the window of the task {self.task.name}, "
            f"{self.task.window.round(3).tolist()}, and its body {clearance:.3g} clear of the obstacles"
        )

    def sample_query(self, rng: np.random.Generator) -> Query:
        """A start at rest and a goal. Only the two ends are checked."""
        states = self.sample(2, rng, _CLEARANCE * self.task.size)
        return Query(states[0], self.task.robot.positions(states)[1])
