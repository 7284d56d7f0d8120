"""Intervals for the parts of a Gaussian constraint, and the interval for its margin that follows from them."""

from collections.abc import Callable

import numpy as np

from gpcl.arguments import Array, Indices
from gpcl.backend import NUMPY
from gpcl.gp.posterior import Posterior
from gpcl.models.bounds.interpolation import InterpolationError
from gpcl.models.bounds.octree import Octree
from gpcl.models.unseen import UnseenObstacles

# Points per block, whose work arrays then stay in the processor's cache.
_BLOCK = 96
# The room for the rounding of distances, as a share of a cell's.
_ROUNDING = 1e-3


class Parts:
    """The margin, -mean / std, is monotone in three parts: f's mean, f's variance and the exposure.

    Their intervals are (3, 2, n) arrays: the part, its least and its greatest value, and the point. The corners of an
    `Octree` hold four channels: f's mean and variance, and the probe's variance and the squared distance to the
    motion, which give the exposure. Each has a proven bound between the corners.

    Attributes:
        tree: Each cell's summary is its least and greatest margin, and by how much the squared distance can exceed
            its interpolation there.
        of_surface: How far f can lie from its interpolation.
        widest: (3, 2, 1) the intervals that hold everywhere.
    """

    def __init__(self, surface: Posterior, unseen: UnseenObstacles, visited: Array) -> None:
        self._surface, self._unseen = surface, unseen
        # Cells are longer where f is smoother, but only by the root: the other parts are alike in all directions.
        directions, stretches, _ = np.linalg.svd(surface.kernel.metric)
        shape = directions.T / np.maximum(stretches / (stretches[0] or 1.0), 1e-4)[:, None] ** 0.5
        self.tree = tree = Octree(visited, shape, 4, np.array([-np.inf, np.inf, np.inf]))
        self.of_surface, self._of_probe = (InterpolationError(each, tree.edges) for each in (surface, unseen.probe))
        self.widest = np.array([[-np.inf, np.inf], [0.0, surface.kernel.variance], [0.0, 1.0]])[..., None]
        self._radii = (1 + _ROUNDING) * np.linalg.norm(tree.edges, axis=(1, 2)) / 2

    def margins(self, intervals: Array) -> Array:
        """(2, n): the least and the greatest margin. The mean's interval must be finite."""
        # The least margin has the greatest mean. If that is negative it has the greatest std, and otherwise the least.
        means = intervals[0, ::-1]
        variances, exposures = np.where(means < 0, intervals[1:, ::-1], intervals[1:])
        return -means / np.sqrt(self._unseen.variance(np.maximum(-means, 0.0), variances, exposures, NUMPY))

    def interpolated(self, places: Array, cells: Indices) -> Array:
        """(3, 2, n), at (d, n) places in cells that have values."""
        channels, levels = self.tree.interpolate(places, cells), self.tree.levels[cells].astype(np.intp)
        return self._between(channels, channels, self.tree.summaries[cells, 2], levels)

    def mean(self, points: Array) -> Array:
        """(2, n): f's mean, exact but for rounding."""
        return self.of_surface.rounded_mean(self._surface.mean(points))

    def exposure(self, points: Array) -> Array:
        """(2, n): likewise, the exposure."""
        left, squares = in_blocks(self._exposure_channels, points, _BLOCK).T
        distances = np.sqrt(squares) + _ROUNDING * self._radii[0] * np.array([[-1], [1]])
        return self._unseen.exposure_of(self._of_probe.rounded_variance(left), np.maximum(distances, 0.0) ** 2, NUMPY)

    def refine(self, places: Array, cells: Indices, cost: float) -> bool:
        """`Octree.refine`, where the cost is in predictions."""
        return self.tree.refine(places, cells, cost, self._channels, self._summarise)

    def _exposure_channels(self, points: Array) -> Array:
        return np.column_stack([self._unseen.probe.marginals(points)[1], self._unseen.motion.squared(points)])

    def _channels(self, points: Array) -> Array:
        def measure(block: Array) -> Array:
            return np.column_stack([*self._surface.marginals(block), self._exposure_channels(block)])

        return in_blocks(measure, points, _BLOCK) if len(points) else np.empty((0, 4))

    def _summarise(self, channels: Array, centres: Array, levels: Indices) -> Array:
        distances, radii = in_blocks(self._unseen.motion.signed, centres, _BLOCK), self._radii[levels]
        # r^2 - |x|^2 is concave, so its value at the centre bounds its sum at x and at the point opposite.
        excess = 2 * (np.maximum(distances, 0.0) ** 2 + radii**2) - (channels[3] + channels[3, ::-1]).min(axis=0)
        excess[distances < -radii] = 0.0
        intervals = self._between(channels.min(axis=1), channels.max(axis=1), excess, levels)
        return np.vstack([self.margins(intervals), excess])

    def _between(self, low: Array, high: Array, excess: Array, levels: Indices) -> Array:
        """(3, 2, n), where the interpolated channels lie between two (4, n) arrays."""
        squares = np.array([np.maximum(low[3] - self._radii[levels] ** 2, 0.0), high[3] + excess])
        means = self.of_surface.mean(low[0], high[0], levels)
        variances = self.of_surface.variance(low[1], high[1], levels)
        exposures = self._unseen.exposure_of(self._of_probe.variance(low[2], high[2], levels), squares, NUMPY)
        return np.array([means, variances, exposures])


def in_blocks(work: Callable[[np.ndarray], np.ndarray], rows: np.ndarray, size: int) -> np.ndarray:
    """`work(rows)`, done for at most `size` rows at a time."""
    if len(rows) <= size:
        return work(rows)
    return np.concatenate([work(rows[first : first + size]) for first in range(0, len(rows), size)])
