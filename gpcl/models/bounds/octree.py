"""Cells that are halved where they are asked for most, with a function's values at their corners."""

import threading
from collections.abc import Callable

import numpy as np

from gpcl.arguments import Array, Indices, Mask
from gpcl.models.bounds.interpolation import corner_weights, corners

# By the number of axes: the box is 2^this of the largest cells wide. Those can be halved `_DEPTH` times.
_ROOT_BITS, _DEPTH = {1: 6, 2: 6, 3: 4}, 6
MOST_AXES = max(_ROOT_BITS)
# The box's width over the extent of the points that it is made for.
_WIDTH = 3.0
# A cell takes 65 bytes, and a corner 44.
_MOST_CELLS = _MOST_CORNERS = 2**20
# Halving a cell makes about this many corners for each of its own, since its neighbours share them.
_SHARED = 1.5
# Halving has a fixed cost too, so it waits till due cells have cost this much more. It takes so many at a time.
_BATCH, _BLOCK = 48, 2048

#: The values at points: (n, d) -> (n, channels).
Measure = Callable[[Array], Array]
#: From n cells' (channels, 2^d, n) values at their `corners`, (n, d) centres and (n,) levels, (k, n) numbers.
Summarise = Callable[[Array, Array, Indices], Array]


class Octree:
    """A box of cells on 1 to 3 axes. A cell of level k is 2^k of the smallest along each edge.

    Memory is taken as cells are made, and halving stops at about 120 MB. A cell never changes once it can be found,
    so threads may read while one of them halves.

    Args:
        points: (n, d) the box is centred on these.
        shape: (d, d) the cells' edges are multiples of these orthogonal rows.
        channels: How many values a corner has.
        unknown: (k,) the summary of a cell without values: one of the largest, or all that lies outside the box.

    Attributes:
        edges: (levels, d, d) the edges of a cell of each level that has values.
        levels, summaries: (cells,) and (cells, k).
    """

    def __init__(self, points: Array, shape: Array, channels: int, unknown: Array) -> None:
        size, places = len(shape), points @ np.linalg.inv(shape)
        bits = _ROOT_BITS[size] + _DEPTH
        self._width, width = 2**bits, _WIDTH * (float(np.ptp(places, axis=0).max()) or 1.0)
        self._origin = (places.min(axis=0) + places.max(axis=0) - width) / 2 @ shape
        self.edges = 2.0 ** np.arange(_DEPTH)[:, None, None] * shape * width / self._width
        self._to_places = np.linalg.inv(self.edges[0]).T
        # A Morton code interleaves the bits of a place, so each group of d bits picks a child.
        self._spread = (np.arange(self._width)[:, None] >> np.arange(bits) & 1) @ 2 ** (size * np.arange(bits))
        self._axis_bits, self._shifts = 2 ** np.arange(size)[::-1], size * np.arange(_DEPTH)[::-1, None]
        self._corners, self._halves = corners(size), corners(size, 2)
        self._child_corners = (self._corners[:, None] + self._corners) @ 3 ** np.arange(size)[::-1]

        self._root_shape, self._outside = (2 ** _ROOT_BITS[size],) * size, 2 ** (size * _ROOT_BITS[size])
        self._used = self._linked = self._outside + 1
        self.levels, self.summaries = np.empty(_MOST_CELLS, np.int8), np.empty((_MOST_CELLS, len(unknown)))
        self._children, self._demand = np.empty(_MOST_CELLS, np.int32), np.zeros(_MOST_CELLS, np.float32)
        self._rows, self._values = np.empty((_MOST_CELLS, 2**size), np.int32), np.empty((_MOST_CORNERS, channels))
        self._start(slice(self._used), _DEPTH, unknown)
        # The places of the known corners as sorted numbers, after which comes one that is none; and their rows.
        self._keys, self._key_rows = np.array([np.iinfo(np.intp).max]), np.array([-1], np.int32)
        # Cells that are due to be halved, each with a place in it, and what they have cost since.
        self._waiting: list[tuple[Array, Indices]] = []
        self._waited, self._halving = 0.0, threading.Lock()

    def places(self, points: Array) -> Array:
        """(n, d) -> (d, n), in the smallest cells. The limit keeps products finite, and lies far outside."""
        return self._to_places @ np.minimum(np.maximum(points.T - self._origin[:, None], -1e100), 1e100)

    def find(self, places: Array) -> Indices:
        """(d, n) -> (n,) the smallest cell that holds each."""
        held, linked = np.minimum(np.maximum(places, 0), self._width - 1), self._linked
        codes = self._axis_bits @ self._spread[held.astype(np.intp)]
        cells = np.where((held == places).all(axis=0), codes >> len(places) * _DEPTH, self._outside)
        for digits in codes >> self._shifts & len(self._corners) - 1:
            cells = np.maximum(cells, self._children[cells] + digits)
        # A cell that another thread halved meanwhile may have been entered by the digits of the wrong level.
        return np.where(cells < linked, cells, self._outside)

    def find_one(self, place: list[float]) -> int:
        """`find` for one place. Planners and RL loops wait for this, and arithmetic on integers is faster."""
        code, size = 0, len(place)
        for along in place:
            if not 0 <= along <= self._width - 1:
                return self._outside
            code = 2 * code + self._spread.item(int(along))
        shift = size * _DEPTH
        cell = code >> shift
        while (first := self._children.item(cell)) > 0:
            shift -= size
            cell = first + (code >> shift) % 2**size
        return int(cell)

    def has_values(self, cells: Indices) -> Mask:
        return cells > self._outside

    def interpolate(self, places: Array, cells: Indices) -> Array:
        """(channels, n): the values at (d, n) places, from the corners of their cells."""
        places = places / (1 << self.levels[cells].astype(np.intp))
        values = self._values.take(self._rows.take(cells, axis=0), axis=0)
        return (corner_weights(places - np.floor(places)).T[:, None] @ values)[:, 0].T.copy()

    def corners_of(self, places: Array, cells: Indices) -> tuple[Array, Array, Indices]:
        """The m corners of n cells that hold (d, n) places: (m, d), their (m, channels) values, and (n, 2^d) whose."""
        levels = self.levels[cells].astype(np.intp)[:, None, None]
        ends = ((places.T.astype(np.intp)[:, None] >> levels) + self._corners) << levels
        rows, first, of_cells = np.unique(self._rows[cells].ravel(), return_index=True, return_inverse=True)
        return self._points(ends.reshape(-1, len(places))[first]), self._values[rows], of_cells.reshape(len(cells), -1)

    def roots(self, places: Array) -> Indices:
        """(d, n) -> (n,): a number for the largest cell that holds each. They must lie in the box."""
        return np.ravel_multi_index(tuple(places.astype(np.intp) >> _DEPTH), self._root_shape)

    def centre_of(self, root: int) -> Array:
        return self._points((np.array(np.unravel_index(root, self._root_shape)) + 0.5) * 2**_DEPTH)

    def refine(self, places: Array, cells: Indices, cost: float, measure: Measure, summarise: Summarise) -> bool:
        """Charge each place's cell a `cost`, in units of one `measure`, and halve those that have paid for it.

        Returns:
            Whether any was halved.
        """
        if not self._halving.acquire(blocking=False):
            return False
        try:
            count = len(self._corners)
            np.add.at(self._demand, cells, np.float32(cost))
            if len(due := np.flatnonzero(self._demand[cells] >= _SHARED * count)):
                self._waiting.append((places[:, due], cells[due]))
                self._waited += cost * len(due)
            if self._waited < _BATCH:
                return False
            places, cells = map(np.hstack, zip(*self._waiting, strict=True))
            self._waiting, self._waited = [], 0.0
            cells, due = np.unique(cells, return_index=True)
            room = min((_MOST_CELLS - self._used) // count, (_MOST_CORNERS - len(self._keys)) // len(self._halves))
            whole = (cells != self._outside) & (self.levels[cells] > 0) & (self._children[cells] < 0)
            places, cells = places[:, due[whole][:room]], cells[whole][:room]
            for block in (slice(first, first + _BLOCK) for first in range(0, len(cells), _BLOCK)):
                self._halve(places[:, block], cells[block], measure, summarise)
            return bool(len(cells))
        finally:
            self._halving.release()

    def _points(self, places: Array | Indices) -> Array:
        """The inverse of `places`, but with the axes last."""
        return self._origin + places @ self.edges[0]

    def _halve(self, places: Array, cells: Indices, measure: Measure, summarise: Summarise) -> None:
        count, size = self._corners.shape
        levels = self.levels[cells].astype(np.intp)[:, None, None] - 1
        firsts = places.T.astype(np.intp)[:, None] >> levels + 1 << levels + 1
        rows = self._corner_rows(firsts + (self._halves << levels), measure)[:, self._child_corners].reshape(-1, count)
        centres = self._points((firsts + (self._corners + 0.5) * 2**levels).reshape(-1, size))
        levels, new = np.repeat(levels, count), slice(self._used, self._used + len(rows))
        self._start(new, levels, summarise(self._values[rows].T, centres, levels).T)
        self._rows[new], self._used = rows, new.stop
        self._children[cells] = np.arange(new.start, new.stop, count)
        self._linked = new.stop

    def _start(self, cells: slice, levels: Indices | int, summaries: Array) -> None:
        # Children come after their parent, so with this for its first child, `find` stays in a cell.
        self.levels[cells], self.summaries[cells], self._children[cells] = levels, summaries, -len(self._corners)

    def _corner_rows(self, places: Indices, measure: Measure) -> Indices:
        """(..., d) -> (...). Neighbours share their corners, and only new ones are measured."""
        keys = places @ (self._width + 1) ** np.arange(places.shape[-1])
        distinct, index = np.unique(keys, return_index=True)
        slots = np.searchsorted(self._keys, distinct)
        new = self._keys[slots] != distinct
        rows = len(self._keys) + np.arange(np.count_nonzero(new))
        self._values[rows] = measure(self._points(places.reshape(keys.size, -1)[index[new]]))
        pairs = (self._keys, distinct[new]), (self._key_rows, rows)
        self._keys, self._key_rows = (np.insert(known, slots[new], more) for known, more in pairs)
        return self._key_rows[np.searchsorted(self._keys, keys)]
