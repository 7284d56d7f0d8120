"""An arm's own collision geometry among solids, in PyBullet: the ground truth for an arm from a URDF file."""

import weakref
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from gpcl.arguments import Array
from gpcl.envs.robots import UrdfRobot
from gpcl.envs.worlds.bullet import import_bullet, silenced
from gpcl.envs.worlds.solids import Solid
from gpcl.errors import InputError

# In metres: the farthest obstacle that is looked for, and the most that any point moves between two checks.
_HORIZON, _FINEST = 0.1, 1e-3


class MeshScene:
    """Links that no joint moves are left out, since a base may stand on an obstacle.

    PyBullet takes each mesh's convex hull, and adds 1 mm to it.

    Args:
        robot: Gives the file, and the value of each of its joints in a pose.
        solids: Boxes, round cylinders, capsules and balls.
    """

    def __init__(self, robot: UrdfRobot, solids: Sequence[Solid]) -> None:
        urdf = robot.urdf_path
        bullet = self._bullet = import_bullet()
        client = self._client = bullet.connect(bullet.DIRECT)
        weakref.finalize(self, bullet.disconnect, client)
        flags = bullet.URDF_IGNORE_VISUAL_SHAPES | bullet.URDF_USE_IMPLICIT_CYLINDER
        try:
            with silenced():
                self._arm = bullet.loadURDF(str(urdf), useFixedBase=True, flags=flags, physicsClientId=client)
        except bullet.error:
            raise InputError(
                f"PyBullet cannot load {urdf}, whose collision geometry is the ground truth. It reads .obj, .stl and "
                ".dae meshes, by paths from the file's folder. To let the spheres decide instead, set meshes to false"
            ) from None
        count = bullet.getNumJoints(self._arm, physicsClientId=client)
        infos = [bullet.getJointInfo(self._arm, index, physicsClientId=client) for index in range(count)]
        # Each joint is driven, held, or mimics another, and so is affine in the pose.
        size = len(robot.states)
        at_zero, *at_ones = (robot.joint_values(pose) for pose in np.eye(size + 1, size, -1))
        self._joints = [[info[1].decode() for info in infos].index(name) for name in at_zero]
        self._offsets = np.array([*at_zero.values()])
        self._gains = np.array([[*values.values()] for values in at_ones]) - self._offsets
        driven = np.compress(self._gains.any(axis=0), self._joints)
        # A link has the index of the joint that carries it, and comes after its parent.
        self._moving: set[int] = set()
        for link, info in enumerate(infos):
            if link in driven or info[16] in self._moving:
                self._moving.add(link)
        if not any(bullet.getCollisionShapeData(self._arm, link, physicsClientId=client) for link in self._moving):
            raise InputError(f"{urdf} has no collision geometry to be the ground truth: set meshes to false")
        self._speeds = self._greatest_speeds(infos)
        self._obstacles = [self._add(solid) for solid in solids]

    def clearance(self, pose: Array) -> float:
        """The least distance in metres, up to 0.1, and negative in a collision: (joints,) -> float."""
        bullet, client = self._bullet, self._client
        for joint, value in zip(self._joints, (self._offsets + pose @ self._gains).tolist(), strict=True):
            bullet.resetJointState(self._arm, joint, value, physicsClientId=client)
        pairs = (bullet.getClosestPoints(self._arm, body, _HORIZON, physicsClientId=client) for body in self._obstacles)
        return min([_HORIZON, *(pair[8] for found in pairs for pair in found if pair[3] in self._moving)])

    def collides(self, poses: Array) -> bool:
        """Whether the arm collides anywhere on the straight moves between these poses, (T, joints).

        By conservative advancement: after each check, no point moves farther than the clearance, or than 1 mm.
        """
        for pose, move in zip(poses[:-1], np.diff(poses, axis=0), strict=True):
            travel, done = float(np.abs(move @ self._gains) @ self._speeds), 0.0
            while done < travel:
                if (clearance := self.clearance(pose + done / travel * move)) < 0:
                    return True
                done += max(clearance, _FINEST)
        return self.clearance(poses[-1]) < 0

    def _greatest_speeds(self, infos: list[tuple]) -> Array:
        """For each joint, a bound on how far any point moves for each unit that the joint does."""
        bullet, client = self._bullet, self._client
        origins = np.array([bullet.getLinkState(self._arm, info[0], physicsClientId=client)[4] for info in infos])
        boxes = np.array([bullet.getAABB(self._arm, info[0], physicsClientId=client) for info in infos])
        reach = np.linalg.norm(np.abs(boxes - origins[:, None]).max(axis=1), axis=1)
        slides = np.array([info[2] == bullet.JOINT_PRISMATIC for info in infos])
        for link, info in reversed(list(enumerate(infos))):
            if (parent := info[16]) >= 0:
                offset = np.linalg.norm(origins[link] - origins[parent]) + slides[link] * np.abs(info[8:10]).max()
                reach[parent] = max(reach[parent], offset + reach[link])
        return np.where(slides, 1.0, reach)[self._joints]

    def _add(self, solid: Solid) -> int:
        bullet, radius, half = self._bullet, solid.radii[0], solid.radii[2]
        kind, sizes = {
            "box": (bullet.GEOM_BOX, {"halfExtents": solid.radii}),
            "capsule": (bullet.GEOM_CAPSULE, {"radius": radius, "height": 2 * (half - radius)}),
            "cylinder": (bullet.GEOM_CYLINDER, {"radius": radius, "height": 2 * half}),
            "ellipsoid": (bullet.GEOM_SPHERE, {"radius": radius}),
        }[solid.kind]
        shape = bullet.createCollisionShape(kind, **sizes, physicsClientId=self._client)
        pose = {"basePosition": solid.centre, "baseOrientation": Rotation.from_matrix(solid.rotation).as_quat()}
        return bullet.createMultiBody(0, shape, **pose, physicsClientId=self._client)
