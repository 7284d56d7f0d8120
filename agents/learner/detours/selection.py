"""From all the balls that could be blocked to those that explain the detours best, and the margin round them."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from gpcl.agents.learner.detours.balls import Balls, blocked_balls
from gpcl.agents.learner.detours.curves import Curves, lengths
from gpcl.agents.learner.evidence import Contacts, Detours
from gpcl.agents.learner.point_sets import length_unit, tracked
from gpcl.arguments import Array, Indices, Mask, number_between

# In radians: the deflection that shows a first ball to be blocked, and any further one. Sway and habit reach 0.8.
_FIRST, _FURTHER = 0.9, 0.7
# A ball that one motion ran through needs as much as a further one, and so many radians more for each by which motions
# usually bend, and by which that one bends there: it may have found a real gap.
_USUAL_BEND, _OWN_BEND = 2.2, 3.0
# It needs this share of the usual radius, and this many times the deflection of any empty ball within it.
_STRAY_SIZE, _STRAY_GAIN = 0.6, 1.1
# The usual radius if no ball is blocked, in units of the demonstrations' spread.
_USUAL_RADIUS = 0.2
# A ball is kept if it scores this share of the best one at the same bends. Shortcuts cross the room behind an obstacle
# too, so in the score a deflection has only this weight beside the closeness.
_NEAR_BEST, _DEFLECTION_WEIGHT = 0.72, 0.1
# In units of a ball's radius: the passes whose scatter shows the margin, and the margin where they do not scatter.
_MARGIN_REACH, _LEAST_MARGIN = 2.0, 0.12
# However large the margin, this share of a blocked ball's radius is obstacle.
_LEAST_CORE = 0.5
# However large the body, it leaves this share of the radius.
_LEAST_ROOM = 0.2
# The standard deviation of a normal's components.
_NORMAL_NOISE = 0.25


def find_detours(
    paths: Sequence[Array],
    margin: float | None = None,
    screened: bool = False,
    size: float = 0.0,
    gaps: Sequence[Mask] = (),
) -> Detours:
    """Where motions that are not optimal went round something. Only their shapes count, and not their timing.

    A ball is blocked if nobody entered it, and straight shortcuts of the motions beside it lead through it.

    Args:
        paths: Each motion's points, (T, d).
        margin: The least distance that the demonstrator keeps from an obstacle, in the same units. None estimates it.
        screened: Whether the strays are left out already, which halves the work.
        size: The radius round each point that the robot's body fills, by which every obstacle is smaller.
        gaps: For each motion, if any has one: its points, (T,), that follow a gap in the recording.

    Example:
        Two motions swerve to either side of the origin:

        >>> x = np.linspace(-4, 4, 41)
        >>> detours = find_detours([np.c_[x, side * (0.1 + np.exp(-x * x / 2))] for side in (-1, 1)], margin=0.2)
        >>> detours.depth(np.array([[0.0, 0.0], [0.0, 1.0], [3.0, 0.0]])) > 0
        array([ True, False, False])
    """
    if margin is not None:
        number_between("margin", margin, closed=True)
    scale = length_unit(list(paths)) or 1.0
    marked = enumerate(zip_longest(paths, gaps))
    stretches = [(owner, rows) for owner, (path, after_gap) in marked for rows in tracked(path, scale, after_gap)]
    curves = Curves([paths[owner][rows] for owner, rows in stretches])
    balls = blocked_balls(curves, scale, _FURTHER)
    suspects = {} if screened else _strays(curves, scale, balls)
    strays = {stretches[index][0]: why for index, why in suspects.items()}
    if 2 * len(strays) >= len(paths):
        strays = {}  # half of all would be no exception
    if strays:
        stretches = [(owner, rows) for owner, rows in stretches if owner not in strays]
        curves = Curves([paths[owner][rows] for owner, rows in stretches])
        balls = blocked_balls(curves, scale, _FURTHER)
    balls = balls.select(_near_best(balls) & (balls.deflections.max(initial=0.0) > _FIRST))
    estimate = _margin(balls)
    margin = estimate if margin is None else margin
    clearances = np.maximum(balls.radii - size, _LEAST_ROOM * balls.radii)
    radii = np.maximum(clearances - margin, _LEAST_CORE * clearances)

    bends = balls.passes.select(_one_for_each_bend(balls))
    centres, shortcuts = balls.centres[bends.balls], curves.at(bends.shortcuts)
    normals = (centres - curves.at(bends.places)) / bends.distances[:, None]
    across = np.eye(normals.shape[1]) - normals[:, :, None] * normals[:, None]
    owners, firsts = np.array([(owner, rows.start) for owner, rows in stretches], dtype=np.intp).T
    contacts = Contacts(
        demos=owners[bends.paths],
        steps=firsts[bends.paths] + curves.steps(bends.paths, bends.places),
        points=centres - radii[bends.balls, None] * normals,
        normals=normals,
        robust=np.ones(len(normals), dtype=bool),
        point_noise=(bends.distances - (balls.radii - clearances + radii)[bends.balls]) / 2,
        normal_noise=_NORMAL_NOISE**2 * across,
    )
    return Detours(
        contacts=contacts,
        margin=float(margin),
        estimated_margin=estimate,
        shortcuts=shortcuts,
        blocked=centres,
        centres=balls.centres,
        radii=radii,
        clearances=clearances,
        strays=strays,
        stray_paths=[paths[index] for index in strays],
        size=size,
    )


def _strays(curves: Curves, scale: float, empty: Balls) -> dict[int, str]:
    """The motions that run straight through what the others go round.

    A stray crosses the middle of a ball that would be blocked without it. In doubt the obstacle is believed, so a gap
    that only one motion took can be closed.
    """
    kept = empty.select(_near_best(empty))
    usual = _median(kept.radii, kept.deflections) if len(kept.radii) else _USUAL_RADIUS * scale
    bends = lengths(curves.bends(*curves.sample(usual), 2 * usual))
    least = _FURTHER + _USUAL_BEND * float(np.median(bends))
    balls = blocked_balls(curves, scale, least, intruded=True)
    intruders = curves.paths(balls.intrusions)
    evidence = balls.deflections - _OWN_BEND * lengths(curves.bends(intruders, balls.intrusions, 2 * balls.radii))
    strays, deflections, of_empty = {}, balls.deflections, empty.deflections
    for ball in np.flatnonzero((evidence > least) & (balls.radii > _STRAY_SIZE * usual)):
        if intruders[ball] in strays:
            continue
        within = lengths(empty.centres - balls.centres[ball]) < balls.radii[ball]
        if deflections[ball] > _STRAY_GAIN * of_empty[within].max(initial=0.0):
            place = ", ".join(f"{value:.3g}" for value in balls.centres[ball])
            strays[int(intruders[ball])] = f"it runs through what the others go round, near ({place})"
    return dict(sorted(strays.items()))


def _near_best(balls: Balls) -> Mask:
    """Which balls explain their passes' bends nearly as well as any other does. A bend lasts a radius either way."""
    if not len(balls.radii):
        return np.zeros(0, dtype=bool)
    passes, cell = balls.passes, balls.radii.min() / 2
    own = passes.closeness + _DEFLECTION_WEIGHT * passes.deflections + 1e-12
    # Half by this pass, so that the tip of a long obstacle counts. Half by all, and less if the ball is large, since
    # a larger ball fits into a bend as well as the true one does.
    scores = np.sqrt(own * (np.bincount(passes.balls, own) / np.sqrt(balls.radii))[passes.balls])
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
    if not len(radii):
        return 0.0
    # The nearest of many passes is nearer to the obstacle than the nearest of few, so later ones count for less.
    ranks = np.arange(len(radii)) - np.flatnonzero(passes.nearest)[passes.balls]
    weights = passes.deflections * ((passes.distances > radii) & (passes.distances < _MARGIN_REACH * radii))
    weights /= np.maximum(ranks, 1)
    scatter = np.average(passes.distances / radii - 1, weights=weights) if weights.any() else 0.0
    return float(scatter + _LEAST_MARGIN) * _median(balls.radii, balls.deflections)


def _median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    return float(values[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]])


def _one_for_each_bend(balls: Balls) -> Indices:
    """The pass with the largest deflection in each stretch of a radius, in order along the motions."""
    passes = balls.passes
    if not len(passes.balls):
        return passes.balls
    stretches = np.floor(passes.places / np.median(balls.radii))
    order = np.lexsort((-passes.deflections, stretches))
    return order[np.diff(stretches[order], prepend=-1) > 0]
