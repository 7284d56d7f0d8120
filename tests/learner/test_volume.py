"""The volume that a body swept is safe evidence, and nothing beyond it is."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

from gpcl.agents.learner import ConstraintLearner, GaussianFitter
from gpcl.agents.learner.evidence import Contacts, Evidence
from gpcl.agents.learner.gp import fitter
from gpcl.agents.learner.gp.volume import swept_volume
from gpcl.agents.planner import GPCCRRT, PlannerSettings
from gpcl.envs.robots import Arm, Body, Point
from gpcl.envs.trajectory import Trajectory
from gpcl.gp.kernels import Kernel
from gpcl.gp.posterior import Observations, Posterior

FREE = Posterior(
    Kernel("rbf", 1.0, np.eye(2)), -10.0, Observations.of_values(np.zeros((1, 2)), np.full(1, -10.0), np.ones(1))
)
NO_CONTACTS = Contacts.exact([], [], np.empty((0, 2)), np.empty((0, 2)), [])


def moving(states):
    return Trajectory(states, np.diff(states, axis=0))


def round_the_unit_disc(radius, turns=(0.0, 2.0, 4.0), count=13):
    """A disc robot that rolls a third of the way round the unit disc, and leaves along the tangents."""
    motions, rows = [], []
    for demo, turn in enumerate(turns):
        angles = turn + np.linspace(0, 2.4, count)
        outwards, along = np.c_[np.cos(angles), np.sin(angles)], np.c_[-np.sin(angles), np.cos(angles)]
        arc, legs = (1 + radius) * outwards, np.linspace(0.25, 2.5, 10)[:, None]
        motions.append(moving(np.vstack([arc[0] - legs[::-1] * along[0], arc, arc[-1] + legs * along[-1]])))
        rows += [(demo, 10 + step, point) for step, point in enumerate(outwards)]
    demos, steps, points = map(np.array, zip(*rows, strict=True))
    contacts = Contacts.exact(demos, steps, points, -points, np.ones(len(points)))
    return Evidence(Point().with_body(Body([(0, 0)], [radius])), motions, contacts)


@pytest.fixture(scope="module")
def disc():
    evidence = round_the_unit_disc(0.5)
    return evidence, ConstraintLearner(evidence.robot).fit(evidence, np.random.default_rng(0))


@pytest.mark.parametrize("seed", range(3))
def test_the_capsules_lie_within_the_swept_volume_and_fill_it(seed):
    rng = np.random.default_rng(seed)
    robot = Arm().with_body(Body([(0.5, 0), (0.3, 0), (0.6, 0.1)], [0.2, 0.1, 0.15], ["link1", "link2", "link3"]))
    ends = rng.uniform(-1.5, 1.5, (3, 2, 3))
    evidence = Evidence(robot, [moving(np.linspace(*each, 5)) for each in ends], NO_CONTACTS)
    volume, points = swept_volume(evidence, FREE, 1.0), rng.uniform(-3, 3, (5000, 2))
    centres = robot.kinematics.centres(np.vstack([np.linspace(*each, 2000) for each in ends]))
    truth = np.min([KDTree(centres[:, k]).query(points)[0] - r for k, r in enumerate(evidence.radii)], axis=0)
    distances = np.sqrt(volume.squared(points))
    assert (truth < 0).sum() > 100
    assert (distances > truth - 0.003).all()
    assert (distances < np.maximum(truth, 0) + 0.02).all()


def test_a_fitted_spheres_excess_counts_and_a_sphere_that_may_miss_the_robot_does_not():
    body = Body([(0, 0), (0, 2)], [0.5, 0.2], excess=[0.2, 0.3])
    evidence = Evidence(Point().with_body(body), [moving(np.linspace((0, 0), (2, 0), 9))], NO_CONTACTS)
    distances = np.sqrt(swept_volume(evidence, FREE, 1.0).squared(np.array([(1, 0.49), (1, 0.6), (1, 2.0)])))
    assert distances == pytest.approx([0, 0.1, 1.5])
    assert np.abs(evidence.visited[:, 1]).max() <= 0.3


def test_an_excess_does_not_shrink_an_obstacle_that_was_touched():
    evidence = round_the_unit_disc(0.5)
    contacts = replace(evidence.contacts, point_noise=np.full(len(evidence.contacts), 0.02))
    evidence = replace(evidence, robot=Point().with_body(Body([(0, 0)], [0.7], excess=[0.2])), contacts=contacts)
    constraint = GaussianFitter().fit(evidence, np.random.default_rng(0)).constraint
    assert constraint.predict(0.95 * evidence.contacts.points)[0].min() > 0


def test_a_persons_own_pose_is_sure_with_fitted_spheres_and_the_verdict_names_the_excess():
    robot, along = Arm().with_body(Arm().covering_discs(per_link=4)), np.linspace(0, 1, 30)[:, None]
    motions = [moving(along * (1, 0.5, 0.2) + np.sin(np.pi * along) * (0, bend, 0)) for bend in (0.1, -0.1)]
    learner = ConstraintLearner(robot, trust="suboptimal")
    constraint = learner.learn(motions, np.random.default_rng(0), folds=0).constraint
    planner = GPCCRRT(robot, constraint, PlannerSettings(), np.random.default_rng(0))
    assert planner.risk_of(moving(motions[0].states[[0, 0]])) < 0.05
    assert "0.085" in str(constraint.verdict)


def test_neither_a_bridged_gap_nor_a_step_over_an_obstacle_is_swept(disc):
    evidence, fit = disc
    line, middle = moving(np.linspace((-4, 5), (4, 5), 17)), np.array([(0.0, 5.0), (0.0, 0.0)])
    bridged = replace(evidence, demonstrations=[line], bridged=[np.abs(line.states[:, 0]) < 2])
    assert swept_volume(bridged, FREE, 1.0).squared(middle)[0] == pytest.approx(1.5**2)
    leap = replace(evidence, demonstrations=[moving(np.array([(-1.6, 0.0), (1.6, 0.0)]))])
    assert swept_volume(leap, fit.constraint.surface, 1.0).squared(middle)[1] == pytest.approx(1.1**2)


def test_all_of_the_volume_is_sure_together_and_the_obstacle_is_not(disc):
    evidence, fit = disc
    points = np.random.default_rng(0).uniform(-4, 4, (4000, 2))
    swept = KDTree(np.vstack(evidence.paths)).query(points)[0] < 0.48
    radii, risks = np.linalg.norm(points, axis=1), 1 - fit.constraint.pointwise_safety(points)
    assert risks[swept & (radii > 1.1)].sum() < 1e-5
    assert risks[radii < 1].min() > 0.1
    assert fit.constraint.pointwise_safety([(9, 9)])[0] < 0.6
    assert fit.constraint.verdict.level == "good"


def test_the_volume_removes_an_obstacle_that_the_contacts_alone_suggest():
    evidence = round_the_unit_disc(0.5, turns=(0.0,))
    # The obstacle ends at its contacts: this motion's body crosses their arc's middle, and its centre does not.
    across = replace(evidence, demonstrations=[*evidence.demonstrations, moving(np.linspace((-2, 0), (0.1, -0.2), 20))])
    fits = [GaussianFitter().fit(each, np.random.default_rng(0)).constraint for each in (evidence, across)]
    before, after = (each.pointwise_safety([(0.1, 0.15)])[0] for each in fits)
    assert (before < 0.1, after > 0.99) == (True, True)


def round_a_slab(radius=0.3):
    """A disc robot that rolls round the corners of [-3, 3] x [-0.6, 0.6], and presses on none of its faces."""
    corners, motions, rows = np.array([(3, 0.6), (-3, 0.6), (-3, -0.6), (3, -0.6)]), [], []
    for demo in range(4):
        states = []
        for turn in (demo, demo + 1):
            angles = np.pi / 2 * (turn + np.array([0.05, 0.35, 0.65, 0.95]))
            outwards = np.c_[np.cos(angles), np.sin(angles)]
            arc = corners[turn % 4] + radius * outwards
            states += list(np.linspace(states[-1], arc[0], 20)[1:-1]) if states else []
            rows += [(demo, len(states) + step, corners[turn % 4], -each) for step, each in enumerate(outwards)]
            states += list(arc)
        motions.append(moving(np.array(states)))
    contacts = Contacts.exact(*map(np.array, zip(*rows, strict=True)), np.ones(len(rows)))
    return Evidence(Point().with_body(Body([(0, 0)], [radius])), motions, contacts)


@pytest.mark.parametrize(("stage", "others"), [("join_corners", ()), ("blend_normals", ("join_corners",))])
def test_each_stage_for_corners_finds_more_of_a_slab(stage, others, monkeypatch):
    inside, missed = np.random.default_rng(0).uniform((-2.95, -0.55), (2.95, 0.55), (500, 2)), []
    for without in (others, (stage,)):
        for name in without:
            monkeypatch.setattr(fitter, name, lambda first, *_: first)
        constraint = GaussianFitter().fit(round_a_slab(), np.random.default_rng(0)).constraint
        missed.append((constraint.predict(inside)[0] < 0).mean())
    assert missed[0] < missed[1] - 0.1


def test_a_bodys_noisy_contacts_get_the_likelier_kernel():
    evidence = round_the_unit_disc(0.5)
    count = len(evidence.contacts)
    errors = {"point_noise": np.full(count, 0.05), "normal_noise": np.tile(0.2**2 * np.eye(2), (count, 1, 1))}
    fit = GaussianFitter().fit(replace(evidence, contacts=replace(evidence.contacts, **errors)), None)
    # A point's would need to win by half a nat for each contact, which has three rows.
    assert 0 < 3 * (fit.losses["matern32"][-1] - fit.losses["matern52"][-1]) < 0.5
    assert fit.figures["smoothness"] == 2.5
