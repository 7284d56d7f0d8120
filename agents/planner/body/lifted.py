"""A constraint on the workspace, as one on a body's configurations."""

from dataclasses import dataclass

import numpy as np

from gpcl.arguments import Array, Indices
from gpcl.constraint import Belief, Constraint
from gpcl.envs.robots.clearance import Clearance

# Brings `rates` to about the certificate's risk, for learned constraints. It sets only the price of safety.
_RATE = 0.1


@dataclass(frozen=True, eq=False)
class Lifted(Constraint):
    """At each configuration, the belief about the workspace at the body's riskiest place.

    The search plans under this. It sees one place of each pose, so it finds less risk than `certify_volume` does.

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

    def riskiest(self, points: Array) -> tuple[Array, Indices]:
        """The (n, d) places in the workspace, and the sphere that each is in."""
        return self.clearance.riskiest(self.states(points))

    def belief(self, points: Array) -> Belief:
        return self.clearance.constraint.belief(self.riskiest(points)[0])

    def prior_covariance(self, first: Array, second: Array) -> Array:
        return self.clearance.constraint.prior_covariance(first, second)

    def mean(self, points: Array) -> Array:
        return self.clearance.constraint.mean(self.riskiest(points)[0])

    def rates(self, centres: Array) -> Array:
        """(n, m, d) -> (n, m): about the risk that each sphere runs, for a unit of motion among configurations."""
        clearance = self.clearance
        return _RATE * clearance.hazards(centres) * clearance.levers / clearance.constraint.coverage.resolution
