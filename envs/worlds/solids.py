"""A union of convex solids, each at any orientation."""

from collections.abc import Sequence

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from gpcl.arguments import Array, finite_array, whole_number
from gpcl.envs.symbolic import Expression
from gpcl.envs.worlds.base import World, length, positive_array
from gpcl.errors import InputError, UnknownNameError

_KINDS = ("box", "capsule", "cylinder", "ellipsoid")


class Solid:
    """One convex obstacle, in two or more dimensions.

    Args:
        kind: box; ellipsoid, which is a ball if its radii are equal; cylinder: an ellipse in its first two axes,
            drawn out along the others; or capsule: a ball drawn out along its last axis.
        centre: (d,).
        radii: (d,) half of its size along each of its own axes. A capsule's includes its caps.
        angle: Radians by which it is turned from the first axis to the second.
        rotation: (d, d) its own axes as columns, before that turn. By default, the identity.

    Example:
        >>> bar = Solid.capsule((0, 0, 1), (2, 0, 1), radius=0.25)
        >>> bar.centre, bar.radii
        (array([1., 0., 1.]), array([0.25, 0.25, 1.25]))
    """

    def __init__(
        self, kind: str, centre: ArrayLike, radii: ArrayLike, angle: float = 0.0, rotation: ArrayLike | None = None
    ) -> None:
        if kind not in _KINDS:
            raise UnknownNameError.among("solid", kind, _KINDS)
        self.kind = kind
        self.centre = finite_array("centre", centre, (None,))
        size = whole_number("the dimension of a solid", len(self.centre), 2)
        self.radii = positive_array("radii", radii, self.centre.shape)
        if kind == "capsule" and (np.ptp(self.radii[:-1]) or self.radii[-1] < self.radii[0]):
            raise InputError(f"a capsule's radii must be equal, but for a longer last one, not {self.radii.tolist()}")
        self.angle = float(finite_array("angle", angle, ()))
        own = np.eye(size) if rotation is None else finite_array("rotation", rotation, (size, size))
        if not np.allclose(own.T @ own, np.eye(size), atol=1e-6) or np.linalg.det(own) < 0:
            raise InputError(f"rotation must be orthonormal and right-handed, not {own.round(3).tolist()}")
        turn = np.eye(size)
        turn[:2, :2] = [[np.cos(self.angle), -np.sin(self.angle)], [np.sin(self.angle), np.cos(self.angle)]]
        #: Its own axes as columns, with the turn by `angle`.
        self.rotation: Array = turn @ own

    @classmethod
    def capsule(cls, first: ArrayLike, last: ArrayLike, radius: float) -> "Solid":
        """All within `radius` of the segment between two points, (d,) each. If they are one, it is a ball."""
        start = finite_array("a capsule's first end", first, (None,))
        half = (finite_array("a capsule's last end", last, start.shape) - start) / 2
        radii = np.full(len(start), float(positive_array("a capsule's radius", radius, ())))
        if not half.any():
            return cls("ellipsoid", start, radii)
        # The first singular vector lies along the segment.
        rotation = np.roll(np.linalg.svd(half[:, None])[0], -1, axis=1)
        rotation[:, 0] *= np.sign(np.linalg.det(rotation))
        radii[-1] += np.linalg.norm(half)
        return cls("capsule", start + half, radii, rotation=rotation)

    @property
    def is_exact(self) -> bool:
        """Whether `depth` is a signed distance, as it is but for an oblong ellipse."""
        return not np.ptp(self.radii[: max(self._curved_axes, 1)])

    def depth(self, point: Expression) -> Expression:
        """Positive inside. Outside it is minus the distance, or less than that beside an oblong ellipse."""
        local = ca.DM(self.rotation.T) @ (point - self.centre)
        if self.kind == "capsule":
            along = ca.fmax(ca.fabs(local[-1]) - (self.radii[-1] - self.radii[0]), 0)
            return self.radii[0] - length(ca.vertcat(local[:-1], along))
        curved = self._curved_axes
        gaps = [ca.fabs(local[axis]) - self.radii[axis] for axis in range(curved, len(self.centre))]
        if curved:
            gaps.append((length(local[:curved] / self.radii[:curved]) - 1) * self.radii[:curved].min())
        beyond = ca.vertcat(*gaps)
        farthest = ca.mmax(beyond)
        return -ca.if_else(farthest > 1e-9, length(ca.fmax(beyond, 0)), farthest)

    @property
    def _curved_axes(self) -> int:
        return {"cylinder": 2, "ellipsoid": len(self.centre)}.get(self.kind, 0)


class Solids(World):
    """g is the depth inside the deepest of `solids`, which may overlap. With none, all is safe.

    Its corners are not smoothed for an optimiser, so for a robot without a body, the optimal `Demonstrator` does
    better among `Boxes`.

    Example:
        >>> world = Solids(3, [Solid("cylinder", centre=(0, 0, 1), radii=(0.5, 0.5, 1))])
        >>> world.value([[2, 0, 1], [0, 0, 1.75]])
        array([-1.5 ,  0.25])
    """

    def __init__(self, dimension: int, solids: Sequence[Solid] = ()) -> None:
        self.dimension = whole_number("dimension", dimension, 2)
        self.solids = tuple(solids)
        for solid in self.solids:
            if len(solid.centre) != dimension:
                raise InputError(f"a {solid.kind} in {len(solid.centre)} dimensions is in a world of {dimension}")
        self.resolution = float(min((solid.radii.min() / 25 for solid in self.solids), default=np.inf))
        self.has_distances = bool(self.solids) and all(solid.is_exact for solid in self.solids)

    def pieces(self, point: Expression) -> Expression:
        return ca.vertcat(*(solid.depth(point) for solid in self.solids)) if self.solids else ca.DM(-1)
