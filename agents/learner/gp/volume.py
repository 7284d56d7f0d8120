"""The volume that a robot's body swept, as capsules. All of it is safe."""

from collections.abc import Iterator

import numpy as np

from gpcl.agents.learner.evidence import Evidence
from gpcl.arguments import Array, Indices
from gpcl.distance import CapsuleDistance, in_unit_ball
from gpcl.gp.posterior import Posterior

# In units of the demonstrations' spread: how closely capsules follow the spheres, and how deep a step may cut.
_CLOSE, _DEEPEST_CUT = 0.005, 0.02
# Each capsule slows every prediction. They are chosen by this many points of the volume.
MOST_CAPSULES, _SAMPLES = 800, 30_000


def swept_volume(evidence: Evidence, surface: Posterior, scale: float) -> CapsuleDistance:
    """Capsules that lie within the volume which the demonstrations swept, and fill nearly all of it."""
    kinematics, radii, close = evidence.robot.kinematics, evidence.radii, _CLOSE * scale
    chords: list[tuple[Array, Array]] = []
    for states in evidence.where_observed([each.states for each in evidence.demonstrations]):
        cuts = _cutting_steps(kinematics.centres(states), radii, surface, scale)
        for stretch in np.split(states, cuts + 1):
            chords += _chords(kinematics.centres(kinematics.between(stretch, close / 2)), radii, close)
    return _cover(CapsuleDistance(*map(np.concatenate, zip(*chords, strict=True))), close)


def outer_surface(volume: CapsuleDistance, most: int) -> Array:
    """At most so many points on the surface of the union of the capsules, (n, d)."""
    rng = np.random.default_rng(0)
    owners = _owners(volume, _SAMPLES)
    directions = rng.normal(size=(len(owners), volume.segments.shape[2]))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    points = _on_axes(volume, owners, rng) + volume.radii[owners, None] * directions
    depths = -np.concatenate([volume.gaps(each).min(axis=1) for each in np.array_split(points, 1 + len(points) // 96)])
    return points[np.argsort(depths, kind="stable")[:most]]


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
    rng, sizes = np.random.default_rng(0), _sizes(volume)
    owners = _owners(volume, _SAMPLES)
    points = _on_axes(volume, owners, rng)
    points += volume.radii[owners, None] * in_unit_ball(len(points), points.shape[1], rng)
    gaps, chosen = np.full(len(points), np.inf), list[int]()
    while len(points) and len(chosen) < MOST_CAPSULES:
        holding = volume.gaps(points[gaps.argmax()][None])[0] < close / 2
        chosen.append(int((holding * (1 + sizes / sizes.max())).argmax()))
        added = CapsuleDistance(volume.segments[chosen[-1:]], volume.radii[chosen[-1:]])
        gaps = np.minimum(gaps, added.gaps(points)[:, 0])
        points, gaps = points[gaps > close], gaps[gaps > close]
    return CapsuleDistance(volume.segments[chosen], volume.radii[chosen])


def _sizes(volume: CapsuleDistance) -> Array:
    """(s,): about each capsule's volume."""
    lengths = np.linalg.norm(np.diff(volume.segments, axis=1)[:, 0], axis=1)
    return (lengths + 4 / 3 * volume.radii) * volume.radii ** (volume.segments.shape[2] - 1) + 1e-300


def _owners(volume: CapsuleDistance, count: int) -> Indices:
    return np.arange(count) * len(volume.radii) // count


def _on_axes(volume: CapsuleDistance, owners: Indices, rng: np.random.Generator) -> Array:
    starts, ends = volume.segments[owners].swapaxes(0, 1)
    return starts + rng.random((len(owners), 1)) * (ends - starts)
