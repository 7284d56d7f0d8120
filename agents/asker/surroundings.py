"""The obstacles that a constraint predicts in and around a window."""

import numpy as np
from scipy import ndimage
from scipy.special import ndtr

from gpcl.arguments import Array
from gpcl.constraint import Constraint
from gpcl.probability import margins

_NODES = 14_000
# Motions may leave the window by this share of its size.
_PADDING = 0.1


class Surroundings:
    """The signed distance to the predicted obstacles, on a grid. A GP's mean is a distance only near its contacts.

    Attributes:
        window: (2, d) its lower and upper corner.
        size: The side of a cube as large as the window.
    """

    def __init__(self, constraint: Constraint | None, window: Array) -> None:
        self.constraint, self.window = constraint, window
        self.size = float(np.exp(np.log(window[1] - window[0]).mean()))
        self._lower, upper = window + _PADDING * self.size * np.array([[-1], [1]])
        cell = float(np.prod(upper - self._lower) / _NODES) ** (1 / len(upper))
        shape = np.clip(np.round((upper - self._lower) / cell), 2, 100).astype(int)
        self._cell = (upper - self._lower) / (shape - 1)
        nodes = self._lower + self._cell * np.indices(shape).reshape(len(shape), -1).T
        clearances = np.full(len(nodes), self.size)
        if constraint is not None:
            clearances = -np.concatenate([constraint.mean(block) for block in np.array_split(nodes, len(nodes) // 100)])
        self._clearances = _distances(clearances.reshape(shape), self._cell, self.size)
        self._slopes = np.stack(
            [np.gradient(self._clearances, side, axis=axis) for axis, side in enumerate(self._cell)], axis=-1
        )

    def clearance(self, points: Array) -> Array:
        """(..., d) -> (...): negative inside a predicted obstacle."""
        cells = np.moveaxis((points - self._lower) / self._cell, -1, 0)
        return ndimage.map_coordinates(self._clearances, cells, order=1, mode="nearest")

    def outwards(self, points: Array) -> Array:
        """(..., d) -> (..., d): the gradient of `clearance`, at the nearest node."""
        cells = np.clip(np.rint((points - self._lower) / self._cell), 0, np.array(self._clearances.shape) - 1)
        return self._slopes[tuple(np.moveaxis(cells.astype(int), -1, 0))]

    def risk(self, points: Array) -> Array:
        """(..., d) -> (...): Pr(g > 0), which is a half while nothing is learned."""
        if self.constraint is None:
            return np.full(points.shape[:-1], 0.5)
        return ndtr(-margins(*self.constraint.predict(points.reshape(-1, points.shape[-1])))).reshape(points.shape[:-1])


def _distances(values: Array, cell: Array, far: float) -> Array:
    """The signed distance to where a grid's values change sign. Beside that place, the values themselves are finer."""
    inside = values < 0
    if inside.all() or not inside.any():
        return np.where(inside, -far, far)
    coarse = ndimage.distance_transform_edt(~inside, cell) + ndimage.distance_transform_edt(inside, cell)
    return np.where(inside, -1, 1) * np.clip(np.abs(values), coarse - cell.max(), coarse)
