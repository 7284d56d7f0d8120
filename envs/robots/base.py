"""The robot: everything that is known before learning, written once in CasADi."""

from collections.abc import Sequence
from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from gpcl.checks import Array, Mask, finite_array
from gpcl.envs.symbolic import Batched, Expression, trace
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.errors import UnknownNameError


class Robot:
    """Dynamics, cost, known limits, and the map to constraint space.

        minimise    sum_t stage_cost(x_t, u_t, x_t+1) + final_cost(x_T)
        subject to  x_t+1 = dynamics(x_t, u_t),  limits(x_t, u_t) <= 0,  g(position(x_t)) <= 0

    Only g is unknown. A subclass names its variables and overrides the formulas, which take and return CasADi
    columns. The methods below the formulas evaluate them on NumPy arrays.
    """

    name: str
    states: tuple[str, ...]
    controls: tuple[str, ...]
    axes: tuple[str, ...]
    #: The known limit on the control's Euclidean norm.
    max_control: float
    #: Seconds per step.
    dt: float = 1.0
    #: How near to the goal position counts as arrived.
    goal_tolerance: float = 0.3

    @property
    def goal_axes(self) -> tuple[str, ...]:
        return self.axes

    @cached_property
    def position_states(self) -> tuple[str, ...]:
        """The states that fix the position."""
        used = self._position.function.jac_sparsity(0, 0).get_col()
        return tuple(name for index, name in enumerate(self.states) if index in used)

    def step_costs(self, trajectory: Trajectory) -> Array:
        """Each step's cost, (T - 1,). The last includes the final cost."""
        size, states = len(self.states), trajectory.states
        costs = Batched(trace("cost", self.stage_cost, size, len(self.controls), size))
        values = costs(states[:-1], trajectory.controls, states[1:])[0][:, 0]
        values[-1:] += float(trace("final_cost", self.final_cost, size)(states[-1]))
        return values

    def rate(self, state: Expression, control: Expression) -> Expression:
        """The state's time derivative. Override either this or `dynamics`."""
        raise NotImplementedError(f"{type(self).__name__} must define rate or dynamics")

    def dynamics(self, state: Expression, control: Expression) -> Expression:
        """The next state; by default, a forward Euler step of `rate`."""
        return state + self.dt * self.rate(state, control)

    def position(self, state: Expression) -> Expression:
        """The state's point in constraint space; by default, the states that `axes` names."""
        return state[[self.states.index(axis) for axis in self.axes]]

    def stage_cost(self, state: Expression, control: Expression, following: Expression) -> Expression:
        """One step's cost; by default, its squared length in constraint space."""
        return ca.sumsqr(self.position(following) - self.position(state))

    def final_cost(self, state: Expression) -> Expression:
        return 0

    def limits(self, state: Expression, control: Expression) -> Expression:
        """Known inequalities, each at most zero and of order one."""
        return ca.sumsqr(control) / self.max_control**2 - 1

    def comfort(self, state: Expression) -> Expression:
        """Inequalities that plans keep beyond `limits`, such as a sane speed. Demonstrations need not."""
        return ca.SX(0, 1)

    def steer(self, state: Expression, target: Expression) -> Expression:
        """A feedback control that moves the position towards `target` and stops there. The planner's extensions."""
        raise NotImplementedError(f"{type(self).__name__} must define steer to be planned for")

    def rest_state(self, position: Array, heading: Array) -> Array:
        """A state at rest at `position`, which faces along the vector `heading` if the robot faces anywhere."""
        state = np.zeros(len(self.states))
        state[[self.states.index(axis) for axis in self.axes]] = position
        return state

    def step(self, states: Array, controls: Array) -> Array:
        """The next states: (n, states), (n, controls) -> (n, states)."""
        return self._dynamics(states, controls)[0]

    def positions(self, states: Array) -> Array:
        """Points in constraint space: (n, states) -> (n, axes)."""
        return self._position(states)[0]

    def rollout(self, start: Array, controls: Array) -> Trajectory:
        states = [start]
        for control in controls:
            states.append(self.step(states[-1][None], control[None])[0])
        return Trajectory(np.array(states), controls)

    def path_length(self, trajectory: Trajectory) -> float:
        return float(np.linalg.norm(np.diff(self.positions(trajectory.states), axis=0), axis=1).sum())

    def arrived(self, states: Array, query: Query) -> Mask:
        """Which of the (n, states) lie within `goal_tolerance` of the goal, and within 0.01 of each arrival state."""
        arrived = np.linalg.norm(self.positions(states) - query.goal, axis=1) <= self.goal_tolerance
        for name, value in query.arrival.items():
            arrived &= np.abs(states[:, self.states.index(name)] - value) <= 0.01
        return arrived

    def check_trajectory(self, trajectory: Trajectory, label: str) -> None:
        self._check_width(f"{label}: states", trajectory.states, self.states, None)
        self._check_width(f"{label}: controls", trajectory.controls, self.controls, None)

    def check_query(self, query: Query) -> None:
        self._check_width("start", query.start, self.states)
        self._check_width("goal", query.goal, self.axes)
        others = [name for name in self.states if name not in self.axes]
        for name in query.arrival:
            if name not in others:
                raise UnknownNameError.among(f"arrival state of the {self.name}", name, others or ["(none)"])

    def _check_width(self, label: str, values: ArrayLike, names: Sequence[str], *leading: None) -> None:
        finite_array(f"{label} of the {self.name} ({', '.join(names)})", values, (*leading, len(names)))

    @cached_property
    def _dynamics(self) -> Batched:
        return Batched(trace("dynamics", self.dynamics, len(self.states), len(self.controls)))

    @cached_property
    def _position(self) -> Batched:
        return Batched(trace("position", self.position, len(self.states)))


def shorten(vector: Expression, length: float) -> Expression:
    """`vector`, scaled down to `length` if it is longer."""
    return vector * length / ca.fmax(ca.norm_2(vector), length)
