"""What the obstacles that demonstrations touched say about those that none did: their size, and how common they are."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.special import gamma

from gpcl.agents.learner.evidence import Contacts, Evidence
from gpcl.agents.learner.point_sets import distinct
from gpcl.arguments import Array, Indices
from gpcl.gp.posterior import Posterior
from gpcl.shapes import Shape

# The radius to expect before any obstacle is confirmed, in units of the demonstrations' spread.
PRIOR_RADIUS = 0.2
# Contacts further apart than this many steps belong to different encounters.
_GAP = 3
# In units of the demonstrations' spread: how near a shape a contact lies if it is on it.
_ON_SHAPE = 0.005
_RAYS, _MOST_ENCOUNTERS = 12, 200


@dataclass(frozen=True)
class ObstacleStatistics:
    """Of the touched obstacles.

    Attributes:
        radius: Their typical radius, in the axes' units.
        novelty: From 0 to 1, the share of the evidence that does not confirm an obstacle which is known without it.
    """

    radius: float
    novelty: float


def obstacle_statistics(
    evidence: Evidence, surface: Posterior, scale: float, shapes: Sequence[Shape] = ()
) -> ObstacleStatistics:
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
    return ObstacleStatistics(float(np.exp(log_radius)), novelty)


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
