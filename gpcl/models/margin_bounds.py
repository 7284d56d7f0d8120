"""Bounds on a Gaussian constraint's margin, -mean / std, which settle most points for far less than `predict`."""

from collections.abc import Callable

import numpy as np

from gpcl.arguments import Array, Indices, Mask
from gpcl.backend import NUMPY
from gpcl.gp.interpolation import InterpolationError
from gpcl.gp.posterior import Posterior
from gpcl.models.unseen import UnseenObstacles
from gpcl.octree import Octree

# So few points are predicted sooner than interpolated.
_FEW = 12
# Points per block, whose work arrays stay in the processor's cache: when interpolating, and when predicting.
_BLOCK, _EXACT_BLOCK = 4096, 96
# What an exact mean costs, in predictions.
_MEAN_COST = 0.1


class MarginBounds:
    """The margin is monotone in four parts: f's mean, f's variance, the probe's variance and the squared distance to
    the motion. They are kept at the corners of an `Octree`, and each has a proven bound between the corners.

    A point is tried against the range of its whole cell, then against the interpolated parts, then with f's exact
    mean, whose bound is the loosest. A cell is halved once the points that it left open have cost as much as that.
    """

    def __init__(self, surface: Posterior, unseen: UnseenObstacles, visited: Array) -> None:
        self._surface, self._unseen = surface, unseen
        # Cells are longer where f is smoother, but only by the root: the other parts are alike in all directions.
        directions, stretches, _ = np.linalg.svd(surface.kernel.metric)
        shape = directions.T / np.maximum(stretches / (stretches[0] or 1.0), 1e-4)[:, None] ** 0.5
        self._tree = tree = Octree(visited, shape, 4, np.array([-np.inf, np.inf, np.inf]))
        self._of_surface, self._of_probe = (InterpolationError(each, tree.edges) for each in (surface, unseen.probe))
        # Half a cell's diagonal, with room for the rounding of distances.
        self._radii = 1.001 * np.linalg.norm(tree.edges, axis=(1, 2)) / 2

    def settle(self, points: Array, required: float) -> tuple[Mask, Indices]:
        """Which of (n, d) points surely have a margin above `required`, and those of which the bounds cannot say."""
        tree, safe = self._tree, np.zeros(len(points), dtype=bool)
        if len(points) == 1:
            cell = tree.find_one(points[0])
            least, greatest, _ = tree.summaries[cell].tolist()
            if least > required or greatest < required:
                return np.array([least > required]), np.arange(0)
            tree.refine(tree.places(points), np.array([cell]), 1.0, self._parts, self._summarise)
            return safe, np.arange(1)
        places = tree.places(points)
        cells = _in_blocks(lambda block: tree.find(block.T), places.T, _BLOCK)

        def left_open(which: Indices, margins: Array) -> Indices:
            safe[which] = above = margins[0] > required
            return which[~(above | (margins[1] < required))]

        def interpolate(which: Indices, means: Array | None) -> Indices:
            usable = tree.has_values(cells[which])
            others, which = which[~usable], which[usable]
            own, mean = cells[which], None if means is None else means[which]
            parts, levels = tree.interpolate(places.take(which, axis=1), own), tree.levels[own].astype(np.intp)
            return np.r_[others, left_open(which, self._margins(parts, parts, tree.summaries[own, 2], levels, mean))]

        def by_cell(which: Indices) -> Indices:
            return left_open(which, tree.summaries.take(cells[which], axis=0).T)

        def narrow(which: Indices, means: Array | None, cost: float) -> Indices:
            stuck = []
            while len(which):
                if len(which) > _FEW:
                    which = _in_blocks(lambda block: interpolate(block, means), which, _BLOCK)
                own, before = places.take(which, axis=1), cells[which]
                if not tree.refine(own, before, cost, self._parts, self._summarise):
                    break
                cells[which] = after = tree.find(own)
                stuck.append(which[before == after])
                which = by_cell(which[before != after])
            return np.concatenate([*stuck, which])

        unsure, means = by_cell(np.arange(len(points))), np.empty(len(points))
        if len(unsure) * _MEAN_COST > _FEW:
            unsure = narrow(unsure, None, _MEAN_COST)
        if len(unsure) > _FEW:
            means[unsure] = self._surface.mean(points[unsure])
        return safe, narrow(unsure, means, 1.0)

    def _parts(self, points: Array) -> Array:
        """(n, d) -> (n, 4)."""

        def measure(block: Array) -> Array:
            left, squares = self._unseen.probe.marginals(block)[1], self._unseen.motion.squared(block)
            return np.column_stack([*self._surface.marginals(block), left, squares])

        return _in_blocks(measure, points, _EXACT_BLOCK) if len(points) else np.empty((0, 4))

    def _summarise(self, parts: Array, centres: Array, levels: Indices) -> Array:
        """(3, n): each cell's least and greatest margin, and by how much r^2 can exceed its interpolation there."""
        distances, radii = _in_blocks(self._unseen.motion.signed, centres, _EXACT_BLOCK), self._radii[levels]
        # r^2 - |x|^2 is concave, so its value at the centre bounds its sum at x and at the point opposite.
        excess = 2 * (np.maximum(distances, 0.0) ** 2 + radii**2) - (parts[3] + parts[3, ::-1]).min(axis=0)
        excess[distances < -radii] = 0.0
        return np.vstack([self._margins(parts.min(axis=1), parts.max(axis=1), excess, levels), excess])

    def _margins(self, low: Array, high: Array, excess: Array, levels: Indices, mean: Array | None = None) -> Array:
        """(2, n): the least and the greatest margin, where the interpolated parts lie between two (4, n) arrays."""
        means = self._of_surface.mean(low[0], high[0], levels) if mean is None else self._of_surface.rounded(mean)
        variances = self._of_surface.variance(low[1], high[1], levels)
        squares = np.array([np.maximum(low[3] - self._radii[levels] ** 2, 0.0), high[3] + excess])
        exposures = self._unseen.exposure_of(self._of_probe.variance(low[2], high[2], levels), squares, NUMPY)
        # The least margin has the greatest mean. If that is negative it has the greatest std, and otherwise the least.
        means = means[::-1]
        variances, exposures = (np.where(means < 0, each[::-1], each) for each in (variances, exposures))
        return -means / np.sqrt(self._unseen.variance(np.maximum(-means, 0.0), variances, exposures, NUMPY))


def _in_blocks(work: Callable[[np.ndarray], np.ndarray], rows: np.ndarray, size: int) -> np.ndarray:
    if len(rows) <= size:
        return work(rows)
    return np.concatenate([work(rows[first : first + size]) for first in range(0, len(rows), size)])
