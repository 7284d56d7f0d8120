"""A feedback law for any robot: predictive control by a few Gauss-Newton iterations, or else an LQ regulator."""

from itertools import permutations, product
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np
from scipy.linalg import solve_discrete_are

from gpcl.arguments import Array
from gpcl.envs.robots.known import over_step
from gpcl.envs.robots.resting import Resting
from gpcl.envs.symbolic import Expression, shorten, trace

if TYPE_CHECKING:
    from gpcl.envs.robots.base import Robot

_BLOCKS, _LONGEST_BLOCK, _ITERATIONS = 4, 8, 4
# Weights beside a miss of the whole reach: of full effort, of moving at the end, and of a broken known constraint.
_EFFORT, _MOVING, _KNOWN = 0.05, 1.0, 10.0
# No state's scale is below this share of the largest.
_FLOOR = 0.2
_MARGIN, _PROJECTIONS = 1e-3, 6


def feedback(robot: "Robot", resting: Resting) -> ca.Function:
    """(state, target) -> control: the first of a few controls that bring the position to the target and stop it.

    Each control is held for a block of steps. A robot that moves any way at once, such as an arm, needs only one.
    """
    size, inputs = len(robot.states), len(robot.controls)
    home, holding = np.split(resting.home, [size])
    blocks = 1 if is_kinematic(robot) and not resting.turns_to_move else _BLOCKS
    length, effort, reach, changes = _scales(robot, home, holding, blocks)
    if (gain := _regulator(robot, resting, effort, reach, changes)) is not None:
        places = [robot.states.index(axis) for axis in robot.goal_axes]

        def regulate(state: Expression, target: Expression) -> Expression:
            error = state - home
            error[places] = shorten(state[places] - target, reach / 2)
            return _admissible(robot, state, holding - ca.DM(gain) @ error)

        return trace("steer", regulate, size, len(places))
    holding_shares = np.tile(holding / robot.max_control, blocks)

    def linearised(shares: Expression, state: Expression, target: Expression) -> tuple[Expression, ...]:
        rows = [_EFFORT * (shares - holding_shares) / effort]
        for block, share in enumerate(ca.vertsplit(shares, inputs), 1):
            control = robot.max_control * share
            for _ in range(length):
                before, state = state, robot.dynamics(state, control)
            rows.append((robot.position(state) - target) * block / blocks / reach)
            rows.append(_KNOWN * ca.vertcat(_broken(robot, before, control, state), ca.fmax(robot.comfort(state), 0)))
        if not is_kinematic(robot):
            rows.append(_MOVING * (robot.dynamics(state, ca.DM(holding)) - state) / changes)
        residuals = ca.vertcat(*rows)
        return residuals, ca.jacobian(residuals, shares)

    symbols = [ca.SX.sym("x", count) for count in (blocks * inputs, size, len(robot.goal_axes))]
    outputs = linearised(*symbols)
    # Unlike `trace`, this keeps the Jacobian sparse.
    linearise = ca.Function("linearise", symbols, list(outputs))
    cost = ca.Function("cost", symbols, [ca.sumsqr(outputs[0])])

    def steer(state: Expression, target: Expression) -> Expression:
        # A near target keeps the motion slow enough to stop, and the linear model valid.
        here = robot.position(state)
        target = here + shorten(target - here, reach)

        def best(candidates: list[Expression]) -> Expression:
            chosen, least = candidates[0], cost(candidates[0], state, target)
            for candidate in candidates[1:]:
                value = cost(candidate, state, target)
                chosen, least = ca.if_else(value < least, candidate, chosen), ca.fmin(value, least)
            return chosen

        # At rest, no gradient tells a car to turn for a target beside it.
        arcs = _arcs(inputs, blocks) if resting.turns_to_move else []
        shares = best([ca.SX(holding_shares + arc) for arc in (0 * holding_shares, *arcs)])
        for _ in range(2 if blocks == 1 else _ITERATIONS):
            residuals, jacobian = linearise(shares, state, target)
            step = _solve(jacobian.T @ jacobian, jacobian.T @ residuals)
            trials = [ca.vertsplit(shares - fraction * step, inputs) for fraction in (1.0, 0.4, 0.1)]
            shares = best([shares, *(ca.vertcat(*(shorten(block, 1.0) for block in trial)) for trial in trials)])
        return _admissible(robot, state, robot.max_control * shares[:inputs])

    return trace("steer", steer, size, len(robot.goal_axes))


def is_kinematic(robot: "Robot") -> bool:
    """Whether the robot stops as soon as its controls do, from any state."""
    states = np.random.default_rng(0).uniform(0.1, 0.9, (4, len(robot.states)))
    return bool(np.allclose(robot.step(states, np.zeros((4, len(robot.controls)))), states, rtol=0, atol=1e-12))


def _scales(robot: "Robot", home: Array, holding: Array, blocks: int) -> tuple[int, float, float, Array]:
    """Measured on random pushes from home.

    They are the steps in a block; the share of the control limit up to which the robot answers about linearly;
    and under that share, how far to aim, and how much each state changes in a step.
    """
    pushes = np.random.default_rng(0).normal(size=(16, len(holding)))
    pushes *= robot.max_control / np.linalg.norm(pushes, axis=1, keepdims=True)

    def pushed(share: float, steps: int) -> tuple[Array, Array]:
        states = np.tile(home, (len(pushes), 1))
        for _ in range(steps):
            before, states = states, robot.step(states, holding + share * pushes)
        moves = robot.positions(states) - robot.positions(home[None])
        return moves / share, np.abs(states - before).max(axis=0) / share

    def directions(steps: int) -> int:
        return int(np.linalg.matrix_rank(moves := pushed(1e-7, steps)[0], 1e-4 * np.abs(moves).max()))

    # The horizon must be twice the delay with which controls reach the position, and lead well beyond the goal.
    for length in range(1, _LONGEST_BLOCK + 1):
        moves, changes = pushed(1e-4, blocks * length)
        far = float(np.linalg.norm(moves, axis=1).max())
        if blocks == 1 or (far > 8 * robot.goal_tolerance and directions(2 * length) == directions(4 * length + 4)):
            break
    effort = 1.0
    while effort > 1e-3 and not np.linalg.norm(pushed(effort, blocks * length)[0] - moves, axis=1).max() <= far / 2:
        effort *= 0.7
    # A state that answers weakly, or only at second order, must not outweigh the others.
    changes = np.maximum(changes, _FLOOR * changes.max() or 1.0)
    return length, effort, effort * far / min(blocks, 2) or robot.goal_tolerance, effort * changes


def _regulator(robot: "Robot", resting: Resting, effort: float, reach: float, changes: Array) -> Array | None:
    """The LQ gain about home, for a robot that must lean to move and is the same everywhere, such as a quadrotor.

    A short horizon does not keep such a robot upright. Other robots get None.
    """
    size, inputs = len(robot.states), len(robot.controls)
    if size <= 2 * inputs or resting.turns_to_move or set(robot.goal_axes) != set(robot.position_states):
        return None
    linearise = trace(
        "linearise", lambda both: ca.jacobian(robot.dynamics(both[:size], both[size:]), both), size + inputs
    )
    a, b = np.hsplit(linearise(resting.home).full(), [size])
    is_position = np.isin(robot.states, robot.goal_axes)
    if not np.allclose(a[:, is_position], np.eye(size)[:, is_position]):
        return None
    q, r = (
        np.diag(np.where(is_position, reach / 4, changes) ** -2.0),
        np.eye(inputs) / (effort * robot.max_control) ** 2,
    )
    try:
        p = solve_discrete_are(a, b, q, r)
    except (np.linalg.LinAlgError, ValueError):
        return None
    return np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a)


def _arcs(inputs: int, blocks: int) -> list[Array]:
    """Each pair of controls, either way: together for the first half of the horizon, or one after the other."""
    axes, early = np.eye(inputs), np.arange(blocks) < blocks / 2
    pairs = list(product(permutations(axes, 2), (-1, 1), (-1, 1)))
    together = [
        0.4 * np.kron(early, a * one + b * other) for (one, other), a, b in pairs if one.argmax() < other.argmax()
    ]
    ending = np.arange(blocks) == blocks - 1
    return together + [
        np.kron(~ending, 0.7 * a * one) + np.kron(ending, 0.3 * b * other) for (one, other), a, b in pairs
    ]


def _broken(robot: "Robot", state: Expression, control: Expression, following: Expression) -> Expression:
    """Zero where the robot's own equalities hold, and its inequalities hold with a margin."""
    formulas = robot.equalities, robot.limits
    equalities, limits = (over_step(robot, formula, state, control, following) for formula in formulas)
    return ca.vertcat(equalities, ca.fmax(limits + _MARGIN, 0))


def _admissible(robot: "Robot", state: Expression, control: Expression) -> Expression:
    """The control, moved by Newton's method until it keeps the known constraints, where it can."""

    def project(state: Expression, control: Expression) -> Expression:
        rows = _broken(robot, state, control, robot.dynamics(state, control))
        jacobian = robot.max_control * ca.jacobian(rows, control)
        step = jacobian.T @ _solve(jacobian @ jacobian.T + 1e-12 * ca.SX.eye(rows.numel()), rows)
        return control - robot.max_control * shorten(step, 1.0)

    projection = trace("project", project, len(robot.states), len(robot.controls))
    for _ in range(_PROJECTIONS):
        control = projection(state, control)
    return shorten(control, robot.max_control)


def _solve(matrix: Expression, vector: Expression) -> Expression:
    """For a positive definite matrix."""
    return ca.ldl_solve(vector, *ca.ldl(matrix))
