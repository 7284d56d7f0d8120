"""Known shapes, against the geometry that made their contacts."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import special_ortho_group

from gpcl.agents.demonstrator import Demonstrator
from gpcl.agents.learner import ConstraintLearner, GaussianFitter, IncrementalLearner
from gpcl.agents.learner.evidence import Contacts, Evidence
from gpcl.agents.planner import GPCCRRT, PlannerSettings
from gpcl.agents.report import Report
from gpcl.envs.robots import Point
from gpcl.envs.scoring import score
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query, Recording, Trajectory
from gpcl.envs.worlds import Solid
from gpcl.errors import GpclWarning, InputError, UnknownNameError
from gpcl.scripts import custom
from gpcl.scripts.benchmarks.rooms import Room
from gpcl.scripts.benchmarks.shapes import deviations

BOX = Solid("box", (-1.8, 0), (1, 0.6), angle=0.5)
BALL = Solid("ellipsoid", (1.8, 1.5), (0.8, 0.8))


def fitted(evidence, *shapes):
    return GaussianFitter(kernel="matern32", iterations=8, shapes=shapes).fit(evidence, None).constraint


def learner(*shapes):
    return ConstraintLearner(Point(), GaussianFitter(iterations=8, shapes=shapes), "optimal", cost="stated")


@cache
def room():
    """Optimal motions that pass each of a turned box and a ball in four directions."""
    task = Task("room", Point(), Room(2, [BOX, BALL]), [(-4, -4), (4, 4)], 8, 30)
    solve, demonstrations = Demonstrator(task).solve, []
    for turn in 0.6 + np.pi / 2 * np.arange(4):
        along, across = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
        for centre in (BOX.centre, BALL.centre):
            guess = centre + np.array([-1.7 * along, 1.3 * across, 1.7 * along])
            demonstrations.append(solve(Query(guess[0], guess[-1]), guess, 30))
    return task, learner().examine(demonstrations)


@cache
def room_constraint():
    return learner("box", "ball").fit(room()[1], np.random.default_rng(0)).constraint


def grazes(points, outward, noise=0.0, seed=0):
    """Evidence of short motions, each of which touches one of these points."""
    rng, (count, size) = np.random.default_rng(seed), points.shape
    along = rng.normal(size=points.shape)
    along -= (along * outward).sum(axis=1, keepdims=True) * outward
    paths = points[:, None] + 0.2 * np.stack([outward - along, 0 * along, outward + along], axis=1)
    normals = -outward + noise * rng.normal(size=points.shape)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    moved = points + noise * rng.normal(size=(count, 1)) * outward
    contacts = Contacts.exact(range(count), np.ones(count), moved, normals, np.ones(count))
    across = np.eye(size) - normals[:, :, None] * normals[:, None]
    contacts = replace(contacts, point_noise=np.full(count, noise), normal_noise=noise**2 * across)
    robot = Point(tuple("abcde"[:size]))
    return Evidence(robot, [Trajectory(path, np.diff(path, axis=0)) for path in paths], contacts)


def on_ball(count, size, rng):
    directions = rng.normal(size=(count, size))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def on_box(halves, faces, rng, each=4):
    """Points and outward normals. Face 2 i is on the positive side of axis i, and face 2 i + 1 on the negative."""
    outward = np.kron(np.eye(len(halves)), [[1], [-1]])[np.repeat(faces, each)]
    return np.where(outward != 0, outward, rng.uniform(-0.95, 0.95, outward.shape)) * halves, outward


def test_a_turned_box_and_a_ball_are_found_from_demonstrations():
    task, constraint = room()[0], room_constraint()
    ball, box = sorted((each.describe() for each in constraint.shapes), key=lambda each: each["kind"])
    assert [*ball["centre"], ball["radius"]] == pytest.approx([1.8, 1.5, 0.8], abs=1e-3)
    assert [*box["centre"], *sorted(box["lengths"])] == pytest.approx([-1.8, 0, 1.2, 2], abs=1e-3)
    assert np.abs(box["axes"] @ BOX.rotation).max(axis=1) == pytest.approx(1, abs=1e-6)
    result = score(constraint, task, 4000)
    assert (result.error(), result.fs(), constraint.verdict.level) == (0, 0, "good")


def test_three_kinds_in_space_are_told_apart_and_counted():
    rng = np.random.default_rng(0)
    turn, ring = special_ortho_group.rvs(3, random_state=rng), np.c_[on_ball(14, 2, rng), np.zeros(14)]
    box, first, second = on_box(np.array([1, 0.5, 0.8]), range(6), rng), on_ball(10, 3, rng), on_ball(10, 3, rng)
    side = 0.4 * ring + np.outer(rng.uniform(-1, 1, 14), [0, 0, 1])
    points = np.vstack([box[0], side + np.array([3, 0, 0]), 0.7 * first + 3, 0.5 * second - 3])
    evidence = grazes(points @ turn.T, np.vstack([box[1], ring, first, second]) @ turn.T)
    found = [each.describe() for each in fitted(evidence, "plane", "box", "cylinder", "ball").shapes]
    small, large, box, cylinder = sorted(found, key=lambda each: (each["kind"], each.get("radius")))
    assert [each["radius"] for each in (small, large, cylinder)] == pytest.approx([0.5, 0.7, 0.4], abs=1e-4)
    assert abs(cylinder["axis"] @ turn[:, 2]) == pytest.approx(1)
    assert sorted(box["lengths"]) == pytest.approx([1, 1.6, 2], abs=1e-4)
    # Nothing touched the cylinder's ends.
    assert (cylinder["faces_touched"], cylinder["length_error"] > 0.3) == (1, True)


@pytest.mark.parametrize("size", [1, 2, 4])
def test_a_plane_stays_unsafe_far_beyond_its_contacts(size):
    rng = np.random.default_rng(size)
    normal, points = on_ball(1, size, rng)[0], rng.normal(size=(12, size))
    points += np.outer(2 - points @ normal, normal)
    evidence = grazes(points, np.tile(-normal, (12, 1)))
    beyond = 20 * (points - 2 * normal) + np.outer(np.geomspace(3, 1e4, 12), normal)
    assert (fitted(evidence, "plane").pointwise_safety(beyond) < 1e-3).all()
    assert (fitted(evidence).pointwise_safety(beyond) > 0.5).any()


def test_a_speed_limit_that_binds_from_the_first_step_is_found_in_noisy_recordings():
    task, rng = (
        custom.task(f"{Path(__file__).parents[2]}/examples/robots/speed_limit.py:town"),
        np.random.default_rng(0),
    )
    solve = Demonstrator(task).solve
    exact = [solve(Query(np.array([0, side]), np.array([2.0, 0])), steps=20) for side in (3.0, -3.5, 4.0)]
    evidence = replace(learner(), robot=task.robot).examine([Recording(rng.normal(e.states, 0.002)) for e in exact])
    assert len(evidence.demonstrations) == 3
    (plane,) = (each.describe() for each in fitted(evidence, "plane").shapes)
    assert plane["point"] == pytest.approx([1.2], abs=min(3 * plane["point_error"][0], 0.03))


def test_an_untouched_face_stays_unsure_as_a_whole():
    evidence = grazes(*on_box(np.array([1.0, 1.0]), [1, 2, 3], np.random.default_rng(1), each=6))
    constraint = fitted(evidence, "box")
    (box,) = constraint.shapes
    assert box.touched.sum() == 3
    face = np.c_[np.full(5, 1.4), np.linspace(-0.6, 0.6, 5)]
    assert (np.abs(constraint.pointwise_safety(face) - 0.5) < 0.45).all()
    assert (constraint.pointwise_safety([[0, 0], [-0.95, 0.95]]) < 0.01).all()
    # One parameter moves all of the face, so its points are safe together or not at all.
    inner = face - [0.2, 0]
    assert constraint.safety_probability(inner) == pytest.approx(constraint.pointwise_safety(inner).min(), abs=0.01)


def test_error_bars_match_the_scatter_of_noisy_fits():
    rng, scores = np.random.default_rng(0), []
    outward, refit = on_ball(12, 4, rng), None
    for seed in range(25):
        evidence = grazes(1.5 * outward + 1, outward, 0.02, seed)
        refit = refit or GaussianFitter(iterations=8, shapes=["ball"]).fit(evidence, rng).refit
        ball = refit(evidence).shapes[0].describe()
        errors = np.r_[ball["centre"], ball["radius"]] - [1, 1, 1, 1, 1.5]
        scores.append(errors / np.r_[ball["centre_error"], ball["radius_error"]])
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.25


def test_a_box_is_found_in_noisy_recordings():
    (task, exact), rng = room(), np.random.default_rng(0)
    evidence = learner().examine([Recording(rng.normal(each.states, 0.004)) for each in exact.demonstrations])
    found = fitted(evidence, "box", "ball").shapes
    assert sorted(each.kind for each in found) == ["ball", "box"]
    assert max(deviations(each, task.world).max() for each in found) < 3


def test_one_demonstration_does_not_show_a_cylinder():
    turns = np.linspace(0, 1.5, 10)
    outward = np.c_[np.cos(turns), np.sin(turns), 0 * turns]
    apart = grazes(outward + np.outer(turns, [0, 0, 0.5]), outward)
    assert [each.kind for each in fitted(apart, "cylinder").shapes] == ["cylinder"]
    with pytest.warns(GpclWarning, match="no cylinder was fitted"):
        fitted(replace(apart, contacts=replace(apart.contacts, demos=np.zeros(10, dtype=int))), "cylinder")


@pytest.mark.parametrize("kind", ["plane", "box", "ball"])
def test_a_wrong_or_partial_guess_makes_nothing_falsely_safe(kind):
    task, evidence = room()
    with pytest.warns(GpclWarning, match="no plane was fitted") if kind == "plane" else np.errstate():
        result = score(fitted(evidence, kind), task, 4000)
    assert result.fs() == 0
    assert result.error() < 0.3


def test_a_warm_start_keeps_the_shapes():
    demonstrations, rng = room()[1].demonstrations, np.random.default_rng(0)
    incremental = IncrementalLearner(learner("box", "ball"), folds=0)
    incremental.add(demonstrations[:7], rng)
    fit = incremental.add(demonstrations[7:], rng)
    assert len(fit.losses) == 1, "a fresh start trains both kernels"
    assert score(fit.constraint, room()[0], 4000).error() < 0.03


def test_a_plan_does_not_clip_a_sharp_corner():
    task, demonstration = room()[0], room()[1].demonstrations[0]
    planner = GPCCRRT(
        task.robot, room_constraint(), PlannerSettings(delta=0.3, time_budget=120), np.random.default_rng(0)
    )
    plan = planner.plan(Query(demonstration.states[0], demonstration.states[-1]))
    shares = np.linspace(0, 1, 200)[:, None, None]
    assert not task.world.unsafe(((1 - shares) * plan.points[:-1] + shares * plan.points[1:]).reshape(-1, 2)).any()


def test_the_report_lists_each_shape_with_its_error_bars():
    page = Report(room_constraint()).page([])
    assert "Shapes fitted: " in page
    assert "<td>radius 0.800" in page
    assert "± 0.00" in page
    assert "<td>4 of 4</td>" in page


def test_detours_give_no_shape_and_say_so():
    exact, rng = room()[1], np.random.default_rng(0)
    wary = replace(learner("box"), trust="suboptimal", margin=0.0)
    with pytest.warns(GpclWarning, match="no box was fitted: shapes need contacts"):
        fit = wary.learn(exact.demonstrations, rng, folds=0)
    assert (fit.constraint.kind, fit.figures["shapes"]) == ("gaussian", 0)


def test_bad_kinds_are_named():
    with pytest.raises(UnknownNameError, match=r"cube.*ball, box, cylinder, plane|cube.*plane, box, cylinder, ball"):
        GaussianFitter(shapes=["box", "cube"])
    with pytest.raises(InputError, match="must be a list"):
        GaussianFitter(shapes=3)
    outward = on_ball(5, 4, np.random.default_rng(0))
    with pytest.raises(InputError, match="a cylinder needs two or three axes"):
        fitted(grazes(outward, outward), "cylinder")


def test_the_benchmark_counts_a_miss_in_error_bars():
    box = next(each for each in room_constraint().shapes if each.kind == "box")
    moved = Solid("box", np.add(BOX.centre, [0.01, 0]), BOX.radii, angle=BOX.angle)
    expected = [0.01 / box.describe()["centre_error"][0], 0, 0, 0, 0]
    assert deviations(box, Room(2, [BALL, moved])) == pytest.approx(expected, abs=0.05)
    assert deviations(box, Room(2, [BALL])) is None
