"""The hazards of a body's straight moves, for requests."""

import numpy as np

from gpcl.agents.planner.body.tools import BodyTools
from gpcl.agents.planner.requests.hazards import Hazards, once_demonstrated
from gpcl.agents.planner.risk.checkpoints import SEARCH_SPACING, checkpoints
from gpcl.arguments import Array
from gpcl.envs.robots.clearance import Clearance
from gpcl.segments import point_margins, subdivide


class BodyHazards(Hazards):
    """For a body, by the rates at which its spheres run risk."""

    def __init__(self, tools: BodyTools) -> None:
        super().__init__(tools)
        self._poses, later = tools.poses, once_demonstrated(tools.constraint)
        self._clearances = tools.clearance, Clearance(tools.robot, later, tools.tracking_error)
        self.unit = SEARCH_SPACING * tools.worst_case.coverage.resolution

    def reachable(self, places: Array) -> Array:
        states = self.resting(places, np.ones_like(places))
        return self.robot.positions(states[self._poses.allowed(states)])

    def at(self, places: Array) -> Array:
        return self.unit * self._rates(self.resting(places, np.ones_like(places)))

    def along(self, starts: Array, ends: Array) -> Array:
        first, last = (self.resting(places, ends - starts) for places in (starts, ends))
        states, moves = subdivide(first, last, self._spacing(first, last))
        steps = np.linalg.norm(last - first, axis=1) / np.bincount(moves)
        return steps * np.array([np.bincount(moves, rates) for rates in self._rates(states)])

    def least_sure(self, start: Array, end: Array) -> Array:
        first, last = self.resting(np.array([start, end]), np.array([end - start] * 2))
        places = self._clearances[0].riskiest(checkpoints(np.array([first, last]), self._spacing(first, last)))
        return places[point_margins(self._clearances[0].constraint, places).argmin()]

    def _rates(self, states: Array) -> Array:
        centres = self._clearances[0].centres(states)
        return np.array([clearance.rates(centres).sum(axis=1) for clearance in self._clearances])
