"""Bounds on a path's risk that need no samples."""

import numpy as np
from scipy.special import ndtr

from gpcl.agents.planner.risk.checkpoints import belief_along
from gpcl.arguments import Array
from gpcl.constraint import Belief, Constraint
from gpcl.probability import crossing_probability, margins


def point_risks(belief: Belief) -> Array:
    """Pr(g > 0) at each point on its own."""
    return ndtr(-margins(belief.mean, np.sqrt(belief.variance)))


def crossing_risks(constraint: Constraint, belief: Belief) -> Array:
    """For each point of a path after the first, the chance that g turns positive on the way to it."""
    std = np.sqrt(belief.variance)
    covariance = constraint.prior_covariance(belief.keys[:-1], belief.keys[1:])
    covariance -= np.einsum("ij,ij->i", belief.features[:-1], belief.features[1:])
    margin = margins(belief.mean, std)
    return crossing_probability(margin[:-1], margin[1:], covariance / np.maximum(std[:-1] * std[1:], 1e-300))


def risk_bound(constraint: Constraint, points: Array) -> float:
    """An upper bound on a path's risk that needs no samples."""
    return float(hunter_terms(constraint, belief_along(constraint, points)).sum())


def hunter_terms(constraint: Constraint, belief: Belief) -> Array:
    """For each point of a path, a bound on its chance of being the first unsafe one. Their sum is Hunter's bound."""
    return np.r_[point_risks(belief)[0], crossing_risks(constraint, belief)]
