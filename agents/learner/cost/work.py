"""What contacts say about the weights: a fixed obstacle does no work, so its force is square to the motion."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from gpcl.agents.vectors import unit
from gpcl.arguments import Array, Mask

# How far the cosine between a force and the motion strays from zero: at least, and as a share of the motion's turn
# in the middle of a slide and elsewhere. A motion in steps meets and leaves a surface at an angle.
_LEAST_COSINE, _SLIDING_SHARE, _MEETING_SHARE = 0.003, 0.03, 0.3
# Neighbouring contacts share their errors.
_INFLATION = 2.0


@dataclass(frozen=True, eq=False)
class ContactForces:
    """The forces at n contacts, which are linear in m coordinates of the weights.

    forces: (n, d, m). tangents: (n, d) unit vectors along the motion. turns: (n,) its change of velocity, as a share
    of its speed. sliding: (n,) whether the steps before and after are contacts on the same surface.
    """

    forces: Array
    tangents: Array
    turns: Array
    sliding: Mask

    @classmethod
    def along(cls, path: Array, forces: Array, touching: Mask) -> "ContactForces":
        """Those of one (T, d) path with (T, d, m) forces, of which the first column is the likely one."""
        chords, bends = np.gradient(path, axis=0), np.pad(np.diff(path, 2, axis=0), ((1, 1), (0, 0)))
        speeds = np.maximum(np.linalg.norm(chords, axis=1), 1e-300)
        normals = unit(forces[..., 0])
        joined = touching[1:] & touching[:-1] & (np.einsum("td,td->t", normals[1:], normals[:-1]) > 0.8)
        sliding = np.r_[False, joined] & np.r_[joined, False]
        tangents, turns = chords / speeds[:, None], np.linalg.norm(bends, axis=1) / speeds
        return cls(forces[touching], tangents[touching], turns[touching], sliding[touching])

    @classmethod
    def joined(cls, parts: "list[ContactForces]") -> "ContactForces":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def cosines(self, coordinates: Array) -> Array:
        """(n,): between each force and the motion."""
        forces = self.forces @ coordinates
        return np.einsum("nd,nd->n", forces, self.tangents) / np.maximum(np.linalg.norm(forces, axis=1), 1e-300)

    def misses(self, coordinates: Array, widening: float = 1.0) -> Array:
        """(n,): half their sum of squares is minus the log likelihood that the forces do no work."""
        spreads = _LEAST_COSINE + np.where(self.sliding, _SLIDING_SHARE, _MEETING_SHARE) * self.turns
        scaled = self.cosines(coordinates) / (widening * spreads)
        # Cauchy's tails, since a force on the face of a box or at a corner can lie along the motion.
        return np.sign(scaled) * np.sqrt(2 * np.log1p(scaled**2))


def least_work(contacts: ContactForces, basis: Array) -> tuple[Array, Array, float]:
    """The weights `basis @ (1, c)`, at least 0, under which the forces do least work.

    Returns:
        The coordinates (1, c), the covariance of c, and the gain in log likelihood over c = 0.
    """

    def misses(free: Array, widening: float = 1.0) -> Array:
        coordinates = np.r_[1.0, free]
        return np.r_[contacts.misses(coordinates, widening), 1e3 * np.minimum(basis @ coordinates, 0.0), 0.1 * free]

    free = np.zeros(basis.shape[1] - 1)
    if not len(free):
        return np.ones(1), np.zeros((0, 0)), 0.0
    before = float((misses(free) ** 2).sum()) / 2
    # Far from the answer, every contact would be an outlier.
    for widening in (30.0, 5.0, 1.0):
        fit = least_squares(misses, free, args=(widening,))
        free = fit.x
    slopes = np.vstack([fit.jac[: len(contacts.turns)] / _INFLATION, 0.1 * np.eye(len(free))])
    return np.r_[1.0, free], np.linalg.inv(slopes.T @ slopes), before - float(fit.cost)
