"""First guesses of a shape through one contact, from those around it."""

import numpy as np

from gpcl.agents.learner.shapes.fitting import GATE, Probes, start
from gpcl.arguments import Array
from gpcl.shapes import Shape

_FRAMES, _MOST_BOXES = 150, 2


def starts(kind: str, near: Probes) -> list[tuple[Shape, list[int]]]:
    """Shapes through the first of these contacts, best first, each with the contacts that it was made from."""
    if kind == "plane":
        return [(start(kind, near.points[0], _frames(near.outward[:1, None])[0]), [0])]
    if kind == "box":
        return [(start(kind, near.points[0], axes), [0]) for axes in _box_axes(near)]
    return _round(kind, near)


def _round(kind: str, near: Probes) -> list[tuple[Shape, list[int]]]:
    """Two normals meet at a ball's centre, or cross a cylinder's axis. The pair that most others agree with wins."""
    chords, changes = near.points - near.points[0], near.outward - near.outward[0]
    squares = (changes**2).sum(axis=1)
    radii = (chords * changes).sum(axis=1) / np.maximum(squares, 1e-300)
    usable, along = (radii > 0) & (squares > near.normal_noise**2 + near.normal_noise[0] ** 2), 0 * chords
    if kind == "cylinder":
        along = np.cross(near.outward[0], near.outward)
        usable &= (sines := np.linalg.norm(along, axis=1)) > near.normal_noise
        along /= np.maximum(sines, 1e-300)[:, None]
    if not usable.any():
        return []
    misses = chords - radii[:, None, None] * changes
    misses -= np.einsum("pna,pa->pn", misses, along)[..., None] * along[:, None]
    noises = near.place_noise + radii[:, None].clip(0.0) * near.normal_noise
    tilts = along @ near.outward.T / near.normal_noise
    costs = np.minimum((misses**2).sum(axis=2) / noises**2 + tilts**2, GATE**2)
    best = int(np.where(usable & (costs.diagonal() < GATE**2), costs.sum(axis=1), np.inf).argmin())
    if not best:
        return []
    axes = np.roll(_frames(along[None, None, best])[0], -1, axis=1) if kind == "cylinder" else np.eye(chords.shape[1])
    return [(start(kind, near.points[0] - radii[best] * near.outward[0], axes, radii[best]), [0, best])]


def _box_axes(near: Probes) -> list[Array]:
    """The frames in which most normals have zero components, as those of faces and edges do, and most chords."""
    count, size = near.points.shape
    chords = near.points - near.points[0]
    lengths, blur = np.linalg.norm(chords, axis=1), np.hypot(near.place_noise, near.place_noise[0])
    apart = lengths > GATE * blur
    vectors = np.vstack([near.outward, chords[apart] / lengths[apart, None]])
    noises = np.r_[near.normal_noise, blur[apart] / lengths[apart]]

    # The same contacts must give the same frames. Near ones are likelier to be of one box.
    picks = (np.random.default_rng(0).random((3, _FRAMES, max(size - 1, 1))) ** 2 * count).astype(int)
    picks[0, :, 0] = 0
    guesses = near.outward[picks[0]]
    if near.pressing[0] < 0.5 and size > 1:
        # An edge runs along a chord, and in space across any two of its normals.
        across = np.cross(guesses, near.outward[picks[1]]) if size == 3 else guesses
        guesses = np.concatenate([guesses, across, chords[picks[2]]])
        mixed = np.random.default_rng(1).integers(3, size=(3 * _FRAMES, size - 1)) * _FRAMES
        guesses = guesses[mixed + np.arange(3 * _FRAMES)[:, None] % _FRAMES, range(size - 1)]
    frames = _frames(guesses)
    costs = np.minimum((vectors @ frames / noises[:, None]) ** 2, GATE**2).sum(axis=(1, 2))

    chosen: list[Array] = []
    while len(chosen) < _MOST_BOXES and np.isfinite(costs).any():
        chosen.append(frames[costs.argmin()])
        costs[np.abs(chosen[-1].T @ frames).max(axis=2).min(axis=1) > np.cos(0.1)] = np.inf
    return chosen


def _frames(vectors: Array) -> Array:
    """(n, k, d) -> (n, d, d): orthonormal columns by Gram and Schmidt, completed in any way."""
    frames, triangles = np.linalg.qr(vectors.swapaxes(1, 2), mode="complete")
    return frames * np.where(triangles[:, :1, :1] < 0, -1.0, 1.0)
