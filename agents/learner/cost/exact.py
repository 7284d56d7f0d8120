"""The weights of exact demonstrations: from their stretches without contact, and then from their contacts."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.linalg import null_space

from gpcl.agents.learner.cost.features import Features, WeightFit
from gpcl.agents.learner.cost.local_model import LocalModel
from gpcl.agents.learner.cost.windows import consensus, explained, window_rows
from gpcl.agents.learner.cost.work import ContactForces, least_work
from gpcl.agents.learner.kkt.elimination import eliminate
from gpcl.agents.learner.kkt.exact import row_tolerance
from gpcl.agents.learner.kkt.extraction import LEAST_FORCE
from gpcl.agents.learner.kkt.stationarity import Lineariser
from gpcl.agents.learner.model_check import OBLIQUE, WORKING_SHARE
from gpcl.arguments import Array, Mask
from gpcl.envs.trajectory import Trajectory

# Other weights must explain this share of the windows, and this many, beyond those that the stated ones do.
_LEAST_GAIN, _LEAST_WINDOWS = 0.02, 3
# Or their contacts must be this much likelier, in nats: in all, and for each contact.
_LEAST_NATS, _LEAST_NATS_EACH = 15.0, 0.3
# The share of the steps at which the force reverses, from which it is noise.
_NOISY_SHARE = 0.15
_MOST_MODEL_STEPS = 40
# As a share of all the weights.
_FAINT_WEIGHT = 1e-3


def fit_exact(features: Features, motions: Sequence[Trajectory]) -> WeightFit | None:
    """None if the motions are noisy, though they obey the dynamics: a point's do if its controls are its steps."""
    problem = _Problem(features, motions)
    weights = consensus(problem.windows, problem.stated, problem.tolerance, problem.is_proper)
    gained = 0 if weights is None else problem.free(weights).sum() - problem.free(problem.stated).sum()
    stated, stated_work = problem.fit(problem.stated)
    if weights is None or gained < max(_LEAST_GAIN * len(problem.windows), _LEAST_WINDOWS):
        return None if (stated.fault or stated.inferred) and problem.is_noisy() else stated
    other, work = problem.fit(weights)
    # Weights can balance a steady slide exactly, as tension does the wiper's pull. That must not erase an obstacle.
    if not (stated.fault or stated.inferred) and work > stated_work - 1:
        return stated
    return replace(other, inferred=True)


class _Problem:
    """Weights are of the features that the motions tell apart, each scaled to a largest gradient of one."""

    def __init__(self, features: Features, motions: Sequence[Trajectory]) -> None:
        robot, self._linearise = features.robot, Lineariser(features.robot)
        self._features, self._motions = features, motions
        self._systems = [self._linearise(motion) for motion in motions]
        self._row_tolerance = float(np.median([row_tolerance(robot, motion, 0) for motion in motions]))
        self.tolerance = LEAST_FORCE * self._row_tolerance

        gradients = [features.gradients(motion) for motion in motions]
        for gradient in gradients:
            gradient[-1] *= robot.constrains_position
        sizes = np.mean([np.abs(gradient).max(axis=(0, 1)) for gradient in gradients], axis=0)
        self._sizes = np.where(sizes > 1e-6 * (sizes @ features.stated), sizes, np.inf)
        parts = [
            window_rows(system, gradient / self._sizes, robot.constrains_position)
            for system, gradient in zip(self._systems, gradients, strict=True)
        ]
        self._kept = features.independent(np.concatenate(parts).reshape(-1, len(sizes))) & np.isfinite(self._sizes)
        self.windows = np.ascontiguousarray(np.concatenate(parts)[..., self._kept])
        self._gradients = [(gradient / self._sizes)[..., self._kept] for gradient in gradients]
        stated = features.stated[self._kept] * self._sizes[self._kept]
        self.stated = stated / stated.sum()
        self._model = cache(self._local_model)

    def free(self, weights: Array) -> Mask:
        return explained(self.windows, weights, self.tolerance)

    def is_noisy(self) -> bool:
        """Whether the forces under the stated weights keep reversing, which no smooth cost or surface explains."""
        contacts = self._forces(self.stated[:, None])[0]
        forces = contacts.forces[..., 0]
        reversals = np.count_nonzero(np.einsum("nd,nd->n", forces[1:], forces[:-1]) < 0)
        return bool(reversals > _NOISY_SHARE * sum(map(len, self._motions)))

    def is_proper(self, weights: Array) -> bool:
        """Without the faintest weights. An axis that only those hold takes forces too small to be seen."""
        return self._model().is_proper(self._unscaled(weights * (weights > _FAINT_WEIGHT + self.tolerance)))

    def fit(self, weights: Array) -> tuple[WeightFit, float]:
        """These weights, or others that explain the same windows with clearly less work; and that work, in nats."""
        free = self.windows[self.free(weights)].reshape(-1, len(weights))
        weights = np.where(weights > 10 * self._row_tolerance, weights, 0.0)
        # Contacts settle only the ratios of features that are present: any that pushes sideways would hide work.
        present = np.eye(len(weights))[:, weights > 0]
        directions, spans = _principal(free, present @ null_space(weights[None] @ present))
        basis = np.column_stack([weights, directions[:, spans <= 100 * self.tolerance]])

        contacts, stationary = self._forces(basis)
        coordinates, covariance, gain = least_work(contacts, basis)
        least_gain = max(_LEAST_NATS, _LEAST_NATS_EACH * len(contacts.turns))
        inferred = gain > least_gain and self.is_proper(basis @ coordinates)
        coordinates = coordinates if inferred else np.eye(len(coordinates))[0]
        working = np.abs(contacts.cosines(coordinates))[contacts.sliding] > OBLIQUE
        fault = ""
        if 2 * stationary < len(self._motions):
            fault = "no forces make most of the demonstrations optimal"
        elif working.sum() >= max(WORKING_SHARE * len(working), 6):
            fault = f"at {working.mean():.0%} of the sliding contacts the force acts along the motion"

        directions, spans = _principal(free, null_space(basis.T))
        miss = np.linalg.norm(free @ weights) + 1e-3 * self.tolerance
        spread = directions * np.where(spans > 100 * self.tolerance, miss / np.maximum(spans, 1e-300), 10.0)
        covariance = spread @ spread.T + basis[:, 1:] @ covariance @ basis[:, 1:].T
        units = np.where(self._kept, 1 / self._sizes, 0.0)
        unscale = np.diag(units)[:, self._kept]
        weights = unscale @ (np.maximum(basis @ coordinates, 0.0) * (weights > 0))
        fitted = WeightFit(weights, unscale @ covariance @ unscale.T, units, inferred, fault)
        return fitted, float((contacts.misses(coordinates) ** 2).sum()) / 2

    def _forces(self, basis: Array) -> tuple[ContactForces, int]:
        """The forces under each column of weights, at the contacts of the first; and how many motions it explains."""
        robot, parts, stationary = self._features.robot, [], 0
        for motion, system, gradients in zip(self._motions, self._systems, self._gradients, strict=True):
            systems = [replace(system, gradient=gradients @ column) for column in basis.T]
            solutions = [eliminate(each, self._row_tolerance) for each in systems]
            stationary += np.abs(systems[0].residual(solutions[0].unknowns)).max() <= self.tolerance
            forces = np.stack([solution.unknowns[:, system.forces] for solution in solutions], axis=2)
            # A limit hides the direction of a force, and so do the start and the goal.
            errors = solutions[0].error_bound[:, system.forces].max(axis=1)
            touching = np.linalg.norm(forces[..., 0], axis=1) > np.maximum(100 * errors, 10 * self.tolerance)
            touching[[0, -1]] = False
            # A limit on a control does work.
            parts.append(ContactForces.along(robot.path(motion), forces, touching & (not robot.constrains_control)))
        return ContactForces.joined(parts), int(stationary)

    def _unscaled(self, weights: Array) -> Array:
        full = np.zeros(len(self._kept))
        full[self._kept] = weights / self._sizes[self._kept]
        return full

    def _local_model(self) -> LocalModel:
        motion = max(self._motions, key=self._features.robot.path_length)
        piece = Trajectory(motion.states[:_MOST_MODEL_STEPS], motion.controls[: _MOST_MODEL_STEPS - 1])
        return LocalModel.around(piece, self._linearise(piece), self._features)


def _principal(rows: Array, directions: Array) -> tuple[Array, Array]:
    """The orthonormal (k, m) directions, turned so that the rows stretch each on its own; and by how much, (m,)."""
    _, spans, turn = np.linalg.svd(np.vstack([rows @ directions, 0 * directions]), full_matrices=False)
    return directions @ turn.T, spans
