"""The occupancy maps of ROS's map server: a YAML file, and the image that it names."""

import warnings
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import numpy as np

from gpcl.arguments import Array, Mask, finite_array, number_between
from gpcl.atomic import PathLike
from gpcl.envs.maps.documents import field, map_document, numbers
from gpcl.envs.maps.images import Pixels, read_pixels
from gpcl.envs.tables.decoding import read_bytes
from gpcl.errors import GpclWarning, InputError, UnknownNameError

_MODES, _SUFFIXES = ("trinary", "scale", "raw"), (".pgm", ".png", ".bmp", ".ppm", ".pbm", ".pnm")
# The grey in which map savers draw unknown cells.
_UNKNOWN = 205


class RosMap(NamedTuple):
    """Which cells are known to be free.

    Attributes:
        free: (rows, columns) as in the image, with the top row first.
        resolution: The side of a cell in metres.
        origin: (3,) x, y and yaw of the image's lower left corner.
    """

    free: Mask
    resolution: float
    origin: Array


def read_ros_map(path: PathLike) -> RosMap:
    """A cell is free if it is opaque, and its occupancy is known and below `free_thresh`.

    The `image` is a PGM, PNG or BMP, which `resolution` and `origin` place, with its yaw. The occupancy is, by `mode`:

    trinary: the cell's darkness, or with `negate` its brightness. The grey 205 marks an unknown cell.
    scale: the same, without that mark.
    raw: its value, as a percentage. `negate` is refused.
    """
    with map_document(Path(path)) as document:
        name = field(document, "image", "the file")
        resolution = number_between("resolution", _number(document, "resolution"))
        origin = numbers(document, "origin", "the map", 3)
        below, above = (
            number_between(key, _number(document, key), 0, 1, closed=True) for key in ("free_thresh", "occupied_thresh")
        )
        if below > above:
            raise InputError(f"free_thresh, {below:g}, is above occupied_thresh, {above:g}")
        if (mode := str(document.get("mode", "trinary")).strip().lower()) not in _MODES:
            raise UnknownNameError.among("mode", document["mode"], _MODES)
        negate = field(document, "negate", "the file")
        if negate not in (0, 1, "0", "1"):
            raise InputError(f"negate must be 0 or 1, not {negate!r}")
        pixels = _image(Path(path), name)
        return RosMap(_free(pixels, mode, bool(int(negate)), below) & pixels.opaque, resolution, origin)


def _number(document: Any, key: str) -> float:
    if isinstance(value := field(document, key, "the file"), bool):
        raise InputError(f"{key} must be a number, not {value}")
    # PyYAML leaves 5e-2 as text.
    return float(finite_array(key, value, ()))


def _image(document: Path, name: object) -> Pixels:
    if not isinstance(name, str) or not name.lower().endswith(_SUFFIXES) or "\0" in name:
        raise InputError(f"image must name a PGM, PNG or BMP file, not {name!r}")
    path, beside = document.parent / name, document.parent / PureWindowsPath(name).name
    try:
        # ROS 1 saves the path that the image had on the robot.
        if not path.exists() and beside.is_file():
            warnings.warn(f"{document} names {name}, which is not there; reading {beside}", GpclWarning, stacklevel=2)
            path = beside
        # A device or a pipe might never end.
        if not path.is_file():
            raise InputError("there is no such file")
        return read_pixels(read_bytes(path))
    except (InputError, OSError, UnicodeError) as error:
        raise InputError(f"its image {name!r}: {error}") from None


def _free(pixels: Pixels, mode: str, negate: bool, threshold: float) -> Mask:
    # A table over the sums of the channels spares a large map an array of floats.
    sums, most = pixels.levels.sum(axis=2, dtype=np.int32), pixels.white * pixels.levels.shape[2]
    levels = np.arange(most + 1)
    greys = np.round(255 * levels / most)
    if mode == "raw":
        if negate:
            raise InputError("ROS 1 and Nav2 disagree on what negate means in the mode raw; save it with negate: 0")
        return (greys / 100 < threshold)[sums]
    free = (levels if negate else most - levels) / most < threshold
    unknown = (greys == _UNKNOWN) & (mode == "trinary")
    if count := np.count_nonzero((free & unknown)[sums]):
        warnings.warn(
            f"{count:,} cells have the grey {_UNKNOWN}, in which ROS saves unknown cells. They are unsafe, "
            f"although free_thresh: {threshold:g} would make them free",
            GpclWarning,
            stacklevel=2,
        )
    return (free & ~unknown)[sums]
