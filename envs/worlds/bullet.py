"""The arm and its discs in PyBullet, the ground truth for collisions."""

import os
import sys
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gpcl.arguments import Array
from gpcl.envs.robots import Arm
from gpcl.errors import MissingDependencyError

_FAR = 1e3


class BulletScene:
    """A chain of capsules on revolute joints, among spheres. Primitives are exact, where meshes carry a margin."""

    def __init__(self, arm: Arm, discs: Array) -> None:
        bullet = self._bullet = import_bullet()
        client = self._client = bullet.connect(bullet.DIRECT)
        weakref.finalize(self, bullet.disconnect, client)
        count, upright = len(arm.axes), [0, 0, 0, 1]
        capsule = bullet.createCollisionShape(
            bullet.GEOM_CAPSULE,
            radius=arm.link_radius,
            height=arm.link_length,
            collisionFramePosition=[arm.link_length / 2, 0, 0],
            collisionFrameOrientation=bullet.getQuaternionFromEuler([0, np.pi / 2, 0]),
            physicsClientId=client,
        )
        self._arm = bullet.createMultiBody(
            linkMasses=[1] * count,
            linkCollisionShapeIndices=[capsule] * count,
            linkVisualShapeIndices=[-1] * count,
            linkPositions=[[0, 0, 0]] + [[arm.link_length, 0, 0]] * (count - 1),
            linkOrientations=[upright] * count,
            linkInertialFramePositions=[[0, 0, 0]] * count,
            linkInertialFrameOrientations=[upright] * count,
            linkParentIndices=list(range(count)),
            linkJointTypes=[bullet.JOINT_REVOLUTE] * count,
            linkJointAxis=[[0, 0, 1]] * count,
            physicsClientId=client,
        )
        self._spheres = []
        for x, y, radius in discs:
            shape = bullet.createCollisionShape(bullet.GEOM_SPHERE, radius=radius, physicsClientId=client)
            self._spheres.append(bullet.createMultiBody(0, shape, basePosition=[x, y, 0], physicsClientId=client))

    def overlaps(self, poses: Array) -> Array:
        """The deepest overlap in metres, negative when clear: (n, joints) -> (n,)."""
        return np.array([self._overlap(pose) for pose in poses.tolist()])

    def _overlap(self, pose: list[float]) -> float:
        for joint, angle in enumerate(pose):
            self._bullet.resetJointState(self._arm, joint, angle, physicsClientId=self._client)
        distances = (
            pair[8]
            for sphere in self._spheres
            for pair in self._bullet.getClosestPoints(self._arm, sphere, _FAR, physicsClientId=self._client)
        )
        return -min(distances, default=_FAR)


@contextmanager
def silenced() -> Iterator[None]:
    """PyBullet prints its banner and its warnings from C, so only the file descriptors can silence it."""
    sys.stdout.flush()
    saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    try:
        with Path(os.devnull).open("w") as nowhere:
            for descriptor in saved:
                os.dup2(nowhere.fileno(), descriptor)
            yield
    finally:
        for descriptor, copy in saved.items():
            os.dup2(copy, descriptor)
            os.close(copy)


def import_bullet() -> Any:
    try:
        with silenced():
            import pybullet
    except ImportError:
        raise MissingDependencyError(
            "the arm's collisions need PyBullet: run pip install 'gpcl[arm]', which needs a C++ compiler "
            "except on Python 3.11 for Linux x86-64",
            "gpcl[arm]",
        ) from None
    return pybullet
