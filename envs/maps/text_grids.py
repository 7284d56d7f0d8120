"""Heights from text: a table of numbers, or an ESRI ASCII grid."""

import re
import warnings
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from gpcl.arguments import Array
from gpcl.envs.maps.height_grid import HeightGrid, as_heights
from gpcl.envs.maps.images import check_pixels
from gpcl.envs.maps.points import from_points, from_table
from gpcl.envs.tables.decoding import TextFile, column_key
from gpcl.errors import GpclWarning, InputError

Lines = Iterator[tuple[int, str]]

_ESRI_KEY = re.compile(
    r"(ncols|nrows|[xy]ll(?:corner|cent(?:er|re))|cellsize|d[xy]|nodata(?:_value)?)[\s,;]+(.+)", re.I
)
_HEIGHT_NAMES = ("z", "height", "elevation")


def read_text_grid(file: TextFile) -> HeightGrid:
    if not (first := next(_lines(file), None)):
        raise InputError("it holds no numbers")
    # Where another separator is in use, a comma can only be a decimal mark.
    marks = {mark for _, line in _lines(file) for mark in ";\t," if mark in line}
    if _ESRI_KEY.fullmatch(first[1].lstrip()):
        return _read_esri(_lines(file))
    separator = next((mark for mark in ";\t," if mark in marks), None)
    return _read_table((number, line.split(separator)) for number, line in _lines(file))


def _lines(file: TextFile) -> Lines:
    for number, line in enumerate(file.lines(), 1):
        # A comment needs its space, or a spreadsheet's #REF! would silently drop a row.
        if kept := re.sub(r'"|#(\s.*)?$', "", line.rstrip("\r\n")).rstrip(",; \t\xa0"):
            yield number, kept


def _read_esri(lines: Lines) -> HeightGrid:
    header: dict[str, float] = {}
    values = [np.empty(0)]
    for number, line in lines:
        if not (entry := _ESRI_KEY.fullmatch(line.lstrip())):
            lines = chain([(number, line)], lines)
            break
        key = entry[1].lower().replace("centre", "center").removesuffix("_value")
        if key in header:
            raise InputError(f"line {number} gives {entry[1]} twice")
        header[key] = _number(entry[2], f"line {number}")

    def value(*keys: str) -> float:
        if len(given := [key for key in keys if key in header]) != 1:
            raise InputError(f"its ESRI header must give {'one of ' * (len(keys) > 1)}{' and '.join(keys)}")
        return header[given[0]]

    if not all(value(key).is_integer() and value(key) > 0 for key in ("nrows", "ncols")):
        raise InputError("nrows and ncols must be whole numbers above 0")
    rows, columns = int(header["nrows"]), int(header["ncols"])
    check_pixels(rows, columns)
    cell = np.array([value("cellsize", "dx"), value("cellsize", "dy")])
    corner = [value(f"{axis}llcorner", f"{axis}llcenter") for axis in "xy"]
    # A row may run over several lines.
    heights = np.concatenate(values + [_numbers(line.split(), number) for number, line in lines])
    if heights.size != rows * columns:
        raise InputError(f"its header declares {rows} rows of {columns} heights, but {heights.size:,} follow")
    if "nodata" in header:
        # The header and the cells may give a single-precision value with different digits.
        heights[np.isclose(heights, header["nodata"], rtol=1e-7, atol=0)] = np.nan
    south_west = corner + cell / 2 * [f"{axis}llcorner" in header for axis in "xy"]
    return HeightGrid(as_heights(heights.reshape(rows, columns)), cell, south_west)


def _read_table(rows: Iterator[tuple[int, list[str]]]) -> HeightGrid:
    number, top = next(rows)
    names = [column_key(cell) for cell in top]
    height = next((name for name in _HEIGHT_NAMES if name in names), None)
    if height and "x" in names and "y" in names:
        table = _table(rows, len(top))
        return from_points(table[:, [names.index(name) for name in ("x", "y", height)]])
    # pandas and R leave the corner above the row labels empty.
    if not names[0]:
        labels = [re.sub(r"^[VX]", "", cell.strip()) for cell in top[1:]]
        if all(label.isdecimal() for label in labels) and _counts(_numbers(labels, number)):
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
    if not _counts(table[0]):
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
        table.append(_numbers(cells, number))
        if len(cells) != width:
            raise InputError(f"line {number} has {len(cells)} values, but the first row has {width}")
    if not table:
        raise InputError("it holds no numbers")
    return np.array(table)


def _numbers(cells: list[str], line: int) -> Array:
    try:
        return np.array(list(map(float, cells)))
    except ValueError:
        return np.array([_number(cell, f"line {line}, column {column}") for column, cell in enumerate(cells, 1)])


def _number(cell: str, place: str) -> float:
    if re.fullmatch(r"[-+\N{MINUS SIGN}]?[1-9]\d{0,2},\d{3}", cell.strip()):
        raise InputError(f"{place}: the comma in {cell!r} may mark decimals or thousands; use a decimal point")
    try:
        return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise InputError(
            f"{place}: {cell[:40]!r} is not a number; a grid has no title, and nan marks ground with no data"
        ) from None
