"""A cheap stand-in for a constraint: its mean and std on a grid, which is filled as it is asked."""

import weakref
from itertools import product

import numpy as np
from scipy.ndimage import map_coordinates

from gpcl.arguments import Array
from gpcl.constraint import Constraint

# The grid grows by this many nodes more than it must, and to at most so many in all.
_SLACK, _MOST_NODES = 8, 1 << 23

# Each living constraint's grids, by its id and the spacing.
_GRIDS: dict[tuple[int, float], "Grid"] = {}


class Grid:
    """Interpolates linearly between nodes `spacing` apart. It guides searches, and never decides what is safe.

    An answer does not depend on what was asked before.
    """

    def __init__(self, constraint: Constraint, spacing: float) -> None:
        self._constraint, self.spacing = weakref.ref(constraint), spacing
        size = len(constraint.axes)
        self._corners = np.array(list(product((0, 1), repeat=size)))
        # The mean and the std, NaN till needed, from the node `_first` on. Single precision hides BLAS's rounding.
        self._first, self._values = np.zeros(size, dtype=np.intp), np.empty((2, *[0] * size), dtype=np.float32)

    @classmethod
    def of(cls, constraint: Constraint, spacing: float) -> "Grid":
        """The grid that is kept for as long as the constraint lives."""
        if (key := (id(constraint), spacing)) not in _GRIDS:
            _GRIDS[key] = cls(constraint, spacing)
            weakref.finalize(constraint, _GRIDS.pop, key)
        return _GRIDS[key]

    def predict(self, points: Array) -> Array:
        """The mean and the std: (..., d) -> (2, ...)."""
        # Multiples of a power of two are not rounded when the grid's first node is taken from them.
        places = np.round(np.ascontiguousarray(points.reshape(-1, points.shape[-1]).T) * (1024 / self.spacing)) / 1024
        return self._interpolate(places).reshape(2, *points.shape[:-1])

    def _interpolate(self, places: Array) -> Array:
        if not places.size:
            return np.empty((2, 0))
        if not self._cover(np.floor(places.min(axis=1)), np.floor(places.max(axis=1)) + 2):
            return np.hstack([self._interpolate(half) for half in np.array_split(places, 2, axis=1)])
        places = places - self._first[:, None]
        mean = map_coordinates(self._values[0], places, float, order=1)
        if (missing := np.isnan(mean)).any():
            self._fill(places[:, missing].T.astype(np.intp))
            mean[missing] = map_coordinates(self._values[0], places[:, missing], float, order=1)
        return np.array([mean, map_coordinates(self._values[1], places, float, order=1)])

    def _cover(self, low: Array, end: Array) -> bool:
        """Hold these nodes if they fit, and the earlier ones too if all do."""
        last = self._first + self._values.shape[1:]
        if (self._first <= low).all() and (end <= last).all():
            return True
        before, after = (np.where(more > 0, more + _SLACK, 0) for more in (self._first - low, end - last))
        if self._values.size and np.prod(before + after + self._values.shape[1:]) <= _MOST_NODES:
            widths = np.column_stack([np.r_[0, before], np.r_[0, after]]).astype(np.intp)
            self._first, self._values = (
                self._first - widths[1:, 0],
                np.pad(self._values, widths, constant_values=np.nan),
            )
        elif np.prod(end - low) <= _MOST_NODES:
            self._first = low.astype(np.intp)
            self._values = np.full((2, *(end - low).astype(np.intp)), np.nan, dtype=np.float32)
        else:
            return False
        return True

    def _fill(self, cells: Array) -> None:
        constraint, shape, flat = self._constraint(), self._values.shape[1:], self._values.reshape(2, -1)
        assert constraint is not None
        cells = np.unique(np.ravel_multi_index(tuple(cells.T), shape))
        nodes = (cells[:, None] + np.ravel_multi_index(tuple(self._corners.T), shape)).ravel()
        nodes = np.unique(nodes[np.isnan(flat[0, nodes])])
        flat[:, nodes] = constraint.predict((np.transpose(np.unravel_index(nodes, shape)) + self._first) * self.spacing)
