"""The distance from points to a set of line segments."""

import numpy as np

from gpcl.arguments import Array
from gpcl.backend import Backend, Matrix

# No square overflows this many times the segments' extent away, and nothing changes beyond it.
_FAR = 1e6


class SegmentDistance:
    """Squared distances to the nearest of (s, 2, d) segments, each a start and an end."""

    def __init__(self, segments: Array) -> None:
        self.segments = segments
        # The squares come from matrix products, which are accurate only near the origin.
        self._origin = segments.mean(axis=(0, 1))
        self._starts, chords = segments[:, 0] - self._origin, segments[:, 1] - segments[:, 0]
        self._lengths = np.linalg.norm(chords, axis=1)
        self._directions = chords / np.maximum(self._lengths, 1e-300)[:, None]
        self._limit = _FAR * (float(np.ptp(segments, axis=(0, 1)).max()) or 1.0)
        # Affine maps from a point to its place along each segment, and to its squared distance from each start.
        self._to_along = np.ascontiguousarray(self._directions.T), -(self._starts * self._directions).sum(axis=1)
        self._to_squares = np.ascontiguousarray(-2 * self._starts.T), (self._starts**2).sum(axis=1)

    def squared(self, points: Array) -> Array:
        """(n, d) -> (n,)."""
        centred, _, excess = self._compare(points)
        return np.maximum(excess.min(axis=1) + (centred * centred).sum(axis=1), 0.0)

    def offsets(self, points: Array) -> Array:
        """(n, d): from the nearest place on any segment to each point."""
        centred, along, excess = self._compare(points)
        nearest = excess.argmin(axis=1)
        return centred - self._starts[nearest] - along[range(len(points)), nearest, None] * self._directions[nearest]

    def formula(self, points: Matrix, backend: Backend) -> Matrix:
        """`squared` in another library: (n, d) -> (n, 1)."""

        def affine(weights: Array, offsets: Array) -> Matrix:
            return centred @ backend.constant(weights) + backend.constant(offsets[None])

        centred = backend.clip(points - backend.constant(self._origin[None]), -self._limit, self._limit)
        along = affine(*self._to_along)
        held = backend.clip(along, 0.0, backend.constant(self._lengths[None]))
        excess = affine(*self._to_squares) + held * (held - 2 * along)
        own = (centred * centred) @ backend.constant(np.ones((len(self._origin), 1)))
        return backend.positive(backend.least(excess) + own)

    def _compare(self, points: Array) -> tuple[Array, Array, Array]:
        """The centred points, their nearest place along each segment, and their squared distance less their own."""
        centred = np.minimum(np.maximum(points - self._origin, -self._limit), self._limit)
        along = centred.dot(self._to_along[0]) + self._to_along[1]
        held = np.minimum(np.maximum(along, 0.0), self._lengths)
        return centred, held, centred.dot(self._to_squares[0]) + self._to_squares[1] + held * (held - 2 * along)
