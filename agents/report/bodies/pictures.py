"""A body among the learned obstacles: in one pose, and in motion."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from gpcl.agents.report.bodies.views import BODY, FlatView, SolidView
from gpcl.agents.report.gifs import animate, frame_states
from gpcl.agents.report.picture import Picture
from gpcl.agents.report.results import at_rest
from gpcl.agents.report.scene import LegendEntries, Scene
from gpcl.agents.report.style import GOLD, GREEN, legend, new_figure
from gpcl.arguments import Array
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Trajectory

_TIP = {"body": (BODY, "o"), "the tip's path": (GOLD, "-")}


def workspace(scene: Scene, robot: Robot, trajectory: Trajectory, name: str) -> Picture:
    """`name` is the motion's, such as "query 2"."""
    evidence, states = scene.results.evidence, frame_states(trajectory)
    motion, tips = centres_and_tip(robot, states)
    contacts = evidence.contacts.points if evidence else tips[:0]
    titles = ["Learned", "True"] if scene.results.task else ["Learned", "From the other side"][: scene.dimension - 1]
    figure = _figure(scene, len(titles))
    closest = closest_pose(scene, motion)
    entries: LegendEntries = {}
    for axes, title in zip(figure.subplots(1, len(titles), squeeze=False)[0], titles, strict=True):
        axes.set_title(title)
        view = _view(axes, scene, robot, motion, np.pi * (title == "From the other side"))
        entries |= view.truth() if title == "True" else view.learned(contacts)
        view.faint_poses(motion[:: len(motion) - 1] if scene.dimension == 3 else motion[::5])
        view.show(closest, tips)
    legend(figure, entries | ({"contact": (GREEN, "o")} if len(contacts) else {}) | _TIP)
    caption = (
        f"The spheres that must keep clear, part of the way through {name}, and faintly at other times. "
        "The learned obstacles are the model's best guess. Space that no demonstration swept is not known to be free."
    )
    return Picture.of(figure, "workspace", "The body in its workspace", caption)


def starts_and_goals(scene: Scene, robot: Robot, motions: Mapping[str, Array]) -> Figure:
    """A panel for each title's (T, states), with the body at the last state, and faintly at the first."""
    figure, entries = _figure(scene, len(motions)), LegendEntries()
    for axes, title in zip(figure.subplots(1, len(motions), squeeze=False)[0], motions, strict=True):
        axes.set_title(title)
        motion, tips = centres_and_tip(robot, motions[title])
        view = _view(axes, scene, robot, motion, 0.0)
        entries |= view.learned(tips[:0])
        view.faint_poses(motion[:1])
        view.show(motion[-1], tips)
    legend(figure, entries | _TIP)
    return figure


def animation(scene: Scene, robot: Robot, trajectory: Trajectory, title: str) -> bytes:
    motion, tips = centres_and_tip(robot, frame_states(trajectory))
    figure = _figure(scene, 1)
    view = _view(figure.add_subplot(title=title), scene, robot, motion, 0.0)
    entries = view.learned(tips[:0])
    legend(figure, entries | (view.truth(outline=True) if scene.results.task else {}))
    # Smooth shading compresses badly.
    return animate(figure, lambda frame: view.show(motion[frame], tips[: frame + 1]), shades=96)


def closest_pose(scene: Scene, motion: Array) -> Array:
    """(T, k, d) -> (k, d): the spheres' centres where they are nearest to an obstacle, away from the motion's ends."""
    inner = motion[len(motion) // 4 : 3 * len(motion) // 4]
    mean = scene.results.constraint.predict(np.concatenate(inner))[0]
    return inner[mean.reshape(len(inner), -1).max(axis=1).argmax()]


def centres_and_tip(robot: Robot, states: Array) -> tuple[Array, Array]:
    """(T, states) -> the spheres' centres, (T, k, d), and the tip, (T, d)."""
    return robot.kinematics.centres(states), at_rest(robot, states)


def _figure(scene: Scene, panels: int) -> Figure:
    margins = {"left": 0.2, "right": 0.2, "bottom": 0.4} if scene.dimension == 3 else {}
    return new_figure(0.8 + 4.9 * panels, 5.2, **margins)


def _view(axes: object, scene: Scene, robot: Robot, motion: Array, turn: float) -> FlatView | SolidView:
    radii = robot.kinematics.body.radii
    return FlatView(axes, scene, motion, radii) if scene.dimension == 2 else SolidView(axes, scene, motion, radii, turn)
