"""From all the balls that could be blocked to those that explain the detours best, and the margin round them."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from gpcl.agents.learner.detours.balls import Balls, blocked_balls
from gpcl.agents.learner.detours.curves import Curves
from gpcl.agents.learner.evidence import Contacts, Detours
from gpcl.agents.learner.point_sets import length_unit
from gpcl.arguments import Array, Indices, Mask, number_between

# In radians: the deflection that shows a ball to be blocked, and that shows it although one motion ran through.
_BLOCKED, _DESPITE_A_STRAY = 0.9, 1.7
# Without that motion, the ball must explain this many times more than any that leaves it room.
_STRAY_GAIN = 1.4
# A ball is kept if it scores this share of the best that explains the same bends. A score falls with the radius to
# this power, since a larger ball fits into a bend as well as the true one does.
_NEAR_BEST, _SIZE_PRIOR = 0.75, 0.3
# In units of a ball's radius: the stretch of a pass that is one bend, and the passes whose scatter shows the margin.
_BEND, _MARGIN_REACH = 0.7, 2.0
_MARGIN_PER_SCATTER = 1.0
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
    if margin is not None and margin != 0:
        number_between("margin", margin)
    curves, scale = Curves(paths), length_unit(list(paths)) or 1.0
    balls = blocked_balls(curves, scale, _BLOCKED)
    strays = _strays(blocked_balls(curves, scale, _DESPITE_A_STRAY, intruded=True), balls)
    believed = np.setdiff1d(np.arange(len(paths)), list(strays))
    if strays:
        curves = Curves([paths[index] for index in believed])
        balls = blocked_balls(curves, scale, _BLOCKED)
    balls = balls.select(_near_best(balls))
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
    return Detours(
        contacts,
        margin,
        shortcuts,
        centres,
        balls.centres,
        radii,
        balls.radii,
        strays,
        [paths[each] for each in strays],
    )


def _strays(intruded: Balls, empty: Balls) -> dict[int, str]:
    """The motions that run through what the others go round."""
    strays, tree, rivals = {}, KDTree(empty.centres), empty.deflections
    for ball, deflection in enumerate(intruded.deflections):
        centre = intruded.centres[ball]
        rival = rivals[tree.query_ball_point(centre, intruded.radii[ball])].max(initial=0.0)
        if deflection > _STRAY_GAIN * rival:
            place = ", ".join(f"{value:.3g}" for value in centre)
            strays[int(intruded.intruders[ball])] = f"it runs through what the others go round, near ({place})"
    return strays


def _near_best(balls: Balls) -> Mask:
    """Which balls explain their passes' bends nearly as well as any other does."""
    if not len(balls.radii):
        return np.zeros(0, dtype=bool)
    passes, cell = balls.passes, balls.radii.min() / 2
    scores = (balls.deflections / balls.radii**_SIZE_PRIOR)[passes.balls]
    cells, spans = (passes.places / cell).astype(np.intp), np.ceil(_BEND * balls.radii[passes.balls] / cell)
    best = np.zeros(cells.max() + 1)
    for shift in range(-int(spans.max()), int(spans.max()) + 1):
        reached = spans >= abs(shift)
        np.maximum.at(best, np.clip(cells[reached] + shift, 0, len(best) - 1), scores[reached])
    shares = np.bincount(passes.balls, passes.deflections * scores / best[cells]) / balls.deflections
    return shares > _NEAR_BEST


def _margin(balls: Balls) -> float:
    """From how widely the passes scatter: a demonstrator keeps about as far away as it is imprecise."""
    passes, radii = balls.passes, balls.radii[balls.passes.balls]
    others = (passes.distances > radii) & (passes.distances < _MARGIN_REACH * radii)
    if not passes.deflections[others].any():
        return 0.0
    scatter = np.average((passes.distances - radii)[others], weights=passes.deflections[others])
    return _MARGIN_PER_SCATTER * float(scatter)


def _one_for_each_bend(balls: Balls) -> Indices:
    """The pass with the largest deflection in each stretch of a radius, in order along the motions."""
    passes = balls.passes
    if not len(passes.balls):
        return passes.balls
    stretches = np.floor(passes.places / np.median(balls.radii))
    order = np.lexsort((-passes.deflections, stretches))
    return order[np.diff(stretches[order], prepend=-1) > 0]
