"""The verdict, and the kinds of clutter in which a learner can be confidently wrong."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest

import gpcl
from gpcl.agents.demonstrator import Demonstrator
from gpcl.agents.learner import ConstraintLearner, GaussianFitter, NetworkFitter, PaperFitter
from gpcl.agents.learner.evidence import Evidence, Fit
from gpcl.agents.learner.gp.statistics import obstacle_statistics
from gpcl.agents.learner.point_sets import simplify, spread
from gpcl.envs.robots import Point
from gpcl.envs.scoring import score
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.envs.worlds import Ellipsoids
from gpcl.errors import GpclWarning, InputError
from gpcl.scripts.benchmarks.random_worlds import make_case


def fit(evidence, *fitter, **options):
    return ConstraintLearner(evidence.robot, *fitter).fit(evidence, np.random.default_rng(0), **options)


def test_a_teachers_demonstrations_are_good(learned):
    assert learned("car")[2].verdict == gpcl.Verdict("good", ())


def test_what_was_not_checked_is_not_called_good(learned):
    evidence = learned("car")[1]
    for result, advice in [
        (fit(evidence, folds=0), "folds=3"),
        (fit(evidence.without(range(1, 9))), "record more"),
        (fit(evidence, NetworkFitter(epochs=30)), "no uncertainty"),
    ]:
        assert result.constraint.verdict.level != "good"
        assert advice in str(result.constraint.verdict)
    with pytest.raises(InputError, match="folds"):
        fit(evidence, folds=1)


def test_left_out_contacts_that_are_called_safe_make_it_poor(tmp_path):
    # Each small disc is touched once, and one learner expects no obstacle that was not.
    centres = np.array([(x, y) for x in (-3.0, 0.0, 3.0) for y in (-1.0, 0.0, 1.0)])
    task = Task("posts", Point(), Ellipsoids(centres, np.full((9, 2), 0.15)), [(-5, -3), (5, 3)], 9, 30)
    queries = [Query([x - 1.4, y - 0.05], [x + 1.4, y - 0.05]) for x, y in centres]
    evidence = ConstraintLearner(task.robot).examine([Demonstrator(task).solve(query) for query in queries])

    class Overconfident:
        def fit(self, evidence, rng, progress=False):
            return Fit(replace(GaussianFitter().fit(evidence, rng).constraint, unseen=None))

    assert fit(evidence).constraint.verdict.level == "good"
    with pytest.warns(GpclWarning, match="poor"):
        wrong = fit(evidence, Overconfident(), folds=3).constraint
    assert (wrong.verdict.level, "called 99% safe" in wrong.verdict.reasons[0]) == ("poor", True)
    wrong.save(tmp_path / "constraint.npz")
    with pytest.warns(GpclWarning, match="poor.*called 99% safe"):
        assert gpcl.load(tmp_path / "constraint.npz").verdict == wrong.verdict


def test_its_own_states_called_unsafe_make_it_poor(learned):
    evidence = learned("car")[1]
    flipped = replace(evidence, contacts=replace(evidence.contacts, normals=-evidence.contacts.normals))

    class Flipped:
        def fit(self, _, rng, progress=False):
            return PaperFitter(epochs=5, rho=0).fit(flipped, rng)

    verdict = fit(evidence, Flipped()).constraint.verdict
    assert (verdict.level, "demonstrated states lie inside" in verdict.reasons[0]) == ("poor", True)


def test_evidence_that_does_not_fit_makes_it_poor(learned):
    evidence = replace(learned("car")[1], verdict=gpcl.Verdict("poor", ("Check the units.",)))
    assert fit(evidence).constraint.verdict == evidence.verdict


def test_repeats_and_distant_demonstrations_add_no_confidence():
    case, rng = make_case(2), np.random.default_rng(0)
    learner, first = ConstraintLearner(case.task.robot), case.demonstrations[0]
    far = Trajectory(first.states + 300, first.controls)
    once, twice, spread_out = (
        learner.learn(demonstrations, rng, folds=0).figures
        for demonstrations in (case.demonstrations, case.demonstrations * 2, [*case.demonstrations, far])
    )
    assert twice["novelty"] == once["novelty"]
    assert spread_out["obstacle_radius"] < 2 * once["obstacle_radius"]
    bend = Point().rollout(np.zeros(2), np.array([[0.4, 0.3]] * 5 + [[0.4, -0.3]] * 5))
    assert "Only one" in str(learner.learn([bend, bend], rng).constraint.verdict)


def test_a_fit_can_be_copied_and_pickled(learned):
    evidence = learned("car")[1]
    result = fit(evidence, folds=0)
    for other in (copy.deepcopy(result), pickle.loads(pickle.dumps(result))):
        assert np.array_equal(other.constraint.predict(evidence.visited), result.constraint.predict(evidence.visited))


def test_a_small_obstacle_between_two_demonstrations_is_not_sure_beside_a_large_one():
    task = Task("clump", Point(), Ellipsoids([(0, 0), (11, 0)], [(3, 3), (1, 1)]), [(-6, -6), (14, 6)], 4, 40)
    ends = [np.array([[-4.5, 1], [4.5, 1]]) @ turn for turn in ([[1, 0], [0, 1]], [[0, 1], [1, 0]])]
    demonstrations = [Demonstrator(task).solve(Query(*(side * pair))) for pair in ends for side in (1, -1)]
    for x in (9.7, 12.3):
        path = np.linspace([x, -5], [x, 5], 30)
        demonstrations.append(Trajectory(path, np.diff(path, axis=0)))
    constraint = ConstraintLearner(task.robot).learn(demonstrations, np.random.default_rng(0), folds=0).constraint
    assert constraint.pointwise_safety([[11, 0]])[0] < 0.99


@pytest.mark.parametrize("seed", [2, 3])
def test_demonstrated_motion_is_sure_and_obstacles_are_not(seed):
    case = make_case(seed)
    constraint = ConstraintLearner(case.task.robot).learn(case.recordings, np.random.default_rng(0), folds=0).constraint
    states = np.vstack([(each.states[1:] + each.states[:-1]) / 2 for each in case.demonstrations])
    assert np.mean(constraint.pointwise_safety(states[case.task.world.clearance(states)[0] > 0.1]) > 0.99) > 0.99
    assert score(constraint, case.task).fs() < 0.3


def test_the_statistics_give_the_size_of_what_was_touched_and_what_is_new(learned):
    _, evidence, constraint = learned("cup")
    scale = spread(evidence.visited)
    # A ring of radii 1 and 2 has a mean chord of pi / 2, as the unit disc does.
    statistics = obstacle_statistics(evidence, constraint.surface, scale)
    assert (statistics.radius, statistics.novelty) == (pytest.approx(0.9, abs=0.2), pytest.approx(0.1))
    others = [Trajectory(0.3 * each.states, 0.3 * each.controls) for each in evidence.demonstrations]
    idle = Evidence(evidence.robot, [*evidence.demonstrations, *others], evidence.contacts)
    assert obstacle_statistics(idle, constraint.surface, scale).novelty == pytest.approx(0.5)


@pytest.mark.parametrize("seed", range(5))
def test_a_simplified_path_stays_within_its_tolerance(seed):
    rng = np.random.default_rng(seed)
    path = rng.normal(size=(80, 3)).cumsum(axis=0).cumsum(axis=0)
    corners = simplify(path, 2.0)
    dense = np.concatenate(np.linspace(corners[:-1], corners[1:], 3000))
    assert len(corners) < 50
    assert max(np.linalg.norm(dense - point, axis=1).min() for point in path) < 2.01
