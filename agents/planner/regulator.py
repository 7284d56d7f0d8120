"""Feedback that keeps any robot on its plan."""

import copy
from functools import cached_property

import casadi as ca
import numpy as np

from gpcl.arguments import Array
from gpcl.envs.robots import Robot
from gpcl.envs.robots.known import EQUALITY_TOLERANCE, over_step
from gpcl.envs.symbolic import Batched, Expression, trace
from gpcl.envs.trajectory import Query, Trajectory

#: The share of the control limit that a plan leaves to feedback, if a tracking error is stated.
HEADROOM = 0.2
#: A deviation of this many resolutions is only rounding, as of a float32 observation.
ROUNDING = 1e-4
# Beside the deviation in constraint space: the weight of every state, and of a known equality or an arrival state.
_STATE_WEIGHT, _EXACT_WEIGHT = 0.01, 1e4
_PROJECTIONS = 6


def tightened(robot: Robot) -> Robot:
    """The robot to plan for, so that a disturbed one can follow: a lower control limit, and half the goal tolerance."""
    tight = copy.copy(robot)
    for name in vars(robot):
        # What was derived from the old limits is derived again. These two may have been set by hand.
        if name not in ("goal_axes", "cost_weights") and isinstance(getattr(type(robot), name, None), cached_property):
            del vars(tight)[name]
    object.__setattr__(tight, "max_control", (1 - HEADROOM) * robot.max_control)
    object.__setattr__(tight, "goal_tolerance", robot.goal_tolerance / 2)
    return tight


class Tracker:
    """A time-varying LQ regulator about a motion (x*, u*), from the Jacobians of the robot's own formulas:

        u_t = u*_t - K_t (x_t - x*_t)

    K minimises the squared deviations of the constraint point (or a body's spheres), the position and (slightly) every
    state, in units of `scale`, plus that of the control, in units of the headroom.
    """

    def __init__(self, robot: Robot, scale: float) -> None:
        size, inputs = len(robot.states), len(robot.controls)

        def linearise(both: Expression) -> tuple[Expression, ...]:
            state, control = both[:size], both[size:]
            following = robot.dynamics(state, control)
            residuals = ca.vertcat(
                _exposed(robot, following, control) / scale,
                robot.position(following) / robot.goal_tolerance,
                _STATE_WEIGHT**0.5 * following / scale,
                control / (HEADROOM * robot.max_control),
                _EXACT_WEIGHT**0.5 * over_step(robot, robot.equalities, state, control, following) / scale,
            )
            slopes = ca.jacobian(residuals, both)
            return ca.jacobian(following, both).T, slopes.T @ slopes

        def violations(state: Expression, control: Expression) -> tuple[Expression, ...]:
            following = robot.dynamics(state, control)
            equalities = over_step(robot, robot.equalities, state, control, following)
            limits = over_step(robot, robot.limits, state, control, following)
            rows = ca.vertcat(equalities, ca.fmax(limits, 0))
            return rows, ca.jacobian(rows, control).T

        self._robot = robot
        self._linearise = Batched(trace("linearise", linearise, size + inputs))
        self._violations = Batched(trace("violations", violations, size, inputs))

    def gains(self, motion: Trajectory, query: Query) -> Array:
        """(steps, controls, states): K, by the Riccati recursion."""
        steps, inputs = motion.controls.shape
        size = motion.states.shape[1]
        jacobians, weights = self._linearise(np.hstack([motion.states[:-1], motion.controls]))
        cost_to_go = np.diag([_EXACT_WEIGHT * (name in query.arrival) for name in self._robot.states])
        gains = np.empty((steps, inputs, size))
        for step in reversed(range(steps)):
            jacobian = jacobians[step].reshape(size, size + inputs)
            # Where a formula has no derivative, such as a norm at zero, that part gives no feedback.
            jacobian, weight = np.nan_to_num(jacobian), np.nan_to_num(weights[step])
            hessian = weight + jacobian.T @ cost_to_go @ jacobian
            gains[step] = np.linalg.lstsq(hessian[size:, size:], hessian[size:, :size], rcond=None)[0]
            cost_to_go = hessian[:size, :size] - hessian[:size, size:] @ gains[step]
            cost_to_go = (cost_to_go + cost_to_go.T) / 2
        return gains

    def control(self, state: Array, motion: Trajectory, gains: Array, step: int) -> Array:
        """The regulator's control, within the limit, and within other known constraints as far as one step can be."""
        control = motion.controls[step] - gains[step] @ (state - motion.states[step])
        for _ in range(_PROJECTIONS):
            control = control / max(1.0, float(np.linalg.norm(control)) / self._robot.max_control)
            rows, jacobian = (output[0] for output in self._violations(state[None], control[None]))
            if not np.abs(rows).max() > EQUALITY_TOLERANCE:
                return control
            control = control - np.linalg.lstsq(np.nan_to_num(jacobian).reshape(len(rows), -1), rows, rcond=1e-6)[0]
        return control / max(1.0, float(np.linalg.norm(control)) / self._robot.max_control)

    def rollout(self, state: Array, motion: Trajectory, gains: Array, first: int) -> Array:
        """The controls that the regulator would give from step `first` on, undisturbed."""
        controls = motion.controls[first:].copy()
        for step in range(first, len(motion.controls)):
            controls[step - first] = self.control(state, motion, gains, step)
            state = self._robot.step(state[None], controls[step - first][None])[0]
            if not np.isfinite(state).all():
                return controls[: step - first]
        return controls


def _exposed(robot: Robot, state: Expression, control: Expression) -> Expression:
    """What the constraint bears on, as a column whose norm is a distance."""
    if robot.collision_body is None:
        return robot.constraint_point(state, control)
    return ca.vec(robot.kinematics.formula(state)) / len(robot.collision_body) ** 0.5


def deviation(robot: Robot, actual: Trajectory, planned: Trajectory) -> float:
    """The greatest distance in constraint space between two motions of as many steps, at both ends of each step.

    For a body, it is that of the sphere which strays most.
    """
    if robot.collision_body is not None:
        apart = robot.kinematics.centres(actual.states) - robot.kinematics.centres(planned.states)
        return float(np.linalg.norm(apart, axis=2).max())
    offsets = [
        robot.constraint_points(actual.states[ends], actual.controls)
        - robot.constraint_points(planned.states[ends], planned.controls)
        for ends in (slice(None, -1), slice(1, None))
    ]
    return float(np.linalg.norm(offsets, axis=2).max(initial=0.0))
