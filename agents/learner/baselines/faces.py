"""What the faces of a union of boxes must do: push the contacts, and keep every state out.

A point x is written (-x, x), its height along each face's outward normal, and a box (-lower, upper), the offsets of its
2d faces. A point is then inside a box if every height is below its offset. Lengths are in units of the data's spread.
"""

from dataclasses import dataclass

import numpy as np

from gpcl.agents.learner.evidence import Evidence
from gpcl.agents.learner.kkt.elimination import eliminate
from gpcl.agents.learner.kkt.force_problems import UNIQUE_ANGLE
from gpcl.agents.learner.kkt.stationarity import Lineariser
from gpcl.arguments import Array, Mask

# Well above what SCIP's own tolerance lets through a big-M row.
SLACK = 1e-4
_ROW_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class BoxProblem:
    """states: (n, 2d) heights. contacts: (c, 2d) heights. forces: (c, 2d) the multiplier that each face must supply.

    The forces sum to one, so a residual is the share of all force that the boxes leave unexplained.
    A state within `tolerance` of a face lies on it. The methods widen that by `slack`, to judge SCIP's answers.
    """

    states: Array
    contacts: Array
    forces: Array
    tolerance: float

    @classmethod
    def of(cls, evidence: Evidence, centre: Array, scale: float, tolerance: float) -> "BoxProblem":
        """Eliminates the known constraints' multipliers, which leaves of stationarity one force at each contact."""
        contacts, robot = evidence.robust_contacts(), evidence.robot
        # A body's force need not act at its tip, so its size is that in configuration space.
        linearise = Lineariser(robot if robot.collision_body is None else robot.in_configuration_space())
        sizes = np.empty(len(contacts))
        for demo in np.unique(contacts.demos):
            system, own = linearise(evidence.demonstrations[demo]), contacts.demos == demo
            forces = eliminate(system, _ROW_TOLERANCE).unknowns[contacts.steps[own], system.forces]
            sizes[own] = np.linalg.norm(forces, axis=1)
        # Normals point into the box, against the face that pushes.
        shares = _heights(-contacts.normals)
        forces = sizes[:, None] * np.where(shares > UNIQUE_ANGLE, shares, 0.0)
        states, points = (_heights((points - centre) / scale) for points in (evidence.visited, contacts.points))
        return cls(states, points, forces / forces.sum(), tolerance)

    @property
    def thinnest(self) -> float:
        """The least width of a box. A flat one would push both ways, and keep nothing out."""
        return 3 * (self.tolerance + SLACK)

    def inside(self, boxes: Array, slack: float = 0.0) -> Mask:
        """(b, n): whether each box holds each state."""
        return below(self.states, boxes - self.tolerance - slack)

    def pushes(self, boxes: Array, slack: float = 0.0) -> Mask:
        """(b, c, 2d): whether a face has a contact on it that needs its push."""
        tolerance = self.tolerance + slack
        on_plane = self.contacts >= boxes[:, None] - tolerance
        return on_plane & below(self.contacts, boxes + tolerance)[..., None] & (self.forces > 0)

    def residual(self, boxes: Array, slack: float = 0.0) -> float:
        return float(self.forces[~self.pushes(boxes, slack).any(axis=0)].sum())


def below(heights: Array, boxes: Array) -> Mask:
    """(b, n): whether each point is below every face of each box."""
    result = np.ones((len(boxes), len(heights)), dtype=bool)
    for height, offset in zip(np.ascontiguousarray(heights.T), boxes.T, strict=True):
        result &= height < offset[:, None]
    return result


def opposite(values: Array) -> Array:
    """Each face's value, moved to the face across the box."""
    return np.roll(values, values.shape[-1] // 2, axis=-1)


def grow(box: Array, limits: Array, states: Array) -> Array:
    """Move the faces outwards at one speed, each until it meets a state or its limit."""
    box, moving = box.copy(), limits > box
    while moving.any():
        ahead = states[(states < box)[:, ~moving].all(axis=1)]
        # A state enters once the last face has passed it, so that face is the one to stop.
        gaps = np.where(moving, ahead - box, -np.inf)
        room = np.where(moving, limits - box, np.inf)
        stops = np.r_[gaps.max(axis=1), room]
        first = int(stops.argmin())
        box[moving] += stops[first]
        moving[gaps[first].argmax() if first < len(ahead) else first - len(ahead)] = False
    return box


def _heights(points: Array) -> Array:
    return np.hstack([-points, points])
