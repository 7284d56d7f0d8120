"""A robot's known inequalities, compiled once. Those of self-collision take thousands of operations."""

from collections.abc import Iterable
from copy import copy

import casadi as ca
import numpy as np

from gpcl.envs.robots import Robot
from gpcl.envs.robots.known import over_step
from gpcl.envs.symbolic import Batched, Expression, trace
from gpcl.envs.trajectory import Trajectory


def compiled(robot: Robot, rows: Iterable[int] | None = None) -> Robot:
    """A copy whose `inequalities` are one CasADi function: all of them, or only these `rows`."""

    def chosen(state: Expression, control: Expression) -> Expression:
        every = ca.SX(robot.inequalities(state, control))
        return ca.vertcat(ca.SX(0, 1), *(every[row] for row in (range(every.numel()) if rows is None else rows)))

    changed = copy(robot)
    vars(changed)["inequalities"] = trace("inequalities", chosen, len(robot.states), len(robot.controls))
    return changed


class Limits:
    """Says which inequalities an optimiser needs: the linear ones, which are cheap, and any that a motion breaks."""

    def __init__(self, robot: Robot) -> None:
        state, control = ca.SX.sym("state", len(robot.states)), ca.SX.sym("control", len(robot.controls))
        rows, both = ca.SX(robot.inequalities(state, control)), ca.vertcat(state, control)
        self.linear = frozenset(row for row in range(rows.numel()) if ca.jacobian(rows[row], both).is_constant())

        def values(*step: Expression) -> Expression:
            return ca.vertcat(over_step(robot, robot.inequalities, *step), -1)

        self._values = Batched(trace("values", values, state.numel(), control.numel(), state.numel()))

    def broken(self, motion: Trajectory) -> frozenset[int]:
        values = self._values(motion.states[:-1], motion.controls, motion.states[1:])[0]
        return frozenset(np.flatnonzero((values > 0).any(axis=0)).tolist())
