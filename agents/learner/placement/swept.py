"""The space that the demonstrations' spheres took up, where no obstacle can be."""

import numpy as np
from scipy.spatial import KDTree

from gpcl.arguments import Array


class SweptVolume:
    """The union of k spheres of these (k,) radii at n poses, with centres (n, k, d)."""

    def __init__(self, centres: Array, radii: Array) -> None:
        self._centres, self._radii = centres.reshape(-1, centres.shape[2]), np.tile(radii, len(centres))
        # Lifted so, the nearest centre is that of the least power |p - c|^2 - r^2, which is negative only inside.
        self._tree = KDTree(np.c_[self._centres, np.sqrt(radii.max() ** 2 - self._radii**2)])

    def depth(self, points: Array) -> Array:
        """(..., d) -> (...): how far each point lies inside a sphere that holds it. Outside all, it is negative."""
        flat = points.reshape(-1, points.shape[-1])
        nearest = self._tree.query(np.pad(flat, ((0, 0), (0, 1))))[1]
        return (self._radii[nearest] - np.linalg.norm(flat - self._centres[nearest], axis=1)).reshape(points.shape[:-1])
