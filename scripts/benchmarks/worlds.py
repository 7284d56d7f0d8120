"""The default learner on random worlds, also with a whole obstacle unvisited."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from gpcl.agents.learner import ConstraintLearner
from gpcl.arguments import Array
from gpcl.envs.tasks import Task, random_task
from gpcl.errors import DemonstrationError
from gpcl.scripts.benchmarks.bench import Bench, Row, demonstrate, isolated

# An obstacle counts as unvisited once no demonstration comes within this many metres of it.
_UNVISITED_DISTANCE = 0.6


def worlds(bench: Bench) -> list[Row]:
    """Two planar worlds and one spatial world for each seed."""
    jobs = [(bench, size, 100 + seed) for size, each in ((3, 1), (2, 2)) for seed in range(each * bench.seeds)]
    return [row for rows in isolated(_learn_world, jobs, workers=2) for row in rows]


def _learn_world(bench: Bench, size: int, seed: int) -> list[Row]:
    rng = np.random.default_rng(seed)
    task = random_task(size, rng)
    learner = ConstraintLearner(task.robot)
    try:
        evidence = learner.examine(demonstrate(task, seed))
    except DemonstrationError:
        return []
    # The obstacle that the fewest demonstrations come near, so that the others keep the most.
    visitors = [_visitors(obstacle, evidence.paths) for obstacle in _obstacles(task)]
    whole, partial = (
        learner.fit(each, rng).constraint for each in (evidence, evidence.without(min(visitors, key=len)))
    )
    unvisited = {f"one unvisited: {name}": value for name, value in bench.errors(task.name, task, partial).items()}
    return [
        {"world": f"{task.name.removeprefix('random_')}, {size}D", **bench.errors(task.name, task, whole), **unvisited}
    ]


def _visitors(obstacle: Array, paths: list[Array]) -> list[int]:
    """The demonstrations that come near any of an obstacle's points."""
    tree = KDTree(obstacle)
    return [demo for demo, path in enumerate(paths) if tree.query(path)[0].min() < _UNVISITED_DISTANCE]


def _obstacles(task: Task) -> list[Array]:
    """The points of a grid that lie in each obstacle."""
    grid = np.stack(np.meshgrid(*np.linspace(task.window[0], task.window[1], 70).T), axis=-1)
    unsafe = task.world.unsafe(grid.reshape(-1, grid.shape[-1]))
    labels, count = ndimage.label(unsafe.reshape(grid.shape[:-1]))
    return [grid[labels == label] for label in range(1, count + 1)]
