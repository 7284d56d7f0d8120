"""What is known before learning: `Robot`, its body of spheres, and the built-in robots."""

from gpcl.envs.robots.base import Robot
from gpcl.envs.robots.body import Body
from gpcl.envs.robots.car import Car
from gpcl.envs.robots.point import Arm, Point, Wiper
from gpcl.envs.robots.quadrotor import Quadrotor
from gpcl.envs.robots.urdf import UrdfRobot

__all__ = ["Arm", "Body", "Car", "Point", "Quadrotor", "Robot", "UrdfRobot", "Wiper"]
