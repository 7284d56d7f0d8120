"""A grid of free and unsafe cells."""

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from gpcl.arguments import Array, finite_array, number_between
from gpcl.envs.symbolic import Expression
from gpcl.envs.worlds.base import World, length
from gpcl.envs.worlds.splines import depth_in_cells
from gpcl.errors import InputError


class Occupancy(World):
    """g = radius - (a smooth distance to the nearest cell that is not free). All beyond the grid is unsafe.

    Smoothing only ever adds to the unsafe set, along a wall by up to half a cell and about a third of the radius.

    free: (rows, columns) as on a map, with the first row at the top. cell: the side of a cell.
    origin: (3,) x and y of the grid's lower left corner, and the radians by which the grid is turned about it.
    radius: of a round robot, whose centre is then the point that must be safe.

    Attributes:
        window: (2, 2) the lower and upper corner of a box around the free cells, with a border of two cells.

    Example:
        >>> room = Occupancy([[True, True, False], [True, True, True]], cell=1.0)
        >>> room.unsafe([(0.5, 0.5), (2.5, 1.5), (-1, 0.5)]).tolist()
        [False, True, True]
    """

    dimension = 2

    def __init__(self, free: ArrayLike, cell: float, origin: ArrayLike = (0, 0, 0), radius: float = 0.0) -> None:
        self.free, self.origin = np.asarray(free), finite_array("origin", origin, (3,))
        if self.free.ndim != 2 or self.free.dtype != bool:
            raise InputError(f"free must be a table of booleans, not {self.free.dtype} of shape {self.free.shape}")
        if not self.free.any():
            raise InputError("the map has no free cell")
        self.cell, self.radius = number_between("cell", cell), number_between("radius", radius, closed=True)
        self.resolution = (self.cell + 2 * self.radius) / 8
        cosine, sine = np.cos(self.origin[2]), np.sin(self.origin[2])
        self._turn = np.array([[cosine, -sine], [sine, cosine]])
        # Mappers save a wide margin of unknown cells, which need no spline.
        places = np.argwhere(self.free[::-1].T)
        low, end = places.min(axis=0), places.max(axis=0) + 1
        unsafe = np.pad(~self.free[::-1].T[low[0] : end[0], low[1] : end[1]], 2, constant_values=True)
        self._depth = depth_in_cells(unsafe, self.cell * (low - 2), np.full(2, self.cell), self.radius)
        centres = self.origin[:2] + self.cell * (places + 0.5) @ self._turn.T
        self.window = np.array([centres.min(axis=0) - 2.5 * self.cell, centres.max(axis=0) + 2.5 * self.cell])

    def pieces(self, point: Expression) -> Expression:
        local = ca.DM(self._turn.T) @ (point - self.origin[:2])
        return self._depth(local) + length(local - self._depth.nearest(local))

    def clearance(self, points: ArrayLike) -> tuple[Array, Array]:
        """g is a distance already. Its slope vanishes midway between two walls, so dividing by it would mislead."""
        return -self.value(points), super().clearance(points)[1]
