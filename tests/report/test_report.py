import html
import re
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from PIL import Image

from gpcl.agents.learner import ConstraintLearner, PaperFitter
from gpcl.agents.learner.evidence import Contacts, Evidence
from gpcl.agents.planner.plan import Episode, Plan
from gpcl.agents.report import Outcome, Report
from gpcl.agents.report.grid import Grid
from gpcl.agents.report.panels import Panel3D
from gpcl.agents.report.style import GOLD, LEARNED, TRUE, new_figure
from gpcl.envs.robots import Arm, Point
from gpcl.envs.tasks import make_task
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.errors import GpclError

LEARNING = {"demonstrations.png", "boundary.png", "uncertainty.png", "loss.png"}
PLANNING = {"plans.png", "risk.png", "plan.gif"}


def pixels(path, colour):
    image = np.asarray(Image.open(path).convert("RGB")) / 255
    return np.abs(image - to_rgb(colour)).max(axis=2) < 0.02


@pytest.fixture(scope="module")
def notebook(tmp_path_factory):
    """The names that the manual's notebook defines, and the folder that it ran in."""
    page = (Path(__file__).parents[2] / "docs" / "consumers.md").read_text(encoding="utf-8")
    _, section = page.split("## In a notebook")
    names = {"folder": tmp_path_factory.mktemp("notebook")}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(names["folder"])
        exec("".join(re.findall(r"^```python\n(.*?)^```", section, re.M | re.S)), names)
    return names


def test_the_notebook_page_writes_what_it_says(notebook):
    folder = notebook["folder"]
    assert {path.name for path in (folder / "results").iterdir()} == LEARNING | PLANNING | {"errors.png", "report.html"}
    assert (folder / "risk.pdf").read_bytes().startswith(b"%PDF")
    contacts = np.loadtxt(folder / "contacts.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(contacts[:, 2:4], notebook["evidence"].contacts.points)
    page = (folder / "results" / "report.html").read_text("utf-8")
    assert f"<td>{notebook['result'].fu():.3f}</td>" in page
    assert "Demonstrations: 4." in page
    assert "Queries solved: 1 of 1." in page


def test_the_learned_cup_is_drawn_about_as_large_as_the_true_one(notebook):
    true, learned = (pixels(notebook["folder"] / "results/boundary.png", colour).sum() for colour in (TRUE, LEARNED))
    assert true > 20_000
    assert 0.85 < learned / true < 1.5


def test_pictures_show_in_a_notebook_whatever_the_users_style(notebook):
    with matplotlib.rc_context({"figure.facecolor": "black"}):
        picture = notebook["report"].boundary()
        assert matplotlib.rcParams["figure.facecolor"] == "black"
    assert picture._repr_png_() == (notebook["folder"] / "results/boundary.png").read_bytes()
    animation = notebook["report"].animation()
    assert animation._repr_png_() is None
    assert animation._repr_html_().startswith('<img src="data:image/gif;base64,R0lG')


def test_a_constraint_alone_makes_a_page(notebook, tmp_path):
    report = Report(notebook["fit"].constraint)
    page = report.save(tmp_path / "alone.html").read_text("utf-8")
    assert [path.name for path in tmp_path.iterdir()] == ["alone.html"]
    assert page.count("<img") == 2
    assert html.escape(page) in report._repr_html_()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit, plan: Report("constraint.npz"), "must be a Constraint or a Fit, not str"),
        (lambda fit, plan: Report(fit, "cup"), "task must be a Task"),
        (lambda fit, plan: Report(fit, make_task("quad")), r"is on \(x, y\), but the quad"),
        (lambda fit, plan: Report(fit, plans=plan), "plans must be a list"),
        (lambda fit, plan: Report(fit).demonstrations(), "needs evidence"),
        (lambda fit, plan: Report(fit).errors(), "needs a task or a score"),
        (lambda fit, plan: Report(fit).risk(), "needs at least one plan"),
        (lambda fit, plan: Report(fit.constraint).loss(), "needs a Fit"),
        (lambda fit, plan: Report(fit, plans=[plan]).animation(), "needs a robot"),
        (lambda fit, plan: Report(fit, plans=[plan]).risk().save("risk.doc"), "unknown picture format '.doc'"),
    ],
)
def test_what_is_wrong_or_missing_is_named(notebook, call, message):
    with pytest.raises(GpclError, match=message):
        call(notebook["fit"], notebook["plan"])


def test_a_run_that_broke_off_is_not_passed_as_safe(notebook):
    query, plan = notebook["query"], notebook["plan"]
    outcomes = (
        Outcome(query, 1.0, plan, Episode(plan.trajectory, True, 0.0, 0)),
        Outcome(query, 1.0, plan, None, "lost"),
    )
    page = Report(notebook["fit"], plans=outcomes).page(pictures=[])
    assert "Broke the true constraint: 0. Not run to their end, and so not checked: 1." in page


def test_a_report_imports_neither_the_scripts_nor_the_learner():
    code = "import sys; from gpcl.agents.report import Report; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"matplotlib", "hydra", "gpcl.scripts", "torch"} & set(loaded) == {"matplotlib"}


def approach(robot):
    """A report in which the robot runs into the unit ball from either end of each axis."""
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
    return Report(fit, evidence=evidence, plans=outcomes, metrics={"config": {"demos": "<b>.csv"}})


def point_robot(dimension):
    names = tuple(f"$x_{index}^" for index in range(dimension))
    return type("Robot", (Point,), {"states": names, "axes": names, "controls": tuple("abcde"[:dimension])})()


@pytest.mark.parametrize("robot", [point_robot(1), Arm(), point_robot(5)], ids=["1 axis", "arm", "5 axes"])
def test_any_number_of_axes_is_drawn_without_the_truth(robot, tmp_path):
    approach(robot).save(tmp_path)
    pictures = set(tmp_path.iterdir()) - {tmp_path / "report.html"}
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
    panel = Panel3D(axes, Grid((0, 1, 2), ticks, ("x", "y", "z"), np.zeros(3), ball, ball, None), azimuth=0)
    panel.region(ball, TRUE)
    for point in ([1, 0, 0], [-1.2, 0, 0], [-1.2, 1.5, 0]):
        panel.points(np.array([point], dtype=float), GOLD, 10)
    assert [marks.get_facecolor()[0, 3] < 1 for marks in axes.collections[1:]] == [False, True, False]
