"""The optimum near one motion, as a function of the weights and of the forces."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy.linalg import null_space, qr

from gpcl.agents.learner.cost.features import Features
from gpcl.agents.learner.kkt.stationarity import Stationarity
from gpcl.arguments import Array
from gpcl.envs.robots.costs import step_symbols
from gpcl.envs.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class LocalModel:
    """Each feature to second order, over the offsets from a motion that obey the linearised dynamics.

    The first `inner` of the n coordinates leave the start and the goal alone. The others move those, and no cost
    bears on them.

    Attributes:
        motion, path: That motion, and its (T, axes) points in constraint space.
        offsets: (T, states + controls, n) what each coordinate adds to the motion.
        points: (T, axes, n) what it adds to the points in constraint space.
        gradients: (k, inner) of each feature.
        hessians: (k, inner, n) likewise.
    """

    motion: Trajectory
    path: Array
    offsets: Array
    points: Array
    gradients: Array
    hessians: Array

    @classmethod
    def around(cls, motion: Trajectory, system: Stationarity, features: Features, whole: bool = True) -> "LocalModel":
        """`whole` is false for a part of a motion, whose last state is fixed by what follows."""
        steps, width, size = system.ahead.shape
        equalities = system.own[:, :, system.forces.stop : system.limits.start]
        # A column for each equation that an offset must keep. The last state has no control.
        normals = np.zeros((steps, width, steps, size + system.equalities))
        step = np.arange(steps)
        normals[step, :, step] = np.concatenate([system.ahead, equalities], axis=2)
        normals[step[1:], :size, step[:-1], :size] = -np.eye(size)
        used = steps * width - (width - size)
        normals = normals.reshape(steps * width, -1)[:used]
        normals = normals[:, normals.any(axis=0)]
        basis = np.pad(qr(normals)[0][:, normals.shape[1] :], ((0, width - size), (0, 0)))

        first, last = basis.reshape(steps, width, -1)[[0, -1], :size]
        goal = system.own[-1, :size, system.forces].T if whole and features.robot.constrains_position else np.eye(size)
        _, spans, directions = np.linalg.svd(np.vstack([first, goal @ last]))
        basis, inner = basis @ directions[::-1].T, basis.shape[1] - np.count_nonzero(spans > 1e-8)
        offsets = basis.reshape(steps, width, -1)
        gradients = features.gradients(motion).reshape(steps * width, -1).T @ basis[:, :inner]
        hessians = features.hessians(motion, basis[:, :inner], basis)
        points = system.own[:, :, system.forces].transpose(0, 2, 1) @ offsets
        return cls(motion, features.robot.path(motion), offsets, points, gradients, hessians)

    @property
    def inner(self) -> int:
        return self.gradients.shape[1]

    @property
    def effects(self) -> Array:
        """(rows, k): the gradients, but for the last state's, in which alone a rate differs from its path."""
        last = self.offsets[-1, :, : self.inner]
        return (self.gradients @ null_space(last, 1e-8)).T

    def is_proper(self, weights: Array) -> bool:
        """Whether these weights resist every force. Those of one axis alone explain much, but leave the others free."""
        curvatures, modes = np.linalg.eigh(np.tensordot(weights, self.hessians[..., : self.inner], 1))
        slack = self.points[..., : self.inner] @ modes[:, np.abs(curvatures) < 1e-8 * np.abs(curvatures).max()]
        return bool(np.linalg.norm(slack) < 0.1 * np.abs(self.points).max())


def is_faithful(features: Features) -> bool:
    """Whether the model knows what a bend costs. It does not if only the dynamics' curvature says so.

    A unicycle that pays for its speed is such a case: to first order, it goes round a bend at the same speed.
    """
    robot, (_, state, control, _) = features.robot, step_symbols(features.robot)
    known = ca.vertcat(robot.dynamics(state, control), robot.equalities(state, control))
    on_path = [name.startswith("path_") for name in features.names]
    return bool(ca.jacobian(known, ca.vertcat(state, control)).is_constant() or features.stated[on_path].all())
