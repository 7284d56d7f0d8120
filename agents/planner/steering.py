"""Algorithm 1's ShootToDesired, for a batch: the robot's own feedback law, rolled out."""

import casadi as ca
import numpy as np

from gpcl.agents.planner.tree import Extensions, Tree
from gpcl.checks import Array, Indices
from gpcl.envs.robots import Robot
from gpcl.envs.symbolic import Batched, Expression, trace

_STEPS = 8
# A robot is judged by where it would coast to in this many steps, so that speed and heading count.
_COAST = 2


class Steering:
    """Extends nodes by about `stride` in constraint space."""

    def __init__(self, robot: Robot, stride: float) -> None:
        def aim(state: Expression) -> Expression:
            for _ in range(_COAST):
                state = robot.dynamics(state, ca.SX.zeros(len(robot.controls)))
            return robot.position(state)

        def shoot(state: Expression, target: Expression) -> tuple[Expression, ...]:
            steps = []
            for _ in range(_STEPS):
                control = robot.steer(state, target)
                excess = ca.mmax(robot.limits(state, control))
                state = robot.dynamics(state, control)
                steps.append((state, control, robot.position(state), aim(state), excess, discomfort(robot, state)))
            return tuple(ca.vertcat(*series) for series in zip(*steps, strict=True))

        self.stride = stride
        self._shoot = Batched(trace("shoot", shoot, len(robot.states), len(robot.axes)))
        self._describe = Batched(trace("describe", lambda x: (aim(x), discomfort(robot, x)), len(robot.states)))

    def aim(self, state: Array) -> Array:
        return self._describe(state[None])[0][0]

    def allowed_discomfort(self, start: Array) -> float:
        """Zero, unless the start is already beyond the robot's comfort and needs room to recover."""
        level = float(self._describe(start[None])[1][0, 0])
        return 2 * level + 1 if level > 0 else 0.0

    def shoot(self, states: Array, targets: Array) -> list[Array]:
        """States, controls, points, aims, the worst limit and the worst comfort after each step: (n, steps, ...)."""
        return [series.reshape(len(states), _STEPS, -1) for series in self._shoot(states, targets)]

    def extend(self, tree: Tree, parents: Indices, targets: Array, allowed_discomfort: float) -> Extensions:
        origins, starts = tree.nodes["point"][parents], tree.nodes["state"][parents]
        offsets = targets - origins
        distances = np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), 1e-300)
        targets = origins + offsets * np.minimum(2 * self.stride / distances, 1.0)
        states, controls, points, aims, excess, comfort = self.shoot(starts, targets)

        before = np.concatenate([origins[:, None], points[:, :-1]], axis=1)
        lengths = np.linalg.norm(points - before, axis=2)
        wanted = (np.cumsum(lengths, axis=1) - lengths < self.stride) & (lengths < 20 * self.stride)
        wanted &= np.linalg.norm(before - targets[:, None], axis=2) > 0.02 * self.stride
        wanted &= (excess[..., 0] <= 1e-9) & (comfort[..., 0] <= allowed_discomfort)
        return Extensions(parents, states, controls, points, aims, np.logical_and.accumulate(wanted, axis=1))


def discomfort(robot: Robot, state: Expression) -> Expression:
    """The worst of the robot's comfort inequalities."""
    return ca.mmax(ca.vertcat(robot.comfort(state), -1))
