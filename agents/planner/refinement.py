"""Shortening and smoothing: trajectory optimisation against the constraint, linearised again at each round."""

import time
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from gpcl.agents.planner.checks.base import risk_bound
from gpcl.agents.planner.motion import checkpoints
from gpcl.agents.planner.program import CHECKS_PER_STEP, Corridor, StepProgram
from gpcl.agents.planner.steering import Steering
from gpcl.constraint import Constraint
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Query, Trajectory

_ROUNDS = 12
# The share of delta to aim for. An optimiser finds the model's every error, and the last of the risk buys little.
_RISK_AIM = 0.2
# Horizons are multiples of this, so that a planner builds few programs.
_HORIZON_STEP = 8


class Refiner:
    """Holds mean + margin * std <= 0 along the motion, and sets the margin from the whole path's risk."""

    def __init__(self, robot: Robot, constraint: Constraint, steering: Steering) -> None:
        self._robot, self._constraint, self._steering = robot, constraint, steering
        self._programs: dict[int, StepProgram] = {}

    def candidates(self, first: Trajectory, query: Query, delta: float, deadline: float) -> list[Trajectory]:
        """Motions that arrive, and whose risk bound is within `delta`, the best first. They are not yet certified."""
        found = [(self._robot.path_length(motion), motion) for motion in self._rounds(first, query, delta, deadline)]
        return [motion for _, motion in sorted(found, key=lambda pair: pair[0])]

    def _rounds(self, first: Trajectory, query: Query, delta: float, deadline: float) -> Iterator[Trajectory]:
        robot, stride = self._robot, self._steering.stride
        current = self._padded(first, query)
        if len(current) not in self._programs:
            self._programs[len(current)] = StepProgram(robot, len(current) - 1, stride)
        program, discomfort = self._programs[len(current)], self._steering.allowed_discomfort(query.start)
        least_margin = -float(ndtri(_RISK_AIM * delta))
        margin, reach, length = least_margin + 0.5, 0.5 * stride, robot.path_length(current)
        for _ in range(_ROUNDS):
            if time.perf_counter() > deadline:
                return
            solved = program.solve(current, query, self._corridor(current, margin, reach), discomfort)
            if solved is None:
                return
            current, previous = solved, length
            motion, length = robot.rollout(query.start, current.controls), robot.path_length(current)
            arrivals = np.flatnonzero(robot.arrived(motion.states, query))
            end = arrivals[0] if len(arrivals) else len(motion) - 1
            motion = Trajectory(motion.states[: end + 1], motion.controls[:end])
            points = checkpoints(robot.positions(motion.states), self._constraint.coverage.resolution)
            risk = risk_bound(self._constraint, points)
            if risk <= delta and len(arrivals):
                yield motion
                if abs(previous - length) < 0.004 * length and risk <= 2 * _RISK_AIM * delta:
                    return
            if risk > delta:  # the linearisation was trusted too far
                reach *= 0.6
            else:  # a normal tail falls by about a factor e for each 1 / margin
                change = np.log(max(risk, 1e-300) / (_RISK_AIM * delta)) / margin
                margin = max(margin + float(np.clip(change, -0.1, 0.3)), least_margin)

    def _padded(self, first: Trajectory, query: Query) -> Trajectory:
        """The same motion, then settling at the goal, for a whole number of horizon steps."""
        steps = _HORIZON_STEP * (len(first) // _HORIZON_STEP + 1 + 2 * bool(query.arrival))
        states, controls = first.states, first.controls
        while len(controls) < steps:
            more_states, more_controls, *_ = self._steering.shoot(states[-1:], query.goal[None])
            states, controls = np.vstack([states, more_states[0]]), np.vstack([controls, more_controls[0]])
        return Trajectory(states[: steps + 1], controls[:steps])

    def _corridor(self, current: Trajectory, margin: float, reach: float) -> Corridor:
        waypoints, resolution = self._robot.positions(current.states), self._constraint.coverage.resolution
        shares = np.linspace(0, 1, CHECKS_PER_STEP + 1)[1:, None]
        points = (waypoints[:-1, None] + shares * np.diff(waypoints, axis=0)[:, None]).reshape(-1, waypoints.shape[1])
        step = 0.02 * resolution
        nudges = step * np.eye(points.shape[1] + 1, points.shape[1], -1)
        mean, std = self._constraint.predict((points[:, None] + nudges).reshape(-1, points.shape[1]))
        level = (mean + margin * std).reshape(len(points), -1)
        gradient = (level[:, 1:] - level[:, :1]) / step
        slope = np.maximum(np.linalg.norm(gradient, axis=1), 1e-12)
        # The chord between two checked points cuts into a curved boundary, so keep a little further off.
        clearance = np.clip(-level[:, 0] / slope - 0.1 * resolution, -reach, 4 * reach)
        return Corridor(points, gradient / slope[:, None], clearance, reach)
