"""The distance from points to a set of line segments, or of capsules."""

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

    def signed(self, points: Array) -> Array:
        """(n, d) -> (n,): the distance itself. Inside a capsule it is negative."""
        return np.sqrt(self.squared(points))

    def offsets(self, points: Array) -> Array:
        """(n, d): from the nearest place on any segment to each point."""
        centred, along, excess = self._compare(points)
        nearest = excess.argmin(axis=1)
        return centred - self._starts[nearest] - along[range(len(points)), nearest, None] * self._directions[nearest]

    def formula(self, points: Matrix, backend: Backend) -> Matrix:
        """`squared` in another library: (n, d) -> (n, 1)."""
        excess, own = self._compare_formula(points, backend)
        return backend.positive(backend.least(excess) + own)

    def _compare_formula(self, points: Matrix, backend: Backend) -> tuple[Matrix, Matrix]:
        """Two terms, (n, s) and (n, 1), whose sum is the squared distance from each segment."""

        def affine(weights: Array, offsets: Array) -> Matrix:
            return centred @ backend.constant(weights) + backend.constant(offsets[None])

        centred = backend.clip(points - backend.constant(self._origin[None]), -self._limit, self._limit)
        along = affine(*self._to_along)
        held = backend.clip(along, 0.0, backend.constant(self._lengths[None]))
        excess = affine(*self._to_squares) + held * (held - 2 * along)
        return excess, (centred * centred) @ backend.constant(np.ones((len(self._origin), 1)))

    def _compare(self, points: Array) -> tuple[Array, Array, Array]:
        """The centred points, their nearest place along each segment, and their squared distance less their own."""
        centred = np.minimum(np.maximum(points - self._origin, -self._limit), self._limit)
        along = centred.dot(self._to_along[0]) + self._to_along[1]
        held = np.minimum(np.maximum(along, 0.0), self._lengths)
        return centred, held, centred.dot(self._to_squares[0]) + self._to_squares[1] + held * (held - 2 * along)


class CapsuleDistance(SegmentDistance):
    """Squared distances to the nearest of s capsules: segments that are thickened by (s,) radii. Inside, they are zero.

    Example:
        >>> capsule = CapsuleDistance(np.array([[[0.0, 0.0], [4.0, 0.0]]]), np.array([1.0]))
        >>> capsule.squared(np.array([[2.0, 0.5], [2.0, 4.0], [7.0, 0.0]]))
        array([0., 9., 4.])
    """

    def __init__(self, segments: Array, radii: Array) -> None:
        super().__init__(segments)
        self.radii = radii
        self._limit = max(self._limit, _FAR * float(radii.max()))

    def gaps(self, points: Array) -> Array:
        """(n, d) -> (n, s): the signed distance from each capsule, which is negative inside."""
        centred, _, excess = self._compare(points)
        return self._gaps(centred, excess)

    def squared(self, points: Array) -> Array:
        return np.maximum(self.signed(points), 0.0) ** 2

    def signed(self, points: Array) -> Array:
        return self.gaps(points).min(axis=1)

    def offsets(self, points: Array) -> Array:
        centred, along, excess = self._compare(points)
        gaps = self._gaps(centred, excess)
        rows, nearest = range(len(points)), gaps.argmin(axis=1)
        from_axis = centred - self._starts[nearest] - along[rows, nearest, None] * self._directions[nearest]
        outside = np.maximum(gaps[rows, nearest], 0.0)
        return from_axis * (outside / np.maximum(outside + self.radii[nearest], 1e-300))[:, None]

    def formula(self, points: Matrix, backend: Backend) -> Matrix:
        excess, own = self._compare_formula(points, backend)
        gaps = backend.root(backend.positive(excess + own)) - backend.constant(self.radii[None])
        return backend.positive(backend.least(gaps)) ** 2

    def _gaps(self, centred: Array, excess: Array) -> Array:
        excess += (centred * centred).sum(axis=1, keepdims=True)
        return np.sqrt(np.abs(excess, out=excess), out=excess) - self.radii


def in_unit_ball(count: int, size: int, rng: np.random.Generator) -> Array:
    """(count, size) uniform points: by Archimedes, those of a sphere in two more dimensions, projected."""
    normals = rng.normal(size=(count, size + 2))
    return normals[:, :size] / np.linalg.norm(normals, axis=1, keepdims=True)
