"""An elevation grid under a height limit."""

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import RectBivariateSpline
from scipy.ndimage import distance_transform_edt

from gpcl.arguments import Array, finite_array
from gpcl.envs.symbolic import Expression
from gpcl.envs.worlds.base import World, positive_array
from gpcl.envs.worlds.splines import Spline, depth_in_cells
from gpcl.errors import InputError

# Copies of the edge cells, over which the spline levels out before it is held constant.
_PADDING = 8


class Elevation(World):
    """g(x, y) = (height(x, y) - limit) / (the range of the heights), with a bicubic spline through the grid.

    heights: (rows, columns) as on a map, with the first row at the greatest y. A cell that holds NaN has no data:
        all of it is unsafe, whatever the limit.
    extent: (2, 2), the centres of the lower left and the upper right cell. Beyond them the edge's cells continue.
    """

    dimension = 2

    def __init__(self, heights: ArrayLike, extent: ArrayLike, limit: float) -> None:
        try:
            self.heights = np.asarray(heights, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"heights must be an array of numbers: {error}") from None
        self.extent = finite_array("extent", extent, (2, 2))
        self.limit = float(finite_array("limit", limit, ()))
        if self.heights.ndim != 2 or min(self.heights.shape) < 2:
            raise InputError(f"heights must have at least 2 rows and 2 columns, not shape {self.heights.shape}")
        void, ground = np.isnan(self.heights), finite_array("heights", filled(self.heights), (None, None))
        lowest, highest = ground.min(), ground.max()
        # Voids alone make a world.
        if not (lowest < self.limit < highest or (void.any() and self.limit >= highest)):
            raise InputError(f"limit must lie between the heights {lowest:g} and {highest:g}, not at {self.limit:g}")
        size = positive_array("the extent's size", self.extent[1] - self.extent[0], (2,))
        cell = size / np.subtract(ground.shape[::-1], 1)
        self.resolution = float(cell.min()) / 8
        self._splines = []
        if self.limit < highest:
            values = (ground[::-1].T - self.limit) / (highest - lowest)
            self._splines.append(_through(values, self.extent[0], cell))
        if void.any():
            self._splines.append(depth_in_cells(void[::-1].T, self.extent[0] - cell / 2, cell))

    def pieces(self, point: Expression) -> Expression:
        return ca.vertcat(*(spline(point) for spline in self._splines))


def filled(heights: Array) -> Array:
    """With the nearest known height in each void, so that no blur or spline draws the ground beside it down."""
    void = np.isnan(heights)
    if void.all() or not void.any():
        return heights
    return heights[tuple(distance_transform_edt(void, return_distances=False, return_indices=True))]


def _through(values: Array, first: Array, cell: Array) -> Spline:
    x, y = (first[i] + cell[i] * np.arange(-_PADDING, values.shape[i] + _PADDING) for i in range(2))
    # SciPy fits axis by axis, which is much faster than CasADi's own fit.
    fit = RectBivariateSpline(x, y, np.pad(values, _PADDING, mode="edge"))
    return Spline(fit.get_knots(), fit.get_coeffs().reshape(len(x), len(y)), np.array([(x[1], y[1]), (x[-2], y[-2])]))
