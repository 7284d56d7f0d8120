"""Queries that test what a body's demonstrations taught."""

from collections.abc import Iterator

import numpy as np

from gpcl.agents.demonstrator.bodies.proposals import longest_move
from gpcl.agents.demonstrator.bodies.routes import Router
from gpcl.arguments import Array
from gpcl.envs.free_poses import FreePoses
from gpcl.envs.free_space import resting_query
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query

# In shares of the task's size: the ends' clearance, and how deep the straight line between them must cut.
_END_CLEARANCE, _LEAST_CUT = 0.05, 0.02
# In shares of the longest demonstrated move.
_JITTER, _SHORTEST = 0.005, 0.3
_ROUNDS = 200


def blocked_queries(task: Task, visited: Array, draws: int, rng: np.random.Generator) -> Iterator[Query]:
    """Those of `draws` pairs near the visited positions, (n, goal_axes), that are clear, blocked and joined."""
    poses = FreePoses(task)
    router, longest = Router(poses), longest_move(poses)
    states = poses.at_rest(visited, np.ones_like(visited))
    visited = visited[poses.in_window(states) & (task.lifted.clearance(states) > _END_CLEARANCE * task.size)]
    for _ in range(draws if len(visited) else 0):
        first = rng.choice(visited)
        distances = np.linalg.norm(visited - first, axis=1)
        if not len(others := visited[(distances > _SHORTEST * longest) & (distances < 1.2 * longest)]):
            continue
        start, goal = np.array([first, rng.choice(others)]) + rng.uniform(-1, 1, (2, len(first))) * _JITTER * longest
        line = np.linspace(start, goal, 30)
        states = poses.at_rest(line, np.broadcast_to(goal - start, line.shape))
        clearances = task.lifted.clearance(states) / task.size
        clear = clearances[[0, -1]].min() > 0.9 * _END_CLEARANCE and poses.allowed(states[[0, -1]]).all()
        suitable = clear and clearances.min() < -_LEAST_CUT and router.route(start, goal, rng, _ROUNDS) is not None
        if suitable and (query := resting_query(task.robot, start, goal, goal - start)):
            yield query
