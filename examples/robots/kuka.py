"""A 7-joint arm from its URDF file, which learns a keep-out region and plans around it.

python scripts/train.py env=custom env.source=examples/robots/kuka.py:whole_arm
python scripts/train.py env=custom env.source=examples/robots/kuka.py:keep_out

`whole_arm` keeps every link clear. `keep_out` restricts only the end effector, as for a region that a tool must not
enter: the links may pass through it. The URDF comes with PyBullet.
"""

from functools import cache
from pathlib import Path

import casadi as ca
import numpy as np
import pybullet_data

from gpcl.envs.robots import Robot, UrdfRobot
from gpcl.envs.symbolic import Expression
from gpcl.envs.tasks import Task
from gpcl.envs.worlds import Ellipsoids, Solid, Solids

URDF = Path(pybullet_data.getDataPath(), "kuka_iiwa", "model.urdf")


@cache
def iiwa() -> UrdfRobot:
    """The LBR iiwa, with spheres that are fitted to its meshes."""
    return UrdfRobot(URDF, "lbr_iiwa_link_7", max_control=0.15)


def whole_arm() -> Task:
    """A vase in front of the arm. PyBullet's meshes judge collisions."""
    vase = Solids(3, [Solid.capsule((0.55, 0, 0.3), (0.55, 0, 0.45), 0.07)])
    window = np.array([(0.3, -0.45, 0.15), (0.8, 0.45, 0.75)])
    return Task("whole_arm", iiwa(), vase, window, 20, 30, goal_window=iiwa().joint_limits, meshes=True)


class Kuka(Robot):
    """The iiwa without a body, moved in joint space. Its position, and so constraint space, is its flange's."""

    states = tuple(f"q{number}" for number in range(1, 8))
    controls = tuple(f"d{name}" for name in states)
    axes = ("x", "y", "z")
    max_control = 0.15
    goal_tolerance = 0.02
    home = (0, 0.4, 0, -1.5, 0, 1.0, 0)

    def dynamics(self, state: Expression, control: Expression) -> Expression:
        return state + control

    def position(self, state: Expression) -> Expression:
        return iiwa().tip(state)

    def stage_cost(self, state: Expression, control: Expression, following: Expression) -> Expression:
        return ca.sumsqr(control)

    def inequalities(self, state: Expression, control: Expression) -> Expression:
        lower, upper = map(ca.DM, iiwa().joint_limits)
        return ca.vertcat(lower - state, state - upper)


def keep_out() -> Task:
    """A vase that only the flange avoids."""
    vase = Ellipsoids(centres=[(0.5, 0.0, 0.5)], radii=[(0.1, 0.1, 0.14)])
    window = np.array([(0.28, -0.28, 0.22), (0.72, 0.28, 0.78)])
    return Task("keep_out", Kuka(), vase, window, demonstrations=20, steps=30)
