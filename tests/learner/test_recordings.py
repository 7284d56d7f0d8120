"""Contacts of imperfect recordings against the true world, whatever the clock, the units and the glitches."""

from functools import cache

import numpy as np
import pytest
from scipy.interpolate import CubicSpline, interp1d
from scipy.ndimage import gaussian_filter1d

from gpcl.agents.demonstrator import Demonstrator
from gpcl.agents.learner import ConstraintLearner
from gpcl.envs.robots import Arm, Car, Point, Quadrotor, Wiper
from gpcl.envs.robots.timing import has_clock
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query, Recording, Trajectory
from gpcl.envs.worlds import Boxes, Ellipsoids
from gpcl.errors import GpclWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::gpcl.errors.GpclWarning")

STEPS, STEP = 37, 0.17


class Weighted(Point):
    def stage_cost(self, state, control, following):
        return control[0] ** 2 + 0.3 * control[1] ** 2


class Downhill(Point):
    def stage_cost(self, state, control, following):
        return control.T @ control + 0.01 * state[1]


def solve(robot, world, route, steps=STEPS):
    route = np.array(route, float)
    task = Task("test", robot, world, 5 * np.outer([-1, 1], np.ones(world.dimension)), 1, steps)
    return Demonstrator(task).solve(Query(robot.rest_state(route[0], route[1] - route[0]), route[-1]), route, steps)


@cache
def around_the_ball(kind):
    """Four optima around the unit ball at the origin, and no others."""
    robot = kind()
    size, motions = len(robot.axes), []
    for angle in (0.3, 1.9, 3.4, 5.0):
        along, across = np.array([[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0]])[:, :size]
        route = [-2.8 * along - 0.4 * across, 1.4 * across, 2.8 * along - 0.4 * across]
        motions.append(solve(robot, Ellipsoids(np.zeros((1, size)), np.ones((1, size))), route))
    return robot, motions


def recorded(robot, motions, noise=0.002, rate=1, curve=CubicSpline, seed=0):
    """Positions at `rate` samples for each step."""
    rng, recordings = np.random.default_rng(seed), []
    for path in map(robot.path, motions):
        clock = np.arange(0, len(path) - 1 + 1e-9, 1 / rate).clip(max=len(path) - 1)
        states = np.full((len(clock), len(robot.states)), np.nan)
        states[:, : path.shape[1]] = rng.normal(curve(np.arange(len(path)), path, axis=0)(clock), noise)
        recordings.append(Recording(states, times=robot.dt * clock))
    return recordings


def examine(robot, recordings, **settings):
    return ConstraintLearner(robot, **settings).examine(recordings)


def assert_honest_on_the_ball(evidence, most_noise):
    contacts = evidence.robust_contacts()
    radii = np.linalg.norm(contacts.points, axis=1)
    errors = contacts.normals + contacts.points / radii[:, None]
    deviations = np.einsum("ki,kij,kj->k", errors, np.linalg.inv(contacts.normal_noise), errors) ** 0.5
    assert set(contacts.demos) == set(range(len(evidence.reviews)))
    assert np.mean(np.abs(radii - 1) < 3 * contacts.point_noise) >= 0.95
    assert np.abs(radii - 1).max() < 0.1 + most_noise
    assert np.mean(deviations < 3.5) >= 0.95
    assert np.median(contacts.point_noise) < most_noise
    assert evidence.verdict.level == "good"


@pytest.mark.parametrize(
    ("kind", "rate", "curve"),
    [
        *((Point, rate, curve) for rate in (1.3, 250) for curve in (CubicSpline, interp1d)),
        (Point, 0.5, CubicSpline),
        (Car, 250, CubicSpline),
        (Car, 2.5, interp1d),
        (Quadrotor, 100, CubicSpline),
    ],
)
def test_contacts_are_honest_at_any_sample_rate(kind, rate, curve):
    robot, motions = around_the_ball(kind)
    assert_honest_on_the_ball(examine(robot, recorded(robot, motions, 0.001, rate, curve)), 0.02 if rate > 1 else 0.06)


@pytest.mark.parametrize("share", [0.025, 0.1, 0.2])
def test_contacts_are_honest_at_any_noise(share):
    robot, motions = around_the_ball(Point)
    evidence = examine(robot, recorded(robot, 3 * motions, share * STEP))
    assert_honest_on_the_ball(evidence, (0.1 + 2 * share) * STEP)
    read = zip(evidence.paths, evidence.reviews, 3 * motions, strict=True)
    error = np.vstack([path - motion.states[review.first_step :][: len(path)] for path, review, motion in read])
    assert np.sqrt(np.mean(error**2)) < 0.7 * evidence.reviews[0].noise


def test_noise_that_is_filtered_does_not_average_out():
    robot, motions = around_the_ball(Point)
    rng, recordings = np.random.default_rng(0), []
    for each in recorded(robot, motions, 0.0, rate=100):
        drift = gaussian_filter1d(rng.normal(size=each.states.shape), 8, axis=0)
        recordings.append(Recording(each.states + 0.005 * drift / drift.std(), times=each.times))
    assert_honest_on_the_ball(examine(robot, recordings), 0.03)


def test_a_noisy_corner_is_not_taken_for_an_arc():
    corner = np.column_stack([np.linspace(-3, 3, 41), -0.15 * np.abs(np.linspace(-3, 3, 41))])
    rng, wedge = np.random.default_rng(0), 0.6  # the sine of the angle between the motion and a box's face
    contacts = examine(Point(), [Recording(rng.normal(corner, 0.02)) for _ in range(30)]).contacts
    assert len(set(contacts.demos)) == 30
    assert np.mean(wedge * np.linalg.norm(contacts.points, axis=1) < 3 * contacts.point_noise) > 0.97


def test_motions_that_touch_nothing_add_no_contacts_to_those_that_do():
    robot, motions = around_the_ball(Point)
    lines = [robot.rollout(np.array([-3.0, y]), np.tile([STEP, 0], (STEPS, 1))) for y in np.linspace(2, 4, 60)]
    assert set(examine(robot, recorded(robot, [*motions, *lines], 0.1 * STEP)).contacts.demos) == {0, 1, 2, 3}


@pytest.mark.parametrize("rate", [1, 20])
def test_a_robot_without_inertia_has_no_clock(rate):
    robot, motions = around_the_ball(Point)
    recordings = recorded(robot, motions[:2], rate=rate)
    expected = examine(robot, recordings).contacts
    for dt, unit, start in ((0.003, 1, 0), (1, 1e-3, 0), (50, 1e9, 1.7e18)):
        found = examine(Point(dt=dt), [Recording(each.states, times=start + unit * each.times) for each in recordings])
        assert found.contacts.points == pytest.approx(expected.points, abs=1e-4)
    timed = [Recording(each.states, each.controls, 10.0 * np.arange(STEPS)) for each in motions]
    assert {review.route for review in examine(robot, timed).reviews} == {"exact"}


def test_which_robots_have_a_clock():
    assert not any(map(has_clock, (Point(), Arm(), Wiper(), Weighted())))
    assert all(map(has_clock, (Car(), Quadrotor(), Downhill())))


@pytest.mark.parametrize("unit", [1000, 1 / 60])
def test_a_cars_clock_that_cannot_be_seconds_is_refused(unit):
    robot, motions = around_the_ball(Car)
    recordings = [Recording(each.states, times=unit * each.times) for each in recorded(robot, motions)]
    with pytest.raises(InputError, match=r"times in seconds|units=ms"):
        examine(robot, recordings)


def test_lengths_that_a_car_could_never_travel_are_refused():
    robot, motions = around_the_ball(Car)
    with pytest.raises(InputError, match=r"units do not fit the car.*units=mm"):
        examine(robot, [Recording(1000 * each.states, times=each.times) for each in recorded(robot, motions[:2])])


@pytest.mark.parametrize(("kind", "factor"), [(Point, 1000), (Point, 100), (Point, 0.001), (Car, 100), (Car, 0.001)])
def test_lengths_in_other_units_are_named(kind, factor):
    robot, motions = around_the_ball(kind)
    recordings = [Recording(factor * each.states, times=each.times) for each in recorded(robot, motions[:2])]
    with pytest.warns(GpclWarning) as caught:
        evidence = examine(robot, recordings)
    assert "units do not fit" in str(caught[0].message)
    assert evidence.verdict.level == "poor"
    assert "units" in evidence.without([0]).verdict.reasons[0]


def test_dropped_frames_and_glitches_are_left_out_with_one_warning():
    robot, motions = around_the_ball(Point)
    clean = recorded(robot, motions)
    damaged = [each.states.copy() for each in clean]
    damaged[0][[0, 9]] = damaged[1][3:9] = 0.0
    damaged[2][7] += [0.06, 0]
    damaged[2][29:31] += [-2, 3]
    damaged[3][-1] += 2
    with pytest.warns(GpclWarning, match="12 samples .* left out.*'0' step 0, '0' step 9") as caught:
        evidence = examine(robot, [Recording(states) for states in damaged])
    assert len(caught) == 1
    assert_honest_on_the_ball(evidence, 0.02)
    assert evidence.label(0, 0) == ("0", 1)
    assert np.abs(evidence.paths[1] - motions[1].states).max() < 0.01


def test_a_glitch_is_no_exact_contact():
    line = np.linspace([-2, 0.5], [2, 0.7], 20)
    line[8] = 0
    with pytest.warns(GpclWarning, match="1 sample jumps"):
        assert not len(examine(Point(), [Trajectory(line, np.diff(line, axis=0))]).contacts)


@pytest.mark.parametrize("first", [-2, 0])
def test_a_real_pass_through_the_origin_is_kept(first):
    line = np.outer(np.arange(10 * first, 21), [0.1, 0.05])
    assert examine(Point(), [Recording(line)]).paths[0] == pytest.approx(line, abs=1e-3)


def test_one_demonstrations_excess_is_not_the_others_limit():
    far_away, motions = Ellipsoids([(50, 50)], [(1, 1)]), []
    for excess, heading in ((1.0, 1.2), (1.0, -1.0), (1.01, 1.1), (1.03, -1.2)):
        driver = Car()
        driver.max_control *= excess
        demonstrator = Demonstrator(Task("empty", driver, far_away, [(-5, -5), (5, 5)], 1, 20))
        motions.append(demonstrator.solve(Query([-3, 0, heading, 2, 0], [3, 0]), [[-3, 0], [3, 0]], 20))
        assert np.linalg.norm(motions[-1].controls, axis=1).max() == pytest.approx(driver.max_control, rel=1e-4)
    with pytest.warns(GpclWarning, match="exceed the known limits"):
        evidence = examine(Car(), motions)
    assert {review.route for review in evidence.reviews} == {"exact"}
    assert not len(evidence.contacts)


@pytest.mark.parametrize(
    "world",
    [
        Ellipsoids([(-1.2, 0), (1.2, 0)], np.ones((2, 2))),
        Boxes([(-2.2, -0.1), (0.2, -0.1)], [(-0.2, 0.1), (2.2, 0.1)]),
    ],
    ids=["discs", "walls"],
)
def test_a_way_between_two_obstacles_is_believed(world):
    around = [[(-3, -side), (-2.6, 1.4 * side), (2.6, 1.4 * side), (3, -side)] for side in (1, -1)]
    motions = [solve(Point(), world, route, 60) for route in (*around, [(0, -3), (0, 3)])]
    evidence = examine(Point(), motions)
    assert len(evidence.demonstrations) == 3
    assert evidence.verdict.level == "good"


@pytest.mark.parametrize("noise", [0.0, 0.004])
def test_a_cost_that_does_work_along_the_motion_is_poor(noise):
    robot, motions = around_the_ball(Weighted)
    given = recorded(robot, motions, noise) if noise else motions
    verdict = examine(Point(), given, trust="optimal", cost="stated").verdict
    assert verdict.level == "poor"
    assert "force acts along the motion" in verdict.reasons[0]
    assert examine(robot, given).verdict.level == "good"


def test_trusting_people_who_sway_through_an_empty_room_is_poor():
    rng, walks = np.random.default_rng(0), []
    for _ in range(10):
        headings = np.interp(np.arange(60), [10, 22, 38, 50], rng.choice([-0.5, 0.5]) * np.array([1, -1, -1, 1]))
        steps = 0.15 * np.column_stack([np.cos(headings), np.sin(headings)])
        walks.append(Recording(rng.normal(steps.cumsum(axis=0) + rng.uniform(0, 2, 2), 0.002)))
    with pytest.warns(GpclWarning, match="left out"):
        verdict = examine(Point(), walks, trust="optimal").verdict
    assert verdict.level == "poor"
    assert "contradict the others" in verdict.reasons[0]


def test_leaving_out_a_notable_share_is_limited():
    robot, motions = around_the_ball(Point)
    through = robot.rollout(np.array([-3.0, 0.4]), np.tile([STEP, 0], (STEPS, 1)))
    with pytest.warns(GpclWarning, match="'4': it runs through"):
        verdict = examine(robot, [*motions, through]).verdict
    assert verdict.level == "limited"
    assert "1 of the 5 demonstrations was left out" in verdict.reasons[0]
