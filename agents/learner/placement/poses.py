"""Where the demonstrations' spheres were, and how well that is known."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpcl.agents.learner.evidence import Evidence
from gpcl.agents.learner.placement.swept import SweptVolume
from gpcl.agents.learner.point_sets import length_unit
from gpcl.arguments import Array, Indices
from gpcl.envs.robots import Robot

# The poses of one demonstration from which its spheres' leverage is taken.
_SAMPLES = 8
# The worst of a fitted motion's errors, in units of its samples' noise.
_WORST_ERROR = 2.0


@dataclass(frozen=True, eq=False)
class Poses:
    """The n recorded steps of D demonstrations, with k spheres.

    centres: (n, k, d). demos: (n,) whose each step is.
    errors: (D, k) how far an error as large as each one's noise moves each centre, at most.
    """

    centres: Array
    demos: Indices
    errors: Array

    @classmethod
    def of(cls, robot: Robot, evidence: Evidence) -> "Poses":
        kinematics, motions = robot.kinematics, [each.states for each in evidence.demonstrations]
        some = np.concatenate([each[np.linspace(0, len(each) - 1, _SAMPLES).astype(int)] for each in motions])
        leverage = np.linalg.norm(kinematics.jacobians(some), 2, axis=(2, 3)).reshape(len(motions), _SAMPLES, -1)
        demos = np.repeat(np.arange(len(motions)), [len(each) for each in motions])
        recorded = ~np.concatenate(evidence.bridged) if evidence.bridged else np.ones(len(demos), dtype=bool)
        centres = kinematics.centres(np.concatenate(motions)[recorded])
        return cls(centres, demos[recorded], noises(evidence)[:, None] * leverage.max(axis=1))

    @cached_property
    def spread(self) -> float:
        """A length that is typical of the motions and the body together."""
        motions = np.split(self.centres, np.flatnonzero(np.diff(self.demos)) + 1)
        return length_unit([each.reshape(-1, each.shape[2]) for each in motions])

    @property
    def resolution(self) -> float:
        """How well the place of an exact contact is known."""
        return 1e-4 * self.spread

    def clear(self, radii: Array) -> Array:
        """(k,): what is left of these radii that every demonstration surely kept clear."""
        return np.maximum(radii - _WORST_ERROR * self.errors.max(axis=0), 0.0)

    def swept(self, radii: Array) -> SweptVolume:
        """What spheres of these radii took up, less one error."""
        return SweptVolume(self.centres, radii - self.errors[self.demos])


def noises(evidence: Evidence) -> Array:
    """The standard deviation of each demonstration's samples; zero if it is exact."""
    return np.array([max(each.noise, each.misfit) for each in evidence.reviews if each.used])
