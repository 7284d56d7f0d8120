import itertools

import numpy as np
import pytest

import gpcl
from gpcl.agents.learner import BoxFitter, ConstraintLearner
from gpcl.agents.learner.baselines.faces import BoxProblem
from gpcl.agents.learner.baselines.milp import solve
from gpcl.agents.planner import GPCCRRT, PlannerSettings
from gpcl.constraint import Coverage
from gpcl.envs.files import read_trajectories
from gpcl.envs.robots import Point, Quadrotor
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.envs.worlds.boxes import Boxes
from gpcl.errors import ConstraintFileError, InputError, NoContactsError
from gpcl.models.boxes import BoxConstraint

LOWER, UPPER = np.array([[-3.0, -1.0], [1.0, -1.0]]), np.array([[-1.0, 1.0], [3.0, 0.5]])
COVERAGE = Coverage(("x", "y"), np.array([[-4.0, -2.0], [4.0, 2.0]]), 0.05)


def through(*waypoints):
    """Even steps along each leg, which is optimal if every bend lies on an obstacle's corner."""
    legs = [np.linspace(first, last, 8, endpoint=False) for first, last in itertools.pairwise(waypoints)]
    return np.vstack([*legs, waypoints[-1]])


def around(corner, outwards, slope=0.2):
    """A bend at a corner. Both components of its force, relative to the cost's gradient, are 1 - slope."""
    corner, outwards = np.array(corner), np.array(outwards)
    return through(corner + outwards * [-0.9, 0.9 * slope], corner, corner + outwards * [0.9 * slope, -0.9])


def all_corners(lower, upper):
    return [around(np.where(np.array(way) > 0, upper, lower), way) for way in itertools.product((-1, 1), repeat=2)]


def examine(paths):
    return ConstraintLearner(Point()).examine([Trajectory(path, np.diff(path, axis=0)) for path in paths])


def fit(paths, **settings):
    return BoxFitter(**settings).fit(examine(paths), np.random.default_rng(0))


def corners(constraint):
    order = np.argsort(constraint.lower[:, 0])
    return np.stack([constraint.lower[order], constraint.upper[order]])


BOTH = all_corners(LOWER[0], UPPER[0]) + all_corners(LOWER[1], UPPER[1])


@pytest.mark.parametrize(("unit", "shift", "boxes"), [(1.0, 0.0, 2), (1e-3, 50.0, 2), (1.0, 0.0, 4)])
def test_two_boxes_are_recovered_in_any_units_and_with_boxes_to_spare(unit, shift, boxes):
    paths = [unit * path + shift for path in BOTH]
    result = fit(paths, boxes=boxes)
    assert (corners(result.constraint) - shift) / unit == pytest.approx(np.stack([LOWER, UPPER]), abs=1e-6)
    assert [result.figures[name] for name in ("residual", "gap", "optimal", "untouched_faces")] == [0, 0, 1, 0]
    assert result.constraint.predict(np.vstack(paths))[0].max() <= 0


def test_an_untouched_face_moves_out_until_a_state_stops_it():
    top = [around([-1, 1], [-1, 1]), around([1, 1], [1, 1])]
    endless = fit(top, boxes=1)
    assert endless.figures["untouched_faces"] == 1
    assert endless.constraint.predict([[0.0, -100.0]])[0] > 0
    stopped = fit([*top, through([-2, -2.5], [2, -2.5])], boxes=1).constraint
    assert corners(stopped)[:, 0] == pytest.approx(np.array([[-1, -2.5], [1, 1]]), abs=1e-6)


def test_states_beside_a_touched_face_do_not_pull_it_in():
    top = [around([-1, 1], [-1, 1]), around([1, 1], [1, 1])]
    constraint = fit([*top, through([0.99, -2.0], [0.99, -4.0])], boxes=1).constraint
    assert corners(constraint)[:, 0] == pytest.approx(np.array([[-1, -2], [1, 1]]), abs=1e-6)


@pytest.mark.parametrize(("boxes", "residual"), [(1, 0.4 / (0.4 + 0.8)), (2, 0.0)])
def test_scip_alone_finds_the_optimum_and_leaves_a_used_corridor_open(boxes, residual):
    left = [around([-3, y], [-1, y], slope=0.2) for y in (-1, 1)]
    right = [around([3, y], [1, y], slope=0.6) for y in (-1, 1)]
    # One box over all four corners would explain every force, but for the path between them.
    problem = BoxProblem.of(examine([*left, *right, through([0, -2], [0, 2])]), np.zeros(2), 1.0, 0.01)
    useless = np.tile([-3.5, -1.8, 3.54, 1.84], (boxes, 1))
    outcome = solve(problem, useless, seconds=20, seed=0)
    assert (outcome.residual, outcome.bound, outcome.gap) == pytest.approx((residual, residual, 0), abs=1e-5)
    assert not problem.inside(outcome.boxes, 1e-4).any()


def test_out_of_time_it_returns_the_warm_start_and_says_so():
    result = fit(BOTH, boxes=1, time_limit=1e-9)
    assert (result.figures["optimal"], result.figures["gap"]) == (0, 1)
    assert 0 < result.figures["residual"] == result.figures["warm_start_residual"] <= 0.5 + 1e-6
    assert result.constraint.predict(np.vstack(BOTH))[0].max() <= 0


def test_the_quadrotors_boxes_are_recovered(shared):
    demonstrations = read_trajectories(shared / "reference" / "quad_box" / "demos.csv", Quadrotor())
    result = ConstraintLearner(Quadrotor(), BoxFitter(2)).learn(demonstrations, np.random.default_rng(0))
    truth = [[[-2, -1, 1], [0.5, -1, 0.5]], [[-0.5, 1, 3], [2, 0.5, 2.5]]]
    assert corners(result.constraint) == pytest.approx(np.array(truth), abs=1e-6)


def test_the_file_gives_the_signed_distance_with_certainty(tmp_path):
    BoxConstraint(COVERAGE, LOWER, UPPER).save(tmp_path / "constraint.npz")
    mean, std = gpcl.load(tmp_path / "constraint.npz").predict([[-2, 0.25], [0.25, 0], [6, 4.5], [1, 0]])
    assert mean == pytest.approx([0.75, -0.75, -5, 0])
    assert not std.any()


@pytest.mark.parametrize(
    "damage",
    [
        {"upper": None},
        {"upper": LOWER},
        {"upper": UPPER[:1]},
        {"lower": LOWER * np.nan},
        {"lower": LOWER[:, :1], "upper": UPPER[:, :1]},
        {"lower": LOWER[:0], "upper": UPPER[:0]},
    ],
)
def test_a_damaged_file_is_refused(tmp_path, damage):
    path = tmp_path / "constraint.npz"
    BoxConstraint(COVERAGE, LOWER, UPPER).save(path)
    with np.load(path) as file:
        arrays = {**file, **damage}
    np.savez(path, **{name: array for name, array in arrays.items() if array is not None})
    with pytest.raises(ConstraintFileError, match="damaged"):
        gpcl.load(path)


def test_the_planner_goes_round_the_learned_boxes():
    planner = GPCCRRT(Point(), fit(BOTH, boxes=2).constraint, PlannerSettings(), np.random.default_rng(0))
    plan = planner.plan(Query([-2.0, -1.3], [-2.0, 1.3]))
    assert plan.safety_probability == 1
    # The planner checks points, so it may clip a corner by less than their spacing.
    assert not Boxes(LOWER + 0.03, UPPER - 0.03).violated(plan.trajectory.states)


def test_straight_demonstrations_are_no_evidence():
    with pytest.raises(NoContactsError):
        fit([through([0, 0], [1, 1])])


@pytest.mark.parametrize("setting", [{"boxes": 0}, {"boxes": 1.5}, {"time_limit": 0}, {"tolerance": 0}])
def test_a_bad_setting_is_named(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        BoxFitter(**setting)
