"""Tables whose rows are x y z points, and not rows of heights."""

import warnings

import numpy as np

from gpcl.arguments import Array, Indices
from gpcl.envs.maps.height_grid import HeightGrid, as_heights
from gpcl.errors import GpclWarning, InputError

# Three columns with more rows than this are points. So few rows could lie on part of a grid by chance.
_FEW_ROWS = 12
# Coordinates that were printed with few digits miss their nodes by up to this share of a cell.
_ROUNDING = 0.05


def from_table(table: Array) -> HeightGrid:
    """Heights from a table with no names, whichever of the two it holds."""
    heights = as_heights(table)
    rows, columns = heights.shape
    lattice = _lattice(heights[:, :2], 1.0 if rows <= _FEW_ROWS or columns > 3 else 0.1) if columns > 2 else None
    if lattice and columns > 3:
        raise InputError(f"its rows are points on a grid, with {columns} columns; name three of them x, y and z")
    if columns == 3 and (lattice or rows > _FEW_ROWS):
        grid = from_points(heights)
        warnings.warn("the grid's three columns are read as x y z points", GpclWarning, stacklevel=2)
        return grid
    if columns == 3 and rows > 3:
        message = "the grid's three columns are read as heights; as x y z points, they would not fill a regular grid"
        warnings.warn(message, GpclWarning, stacklevel=2)
    return HeightGrid(heights)


def from_points(points: Array) -> HeightGrid:
    """(n, 3) points, in any order, on at least a tenth of the nodes of a regular grid. The rest have no data."""
    if not (lattice := _lattice(points[:, :2], 0.1)):
        raise InputError(
            "it looks like x y z points, but they are scattered or repeated; interpolate them onto a regular grid"
        )
    (columns, rows), cell = lattice
    heights = np.full((rows.max() + 1, columns.max() + 1), np.nan)
    heights[rows.max() - rows, columns] = points[:, 2]
    return HeightGrid(heights, cell, points[:, :2].min(axis=0))


def _lattice(places: Array, share: float) -> tuple[Indices, Array] | None:
    """The (2, n) nodes of (n, 2) places and the (2,) spacing, if they fill this share of a grid with none twice."""
    if not (np.abs(places) < 1e30).all():
        return None
    offsets = places - places.min(axis=0)
    gaps = [np.diff(np.unique(axis)) for axis in offsets.T]
    if not all(map(len, gaps)):
        return None
    with np.errstate(over="ignore"):
        cells = np.array([np.round(each / each.min()).sum() for each in gaps])
        if share * np.prod(cells + 1) > len(places):
            return None
    cell = offsets.max(axis=0) / cells
    nodes = np.round(offsets / cell).astype(np.intp)
    if np.abs(offsets / cell - nodes).max() > _ROUNDING:
        return None
    repeated = np.bincount(np.ravel_multi_index(tuple(nodes.T), tuple(nodes.max(axis=0) + 1))).max() > 1
    return None if repeated else (nodes.T, cell)
