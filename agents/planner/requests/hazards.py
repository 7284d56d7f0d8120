"""The hazard of straight moves, which is -log Pr(safe): as it is now, and once they are demonstrated."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from gpcl.agents.planner.risk.checkpoints import checkpoints
from gpcl.agents.planner.risk.tube import worst_case
from gpcl.agents.planner.search.hazards import edge_hazards, log_safety_at
from gpcl.agents.planner.tools import Tools
from gpcl.arguments import Array
from gpcl.constraint import Belief, Constraint
from gpcl.models.gaussian import GaussianConstraint
from gpcl.segments import point_margins, subdivide

# The resolutions between the points at which a move is checked, and the most of those points.
_SPACING, _MOST_POINTS = 4, 60
# A plan follows a demonstration only roughly: at about this exposure, a few hundredths of an obstacle's radius off.
_EXPOSURE = 7e-4
# In resolutions: a further std of the boundary, so that requests keep clear of edges, where the model errs most.
_BOUNDARY_STD = 1.0


@dataclass(frozen=True, eq=False)
class _Beside(Constraint):
    """The mean of `inner`, with the covariance of its known surfaces times `gain`, plus that of a common offset."""

    inner: GaussianConstraint
    gain: float

    def belief(self, points: Array) -> Belief:
        mean, variance, features = self.inner.surface.project(points)
        return Belief(mean, self.gain * variance + self._offset_variance, points, self.gain**0.5 * features)

    def prior_covariance(self, first: Array, second: Array) -> Array:
        return self.gain * self.inner.surface.kernel(first, second) + self._offset_variance

    @property
    def _offset_variance(self) -> float:
        return (_BOUNDARY_STD * self.coverage.resolution) ** 2


def once_demonstrated(constraint: Constraint) -> Constraint:
    """The belief at each point if a demonstration passed close beside it, and met nothing."""
    if not isinstance(constraint, GaussianConstraint) or constraint.unseen is None:
        return constraint
    return _Beside(constraint.coverage, constraint, float(constraint.unseen.surface_gain(_EXPOSURE)))


class Hazards(ABC):
    """Places are positions, (n, goal_axes). Each pair of hazards is (now, once demonstrated).

    Attributes:
        unit: The distance among positions over which the hazard can change.
    """

    unit: float

    def __init__(self, tools: Tools) -> None:
        self.robot = tools.robot

    def resting(self, places: Array, headings: Array) -> Array:
        """(n, states) at rest at these places, or as near as the robot gets."""
        return np.array(list(map(self.robot.rest_state, places, headings))).reshape(-1, len(self.robot.states))

    def reachable(self, places: Array) -> Array:
        """Places near these at which the robot can rest."""
        return self.robot.positions(self.resting(places, np.ones_like(places)))

    @abstractmethod
    def at(self, places: Array) -> Array:
        """(2, n): the least that any move through each place has."""

    @abstractmethod
    def along(self, starts: Array, ends: Array) -> Array:
        """(2, n): of the moves. They may be infinite if a predicted obstacle is in the way."""

    @abstractmethod
    def least_sure(self, start: Array, end: Array) -> Array:
        """(d,): the place in constraint space where one move now runs most risk."""

    def _spacing(self, starts: Array, ends: Array) -> float:
        return max(self.unit, float(np.linalg.norm(ends - starts, axis=-1).max()) / _MOST_POINTS)


class PointHazards(Hazards):
    """For a constraint on the position."""

    def __init__(self, tools: Tools) -> None:
        super().__init__(tools)
        self._beliefs = tools.worst_case, worst_case(once_demonstrated(tools.constraint), tools.tracking_error)
        self.unit = _SPACING * tools.constraint.coverage.resolution

    def at(self, places: Array) -> Array:
        return -np.array([log_safety_at(belief, places) for belief in self._beliefs])

    def along(self, starts: Array, ends: Array) -> Array:
        now, spacing = self._beliefs[0], self._spacing(starts, ends)
        # The mean alone is ten times cheaper, and rules out most moves.
        points, moves = subdivide(starts, ends, spacing)
        clear = np.bincount(moves, now.mean(points) > 0, len(starts)) == 0
        hazards = np.full((2, len(starts)), np.inf)
        if clear.any():
            spacing /= now.coverage.resolution
            hazards[:, clear] = [edge_hazards(belief, starts[clear], ends[clear], spacing) for belief in self._beliefs]
        return hazards

    def least_sure(self, start: Array, end: Array) -> Array:
        points = checkpoints(np.array([start, end]), self._spacing(start, end))
        return points[point_margins(self._beliefs[0], points).argmin()]
