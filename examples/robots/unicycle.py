"""A robot of your own: a unicycle, which cannot slide sideways, between two ponds.

python scripts/train.py env=custom env.source=examples/robots/unicycle.py:ponds
"""

import casadi as ca
import numpy as np

from gpcl.envs.robots import Robot
from gpcl.envs.symbolic import Expression
from gpcl.envs.tasks import Task
from gpcl.envs.worlds import Ellipsoids


class Unicycle(Robot):
    states = ("x", "y", "heading")
    controls = ("speed", "turn")
    axes = ("x", "y")
    max_control = 1.5
    dt = 0.4
    integrator = "rk4"

    def rate(self, state: Expression, control: Expression) -> Expression:
        return ca.vertcat(control[0] * ca.cos(state[2]), control[0] * ca.sin(state[2]), control[1])

    def stage_cost(self, state: Expression, control: Expression, following: Expression) -> Expression:
        return control[0] ** 2 + 0.1 * control[1] ** 2

    def inequalities(self, state: Expression, control: Expression) -> Expression:
        return control[1] ** 2 - 1  # it turns by at most 1 rad/s


def ponds() -> Task:
    world = Ellipsoids(centres=[(-1.5, 0.8), (1.7, -1.0)], radii=[(1.0, 1.4), (1.2, 0.9)])
    return Task("ponds", Unicycle(), world, window=np.array([(-4, -4), (4, 4)]), demonstrations=10, steps=40)
