"""The arm in its workspace."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle

from gpcl.agents.report.picture import Picture
from gpcl.agents.report.results import Results
from gpcl.agents.report.style import GOLD, GREEN, GREY, INK, TRUE, legend, new_figure
from gpcl.arguments import Array
from gpcl.envs.robots import Arm
from gpcl.envs.symbolic import Batched, trace
from gpcl.envs.worlds import Discs

if TYPE_CHECKING:
    from gpcl.agents.planner.plan import Plan

_MOST_PANELS, _POSES = 3, 14


def poses(arm: Arm, angles: Array) -> Array:
    """(n, joints) -> (n, joints + 1, 2): the base, the elbows and the tip."""
    return Batched(trace("joints", arm.joints, len(arm.axes)))(angles)[0]


def draw_workspace(axes: Axes, results: Results, motion: Array) -> None:
    """The obstacles if they are known, with limits that hold all of these poses."""
    points = [motion.reshape(-1, 2)]
    if results.task and isinstance(results.task.world, Discs):
        for x, y, radius in results.task.world.discs:
            axes.add_patch(Circle((x, y), radius, color=TRUE, linewidth=0))
            points.append(np.array([[x - radius, y - radius], [x + radius, y + radius]]))
    lower, upper = np.concatenate(points).min(axis=0), np.concatenate(points).max(axis=0)
    centre, half_side = (lower + upper) / 2, 0.56 * (upper - lower).max()
    x, y = centre[:, None] + np.array([-half_side, half_side])
    axes.set(xlim=x, ylim=y, xlabel="x", ylabel="y", aspect="equal")


def workspace(results: Results, arm: Arm, plans: "Mapping[int, Plan]") -> Picture:
    shown = list(plans.items())[:_MOST_PANELS]
    figure = new_figure(max(3.6 * len(shown), 5.5), 4.4)
    for axes, (row, plan) in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        motion = poses(arm, plan.trajectory.states)
        draw_workspace(axes, results, motion)
        axes.set_title(f"Query {row}")
        between = list(motion[:: len(motion) // _POSES + 1])
        axes.add_collection(LineCollection(between, colors=GREY, linewidths=1.5, alpha=0.45))
        axes.plot(*motion[:, -1].T, color=GOLD, linewidth=2.2)
        for pose, colour in ((motion[0], INK), (motion[-1], GREEN)):
            axes.plot(*pose.T, "o-", color=colour, linewidth=3, markersize=6)
    entries = {"start": (INK, "-"), "end": (GREEN, "-"), "the tip's path": (GOLD, "-")}
    legend(figure, {"obstacle": (TRUE, "s"), **entries} if results.task else entries)
    caption = "The planner works in joint space, and never sees the obstacles."
    return Picture.of(figure, "workspace", "The arm in its workspace", caption)
