"""The stationarity condition of one demonstration, as a linear system that is banded in time."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import sparse

from gpcl.agents.vectors import unit
from gpcl.arguments import Array, Mask
from gpcl.envs.robots import Robot
from gpcl.envs.robots.costs import Cost
from gpcl.envs.robots.known import uses_control
from gpcl.envs.symbolic import Batched, Expression, trace
from gpcl.envs.trajectory import Trajectory

# Generous on purpose: a limit wrongly taken as slack makes false contacts, and the opposite only loses one.
ACTIVE_SLACK = 1e-3


@dataclass(frozen=True, eq=False)
class Stationarity:
    """own_t z_t + ahead_t p_t+1 + gradient_t = 0 for each step t, with z_t = (p_t, w_t, nu_t, lambda_t).

    p_t is the multiplier of the equation that fixes x_t: the dynamics, or for t = 0 the start. w_t is the force
    lambda * grad g of the unknown constraint; at the last step it also holds the goal's multiplier. nu_t, of either
    sign, belong to the robot's `equalities`. lambda_t >= 0 belong to the known limits, and their columns are zero
    where a limit is slack. A step's rows are those of x_t, then u_t. All is scaled so that the largest entry of the
    cost's gradient is one.

    own: (T, rows, unknowns); ahead: (T, rows, states); gradient: (T, rows); active: (T, limits).
    """

    own: Array
    ahead: Array
    gradient: Array
    active: Mask
    equalities: int = 0

    def __len__(self) -> int:
        return len(self.own)

    @property
    def forces(self) -> slice:
        """Where w_t lies in z_t."""
        return slice(self.ahead.shape[2], self.limits.start - self.equalities)

    @property
    def limits(self) -> slice:
        """Where lambda_t lies in z_t."""
        return slice(self.own.shape[2] - self.active.shape[1], None)

    def residual(self, unknowns: Array) -> Array:
        """(T, unknowns) -> (T, rows)."""
        costates = np.roll(unknowns[:, : self.ahead.shape[2]], -1, axis=0)
        return self.gradient + (self.own @ unknowns[..., None] + self.ahead @ costates[..., None])[..., 0]

    def matrix(self, steps: range) -> tuple[sparse.csr_matrix, Array]:
        """A and b of A z + b = 0: the rows that hold no unknowns beyond those of `steps`, which are stacked in z."""
        _, rows, width = self.own.shape
        complete = steps if steps.stop == len(self) else steps[:-1]
        blocks = np.zeros((len(complete), rows, 2 * width))
        blocks[..., :width] = self.own[complete]
        blocks[..., width : width + self.ahead.shape[2]] = self.ahead[complete]
        step, row, column = np.nonzero(np.abs(blocks) > 1e-14)
        entries = blocks[step, row, column], (step * rows + row, step * width + column)
        matrix = sparse.csr_matrix(entries, shape=(len(complete) * rows, len(steps) * width))
        return matrix, self.gradient[complete].ravel()


class Lineariser:
    """Builds the stationarity systems of one robot's demonstrations."""

    def __init__(self, robot: Robot) -> None:
        def derivatives(state: Expression, control: Expression) -> tuple[Expression, ...]:
            both = ca.vertcat(state, control)
            limits = robot.limits(state, control)
            formulas = robot.dynamics, robot.constraint_point, robot.equalities
            maps = *(ca.SX(formula(state, control)) for formula in formulas), limits
            jacobians = [ca.vec(ca.jacobian(values, both).T) for values in maps]
            return *jacobians, limits

        robot.check()
        self._size, self._constrains_position = len(robot.states), robot.constrains_position
        self._control_limits, self._control_equalities = (
            uses_control(robot, f) for f in (robot.limits, robot.equalities)
        )
        self._derivatives = Batched(trace("derivatives", derivatives, self._size, len(robot.controls)))
        self._cost = Cost(robot)

    def limits(self, demonstration: Trajectory) -> Array:
        """The known limits' values, (T, limits)."""
        return self._evaluate(demonstration)[-1]

    def __call__(self, demonstration: Trajectory, ceiling: Array | float = 0.0) -> Stationarity:
        """`ceiling` is the value at which each known limit binds."""
        *jacobians, limits = self._evaluate(demonstration)
        gradient = self._cost.gradient(demonstration)
        (steps, rows), size = gradient.shape, self._size
        dynamics, point, equalities, limit_normals = (
            flat.reshape(steps, flat.shape[1] // rows, rows).transpose(0, 2, 1) for flat in jacobians
        )

        active = limits > ceiling - ACTIVE_SLACK * (1 + ceiling)
        costate = np.broadcast_to(-np.eye(rows, size), (steps, rows, size))
        # The last state has no control and no successor.
        equalities[-1, :, self._control_equalities] = limit_normals[-1, :, self._control_limits] = 0.0
        own = np.concatenate([costate, point, unit(equalities, 1), unit(limit_normals, 1) * active[:, None]], axis=2)
        own[-1, size:] = gradient[-1, size:] = dynamics[-1] = 0.0
        if not self._constrains_position:
            # w_T cannot stand for the goal's multiplier, so the whole last state counts as prescribed.
            own[-1] = gradient[-1] = 0.0
        return Stationarity(own, dynamics, gradient / (np.abs(gradient).max() or 1.0), active, equalities.shape[2])

    def _evaluate(self, demonstration: Trajectory) -> list[Array]:
        states, controls = demonstration.states, np.pad(demonstration.controls, ((0, 1), (0, 0)))
        *derivatives, limits = self._derivatives(states, controls)
        limits[-1, self._control_limits] = -1.0
        return [*derivatives, limits]
