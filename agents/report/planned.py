"""Pictures of plans: the search, the risk, and the motion."""

import io
from collections.abc import Iterator, Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from gpcl.agents.report.panels import Panel
from gpcl.agents.report.scene import Scene
from gpcl.agents.report.style import GOLD, GREEN, GREY, INK, RED, SERIES, Picture, legend, new_figure
from gpcl.agents.report.workspace import draw_workspace, poses, workspace_picture
from gpcl.arguments import Array
from gpcl.envs.robots import Arm

if TYPE_CHECKING:
    from gpcl.agents.planner.plan import Plan

_MOST_PLANS, _MOST_EDGES, _FRAMES = 24, 3000, 36
_ENDS = {"plan": (GOLD, "-"), "start": (INK, "o"), "goal": (GREEN, "*")}


def planning_pictures(scene: Scene) -> Iterator[Picture]:
    plans = dict(list(scene.results.plans.items())[:_MOST_PLANS])
    if plans:
        # The longest detour has the most to show.
        row = max(
            plans,
            key=lambda row: plans[row].length - float(np.linalg.norm(np.diff(plans[row].points[[0, -1]], axis=0))),
        )
        yield _plans(scene, plans, row)
        yield _risk(scene, dict(list(plans.items())[: len(SERIES)]))
        if isinstance(scene.results.robot, Arm):
            yield workspace_picture(scene.results, scene.results.robot, plans)
        yield _animation(scene, plans[row], row)


def _draw_plans(scene: Scene, panel: Panel, plans: "Mapping[int, Plan]", colour: str = GOLD) -> None:
    panel.paths([plan.points for plan in plans.values()], colour, 2.2)
    on_position, outcomes = scene.results.robot.constrains_position, scene.results.outcomes
    goals = [outcomes[row].query.goal if on_position else plan.points[-1] for row, plan in plans.items()]
    panel.points(np.array([plan.points[0] for plan in plans.values()]), INK, 30)
    panel.points(np.array(goals), GREEN, 130, "*")


def _plans(scene: Scene, plans: "Mapping[int, Plan]", row: int) -> Picture:
    tree, found = plans[row].tree, len(scene.results.plans)
    title = "Plans" if len(plans) == found else f"The first {len(plans)} of {found} plans"
    figure, panels = scene.figure([title, f"The search tree of query {row}"], facing=plans[row].points)
    for panel in panels:
        keys = scene.backdrop(panel)
    _draw_plans(scene, panels[0], plans)
    edges = tree[:_MOST_EDGES]
    panels[1].paths(edges[((scene.bounds[0] <= edges) & (edges <= scene.bounds[1])).all(axis=(1, 2))], INK, 0.5, 0.55)
    _draw_plans(scene, panels[1], {row: plans[row]})
    legend(figure, {**keys, **_ENDS, "tree": (GREY, "-")})
    caption = (
        f"The tree grows only where the whole path from the start stays safe enough. This one has {len(tree):,} edges."
    )
    return Picture.of(figure, "plans", "Plans", caption)


def _risk(scene: Scene, plans: "Mapping[int, Plan]") -> Picture:
    figure, (panel, spare) = scene.figure(["Where the risk is spent", ""])
    spare.axes.remove()
    chart = figure.add_axes((0.58, 0.2, 0.4, 0.68))
    keys = scene.backdrop(panel)
    greatest = 100 * max(1 - plan.safety_probability for plan in plans.values())
    for (row, plan), colour, style in zip(plans.items(), cycle(SERIES), cycle(["-", "--", "-."])):
        spent = np.cumsum(plan.risk)
        # Scaled to the certified total, which is what the curve must end at.
        spent *= 100 * (1 - plan.safety_probability) / max(spent[-1], 1e-300)
        travelled = np.cumsum(np.linalg.norm(np.diff(plan.points, axis=0, prepend=plan.points[:1]), axis=1))
        chart.plot(travelled, spent, color=colour, linestyle=style, linewidth=1.8, label=f"query {row}")
        _draw_plans(scene, panel, {row: plan}, colour)
        # A dot for each equal share of the plan's risk, so dots crowd where it is spent.
        if spent[-1] > 0:
            places, counts = np.unique(
                np.searchsorted(spent, np.linspace(0.025, 0.975, 20) * spent[-1]), return_counts=True
            )
            panel.points(plan.points[places], colour, 90 * counts * spent[-1] / greatest, alpha=0.45)
    chart.set(title="Risk so far", xlabel="distance along the plan", ylabel="percent", xlim=(0, None), ylim=(0, None))
    chart.grid()
    chart.legend()
    legend(figure, {**keys, "risk spent": (GREY, "o")})
    caption = "The chance, by the learned constraint, that a plan has entered the unsafe set by each point along it."
    return Picture.of(figure, "risk", "Risk along each plan", caption)


def _animation(scene: Scene, plan: "Plan", row: int) -> Picture:
    robot, title = scene.results.robot, f"Query {row}"
    states = plan.trajectory.states
    # Frames are evenly spaced in time, so the picture moves as the robot does.
    times = np.linspace(0, len(states) - 1, _FRAMES)
    states = np.column_stack([np.interp(times, np.arange(len(states)), column) for column in states.T])
    if isinstance(robot, Arm):
        figure = new_figure(5.7, 5.4, bottom=0.55)
        axes, bodies = figure.add_subplot(title=title), poses(robot, states)
        draw_workspace(axes, scene.results, bodies)
        trail = bodies[:, -1]
    else:
        figure, (panel,) = scene.figure([title], facing=plan.points)
        legend(figure, {**scene.backdrop(panel), **_ENDS})
        _draw_plans(scene, panel, {row: plan}, GREY)
        # The last frame keeps the last control, and a plan of no steps has none.
        held = np.pad(plan.trajectory.controls, ((0, 1), (0, 0)))[np.maximum(np.ceil(times).astype(int) - 1, 0)]
        axes, trail = panel.axes, panel.project(robot.constraint_points(states, held))
        bodies = trail[:, None]
    caption = "The planned motion, with its frames evenly spaced in time."
    return Picture("plan.gif", "One plan in motion", caption, _film(figure, axes, trail, bodies))


def _film(figure: Figure, axes: Any, trail: Array, bodies: Array) -> bytes:
    """A GIF of a growing (frames, k) trail, led by a (frames, joints, k) body. The background is drawn only once."""
    canvas: Any = figure.canvas
    (line,) = axes.plot(*trail[:1].T, color=GOLD, linewidth=3, animated=True)
    (body,) = axes.plot(*bodies[0].T, "o-", color=INK, linewidth=4, markersize=9, markerfacecolor=RED, animated=True)
    canvas.draw()
    background, frames = canvas.copy_from_bbox(figure.bbox), []
    for index, pose in enumerate(bodies):
        canvas.restore_region(background)
        for artist, points in ((line, trail[: index + 1]), (body, pose)):
            getattr(artist, "set_data_3d", artist.set_data)(*points.T)
            axes.draw_artist(artist)
        frames.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
    return _gif(frames)


def _gif(frames: list[Image.Image]) -> bytes:
    palette = frames[-1].quantize(255)
    indexed = [frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames]
    # Pillow matches colours coarsely, which tints the background: make the corner's colour white again.
    colours = np.reshape(palette.getpalette() or [], (-1, 3))
    colours[np.asarray(indexed[0])[0, 0]] = 255
    for frame in indexed:
        frame.putpalette(colours.ravel().tolist())
    file, durations = io.BytesIO(), [90] * (len(frames) - 1) + [1200]
    indexed[0].save(file, "GIF", save_all=True, append_images=indexed[1:], duration=durations, loop=0, optimize=False)
    return file.getvalue()
