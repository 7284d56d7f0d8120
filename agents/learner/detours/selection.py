"""From all the balls that could be blocked to those that explain the detours best, and the margin round them."""

from collections.abc import Sequence

import numpy as np

from gpcl.agents.learner.detours.balls import Balls, blocked_balls
from gpcl.agents.learner.detours.curves import Curves, lengths
from gpcl.agents.learner.evidence import Contacts, Detours
from gpcl.agents.learner.point_sets import length_unit
from gpcl.arguments import Array, Indices, Mask, number_between

# In radians: the deflection that shows a first ball to be blocked, and any further one. Sway and habit reach 0.8.
_FIRST, _FURTHER = 0.9, 0.7
# A ball that one motion ran through needs this many radians, this share of the strongest empty ball's, and this share
# of the usual radius. Each radian that the motion itself bends there cancels so many: it may have found a real gap.
_STRAY_DEFLECTION, _STRAY_SHARE, _STRAY_SIZE, _OWN_BEND = 1.0, 0.25, 0.6, 4.0
# A ball is kept if it scores this share of the best one at the same bends. A turn beside it has this weight in the
# score, against a deflection's one: shortcuts cross the room behind an obstacle too, but nothing turns there.
_NEAR_BEST, _TURN_WEIGHT = 0.7, 2.0
# In units of a ball's radius: the passes whose scatter shows the margin, and the margin where they do not scatter.
_MARGIN_REACH, _LEAST_MARGIN = 2.0, 0.1
# However large the margin, this share of a blocked ball's radius is obstacle.
_LEAST_CORE = 0.5
# The standard deviation of a normal's components.
_NORMAL_NOISE = 0.25


def find_detours(paths: Sequence[Array], margin: float | None = None) -> Detours:
    """Where motions that are not optimal went round something. Only their shapes count, and not their timing.

    A ball is blocked if nobody entered it, and straight shortcuts of the motions beside it lead through it.

    Args:
        paths: Each motion's points, (T, d).
        margin: The least distance that the demonstrator keeps from an obstacle, in the same units. None estimates it.

    Example:
        Two motions swerve to either side of the origin:

        >>> x = np.linspace(-4, 4, 41)
        >>> detours = find_detours([np.c_[x, side * (0.1 + np.exp(-x * x / 2))] for side in (-1, 1)], margin=0.2)
        >>> detours.depth(np.array([[0.0, 0.0], [0.0, 1.0], [3.0, 0.0]])) > 0
        array([ True, False, False])
    """
    if margin is not None:
        number_between("margin", margin, closed=True)
    curves, scale = Curves(paths), length_unit(list(paths)) or 1.0
    balls = blocked_balls(curves, scale, _FURTHER)
    strays = _strays(curves, scale, balls)
    believed = np.setdiff1d(np.arange(len(paths)), list(strays))
    if strays:
        curves = Curves([paths[index] for index in believed])
        balls = blocked_balls(curves, scale, _FURTHER)
    balls = balls.select(_near_best(balls) & (balls.deflections.max(initial=0.0) > _FIRST))
    margin = _margin(balls) if margin is None else float(margin)
    radii = np.maximum(balls.radii - margin, _LEAST_CORE * balls.radii)

    bends = balls.passes.select(_one_for_each_bend(balls))
    centres, shortcuts = balls.centres[bends.balls], curves.at(bends.shortcuts)
    normals = (centres - curves.at(bends.places)) / bends.distances[:, None]
    across = np.eye(normals.shape[1]) - normals[:, :, None] * normals[:, None]
    contacts = Contacts(
        demos=believed[bends.paths],
        steps=curves.steps(bends.paths, bends.places),
        points=centres - radii[bends.balls, None] * normals,
        normals=normals,
        robust=np.ones(len(normals), dtype=bool),
        point_noise=(bends.distances - radii[bends.balls]) / 2,
        normal_noise=_NORMAL_NOISE**2 * across,
    )
    stray_paths = [paths[index] for index in strays]
    return Detours(contacts, margin, shortcuts, centres, balls.centres, radii, balls.radii, strays, stray_paths)


def _strays(curves: Curves, scale: float, empty: Balls) -> dict[int, str]:
    """The motions that run straight through what the others go round. Half of all would be no exception."""
    least = max(_STRAY_DEFLECTION, _STRAY_SHARE * empty.deflections.max(initial=0.0))
    usual = np.median(empty.radii[_near_best(empty)]) if len(empty.radii) else 0.0
    balls = blocked_balls(curves, scale, least, intruded=True)
    intruders = curves.paths(balls.intrusions)
    evidence = balls.deflections - _OWN_BEND * lengths(curves.bends(intruders, balls.intrusions, 2 * balls.radii))
    strays = {}
    for ball in np.argsort(evidence, kind="stable"):
        if evidence[ball] > least and balls.radii[ball] > _STRAY_SIZE * usual:
            place = ", ".join(f"{value:.3g}" for value in balls.centres[ball])
            strays[int(intruders[ball])] = f"it runs through what the others go round, near ({place})"
    return dict(sorted(strays.items())) if 2 * len(strays) < len(curves.starts) else {}


def _near_best(balls: Balls) -> Mask:
    """Which balls explain their passes' bends nearly as well as any other does. A bend lasts a radius either way."""
    if not len(balls.radii):
        return np.zeros(0, dtype=bool)
    passes, cell = balls.passes, balls.radii.min() / 2
    scores = np.bincount(passes.balls, passes.deflections + _TURN_WEIGHT * passes.turns)[passes.balls]
    cells, spans = (passes.places / cell).astype(np.intp), np.ceil(balls.radii[passes.balls] / cell)
    best = np.zeros(cells.max() + 1)
    for shift in range(-int(spans.max()), int(spans.max()) + 1):
        reached = spans >= abs(shift)
        np.maximum.at(best, np.clip(cells[reached] + shift, 0, len(best) - 1), scores[reached])
    shares = np.bincount(passes.balls, passes.deflections * scores / best[cells]) / balls.deflections
    return shares > _NEAR_BEST


def _margin(balls: Balls) -> float:
    """From how widely the passes scatter: a demonstrator keeps about as far away as it is imprecise."""
    passes, radii = balls.passes, balls.radii[balls.passes.balls]
    weights = passes.deflections * ((passes.distances > radii) & (passes.distances < _MARGIN_REACH * radii))
    scatter = np.average(passes.distances - radii, weights=weights) if weights.any() else 0.0
    return float(scatter + _LEAST_MARGIN * np.median(balls.radii)) if len(radii) else 0.0


def _one_for_each_bend(balls: Balls) -> Indices:
    """The pass with the largest deflection in each stretch of a radius, in order along the motions."""
    passes = balls.passes
    if not len(passes.balls):
        return passes.balls
    stretches = np.floor(passes.places / np.median(balls.radii))
    order = np.lexsort((-passes.deflections, stretches))
    return order[np.diff(stretches[order], prepend=-1) > 0]
