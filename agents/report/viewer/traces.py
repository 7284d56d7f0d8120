"""Meshes, lines and points as plotly.js reads them."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from gpcl.agents.report.grid import Grid
from gpcl.agents.report.style import GREY, INK
from gpcl.agents.report.viewer.meshes import Mesh, enclosure
from gpcl.arguments import Array

Trace = dict[str, Any]

# WebGL's single precision would ruin a map's coordinates, so the box is drawn from 0 to this along each axis.
# A mesh's vertices then fit 16 bits, with room for a body that reaches out of the box.
SIDE = 10_000
# How far each region's faces on the box lie inside the last one's, as a share of the side, so that none flicker.
_INSET = 0.002
_DOTS = 1500
_LIGHTING = {"ambient": 0.78, "diffuse": 0.4, "specular": 0.08, "roughness": 0.7, "fresnel": 0.0}


class Box:
    """The box of a grid with three axes, which makes traces from what lies in constraint space.

    Attributes:
        names: Of the axes.
        corners: (2, 3) in the axes' units.
        sides: (3,) as they are drawn, in any unit.
    """

    not_safe_name = "not safe at this confidence: the dotted side of the surface"
    truth_name = "truly unsafe"
    #: Of the camera at first, in radians.
    elevation = 0.35

    def __init__(self, grid: Grid) -> None:
        self._grid, self.names, self.corners = grid, grid.names, grid.corners
        self.sides = np.array(grid.mean.shape) - 1.0

    def region(self, values: Array, colour: str, opacity: float, order: int) -> list[Trace]:
        """Where `values`, on a grid between the corners, are positive. Regions that overlap differ in `order`."""
        inner, outer = enclosure(values, self.corners)
        walls = outer.vertices + 2 * order * _INSET * (self.corners.mean(axis=0) - outer.vertices)
        return [self.mesh(inner, colour, opacity), self.mesh(Mesh(walls, outer.faces), colour, opacity)]

    def outline(self, values: Array, colour: str) -> list[Trace]:
        """A region that hides nothing."""
        return self.region(values, colour, 0.45, order=2)

    def not_safe(self, values: Array, colour: str) -> list[Trace]:
        """A faint region. Round a safe pocket its surface looks as round an obstacle, so dots mark the unsafe side."""
        nodes = np.random.default_rng(0).permutation(values.size)[:_DOTS]
        dots = self.points(self._grid.points[nodes[values.ravel()[nodes] > 0]], "not safe", colour, 1.2)
        return [*self.region(values, colour, 0.13, order=0), dots]

    def mesh(self, mesh: Mesh, colour: str, opacity: float = 1.0) -> Trace:
        vertices = np.clip(self._scaled(mesh.vertices).round(), -3 * SIDE, 3 * SIDE)
        faces = _columns("ijk", mesh.faces, "u2" if len(vertices) <= 2**16 else "u4")
        look = {"color": colour, "opacity": opacity, "lighting": _LIGHTING, "hoverinfo": "skip"}
        return {"type": "mesh3d", **_columns("xyz", vertices, "i2"), **faces, **look}

    def lines(self, paths: Sequence[Array], names: Sequence[str], colour: str, width: float) -> Trace:
        """Each path is (T, d). Its name shows under the pointer."""
        gap = np.full((1, 3), np.nan)
        points = np.concatenate([part for path in paths for part in (self._placed(path), gap)])
        ends = np.cumsum([len(path) + 1 for path in paths]).tolist()
        return self._scatter(points, names, ends) | {"mode": "lines", "line": {"color": colour, "width": width}}

    def points(self, points: Array, name: str, colour: str, size: float, symbol: str = "circle") -> Trace:
        marker = {"color": colour, "size": size, "symbol": symbol}
        return self._scatter(self._placed(points), [name], [len(points)]) | {"mode": "markers", "marker": marker}

    def axes(self) -> dict[str, Any]:
        """The entries of plotly's `scene` that give the box its shape, and its axes their names and true units."""
        entries = {}
        for letter, name, (lower, upper) in zip("xyz", self.names, self.corners.T, strict=True):
            ticks = np.asarray(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(lower, upper))
            ticks = ticks[(lower < ticks) & (ticks < upper)]
            entries[f"{letter}axis"] = {
                "title": {"text": _plain(name), "font": {"color": INK}},
                # A little wider, since what lies exactly on a limit is cut off in patches.
                "range": [-0.002 * SIDE, 1.002 * SIDE],
                "tickvals": (SIDE * (ticks - lower) / (upper - lower)).tolist(),
                "ticktext": [f"{tick:.10g}" for tick in ticks],
                "tickfont": {"color": GREY, "size": 11},
                "gridcolor": "#d5dae0",
                "zeroline": False,
                "showspikes": False,
            }
        ratios = dict(zip("xyz", (self.sides / np.linalg.norm(self.sides)).tolist(), strict=True))
        return {**entries, "aspectmode": "manual", "aspectratio": ratios}

    def _scatter(self, points: Array, names: Sequence[str], ends: Sequence[int]) -> Trace:
        # viewer.js takes `labels` out and shows them itself, since plotly would read them as markup.
        hover = {"hoverinfo": "none", "labels": {"names": list(names), "ends": list(ends)}}
        return {"type": "scatter3d", **_columns("xyz", self._scaled(points), "f4"), **hover}

    def _placed(self, points: Array) -> Array:
        """(n, d) in constraint space -> (n, 3) in the box."""
        return points

    def _scaled(self, points: Array) -> Array:
        lower, upper = self.corners
        return SIDE * (points - lower) / (upper - lower)


def _columns(keys: str, table: Array | Any, dtype: str) -> Trace:
    """(n, 3) -> three of plotly's typed arrays."""
    return {
        key: {"dtype": dtype, "bdata": base64.b64encode(column.astype(f"<{dtype}").tobytes()).decode()}
        for key, column in zip(keys, table.T, strict=True)
    }


def _plain(text: str) -> str:
    """A title in 3D is painted, with tags that cannot be escaped. An invisible character spoils them."""
    return text.replace("<", "<\N{WORD JOINER}").replace("&", "&\N{WORD JOINER}")
