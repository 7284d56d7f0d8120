"""Edges and corners of obstacles, as a body meets them.

A point steps across an edge. A sphere rolls round it, presses on it from many sides, and may never press on a face.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from gpcl.agents.learner.evidence import Contacts
from gpcl.agents.learner.gp.polyhedra import ends_early
from gpcl.agents.learner.point_sets import thin
from gpcl.arguments import Array
from gpcl.distance import CapsuleDistance
from gpcl.gp.posterior import Posterior

# In units of the demonstrations' spread: how near the contacts of one corner lie, and the spacing along a chord.
_NEAR, _SPACING = 0.03, 0.1
# The variance of the normals that shows a corner, and how far a chord may rise above a tangent plane, as a slope.
_SHARP, _RISE = 0.01, 0.05
_MOST_CORNERS, _MOST_SITES = 40, 100


def blend_normals(contacts: Contacts, scale: float) -> Contacts:
    """Give the contacts at one place their mean normal, and their spread as its noise: no smooth surface has all."""
    means, spreads = _normals_nearby(contacts, scale)
    # Opposite faces of a thin wall have no mean.
    blended = (means * contacts.normals).sum(axis=1) > 0.5
    normals = np.where(blended[:, None], means, contacts.normals)
    noise = contacts.normal_noise + blended[:, None, None] * spreads
    return replace(contacts, normals=normals / np.linalg.norm(normals, axis=1, keepdims=True), normal_noise=noise)


def join_corners(surface: Posterior, contacts: Contacts, swept: CapsuleDistance, scale: float) -> Posterior:
    """Raise g to zero on the chords between corners that may be of one convex obstacle, as nothing passed there."""
    spreads = np.trace(_normals_nearby(contacts, scale)[1] - contacts.normal_noise, axis1=1, axis2=2)
    if not (spreads > _SHARP).any():
        return surface
    corners = contacts.select(spreads > _SHARP)
    corners = corners.select(thin(corners.points, _SPACING * scale, _MOST_CORNERS))
    chords = corners.points - corners.points[:, None]
    lengths = np.linalg.norm(chords, axis=2)
    behind = np.einsum("ijk,ik->ij", chords, corners.normals) > -_RISE * lengths
    tree, kept = KDTree(contacts.points), [corners.points]
    for first, second in zip(*np.nonzero(np.triu(behind & behind.T, 1)), strict=True):
        count = 2 + int(2 * lengths[first, second] / (_SPACING * scale))
        points = np.linspace(corners.points[first], corners.points[second], count)
        if swept.gaps(points).min() > -0.5 * _NEAR * scale and not ends_early(points, contacts, tree, scale):
            kept.append(points)
    points = np.concatenate(kept)
    # Where the body passed close by, the boundary can be nowhere else, and the inequalities would push it back.
    points = points[(surface.mean(points) < 0) | (swept.squared(points) < (_SPACING * scale) ** 2)]
    if not len(points):
        return surface
    points = points[thin(points, _SPACING * scale, _MOST_SITES)]
    return surface.with_values(points, np.zeros(len(points)), np.full(len(points), (0.3 * _NEAR * scale) ** 2))


def _normals_nearby(contacts: Contacts, scale: float) -> tuple[Array, Array]:
    """The mean, (n, d), and the covariance, (n, d, d), of the normals around each contact."""
    tree, normals = KDTree(contacts.points), contacts.normals
    pairs = tree.sparse_distance_matrix(tree, _NEAR * scale, output_type="ndarray")
    weights = sparse.csr_matrix((1 / np.bincount(pairs["i"])[pairs["i"]], (pairs["i"], pairs["j"])))
    means, squares = weights @ normals, weights @ (normals[:, :, None] * normals[:, None]).reshape(len(normals), -1)
    return means, squares.reshape(contacts.normal_noise.shape) - means[:, :, None] * means[:, None]
