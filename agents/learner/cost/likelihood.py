"""The marginal likelihood of one recording's samples, given the weights and which few forces act."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from gpcl.agents.learner.cost.local_model import LocalModel
from gpcl.agents.learner.reconstruction.forces import PulseSampler, pulse_prior, pulse_profiles
from gpcl.arguments import Array

# The priors, as shares of the motion's length: how far a pulse deflects it, and how far its ends may move it.
_DEFLECTION, _END_SHIFT = 0.05, 0.1
# A contact's force has this share along the motion if it is a kink, and less in an arc.
_KINK_WORK, _LEAST_WORK = 0.03, 0.003
# The chance of a kink that may do any work, as at a corner or a limit, against that of one that does none.
_WORKING_CHANCE = 0.5


@dataclass(frozen=True, eq=False)
class PulseFit:
    """The likeliest pulses of one recording under some weights, and how the fit depends on those.

    Attributes:
        score: The log of the samples' marginal likelihood, times the pulses' prior.
        pulses: Their places among the candidates.
        offsets: (T, states + controls) of the fitted motion from the model's own.
        path: (T, d) the fitted motion in constraint space.
        slopes, misses: (rows, k) and (rows,). With these pulses, other weights would miss by misses - slopes @ change.
        energies: (k,) each feature's curvature under the deflections that forces cause.
        working: How many of the pulses do work.
    """

    score: float
    pulses: list[int]
    offsets: Array
    path: Array
    slopes: Array
    misses: Array
    energies: Array
    working: int


class Likelihood:
    """Of `values`, (rows, c), which are `design`, (rows, T), times the states in `columns`, plus unit noise.

    It is the model of `reconstruction/`, with one more fact: an obstacle's force is square to the motion. Without
    that, a force could stand in for any weights of the path's axes.

    Args:
        tangents: (T, d) unit vectors along the motion, or None if the unknown constraint may do work.
    """

    def __init__(
        self, model: LocalModel, columns: Sequence[int], design: Array, values: Array, tangents: Array | None
    ) -> None:
        self._model, fitted = model, design @ model.motion.states[:, columns]
        self._tangents = 0 * model.path[1:-1] if tangents is None else tangents[1:-1]
        self._profiles, self._works, self._prior = _candidates(len(self._tangents), tangents is not None)
        self._seen = np.tensordot(design, model.offsets[:, columns], 1).reshape(values.size, -1)
        self._target = (values - fitted).ravel()
        moves = np.diff(model.motion.states[:, columns], axis=0)
        self._length = np.linalg.norm(moves, axis=1).sum()
        self._precision = float(np.sqrt(np.mean(design.sum(axis=1) ** 2)))

    def __call__(self, weights: Array, pulses: Sequence[int] = ()) -> PulseFit:
        """The search for the likeliest pulses starts from these."""
        model, inner, axes = self._model, self._model.inner, self._tangents.shape[1]
        hessian = np.tensordot(weights, model.hessians, 1)
        # A cost may leave some motions free, such as a quadrotor's yaw. A small regulariser keeps those where they are.
        factor = lu_factor(hessian[:, :inner] + 1e-9 * (np.abs(hessian).max() or 1.0) * np.eye(inner))
        causes = weights @ model.gradients, hessian[:, inner:], model.points[1:-1, :, :inner].reshape(-1, inner).T
        moves = -lu_solve(factor, np.column_stack(causes))
        unforced, to_ends, to_forces = np.split(moves, [1, 1 + hessian.shape[1] - inner], axis=1)
        seen = self._seen[:, :inner]
        seen_forces, target = seen @ to_forces, self._target - seen @ unforced[:, 0]
        # In units of the deflection that it causes along each axis, a force's prior favours no weights.
        compliance = np.sqrt(np.mean(seen_forces.reshape(-1, axes) ** 2, axis=0))
        unit = _DEFLECTION * self._length * self._precision / np.maximum(compliance, 1e-3 * compliance.max())
        ends = _Ends(seen @ to_ends + self._seen[:, inner:], _END_SHIFT * self._length)

        candidates = self._pulses_seen(ends.remove(seen_forces)) * unit
        rest = ends.remove(target[:, None])
        pulses = PulseSampler(candidates.reshape(len(rest), -1), rest[:, 0], axes).likeliest([*pulses], self._prior)
        chosen = candidates[:, pulses].reshape(len(rest), -1)
        basis, triangle = np.linalg.qr(np.vstack([chosen, np.eye(chosen.shape[1])]))
        strengths = np.linalg.solve(triangle, basis[: len(rest)].T @ rest).reshape(-1, axes)
        forces = self._forces(pulses, unit * strengths).ravel()
        shift = ends.fit(target - seen_forces @ forces)
        offset = np.r_[unforced[:, 0] + to_ends @ shift + to_forces @ forces, shift]

        slopes = ends.remove(-seen @ lu_solve(factor, (model.gradients + model.hessians @ offset).T))
        left = np.pad(np.hstack([slopes, rest]), ((0, chosen.shape[1]), (0, 0)))
        left -= basis @ (basis.T @ left)
        misses, occam = left[:, -1], np.log(np.abs(np.diag(triangle))).sum() + ends.occam
        probes = to_forces[:, :: 1 + 2 * axes * (to_forces.shape[1] // (40 * axes) + 1)]
        return PulseFit(
            score=float(self._prior[pulses].sum() - occam - misses @ misses / 2),
            pulses=pulses,
            offsets=model.offsets @ offset,
            path=model.path + model.points @ offset,
            slopes=left[:, :-1],
            misses=misses,
            energies=np.abs(np.einsum("kij,ij->k", model.hessians[..., :inner] @ probes, probes)),
            working=int(np.count_nonzero(self._works[pulses] == 1)) * bool(self._tangents.any()),
        )

    def _pulses_seen(self, seen_forces: Array) -> Array:
        """(rows, steps * d) of a force at each step -> (rows, candidates, d) of each pulse."""
        forces = seen_forces.reshape(len(seen_forces), *self._tangents.shape).transpose(1, 0, 2)
        along = (forces @ self._tangents[..., None]) * self._tangents[:, None]
        pulses = np.tensordot(self._profiles, forces, 1)
        pulses -= np.tensordot((1 - self._works)[:, None] * self._profiles, along, 1)
        return np.ascontiguousarray(pulses.transpose(1, 0, 2))

    def _forces(self, pulses: list[int], strengths: Array) -> Array:
        """(steps, d): the sum of these pulses."""
        profiles = self._profiles[pulses].T
        along = np.einsum("td,td->t", (profiles * (1 - self._works[pulses])) @ strengths, self._tangents)
        return profiles @ strengths - along[:, None] * self._tangents


class _Ends:
    """The start and the goal, integrated out under a wide prior. `seen` is what each adds to the samples."""

    def __init__(self, seen: Array, prior: float) -> None:
        self._left, self._spans, self._right = np.linalg.svd(seen, full_matrices=False)
        self._widths, self._prior = np.hypot(prior * self._spans, 1.0), prior
        self.occam = float(np.log(self._widths).sum())

    def remove(self, columns: Array) -> Array:
        """What they cannot explain of each column."""
        return columns - self._left @ ((1 - 1 / self._widths)[:, None] * (self._left.T @ columns))

    def fit(self, target: Array) -> Array:
        return self._right.T @ (self._spans * (self._prior / self._widths) ** 2 * (self._left.T @ target))


@cache
def _candidates(steps: int, workless: bool) -> tuple[Array, Array, Array]:
    """Each candidate's (steps,) profile, the share of its force that may lie along the motion, and its log prior."""
    profiles = pulse_profiles(steps)
    lengths = np.count_nonzero(profiles, axis=1)
    prior, kinks = pulse_prior(lengths), (lengths == 1) & workless
    works = np.r_[_LEAST_WORK + _KINK_WORK / lengths, np.ones(kinks.sum())]
    return np.vstack([profiles, profiles[kinks]]), works, np.r_[prior, prior[kinks] + np.log(_WORKING_CHANCE)]
