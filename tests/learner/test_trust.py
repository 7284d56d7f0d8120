"""The decision on the demonstrator, and the route for one that is not optimal."""

from functools import cache

import casadi as ca
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from gpcl.agents.demonstrator import Demonstrator, Reactive
from gpcl.agents.learner import ConstraintLearner, point_for
from gpcl.agents.learner.routes import reading
from gpcl.agents.learner.routes.smoothing import smooth
from gpcl.envs.files import read_recordings
from gpcl.envs.robots import Car, Point, Robot
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query, Recording, Trajectory
from gpcl.envs.worlds import Ellipsoids
from gpcl.errors import GpclWarning, InputError
from gpcl.scripts.benchmarks.trust import evenly_paced

pytestmark = pytest.mark.filterwarnings("error::gpcl.errors.GpclWarning")


def task(centres):
    size = len(centres[0])
    world = Ellipsoids(centres, np.ones((len(centres), size)))
    return Task("balls", Point(tuple("xyz"[:size])), world, 5 * np.outer([-1, 1], np.ones(size)), 4, 30)


def exact(path):
    return Trajectory(path, np.diff(path, axis=0))


def turned(path, angle):
    return path @ np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def taut(radius=1.0, angle=0.0, reach=1.5):
    """Straight, round a sixth of a circle, and straight again, at an even pace."""
    along = np.linspace(-1, 1, 30) * (radius * np.pi / 6 + reach)
    arc = np.clip(along / radius, -np.pi / 6, np.pi / 6)
    tangents = np.column_stack([np.cos(arc), -np.sin(arc)])
    return turned(
        radius * np.column_stack([np.sin(arc), np.cos(arc)]) + (along - radius * arc)[:, None] * tangents, angle
    )


def swerve(offset, count=40):
    """Past the unit disc, in the shape of a bell."""
    x = np.linspace(-4, 4, count)
    return np.column_stack([x, offset + np.sign(offset) * np.exp(-((x / 1.4) ** 2))])


def swerves(count=40):
    return [Recording(swerve(offset, count), times=np.linspace(0, 4, count)) for offset in (0.2, 0.35, -0.2, -0.35)]


@cache
def reactive(size, law):
    controller, rng = Reactive(task([np.zeros(size)]), sway=0, law=law), np.random.default_rng(0)
    offsets = np.array([[0.3, 0.1], [-0.2, 0.3], [0.5, -0.4], [-0.4, -0.2]])[:, : size - 1]
    return [controller.move(np.r_[-4, each], np.r_[4, each], rng) for each in offsets]


def examine(demonstrations, **settings):
    return ConstraintLearner(point_for(demonstrations), **settings).examine(demonstrations)


@pytest.mark.parametrize(
    ("size", "law", "noise", "controls"),
    [
        (2, "modulation", 0, True),
        (3, "potential", 0, True),
        (2, "potential", 0.05, False),
        (3, "modulation", 0.05, True),
    ],
)
def test_four_motions_of_a_reactive_controller_are_suboptimal(size, law, noise, controls):
    rng = np.random.default_rng(0)
    evidence = examine([evenly_paced(each, noise, controls, rng) for each in reactive(size, law)])
    assert (evidence.trust, evidence.verdict.level) == ("suboptimal", "limited")
    assert {review.route for review in evidence.reviews} == {"detours"}
    assert "shortcut that none took" in evidence.verdict.reasons[0]


def even(path):
    return evenly_paced(Recording(path), 0, True, np.random.default_rng(0))


def slowing(path):
    steps = np.diff(path, axis=0) * np.interp(np.arange(29), [10, 19], [1, 0.75])[:, None]
    return exact(np.vstack([path[0], path[0] + steps.cumsum(axis=0)]))


APART = [np.array([0, 10.0 * row]) for row in range(4)]
FAULTS = {
    "swerves from one side": lambda: [even(swerve(0.2) + place) for place in APART],
    "changes its pace": lambda: [slowing(taut() + place) for place in APART],
    "curves nearly all the way": lambda: [exact(taut(3, reach=0) + place) for place in APART],
    "disagrees with the others": lambda: [exact(taut(radius)) for radius in (1, 1.03, 1.06, 1.09)],
}


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_alone_makes_exact_motions_suboptimal(fault):
    evidence = examine(FAULTS[fault](), cost="stated")
    assert (evidence.trust, fault in evidence.trust_reason) == ("suboptimal", True)


@pytest.mark.parametrize("reach", [1.5, 0])
def test_motions_that_share_a_surface_are_optimal_however_long_they_slide(reach):
    evidence = examine([exact(taut(3, angle, reach)) for angle in (0, 0.5, 1, 1.5)])
    assert (evidence.trust, evidence.verdict.level) == ("optimal", "good")
    assert "4 of the 4" in evidence.trust_reason


@pytest.mark.parametrize("noise", [0, 0.004])
def test_a_tight_slalom_is_optimal(noise):
    route, rng = (
        np.array([(-4, 0), (-1.2, 1.3), (-0.1, 0.8), (0.1, -0.8), (1.2, -1.3), (4, 0)]),
        np.random.default_rng(0),
    )
    path = Demonstrator(task([(-1.2, 0), (1.2, 0)])).solve(Query(route[0], route[-1]), route, 50).states
    paths = [path, path * [1, -1]]
    assert examine([Recording(rng.normal(each, noise)) if noise else exact(each) for each in paths]).trust == "optimal"


def test_a_few_bad_motions_among_good_ones_are_left_out_with_one_warning():
    good = [exact(taut(1, angle)) for angle in np.arange(8) * np.pi / 4]
    through = [exact(turned(np.linspace([-2, 0.8], [2, 0.8], 60), angle)) for angle in (0, 2)]
    with pytest.warns(GpclWarning, match="'8': it runs through.*'9'.*these 2 are left out") as caught:
        evidence = examine([*good, *through])
    assert (evidence.trust, len(evidence.demonstrations), len(caught)) == ("optimal", 8, 1)


def test_one_motion_at_an_uneven_pace_does_not_change_the_cost():
    share = np.linspace(0, 1, 60)
    eased = exact(np.column_stack([8 * share**2 * (3 - 2 * share) - 4, np.full(60, 3.0)]))
    with pytest.warns(GpclWarning, match="'4': it speeds up"):
        evidence = examine([*(exact(taut(1, angle)) for angle in range(4)), eased])
    assert (evidence.trust, evidence.cost.inferred) == ("optimal", False)


def test_noisy_positions_with_their_differences_as_controls_stay_optimal():
    rng = np.random.default_rng(0)
    evidence = examine([exact(rng.normal(taut(1, angle), 0.004)) for angle in range(5)])
    assert (evidence.trust, evidence.cost.inferred, evidence.reviews[0].route) == ("optimal", False, "reconstructed")


def test_a_noisy_recording_that_was_interpolated_stays_optimal():
    rng, times = np.random.default_rng(0), np.linspace(0, 59, 400)
    paths = [rng.normal(CubicSpline(np.linspace(0, 59, 30), taut(1, angle))(range(60)), 0.002) for angle in range(4)]
    evidence = examine([Recording(CubicSpline(range(60), path)(times), times=times) for path in paths])
    assert evidence.trust == "optimal"
    assert np.abs(np.linalg.norm(evidence.contacts.points, axis=1) - 1).max() < 0.02


@pytest.mark.parametrize(("shape", "noise"), [("bell", 0.004), ("parabola", 0.004), ("parabola", None)])
def test_smooth_curves_are_not_explained_away_by_inferred_weights(shape, noise):
    rng, x, paths = np.random.default_rng(0), np.linspace(-4, 4, 41), []
    for offset in (0.2, 0.26, 0.35, -0.2, -0.26, -0.35):
        parabola = np.column_stack([x, (np.sign(offset) + offset) * (1 - x**2 / 16)])
        paths.append(swerve(offset, 41) if shape == "bell" else parabola)
    assert (
        examine([Recording(rng.normal(path, noise)) if noise else exact(path) for path in paths]).trust == "suboptimal"
    )


def test_a_setting_overrides_the_decision_and_a_misplaced_trust_is_poor():
    trusted = examine(FAULTS["swerves from one side"](), trust="optimal", cost="stated")
    assert (trusted.trust, trusted.verdict.level, trusted.reviews[0].route) == ("optimal", "poor", "exact")
    optimal = [exact(taut(1, angle)) for angle in (0, 2, 4)]
    distrusted = examine(optimal, trust="suboptimal", margin=0.05)
    assert (distrusted.trust, distrusted.detours.margin, distrusted.cost) == ("suboptimal", 0.05, None)
    with pytest.warns(GpclWarning, match="margin is ignored"):
        examine(optimal, margin=0.05)


def test_the_cost_is_inferred_unless_it_is_set():
    weights, ball = {"path_y": 0.3}, task([(0, 0)])
    teacher = Demonstrator(Task("ball", Point().with_cost(weights), ball.world, ball.window, 4, 30))
    routes = [turned(np.array([(-2.8, -0.4), (0, 1.4), (2.8, -0.4)]), angle) for angle in (0.5, 2.2, 3.8, 5.4)]
    motions = [teacher.solve(Query(route[0], route[-1]), route, 37) for route in routes]
    inferred, given = examine(motions), examine(motions, cost=weights)
    assert (inferred.trust, inferred.cost.inferred, given.trust, given.cost.inferred) == (
        "optimal",
        True,
        "optimal",
        False,
    )
    assert inferred.robot.cost_weights == pytest.approx(given.robot.cost_weights, abs=0.015)
    assert examine(motions, cost="stated").trust == "suboptimal"


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ({"trust": "fully"}, "unknown trust"),
        ({"margin": -1}, "margin"),
        ({"cost": 3}, "cost"),
        ({"cost": {"z": 1}}, "'z'"),
    ],
)
def test_bad_settings_are_named(setting, cause):
    with pytest.raises(InputError, match=cause):
        ConstraintLearner(Point(), **setting)


def test_the_decision_on_a_crowd_reads_only_a_few(monkeypatch):
    measured, reconstructed, rng = [], [], np.random.default_rng(0)
    measure, reconstruct = reading.measure, reading.Reconstructor.__call__
    monkeypatch.setattr(reading, "measure", lambda *given: measured.append(1) or measure(*given))
    monkeypatch.setattr(
        reading.Reconstructor, "__call__", lambda *given: reconstructed.append(1) or reconstruct(*given)
    )
    crowd = [Recording(rng.normal(swerve(offset, 20), 0.01)) for offset in rng.uniform(0.2, 0.6, 130) * ([1, -1] * 65)]
    assert examine(crowd, cost="stated").trust == "suboptimal"
    assert len(reconstructed) <= 12
    assert len(measured) <= 112


def test_the_same_motions_in_any_unit_and_at_any_rate_give_the_same_constraint():
    rng, points = np.random.default_rng(0), np.random.default_rng(1).uniform([-4, -2], [4, 2], (2000, 2))

    def learn(recordings, unit=1):
        learner = ConstraintLearner(point_for(recordings), trust="suboptimal")
        constraint = learner.learn(recordings, rng, folds=0).constraint
        return np.array(constraint.predict(unit * points)) / unit, constraint.style

    expected, style = learn(swerves())
    scaled, scaled_style = learn([Recording(1000 * each.states, times=each.times / 60) for each in swerves()], 1000)
    assert scaled == pytest.approx(expected, rel=1e-3, abs=1e-3)
    assert scaled_style.max_control == pytest.approx(1000 * style.max_control)
    fast, fast_style = learn([Recording(rng.normal(each.states, 0.003), times=each.times) for each in swerves(4000)])
    assert np.mean((fast[0] > 0) == (expected[0] > 0)) > 0.97
    assert fast_style.max_control / fast_style.dt == pytest.approx(style.max_control / style.dt, rel=0.1)
    assert fast_style.dt == pytest.approx(4 / 64)


def test_a_points_limit_is_slack_on_exact_demonstrations():
    motions = [exact(taut(1, angle)[::stride]) for angle, stride in zip(range(12), [2] + [1] * 11, strict=True)]
    expected = ConstraintLearner(Point()).examine(motions).contacts
    for unit in (1e-3, 1e3):
        found = examine([exact(unit * each.states) for each in motions]).contacts
        assert (found.steps.tolist(), found.robust.all()) == (expected.steps.tolist(), True)
        assert found.normals == pytest.approx(expected.normals, abs=1e-6)


def test_a_points_given_settings_are_kept_and_a_glitch_sets_no_speed():
    line = np.linspace([1, 1, 1], [1, 1, 5], 41)
    line[20] = 0
    walk = [Recording(line, times=np.linspace(0, 2, 41))]
    assert point_for(walk).axes == ("x", "y", "z")
    for given, expected in [
        ({}, (0.05, 0.11, 0.033)),
        ({"dt": 0.5}, (0.5, 1.1, 0.33)),
        ({"max_control": 2, "goal_tolerance": 1}, (0.05, 2, 1)),
    ]:
        robot = point_for(walk, **given)
        assert (robot.dt, robot.max_control, robot.goal_tolerance) == pytest.approx(expected)


def test_smoothing_takes_out_noise_and_keeps_corners():
    rng, curve = np.random.default_rng(0), swerve(0.2, 1000)
    smoothed, noise = smooth(rng.normal(curve, 0.01))
    assert noise == pytest.approx(0.01, rel=0.1)
    assert np.sqrt(np.mean((smoothed - curve) ** 2)) < 0.003
    corner = np.column_stack([np.linspace(-1, 1, 41), np.abs(np.linspace(-1, 1, 41))])
    assert smooth(corner)[0] == pytest.approx(corner, abs=1e-9)


def test_a_driven_car_is_read_without_a_solver_and_its_faults_are_left_out(monkeypatch):
    monkeypatch.setattr(ca, "nlpsol", pytest.fail)
    rng, times = np.random.default_rng(0), np.linspace(0, 12, 1200)
    offsets = [0.2, 0.25, 0.3, 0.35, -0.2, -0.25, -0.3, -0.35] * 2
    paths = [CubicSpline(np.linspace(2, 12, 40), swerve(offset))(times.clip(2)) for offset in offsets]
    paths = [rng.normal(path, 0.002) for path in (*paths, np.linspace([-4, 0], [4, 0.1], 1200))]
    paths[0][600:605] = 0
    drives = [Recording(np.pad(path, ((0, 0), (0, 3)), constant_values=np.nan), times=times) for path in paths]
    with pytest.warns(GpclWarning) as caught:
        evidence = ConstraintLearner(Car(), trust="suboptimal").examine(drives)
    glitches, strays = (str(each.message) for each in caught)
    assert ("5 samples" in glitches, "'16'" in strays) == (True, True)
    assert [review.used for review in evidence.reviews] == [True] * 16 + [False]
    assert max(map(len, evidence.paths)) < 130
    assert np.linalg.norm(evidence.visited, axis=1).min() > 1.1
    assert evidence.detours.depth(np.zeros((1, 2)))[0] > 0


def test_a_constraint_on_the_speed_has_no_detours():
    class Puck(Robot):
        states, controls, axes, goal_axes, max_control = ("x", "v"), ("a",), ("v",), ("x",), 1.0

        def rate(self, state, control):
            return ca.vertcat(state[1], control)

    with pytest.raises(InputError, match="needs a constraint on the position"):
        ConstraintLearner(Puck(), trust="suboptimal")


@pytest.mark.parametrize("file", ["cases/swerve.csv", "cases/empty_hall.csv"])
def test_recorded_people_and_controllers_are_suboptimal(shared, file):
    assert examine(read_recordings(shared / file, Point()), cost="stated").trust == "suboptimal"
