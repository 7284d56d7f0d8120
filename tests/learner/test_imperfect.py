import warnings

import numpy as np
import pytest
from scipy.interpolate import interp1d

from gpcl.agents.demonstrator import Demonstrator
from gpcl.agents.learner import ConstraintLearner
from gpcl.envs.files import read_recordings
from gpcl.envs.robots import Arm, Car, Point, Quadrotor
from gpcl.envs.scoring import score, score_points
from gpcl.envs.tasks import Task, make_task
from gpcl.envs.trajectory import Query, Recording, Trajectory
from gpcl.envs.worlds import Ellipsoids
from gpcl.errors import GpclWarning, InputError, NoContactsError

pytestmark = pytest.mark.filterwarnings("error::gpcl.errors.GpclWarning")


def positions_only(robot, points, noise, rng, times=None, name=""):
    states = np.full((len(points), len(robot.states)), np.nan)
    states[:, : points.shape[1]] = points + rng.normal(0, noise, points.shape)
    return Recording(states, times=times, name=name)


def assert_accurate(result, most):
    assert result.error() <= most
    assert result.fs() <= 0.1
    assert result.fu() <= 40


def assert_learned(task, evidence, most, folds=0):
    constraint = ConstraintLearner(task.robot).fit(evidence, np.random.default_rng(0), folds=folds).constraint
    assert_accurate(score(constraint, task, 10_000), most)


def test_complete_files_stay_exact(learned):
    task, evidence, _ = learned("car")
    assert {(review.route, review.why, review.used) for review in evidence.reviews} == {("exact", "", True)}
    assert evidence.verdict.level == "good"
    timed = [
        Recording(each.states, each.controls, 7 + task.robot.dt * np.arange(len(each)))
        for each in evidence.demonstrations
    ]
    assert np.array_equal(ConstraintLearner(task.robot).examine(timed).contacts.normals, evidence.contacts.normals)


@pytest.mark.parametrize(("noise", "most"), [(0.0, 0.5), (0.005, 1.0), (0.02, 2.0)])
def test_noisy_positions_of_a_car(learned, noise, most):
    (task, exact, _), rng = learned("car"), np.random.default_rng(0)
    robot = task.robot
    evidence = ConstraintLearner(robot).examine([positions_only(robot, path, noise, rng) for path in exact.paths])
    # A poor verdict would warn, which is an error here.
    assert_learned(task, evidence, most, folds=3)
    assert {review.route for review in evidence.reviews} == {"reconstructed"}
    assert "lacks theta, v, omega, controls" in evidence.reviews[0].why
    for motion in evidence.demonstrations:
        assert robot.step(motion.states[:-1], motion.controls) == pytest.approx(motion.states[1:], abs=1e-6)
    if noise:
        assert np.median([review.noise for review in evidence.reviews]) == pytest.approx(noise, rel=0.25)
        assert np.sqrt(np.mean((evidence.visited - exact.visited) ** 2)) < 0.7 * noise
        # The stated uncertainty of the contacts covers their true distance from the boundary.
        contacts = evidence.robust_contacts()
        assert np.mean(np.abs(task.world.clearance(contacts.points)[0]) < 3 * contacts.point_noise) > 0.85


@pytest.mark.parametrize("digits", [2, 4])
def test_rounded_files_are_reconstructed(learned, digits):
    task, exact, _ = learned("car")
    rounded = [Trajectory(each.states.round(digits), each.controls.round(digits)) for each in exact.demonstrations]
    evidence = ConstraintLearner(task.robot).examine(rounded)
    assert all("does not obey the dynamics" in review.why for review in evidence.reviews)
    assert_learned(task, evidence, 1.0)


@pytest.mark.parametrize(("samples_per_step", "seed"), [(0.7, 0), (0.7, 3), (0.7, 7), (20, 0)])
def test_uneven_and_fast_sampling(learned, samples_per_step, seed):
    (task, exact, _), rng = learned("car"), np.random.default_rng(seed)
    recordings = []
    for path in exact.paths:
        clock = task.robot.dt * np.arange(len(path))
        times = np.sort(np.r_[0, rng.uniform(0, clock[-1], int(samples_per_step * len(path))), clock[-1]])
        recordings.append(positions_only(task.robot, interp1d(clock, path, axis=0)(times), 0.005, rng, 1.7e9 + times))
    assert_learned(task, ConstraintLearner(task.robot).examine(recordings), 1.0)


def test_a_cost_other_than_path_length(learned):
    (task, exact, _), rng = learned("cup"), np.random.default_rng(0)
    recordings = [positions_only(task.robot, path, 0.004, rng) for path in exact.paths]
    assert_learned(task, ConstraintLearner(task.robot).examine(recordings), 1.0)


@pytest.mark.parametrize("noise", [0.004, 0.02])
@pytest.mark.parametrize("robot", [Point(), Car(), Quadrotor()], ids=lambda robot: robot.name)
def test_an_empty_world_gives_no_evidence(robot, noise):
    size, rng = len(robot.axes), np.random.default_rng(1)
    far_away = Ellipsoids(np.full((1, size), 50.0), np.ones((1, size)))
    demonstrator = Demonstrator(Task("empty", robot, far_away, 5 * np.outer([-1, 1], np.ones(size)), 1, 30))
    recordings = []
    for start in rng.normal(size=(8, size)):
        start *= 3 / np.linalg.norm(start)
        state = robot.rest_state(start, -start + rng.normal(size=size))
        if robot.name == "car":
            state[3] = rng.uniform(0, 1)
        motion = demonstrator.solve(Query(state, -start), [start, -start], 30)
        recordings.append(positions_only(robot, robot.path(motion), noise, rng))
    with pytest.raises(NoContactsError, match="no evidence of a constraint"):
        ConstraintLearner(robot, trust="optimal").learn(recordings, rng)
    # Left to decide, the learner keeps what is known all the same: where the motions went is safe.
    evidence = ConstraintLearner(robot, cost="stated").examine(recordings)
    assert (evidence.trust, len(evidence.contacts)) == ("suboptimal", 0)


@pytest.mark.parametrize("seed", range(10))
def test_many_noisy_straight_lines_give_no_contacts(seed):
    rng = np.random.default_rng(seed)
    lines = [positions_only(Arm(), np.linspace(*rng.uniform(-1, 1, (2, 3)), 50), 0.004, rng) for _ in range(15)]
    assert not len(ConstraintLearner(Arm()).examine(lines).contacts)


@pytest.mark.parametrize("noise", [0.0, 0.002])
def test_waiting_at_the_ends_is_no_contact(noise):
    rng, rows = np.random.default_rng(0), np.r_[[0] * 4, :20, [19] * 4]
    paths = [np.linspace([0, y], [4, 2 - y], 20)[rows] + rng.normal(0, noise, (28, 2)) for y in range(3)]
    evidence = ConstraintLearner(Point()).examine([Trajectory(path, np.diff(path, axis=0)) for path in paths])
    assert not len(evidence.contacts)
    assert evidence.label(0, 0) == ("0", 4)


def test_copies_of_recordings_add_no_confidence(learned):
    (task, exact, _), rng = learned("car"), np.random.default_rng(0)
    recordings, points = (
        [positions_only(Point(), path[4:], 0.005, rng) for path in exact.paths],
        rng.uniform(*task.window, (4000, 2)),
    )
    once, thrice = (ConstraintLearner(Point()).learn(recordings * copies, rng, folds=0).constraint for copies in (1, 3))
    assert np.array(thrice.predict(points)) == pytest.approx(np.array(once.predict(points)), rel=0.02, abs=2e-3)


def test_a_noisy_reversal_has_the_exact_ones_normal():
    robot, path = Point(axes=("x",)), 2 - np.abs(np.linspace(-2, 2, 21))[:, None]
    exact, noisy = (
        ConstraintLearner(robot).examine([each]).robust_contacts()
        for each in (
            Trajectory(path, np.diff(path, axis=0)),
            positions_only(robot, path, 0.002, np.random.default_rng(0)),
        )
    )
    assert (noisy.steps.tolist(), noisy.normals.tolist()) == ([10], exact.normals.round().tolist())


def odd_paths():
    share = np.linspace(0, 1, 60)
    line = np.linspace([-4, -3.5], [4, -3.8], 60)
    return {
        "runs through": np.linspace([-3, -2.5], [3, 1.5], 60),
        "weaves": line + np.outer(np.sin(8 * np.pi * share), [0, 0.3]),
        "speeds up or slows down": interp1d(share, line, axis=0)(share**2 * (3 - 2 * share)),
        "stops on its way": np.linspace([-4, -3.5], [4, -3.8], 52)[np.r_[:25, [25] * 8, 25:52]],
        "strays": line + np.random.default_rng(0).normal(0, 0.08, (60, 2)),
    }


@pytest.mark.parametrize("doubt", odd_paths())
def test_an_odd_recording_is_named_and_left_out(learned, doubt):
    (task, exact, _), rng = learned("car"), np.random.default_rng(0)
    recordings = [positions_only(task.robot, path, 0.005, rng) for path in exact.paths]
    recordings.insert(2, positions_only(task.robot, odd_paths()[doubt], 0.005, rng, name="odd one"))
    with pytest.warns(GpclWarning, match=f"'odd one': it {doubt}.*left out"):
        evidence = ConstraintLearner(task.robot).examine(recordings)
    assert [review.name for review in evidence.reviews if not review.used] == ["odd one"]
    assert evidence.label(2, 5) == ("3", 5)
    assert_learned(task, evidence, 1.0)


@pytest.mark.parametrize("name", ["car", "quad"])
def test_an_exact_demonstration_through_an_obstacle_is_left_out(learned, name):
    task, exact, _ = learned(name)
    size, robot = len(task.robot.axes), task.robot
    start, goal = ([-3.0, -2.5], [3.0, 1.5]) if size == 2 else ([-4.0, 0.3, 6.5], [4.0, 0, 7.5])
    blind = Task("blind", robot, Ellipsoids(np.full((1, size), 50.0), np.ones((1, size))), task.window, 1, 30)
    query = Query(robot.rest_state(np.array(start), np.subtract(goal, start)), goal)
    with pytest.warns(GpclWarning, match="runs through what"):
        evidence = ConstraintLearner(robot).examine(
            [Demonstrator(blind).solve(query, [start, goal], 30), *exact.demonstrations]
        )
    assert [review.used for review in evidence.reviews] == [False] + [True] * len(exact.demonstrations)
    assert np.array_equal(evidence.contacts.normals, exact.contacts.normals)


def test_unusable_input_is_named():
    learner, rng = ConstraintLearner(Point()), np.random.default_rng(0)
    line = np.linspace([0, 0], [4, 4], 20)
    with warnings.catch_warnings(), pytest.raises(InputError, match=r"none of the 1 .* 'brief': it has fewer than 5"):
        learner.examine([positions_only(Point(), line[:3], 0.01, rng, name="brief")])
    with pytest.raises(InputError, match="no y in its row 4"):
        learner.examine([Recording(np.where(line == line[4] * [-1, 1], np.nan, line))])
    with pytest.raises(InputError, match="Trajectory or a Recording"):
        learner.examine([line])


@pytest.mark.parametrize(
    ("name", "robot", "fine", "coarse"),
    [("point", Point, 0.35, 0.7), ("car", Car, 1.0, 2.0), ("quad", Quadrotor, 1.5, 3.0), ("arm", Arm, 2.2, 3.5)],
)
def test_reference_targets(shared, name, robot, fine, coarse):
    folder = shared / "reference" / name
    probe = np.loadtxt(folder / "probe.csv", delimiter=",", skiprows=1)
    for file, most in (("noisy_fine.csv", fine), ("noisy_coarse.csv", coarse)):
        recordings = read_recordings(folder / file, robot())
        fit = ConstraintLearner(robot()).learn(recordings, np.random.default_rng(0), folds=0)
        assert_accurate(score_points(fit.constraint, probe[:, :-1], probe[:, -1]), most)


def test_reversing_at_the_control_limit_is_no_contact(shared):
    task, rng = make_task("car"), np.random.default_rng(0)
    reversing = read_recordings(shared / "reference/car/demos.csv", task.robot)[0].states[:, :2]
    recordings = [positions_only(task.robot, reversing, 0.002, rng) for _ in range(10)]
    contacts = ConstraintLearner(task.robot).examine(recordings).contacts
    assert np.abs(task.world.clearance(contacts.points)[0]).max() < 0.1
