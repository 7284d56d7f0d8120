"""Reasons not to believe a demonstration."""

import numpy as np
from scipy.spatial import KDTree

from gpcl.agents.learner.evidence import Contacts, Evidence
from gpcl.agents.learner.point_sets import spread, thin
from gpcl.arguments import Array
from gpcl.gp.kernels import Kernel
from gpcl.gp.posterior import Observations, Posterior


def unexplained(path: Array, contacts: Contacts) -> str:
    """Why no surface could have made these contacts of one demonstration, or nothing if one could."""
    moves = path[contacts.steps + 1] - path[contacts.steps - 1]
    lengths, typical = np.linalg.norm(moves, axis=1), np.linalg.norm(np.diff(path, axis=0), axis=1).mean()
    # A surface cannot push along the direction in which a motion slides on it.
    along = (np.abs(np.einsum("ij,ij->i", moves, contacts.normals)) > 0.7 * lengths) & (lengths > 0.2 * typical)
    along &= contacts.robust
    if along.sum() >= max(4, 0.15 * len(path)):
        return f"it speeds up or slows down at {along.sum()} of {len(path)} steps, which the cost does not explain"
    # A stop on the way takes a force to halt or to set off, and none while it lasts.
    resting = np.linalg.norm(np.diff(path, axis=0, append=np.inf), axis=1) < 0.15 * typical
    resting[contacts.steps] = False
    for step in contacts.steps[along]:
        if max(resting[max(step - 4, 0) : step].sum(), resting[step + 1 : step + 5].sum()) >= 3:
            return f"it stops on its way near step {step}, which the cost does not explain"
    reversals = np.count_nonzero(np.einsum("ij,ij->i", contacts.normals[1:], contacts.normals[:-1]) < 0)
    if reversals >= max(3, len(path) / 20) and len(contacts) > 0.65 * len(path):
        return f"it weaves: the cost explains it only by forces at {len(contacts)} of {len(path)} steps"
    return ""


def contradictions(evidence: Evidence) -> dict[int, tuple[bool, list[int]]]:
    """The fewest demonstrations to drop so that none runs through what the others avoid.

    Each comes with whether it is the one that runs through, and with those that it contradicts.
    """
    conflicts, dropped = _conflicts(evidence), {}
    while conflicts.any():
        # On a tie, believe the obstacle.
        worst = int(np.argmax(1.5 * conflicts.sum(axis=1) + conflicts.sum(axis=0)))
        dropped[worst] = bool(conflicts[worst].any()), np.flatnonzero(conflicts[worst] | conflicts[:, worst]).tolist()
        conflicts[worst] = conflicts[:, worst] = False
    return dropped


def _conflicts(evidence: Evidence) -> np.ndarray:
    """[i, j]: whether demonstration i passes through the surface where j touched it, and on into the obstacle."""
    conflicts, scale = np.zeros((len(evidence.paths),) * 2, dtype=bool), spread(evidence.visited)
    contacts = evidence.contacts.select(evidence.contacts.robust)
    if len(contacts) < 2:
        return conflicts
    surface, tree = _rough_surface(contacts, scale), KDTree(contacts.points)
    depth = 0.05 * scale + 3 * float(np.median(contacts.point_noise))
    for demo, path in enumerate(evidence.paths):
        mean = surface.mean(path)
        for outside, inwards in _entries(mean, depth):
            _, variance, _ = surface.project(path[inwards])
            entry, heading = path[outside], path[inwards[0]] - path[outside]
            near = np.array(tree.query_ball_point(entry, 0.4 * scale + float(np.linalg.norm(heading))), dtype=int)
            # Rounding the end of a thin wall also leads behind a surface, but by way of contacts of its own.
            if (mean[inwards] > 2.5 * np.sqrt(variance)).any() and demo not in contacts.demos[near]:
                facing = contacts.normals[near] @ heading > 0.3 * np.linalg.norm(heading)
                conflicts[demo, contacts.demos[near[facing]]] = True
    return conflicts


def _entries(mean: Array, depth: float) -> list[tuple[int, list[int]]]:
    """Each way into the obstacle, from either end of the path: the last step outside, and the deep steps after it."""
    entries = []
    for first, stop in np.flatnonzero(np.diff(mean > 0, prepend=False, append=False)).reshape(-1, 2).tolist():
        if deep := [step for step in range(first, stop) if mean[step] > depth]:
            entries += [(first - 1, deep)] * (first > 0) + [(stop, deep[::-1])] * (stop < len(mean))
    return entries


def _rough_surface(contacts: Contacts, scale: float) -> Posterior:
    """A GP with fixed, cautious settings: quick, and the same for every learner."""
    some = contacts.select(thin(contacts.points, 0.03 * scale, 200))
    count, size = some.points.shape
    noises = (0.005 * scale) ** 2 + some.point_noise**2, 0.15**2 * np.eye(size) + some.normal_noise
    observations = Observations(some.points, np.zeros(count), noises[0], some.normals, noises[1])
    return Posterior(Kernel("matern32", (0.6 * scale) ** 2, np.eye(size) / scale), -0.5 * scale, observations)
