"""What the wrappers of single and of vector environments share."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from gpcl.arguments import Array, finite_array
from gpcl.constraint import Constraint
from gpcl.errors import InputError
from gpcl.segments import path_margins, point_margins, required_margin

ToPoint = Callable[[Any], ArrayLike]


class CostMeter:
    """Turns observations into points, and steps between points into costs."""

    def __init__(self, constraint: Constraint, to_point: ToPoint, delta: float, between_steps: bool) -> None:
        if not isinstance(constraint, Constraint):
            raise InputError(f"constraint must be what gpcl.load returns, not a {type(constraint).__name__}")
        if not callable(to_point):
            raise InputError(f"to_point must be a function from an observation to a point, not {to_point!r}")
        self._constraint, self._to_point, self._between_steps = constraint, to_point, between_steps
        self._margin = required_margin(delta)
        self._label = f"the result of to_point ({', '.join(constraint.axes)})"

    def points(self, observations: Iterable[Any]) -> Array:
        """(n, d), in new memory: environments may reuse that of their observations."""
        shape = (len(self._constraint.axes),)
        return np.array([finite_array(self._label, self._to_point(each), shape) for each in observations])

    def measure(self, before: Array, after: Array) -> tuple[Array, Array]:
        """The cost and the risk of each step: (n, d), (n, d) -> (n,), (n,)."""
        if self._between_steps:
            margins = path_margins(self._constraint, np.stack([before, after], axis=1))
        else:
            margins = point_margins(self._constraint, after)
        return (margins < self._margin).astype(np.float64), ndtr(-margins)


def reported_cost(info: dict[str, Any]) -> Any:
    if "cost" not in info:
        raise InputError("the environment reports no info['cost']: wrap it in LearnedCost first")
    return info["cost"]
