"""The prior on a contact's place: anywhere on the body that no sphere took up, at any step of any demonstration.

The steps before and after count too, so this also makes the normal square to the sphere's velocity.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from gpcl.agents.learner.placement.forces import Forces
from gpcl.agents.learner.placement.hypotheses import Hypotheses
from gpcl.agents.learner.placement.likelihood import Likelihood
from gpcl.agents.learner.placement.poses import Poses
from gpcl.agents.vectors import unit
from gpcl.arguments import Array, Indices

# The chance that a true place lies in the swept volume all the same, since a radius is wrong.
_WRONG_RADIUS = 1e-4
# A line of action leaves the body at one place, so at its own pose only this share of the tolerance applies.
_OWN_POSE = 0.2
_SAMPLES = 4000


class PlacePrior:
    """For spheres of these (k,) radii at the demonstrations' poses."""

    def __init__(self, poses: Poses, radii: Array) -> None:
        self.poses, self.radii, self.swept = poses, radii, poses.swept(radii)
        rng, (steps, count, size) = np.random.default_rng(0), poses.centres.shape
        rows, spheres = rng.integers(steps, size=_SAMPLES), rng.integers(count, size=_SAMPLES)
        places = poses.centres[rows, spheres] + radii[spheres, None] * unit(rng.normal(size=(_SAMPLES, size)))
        self._samples = self._depths(places[:, None], poses.centres[rows]), poses.demos[rows, None], spheres[:, None]

    def hypotheses(self, forces: Forces, deviations: Array) -> Hypotheses:
        """Of one sphere for each force, if the demonstrator's surface is off by about the (k,) `deviations`."""
        drawn = Likelihood.of(forces, deviations).hypotheses(forces.centres)
        depths = self._depths(drawn.places(self.radii), forces.centres)
        chances = self._chance(depths, forces.demos[:, None], drawn.spheres, deviations)
        # Without this, a wider tolerance would always seem likelier.
        exposed = self._chance(*self._samples, deviations).mean() + 1 / _SAMPLES
        return replace(drawn, scores=drawn.scores + np.log(chances / exposed))

    def _depths(self, places: Array, centres: Array) -> Array:
        """(2, n, s): of (n, s, d) places in the swept volume, and in the body at their own (n, k, d) pose."""
        own = [(self.radii - cdist(*pair)).max(axis=1) for pair in zip(places, centres, strict=True)]
        return np.maximum([self.swept.depth(places), np.reshape(own, places.shape[:2])], 0.0)

    def _chance(self, depths: Array, demos: Indices, spheres: Indices, deviations: Array) -> Array:
        swept = depths[0] / (self.poses.resolution + self.poses.errors[demos, spheres] + deviations[spheres])
        own = depths[1] / (self.poses.resolution + _OWN_POSE * deviations[spheres])
        return _WRONG_RADIUS + np.exp(-(swept**2 + own**2) / 2)
