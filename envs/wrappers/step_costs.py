"""What the wrappers of single and of vector environments share."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from gpcl.arguments import Array, Indices, finite_array
from gpcl.constraint import Constraint
from gpcl.errors import InputError
from gpcl.segments import checked_points, point_margins, required_margin

if TYPE_CHECKING:
    from gpcl.envs.robots import Robot

ToPoint = Callable[[Any], ArrayLike]
# Below this margin, in stds, the risk is 1 but for rounding.
_UNSAFE = -5.0


class CostMeter:
    """Turns observations into points, and steps between points into costs. A body's points are its robot's states."""

    def __init__(
        self,
        constraint: Constraint,
        to_point: ToPoint,
        delta: float,
        between_steps: bool,
        robot: "Robot | None",
        report_risk: bool,
    ) -> None:
        if not isinstance(constraint, Constraint):
            raise InputError(f"constraint must be what gpcl.load returns, not a {type(constraint).__name__}")
        if not callable(to_point):
            raise InputError(f"to_point must be a function from an observation to a point, not {to_point!r}")
        self._constraint, self._to_point, self._between_steps = constraint, to_point, between_steps
        self._margin, self._names, self._clearance = required_margin(delta), constraint.axes, None
        self._delta, self._robot = delta, robot
        #: The entries of the info that it fills.
        self.entries = ("cost", "risk") if report_risk else ("cost",)
        if robot is not None:
            from gpcl.envs.robots.clearance import Clearance  # points need no CasADi

            if getattr(robot, "collision_body", None) is None:
                raise InputError("robot is for a Robot with a collision_body. For a point, leave it out")
            self._names, self._clearance = robot.states, Clearance(robot, constraint)
        self._label = f"the result of to_point ({', '.join(self._names)})"

    def points(self, observations: Iterable[Any]) -> Array:
        """(n, d), in new memory: environments may reuse that of their observations."""
        shape = (len(self._names),)
        return np.array([finite_array(self._label, self._to_point(each), shape) for each in observations])

    def measure(self, before: Array, after: Array) -> dict[str, Array]:
        """Each of the `entries` for each step: (n, d), (n, d) -> (n,)."""
        steps = np.stack([before, after], axis=1) if self._between_steps else after[:, None]
        if self._robot is not None and self._clearance is not None:
            motions = map(self._robot.unwrapped, steps)
            margins = np.array([self._clearance.least_margin(each, self._margin, _UNSAFE) for each in motions])
        else:
            points, firsts = self._checked(steps)
            if "risk" not in self.entries:
                return {"cost": 1.0 - np.logical_and.reduceat(self._constraint.is_safe(points, self._delta), firsts)}
            margins = np.minimum.reduceat(point_margins(self._constraint, points), firsts)
        measured = {"cost": (margins < self._margin).astype(np.float64), "risk": ndtr(-margins)}
        return {name: measured[name] for name in self.entries}

    def _checked(self, steps: Array) -> tuple[Array, Indices]:
        """The points to check, and where each step's begin."""
        if not self._between_steps:
            return steps[:, 0], np.arange(len(steps))
        return checked_points(steps, self._constraint.coverage.resolution)


def require_body(body_axes: object, constraint: Constraint, robot: "Robot | None") -> None:
    """Refuse to guard one point of an environment's robot, if that has a body in the constraint's space."""
    if body_axes == constraint.axes and getattr(robot, "collision_body", None) is None:
        raise InputError(
            "the environment's robot has a body, and one point of it would leave the rest unguarded: pass "
            "robot=env.unwrapped.task.robot, and let any to_point give that robot's state"
        )


def reported_cost(info: dict[str, Any]) -> Any:
    if "cost" not in info:
        raise InputError("the environment reports no info['cost']: wrap it in LearnedCost first")
    return info["cost"]
