"""A robot's known constraints, as they bear on one step of a motion."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from gpcl.arguments import Mask
from gpcl.envs.symbolic import Expression

if TYPE_CHECKING:
    from gpcl.envs.robots.base import Robot

Formula = Callable[[Expression, Expression], Expression]

# How far from zero a plan's equalities, which are of order one, may be.
EQUALITY_TOLERANCE = 1e-5


def uses_control(robot: "Robot", formula: Formula) -> Mask:
    """Which rows of a formula of the state and the control depend on the control."""
    state, control = ca.SX.sym("state", len(robot.states)), ca.SX.sym("control", len(robot.controls))
    rows = ca.SX(formula(state, control))
    return np.array([ca.depends_on(rows[row], control) for row in range(rows.numel())], dtype=bool)


def over_step(
    robot: "Robot", formula: Formula, state: Expression, control: Expression, following: Expression
) -> Expression:
    """The formula's rows. Those of the state alone are taken where the step ends: it cannot change its start."""
    before, after = (ca.SX(formula(at, control)) for at in (state, following))
    rows = (before[row] if used else after[row] for row, used in enumerate(uses_control(robot, formula)))
    return ca.vertcat(ca.SX(0, 1), *rows)


def excess(robot: "Robot", state: Expression, control: Expression, following: Expression) -> Expression:
    """By how much a step breaks the known constraints. At most zero if it keeps them."""
    limits, equalities = (over_step(robot, f, state, control, following) for f in (robot.limits, robot.equalities))
    return ca.mmax(ca.vertcat(limits, ca.fabs(equalities) - EQUALITY_TOLERANCE))
