"""Stand-ins for the reference sets `errands` and `clutter`: a point robot among discs, with no teacher's choice."""

import numpy as np

from gpcl.envs.robots import Point
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Trajectory
from gpcl.envs.worlds import Ellipsoids
from gpcl.errors import DemonstrationError
from gpcl.scripts.benchmarks.random_worlds import errands

#: The radii of each set's discs, in metres.
DISC_SETS = {"errands": np.linspace(1.0, 0.5, 5), "clutter": np.geomspace(1.0, 0.12, 16)}
_HALF_WINDOW, _GAP, _DEMONSTRATIONS, _STEPS = 4.5, 0.3, 20, 60
# A demonstration that comes this close, in metres, touches.
_TOUCHING = 1e-4


def disc_task(name: str) -> Task:
    """Discs that stand apart, always in the same places."""
    rng, radii, centres = np.random.default_rng(1000), DISC_SETS[name], np.empty((0, 2))
    while (placed := len(centres)) < len(radii):
        centre = rng.uniform(-1, 1, 2) * (_HALF_WINDOW - radii[placed])
        if (np.linalg.norm(centres - centre, axis=1) > radii[:placed] + radii[placed] + _GAP).all():
            centres = np.vstack([centres, centre])
    window = _HALF_WINDOW * np.array([(-1, -1), (1, 1)])
    return Task(name, Point(), Ellipsoids(centres, np.column_stack([radii, radii])), window, _DEMONSTRATIONS, _STEPS)


def disc_demonstrations(task: Task) -> list[Trajectory]:
    """Motions between random places. `clutter` keeps only those that touch a disc."""
    rng, count = np.random.default_rng(0), task.demonstrations
    if task.name == "errands":
        return errands(task, count, rng)
    touching: list[Trajectory] = []
    for _ in range(10):
        touching += [
            each for each in errands(task, count, rng) if task.world.clearance(each.states)[0].min() < _TOUCHING
        ]
        if len(touching) >= count:
            return touching[:count]
    raise DemonstrationError(f"only {len(touching)} random motions of {task.name} touch a disc")
