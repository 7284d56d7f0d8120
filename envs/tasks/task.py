"""A robot in a world, and the ground truth about its motions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from gpcl.arguments import Array, finite_array, whole_number
from gpcl.envs.robots import Robot, UrdfRobot
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.envs.worlds import Solids, World
from gpcl.envs.worlds.base import positive_array
from gpcl.envs.worlds.lifted import LiftedWorld
from gpcl.envs.worlds.meshes import MeshScene
from gpcl.errors import InputError


@dataclass(frozen=True, eq=False)
class Task:
    """A robot in a world: what is known, and the true constraint that is not.

    A robot with a body needs a world with exact distances: `Boxes`, `Ring`, `Solids` without an oblong ellipse, or one
    of your own that sets `has_distances`.

    Attributes:
        name: For messages and file names.
        robot: Its d `axes` span constraint space, which is the workspace if it has a body.
        world: The true constraint on that space.
        window: (2, d) the lower and upper corner of the region that is scored and drawn. It does not limit motion.
        demonstrations: How many demonstrations to make by default.
        steps: The number of states in each.
        queries: The task's own starts and goals, if it has any.
        goal_window: (2, goal_axes) the region for random starts and goals, if the constraint is not on the position.
        meshes: Whether a `UrdfRobot`'s own collision geometry decides collisions, in PyBullet, and not its
            spheres, but for those of a tool. The world must then be `Solids`.

    Example:
        >>> from gpcl.envs.robots import Point
        >>> from gpcl.envs.worlds import Ellipsoids
        >>> disc = Ellipsoids(centres=[(0, 0)], radii=[(1, 1)])
        >>> task = Task("disc", Point(), disc, window=[(-2, -2), (2, 2)], demonstrations=4, steps=20)
        >>> round(task.size, 6)
        4.0
    """

    name: str
    robot: Robot
    world: World
    window: Array
    demonstrations: int
    steps: int
    queries: tuple[Query, ...] = ()
    goal_window: Array | None = None
    meshes: bool = False

    def __post_init__(self) -> None:
        for name, kind in (("robot", Robot), ("world", World)):
            if not isinstance(getattr(self, name), kind):
                raise InputError(f"a task's {name} must be an instance of {kind.__name__}, not {getattr(self, name)!r}")
        self.robot.check()
        dimension = len(self.robot.axes)
        if self.world.dimension != dimension:
            raise InputError(f"the {self.robot.name} moves in {dimension} dimensions, not {self.world.dimension}")
        object.__setattr__(self, "window", checked_corners("window", self.window, dimension))
        if self.robot.constrains_position != (self.goal_window is None):
            problem = (
                "is on its position, so it takes no"
                if self.robot.constrains_position
                else "is not on its position, so it needs a"
            )
            raise InputError(f"the constraint of the {self.robot.name} {problem} goal_window in its task")
        if self.goal_window is not None:
            object.__setattr__(
                self, "goal_window", checked_corners("goal_window", self.goal_window, len(self.robot.goal_axes))
            )
        whole_number("demonstrations", self.demonstrations)
        whole_number("steps", self.steps, 3)
        for query in self.queries:
            self.robot.check_query(query)
        if self.robot.collision_body is not None:
            self.lifted  # noqa: B018  It refuses a world without distances.
        if self.meshes and not (isinstance(self.robot, UrdfRobot) and isinstance(self.world, Solids)):
            raise InputError("a task with meshes needs a UrdfRobot in a world of Solids")

    @property
    def size(self) -> float:
        """The side of a cube as large as the window: the task's unit of length."""
        return float(np.exp(np.log(self.window[1] - self.window[0]).mean()))

    def violated(self, trajectory: Trajectory, *, check: bool = True) -> bool:
        """The ground truth: whether a motion is unsafe at its states or between them, in any part of a body.

        check: whether to refuse a motion that has other shapes than the robot's, or seems to be in other units.
        """
        if check:
            self.robot.check_trajectory(trajectory, "the motion")
        if self.robot.collision_body is None:
            return self.world.violated(self.robot.sweep(trajectory, self.world.resolution / 10))
        if self.meshes and self._mesh_scene.collides(trajectory.states):
            return True
        spheres = self._tool if self.meshes else self.lifted
        return spheres is not None and spheres.least_clearance(trajectory.states) < 0

    def check_ground_truth(self) -> None:
        """Raise now if `violated` would, for want of PyBullet or of a file that it can read."""
        self.world.unsafe(self.window)
        if self.meshes:
            self._mesh_scene.clearance(np.zeros(len(self.robot.states)))

    @cached_property
    def lifted(self) -> LiftedWorld:
        """The gaps between the spheres of the robot's body and the obstacles."""
        return LiftedWorld(self.robot, self.world)

    @cached_property
    def _mesh_scene(self) -> MeshScene:
        return MeshScene(cast(UrdfRobot, self.robot), cast(Solids, self.world).solids)

    @cached_property
    def _tool(self) -> LiftedWorld | None:
        """A tool has no mesh, so its spheres decide."""
        robot = cast(UrdfRobot, self.robot)
        return None if robot.tool is None else LiftedWorld(robot.with_body(robot.tool), self.world)

    def __getstate__(self) -> dict[str, Any]:
        # A copy, perhaps in another process, must open its own connection.
        return {name: value for name, value in vars(self).items() if name != "_mesh_scene"}


def checked_corners(name: str, corners: ArrayLike, dimension: int) -> Array:
    box = finite_array(name, corners, (2, dimension))
    positive_array(f"the {name}'s size", box[1] - box[0], (dimension,))
    return box
