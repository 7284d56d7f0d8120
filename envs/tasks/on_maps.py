"""The car on an elevation grid, a map of boxes or a ROS map."""

import math
import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter

from gpcl.arguments import Array, finite_array, number_between
from gpcl.atomic import PathLike
from gpcl.envs.maps import read_box_map, read_grid, read_height_grid, read_ros_map
from gpcl.envs.maps.height_grid import HeightGrid, as_heights, with_voids
from gpcl.envs.robots import Car
from gpcl.envs.tasks.task import Task
from gpcl.envs.worlds import Elevation, Occupancy
from gpcl.envs.worlds.elevation import filled


def terrain(
    grid: ArrayLike | PathLike | None = None,
    limit: float | None = None,
    size: float | None = 9.0,
    smoothing: float | None = None,
    nodata: float | None = None,
) -> Task:
    """Drive below an elevation limit, and off ground that has no data.

    grid: heights with north first, or a GeoTIFF, ESRI ASCII, PNG, .npy, .npz or text file of them, as for
        `read_height_grid`. By default, three hills of matplotlib's sample of the Jacksboro fault, blurred over 6 cells.
    limit: in the grid's unit. By default, the height that 18% of the known cells exceed.
    size: the metres that the grid's longer side is scaled to, about the origin. None keeps the file's scale, and
        its place if that is within 10 km of the origin.
    smoothing: the standard deviation of a Gaussian blur, in cells. By default, none for a grid of your own.
    nodata: a height that marks ground with no data, beside NaN, the file's own mark and the usual ones.
    """
    if grid is None:
        grid, smoothing = _jacksboro(), 6.0 if smoothing is None else smoothing
    nodata = None if nodata is None else float(finite_array("nodata", nodata, ()))
    if isinstance(grid, str | os.PathLike):
        ground = read_height_grid(grid, nodata)
    else:
        ground = HeightGrid(with_voids(as_heights(grid), nodata, "the grid"))
    heights, window = ground.heights, ground.extent(size)
    if smoothing is not None:
        blur = number_between("smoothing", smoothing, 0, max(heights.shape), closed=True)
        heights = np.where(np.isnan(heights), np.nan, gaussian_filter(filled(heights), blur))
    world = Elevation(heights, window, float(np.nanquantile(heights, 0.82)) if limit is None else limit)
    return Task("terrain", Car(), world, window, demonstrations=14, steps=60)


def box_map(path: PathLike, dt: float = 0.75) -> Task:
    """Drive through a YAML map of boxes, from its own start to its own goal position, with `dt` seconds a step.

    With less time in a step, turning a corner saturates the controls, which hides the normals of its contacts.
    The car is a point, and thinner walls get more steps, up to 1,000. `read_box_map` has the format.
    """
    world, window, queries = read_box_map(path)
    steps = _steps_among_walls(window, (world.upper - world.lower).min())
    return Task(Path(path).stem, Car(dt), world, window, 12, steps, queries)


def ros_map(path: PathLike, radius: float = 0.2, dt: float = 0.75) -> Task:
    """Drive on the free cells of a ROS occupancy map, in its frame.

    path: its YAML file. radius: the metres that the car's centre keeps from all other cells. dt: as for `box_map`.

    `read_ros_map` says which cells are free. Ragged walls are smoothed outwards, so a passage narrower than four radii
    may close. With a radius of only a few cells, the learner may take the demonstrator as suboptimal. Shortest paths
    never press on a room's outer walls, so those are not learned.
    """
    world = Occupancy(*read_ros_map(path), radius)
    steps = _steps_among_walls(world.window, world.cell + 2 * world.radius)
    return Task(Path(path).stem, Car(dt), world, world.window, 12, steps)


def _steps_among_walls(window: Array, thinnest: float) -> int:
    """Enough that a route along two sides of the map advances by half of the thinnest wall in each."""
    return math.ceil(np.clip(2 * (window[1] - window[0]).sum() / thinnest, 60, 1000))


def _jacksboro() -> Array:
    import matplotlib

    return read_grid(Path(matplotlib.get_data_path(), "sample_data", "jacksboro_fault_dem.npz"))[145:236, 298:398]
