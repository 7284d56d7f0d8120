import numpy as np
import pytest

from gpcl.agents.demonstrator import Demonstrator
from gpcl.agents.learner import ConstraintLearner
from gpcl.agents.learner.kkt import find_contacts
from gpcl.agents.learner.kkt.stationarity import Lineariser
from gpcl.envs.files import read_trajectories
from gpcl.envs.robots import Arm, Car, Point, Quadrotor, Wiper
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.envs.worlds import Ellipsoids
from gpcl.errors import GpclWarning, InputError, NoContactsError

REFERENCE = {"cup": Wiper, "point": Point, "car": Car, "quad": Quadrotor, "quad_box": Quadrotor, "arm": Arm}


def around_a_ball(robot, steps, seed=0, radius=1.0):
    """An optimum that wraps a ball at the origin, and IPOPT's own forces on it."""
    size, rng = len(robot.axes), np.random.default_rng(seed)
    world = Ellipsoids(np.zeros((1, size)), np.full((1, size), radius))
    task = Task("ball", robot, world, 3 * radius * np.outer([-1, 1], np.ones(size)), 1, steps)
    way = radius * (np.array([[-1.6, 0, 0], [0, 1.3, 0], [1.6, 0, 0]])[:, :size] + rng.normal(0, 0.1, (3, size)))
    query = Query(robot.rest_state(way[0], way[1] - way[0]), way[2])
    return Demonstrator(task).solve_with_forces(query, way, steps)


def as_set(contacts):
    return set(zip(contacts.steps.tolist(), contacts.robust.tolist(), strict=True))


@pytest.mark.parametrize("seed", [0, 2])
@pytest.mark.parametrize("robot", [Point(), Car(), Quadrotor()], ids=lambda robot: robot.name)
def test_contacts_are_ipopts_multipliers(robot, seed):
    demonstration, forces = around_a_ball(robot, 30, seed)
    contacts, sizes = find_contacts(robot, [demonstration]), np.linalg.norm(forces, axis=1)
    robust = contacts.select(contacts.robust)
    assert np.linalg.norm(contacts.points, axis=1) == pytest.approx(1, abs=1e-3)
    assert len(robust) >= 0.8 * (sizes > 1e-4).sum() > 2
    assert robust.normals == pytest.approx(forces[robust.steps] / sizes[robust.steps, None], abs=5e-3)


@pytest.mark.parametrize(
    ("robot", "steps", "radius", "saturates"),
    [
        (Point(), 14, 1, False),
        (Car(), 10, 2, True),
        (Car(), 12, 3, True),
        (Quadrotor(), 12, 2.5, True),
        (Arm(), 14, 0.25, False),
    ],
)
def test_the_shortcut_agrees_with_plain_scip(robot, steps, radius, saturates):
    demonstration, _ = around_a_ball(robot, steps, radius=radius)
    assert Lineariser(robot)(demonstration).active.any() == saturates
    quick, plain = (find_contacts(robot, [demonstration], shortcut) for shortcut in (True, False))
    assert as_set(quick) == as_set(plain) != set()
    assert quick.normals[quick.robust] == pytest.approx(plain.normals[plain.robust], abs=5e-3)


def test_at_full_speed_a_bend_is_tight_but_its_normal_is_not_unique():
    # The speed limit's multipliers can pull harder on either leg, so the force can lie anywhere in a wedge.
    controls = np.array([[0.8, 0.6]] * 3 + [[0.8, -0.6]] * 3)
    for speed, robust in ((1.0, False), (0.5, True)):
        demonstration = Point().rollout(np.zeros(2), speed * controls)
        for shortcut in (True, False):
            contacts = find_contacts(Point(), [demonstration], shortcut)
            assert as_set(contacts) == {(3, robust)}
            assert contacts.normals[0, 1] < -0.5


def test_a_thousand_steps_at_the_limit():
    angles = np.r_[np.zeros(400), np.linspace(0, 1, 200), np.ones(399)]
    demonstration = Point().rollout(np.zeros(2), np.column_stack([np.cos(angles), np.sin(angles)]))
    assert find_contacts(Point(), [demonstration]).steps.tolist() == list(range(401, 600))


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_sets(shared, name):
    robot, folder = REFERENCE[name](), shared / "reference" / name
    demonstrations = read_trajectories(folder / "demos.csv", robot)
    contacts = find_contacts(robot, demonstrations)
    truth = np.loadtxt(folder / "forces.csv", delimiter=",", skiprows=1)
    at_contacts = truth.reshape(len(demonstrations), -1, truth.shape[1])[contacts.demos, contacts.steps]
    assert at_contacts[:, 2].min() > -1e-3
    sizes = np.linalg.norm(at_contacts[:, 3:], axis=1)
    counted = contacts.robust & (sizes > 1e-4)
    assert counted.sum() >= 0.9 * (np.linalg.norm(truth[:, 3:], axis=1) > 1e-4).sum()
    assert ((at_contacts[:, 3:] * contacts.normals).sum(axis=1) / sizes)[counted].min() > np.cos(np.radians(0.5))


def test_straight_lines_are_no_evidence():
    straight = Point().rollout(np.zeros(2), np.full((20, 2), 0.1))
    with pytest.raises(NoContactsError, match="no evidence of a constraint"):
        ConstraintLearner(Point()).learn([straight, straight], np.random.default_rng(0))


def test_rounding_makes_no_false_contacts():
    demonstration, _ = around_a_ball(Point(), 40)
    rounded = Trajectory(demonstration.states.round(7), demonstration.controls.round(7))
    contacts = find_contacts(Point(), [rounded])
    assert len(contacts) > 5
    assert np.linalg.norm(contacts.points, axis=1) == pytest.approx(1, abs=1e-3)


def test_demonstrations_that_are_not_exact_are_refused():
    rng = np.random.default_rng(0)
    noisy = Point().rollout(np.zeros(2), 0.1 + rng.normal(0, 1e-3, (40, 2)))
    with pytest.raises(InputError, match="noisy"):
        find_contacts(Point(), [noisy])
    with pytest.raises(InputError, match="does not obey the dynamics"):
        find_contacts(Point(), [Trajectory(noisy.states, 2 * noisy.controls)])
    with pytest.raises(InputError, match=r"shape \(n, 5\)"):
        find_contacts(Car(), [noisy])
    with pytest.raises(InputError, match="no demonstrations"):
        find_contacts(Point(), [])


def test_passing_a_known_limit_warns():
    demonstration, _ = around_a_ball(Point(), 30)
    with pytest.warns(GpclWarning, match="exceed the known limits"):
        contacts = find_contacts(Point(), [Trajectory(1000 * demonstration.states, 1000 * demonstration.controls)])
    assert np.linalg.norm(contacts.points, axis=1) == pytest.approx(1000, abs=1)
