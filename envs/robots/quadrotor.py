"""The 12-state quadrotor."""

from functools import cached_property

import casadi as ca
import numpy as np
from scipy.linalg import solve_discrete_are

from gpcl.arguments import Array
from gpcl.envs.robots.base import Robot
from gpcl.envs.robots.body import BASE
from gpcl.envs.robots.frames import rotation
from gpcl.envs.symbolic import Expression, shorten

GRAVITY = 9.81
INERTIA = (0.5, 0.1, 0.3)


class Quadrotor(Robot):
    """A rigid body of 1 kg with z up, yaw-pitch-roll angles, world-frame velocity and body rates (p, q, r).

    SI units. `thrust` is measured from hover, which alone would use nearly all of the limit |u| <= 10.

    A step is one of Euler's, of 0.2 s. The cost is the squared steps of (x, y, z), which are its axes.
    The torques are strong: uniform random controls tumble it in about three steps.
    """

    name = "quad"
    states = ("x", "y", "z", "yaw", "pitch", "roll", "vx", "vy", "vz", "p", "q", "r")
    controls = ("thrust", "tau_x", "tau_y", "tau_z")
    axes = ("x", "y", "z")
    quantities = dict.fromkeys(("yaw", "pitch", "roll", "p", "q", "r"), "angle")
    max_control = 10.0
    dt = 0.2
    max_tilt = 0.6
    max_speed = 3.0

    def rate(self, state: Expression, control: Expression) -> Expression:
        yaw, pitch, roll = ca.vertsplit(state[3:6])
        p, q, r = ca.vertsplit(state[9:])
        ix, iy, iz = INERTIA
        turn = q * ca.sin(roll) + r * ca.cos(roll)
        body_up = ca.vertcat(
            ca.cos(yaw) * ca.sin(pitch) * ca.cos(roll) + ca.sin(yaw) * ca.sin(roll),
            ca.sin(yaw) * ca.sin(pitch) * ca.cos(roll) - ca.cos(yaw) * ca.sin(roll),
            ca.cos(pitch) * ca.cos(roll),
        )
        return ca.vertcat(
            state[6:9],
            turn / ca.cos(pitch),
            q * ca.cos(roll) - r * ca.sin(roll),
            p + turn * ca.tan(pitch),
            (GRAVITY + control[0]) * body_up - ca.DM([0, 0, GRAVITY]),
            ((iy - iz) * q * r + control[1]) / ix,
            ((iz - ix) * p * r + control[2]) / iy,
            ((ix - iy) * p * q + control[3]) / iz,
        )

    def link_frames(self, state: Expression) -> dict[str, Expression]:
        """One link, "base", with x ahead and z along the thrust."""
        attitude = rotation((0, 0, 1), state[3]) @ rotation((0, 1, 0), state[4]) @ rotation((1, 0, 0), state[5])
        return {BASE: ca.horzcat(attitude, state[:3])}

    def comfort(self, state: Expression) -> Expression:
        return ca.vertcat((state[4:6] / self.max_tilt) ** 2, ca.sumsqr(state[6:9]) / self.max_speed**2) - 1

    def steer(self, state: Expression, target: Expression) -> Expression:
        # The regulator is for yaw zero, so it gets its errors in the heading's frame.
        cos, sin = ca.cos(state[3]), ca.sin(state[3])
        to_heading = ca.blockcat([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        # A capped position error caps the speed and tilt, which keeps the linear model valid.
        offset = shorten(state[:3] - target, 1.2)
        error = ca.vertcat(to_heading @ offset, 0, state[4:6], to_heading @ state[6:9], state[9:])
        return shorten(-ca.DM(self._hover_gain) @ error, self.max_control)

    def rest_state(self, position: Array, heading: Array) -> Array:
        return np.pad(np.array(position, float), (0, 9))

    @cached_property
    def _hover_gain(self) -> Array:
        state, control = ca.SX.sym("state", 12), ca.SX.sym("control", 4)
        following = self.dynamics(state, control)
        linearise = ca.Function("hover", [state, control], [ca.jacobian(following, z) for z in (state, control)])
        a, b = (matrix.full() for matrix in linearise(0, 0))
        q, r = np.diag([10.0] * 3 + [1.0] * 3 + [2.0] * 3 + [0.3] * 3), np.diag([0.2, 0.1, 2.5, 0.3])
        p = solve_discrete_are(a, b, q, r)
        return np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a)
