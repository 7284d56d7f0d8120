"""Exact forces that no one sphere explains: force = J_a' w_a + J_b' w_b."""

import numpy as np

from gpcl.agents.learner.placement.forces import EXACT_ANGLE, Forces
from gpcl.agents.learner.placement.hypotheses import Hypotheses
from gpcl.agents.learner.placement.swept import SweptVolume
from gpcl.agents.vectors import unit
from gpcl.arguments import Array, Indices

# Opposed forces on one link load no joint. These are the sizes of such internal forces to try, relative to the rest.
_INTERNAL = np.tan(np.linspace(-1.4, 1.4, 255))


def pair_hypotheses(forces: Forces, swept: SweptVolume, radii: Array, tolerance: float) -> tuple[Indices, Hypotheses]:
    """Two rows for each force that just one pair explains from outside the swept volume, and which force each is of."""
    pairs, size = np.column_stack(np.triu_indices(len(radii), 1)), forces.centres.shape[2]
    rows, spheres, scores, normals = [], [], [], []
    for row in range(len(forces) if len(pairs) else 0):
        matrices = forces.jacobians[row, pairs].reshape(len(pairs), 2 * size, -1).swapaxes(1, 2)
        fitting, pushes = _solutions(matrices, forces.directions[row])
        candidates, directions = pairs[fitting], unit(pushes.reshape(-1, len(_INTERNAL), 2, size))
        places = forces.centres[row, candidates][:, None] + radii[candidates][:, None, :, None] * directions
        outside = swept.depth(places).max(axis=2) < tolerance
        if len(possible := np.flatnonzero(outside.any(axis=1))) == 1:
            rows += [row, row]
            spheres += [*candidates[possible[0]]]
            scores += [np.where(outside[possible[0]], 0.0, -np.inf)] * 2
            normals += [*directions[possible[0]].swapaxes(0, 1)]
    which, shape = np.array(rows, dtype=np.intp), (len(rows), len(_INTERNAL))
    each = np.broadcast_to(np.array(spheres, dtype=np.intp)[:, None], shape)
    origins = forces.centres[which[:, None], each]
    return which, Hypotheses(each, np.reshape(scores, shape), np.reshape(normals, (*shape, size)), origins)


def _solutions(matrices: Array, force: Array) -> tuple[Indices, Array]:
    """Which of the (h, m, 2 d) matrices give the force, and (fitting, internal forces, 2 d) solutions of each.

    A pair that could give any force shows nothing by giving this one, and nor does one with several free directions.
    """
    least = np.linalg.pinv(matrices, EXACT_ANGLE) @ force
    misses = np.linalg.norm(np.einsum("hmi,hi->hm", matrices, least) - force, axis=1)
    _, spans, directions = np.linalg.svd(matrices)
    ranks, (states, unknowns) = (spans > EXACT_ANGLE * spans[:, :1]).sum(axis=1), matrices.shape[1:]
    fitting = np.flatnonzero((misses < EXACT_ANGLE) & (ranks < states) & (ranks >= unknowns - 1))
    free = directions[:, -1] * ((ranks < unknowns) * np.linalg.norm(least, axis=1))[:, None]
    return fitting, least[fitting, None] + _INTERNAL[:, None] * free[fitting, None]
