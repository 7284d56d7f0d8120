"""Ray casting in parallel projection. matplotlib has no depth buffer, and cannot put an arm half behind an obstacle."""

import itertools
from dataclasses import dataclass

import numpy as np
from matplotlib.colors import to_rgb
from scipy.ndimage import map_coordinates

from gpcl.arguments import Array

_ELEVATION = np.radians(24)
# Towards the light, as right, up and towards the eye.
_LIGHT = np.array([-0.35, 0.55, 0.76])


@dataclass(frozen=True, eq=False)
class Layer:
    """(rows, columns): how near to the eye each pixel's surface is, or -inf; and (rows, columns, 3) its colour."""

    nearness: Array
    colours: Array

    def over(self, other: "Layer") -> "Layer":
        """Whichever is nearer at each pixel."""
        front = self.nearness >= other.nearness
        return Layer(np.maximum(self.nearness, other.nearness), np.where(front[..., None], self.colours, other.colours))

    @property
    def image(self) -> Array:
        """RGBA, clear where there is no surface."""
        return np.dstack([self.colours, np.isfinite(self.nearness)])


class Camera:
    """Looks down at the (n, 3) points from an azimuth in radians, with this many pixels along the longer side."""

    def __init__(self, points: Array, azimuth: float, pixels: int = 460) -> None:
        cos, sin = np.cos(azimuth), np.sin(azimuth)
        eye, right = np.r_[np.cos(_ELEVATION) * np.array([cos, sin]), np.sin(_ELEVATION)], np.array([-sin, cos, 0])
        #: Rows: right, up, and towards the eye.
        self.basis = np.array([right, np.cross(eye, right), eye])
        seen = self.project(points)
        margin = 0.05 * np.ptp(seen, axis=0).max()
        lower, upper = seen.min(axis=0) - margin, seen.max(axis=0) + margin
        self.pixel = float((upper - lower).max() / pixels)
        self.ticks = [np.arange(low, high, self.pixel) for low, high in zip(lower, upper, strict=True)]
        self._shape = len(self.ticks[1]), len(self.ticks[0])

    def project(self, points: Array) -> Array:
        """(..., 3) -> (..., 2), as right and up."""
        return points @ self.basis[:2].T

    def empty(self) -> Layer:
        return Layer(np.full(self._shape, -np.inf), np.ones((*self._shape, 3)))

    def spheres(self, centres: Array, radii: Array | float, colour: str) -> Layer:
        layer = self.empty()
        for (x, y, z), radius in zip(centres @ self.basis.T, np.broadcast_to(radii, len(centres)), strict=True):
            columns = slice(*np.searchsorted(self.ticks[0], [x - radius, x + radius]))
            rows = slice(*np.searchsorted(self.ticks[1], [y - radius, y + radius]))
            right, up = np.meshgrid((self.ticks[0][columns] - x) / radius, (self.ticks[1][rows] - y) / radius)
            out = np.sqrt(np.maximum(1 - right**2 - up**2, 0))
            front = (out > 0) & (z + radius * out > layer.nearness[rows, columns])
            layer.nearness[rows, columns][front] = z + radius * out[front]
            layer.colours[rows, columns][front] = _shaded(np.array(to_rgb(colour)), np.dstack([right, up, out])[front])
        return layer

    def surface(self, values: Array, corners: Array, colours: tuple[str, str], paler: Array | None = None) -> Layer:
        """The surface of where `values`, on a grid between the (2, 3) corners, are positive.

        It has the second colour where `paler`, on a grid between the same corners, is positive.
        """
        layer, cell = self.empty(), (corners[1] - corners[0]) / (np.array(values.shape) - 1)
        if not len(inside := corners[0] + np.argwhere(values > 0) * cell):
            return layer

        def sample(volume: Array, points: Array) -> Array:
            places = (points - corners[0]) / (corners[1] - corners[0]) * (np.array(volume.shape) - 1)
            # Outside the grid all is free, which closes the surface at its edge.
            return map_coordinates(volume, places.T, order=1, mode="grid-constant", cval=-np.abs(volume).mean())

        box = np.array([*itertools.product(*zip(inside.min(axis=0) - cell, inside.max(axis=0) + cell, strict=True))])
        near, far = (extreme(box @ self.basis.T, axis=0) for extreme in (np.max, np.min))
        plane = np.dstack(np.meshgrid(*self.ticks)).reshape(-1, 2)
        rays = np.flatnonzero(((far[:2] < plane) & (plane < near[:2])).all(axis=1))
        origins, stride = plane @ self.basis[:2], float(cell.min())
        before = sample(values, origins[rays] + near[2] * self.basis[2])
        for nearness in np.arange(near[2] - stride, far[2] - stride, -stride):
            here = sample(values, origins[rays] + nearness * self.basis[2])
            hit = here > 0
            layer.nearness.flat[rays[hit]] = nearness + stride * here[hit] / (here[hit] - np.minimum(before[hit], 0))
            rays, before = rays[~hit], here[~hit]
        hit = np.isfinite(layer.nearness)
        points = origins[hit.ravel()] + layer.nearness[hit][:, None] * self.basis[2]
        nudges = stride * self.basis
        normals = np.column_stack([sample(values, points - nudge) - sample(values, points + nudge) for nudge in nudges])
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
        second = np.zeros(len(points), bool) if paler is None else sample(paler, points) > 0
        layer.colours[hit] = _shaded(np.array([to_rgb(colour) for colour in colours])[second.astype(int)], normals)
        return layer


def _shaded(colours: Array, normals: Array) -> Array:
    lit = np.maximum(normals @ _LIGHT, 0)[:, None]
    return np.clip(colours * (0.62 + 0.42 * lit) + 0.1 * lit**12, 0, 1)
