"""The space that the demonstrations' spheres took up, where no obstacle can be."""

import numpy as np
from scipy.spatial import KDTree

from gpcl.arguments import Array, Indices


class SweptVolume:
    """The union of k spheres at n poses. Their centres are (n, k, d), and their radii (k,) or (n, k)."""

    def __init__(self, centres: Array, radii: Array) -> None:
        self._count, self._centres = centres.shape[1], centres.reshape(-1, centres.shape[2])
        self._radii = np.broadcast_to(np.maximum(radii, 0.0), centres.shape[:2]).ravel()
        # Lifted so, the nearest centre is that of the least power |p - c|^2 - r^2, which is negative only inside.
        lifted = np.c_[self._centres, np.sqrt(self._radii.max() ** 2 - self._radii**2)]
        self._tree = KDTree(lifted, balanced_tree=False)

    def depth(self, points: Array) -> Array:
        """(..., d) -> (...): how far each point lies inside a sphere that holds it. Outside all, it is negative."""
        return self.deepest(points.reshape(-1, points.shape[-1]))[0].reshape(points.shape[:-1])

    def deepest(self, points: Array) -> tuple[Array, Indices]:
        """The `depth` of (m, d) points, and which of the k spheres each is of."""
        nearest = self._tree.query(np.pad(points, ((0, 0), (0, 1))))[1]
        return self._radii[nearest] - np.linalg.norm(points - self._centres[nearest], axis=1), nearest % self._count
