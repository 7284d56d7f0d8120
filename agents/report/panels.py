"""Two ways to draw constraint space, with the same methods. Both take points with all d coordinates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb, to_rgba
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection
from scipy.ndimage import map_coordinates
from skimage.measure import marching_cubes

from gpcl.agents.report.grid import Grid
from gpcl.arguments import Array, Mask

_ELEVATION = 20.0
_HIDDEN_ALPHA = 0.22


class Panel2D:
    """A plane, or a slice onto which paths are projected. A single axis is drawn as a strip, with paths rising."""

    def __init__(self, axes: Any, grid: Grid) -> None:
        self.axes, self.grid = axes, grid
        self._strip = len(grid.shown) == 1
        self._ticks = [*grid.ticks, np.array([0.0, 1.0])][:2]
        x, y = self._ticks
        labels = [*(grid.names[axis] for axis in grid.shown), "progress"]
        axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]], xlabel=labels[0], ylabel=labels[1])
        if not self._strip and 0.25 < np.ptp(x) / np.ptp(y) < 4:
            axes.set_aspect("equal")

    def contour_data(self, values: Array) -> tuple[Array, Array, Array]:
        """The grid's `values` as matplotlib's contour functions take them."""
        return self._ticks[0], self._ticks[1], np.stack([values, values]) if self._strip else values.T

    def region(self, values: Array, colour: str) -> None:
        """Fill where the grid's `values` are positive."""
        if values.max() > 0:
            self.axes.contourf(*self.contour_data(values), [0, np.inf], colors=[colour], zorder=1)

    def outline(self, values: Array, colour: str) -> None:
        if values.min() < 0 < values.max():
            self.axes.contour(*self.contour_data(values), [0], colors=[colour], linewidths=1.2, zorder=1.5)

    def project(self, path: Array) -> Array:
        shown = path[:, list(self.grid.shown)]
        return np.column_stack([shown, np.linspace(0.05, 0.95, len(path))]) if self._strip else shown

    def paths(
        self, paths: Sequence[Array] | Array, colour: str, width: float, alpha: float = 1.0, through: bool = False
    ) -> None:
        lines = [self.project(path) for path in paths]
        self.axes.add_collection(LineCollection(lines, colors=colour, linewidths=width, alpha=alpha), autolim=False)

    def points(
        self,
        points: Array,
        colour: str,
        size: float | Array,
        marker: str = "o",
        alpha: float = 1.0,
        through: bool = False,
    ) -> None:
        self.axes.scatter(*self._marks(points).T, size, colour, marker=marker, alpha=alpha, linewidths=0, zorder=3)

    def arrows(self, points: Array, vectors: Array, colour: str) -> None:
        tails, tips = self._marks(points), self._marks(points + vectors)
        scale = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.004}
        self.axes.quiver(*tails.T, *(tips - tails).T, color=colour, zorder=2.5, **scale)

    def _marks(self, points: Array) -> Array:
        shown = points[:, list(self.grid.shown)]
        return np.column_stack([shown, np.full(len(points), 0.5)]) if self._strip else shown


class Panel3D:
    """Three axes, in parallel projection. What lies behind a region is drawn faintly, so regions must come first.

    Paths and points that are drawn `through` show fully, even inside a region.
    """

    def __init__(self, axes: Any, grid: Grid, azimuth: float) -> None:
        self.axes, self.grid = axes, grid
        self._lower, upper = grid.corners
        self._cell = (upper - self._lower) / (np.array(grid.mean.shape) - 1)
        self._occluder: Array | None = None
        around, up = np.radians([azimuth, _ELEVATION])
        # The box has the grid's shape, so these directions are in cells.
        self._eye = np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
        self._light = np.array([np.cos(around - 0.6), np.sin(around - 0.6), 1.0]) / np.sqrt(2)
        axes.computed_zorder = False
        axes.set_proj_type("ortho")
        axes.view_init(_ELEVATION, azimuth)
        axes.set_box_aspect(grid.mean.shape, zoom=0.98)
        for letter, name, ends in zip("xyz", grid.names, grid.corners.T, strict=True):
            axis = getattr(axes, f"{letter}axis")
            axis.set_major_locator(MaxNLocator(5, prune="both", steps=[1, 2, 5, 10]))
            axis.set_pane_color((0.98, 0.985, 0.99))
            axis.set_tick_params(pad=-2)
            axis.set_label_text(name)
            axis.labelpad = -2
            axes.set(**{f"{letter}lim": ends})

    def region(self, values: Array, colour: str) -> None:
        """The surface of where the grid's `values` are positive, closed at the grid's edge."""
        if values.max() > 0:
            self._occluder = values
            triangles, colours = self._surface(values, colour)
            # Edges in the faces' colours close the seams between them.
            mesh = Poly3DCollection(triangles, facecolors=colours, edgecolors=colours, linewidths=0.3, zorder=1)
            self.axes.add_collection(mesh, autolim=False)

    def outline(self, values: Array, colour: str) -> None:
        """The same surface, translucent, so that it hides nothing."""
        if values.max() > 0:
            triangles, colours = self._surface(values, colour)
            mesh = Poly3DCollection(triangles, facecolors=colours, linewidths=0, alpha=0.12, zorder=1)
            self.axes.add_collection(mesh, autolim=False)

    def _surface(self, values: Array, colour: str) -> tuple[Array, Array]:
        """The triangles that face the eye, and their shaded colours."""
        padded = np.pad(values / np.abs(values).max(), 1, constant_values=-100.0)
        vertices, faces, normals, _ = marching_cubes(padded, 0.0, allow_degenerate=False)
        outward = normals[faces].mean(axis=1)
        front = outward @ self._eye > -0.35
        lit = (outward[front] @ self._light)[:, None]
        diffuse, specular = np.array(to_rgb(colour)) * (0.8 + 0.25 * lit), 0.06 * lit**5
        colours = np.clip(diffuse + specular, 0, 1)
        return self._lower + (vertices[faces[front]] - 1) * self._cell, colours

    def project(self, path: Array) -> Array:
        return path

    def paths(
        self, paths: Sequence[Array] | Array, colour: str, width: float, alpha: float = 1.0, through: bool = False
    ) -> None:
        steps = [np.stack([path[:-1], path[1:]], axis=1) for path in paths]
        segments = np.concatenate([np.empty((0, 2, 3)), *steps])
        if len(segments):
            colours = self._colours(segments.mean(axis=1), colour, alpha, through)
            self.axes.add_collection(Line3DCollection(segments, colors=colours, linewidths=width), autolim=False)

    def points(
        self,
        points: Array,
        colour: str,
        size: float | Array,
        marker: str = "o",
        alpha: float = 1.0,
        through: bool = False,
    ) -> None:
        if len(points):
            colours = self._colours(points, colour, alpha, through)
            self.axes.scatter(*points.T, s=size, c=colours, marker=marker, linewidths=0, depthshade=False, zorder=3)

    def arrows(self, points: Array, vectors: Array, colour: str) -> None:
        # Normals point into the surface, which would hide them; so they are drawn arriving at it.
        self.paths(np.stack([points - vectors, points], axis=1), colour, 0.9)

    def _colours(self, points: Array, colour: str, alpha: float, through: bool) -> Array:
        colours = np.tile(to_rgba(colour, alpha), (len(points), 1))
        if not through:
            colours[self._hidden(points), 3] *= _HIDDEN_ALPHA
        return colours

    def _hidden(self, points: Array) -> Mask:
        if self._occluder is None:
            return np.zeros(len(points), dtype=bool)
        # Rays start some way out, so that a point on the surface does not hide itself.
        distances = np.arange(2.0, np.linalg.norm(self._occluder.shape), 1.5)
        cells = (points - self._lower) / self._cell
        rays = cells[:, None] + distances[:, None] * self._eye
        along_rays = map_coordinates(self._occluder, np.moveaxis(rays, 2, 0), order=1, cval=-1.0)
        return (along_rays > 0).any(axis=1)


Panel = Panel2D | Panel3D
