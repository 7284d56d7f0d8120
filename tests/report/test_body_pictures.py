import io

import numpy as np
import pytest
from matplotlib.colors import rgb_to_hsv, to_rgb
from PIL import Image

from gpcl import Belief, Constraint, Coverage
from gpcl.agents.learner.evidence import Contacts, Evidence
from gpcl.agents.planner.plan import Plan
from gpcl.agents.report import Report
from gpcl.agents.report.bodies.camera import Camera
from gpcl.agents.report.bodies.views import BODY, IMPRECISE, PRECISE
from gpcl.agents.report.metrics import evidence_metrics
from gpcl.envs.robots import Body, Point


class Ball(Constraint):
    """The unit ball, known well only where the last coordinate is positive."""

    def belief(self, points):
        return Belief.certain(points, 1 - np.linalg.norm(points, axis=1))

    def predict(self, points):
        return 1 - np.linalg.norm(points, axis=1), np.where(points[:, -1] > 0, 1e-3, 0.3)


def passing(axes):
    """A ball, and a body of two spheres that moves past it."""
    size = len(axes)
    robot = Point(axes).with_body(Body(np.outer([0, 0.6], np.eye(size)[-1]), [0.3, 0.3]))
    motion = robot.rollout(np.array([-2, 1.4, 0][:size]), np.tile(np.eye(size)[0], (4, 1)))
    return Ball(Coverage(axes, [[-1.5] * size, [1.5] * size], 0.05)), robot, motion


def count(image, colour):
    """The pixels of this hue and saturation, however they are shaded."""
    hsv = rgb_to_hsv(np.asarray(image.convert("RGB"))[:-60] / 255)
    return (np.abs(hsv - rgb_to_hsv(to_rgb(colour)))[..., :2].max(axis=2) < 0.03).sum()


def test_a_surface_hides_a_sphere_behind_it_and_not_one_in_front():
    ticks = np.linspace(-1.5, 1.5, 31)
    ball = 1 - np.linalg.norm(np.meshgrid(ticks, ticks, ticks), axis=0)
    corners = np.array([[-1.5] * 3, [1.5] * 3])
    camera = Camera(3 * np.vstack([np.eye(3), -np.eye(3)]), 0.7, pixels=200)
    surface = camera.surface(ball, corners, (PRECISE, IMPRECISE))
    assert surface.image[..., 3].sum() * camera.pixel**2 == pytest.approx(np.pi, rel=0.03)
    assert surface.nearness.max() == pytest.approx(1, abs=0.01)
    for side, area in ((2, np.pi / 4), (-2, 0)):
        both = camera.spheres(side * camera.basis[2:], 0.5, BODY).over(surface)
        assert (both.nearness > surface.nearness).sum() * camera.pixel**2 == pytest.approx(area, abs=0.03)


def test_a_demonstration_is_drawn_with_its_body_and_the_boundary_by_how_sure_it_is():
    constraint, robot, motion = passing(("x", "y", "z"))
    contacts = Contacts.exact(np.array([0]), np.array([2]), np.eye(3)[1:2], -np.eye(3)[1:2], np.array([True]))
    evidence = Evidence(robot, [motion], contacts)
    image = Image.open(io.BytesIO(Report(constraint, evidence=evidence).workspace().content))
    assert count(image, PRECISE) > count(image, IMPRECISE) > 3000
    assert count(image, BODY) > 3000
    assert evidence_metrics(evidence)["evidence"]["states"] == 5


def test_the_animation_moves_the_whole_body():
    constraint, robot, motion = passing(("x", "y"))
    plan = Plan(motion, 0.95, 1e-3, motion.states, np.eye(5)[2], 4.0, 0.1, 0.2, True, np.empty((0, 2, 2)))
    pictures = Report(constraint, robot=robot, plans=[plan]).pictures(only_plans=True)
    assert [picture.name for picture in pictures] == ["plans.png", "risk.png", "workspace.png", "plan.gif"]
    assert "tip alone" in pictures[0].caption
    gif, places = Image.open(io.BytesIO(pictures[-1].content)), []
    for frame in (0, gif.n_frames - 1):
        gif.seek(frame)
        body = np.abs(np.asarray(gif.convert("RGB")) / 255 - to_rgb(BODY)).max(axis=2) < 0.03
        places.append(np.median(np.argwhere(body), axis=0))
        # Two discs of radius 0.3, at about 90 pixels a unit.
        assert body.sum() > 3500
    assert places[1][1] - places[0][1] > 300
