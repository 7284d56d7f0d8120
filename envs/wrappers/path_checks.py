"""Which of the safety filter's paths are safe. Paths are (n, waypoints, d), and margins are in stds."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from gpcl.arguments import Array, Indices, Mask
from gpcl.constraint import Constraint
from gpcl.grid import Grid
from gpcl.models.gaussian import GaussianConstraint
from gpcl.probability import margins
from gpcl.segments import checked_points, path_margins, point_margins

# The margins that survive being turned into a probability.
_LEAST, _GREATEST = -5.0, 30.0
# In resolutions: the grid's spacing. A finer one takes longer to fill than it saves.
_SPACING = 3.0
# In resolutions: of a path's last stretch of this length, only the ends are checked.
_SETTLED = 0.25


class PathChecks:
    """Asks the constraint itself about every path."""

    def __init__(self, constraint: Constraint) -> None:
        self._constraint = constraint

    def first_safe(self, paths: Array, threshold: float) -> int | None:
        """The first path that keeps a margin of `threshold`, by the constraint itself."""
        rows = np.arange(len(paths))
        while len(rows):
            points = self._points(paths[rows[0]])
            failures = points[~self._keep(points, threshold)]
            if not len(failures):
                return int(rows[0])
            # The other paths mostly fail near the same place, and one point of each shows it.
            if len(rows := rows[1:]):
                rows = rows[self._keep(_nearest(paths[rows], failures[len(failures) // 2]), threshold)]
        return None

    def estimate(self, paths: Array) -> Array:
        """(n,): about the least margin on each path."""
        return path_margins(self._constraint, paths)

    def promising(self, paths: Array, threshold: float) -> Indices:
        """The first path whose `estimate` reaches `threshold`, and perhaps later ones."""
        first = self.first_safe(paths, threshold)
        return np.array([] if first is None else [first], dtype=np.intp)

    def confirm(self, paths: Array, threshold: float) -> int | None:
        """`first_safe` among paths that were `promising`."""
        return 0

    def _points(self, path: Array) -> Array:
        return checked_points(path[None], self._constraint.coverage.resolution)[0]

    def _keep(self, points: Array, threshold: float) -> Mask:
        if _LEAST < threshold < _GREATEST:
            return self._constraint.is_safe(points, float(ndtr(-threshold)))
        return point_margins(self._constraint, points) >= threshold


class GridChecks(PathChecks):
    """Estimates by interpolation on a grid, so that the constraint itself is asked only about the chosen path."""

    @staticmethod
    def suits(constraint: Constraint) -> bool:
        """A GP is smooth, and in space it is slow to ask. On more axes, a grid is too large."""
        return isinstance(constraint, GaussianConstraint) and len(constraint.axes) == 3

    def estimate(self, paths: Array) -> Array:
        points, firsts = checked_points(paths, self._grid.spacing)
        return np.minimum.reduceat(margins(*self._grid.predict(points)), firsts)

    def promising(self, paths: Array, threshold: float) -> Indices:
        # Most paths that fail do so at their end, and the grid need not be filled along those.
        rows = np.flatnonzero(margins(*self._grid.predict(paths[:, -1])) >= threshold)
        return rows[self.estimate(paths[rows]) >= threshold] if len(rows) else rows

    def confirm(self, paths: Array, threshold: float) -> int | None:
        return self.first_safe(paths, threshold)

    def _points(self, path: Array) -> Array:
        # A robot that settles slowly spends half of its waypoints on the last few millimetres.
        ahead = np.cumsum(np.linalg.norm(path[:0:-1] - path[-2::-1], axis=1))
        settled = np.count_nonzero(ahead <= _SETTLED * self._constraint.coverage.resolution)
        return super()._points(np.concatenate([path[: len(path) - settled], path[-1:]]))

    @cached_property
    def _grid(self) -> Grid:
        return Grid(self._constraint, _SPACING * self._constraint.coverage.resolution)

    def __getstate__(self) -> dict[str, Any]:
        # The grid holds a weak reference, which cannot be pickled.
        return {"_constraint": self._constraint}


def _nearest(paths: Array, point: Array) -> Array:
    """(n, d): the point of each path that is nearest to `point`."""
    starts, offsets = paths[:, :-1], np.diff(paths, axis=1)
    along = np.einsum("nsd,nsd->ns", point - starts, offsets) / (np.einsum("nsd,nsd->ns", offsets, offsets) + 1e-300)
    projections = starts + along.clip(0, 1)[..., None] * offsets
    return projections[np.arange(len(paths)), ((projections - point) ** 2).sum(axis=2).argmin(axis=1)]
