"""The posterior over few forces, by Gibbs sampling.

A pulse is a constant force over a run of steps: one step makes a kink, and a long run an arc. Given which pulses
there are, the model is linear and Gaussian. So each draw takes one pulse away, and weighs every candidate for its
place, and leaving it empty, by the marginal likelihood.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth

from gpcl.agents.learner.reconstruction.horizon import Response
from gpcl.arguments import Array

_LENGTHS = (1, 2, 3, 4, 6, 8, 11, 15)
_MOST_BLOCKS = 100
# The prior: the log odds of one more pulse anywhere, and a pulse's total force against the cost's gradient.
_PRIOR_ODDS, _PRIOR_FORCE = -2.0, 0.5
_WARM_SWEEPS, _SWEEPS = 4, 20


@dataclass(frozen=True, eq=False)
class Forces:
    """Posterior moments at each of T steps.

    probability: (T,) that a force acts. mean, covariance: (T, d) and (T, d, d) of the force, given that one does.
    states, variance: (T, c) the optimum's mean, and (T,) its variance for each coordinate.
    evidence: twice the log likelihood that the pulses add: about d for each that only fits noise.
    """

    probability: Array
    mean: Array
    covariance: Array
    states: Array
    variance: Array
    evidence: float


def infer_forces(response: Response, design: Array, values: Array, noise: float, rng: np.random.Generator) -> Forces:
    """`values`, (rows, c), are `design`, (rows, T), times the states, plus noise."""
    steps, width, blocks, size = response.to_forces.shape
    profiles = _profiles(blocks)
    # The states that each candidate pulse, and the two ends, would make: (T * c, candidates * d) and (T * c, ends).
    shapes = np.einsum("isk,as->iak", response.to_forces.reshape(-1, blocks, size), profiles, optimize=True)
    shapes, ends = (
        shapes.reshape(steps * width, -1),
        orth(_unit_columns(response.to_ends.reshape(steps * width, -1)), 1e-6),
    )

    def observe(states: Array) -> Array:
        return (design @ states.reshape(steps, -1)).reshape(len(design) * width, -1) / noise

    # Nothing is known of the ends, so their least-squares fit is taken out of everything.
    fit_ends = np.linalg.pinv(observe(ends), 1e-8)
    seen, target = observe(shapes), values.reshape(-1, 1) / noise - observe(response.unforced)
    base = response.unforced.ravel() + (ends @ fit_ends @ target)[:, 0]
    shapes = shapes - ends @ (fit_ends @ seen)
    seen, target = (matrix - observe(ends) @ (fit_ends @ matrix) for matrix in (seen, target))
    sampler, draws = _Sampler(seen, target[:, 0], size, rng), []
    for sweep in range(_WARM_SWEEPS + _SWEEPS):
        for pulses in sampler.sweep():
            if sweep >= _WARM_SWEEPS:
                columns, weights, evidence = sampler.draw_weights(pulses)
                states = base + shapes[:, columns] @ weights + ends @ (fit_ends @ rng.normal(size=len(target)))
                forces = (profiles[pulses] @ response.blocks).T @ weights.reshape(-1, size)
                draws.append((forces, states.reshape(steps, width), evidence))
    return _moments(*map(np.array, zip(*draws, strict=True)))


class _Sampler:
    def __init__(self, seen: Array, target: Array, size: int, rng: np.random.Generator) -> None:
        self._seen, self._size, self._rng, self._pulses = seen, size, rng, list[int]()
        blocks = seen.reshape(len(seen), -1, size).transpose(1, 0, 2)
        self._own, self._fit = np.eye(size) + blocks.transpose(0, 2, 1) @ blocks, seen.T @ target
        self._overlaps: dict[int, Array] = {}

    def sweep(self) -> list[list[int]]:
        """Draw each pulse again, then add new ones until a draw adds none. Returns the pulses after each draw."""
        history = []
        for _ in range(len(self._pulses)):
            self._pulses = self._extended(self._pulses[1:])
            history.append(self._pulses)
        while len(self._pulses) < len(self._seen) // self._size:
            before, self._pulses = len(self._pulses), self._extended(self._pulses)
            if len(self._pulses) == before:
                break
        return [*history, self._pulses]

    def draw_weights(self, pulses: list[int]) -> tuple[list[int], Array, float]:
        columns, _, whitener = self._posterior(pulses)
        whitened = whitener @ self._fit[columns]
        return columns, whitener.T @ (whitened + self._rng.normal(size=len(columns))), float(whitened @ whitened)

    def _extended(self, pulses: list[int]) -> list[int]:
        columns, overlaps, whitener = self._posterior(pulses)
        explained = whitener @ overlaps
        blocks = explained.reshape(len(columns), len(self._own), self._size).transpose(1, 0, 2)
        precision = self._own - blocks.transpose(0, 2, 1) @ blocks
        fit = (self._fit - explained.T @ (whitener @ self._fit[columns])).reshape(-1, self._size)
        # Gaussian elimination of all the small blocks at once gives each candidate's log Bayes factor.
        scores = np.full(len(fit), _PRIOR_ODDS - np.log(len(fit)))
        for axis in range(self._size):
            pivot = np.maximum(precision[:, axis, axis], 1.0)
            scores += (fit[:, axis] ** 2 / pivot - np.log(pivot)) / 2
            ratio = precision[:, axis] / pivot[:, None]
            fit, precision = fit - ratio * fit[:, axis, None], precision - ratio[..., None] * precision[:, None, axis]
        choice = int(np.argmax(np.r_[scores, 0.0] + self._rng.gumbel(size=len(scores) + 1)))
        return [*pulses, choice] if choice < len(scores) else pulses

    def _posterior(self, pulses: list[int]) -> tuple[list[int], Array, Array]:
        """The pulses' columns, their products with all columns, and the inverse factor of their weights' precision."""
        for pulse in set(pulses) - set(self._overlaps):
            self._overlaps[pulse] = self._seen[:, pulse * self._size : (pulse + 1) * self._size].T @ self._seen
        columns = [pulse * self._size + axis for pulse in pulses for axis in range(self._size)]
        overlaps = np.vstack([np.empty((0, len(self._fit))), *(self._overlaps[pulse] for pulse in pulses)])
        return columns, overlaps, np.linalg.inv(np.linalg.cholesky(np.eye(len(columns)) + overlaps[:, columns]))


def force_blocks(steps: int) -> Array:
    """(k, T): runs of steps that share a force; single steps, unless there are very many. None shows at the ends."""
    stride = -(-steps // _MOST_BLOCKS)
    block = np.r_[-1, np.arange(steps - 2) // stride, -1]
    return (block == np.arange(block.max() + 1)[:, None]) / stride


def _profiles(blocks: int) -> Array:
    """(candidates, k): each candidate's force on each block, for a weight of one."""
    index, runs = np.arange(blocks), [(first, length) for length in _LENGTHS for first in range(blocks - length + 1)]
    return np.array([_PRIOR_FORCE / length * ((first <= index) & (index < first + length)) for first, length in runs])


def _unit_columns(matrix: Array) -> Array:
    """Without those that are zero but for rounding, such as a start state that the position never feels."""
    sizes = np.linalg.norm(matrix, axis=0)
    return (matrix / np.maximum(sizes, 1e-300))[:, sizes > 1e-6 * sizes.max()]


def _moments(forces: Array, states: Array, evidence: Array) -> Forces:
    acting = np.abs(forces).sum(axis=2) > 0
    counts = np.maximum(acting.sum(axis=0), 1)[:, None]
    mean = forces.sum(axis=0) / counts
    offsets = (forces - mean) * acting[..., None]
    covariance = np.einsum("nti,ntj->tij", offsets, offsets) / counts[..., None]
    variance = states.var(axis=0).mean(axis=1)
    return Forces(acting.mean(axis=0), mean, covariance, states.mean(axis=0), variance, float(np.median(evidence)))
