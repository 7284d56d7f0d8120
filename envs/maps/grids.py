"""A file of heights, in whichever format its first bytes show."""

import io
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpcl.arguments import Array
from gpcl.atomic import PathLike
from gpcl.envs.maps.esri import is_esri, read_esri
from gpcl.envs.maps.geotiff import TIFF_MARKS, read_geotiff
from gpcl.envs.maps.height_grid import HeightGrid, as_heights, with_voids
from gpcl.envs.maps.images import PNG_MARK, check_pixels, decoding, read_pixels
from gpcl.envs.maps.points import from_table
from gpcl.envs.maps.tables import read_table
from gpcl.envs.maps.text import lines_of, rows_of
from gpcl.envs.tables.decoding import TextFile, read_bytes
from gpcl.envs.tables.file_error import DataFileError
from gpcl.envs.tables.size_limits import check_document
from gpcl.errors import InputError


def read_height_grid(path: PathLike, nodata: float | None = None) -> HeightGrid:
    """A grid of heights, from a file in any of these formats:

    GeoTIFF: one band, plain or in LZW, deflate, PackBits, ZSTD or LZMA, with its pixel size, place, nodata, mask,
        scale and offset. Degrees and feet along x and y become metres. A rotated grid is refused.
    ESRI ASCII: with `cellsize` or `dx` and `dy`, the corner or centre, and `NODATA_value`. Coordinates are lengths.
    PNG: 8-bit or 16-bit grey levels. Transparent pixels have no data.
    .npy, .npz: the array `elevation`, or the only 2D one.
    Text: rows of heights, north first, split by spaces, tabs, commas or semicolons. Comments start with "# ". A header
        or index from pandas or R is left out, or refused where it could be heights.
    x y z points: as text or an array file, in any order, on a regular grid. Missing nodes have no data. Scattered
        points are refused.

    NaN marks ground with no data in any format, with a warning. So do the usual values, such as -9999, -32768 and
    -3.4e38, unless the ground leads up to them, and so does the height `nodata`.
    """
    try:
        with np.errstate(invalid="ignore", over="ignore"):
            grid = _read(Path(path))
        return replace(grid, heights=with_voids(grid.heights, nodata, Path(path).name))
    except InputError as error:
        raise DataFileError(f"cannot read the grid {path}: {error}", Path(path)) from None


def read_grid(path: PathLike) -> Array:
    """The (rows, columns) heights alone, with north first, and NaN where there are no data."""
    return read_height_grid(path).heights


def _read(path: Path) -> HeightGrid:
    data = read_bytes(path)
    if data.startswith(TIFF_MARKS):
        return read_geotiff(data)
    if data.startswith(PNG_MARK):
        return _read_image(data)
    if data.startswith((b"\x93NUMPY", b"PK")):
        with decoding():
            array = _unpack(data)
        check_pixels(*array.shape)
        return from_table(array)
    file = TextFile(path, data)
    if not (first := next(lines_of(file), None)):
        raise InputError("it holds no numbers")
    return read_esri(lines_of(file)) if is_esri(first[1]) else read_table(rows_of(file))


def _read_image(data: bytes) -> HeightGrid:
    levels, _, opaque = read_pixels(data)
    if (levels != levels[..., :1])[opaque].any():
        raise InputError("it has colours, and heights are levels of grey")
    return HeightGrid(as_heights(np.where(opaque, levels[..., 0], np.nan)))


def _unpack(data: bytes) -> np.ndarray:
    """The array of a .npy; or of a .npz, `elevation` or the only 2D one."""
    loaded = np.load(io.BytesIO(data), allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return loaded
    members = loaded.zip.infolist()
    check_document("it", sum(member.file_size for member in members), ", unpacked,")
    # zipfile unpacks the other methods in one piece, whatever size they declare.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise InputError("it is compressed in a way that NumPy does not use; save it again")
    names = ["elevation"] if "elevation" in loaded else [name for name in loaded if np.ndim(loaded[name]) == 2]
    if len(names) != 1:
        raise InputError(f"it must hold one 2D array, or one named 'elevation', but holds {list(loaded)[:10]}")
    return np.asarray(loaded[names[0]])
