"""The robot: everything that is known before learning, written once in CasADi."""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import TypeVar

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from gpcl.arguments import Array, Mask, finite_array
from gpcl.envs.robots.body import BASE, Body
from gpcl.envs.robots.costs import default_features, full_weights, stated_weights
from gpcl.envs.robots.definition import check_definition
from gpcl.envs.robots.feedback import feedback
from gpcl.envs.robots.kinematics import Kinematics
from gpcl.envs.robots.known import uses_control
from gpcl.envs.robots.resting import Resting
from gpcl.envs.symbolic import Batched, Expression, shorten, trace
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.errors import InputError, UnknownNameError

__all__ = ["Robot", "shorten"]

_MOST_PARTS = 256
_Self = TypeVar("_Self", bound="Robot")


class Robot:
    """Dynamics, cost, known constraints, and the map to constraint space.

        minimise    sum_t stage_cost(x_t, u_t, x_t+1) + final_cost(x_T)
        subject to  x_t+1 = dynamics(x_t, u_t),  |u_t| <= max_control,  position(x_T) = goal,
                    equalities(x_t, u_t) = 0,  inequalities(x_t, u_t) <= 0,  g(constraint_point(x_t, u_t)) <= 0

    That is the stated cost, which `with_cost` replaces by any weighted sum of the `cost_features`.
    Only g is unknown. A subclass names its variables and overrides the formulas, which take and return CasADi
    columns. The methods below the formulas evaluate them on NumPy arrays. docs/robots.md has more examples.
    Units are the subclass's own, with time in seconds. Its demonstrations must be in the same ones.

    Example:
        A puck that is driven by its acceleration:

        >>> class Puck(Robot):
        ...     states, controls, axes = ("x", "y", "vx", "vy"), ("ax", "ay"), ("x", "y")
        ...     max_control, dt = 3.0, 0.5
        ...
        ...     def rate(self, state, control):
        ...         return ca.vertcat(state[2:], control)
        >>> Puck().rollout(np.zeros(4), np.array([[2.0, 0.0], [0.0, 0.0]])).states[-1]
        array([0.5, 0. , 1. , 0. ])
    """

    #: For messages; by default, the class's.
    name: str = "robot"
    #: The names of the state's entries, which are also columns of its files.
    states: tuple[str, ...]
    #: Those of the control's, likewise.
    controls: tuple[str, ...]
    #: The coordinates of constraint space.
    axes: tuple[str, ...]
    #: The known limit on the control's Euclidean norm. Scale the controls so that one limit suits them all.
    max_control: float
    #: Seconds per step, and how `rate` is integrated over one: "euler" or "rk4".
    dt: float = 1.0
    integrator: str = "euler"
    #: How near to the goal position counts as arrived. It also sets the scale of the default `steer`.
    goal_tolerance: float = 0.3
    #: A typical state, such as an arm's bent pose, from which `rest_state` searches. By default, zeros.
    home: Sequence[float] | None = None
    #: Spheres that give it a size. With them, `axes` are the workspace's, and g <= 0 must hold in all of every sphere.
    collision_body: Body | None = None
    #: Other names that files may give the states and controls, such as the joints' own.
    aliases: Mapping[str, str] = {}
    #: The states that are angles which a recording may wrap by whole turns.
    wrapping: tuple[str, ...] = ()
    #: "length" or "angle", for each state and control that scales with one, such as a speed. A file's `units` apply to
    #: these. Those named x, dx, vx and ax, and so for y and z, are lengths unless they are listed.
    quantities: Mapping[str, str] = {}
    _checked = False

    def __init_subclass__(cls) -> None:
        if cls.name == Robot.name:
            cls.name = cls.__name__

    @cached_property
    def goal_axes(self) -> tuple[str, ...]:
        """The coordinates of `position`. Set them if the constraint is on something else, such as the speed."""
        return self.axes

    def rate(self, state: Expression, control: Expression) -> Expression:
        """The state's time derivative. Override either this or `dynamics`."""
        raise InputError("define either rate(state, control) or dynamics(state, control)")

    def dynamics(self, state: Expression, control: Expression) -> Expression:
        """The next state; by default, one step of the `integrator` on `rate`, with the control held."""
        slopes = [self.rate(state, control)]
        if self.integrator == "euler":
            return state + self.dt * slopes[0]
        for share in (0.5, 0.5, 1.0):
            slopes.append(self.rate(state + share * self.dt * slopes[-1], control))
        return state + self.dt / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])

    def position(self, state: Expression) -> Expression:
        """Where the robot is, which goals prescribe; by default, the states that `goal_axes` names.

        It may be nonlinear, such as an end effector's position.
        """
        remedy = "define position(state), or name the states that goals fix in goal_axes"
        return state[_places(self.goal_axes, self.states, remedy)]

    def constraint_point(self, state: Expression, control: Expression) -> Expression:
        """What the unknown constraint restricts; by default the position, or the states and controls named `axes`.

        A `collision_body` takes its place. If it depends on the control, plans also certify the way from each
        control's point to the next one's, so that they never hop over an unsafe band.
        """
        if self.collision_body is not None:
            return self.tip(state)
        if self.goal_axes == self.axes:
            return self.position(state)
        places = _places(self.axes, (*self.states, *self.controls), "define constraint_point(state, control)")
        return ca.vertcat(state, control)[places]

    def link_frames(self, state: Expression) -> dict[str, Expression]:
        """For a `collision_body`: each link's pose in the workspace, [rotation | origin], (axes, axes + 1), by name.

        By default there is one link, "base", which moves with the position and does not turn. That of `Car` and
        `Quadrotor` turns with them, with x ahead. Write a pose as `ca.horzcat(rotation, origin)`.
        """
        return {BASE: ca.horzcat(ca.SX.eye(len(self.axes)), self.position(state))}

    def tip(self, state: Expression) -> Expression:
        """For a `collision_body`: the point in the workspace that stands for it, as in pictures of its path.

        By default the position, or if that is not in the workspace, the origin of the last of the `link_frames`.
        """
        return self.position(state) if self.goal_axes == self.axes else [*self.link_frames(state).values()][-1][:, -1]

    def with_body(self: _Self, body: Body | None) -> _Self:
        """A copy with another `collision_body`.

        Example:
            >>> from gpcl.envs.robots import Point
            >>> disc = Point().with_body(Body(centres=[(0, 0)], radii=[0.2]))
            >>> disc.kinematics.centres(np.array([[1.0, 2.0]]))
            array([[[1., 2.]]])
        """
        return self._changed(collision_body=body)

    def in_configuration_space(self: _Self) -> _Self:
        """A copy without its body, whose `axes` are the states that move it. There, the whole body is one point."""
        return self._changed(collision_body=None, axes=self.kinematics.configuration)

    def _changed(self: _Self, **attributes: object) -> _Self:
        """A copy that has forgotten what it derived from the old attributes."""
        robot = copy(self)
        for name in vars(self):
            if isinstance(getattr(Robot, name, None), cached_property) and name != "cost_weights":
                del vars(robot)[name]
        vars(robot).update(attributes, goal_axes=self.goal_axes, _checked=False)
        return robot

    def stage_cost(self, state: Expression, control: Expression, following: Expression) -> Expression:
        """One step's cost; by default, the squared distance that the position moves."""
        return ca.sumsqr(self.position(following) - self.position(state))

    def final_cost(self, state: Expression) -> Expression:
        """The last state's cost; by default, none."""
        return 0

    def cost_features(
        self, previous: Expression, state: Expression, control: Expression, following: Expression
    ) -> dict[str, Expression]:
        """The scalar terms that one step's cost may have, by name. Extend the dictionary to offer more.

            cost = sum_k cost_weights[k] sum_t feature_k(x_t-1, x_t, u_t, x_t+1)

        A feature that uses `previous` is left out of the first step. With p the position, the defaults are:

            stated          `stage_cost`, and `final_cost` at the end; only if a subclass defines either
            path_AXIS       (p_t+1 - p_t)^2 along each of the `goal_axes`
            control_NAME    the square of each control
            rate_NAME       the square of each velocity-like state, at t + 1
            smoothness      |p_t+1 - 2 p_t + p_t-1|^2

        Example:
            >>> from gpcl.envs.robots import Point
            >>> class Commuter(Point):
            ...     def cost_features(self, previous, state, control, following):
            ...         return super().cost_features(previous, state, control, following) | {"road": state[1] ** 2}
            >>> list(Commuter().cost_weights)
            ['path_x', 'path_y', 'control_dx', 'control_dy', 'smoothness', 'road']
        """
        return default_features(self, previous, state, control, following)

    @cached_property
    def cost_weights(self) -> Mapping[str, float]:
        """Each feature's weight. By default, those of the stated cost: 1 for `stated`, or else for each `path_AXIS`."""
        self.check()
        return stated_weights(self)

    def with_cost(self: _Self, weights: Mapping[str, float]) -> _Self:
        """A copy whose features of these names have these weights, each at least 0. The others keep theirs.

        The demonstrator, the learner and the planner's refinement all use the weights of the robot they are given.

        Example:
            >>> from gpcl.envs.robots import Point
            >>> Point().with_cost({"path_y": 2, "smoothness": 20}).cost_weights
            {'path_x': 1.0, 'path_y': 2.0, 'control_dx': 0.0, 'control_dy': 0.0, 'smoothness': 20.0}
        """
        self.check()
        robot = copy(self)
        object.__setattr__(robot, "cost_weights", full_weights(self, weights))  # a subclass may be frozen
        return robot

    def equalities(self, state: Expression, control: Expression) -> Expression:
        """Known equalities, each zero and of order one. A row without the control holds at the last state too.

        Plans keep them to 1e-5.
        """
        return ca.SX(0, 1)

    def inequalities(self, state: Expression, control: Expression) -> Expression:
        """Known inequalities, each at most zero and of order one. Likewise."""
        return ca.SX(0, 1)

    def limits(self, state: Expression, control: Expression) -> Expression:
        """All known inequalities: the limit on the control's norm, then `inequalities`."""
        return ca.vertcat(ca.sumsqr(control) / self.max_control**2 - 1, self.inequalities(state, control))

    def comfort(self, state: Expression) -> Expression:
        """Inequalities that plans keep beyond `limits`, such as a sane speed. Demonstrations need not."""
        return ca.SX(0, 1)

    def steer(self, state: Expression, target: Expression) -> Expression:
        """A feedback control that moves the position towards `target` and stops there. The planner's extensions.

        By default it is predictive control over a short horizon, with the known constraints. A robot that must lean to
        move, such as a quadrotor, gets an LQ regulator about `home`. Both are local. A law of your own may plan faster,
        and cannot make a plan unsafe, since each is certified on its own.
        """
        return self._feedback(state, target)

    def rest_state(self, position: Array, heading: Array) -> Array:
        """A state at rest at `position`, or as near as there is one. It faces along `heading`, if it faces anywhere.

        In NumPy, for random starts and first guesses. By default it is found by inverse kinematics from `home`.
        """
        return self._resting.state(np.asarray(position, float), np.asarray(heading, float))

    def step(self, states: Array, controls: Array) -> Array:
        """The next states: (n, states), (n, controls) -> (n, states)."""
        return self._dynamics(states, controls)[0]

    def positions(self, states: Array) -> Array:
        """(n, states) -> (n, goal_axes)."""
        return self._position(states)[0]

    def constraint_points(self, states: Array, controls: Array) -> Array:
        """(n, states), (n, controls) -> (n, axes)."""
        return self._constraint_point(states, controls)[0]

    def path(self, trajectory: Trajectory) -> Array:
        """Each step's point in constraint space, (T, axes). If a point needs a control, the last one is a repeat."""
        states, controls = trajectory.states, trajectory.controls
        points = self.constraint_points(states, np.vstack([controls, np.zeros(len(self.controls))]))
        if self.constrains_control and len(controls):
            points[-1] = points[-2]
        return points

    def sweep(self, trajectory: Trajectory, tolerance: float) -> Array:
        """The whole motion in constraint space, as a polyline that is true to about `tolerance`.

        In a step, the control is held and the state moves straight, which a nonlinear map turns into a curve.
        """
        if self.collision_body is not None:
            raise InputError(f"the {self.name} has a body, which sweeps a volume and not a line: see its kinematics")
        states, controls = trajectory.states, trajectory.controls
        if self.sweeps_straight or not len(controls):
            return self.path(trajectory)
        parts = 4
        while True:
            between = states[:-1, None] + np.linspace(0, 1, parts + 1)[:, None] * np.diff(states, axis=0)[:, None]
            points = self.constraint_points(between.reshape(-1, states.shape[1]), controls.repeat(parts + 1, axis=0))
            # A chord misses its curve by an eighth of the second difference.
            bends = np.diff(points.reshape(len(controls), parts + 1, -1), 2, axis=1)
            if parts >= _MOST_PARTS or not np.linalg.norm(bends, axis=2).max() > 8 * tolerance:
                return points[np.r_[True, np.diff(points, axis=0).any(axis=1)]]
            parts *= 2

    def unwrapped(self, states: Array) -> Array:
        """A motion's (T, states), with whole turns added so that no `wrapping` state jumps by more than pi."""
        states = np.array(states, float)
        for column in (states[:, self.states.index(name)] for name in self.wrapping):
            column[np.isfinite(column)] = np.unwrap(column[np.isfinite(column)])
        return states

    def rollout(self, start: Array, controls: Array) -> Trajectory:
        """The motion from `start`, (states,), under `controls`, (T - 1, controls). Limits are not applied."""
        states = [start]
        for control in controls:
            states.append(self.step(states[-1][None], control[None])[0])
        return Trajectory(np.array(states), controls)

    def path_length(self, trajectory: Trajectory) -> float:
        """The distance that the position travels, in its own units."""
        return float(np.linalg.norm(np.diff(self.positions(trajectory.states), axis=0), axis=1).sum())

    def arrived(self, states: Array, query: Query) -> Mask:
        """Which of the (n, states) lie within `goal_tolerance` of the goal, and within 0.01 of each arrival state."""
        idle = np.zeros((len(states), len(self.controls)))
        places = self.constraint_points(states, idle) if query.at_tip else self.positions(states)
        arrived = np.linalg.norm(places - query.goal, axis=1) <= self.goal_tolerance
        for name, value in query.arrival.items():
            arrived &= np.abs(states[:, self.states.index(name)] - value) <= 0.01
        return arrived

    @cached_property
    def kinematics(self) -> Kinematics:
        """Where the spheres of the `collision_body` are. Raises an `InputError` without one."""
        self.check()
        return Kinematics(self)

    @cached_property
    def position_states(self) -> tuple[str, ...]:
        """The states that fix the position."""
        used = self._position.function.jac_sparsity(0, 0).get_col()
        return tuple(name for index, name in enumerate(self.states) if index in used)

    @cached_property
    def constrains_position(self) -> bool:
        """Whether constraint space is the space of positions and goals. For an arm with a body, it is not."""
        return self.goal_axes == self.axes and not self.defines("constraint_point")

    @cached_property
    def constrains_control(self) -> bool:
        """Whether `constraint_point` depends on the control."""
        return bool(uses_control(self, self.constraint_point).any())

    def check(self) -> None:
        """Raise an `InputError` that says what is wrong with this robot's definition, if anything is."""
        if not self._checked:
            # Set first, since a `steer` that is being checked may use the default one, which checks.
            self._checked = True
            try:
                check_definition(self)
            except BaseException:
                self._checked = False
                raise

    def check_trajectory(self, trajectory: Trajectory, label: str) -> None:
        """Raise an `InputError`, which begins with `label`, unless the trajectory has this robot's shapes."""
        self._check_width(f"{label}: states", trajectory.states, self.states, None)
        self._check_width(f"{label}: controls", trajectory.controls, self.controls, None)

    def check_query(self, query: Query) -> None:
        """Raise an `InputError` unless the query has this robot's shapes and names."""
        self._check_width("start", query.start, self.states)
        if query.at_tip and self.collision_body is None:
            raise InputError(f"a goal for the tip needs a robot with a body, and the {self.name} has none")
        self._check_width("goal", query.goal, self.axes if query.at_tip else self.goal_axes)
        others = [name for name in self.states if name not in self.goal_axes]
        for name in query.arrival:
            if name not in others:
                raise UnknownNameError.among(f"arrival state of the {self.name}", name, others or ["(none)"])

    def _check_width(self, label: str, values: ArrayLike, names: Sequence[str], *leading: None) -> None:
        self.check()
        finite_array(f"{label} of the {self.name} ({', '.join(names)})", values, (*leading, len(names)))

    def defines(self, formula: str) -> bool:
        """Whether a subclass overrides the method of this name."""
        return getattr(type(self), formula) is not getattr(Robot, formula)

    def _batched(self, formula: str, *arguments: str) -> Batched:
        self.check()
        return Batched(trace(formula, getattr(self, formula), *(len(getattr(self, names)) for names in arguments)))

    @cached_property
    def _dynamics(self) -> Batched:
        return self._batched("dynamics", "states", "controls")

    @cached_property
    def _position(self) -> Batched:
        return self._batched("position", "states")

    @cached_property
    def _constraint_point(self) -> Batched:
        return self._batched("constraint_point", "states", "controls")

    @cached_property
    def sweeps_straight(self) -> bool:
        """Whether each step is one straight segment in constraint space."""
        state, control = ca.SX.sym("state", len(self.states)), ca.SX.sym("control", len(self.controls))
        # By its constant Jacobian, since CasADi calls a piecewise linear map linear.
        return not self.constrains_control and ca.jacobian(self.constraint_point(state, control), state).is_constant()

    @cached_property
    def _resting(self) -> Resting:
        self.check()
        return Resting(self)

    @cached_property
    def _feedback(self) -> ca.Function:
        return feedback(self, self._resting)


def _places(wanted: Sequence[str], names: Sequence[str], remedy: str) -> list[int]:
    if missing := [name for name in wanted if name not in names]:
        raise InputError(f"the axis {missing[0]!r} is not among {', '.join(names)}: {remedy}")
    return [names.index(name) for name in wanted]
