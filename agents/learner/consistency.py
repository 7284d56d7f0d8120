"""Reasons not to believe a demonstration."""

import numpy as np
from scipy.spatial import KDTree

from gpcl.agents.learner.evidence import Contacts, Evidence
from gpcl.arguments import Array, Mask

# An obstacle is taken to hold a ball of this share of the radius that a motion along it shows, and a state is
# well inside within this share of the ball's.
_BALL_SHARE, _CORE_SHARE = 0.5, 0.75
# In shares of a motion's length: contacts this near lie on one obstacle, and this far apart in depth, not on its face.
_NEAR, _LEVEL = 0.05, 0.002
_NEIGHBOURS, _DEVIATIONS = 16, 2.0
# In shares of the demonstrations' extent: a solver's tolerance. On one axis, a run of contacts is no longer than that.
_ROUNDING = 1e-6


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
    """The fewest demonstrations to drop so that none surely runs through what the others avoid.

    Each comes with whether it is the one that runs through, and with those that it contradicts.
    """
    return _fewest_to_drop(_conflicts(evidence, surely=True))


def suspects(evidence: Evidence) -> set[int]:
    """The demonstrations that seem to contradict the others. One may be chance, but many show a wrong cost."""
    return set(_fewest_to_drop(_conflicts(evidence, surely=False) | _nested(evidence)))


def _fewest_to_drop(conflicts: Mask) -> dict[int, tuple[bool, list[int]]]:
    dropped = {}
    while conflicts.any():
        # On a tie, believe the obstacle.
        worst = int(np.argmax(1.5 * conflicts.sum(axis=1) + conflicts.sum(axis=0)))
        dropped[worst] = bool(conflicts[worst].any()), np.flatnonzero(conflicts[worst] | conflicts[:, worst]).tolist()
        conflicts[worst] = conflicts[:, worst] = False
    return dropped


def _conflicts(evidence: Evidence, surely: bool) -> Mask:
    """[i, j]: whether demonstration i has a state well inside a ball that lies behind a contact of j.

    Only a run of consecutive contacts shows that a surface is unbroken: separate ones may lie on separate obstacles,
    with a way between them. So a ball is smaller than its run's length and radius of curvature.

    `surely` also allows for thin walls: a flat run shows no depth, and a demonstration that has a contact of its own
    near the ball is rounding that obstacle.
    """
    conflicts = np.zeros((len(evidence.paths),) * 2, dtype=bool)
    contacts = evidence.contacts.select(evidence.contacts.robust)
    if len(contacts) < 2:
        return conflicts
    lengths, turns = _runs(contacts)
    radii = _BALL_SHARE * lengths / np.maximum(turns, 1.0) * (np.minimum(turns, 1.0) if surely else 1.0)
    contact_tree, state_tree = KDTree(contacts.points), KDTree(evidence.visited)
    owners = np.repeat(np.arange(len(evidence.paths)), [len(path) for path in evidence.paths])
    for index in np.flatnonzero(radii > _ROUNDING * np.ptp(evidence.visited, axis=0).max()).tolist():
        radius = _up_to_far_side(contacts, contact_tree, index, radii[index])
        centre = contacts.points[index] + radius * contacts.normals[index]
        error = radius * np.trace(contacts.normal_noise[index]) ** 0.5 + 3 * contacts.point_noise[index]
        if (core := _CORE_SHARE * radius - error) > 0:
            inside = owners[state_tree.query_ball_point(centre, core)]
            rounding = contacts.demos[contact_tree.query_ball_point(centre, 3 * radius)] if surely else []
            conflicts[np.setdiff1d(inside, rounding), contacts.demos[index]] = True
    np.fill_diagonal(conflicts, False)
    return conflicts


def _nested(evidence: Evidence) -> Mask:
    """[i, j]: whether demonstration i bends just inside a bend of j, where one surface would hold both at one level.

    Of two contacts on a convex surface, each lies behind the other's tangent plane; on a concave one, each in front.
    """
    nested = np.zeros((len(evidence.paths),) * 2, dtype=bool)
    contacts = evidence.contacts.select(evidence.contacts.robust)
    if len(contacts) < 2:
        return nested
    length = np.median([np.linalg.norm(np.diff(path, axis=0), axis=1).sum() for path in evidence.paths])
    distances, neighbours = KDTree(contacts.points).query(
        contacts.points, _NEIGHBOURS, distance_upper_bound=_NEAR * length
    )
    near = np.isfinite(distances)
    outer, inner = contacts.select(np.nonzero(near)[0]), contacts.select(neighbours[near])
    depths = [np.einsum("ij,ij->i", inner.points - outer.points, each.normals) for each in (outer, inner)]
    error = _LEVEL * length + _DEVIATIONS * np.hypot(outer.point_noise, inner.point_noise) + 0.2 * distances[near]
    found = (np.minimum(*depths) > error) & (np.einsum("ij,ij->i", outer.normals, inner.normals) > 0.8)
    nested[inner.demos[found], outer.demos[found]] = True
    np.fill_diagonal(nested, False)
    return nested


def _runs(contacts: Contacts) -> tuple[Array, Array]:
    """(n,) each: the length of each contact's run along one surface, and the radians by which its normal turns."""
    joined = same_surface(contacts)
    runs = np.r_[0, np.cumsum(~joined)]

    def total(vectors: Array) -> Array:
        changes = joined * np.linalg.norm(np.diff(vectors, axis=0), axis=1)
        return np.bincount(runs[1:], changes, minlength=runs[-1] + 1)[runs].astype(float)

    return total(contacts.points), total(contacts.normals)


def _up_to_far_side(contacts: Contacts, tree: KDTree, index: int, radius: float) -> float:
    """The largest ball behind a contact, up to `radius`, that holds no contact of another face."""
    point, normal = contacts.points[index], contacts.normals[index]
    inside = contacts.select(np.array(tree.query_ball_point(point + radius * normal, radius), dtype=np.intp))
    offsets = inside.points[inside.normals @ normal < 0.5] - point
    return float(np.min((offsets**2).sum(axis=1) / np.maximum(2 * offsets @ normal, 1e-300), initial=radius))
