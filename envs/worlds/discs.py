"""Discs in an arm's workspace, seen from its joint space."""

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from gpcl.arguments import Mask
from gpcl.envs.robots import Arm
from gpcl.envs.symbolic import Expression
from gpcl.envs.worlds.base import World, length, obstacle_rows, positive_array
from gpcl.envs.worlds.bullet import BulletScene

# Poses that the model puts this many metres clear are not worth a call to PyBullet.
_BROAD_PHASE = 0.02


class Discs(World):
    """Unsafe where a link of `arm` overlaps one of the (k, 3) `discs`, each (x, y, radius) in metres.

    g is the deepest overlap. `unsafe` and `violated` ask PyBullet; the rest works without it.
    """

    def __init__(self, arm: Arm, discs: ArrayLike) -> None:
        self.arm = arm
        self.discs = obstacle_rows("discs", discs, 3)
        radii = positive_array("the discs' radii", self.discs[:, 2], (len(self.discs),))
        self.dimension = len(arm.axes)
        self.resolution = float(radii.min()) / (25 * self.dimension * arm.link_length)

    def pieces(self, point: Expression) -> Expression:
        arm, joints, pieces = self.arm, self.arm.joints(point), []
        for *centre, radius in self.discs.tolist():
            reach = radius + arm.link_radius
            # Links nearer to the base than this one can never touch the disc.
            first = int(np.clip((np.hypot(*centre) - reach) // arm.link_length, 0, self.dimension - 1))
            for link in range(first, self.dimension):
                along, offset = joints[:, link + 1] - joints[:, link], ca.DM(centre) - joints[:, link]
                fraction = ca.fmin(ca.fmax(ca.dot(offset, along) / arm.link_length**2, 0), 1)
                pieces.append(reach - length(offset - fraction * along))
        return ca.vertcat(*pieces)

    def unsafe(self, points: ArrayLike) -> Mask:
        poses = self._checked(points)
        unsafe = self.value(poses) > -_BROAD_PHASE
        unsafe[unsafe] = self._scene.overlaps(poses[unsafe]) > 0
        return unsafe

    @cached_property
    def _scene(self) -> BulletScene:
        return BulletScene(self.arm, self.discs)

    def __getstate__(self) -> dict[str, Any]:
        # A copy, perhaps in another process, must open its own connection.
        return {name: value for name, value in vars(self).items() if name != "_scene"}
