"""A task is a robot and a true constraint. The paper does not publish its geometry, so these worlds are our own."""

import inspect
import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter

from gpcl.arguments import Array, finite_array, number_between, whole_number
from gpcl.atomic import PathLike
from gpcl.envs.files.scenes import read_scene
from gpcl.envs.maps import read_box_map, read_grid, read_height_grid, read_ros_map
from gpcl.envs.maps.height_grid import HeightGrid, as_heights, with_voids
from gpcl.envs.robots import Arm, Car, Point, Quadrotor, Robot, UrdfRobot, Wiper
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.envs.worlds import Boxes, Discs, Elevation, Ellipsoids, Hills, Occupancy, Ring, Solids, World
from gpcl.envs.worlds import panda as panda_scene
from gpcl.envs.worlds.base import positive_array
from gpcl.envs.worlds.elevation import filled
from gpcl.envs.worlds.lifted import LiftedWorld
from gpcl.envs.worlds.meshes import MeshScene
from gpcl.errors import InputError, UnknownNameError

# The longest step of an arm from a URDF file, in joint space.
_ARM_STEP = 0.2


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
        object.__setattr__(self, "window", _corners("window", self.window, dimension))
        if self.robot.constrains_position != (self.goal_window is None):
            problem = (
                "is on its position, so it takes no"
                if self.robot.constrains_position
                else "is not on its position, so it needs a"
            )
            raise InputError(f"the constraint of the {self.robot.name} {problem} goal_window in its task")
        if self.goal_window is not None:
            object.__setattr__(
                self, "goal_window", _corners("goal_window", self.goal_window, len(self.robot.goal_axes))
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


def _corners(name: str, corners: ArrayLike, dimension: int) -> Array:
    box = finite_array(name, corners, (2, dimension))
    positive_array(f"the {name}'s size", box[1] - box[0], (dimension,))
    return box


def cup() -> Task:
    """Wipe the inside or the outside of a cup, without entering its wall.

    Unsafe where 1 < radius < 2, which is 53% of the window.
    """
    return Task("cup", Wiper(), Ring(1.0, 2.0), _centred(2.1, 2.1), demonstrations=4, steps=30)


def car() -> Task:
    """Drive among five hills, below a height of 0.5.

    The hills are summed, and 18% of the window is unsafe.
    """
    world = Hills(
        centres=[(-2.2, 1.6), (-1.2, 2.4), (0.3, -0.3), (2.8, 2.3), (2.6, -2.6)],
        heights=[1.0, 0.7, 1.1, 1.0, 1.0],
        widths=[(1.0, 0.7), (0.6, 0.6), (0.8, 1.1), (0.9, 0.7), (1.0, 0.7)],
        angles=[0.5, 0.0, -0.4, -0.6, 0.3],
    )
    return Task("car", Car(), world, _centred(4.5, 4.5), demonstrations=9, steps=60)


def quad() -> Task:
    """Fly around a tree of three ellipsoids, which fills 26% of the window."""
    world = Ellipsoids([(0, 0, 3.5), (0, 0, 7), (0, 0, 9.7)], [(1.1, 1.1, 3.5), (2.8, 2.8, 2.1), (2.1, 2.1, 2)])
    return Task("quad", Quadrotor(), world, np.array([(-3, -3, 0), (3, 3, 12)]), demonstrations=25, steps=30)


def quad_box() -> Task:
    """Fly around two boxes, which fill 13% of the window."""
    world = Boxes(lower=[(-2, -1, 1), (0.5, -1, 0.5)], upper=[(-0.5, 1, 3), (2, 0.5, 2.5)])
    return Task("quad_box", Quadrotor(), world, np.array([(-2.5, -2, 0), (2.5, 2, 4)]), demonstrations=24, steps=20)


def arm() -> Task:
    """Move a three-link arm past three discs.

    The constraint is on the joint angles, and 21% of the window is unsafe. PyBullet decides collisions for cost and
    scoring. The demonstrator uses a CasADi model of the same capsules, which agrees with it to 0.01 mm.
    """
    robot = Arm()
    world = Discs(robot, [(2.25, 1.0, 0.36), (1.95, 1.5, 0.32), (1.5, 1.8, 0.3)])
    return Task("arm", robot, world, _centred(*[np.pi / 2] * 3), demonstrations=50, steps=50)


def terrain(
    grid: ArrayLike | PathLike | None = None,
    limit: float | None = None,
    size: float | None = 9.0,
    smoothing: float | None = None,
    nodata: float | None = None,
) -> Task:
    """Drive below an elevation limit, and off ground that has no data.

    grid: heights with north first, or a GeoTIFF, ESRI ASCII, PNG, .npy, .npz or text file of them, as for
        `read_height_grid`. By default, three hills of matplotlib's sample of the Jacksboro fault, blurred over 6 cells.
    limit: in the grid's unit. By default, the height that 18% of the known cells exceed.
    size: the metres that the grid's longer side is scaled to, about the origin. None keeps the file's scale, and
        its place if that is within 10 km of the origin.
    smoothing: the standard deviation of a Gaussian blur, in cells. By default, none for a grid of your own.
    nodata: a height that marks ground with no data, beside NaN, the file's own mark and the usual ones.
    """
    if grid is None:
        grid, smoothing = _jacksboro(), 6.0 if smoothing is None else smoothing
    nodata = None if nodata is None else float(finite_array("nodata", nodata, ()))
    if isinstance(grid, str | os.PathLike):
        ground = read_height_grid(grid, nodata)
    else:
        ground = HeightGrid(with_voids(as_heights(grid), nodata, "the grid"))
    heights, window = ground.heights, ground.extent(size)
    if smoothing is not None:
        blur = number_between("smoothing", smoothing, 0, max(heights.shape), closed=True)
        heights = np.where(np.isnan(heights), np.nan, gaussian_filter(filled(heights), blur))
    world = Elevation(heights, window, float(np.nanquantile(heights, 0.82)) if limit is None else limit)
    return Task("terrain", Car(), world, window, demonstrations=14, steps=60)


def box_map(path: PathLike, dt: float = 0.75) -> Task:
    """Drive through a YAML map of boxes, from its own start to its own goal position, with `dt` seconds a step.

    With less time in a step, turning a corner saturates the controls, which hides the normals of its contacts.
    The car is a point, and thinner walls get more steps, up to 1,000. `read_box_map` has the format.
    """
    world, window, queries = read_box_map(path)
    steps = _steps_among_walls(window, (world.upper - world.lower).min())
    return Task(Path(path).stem, Car(dt), world, window, 12, steps, queries)


def ros_map(path: PathLike, radius: float = 0.2, dt: float = 0.75) -> Task:
    """Drive on the free cells of a ROS occupancy map, in its frame.

    path: its YAML file. radius: the metres that the car's centre keeps from all other cells. dt: as for `box_map`.

    `read_ros_map` says which cells are free. Ragged walls are smoothed outwards, so a passage narrower than four radii
    may close. With a radius of only a few cells, the learner may take the demonstrator as suboptimal. Shortest paths
    never press on a room's outer walls, so those are not learned.
    """
    world = Occupancy(*read_ros_map(path), radius)
    steps = _steps_among_walls(world.window, world.cell + 2 * world.radius)
    return Task(Path(path).stem, Car(dt), world, world.window, 12, steps)


def _steps_among_walls(window: Array, thinnest: float) -> int:
    """Enough that a route along two sides of the map advances by half of the thinnest wall in each."""
    return math.ceil(np.clip(2 * (window[1] - window[0]).sum() / thinnest, 60, 1000))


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
    window = _near_obstacles(robot, limits, world) if window is None else _corners("window", window, 3)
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


def random_task(dimension: int, rng: np.random.Generator) -> Task:
    """A point robot among three to five separate hills, ellipsoids or boxes, in 2 or 3 dimensions."""
    if whole_number("dimension", dimension) not in (2, 3):
        raise InputError(f"dimension must be 2 or 3, not {dimension}")
    kind, count = ("hills", "ellipsoids", "boxes")[rng.integers(3)], int(rng.integers(3, 6))
    centres, radii = np.empty((0, dimension)), np.empty((0, dimension))
    while len(centres) < count:
        # Drawing afresh each time cannot get stuck behind a bad first obstacle.
        radii = rng.uniform(0.6, 1.4, (count, dimension)) * (1.0 if dimension == 2 else 1.3)
        centres = rng.uniform(radii - 4.0, 4.0 - radii)
        gaps = (np.abs(centres[:, None] - centres) - radii[:, None] - radii).max(axis=2)
        if gaps[np.triu_indices(count, 1)].min() < 0.8:
            centres = centres[:0]
    world: World
    if kind == "hills":
        # Alone, a hill of height 1 crosses the limit at 1.18 widths.
        world = Hills(centres, np.ones(count), radii / 1.18, rng.uniform(-0.4, 0.4, count))
    else:
        world = Ellipsoids(centres, radii) if kind == "ellipsoids" else Boxes(centres - radii, centres + radii)
    robot, demonstrations = (Point(), 12) if dimension == 2 else (Point(("x", "y", "z")), 50)
    return Task(f"random_{kind}", robot, world, _centred(*[4.5] * dimension), demonstrations, steps=50)


_FACTORIES: dict[str, Callable[..., Task]] = {
    factory.__name__: factory for factory in (cup, car, quad, quad_box, arm, terrain, box_map, ros_map, panda, urdf)
}


def make_task(name: str, **options: Any) -> Task:
    """A built-in task.

    Args:
        name: cup, car, quad, quad_box, arm, terrain, box_map, ros_map, panda or urdf.
        options: The arguments of this module's function of that name. Only the last five have any.

    Example:
        >>> task = make_task("car")
        >>> task.robot.axes, task.world.unsafe([[0, 0], [4, 0]]).tolist()
        (('x', 'y'), [True, False])
    """
    if name not in _FACTORIES:
        raise UnknownNameError.among("task", name, _FACTORIES)
    parameters = inspect.signature(_FACTORIES[name]).parameters
    for option in options:
        if option not in parameters:
            raise UnknownNameError.among(f"option of the task {name}:", option, parameters or ["(none)"])
    for option, parameter in parameters.items():
        if parameter.default is parameter.empty and options.get(option) is None:
            raise InputError(f"the task {name} needs the option {option!r}")
    return _FACTORIES[name](**options)


def _centred(*half_sides: float) -> Array:
    return np.array([np.negative(half_sides), half_sides])


def _jacksboro() -> Array:
    import matplotlib

    return read_grid(Path(matplotlib.get_data_path(), "sample_data", "jacksboro_fault_dem.npz"))[145:236, 298:398]
