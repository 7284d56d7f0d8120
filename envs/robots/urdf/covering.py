"""Few spheres that cover convex solids, and reach little beyond them.

Spheres are placed on samples of a solid, to make the mean plus the largest reach beyond it small. The radii are then
exact: the spheres' power diagram cuts the solid into convex cells, and a sphere that holds the corners of its cell
holds all of it, inside and surface.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linprog, minimize
from scipy.spatial import ConvexHull, HalfspaceIntersection, QhullError
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from gpcl.arguments import Array

_SURFACE_SAMPLES, _INNER_SAMPLES = 500, 100
_EVALUATIONS = 25
# The width of the smooth maxima, as a share of the reach.
_SOFTNESS = 0.03


def cover(solids: Sequence[Array], count: int, tolerance: float) -> list[tuple[Array, Array]]:
    """Centres (k, 3) and radii (k,) for the convex hull of each of these (n, 3) sets of points.

    Each gets one sphere. Then the one with the largest reach gets another, until there are `count` in all or every
    reach is within `tolerance`. The same input gives the same spheres.
    """
    with threadpool_limits(1):
        covers = [_Cover(points) for points in solids]
        for _ in range(count - len(covers)):
            worst = max(covers, key=lambda each: each.reach, default=None)
            if worst is None or worst.reach <= tolerance:
                break
            worst.add()
        return [each.finish() for each in covers]


def hull(points: Array) -> ConvexHull:
    """The convex hull. That of flat points is thickened a little."""
    thickness = 1e-4 * (float(np.ptp(points, axis=0).max()) or 1.0)
    if len(points) < 4 or np.ptp(points @ np.linalg.eigh(np.cov(points.T))[1][:, 0]) < thickness:
        points = (points[:, None] + thickness * np.vstack([np.eye(3), -np.eye(3)])).reshape(-1, 3)
    return ConvexHull(points)


def on_surface(triangles: Array, count: int, rng: np.random.Generator) -> Array:
    """(count, 3) points, spread evenly over (m, 3, 3) triangles."""
    areas = np.linalg.norm(np.cross(*(triangles[:, 1:] - triangles[:, :1]).transpose(1, 0, 2)), axis=1) + 1e-300
    chosen = triangles[rng.choice(len(areas), count, p=areas / areas.sum())]
    return np.einsum("nk,nkd->nd", rng.dirichlet(np.ones(3), count), chosen)


class _Cover:
    """One solid's spheres. It works about the solid's middle, in units of its size."""

    def __init__(self, points: Array) -> None:
        self._middle, self._size = points.mean(axis=0), float(np.ptp(points, axis=0).max()) or 1e-3
        rng, solid = np.random.default_rng(0), hull((points - self._middle) / self._size)
        self._faces = np.unique(solid.equations, axis=0)
        surface = on_surface(solid.points[solid.simplices], _SURFACE_SAMPLES, rng)
        shares = rng.uniform(0.1, 0.9, (_INNER_SAMPLES, 1))
        self._inner = shares * surface[:_INNER_SAMPLES] + (1 - shares) * surface[-_INNER_SAMPLES:]
        corners = rng.permutation(solid.points[solid.vertices])[:_SURFACE_SAMPLES]
        self._samples = np.vstack([surface, corners, self._inner])
        self._centres, self._radii = np.empty((0, 3)), np.empty(0)
        self.add()

    @property
    def reach(self) -> float:
        """The farthest that a sphere reaches beyond the solid, in the points' units."""
        return self._size * float((self._radii - self._depths(self._centres)).max())

    def add(self) -> None:
        """One more sphere, at the inner sample where it helps most."""
        reaches = np.minimum(self._reaches(self._inner), self._reaches(self._centres).min(axis=0, initial=np.inf))
        best = np.square(np.square(reaches)).sum(axis=1).argmin()
        self._centres = np.vstack([self._centres, self._inner[best]])
        self._radii = self._depths(self._centres) + reaches[best].max()
        self._improve(_EVALUATIONS)

    def finish(self) -> tuple[Array, Array]:
        """The centres, and radii that leave no gap between the samples."""
        self._samples = np.vstack([self._samples, *self._cells()])
        self._improve(2 * _EVALUATIONS)
        cells = self._cells()
        radii = np.array([cdist([centre], cell).max() for centre, cell in zip(self._centres, cells, strict=True)])
        return self._middle + self._size * self._centres, self._size * (radii + 1e-6)  # the last for rounding

    def _heights(self, points: Array) -> Array:
        """(points, faces): how far outside each face's plane they are."""
        return points @ self._faces[:, :3].T + self._faces[:, 3]

    def _depths(self, points: Array) -> Array:
        return -self._heights(points).max(axis=1)

    def _reaches(self, centres: Array) -> Array:
        """(centres, samples): how far beyond the solid a sphere must reach to hold a sample."""
        return cdist(centres, self._samples) - self._depths(centres)[:, None]

    def _improve(self, evaluations: int) -> None:
        start, width = np.c_[self._centres, self._radii].ravel(), _SOFTNESS * self.reach / self._size
        found = minimize(self._objective, start, (width,), "L-BFGS-B", jac=True, options={"maxfun": evaluations}).x
        self._centres, radii = found.reshape(-1, 4)[:, :3], found[3::4]
        self._radii = radii + (cdist(self._samples, self._centres) - radii).min(axis=1).max()

    def _objective(self, flat: Array, width: float) -> tuple[float, Array]:
        """The largest plus the mean reach, once all radii have grown by the widest gap; and its gradient."""
        centres, radii = flat.reshape(-1, 4)[:, :3], flat[3::4]
        largest, faces = _soft_maximum((self._heights(centres) + radii[:, None]).ravel(), width)
        distances = cdist(self._samples, centres) + 1e-12
        depths, owners = _soft_maximum(radii - distances, width)
        gap, gaps = _soft_maximum(-depths, width)

        by_depth = (np.arange(len(depths)) < _SURFACE_SAMPLES) / _SURFACE_SAMPLES - 2 * gaps
        faces, shares = faces.reshape(len(radii), -1), owners.T * by_depth
        pulls = shares / distances.T
        by_centre = pulls @ self._samples - pulls.sum(axis=1)[:, None] * centres + faces @ self._faces[:, :3]
        gradient = np.c_[by_centre, shares.sum(axis=1) + faces.sum(axis=1)]
        return float(largest + depths[:_SURFACE_SAMPLES].mean() + 2 * gap), gradient.ravel()

    def _cells(self) -> list[Array]:
        """The corners of each sphere's part of the solid. A sphere without a part is removed."""
        centres, cells = self._centres, []
        powers = np.square(centres).sum(axis=1) - self._radii**2
        for index, centre in enumerate(centres):
            walls = np.delete(np.c_[2 * (centres - centre), powers[index] - powers], index, axis=0)
            walls /= np.linalg.norm(walls[:, :3], axis=1, keepdims=True) + 1e-9
            if (corners := _corners(np.vstack([self._faces, walls]))) is None:
                self._centres, self._radii = np.delete(centres, index, axis=0), np.delete(self._radii, index)
                return self._cells()
            cells.append(corners)
        return cells


def _soft_maximum(values: Array, width: float) -> tuple[Array, Array]:
    """Along the last axis, with its gradient."""
    top = values.max(axis=-1, keepdims=True)
    weights = np.exp(np.maximum((values - top) / width, -30))
    total = weights.sum(axis=-1, keepdims=True)
    return (top + width * np.log(total))[..., 0], weights / total


def _corners(walls: Array) -> Array | None:
    """Of the polytope where walls @ (x, 1) <= 0, if it has an inside."""
    ball = linprog([0, 0, 0, -1], np.c_[walls[:, :3], np.ones(len(walls))], -walls[:, 3], bounds=(None, None)).x
    if ball is None or ball[3] < 1e-6:
        return None
    try:
        return HalfspaceIntersection(walls, ball[:3]).intersections
    except QhullError:
        # Nearly equal walls, which Qhull's own jitter tells apart.
        return HalfspaceIntersection(walls, ball[:3], qhull_options="QJ").intersections
