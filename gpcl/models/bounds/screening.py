"""Bounds on a posterior's variance from the observations nearby, which screen off most of what the others say."""

from collections import Counter

import numpy as np

from gpcl.arguments import Array, Indices
from gpcl.gp.posterior import Posterior
from gpcl.models.bounds.parts import Parts, in_blocks

#: The rows that a local posterior keeps. With 100 the bounds are too loose, and with 300 they cost more than they save.
LOCAL_ROWS = 150
# One takes 0.2 MB, and making it takes as long as this many predictions save.
_MOST_POSTERIORS, _FEWEST_POINTS = 400, 40
# Fewer points in one call are predicted sooner.
_FEWEST_AT_ONCE = 6
_BLOCK = 256


class LocalVariance:
    """Each of the tree's largest cells gets a posterior of its own, given only the nearest observations.

    Data never raise a variance, so that bounds f's from above. `InterpolationError.screened` bounds it from below,
    through the difference between the two at the corners of the point's own cell. Threads may share this: at worst
    they make the same thing twice.
    """

    def __init__(self, surface: Posterior, parts: Parts) -> None:
        self._surface, self._parts = surface, parts
        self._asked: Counter[int] = Counter()
        self._posteriors: dict[int, Posterior] = {}
        # For each cell, the greatest difference at its corners. Zero stands for not yet known.
        self._differences = np.zeros(len(parts.tree.levels))

    def __call__(self, points: Array, places: Array, cells: Indices) -> Array:
        """(2, n): the least and the greatest variance at (n, d) points, with their (d, n) places and their cells."""
        tree, bounds = self._parts.tree, self._parts.widest[1].repeat(len(points), axis=1)
        usable = np.flatnonzero(tree.has_values(cells))
        roots = tree.roots(places[:, usable])
        order = np.argsort(roots)
        distinct, firsts = np.unique(roots[order], return_index=True)
        for root, own in zip(distinct.tolist(), np.split(usable[order], firsts[1:]), strict=False):
            if len(own) >= _FEWEST_AT_ONCE and (local := self._posterior(root, len(own))):
                differences = self._at_corners(local, places[:, own], cells[own])
                variances, levels = _variance(local, points[own]), tree.levels[cells[own]].astype(np.intp)
                bounds[:, own] = self._parts.of_surface.screened(variances, differences, levels)
        return bounds

    def _posterior(self, root: int, count: int) -> Posterior | None:
        self._asked[root] += count
        due = self._asked[root] >= _FEWEST_POINTS and len(self._posteriors) < _MOST_POSTERIORS
        if due and root not in self._posteriors:
            self._posteriors[root] = self._surface.near(self._parts.tree.centre_of(root), LOCAL_ROWS)
        return self._posteriors.get(root)

    def _at_corners(self, local: Posterior, places: Array, cells: Indices) -> Array:
        unknown = np.flatnonzero(self._differences[cells] == 0)
        if len(unknown):
            new, first = np.unique(cells[unknown], return_index=True)
            corners, channels, of_cells = self._parts.tree.corners_of(places[:, unknown[first]], new)
            differences = np.maximum(_variance(local, corners) - channels[:, 1], np.finfo(float).tiny)
            self._differences[new] = differences[of_cells].max(axis=1)
        return self._differences[cells]


def _variance(posterior: Posterior, points: Array) -> Array:
    return in_blocks(lambda block: posterior.marginals(block)[1], points, _BLOCK)
