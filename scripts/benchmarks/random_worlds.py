"""Worlds and demonstrations that no teacher chose: the data of the reliability benchmark.

A seed fixes everything. Seeds below 100 are for tuning, and the published figures use seeds from 1,000.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gpcl.agents.demonstrator import Demonstrator
from gpcl.arguments import Array
from gpcl.envs.free_space import FreeSpace
from gpcl.envs.robots import Point
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Recording, Trajectory
from gpcl.envs.worlds import Boxes, Ellipsoids, World
from gpcl.errors import DemonstrationError

#: Each family's dimension and shape. Consecutive seeds take them in turn.
FAMILIES = {
    "discs": (2, "balls"),
    "boxes": (2, "boxes"),
    "walls": (2, "walls"),
    "balls 3D": (3, "balls"),
    "boxes and walls 3D": (3, "mixed"),
}
# The noise on positions, as a share of the median step. Each round of the families takes the next.
_NOISES = (0.0, 0.025, 0.0, 0.1)
_HALF_WINDOW, _STEPS = 5.0, 60


@dataclass(frozen=True, eq=False)
class Case:
    """A point robot's task, its exact demonstrations, and what the learner is given of them.

    Attributes:
        obstacles: How many the world has.
        noise: The standard deviation of the recorded positions, in metres. At zero, the recordings are exact.
    """

    family: str
    task: Task
    obstacles: int
    demonstrations: list[Trajectory]
    recordings: list[Trajectory | Recording]
    noise: float


def make_case(seed: int) -> Case:
    """3 to 70 obstacles whose sizes differ up to tenfold, and 5 to 50 demonstrations between random places."""
    rng, (turn, place) = np.random.default_rng(seed), divmod(seed, len(FAMILIES))
    family = list(FAMILIES)[place]
    dimension, shape = FAMILIES[family]
    obstacles, count = round(_log_uniform(3, 24 if shape == "walls" else 70, rng)), int(rng.integers(5, 51))
    window = _HALF_WINDOW * np.outer([-1, 1], np.ones(dimension))
    robot = Point(("x", "y", "z")[:dimension])
    task = Task(family, robot, _world(shape, dimension, obstacles, rng), window, count, _STEPS)

    demonstrations = errands(task, count, rng)
    step = np.median([np.linalg.norm(each.controls, axis=1).mean() for each in demonstrations])
    noise = _NOISES[turn % len(_NOISES)] * float(step)
    recordings = [Recording(rng.normal(each.states, noise)) if noise else each for each in demonstrations]
    return Case(family, task, obstacles, demonstrations, recordings, noise)


def errands(task: Task, count: int, rng: np.random.Generator) -> list[Trajectory]:
    """Optimal motions between random safe places, whether or not they touch anything."""
    space, demonstrator, solved = FreeSpace(task), Demonstrator(task), list[Trajectory]()
    for _ in range(10 * count):
        with suppress(DemonstrationError):
            solved.append(demonstrator.solve(space.sample_query(rng), steps=task.steps))
        if len(solved) == count:
            return solved
    raise DemonstrationError(f"only {len(solved)} of {10 * count} random queries of {task.name} were solved")


def _world(shape: str, dimension: int, count: int, rng: np.random.Generator) -> World:
    """The obstacles' bounding boxes would fill 12% to 28% of the window, before some are thinned into walls."""
    sizes = np.exp(rng.uniform(0, np.log(rng.uniform(1, 10)), (count, 1)))
    halves = sizes * (np.ones(dimension) if shape == "balls" else np.exp(rng.uniform(-0.4, 0.4, (count, dimension))))
    halves *= _HALF_WINDOW * (rng.uniform(0.12, 0.28) / halves.prod(axis=1).sum()) ** (1 / dimension)
    walls = np.flatnonzero(rng.random(count) < {"walls": 1.0, "mixed": 0.5}.get(shape, 0.0))
    halves[walls] *= 1.5
    halves[walls, rng.integers(dimension, size=len(walls))] = rng.uniform(0.08, 0.15, len(walls))
    halves = halves[np.argsort(-halves.prod(axis=1))]
    centres = _scatter(halves, rng)
    return Ellipsoids(centres, halves) if shape == "balls" else Boxes(centres - halves, centres + halves)


def _scatter(halves: Array, rng: np.random.Generator) -> Array:
    """Centres for boxes of these half sides. Each takes the best of a few places: most stand apart, and some meet."""
    centres = np.empty((0, halves.shape[1]))
    for half in halves:
        places = rng.uniform(-0.9 * _HALF_WINDOW, 0.9 * _HALF_WINDOW, (4, len(half)))
        gaps = (np.abs(places[:, None] - centres) - half - halves[: len(centres)]).max(axis=2)
        centres = np.vstack([centres, places[np.minimum(gaps.min(axis=1, initial=np.inf), 0.2).argmax()]])
    return centres


def _log_uniform(low: float, high: float, rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
