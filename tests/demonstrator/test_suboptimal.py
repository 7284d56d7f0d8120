"""The simulated person and controllers, against the geometry of a disc and a ball."""

from dataclasses import replace

import numpy as np
import pytest

from gpcl.agents.demonstrator import Person, Reactive, pick_queries
from gpcl.envs.robots import Car, Point
from gpcl.envs.tasks import Task
from gpcl.envs.worlds import Boxes, Ellipsoids, Solid, Solids
from gpcl.errors import DemonstrationError, InputError


def ball_task(dimension=2, world=None):
    world = world or Ellipsoids([np.zeros(dimension)], [np.ones(dimension)])
    window = 4 * np.array([-np.ones(dimension), np.ones(dimension)])
    return Task("ball", Point(tuple("xyz"[:dimension])), world, window, 6, 20)


def paths(demonstrator, count, offset=0.3):
    rng, rest = np.random.default_rng(0), [0] * (demonstrator.task.world.dimension - 2)
    return [demonstrator.move([-4, offset, *rest], [4, offset, *rest], rng).states for _ in range(count)]


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(
    ("kind", "options"), [(Person, {"wander": 0}), (Reactive, {"law": "potential"}), (Reactive, {"reach": 0.2})]
)
def test_the_margin_is_kept_and_varies(dimension, kind, options):
    motions = paths(kind(ball_task(dimension), margin=0.4, sway=0, **options), 10)
    clearances = np.array([np.linalg.norm(path, axis=1).min() - 1 for path in motions])
    assert np.median(clearances) == pytest.approx(0.4, rel=0.3)
    assert 0.2 < clearances.min() < 0.75 * clearances.max()
    assert all(np.allclose(path[[0, -1], :2], [(-4, 0.3), (4, 0.3)]) for path in motions)


def test_a_wandering_person_sometimes_takes_the_longer_side():
    below = {
        wander: sum(path[:, 1].min() < -1 for path in paths(Person(ball_task(), wander=wander), 16))
        for wander in (0, 0.4)
    }
    assert below[0] == 0
    assert 1 <= below[0.4] <= 8


def test_sway_noise_and_pace_have_their_stated_sizes():
    task = ball_task(world=Solids(2))
    swaying, noisy = (paths(Reactive(task, sway=sway, noise=noise), 15, 0) for sway, noise in ((0.1, 0), (0, 0.02)))
    assert np.vstack([path[15:-15] for path in swaying])[:, 1].std() == pytest.approx(0.1, rel=0.25)
    assert np.vstack(noisy)[:, 1].std() == pytest.approx(0.02, rel=0.1)
    speeds = np.diff(swaying[0][:, 0])
    assert speeds[0] < 0.6 * np.median(speeds)
    assert len({len(path) for path in swaying}) > 5


def test_a_controller_turns_only_within_its_reach_and_a_person_turns_early():
    def turning_distance(demonstrator):
        (path,) = paths(demonstrator, 1)
        return np.linalg.norm(path[np.argmax(np.abs(path[:, 1] - 0.3) > 0.02)]) - 1

    short, long = (Reactive(ball_task(), 0.2, sway=0, reach=reach) for reach in (0.05, 1.0))
    assert turning_distance(Reactive(ball_task(), 0.2, sway=0, law="potential", reach=0.3)) < 0.7
    assert turning_distance(short) < 1.2 < 1.6 < turning_distance(long)
    assert turning_distance(Person(ball_task(), 0.2, sway=0)) > 2.5


@pytest.mark.parametrize("law", ["modulation", "potential"])
def test_a_controller_gets_round_a_flat_face_that_it_meets_head_on(law):
    world = Boxes([(-0.5, -1.5)], [(0.5, 1.5)])
    (path,) = paths(Reactive(ball_task(world=world), law=law), 1, offset=0)
    assert not world.violated(path)
    assert np.abs(path[:, 1]).max() > 1.5


def test_heavy_sway_and_noise_never_enter_an_obstacle():
    motions = paths(Person(ball_task(), margin=0.1, sway=0.4, noise=0.025), 20)
    assert min(np.linalg.norm(path, axis=1).min() for path in motions) > 1


def test_a_car_is_recorded_by_its_position_and_a_seed_repeats():
    task = replace(ball_task(), robot=Car())
    first, again = (Person(task).demonstrate(np.random.default_rng(3)) for _ in range(2))
    assert len(first) == 6
    assert all(np.array_equal(one.states, two.states, equal_nan=True) for one, two in zip(first, again, strict=True))
    assert np.isfinite(first[0].states[:, :2]).all()
    assert np.isnan(first[0].states[:, 2:]).all()
    (query,) = pick_queries(task, first, 1, np.random.default_rng(0))
    assert task.world.violated([query.start[:2], query.goal])


def test_what_cannot_be_done_is_named():
    class Governed(Car):
        axes = ("v", "omega")

        def constraint_point(self, state, control):
            return state[3:]

        def position(self, state):
            return state[:2]

        goal_axes = ("x", "y")

    task, rng = ball_task(), np.random.default_rng(0)
    with pytest.raises(InputError, match="only the optimal demonstrator"):
        Person(replace(task, robot=Governed(), goal_window=task.window))
    with pytest.raises(InputError, match="unknown law 'spring'"):
        Reactive(task, law="spring")
    with pytest.raises(DemonstrationError, match=r"the goal .* is unsafe"):
        Person(task).move([3, 0], [0, 0], rng)
    with pytest.raises(DemonstrationError, match=r"1\.5 times the margin"):
        Person(task, margin=50).demonstrate(rng)
    cell = Boxes([(-1, -1), (-1, 0.8), (-1, -1), (0.8, -1)], [(1, -0.8), (1, 1), (-0.8, 1), (1, 1)])
    for kind, cause in ((Person, "found no way"), (Reactive, "trapped")):
        with pytest.raises(DemonstrationError, match=cause):
            kind(ball_task(world=cell)).move([0, 0], [3, 0], rng)


@pytest.mark.parametrize(("kind", "share"), [("box", 1), ("cylinder", np.pi / 4), ("ellipsoid", np.pi / 6)])
def test_a_turned_solid_has_its_volume_and_its_direction(kind, share):
    world = Solids(3, [Solid(kind, (0.1, 0, 0), (0.8, 0.3, 0.5), angle=np.pi / 4)])
    points = np.random.default_rng(0).uniform(-1, 1, (40_000, 3))
    assert 8 * world.unsafe(points).mean() == pytest.approx(share * 8 * 0.8 * 0.3 * 0.5, rel=0.05)
    distances, normals = world.clearance([(0.1 + np.sqrt(2), np.sqrt(2), 0)])
    assert distances == pytest.approx([1.2])
    assert normals[0] == pytest.approx([-np.sqrt(0.5), -np.sqrt(0.5), 0])
