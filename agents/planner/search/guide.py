"""Where a route would have the search go next."""

import numpy as np
from scipy.spatial import KDTree

from gpcl.agents.planner.risk.checkpoints import checkpoints
from gpcl.arguments import Array

# The nearest and the furthest target along the route, in strides.
_NEAREST, _FURTHEST = 0.2, 4.0
# Distance beside the route counts this many times as much as distance along it.
_LATERAL_WEIGHT = 5.0


class Guide:
    """A route of (k, d) waypoints that ends at the goal. `stride` is the search's unit of length."""

    def __init__(self, route: Array, stride: float) -> None:
        self.points, self._stride = checkpoints(route, _NEAREST * stride / 2), stride
        self._index = KDTree(self.points)
        self._travelled = np.r_[0.0, np.linalg.norm(np.diff(self.points, axis=0), axis=1).cumsum()]

    def cost_to_go(self, points: Array, lookaheads: Array) -> tuple[Array, Array]:
        """Two (n,) terms: the route that is left beyond each of (n, d) points, and a cost for coasting beside it."""
        # Progress is not by the lookahead, which may lie on a later part of the route, behind a wall.
        left = self._travelled[-1] - self._travelled[self._index.query(points)[1]]
        return left, _LATERAL_WEIGHT * self._index.query(lookaheads)[0]

    def targets(self, points: Array, rng: np.random.Generator) -> Array:
        """(n, d): for each point, one further along the route. Near ones keep to it, and far ones cut corners."""
        ahead = self._stride * _NEAREST * (_FURTHEST / _NEAREST) ** rng.random(len(points))
        wanted = self._travelled[self._index.query(points)[1]] + ahead
        return self.points[np.minimum(np.searchsorted(self._travelled, wanted), len(self.points) - 1)]
