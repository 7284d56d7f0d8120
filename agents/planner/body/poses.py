"""States within a robot's known limits, and with its tip at a goal: inverse kinematics."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from gpcl.arguments import Array, Mask
from gpcl.envs.robots import Robot
from gpcl.envs.robots.known import uses_control
from gpcl.envs.symbolic import Batched, Expression, trace

# How far inside its inequalities, which are of order one, a state is put.
_INSIDE, _ROUNDING = 0.01, 1e-6
_ITERATIONS, _DAMPING, _LONGEST_STEP = 30, 1e-4, 0.5


class Poses:
    """Moves many states at once, by damped Gauss-Newton steps, to the nearest that do what is asked."""

    def __init__(self, robot: Robot) -> None:
        def of_state(formula: Expression, state: Expression) -> Expression:
            rows = ca.SX(formula(state, ca.SX.zeros(len(robot.controls))))
            return ca.vertcat(ca.SX(0, 1), *(rows[row] for row in np.flatnonzero(~uses_control(robot, formula))))

        def residuals(state: Expression, goal: Expression, weight: Expression) -> tuple[Expression, ...]:
            limits = ca.vertcat(of_state(robot.inequalities, state), robot.comfort(state), -1)
            equalities, miss = of_state(robot.equalities, state), weight * (robot.tip(state) - goal)
            rows = ca.vertcat(miss, equalities, ca.fmax(limits + _INSIDE, 0))
            slopes = ca.jacobian(rows, state)
            return slopes.T @ rows, slopes.T @ slopes, ca.mmax(limits), ca.norm_2(miss)

        state = ca.SX.sym("state", len(robot.states))
        used = ca.which_depends(ca.SX(robot.tip(state)), state, 1, False)
        self._robot, self.moving_the_tip = (
            robot,
            [name for name, moves in zip(robot.states, used, strict=True) if moves],
        )
        self._residuals = Batched(trace("residuals", residuals, len(robot.states), len(robot.axes), 1))

    def allowed(self, states: Array) -> Mask:
        """Which of the (n, states) keep the known inequalities."""
        no_goals = np.zeros((len(states), len(self._robot.axes)))
        return self._residuals(states, no_goals, np.zeros(len(states)))[2][:, 0] <= _ROUNDING

    def project(self, states: Array, tip: Array | None = None, held: Sequence[int] = ()) -> Array:
        """For those of the (n, states) where it succeeds, a state nearby within the limits, and with its `tip` there.

        The states with the `held` indices stay as they are.
        """
        count, size = states.shape
        goals = np.broadcast_to(0.0 if tip is None else tip, (count, len(self._robot.axes)))
        states, weights, moving = states.copy(), np.full(count, tip is not None), np.arange(count)
        free = ~np.isin(np.arange(size), held)
        for _ in range(_ITERATIONS):
            gradient, hessian = self._residuals(states[moving], goals[moving], weights[moving])[:2]
            gradient, hessian = free * gradient, np.outer(free, free) * hessian.reshape(-1, size, size)
            hessian += _DAMPING * np.eye(size)
            steps = np.nan_to_num(np.linalg.solve(hessian, gradient[..., None])[..., 0])
            lengths = np.linalg.norm(steps, axis=1)
            states[moving] -= steps / np.maximum(lengths / _LONGEST_STEP, 1.0)[:, None]
            if not len(moving := moving[lengths > 1e-6]):
                break
        worst, miss = (each[:, 0] for each in self._residuals(states, goals, weights)[2:])
        return states[(worst <= 0) & (miss <= self._robot.goal_tolerance / 10)]
