"""Frames of an episode, drawn without a display."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from numpy.typing import NDArray

from gpcl.arguments import Array
from gpcl.envs.free_poses import FreePoses
from gpcl.envs.symbolic import Batched, trace
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Trajectory
from gpcl.envs.worlds import Discs, Elevation

_UNSAFE, _ROBOT, _GOAL = "#d1495b", "#00679a", "#2a9d4b"


class Renderer:
    """The plane from above, higher dimensions as shadows along the axes, and an arm or a body in its workspace.

    The world is drawn once, and each frame only adds the trail, the goal and the robot.
    """

    def __init__(self, task: Task) -> None:
        world, robot = task.world, task.robot
        self._robot, body = robot, robot.collision_body
        self._joints = Batched(trace("joints", world.arm.joints, world.dimension)) if isinstance(world, Discs) else None
        dimension = 2 if self._joints else len(robot.goal_axes if body is None else robot.axes)
        self._views = [[0, axis] for axis in range(1, max(dimension, 2))]
        figure = Figure((4.8 + 3.2 * (len(self._views) - 1), 4.8), dpi=100, layout="constrained")
        panels = figure.subplots(1, len(self._views), squeeze=False)[0]
        if isinstance(world, Discs):
            _draw_discs(panels[0], world)
        elif body is not None:
            _draw_shadows(list(panels), task, _reach(task))
        elif task.goal_window is not None or world.dimension == 1:
            _draw_frames(list(panels), task)
        else:
            _draw_shadows(list(panels), task, task.window)
        self._bodies = [] if body is None else [_moving_bodies(panel, body.radii) for panel in panels]
        self._lines = [_moving_parts(panel) for panel in panels]
        self._canvas = FigureCanvasAgg(figure)
        self._canvas.draw()
        self._background = self._canvas.copy_from_bbox(figure.bbox)

    def frame(self, states: Array, goal: Array) -> NDArray[np.uint8]:
        """(height, width, 3), from the (n, states) so far and the goal position."""
        robot, trail = self._robot, self._robot.positions(states)
        self._canvas.restore_region(self._background)
        if self._bodies:
            ends = np.array([robot.rest_state(goal, goal - trail[0]), states[-1]])
            for view, bodies in zip(self._views, self._bodies, strict=True):
                for discs, centres in zip(bodies, robot.kinematics.centres(ends), strict=True):
                    discs.set_offsets(centres[:, view])
                    self._canvas.figure.draw_artist(discs)
            tips = robot.path(Trajectory(np.vstack([ends[0], states]), np.zeros((len(states), len(robot.controls)))))
            goal, trail = tips[0], tips[1:]
        # The column of zeros gives a robot on a line its height.
        parts = [np.pad(points, ((0, 0), (0, 1))) for points in (trail, goal[None], trail[-1:])]
        if self._joints:
            poses = self._joints(np.vstack([goal, trail]))[0]
            parts = [poses[1:, -1], poses[0], poses[-1]]
        for view, lines in zip(self._views, self._lines, strict=True):
            for line, points in zip(lines, parts, strict=True):
                line.set_data(*points[:, view].T)
                self._canvas.figure.draw_artist(line)
        return np.array(self._canvas.buffer_rgba())[..., :3].copy()


def _moving_parts(panel: Axes) -> list[Line2D]:
    panel.set_aspect("equal")
    return [
        *panel.plot([], [], color=_ROBOT, linewidth=1),
        *panel.plot([], [], "o-", color=_GOAL, linewidth=4, markersize=10, alpha=0.6),
        *panel.plot([], [], "o-", color=_ROBOT, linewidth=4, markersize=8),
    ]


def _moving_bodies(panel: Axes, radii: Array) -> list[EllipseCollection]:
    """The body at the goal, and where it is."""
    bodies = [
        EllipseCollection(2 * radii, 2 * radii, 0, units="xy", offset_transform=panel.transData, **style)
        for style in ({"facecolor": _GOAL, "alpha": 0.15}, {"facecolor": _ROBOT, "alpha": 0.45})
    ]
    for discs in bodies:
        panel.add_collection(discs, autolim=False).set_animated(True)
    return bodies


def _reach(task: Task) -> Array:
    """The corners of a box around the window, and around the body while its tip is there."""
    centres = task.robot.kinematics.centres(FreePoses(task).sample(100, np.random.default_rng(0), 0.0))
    points = np.vstack([task.window, *centres])
    return np.array([points.min(axis=0), points.max(axis=0)])


def _draw_discs(panel: Axes, world: Discs) -> None:
    for x, y, radius in world.discs:
        panel.add_patch(Circle((x, y), radius, color=_UNSAFE))
    reach = 1.05 * world.dimension * world.arm.link_length
    panel.set(xlim=(-reach, reach), ylim=(-reach, reach), xlabel="x", ylabel="y")


def _draw_frames(panels: list[Axes], task: Task) -> None:
    """Only the axes, for a constraint that has no shadow among positions, or a robot on a line."""
    names, window = (*task.robot.goal_axes, ""), task.window if task.goal_window is None else task.goal_window
    size = np.ptp(window, axis=0).max()
    corners = np.pad(window, ((0, 0), (0, 1))) + 0.12 * size * np.array([[-1], [1]])
    for axis, panel in enumerate(panels, 1):
        panel.set(xlim=corners[:, 0], ylim=corners[:, axis], xlabel=names[0], ylabel=names[axis])
    if task.goal_window is None:
        ticks = np.linspace(corners[0, 0], corners[1, 0], 400)
        unsafe = task.world.unsafe(ticks[:, None]).tolist()
        panels[0].fill_between(ticks, corners[0, 1], corners[1, 1], unsafe, color=_UNSAFE)


def _draw_shadows(panels: list[Axes], task: Task, window: Array) -> None:
    dimension, names = task.world.dimension, task.robot.axes
    corners = window + 0.12 * task.size * np.array([[-1], [1]])
    ticks = np.linspace(corners[0], corners[1], min(200, round(4e5 ** (1 / dimension)))).T
    grid = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1)
    values = task.world.value(grid.reshape(-1, dimension)).reshape(grid.shape[:-1])
    for axis, panel in enumerate(panels, 1):
        hidden = tuple(set(range(1, dimension)) - {axis})
        shadow = values.max(axis=hidden).T
        if isinstance(task.world, Elevation):
            panel.contour(ticks[0], ticks[axis], shadow, 12, colors="0.75", linewidths=0.5, linestyles="solid")
        # A shadow is pale, since the robot may be in front of it or behind it.
        panel.contourf(ticks[0], ticks[axis], shadow, [0, np.inf], colors=[_UNSAFE], alpha=0.4 if hidden else 1.0)
        panel.set(xlim=corners[:, 0], ylim=corners[:, axis], xlabel=names[0], ylabel=names[axis])
