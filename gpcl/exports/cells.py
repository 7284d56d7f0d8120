"""Which cells of a grid a learned constraint calls safe throughout: what the map and the mesh are made from."""

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter, maximum_filter1d

from gpcl.arguments import Array, Indices, Mask, finite_array
from gpcl.constraint import Constraint
from gpcl.errors import GpclWarning, InputError
from gpcl.segments import required_margin

_MOST_NODES, _BLOCK = 2**26, 2**16
# The default window reaches beyond the demonstrations by this share of their longest side.
_PADDING = 0.1


def position_columns(constraint: Constraint, axes: Sequence[str] | None) -> Indices:
    """The constraint's columns that hold x, y and perhaps z. Warns if its verdict is poor."""
    names, own = constraint.axes, ", ".join(constraint.axes)
    if len(names) not in (2, 3):
        raise InputError(f"the constraint is on ({own}), and only a position in 2 or 3 dimensions can be exported")
    if axes is None:
        axes = ("x", "y", "z")[: len(names)]
        if set(axes) != set(names):
            raise InputError(
                f"the constraint is on ({own}), which is not the position ({', '.join(axes)}). "
                f"If those are lengths in the same frame, give them as axes, in the order of {', '.join(axes)}"
            )
    elif not isinstance(axes, list | tuple) or sorted(map(str, axes)) != sorted(names):
        raise InputError(f"axes must list each of the constraint's axes ({own}) once, not {axes!r}")
    if constraint.verdict.level == "poor":
        message = f"do not rely on this export, since the constraint's verdict is {constraint.verdict}"
        warnings.warn(message, GpclWarning, stacklevel=3)
    return np.array([names.index(str(axis)) for axis in axes])


def choose_window(constraint: Constraint, columns: Indices, window: ArrayLike | None) -> Array:
    """(2, len(columns)): the given corners, or a box around the demonstrations."""
    if window is None:
        region = constraint.region[:, columns]
        padding = max(_PADDING * np.ptp(region, axis=0).max(), constraint.coverage.resolution)
        return region + padding * np.array([[-1], [1]])
    corners = finite_array("window", window, (2, len(columns)))
    if (corners[1] <= corners[0]).any():
        raise InputError(f"window must be a lower and then an upper corner, not {corners.tolist()}")
    return corners


def count_cells(sides: Array, resolution: float) -> Array:
    """How many cells cover each side. Rounding errors add none."""
    return np.maximum(np.ceil(sides / resolution - 1e-6), 1)


def safe_cells(
    constraint: Constraint, delta: float, columns: Indices, corner: Array, cell: Array, counts: Array
) -> Mask:
    """Whether Pr(g > 0) <= delta in the whole of each cell, as an array of shape `counts`.

    That holds where f = mean + tau std <= 0. f is sampled on nodes that lie at most a cell apart, and at most the
    constraint's resolution. Between them, it is taken to rise no faster than it does between any nodes nearby.

    columns: of the constraint, for each axis of the grid. corner, cell: (d,) the lowest corner, and a cell's sides.
    """
    tau, spacing = required_margin(delta), constraint.coverage.resolution
    # Finer nodes leave more cells free, and in the plane they are cheap.
    wanted = np.maximum(np.ceil(cell / spacing), 2 if len(cell) == 2 else 1)
    # One more node on each side gives the slopes at the grid's edge.
    if not np.prod(counts * wanted + 3) <= _MOST_NODES:
        raise InputError(
            f"checking {' x '.join(f'{count:.0f}' for count in counts)} cells takes more than {_MOST_NODES:,} "
            "predictions; choose a smaller window, or larger cells"
        )
    parts, shape = wanted.astype(np.intp), tuple(counts.astype(np.intp))

    def points(flat: Indices, shape: tuple[int, ...], first: Array, step: Array) -> Array:
        places = first + step * np.transpose(np.unravel_index(flat, shape))
        return places[:, np.argsort(columns)]

    safe = np.empty(shape, bool)
    for block in _blocks(np.arange(safe.size)):
        safe.flat[block] = constraint.is_safe(points(block, shape, corner + cell / 2, cell), delta)
    if not safe.any():
        return safe

    # Most of a window is unsure, and only cells with a safe centre need their nodes.
    needed = safe
    for axis, count in enumerate(parts):
        needed = needed.repeat(count, axis)
    needed = maximum_filter(np.pad(needed, (1, 2)), size=4, mode="constant")
    values = np.full(needed.shape, np.nan, np.float32)
    for block in _blocks(np.flatnonzero(needed)):
        mean, std = constraint.predict(points(block, needed.shape, corner - cell / parts, cell / parts))
        values.flat[block] = np.nan_to_num(mean + tau * std, nan=np.inf)
    return safe & (_upper_bounds(values, parts) <= 0)


def _upper_bounds(values: np.ndarray, parts: Indices) -> np.ndarray:
    """For each cell, from nodes that are NaN where they were not needed, and that go one beyond the cells."""
    bounds = values.copy()
    with np.errstate(invalid="ignore", over="ignore"):
        for axis in range(values.ndim):
            steps = np.nan_to_num(np.abs(np.diff(values, axis=axis, append=np.float32("nan"))), copy=False)
            # Every point lies within half a step of a node along each axis.
            bounds += maximum_filter(steps, size=3) / 2
    bounds = np.nan_to_num(bounds[(slice(1, -1),) * values.ndim], nan=np.inf)
    for axis, count in enumerate(parts):
        highest = maximum_filter1d(bounds, count + 1, axis, origin=-((count + 1) // 2))
        bounds = highest.take(np.arange(0, bounds.shape[axis] - 1, count), axis)
    return bounds


def _blocks(indices: Indices) -> list[Indices]:
    return np.array_split(indices, 1 + len(indices) // _BLOCK)
