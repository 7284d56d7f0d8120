"""A serial arm from its URDF file."""

import csv
from pathlib import Path

import casadi as ca
import numpy as np

from gpcl.arguments import Array
from gpcl.atomic import PathLike
from gpcl.envs.robots.base import Robot
from gpcl.envs.robots.body import Body
from gpcl.envs.symbolic import Expression, shorten
from gpcl.errors import InputError


class UrdfRobot(Robot):
    """A serial chain, moved in joint space: q_t+1 = q_t + u_t, with |u| <= max_control, within the joints' limits."""

    axes = ("x", "y", "z")
    goal_tolerance = 0.01

    def __init__(
        self, path: PathLike, tip: str, spheres: PathLike | Body | None = None, max_control: float | None = None
    ) -> None:
        import yourdfpy

        model = yourdfpy.URDF.load(str(path), load_meshes=False, build_scene_graph=False).robot
        self.name, self.tip_link, self.max_control = model.name, tip, max_control or 0.2
        self.urdf_path = Path(path).resolve()
        self._joints = {joint.child: joint for joint in model.joints}
        chain: list[yourdfpy.Joint] = []
        link = tip
        while link in self._joints:
            chain.insert(0, self._joints[link])
            link = chain[0].parent
        self._root, moving = link, [joint for joint in chain if joint.type != "fixed"]
        self.joint_names = tuple(joint.name for joint in moving)
        self.states = self.goal_axes = tuple(f"q{index + 1}" for index in range(len(moving)))
        self.controls = tuple(f"d{name}" for name in self.states)
        self.joint_limits = np.array([(joint.limit.lower, joint.limit.upper) for joint in moving]).T
        if spheres is None:
            raise InputError("give robot.spheres=FILE")
        if not isinstance(spheres, Body):
            rows = list(csv.DictReader(Path(spheres).read_text().splitlines()))
            centres = [[float(row[axis]) for axis in "xyz"] for row in rows]
            spheres = Body(centres, [float(row["radius"]) for row in rows], [row["link"] for row in rows])
        self.collision_body = spheres

    def dynamics(self, state: Expression, control: Expression) -> Expression:
        return state + control

    def inequalities(self, state: Expression, control: Expression) -> Expression:
        return ca.vertcat(self.joint_limits[0] - state, state - self.joint_limits[1])

    def link_frames(self, state: Expression) -> dict[str, Expression]:
        poses = {self._root: ca.SX.eye(4)}

        def pose(link: str) -> Expression:
            if link not in poses:
                joint, motion = self._joints[link], ca.SX.eye(4)
                if joint.name in self.joint_names:
                    angle, cross = state[self.joint_names.index(joint.name)], ca.sparsify(ca.skew(ca.DM(joint.axis)))
                    motion[:3, :3] += ca.sin(angle) * cross + (1 - ca.cos(angle)) * cross @ cross
                origin = np.eye(4) if joint.origin is None else joint.origin
                poses[link] = pose(joint.parent) @ ca.sparsify(ca.DM(origin)) @ motion
            return poses[link]

        return {link: pose(link)[:3, :] for link in (self._root, *self._joints)}

    def tip(self, state: Expression) -> Expression:
        return self.link_frames(state)[self.tip_link][:, 3]

    def steer(self, state: Expression, target: Expression) -> Expression:
        return shorten(target - state, self.max_control)

    def rest_state(self, position: Array, heading: Array) -> Array:
        return np.clip(position, *self.joint_limits)
