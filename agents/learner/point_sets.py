"""Lengths that the demonstrations themselves provide, so that no learner needs units."""

import numpy as np
from scipy.spatial import KDTree

from gpcl.agents.learner.evidence import Contacts, Evidence
from gpcl.arguments import Array, Indices
from gpcl.constraint import Coverage


def spread(points: Array) -> float:
    """The points' standard deviation, averaged over the axes."""
    return float(np.sqrt(points.var(axis=0).mean()))


def thin(points: Array, spacing: float, most: int) -> Indices:
    """Points in order of distance from all before them, until the rest lie within `spacing` of one, or `most`."""
    chosen: list[int] = []
    distance, nearest = np.linalg.norm(points - points.mean(axis=0), axis=1), np.full(len(points), np.inf)
    while len(chosen) < min(most, len(points)) and (not chosen or distance.max() > spacing):
        # Evenly spaced points tie, and rounding must not decide between them.
        chosen.append(int(np.argmax(distance >= (1 - 1e-6) * distance.max())))
        offsets = points - points[chosen[-1]]
        distance = nearest = np.minimum(nearest, np.sqrt(np.einsum("ij,ij->i", offsets, offsets)))
    return np.array(chosen, dtype=np.intp)


def waiting(rows: Array, within: float) -> tuple[int, int]:
    """How many steps a motion stays `within` a distance of its start, and of its end. Zero if it never moves."""
    first, last = (np.argmax(np.linalg.norm(each - each[0], axis=1) > within) - 1 for each in (rows, rows[::-1]))
    return max(int(first), 0), max(int(last), 0)


def heights(points: Array, contacts: Contacts) -> Array:
    """How far each point lies above the lowest of its nearest contacts' tangent planes; zero if below one."""
    nearest = KDTree(contacts.points).query(points, k=range(1, min(4, len(contacts)) + 1))[1]
    above = np.einsum("ijk,ijk->ij", contacts.points[nearest] - points[:, None], contacts.normals[nearest])
    return np.maximum(above.min(axis=1), 0.0)


def thicknesses(contacts: Contacts) -> Array:
    """From each contact, the distance to the nearest one that faces it through an obstacle; infinite if none does."""
    some = contacts.select(thin(contacts.points, 0.0, 1000))
    offsets = some.points - some.points[:, None]
    distance = np.linalg.norm(offsets, axis=2)
    ahead = np.einsum("ijk,ik->ij", offsets, some.normals) > 0.5 * distance
    facing = ahead & ahead.T & (some.normals @ some.normals.T < -0.8)
    return np.where(facing, distance, np.inf).min(axis=1)


def corners(contacts: Contacts, reach: float, turn: float = 0.7) -> tuple[Array, Array]:
    """Where the tangent planes of nearby contacts meet, if the surface turns sharply outwards between them.

    Returns each corner, and its distance from the chord between its two contacts.
    """
    first, second = KDTree(contacts.points).query_pairs(reach, output_type="ndarray").T
    normals = np.stack([contacts.normals[first], contacts.normals[second]], axis=1)
    chord = contacts.points[second] - contacts.points[first]
    # How far the chord's middle lies below each plane.
    depths = np.einsum("ijk,ik->ij", normals, chord) * [0.5, -0.5]
    cosine = np.einsum("ij,ij->i", normals[:, 0], normals[:, 1])
    sharp = np.flatnonzero((depths.min(axis=1) > 0) & (cosine < turn) & (cosine > -0.3))
    sharp = sharp[np.lexsort((second[sharp], first[sharp]))]
    lift = -(np.linalg.pinv(normals[sharp]) @ depths[sharp, :, None])[..., 0]
    return contacts.points[first[sharp]] + chord[sharp] / 2 + lift, np.linalg.norm(lift, axis=1)


def coverage(evidence: Evidence, length_scale: float = np.inf) -> Coverage:
    """The demonstrated points, and a spacing that is fine against the data, the thinnest wall and a length scale."""
    thinnest = thicknesses(evidence.contacts).min() if len(evidence.contacts) else np.inf
    scale = spread(evidence.visited)
    resolution = np.clip(min(thinnest / 4, length_scale / 8), 0.005 * scale, 0.04 * scale)
    return Coverage(evidence.robot.axes, evidence.visited, float(resolution))
