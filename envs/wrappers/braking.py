"""The search behind the safety filter: one free step, then braking to rest."""

from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy.special import ndtri

from gpcl.arguments import Array, Mask, whole_number
from gpcl.constraint import Constraint
from gpcl.envs.robots.base import Robot
from gpcl.envs.symbolic import Batched, Expression, shorten, trace
from gpcl.envs.wrappers.path_checks import GridChecks, PathChecks
from gpcl.errors import InputError
from gpcl.probability import lattice
from gpcl.segments import path_margins, required_margin

# Each round tries a set of actions around the best so far. The first covers every action.
_RADII = (1.0, 0.4, 0.15, 0.05)
_CANDIDATES_PER_CONTROL = 24
# With more controls than this, a GP in space gets a coarser search. On the quadrotor it is three times as fast, and
# changes actions by a sixth more.
_FEW_CONTROLS, _COARSE_CANDIDATES, _COARSE_RADII = 3, 16, (0.6, 0.3)
# That search also moves each control alone towards the wanted action, by these shares of the round's radius.
_AXIS_SHARES = (1.0, 0.4)
# In units of the constraint's resolution: the motion that counts as rest, and the longest path worth checking.
_REST, _LONGEST = 0.02, 1e4
_REST_STEPS = 3
_CURVE_PARTS = 16


class _Backup(NamedTuple):
    """Braking at once: the action, its waypoints, and an estimate of their least margin."""

    action: Array
    path: Array
    estimate: float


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

        # A law may turn on rounding, as atan2(0, 0) does, so the paths call the very function that the robot will.
        braking = trace("brake", lambda state: ca.cse(brake(state)), len(robot.states))

        def path(state: Expression, action: Expression) -> Expression:
            points = [robot.constraint_point(state, action * robot.max_control)]
            for _ in range(1 + horizon):
                control = action * robot.max_control
                before, state = state, robot.dynamics(state, control)
                points += [robot.constraint_point((1 - share) * before + share * state, control) for share in shares]
                action = braking(state)
            return ca.horzcat(*points)

        self._brake = Batched(braking)
        self._path = Batched(trace("path", path, len(robot.states), size))
        self._checks = GridChecks(constraint) if GridChecks.suits(constraint) else PathChecks(constraint)
        coarse = size > _FEW_CONTROLS and GridChecks.suits(constraint)
        self._candidates = _ball(size, _COARSE_CANDIDATES if coarse else _CANDIDATES_PER_CONTROL * size)
        self._radii = _COARSE_RADII if coarse else _RADII
        self._axis_shares = _AXIS_SHARES if coarse else ()

    def nearest_safe(self, state: Array, wanted: Array) -> tuple[Array, bool]:
        """The action to take, and whether it keeps the required margin."""
        brake, required = self._brake(state[None])[0][0], self._required
        paths, stops = self._paths(state, np.array([wanted, brake]))
        if stops[0] and self._checks.first_safe(paths[:1], required) is not None:
            return wanted, True
        if not stops[1]:
            found = self._search(state, wanted, None, required)
            return (brake, False) if found is None else (found, True)
        backup = _Backup(brake, paths[1], self._checks.estimate(paths[1:])[0])
        if backup.estimate >= required and (found := self._search(state, wanted, backup, required)) is not None:
            return found, True
        margin = path_margins(self._constraint, paths[1:])[0]
        if margin < required and (found := self._search(state, wanted, None, required)) is not None:
            return found, True
        # If nothing is safe, braking would keep the robot there for good. So allow what is no worse.
        found = self._search(state, wanted, backup, required if margin >= required else _loosened(margin))
        return brake if found is None else found, bool(margin >= required)

    def _search(self, state: Array, wanted: Array, backup: _Backup | None, threshold: float) -> Array | None:
        """The action nearest to `wanted` that keeps a margin of `threshold`, as the `backup` is expected to."""
        best, shortlist = (backup.action, [(backup.action[None], backup.path[None])]) if backup else (None, [])
        # An estimate that is too low where the robot stands must not hold it there.
        hoped = _loosened(backup.estimate) if backup and backup.estimate < threshold else threshold
        for radius in self._radii:
            actions = self._nearer(wanted, best, radius)
            paths, stops = self._paths(state, actions)
            if len(kept := np.flatnonzero(stops)[self._checks.promising(paths[stops], hoped)]):
                best = actions[kept[0]]
                shortlist.append((actions[kept], paths[kept]))
            if best is None:
                return None
        actions, paths = map(np.concatenate, zip(*shortlist, strict=True))
        order = np.linalg.norm(actions - wanted, axis=1).argsort()
        found = self._checks.confirm(paths[order], threshold)
        return None if found is None else actions[order[found]]

    def _nearer(self, wanted: Array, best: Array | None, radius: float) -> Array:
        """A round's actions that are nearer to `wanted` than the `best` so far, the nearest first."""
        actions = self._candidates if best is None or radius == 1 else best + radius * self._candidates
        if best is not None:
            between = wanted + np.arange(8)[:, None] / 8 * (best - wanted)
            alone = (best + radius * share * np.diag(wanted - best) for share in self._axis_shares)
            actions = np.concatenate([actions, between, *alone])
        actions = actions / np.maximum(np.linalg.norm(actions, axis=1, keepdims=True), 1.0)
        changes = np.linalg.norm(actions - wanted, axis=1)
        nearer = np.count_nonzero(changes < (np.inf if best is None else np.linalg.norm(best - wanted)))
        return actions[changes.argsort()[:nearer]]

    def _paths(self, state: Array, actions: Array) -> tuple[Array, Mask]:
        """Each action's waypoints in constraint space, and whether they come to rest."""
        paths = self._path(np.broadcast_to(state, (len(actions), len(state))), actions)[0]
        with np.errstate(over="ignore", invalid="ignore"):  # a tumbling robot's path may overflow
            moves = paths[:, 1:] - paths[:, :-1]
            steps = np.sqrt(np.einsum("nsd,nsd->ns", moves, moves)) / self._constraint.coverage.resolution
            return paths, (steps[:, self._last_steps].sum(axis=1) <= _REST) & (steps.sum(axis=1) <= _LONGEST)


def _loosened(margin: float) -> float:
    """A threshold that this margin still meets after rounding."""
    return float(margin - 1e-6 * abs(margin))


def _ball(size: int, count: int) -> Array:
    """(count, size) points spread evenly over the unit ball."""
    directions = ndtri(lattice(np.full((size, 1), 0.3), np.arange(count))).T
    radii = (np.arange(1, count + 1) / count) ** (1 / size)
    return directions * (radii / np.linalg.norm(directions, axis=1))[:, None]
