"""The second-order unicycle."""

import casadi as ca
import numpy as np

from gpcl.arguments import Array, number_between
from gpcl.envs.robots.base import Robot
from gpcl.envs.robots.body import BASE
from gpcl.envs.robots.frames import planar_frame
from gpcl.envs.symbolic import Expression, shorten


class Car(Robot):
    """x' = v cos(theta),  y' = v sin(theta),  theta' = omega,  v' = a,  omega' = alpha.

    Metres, radians and seconds, with |(a, alpha)| <= sqrt(5).

    A step is one of Euler's, of 0.5 s by default. The cost is the squared steps of (x, y), which are its axes.
    """

    name = "car"
    states = ("x", "y", "theta", "v", "omega")
    controls = ("a", "alpha")
    axes = ("x", "y")
    quantities = dict.fromkeys(("v", "a"), "length") | dict.fromkeys(("theta", "omega", "alpha"), "angle")
    max_control = 5**0.5
    cruise_speed = 0.8

    def __init__(self, dt: float = 0.5) -> None:
        self.dt = number_between("dt", dt)

    def rate(self, state: Expression, control: Expression) -> Expression:
        _, _, theta, speed, turn_rate = ca.vertsplit(state)
        return ca.vertcat(speed * ca.cos(theta), speed * ca.sin(theta), turn_rate, control)

    def link_frames(self, state: Expression) -> dict[str, Expression]:
        """One link, "base", with x ahead and y to the left."""
        return {BASE: planar_frame(state[2], state[:2])}

    def steer(self, state: Expression, target: Expression) -> Expression:
        # A control first shows in the step after this one, so aim from where that step begins.
        x, y, theta, speed, turn_rate = ca.vertsplit(self.dynamics(state, ca.DM.zeros(2)))
        dx, dy = target[0] - x, target[1] - y
        ahead, left = dx * ca.cos(theta) + dy * ca.sin(theta), dy * ca.cos(theta) - dx * ca.sin(theta)
        bearing = ca.atan2(left, ahead)
        wanted_speed = ca.fmin(ca.fmax(ahead / self.dt, 0), self.cruise_speed * ca.cos(bearing) ** 4)
        wanted_turn_rate = shorten(bearing / max(self.dt, 0.5), 1.0)
        return shorten(ca.vertcat(wanted_speed - speed, wanted_turn_rate - turn_rate) / self.dt, self.max_control)

    def rest_state(self, position: Array, heading: Array) -> Array:
        return np.array([*position, np.arctan2(heading[1], heading[0]), 0.0, 0.0])
