import base64
import io
import json
import re
from dataclasses import replace

import numpy as np
import pytest
import trimesh
from PIL import Image
from scipy.stats import norm

from gpcl import Belief, Constraint, Coverage
from gpcl.agents.learner.evidence import Contacts, Evidence, Review
from gpcl.agents.planner.plan import Plan
from gpcl.agents.report import Report
from gpcl.agents.report.viewer import viewer
from gpcl.agents.report.viewer.meshes import enclosure, spheres
from gpcl.envs.robots import Body, Point
from gpcl.envs.tasks import make_task
from gpcl.errors import GpclWarning
from gpcl.models.boxes import BoxConstraint

MARKUP = '</script><img src="x.png" onerror="document.title=1"><b>$x$'
# As on a map, where single precision has a step of 0.5.
CENTRE = np.array([500_000.0, 5_000_000.0, 0.0])


class Ball(Constraint):
    """A ball whose radius is 1, with a standard deviation of 0.2."""

    def belief(self, points):
        mean = 1 - np.linalg.norm(points - CENTRE, axis=1)
        return Belief(mean, np.full(len(points), 0.04), points, np.empty((len(points), 0)))


def ball_page(body=None):
    robot = Point((MARKUP, "y", "z"))
    robot = robot.with_body(body) if body else robot
    motion = robot.rollout(CENTRE - [1.9, 1.8, 0], np.tile([0.38, 0, 0], (10, 1)))
    contacts = Contacts.exact(np.array([0]), np.array([5]), CENTRE - np.eye(3)[1:2], np.eye(3)[1:2], np.array([True]))
    review = Review(MARKUP, 0, "exact")
    evidence = replace(Evidence(robot, [motion], contacts), reviews=[review])
    path = motion.states + np.eye(3)[2]
    plan = Plan(motion, 0.95, 1e-3, path, np.eye(11)[2], 4.0, 0.1, 0.2, True, np.empty((0, 2, 3)))
    report = Report(Ball(Coverage(robot.axes, [CENTRE - 2, CENTRE + 2], 0.05)), evidence=evidence, plans=[plan])
    return report.page([report.risk()])


@pytest.fixture(scope="module")
def page():
    return ball_page()


def scene_of(page):
    return json.loads(re.search(r'id="viewer-data"[^>]*>(.*?)</script>', page, re.S)[1])


def points_of(trace, scene):
    columns = [np.frombuffer(base64.b64decode(trace[key]["bdata"]), "<" + trace[key]["dtype"]) for key in "xyz"]
    lower, upper = np.array([axis[1:] for axis in scene["axes"]]).T
    return lower + np.column_stack(columns).astype(float) / scene["side"] * (upper - lower)


def test_each_stop_draws_the_surface_of_its_confidence_and_dots_its_unsafe_side(page):
    scene = scene_of(page)
    assert len(scene["stops"]) == 6
    for (label, sentence), (surface, _, dots) in zip(scene["stops"], scene["layers"][0], strict=True):
        radius = 1 + 0.2 * norm.ppf(float(label.strip("%")) / 100)
        np.testing.assert_allclose(np.linalg.norm(points_of(surface, scene) - CENTRE, axis=1), radius, atol=0.004)
        assert radius - 0.1 < np.linalg.norm(points_of(dots, scene) - CENTRE, axis=1).max() < radius + 0.001
        # The grid's outer nodes lie on the box, which makes it seem a few percent larger.
        assert int(re.search(r"(\d+)%", sentence)[1]) == pytest.approx(100 - 419 * radius**3 / 4.4**3, abs=2)
    assert "spacing of 0.12 in " in page


def test_an_axis_name_reaches_plotly_whole_and_without_a_tag(page):
    title = scene_of(page)["scene"]["xaxis"]["title"]["text"]
    assert not re.search("<[/a-z]", title)
    assert title.replace("\N{WORD JOINER}", "") == MARKUP


def test_a_region_is_closed_where_it_meets_the_box():
    ticks = np.linspace(0, 1, 11)
    below = 0.35 - np.meshgrid(ticks, ticks, ticks, indexing="ij")[2]
    level, walls = (trimesh.Trimesh(*part) for part in enclosure(below, np.array([[0, 0, 0], [2, 3, 1]])))
    assert (level.area, walls.area) == pytest.approx((6, 6 + 10 * 0.35), rel=0.02)
    assert [len(part.faces) for part in enclosure(below - 1, np.eye(2, 3))] == [0, 0]


def test_a_map_is_drawn_on_its_ground_and_no_smaller_than_it_is():
    # North comes first, so this ground rises to the north, and half as fast to the east.
    task = make_task("terrain", grid=np.add.outer(np.arange(20.0, -1, -2), np.arange(11.0)), limit=25, size=10)
    wall = BoxConstraint(Coverage(("x", "y"), task.window, 0.1), np.array([[1.0, -2.0]]), np.array([[3.0, 2.0]]))
    report = Report(wall, task)
    scene = scene_of(report.page([report.boundary()]))
    learned, truth, ground = (points_of(stops[0][0], scene) for stops in scene["layers"])
    x, y = np.clip((ground[:, :2] - task.window[0]) / np.ptp(task.window, axis=0), 0, 1).T
    np.testing.assert_allclose(ground[:, 2], 10 * x + 20 * y, atol=0.02)
    # Lines are lifted a little, so that the ground does not hide them.
    np.testing.assert_allclose(truth[:-1, 2], 25.5, atol=0.5)
    beyond = np.r_[[1, -2] - learned[:, :2].min(axis=0), learned[:, :2].max(axis=0) - [3, 2]]
    assert ((beyond > -0.001) & (beyond < 0.1)).all()
    assert (scene["stops"], scene["axes"][2][0]) == ([], "height")


def test_a_body_is_drawn_as_its_spheres():
    mesh = trimesh.Trimesh(*spheres(np.array([[0, 0, 0], [5, 0, 0]]), np.array([1, 2])))
    assert mesh.volume == pytest.approx(4.19 * 9, rel=0.08)
    scene = scene_of(ball_page(Body(np.zeros((1, 3)), [0.3])))
    assert np.ptp(points_of(scene["layers"][-1][0][0], scene)[:, 2]) == pytest.approx(0.6, abs=0.01)


def test_without_plotly_the_page_keeps_its_pictures(monkeypatch):
    monkeypatch.setattr(viewer, "find_spec", lambda name: None)
    monkeypatch.setattr(viewer, "_library", viewer._library.__wrapped__)
    with pytest.warns(GpclWarning, match="plotly is not installed"):
        page = ball_page()
    assert (page.count("<img"), page.count("<script")) == (1, 0)


def test_the_scene_turns_zooms_and_slides_in_a_browser_without_a_network(browser, page, tmp_path):
    from selenium.webdriver import ActionChains, Keys
    from selenium.webdriver.support.ui import WebDriverWait

    (path := tmp_path / "report.html").write_text(page, "utf-8")
    browser.get(path.as_uri())
    find, wait = (lambda selector: browser.find_element("css selector", selector)), WebDriverWait(browser, 60, 0.1)
    wait.until(lambda _: not find("#viewer-status").is_displayed())
    plot = find("#plot")
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", plot)
    left, top, width, height = browser.execute_script(
        "const box = arguments[0].getBoundingClientRect(); return [box.x, box.y, box.width, box.height]", plot
    )

    def picture():
        """Without the frame, which shows the focus, and the buttons and the label."""
        browser.execute_async_script("requestAnimationFrame(() => requestAnimationFrame(arguments[0]))")
        return np.asarray(Image.open(io.BytesIO(plot.screenshot_as_png)).convert("RGB"), int)[50:-35, 5:-5]

    def look():
        """The area of the pink ball and of all that is tinted, and the column at the middle of the gold plan."""
        red, green, blue = picture().transpose(2, 0, 1)
        gold = np.argwhere((red > 200) & (blue < 80))
        return ((red - green > 35) & (blue > green)).sum(), (blue - green > 8).sum(), gold[:, 1].mean()

    def touch(kind, *offsets):
        fingers = [{"x": left + width / 2 + offset, "y": top + height / 2} for offset in offsets]
        browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})

    ball, tinted, plan = look()
    assert tinted > 1.5 * ball > 1500

    # At 50%, the surface shrinks on to the ball.
    find("#confidence").send_keys(Keys.HOME)
    assert find("#level").text == "50%"
    assert look()[1] < 0.6 * tinted
    find(".legend input").click()
    ball = look()[0]

    ActionChains(browser, 0).drag_and_drop_by_offset(plot, 80, 0).perform()
    turned = look()
    assert turned[2] > plan + 25
    assert turned[0] == pytest.approx(ball, rel=0.1)
    wheel = {"type": "mouseWheel", "x": left + 99, "y": top + 99, "deltaX": 0, "deltaY": -100}
    browser.execute_cdp_cmd("Input.dispatchMouseEvent", wheel)
    assert look()[0] > 1.3 * ball

    plot.send_keys(Keys.HOME, "-", Keys.LEFT * 4)
    by_keys = look()
    assert by_keys[0] < 0.8 * ball
    assert by_keys[2] < plan - 5

    for step in (("touchStart", -30, 30), ("touchMove", -50, 50), ("touchEnd",)):
        touch(*step)
    assert look()[0] > 2 * by_keys[0]

    assert MARKUP in find("#viewer").text
    assert len(browser.find_elements("tag name", "img")) == 1
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    requests = {each["params"]["request"]["url"] for each in events if each["method"] == "Network.requestWillBeSent"}
    assert {url for url in requests if not url.startswith(("data:", "chrome:"))} == {path.as_uri()}

    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    browser.refresh()
    assert "needs JavaScript and WebGL" in find("#viewer").text
    assert find("img").size["width"] > 300
    assert not find("#plot").is_displayed()
