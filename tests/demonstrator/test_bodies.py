import dataclasses

import numpy as np
import pytest

from gpcl.agents.demonstrator import Demonstrator, Person, Reactive, pick_queries
from gpcl.agents.learner import ConstraintLearner
from gpcl.envs.robots import Body, Car, Point
from gpcl.envs.tasks import Task, make_task
from gpcl.envs.trajectory import Query
from gpcl.envs.worlds import Boxes, Solid, Solids
from gpcl.errors import DemonstrationError, InputError

PUCK = Point().with_body(Body([(0, 0)], [0.4]))
DISC = Task("disc", PUCK, Solids(2, [Solid("ellipsoid", (0, 0), (0.6, 0.6))]), [(-3, -3), (3, 3)], 3, steps=40)
ACROSS = Query([-2, 0], [2, 0])


@pytest.fixture(scope="module")
def panda():
    pytest.importorskip("pybullet")
    task = make_task("panda")
    return task, Demonstrator(task, attempts=1).demonstrate(np.random.default_rng(0), 4)


def test_a_puck_goes_round_a_disc_by_two_tangents_and_an_arc_of_both_radii():
    assert PUCK.path_length(Demonstrator(DISC).solve(ACROSS)) == pytest.approx(2 * np.sqrt(3) + np.pi / 3, rel=1e-3)


def test_an_obstacle_far_from_the_guess_still_stops_the_optimum():
    motion = Demonstrator(DISC).solve(Query([-2, 0.7], [2, 0.7]), guess=[(-2, 3), (2, 3)])
    assert DISC.lifted.clearance(motion.states).min() == pytest.approx(0, abs=1e-7)


def test_a_gap_that_a_point_would_take_is_too_narrow_for_the_body():
    walls = Boxes([(-0.3, -1.5), (-0.3, 0.3)], [(0.3, -0.3), (0.3, 1.5)])
    motion = Demonstrator(dataclasses.replace(DISC, world=walls)).solve(ACROSS)
    assert np.abs(motion.states[:, 1]).max() == pytest.approx(1.9, abs=0.01)


def test_a_car_keeps_its_nose_and_tail_clear():
    task = dataclasses.replace(DISC, robot=Car().with_body(Body([(0.4, 0), (-0.4, 0)], [0.3, 0.3])))
    for motion in Demonstrator(task, attempts=1).demonstrate(np.random.default_rng(0), 2):
        along = 0.4 * np.column_stack([np.cos(motion.states[:, 2]), np.sin(motion.states[:, 2])])
        ends = np.vstack([motion.states[:, :2] + along, motion.states[:, :2] - along])
        assert np.linalg.norm(ends, axis=1).min() == pytest.approx(0.9, abs=1e-6)


def test_the_spheres_forces_balance_the_gradient_of_a_weighted_cost(panda):
    task, (first, *_) = panda
    demonstrator = Demonstrator(task, cost={"path_q2": 3})
    motion, forces = demonstrator.solve_with_forces(Query(first.states[0], first.states[-1]), first.states[1:-1])
    torques = np.einsum("tkd,tkdq->tq", forces, task.robot.kinematics.jacobians(motion.states))
    assert np.abs(torques).max() > 1e-3
    bends = 2 * np.array([1, 3, 1, 1, 1, 1, 1]) * np.diff(motion.states, 2, axis=0)
    np.testing.assert_allclose(torques[1:-1], bends, rtol=0, atol=1e-8)


def test_the_pandas_motions_press_where_the_learner_finds_the_boundary(panda):
    task, demonstrations = panda
    for motion in demonstrations:
        assert task.lifted.clearance(motion.states).min() == pytest.approx(0, abs=1e-7)
        assert not task.violated(motion)
    contacts = ConstraintLearner(task.robot, cost="stated").examine(demonstrations).contacts
    assert len(contacts) > 10
    np.testing.assert_allclose(task.world.value(contacts.points), 0, atol=1e-4)
    assert len(set(task.world.piece_values(contacts.points).argmax(axis=1))) > 1


def test_a_bodys_queries_are_clear_and_blocked(panda):
    task, demonstrations = panda
    for query in pick_queries(task, demonstrations, 2, np.random.default_rng(0)):
        clearances = task.lifted.clearance(np.linspace(query.start, query.goal, 200))
        assert clearances.min() < -0.01 < 0.04 < clearances[[0, -1]].min()


def test_what_cannot_move_a_body_says_so():
    for kind in (Person, Reactive):
        with pytest.raises(InputError, match="it has a body"):
            kind(DISC)
    with pytest.raises(DemonstrationError, match=r"goal .* is unsafe"):
        Demonstrator(DISC).solve(Query([-2, 0], [0.9, 0]))
    with pytest.raises(DemonstrationError, match="jumps"):
        Demonstrator(DISC).solve(Query([-1.3, 0], [1.3, 0]), [(0, 1.5)], steps=5)
    with pytest.raises(InputError, match="not the tip's"):
        Demonstrator(DISC).solve(Query([-2, 0], [2, 0], at_tip=True))
