"""Trying weights on a set of noisy recordings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpcl.agents.learner.cost.features import Features
from gpcl.agents.learner.cost.likelihood import Likelihood, PulseFit
from gpcl.agents.learner.cost.local_model import LocalModel
from gpcl.agents.learner.kkt.stationarity import Lineariser
from gpcl.agents.learner.reconstruction import Measurements, Reconstructor, estimate_noise, measure, while_moving
from gpcl.agents.vectors import unit
from gpcl.arguments import Array
from gpcl.envs.robots.timing import has_clock
from gpcl.envs.samples import position_columns
from gpcl.envs.trajectory import Recording, Trajectory

# Of a longer recording, a part is used.
_LEAST_STEPS, _MOST_STEPS = 8, 100
_AT_LIMIT = -0.05


@dataclass(frozen=True, eq=False)
class Trial:
    """k weights, and each recording's fit under them."""

    weights: Array
    fits: list[PulseFit]

    def gain(self, other: "Trial") -> float:
        """How much likelier the recordings are than under the other weights, in nats.

        The sum is winsorised: one recording may be a stray, or a manoeuvre that the model misreads.
        """
        gains = np.sort([mine.score - its.score for mine, its in zip(self.fits, other.fits, strict=True)])
        extremes = (len(gains) + 2) // 7
        return float(np.clip(gains, gains[extremes], gains[-1 - extremes]).sum())

    @cached_property
    def units(self) -> Array:
        """(k,): the weight at which each feature would resist forces as much as this whole cost does."""
        shares = np.median([each.energies / (each.energies @ self.weights) for each in self.fits], axis=0)
        return 1 / np.maximum(shares, 1e-100)

    def linearised(self, directions: Array) -> tuple[Array, Array]:
        """A, b: with these forces, the weights plus (k, m) `directions` @ c would miss the samples by b - A c.

        A recording that is far more sensitive than the others counts less. It is a car that all but stops, say.
        """
        slopes = [each.slopes @ directions for each in self.fits]
        sizes = np.array([np.linalg.norm(each, axis=0) for each in slopes])
        excess = np.maximum(sizes / np.maximum(2 * np.median(sizes, axis=0), 1e-300), 1.0).max(axis=1, initial=1.0)
        rows = np.vstack([np.c_[a, fit.misses] / by for a, fit, by in zip(slopes, self.fits, excess, strict=True)])
        return rows[:, :-1], rows[:, -1]

    @property
    def working_share(self) -> float:
        """The share of all pulses that do work."""
        return sum(each.working for each in self.fits) / max(sum(len(each.pulses) for each in self.fits), 1)

    @property
    def pulse_rates(self) -> Array:
        """(recordings,): the pulses that each needs for a step. One that does work counts twice."""
        return np.array([(len(each.pulses) + each.working) / len(each.path) for each in self.fits])


@dataclass(frozen=True, eq=False)
class _Track:
    """One recording's whitened samples, the error of one, and its model around the motion that it likely shows."""

    design: Array
    values: Array
    error: float
    whole: bool
    model: LocalModel


class Trials:
    """The recordings that bend, below the robot's limits. `extend` takes them in."""

    def __init__(self, features: Features, recordings: Sequence[Recording]) -> None:
        self._features, robot = features, features.robot
        self._reconstructor, self._linearise = Reconstructor(robot), Lineariser(robot)
        timed = has_clock(robot)
        samples = [measure(robot, recording, timed) for recording in recordings]
        samples = [each for each in samples if each.steps >= _LEAST_STEPS]
        noises = estimate_noise([each.differences() for each in samples])
        self._waiting = (track for pair in zip(samples, noises, strict=True) if (track := self._track(*pair)))
        self._tracks: list[_Track] = []
        self._likelihoods: list[Likelihood] = []

    def extend(self, count: int) -> None:
        """Take in more recordings, until there are this many or none is left."""
        while len(self) < count and (track := next(self._waiting, None)):
            first = self._likelihood(track, track.model.path)(self._features.stated)
            # The fit's direction has far less noise than the samples'.
            self._likelihoods.append(self._likelihood(track, first.path))
            self._tracks.append(track)

    def __len__(self) -> int:
        return len(self._tracks)

    def __call__(self, weights: Array, near: Trial | None = None) -> Trial:
        """The search for each recording's pulses starts from those of the `near` trial."""
        starts = [each.pulses for each in near.fits] if near else []
        starts += [[]] * (len(self) - len(starts))
        return Trial(weights, [each(weights, pulses) for each, pulses in zip(self._likelihoods, starts, strict=True)])

    @property
    def effects(self) -> Array:
        """(rows, k): what tells the features apart."""
        return np.vstack([track.model.effects for track in self._tracks])

    def recentred(self, trial: Trial) -> Trial:
        """Linearise around the trial's fits, where that helps. Noise makes the first hidden states rough."""
        fits = list(trial.fits)
        for index, (track, fit) in enumerate(zip(self._tracks, trial.fits, strict=True)):
            if motion := self._reconstructor.moved(track.model.motion, fit.offsets, track.error):
                moved = replace(track, model=self._model(motion, track.whole))
                likelihood = self._likelihood(moved, fit.path)
                if (again := likelihood(trial.weights, fit.pulses)).score > fit.score:
                    self._tracks[index], self._likelihoods[index], fits[index] = moved, likelihood, again
        return Trial(trial.weights, fits)

    def _track(self, samples: Measurements, noise: float) -> _Track | None:
        samples = while_moving(self._features.robot, samples, noise)[0]
        whole, error = samples.steps <= _MOST_STEPS, samples.sample_noise(noise)
        samples = samples if whole else _most_bent(samples)
        if samples.steps < _LEAST_STEPS or _bend(samples.at_steps) < 2 * error:
            return None
        motion = self._reconstructor.nominal(samples, error)
        # A limit that binds for long bends the motion as other weights would.
        if motion is None or np.median(self._linearise.limits(motion).max(axis=1)) > _AT_LIMIT:
            return None
        return _Track(*samples.whitened(noise), error, whole, self._model(motion, whole))

    def _model(self, motion: Trajectory, whole: bool) -> LocalModel:
        return LocalModel.around(motion, self._linearise(motion), self._features, whole)

    def _likelihood(self, track: _Track, path: Array) -> Likelihood:
        robot = self._features.robot
        tangents = None if robot.constrains_control else unit(np.gradient(path, axis=0))
        return Likelihood(track.model, position_columns(robot), track.design, track.values, tangents)


def _bend(states: Array) -> float:
    """The root mean square distance of (T, c) states from a straight motion at an even pace."""
    line = np.polynomial.polynomial.polyvander(np.linspace(-1, 1, len(states)), 1)
    return float(np.sqrt(np.mean((states - line @ np.linalg.lstsq(line, states, rcond=None)[0]) ** 2)))


def _most_bent(samples: Measurements) -> Measurements:
    """The part of `_MOST_STEPS` steps that says most."""
    firsts = range(0, samples.steps - _MOST_STEPS + 1, _MOST_STEPS // 10)
    first = max(firsts, key=lambda first: _bend(samples.at_steps[first : first + _MOST_STEPS]))
    kept = (samples.clock >= first) & (samples.clock <= first + _MOST_STEPS - 1)
    return Measurements(samples.values[kept], samples.clock[kept] - first, samples.own_steps)
