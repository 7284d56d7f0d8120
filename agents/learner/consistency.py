"""Reasons not to believe a demonstration."""

import numpy as np
from scipy.spatial import KDTree

from gpcl.agents.learner.evidence import Contacts, Evidence
from gpcl.arguments import Array, Mask

# An obstacle is taken to hold a ball of this share of the radius that a motion along it shows.
_BALL_SHARE = 0.5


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


def same_surface(contacts: Contacts) -> Mask:
    """(n - 1,): whether each contact and the next are consecutive steps on one surface, with no corner between."""
    consecutive = (np.diff(contacts.steps) == 1) & (np.diff(contacts.demos) == 0)
    return consecutive & (np.einsum("ij,ij->i", contacts.normals[1:], contacts.normals[:-1]) > 0.8)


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


def _conflicts(evidence: Evidence) -> Mask:
    """[i, j]: whether demonstration i has a state well inside the obstacle that j slid along."""
    conflicts = np.zeros((len(evidence.paths),) * 2, dtype=bool)
    contacts = evidence.contacts.select(evidence.contacts.robust)
    if len(contacts) < 2:
        return conflicts
    radii = _inscribed_radii(contacts)
    centres = contacts.points + radii[:, None] * contacts.normals
    tilts = np.sqrt(np.trace(contacts.normal_noise, axis1=1, axis2=2))
    cores = radii * (0.75 - tilts) - 3 * contacts.point_noise
    owners = np.repeat(np.arange(len(evidence.paths)), [len(path) for path in evidence.paths])
    tree = KDTree(evidence.visited)
    for index in np.flatnonzero(cores > 0):
        conflicts[owners[tree.query_ball_point(centres[index], cores[index])], contacts.demos[index]] = True
    np.fill_diagonal(conflicts, False)
    return conflicts


def _inscribed_radii(contacts: Contacts) -> Array:
    """(n,): the radius of a ball behind each contact that the obstacle should hold.

    Only a run of consecutive contacts shows that a surface is unbroken: separate ones may lie on separate obstacles,
    with a way between them. The ball is smaller than that run's length and its radius of curvature, and it holds no
    other contact, since a wall may be thin.
    """
    joined = same_surface(contacts)
    runs = np.r_[0, np.cumsum(~joined)]
    lengths, turns = (
        np.bincount(runs[1:], joined * np.linalg.norm(np.diff(each, axis=0), axis=1), minlength=runs[-1] + 1)
        for each in (contacts.points, contacts.normals)
    )
    radii = _BALL_SHARE * (lengths / np.maximum(turns, 1.0))[runs]
    tree = KDTree(contacts.points)
    for index in np.flatnonzero(radii):
        point, normal, radius = contacts.points[index], contacts.normals[index], radii[index]
        inside = np.array(tree.query_ball_point(point + radius * normal, radius), dtype=int)
        offsets = contacts.points[inside] - point
        depths = offsets @ normal
        # Its neighbours on the same face lie about level with it.
        beyond = contacts.normals[inside] @ normal < 0.5
        touching = (offsets[beyond] ** 2).sum(axis=1) / np.maximum(2 * depths[beyond], 1e-300)
        radii[index] = touching.min(initial=radius)
    return radii
