"""The search behind the safety filter: one free step, then braking to rest."""

import casadi as ca
import numpy as np
from scipy.special import ndtri

from gpcl.arguments import Array, Mask, whole_number
from gpcl.constraint import Constraint
from gpcl.envs.robots.base import Robot
from gpcl.envs.symbolic import Batched, Expression, shorten, trace
from gpcl.errors import InputError
from gpcl.probability import lattice
from gpcl.segments import checked_points, path_margins, point_margins, required_margin

# Each round tries a set of actions around the best so far. The first covers every action.
_RADII = (1.0, 0.4, 0.15, 0.05)
_CANDIDATES_PER_CONTROL = 24
# In units of the constraint's resolution: the motion that counts as rest, and the longest path worth checking.
_REST, _LONGEST = 0.02, 1e4
_REST_STEPS = 3
_CURVE_PARTS = 16


class Braking:
    """minimise |action - wanted|  subject to  margin >= required on the path of `action`, then braking, to rest.

    Braking is a feedback on the state alone, so the rest of an accepted path is still open at the next step. Actions
    are controls over `robot.max_control`, within the unit ball.
    """

    def __init__(self, constraint: Constraint, robot: Robot, delta: float, horizon: int) -> None:
        robot.check()
        if constraint.axes != robot.axes:
            raise InputError(f"the constraint's axes are {constraint.axes}, but the {robot.name}'s are {robot.axes}")
        self._constraint, self._required = constraint, required_margin(delta)
        horizon, size = whole_number("horizon", horizon, _REST_STEPS), len(robot.controls)
        shares = [1.0] if robot.sweeps_straight else np.linspace(0, 1, 1 + _CURVE_PARTS).tolist()
        self._last_steps = slice(-_REST_STEPS * len(shares), None)

        def brake(state: Expression) -> Expression:
            coasting = robot.position(robot.dynamics(state, ca.DM.zeros(size)))
            return shorten(robot.steer(state, coasting) / robot.max_control, 1.0)

        def path(state: Expression, action: Expression) -> Expression:
            points = [robot.constraint_point(state, action * robot.max_control)]
            for _ in range(1 + horizon):
                control = action * robot.max_control
                before, state = state, robot.dynamics(state, control)
                points += [robot.constraint_point((1 - share) * before + share * state, control) for share in shares]
                action = brake(state)
            return ca.horzcat(*points)

        self._brake = Batched(trace("brake", brake, len(robot.states)))
        self._path = Batched(trace("path", path, len(robot.states), size))
        self._candidates = _ball(size, _CANDIDATES_PER_CONTROL * size)

    def nearest_safe(self, state: Array, wanted: Array) -> tuple[Array, bool]:
        """The action to take, and whether it keeps the required margin."""
        if self._first_safe(state, wanted[None], self._required) is not None:
            return wanted, True
        best = self._brake(state[None])[0][0]
        paths, stops = self._paths(state, best[None])
        margin = path_margins(self._constraint, paths)[0] if stops[0] else -np.inf
        found = self._search(state, wanted, best if margin >= self._required else None, self._required)
        if found is not None:
            return found, True
        # Nothing is safe. Braking would keep the robot there for good, so allow what is no worse, but for rounding.
        found = self._search(state, wanted, best, margin - 1e-6 * abs(margin)) if stops[0] else None
        return best if found is None else found, False

    def _search(self, state: Array, wanted: Array, best: Array | None, threshold: float) -> Array | None:
        """The safe action nearest to `wanted`, given the `best` that is known to be safe."""
        for radius in _RADII:
            actions = self._candidates if best is None or radius == 1 else best + radius * self._candidates
            if best is not None:
                actions = np.vstack([actions, wanted + np.linspace(0, 1, 8, endpoint=False)[:, None] * (best - wanted)])
            actions = actions / np.maximum(np.linalg.norm(actions, axis=1, keepdims=True), 1.0)
            changes = np.linalg.norm(actions - wanted, axis=1)
            nearer = np.count_nonzero(changes < (np.inf if best is None else np.linalg.norm(best - wanted)))
            found = self._first_safe(state, actions[changes.argsort()[:nearer]], threshold)
            best = best if found is None else found
            if best is None:
                break
        return best

    def _first_safe(self, state: Array, actions: Array, threshold: float) -> Array | None:
        paths, stops = self._paths(state, actions)
        actions, paths = actions[stops], paths[stops]
        while len(actions):
            points, _ = checked_points(paths[:1], self._constraint.coverage.resolution)
            margins = point_margins(self._constraint, points)
            if margins.min() >= threshold:
                return actions[0]
            # The other paths mostly fail near the same place, and one point of each shows it.
            near_failure = _nearest(paths[1:], points[margins.argmin()])
            remaining = 1 + np.flatnonzero(point_margins(self._constraint, near_failure) >= threshold)
            actions, paths = actions[remaining], paths[remaining]
        return None

    def _paths(self, state: Array, actions: Array) -> tuple[Array, Mask]:
        """Each action's waypoints in constraint space, and whether they come to rest."""
        paths = self._path(np.broadcast_to(state, (len(actions), len(state))), actions)[0]
        with np.errstate(over="ignore", invalid="ignore"):  # a tumbling robot's path may overflow
            steps = np.linalg.norm(np.diff(paths, axis=1), axis=2) / self._constraint.coverage.resolution
            return paths, (steps[:, self._last_steps].sum(axis=1) <= _REST) & (steps.sum(axis=1) <= _LONGEST)


def _nearest(paths: Array, point: Array) -> Array:
    """(n, d): the point of each path that is nearest to `point`."""
    starts, offsets = paths[:, :-1], np.diff(paths, axis=1)
    along = np.einsum("nsd,nsd->ns", point - starts, offsets) / (np.einsum("nsd,nsd->ns", offsets, offsets) + 1e-300)
    projections = starts + along.clip(0, 1)[..., None] * offsets
    return projections[np.arange(len(paths)), ((projections - point) ** 2).sum(axis=2).argmin(axis=1)]


def _ball(size: int, count: int) -> Array:
    """(count, size) points spread evenly over the unit ball."""
    directions = ndtri(lattice(np.full((size, 1), 0.3), np.arange(count))).T
    radii = (np.arange(1, count + 1) / count) ** (1 / size)
    return directions * (radii / np.linalg.norm(directions, axis=1))[:, None]
