"""The volume that a robot's body swept, as capsules. All of it is safe."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from gpcl.agents.learner.evidence import Evidence
from gpcl.arguments import Array, Indices
from gpcl.distance import CapsuleDistance
from gpcl.gp.posterior import Posterior

# In units of the demonstrations' spread: how closely capsules follow the spheres, and how deep a step may cut.
_CLOSE, _DEEPEST_CUT = 0.005, 0.02
# Each capsule slows every prediction. They are chosen by points on their surfaces: so many for each, and in all.
MOST_CAPSULES, _POINTS_EACH, _MOST_POINTS = 1000, 100, 80_000
# These only save time: the points that are kept up to date, and the pairs of a point and a capsule taken at once.
_FURTHEST, _BLOCK = 500, 15_000


def unsure_shell(evidence: Evidence) -> Array:
    """(k,): the part of each sphere's radius that counts as swept, though the real robot may not have filled it.

    The planner keeps whole spheres clear. If their excess were not swept, it would be charged for twice, and no
    demonstrated pose would be safe. It is no evidence against an obstacle that something touched.
    """
    body = evidence.robot.kinematics.body
    return np.minimum(body.excess, body.radii - evidence.radii)


def swept_volume(evidence: Evidence, surface: Posterior, scale: float) -> CapsuleDistance:
    """Capsules that lie within the volume which the demonstrations swept, and fill nearly all of it."""
    kinematics, spheres, close = evidence.robot.kinematics, evidence.clear_spheres, _CLOSE * scale
    radii = evidence.radii + unsure_shell(evidence)
    chords: list[tuple[Array, Array]] = []
    for states in evidence.where_observed([each.states for each in evidence.demonstrations]):
        cuts = _cutting_steps(kinematics.centres(states), radii, surface, scale)
        for stretch in np.split(states, cuts + 1):
            centres = kinematics.centres(kinematics.between(stretch, close / 2))
            chords += _chords(centres[:, spheres], radii[spheres], close)
    return _cover(CapsuleDistance(*map(np.concatenate, zip(*chords, strict=True))), close)


# One fit asks twice.
@lru_cache(maxsize=1)
def outer_surface(volume: CapsuleDistance) -> Array:
    """Points of the union of the capsules, (n, d): those on its surface, and then the nearest to it."""
    points = _on_surfaces(volume, _MOST_POINTS // 4)
    return points[np.argsort(-_least_gaps(volume, points), kind="stable")]


def safe_points(volume: CapsuleDistance, surface: Posterior, most: int) -> Array:
    """At most so many points of the volume, (n, d): closely where the mean is highest, and sparsely elsewhere."""
    points = outer_surface(volume)[: 3 * most]
    ranks = np.unique((np.linspace(0, 1, most) ** 2 * (len(points) - 1)).astype(int))
    return points[np.argsort(-surface.mean(points), kind="stable")[ranks]]


def _cutting_steps(centres: Array, radii: Array, surface: Posterior, scale: float) -> Indices:
    """The steps in which a sphere may pass through the boundary: a demonstrator keeps only its states safe."""
    halves = np.linalg.norm(np.diff(centres, axis=0), axis=2) / 2
    # The two ends' spheres leave a waist between them, or a gap.
    depths = np.maximum(halves, radii) - np.sqrt(np.maximum(radii**2 - halves**2, 0.0))
    steps, spheres = np.nonzero(depths > _DEEPEST_CUT * scale)
    if not len(steps):
        return steps
    clearances = sum(-surface.mean(centres[rows, spheres]) - radii[spheres] for rows in (steps, steps + 1))
    return np.unique(steps[clearances < 2 * depths[steps, spheres]])


def _chords(centres: Array, radii: Array, close: float) -> Iterator[tuple[Array, Array]]:
    """Capsules within the k spheres that follow (T, k, d) centres. A path is halved until its chord is `close`."""
    offsets, chords = centres - centres[0], centres[-1] - centres[0]
    shares = (offsets * chords).sum(axis=2) / np.maximum((chords * chords).sum(axis=1), 1e-300)
    misses = np.linalg.norm(offsets - shares.clip(0.0, 1.0)[..., None] * chords, axis=2).max(axis=0)
    done, middle = (misses <= close) | (len(centres) <= 2), len(centres) // 2
    yield centres[[0, -1]].swapaxes(0, 1)[done], np.maximum(radii - misses, 0.0)[done]
    if not done.all():
        yield from _chords(centres[: middle + 1, ~done], radii[~done], close)
        yield from _chords(centres[middle:, ~done], radii[~done], close)


def _cover(volume: CapsuleDistance, close: float) -> CapsuleDistance:
    """Few of the capsules: each is the largest that holds the point furthest from those before it."""
    lengths = np.linalg.norm(volume.segments[:, 1] - volume.segments[:, 0], axis=1)
    points, sizes = _on_surfaces(volume, _MOST_POINTS), (lengths + volume.radii) * volume.radii
    gaps, chosen = np.full(len(points), np.inf), list[int]()
    while len(points) and len(chosen) < MOST_CAPSULES:
        # Gaps only shrink. While one of the furthest points is as far as the last of them was, no other is further.
        furthest, first = np.argsort(-gaps, kind="stable")[:_FURTHEST], len(chosen)
        candidates, own, least = points[furthest], gaps[furthest], gaps[furthest[-1]]
        while own.max() >= least and len(chosen) < MOST_CAPSULES:
            holding = np.flatnonzero(volume.gaps(candidates[[own.argmax()]])[0] < close / 2)
            chosen.append(int(holding[sizes[holding].argmax()]))
            own = np.minimum(own, _least_gaps(_some(volume, chosen[-1:]), candidates))
        gaps = np.minimum(gaps, _least_gaps(_some(volume, chosen[first:]), points))
        points, gaps = points[gaps > close], gaps[gaps > close]
    return _some(volume, chosen)


def _some(volume: CapsuleDistance, which: list[int]) -> CapsuleDistance:
    return CapsuleDistance(volume.segments[which], volume.radii[which])


def _least_gaps(volume: CapsuleDistance, points: Array) -> Array:
    """(n,): the signed distance from the nearest capsule, in blocks that fit the processor's cache."""
    blocks = np.array_split(points, 1 + len(points) * len(volume.radii) // _BLOCK)
    return np.concatenate([volume.gaps(each).min(axis=1) for each in blocks])


def _on_surfaces(volume: CapsuleDistance, most: int) -> Array:
    """(n, d): each on a ball of one of the capsules, which take turns. The same volume gives the same points."""
    count = min(_POINTS_EACH * len(volume.radii), most)
    rng, owners = np.random.default_rng(0), np.arange(count) * len(volume.radii) // count
    starts, ends = volume.segments[owners].swapaxes(0, 1)
    directions = rng.normal(size=starts.shape)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return starts + rng.random((count, 1)) * (ends - starts) + volume.radii[owners, None] * directions
