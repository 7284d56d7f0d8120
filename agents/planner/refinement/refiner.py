"""Shortening and smoothing: trajectory optimisation against the constraint, linearised again at each round."""

import time
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.special import ndtri

from gpcl.agents.planner.refinement.program import CHECKS_PER_STEP, Corridor, StepProgram, style
from gpcl.agents.planner.risk.bounds import risk_bound
from gpcl.agents.planner.risk.checkpoints import swept_points
from gpcl.agents.planner.search.steering import Steering
from gpcl.constraint import Constraint
from gpcl.envs.robots import Robot
from gpcl.envs.trajectory import Query, Trajectory

# The most rounds, and the most in a row that find nothing shorter.
_ROUNDS, _PATIENCE = 12, 1
# The share of delta to aim for. An optimiser finds the model's every error, and the last of the risk buys little.
_TARGET_RISK = 0.2
# A corner can hide between two checked points, or be sharper than the model's, so keep this many resolutions off.
_CLEARANCE = 0.8
# In resolutions: how much longer a refined motion may be. That clearance round a half turn adds as much.
_ALLOWANCE = np.pi * _CLEARANCE
# Horizons are multiples of this, so that a planner builds few programs.
_HORIZON_STEP = 8


class Refiner:
    """Holds mean + margin * std <= 0 along the motion, and sets the margin from the whole path's risk."""

    def __init__(self, robot: Robot, constraint: Constraint, steering: Steering) -> None:
        self._robot, self._constraint, self._steering = robot, constraint, steering
        self._programs: dict[int, StepProgram] = {}
        self._style = style(robot)

    def price(self, motion: Trajectory) -> float:
        """What refinement lowers: the path's length, or the cost of a robot that has weights of its own."""
        return float(self._style.of_steps(motion).sum()) if self._style else self._robot.path_length(motion)

    def improves(self, motion: Trajectory, first: Trajectory) -> bool:
        """Whether a refined motion should replace the first. Smoothness and clearance are worth a little length."""
        allowance = 0.0 if self._style else _ALLOWANCE * self._constraint.coverage.resolution
        return self.price(motion) <= self.price(first) + allowance

    def candidates(self, first: Trajectory, query: Query, delta: float, deadline: float) -> Iterable[Trajectory]:
        """Motions that arrive, and whose risk bound is within `delta`, the best first. They are not yet certified."""
        return sorted(self._rounds(first, query, delta, deadline), key=self.price)

    def _rounds(self, first: Trajectory, query: Query, delta: float, deadline: float) -> Iterator[Trajectory]:
        robot, stride = self._robot, self._steering.unit
        current = self._padded(first, query)
        if len(current) not in self._programs:
            self._programs[len(current)] = StepProgram(robot, len(current) - 1, stride, self._steering.stride)
        program, discomfort = self._programs[len(current)], self._steering.allowed_discomfort(query.start)
        least_margin = -float(ndtri(_TARGET_RISK * delta))
        margin, trust_radius, price = least_margin + 0.5, 0.5 * stride, self.price(current)
        lowest, last_round = np.inf, _ROUNDS
        for turn in range(_ROUNDS):
            if turn > last_round or time.perf_counter() > deadline:
                return
            solved = program.solve(current, query, self._corridor(current, margin, trust_radius), discomfort, deadline)
            if solved is None:
                return
            current, previous = solved, price
            (motion, arrives), price = self._replayed(current, query), self.price(current)
            points = swept_points(robot, motion, self._constraint.coverage.resolution)
            risk = risk_bound(self._constraint, points)
            if risk <= delta and arrives:
                yield motion
                if price < 0.99 * lowest:
                    lowest, last_round = price, turn + _PATIENCE
                if abs(previous - price) < 0.004 * price and risk <= 2 * _TARGET_RISK * delta:
                    return
            if risk > delta:  # the linearisation was trusted too far
                trust_radius *= 0.6
            else:  # a normal tail falls by about a factor e for each 1 / margin
                trust_radius = min(1.3 * trust_radius, 0.5 * stride)
                change = np.log(max(risk, 1e-300) / (_TARGET_RISK * delta)) / margin
                margin = max(margin + float(np.clip(change, -0.1, 0.3)), least_margin)

    def _replayed(self, current: Trajectory, query: Query) -> tuple[Trajectory, bool]:
        """The motion that these controls make, up to its arrival, and whether it arrives."""
        motion = self._robot.rollout(query.start, current.controls)
        arrivals = np.flatnonzero(self._robot.arrived(motion.states, query))
        end = arrivals[0] if len(arrivals) else len(motion) - 1
        return Trajectory(motion.states[: end + 1], motion.controls[:end]), bool(len(arrivals))

    def _padded(self, first: Trajectory, query: Query) -> Trajectory:
        """The same motion, then settling at the goal, for a whole number of horizon steps."""
        steps = _HORIZON_STEP * (len(first) // _HORIZON_STEP + 1 + 2 * bool(query.arrival))
        states, controls = first.states, first.controls
        while len(controls) < steps:
            more_states, more_controls, *_ = self._steering.shoot(states[-1:], query.goal[None], 0.1)
            states, controls = np.vstack([states, more_states[0]]), np.vstack([controls, more_controls[0]])
        return Trajectory(states[: steps + 1], controls[:steps])

    def _corridor(self, current: Trajectory, margin: float, trust_radius: float) -> Corridor:
        """Linearise at the worst point of each part of each step."""

        resolution = self._constraint.coverage.resolution
        starts = self._robot.constraint_points(current.states[:-1], current.controls)[:, None]
        moves = self._robot.constraint_points(current.states[1:], current.controls)[:, None] - starts
        steps, _, size = moves.shape

        longest_part = np.linalg.norm(moves, axis=2).max() / CHECKS_PER_STEP
        per_part = int(np.clip(longest_part / (resolution / 2), 1, 6))
        tried = np.linspace(0, 1, CHECKS_PER_STEP * per_part + 1)[1:]
        mean, std = self._constraint.predict((starts + tried[:, None] * moves).reshape(-1, size))
        levels = (mean + margin * std).reshape(steps, CHECKS_PER_STEP, per_part)
        shares = tried[levels.argmax(axis=2) + per_part * np.arange(CHECKS_PER_STEP)]
        points = starts + shares[..., None] * moves

        of_mean, of_std = self._constraint.gradients(points.reshape(-1, size))
        gradient = (of_mean + margin * of_std).reshape(points.shape)
        slope = np.maximum(np.linalg.norm(gradient, axis=2), 1e-12)
        to_boundary = -levels.max(axis=2) / slope
        clearance = np.clip(to_boundary - _CLEARANCE * resolution, -trust_radius, 4 * trust_radius)
        return Corridor(shares, points, gradient / slope[..., None], clearance, trust_radius)
