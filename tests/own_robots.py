"""A user's own robot that several tests share."""

import casadi as ca

from gpcl.envs.robots import Robot


class Skate(Robot):
    """Nonholonomic by an equality."""

    states, controls, axes = ("x", "y", "heading"), ("vx", "vy", "turn"), ("x", "y")
    max_control, dt = 1.5, 0.4

    def rate(self, state, control):
        return control

    def equalities(self, state, control):
        return control[0] * ca.sin(state[2]) - control[1] * ca.cos(state[2])

    def stage_cost(self, state, control, following):
        return ca.sumsqr(control[:2]) + 0.1 * control[2] ** 2
