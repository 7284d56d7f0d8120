"""Where a robot's spheres are in the workspace."""

from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from gpcl.arguments import Array
from gpcl.envs.symbolic import Batched, Expression, trace
from gpcl.errors import InputError

if TYPE_CHECKING:
    from gpcl.envs.robots.base import Robot

_MOST_PARTS = 256


class Kinematics:
    """The centres of the k spheres of a robot's body, in d dimensions: c_i = R_link(x) centre_i + p_link(x).

    Attributes:
        body: The spheres.
        configuration: The states that move any of them.
    """

    def __init__(self, robot: "Robot") -> None:
        if robot.collision_body is None:
            raise InputError(f"the {robot.name} has no collision_body")
        self.body, self._frames = robot.collision_body, robot.link_frames
        size = len(robot.states)
        self._centres = Batched(trace("centres", self.formula, size))
        self._jacobians = Batched(trace("jacobians", lambda state: ca.jacobian(self.formula(state), state).T, size))
        state = ca.SX.sym("state", size)
        used = ca.which_depends(ca.vec(self.formula(state)), state, 1, False)
        self.configuration = tuple(name for name, moves in zip(robot.states, used, strict=True) if moves)

    def formula(self, state: Expression) -> Expression:
        """(d, k), in CasADi."""
        frames, body = self._frames(state), self.body
        pairs = zip(body.links, body.centres, strict=True)
        return ca.horzcat(*(ca.SX(frames[link]) @ ca.sparsify(ca.DM([*centre, 1.0])) for link, centre in pairs))

    def centres(self, states: Array) -> Array:
        """(n, states) -> (n, k, d)."""
        return self._centres(states)[0].reshape(len(states), *self.body.centres.shape)

    def jacobians(self, states: Array) -> Array:
        """(n, states) -> (n, k, d, states)."""
        return self._jacobians(states)[0].reshape(len(states), *self.body.centres.shape, np.shape(states)[1])

    def between(self, states: Array, tolerance: float) -> Array:
        """The (T, states) of a motion, with enough between them that each centre moves straight, to about `tolerance`.

        In a step, the state moves straight, which the links turn into curves.
        """
        if len(states) < 2:
            return states
        # A chord misses its curve by an eighth of the second difference, which falls with the square of the parts.
        shares = np.linspace(0, 1, 5)[:, None]
        quarters = (states[:-1, None] + shares * np.diff(states, axis=0)[:, None]).reshape(-1, states.shape[1])
        centres = self.centres(quarters).reshape(len(states) - 1, 5, *self.body.centres.shape)
        misses = 16 / 8 * np.linalg.norm(np.diff(centres, 2, axis=1), axis=3).max(axis=(1, 2))
        parts = np.clip(np.ceil(np.sqrt(misses / tolerance)), 1, _MOST_PARTS).astype(int)
        steps = zip(states[:-1], states[1:], parts, strict=True)
        dense = [np.linspace(first, last, count, endpoint=False) for first, last, count in steps]
        return np.vstack([*dense, states[-1]])
