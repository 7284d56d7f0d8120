"""Heights from an ESRI ASCII grid."""

import re
from itertools import chain

import numpy as np

from gpcl.envs.maps.height_grid import HeightGrid, as_heights
from gpcl.envs.maps.images import check_pixels
from gpcl.envs.maps.text import Lines, parse_number, parse_numbers
from gpcl.errors import InputError

_ENTRY = re.compile(r"(ncols|nrows|[xy]ll(?:corner|cent(?:er|re))|cellsize|d[xy]|nodata(?:_value)?)[\s,;]+(.+)", re.I)


def is_esri(first_line: str) -> bool:
    return bool(_ENTRY.fullmatch(first_line.lstrip()))


def read_esri(lines: Lines) -> HeightGrid:
    header: dict[str, float] = {}
    values = [np.empty(0)]
    for number, line in lines:
        if not (entry := _ENTRY.fullmatch(line.lstrip())):
            lines = chain([(number, line)], lines)
            break
        key = entry[1].lower().replace("centre", "center").removesuffix("_value")
        if key in header:
            raise InputError(f"line {number} gives {entry[1]} twice")
        header[key] = parse_number(entry[2], f"line {number}")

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
    heights = np.concatenate(values + [parse_numbers(line.split(), number) for number, line in lines])
    if heights.size != rows * columns:
        raise InputError(f"its header declares {rows} rows of {columns} heights, but {heights.size:,} follow")
    if "nodata" in header:
        # The header and the cells may give a single-precision value with different digits.
        heights[np.isclose(heights, header["nodata"], rtol=1e-7, atol=0)] = np.nan
    south_west = corner + cell / 2 * [f"{axis}llcorner" in header for axis in "xy"]
    return HeightGrid(as_heights(heights.reshape(rows, columns)), cell, south_west)
