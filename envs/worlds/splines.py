"""Bicubic splines over a grid of cells, in CasADi."""

from collections.abc import Sequence

import casadi as ca
import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter

from gpcl.arguments import Array, Mask
from gpcl.envs.symbolic import Expression

# Cells are split into up to this many parts along each side, while there are fewer than so many parts in all.
_MOST_PARTS, _MOST_NODES = 3, 10**6
# Copies of the edge cells, which the spline needs beyond the places where it is used.
_PADDING = 3
# The standard deviation of the blur, in radii.
_BLUR = 0.7


class Spline:
    """A bicubic B-spline with these knots along x and y and (x, y) coefficients, held constant beyond (2, 2) bounds."""

    def __init__(self, knots: Sequence[Array], coefficients: Array, bounds: Array) -> None:
        self._bounds, point = (ca.DM(bounds[0]), ca.DM(bounds[1])), ca.MX.sym("point", 2)
        value = ca.bspline(
            point, ca.DM(coefficients.ravel(order="F")), [each.tolist() for each in knots], [3, 3], 1, {}
        )
        self._function = ca.Function("spline", [point], [value], {"never_inline": True})

    def __call__(self, point: Expression) -> Expression:
        return self._function(self.nearest(point))

    def nearest(self, point: Expression) -> Expression:
        """The nearest point within the bounds."""
        return ca.fmin(ca.fmax(point, self._bounds[0]), self._bounds[1])


def depth_in_cells(unsafe: Mask, corner: Array, cell: Array, radius: float = 0.0) -> Spline:
    """A smooth signed distance that is positive on the whole of every unsafe cell, and to about 1/6 of a cell beyond.

    On a grid of over 110,000 cells that margin is 1/4 of a cell, and over 250,000 it is 1/2.

    The distances are the spline's coefficients, not its values. So it is an average of its neighbours and cannot
    overshoot. Their mean distance from a cell's centre is at most 0.92 of its side, which the offset exceeds.

    unsafe: (x, y) cells, of which some are safe and some not. corner, cell: (2,) the lowest corner, and a cell's sides.
    radius: by which the unsafe set grows. Its outline is then smoothed too, which moves it only outwards.
    """
    parts = int(np.clip(np.sqrt(_MOST_NODES / unsafe.size), 1, _MOST_PARTS))
    unsafe, cell = np.pad(unsafe.repeat(parts, 0).repeat(parts, 1), _PADDING, mode="edge"), cell / parts
    inside, outside = (distance_transform_edt(mask, sampling=cell) for mask in (unsafe, ~unsafe))
    depths = radius + cell.max() + np.where(unsafe, inside - cell.min(), -outside)
    if radius:
        depths = _blurred(depths, _BLUR * radius, cell)
    centre = corner + cell * (0.5 - _PADDING)
    knots = [centre[axis] + cell[axis] * np.arange(-2, unsafe.shape[axis] + 2) for axis in range(2)]
    return Spline(knots, depths, np.array([corner, corner + cell * np.subtract(unsafe.shape, 2 * _PADDING)]))


def _blurred(depths: Array, width: float, cell: Array) -> Array:
    """Without the steps of single cells. A contact on one has a normal that says nothing of the wall."""
    blurred = gaussian_filter(depths, np.minimum(width / cell, depths.shape), mode="nearest")
    # A blur cuts corners.
    loss = (depths - blurred)[np.abs(depths) <= cell.max()].max(initial=0.0)
    return np.maximum(blurred + loss, depths)
