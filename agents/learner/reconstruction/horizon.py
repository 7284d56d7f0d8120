"""The robot's problem over a whole horizon: the nearest motion that obeys it, and how forces would bend an optimum."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gpcl.arguments import Array
from gpcl.envs.ipopt import Ipopt
from gpcl.envs.robots import Robot
from gpcl.envs.robots.costs import Cost
from gpcl.envs.symbolic import Expression, trace
from gpcl.envs.trajectory import Trajectory

_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 100, "tol": 1e-4, "constr_viol_tol": 1e-8},
}


@dataclass(frozen=True, eq=False)
class Response:
    """The optimum's outputs, to first order: `unforced + to_ends @ ends + to_forces @ forces`.

    The outputs are the measured states, then the point in constraint space.
    `ends` are the start state's offset and the goal's multiplier. A force is in units of the cost's largest gradient.
    unforced: (T, outputs). to_ends: (T, outputs, ends). to_forces: (T, outputs, k, axes), for forces that act on the
    k `blocks` of steps, (k, T).
    """

    unforced: Array
    to_ends: Array
    to_forces: Array
    blocks: Array


class Horizon:
    """A robot's motions of `steps` states. The unknowns are each state and its control; the last control is idle."""

    def __init__(self, robot: Robot, steps: int) -> None:
        size, inputs = self._sizes = len(robot.states), len(robot.controls)
        self._robot, self._steps = robot, steps

        def stage(both: Expression, following: Expression) -> Expression:
            state, control = both[:size], both[size:]
            return ca.vertcat(robot.dynamics(state, control) - following, robot.equalities(state, control))

        def point(both: Expression) -> Expression:
            return robot.constraint_point(both[:size], both[size:])

        motion = ca.MX.sym("motion", size + inputs, steps)
        unknowns, last = ca.vec(motion), motion[:size, -1]
        gaps = trace("stage", stage, size + inputs, size).map(steps - 1)(motion[:, :-1], motion[:size, 1:])
        cost, gaps = Cost(robot).total(motion[:size, :], motion[size:, :-1]), ca.vec(gaps)
        points, goal = (
            trace("point", point, size + inputs).map(steps)(motion),
            trace("goal", robot.position, size)(last),
        )
        jacobians = [ca.jacobian(values, unknowns) for values in (gaps, ca.vec(points), goal)]
        self._derivatives = ca.Function("derivatives", [unknowns], [*ca.hessian(cost, unknowns), *jacobians])

        target, weight = (ca.MX.sym(name, unknowns.numel()) for name in ("target", "weight"))
        distance = ca.sumsqr(weight * (unknowns - target))
        problem = {"x": unknowns, "p": ca.vertcat(target, weight), "f": distance, "g": gaps}
        self._solver = Ipopt("nearest", problem, _OPTIONS)

    def nearest(self, target: Array, weight: Array, guess: Array) -> Trajectory | None:
        """The motion that obeys the dynamics with the least |weight * (motion - target)|. All are (T, unknowns)."""
        result = self._solver(x0=guess.ravel(), p=np.r_[target.ravel(), weight.ravel()], lbg=0, ubg=0)
        motion = result["x"].full().reshape(guess.shape)
        if not (self._solver.stats()["success"] or np.abs(result["g"].full()).max() < 1e-6):
            return None
        return Trajectory(motion[:, : self._sizes[0]], motion[:-1, self._sizes[0] :])

    def response(self, around: Trajectory, columns: list[int], blocks: Array) -> Response:
        """The KKT system, linearised, for the states in `columns`. `blocks`, (k, T), are the steps of each force."""
        size, steps, motion = self._sizes[0], self._steps, stacked(around)
        hessian, gradient, gaps, points, goal = (matrix.sparse() for matrix in self._derivatives(motion.ravel()))
        unknowns, axes = motion.size, points.shape[0] // steps
        fixed = sparse.vstack([sparse.eye(size, unknowns), gaps])
        # A cost may leave some motions free, such as a quadrotor's yaw. A small regulariser keeps those where they are.
        regulariser = 1e-10 * (abs(hessian).max() or 1.0) * sparse.eye(unknowns)
        system = sparse.bmat(
            [[hessian + regulariser, fixed.T], [fixed, -1e-14 * sparse.eye(fixed.shape[0])]], format="csc"
        )
        forces = abs(gradient).max() * points.T @ sparse.kron(blocks.T, sparse.eye(axes))
        start = sparse.eye(fixed.shape[0], size)
        causes = sparse.bmat([[-gradient, None, -goal.T, -forces], [None, start, None, None]]).toarray()
        moves = splu(system).solve(causes)[:unknowns]
        state_moves = moves.reshape(steps, motion.shape[1], -1)[:, columns]
        moves = np.concatenate([state_moves, (points @ moves).reshape(steps, axes, -1)], axis=1)
        outputs = np.hstack([motion[:, columns], self._robot.path(around)])
        ends = 1 + size + goal.shape[0]
        to_forces = moves[..., ends:].reshape(steps, -1, len(blocks), axes)
        return Response(outputs + moves[..., 0], moves[..., 1:ends], to_forces, blocks)


def stacked(trajectory: Trajectory) -> Array:
    """(T, states + controls), with a control of zero at the end."""
    return np.hstack([trajectory.states, np.pad(trajectory.controls, ((0, 1), (0, 0)))])
