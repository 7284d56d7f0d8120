"""What the obstacles that demonstrations touched say about those that none did: their size, and how common they are."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.special import gamma

from gpcl.agents.learner.evidence import Contacts, Evidence
from gpcl.agents.learner.gp.volume import outer_surface
from gpcl.agents.learner.point_sets import distinct, one_per_cell, simplify, thin
from gpcl.arguments import Array, Indices
from gpcl.distance import CapsuleDistance, SegmentDistance
from gpcl.gp.kernels import Kernel
from gpcl.gp.posterior import Observations, Posterior
from gpcl.models.unseen import UnseenObstacles, UnseenOutsideVolume
from gpcl.segments import subdivide
from gpcl.shapes import Shape

# The prior mean, in prior standard deviations below zero: away from its contacts, the surface claims no obstacle.
PRIOR_MARGIN = 4.0
# The belief over sizes: the exposure's length for each unit of radius, and the share and relative size of smaller ones.
LENGTH_PER_RADIUS, SMALL_SHARE, SMALL_SIZE = 1.3, 0.02, 1 / 6
# The rate of unseen obstacles for a novelty of one, and its growth with the exposure, which no evidence removes.
RATE_PER_NOVELTY, RATE_GROWTH = 1.4, 2.2
# The factors on the surface's variance, on the demonstrated motion and off it.
GAIN_ON, GAIN_OFF = 0.1, 2.2
# The radius to expect before any obstacle is confirmed, in units of the demonstrations' spread.
PRIOR_RADIUS = 0.2
# Contacts further apart than this many steps belong to different encounters.
_GAP = 3
# In units of the demonstrations' spread: how near a shape a contact lies if it is on it.
_ON_SHAPE = 0.005
_RAYS, _MOST_ENCOUNTERS = 12, 200
MOST_PROBES, _PROBE_NOISE = 500, 1e-4
_MOST_CANDIDATES, _MOST_THINNED = 3000, 6000


@dataclass(frozen=True)
class Census:
    """The touched obstacles, summed up.

    Attributes:
        radius: Their typical radius, in the axes' units.
        novelty: From 0 to 1, the share of the evidence that does not confirm an obstacle which is known without it.
    """

    radius: float
    novelty: float


def take_census(evidence: Evidence, surface: Posterior, scale: float, shapes: Sequence[Shape] = ()) -> Census:
    """Leave out each demonstration: did the others touch the obstacles that it touched?

    An *encounter* is a run of one demonstration's contacts. Only one that others confirm suggests that the list of
    obstacles is complete. One that none confirms, and a demonstration that touched nothing, count against that, as in
    Good and Turing's estimate of unseen species. `scale` is the demonstrations' spread. An encounter with one of the
    `shapes`, whose every face is known, has that shape's own size.
    """
    # A repeat may hold the only contacts, if noise hid the first one's.
    evidence = unique if (unique := distinct(evidence)).contacts.robust.any() else evidence
    contacts = evidence.robust_contacts()
    breaks = (np.diff(contacts.demos) != 0) | (np.diff(contacts.steps) > _GAP)
    encounters = np.split(np.arange(len(contacts)), np.flatnonzero(breaks) + 1)
    counted = encounters[:: -(-len(encounters) // _MOST_ENCOUNTERS)]
    radii = _radii(surface, contacts, counted, scale)
    for shape in shapes:
        near = np.abs(shape.distance(contacts.points)) < _ON_SHAPE * scale + 2 * contacts.point_noise
        radii[[near[each].all() for each in counted]] = shape.equivalent_radius

    tree, unconfirmed = KDTree(contacts.points), 0
    for encounter, radius in zip(counted, radii, strict=True):
        centres = contacts.points[encounter] + radius * contacts.normals[encounter]
        neighbours = np.concatenate(tree.query_ball_point(centres, 2 * radius)).astype(int)
        unconfirmed += (contacts.demos[neighbours] == contacts.demos[encounter[0]]).all()
    untouched = len(evidence.paths) - len(np.unique(evidence.contacts.demos))
    novel = unconfirmed * len(encounters) / len(counted) + untouched
    # The halves are Jeffreys's prior.
    novelty = float(novel + 0.5) / (len(encounters) + untouched + 1)
    # An obstacle that was touched only once shows little of its size, and less of the others'.
    log_radius = (1 - novelty) * np.log(radii).mean() + novelty * np.log(PRIOR_RADIUS * scale)
    return Census(float(np.exp(log_radius)), novelty)


def unseen_obstacles(swept: list[Array] | CapsuleDistance, census: Census) -> UnseenObstacles:
    """The unseen term for these (T, d) demonstrations, or for the volume that their body swept."""
    length = LENGTH_PER_RADIUS * census.radius
    numbers = RATE_PER_NOVELTY * census.novelty, RATE_GROWTH, SMALL_SHARE, SMALL_SIZE * length, GAIN_ON, GAIN_OFF
    if isinstance(swept, CapsuleDistance):
        return UnseenOutsideVolume(_probe(outer_surface(swept)[:_MOST_CANDIDATES], length), swept, *numbers)
    # Within this tolerance, the exposure on the demonstrations stays under 1e-4.
    corners = [simplify(path, 0.005 * length) for path in swept]
    segments = np.concatenate([np.stack([path[:-1], path[1:]], axis=1) for path in corners])
    points = np.concatenate([segments[:, 0], subdivide(segments[:, 0], segments[:, 1], 0.1 * length)[0]])
    return UnseenObstacles(_probe(_spread_out(points, 0.1 * length), length), SegmentDistance(segments), *numbers)


def _radii(surface: Posterior, contacts: Contacts, encounters: list[Indices], scale: float) -> Array:
    """For each encounter, the radius of a ball with the same mean chord as the learned obstacle behind it.

    By Cauchy's formula that measures volume over surface, so a wall counts by its thickness however long it is.
    """
    size = contacts.points.shape[1]
    sources = np.concatenate(
        [each[np.linspace(0, len(each), _RAYS, endpoint=False).astype(int)] for each in encounters]
    )
    # A normal plus a uniform unit vector has Lambert's distribution. The same evidence must give the same rays.
    uniform = np.random.default_rng(0).normal(size=(len(sources), size))
    rays = contacts.normals[sources] + 0.999 * uniform / np.linalg.norm(uniform, axis=1, keepdims=True)
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)

    reaches = scale * np.geomspace(0.05, 3.0, 22)
    chords, inside = np.full(len(rays), reaches[0]), np.arange(len(rays))
    for reach, middle in zip(reaches, np.sqrt(reaches[:-1] * reaches[1:]), strict=False):
        if len(inside):
            inside = inside[surface.mean(contacts.points[sources[inside]] + reach * rays[inside]) > 0]
            chords[inside] = middle
    unit_ball_chord = np.sqrt(np.pi) * gamma((size + 1) / 2) / gamma(size / 2 + 1)
    return chords.reshape(-1, _RAYS).mean(axis=1) / unit_ball_chord


def _spread_out(points: Array, spacing: float) -> Array:
    """The candidates for probes. A grid is far quicker for many points, but depends on how the axes lie."""
    if len(points) <= _MOST_THINNED:
        return points[thin(points, spacing, _MOST_CANDIDATES)]
    while len(points) > _MOST_CANDIDATES:
        points, spacing = points[one_per_cell(points, spacing)], 1.3 * spacing
    return points


def _probe(points: Array, length: float) -> Posterior:
    """A process known at as few of the points as fix it at all of them: a pivoted Cholesky factorisation."""
    kernel = Kernel("rbf", 1.0, np.eye(points.shape[1]) / length)
    variance, factor, chosen = np.ones(len(points)), np.zeros((MOST_PROBES, len(points))), list[int]()
    while len(chosen) < MOST_PROBES and variance.max() > 10 * _PROBE_NOISE:
        # Symmetric points tie, and rounding must not decide between them.
        pivot, count = int(np.argmax(variance >= (1 - 1e-6) * variance.max())), len(chosen)
        residual = kernel(points, points[pivot]) - factor[:count, pivot] @ factor[:count]
        factor[count] = residual / np.sqrt(variance[pivot] + _PROBE_NOISE)
        variance -= factor[count] ** 2
        chosen.append(pivot)
    zeros = np.zeros(len(chosen))
    return Posterior(kernel, 0.0, Observations.of_values(points[chosen], zeros, zeros + _PROBE_NOISE))
