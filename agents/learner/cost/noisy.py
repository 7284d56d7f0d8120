"""The weights of noisy recordings: those under which a few workless forces make the samples likeliest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpcl.agents.learner.cost.features import Features, Weighing
from gpcl.agents.learner.cost.search import Search
from gpcl.agents.learner.cost.trials import Trial, Trials
from gpcl.arguments import Array
from gpcl.envs.trajectory import Recording

# How many recordings show that a search is hopeless, and how many it uses.
_FEW, _MANY = 3, 12
# An optimum's `loads` are mostly under 0.1, and those of people's motions over 0.3 whatever the weights.
_MOST_LOAD = 0.25
# Smoothness makes any smooth path likelier. The true weights also do away with at least this share of the load.
_LEAST_RELIEF = 0.2
# Under the true weights, corners and limits let others gain up to half this many nats for each recording.
_LOUD = 12.0
# The share of working pulses from which the obstacles are taken to have corners.
_CORNERS = 0.4
_TOO_MANY = "they need forces at most steps, whatever the weights"


def weigh_noisy(features: Features, recordings: Sequence[Recording]) -> Weighing | None:
    """None if no recording bends enough to say anything."""
    trials = Trials(features, recordings)
    trials.extend(_FEW)
    if not len(trials):
        return None
    stated = trials(features.stated)
    if stated.loads.min() > _MOST_LOAD:
        search = Search(trials, features)
        if search.first_step(stated).loads.min() > _MOST_LOAD:
            return _weighing(search, stated, _TOO_MANY)

    trials.extend(_MANY)
    search, stated = Search(trials, features), trials(features.stated, stated)
    best = search.first_step(stated)
    if _relief(stated, best) > _LEAST_RELIEF / 2:
        best = search.finished(best)
    if np.median(best.loads) > _MOST_LOAD:
        return _weighing(search, stated, _TOO_MANY)
    weights = best.weights
    if best.working_share > _CORNERS:
        # The stated weights' ratios rest on forces that do no work, and those at the corners of boxes do.
        weights = np.where(stated.weights > 0, stated.weights, weights)
    if _relief(stated, best) > _LEAST_RELIEF and (weights != stated.weights).any():
        return replace(_widened(_weighing(search, best), weights), inferred=True)
    if _relief(stated, best) > 0 and best.gain(stated) > _LOUD * len(trials):
        return _weighing(search, stated, "other weights fit them far better, and yet need nearly as many forces")
    return _widened(_weighing(search, best), stated.weights)


def _widened(likeliest: Weighing, believed: Array) -> Weighing:
    """The believed weights, with errors that reach the likeliest."""
    gap = likeliest.weights - believed
    return replace(likeliest, weights=believed, covariance=likeliest.covariance + np.outer(gap, gap))


def _relief(stated: Trial, other: Trial) -> float:
    return 1 - other.loads.sum() / stated.loads.sum() if stated.loads.any() else 0.0


def _weighing(search: Search, trial: Trial, fault: str = "") -> Weighing:
    return Weighing(trial.weights, search.covariance(trial), trial.units * search.kept, False, fault)
