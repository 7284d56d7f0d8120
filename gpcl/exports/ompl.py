"""A learned constraint as an OMPL validity checker."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpcl.arguments import number_between
from gpcl.constraint import Constraint
from gpcl.errors import InputError, MissingDependencyError

try:
    from ompl import base
except ImportError:
    raise MissingDependencyError.of("OMPL", "ompl>=2.0") from None

__all__ = ["ValidityChecker"]


class ValidityChecker(base.StateValidityChecker):
    """A state is valid if it is within the space's bounds, and Pr(g > 0) <= `delta` there.

    OMPL shows it one state at a time, so the risk of a whole path is greater: ask `safety_probability` for that.
    Set the space's bounds first, since this tightens its checking resolution to the constraint's.

    to_point: maps a state to its (d,) point in constraint space. By default, the state is a real vector of d entries.
        If the map stretches distances, tighten the checking resolution by as much. Only that one point is checked, and
        not the body of a robot that has one.
    """

    def __init__(
        self,
        information: base.SpaceInformation,
        constraint: Constraint,
        delta: float = 1e-3,
        to_point: Callable[[Any], ArrayLike] | None = None,
    ) -> None:
        super().__init__(information)
        space, size = information.getStateSpace(), len(constraint.axes)
        # OMPL does not check its indices, so a wrong space would read stray memory.
        if to_point is None and not (isinstance(space, base.RealVectorStateSpace) and space.getDimension() == size):
            raise InputError(f"to_point is needed unless the space is a real vector of {', '.join(constraint.axes)}")
        if not 0 < space.getMaximumExtent() < np.inf:
            raise InputError("set the bounds of the space before making its validity checker")
        self._space, self._constraint, self._delta = space, constraint, number_between("delta", delta, 0, 0.5)
        self._to_point = to_point or (lambda state: [state[axis] for axis in range(size)])
        fraction = constraint.coverage.resolution / space.getMaximumExtent()
        information.setStateValidityCheckingResolution(min(fraction, space.getLongestValidSegmentFraction()))

    def isValid(self, state: Any) -> bool:
        if not self._space.satisfiesBounds(state):
            return False
        return bool(self._constraint.is_safe(np.array([self._to_point(state)]), self._delta)[0])
