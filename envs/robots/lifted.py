"""A constraint on the workspace, as one on a body's configurations."""

from dataclasses import dataclass

import numpy as np

from gpcl.arguments import Array, Indices
from gpcl.constraint import Belief, Constraint, Coverage
from gpcl.envs.robots.base import Robot
from gpcl.envs.robots.clearance import Clearance


@dataclass(frozen=True, eq=False)
class Lifted(Constraint):
    """At each configuration, the belief about the workspace at the body's riskiest place.

    Searches work under this, as they would for a point. It sees one place of each pose, which it finds by probes,
    so it may show less risk than there is. It never shows more.

    Attributes:
        clearance: The body, and the constraint on the workspace.
        columns, size: Where the axes are among the robot's states, and how many of those there are.
    """

    clearance: Clearance
    columns: Indices
    size: int

    def states(self, points: Array) -> Array:
        """(n, axes) -> (n, states), with zeros for those that do not move the body."""
        states = np.zeros((len(points), self.size))
        states[:, self.columns] = points
        return states

    def belief(self, points: Array) -> Belief:
        return self.clearance.constraint.belief(self.clearance.riskiest(self.states(points)))

    def prior_covariance(self, first: Array, second: Array) -> Array:
        return self.clearance.constraint.prior_covariance(first, second)

    def mean(self, points: Array) -> Array:
        return self.clearance.constraint.mean(self.clearance.riskiest(self.states(points)))


def lift(robot: Robot, clearance: Clearance, typical: Array) -> tuple[Robot, Lifted]:
    """The robot as a point among its configurations, and the constraint on that point.

    `typical` are (n, states), which stand in for demonstrations: they show a search where to look.
    """
    point = robot.in_configuration_space()
    # A joint that moves no sphere is still part of a goal.
    vars(point)["axes"] = tuple(name for name in robot.states if name in (*point.axes, *robot.position_states))
    columns = np.array([robot.states.index(name) for name in point.axes])
    coverage = Coverage(point.axes, typical[:, columns], clearance.spacing / clearance.lever)
    return point, Lifted(coverage, clearance, columns, len(robot.states))
