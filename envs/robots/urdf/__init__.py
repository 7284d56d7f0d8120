"""A serial arm from its URDF file."""

from gpcl.envs.robots.urdf.robot import UrdfRobot

__all__ = ["UrdfRobot"]
