"""The queries of the reliability benchmark. They come from the true world and never from what was learned."""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from gpcl.arguments import Array, Indices
from gpcl.envs.free_space import FreeSpace
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.envs.worlds import World
from gpcl.envs.worlds.base import subdivide

#: Metres from every obstacle at which a place counts as clear of the boundary.
CLEAR = 0.1
#: The least metres from a start to its goal, well beyond the goal's tolerance.
SHORTEST = 1.0
# Motions that pass within this many metres meet. It is less than CLEAR, so the step across is safe.
_MEETING = CLEAR / 2
_MOST_DRAWS = 10_000


def joined_queries(world: World, paths: Sequence[Array], wanted: int, rng: np.random.Generator) -> list[Query]:
    """Pairs of demonstrated states that demonstrated motion joins, without ever coming within CLEAR of an obstacle.

    The way may change from one demonstration to another where they meet. Every such pair that is SHORTEST apart is
    equally likely. There are fewer than `wanted` only if such pairs are very rare.
    """
    states, networks = _clear_networks(world, paths)
    if not len(states):
        return []
    sizes = np.bincount(networks)[networks]
    queries: list[Query] = []
    for first in rng.choice(len(states), _MOST_DRAWS, p=sizes / sizes.sum()):
        if len(queries) == wanted:
            break
        second = rng.choice(np.flatnonzero(networks == networks[first]))
        if np.linalg.norm(states[second] - states[first]) >= SHORTEST:
            queries.append(Query(states[first], states[second]))
    return queries


def other_queries(
    task: Task, demonstrations: Sequence[Trajectory], rng: np.random.Generator
) -> Iterator[tuple[str, Query]]:
    """Queries that pass obstacles or leave the demonstrations, without end, and the kind of each.

    demonstrated: a demonstration's own start and goal, each at most once.
    across: clear states of two different demonstrations.
    random: safe places anywhere in the window, which a safe route joins.
    nearby: from a clear state to any place one to two times SHORTEST away, even one inside an obstacle.
    """
    space, paths = FreeSpace(task), [each.states for each in demonstrations]
    clear = [states for path in paths if len(states := path[task.world.clearance(path)[0] >= CLEAR])]
    for turn in count():
        # Every other turn, since these stay closest to the data.
        if turn % 2 == 0 and turn // 2 < len(paths):
            yield "demonstrated", Query(*paths[turn // 2][[0, -1]])
        if len(clear) > 1:
            start, goal = (rng.choice(clear[demo]) for demo in rng.choice(len(clear), 2, replace=False))
            if np.linalg.norm(goal - start) >= SHORTEST:
                yield "across", Query(start, goal)
        yield "random", space.sample_query(rng)
        # Twice, since the model refuses most of these goals at once.
        for _ in range(2 if clear else 0):
            start = rng.choice(clear[rng.integers(len(clear))])
            direction = rng.normal(size=len(start))
            distance = SHORTEST * rng.uniform(1, 2)
            yield "nearby", Query(start, start + distance * direction / np.linalg.norm(direction))


def _clear_networks(world: World, paths: Sequence[Array]) -> tuple[Array, Indices]:
    """The clear demonstrated states, (n, d), and labels that are equal for those which clear motion joins."""
    states = np.vstack(paths)
    between = [subdivide(path[:-1], path[1:], _MEETING / 2)[0] for path in paths]
    points = np.vstack([states, *between])
    clear = world.clearance(points)[0] >= CLEAR
    first, second = KDTree(points[clear]).query_pairs(_MEETING, output_type="ndarray").T
    graph = sparse.coo_matrix((np.ones(len(first)), (first, second)), shape=(clear.sum(),) * 2)
    clear_states = states[clear[: len(states)]]
    return clear_states, connected_components(graph, directed=False)[1][: len(clear_states)]
