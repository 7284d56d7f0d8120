"""Learn six cylinders from people who steered a rod round them, plan among them, and draw the result.

python examples/public_recordings.py FOLDER PICTURE.png

FOLDER holds the "avoiding" task of D3IL, in metres and seconds: demos.csv (demo,time,x,y), queries.csv
(start_x,start_y,goal_x,goal_y) and, only to be drawn, obstacles.csv (x,y,radius).
"""

import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch

import gpcl
from gpcl.agents.learner import ConstraintLearner, point_for
from gpcl.agents.planner import GPCCRRT, PlannerSettings
from gpcl.envs.files import read_queries, read_recordings
from gpcl.envs.robots import Point
from gpcl.errors import PlanningError

CREDIT = (
    "Motions: the avoiding task of D3IL, by X. Jia, D. Blessing, X. Jiang, M. Reuss, A. Donat, R. Lioutikov and "
    "G. Neumann (KIT), MIT licence"
)
INK, BLUE, OBSTACLE, SURE, UNSURE = "#1f2933", "#0072b2", "#cc79a7", "#d3eee4", "#f1f2f4"
# One query in this many is planned.
EVERY = 5


def learn_and_plan(folder: Path) -> tuple[list[np.ndarray], gpcl.Constraint, list[np.ndarray]]:
    """The motions, the constraint and a few plans. Nothing is set, and the cylinders are not read."""
    rng = np.random.default_rng(0)
    recordings = read_recordings(folder / "demos.csv", Point())
    robot = point_for(recordings)
    constraint = ConstraintLearner(robot).learn(recordings, rng).constraint
    planner, plans = GPCCRRT(robot, constraint, PlannerSettings(), rng), []
    for query in read_queries(folder / "queries.csv", robot)[::EVERY]:
        with suppress(PlanningError):
            plans.append(planner.plan(query).trajectory.states)
    return [recording.states for recording in recordings], constraint, plans


def draw(
    motions: list[np.ndarray], constraint: gpcl.Constraint, plans: list[np.ndarray], cylinders: np.ndarray
) -> Figure:
    """The motions run along y, which is drawn to the right."""
    figure = Figure((10, 4.5))
    given, learned = figure.subplots(1, 2, sharex=True, sharey=True)
    figure.subplots_adjust(left=0.06, right=0.99, bottom=0.22, top=0.93, wspace=0.04)
    visited = np.vstack(motions)
    x, y = np.linspace(visited.min(axis=0) - 0.03, visited.max(axis=0) + 0.03, 250).T
    nodes = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    mean, std = (values.reshape(len(x), len(y)) for values in constraint.predict(nodes))

    for motion in motions:
        given.plot(motion[:, 1], motion[:, 0], color=INK, linewidth=0.6, alpha=0.7)
    learned.set_facecolor(UNSURE)
    learned.contourf(y, x, mean + 2.33 * std, [-np.inf, 0], colors=[SURE])
    learned.contourf(y, x, mean, [0, np.inf], colors=[OBSTACLE])
    for centre_x, centre_y, radius in cylinders:
        learned.add_patch(Circle((centre_y, centre_x), radius, fill=False, color=INK, linestyle="--"))
    for plan in plans:
        learned.plot(plan[:, 1], plan[:, 0], color=BLUE, linewidth=1.8, marker="o", markersize=4, markevery=[0, -1])

    given.set(
        title=f"Given: {len(motions)} motions that people steered", xlabel="y (m)", ylabel="x (m)", aspect="equal"
    )
    learned.set(title="Learned from them, with no settings", xlabel="y (m)", aspect="equal")
    learned.set(xlim=y[[0, -1]], ylim=x[[-1, 0]])
    key = [
        Patch(color=OBSTACLE, label="learned obstacle"),
        Patch(color=SURE, label="99% safe"),
        Patch(color=UNSURE, label="unsure"),
        Line2D([], [], color=INK, linestyle="--", linewidth=1, label="true cylinder"),
        Line2D([], [], color=BLUE, label="plan"),
    ]
    figure.legend(handles=key, loc="lower center", bbox_to_anchor=(0.5, 0.04), ncols=len(key), frameon=False)
    figure.text(0.5, 0.015, CREDIT, ha="center", fontsize=8, color="#5b6670")
    return figure


def main(arguments: list[str]) -> None:
    if len(arguments) != 2:
        raise SystemExit(__doc__)
    folder, picture = map(Path, arguments)
    cylinders = np.loadtxt(folder / "obstacles.csv", delimiter=",", skiprows=1, ndmin=2)
    motions, constraint, plans = learn_and_plan(folder)
    draw(motions, constraint, plans, cylinders).savefig(picture, dpi=120)
    found = (constraint.predict(cylinders[:, :2])[0] > 0).sum()
    print(
        f"Cylinders found: {found} of {len(cylinders)}. Plans drawn: {len(plans)}. Verdict: {constraint.verdict.level}."
    )


if __name__ == "__main__":
    main(sys.argv[1:])
