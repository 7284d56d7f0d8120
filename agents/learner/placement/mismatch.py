"""Whether the demonstrator had the robot's own spheres, and if not, how far they are off."""

from dataclasses import dataclass

import numpy as np

from gpcl.agents.learner.placement.forces import Forces
from gpcl.agents.learner.placement.prior import PlacePrior
from gpcl.arguments import Array
from gpcl.envs.robots.body import Body

# The offsets that are tried, in median radii, and on how many forces.
_OFFSETS, _MOST_FORCES = np.geomspace(0.05, 0.8, 9), 100
# The nats by which one must win: in all, and for each force, since any error of the model favours a wider offset.
_CLEARLY, _CLEARLY_EACH = 5.0, 0.4
# A surface is taken to be off by up to this many times the offset of the lines of action from the centres.
_SURFACE_PER_OFFSET = 2.0


@dataclass(frozen=True, eq=False)
class Mismatch:
    """Between a body of k spheres and the demonstrator's.

    offset: The standard deviation of the forces' lines of action from the centres, or zero if the data show none.
    excess: (k,) how far each sphere may reach beyond the demonstrator.
    confirmed: Whether exact forces pass through the centres, where they need not have.
    """

    offset: float
    excess: Array
    confirmed: bool = False

    @classmethod
    def of(cls, body: Body, forces: Forces, prior: PlacePrior) -> "Mismatch":
        """By the marginal likelihood of the forces, over growing offsets until it clearly falls."""
        some, totals = forces.select(slice(None, None, 1 + len(forces) // _MOST_FORCES)), {}
        for offset in (0.0, *(np.median(body.radii) * _OFFSETS).tolist()):
            totals[offset] = prior.hypotheses(some, np.full(len(body), offset)).total
            if totals[offset] < max(totals.values()) - _CLEARLY:
                break
        none, best = totals.pop(0.0), max(totals, key=totals.__getitem__)
        clearly = _CLEARLY + _CLEARLY_EACH * len(some)
        if none > totals[best] + clearly and forces.exact.any():
            return cls(0.0, np.zeros(len(body)), confirmed=True)
        offset = best if totals[best] > none + clearly else 0.0
        return cls(offset, np.minimum(np.maximum(body.excess, _SURFACE_PER_OFFSET * offset), body.radii))

    @property
    def deviations(self) -> Array:
        """(k,): the standard deviation of the demonstrator's surface from each sphere's, and of its lines of action."""
        return np.maximum(self.excess / _SURFACE_PER_OFFSET, self.offset)
