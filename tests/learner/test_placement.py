"""Contacts of a body, against where the demonstrator's spheres truly touched the world."""

from dataclasses import replace

import numpy as np
import pytest

from gpcl.agents.demonstrator import Demonstrator
from gpcl.agents.learner import BoxFitter, ConstraintLearner, NetworkFitter, PaperFitter
from gpcl.envs.files import read_trajectories
from gpcl.envs.robots import Arm, Body
from gpcl.envs.tasks import Task, make_task
from gpcl.envs.trajectory import Query, Recording
from gpcl.envs.worlds import Boxes, Solid, Solids
from gpcl.errors import NoContactsError

WEIGHTS = {f"path_q{joint + 1}": weight for joint, weight in enumerate([1, 2, 1.5, 1, 0.7, 0.5, 1])}


def examine(robot, demonstrations, cost="stated"):
    return ConstraintLearner(robot, trust="optimal", cost=cost).examine(demonstrations)


def lengths(vectors):
    return np.linalg.norm(vectors, axis=-1)


def gaps(task, motion):
    """(steps, spheres): the true distance of each from the world."""
    centres = task.robot.kinematics.centres(motion.states)
    return -task.world.value(centres.reshape(-1, 3)).reshape(centres.shape[:2]) - task.robot.collision_body.radii


@pytest.fixture(scope="module")
def panda():
    pytest.importorskip("pybullet")
    demonstrator = Demonstrator(replace(make_task("panda"), meshes=False), attempts=1, cost=WEIGHTS)
    return demonstrator.task, demonstrator.demonstrate(np.random.default_rng(0), 8)


@pytest.fixture(scope="module")
def exact(panda):
    return examine(panda[0].robot, panda[1])


def test_each_robust_contact_has_the_true_sphere_place_and_normal(panda, exact):
    (task, motions), found = panda, exact.robust_contacts()
    touching = np.array([gaps(task, each) < 1e-6 for each in motions])
    assert touching[found.demos, found.steps, found.spheres].all()
    assert len(found) > 0.9 * touching.sum() > 20
    assert len(set(found.spheres)) >= 4
    assert np.abs(task.world.value(found.points)).max() < 1e-5
    assert task.world.value(found.points + 0.01 * found.normals) == pytest.approx(0.01, abs=1e-5)
    assert not found.point_noise.any()
    assert exact.verdict.level == "good"


def test_two_spheres_that_press_at_once_both_get_a_contact(panda):
    task, line = panda[0], np.linspace([-0.6, 0.3, 0, -1.2, 0, 2, 1.5], [0.6, 0.3, 0, -1.2, 0, 2, 1.5], 41)
    # One ball is in the way of the top of the elbow, and another of the underside of the hand.
    spheres, normals = [5, 13], np.array([(0.0, 0.0, 1.0), (-0.6, 0.0, -0.8)])
    reaches = task.robot.collision_body.radii[spheres] + 0.05 - np.array([0.01, 0.015])
    centres = task.robot.kinematics.centres(line)[20, spheres] + reaches[:, None] * normals
    balls = Solids(3, [Solid("ellipsoid", each, [0.05] * 3) for each in centres])
    task = replace(task, world=balls, robot=task.robot.with_cost(dict.fromkeys(WEIGHTS, 1)))
    motion, forces = Demonstrator(task).solve_with_forces(Query(line[0], line[-1]), line[1:-1], len(line))
    found, pressing = examine(task.robot, [motion]).robust_contacts(), lengths(forces) > 1e-6
    together = np.argwhere(pressing & (pressing.sum(axis=1, keepdims=True) == 2)).tolist()
    assert len(together) >= 4
    assert all(each in np.c_[found.steps, found.spheres].tolist() for each in together)
    pushes = forces[found.steps, found.spheres]
    assert found.normals == pytest.approx(pushes / lengths(pushes)[:, None], abs=1e-3)


def test_a_force_that_either_of_two_discs_explains_is_not_robust():
    # Only two joints move the second link, so any disc on it can give any force that another can.
    def contacts(*along):
        robot = Arm().with_body(Body([(each, 0) for each in along], [0.1] * len(along), ["link2"] * len(along)))
        evidence = examine(robot, [motion])
        return evidence.contacts.joined(evidence.unplaced)

    robot, post = Arm().with_body(Body([(0.9, 0)], [0.1], ["link2"])), Solid("ellipsoid", (1.9, 0), (0.3, 0.3))
    task = Task("post", robot, Solids(2, [post]), [(-3, -3), (3, 3)], 1, 25, goal_window=np.outer([-3, 3], np.ones(3)))
    motion = Demonstrator(task).solve(Query([-1.1, 0.6, 0], [0.5, 0.6, 0]), [(-0.7, 1.6, 0)])
    alone, either = contacts(0.9), contacts(0.9, 0.5)
    assert len(alone) > 2
    assert alone.robust.all()
    assert lengths(alone.points - post.centre) == pytest.approx(0.3, abs=1e-5)
    assert not either.robust.any()


def test_other_spheres_than_the_demonstrators_give_a_verdict_and_places_with_errors(panda):
    task, motions = panda
    own = task.robot.collision_body
    shifts = np.random.default_rng(0).normal(0, 0.008, own.centres.shape)
    evidence = examine(
        task.robot.with_body(Body(own.centres + shifts, own.radii + lengths(shifts), own.links)), motions
    )
    found = evidence.contacts
    assert evidence.verdict.level == "limited"
    assert "body is not these spheres" in evidence.verdict.reasons[0]
    assert len(found) > 15
    assert np.mean(np.abs(task.world.value(found.points)) < 3 * found.point_noise) > 0.9


@pytest.mark.filterwarnings("ignore:some demonstrations exceed the known limits")
def test_a_radius_that_is_too_large_is_named_and_cut(panda, exact):
    task, motions = panda
    own, sphere = task.robot.collision_body, np.bincount(exact.contacts.spheres).argmax()
    radii = own.radii + 0.03 * (np.arange(len(own)) == sphere)
    evidence = examine(task.robot.with_body(Body(own.centres, radii, own.links)), motions)
    assert f"Sphere {sphere} passes" in evidence.verdict.reasons[0]
    assert own.radii[sphere] - 1e-4 < evidence.radii[sphere] < radii[sphere] - 0.005
    assert np.delete(evidence.radii - own.radii, sphere) == pytest.approx(0)


def test_the_joints_weights_are_inferred_and_the_contacts_stay_on_the_boundary(panda):
    task, motions = panda
    evidence = examine(task.robot.with_cost(dict.fromkeys(WEIGHTS, 1)), motions, "auto")
    inferred = evidence.cost.weights
    assert {name: inferred[name] / inferred["path_q1"] for name in WEIGHTS} == pytest.approx(WEIGHTS, rel=0.02)
    assert len(found := evidence.robust_contacts()) > 20
    assert np.abs(task.world.value(found.points)).max() < 1e-3


def test_noisy_joints_give_places_within_their_stated_errors(panda):
    (task, motions), rng = panda, np.random.default_rng(0)
    evidence = examine(task.robot, [Recording(rng.normal(each.states, 3e-4)) for each in motions])
    found = evidence.contacts
    misses = np.abs(task.world.value(found.points))
    assert len(found) >= 8
    assert np.median(misses) < 0.003
    assert (misses < 3 * found.point_noise).all()
    assert (evidence.radii < task.robot.collision_body.radii)[2:].all()


@pytest.mark.filterwarnings("ignore:plans keep only the given spheres clear")
def test_the_reference_set_is_placed_within_a_millimetre_and_none_wrongly(shared):
    pytest.importorskip("pybullet")
    folder = shared / "reference" / "panda"
    task, touches = make_task("panda", spheres=folder / "spheres.csv"), folder / "touches.csv"
    found = examine(task.robot, read_trajectories(folder / "demos.csv", task.robot)).robust_contacts()
    truth = np.loadtxt(touches, delimiter=",", skiprows=1)
    same_step = (truth[:, None, 0] == found.demos) & (truth[:, None, 1] == found.steps)
    matched = same_step & (lengths(truth[:, None, 3:6] - found.points) < 1e-3)
    missed, steps = (len(np.unique(rows[:, :2], axis=0)) for rows in (truth[~matched.any(axis=1)], truth))
    assert missed <= 0.05 * steps
    # The list leaves out the faintest forces.
    assert (matched.any(axis=0) == same_step.any(axis=0)).all()
    assert np.abs(task.world.value(found.points)).max() < 1e-3


@pytest.fixture(scope="module")
def past_a_box():
    robot = Arm().with_body(Body([(0.2, 0), (0.5, 0), (0.9, 0)], [0.12] * 3, ["link3"] * 3))
    box, poses = Boxes([(1.9, -0.4)], [(2.6, 0.4)]), np.outer([-1.5, 1.5], np.ones(3))
    task = Task("box", robot, box, [(-3, -3), (3, 3)], 3, 40, goal_window=poses)
    return robot, Demonstrator(task, attempts=1).demonstrate(np.random.default_rng(0))


@pytest.mark.parametrize("fitter", [PaperFitter(epochs=20), NetworkFitter(epochs=8), BoxFitter(boxes=1)])
def test_a_baseline_learns_in_the_workspace_or_refuses(past_a_box, fitter):
    (robot, motions), rng = past_a_box, np.random.default_rng(0)
    constraint = fitter.fit(examine(robot, motions), rng).constraint
    assert constraint.axes == ("x", "y")
    assert (constraint.predict([(2.05, 0), (1.6, 0)])[0] > 0).tolist() == [True, False]
    with pytest.raises(NoContactsError, match="learner=gp"):
        ConstraintLearner(robot, fitter, trust="suboptimal").learn(motions, rng)


def test_the_verdict_on_a_suboptimal_arm_does_not_deny_its_detours(past_a_box):
    robot, motions = past_a_box
    verdict = ConstraintLearner(robot, trust="suboptimal").learn(motions, np.random.default_rng(0)).constraint.verdict
    assert (verdict.level, len(verdict.reasons)) == ("limited", 1)
    assert "does not show which link avoided what" in verdict.reasons[0]
