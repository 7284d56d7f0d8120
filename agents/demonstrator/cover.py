"""How much of the boundary, and of the safe space, the demonstrations have shown."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from gpcl.agents.demonstrator.polylines import move_to_clearance
from gpcl.arguments import Array
from gpcl.envs.free_space import FreeSpace
from gpcl.errors import DemonstrationError

_SAMPLES = 2000
# In shares of the task's size: the boundary that a contact covers, and the space that a visited point covers.
_CONTACT_RADIUS_2D, _CONTACT_RADIUS, _VISIT_RADIUS = 0.05, 0.12, 0.2
# The weight of the safe space against the boundary. A curve is quickly covered, and a surface never.
_SPACE_WEIGHT_2D, _SPACE_WEIGHT = 0.8, 0.2


class Cover:
    """Samples of the boundary and of the safe space, each weighing less once a demonstration has come near it."""

    def __init__(self, space: FreeSpace, rng: np.random.Generator) -> None:
        task = self._task = space.task
        near = space.nodes[space.in_window & (np.abs(space.clearances) < space.cell)]
        safe = space.nodes[space.in_window & (space.clearances > 0)]
        if not len(near) or not len(safe):
            raise DemonstrationError(f"the window of the task {task.name} holds no boundary to demonstrate")
        scattered = rng.choice(near, _SAMPLES) + rng.uniform(-0.5, 0.5, (_SAMPLES, near.shape[1])) * space.cell
        self._boundary = move_to_clearance(task.world, scattered, 0.0, space.cell)
        self._trees = KDTree(self._oriented(self._boundary)), KDTree(rng.choice(safe, _SAMPLES))
        planar = task.world.dimension == 2
        self._radii = task.size * np.array([_CONTACT_RADIUS_2D if planar else _CONTACT_RADIUS, _VISIT_RADIUS])
        self._weights = np.repeat([1.0, _SPACE_WEIGHT_2D if planar else _SPACE_WEIGHT], _SAMPLES)
        # Falls where proposals fail, so that a place no optimum can touch does not draw every try.
        self._feasibility = np.ones(2 * _SAMPLES)

    def targets(self, count: int, rng: np.random.Generator) -> Array:
        """Random boundary points, mostly from where the contacts so far are farthest."""
        weights = (self._weights * self._feasibility)[:_SAMPLES] + 1e-300
        return rng.choice(self._boundary, count, p=weights / weights.sum())

    def footprint(self, path: Array, contacts: Array) -> sparse.csr_matrix:
        """A row with the share of each sample's weight that a demonstration would take."""
        shares = []
        for tree, radius, points in zip(self._trees, self._radii, (self._oriented(contacts), path), strict=True):
            pairs = tree.sparse_distance_matrix(KDTree(points), radius, output_type="ndarray")
            distances = np.full(tree.n, np.inf)
            np.minimum.at(distances, pairs["i"], pairs["v"])
            # Never all of it, so that later demonstrations still go where the fewest have been.
            shares.append(0.9 * np.maximum(1 - distances / radius, 0.0))
        columns = np.flatnonzero(row := np.concatenate(shares))
        return sparse.csr_matrix((row[columns], columns, [0, len(columns)]), (1, len(row)))

    def gains(self, footprints: sparse.csr_matrix) -> Array:
        return footprints @ self._weights

    def expected_gains(self, footprints: sparse.csr_matrix) -> Array:
        return footprints @ (self._weights * self._feasibility)

    def record_shortfall(self, expected: sparse.csr_matrix, achieved: sparse.csr_matrix) -> None:
        """Lower the chance of aiming again at samples that a proposal was expected to cover, and did not."""
        missed = (expected - achieved).maximum(0)
        self._feasibility[missed.indices] *= 1 - missed.data / 2

    def add(self, footprint: sparse.csr_matrix) -> None:
        self._weights[footprint.indices] *= 1 - footprint.data

    def _oriented(self, points: Array) -> Array:
        # With its normal appended, a point is far from the other side of a thin wall.
        return np.hstack([points, 0.04 * self._task.size * self._task.world.clearance(points)[1]])
