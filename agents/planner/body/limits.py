"""A robot's known inequalities, compiled once. Those of self-collision take thousands of operations."""

from copy import copy

import casadi as ca
import numpy as np

from gpcl.arguments import Array
from gpcl.envs.robots import Robot, UrdfRobot
from gpcl.envs.robots.known import Formula, over_step
from gpcl.envs.symbolic import Batched, Expression, trace
from gpcl.envs.trajectory import Trajectory


def compiled(robot: Robot, inequalities: Formula | None = None) -> Robot:
    """A copy whose `inequalities` are one CasADi function: of its own, or of these."""
    changed, formula = copy(robot), inequalities or robot.inequalities
    vars(changed)["inequalities"] = trace("inequalities", formula, len(robot.states), len(robot.controls))
    return changed


class Limits:
    """Says which inequalities an optimiser needs: the linear ones, which are cheap, and any that a motion breaks.

    An arm's link could pass through another in one step, so self-collision is checked within steps too. `lever` is
    about the furthest that a sphere moves for a unit change of the state.
    """

    def __init__(self, robot: Robot, lever: float) -> None:
        state, control = ca.SX.sym("state", len(robot.states)), ca.SX.sym("control", len(robot.controls))
        rows, both = ca.SX(robot.inequalities(state, control)), ca.vertcat(state, control)
        self.linear = frozenset(row for row in range(rows.numel()) if ca.jacobian(rows[row], both).is_constant())
        spacing = robot.self_collision.spacing if isinstance(robot, UrdfRobot) else np.inf
        self._robot, self._shares = robot, np.linspace(0, 1, 2 + int(robot.max_control * lever / spacing))[1:-1]

        def values(*step: Expression) -> Expression:
            return ca.vertcat(over_step(robot, robot.inequalities, *step), -1)

        self._values = Batched(trace("values", values, state.numel(), control.numel(), state.numel()))

    def broken(self, motion: Trajectory) -> frozenset[int]:
        steps = motion.states[:-1], motion.controls, motion.states[1:]
        values = np.maximum(self._values(*steps)[0], self.within(*steps))
        return frozenset(np.flatnonzero((values > 0).any(axis=0)).tolist())

    def within(self, states: Array, controls: Array, following: Array) -> Array:
        """(n, rows): the worst of each row inside n steps. One that starts broken must only grow no worse."""
        if not len(self._shares):
            return np.full((len(states), 1), -1.0)
        places = (states + share * (following - states) for share in (0.0, *self._shares))
        first, *later = (self._values(states, controls, place)[0] for place in places)
        return np.max(later, axis=0) - np.maximum(first, 0.0)

    def keeping(self, rows: frozenset[int]) -> Robot:
        """A copy of the robot with only these inequalities."""
        robot, curved = self._robot, sorted(rows - self.linear)

        def chosen(state: Expression, control: Expression) -> Expression:
            move, every = robot.dynamics(state, control) - state, ca.SX(robot.inequalities(state, control))
            inside = [robot.inequalities(state + share * move, control)[curved] for share in self._shares if curved]
            return ca.vertcat(ca.SX(0, 1), *(every[row] for row in sorted(rows)), *inside)

        return compiled(robot, chosen)
