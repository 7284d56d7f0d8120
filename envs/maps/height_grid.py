"""Heights on a regular grid, and the ground that has none."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import binary_dilation

from gpcl.arguments import Array, finite_array, number_between
from gpcl.envs.worlds.base import positive_array
from gpcl.errors import GpclWarning, InputError

# What programs write for ground with no data: nines, and the ends of their types' ranges.
_SENTINELS = (-999, -999.9, -9999, -9999.9, -99999, -999999, 9999, 99999, 999999, 32767, -32767, -32768, 65535)
_HUGE = 2.0**31 - 1
# With fewer different heights, as in a drawing of walls, a gap between them says nothing.
_FEW_LEVELS = 10
# In metres. At UTM coordinates, rounding errors exceed the demonstrator's tolerance.
_FAR = 1e4


@dataclass(frozen=True, eq=False)
class HeightGrid:
    """What a file says of the ground.

    Attributes:
        heights: (rows, columns) with north first, and NaN where there are no data.
        cell: (2,) the spacing along x and y, or None if the file does not say.
        south_west: (2,) the centre of the first cell of the last row, or None for a grid about the origin.
    """

    heights: Array
    cell: Array | None = None
    south_west: Array | None = None

    def __post_init__(self) -> None:
        if self.cell is not None:
            positive_array("the cell size", self.cell, (2,))
        if self.south_west is not None:
            finite_array("the grid's corner", self.south_west, (2,))

    def extent(self, size: float | None) -> Array:
        """(2, 2) the centres of two opposite cells: `size` apart along the longer side, or else as the file says."""
        sides = np.subtract(self.heights.shape[::-1], 1) * (1 if self.cell is None else self.cell)
        if size is not None:
            half = number_between("size", size) / 2 * sides / sides.max()
            return np.array([-half, half])
        if self.cell is None:
            raise InputError("the grid states no cell size, so size is needed: the metres along its longer side")
        lower = -sides / 2 if self.south_west is None else self.south_west
        if np.abs(centre := lower + sides / 2).max() > _FAR:
            message = f"the grid lies too far out for the solvers, so its centre {centre.tolist()} becomes the origin"
            warnings.warn(message, GpclWarning, stacklevel=2)
            lower = -sides / 2
        return np.array([lower, lower + sides])


def as_heights(values: ArrayLike) -> Array:
    """A table of real numbers as floats, with NaN for what is masked."""
    try:
        array: np.ndarray = np.ma.asarray(values)
        if array.dtype.kind in "cmMV":
            raise TypeError(f"its type is {array.dtype}")
        with np.errstate(invalid="ignore"):
            heights = np.ma.filled(array.astype(np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"the grid must be an array of real numbers: {error}") from None
    if heights.ndim != 2 or min(heights.shape) < 2:
        raise InputError(f"grid must have at least 2 rows and 2 columns, not shape {heights.shape}")
    return heights


def with_voids(heights: Array, nodata: float | None, label: str) -> Array:
    """A copy with NaN wherever the ground has no data, and a warning if there is any such ground.

    nodata: one more value that marks it. The usual ones count unless the ground leads up to them on every side.
    """
    heights = np.where(np.abs(heights) < _HUGE, heights, np.nan)
    # A file's value may have passed through single precision.
    single = heights.astype(np.float32)
    if nodata is not None:
        heights[single == np.float32(np.clip(nodata, -_HUGE, _HUGE))] = np.nan
    marks = _sentinels_among(heights, single)
    heights[np.isin(single, marks)] = np.nan
    void = np.isnan(heights)
    if void.all():
        raise InputError(f"{label} has no finite height: every cell is marked as having no data")
    if void.any():
        marked = f" (marked {', '.join(f'{mark:g}' for mark in marks)})" * bool(marks)
        message = f"{label} has no data in {void.sum():,} of its {void.size:,} cells{marked}; that ground is unsafe"
        warnings.warn(message, GpclWarning, stacklevel=2)
    _warn_of_a_pit(heights[~void], label)
    return heights


def _sentinels_among(heights: Array, single: np.ndarray) -> list[np.float32]:
    suspect = np.isin(single, np.array(_SENTINELS, np.float32))
    if not suspect.any():
        return []
    ground = np.where(suspect, np.nan, heights)
    steepest = max(np.nan_to_num(np.abs(np.diff(ground, axis=axis))).max() for axis in (0, 1))
    marks = []
    for value in np.unique(single[suspect]):
        steps = np.abs(ground[binary_dilation(single == value)] - value)
        steps = steps[~np.isnan(steps)]
        if not len(steps) or steps.max() > 2 * steepest:
            marks.append(value)
    return marks


def _warn_of_a_pit(heights: Array, label: str) -> None:
    """Some programs have a mark of their own, such as 0."""
    levels = np.unique(heights)
    if len(levels) >= _FEW_LEVELS and levels[1] - levels[0] > levels[-1] - levels[1]:
        warnings.warn(
            f"{label} has heights of {levels[0]:g}, far below all others, and they are taken as low ground. "
            f"If they mark missing data, set nodata={levels[0]:g}",
            GpclWarning,
            stacklevel=2,
        )
