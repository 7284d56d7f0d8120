"""A robot's cost as a weighted sum of features: the one definition of what its motions minimise."""

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np
from scipy import sparse

from gpcl.arguments import Array
from gpcl.envs.symbolic import Batched, Expression, trace
from gpcl.envs.trajectory import Trajectory
from gpcl.errors import InputError, UnknownNameError

if TYPE_CHECKING:
    from gpcl.envs.robots.base import Robot

#: The feature that holds a robot's own `stage_cost` and `final_cost`.
STATED = "stated"


class Cost:
    """J = sum_k weight_k sum_t feature_k(x_t-1, x_t, u_t, x_t+1) + weight_stated final_cost(x_T).

    A feature of x_t-1 is left out of the first step.

    Args:
        weights: By name, with 0 for the others. By default, the robot's `cost_weights`.
    """

    def __init__(self, robot: "Robot", weights: Mapping[str, float] | None = None) -> None:
        robot.check()
        weights = full_weights(robot) if weights is None else weights
        symbols = previous, state, _, _ = step_symbols(robot)
        features = robot.cost_features(*symbols)
        terms = [weight * ca.SX(features[name]) for name, weight in weights.items() if weight]
        first_terms = [term for term in terms if not ca.depends_on(term, previous)]
        self._size, self._inputs = len(robot.states), len(robot.controls)
        self._derivatives: dict[int, list[Batched]] = {}
        #: Whether a step's cost depends on the state before it.
        self.looks_back = len(first_terms) < len(terms)
        #: The cost of the first step and of any later one, as functions of (previous, state, control, following).
        self.first, self.later = (
            ca.Function(name, symbols, [ca.densify(sum(each, ca.SX(0)))])
            for name, each in (("first", first_terms), ("later", terms))
        )
        self.final = ca.Function("final", [state], [weights.get(STATED, 0.0) * ca.SX(robot.final_cost(state))])

    def total(self, states: Expression, controls: Expression) -> Expression:
        """J, for CasADi matrices with a column for each of T states and T - 1 controls."""
        total = self.first(states[:, 0], states[:, 0], controls[:, 0], states[:, 1]) + self.final(states[:, -1])
        if later := states.shape[1] - 2:
            total += ca.sum2(self.later.map(later)(states[:, :-2], states[:, 1:-1], controls[:, 1:], states[:, 2:]))
        return total

    def of_steps(self, trajectory: Trajectory) -> Array:
        """(T - 1,): each step's cost. The last includes the final cost."""
        stages, final = self._evaluate(trajectory, 0)
        stages[-1:] += final
        return stages[:, 0]

    def gradient(self, trajectory: Trajectory) -> Array:
        """(T, states + controls): dJ / d(x_t, u_t). The last state has no control."""
        stages, final = self._evaluate(trajectory, 1)
        size, width = self._size, self._size + self._inputs
        gradient = np.zeros((len(trajectory), width))
        gradient[:-2, :size] += stages[1:, :size]
        gradient[:-1] += stages[:, size : size + width]
        gradient[1:, :size] += stages[:, size + width :]
        gradient[-1, :size] += final
        return gradient

    def hessian(self, trajectory: Trajectory) -> sparse.csr_matrix:
        """The second derivatives of J, with rows and columns in the order of the flattened `gradient`."""
        stages, final = self._evaluate(trajectory, 2)
        size, width = self._size, self._size + self._inputs
        # Each step's arguments lie at these offsets from its state. The first step has no entry for `previous`.
        arguments = np.r_[-width : size - width, 0 : width + size]
        places = width * np.arange(len(stages))[:, None] + arguments
        step, row, column = np.nonzero(stages)
        last = width * len(stages) + np.indices((size, size)).reshape(2, -1)
        entries = np.r_[stages[step, row, column], final.ravel()]
        indices = np.r_[places[step, row], last[0]], np.r_[places[step, column], last[1]]
        return sparse.csr_matrix((entries, indices), shape=(width * len(trajectory),) * 2)

    def _evaluate(self, trajectory: Trajectory, order: int) -> tuple[Array, Array]:
        """The derivative of this order of each step's cost, and of the final cost."""
        if order not in self._derivatives:
            self._derivatives[order] = [_derivative(each, order) for each in (self.first, self.later, self.final)]
        states, (first, later, final) = trajectory.states, self._derivatives[order]
        arguments = np.vstack([states[:1], states])[:-2], states[:-1], trajectory.controls, states[1:]
        stages = first(*(each[:1] for each in arguments))[0], later(*(each[1:] for each in arguments))[0]
        return np.concatenate(stages), final(states[-1:])[0][0]


def step_symbols(robot: "Robot") -> list[Expression]:
    """The arguments of `cost_features`: previous, state, control and following."""
    size = len(robot.states)
    return [ca.SX.sym("symbol", rows) for rows in (size, size, len(robot.controls), size)]


def default_features(
    robot: "Robot", previous: Expression, state: Expression, control: Expression, following: Expression
) -> dict[str, Expression]:
    """See `Robot.cost_features`."""
    before, here, after = (robot.position(each) for each in (previous, state, following))
    return {
        **({STATED: robot.stage_cost(state, control, following)} if _states_its_cost(robot) else {}),
        **{f"path_{axis}": (after[row] - here[row]) ** 2 for row, axis in enumerate(robot.goal_axes)},
        **{f"control_{name}": control[row] ** 2 for row, name in enumerate(robot.controls)},
        **{f"rate_{robot.states[row]}": following[row] ** 2 for row in _rates(robot)},
        "smoothness": ca.sumsqr(after - 2 * here + before),
    }


def stated_weights(robot: "Robot") -> dict[str, float]:
    """Each feature's weight in `stage_cost` and `final_cost`."""
    stated = [STATED] if _states_its_cost(robot) else [f"path_{axis}" for axis in robot.goal_axes]
    return {name: float(name in stated) for name in robot.cost_features(*step_symbols(robot))}


def full_weights(robot: "Robot", changes: Mapping[str, float] | None = None) -> dict[str, float]:
    """A weight for every feature: that in `changes`, else in `robot.cost_weights`, else the stated one."""
    weights = stated_weights(robot)
    for given in (robot.cost_weights, {} if changes is None else changes):
        if not isinstance(given, Mapping):
            raise InputError(f"cost weights must map features' names to numbers, not {given!r}")
        for name, weight in given.items():
            if name not in weights:
                raise UnknownNameError.among(f"cost feature of the {robot.name}", name, list(weights))
            if isinstance(weight, bool) or not isinstance(weight, Real) or not 0 <= float(weight) < np.inf:
                raise InputError(f"the weight of {name} must be a finite number, at least 0, not {weight!r}")
            weights[name] = float(weight)
    if not any(weights.values()):
        raise InputError(f"the cost needs a weight above 0 for one of {', '.join(weights)}")
    return weights


def is_reweighted(robot: "Robot") -> bool:
    """Whether its weights differ from those of its stated cost."""
    return full_weights(robot) != stated_weights(robot)


def _derivative(function: ca.Function, order: int) -> Batched:
    """A scalar function's value, gradient or Hessian, by all of its arguments together."""

    def formula(*arguments: Expression) -> Expression:
        result = function(*arguments)
        for _ in range(order):
            result = ca.jacobian(result, ca.vertcat(*arguments)).T
        return result

    return Batched(trace(function.name(), formula, *map(function.numel_in, range(function.n_in()))))


def _states_its_cost(robot: "Robot") -> bool:
    return any(robot.defines(name) or name in vars(robot) for name in ("stage_cost", "final_cost"))


def _rates(robot: "Robot") -> list[int]:
    """The velocity-like states: every other link in the chains of integrators that end in the pose.

    For a quadrotor at rest, q drives pitch, which drives vx, which drives x. So vx and q are rates.
    """
    size = len(robot.states)
    if set(robot.states) == set(robot.goal_axes):
        return []

    def coupling(state: Expression, control: Expression) -> Expression:
        change = robot.rate(state, control) if robot.defines("rate") else robot.dynamics(state, control)
        return ca.jacobian(change, state)

    home = np.zeros(size) if robot.home is None else np.array(robot.home, float)
    drives = np.abs(trace("coupling", coupling, size, len(robot.controls))(home, 0).full()) > 0
    np.fill_diagonal(drives, False)
    placing = trace("position", robot.position, size).jac_sparsity(0, 0).get_col()
    link = reached = np.isin(np.arange(size), placing) | ~drives.any(axis=0)
    rates = np.zeros(size, dtype=bool)
    for depth in range(1, size):
        link = drives[link].any(axis=0) & ~reached
        reached = reached | link
        rates |= link & bool(depth % 2)
    return np.flatnonzero(rates).tolist()
