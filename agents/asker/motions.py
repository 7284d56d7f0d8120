"""Where a robot can rest, and what a demonstrator is expected to do between two such places."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import casadi as ca
import numpy as np

from gpcl.agents.asker.obstacle_map import ObstacleMap
from gpcl.arguments import Array, Mask
from gpcl.envs.robots import Robot
from gpcl.envs.robots.known import uses_control
from gpcl.envs.symbolic import Batched, Expression, trace
from gpcl.envs.trajectory import Recording, Trajectory

_VERTICES, _ITERATIONS, _MOMENTUM = 28, 40, 0.7
# In shares of the window's size: the longest push on a vertex, and the gaps below which a vertex and a demonstrated
# state press.
_STRIDE, _TOUCH, _NEAR = 0.04, 0.003, 0.01
_POSES, _MOST_SPHERES = 12, 16


@dataclass(frozen=True, eq=False)
class Forecast:
    """n expected motions, each as m balls in constraint space.

    Attributes:
        centres: (n, m, d).
        radii: (m,), zero for a robot without a body.
        pressing: (n, m) which of them a predicted obstacle pushes.
        blocked: (n,) whether no way round the predicted obstacles was found.
    """

    centres: Array
    radii: Array
    pressing: Mask
    blocked: Mask


class Motions(ABC):
    """Ends are positions, (..., goal_axes)."""

    def __init__(self, robot: Robot) -> None:
        self.robot = robot
        rows = np.flatnonzero(~uses_control(robot, robot.limits)).tolist()

        def worst(state: Expression) -> Expression:
            return ca.mmax(ca.vertcat(robot.limits(state, ca.SX.zeros(len(robot.controls)))[rows, 0], -1))

        self._worst = Batched(trace("worst", worst, len(robot.states)))

    def at_rest(self, positions: Array, headings: Array) -> tuple[Array, Mask]:
        """(n, states) at rest, and which of them are at their position and within the known limits."""
        states = np.array(list(map(self.robot.rest_state, positions, headings)))
        misses = np.abs(self.robot.positions(states) - positions).max(axis=1)
        return states, (misses <= 1e-4 * self.robot.goal_tolerance) & (self._worst(states)[0][:, 0] <= 0)

    def risk(self, obstacles: ObstacleMap, states: Array) -> Array:
        """(n,): the probability that each of these states at rest is unsafe."""
        idle = np.zeros((len(states), len(self.robot.controls)))
        return obstacles.resting_risk(self.robot.constraint_points(states, idle))

    def path(self, demonstration: Trajectory | Recording) -> Array:
        """(T, goal_axes) its measured positions."""
        positions = self.robot.positions(demonstration.states)
        return positions[np.isfinite(positions).all(axis=1)]

    def swept(self, demonstration: Trajectory | Recording) -> tuple[Array, Array]:
        """The (m, d) centres and (m,) radii of the balls that it shows to be safe. An unmeasured centre has NaN."""
        states, controls = demonstration.states, np.full((len(demonstration), len(self.robot.controls)), np.nan)
        if demonstration.controls is not None:
            controls[:-1] = demonstration.controls
        return self.robot.constraint_points(states, controls), np.zeros(len(states))

    def observed(self, obstacles: ObstacleMap, demonstration: Trajectory | Recording) -> Forecast:
        """What a demonstration did, in the form of a forecast. It pressed where it is at a predicted obstacle."""
        centres, radii = self.swept(demonstration)
        centres, radii = (each[np.isfinite(centres).all(axis=1)] for each in (centres, radii))
        pressing = obstacles.clearance(centres) - radii < _NEAR * obstacles.size
        return Forecast(centres[None], radii, pressing[None], np.zeros(1, bool))

    @abstractmethod
    def forecast(self, obstacles: ObstacleMap, starts: Array, ends: Array) -> Forecast:
        """The motions between (n, states) at rest."""


class Polylines(Motions):
    """For a constraint on the position: a polyline, shortened while it is projected out of the predicted obstacles."""

    def forecast(self, obstacles: ObstacleMap, starts: Array, ends: Array) -> Forecast:
        first, last = self.robot.positions(starts), self.robot.positions(ends)
        routes, along = np.linspace(first, last, _VERTICES, axis=1), _unit(last - first)[:, None]
        inner, stride = routes[:, 1:-1], _STRIDE * obstacles.size
        velocity = np.zeros_like(inner)
        for _ in range(_ITERATIONS):
            move = _MOMENTUM * velocity + 0.4 * np.diff(routes, 2, axis=1)
            depths = np.clip(-obstacles.clearance(inner + move), 0, stride)
            # A push along the line would only open a gap in it, with the obstacle inside.
            normals = obstacles.outwards(inner + move)
            sideways = _unit(normals - (normals * along).sum(axis=2, keepdims=True) * along)
            velocity = move + depths[..., None] * sideways
            inner += velocity
        middles = obstacles.clearance((routes[:, 1:] + routes[:, :-1]) / 2)
        pressing = obstacles.clearance(routes) < _TOUCH * obstacles.size
        return Forecast(routes, np.zeros(_VERTICES), pressing, middles.min(axis=1) < -stride)


class Sweeps(Motions):
    """For a body: the straight move, which is expected to press wherever it would cut a predicted obstacle."""

    def __init__(self, robot: Robot) -> None:
        super().__init__(robot)
        radii = robot.kinematics.body.radii
        self._spheres = np.unique(np.linspace(0, len(radii) - 1, _MOST_SPHERES).round().astype(int))
        self._radii = radii[self._spheres]

    def risk(self, obstacles: ObstacleMap, states: Array) -> Array:
        centres = self.robot.kinematics.centres(states)[:, self._spheres]
        nearest = centres - self._radii[:, None] * _unit(obstacles.outwards(centres))
        return obstacles.resting_risk(nearest).max(axis=1)

    def forecast(self, obstacles: ObstacleMap, starts: Array, ends: Array) -> Forecast:
        count, spheres, dimension = len(starts), len(self._spheres), len(self.robot.axes)
        states = np.linspace(starts, ends, _POSES, axis=1).reshape(-1, starts.shape[1])
        centres = self.robot.kinematics.centres(states)[:, self._spheres]
        gaps = obstacles.clearance(centres) - self._radii
        # On its way round, the body clears the obstacle with all but its deepest sphere.
        pressing = (gaps < 0) & (gaps == gaps.min(axis=1, keepdims=True))
        shape = count, _POSES * spheres
        radii = np.tile(self._radii, _POSES)
        return Forecast(centres.reshape(*shape, dimension), radii, pressing.reshape(shape), np.zeros(count, bool))

    def swept(self, demonstration: Trajectory | Recording) -> tuple[Array, Array]:
        centres = self.robot.kinematics.centres(demonstration.states)[:, self._spheres]
        return np.concatenate(centres), np.tile(self._radii, len(centres))


class Rollouts(Motions):
    """For a constraint on anything else, such as the speed: what the robot's own feedback law would do."""

    def __init__(self, robot: Robot) -> None:
        super().__init__(robot)
        self._steer = Batched(trace("steer", robot.steer, len(robot.states), len(robot.goal_axes)))

    def forecast(self, obstacles: ObstacleMap, starts: Array, ends: Array) -> Forecast:
        robot, states, goals, points = self.robot, starts, self.robot.positions(ends), []
        for _ in range(_VERTICES):
            controls = self._steer(states, goals)[0]
            points.append(robot.constraint_points(states, controls))
            states = robot.step(states, controls)
        centres = np.stack(points, axis=1)
        return Forecast(centres, np.zeros(_VERTICES), obstacles.clearance(centres) < 0, np.zeros(len(starts), bool))


def motions_of(robot: Robot) -> Motions:
    if robot.collision_body is not None:
        return Sweeps(robot)
    return Polylines(robot) if robot.constrains_position else Rollouts(robot)


def _unit(vectors: Array) -> Array:
    """A vector that is zero but for rounding gives no direction."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)
