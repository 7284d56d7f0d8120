"""Each stage of `learner=gp` on a small world of its own: the right result with it, and a wrong one without."""

from functools import cache

import numpy as np
import pytest

from gpcl.agents.demonstrator import Demonstrator
from gpcl.agents.learner import ConstraintLearner, GaussianFitter
from gpcl.envs.robots import Point
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.envs.worlds import Boxes, Ellipsoids
from gpcl.scripts.benchmarks.ablation import STAGES, without
from gpcl.scripts.benchmarks.random_worlds import errands

WINDOW = [(-5, -5), (5, 5)]
CORNERS = [(-2.5, 1), (2.5, 1), (-2.5, -1), (2.5, -1)]


def straight(start, goal, steps=30):
    path = np.linspace(start, goal, steps)
    return Trajectory(path, np.diff(path, axis=0))


def learn(task, demonstrations, **settings):
    learner = ConstraintLearner(task.robot, GaussianFitter(**settings))
    evidence = learner.examine(demonstrations)
    return task, evidence, learner.fit(evidence, np.random.default_rng(0), folds=0).refit


@cache
def box():
    """Long steps round a box, which cut its corners."""
    task = Task("box", Point(), Boxes([(-2.5, -1)], [(2.5, 1)]), WINDOW, 4, 20)
    ends = [((-4, -0.5), (4, 0.2), 1), ((-4, 0.4), (3.8, -0.3), -1), ((-3.4, 0), (4.3, 0), 1), ((-4.2, 0), (3, 0), -1)]
    solve = Demonstrator(task).solve
    return learn(task, [solve(Query(a, b), [(-2.6, 1.1 * side), (2.6, 1.1 * side)], 18) for a, b, side in ends])


@cache
def clipped():
    """And a straight demonstration, whose states are safe although a step cuts the box's corner."""
    task, evidence, _ = box()
    return learn(task, [*evidence.demonstrations, straight([1.17, 2.27], [3.77, -0.33], 6)])


@cache
def discs():
    """Demonstrations between random places, among discs of many sizes."""
    rng = np.random.default_rng(3)
    centres = np.stack(np.meshgrid(*[[-3.6, -1.2, 1.2, 3.6]] * 2), axis=-1).reshape(-1, 2) + rng.uniform(
        -0.3, 0.3, (16, 2)
    )
    task = Task("discs", Point(), Ellipsoids(centres, np.outer(rng.uniform(0.2, 0.85, 16), [1, 1])), WINDOW, 14, 50)
    return learn(task, errands(task, 14, rng))


@cache
def lanes():
    """A large disc that all touch, and lanes far from it: two that leave a narrow gap, and one of long steps."""
    task = Task("lanes", Point(max_control=3), Ellipsoids([(0, 0)], [(2, 2)]), WINDOW, 4, 40)
    turns = [np.array([[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]]) for a in np.arange(6) * np.pi / 3]
    round_it = [Demonstrator(task).solve(Query(*np.array([[-3, 0.5], [3, 0.5]]) @ turn)) for turn in turns]
    beside = [straight([x, -5], [x, 5]) for x in (6.0, 6.8)]
    return learn(task, [*round_it, *beside, straight([-8, -5], [-8, 5], 5)])


@cache
def few_normals():
    """That disc, with room for only a few of its contacts."""
    task, evidence, _ = lanes()
    return learn(task, evidence.demonstrations, max_contacts=4)


def risk(points):
    return lambda task, evidence, constraint: 1 - constraint.pointwise_safety(points).min()


def safety(points):
    return lambda task, evidence, constraint: constraint.pointwise_safety(points).max()


def safety_of_the_corners(task, evidence, constraint):
    return constraint.pointwise_safety(CORNERS).mean()


def offset_of_the_top_face(task, evidence, constraint):
    return np.abs(constraint.predict(np.linspace([-2, 1], [2, 1], 9))[0]).max()


def offset_of_the_corners(task, evidence, constraint):
    return -constraint.predict(CORNERS)[0].mean()


def sure_depth_in_the_disc(task, evidence, constraint):
    angles, depths = np.linspace(0, 2 * np.pi, 200), np.linspace(0, 0.5, 101)
    ring = np.c_[np.cos(angles), np.sin(angles)]
    return max((depth for depth in depths if constraint.is_safe((2 - depth) * ring, 0.01).any()), default=0)


def greatest_mean_on_states(task, evidence, constraint):
    return constraint.predict(evidence.visited)[0].max()


def unsure_clear_states(task, evidence, constraint):
    clear = evidence.visited[task.world.clearance(evidence.visited)[0] > 0.05]
    return 100 * np.mean(constraint.pointwise_safety(clear) < 0.99)


# For each stage: its world, a fault that it mends, and a limit on that fault which only the whole learner keeps.
CASES = {
    "flat faces": (box, offset_of_the_top_face, 0.01),
    "edges": (box, offset_of_the_corners, 0.05),
    "other contacts": (few_normals, sure_depth_in_the_disc, 0.01),
    "inequalities": (discs, greatest_mean_on_states, 0.05),
    "their tolerance": (box, offset_of_the_top_face, 0.001),
    "motion between states": (lanes, risk([[-8, 1.25]]), 0.001),
    "distrust of cutting steps": (clipped, safety([[2.47, 0.97]]), 0.99),
    "gain on the motion": (discs, unsure_clear_states, 1),
    "gain off the motion": (box, safety_of_the_corners, 0.88),
    "unseen obstacles": (lanes, safety([[12, 0]]), 0.7),
    "their rate from novelty": (lanes, safety([[7.6, 0]]), 0.985),
    "their smaller size": (lanes, safety([[6.4, 0]]), 0.998),
    "gaps too narrow for them": (lanes, risk([[6.4, 0]]), 0.01),
}


def test_every_stage_has_a_case():
    assert {*CASES, "nothing"} == set(STAGES)


@pytest.mark.parametrize("stage", CASES)
def test_a_stage_earns_its_place(stage):
    world, fault, limit = CASES[stage]
    task, evidence, refit = world()
    with without(stage):
        lacking = refit(evidence)
    assert fault(task, evidence, refit(evidence)) < limit < fault(task, evidence, lacking)
