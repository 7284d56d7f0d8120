from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from gpcl.agents.learner import ConstraintLearner, IncrementalLearner
from gpcl.agents.learner.evidence import Contacts
from gpcl.agents.learner.gp.training import SurfaceModel, train
from gpcl.agents.learner.routes import reading
from gpcl.envs.robots import Point
from gpcl.envs.scoring import score
from gpcl.envs.trajectory import Recording, Trajectory
from gpcl.errors import InputError, NoContactsError

RNG = np.random.default_rng(0)


def through(*corners):
    states = np.concatenate([np.linspace(a, b, 8, endpoint=False) for a, b in pairwise(corners)])
    return Trajectory(states, np.diff(states, axis=0))


def test_an_update_reads_only_what_is_new_and_is_as_accurate(learned, monkeypatch):
    task, evidence, afresh = learned("car")
    learner, read, find = IncrementalLearner(ConstraintLearner(task.robot, cost="stated")), [], reading.find_contacts
    before = learner.add(evidence.demonstrations[:7], RNG)
    checked = learner.validation
    monkeypatch.setattr(reading, "find_contacts", lambda robot, some: read.append(len(some)) or find(robot, some))
    for each in evidence.demonstrations[7:]:
        fit = learner.add([each], RNG)
    assert read == [1, 1]
    assert sum(map(len, fit.losses.values())) < sum(map(len, before.losses.values())) / 3
    np.testing.assert_allclose(learner.evidence.contacts.points, evidence.contacts.points)
    earlier, updated, whole = (score(each, task) for each in (before.constraint, fit.constraint, afresh))
    assert abs(updated.error() - whole.error()) < 0.05
    assert abs(updated.fu() - whole.fu()) < 1 < earlier.fu() - whole.fu()
    assert (fit.constraint.verdict, fit.constraint.style) == (afresh.verdict, afresh.style)
    assert learner.validation != checked


def test_demonstrations_without_a_contact_are_kept_and_a_bad_one_is_not():
    learner = IncrementalLearner(ConstraintLearner(Point(), cost="stated"), folds=0)
    with pytest.raises(NoContactsError):
        learner.add([through((0, 0), (3, 0))], RNG)
    with pytest.raises(InputError):
        learner.add([Trajectory(np.zeros((5, 3)), np.zeros((4, 3)))], RNG)
    fit = learner.add([through((0, 1), (2, 3), (4, 1))], RNG)
    assert len(learner.demonstrations) == len(learner.evidence.paths) == 2
    afresh, places = learner.learner.learn(learner.demonstrations, RNG, folds=0), [[2, 2.8], [1, 0], [5, 5]]
    np.testing.assert_allclose(fit.constraint.predict(places), afresh.constraint.predict(places))


def test_the_self_check_is_dropped_once_new_motions_cross_the_only_obstacle():
    x = np.linspace(-4, 4, 41)
    bump, sides = 0.6 * np.exp(-x * x / 2), (-1, 1)
    round_it = [Recording(np.c_[x, side * (offset + bump)]) for side in sides for offset in (0.1, 0.25, 0.4, 0.55, 0.7)]
    learner = IncrementalLearner(ConstraintLearner(Point(), trust="suboptimal"))
    learner.add(round_it, RNG)
    assert learner.validation
    fit = learner.add([Recording(np.c_[x, np.full(41, y)]) for y in (-0.3, -0.1, 0.1, 0.3)], RNG)
    assert learner.validation is None
    assert "No motion went round anything" in str(fit.constraint.verdict)


def test_a_warm_start_finds_the_noise_that_a_new_crease_needs():
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    ring = np.c_[np.cos(angles), np.sin(angles)]
    smooth = Contacts.exact(0 * angles, range(40), ring, -ring, np.ones(40))
    model = SurfaceModel("matern32", smooth, 1.0)
    train(model, 40)
    earlier = model.settings(1.0)
    resumed = SurfaceModel.resumed(earlier, smooth, 2.0).settings(2.0)
    np.testing.assert_allclose(resumed.kernel.metric, earlier.kernel.metric, atol=1e-12)
    assert resumed.kernel.variance == pytest.approx(earlier.kernel.variance)

    turned = angles + 0.3 * np.random.default_rng(0).normal(size=40)
    creased = replace(smooth, normals=-np.c_[np.cos(turned), np.sin(turned)])
    fresh = SurfaceModel("matern32", creased, 1.0)
    train(fresh, 40)
    warm = earlier.retrained(creased, 1.0, 40)[0].settings(1.0)
    assert warm.normal_noise == pytest.approx(fresh.settings(1.0).normal_noise, rel=0.3)
    assert warm.normal_noise > 5 * earlier.normal_noise
