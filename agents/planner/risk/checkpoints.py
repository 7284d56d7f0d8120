"""The points at which a motion is checked: its waypoints, and the straight ways between them."""

import numpy as np

from gpcl.arguments import Array
from gpcl.constraint import Belief, Constraint
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Trajectory
from gpcl.segments import subdivide

#: Resolutions between the points that the search and the roadmap check. The thinnest wall that contacts show is four
#: thick. Whatever is thinner is left to the certificate.
SEARCH_SPACING = 3
_MOST_HALVINGS = 8
# Points per block of a belief, whose work arrays then stay in the processor's cache.
_BLOCK = 128
# Beyond this many standard deviations below zero, a point's risk is nothing.
_SURE = 5.0


def checkpoints(waypoints: Array, spacing: float) -> Array:
    """The whole path, from its first waypoint on."""
    return np.vstack([waypoints[:1], subdivide(waypoints[:-1], waypoints[1:], spacing)[0]])


def swept_points(robot: Robot, motion: Trajectory, resolution: float) -> Array:
    """Checkpoints along all that a motion passes in constraint space, curves and changes of control included."""
    return checkpoints(robot.sweep(motion, resolution / 50), resolution / 2)


def bisected(constraint: Constraint, path: Array) -> tuple[Array, Belief]:
    """The path, with more points wherever a corner could hide between two, and the belief about g along it.

    g is about a distance, so it rises by at most half a gap. That matters where it could then reach zero, and the
    std is too small to show it at the ends. A model without any uncertainty is given a margin instead.
    """
    belief = belief_along(constraint, path)
    for _ in range(_MOST_HALVINGS):
        mean, std = belief.mean, np.sqrt(belief.variance)
        rise = np.linalg.norm(np.diff(path, axis=0), axis=1) / 2
        highest, least_std = mean + _SURE * std, np.minimum(std[:-1], std[1:])
        near = np.maximum(highest[:-1], highest[1:]) + rise > 0
        gaps = np.flatnonzero(near & (least_std > 0) & (least_std < rise))
        # A point that is unsafe already decides the matter.
        if not len(gaps) or (mean > _SURE * std).any():
            break
        middles = (path[gaps] + path[gaps + 1]) / 2
        order = np.insert(np.arange(len(path)), gaps + 1, len(path) + np.arange(len(gaps)))
        path, belief = (
            np.vstack([path, middles])[order],
            joined([belief, belief_along(constraint, middles)]).select(order),
        )
    return path, belief


def belief_along(constraint: Constraint, points: Array) -> Belief:
    return joined([constraint.belief(points[first : first + _BLOCK]) for first in range(0, len(points), _BLOCK)])


def joined(beliefs: list[Belief]) -> Belief:
    return Belief(*map(np.concatenate, zip(*beliefs, strict=True)))
