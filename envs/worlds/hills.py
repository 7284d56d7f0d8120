"""A landscape of Gaussian hills under a height limit."""

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from gpcl.arguments import finite_array, number_between
from gpcl.envs.symbolic import Expression
from gpcl.envs.worlds.base import World, obstacle_rows, positive_array


class Hills(World):
    """g(p) = sum_i height_i exp(-|R_i' (p - centre_i) / widths_i|^2 / 2) - limit, in two or more dimensions.

    centres, widths: (k, d). heights: (k,). angles: (k,) radians by which R_i turns the first two axes.
    """

    def __init__(
        self, centres: ArrayLike, heights: ArrayLike, widths: ArrayLike, angles: ArrayLike, limit: float = 0.5
    ) -> None:
        self.centres = obstacle_rows("centres", centres)
        count, self.dimension = self.centres.shape
        number_between("the dimension of hills", self.dimension, 1)
        self.heights = positive_array("heights", heights, (count,))
        self.widths = positive_array("widths", widths, self.centres.shape)
        self.angles = finite_array("angles", angles, (count,))
        self.limit = number_between("limit", limit)
        self.resolution = float(self.widths.min()) / 50

    def pieces(self, point: Expression) -> Expression:
        total = 0
        for centre, height, widths, angle in zip(self.centres, self.heights, self.widths, self.angles, strict=True):
            turn = np.eye(self.dimension)
            turn[:2, :2] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
            total += float(height) * ca.exp(-ca.sumsqr(ca.DM(turn / widths[:, None]) @ (point - centre)) / 2)
        return total - self.limit
