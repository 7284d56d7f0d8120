"""A union of ellipsoids."""

import casadi as ca
from numpy.typing import ArrayLike

from gpcl.envs.symbolic import Expression
from gpcl.envs.worlds.base import World, length, obstacle_rows, positive_array


class Ellipsoids(World):
    """g(p) = max_i 1 - |(p - centre_i) / radii_i|, for axis-aligned ellipsoids with (k, d) centres and radii."""

    def __init__(self, centres: ArrayLike, radii: ArrayLike) -> None:
        self.centres = obstacle_rows("centres", centres)
        self.radii = positive_array("radii", radii, self.centres.shape)
        self.dimension = self.centres.shape[1]
        self.resolution = float(self.radii.min()) / 50

    def pieces(self, point: Expression) -> Expression:
        return ca.vertcat(*(1 - length((point - c) / r) for c, r in zip(self.centres, self.radii, strict=True)))
