"""How well a constraint that was learned from people or controllers matches the true obstacles."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import Delaunay

from gpcl.arguments import Array, Mask
from gpcl.constraint import Constraint
from gpcl.envs.scoring import SURE
from gpcl.scripts.benchmarks.scenes import Scene

Scores = dict[str, float | None]

#: Each score's column in a table.
HEADINGS = {
    "obstacle_area_sure": "obstacle area sure",
    "unseen_states_sure": "unseen states sure",
    "unseen_states_obstacle": "unseen states in obstacles",
    "obstacles_found": "obstacles found",
    "overlap": "overlap",
    "iou": "IoU",
    "window_obstacle": "window called obstacle",
}


def recording_scores(
    constraint: Constraint, probes: Array, unsafe: Mask, seen: Sequence[Array], unseen: Sequence[Array], centres: Array
) -> Scores:
    """Percentages, each None if it is a share of nothing. Sure is 99% safe, and an obstacle is a positive mean.

    Args:
        probes, unsafe: (n, d) uniform points of the window, and (n,) whether each is in a true obstacle.
        seen, unseen: The paths that it was learned from, and others by the same demonstrator.
        centres: (k, d) a point in each obstacle.

    Returns:
        obstacle_area_sure: Of the true obstacles, what is sure.
        unseen_states_sure, unseen_states_obstacle: Of the unseen states, those that are sure; in an obstacle.
        obstacles_found: Of the centres, those in an obstacle.
        overlap: The intersection over union of true and learned obstacles, within the convex hull of all paths.
        iou: The same on the whole window.
        window_obstacle: Of the window, what is an obstacle.
    """
    mean, std = constraint.predict(probes)
    unseen_mean, unseen_std = constraint.predict(np.vstack(unseen))
    obstacle = mean > 0
    within = Delaunay(np.vstack([*seen, *unseen])).find_simplex(probes) >= 0
    outcomes = {
        "obstacle_area_sure": (mean + SURE * std <= 0)[unsafe],
        "unseen_states_sure": unseen_mean + SURE * unseen_std <= 0,
        "unseen_states_obstacle": unseen_mean > 0,
        "obstacles_found": constraint.predict(centres)[0] > 0 if len(centres) else np.zeros(0, bool),
        "overlap": (obstacle & unsafe)[(obstacle | unsafe) & within],
        "iou": (obstacle & unsafe)[obstacle | unsafe],
        "window_obstacle": obstacle,
    }
    return {name: 100 * float(each.mean()) if len(each) else None for name, each in outcomes.items()}


def scene_scores(constraint: Constraint, scene: Scene, count: int = 20_000) -> Scores:
    """`recording_scores` at `count` points of a scene's window."""
    probes = np.random.default_rng(0).uniform(scene.window[0], scene.window[1], (count, scene.world.dimension))
    unseen = [recording.states for recording in scene.unseen]
    return recording_scores(constraint, probes, scene.world.unsafe(probes), scene.paths, unseen, scene.centres)
