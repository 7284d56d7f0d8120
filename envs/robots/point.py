"""Robots whose control is their displacement."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from gpcl.arguments import Array, number_between, whole_number
from gpcl.envs.robots.base import Robot
from gpcl.envs.robots.body import Body
from gpcl.envs.robots.frames import planar_frame
from gpcl.envs.symbolic import Expression, shorten
from gpcl.errors import InputError


class Point(Robot):
    """A point in any number of dimensions: x_t+1 = x_t + u_t, with |u| <= max_control.

    axes: by default x and y. The control of the axis `x` is `dx`. max_control: the longest step, by default 1.
    dt: seconds per step, by default 1. goal_tolerance: by default 0.3 of the longest step.
    """

    name = "point"
    states: tuple[str, ...] = ("x", "y")
    controls: tuple[str, ...] = ("dx", "dy")
    axes = states
    max_control = 1.0

    def __init__(
        self,
        axes: Sequence[str] | None = None,
        max_control: float | None = None,
        dt: float | None = None,
        goal_tolerance: float | None = None,
    ) -> None:
        if axes is not None:
            is_list = isinstance(axes, list | tuple) and all(isinstance(axis, str) and axis for axis in axes)
            if not is_list or not axes or len(set(axes)) < len(axes):
                raise InputError(f"axes must be a list of different names, such as [x,y,z], not {axes!r}")
            self.states = self.axes = tuple(axes)
            self.controls = tuple(f"d{axis}" for axis in axes)
        if max_control is not None:
            self.max_control = number_between("max_control", max_control)
            self.goal_tolerance = 0.3 * self.max_control
        if dt is not None:
            self.dt = number_between("dt", dt)
        if goal_tolerance is not None:
            self.goal_tolerance = number_between("goal_tolerance", goal_tolerance)

    def dynamics(self, state: Expression, control: Expression) -> Expression:
        return state + control

    def steer(self, state: Expression, target: Expression) -> Expression:
        return shorten(target - state, self.max_control) if self._is_plain else super().steer(state, target)

    def rest_state(self, position: Array, heading: Array) -> Array:
        return np.array(position, float) if self._is_plain else super().rest_state(position, heading)

    @property
    def _is_plain(self) -> bool:
        """False for a subclass that the two short cuts would not suit."""
        changed = map(self.defines, ("position", "equalities", "inequalities"))
        return self.goal_axes == self.states and type(self).dynamics is Point.dynamics and not any(changed)


class Wiper(Point):
    """A point with |u| <= 0.3 m that wipes a cup: each state costs (|x| - 1.5)^2, its distance from the rim."""

    name = "wiper"
    max_control = 0.3

    def __init__(self) -> None:
        """Unlike a point, it has no settings."""

    def stage_cost(self, state: Expression, control: Expression, following: Expression) -> Expression:
        return self.final_cost(state)

    def final_cost(self, state: Expression) -> Expression:
        # The tiny term keeps the gradient finite at the cup's centre.
        return (ca.sqrt(ca.sumsqr(state) + 1e-30) - 1.5) ** 2


class Arm(Point):
    """A planar arm at the origin with three links, moved in joint space: q_t+1 = q_t + u_t, with |u| <= 0.1 rad.

    Joint angles are relative, and do not wrap. Each link is a capsule. Its constraint is on the joint angles, or
    with a body, on x and y. A body's links are `link1` to `link3`, with x along each.

    Example:
        >>> arm = Arm().with_body(Arm().covering_discs())
        >>> arm.axes, len(arm.collision_body), round(float(arm.collision_body.excess.max()), 4)
        (('x', 'y'), 61, 0.0059)
    """

    name = "arm"
    states = ("q1", "q2", "q3")
    controls = ("dq1", "dq2", "dq3")
    quantities = dict.fromkeys(states + controls, "angle")
    axes = states
    max_control = 0.1
    goal_tolerance = 0.1
    link_length = 1.0
    link_radius = 0.05

    def __init__(self) -> None:
        """Unlike a point, it has no settings."""

    def joints(self, angles: Expression) -> Expression:
        """(2, 4): the base, the two elbows and the tip, in the workspace."""
        headings = ca.cumsum(angles).T
        links = self.link_length * ca.vertcat(ca.cos(headings), ca.sin(headings))
        return ca.horzcat(ca.DM.zeros(2), ca.cumsum(links, 1))

    def link_frames(self, state: Expression) -> dict[str, Expression]:
        """`link1` to `link3`, each at its joint with x along it, and then `tip`."""
        joints, headings = self.joints(state), ca.cumsum(state)
        frames = {f"link{n + 1}": planar_frame(headings[n], joints[:, n]) for n in range(len(self.states))}
        return frames | {"tip": planar_frame(headings[-1], joints[:, -1])}

    def with_body(self, body: Body | None) -> "Arm":
        return self._changed(collision_body=body, axes=self.states if body is None else ("x", "y"))

    def covering_discs(self, per_link: int = 20) -> Body:
        """Evenly spaced discs that cover the capsules: one at the base, and `per_link` more along each link."""
        count, spacing = len(self.states), self.link_length / whole_number("per_link", per_link)
        along = np.r_[0, np.tile(spacing * np.arange(1, per_link + 1), count)]
        links = ["link1", *(f"link{n + 1}" for n in range(count) for _ in range(per_link))]
        # Neighbours then cross on the capsule's edge.
        radii = np.full(len(along), np.hypot(self.link_radius, spacing / 2))
        return Body(np.c_[along, 0 * along], radii, links, radii - self.link_radius)
