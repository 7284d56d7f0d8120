"""A constraint on a map, drawn on the ground whose height it limits."""

import numpy as np
from matplotlib.colors import to_hex, to_rgb
from scipy.ndimage import map_coordinates
from skimage.measure import find_contours

from gpcl.agents.report.grid import Grid
from gpcl.agents.report.viewer.meshes import Mesh, sheet
from gpcl.agents.report.viewer.traces import Box, Trace
from gpcl.arguments import Array
from gpcl.envs.worlds.elevation import Elevation, filled

# The box's height, as a share of its longer side. How far each layer lies above the last, as a share of that height.
_RELIEF, _LIFT = 0.22, 0.006
# Lines and points lie above all the regions.
_TOP = 4


class Ground(Box):
    """A `Box` for a grid with two axes. It takes points in the plane, and adds their height."""

    not_safe_name = "not safe at this confidence"
    truth_name = "true boundary"
    elevation = 0.7

    def __init__(self, grid: Grid, world: Elevation) -> None:
        super().__init__(grid)
        self._heights, self._extent = filled(world.heights)[::-1].T, world.extent
        self._sheet = sheet(np.column_stack([grid.points, self._height(grid.points)]), grid.mean.shape)
        lowest, relief = self._heights.min(), np.ptp(self._heights) or 1.0
        self._lift = np.array([0, 0, _LIFT * relief])
        self.names = (*grid.names, "height")
        self.corners = np.column_stack([grid.corners, [lowest, lowest + relief * (1 + 2 * _TOP * _LIFT)]])
        self.sides = np.append(self.sides, _RELIEF * self.sides.max())

    def surface(self, colour: str) -> Trace:
        return self.mesh(self._sheet, colour)

    def region(self, values: Array, colour: str, opacity: float, order: int) -> list[Trace]:
        """Every triangle with a corner at which `values` are positive."""
        vertices, faces = self._sheet.select(values.ravel()[self._sheet.faces].max(axis=1) > 0)
        return [self.mesh(Mesh(vertices + (order + 1) * self._lift, faces), colour, opacity)]

    def not_safe(self, values: Array, colour: str) -> list[Trace]:
        """Paler, but opaque: plotly's depths are too coarse for anything translucent this near the ground."""
        return self.region(values, to_hex((1 + np.array(to_rgb(colour))) / 2), 1.0, order=0)

    def outline(self, values: Array, colour: str) -> list[Trace]:
        lower, upper = self._grid.corners
        paths = [lower + cells / (np.array(values.shape) - 1) * (upper - lower) for cells in find_contours(values, 0)]
        return [self.lines(paths, ["true boundary"] * len(paths), colour, 6)] if paths else []

    def _placed(self, points: Array) -> Array:
        return np.column_stack([points, self._height(points)]) + _TOP * self._lift

    def _height(self, points: Array) -> Array:
        lower, upper = self._extent
        cells = (points - lower) / (upper - lower) * (np.array(self._heights.shape) - 1)
        return map_coordinates(self._heights, cells.T, order=1, mode="nearest")
