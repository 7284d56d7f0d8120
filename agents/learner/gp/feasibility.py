"""Demonstrated states are safe: that knowledge as Gaussian pseudo-observations, so that the result stays a GP."""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial import KDTree
from scipy.special import log_ndtr

from gpcl.agents.learner.evidence import Contacts
from gpcl.agents.learner.point_sets import heights, thin
from gpcl.arguments import Array
from gpcl.gp.posterior import Posterior

_MOST_STATES, _SWEEPS = 400, 15
# A state counts as sure this many standard deviations below zero, and a pin aims higher so that fewer are needed.
_SURE, _AIM = 2.8, 3.4


def heed_states(surface: Posterior, visited: Array, contacts: Contacts, scale: float) -> Posterior:
    """Add that demonstrated states are safe, and the more so the higher they pass above the contacts."""
    # Copies of one contact would crowd the other planes out of `heights`.
    contacts = contacts.select(np.unique(contacts.points, axis=0, return_index=True)[1])
    oriented, states = contacts.select(contacts.robust), visited[thin(visited, 0.12 * scale, _MOST_STATES)]
    tree = KDTree(contacts.points)
    above = np.minimum(heights(states, oriented), tree.query(states)[0])
    # Demonstrations skim the boundary far more often than chance would have it, and a cut there would push it away.
    if (high := above > 0.05 * scale).any():
        ceilings = 0.05 * scale - 0.5 * np.minimum(above[high], 0.5 * scale)
        surface = condition_below(surface, states[high], ceilings, softness=0.015 * scale)
    states = visited[thin(visited, 0.02 * scale, 10 * _MOST_STATES)]
    # Beside a contact the boundary is near for certain, and a pin there would make the model sure across it.
    apart = (distance := tree.query(states)[0]) > 0.15 * scale
    ceilings = -np.clip(0.3 * np.minimum(heights(states, oriented), distance), 0.0125 * scale * apart, 0.1 * scale)
    return make_sure(surface, states, ceilings, np.where(apart, 0.012, 0.04) * scale, _MOST_STATES)


def condition_below(process: Posterior, points: Array, ceilings: Array, softness: float) -> Posterior:
    """Expectation propagation on g <= ceiling at each point, blurred by `softness`."""
    prior_mean, prior_variance, features = process.project(points)
    covariance = process.kernel(points[:, None], points) - features @ features.T
    # Everything below is relative to the prior mean, and each site is a precision and a precision times a mean.
    room, floor = ceilings - prior_mean, (1e-3 * softness) ** 2
    precision, shift = np.zeros((2, len(points)))
    mean, variance = np.zeros(len(points)), np.maximum(prior_variance, floor)
    for _ in range(_SWEEPS):
        cavity_variance = 1 / np.maximum(1 / variance - precision, 1 / process.kernel.variance)
        cavity_mean = cavity_variance * (mean / variance - shift)
        width = np.sqrt(cavity_variance + softness**2)
        score = (room - cavity_mean) / width
        hazard = np.exp(-(score**2) / 2 - log_ndtr(score)) / np.sqrt(2 * np.pi)
        tilted_mean = cavity_mean - cavity_variance * hazard / width
        tilted_variance = cavity_variance * (1 - cavity_variance / width**2 * hazard * (hazard + score))
        # All sites move at once, so each goes only half way.
        precision = (precision + np.maximum(1 / tilted_variance - 1 / cavity_variance, 0.0)) / 2
        shift = (shift + tilted_mean / tilted_variance - cavity_mean / cavity_variance) / 2
        root = np.sqrt(precision)
        factor = cholesky(np.eye(len(points)) + root[:, None] * covariance * root, lower=True)
        explained = solve_triangular(factor, root[:, None] * covariance, lower=True)
        mean = covariance @ shift - explained.T @ (explained @ shift)
        variance = np.maximum(prior_variance - (explained**2).sum(axis=0), floor)
    matters = precision * cavity_variance > 0.01
    values = prior_mean[matters] + shift[matters] / precision[matters]
    return process.with_values(points[matters], values, 1 / precision[matters])


def make_sure(process: Posterior, points: Array, ceilings: Array, clearance: Array, most: int) -> Posterior:
    """Pin the least sure point, again and again, until all that lie `clearance` below zero are sure to be safe.

    A pin lowers the mean to the point's ceiling if it is above, and otherwise only narrows the variance.
    """
    mean, variance, features = process.project(points)
    updates, pins = np.zeros((most, len(points))), []
    for count in range(most):
        wanted = np.minimum(mean, ceilings)
        sureness = np.where(wanted < -clearance, -mean / np.sqrt(np.maximum(variance, 1e-6 * clearance**2)), np.inf)
        worst = int(sureness.argmin())
        if sureness[worst] > _SURE:
            break
        narrowed = min(0.7 * variance[worst], (wanted[worst] / _AIM) ** 2)
        noise = 1 / (1 / narrowed - 1 / variance[worst])
        total = variance[worst] + noise
        surprise = (wanted[worst] - mean[worst]) * total / variance[worst]
        pins.append((worst, mean[worst] + surprise, noise))
        covariance = process.kernel(points, points[worst]) - features @ features[worst]
        updates[count] = (covariance - updates[:count, worst] @ updates[:count]) / np.sqrt(total)
        mean, variance = mean + updates[count] * surprise / np.sqrt(total), variance - updates[count] ** 2
    pinned, values, noises = np.reshape(pins, (-1, 3)).T
    return process.with_values(points[pinned.astype(int)], values, noises)
