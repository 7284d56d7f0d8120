"""Random scenes for a whole arm."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from gpcl.envs.tasks import Task, make_task
from gpcl.envs.worlds import Solid, Solids

_KINDS = ("capsule", "ellipsoid", "box", "cylinder")


def random_scene(seed: int) -> Task:
    """The Panda among three to five solids of any kind and orientation, 6 to 50 cm across, clear of its base."""
    rng, task = np.random.default_rng(seed), make_task("panda")
    count, solids, column = rng.integers(3, 6), list[Solid](), np.linspace((0, 0, 0), (0, 0, 0.7), 8)
    while len(solids) < count:
        kind, radius, half_length = _KINDS[rng.integers(4)], rng.uniform(0.03, 0.11), rng.uniform(0.11, 0.25)
        width = rng.uniform(0.03, 0.15) if kind == "box" else radius
        radii = radius, width, radius if kind == "ellipsoid" else half_length
        solid = Solid(kind, rng.uniform(*task.window), radii, rotation=Rotation.random(random_state=rng).as_matrix())
        apart = all(np.linalg.norm(solid.centre - other.centre) > 0.3 for other in solids)
        if apart and Solids(3, [solid]).value(column).max() < -0.25:
            solids.append(solid)
    return replace(task, name=f"scene {seed}", world=Solids(3, solids))
