"""A robot's cost features one by one, and weights as vectors over them."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from gpcl.agents.learner.evidence import CostEstimate
from gpcl.arguments import Array, Mask
from gpcl.envs.robots import Robot
from gpcl.envs.robots.costs import STATED, Cost, full_weights
from gpcl.envs.trajectory import Trajectory

# A weight is undetermined if its error exceeds half of it, and this share of its unit.
_UNDETERMINED = 0.1


@dataclass(frozen=True, eq=False)
class WeightFit:
    """k weights as fitted, at any scale.

    Attributes:
        covariance: (k, k) of their errors.
        units: (k,) the weight at which each feature would matter as much as the whole cost; 0 if the data hide it.
        inferred: Whether they differ from the stated ones.
        fault: Why they do not explain the demonstrations, or empty if they do.
    """

    weights: Array
    covariance: Array
    units: Array
    inferred: bool
    fault: str


class Features:
    """The k features of a robot. `stated` are the weights that it came with, as far as can be in separate parts."""

    def __init__(self, robot: Robot) -> None:
        weights = full_weights(robot)
        self.robot, self.names, self._given = robot, list(weights), np.array(list(weights.values()))
        self._costs = [Cost(robot, {name: 1.0}) for name in weights]
        self._smooth = np.ones(len(weights), dtype=bool)
        self.stated = self._in_parts() if weights.get(STATED) else self._given

    def gradients(self, motion: Trajectory) -> Array:
        """(T, states + controls, k). A feature that has none somewhere, as a root at zero, is never freed."""
        return self._finite(np.array([cost.gradient(motion) for cost in self._costs])).transpose(1, 2, 0)

    def hessians(self, motion: Trajectory, left: Array, right: Array) -> Array:
        """(k, m, n): left' H right, for offsets of the flattened motion in m and n columns."""
        return self._finite(np.array([left.T @ (cost.hessian(motion) @ right) for cost in self._costs]))

    def families(self) -> list[Mask]:
        """(k,) each: the features whose names begin with the same word, such as all of `control_`."""
        words = np.array([name.split("_")[0] for name in self.names])
        return [words == word for word in dict.fromkeys(words)]

    def independent(self, effects: Array) -> Mask:
        """(k,): the stated features, and those whose (rows, k) effects are no sum of those before them.

        A point's control is its step, for one, so its weight could only be split with the path's at will.
        """
        kept = self.stated > 0
        for index in np.flatnonzero(~kept & self._smooth):
            effect, others = effects[:, index], effects[:, kept]
            rest = effect - others @ np.linalg.lstsq(others, effect, rcond=None)[0]
            kept[index] = np.linalg.norm(rest) > 1e-5 * np.linalg.norm(effect)
        return kept

    def estimate(self, fitted: WeightFit) -> CostEstimate:
        """Scaled so that the first stated feature that matters keeps its weight, or else so that the largest is one."""
        weights, seen = fitted.weights, fitted.units > 0
        shares = np.divide(weights, fitted.units, out=np.zeros(len(weights)), where=seen)
        anchors = np.flatnonzero((self.stated > 0) & (shares > 1e-3 * shares.max()))
        anchor = anchors[0] if len(anchors) else int(shares.argmax())
        scale = (self.stated[anchor] or 1.0) / weights[anchor]
        ratios = np.eye(len(weights)) - np.outer(weights / weights[anchor], np.arange(len(weights)) == anchor)
        errors = np.sqrt(np.abs(np.diag(ratios @ fitted.covariance @ ratios.T)))
        known = seen & (errors <= np.maximum(weights / 2, _UNDETERMINED * fitted.units))
        believed = fitted.inferred and not fitted.fault
        # What the data hide keeps its stated weight.
        weights = np.where(seen, scale * weights, self.stated) if believed else self._given
        errors = np.where(known & (not fitted.fault), scale * errors, np.inf)
        # A cost that was taken in parts has no weight of its own.
        errors[(self._given > 0) & (self.stated == 0) & (not fitted.fault)] = 0.0
        named, named_errors = (dict(zip(self.names, each.tolist(), strict=True)) for each in (weights, errors))
        return CostEstimate(named, named_errors, inferred=bool(believed), why=fitted.fault)

    def _in_parts(self) -> Array:
        """If the robot's own cost is a sum of other features, their weights, so that each can also be lowered."""
        rng, robot, own = np.random.default_rng(0), self.robot, self.names.index(STATED)
        motion = Trajectory(rng.normal(size=(12, len(robot.states))), rng.normal(size=(11, len(robot.controls))))
        gradients = np.nan_to_num([cost.gradient(motion).ravel() for cost in self._costs], posinf=0.0, neginf=0.0).T
        others = np.arange(len(self.names)) != own
        parts, miss = nnls(gradients * others, gradients[:, own], maxiter=100 * len(others))
        if not miss < 1e-9 * np.linalg.norm(gradients[:, own]):
            return self._given
        return self._given * others + self._given[own] * parts.round(12)

    def _finite(self, derivatives: Array) -> Array:
        finite = np.array([np.isfinite(each).all() for each in derivatives])
        self._smooth &= finite
        return np.where(finite[:, None, None], derivatives, 0.0)
