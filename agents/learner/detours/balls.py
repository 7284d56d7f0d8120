"""Empty balls on the inside of bends, and how far the motions were deflected to go round each."""

from dataclasses import dataclass, fields, replace
from functools import reduce
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from gpcl.agents.learner.detours.curves import Curves, lengths, nearest_share
from gpcl.agents.learner.point_sets import one_per_cell
from gpcl.arguments import Array, Indices, Mask

# In units of the demonstrations' spread: the radii to try, and that of a ball which is as likely empty by chance.
_RADII, _CHANCE_RADIUS = np.geomspace(0.036, 1.3, 17), 0.1
# In units of a ball's radius: how far back and ahead a shortcut may begin and end, and how near a motion must pass.
_ARMS, _REACH = (1.5, 4.0, 10.0), 3.0
# Likewise: the least depth of a bend, the spacing of the centres, and the least clearance that keeps one.
_LEAST_BEND, _CELL, _LEAST_CLEARANCE = 0.1, 0.125, 0.8
# A motion is said to run through a ball within this share of its radius.
_CORE = 0.3
# Closeness falls to 1/e this share of the radius outside a ball.
_CLOSE = 0.25
# The share of a motion at each end in which it turns to leave or to arrive, and the most radians that one counts for.
_APPROACH, _MOST_DEFLECTION = 0.33, 1.0
# The nearest samples that are looked at: 15 motions or more. With more, a faint common habit would add up.
_NEIGHBOURS = 160
# For each radius, the most places that give centres, and the most centres that are scored. They bound the work.
_MOST_BENDS, _MOST_CENTRES = 30_000, 3000


@dataclass(frozen=True, eq=False)
class Passes:
    """n motions that go by a ball, nearest first for each.

    Attributes:
        balls, paths: (n,) which ball, and which motion.
        places, distances: (n,) where it comes nearest to the centre, and how near.
        deflections: (n,) the evidence that it gives, in radians.
        closeness: (n,) how much it behaves as if it were next to an obstacle there, also in about radians.
        shortcuts: (n, 2) the places between which its best shortcut runs.
    """

    balls: Indices
    paths: Indices
    places: Array
    distances: Array
    deflections: Array
    closeness: Array
    shortcuts: Array

    def select(self, which: Mask | Indices) -> "Passes":
        return Passes(*(getattr(self, column.name)[which] for column in fields(self)))

    @property
    def nearest(self) -> Mask:
        """Which is the first of its ball."""
        return np.diff(self.balls, prepend=-1) > 0


@dataclass(frozen=True, eq=False)
class Balls:
    """n balls that no motion enters, but for each one's intruder.

    Attributes:
        centres, radii: (n, d) and (n,).
        intrusions: (n,) the place at which one motion runs through it, if one does.
    """

    centres: Array
    radii: Array
    intrusions: Array
    passes: Passes

    @property
    def deflections(self) -> Array:
        """(n,): the evidence that each is blocked, summed over its passes, in radians."""
        return np.bincount(self.passes.balls, self.passes.deflections, len(self.radii)).astype(float)

    def select(self, which: Mask) -> "Balls":
        passes = self.passes.select(which[self.passes.balls])
        passes = replace(passes, balls=(np.cumsum(which) - 1)[passes.balls])
        return Balls(self.centres[which], self.radii[which], self.intrusions[which], passes)

    def joined(self, other: "Balls") -> "Balls":
        later = replace(other.passes, balls=other.passes.balls + len(self.radii))
        passes = Passes(*map(np.concatenate, zip(vars(self.passes).values(), vars(later).values(), strict=True)))
        centres, radii = np.vstack([self.centres, other.centres]), np.r_[self.radii, other.radii]
        return Balls(centres, radii, np.r_[self.intrusions, other.intrusions], passes)


def blocked_balls(curves: Curves, scale: float, least: float, intruded: bool = False) -> Balls:
    """The empty balls whose deflections add up to `least` radians.

    Args:
        scale: The demonstrations' spread.
        intruded: Whether to look instead for balls that would be empty, were it not for one motion.
    """
    found = (_of_size(curves, scale * radius, scale, intruded) for radius in _RADII)
    return reduce(Balls.joined, (each.select(each.deflections > least) for each in found))


def _of_size(curves: Curves, size: float, scale: float, intruded: bool) -> Balls:
    paths, places = curves.sample(size / 2)
    some = slice(None, None, 1 + len(places) // _MOST_BENDS)
    tree, centres = KDTree(curves.at(places)), _inside_bends(curves, paths[some], places[some], size)
    # One motion leaves at most four samples in a ball.
    clearances = tree.query(centres, [8 if intruded else 1], distance_upper_bound=size)[0][:, 0]
    centres = centres[clearances > _LEAST_CLEARANCE * size]
    centres = centres[:: 1 + len(centres) // _MOST_CENTRES]

    gaps, rows = tree.query(centres, _NEIGHBOURS, distance_upper_bound=_REACH * size)
    balls, rows = np.nonzero(np.isfinite(gaps))[0], rows[np.isfinite(gaps)]
    firsts = np.unique(balls * len(curves.starts) + paths[rows], return_index=True)[1]
    passes = _passes(curves, centres, balls[firsts], paths[rows[firsts]], places[rows[firsts]], size / 4)

    intrusions, depths, radii = np.zeros((3, len(centres)))
    if intruded:
        inside, passes = passes.select(passes.nearest), passes.select(~passes.nearest)
        intrusions[inside.balls], depths[inside.balls] = inside.places, inside.distances
    radii[passes.balls[passes.nearest]] = passes.distances[passes.nearest]
    passes = passes.select(passes.distances < _REACH * radii[passes.balls])
    found = Balls(centres, radii, intrusions, passes).select(
        (radii > _LEAST_CLEARANCE * size) & (depths < _CORE * radii)
    )
    return replace(found, passes=_deflected(curves, found, scale))


def _inside_bends(curves: Curves, paths: Indices, places: Array, size: float) -> Array:
    """Centres that lie `size` from a motion, on the side of a chord."""
    points, centres = curves.at(places), []
    for arm in _ARMS:
        before, after = (curves.at(curves.moved(paths, places, sign * arm * size)) for sign in (-1, 1))
        inward = before + nearest_share(points, before, after)[:, None] * (after - before) - points
        depths = lengths(inward) / size
        bent = depths > _LEAST_BEND
        centres.append(points[bent] + inward[bent] / depths[bent, None])
    found = np.concatenate(centres)
    return found[one_per_cell(found, _CELL * size)]


def _passes(curves: Curves, centres: Array, balls: Indices, paths: Indices, places: Array, error: float) -> Passes:
    """From places that are within `error` of the nearest ones."""
    before, after = curves.moved(paths, places, -error), curves.moved(paths, places, error)
    places = before + (after - before) * nearest_share(centres[balls], curves.at(before), curves.at(after))
    distances = lengths(curves.at(places) - centres[balls])
    unset = np.zeros(len(balls))
    passes = Passes(balls, paths, places, distances, unset, unset, np.zeros((len(balls), 2)))
    return passes.select(np.lexsort((distances, balls)))


def _deflected(curves: Curves, balls: Balls, scale: float) -> Passes:
    """The passes, each with the largest turn that its ball forces on a chord of the motion.

    A chord that cuts a depth p into the ball, a from one of its ends and b from the other, must turn by p/a + p/b.
    """
    passes = balls.passes
    centres, radii = balls.centres[passes.balls], balls.radii[passes.balls]
    behind, ahead = (
        [curves.moved(passes.paths, passes.places, sign * arm * radii) for arm in _ARMS] for sign in (-1, 1)
    )
    starts, ends = ([(places, curves.at(places)) for places in side] for side in (behind, ahead))
    best, shortcuts = np.zeros(len(radii)), np.zeros((len(radii), 2))
    for (first, start), (last, end) in product(starts, ends):
        share, length = nearest_share(centres, start, end), lengths(end - start)
        depth = radii - lengths(start + share[:, None] * (end - start) - centres)
        turn = depth / np.maximum(share * length, radii) + depth / np.maximum((1 - share) * length, radii)
        # A chord that ends beside the ball has not got past it.
        turn *= np.minimum(np.minimum(share, 1 - share) * length / radii, 1.0)
        shortcuts[turn > best] = np.column_stack([first, last])[turn > best]
        best = np.maximum(best, turn)

    first, last = curves.starts[passes.paths], curves.ends[passes.paths]
    from_ends = np.minimum(passes.places - first, last - passes.places)
    under_way = np.minimum(from_ends / np.clip(_APPROACH * (last - first), 1e-300, 2 * scale), 1.0)
    not_by_chance = radii**2 / (radii**2 + (_CHANCE_RADIUS * scale) ** 2)
    deflections = np.minimum(best, _MOST_DEFLECTION) * radii / passes.distances * under_way * not_by_chance
    scored = replace(passes, deflections=deflections, closeness=_closeness(curves, balls), shortcuts=shortcuts)
    return scored.select(best > 0)


def _closeness(curves: Curves, balls: Balls) -> Array:
    """A motion turns beside an obstacle, or slides along one that lies in its way. Behind one, it does neither."""
    passes = balls.passes
    radii, points = balls.radii[passes.balls], curves.at(passes.places)
    inward = (balls.centres[passes.balls] - points) / passes.distances[:, None]
    turns = np.einsum("ij,ij->i", curves.bends(passes.paths, passes.places, radii), inward)
    onward = curves.at(curves.moved(passes.paths, passes.places, _ARMS[-1] * radii)) - points
    in_the_way = np.maximum(np.einsum("ij,ij->i", onward, inward), 0.0) / np.maximum(lengths(onward), 1e-300)
    return (np.abs(turns) + in_the_way**2) * np.exp((1 - passes.distances / radii) / _CLOSE)
