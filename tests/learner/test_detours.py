"""Obstacles from the shortcuts that nobody took, against worlds whose truth is known."""

from functools import cache

import numpy as np
import pytest

import gpcl
from gpcl.agents.learner import ConstraintLearner, GaussianFitter
from gpcl.agents.learner.detours import balls, find_detours, selection
from gpcl.agents.learner.gp import blocked, fitter
from gpcl.agents.learner.point_sets import covering, one_per_cell
from gpcl.distance import SegmentDistance
from gpcl.envs.files import read_recordings
from gpcl.envs.robots import Body, Point
from gpcl.envs.trajectory import Recording
from gpcl.errors import GpclWarning, InputError
from gpcl.scripts.benchmarks import scenes
from gpcl.scripts.benchmarks.recording_scores import recording_scores, scene_scores

X = np.linspace(-4, 4, 41)
GRID = np.stack(np.meshgrid(np.linspace(-4, 4, 81), np.linspace(-3, 3, 61)), axis=-1).reshape(-1, 2)
DISC = np.linalg.norm(GRID, axis=1) < 1


def streamline(offset, x=X):
    """Of ideal flow round a cylinder of radius 1.1, at this distance from the axis far upstream."""
    low, high = np.sqrt(np.maximum(1.21 - x**2, 1e-12)), np.full(len(x), 9.0)
    for _ in range(40):
        y = (low + high) / 2
        inside = y * (1 - 1.21 / (x**2 + y**2)) < abs(offset)
        low, high = np.where(inside, y, low), np.where(inside, high, y)
    return np.c_[x, np.sign(offset) * y]


def flow(x=X):
    return [streamline(offset, x) for offset in (-0.4, -0.15, 0.15, 0.4)]


def hall(count, seed=0):
    rng, y = np.random.default_rng(seed), np.linspace(0, 12, 25)
    return [
        np.c_[np.linspace(*rng.uniform(0, 4, 2), 25) + 0.15 * np.sin(rng.uniform(0.5, 1.2) * y + rng.uniform(0, 7)), y]
        for _ in range(count)
    ]


def learn(paths, folds=0, **settings):
    robot = Point(list("xyz"[: paths[0].shape[1]]))
    learner = ConstraintLearner(robot, trust="suboptimal", **settings)
    return learner.learn([Recording(path) for path in paths], np.random.default_rng(0), folds=folds).constraint


def sure(constraint, points):
    return constraint.pointwise_safety(points) >= 0.99


def overlap(found, true):
    return (found & true).sum() / (found | true).sum()


@cache
def flow_constraint():
    return learn(flow(), folds=3)


@cache
def scene(family, seed, count=None):
    return scenes.FAMILIES[family](seed, count)


def ball_overlap(each):
    probes = np.random.default_rng(0).uniform(*each.window, (6000, each.window.shape[1]))
    return overlap(find_detours(each.paths).depth(probes) > 0, each.world.unsafe(probes))


def test_a_swerve_shows_its_obstacle_and_none_of_it_is_sure():
    constraint = flow_constraint()
    assert overlap(constraint.predict(GRID)[0] > 0, DISC) > 0.6
    assert not sure(constraint, GRID[DISC]).any()
    assert sure(constraint, np.vstack(flow())).all()
    assert not sure(constraint, [[0, 2.5], [3, -2], [9, 0]]).any()
    assert constraint.verdict.level == "limited"


def test_the_result_is_an_ordinary_gp(tmp_path):
    flow_constraint().save(tmp_path / "constraint.npz")
    loaded, points = gpcl.load(tmp_path / "constraint.npz"), GRID[::97]
    np.testing.assert_allclose(loaded.predict(points), flow_constraint().predict(points), atol=1e-9)
    assert np.linalg.eigvalsh(loaded.joint(points)[1]).min() > -1e-9


def test_units_origin_and_sample_rate_do_not_matter():
    reference = find_detours(flow())
    moved = find_detours([1000 * path + [5e4, -3e4] for path in flow()])
    np.testing.assert_allclose(moved.depth(1000 * GRID + [5e4, -3e4]), 1000 * reference.depth(GRID), atol=1e-3)
    dense = find_detours(flow(np.linspace(-4, 4, 2000)))
    assert overlap(dense.depth(GRID) > 0, reference.depth(GRID) > 0) > 0.75


@pytest.mark.parametrize("margin", [0.0, 0.1, 0.2])
def test_the_boundary_keeps_a_margin_that_is_given(margin):
    detours = find_detours(flow(), margin)
    assert detours.margin == margin
    assert detours.depth(np.vstack(flow(np.linspace(-4, 4, 400)))).max() == pytest.approx(-margin, abs=0.02)


def test_a_margin_that_is_too_large_is_refused_or_reaches_no_further():
    with pytest.raises(InputError, match="margin=300 leaves no room"):
        learn(flow(), margin=300)
    assert not sure(learn(flow(), margin=1.0), [*0.8 * GRID[DISC], [0, 2.2]]).any()
    assert not sure(learn(hall(6), margin=300), [[-1, 6], [100, 100]]).any()


def log(passes):
    return np.vstack([path if index % 2 else path[::-1] for index, path in enumerate(passes)])


MISTRACKED = {
    "a sentinel": lambda paths: [*paths, np.insert(paths[0], [15] * 6, -999.0, axis=0)],
    "a lasting jump": lambda paths: [*paths, paths[0] + 300 * (X > 0)[:, None]],
    "other units": lambda paths: [*paths, 200 * paths[0]],
    "a lone sample in a gap": lambda paths: [*paths, *(path[np.r_[:6, 12, 35:41]] for path in paths)],
    "a gap in a long log": lambda paths: [log([*paths * 4, paths[1][np.abs(X) > 1.5], *paths * 4])],
}


@pytest.mark.filterwarnings("ignore::gpcl.errors.GpclWarning")
@pytest.mark.parametrize("fault", MISTRACKED)
def test_nothing_in_the_recordings_makes_an_obstacle_safe(fault):
    constraint = learn(MISTRACKED[fault](flow()))
    assert constraint.predict([[0, 0]])[0] > 0
    assert not sure(constraint, GRID[DISC]).any()


def test_a_small_obstacle_in_a_long_corridor_is_found():
    constraint = learn(flow(np.linspace(-60, 60, 601)) * 6)
    assert constraint.predict([[0, 0]])[0] > 0
    assert sure(constraint, GRID[DISC]).mean() < 0.02


def test_noisy_straight_walks_give_a_usable_constraint():
    rng = np.random.default_rng(0)
    walks = [np.c_[X, 0 * X + y] + rng.normal(0, 0.004, (41, 2)) for y in np.linspace(0, 1, 6)]
    fit = ConstraintLearner(Point()).learn([Recording(walk) for walk in walks], rng)
    assert sure(fit.constraint, [[0, 0.4], [0, 3]]).tolist() == [True, False]


def test_an_optimal_motion_is_not_safe_where_it_only_bridges_a_gap():
    bend = np.c_[X, 1.5 - 0.4 * np.abs(X)] + np.random.default_rng(0).normal(0, 0.002, (41, 2))
    seen = np.abs(X) > 1.5
    recordings = [Recording(bend, times=X), Recording((bend + np.array([0, 6]))[seen], times=X[seen])]
    learner = ConstraintLearner(Point(), trust="optimal", cost="stated")
    evidence = learner.examine(recordings)
    guessed = evidence.paths[1][np.abs(evidence.paths[1][:, 0]) < 0.8]
    assert len(evidence.observed) == 3
    assert not sure(learner.fit(evidence, np.random.default_rng(0), folds=0).constraint, guessed).any()


def test_a_negative_margin_is_refused():
    with pytest.raises(InputError, match="margin"):
        find_detours(flow(), -0.1)


def test_each_shortcut_is_a_chord_of_its_motion_and_passes_through_its_ball():
    paths = flow()
    detours = find_detours(paths)
    assert set(detours.contacts.demos) == {0, 1, 2, 3}
    for demo, shortcut, centre in zip(detours.contacts.demos, detours.shortcuts, detours.blocked, strict=True):
        motion = SegmentDistance(np.stack([paths[demo][:-1], paths[demo][1:]], axis=1))
        assert motion.squared(shortcut).max() < 1e-12
        assert SegmentDistance(shortcut[None]).squared(centre[None]) < motion.squared(centre[None])


@pytest.mark.parametrize(("count", "seed"), [(5, 0), (30, 1), (30, 2), (150, 3)])
def test_sway_is_no_obstacle(count, seed):
    assert not len(find_detours(hall(count, seed)).radii)


def test_an_empty_hall_gives_a_usable_constraint():
    constraint, rng = learn(hall(30), folds=3), np.random.default_rng(0)
    assert (constraint.predict(rng.uniform([-3, -3], [7, 15], (2000, 2)))[0] < 0).all()
    assert sure(constraint, rng.uniform([1, 1], [3, 11], (500, 2))).mean() > 0.97
    assert not sure(constraint, [[-1, 6], [5, 6]]).any()
    assert any("no obstacle was found" in reason for reason in constraint.verdict.reasons)


def test_a_turn_to_arrive_is_no_obstacle(monkeypatch):
    share = np.linspace(1, 0, 80)[:, None]
    paths = [share * start + 0.08 * (1 - np.exp(-12 * share)) * [0, 1] for start in np.c_[[1] * 4, [0, 0.1, 0.2, 0.3]]]
    assert not len(find_detours(paths).radii)
    monkeypatch.setattr(balls, "_APPROACH", 1e-9)
    assert len(find_detours(paths).radii)


def test_one_stray_motion_does_not_erase_an_obstacle():
    with pytest.warns(GpclWarning, match="runs through what the others go round"):
        constraint = learn([*flow(), np.c_[X, 0.1 + 0.02 * X]])
    assert overlap(constraint.predict(GRID)[0] > 0, DISC) > 0.6
    assert not sure(constraint, GRID[DISC]).any()


def test_a_motion_that_winds_through_a_gap_is_believed(monkeypatch):
    paths = [*flow(), np.c_[X, 0.35 * np.abs(X).clip(max=2)]]
    assert not find_detours(paths).strays
    monkeypatch.setattr(selection, "_OWN_BEND", 0.0)
    assert list(find_detours(paths).strays) == [4]


def test_the_way_across_a_gap_in_the_tracking_is_not_safe():
    paths = [path[np.abs(X) > 1.3] if index < 2 else path for index, path in enumerate([*flow()[1:3], *flow()])]
    with pytest.warns(GpclWarning, match="jumps in demonstration '0', '1'"):
        constraint = learn(paths)
    assert overlap(constraint.predict(GRID)[0] > 0, DISC) > 0.6
    assert not sure(constraint, GRID[DISC]).any()


@pytest.mark.parametrize("body", [None, Body([(0, 0)], [0.1])])
def test_a_wall_is_not_safe_because_motions_were_hidden_while_they_went_round_it(body):
    """Each reappears under three steps from where it was last seen, so only its clock shows the gap."""
    recordings, wall = [], np.c_[np.zeros(41), np.linspace(-2, 2, 41)]
    for y in (-1, -0.5, 0, 0.5):
        before = np.linspace([-6, y - 2], [-0.6, y], 12)
        times = 0.4 * np.r_[0:12, 26:38]
        recordings.append(Recording(np.vstack([before, before[::-1] * [-1, 1]]), times=times))
    learner = ConstraintLearner(Point().with_body(body) if body else Point(), trust="suboptimal")
    with pytest.warns(GpclWarning, match="jumps in demonstration '0', '1', '2', '3'"):
        constraint = learner.learn(recordings, np.random.default_rng(0), folds=0).constraint
    assert not sure(constraint, wall).any()
    assert sure(constraint, before[:-1]).all()


def test_samples_that_arrive_in_bursts_leave_no_gap():
    times = np.arange(800) // 8 * 0.1 + np.arange(800) % 8 * 1e-4
    walk = Recording(np.linspace([0, 0], [10, 0], 800), times=times)
    assert len(ConstraintLearner(Point(), trust="suboptimal").examine([walk]).observed) == 1


@pytest.mark.parametrize(
    "paths",
    [
        [np.zeros((1, 2))],
        [np.zeros((5, 2)), np.ones((1, 2))],
        [np.c_[X], np.c_[X[::-1]]],
        [np.c_[X, X]] * 3,
        [np.array([[0.0, 0], [1, 1]])],
    ],
)
def test_motions_without_a_bend_block_nothing(paths):
    detours = find_detours(paths)
    assert (len(detours.radii), len(detours.contacts), detours.margin, detours.strays) == (0, 0, 0.0, {})


@pytest.mark.parametrize(("family", "seed", "least"), [("reach2d", 9, 75), ("reach3d", 3, 50)])
def test_simulated_demonstrators(family, seed, least):
    each = scene(family, seed, 8 if family == "reach3d" else None)
    scores = scene_scores(learn(each.paths), each, 4000)
    assert scores["iou"] > least
    assert scores["obstacle_area_sure"] < 0.5


@pytest.mark.parametrize(
    ("name", "off", "seed"), [("_NEAR_BEST", 0.0, 8), ("_DEFLECTION_WEIGHT", 1e3, 23), ("_LEAST_MARGIN", 0.0, 1)]
)
def test_each_rule_of_the_selection_sharpens_the_shape(monkeypatch, name, off, seed):
    whole = ball_overlap(scene("reach2d", seed))
    monkeypatch.setattr(selection, name, off)
    assert whole > ball_overlap(scene("reach2d", seed)) + 0.03


def test_the_boundary_is_unsure_without_moving(monkeypatch):
    detours, visited = find_detours(flow()), np.vstack(flow())
    unsure = blocked.blocked_surface(detours, visited, 2.0, "matern32", 200)
    monkeypatch.setattr(blocked, "_BOUNDARY_NOISE", 0.0)
    exact = blocked.blocked_surface(detours, visited, 2.0, "matern32", 200)
    np.testing.assert_allclose(unsure.mean(GRID), exact.mean(GRID), atol=1e-8)
    boundary = GRID[np.abs(detours.depth(GRID)) < 0.03]
    assert np.median(unsure.marginals(boundary)[1] / exact.marginals(boundary)[1]) > 2


def test_motions_are_sure_even_without_a_margin(monkeypatch):
    states = np.vstack(flow())
    assert sure(learn(flow(), margin=0.0), states).all()
    monkeypatch.setattr(fitter, "condition_below", lambda surface, *_: surface)
    assert not sure(learn(flow(), margin=0.0), states).all()


def test_obstacle_radius_still_sets_how_far_it_is_sure():
    beside = [[3.0, 0.55]]
    assert sure(flow_constraint(), beside).all()
    assert not sure(learn(flow(), fitter=GaussianFitter(obstacle_radius=0.02)), beside).any()


def test_a_cover_keeps_few_of_many_motions_and_comes_near_them_all():
    paths = hall(600)
    kept = covering(paths, 0.2)
    segments = np.concatenate([np.stack([path[:-1], path[1:]], axis=1) for path in kept])
    assert len(kept) < 100
    assert SegmentDistance(segments).squared(np.vstack(paths)[::7]).max() < 2 * 0.2**2


def test_one_point_stands_for_each_cell():
    points = np.random.default_rng(0).normal(size=(500, 3))
    cells = np.round((points - points[0]) / 0.7)
    assert one_per_cell(points, 0.7).tolist() == sorted(np.unique(cells + 0.0, axis=0, return_index=True)[1])


@pytest.mark.parametrize(
    ("name", "file", "targets"),
    [
        ("d3il", "demos", (0.2, 95, 25)),
        ("d3il", "few", (0.5, 80, 18)),
        ("thor_magni", "demos", (1, 92, 25)),
        ("thor_magni", "few", (1.5, 75, 20)),
    ],
)
def test_public_recordings(shared, name, file, targets):
    def paths(stem):
        return [each.states for each in read_recordings(shared / "outside" / name / f"{stem}.csv", Point())]

    def table(stem):
        return np.loadtxt(shared / "outside" / name / f"{stem}.csv", delimiter=",", skiprows=1)

    probes, centres = table("probe"), table("obstacles")[:, :2]
    scores = recording_scores(
        learn(paths(file)), probes[:, :2], probes[:, 2] > 0, paths("demos"), paths("unseen"), centres
    )
    assert scores["obstacle_area_sure"] <= targets[0]
    assert scores["unseen_states_sure"] >= targets[1]
    assert scores["overlap"] >= targets[2]
    assert scores["obstacles_found"] == 100
