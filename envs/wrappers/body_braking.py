"""The safety filter's search for a robot with a body."""

import numpy as np

from gpcl.arguments import Array
from gpcl.constraint import Constraint
from gpcl.envs.robots.base import Robot
from gpcl.envs.robots.clearance import Clearance
from gpcl.envs.robots.lifted import lift
from gpcl.envs.wrappers.braking import Braking

# In resolutions: the search sees only probes of the body, so it keeps this much further off than it must.
_PADDING = 0.5
# A proposal that fails is tried again at these shares of the way from braking to it.
_SHARES = (1.0, 0.5, 0.2)
# In stds: by how much the least margins of two volumes may differ, only because their cells do.
_NOISE = 0.25


class BodyBraking(Braking):
    """Proposes actions by searching among configurations, and takes one only if all that the body sweeps is safe."""

    def __init__(self, constraint: Constraint, robot: Robot, delta: float, horizon: int) -> None:
        self._clearance = Clearance(robot, constraint)
        padded = Clearance(robot, constraint, _PADDING * constraint.coverage.resolution)
        point, self._lifted = lift(robot, padded, np.zeros((1, len(robot.states))))
        super().__init__(self._lifted, point, delta, horizon)

    def nearest_safe(self, state: Array, wanted: Array) -> tuple[Array, bool]:
        if self._margin(state, wanted, self._required) >= self._required:
            return wanted, True
        proposal, brake = super().nearest_safe(state, wanted)[0], self._brake(state[None])[0][0]
        margins = []
        for share in (*_SHARES, 0.0):
            action = proposal if share == 1 else brake + share * (proposal - brake)
            margins.append(self._margin(state, action, -self._required))
            if margins[-1] >= self._required:
                return action, True
        # Nothing is safe. Braking would keep the robot there for good, so allow what is no worse.
        return (proposal if margins[0] > margins[-1] - _NOISE else brake), False

    def _margin(self, state: Array, action: Array, lowest: float) -> float:
        """The least in all that the action and the braking after it sweep. Below `lowest`, it is only rough."""
        paths, stops = self._paths(state, action[None])
        if not stops[0]:
            return -np.inf
        moves = np.r_[True, np.diff(paths[0], axis=0).any(axis=1)]
        return self._clearance.least_margin(self._lifted.states(paths[0, moves]), self._required, lowest)
