"""A learned 3D constraint as a closed mesh."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter

from gpcl.arguments import number_between
from gpcl.atomic import PathLike, atomic_path
from gpcl.constraint import Constraint
from gpcl.errors import GpclWarning, InputError, MissingDependencyError
from gpcl.exports.cells import choose_window, count_cells, position_columns, safe_cells

try:
    import trimesh
    from skimage.measure import marching_cubes
except ImportError as error:
    missing = "trimesh" if error.name == "trimesh" else "scikit-image"
    raise MissingDependencyError.of(missing, missing) from None

__all__ = ["write_mesh"]

SUFFIXES = (".stl", ".ply", ".obj")
_CELLS_ALONG = 64
# The surface lies this share of a cell outside the unsafe cells' corners, so that no two of its vertices meet.
_CLEARANCE = 0.1


def write_mesh(
    constraint: Constraint,
    path: PathLike,
    delta: float = 1e-3,
    resolution: float | None = None,
    window: ArrayLike | None = None,
    axes: Sequence[str] | None = None,
) -> trimesh.Trimesh:
    """Write a closed mesh around every point of the window where Pr(g > 0) > `delta`, and return it.

    Unsure space is inside it, so it is usually a block with tunnels. It says nothing of what lies beyond the window.

    Args:
        constraint: On a position in 3D. The mesh has its units and its frame.
        path: Ends in .stl, .ply or .obj.
        delta: The greatest risk at any one point outside the mesh. A whole path's is greater.
        resolution: The side of a cell, which is enclosed unless all of it is safe. By default, 1/64 of the
            window's longest side.
        window: (2, 3) its lower and upper corner. By default, a box around the demonstrations.
        axes: The constraint's names for x, y and z, if those are not their names.
    """
    path = Path(path)
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"a mesh's name must end in one of {', '.join(SUFFIXES)}, not {path.name!r}")
    if len(columns := position_columns(constraint, axes)) != 3:
        raise InputError("the constraint is 2D, and a mesh needs 3D; write a ROS map, with a name that ends in .yaml")
    lower, upper = choose_window(constraint, columns, window)
    side = (upper - lower).max() / _CELLS_ALONG if resolution is None else number_between("resolution", resolution)
    safe = safe_cells(constraint, delta, columns, lower, np.full(3, side), count_cells(upper - lower, side))
    if safe.all():
        raise InputError(f"the whole window is safe at delta={delta:g}, so there is nothing for a mesh to enclose")
    if not safe.any():
        message = f"no cell is safe at delta={delta:g}; try a larger delta, smaller cells or another window"
        warnings.warn(message, GpclWarning, stacklevel=2)
    # No surface passes through a cube whose corners are all marked. The first corner lies one cell below the window.
    corners = maximum_filter(np.pad(~safe, (1, 2)), size=2, mode="constant")
    vertices, faces, *_ = marching_cubes(corners.astype(np.float32), 1 - _CLEARANCE, gradient_direction="ascent")
    mesh = trimesh.Trimesh(lower + side * (vertices.astype(float) - 1), faces, process=False)
    # These formats hold single precision, or eight decimals.
    if max(np.spacing(np.abs(mesh.bounds).max().astype(np.float32)), 1e-8) > _CLEARANCE * side / 4:
        raise InputError(f"a mesh cannot hold cells of {side:.3g} at {upper.round(3).tolist()}; use a nearer origin")
    with atomic_path(path) as scratch:
        mesh.export(scratch, path.suffix.lower()[1:])
    return mesh
