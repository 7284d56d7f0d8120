"""The volume that moving balls sweep, and the points at which a constraint must be checked in it."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from gpcl.arguments import Array, Indices, Mask
from gpcl.constraint import Constraint
from gpcl.errors import InputError
from gpcl.probability import margins
from gpcl.segments import subdivide

# In resolutions: the largest cell that is checked, and the smallest. The thinnest wall that contacts show is four.
_COARSEST, _FINEST = 3.0, 0.1
# Cells start smaller than the largest if that takes no more than this many. No volume may need more than the limit.
_FIRST_CELLS, _MOST_CELLS = 8000, 2_000_000
# The most new cells at each halving: of coarse ones, of those that could hide a corner, and round the riskiest places.
_COARSE_CELLS, _SHARP_CELLS, _PEAK_CELLS = 4000, 8000, 320
# A cell is coarse above this many resolutions.
_FINE = 1.5


@dataclass(frozen=True, eq=False)
class Volume:
    """A union of n balls.

    Attributes:
        centres, radii: (n, d) and (n,).
        spheres, poses: (n,) which sphere of the body each ball is, and at or just before which pose.
    """

    centres: Array
    radii: Array
    spheres: Indices
    poses: Indices

    @classmethod
    def swept(cls, centres: Array, radii: Array, tolerance: float) -> "Volume":
        """All that spheres of (k,) radii touch as they move straight between (poses, k, d) centres.

        It reaches at most `tolerance` further.
        """
        poses, count, size = centres.shape
        starts = np.concatenate([centres[:1], centres[:-1]])
        # The waist between two balls that are s apart is s^2 / 8 r deep.
        spacing = np.sqrt(8 * radii * tolerance)
        scales = np.tile(spacing, poses)[:, None]
        if np.linalg.norm((centres - starts).reshape(-1, size) / scales, axis=1).sum() > _MOST_CELLS:
            raise InputError("the body's motion is too long to check at the constraint's resolution")
        scaled, segments = subdivide(starts.reshape(-1, size) / scales, centres.reshape(-1, size) / scales, 1.0)
        spheres = segments % count
        return cls(scaled * scales[segments], radii[spheres] + tolerance, spheres, segments // count)

    def nearest(self, points: Array, reach: float) -> tuple[Mask, Array, Indices]:
        """Which of the (n, d) points are within `reach` of the volume; those, moved into it; and a ball of each."""
        # With one more axis, the nearest neighbour is the ball with the least distance^2 - (radius + reach)^2.
        outer = self.radii + reach
        index = KDTree(np.column_stack([self.centres, np.sqrt(outer.max() ** 2 - outer**2)]), balanced_tree=False)
        distances, balls = index.query(np.pad(points, ((0, 0), (0, 1))), distance_upper_bound=outer.max())
        near = np.isfinite(distances)
        balls = balls[near]
        offsets = points[near] - self.centres[balls]
        inwards = np.minimum(self.radii[balls] / np.maximum(np.linalg.norm(offsets, axis=1), 1e-300), 1.0)
        return near, self.centres[balls] + inwards[:, None] * offsets, balls


@dataclass(frozen=True, eq=False)
class Cells:
    """n cubes that cover a volume, each with one point of the volume at which g is known.

    Attributes:
        points: (n, d) each cube's centre, or if that is outside, the nearest place on the volume's surface.
        sizes: (n,) the cubes' sides.
        mean, std: (n,) of g. Where the std is too small to show a corner within the cube, the mean is raised to
            the most that it can be there.
        balls: (n,) a ball of the volume that holds each point.
    """

    points: Array
    sizes: Array
    mean: Array
    std: Array
    balls: Indices

    @property
    def margins(self) -> Array:
        """(n,): how many standard deviations each mean lies below zero."""
        return margins(self.mean, self.std)


def fill(constraint: Constraint, volume: Volume, sure: float, lowest: float, effort: float = 1.0) -> Cells:
    """Cover a volume with cells, which are small where the margin is.

    Cells are halved for three reasons, the riskiest first:

    - A corner could hide in them. g is about a distance, so its mean rises by at most half a cell's diagonal. That
      matters where it is more than the std, and could leave a margin below `sure`.
    - They are coarse, and their margin is not far above `sure`.
    - They are among the very riskiest.

    Args:
        constraint, volume: The belief about g, and where it is wanted.
        sure: A margin, in stds, that is too large to matter.
        lowest: One that is so small that it decides the matter, and ends the work.
        effort: A factor on the number of cells, except on those in which a corner could hide.
    """
    resolution, dimensions = constraint.coverage.resolution, volume.centres.shape[1]
    centres, size = _first_cells(volume, resolution, effort * _FIRST_CELLS)
    levels = []
    while len(centres):
        near, points, balls = volume.nearest(centres, _reach(size, dimensions))
        mean, std = constraint.predict(points)
        rise = np.sqrt(dimensions) * size / 2
        own, least = margins(mean, std), margins(mean + rise, std)
        sharp, halved = (std < rise) & (least < sure), np.zeros(len(points), dtype=bool)
        if size > _FINEST * resolution and own.min(initial=np.inf) >= lowest:
            halved[_lowest(np.where(sharp, least - mean / size, np.inf), np.inf, _SHARP_CELLS >> dimensions)] = True
            count = _COARSE_CELLS if size > _FINE * resolution else _PEAK_CELLS
            halved[_lowest(own, sure + 1, int(effort * count) >> dimensions)] = True
        # The point of a halved cell still counts, but its parts answer for the rest of it.
        levels.append((points, size * ~halved, mean + rise * (sharp & ~halved), std, balls))
        centres, size = _halves(centres[near][halved], size), size / 2
    return Cells(*map(np.concatenate, zip(*levels, strict=True)))


def _lowest(values: Array, limit: float, count: int) -> Indices:
    """At most `count` of the values below `limit`, the lowest."""
    order = np.argsort(values, kind="stable")[:count]
    return order[values[order] < limit]


def _first_cells(volume: Volume, resolution: float, wanted: float) -> tuple[Array, float]:
    """The centres and the size of the cubes that touch the volume, found by halving one that holds all of it."""
    low, high = (volume.centres - volume.radii[:, None]).min(axis=0), (volume.centres + volume.radii[:, None]).max(0)
    coarsest, dimensions = _COARSEST * resolution, len(low)
    size = coarsest * 2 ** np.ceil(np.log2((high - low).max() / coarsest))
    centres = (low + high)[None] / 2
    while True:
        centres = centres[volume.nearest(centres, _reach(size, dimensions))[0]]
        parts = len(centres) << dimensions
        if size <= resolution or (size <= coarsest and parts > wanted):
            return centres, size
        if parts > _MOST_CELLS:
            raise InputError(f"the body sweeps too large a volume to check at a resolution of {resolution:.3g}")
        centres, size = _halves(centres, size), size / 2


def _reach(size: float, dimensions: int) -> float:
    """How far from the volume a cube's centre may be. A whole side puts a full layer of points on the surface."""
    return size * max(1.0, np.sqrt(dimensions) / 2)


def _halves(centres: Array, size: float) -> Array:
    corners = np.array(list(product((-size / 4, size / 4), repeat=centres.shape[1])))
    return (centres[:, None] + corners).reshape(-1, centres.shape[1])
