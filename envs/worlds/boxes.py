"""A union of boxes."""

import itertools

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from gpcl.arguments import Array, finite_array
from gpcl.envs.symbolic import Expression
from gpcl.envs.worlds.base import World, length, obstacle_rows, positive_array


class Boxes(World):
    """Axis-aligned boxes with (k, d) `lower` and `upper` corners.

    g is the depth inside the deepest box, or minus the distance to the nearest.
    """

    has_distances = True

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        self.lower = obstacle_rows("lower", lower)
        self.upper = finite_array("upper", upper, self.lower.shape)
        sizes = positive_array("upper - lower", self.upper - self.lower, self.lower.shape)
        self.dimension = self.lower.shape[1]
        self.resolution = float(sizes.min()) / 50
        self._lower, self._upper = _welded(self.lower, self.upper)

    def pieces(self, point: Expression) -> Expression:
        pieces = []
        for lower, upper in zip(self._lower, self._upper, strict=True):
            beyond = ca.fmax(-point + lower, point - upper)
            farthest = ca.mmax(beyond)
            pieces.append(-ca.if_else(farthest > 1e-9, length(ca.fmax(beyond, 0)), farthest))
        return ca.vertcat(*pieces)

    def choose_sides(self, points: Array) -> Array:
        """For each box, the outward normal and offset of the face that the point lies farthest beyond."""
        normals = np.vstack([-np.eye(self.dimension), np.eye(self.dimension)])
        offsets = np.hstack([-self._lower, self._upper])
        faces = ((points @ normals.T)[:, None] - offsets).argmax(axis=2)
        chosen = offsets[np.arange(len(offsets)), faces]
        return np.concatenate([normals[faces], chosen[..., None]], axis=2).reshape(len(points), -1)

    def smooth_pieces(self, point: Expression, sides: Expression) -> Expression:
        faces = ca.reshape(sides, self.dimension + 1, len(self._lower)).T
        return faces[:, -1] - faces[:, :-1] @ point

    def violated(self, path: ArrayLike) -> bool:
        """Exact, since samples at any spacing can miss a clipped corner."""
        points = self._checked(path)
        if self.unsafe(points).any():
            return True
        starts, offsets = points[:-1, None], np.diff(points, axis=0)[:, None]
        # Along an axis without motion these are infinite, or NaN in a face's plane, which compares as no entry.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            first, second = (self._lower - starts) / offsets, (self._upper - starts) / offsets
        enters, leaves = np.minimum(first, second).max(axis=2), np.maximum(first, second).min(axis=2)
        return bool((np.maximum(enters, 0) < np.minimum(leaves, 1)).any())


def _welded(lower: Array, upper: Array) -> tuple[Array, Array]:
    """The boxes, and one more across each face that two of them share, where g would otherwise be 0, and so safe."""
    corners = list(zip(lower, upper, strict=True))
    tolerance = 1e-9 * (upper - lower).min()
    for first, second in itertools.combinations(range(len(lower)), 2):
        low, high = np.maximum(lower[first], lower[second]), np.minimum(upper[first], upper[second])
        flat = high - low < tolerance
        if flat.sum() == 1 and (high - low).min() > -tolerance:
            depth = flat * (upper - lower)[[first, second]].min(axis=0) / 2
            corners.append((low - depth, high + depth))
    return np.array([low for low, _ in corners]), np.array([high for _, high in corners])
