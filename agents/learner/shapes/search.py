"""Grow a shape of each kind from each contact, and keep the likeliest while they beat the GP."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from gpcl.agents.learner.evidence import Contacts, Evidence
from gpcl.agents.learner.point_sets import thin
from gpcl.agents.learner.shapes.extents import ClearBalls, bounded
from gpcl.agents.learner.shapes.fitting import GATE, Probes, fit, standardised_misses
from gpcl.agents.learner.shapes.null_model import NullModel
from gpcl.agents.learner.shapes.starts import starts
from gpcl.arguments import Array, Indices, Mask
from gpcl.gp.posterior import Posterior
from gpcl.shapes import Shape

# Log Bayes factors against the GP: to accept a shape, and to take its contacts from the GP.
_ACCEPTED, _CONFIRMED = 3.0, 15.0
# Above these standard deviations, of a turn in radians and of a radius over itself, a shape is not linear in them.
_MOST_TURN, _MOST_RADIUS = 0.2, 0.25
_NEIGHBOURS, _MOST_FAILURES = 24, 4


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A shape, the contacts on it, how far out they reach towards each face, and its log Bayes factor."""

    shape: Shape
    members: Indices
    spans: Array
    log_odds: float


@dataclass(frozen=True, eq=False)
class Found:
    """The shapes, likeliest first; which of the evidence's contacts they take from the GP; and those of known size."""

    shapes: tuple[Shape, ...]
    taken: Mask
    whole: tuple[Shape, ...]


def find_shapes(
    kinds: Sequence[str],
    evidence: Evidence,
    condition: Callable[[Contacts], Posterior],
    scale: float,
    tolerance: float,
    most: int,
) -> Found:
    """Any number of shapes of these kinds. Only a confirmed one takes its contacts: any other just adds caution.

    Args:
        kinds, evidence: What to look for, and in what. The demonstrator is optimal.
        condition: Gives the trained GP of some contacts, which a shape must beat.
        scale: The demonstrations' spread.
        tolerance: How deep in a shape a demonstrated state may seem to lie.
        most: How many contacts to search among at most.
    """
    contacts, has_body = evidence.contacts, evidence.robot.collision_body is not None
    shapes, whole, taken = list[Shape](), list[Shape](), np.zeros(len(contacts), dtype=bool)
    if not kinds:
        return Found((), taken, ())
    # Contacts in one place have the same error, and would pass for a confirmation.
    robust = evidence.robust_contacts()
    some = robust.select(thin(np.hstack([robust.points / scale, 0.2 * robust.normals]), 0.03, most))
    if len(evidence.robot.axes) == 2:
        kinds = ["ball" if kind == "cylinder" else kind for kind in kinds]
    clear, probes = ClearBalls.of(evidence, scale, tolerance), Probes.of(contacts, scale, has_body)
    search = _Search(Probes.of(some, scale, has_body), some.demos, NullModel(condition(some)), clear, scale)
    for found in search.run(sorted(set(kinds))):
        shapes.append(shape := bounded(found.shape, found.spans, clear, scale))
        if found.log_odds > _CONFIRMED and len(set(some.demos[found.members])) > 1:
            misses = standardised_misses(found.shape, probes, np.full(len(found.spans), np.inf))
            on_surface = np.abs(shape.distance(probes.points)) < GATE * probes.place_noise
            taken |= on_surface & ((misses < GATE) | ~contacts.robust)
            if shape.kind != "plane" and shape.touched.all():
                whole.append(shape)
    # A contact without a normal bounds the GP's obstacle only beside ones that have one.
    if not taken.all() and taken[contacts.robust].all():
        distances = cdist(contacts.points[~taken], robust.points)
        taken[np.flatnonzero(contacts.robust)[distances.argmin(axis=1)]] = False
    return Found(tuple(shapes), taken, tuple(whole))


class _Search:
    def __init__(self, probes: Probes, demos: Indices, null: NullModel, clear: ClearBalls, scale: float) -> None:
        self._probes, self._demos, self._null, self._clear, self._scale = probes, demos, null, clear, scale
        self._free = np.ones(len(probes.points), dtype=bool)

    def run(self, kinds: Sequence[str]) -> list[_Candidate]:
        accepted, waiting, seeds = list[_Candidate](), list[_Candidate](), self._free.copy()
        while True:
            while (seeds & self._free).any():
                seeds[seed := int((seeds & self._free).argmax())] = False
                for kind in kinds:
                    if (found := self._best_through(seed, kind)) and found.log_odds > _ACCEPTED:
                        waiting.append(found)
                        seeds[found.members] = False
            if not waiting:
                return accepted
            accepted.append(max(waiting, key=lambda each: each.log_odds))
            self._free[accepted[-1].members] = False
            for each in [each for each in waiting if not self._free[each.members].all()]:
                waiting.remove(each)
                seeds[each.members] = True

    def _best_through(self, seed: int, kind: str) -> _Candidate | None:
        free = np.flatnonzero(self._free)
        distances = np.linalg.norm(self._probes.points[free] - self._probes.points[seed], axis=1)
        near = free[np.argsort(np.where(free == seed, -1.0, distances), kind="stable")[:_NEIGHBOURS]]
        grown = [self._grow(shape, near[first]) for shape, first in starts(kind, self._probes.select(near))]
        return max(filter(None, grown), key=lambda each: each.log_odds, default=None)

    def _grow(self, shape: Shape, members: Indices) -> _Candidate | None:
        """Add the nearest contacts that may lie on it: more at once while that works, and fewer when it fails."""
        if not (current := self._candidate(shape, members)):
            return None
        best, open_, count, failures = current, self._free.copy(), 1, 0
        while failures < _MOST_FAILURES:
            open_[current.members] = False
            others = np.flatnonzero(open_)
            others = others[standardised_misses(current.shape, self._probes.select(others), current.spans) < GATE]
            if not len(others):
                break
            offsets = self._probes.points[others, None] - self._probes.points[current.members]
            others = others[np.argsort(np.linalg.norm(offsets, axis=2).min(axis=1), kind="stable")[:count]]
            if larger := self._candidate(current.shape, np.r_[current.members, others]):
                current, count, failures = larger, 2 * len(others), 0
                best = max(best, current, key=lambda each: (self._is_determined(each), each.log_odds))
            elif len(others) > 1:
                count = len(others) // 2
            else:
                open_[others], failures = False, failures + 1
        return best if self._is_determined(best) else None

    def _candidate(self, shape: Shape, members: Indices) -> _Candidate | None:
        probes = self._probes.select(members)
        if not (fitted := fit(shape, probes, self._scale)):
            return None
        shape, density = fitted
        spans = shape.outwards(probes.points)[0].max(axis=0)
        if not self._clear.allows(shape, spans):
            return None
        return _Candidate(shape, members, spans, density - self._null.log_density(members))

    def _is_determined(self, found: _Candidate) -> bool:
        shape = found.shape
        # A short curve on any convex surface lies on some cylinder.
        if shape.kind == "cylinder" and len(set(self._demos[found.members])) == 1:
            return False
        is_flat, radius_error = shape.kind in ("plane", "box"), np.linalg.norm(shape.factor[-len(shape.reaches)])
        return shape.angle_error < _MOST_TURN and bool(is_flat or radius_error < _MOST_RADIUS * shape.reaches[0])
