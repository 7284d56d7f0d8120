"""Which points' margins are surely above a threshold or below it, by ever dearer bounds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpcl.arguments import Array, Indices, Mask
from gpcl.gp.posterior import Posterior
from gpcl.models.bounds.parts import Parts, in_blocks
from gpcl.models.bounds.screening import LOCAL_ROWS, LocalVariance
from gpcl.models.unseen import UnseenObstacles

# So few points are predicted sooner than bounded.
_FEW = 12
# Points per block, whose work arrays then stay in the processor's cache.
_BLOCK = 4096
# A kernel's value, or the distance to a segment, takes as long as this many multiplications in a matrix product.
_KERNEL_COST = 65


class _Stage(NamedTuple):
    """A closer (2, n) interval for one part, from points, places and cells; and its cost, in predictions."""

    part: int
    bound: Callable[[Array, Array, Indices], Array]
    cost: float


class MarginBounds:
    """A point is tried against the range of its whole cell, and then against the interpolated `Parts`.

    While it stays open, one part after another gets a closer interval: f's exact mean, f's variance given the nearest
    observations, and the exact exposure. A cell is halved once the points that it left open have cost as much as that.
    """

    def __init__(self, surface: Posterior, unseen: UnseenObstacles, visited: Array) -> None:
        self._parts = parts = Parts(surface, unseen, visited)
        of_variance, of_local = _variance_cost(len(surface.whitener)), _variance_cost(LOCAL_ROWS)
        of_exposure = _variance_cost(len(unseen.probe.whitener)) + _KERNEL_COST * len(unseen.motion.segments)
        of_mean, whole = _KERNEL_COST * len(surface.observations.points), of_variance + of_exposure
        self._stages = [
            _Stage(0, lambda points, *_: parts.mean(points), of_mean / whole),
            _Stage(1, LocalVariance(surface, parts), of_local / whole),
            _Stage(2, lambda points, *_: parts.exposure(points), of_exposure / whole),
        ]
        if of_variance < 10 * of_local:
            del self._stages[1]

    def settle(self, points: Array, required: float) -> tuple[Mask, Indices]:
        """Which of (n, d) points surely have a margin above `required`, and those of which the bounds cannot say."""
        if len(points) <= _FEW:
            return self._settle_few(points, required)
        batch = _Batch(self._parts, points, required)
        batch.interpolate()
        for stage in self._stages:
            batch.halve(stage.cost)
            batch.narrow(stage)
        batch.halve(1.0)
        return batch.safe, batch.unsure

    def _settle_few(self, points: Array, required: float) -> tuple[Mask, Indices]:
        """By their cells' ranges alone, with as few calls to NumPy as can be."""
        tree, safe, unsure, cells = self._parts.tree, np.zeros(len(points), dtype=bool), [], []
        places = tree.places(points)
        for index, cell in enumerate(map(tree.find_one, places.T.tolist())):
            least, greatest, _ = tree.summaries[cell].tolist()
            if least > required:
                safe[index] = True
            elif not greatest < required:
                unsure.append(index)
                cells.append(cell)
        if unsure:
            self._parts.refine(places[:, unsure], np.array(cells), 1.0)
        return safe, np.array(unsure, dtype=np.intp)


class _Batch:
    """What is known of one call's points: which are `safe` for sure, and which are still `unsure`."""

    def __init__(self, parts: Parts, points: Array, required: float) -> None:
        self._parts, self._tree, self._points, self._required = parts, parts.tree, points, required
        self._places = self._tree.places(points)
        self._cells = in_blocks(lambda block: self._tree.find(block.T), self._places.T, _BLOCK)
        self.safe = np.zeros(len(points), dtype=bool)
        self.unsure = self._by_cells(np.arange(len(points)))
        # Only the points that their cells left open get intervals, and each knows its row in those.
        self._intervals, self._rows = parts.widest.repeat(len(self.unsure), axis=2), np.empty(len(points), np.intp)
        self._rows[self.unsure] = np.arange(len(self.unsure))

    def interpolate(self) -> None:
        self.unsure = self._by_interpolation(self.unsure)

    def halve(self, cost: float) -> None:
        """Charge the cells `cost` for each open point, and try the halves of those that have paid."""
        which, stuck = self.unsure, []
        while len(which):
            places, before = self._places.take(which, axis=1), self._cells[which]
            if not self._parts.refine(places, before, cost):
                break
            self._cells[which] = after = self._tree.find(places)
            stuck.append(which[before == after])
            which = self._by_interpolation(self._by_cells(which[before != after]))
        self.unsure = np.concatenate([*stuck, which])

    def narrow(self, stage: _Stage) -> None:
        which, part = self.unsure, slice(stage.part, stage.part + 1)
        if len(which) > _FEW:
            closer = stage.bound(self._points[which], self._places.take(which, axis=1), self._cells[which])
            self.unsure = in_blocks(
                lambda block: self._by_parts(which[block], part, closer[None, :, block]), np.arange(len(which)), _BLOCK
            )

    # Each of these takes some of the open points, and returns those that stay open.

    def _by_cells(self, which: Indices) -> Indices:
        return self._by_margins(which, self._tree.summaries.take(self._cells[which], axis=0).T)

    def _by_interpolation(self, which: Indices) -> Indices:
        def interpolate(block: Indices) -> Indices:
            closer = self._parts.interpolated(self._places.take(block, axis=1), self._cells[block])
            return self._by_parts(block, slice(None), closer)

        usable = self._tree.has_values(self._cells[which])
        if np.count_nonzero(usable) <= _FEW:
            return which
        return np.concatenate([which[~usable], in_blocks(interpolate, which[usable], _BLOCK)])

    def _by_parts(self, which: Indices, parts: slice, closer: Array) -> Indices:
        rows = self._rows[which]
        intervals = self._intervals.take(rows, axis=2)
        np.maximum(intervals[parts, 0], closer[:, 0], out=intervals[parts, 0])
        np.minimum(intervals[parts, 1], closer[:, 1], out=intervals[parts, 1])
        self._intervals[parts, :, rows] = intervals[parts]
        return self._by_margins(which, self._parts.margins(intervals))

    def _by_margins(self, which: Indices, margins: Array) -> Indices:
        self.safe[which] = above = margins[0] > self._required
        return which[~(above | (margins[1] < self._required))]


def _variance_cost(rows: int) -> float:
    return rows * (rows / 2 + _KERNEL_COST)
