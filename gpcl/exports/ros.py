"""A learned constraint as a ROS map, for Nav2's keep-out filter."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from gpcl.arguments import Mask, finite_array, number_between
from gpcl.atomic import PathLike, atomic_path
from gpcl.constraint import Constraint
from gpcl.errors import GpclWarning, InputError, MissingDependencyError
from gpcl.exports.cells import choose_window, count_cells, position_columns, safe_cells

try:
    import yaml
    from PIL import Image
except ImportError as error:
    raise MissingDependencyError.of("PyYAML and Pillow", "pyyaml" if error.name == "yaml" else "pillow") from None

__all__ = ["write_ros_map"]

_FREE, _OCCUPIED = 254, 0
# The filter reads the mask only at the centres of the costmap's cells, so a thinner frame could slip between them.
_FRAME = 4


def write_ros_map(
    constraint: Constraint,
    path: PathLike,
    delta: float = 1e-3,
    resolution: float = 0.05,
    window: ArrayLike | None = None,
    heights: ArrayLike | None = None,
    axes: Sequence[str] | None = None,
) -> Mask:
    """Write a YAML file, and a PGM of the same name. A cell is free only if Pr(g > 0) <= `delta` in all of it.

    The filter ignores a mask's unknown cells, and all that lies beyond the mask. So every other cell is occupied,
    and so is a frame of four cells around the window.

    Args:
        constraint: On a position, in metres and in the map's frame.
        path: Ends in .yaml or .yml.
        delta: The greatest risk at any one point. A whole path's is greater.
        resolution: The side of a cell.
        window: (2, 2) its lower and upper corner in x and y. Cells start at the lower one. By default, a box around
            the demonstrations, with its cells at multiples of `resolution`.
        heights: For a 3D constraint, the lowest and highest z. A cell must be safe at all heights between them.
        axes: The constraint's names for x, y and perhaps z, if those are not their names.

    Returns:
        (rows, columns): the window's free cells, with the top row first.
    """
    path, resolution = Path(path), number_between("resolution", resolution)
    if path.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"a ROS map's name must end in .yaml, not {path.name!r}")
    columns = position_columns(constraint, axes)
    lower, upper = choose_window(constraint, columns[:2], window)
    if window is None:
        lower = resolution * np.floor(lower / resolution)
    corner, cell, counts = lower, np.full(2, resolution), count_cells(upper - lower, resolution)
    if (heights is None) != (len(columns) == 2):
        problem = "is 2D, so it takes no heights" if heights is not None else "is 3D, so a map needs heights=[low,high]"
        raise InputError(f"the constraint {problem}")
    if heights is not None:
        low, high = np.sort(finite_array("heights", heights, (2,)))
        corner, cell, counts = np.append(corner, low), np.append(cell, high - low), np.append(counts, 1)
    safe = safe_cells(constraint, delta, columns, corner, cell, counts)
    free = safe.reshape(safe.shape[:2]).T[::-1]
    if not free.any():
        message = f"no cell of the map is free at delta={delta:g}; try a larger delta, smaller cells or another window"
        warnings.warn(message, GpclWarning, stacklevel=2)

    image = path.with_suffix(".pgm")
    document = {
        "image": image.name,
        "mode": "trinary",
        "resolution": resolution,
        "origin": [*(lower - _FRAME * resolution).round(12).tolist(), 0.0],
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": 0.196,
    }
    comment = f"# Free where the risk is at most {delta:g}. The constraint's verdict is {constraint.verdict.level}.\n"
    text = yaml.safe_dump(document, default_flow_style=None, sort_keys=False, allow_unicode=True)
    with atomic_path(path) as new_document, atomic_path(image) as new_image:
        Image.fromarray(np.where(np.pad(free, _FRAME), _FREE, _OCCUPIED).astype(np.uint8)).save(new_image)
        new_document.write_text(comment + text, encoding="utf-8")
    return free
