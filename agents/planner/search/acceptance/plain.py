"""Algorithm 1's own check: a baseline, and an oracle for the tests."""

import copy

import numpy as np

from gpcl.agents.planner.risk.checkpoints import checkpoints
from gpcl.agents.planner.search.acceptance.base import Check
from gpcl.agents.planner.search.tree import Extensions
from gpcl.arguments import Array
from gpcl.probability import margins


class PlainCheck(Check):
    """The full posterior and SciPy's CDF, from the root, for each extension as a whole."""

    def risks(self, extensions: Extensions, budget: float) -> Array:
        risks = np.full(extensions.valid.shape, np.inf)
        for row in np.flatnonzero(extensions.valid[:, 0]):
            path = self.tree.nodes["point"][self.tree.lineage(int(extensions.parents[row]))]
            waypoints = np.vstack([path, extensions.points[row, extensions.valid[row]]])
            if (risk := self.risk(checkpoints(waypoints, self.spacing))) <= budget:
                risks[row, extensions.valid[row]] = risk
        return risks

    def risk(self, points: Array) -> float:
        from scipy.stats import multivariate_normal  # slow to import, and no other check needs it

        mean, covariance = self.constraint.joint(points)
        std = np.sqrt(np.diag(covariance))
        correlation = covariance / np.maximum(np.outer(std, std), 1e-300)
        # SciPy refuses a matrix that rounding has left slightly indefinite.
        np.fill_diagonal(correlation, 1 + 1e-5)
        # `cdf` takes a generator only from SciPy 1.16, which Python 3.10 cannot have. Earlier ones use their own.
        normal = copy.copy(multivariate_normal)
        normal.random_state = self.rng
        return 1 - float(normal.cdf(margins(mean, std), cov=correlation, allow_singular=True, abseps=1e-3))
