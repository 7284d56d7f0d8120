"""The search for the likeliest weights of noisy recordings.

Forces adapt to any weights, so the likelihood's slope at fixed forces tells only which way to look. How far to go
is found by trying.
"""

from collections.abc import Iterable

import numpy as np
from scipy.optimize import nnls

from gpcl.agents.learner.cost.features import Features
from gpcl.agents.learner.cost.trials import Trial, Trials
from gpcl.arguments import Array, Mask

# In nats: what leaving a stated weight must gain, and what moving it further must.
_NEW_WEIGHT, _ANY_GAIN = 15.0, 2.0
# The gain that the slope must predict for a weight to be tried. This spares data that the stated cost explains.
_LEAST_PREDICTED = 1.5
# The share of working pulses from which the stated ratios are tried, whatever the slope predicts.
_SUSPECT_WORK = 0.15
_ROUNDS, _MOST_STRIDES = 3, 8
# Errors at fixed forces are too small by about this factor.
_INFLATION = 2.0


class Search:
    """Over the weights that are `kept`, (k,). The first stated one is held, since only ratios matter."""

    def __init__(self, trials: Trials, features: Features) -> None:
        self.robot, self._trials, self._stated = features.robot, trials, features.stated
        self.kept = features.independent(trials.effects)
        self._free = self.kept & (np.arange(len(self.kept)) != np.argmax(features.stated > 0))
        self._singles = list(np.diag(self._free)[self._free])
        # One control's weight alone helps little, as the motion can then jerk along the others.
        families = (self._free & (features.stated == 0) & each for each in features.families())
        self._families = [each for each in families if each.any()]

    def first_step(self, stated: Trial) -> Trial:
        """Add the best family of features, and then change the ratios of the stated ones. `stated` if nothing helps."""
        best, options = stated, [self._along(stated, family) for family in self._families]
        most = max((option.gain(stated) for option in options), default=0.0)
        for option in (each for each in options if each.gain(stated) > most / 2):
            # Smoothness mimics the controls' weights, and would win only because it has no ratios to find.
            other = self._jointly(self._jointly(option, option.weights > 0), self._free)
            best = other if other.gain(best) > 0 else best
        for single in self._singles:
            if self._stated[single].any():
                best = self._along(best, single)
        return best

    def finished(self, stated: Trial, best: Trial) -> Trial:
        """The nearest optimum, with the stated weight back wherever another gains little."""
        if best.working_share > _SUSPECT_WORK:
            # A new feature may be standing in for a wrong ratio of the stated ones, unless it halved the forces.
            needed = 2 * best.pulse_rates.sum() < stated.pulse_rates.sum()
            best, other = self._probed(best), stated if needed else self._probed(stated)
            best = other if other.gain(best) > 0 else best
        for _ in range(_ROUNDS):
            before = self._trials.recentred(best)
            best = self._jointly(before, self._free)
            for members in (*self._singles, *(each for each in self._families if each.sum() > 1)):
                best = self._along(best, members)
            if best.gain(before) < _NEW_WEIGHT:
                break
        for single in self._singles:
            if best.weights[single] != self._stated[single]:
                plainer = self._trials(np.where(single, self._stated, best.weights), best)
                best = plainer if best.gain(plainer) < _NEW_WEIGHT / 2 else best
        return best

    def covariance(self, best: Trial) -> Array:
        """(k, k): of all the weights together, so that a feature which another can stand in for has a wide error."""
        directions = np.diag(best.units)[:, self._free]
        slopes = best.linearised(directions)[0] / _INFLATION
        return directions @ np.linalg.inv(slopes.T @ slopes + 0.01 * np.eye(slopes.shape[1])) @ directions.T

    def _probed(self, best: Trial) -> Trial:
        """Try each stated ratio either way. Forces that do work hide a wrong one from the slope."""
        for single in (each for each in self._singles if self._stated[each].any()):
            for factor in (0.6, 1 / 0.6):
                sizes = factor ** np.arange(1, _MOST_STRIDES)
                found = self._climb(best, [np.where(single, size, 1.0) * best.weights for size in sizes])
                if found is not best:
                    best = found
                    break
        return best

    def _along(self, best: Trial, members: Mask) -> Trial:
        """Scale these weights together, or raise them from zero, for as long as that helps."""
        present, is_new = best.weights[members].any(), (best.weights == self._stated)[members].all()
        direction = members * (best.weights if present else 1 / (1 / best.units[members]).sum())
        slope, misses = best.linearised(direction[:, None])
        pull = float(misses @ slope[:, 0])
        step = pull / max((slope**2).sum(), 1e-300)
        if pull * step / 2 < (_LEAST_PREDICTED if is_new else _LEAST_PREDICTED / 5) or (step < 0 and not present):
            return best
        if present:
            first = factor = np.exp(np.sign(step) * np.clip(3 * abs(step), 0.1, 0.7))
        else:
            first, factor = np.clip(3 * step, 0.1, 1.0), 3.0
        sizes = first * factor ** np.arange(_MOST_STRIDES)
        found = self._climb(best, (np.where(members, size * direction, best.weights) for size in sizes))
        return found if found.gain(best) > (_NEW_WEIGHT if is_new else 0.0) else best

    def _jointly(self, best: Trial, members: Mask) -> Trial:
        """Along the Gauss-Newton step for these weights, which can trade one feature for a similar one."""
        members = members & self._free
        units, weights = best.units[members], best.weights[members]
        slopes, misses = best.linearised(np.diag(best.units)[:, members])
        damped = np.vstack([slopes, np.eye(len(units))])
        aim = np.r_[misses, np.zeros(len(units))] + damped @ (weights / units)
        change = nnls(damped, aim, maxiter=100 * len(units))[0] - weights / units
        # A new weight that hardly changes the fit would only have to be taken out again.
        felt = (weights != self._stated[members]) | (np.abs(change) * np.linalg.norm(slopes, axis=0) > 3)
        step = np.zeros(len(members))
        step[members] = felt * change * units
        return self._climb(best, (np.maximum(best.weights + size * step, 0.0) for size in (1, 2, 4, 8)))

    def _climb(self, best: Trial, series: Iterable[Array]) -> Trial:
        """Try these weights in turn, until they stop gaining."""
        for weights in series:
            if (trial := self._trials(weights, best)).gain(best) < _ANY_GAIN:
                break
            best = trial
        return best
