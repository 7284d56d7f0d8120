"""What the pictures of the evidence draw, read back from their figures."""

import numpy as np
import pytest
from matplotlib.colors import to_hex

from gpcl import Belief, Constraint, Coverage
from gpcl.agents.learner.detours import find_detours
from gpcl.agents.learner.evidence import CostEstimate, Evidence
from gpcl.agents.report import Report
from gpcl.agents.report.style import GOLD, INK, RED
from gpcl.envs.robots import Point
from gpcl.envs.trajectory import Trajectory

X = np.linspace(-4, 4, 41)


class Ball(Constraint):
    def belief(self, points):
        return Belief.certain(points, 0.8 - np.linalg.norm(points, axis=1))


def report(paths, detours):
    robot = Point(tuple("xyz"[: paths[0].shape[1]]))
    motions = [Trajectory(path, np.diff(path, axis=0)) for path in paths]
    evidence = Evidence(robot, motions, detours.contacts, detours=detours).without(detours.strays)
    return Report(Ball(Coverage(robot.axes, np.vstack(paths[:20]), resolution=0.05)), evidence=evidence)


def lines(axes, colour):
    """The drawn polylines of this colour."""
    drawn = [each for each in axes.collections if hasattr(each, "get_segments")]
    return [line for each in drawn if to_hex(each.get_color()[0]) == colour for line in each.get_segments()]


def swerves(dimension):
    turns = np.arange(8) * (np.pi if dimension == 2 else np.pi / 4)
    sides = np.column_stack([np.cos(turns), np.sin(turns)])[:, : dimension - 1]
    return [np.c_[X, np.outer(0.1 + (1 + 0.02 * row) * np.exp(-X * X / 2), side)] for row, side in enumerate(sides)]


def test_shortcuts_and_the_stray_are_drawn_where_they_are():
    paths = [*swerves(2), np.c_[X, 0 * X]]
    detours = find_detours(paths, margin=0.25)
    left, right = report(paths, detours).demonstrations().figure.axes
    assert len(lines(left, INK)) == 8
    np.testing.assert_array_equal(lines(left, RED), [paths[-1]])
    assert len(lines(right, GOLD)) >= 8
    assert {line.tobytes() for line in lines(right, GOLD)} <= {line.tobytes() for line in detours.shortcuts}
    assert "margin of 0.25" in right.get_title()


def test_in_3d_a_shortcut_shows_inside_its_obstacle():
    paths = swerves(3)
    _, right = report(paths, find_detours(paths)).demonstrations().figure.axes
    (shortcuts,) = (
        each for each in right.collections if to_hex(each.get_edgecolor()[:1].ravel()[:3].tolist() or "w") == GOLD
    )
    assert shortcuts.get_edgecolor()[:, 3] == pytest.approx(0.85)


def test_thousands_of_motions_with_no_contact_are_sampled():
    paths = [np.c_[X, np.full(len(X), y)] for y in np.random.default_rng(0).uniform(1, 3, 3000)]
    picture = report(paths, find_detours(paths[:10])).demonstrations()
    assert len(lines(picture.figure.axes[0], INK)) == 300
    assert "nothing shows an obstacle. Of the 3,000 motions, 300 are drawn." in picture.caption


def test_weights_stand_beside_the_true_ones_on_one_scale_and_the_undetermined_are_marked():
    paths = swerves(2)
    weights = {"path_x": 1.0, "path_y": 2.1, "smoothness": 0.0}
    estimate = CostEstimate(weights, {"path_x": 0.0, "path_y": 0.1, "smoothness": np.inf}, inferred=True)
    evidence = Evidence(Point(), [], find_detours(paths[:1]).contacts, cost=estimate)
    constraint = Ball(Coverage(("x", "y"), paths[0], resolution=0.05))
    truth = {"path_x": 3.0, "path_y": 6.0, "smoothness": 0.3}
    (axes,) = Report(constraint, evidence=evidence, true_cost=truth).cost().figure.axes
    assert [text.get_text() for text in axes.texts] == ["inferred", "1", "2.1", "undetermined", "true", "1", "2", "0.1"]
    assert {line.get_marker(): line.get_ydata().tolist() for line in axes.lines} == {
        "o": [0, 1],
        "D": [0, 1, 2],
        "X": [2],
    }
