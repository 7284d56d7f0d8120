"""Rooms with outer walls, on which no shortest path presses."""

import numpy as np

from gpcl.agents.learner import ConstraintLearner, GaussianFitter
from gpcl.envs.robots import Car
from gpcl.envs.scoring import score
from gpcl.envs.tasks import Task
from gpcl.envs.worlds import Occupancy
from gpcl.scripts.benchmarks.bench import Bench, Row, demonstrate, isolated, quietly

# In metres: the side of a cell, and what the car keeps from the walls.
_CELL, _RADIUS = 0.05, 0.2
# None is the default. The demonstrations keep about 0.2 from the outer walls.
_OBSTACLE_RADII = (None, 0.3, 0.15)


def floor_plans(bench: Bench) -> list[Row]:
    """The same demonstrations, with each `obstacle_radius`."""
    seeds = range(bench.first_world, bench.first_world + bench.scenes)
    rooms = np.array(isolated(_learn_room, [(seed,) for seed in seeds], workers=2, fresh=False))
    return [
        {
            "obstacle_radius": radius or "default",
            "mean FS": fs.mean(),
            "worst FS": fs.max(),
            "mean FU": fu.mean(),
            "called good": int(good.sum()),
        }
        for radius, (fs, fu, good) in zip(_OBSTACLE_RADII, rooms.transpose(1, 2, 0), strict=True)
    ]


def floor_plan(seed: int) -> Task:
    """A car in a room of 9 by 6 m with three boxes. For an odd seed, a wall reaches past its middle."""
    rng, free = np.random.default_rng(seed), np.ones((120, 180), dtype=bool)
    for _ in range(3):
        (row, column), (rows, columns) = rng.integers(20, (85, 145)), rng.integers(8, 25, 2)
        free[row : row + rows, column : column + columns] = False
    free[: 70 * (seed % 2), 88:92] = False
    world = Occupancy(free, _CELL, radius=_RADIUS)
    return Task(f"floor plan {seed}", Car(0.75), world, world.window, demonstrations=12, steps=70)


@quietly()
def _learn_room(seed: int) -> list[tuple[float, float, bool]]:
    task, figures = floor_plan(seed), []
    evidence = ConstraintLearner(task.robot).examine(demonstrate(task, seed))
    for radius in _OBSTACLE_RADII:
        learner = ConstraintLearner(task.robot, GaussianFitter(obstacle_radius=radius))
        constraint = learner.fit(evidence, np.random.default_rng(seed)).constraint
        result = score(constraint, task)
        figures.append((result.fs(), result.fu(), constraint.verdict.level == "good"))
    return figures
