"""Two ways to draw a body among obstacles, with the same methods: as discs in the plane, and as spheres in space."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import to_rgb
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import binary_erosion, map_coordinates, zoom

from gpcl.agents.report.bodies.camera import Camera
from gpcl.agents.report.panels import Panel2D
from gpcl.agents.report.scene import LegendEntries, Scene
from gpcl.agents.report.style import BLUE, GOLD, GREEN, GREY, LEARNED, TRUE, UNSURE
from gpcl.arguments import Array
from gpcl.envs.scoring import SURE
from gpcl.envs.worlds.base import subdivide

BODY, PRECISE, IMPRECISE = "#aab4be", "#c9709f", "#f3dfb0"
# A boundary counts as precise if its place is 99% sure to this share of the scene's diagonal.
_PRECISION = 0.01


class FlatView:
    """`motion` is the spheres' centres, (n, k, 2), and `radii` is (k,)."""

    def __init__(self, axes: Any, scene: Scene, motion: Array, radii: Array) -> None:
        self._scene, self._panel, self._radii = scene, Panel2D(axes, scene.grid), radii
        self._body = self._discs(motion[0], facecolor=BODY, edgecolor="#5b6670", linewidth=0.5, zorder=4)
        (self._trail,) = axes.plot([], [], color=GOLD, linewidth=2.2, zorder=5)

    def learned(self, contacts: Array) -> LegendEntries:
        self._panel.region(self._scene.grid.bound(SURE), UNSURE)
        self._panel.region(self._scene.grid.mean, LEARNED)
        self._panel.points(contacts, GREEN, 12)
        return {"learned unsafe": (LEARNED, "s"), "not 99% safe": (UNSURE, "s")}

    def truth(self, outline: bool = False) -> LegendEntries:
        if outline:
            return self._scene.draw_true_boundary(self._panel)
        assert self._scene.grid.truth is not None
        self._panel.region(self._scene.grid.truth, TRUE)
        return {"truly unsafe": (TRUE, "s")}

    def faint_poses(self, poses: Array) -> None:
        for centres in poses:
            self._discs(centres, facecolor=GREY, alpha=0.2, linewidth=0, zorder=2)

    def show(self, centres: Array, trail: Array) -> list[Artist]:
        """Move the body and its tip's trail. Returns what must be drawn again."""
        self._body.set_offsets(centres)
        self._trail.set_data(*trail.T)
        return [self._body, self._trail]

    def _discs(self, centres: Array, **style: Any) -> EllipseCollection:
        axes, sizes = self._panel.axes, 2 * self._radii
        placing = {"units": "xy", "offsets": centres, "offset_transform": axes.transData}
        discs = EllipseCollection(sizes, sizes, 0, **placing, **style)
        return axes.add_collection(discs, autolim=False)


class SolidView:
    """Likewise in three dimensions, from the side that shows the motion best, or `turn` radians further round."""

    def __init__(self, axes: Any, scene: Scene, motion: Array, radii: Array, turn: float = 0.0) -> None:
        self._axes, self._scene, self._radii, grid = axes, scene, radii, scene.grid
        obstacles = grid.points[(np.maximum(grid.mean, grid.mean if grid.truth is None else grid.truth) > 0).ravel()]
        reach = np.concatenate([np.concatenate(motion + radii[:, None] * side) for side in (*np.eye(3), *-np.eye(3))])
        shown = np.vstack([obstacles, reach])
        floor = _floor(shown)
        self._camera = Camera(np.vstack([shown, np.concatenate(floor)]), _best_azimuth(scene, motion) + turn)
        self._background = self._camera.empty()
        x, y = self._camera.ticks
        self._placing = {"origin": "lower", "extent": (x[0], x[-1], y[0], y[-1]), "interpolation": "bilinear"}
        self._image = axes.imshow(self._background.image, zorder=2, **self._placing)
        axes.add_collection(LineCollection([*self._camera.project(floor)], colors="#dde2e6", linewidths=0.7, zorder=0))
        for axis in (0, 1):
            # Along the nearer of the floor's two edges, just outside it.
            edges = floor[floor[:, 0, axis] != floor[:, 1, axis]][[0, -1]]
            far, near = edges[np.argsort(edges.mean(axis=1) @ self._camera.basis[2])]
            label = f"{grid.names[axis]} from {near[0, axis]:g} to {near[1, axis]:g}"
            place = self._camera.project(near.mean(axis=0) + 0.1 * (near - far)[0])
            axes.text(*place, label, color=GREY, fontsize=8, ha="center", va="top", zorder=1)
        axes.set_axis_off()

    def learned(self, contacts: Array) -> LegendEntries:
        grid, scene = self._scene.grid, self._scene
        slopes = np.linalg.norm(np.gradient(grid.mean, *grid.ticks), axis=0)
        within = float(f"{_PRECISION * scene.size:.1g}")
        imprecise = SURE * grid.std - within * slopes
        surface = self._camera.surface(
            zoom(grid.mean, 2, mode="nearest"), grid.corners, (PRECISE, IMPRECISE), imprecise
        )
        self._background = surface.over(self._camera.spheres(contacts, 3.5 * self._camera.pixel, GREEN))
        return {f"learned boundary, sure to {within:g}": (PRECISE, "s"), "less sure": (IMPRECISE, "s")}

    def truth(self, outline: bool = False) -> LegendEntries:
        surface = self._camera.surface(self._scene.fine_truth, self._scene.grid.corners, (TRUE, TRUE))
        if not outline:
            self._background = surface
            return {"truly unsafe": (TRUE, "s")}
        covered = np.isfinite(surface.nearness)
        edge = covered & ~binary_erosion(covered)
        self._background.nearness[edge] = np.maximum(self._background.nearness, surface.nearness)[edge]
        self._background.colours[edge] = to_rgb(BLUE)
        return {"true outline": (BLUE, "-")}

    def faint_poses(self, poses: Array) -> None:
        for centres in poses:
            faint = self._camera.spheres(centres, self._radii, BODY)
            self._axes.imshow(faint.image, alpha=0.28, zorder=1.5, **self._placing)

    def show(self, centres: Array, trail: Array) -> list[Artist]:
        camera = self._camera
        dots = subdivide(trail[:-1], trail[1:], 1.5 * camera.pixel)[0]
        moving = camera.spheres(centres, self._radii, BODY).over(camera.spheres(dots, 2 * camera.pixel, GOLD))
        self._image.set_data(moving.over(self._background).image)
        return [self._image]


def _floor(points: Array) -> Array:
    """(lines, 2, 3): a grid below the points."""
    lower, upper = points.min(axis=0), points.max(axis=0)
    step = np.diff(MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(0, (upper - lower)[:2].max()))[0]
    x, y = (step * np.arange(np.floor(lower[axis] / step), np.ceil(upper[axis] / step) + 1) for axis in (0, 1))
    along_x = [[(x[0], each, lower[2]), (x[-1], each, lower[2])] for each in y]
    return np.array(along_x + [[(each, y[0], lower[2]), (each, y[-1], lower[2])] for each in x])


def _best_azimuth(scene: Scene, motion: Array) -> float:
    """The one from which the obstacles hide least of the body, and the body looks widest."""
    grid, centres = scene.grid, np.concatenate(motion[:: len(motion) // 10 + 1])

    def merit(azimuth: float) -> float:
        camera = Camera(centres, azimuth, pixels=1)
        rays = centres[:, None] + np.linspace(0, scene.size / 2, 40)[:, None] * camera.basis[2]
        cells = (rays - grid.corners[0]) / np.ptp(grid.corners, axis=0) * (np.array(grid.mean.shape) - 1)
        hidden = (map_coordinates(grid.mean, np.moveaxis(cells, 2, 0), order=1, cval=-1.0) > 0).any(axis=1)
        return float((1 - hidden.mean()) ** 2 * camera.project(centres)[:, 0].std())

    # Seen from a corner, the floor would take up most of the picture.
    return max(np.radians([side + turn for side in (-90, 0, 90, 180) for turn in (15, -15)]), key=merit)
