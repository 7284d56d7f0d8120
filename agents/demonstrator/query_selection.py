"""Starts and goals that put a learned constraint to the test, and that its data can answer."""

from collections.abc import Sequence
from itertools import islice

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from gpcl.agents.demonstrations import check_states
from gpcl.agents.demonstrator.bodies.queries import blocked_queries
from gpcl.agents.demonstrator.polylines import move_to_clearance
from gpcl.arguments import Array, Indices, whole_number
from gpcl.envs.free_space import FreeSpace, resting_query
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query, Recording, Trajectory
from gpcl.envs.worlds import World
from gpcl.envs.worlds.base import subdivide
from gpcl.errors import DemonstrationError, InputError

# In shares of the task's size.
_END_CLEARANCE, _PATH_CLEARANCE, _JITTER, _LONGEST_EDGE, _SHORTEST = 0.05, 0.015, 0.003, 0.06, 0.3
_DRAWS_PER_QUERY = 500


def pick_queries(
    task: Task, demonstrations: Sequence[Trajectory | Recording], count: int, rng: np.random.Generator
) -> list[Query]:
    """Queries to test a learned constraint on: the task's own, then new ones that start at rest.

    Each new start and goal is near a demonstrated state and clear of the true boundary. The straight line between
    them is blocked, and a chain of short safe segments between demonstrated states joins them. If the constraint
    is not on the position, they are just random. For a robot with a body, any safe route may join them.

    Args:
        task: The robot and the true constraint.
        demonstrations: Those that the constraint is learned from.
        count: How many queries to return.
        rng: The source of all randomness.

    Raises:
        DemonstrationError: If the demonstrations join too few such pairs.
    """
    queries = list(task.queries[: whole_number("count", count, 0)])
    if not len(demonstrations):
        raise InputError("picking queries needs at least one demonstration")
    for index, demonstration in enumerate(demonstrations):
        if isinstance(demonstration, Trajectory):
            task.robot.check_trajectory(demonstration, f"demonstration {index}")
    check_states(task.robot, demonstrations)
    if task.robot.collision_body is not None:
        visited, wanted = np.vstack(_paths(task, demonstrations)), count - len(queries)
        queries += islice(blocked_queries(task, visited, _DRAWS_PER_QUERY * wanted, rng), wanted)
        return _enough(queries, count)
    if not task.robot.constrains_position:
        space = FreeSpace(task)
        return [*queries, *(space.sample_query(rng) for _ in range(count - len(queries)))]
    world, size = task.world, task.size
    visited = _visited_points(task, demonstrations)
    regions = _regions(world, visited, _LONGEST_EDGE * size)
    ends, moved = _cleared(world, visited, _END_CLEARANCE * size), world.clearance(visited)[0] < _END_CLEARANCE * size
    usable = world.clearance(ends)[0] > 0.9 * _END_CLEARANCE * size
    usable[usable] = ~_blocked(world, visited[usable], ends[usable])
    # Places that were really visited come first. A wiper has none, since it never leaves the wall.
    for candidates in (np.flatnonzero(usable & ~moved), np.flatnonzero(usable)):
        for _ in range(_DRAWS_PER_QUERY * (count - len(queries)) if len(candidates) else 0):
            if len(queries) == count:
                break
            pair = rng.choice(candidates, 2)
            start, goal = ends[pair] + rng.uniform(-_JITTER, _JITTER, (2, world.dimension)) * size
            suitable = regions[pair[0]] == regions[pair[1]] and _needs_detour(task, start, goal)
            if suitable and (query := resting_query(task.robot, start, goal, goal - start)):
                queries.append(query)
    return _enough(queries, count)


def _enough(queries: list[Query], count: int) -> list[Query]:
    if len(queries) < count:
        raise DemonstrationError(
            f"found only {len(queries)} of {count} queries that are blocked, yet joined through demonstrated space; "
            "use more demonstrations"
        )
    return queries


def _paths(task: Task, demonstrations: Sequence[Trajectory | Recording]) -> list[Array]:
    paths = [task.robot.positions(demonstration.states) for demonstration in demonstrations]
    return [path[np.isfinite(path).all(axis=1)] for path in paths]


def _visited_points(task: Task, demonstrations: Sequence[Trajectory | Recording]) -> Array:
    """Points along the demonstrations, lifted a little off the boundary, and thinned where they crowd."""
    paths, clearance = _paths(task, demonstrations), _PATH_CLEARANCE * task.size
    points = np.vstack([subdivide(path[:-1], path[1:], clearance)[0] for path in paths])
    points = points[np.unique(np.round(points / clearance), axis=0, return_index=True)[1]]
    points = _cleared(task.world, points, clearance)
    return points[task.world.clearance(points)[0] > 0.9 * clearance]


def _cleared(world: World, points: Array, clearance: float) -> Array:
    close = world.clearance(points)[0] < clearance
    return np.where(close[:, None], move_to_clearance(world, points, clearance, clearance), points)


def _regions(world: World, points: Array, longest_edge: float) -> Indices:
    """Labels that are equal for points which safe segments join."""
    _, neighbours = KDTree(points).query(points, 16, distance_upper_bound=longest_edge)
    tails, columns = np.nonzero(neighbours < len(points))
    heads = neighbours[tails, columns]
    safe = ~_blocked(world, points[tails], points[heads])
    graph = sparse.csr_matrix((np.ones(safe.sum()), (tails[safe], heads[safe])), shape=(len(points),) * 2)
    return connected_components(graph, directed=False)[1]


def _blocked(world: World, starts: Array, ends: Array) -> np.ndarray:
    # Only whole walls matter here, so a coarse check will do.
    points, segment = subdivide(starts, ends, 10 * world.resolution)
    return np.bincount(segment[world.value(points) > 0], minlength=len(starts)) > 0


def _needs_detour(task: Task, start: Array, goal: Array) -> bool:
    """Whether the two are far apart, and the line between them does more than graze an obstacle."""
    if np.linalg.norm(goal - start) < _SHORTEST * task.size:
        return False
    points, _ = subdivide(start[None], goal[None], 5 * task.world.resolution)
    return bool(task.world.clearance(points)[0].min() < -10 * task.world.resolution)
