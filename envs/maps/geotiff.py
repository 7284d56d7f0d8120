"""Heights from a GeoTIFF."""

import io
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import tifffile

from gpcl.arguments import Array, Mask
from gpcl.envs.maps.height_grid import HeightGrid, as_heights
from gpcl.envs.maps.images import check_pixels, decoding
from gpcl.errors import InputError

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# Those that unpack into a buffer of the declared size, and carry no mask of their own.
_COMPRESSIONS = ("NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "ZSTD", "LZMA")
_GEOGRAPHIC, _PIXEL_IS_POINT = 2, 2
_METRES_PER_DEGREE = 111_195.0
# EPSG's codes for the foot and the US survey foot.
_METRES = {9002: 0.3048, 9003: 1200 / 3937}
_MOST_PAGES = 100


def read_geotiff(data: bytes) -> HeightGrid:
    """The first image of a TIFF, with its mask, its scale and offset, and its place if it states them."""
    with decoding(), _complaints_as_errors(), tifffile.TiffFile(io.BytesIO(data)) as file:
        page: Any = file.pages[0]
        if page.samplesperpixel != 1 or page.photometric == tifffile.PHOTOMETRIC.PALETTE:
            raise InputError("it has colours or several bands, and heights are one band")
        if page.tags.valueof("Orientation", 1) != 1:
            raise InputError("its Orientation tag turns or mirrors it; save it with its top row first")
        values = _unpack(page)
        heights = as_heights(values)
        heights[_missing(page)] = np.nan
        if (text := page.tags.valueof("GDAL_NODATA")) is not None:
            nodata = float(text.replace(",", "."))
            heights[heights == (values.dtype.type(nodata) if values.dtype.kind == "f" else nodata)] = np.nan
        for _, other in zip(range(_MOST_PAGES), file.pages, strict=False):
            if getattr(other, "is_mask", False) and other.shape == page.shape:
                heights[_unpack(other) == 0] = np.nan
                break
        metadata = page.tags.valueof("GDAL_METADATA", "")
        heights = heights * _item(metadata, "scale", 1.0) + _item(metadata, "offset", 0.0)
        return _placed(heights, page)


def _unpack(page: Any) -> np.ndarray:
    check_pixels(*page.shape)
    check_pixels(*page.chunks)
    if (name := getattr(page.compression, "name", page.compression)) not in _COMPRESSIONS:
        raise InputError(f"its compression is {name}; save it with LZW, deflate, ZSTD or none")
    return page.asarray(maxworkers=1)


def _missing(page: Any) -> Mask:
    """The cells of the strips or tiles that a sparse file leaves out. tifffile may give them the height 0."""
    absent = (np.equal(page.databytecounts, 0) | np.equal(page.dataoffsets, 0)).reshape(page.chunked)
    return absent[np.ix_(*(np.arange(side) // chunk for side, chunk in zip(page.shape, page.chunks, strict=True)))]


def _item(metadata: str, role: str, default: float) -> float:
    found = re.search(rf'role="{role}"[^<>]{{0,200}}>([^<]*)<', metadata)
    return float(found[1]) if found else default


def _placed(heights: Array, page: Any) -> HeightGrid:
    matrix, scale, tie = (page.tags.valueof(f"Model{name}Tag") for name in ("Transformation", "PixelScale", "Tiepoint"))
    if matrix is not None:
        matrix = np.reshape(matrix, (4, 4))
        if matrix[0, 1] or matrix[1, 0]:
            raise InputError("its grid is rotated; warp it so that north is up")
        step, first = np.diag(matrix)[:2], matrix[:2, 3]
    elif scale is not None:
        step, tie = np.multiply(scale[:2], (1, -1)), np.zeros(6) if tie is None else np.ravel(tie)
        first = tie[3:5] - tie[:2] * step
    elif tie is not None:
        raise InputError("it is placed by control points, not on a regular grid; warp it so that north is up")
    else:
        return HeightGrid(heights)
    keys = page.geotiff_tags or {}
    if keys.get("GTRasterTypeGeoKey") != _PIXEL_IS_POINT:
        first = first + step / 2
    last = first + step * np.subtract(heights.shape[::-1], 1)
    heights = heights[:: -1 if step[1] > 0 else 1, :: -1 if step[0] < 0 else 1]
    if keys.get("GTModelTypeGeoKey") == _GEOGRAPHIC:
        latitude = np.radians(first[1] + last[1]) / 2
        return HeightGrid(heights, _METRES_PER_DEGREE * np.abs(step) * (np.cos(latitude), 1))
    metres = _METRES.get(keys.get("ProjLinearUnitsGeoKey", 0), 1.0)
    return HeightGrid(heights, metres * np.abs(step), metres * np.minimum(first, last))


@contextmanager
def _complaints_as_errors() -> Iterator[None]:
    """tifffile only logs a tag or a strip that it cannot read, and the tag may be the one that marks the voids."""
    complaints: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        # It also complains of a nodata value beyond the range of the pixels' type, which is common and harmless.
        if record.levelno >= logging.WARNING and "parsing GDAL_NODATA" not in record.getMessage():
            complaints.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
    if complaints:
        raise InputError(f"it is damaged: {complaints[0][:200]}")
