"""Weighted hypotheses of where each force acted, and the contacts that sum them up."""

from dataclasses import dataclass

import numpy as np

from gpcl.agents.learner.evidence import Contacts
from gpcl.agents.learner.kkt.force_problems import UNIQUE_ANGLE
from gpcl.agents.learner.placement.forces import Forces
from gpcl.agents.vectors import unit
from gpcl.arguments import Array, Indices, Mask

# As for any reconstructed contact, a normal of a larger variance is unknown.
_MOST_VARIANCE = 0.5


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """s hypotheses of each of n forces.

    spheres: (n, s) which one pressed.
    scores: (n, s) log weights, whose exponentials sum to the odds that any such hypothesis is true.
    normals: (n, s, d) unit vectors into the obstacle.
    origins: (n, s, d) the point of the line of action that is nearest to the sphere's centre.
    """

    spheres: Indices
    scores: Array
    normals: Array
    origins: Array

    @property
    def odds(self) -> Array:
        """(n,): the log of the weights' sum."""
        return np.logaddexp.reduce(self.scores, axis=1)

    @property
    def total(self) -> float:
        """The log likelihood of all the forces, against that of no sphere explaining any."""
        return float(np.logaddexp(self.odds, 0.0).sum())

    def places(self, radii: Array) -> Array:
        """(n, s, d)."""
        return self.origins + radii[self.spheres][..., None] * self.normals

    def select(self, which: Indices) -> "Hypotheses":
        return Hypotheses(*(column[which] for column in vars(self).values()))

    def contacts(self, forces: Forces, radii: Array, curvature_radius: float) -> Contacts:
        """The mean hypothesis of the likeliest sphere, with its mean squared errors over the hypotheses of all spheres.

        Each hypothesis stands for an obstacle that is a ball of `curvature_radius` behind its place.
        """
        weights, places = np.exp(self.scores - self.odds[:, None]), self.places(radii)
        totals = np.zeros((len(weights), len(radii)))
        np.add.at(totals, (np.arange(len(weights))[:, None], self.spheres), weights)
        spheres = totals.argmax(axis=1)
        own = weights * (self.spheres == spheres[:, None]) / totals.max(axis=1, keepdims=True)
        normals = unit(np.einsum("ns,nsd->nd", own, self.normals))
        points = np.einsum("ns,nsd->nd", own, self.origins) + radii[spheres, None] * normals

        inwards = places + curvature_radius * self.normals - points[:, None]
        gaps, turns = np.linalg.norm(inwards, axis=2) - curvature_radius, unit(inwards) - normals[:, None]
        point_noise = np.sqrt((weights * gaps**2).sum(axis=1))
        normal_noise = np.einsum("ns,nsi,nsj->nij", weights, turns, turns)
        robust = np.einsum("nii->n", normal_noise) < _MOST_VARIANCE
        return Contacts(forces.demos, forces.steps, points, normals, robust, point_noise, normal_noise, spheres)


def unique(contacts: Contacts) -> Mask:
    """(n,): whether all hypotheses agree on the normal, as closely as the KKT step asks."""
    return np.einsum("nii->n", contacts.normal_noise) < UNIQUE_ANGLE**2
