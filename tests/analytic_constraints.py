"""Users' own constraints whose probabilities are known in closed form, for the planner's tests."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr

from gpcl.agents.planner import GPCCRRT, PlannerSettings
from gpcl.agents.planner.risk.checkpoints import checkpoints
from gpcl.constraint import Belief, Constraint, Coverage

PLANE = Coverage(("x", "y"), [[-2, -2], [2, 2]], 0.05)


@dataclass(frozen=True, eq=False)
class OneUnknown(Constraint):
    """g(x) = mean(x) + std(x) Z, for a single standard normal Z. So a set is as risky as its riskiest point."""

    mean_at: object
    std_at: object

    def belief(self, points):
        std = self.std_at(points) * np.ones(len(points))
        return Belief(self.mean_at(points), std**2, std[:, None], np.empty((len(points), 0)))

    def prior_covariance(self, first, second):
        return first[..., 0] * second[..., 0]


def disc(std=0.1):
    """At the origin, with a radius of N(1, std^2)."""
    return OneUnknown(PLANE, lambda points: 1 - np.linalg.norm(points, axis=1), lambda points: std)


def disc_risk(waypoints, radius=0.0):
    """Of all within `radius` of a path, under `disc()`."""
    return ndtr((1 + radius - np.linalg.norm(checkpoints(waypoints, 1e-3), axis=1).min()) / 0.1)


@dataclass(frozen=True, eq=False)
class Corridors(Constraint):
    """The mean is -1 everywhere. From the demonstrations outwards, the std grows by a third in each `width`."""

    demonstrated: KDTree
    width: float
    least_std: float = 0.1

    def belief(self, points):
        std = np.minimum(self.least_std + self.demonstrated.query(points)[0] / (3 * self.width), 3)
        return Belief(-np.ones(len(points)), std**2, np.column_stack([points, std]), np.empty((len(points), 0)))

    def prior_covariance(self, first, second):
        squares = ((first[..., :-1] - second[..., :-1]) ** 2).sum(axis=-1)
        return first[..., -1] * second[..., -1] * np.exp(-squares / (2 * 0.3**2))


def corridors(paths, width):
    coverage = Coverage(("x", "y", "z")[: paths[0].shape[1]], np.vstack(paths), 0.04)
    return Corridors(coverage, KDTree(np.vstack([checkpoints(path, 0.005) for path in paths])), width)


def planner_under(constraint, robot, seed=0, **settings):
    # A generous budget keeps the results independent of the machine.
    settings = PlannerSettings(**{"time_budget": 120.0} | settings)
    return GPCCRRT(robot, constraint, settings, np.random.default_rng(seed))


def monte_carlo_risk(constraint, points, count):
    mean, covariance = constraint.joint(points)
    draws = np.random.default_rng(0).multivariate_normal(mean, covariance, count, method="eigh", check_valid="ignore")
    return (draws > 0).any(axis=1).mean()
