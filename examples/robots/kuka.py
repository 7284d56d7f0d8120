"""A 7-joint arm from a URDF file, which learns a keep-out region for its end effector and plans around it.

python scripts/train.py env=custom env.source=examples/robots/kuka.py:keep_out

Only the end effector is kept out: the links may pass through the region. The URDF comes with PyBullet.
"""

from pathlib import Path

import casadi as ca
import numpy as np
import pybullet_data
from defusedxml import ElementTree
from scipy.spatial.transform import Rotation

from gpcl.envs.robots import Robot
from gpcl.envs.symbolic import Expression
from gpcl.envs.tasks import Task
from gpcl.envs.worlds import Ellipsoids

URDF = Path(pybullet_data.getDataPath(), "kuka_iiwa", "model.urdf")
# From the base to the flange. All seven are revolute.
JOINTS = ElementTree.parse(URDF).getroot().findall("joint")


def numbers(tag: str, attribute: str) -> np.ndarray:
    """A row for each joint."""
    return np.array([joint.find(tag).get(attribute).split() for joint in JOINTS], dtype=float)


class Kuka(Robot):
    """The LBR iiwa, moved in joint space by at most 0.15 rad a step. Constraint space is its flange's position."""

    states = tuple(f"q{number}" for number in range(1, 8))
    controls = tuple(f"d{name}" for name in states)
    axes = ("x", "y", "z")
    max_control = 0.15
    goal_tolerance = 0.02
    home = (0, 0.4, 0, -1.5, 0, 1.0, 0)

    def dynamics(self, state: Expression, control: Expression) -> Expression:
        return state + control

    def position(self, state: Expression) -> Expression:
        place, turned = ca.DM.zeros(3), ca.DM.eye(3)
        chain = numbers("origin", "xyz"), numbers("origin", "rpy"), numbers("axis", "xyz"), ca.vertsplit(state)
        for offset, angles, axis, angle in zip(*chain, strict=True):
            place = place + turned @ ca.DM(offset)
            cross = ca.skew(ca.DM(axis))
            rodrigues = ca.DM.eye(3) + ca.sin(angle) * cross + (1 - ca.cos(angle)) * cross @ cross
            turned = turned @ ca.DM(Rotation.from_euler("xyz", angles).as_matrix()) @ rodrigues
        return place

    def stage_cost(self, state: Expression, control: Expression, following: Expression) -> Expression:
        return ca.sumsqr(control)

    def inequalities(self, state: Expression, control: Expression) -> Expression:
        return ca.vertcat(ca.DM(numbers("limit", "lower")) - state, state - ca.DM(numbers("limit", "upper")))


def keep_out() -> Task:
    """A vase in front of the arm."""
    vase = Ellipsoids(centres=[(0.5, 0.0, 0.5)], radii=[(0.1, 0.1, 0.14)])
    window = np.array([(0.28, -0.28, 0.22), (0.72, 0.28, 0.78)])
    return Task("keep_out", Kuka(), vase, window, demonstrations=20, steps=30)
