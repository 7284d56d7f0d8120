import base64
import io
import re

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from PIL import Image

from gpcl.agents.learner import ConstraintLearner, PaperFitter
from gpcl.agents.learner.evidence import Contacts, Evidence
from gpcl.agents.planner.plan import Plan
from gpcl.agents.report import write_report
from gpcl.agents.report.field import Field
from gpcl.agents.report.panels import Solid
from gpcl.agents.report.results import Outcome, Results
from gpcl.agents.report.style import GOLD, LEARNED, TRUE, new_figure
from gpcl.envs.robots import Arm, Point
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.scripts.runtime.folder import Folder

LEARNING = {"demonstrations.png", "boundary.png", "uncertainty.png", "loss.png"}
PLANNING = {"plans.png", "risk.png", "plan.gif"}


def pixels(path, colour):
    image = np.asarray(Image.open(path).convert("RGB")) / 255
    return np.abs(image - to_rgb(colour)).max(axis=2) < 0.02


def test_the_page_holds_every_picture_and_links_to_nothing(trained):
    page = (trained.folder / "report.html").read_text("utf-8")
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    files = {(trained.folder / name).read_bytes() for name in (*LEARNING, *PLANNING, "errors.png")}
    assert {base64.b64decode(source.split(";base64,")[1]) for source in sources} == files
    assert "Self-check" in page
    assert Image.open(io.BytesIO((trained.folder / "plan.gif").read_bytes())).n_frames > 20


def test_the_learned_cup_is_drawn_about_as_large_as_the_true_one(trained):
    true, learned = (pixels(trained.folder / "boundary.png", colour).sum() for colour in (TRUE, LEARNED))
    assert true > 20_000
    assert 0.85 < learned / true < 1.5


def approach(robot):
    """Results in which the robot runs into the unit ball from either end of each axis."""
    normals = np.vstack([np.eye(len(robot.axes)), -np.eye(len(robot.axes))])
    paths = [np.linspace(-2 * normal, -normal, 11) for normal in normals]
    demonstrations = [Trajectory(path, np.diff(path, axis=0)) for path in paths]
    contacts = Contacts.exact(
        np.arange(len(paths)), np.full(len(paths), 10), -normals, normals, np.ones(len(paths), bool)
    )
    evidence = Evidence(robot, demonstrations, contacts)
    fit = ConstraintLearner(robot, PaperFitter(epochs=5)).fit(evidence, np.random.default_rng(0))
    path = paths[0]
    plan = Plan(
        demonstrations[0], 0.95, 1e-3, path, np.eye(11)[-1], 1.0, 0.1, 0.2, True, np.stack([path[:-1], path[1:]], 1)
    )
    query = Query(path[0], path[-1])
    outcomes = Outcome(query, 0.1, reason="<script>alert(1)</script>"), Outcome(query, 0.2, plan)
    return Results(robot, fit.constraint, evidence, fit, outcomes=outcomes)


def point_robot(dimension):
    names = tuple(f"$x_{index}^" for index in range(dimension))
    return type("Robot", (Point,), {"states": names, "axes": names, "controls": tuple("abcde"[:dimension])})()


@pytest.mark.parametrize("robot", [point_robot(1), Arm(), point_robot(5)], ids=["1 axis", "arm", "5 axes"])
def test_any_number_of_axes_is_drawn_without_the_truth(robot, tmp_path):
    metrics = {"script": "plan", "choices": {}, "config": {"seed": 0, "demos": "<b>.csv"}}
    pictures = write_report(Folder(tmp_path), approach(robot), metrics)
    assert {path.name for path in pictures} == LEARNING | PLANNING | (
        {"workspace.png"} if robot.name == "arm" else set()
    )
    # The legend, at the foot, has the colour too.
    assert pixels(tmp_path / "plans.png", GOLD)[:-60].sum() > 20
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Query 0: &lt;script&gt;" in page
    assert "&lt;b&gt;.csv" in page


def test_only_points_behind_a_surface_are_faint():
    ticks = [np.linspace(-2, 2, 21)] * 3
    ball = 1 - np.linalg.norm(np.stack(np.meshgrid(*ticks, indexing="ij")), axis=0)
    axes = new_figure(4, 4).add_subplot(projection="3d")
    panel = Solid(axes, Field((0, 1, 2), ticks, ("x", "y", "z"), np.zeros(3), ball, ball, None), azimuth=0)
    panel.region(ball, TRUE)
    for point in ([1, 0, 0], [-1.2, 0, 0], [-1.2, 1.5, 0]):
        panel.points(np.array([point], dtype=float), GOLD, 10)
    assert [marks.get_facecolor()[0, 3] < 1 for marks in axes.collections[1:]] == [False, True, False]
