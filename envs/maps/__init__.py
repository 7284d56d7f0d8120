"""Readers for a user's own worlds: elevation grids, ROS occupancy maps and maps of boxes. None of them runs code.

Each reader's docstring has its format. A grid or an image may have 256 MiB and 2^26 cells (8,192 x 8,192), and a
YAML file 256 KiB, without aliases. Sizes are checked before unpacking.
"""

from gpcl.envs.maps.box_maps import read_box_map
from gpcl.envs.maps.grids import read_grid, read_height_grid
from gpcl.envs.maps.ros_maps import read_ros_map

__all__ = ["read_box_map", "read_grid", "read_height_grid", "read_ros_map"]
