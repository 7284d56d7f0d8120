"""A union of boxes, ellipsoids and cylinders, each turned about the vertical."""

from collections.abc import Sequence

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from gpcl.arguments import finite_array, whole_number
from gpcl.envs.symbolic import Expression
from gpcl.envs.worlds.base import World, length, positive_array
from gpcl.errors import InputError, UnknownNameError

_KINDS = ("box", "cylinder", "ellipsoid")


class Solid:
    """One convex obstacle, in two or more dimensions.

    Args:
        kind: box, ellipsoid, or cylinder: an ellipse in the first two axes, drawn out along the others.
        centre: (d,).
        radii: (d,) half of its size along each of its own axes.
        angle: Radians by which it is turned from the first axis to the second.
    """

    def __init__(self, kind: str, centre: ArrayLike, radii: ArrayLike, angle: float = 0.0) -> None:
        if kind not in _KINDS:
            raise UnknownNameError.among("solid", kind, _KINDS)
        self.kind = kind
        self.centre = finite_array("centre", centre, (None,))
        whole_number("the dimension of a solid", len(self.centre), 2)
        self.radii = positive_array("radii", radii, self.centre.shape)
        self.angle = float(finite_array("angle", angle, ()))

    def depth(self, point: Expression) -> Expression:
        """Positive inside. Outside it is minus the distance, or less than that beside an oblong ellipse."""
        turn = np.eye(len(self.centre))
        turn[:2, :2] = [[np.cos(self.angle), np.sin(self.angle)], [-np.sin(self.angle), np.cos(self.angle)]]
        local = ca.DM(turn) @ (point - self.centre)
        curved = {"box": 0, "cylinder": 2, "ellipsoid": len(self.centre)}[self.kind]
        gaps = [ca.fabs(local[axis]) - self.radii[axis] for axis in range(curved, len(self.centre))]
        if curved:
            gaps.append((length(local[:curved] / self.radii[:curved]) - 1) * self.radii[:curved].min())
        beyond = ca.vertcat(*gaps)
        farthest = ca.mmax(beyond)
        return -ca.if_else(farthest > 1e-9, length(ca.fmax(beyond, 0)), farthest)


class Solids(World):
    """g is the depth inside the deepest of `solids`, which may overlap. With none, all is safe.

    Its corners are not smoothed for an optimiser, so the optimal `Demonstrator` does better among `Boxes`.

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

    def pieces(self, point: Expression) -> Expression:
        return ca.vertcat(*(solid.depth(point) for solid in self.solids)) if self.solids else ca.DM(-1)
