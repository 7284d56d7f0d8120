"""Heights from a table of text, which may have a header or an index."""

import re
import warnings
from collections.abc import Iterable
from itertools import chain, islice

import numpy as np

from gpcl.arguments import Array
from gpcl.envs.maps.height_grid import HeightGrid
from gpcl.envs.maps.points import from_points, from_table
from gpcl.envs.maps.text import Rows, parse_numbers
from gpcl.envs.tables.decoding import column_key
from gpcl.errors import GpclWarning, InputError

_HEIGHT_NAMES = ("z", "height", "elevation")


def read_table(rows: Rows) -> HeightGrid:
    number, top = next(rows)
    names = [column_key(cell) for cell in top]
    height = next((name for name in _HEIGHT_NAMES if name in names), None)
    if height and "x" in names and "y" in names:
        return from_points(_named_columns(rows, names, ("x", "y", height)))
    # pandas and R leave the corner above the row labels empty.
    if not names[0]:
        labels = [re.sub(r"^[VX]", "", cell.strip()) for cell in top[1:]]
        if all(label.isdecimal() for label in labels) and _counts(parse_numbers(labels, number)):
            table = _table(rows, len(top))
            if _counts(table[:, 0]):
                warnings.warn("the grid's header row and index column are left out", GpclWarning, stacklevel=2)
                return from_table(table[:, 1:])
        raise InputError(
            f"line {number} starts with an empty cell, as a header above an index does, but they do not count the "
            "columns and rows. Save the heights alone, north first and with nan for a gap, or as x y z points"
        )
    second = list(islice(rows, 1))
    table = _table(chain([(number, top)], second, rows), len(top))
    if len(table) > 2 and _is_label(table) and _is_above_decimals(top, second[0][1]):
        warnings.warn("the grid's first row counts its columns, and is left out", GpclWarning, stacklevel=2)
        table = table[1:]
    _refuse_labels(table)
    return from_table(table)


def _is_above_decimals(top: list[str], second: list[str]) -> bool:
    return all(cell.strip().isdecimal() for cell in top) and all(re.search("[.,]", cell) for cell in second)


def _refuse_labels(table: Array) -> None:
    # Two numbers are too few to go by.
    header, index = (min(side.shape) > 1 and side.shape[1] > 2 and _is_label(side) for side in (table, table.T))
    coordinates = min(table.shape) > 3 and all(
        _is_even(side[0, 1:]) and not _is_even(side[1, 1:]) for side in (table, table.T)
    )
    if header or index or coordinates:
        edge = "row and column are" if coordinates else "row is" if header else "column is"
        raise InputError(
            f"its first {edge} evenly spaced, as a header or an index is. Save the heights alone (in pandas, with "
            "header=False, index=False); or if those are heights, save them as .npy"
        )


def _is_label(table: Array) -> bool:
    """Whether the first row counts the columns, and is not just the edge of a ramp."""
    # The corner above an index may hold no number.
    if not _counts(table[0] if np.isfinite(table[0, 0]) or table.shape[1] < 4 else table[0, 1:]):
        return False
    steps = np.abs(np.diff(table, axis=0)).max(axis=1)
    return not (_climbs(table) and (len(steps) == 1 or steps[0] <= 2 * steps[1:].max()))


def _counts(values: Array) -> bool:
    return len(values) > 1 and values[0] in (0, 1) and _climbs(values)


def _climbs(values: Array) -> bool:
    return bool(np.allclose(np.diff(values), 1))


def _is_even(values: Array) -> bool:
    steps = np.diff(values)
    return bool(steps[0] != 0 and np.allclose(steps, steps[0], rtol=1e-2, atol=0))


def _table(rows: Iterable[tuple[int, list[str]]], width: int) -> Array:
    table = []
    for number, cells in rows:
        table.append(parse_numbers(cells, number))
        if len(cells) != width:
            raise InputError(f"line {number} has {len(cells)} values, but the first row has {width}")
    if not table:
        raise InputError("it holds no numbers")
    return np.array(table)


def _named_columns(rows: Rows, names: list[str], wanted: tuple[str, ...]) -> Array:
    if repeated := [name for name in wanted if names.count(name) > 1]:
        raise InputError(f"its header has {repeated[0]} twice")
    columns, points = [names.index(name) for name in wanted], []
    for number, cells in rows:
        if not max(columns) < len(cells) <= len(names):
            raise InputError(f"line {number} has {len(cells)} values, but the header has {len(names)}")
        points.append(parse_numbers([cell if at in columns else "0" for at, cell in enumerate(cells)], number)[columns])
    if not points:
        raise InputError("it holds no numbers")
    return np.array(points)
