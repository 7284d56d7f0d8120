"""The weights of noisy recordings: those under which a few workless forces make the samples likeliest."""

from collections.abc import Sequence

import numpy as np

from gpcl.agents.learner.cost.features import Features, WeightFit
from gpcl.agents.learner.cost.local_model import is_faithful
from gpcl.agents.learner.cost.search import Search
from gpcl.agents.learner.cost.trials import Trial, Trials
from gpcl.envs.trajectory import Recording

# How many recordings it takes to believe other weights, or to show that there are none; and the most that are used.
_FEW, _MANY = 3, 12
# An optimum's `pulse_rates` are mostly under 0.1, and those of people's motions over 0.3 whatever the weights.
_MOST_PULSE_RATE = 0.25
# Smoothness makes any smooth path likelier. The true weights also do away with at least this share of the pulses.
_LEAST_SAVING = 0.2
# Under the true weights, corners and limits let others gain up to half this many nats for each recording.
_MOST_UNEXPLAINED_NATS = 12.0
# The share of working pulses from which the obstacles are taken to have corners.
_CORNERS = 0.4
# Under wrong weights, that share is mostly over 0.25.
_LEAST_WORK = 0.05


def fit_noisy(features: Features, recordings: Sequence[Recording]) -> WeightFit | None:
    """None if no recording bends enough to say anything, or the robot's optima cannot be linearised."""
    if not is_faithful(features):
        return None
    trials = Trials(features, recordings)
    trials.extend(_FEW)
    if not len(trials):
        return None
    stated = trials(features.stated)
    if stated.pulse_rates.min() > _MOST_PULSE_RATE:
        search = Search(trials, features)
        if (best := search.first_step(stated)).pulse_rates.min() > _MOST_PULSE_RATE:
            return _judged(search, stated, best)

    trials.extend(_MANY)
    search, stated = Search(trials, features), trials(features.stated, stated)
    best = search.first_step(stated)
    return _judged(search, stated, search.finished(stated, best) if _saving(stated, best) > _LEAST_SAVING / 2 else best)


def _judged(search: Search, stated: Trial, best: Trial) -> WeightFit:
    """The likeliest weights if they are to be believed, and else the stated ones, with errors that reach them."""
    # Weights can balance a steady slide, and so erase its obstacle. Only forces that do work speak against a cost.
    if stated.working_share < _LEAST_WORK and not search.robot.constrains_control:
        best = stated
    # The stated weights' ratios rest on forces that do no work, and those at the corners of boxes do.
    weights = np.where((stated.weights > 0) & (best.working_share > _CORNERS), stated.weights, best.weights)
    count, saving = len(best.fits), _saving(stated, best)
    sparse = np.median(best.pulse_rates) <= _MOST_PULSE_RATE
    inferred = bool(count >= _FEW and sparse and saving > _LEAST_SAVING and (weights != stated.weights).any())
    weights = weights if inferred else stated.weights
    fault = ""
    # A limit on a speed or a control can bind at every step.
    if not sparse and search.robot.constrains_position:
        fault = "they need forces at most steps, whatever the weights"
    elif not inferred and saving > 0 and best.gain(stated) > _MOST_UNEXPLAINED_NATS * count:
        fault = "other weights fit far better than the stated ones, and yet need many forces"
    gap = best.weights - weights
    return WeightFit(weights, search.covariance(best) + np.outer(gap, gap), best.units * search.kept, inferred, fault)


def _saving(stated: Trial, other: Trial) -> float:
    return float(1 - other.pulse_rates.sum() / stated.pulse_rates.sum()) if stated.pulse_rates.any() else 0.0
