"""Flat faces and sharp edges, which contacts imply but never lie on.

A shortest path presses on a flat face only near its edges, and steps across the edges themselves.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from gpcl.agents.learner.evidence import Contacts
from gpcl.agents.learner.point_sets import thin
from gpcl.arguments import Array, Mask

# In units of the demonstrations' spread: how flat a face must be, the spacing of its points, and what counts as near.
_FLAT, _SPACING, _NEAR = 1e-3, 0.1, 0.2
# A step may cut an edge if it drops below its contact's tangent plane by this share of its length, and of the spread.
_STEEP, _LEAST_DROP = 0.3, 0.02
# The face is taken to go on for this share of such a step, give or take this share of the drop.
_OVERHANG, _OVERHANG_NOISE = 0.8, 0.08


def with_flat_faces(contacts: Contacts, paths: Sequence[Array], scale: float) -> Contacts:
    """Add contacts on the chord between any two that share a tangent plane, unless the data show a gap in it."""
    some = contacts.select(thin(contacts.points, 0.0, 300))
    first, second = np.triu_indices(len(some), 1)
    chords, normals = some.points[second] - some.points[first], some.normals[first]
    lengths = np.linalg.norm(chords, axis=1)
    flat = np.linalg.norm(some.normals[second] - normals, axis=1) < _FLAT
    flat &= (np.abs(np.einsum("ij,ij->i", chords, normals)) < _FLAT * scale) & (lengths > _NEAR * scale)

    starts, ends = np.concatenate([path[:-1] for path in paths]), np.concatenate([path[1:] for path in paths])
    tree, points, owners = KDTree(contacts.points), [], []
    for pair in np.flatnonzero(flat)[np.argsort(-lengths[flat], kind="stable")[:1000]]:
        shares = np.linspace(0, 1, 2 + int(2 * lengths[pair] / (_SPACING * scale)))[1:-1, None]
        between = some.points[first[pair]] + shares * chords[pair]
        if not (ends_early(between, contacts, tree, scale) or _crossed(between, normals[pair], starts, ends, scale)):
            points.append(between)
            owners.append(np.full(len(between), first[pair]))
    if not points:
        return contacts
    added = replace(some.select(np.concatenate(owners)), points=np.concatenate(points))
    added = added.select(thin(added.points, _SPACING * scale, 1000))
    return contacts.joined(added.select(tree.query(added.points)[0] > _SPACING * scale))


def edges(contacts: Contacts, paths: Sequence[Array], scale: float) -> Contacts:
    """Contacts without a normal, on the tangent plane above each step that drops steeply from a contact.

    Somewhere along that step the face ends. A GP would round the edge off, and call what it cuts away safe.
    """
    both, offsets = contacts.joined(contacts), np.repeat([-1, 1], len(contacts))
    places = zip(both.demos, both.steps + offsets, strict=True)
    steps = np.array([paths[demo].take(step, axis=0, mode="clip") for demo, step in places]) - both.points
    drops = np.einsum("ij,ij->i", steps, both.normals)
    above = both.points + _OVERHANG * (steps - drops[:, None] * both.normals)
    noise = np.hypot(both.point_noise, _OVERHANG_NOISE * drops)
    steep = drops > np.maximum(_STEEP * np.linalg.norm(steps, axis=1), _LEAST_DROP * scale)
    return replace(both, points=above, robust=np.zeros(len(both), bool), point_noise=noise).select(steep)


def ends_early(points: Array, contacts: Contacts, tree: KDTree, scale: float) -> bool:
    """Whether a point lies in the free space before another face."""
    pairs = KDTree(points).sparse_distance_matrix(tree, _NEAR * scale, output_type="ndarray")
    above = np.einsum("ij,ij->i", contacts.points[pairs["j"]] - points[pairs["i"]], contacts.normals[pairs["j"]])
    return bool((above > 10 * _FLAT * scale).any())


def _crossed(points: Array, normal: Array, starts: Array, ends: Array, scale: float) -> bool:
    """Whether a demonstration passes clean through the points' plane, beside them."""
    before, after = (starts - points[0]) @ normal, (ends - points[0]) @ normal
    through: Mask = (before * after < 0) & (np.minimum(np.abs(before), np.abs(after)) > _FLAT * scale)
    crossings = starts[through] + (ends - starts)[through] * (before[through] / (before - after)[through])[:, None]
    return bool((np.linalg.norm(crossings[:, None] - points, axis=2) < 0.5 * _SPACING * scale).any())
