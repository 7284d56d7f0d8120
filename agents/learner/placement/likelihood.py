"""How well each sphere explains a force in configuration space, and which ways it may have been pushed.

    force = J' w + (spin offset)' w + noise

w is the force in the workspace. The offset is that of its line of action from the sphere's centre, which is zero
if the demonstrator had these very spheres. With Gaussian priors on both, the model is linear about the best w.
"""

from dataclasses import dataclass

import numpy as np

from gpcl.agents.learner.placement.forces import Forces
from gpcl.agents.learner.placement.hypotheses import Hypotheses
from gpcl.agents.vectors import unit
from gpcl.arguments import Array

# The prior chance of a force that no one sphere explains.
_OTHER = 0.05
# A force in the workspace is at most about this many times as large as one with the best leverage.
_MOST_FORCE = 10.0
_DRAWS = 128


@dataclass(frozen=True, eq=False)
class Likelihood:
    """For n forces and k spheres.

    scores: (n, k) the log odds of each sphere against no sphere at all.
    means, factors: (n, k, 2 d) and (n, k, 2 d, 2 d). Given the sphere, (w, offset) = mean + factor @ standard normal.
    design: (n, k, m, 2 d) what each of those adds to the force, whitened by its covariance's Cholesky factor.
    """

    scores: Array
    means: Array
    factors: Array
    design: Array

    @classmethod
    def of(cls, forces: Forces, offsets: Array) -> "Likelihood":
        """`offsets`, (k,), are the standard deviations of the lines of action from the centres."""
        (_, count, size, states), factor = forces.jacobians.shape, np.linalg.cholesky(forces.covariances)
        whitener = np.linalg.inv(factor)[:, None]
        target, pushes = whitener @ forces.directions[:, None, :, None], whitener @ forces.jacobians.swapaxes(2, 3)
        leverage = np.linalg.norm(forces.jacobians, axis=(2, 3))
        least = 1 / np.maximum(leverage, 1e-6 * leverage.max(axis=1, keepdims=True) + 1e-100)

        best = _posterior(pushes, target, np.repeat(_MOST_FORCE * least[..., None], size, axis=2))[1]
        typical = np.clip(np.linalg.norm(best, axis=2) / size**0.5, least, _MOST_FORCE * least)
        priors = np.repeat(np.stack(np.broadcast_arrays(typical, offsets), axis=2), size, axis=2)
        for _ in range(1 + int(offsets.any())):
            turns = whitener @ (best[:, :, None, None] @ forces.spins)[..., 0, :]
            design = np.concatenate([pushes, turns], axis=3)
            scores, means, factors = _posterior(design, target, priors)
            best = means[..., :size]
        scores -= np.log(np.einsum("nii->ni", factor)).sum(axis=1, keepdims=True)
        # Any other force is as likely in one direction as in another.
        other = states / 2 * (np.log(states) - 1)
        return cls(scores - other + np.log((1 - _OTHER) / (_OTHER * count)), means, factors, design)

    @property
    def total(self) -> float:
        """The log likelihood of all the forces, against that of no sphere explaining any."""
        return float(np.logaddexp(np.logaddexp.reduce(self.scores, axis=1), 0.0).sum())

    def hypotheses(self, centres: Array) -> Hypotheses:
        """Draws for each force, by importance sampling. `centres` are (n, k, d)."""
        # The same demonstrations must always give the same contacts.
        count, rng = _DRAWS, np.random.default_rng(0)
        # Unlikely spheres are drawn too, since the swept volume may rule out the likely ones.
        shares = np.exp((self.scores - self.scores.max(axis=1, keepdims=True)) / 2)
        shares /= shares.sum(axis=1, keepdims=True)
        spheres = (shares.cumsum(axis=1)[:, None] < (np.arange(count)[:, None] + 0.5) / count).sum(axis=2)
        drawn = np.arange(len(spheres))[:, None], spheres
        noise = rng.normal(size=(count // 2, self.means.shape[2]))
        noise = np.stack([noise, -noise], axis=1).reshape(count, -1, 1)
        pushes, offsets = np.split(self.means[drawn] + (self.factors[drawn] @ noise)[..., 0], 2, axis=2)
        normals = unit(pushes)
        offsets -= normals * (offsets * normals).sum(axis=2, keepdims=True)
        return Hypotheses(
            spheres, self.scores[drawn] - np.log(count * shares[drawn]), normals, centres[drawn] + offsets
        )


def _posterior(design: Array, target: Array, priors: Array) -> tuple[Array, Array, Array]:
    """Of target = design @ z + unit noise, with z ~ N(0, priors^2): the log evidence, z's mean and a factor."""
    scaled = design * priors[..., None, :]
    root = np.linalg.cholesky(scaled.swapaxes(2, 3) @ scaled + np.eye(scaled.shape[3]))
    factors = np.linalg.inv(root).swapaxes(2, 3)
    means = factors @ (factors.swapaxes(2, 3) @ (scaled.swapaxes(2, 3) @ target))
    squares = ((target - scaled @ means) ** 2).sum(axis=(2, 3)) + (means**2).sum(axis=(2, 3))
    scores = -squares / 2 - np.log(np.einsum("nkii->nki", root)).sum(axis=2)
    return scores, priors * means[..., 0], priors[..., None] * factors
