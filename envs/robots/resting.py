"""States at rest for any robot: inverse kinematics by Gauss-Newton, and which way a vehicle faces."""

from functools import cached_property
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from gpcl.arguments import Array
from gpcl.envs.robots.known import uses_control
from gpcl.envs.symbolic import Batched, Expression, trace

if TYPE_CHECKING:
    from gpcl.envs.robots.base import Robot

_ITERATIONS, _RESTARTS, _HEADINGS = 60, 8, 72
# Resting and the known constraints outweigh the position, which may be out of reach.
_WEIGHT = 100.0
_MARGIN = 1e-2
# Enough for a control to reach the position through four integrators.
_PROBE_STEPS = 5


class Resting:
    """Solves dynamics(x, u) = x, within the known constraints, with position(x) as near as it can be to a target."""

    def __init__(self, robot: "Robot") -> None:
        size, inputs = len(robot.states), len(robot.controls)
        # A state keeps clear of its limits. A control may rest on one, as a speed that cannot be negative does.
        margins = np.where(uses_control(robot, robot.limits), 0.0, _MARGIN)

        def residuals(both: Expression, target: Expression) -> tuple[Expression, ...]:
            state, control = both[:size], both[size:]
            hard = ca.vertcat(
                robot.dynamics(state, control) - state,
                robot.equalities(state, control),
                ca.fmax(robot.limits(state, control) + margins, 0),
            )
            rows = ca.vertcat(robot.position(state) - target, _WEIGHT * hard)
            return rows, ca.vec(ca.jacobian(rows, both).T)

        def response(state: Expression, control: Expression) -> tuple[Expression, ...]:
            forbidden = ca.jacobian(robot.equalities(state, control), control)
            for _ in range(_PROBE_STEPS):
                state = robot.dynamics(state, control)
            return ca.vec(ca.jacobian(robot.position(state), control)), ca.vec(forbidden)

        self._robot, self._size = robot, size
        self._residuals = Batched(trace("residuals", residuals, size + inputs, len(robot.goal_axes)))
        self._response = Batched(trace("response", response, size, inputs))
        home = np.zeros(size) if robot.home is None else np.array(robot.home, float)
        #: A state at rest near the robot's home, then the control that holds it there.
        self.home = self._solve(np.r_[home, np.zeros(inputs)], robot.positions(home[None])[0])[0]

    def state(self, position: Array, heading: Array) -> Array:
        robot, (poses, directions) = self._robot, self._poses
        # Of poses that face alike, as all do for another wheel's angle, the nearest to home.
        scores = directions @ heading - 1e-6 * np.linalg.norm(heading) * np.linalg.norm(poses - self.home, axis=1)
        first = poses[np.argmax(scores)].copy()
        for axis, value in zip(robot.goal_axes, position, strict=True):
            if axis in robot.states:
                first[robot.states.index(axis)] = value
        best, miss = self._solve(first, position)
        # A stretched arm, say, has no way to go by its Jacobian.
        for seed in range(_RESTARTS):
            if miss < 1e-6 * robot.goal_tolerance:
                break
            other, other_miss = self._solve(first + np.random.default_rng(seed).normal(0, 0.5, len(first)), position)
            if other_miss < 0.9 * miss:
                best, miss = other, other_miss
        return best[: self._size]

    @cached_property
    def turns_to_move(self) -> bool:
        """Whether some direction is closed to the robot at rest, as sideways is to a car."""
        spans = np.linalg.svd(self._responses(self.home[None])[0], compute_uv=False)
        return bool((spans > 1e-6 * spans[0]).sum() < len(self._robot.goal_axes))

    @cached_property
    def _poses(self) -> tuple[Array, Array]:
        """States at rest with their controls, and the unit direction in which each one drives off."""
        robot, poses = self._robot, []
        for index, name in enumerate(robot.states):
            if self.turns_to_move and name not in robot.position_states:
                turned = np.tile(self.home, (_HEADINGS, 1))
                turned[:, index] = np.linspace(-np.pi, np.pi, _HEADINGS, endpoint=False)
                rows = self._residuals(turned, robot.positions(turned[:, : self._size]))[0]
                # An angle can take any value at rest, and a speed cannot.
                if (resting := np.abs(rows).max(axis=1) < 1e-6).sum() > 1:
                    poses.append(turned[resting])
        poses = poses or [self.home[None]]
        return np.vstack(poses), np.vstack(list(map(self._forwards, poses)))

    def _forwards(self, poses: Array) -> Array:
        """Unit directions that turn smoothly along a sweep of poses, and mostly agree with positive controls."""
        responses = self._responses(poses)
        directions = np.linalg.svd(responses)[2][:, 0]
        agreement = np.einsum("nd,nd->n", directions[1:], directions[:-1])
        directions *= np.cumprod(np.r_[1.0, np.where(agreement < 0, -1.0, 1.0)])[:, None]
        return directions if np.einsum("ncd,nd->", responses, directions) >= 0 else -directions

    def _responses(self, both: Array) -> Array:
        """(n, controls, goal axes): how the position answers each control, as far as the equalities allow it."""
        shape = len(both), len(self._robot.controls)
        outputs = self._response(both[:, : self._size], both[:, self._size :])
        answers, forbidden = (flat.reshape(*shape, flat.shape[1] // shape[1]) for flat in outputs)
        return answers - forbidden @ np.linalg.pinv(forbidden) @ answers

    def _solve(self, both: Array, position: Array) -> tuple[Array, float]:
        """The state and control, and how far they miss. The steps are the shortest, so a redundant arm moves little."""

        def linearised(guess: Array) -> tuple[Array, Array]:
            rows, jacobian = self._residuals(guess[None], position[None])
            return rows[0], jacobian.reshape(-1, len(guess))

        (rows, jacobian), damping, first = linearised(both), 1e-2, both
        for _ in range(_ITERATIONS):
            if not np.abs(rows).max() > 1e-11 or damping > 1e6:
                break
            step = jacobian.T @ np.linalg.solve(jacobian @ jacobian.T + damping * np.eye(len(rows)), rows)
            # Near a singular pose, a whole step would wind the joints through several turns.
            longest = 0.3 * (1 + np.linalg.norm(both - first))
            trial = both - step * longest / max(np.linalg.norm(step), longest)
            trial_rows, trial_jacobian = linearised(trial)
            if trial_rows @ trial_rows < rows @ rows:
                both, rows, jacobian, damping = trial, trial_rows, trial_jacobian, max(damping / 3, 1e-9)
            else:
                damping *= 10
        miss, hard = float(np.linalg.norm(rows)), slice(len(position), None)
        # What the compromise with an unreachable position left of the hard rows.
        for _ in range(5):
            if not np.abs(rows[hard]).max() > 1e-11:
                break
            both = both - np.linalg.lstsq(jacobian[hard], rows[hard], rcond=1e-9)[0]
            rows, jacobian = linearised(both)
        return both, miss


def resting_along(robot: "Robot", start: Array, places: Array, headings: Array) -> Array:
    """(k, states): `start`, then a state at rest at each later one of (k, d) places, with no jump in any angle."""
    states = np.array([start, *map(robot.rest_state, places[1:], headings[1:])])
    others = [index for index, name in enumerate(robot.states) if name not in robot.position_states]
    states[:, others] = np.unwrap(states[:, others], axis=0)
    return states
