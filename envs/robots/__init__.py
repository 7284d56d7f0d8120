"""The built-in robots."""

from gpcl.envs.robots.base import Robot
from gpcl.envs.robots.car import Car
from gpcl.envs.robots.point import Arm, Point, Wiper
from gpcl.envs.robots.quadrotor import Quadrotor

__all__ = ["Arm", "Car", "Point", "Quadrotor", "Robot", "Wiper"]
