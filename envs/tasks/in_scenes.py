"""An arm from a URDF file, among the obstacles of a scene."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from gpcl.arguments import Array
from gpcl.atomic import PathLike
from gpcl.envs.files.scenes import read_scene
from gpcl.envs.robots import Robot, UrdfRobot
from gpcl.envs.tasks.task import Task, checked_corners
from gpcl.envs.worlds import Solids, World
from gpcl.envs.worlds import panda as panda_scene
from gpcl.errors import InputError

# The longest step of an arm from a URDF file, in joint space.
_ARM_STEP = 0.2


def panda(
    scene: PathLike | None = None,
    scene_name: str | None = None,
    window: ArrayLike | None = None,
    spheres: PathLike | None = None,
) -> Task:
    """Move the whole of a Franka Panda past a post, a ball and a bar, or through a scene from a file.

    The arguments are those of `urdf`. The arm is PyBullet's `franka_panda/panda.urdf`, with its fingers closed. Its
    meshes decide collisions, and by default 15 spheres cover them. If the meshes stick out of other `spheres`, a
    warning says by how much, and a plan can collide with every sphere clear.
    """
    body = panda_scene.body() if spheres is None else spheres
    robot = UrdfRobot(panda_scene.urdf(), panda_scene.TIP, body, max_control=_ARM_STEP, hold=panda_scene.CLOSED)
    if scene is not None:
        return _arm_among("panda", robot, read_scene(scene, scene_name), window, meshes=True)
    if scene_name is not None:
        raise InputError("scene_name chooses among the scenes of a file, and no scene was given")
    window = panda_scene.WINDOW if window is None else window
    return _arm_among("panda", robot, Solids(3, panda_scene.SOLIDS), window, meshes=True)


def urdf(
    path: PathLike,
    tip: str,
    scene: PathLike,
    scene_name: str | None = None,
    window: ArrayLike | None = None,
    spheres: PathLike | None = None,
    meshes: bool = True,
) -> Task:
    """Move the whole of an arm through a scene, by steps of at most 0.2 in joint space.

    path, tip, spheres: as for `UrdfRobot`.
    scene, scene_name: a table of obstacles in the frame of its base, and which of its scenes, as for `read_scene`.
    window: (2, 3) the region that is scored. By default, a box around the tip's places near an obstacle.
    meshes: whether PyBullet judges collisions, by the file's collision geometry. If not, the spheres decide.
    """
    if not isinstance(meshes, bool):
        raise InputError(f"meshes must be true or false, not {meshes!r}")
    robot = UrdfRobot(path, tip, spheres, max_control=_ARM_STEP)
    return _arm_among(Path(path).stem, robot, read_scene(scene, scene_name), window, meshes)


def _arm_among(name: str, robot: UrdfRobot, world: Solids, window: ArrayLike | None, meshes: bool) -> Task:
    limits = np.nan_to_num(robot.joint_limits, posinf=np.pi, neginf=-np.pi)
    window = _near_obstacles(robot, limits, world) if window is None else checked_corners("window", window, 3)
    return Task(name, robot, world, window, 60, 40, goal_window=limits, meshes=meshes)


def _near_obstacles(robot: Robot, limits: Array, world: World) -> Array:
    """A box around the places of the tip that are nearer to an obstacle than 15% of the arm's reach."""
    poses = np.random.default_rng(0).uniform(limits[0], limits[1], (20_000, limits.shape[1]))
    tips = robot.constraint_points(poses, 0 * poses)
    reach, distances = np.ptp(tips, axis=0).max() / 2, -world.value(tips)
    near = tips[distances < 0.15 * reach]
    if len(near) < 20 or distances.max() < 0:
        problem = "out of reach of" if len(near) < 20 else "all around"
        raise InputError(
            f"the scene's obstacles are {problem} the {robot.name}, which reaches about {reach:.2g}: "
            "give them in metres, in the frame of its base"
        )
    corners = np.quantile(near, [0.005, 0.995], axis=0)
    # A planar arm's tip has no height of its own.
    return (corners + 0.02 * reach * np.array([[-1], [1]])).round(3)
