"""Rotations and poses in CasADi, for `Robot.link_frames`."""

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from gpcl.envs.symbolic import Expression


def planar_frame(angle: Expression, origin: Expression) -> Expression:
    """(2, 3): the pose at `origin`, turned anticlockwise by `angle` in radians."""
    return ca.horzcat(rotation((0, 0, 1), angle)[:2, :2], origin)


def rotation(axis: ArrayLike, angle: Expression) -> Expression:
    """(3, 3): a right-handed turn by `angle` in radians about a fixed unit `axis`."""
    unit = np.asarray(axis, float)
    along = np.outer(unit, unit)
    # Constant zeros drop out, so that a state which does not move a point is absent from its formula.
    fixed, across, cross = (ca.sparsify(ca.DM(part)) for part in (along, np.eye(3) - along, np.cross(np.eye(3), unit)))
    return fixed + ca.cos(angle) * across + ca.sin(angle) * cross
