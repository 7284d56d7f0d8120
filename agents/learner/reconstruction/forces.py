"""The posterior over few forces, by Gibbs sampling.

A pulse is a constant force over a run of steps: one step makes a kink, and a long run an arc. Given which pulses
there are, the model is linear and Gaussian. So each draw takes one pulse away, and weighs every candidate for its
place, and leaving it empty, by the marginal likelihood.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth

from gpcl.agents.learner.reconstruction.horizon import Response
from gpcl.arguments import Array, Indices

_LENGTHS = (1, 2, 3, 4, 6, 8, 11, 15)
# These bound the time: the most blocks of steps, and the most pulses for which further chains are run.
_MOST_BLOCKS, _MANY_PULSES = 100, 20
# The prior: a pulse's total force against the cost's gradient, and how fast its chance falls with its length.
# An arc claims a contact at each of its steps, so it must be shown more clearly than a kink.
_PRIOR_FORCE, _LENGTH_POWER = 0.5, 1.5
_CHAINS, _WARM_SWEEPS, _SWEEPS = 4, 2, 6


@dataclass(frozen=True, eq=False)
class Draws:
    """n draws from the posterior over T steps.

    Attributes:
        forces: (n, T, d), zero where none acts.
        states: (n, T, c) the measured states of the optimum under those forces.
        points: (n, T, d) its points in constraint space.
    """

    forces: Array
    states: Array
    points: Array


def draw_forces(response: Response, design: Array, values: Array, rng: np.random.Generator) -> Draws:
    """`values`, (rows, c), are `design`, (rows, T), times the measured states, plus noise of unit variance."""
    steps, width, blocks, size = response.to_forces.shape
    measured, profiles = values.shape[1], _PRIOR_FORCE * pulse_profiles(blocks)
    to_forces = response.to_forces.reshape(steps * width, -1)
    to_ends = orth(_unit_columns(response.to_ends.reshape(steps * width, -1)), 1e-6)

    def observe(outputs: Array) -> Array:
        states = outputs.reshape(steps, width, -1)[:, :measured]
        return (design @ states.reshape(steps, -1)).reshape(values.size, -1)

    # Nothing is known of the ends, so their least-squares fit is taken out of everything.
    seen_ends, seen_forces = observe(to_ends), observe(to_forces)
    fit_ends, target = np.linalg.pinv(seen_ends, 1e-8), values.reshape(-1, 1) - observe(response.unforced)
    rest_of_forces, rest_of_target = (each - seen_ends @ (fit_ends @ each) for each in (seen_forces, target))
    seen_pulses = (profiles @ rest_of_forces.reshape(-1, blocks, size)).reshape(values.size, -1)

    sampler = PulseSampler(seen_pulses, rest_of_target[:, 0], size, rng)
    drawn = [profiles[pulses].T @ weights for pulses, weights in sampler.draws(np.count_nonzero(profiles, axis=1))]
    forces = np.array(drawn).reshape(len(drawn), -1).T
    ends = fit_ends @ (target - seen_forces @ forces + rng.normal(size=(values.size, len(drawn))))
    outputs = response.unforced + (to_ends @ ends + to_forces @ forces).T.reshape(-1, steps, width)
    return Draws(response.blocks.T @ np.array(drawn), outputs[..., :measured], outputs[..., measured:])


class PulseSampler:
    """`seen`, (rows, candidates * size), is what each candidate pulse would add to the `target` for unit weights.

    Without `rng`, each draw takes the likeliest choice.
    """

    def __init__(self, seen: Array, target: Array, size: int, rng: np.random.Generator | None = None) -> None:
        self._seen, self._size, self._rng = seen, size, rng
        blocks = seen.reshape(len(seen), -1, self._size).transpose(1, 0, 2)
        self._own, self._fit = np.eye(self._size) + blocks.transpose(0, 2, 1) @ blocks, seen.T @ target
        self._overlaps: dict[int, Array] = {}
        self._factors: dict[tuple[int, ...], Array] = {}

    def likeliest(self, pulses: list[int], prior: Array) -> list[int]:
        """A local optimum near these pulses, under the candidates' log `prior`."""
        for _ in range(_WARM_SWEEPS):
            before, pulses = pulses, self._sweep(pulses, prior, _MANY_PULSES)
            if sorted(pulses) == sorted(before) or len(pulses) == _MANY_PULSES:
                break
        return pulses

    def draws(self, lengths: Array) -> Iterator[tuple[list[int], Array]]:
        """Pulses and their (pulses, d) weights, for candidates of these lengths."""
        assert self._rng is not None
        prior = pulse_prior(lengths)
        only_kinks = np.where(lengths <= 2, prior, -np.inf)
        for chain in range(_CHAINS):
            # No draw splits a pulse, so one arc across two kinks would stay. Half of the chains start from kinks.
            pulses = self._sweep(self._sweep([], only_kinks), only_kinks) if chain % 2 else []
            for sweep in range(_WARM_SWEEPS + _SWEEPS):
                pulses = self._sweep(pulses, prior)
                if sweep >= _WARM_SWEEPS:
                    columns, whitener = self._posterior(pulses)
                    for noise in self._rng.normal(size=(2, len(columns))):
                        yield pulses, (whitener.T @ (whitener @ self._fit[columns] + noise)).reshape(-1, self._size)
            if len(pulses) > _MANY_PULSES:
                return

    def _sweep(self, pulses: list[int], prior: Array, most: float = np.inf) -> list[int]:
        """Draw each pulse again, then add new ones until a draw adds none."""
        for _ in range(len(pulses)):
            pulses = self._extended(pulses[1:], prior)
        while len(pulses) < min(len(self._seen) // self._size, most):
            before, pulses = len(pulses), self._extended(pulses, prior)
            if len(pulses) == before:
                break
        return pulses

    def _extended(self, pulses: list[int], prior: Array) -> list[int]:
        # A chain keeps coming back to the same few sets.
        if (others := tuple(sorted(pulses))) not in self._factors:
            self._factors[others] = self._bayes_factors(pulses)
        scores = prior + self._factors[others]
        gumbel = 0.0 if self._rng is None else self._rng.gumbel(size=len(scores) + 1)
        choice = int(np.argmax(np.append(scores, 0.0) + gumbel))
        return [*pulses, choice] if choice < len(scores) else pulses

    def _bayes_factors(self, pulses: list[int]) -> Array:
        """(candidates,): the log of each one's, beside these pulses."""
        columns, whitener = self._posterior(pulses)
        overlaps = np.vstack([np.empty((0, len(self._fit))), *(self._overlaps[pulse] for pulse in pulses)])
        explained = overlaps.T @ whitener.T
        blocks = explained.reshape(len(self._own), self._size, len(columns))
        # With the candidates last, Gaussian elimination treats all the small blocks at once.
        precision = (self._own - blocks @ blocks.transpose(0, 2, 1).copy()).transpose(1, 2, 0).copy()
        fit = (self._fit - explained @ (whitener @ self._fit[columns])).reshape(-1, self._size).T.copy()
        pivots = np.empty(fit.shape)
        for axis in range(self._size):
            pivots[axis], rest = np.maximum(precision[axis, axis], 1.0), slice(axis + 1, None)
            ratio = precision[axis, rest] / pivots[axis]
            fit[rest] -= ratio * fit[axis]
            precision[rest, rest] -= ratio[:, None] * precision[axis, rest]
        return (fit**2 / pivots - np.log(pivots)).sum(axis=0) / 2

    def _posterior(self, pulses: list[int]) -> tuple[Indices, Array]:
        """The pulses' columns, and the inverse factor of their weights' precision."""
        for pulse in set(pulses) - set(self._overlaps):
            self._overlaps[pulse] = self._seen[:, pulse * self._size : (pulse + 1) * self._size].T @ self._seen
        columns = (self._size * np.array(pulses, dtype=np.intp)[:, None] + np.arange(self._size)).ravel()
        overlaps = np.vstack([np.empty((0, len(columns))), *(self._overlaps[pulse][:, columns] for pulse in pulses)])
        return columns, np.linalg.inv(np.linalg.cholesky(np.eye(len(columns)) + overlaps))


def force_blocks(steps: int, on_control: bool) -> Array:
    """(k, T): runs of steps that share a force; single steps, unless there are very many.

    The start and the goal hide a force at either end, except one that acts `on_control` at the first step.
    """
    stride, first = -(-steps // _MOST_BLOCKS), int(not on_control)
    block = np.r_[[-1] * first, np.arange(steps - 1 - first) // stride, -1]
    return (block == np.arange(block.max() + 1)[:, None]) / stride


def pulse_profiles(blocks: int) -> Array:
    """(candidates, k): each candidate's force on each block, for a total of one."""
    index, runs = np.arange(blocks), [(first, length) for length in _LENGTHS for first in range(blocks - length + 1)]
    return np.array([((first <= index) & (index < first + length)) / length for first, length in runs])


def pulse_prior(lengths: Array) -> Array:
    """The log of each candidate's chance."""
    shares = lengths**-_LENGTH_POWER
    return np.log(shares / shares.sum())


def _unit_columns(matrix: Array) -> Array:
    """Without those that are zero but for rounding, such as a start state that the position never feels."""
    sizes = np.linalg.norm(matrix, axis=0)
    return (matrix / np.maximum(sizes, 1e-300))[:, sizes > 1e-6 * sizes.max()]
