"""An elevation grid under a height limit."""

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import RectBivariateSpline

from gpcl.arguments import finite_array
from gpcl.envs.symbolic import Expression
from gpcl.envs.worlds.base import World, positive_array
from gpcl.errors import InputError

# Copies of the edge cells, over which the spline levels out before it is held constant.
_APRON = 8


class Elevation(World):
    """g(x, y) = (height(x, y) - limit) / (the range of the heights), with a bicubic spline through the grid.

    heights: (rows, columns) as on a map, with the first row at the greatest y.
    extent: (2, 2), the lower and upper corner of the grid. Beyond it the edge's heights continue.
    """

    dimension = 2

    def __init__(self, heights: ArrayLike, extent: ArrayLike, limit: float) -> None:
        self.heights = finite_array("heights", heights, (None, None))
        self.extent = finite_array("extent", extent, (2, 2))
        self.limit = float(finite_array("limit", limit, ()))
        if min(self.heights.shape) < 2:
            raise InputError(f"heights must have at least 2 rows and 2 columns, not shape {self.heights.shape}")
        lowest, highest = self.heights.min(), self.heights.max()
        if not lowest < self.limit < highest:
            raise InputError(f"limit must lie between the heights {lowest:g} and {highest:g}, not at {self.limit:g}")
        values = (self.heights[::-1].T - self.limit) / (highest - lowest)
        cell = positive_array("the extent's size", self.extent[1] - self.extent[0], (2,)) / np.subtract(values.shape, 1)
        self.resolution = float(cell.min()) / 8
        x, y = (self.extent[0, i] + cell[i] * np.arange(-_APRON, values.shape[i] + _APRON) for i in range(2))
        self._corners = ca.DM([x[1], y[1]]), ca.DM([x[-2], y[-2]])
        # SciPy fits axis by axis, which is much faster than CasADi's own fit.
        spline = RectBivariateSpline(x, y, np.pad(values, _APRON, mode="edge"))
        coefficients = spline.get_coeffs().reshape(len(x), len(y)).ravel(order="F")
        knots, point = [axis.tolist() for axis in spline.get_knots()], ca.MX.sym("point", 2)
        height = ca.bspline(point, ca.DM(coefficients), knots, [3, 3], 1, {})
        self._spline = ca.Function("height", [point], [height], {"never_inline": True})

    def pieces(self, point: Expression) -> Expression:
        return self._spline(ca.fmin(ca.fmax(point, self._corners[0]), self._corners[1]))
