"""A circular wall."""

import casadi as ca

from gpcl.arguments import number_between
from gpcl.envs.symbolic import Expression
from gpcl.envs.worlds.base import World, length


class Ring(World):
    """Unsafe where inner < |p| < outer, in the plane. g is the depth inside the wall."""

    dimension = 2
    has_distances = True

    def __init__(self, inner: float, outer: float) -> None:
        self.inner = number_between("inner", inner)
        self.outer = number_between("outer", outer, self.inner)
        self.resolution = (self.outer - self.inner) / 100

    def pieces(self, point: Expression) -> Expression:
        radius = length(point)
        return ca.fmin(radius - self.inner, self.outer - radius)
