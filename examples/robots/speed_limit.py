"""A constraint on the control: a courier hurries to the road, follows it, and never exceeds a speed that we learn.

python scripts/train.py env=custom env.source=examples/robots/speed_limit.py:town 'learner.shapes=[plane]'

A limit holds at every greater speed, which is what `plane` says. Without it, the GP is only unsure of those speeds.
"""

import casadi as ca
import numpy as np

from gpcl.envs.robots import Robot
from gpcl.envs.symbolic import Expression
from gpcl.envs.tasks import Task
from gpcl.envs.worlds import World


class Courier(Robot):
    states = ("x", "y")
    controls = ("vx", "vy")
    axes = ("speed",)  # what the unknown constraint is on
    goal_axes = ("x", "y")  # what a goal fixes
    max_control = 3.0
    dt = 0.5

    def rate(self, state: Expression, control: Expression) -> Expression:
        return control

    def constraint_point(self, state: Expression, control: Expression) -> Expression:
        return ca.sqrt(ca.sumsqr(control) + 1e-12)  # the small term keeps it smooth at rest

    def stage_cost(self, state: Expression, control: Expression, following: Expression) -> Expression:
        return ca.sumsqr(control) + 0.5 * state[1] ** 2  # the road is y = 0


class SpeedLimit(World):
    dimension = 1
    resolution = 0.01

    def __init__(self, limit: float) -> None:
        self.limit = limit

    def pieces(self, point: Expression) -> Expression:
        return point - self.limit


def town(limit: float = 1.2) -> Task:
    speeds, streets = np.array([[0], [2 * limit]]), np.array([(-4, -4), (4, 4)])
    return Task("town", Courier(), SpeedLimit(limit), speeds, demonstrations=6, steps=30, goal_window=streets)
