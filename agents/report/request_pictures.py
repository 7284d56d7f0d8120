"""Pictures of what to demonstrate next, and of what asking has gained."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle, product
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from gpcl.agents.report import arm_pictures
from gpcl.agents.report.bodies import pictures as body_pictures
from gpcl.agents.report.panels import Panel
from gpcl.agents.report.picture import Picture
from gpcl.agents.report.scene import Scene
from gpcl.agents.report.style import BLUE, GOLD, GREEN, GREY, INK, RED, SERIES, legend, new_figure
from gpcl.agents.request import Request
from gpcl.arguments import Array
from gpcl.constraint import Belief, Constraint, Coverage
from gpcl.envs.robots import Arm, Robot
from gpcl.envs.scoring import SURE

_MOST_REQUESTS, _MOST_POSED = 12, 3
# Each curve's key in the metrics, its label and its colour.
_ERRORS = {
    "error_0": ("false safe + false unsafe, at τ = 0", BLUE),
    f"fu_{SURE}": (f"false unsafe, at τ = {SURE}", GOLD),
    f"fs_{SURE}": (f"false safe, at τ = {SURE}", RED),
}


@dataclass(frozen=True, eq=False)
class Unlearned(Constraint):
    """Stands in for a constraint in pictures while nothing is learned: no obstacle is known, and no place is sure."""

    def belief(self, points: Array) -> Belief:
        return Belief(np.full(len(points), -1.0), np.full(len(points), 1e6), points, np.empty((len(points), 0)))

    @classmethod
    def around(cls, robot: Robot, parts: Sequence[Array]) -> "Unlearned":
        points = np.vstack(parts)
        points = points[np.isfinite(points).all(axis=1)]
        return cls(Coverage(robot.axes, points, float(np.ptp(points, axis=0).max()) / 100 or 1.0))


def requests(scene: Scene, all_requests: Sequence[Request]) -> Picture:
    shown, results = all_requests[:_MOST_REQUESTS], scene.results
    title = "Demonstrate these" if len(shown) == len(all_requests) else f"The first {len(shown)} to demonstrate"
    figure, panels = scene.figure([title, "From another side"][: 1 + (scene.dimension == 3)], turn=90)
    if len(panels) == 1:
        figure.set_size_inches(7.6, 7.2)
    for panel in panels:
        entries = scene.draw_unsafe_set(panel)
        if scene.motions:
            scene.draw_motions(panel, GREY, 0.7, 0.8)
            entries["demonstrated"] = (GREY, "-")
        if results.window is not None:
            panel.paths(_edges(results.window), INK, 0.6, 0.6, through=True)
        for number, (path, request, colour) in enumerate(zip(results.request_paths, shown, cycle(SERIES)), 1):
            panel.paths([path], colour, 2.2, through=True)
            panel.points(path[:1], colour, 45, through=True)
            panel.points(path[-1:], colour, 190, "*", through=True)
            panel.points(request.place[None], colour, 70, "X", through=True)
            _label(panel, path[len(path) // 4], str(number), colour)
    legend(figure, {**entries, "start": (INK, "o"), "goal": (INK, "*"), "settles most": (INK, "X")})
    caption = (
        "Each line joins a start to its goal, and 1 is the best. Move between them as you would anyway, round "
        "whatever is really in the way, and skip any whose start or goal is unsafe."
    )
    caption += " The thin box is the window." * (results.window is not None)
    return Picture.of(figure, "requests", "What to demonstrate next", caption + scene.tip_note)


def poses(scene: Scene, robot: Robot) -> Picture:
    """The first requests' starts and goals in the workspace, for a body or a planar arm."""
    motions, title = scene.results.request_states[:_MOST_POSED], "The requests in the workspace"
    titles = [f"Request {number}" for number in range(1, len(motions) + 1)]
    if scene.shows_body or not isinstance(robot, Arm):
        figure = body_pictures.starts_and_goals(scene, robot, dict(zip(titles, motions, strict=True)))
        return Picture.of(figure, "request_poses", title, "The body at each goal, and faintly at its start.")
    figure = new_figure(max(3.6 * len(motions), 5.5), 4.4)
    for axes, name, states in zip(figure.subplots(1, len(motions), squeeze=False)[0], titles, motions, strict=True):
        motion = arm_pictures.poses(robot, states)
        arm_pictures.draw_workspace(axes, scene.results, motion)
        axes.set_title(name)
        for pose, colour in ((motion[0], INK), (motion[-1], GREEN)):
            axes.plot(*pose.T, "o-", color=colour, linewidth=3, markersize=6)
    legend(figure, {"start": (INK, "-"), "goal": (GREEN, "-")})
    return Picture.of(figure, "request_poses", title, "The arm at each start and goal.")


def learning_curve(curve: Sequence[Mapping[str, Any]]) -> Picture:
    """`curve` is the entry of that name in the metrics."""
    figure = new_figure(10.6, 4.2, bottom=0.6)
    errors, aim = figure.subplots(1, 2)

    def draw(axes: Any, key: str, label: str, colour: str) -> None:
        points = np.array([(row["demonstrations"], row[key]) for row in curve if key in row]).reshape(-1, 2)
        axes.plot(*points.T, "o-", color=colour, markersize=4, label=label, clip_on=False)

    for key, (label, colour) in _ERRORS.items():
        draw(errors, key, label, colour)
    errors.set_yscale("symlog", linthresh=0.1, linscale=0.4)
    errors.yaxis.set_major_formatter("{x:g}")
    errors.set(title="Error, by the truth", ylabel="percent of the window", ylim=(0, 100))
    errors.legend()
    if "plannable" in curve[0]:
        draw(aim, "plannable", "", GREEN)
        aim.set(title="Queries that have a plan", ylim=(0, 1 + max(row["plannable"] for row in curve)))
        aim.yaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        draw(aim, "unsure", "", GREEN)
        aim.set(title="Not 99% sure either way, by the model itself", ylabel="percent of the window", ylim=(0, 100))
    errors.sharex(aim)
    for axes in (errors, aim):
        axes.set_xlabel("demonstrations")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.grid()
    caption = "After each round of requests. The loop sees only the right-hand curve, and stops by it."
    return Picture.of(figure, "learning_curve", "Error against the number of demonstrations", caption)


def _edges(window: Array) -> list[Array]:
    """Of a box in at most three dimensions. A slice of more would show only their shadows."""
    corners = np.array(list(product(*window.T))) if 1 < window.shape[1] <= 3 else window[:0]
    return [np.array([a, b]) for a in corners for b in corners if (a < b).sum() == 1 and (a <= b).all()]


def _label(panel: Panel, point: Array, text: str, colour: str) -> None:
    box = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "edgecolor": colour}
    panel.axes.text(*panel.project(point[None])[0], text, ha="center", va="center", weight="bold", bbox=box, zorder=6)
