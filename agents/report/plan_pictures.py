"""Pictures of plans: the search, the risk, and the motion."""

from collections.abc import Mapping
from itertools import cycle, islice
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from gpcl.agents.report.arm_pictures import draw_workspace, poses
from gpcl.agents.report.bodies import pictures as body_pictures
from gpcl.agents.report.gifs import FRAMES, animate, frame_states
from gpcl.agents.report.panels import Panel
from gpcl.agents.report.picture import Picture
from gpcl.agents.report.scene import Scene
from gpcl.agents.report.style import GOLD, GREEN, GREY, INK, RED, SERIES, legend, new_figure
from gpcl.arguments import Array
from gpcl.envs.robots import Arm, Robot

if TYPE_CHECKING:
    from gpcl.agents.planner.plan import Plan

_MOST_PLANS, _MOST_EDGES = 24, 3000
_ENDS = {"plan": (GOLD, "-"), "start": (INK, "o"), "goal": (GREEN, "*")}


def plans_and_tree(scene: Scene, all_plans: "Mapping[int, Plan]") -> Picture:
    plans = _first(all_plans, _MOST_PLANS)
    row = longest_detour(scene, plans)
    tree, found = plans[row].tree, len(all_plans)
    title = "Plans" if len(plans) == found else f"The first {len(plans)} of {found} plans"
    figure, panels = scene.figure([title, f"The search tree of query {row}"], facing=plans[row].points)
    for panel in panels:
        entries = scene.draw_unsafe_set(panel)
    _draw_plans(scene, panels[0], plans)
    edges = tree[:_MOST_EDGES]
    in_view = ((scene.bounds[0] <= edges) & (edges <= scene.bounds[1])).all(axis=(1, 2))
    panels[1].paths(edges[in_view], INK, 0.5, 0.55)
    _draw_plans(scene, panels[1], {row: plans[row]})
    legend(figure, {**entries, **_ENDS, "tree": (GREY, "-")})
    caption = (
        f"The tree grows only where the whole path from the start stays safe enough. This one has {len(tree):,} edges."
    )
    return Picture.of(figure, "plans", "Plans", caption + scene.tip_note)


def risk(scene: Scene, all_plans: "Mapping[int, Plan]") -> Picture:
    plans = _first(all_plans, len(SERIES))
    figure, (panel, spare) = scene.figure(["Where the risk is spent", ""])
    spare.axes.remove()
    chart = figure.add_axes((0.58, 0.2, 0.4, 0.68))
    entries = scene.draw_unsafe_set(panel)
    greatest = 100 * max(1 - plan.safety_probability for plan in plans.values())
    for (row, plan), colour, style in zip(plans.items(), cycle(SERIES), cycle(["-", "--", "-."])):
        spent = np.cumsum(plan.risk)
        # Scaled to the certified total, which is what the curve must end at.
        spent *= 100 * (1 - plan.safety_probability) / max(spent[-1], 1e-300)
        steps = np.diff(plan.points, axis=0, prepend=plan.points[:1])
        travelled = np.cumsum(np.linalg.norm(steps, axis=1))
        chart.plot(travelled, spent, color=colour, linestyle=style, linewidth=1.8, label=f"query {row}")
        _draw_plans(scene, panel, {row: plan}, colour)
        # A dot for each equal share of the plan's risk, so dots crowd where it is spent.
        if spent[-1] > 0:
            shares = np.linspace(0.025, 0.975, 20) * spent[-1]
            places, counts = np.unique(np.searchsorted(spent, shares), return_counts=True)
            panel.points(plan.points[places], colour, 90 * counts * spent[-1] / greatest, alpha=0.45)
    chart.set(title="Risk so far", xlabel="distance along the plan", ylabel="percent", xlim=(0, None), ylim=(0, None))
    chart.grid()
    chart.legend()
    legend(figure, {**entries, "risk spent": (GREY, "o")})
    caption = "The chance, by the learned constraint, that a plan has entered the unsafe set by each point along it."
    return Picture.of(figure, "risk", "Risk along each plan", caption + scene.tip_note)


def animation(scene: Scene, robot: Robot, plans: "Mapping[int, Plan]") -> Picture:
    row = longest_detour(scene, plans)
    plan, title = plans[row], f"Query {row}"
    caption = "The planned motion, with its frames evenly spaced in time."
    if scene.shows_body:
        content = body_pictures.animation(scene, robot, plan.trajectory, title)
        return Picture("plan.gif", "One plan in motion", caption, content)
    states, times = frame_states(plan.trajectory), np.linspace(0, len(plan.trajectory) - 1, FRAMES)
    if isinstance(robot, Arm):
        figure = new_figure(5.7, 5.4, bottom=0.55)
        axes, bodies = figure.add_subplot(title=title), poses(robot, states)
        draw_workspace(axes, scene.results, bodies)
        trail = bodies[:, -1]
    else:
        figure, (panel,) = scene.figure([title], facing=plan.points)
        legend(figure, {**scene.draw_unsafe_set(panel), **_ENDS})
        _draw_plans(scene, panel, {row: plan}, GREY)
        # The last frame keeps the last control, and a plan of no steps has none.
        steps = np.maximum(np.ceil(times).astype(int) - 1, 0)
        held = np.pad(plan.trajectory.controls, ((0, 1), (0, 0)))[steps]
        axes, trail = panel.axes, panel.project(robot.constraint_points(states, held))
        bodies = trail[:, None]
    return Picture("plan.gif", "One plan in motion", caption + scene.tip_note, _animate(figure, axes, trail, bodies))


def _first(plans: "Mapping[int, Plan]", count: int) -> "dict[int, Plan]":
    return dict(islice(plans.items(), count))


def longest_detour(scene: Scene, plans: "Mapping[int, Plan]") -> int:
    """The row of the plan that has the most to show."""
    robot = scene.results.robot

    def detour(row: int) -> float:
        # A body's length is that of its position, which for an arm is not in the workspace.
        path = robot.positions(plans[row].trajectory.states) if robot and robot.collision_body else plans[row].points
        return plans[row].length - float(np.linalg.norm(path[-1] - path[0]))

    return max(_first(plans, _MOST_PLANS), key=detour)


def _draw_plans(scene: Scene, panel: Panel, plans: "Mapping[int, Plan]", colour: str = GOLD) -> None:
    panel.paths([plan.points for plan in plans.values()], colour, 2.2)
    panel.points(np.array([plan.points[0] for plan in plans.values()]), INK, 30)
    panel.points(np.array([_goal(scene, row, plan) for row, plan in plans.items()]), GREEN, 130, "*")


def _goal(scene: Scene, row: int, plan: "Plan") -> Array:
    """The query's goal if it is known to lie in constraint space, and else the plan's end."""
    robot, query = scene.results.robot, scene.results.outcomes[row].query
    return query.goal if query and (query.at_tip or (robot and robot.constrains_position)) else plan.points[-1]


def _animate(figure: Figure, axes: Any, trail: Array, bodies: Array) -> bytes:
    """A GIF of a growing (frames, k) trail, led by a (frames, joints, k) body."""
    (line,) = axes.plot(*trail[:1].T, color=GOLD, linewidth=3)
    (body,) = axes.plot(*bodies[0].T, "o-", color=INK, linewidth=4, markersize=9, markerfacecolor=RED)

    def show(frame: int) -> list[Any]:
        for artist, points in ((line, trail[: frame + 1]), (body, bodies[frame])):
            getattr(artist, "set_data_3d", artist.set_data)(*points.T)
        return [line, body]

    return animate(figure, show)
