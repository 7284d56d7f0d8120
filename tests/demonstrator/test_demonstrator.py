import dataclasses
from functools import cache

import numpy as np
import pytest
from scipy.spatial import KDTree

from gpcl.agents.demonstrator import Demonstrator, pick_queries
from gpcl.agents.demonstrator.polylines import jumps
from gpcl.envs.robots import Car, Point
from gpcl.envs.tasks import Task, box_map, make_task
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.envs.worlds import Boxes, Ellipsoids
from gpcl.errors import DemonstrationError, InputError

DISC = Task("disc", Point(), Ellipsoids([(0, 0)], [(1, 1)]), [(-3, -3), (3, 3)], demonstrations=2, steps=40)
ACROSS = Query([-2, 0], [2, 0])
COUNTS = {"cup": None, "car": None, "quad": 3, "quad_box": 4, "arm": 3, "terrain": 4}


@cache
def demonstrated(name):
    # Only the tasks whose cover is tested need a choice among attempts.
    task, attempts = make_task(name), 1 if COUNTS[name] else 3
    return task, Demonstrator(task, attempts).demonstrate(np.random.default_rng(0), COUNTS[name])


@pytest.mark.parametrize("name", COUNTS)
def test_demonstrations_are_feasible_and_touch_the_boundary(name):
    task, demonstrations = demonstrated(name)
    assert len(demonstrations) == (COUNTS[name] or task.demonstrations)
    for one in demonstrations:
        assert len(one) == task.steps
        np.testing.assert_allclose(task.robot.step(one.states[:-1], one.controls), one.states[1:], rtol=0, atol=1e-9)
        assert np.linalg.norm(one.controls, axis=1).max() <= task.robot.max_control + 1e-9
        assert -1e-7 < task.world.value(task.robot.positions(one.states)).max() < 1e-9


@pytest.mark.parametrize(("name", "gap"), [("cup", 0.35), ("car", 0.5)])
def test_contacts_cover_the_boundary(name, gap):
    task, demonstrations = demonstrated(name)
    visited = np.vstack([task.robot.positions(one.states) for one in demonstrations])
    points = np.random.default_rng(0).uniform(*task.window, (50_000, 2))
    boundary = points[np.abs(task.world.value(points)) < 0.01]
    assert KDTree(visited[task.world.value(visited) > -1e-7]).query(boundary)[0].max() < gap


def test_the_seed_decides_the_demonstrations():
    demonstrator = Demonstrator(DISC)
    first, other, again = (
        np.array([one.states for one in demonstrator.demonstrate(np.random.default_rng(seed))]) for seed in (0, 1, 0)
    )
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize("robot", [Point(), Car()])
def test_a_long_solution_has_the_length_of_two_tangents_and_an_arc(robot):
    query = Query(robot.rest_state(np.array([-2, 0]), np.array([1, 0.5])), [2, 0])
    solution = Demonstrator(dataclasses.replace(DISC, robot=robot)).solve(query, steps=1000)
    assert len(solution) == 1000
    assert robot.path_length(solution) == pytest.approx(2 * np.sqrt(3) + np.pi / 3, rel=1e-3)


@pytest.mark.parametrize("world", [DISC.world, Boxes([(-1, -1)], [(1, 0.8)])])
def test_forces_balance_the_gradient_of_the_path_cost(world):
    solution, forces = Demonstrator(dataclasses.replace(DISC, world=world)).solve_with_forces(ACROSS)
    np.testing.assert_allclose(forces[1:-1], 2 * np.diff(solution.states, 2, axis=0), rtol=0, atol=1e-9)
    pushed = np.linalg.norm(forces, axis=1) > 1e-4
    assert pushed.sum() >= 2
    np.testing.assert_allclose(world.value(solution.states[pushed]), 0, atol=1e-6)


def test_no_box_face_pushes_beyond_its_edge_after_a_poor_guess():
    world = Boxes([(-1, -1)], [(1, 1)])
    demonstrator = Demonstrator(dataclasses.replace(DISC, world=world))
    solution, forces = demonstrator.solve_with_forces(ACROSS, guess=[(-3, -1), (-3, 3), (1.1, 1.1)])
    np.testing.assert_allclose(world.value(solution.states[np.linalg.norm(forces, axis=1) > 1e-4]), 0, atol=1e-6)
    assert Point().path_length(solution) == pytest.approx(2 + 2 * np.sqrt(2), abs=0.1)


def test_the_guess_picks_the_side_and_no_guess_picks_the_shorter():
    demonstrator, query = Demonstrator(DISC), Query([-2, 0.3], [2, 0.3])
    assert demonstrator.solve(query).states[20, 1] > 0.9
    assert demonstrator.solve(query, guess=[(0, -2)]).states[20, 1] < -0.9


def test_a_goal_can_fix_other_states():
    query = Query([-4, -4, 0, 0, 0], [4, 0], arrival={"theta": 1.0, "v": 0})
    last = Demonstrator(make_task("car")).solve(query).states[-1]
    np.testing.assert_allclose(last[:4], [4, 0, 1, 0], atol=1e-9)


def test_a_route_too_long_for_the_tasks_steps_gets_more():
    assert len(Demonstrator(dataclasses.replace(DISC, steps=4)).solve(ACROSS)) > 5


def test_a_jump_is_told_from_a_cut_corner():
    wall = Boxes([(0, 0)], [(0.2, 3)])
    assert jumps(wall, np.array([(0, 1), (0.2, 1.1)]), depth=1)
    assert not jumps(wall, np.array([(0, 2.9), (0.1, 3)]), depth=1)
    assert jumps(wall, np.array([(0, 2.9), (0.1, 3)]), depth=0.01)
    with pytest.raises(DemonstrationError, match="jumps"):
        Demonstrator(dataclasses.replace(DISC, world=wall)).solve(Query([-2, 1], [2, 1]), guess=[(0, 1)], steps=10)


def check_own_query(task):
    own, other = Demonstrator(task, attempts=1).demonstrate(np.random.default_rng(0), 2)
    np.testing.assert_array_equal(own.states[0], task.queries[0].start)
    np.testing.assert_allclose(own.states[-1, :2], task.queries[0].goal, atol=1e-9)
    # A step may cut a corner, but never reaches the middle of a wall.
    inset = 0.45 * (task.world.upper - task.world.lower).min()
    cores = Boxes(task.world.lower + inset, task.world.upper - inset)
    assert not cores.violated(own.states[:, :2])
    assert not cores.violated(other.states[:, :2])
    assert pick_queries(task, [own, other], 1, np.random.default_rng(0)) == [task.queries[0]]


def test_a_tasks_own_query_is_demonstrated_out_of_a_slot():
    slot = Boxes([(-1, -0.5), (-1, 0.3), (0.8, -0.5)], [(1, -0.3), (1, 0.5), (1, 0.5)])
    check_own_query(Task("slot", Car(), slot, DISC.window, 2, 80, (Query([0.5, 0, 0, 0, 0], [2, 0]),)))


@pytest.mark.parametrize("name", ["bugtrap", "kink", "parallelpark"])
def test_dynobench_maps_are_demonstrated(name, shared):
    check_own_query(box_map(shared / "outside" / "dynobench" / f"{name}.yaml"))


@pytest.mark.parametrize("name", COUNTS)
def test_queries_are_safe_at_rest_blocked_and_near_the_data(name):
    task, demonstrations = demonstrated(name)
    queries = pick_queries(task, demonstrations, 100, np.random.default_rng(0))
    starts, goals = np.array([query.start for query in queries]), np.array([query.goal for query in queries])
    ends = np.stack([task.robot.positions(starts), goals], axis=1)
    assert len(np.unique(ends, axis=0)) == 100
    np.testing.assert_allclose(task.robot.step(starts, np.zeros((100, len(task.robot.controls)))), starts, atol=1e-12)
    assert task.world.clearance(np.vstack(ends))[0].min() > 0.03 * task.size
    assert all(task.world.value(np.linspace(*pair, 300)).max() > 0 for pair in ends)
    visited = KDTree(np.vstack([task.robot.positions(one.states) for one in demonstrations]))
    assert visited.query(np.vstack(ends))[0].max() < 0.1 * task.size
    if name == "cup":
        assert np.linalg.norm(ends, axis=2).min() > 2


def test_queries_need_a_demonstrated_way_between_their_ends():
    def line(start, end):
        states = np.linspace(start, end, 20)
        return Trajectory(states, np.diff(states, axis=0))

    apart, rng = [line((-2, -2), (-2, 2)), line((2, -2), (2, 2))], np.random.default_rng(0)
    with pytest.raises(DemonstrationError, match="only 0 of 2"):
        pick_queries(DISC, apart, 2, rng)
    assert len(pick_queries(DISC, [*apart, line((-2, 2), (2, 2))], 2, rng)) == 2


def test_failures_name_their_cause():
    cup, rng = Demonstrator(make_task("cup")), np.random.default_rng(0)
    with pytest.raises(DemonstrationError, match=r"goal .* is unsafe"):
        cup.solve(Query([0, 0], [1.5, 0]))
    with pytest.raises(DemonstrationError, match="no safe route"):
        cup.solve(Query([0, 0], [2.1, 0]))
    with pytest.raises(DemonstrationError, match="no optimum with 3 steps"):
        cup.solve(Query([-0.9, 0], [0.9, 0]), steps=3)
    with pytest.raises(DemonstrationError, match="no boundary"):
        Demonstrator(dataclasses.replace(DISC, window=[(5, 5), (9, 9)])).demonstrate(rng)
    with pytest.raises(InputError, match="count"):
        cup.demonstrate(rng, 0)
    with pytest.raises(InputError, match="guess must have shape"):
        cup.solve(Query([0, 0], [0.5, 0]), guess=[1, 2])
