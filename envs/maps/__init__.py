"""Readers for a user's own worlds: elevation grids, ROS occupancy maps and maps of boxes. None of them runs code."""

from gpcl.envs.maps.box_maps import read_box_map
from gpcl.envs.maps.grids import read_grid, read_height_grid
from gpcl.envs.maps.ros_maps import read_ros_map

__all__ = ["read_box_map", "read_grid", "read_height_grid", "read_ros_map"]
