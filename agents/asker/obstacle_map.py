"""The predicted obstacles in a window and around it."""

from copy import copy
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from gpcl.arguments import Array
from gpcl.constraint import Constraint
from gpcl.probability import margins

_NODES, _MOST_TICKS = 12_000, 64
# In shares of the window's size: how far motions may leave it, and how far from a motion its evidence counts.
_PADDING, _REACH = 0.1, 0.12
# The share of the GP's risk that counts for an end far from any predicted obstacle.
_OCCUPIED = 0.25
# A grown obstacle has this many balls on its boundary, each with a radius of at most this many of the GP's std.
_BALLS, _GROWTH = 200, 4.0


class ObstacleMap:
    """The predicted obstacles as a signed distance on a grid, since a GP's mean is a distance only near its contacts.

    Attributes:
        constraint: What is learned, or None while nothing can be.
        window: (2, d) its lower and upper corner.
        visited: (n, d) points that demonstrations showed to be safe. They stand in for a missing constraint, and
            bound the grown obstacles.
        size: The side of a cube as large as the window.
        reach: How far from a motion its evidence counts.
    """

    def __init__(self, constraint: Constraint | None, window: Array, visited: Array) -> None:
        self.constraint, self.window, self.visited = constraint, window, visited
        self.size = float(np.exp(np.log(window[1] - window[0]).mean()))
        self.reach = _REACH * self.size
        self._lower, upper = window + _PADDING * self.size * np.array([[-1], [1]])
        cell = float(np.prod(upper - self._lower) / _NODES) ** (1 / len(upper))
        shape = np.clip(np.round((upper - self._lower) / cell), 2, _MOST_TICKS).astype(int)
        self._cell = (upper - self._lower) / (shape - 1)
        self._nodes = nodes = self._lower + self._cell * np.indices(shape).reshape(len(shape), -1).T
        means = np.full(len(nodes), -1.0)
        if constraint is not None:
            means = np.concatenate([constraint.mean(block) for block in np.array_split(nodes, 1 + len(nodes) // 100)])
        self._place_obstacles(means.reshape(shape))

    def grown(self, rng: np.random.Generator) -> "ObstacleMap":
        """The same, with each obstacle dilated where its boundary is unsure, but never across a demonstration.

        The GP closes an obstacle soon behind its contacts. If it goes on, a motion that cuts the predicted back is
        answered by the way round the known front, and shows nothing new.
        """
        grown, centres = copy(self), rng.permutation(self._crossings())[:_BALLS]
        if self.constraint is not None and len(centres):
            radii = np.minimum(_GROWTH * self.constraint.predict(centres)[1], self._visited.query(centres)[0])
            depths = (radii - cdist(self._nodes, centres)).max(axis=1).reshape(self._means.shape)
            grown._place_obstacles(np.maximum(-self._clearances, depths))
        return grown

    def clearance(self, points: Array) -> Array:
        """(..., d) -> (...): negative inside a predicted obstacle."""
        cells = np.moveaxis((points - self._lower) / self._cell, -1, 0)
        return ndimage.map_coordinates(self._clearances, cells, order=1, mode="nearest")

    def outwards(self, points: Array) -> Array:
        """(..., d) -> (..., d): the gradient of `clearance`, at the nearest node."""
        cells = np.clip(np.rint((points - self._lower) / self._cell), 0, np.array(self._clearances.shape) - 1)
        return self._slopes[tuple(np.moveaxis(cells.astype(int), -1, 0))]

    def risk(self, points: Array) -> Array:
        """(..., d) -> (...): Pr(g > 0). While nothing is learned, it rises to a half away from the visited points."""
        if self.constraint is None:
            return (1 - np.exp(-((self._visited.query(points)[0] / self.reach) ** 2))) / 2
        return ndtr(-margins(*self.constraint.predict(points.reshape(-1, points.shape[-1])))).reshape(points.shape[:-1])

    def resting_risk(self, points: Array) -> Array:
        """As `risk`, less its caution: unexplored space is mostly free, except beside a predicted obstacle."""
        beside = np.exp(-((np.maximum(self.clearance(points), 0) / self.reach) ** 2))
        return self.risk(points) * (_OCCUPIED + (1 - _OCCUPIED) * beside)

    def boundary(self) -> tuple[Array, float]:
        """(n, d) points of the predicted boundary in the window, and about the area that each stands for."""
        points, dimension = self._crossings(), len(self._cell)
        inside = ((self.window[0] <= points) & (points <= self.window[1])).all(axis=1)
        return points[inside], float(self._cell.prod() / self._cell.mean() / np.sqrt(dimension))

    def _place_obstacles(self, means: Array) -> None:
        self._means, self._clearances = means, _distances(-means, self._cell, self.size)
        slopes = [np.gradient(self._clearances, side, axis=axis) for axis, side in enumerate(self._cell)]
        self._slopes = np.stack(slopes, axis=-1)

    def _crossings(self) -> Array:
        """(n, d) where the grid's edges cross the boundary."""
        found = []
        for axis, step in enumerate(np.eye(len(self._cell), dtype=int)):
            before = np.argwhere(np.diff(self._means > 0, axis=axis))
            first, second = self._means[tuple(before.T)], self._means[tuple((before + step).T)]
            found.append(self._lower + self._cell * (before + np.outer(first / (first - second), step)))
        return np.vstack(found)

    @cached_property
    def _visited(self) -> KDTree:
        return KDTree(self.visited)


def _distances(values: Array, cell: Array, far: float) -> Array:
    """The signed distance to where a grid's values change sign. Beside that place, the values themselves are finer."""
    inside = values < 0
    if inside.all() or not inside.any():
        return np.where(inside, -far, far)
    coarse = ndimage.distance_transform_edt(~inside, cell) + ndimage.distance_transform_edt(inside, cell)
    return np.where(inside, -1, 1) * np.clip(np.abs(values), coarse - cell.max(), coarse)
