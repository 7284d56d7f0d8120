"""Algorithm 1's ShootToDesired, for a batch: the robot's own feedback law, rolled out."""

import math
from functools import partial

import casadi as ca
import numpy as np

from gpcl.agents.planner.search.tree import Extensions, Tree
from gpcl.arguments import Array, Indices
from gpcl.envs.robots import Robot
from gpcl.envs.robots.known import excess
from gpcl.envs.symbolic import Batched, Expression, shorten, trace
from gpcl.envs.trajectory import Trajectory

#: The search's unit of length, in units of the constraint's resolution.
STRIDE = 10
_STEPS = 8
# A target counts as reached within this many strides.
_REACHED = 0.02
# The longest extension, in strides.
_REACH = 2
# A robot is judged by where it would coast to in this many steps, so that speed and heading count.
_COAST = 2
# If the constraint is not on the position: the stride in goal tolerances, and the slowest pace.
_TOLERANCES, _SLOWEST = 5, 0.02
# The most steps of a pursuit. The tree takes over from there.
_PURSUIT_STEPS = 300


class Steering:
    """Extends nodes. `stride` is the search's unit of length among positions, and `unit` that in constraint space.

    A constraint on something other than the position may need slow motions. Giving the `stride` says that it does not.
    """

    def __init__(self, robot: Robot, unit: float, stride: float | None = None) -> None:
        stride = unit if robot.constrains_position else stride
        self._robot, self._is_paced = robot, stride is None
        self.unit, self.stride = unit, stride or _TOLERANCES * robot.goal_tolerance

        def lookahead(state: Expression) -> Expression:
            for _ in range(_COAST):
                state = robot.dynamics(state, ca.SX.zeros(len(robot.controls)))
            return robot.position(state)

        def step(state: Expression, target: Expression, lead: Expression) -> tuple[Expression, ...]:
            here = robot.position(state)
            control = robot.steer(state, here + shorten(target - here, lead) if self._is_paced else target)
            before, state = state, robot.dynamics(state, control)
            places = robot.constraint_point(state, control), robot.position(state), lookahead(state)
            return state, control, *places, excess(robot, before, control, state), discomfort(robot, state)

        def shoot(state: Expression, target: Expression, lead: Expression) -> tuple[Expression, ...]:
            steps = [self._step.function(state, target, lead)]
            while len(steps) < _STEPS:
                steps.append(self._step.function(steps[-1][0], target, lead))
            return tuple(ca.vertcat(*series) for series in zip(*steps, strict=True))

        self._step = Batched(trace("step", step, len(robot.states), len(robot.goal_axes), 1))
        self._shoot = Batched(trace("shoot", shoot, len(robot.states), len(robot.goal_axes), 1))
        sizes = len(robot.states), len(robot.controls), len(robot.states)
        self._excess = Batched(trace("excess", partial(excess, robot), *sizes))
        self._lookahead = Batched(trace("lookahead", lookahead, len(robot.states)))
        self._discomfort = Batched(trace("discomfort", partial(discomfort, robot), len(robot.states)))

    def lookahead(self, state: Array) -> Array:
        return self._lookahead(state[None])[0][0]

    def allowed_discomfort(self, start: Array) -> float:
        """Zero, unless the start is already beyond the robot's comfort and needs room to recover."""
        level = float(self._discomfort(start[None])[0][0, 0])
        return 2 * level + 1 if level > 0 else 0.0

    def keeps_known(self, motion: Trajectory) -> bool:
        """Whether the known constraints hold, as they may not once controls are replayed from another state."""
        return bool((self._excess(motion.states[:-1], motion.controls, motion.states[1:])[0] <= 1e-6).all())

    def shoot(self, states: Array, targets: Array, paces: Array | float = 1.0) -> list[Array]:
        """States, controls, points, positions, lookaheads, the worst limit and the worst comfort: (n, steps, ...).

        A constraint on speed, say, needs slow motions too. So a pace below one keeps the target just ahead.
        """
        leads = np.broadcast_to(2 * self.stride * paces, len(states))
        return [series.reshape(len(states), _STEPS, -1) for series in self._shoot(states, targets, leads)]

    def extend(
        self, tree: Tree, parents: Indices, targets: Array, allowed_discomfort: float, rng: np.random.Generator
    ) -> Extensions:
        starts = tree.nodes["state"][parents]
        origins = self._robot.positions(starts)
        paces = _SLOWEST ** rng.random(len(parents)) if self._is_paced else np.ones(len(parents))
        offsets = targets - origins
        distances = np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), 1e-300)
        targets = origins + offsets * np.minimum(2 * _REACH * self.stride / distances, 1.0)
        states, controls, points, positions, lookaheads, broken, comfort = self.shoot(starts, targets, paces)

        before = np.concatenate([origins[:, None], positions[:, :-1]], axis=1)
        lengths = np.linalg.norm(positions - before, axis=2)
        wanted = (np.cumsum(lengths, axis=1) - lengths < _REACH * self.stride) & (lengths < 20 * self.stride)
        wanted &= np.linalg.norm(before - targets[:, None], axis=2) > _REACHED * self.stride
        wanted &= (broken[..., 0] <= 1e-9) & (comfort[..., 0] <= allowed_discomfort)
        return Extensions(parents, states, controls, points, lookaheads, np.logical_and.accumulate(wanted, axis=1))

    def pursue(self, start: Array, route: Array, leads: Array, allowed_discomfort: float) -> Extensions:
        """One motion from the root along (k, d) close positions, by pure pursuit of the first that is its lead away."""
        state, position, target = start[None], self._robot.positions(start[None]), 0
        steps, unused, goal = [], np.zeros(1), route[-1].tolist()
        for _ in range(_PURSUIT_STEPS):
            here = position[0].tolist()
            while target < len(route) - 1 and math.dist(here, route[target].tolist()) < leads[target]:
                target += 1
            steps.append(self._step(state, route[target], unused))
            state, position = steps[-1][0], steps[-1][3]
            if not math.dist(position[0].tolist(), goal) > self._robot.goal_tolerance:
                break
        states, controls, points, positions, lookaheads, broken, comfort = (
            np.concatenate(series)[None] for series in zip(*steps, strict=True)
        )
        moves = np.linalg.norm(np.diff(positions, axis=1, prepend=self._robot.positions(start[None])[None]), axis=2)
        wanted = (moves < 20 * self.stride) & (broken[..., 0] <= 1e-9) & (comfort[..., 0] <= allowed_discomfort)
        root = np.zeros(1, dtype=np.intp)
        return Extensions(root, states, controls, points, lookaheads, np.logical_and.accumulate(wanted, axis=1))


def discomfort(robot: Robot, state: Expression) -> Expression:
    """The worst of the robot's comfort inequalities."""
    return ca.mmax(ca.vertcat(robot.comfort(state), -1))
