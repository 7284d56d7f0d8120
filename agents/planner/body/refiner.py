"""Refinement for a body: it shortens a motion, and makes safe one that the search found too lightly."""

import time
from collections.abc import Iterator

import casadi as ca
import numpy as np

from gpcl.agents.planner.body.limits import Limits, compiled
from gpcl.agents.planner.refinement.program import CHECKS_PER_STEP, Corridor, StepProgram
from gpcl.agents.planner.refinement.refiner import Refiner
from gpcl.agents.planner.search.steering import Steering
from gpcl.arguments import Array
from gpcl.envs.robots import Robot
from gpcl.envs.robots.lifted import Lifted
from gpcl.envs.symbolic import Expression
from gpcl.envs.trajectory import Query, Trajectory

# What a hazard of delta costs, as shares of the motion's own price. The next is tried if the certificate refuses.
_PRICES = (1.0, 10.0, 100.0)
# The most rounds at one price, and the most in a row that gain less than a hundredth.
_ROUNDS, _PATIENCE = 15, 3
# Neighbouring spheres are taken together, in this many groups at most.
_GROUPS = 5


class HazardProgram(StepProgram):
    """Its corridor has soft walls. Each costs exp(normal . (x - point) - clearance) per unit of a step's length."""

    _wall_numbers = 2
    _goal_weight = 1e5

    def _walls(
        self, planes: list[Expression], here: Expression, there: Expression, slack: Expression
    ) -> tuple[Expression, list[Expression]]:
        rate = sum(ca.exp(ca.dot(plane[2:], here + plane[0] * (there - here)) - plane[1]) for plane in planes)
        return rate * ca.sqrt(ca.sumsqr(there - here) + (0.1 * self._unit) ** 2) + slack, []

    def _planes(self, corridor: Corridor) -> tuple[Array, Array]:
        offsets = (corridor.normals * corridor.points).sum(axis=2) + corridor.clearance
        return np.dstack([corridor.shares, offsets, corridor.normals]), np.empty((len(offsets), 0))


class BodyRefiner(Refiner):
    """Minimises length + price * hazard, with the log of the hazard linearised again at each round."""

    def __init__(self, robot: Robot, lifted: Lifted, steering: Steering) -> None:
        super().__init__(robot, lifted, steering)
        self._lifted, count = lifted, len(lifted.clearance.spheres)
        self._groups = np.unique(np.arange(_GROUPS) * count // _GROUPS)
        self._limits = Limits(robot)
        self._by_rows: dict[tuple[int, frozenset[int]], HazardProgram] = {}

    def candidates(self, first: Trajectory, query: Query, delta: float, deadline: float) -> Iterator[Trajectory]:
        current = self._padded(first, query)
        for price in _PRICES:
            if not (found := self._optimised(current, query, price / delta, deadline)):
                return
            current, motion = found
            yield motion

    def _optimised(
        self, current: Trajectory, query: Query, price: float, deadline: float
    ) -> tuple[Trajectory, Trajectory] | None:
        unit, stride, steps = self._steering.unit, self._steering.stride, len(current.controls)
        rows = self._limits.linear
        discomfort, columns = self._steering.allowed_discomfort(query.start), self._lifted.columns
        trust, moved = np.full((steps, 1), 0.5 * unit), np.zeros((steps, len(columns)))
        best, lowest, last_round = None, np.inf, _ROUNDS
        for turn in range(_ROUNDS + 1):
            shares, points, normals, rates = self._linearised(current)
            hazard = rates.sum(axis=1) @ np.linalg.norm(np.diff(current.states[:, columns], axis=0), axis=1)
            merit = np.log(max(self.price(current), 1e-300)) + price * hazard
            motion, arrives = self._replayed(current, query)
            broken = self._limits.broken(current)
            rows |= broken
            if turn and arrives and not broken and merit < lowest:
                last_round = turn + _PATIENCE if merit < lowest - 0.01 * (1 + price * hazard) else last_round
                best, lowest = (current, motion), merit
            if turn >= min(last_round, _ROUNDS) or time.perf_counter() > deadline:
                break
            # The program's cost is the sum of squared steps, which grows twice as fast as the length.
            weight = 2 * price * (max(self._robot.path_length(current), stride) / stride) ** 2 / steps
            corridor = Corridor(shares, points, normals, -np.log(weight * rates), trust)
            if (solved := self._program(steps, rows).solve(current, query, corridor, discomfort)) is None:
                trust = trust / 2
                continue
            # A waypoint that turns back has overshot.
            before, moved, current = moved, (solved.states - current.states)[1:, columns], solved
            trust = np.minimum(trust * np.where((before * moved).sum(axis=1, keepdims=True) < 0, 0.5, 1.2), 0.5 * unit)
        return best

    def _program(self, steps: int, rows: frozenset[int]) -> HazardProgram:
        if (steps, rows) not in self._by_rows:
            robot, walls = compiled(self._robot, sorted(rows)), CHECKS_PER_STEP * len(self._groups)
            self._by_rows[steps, rows] = HazardProgram(robot, steps, self._steering.unit, self._steering.stride, walls)
        return self._by_rows[steps, rows]

    def _linearised(self, current: Trajectory) -> tuple[Array, Array, Array, Array]:
        """For each group in each part of each step: where it is worst, its log rate's gradient, and its rate."""
        lifted, clearance, steps = self._lifted, self._lifted.clearance, len(current.controls)
        moves = np.diff(current.states, axis=0)
        longest_part = np.linalg.norm(moves[:, lifted.columns], axis=1).max() / CHECKS_PER_STEP
        per_part = int(np.clip(longest_part / lifted.coverage.resolution, 1, 6))
        tried = (np.arange(CHECKS_PER_STEP * per_part) + 0.5) / (CHECKS_PER_STEP * per_part)
        states = (current.states[:-1, None] + tried[:, None] * moves[:, None]).reshape(-1, lifted.size)
        centres = clearance.centres(states)
        rates = clearance.rates(centres)
        step = 0.2 * clearance.constraint.coverage.resolution
        slopes = np.stack(
            [np.log(clearance.rates(centres + step * way) / rates) / step for way in np.eye(centres.shape[2])], -1
        )
        gradients = np.einsum("nm,nmd,nmds->nms", rates, slopes, clearance.jacobians(states)[..., lifted.columns])
        rates, gradients = (np.add.reduceat(each, self._groups, axis=1) for each in (rates, gradients))

        in_parts = rates.reshape(-1, per_part, len(self._groups))
        poses = (in_parts.argmax(axis=1) + per_part * np.arange(len(in_parts))[:, None]).reshape(steps, -1)
        groups = np.resize(np.arange(len(self._groups)), poses.shape)
        normals = gradients[poses, groups] / rates[poses, groups, None]
        normals /= np.maximum(np.linalg.norm(normals, axis=2, keepdims=True) * self._steering.unit / 40, 1.0)
        rates = in_parts.mean(axis=1).reshape(steps, -1) / CHECKS_PER_STEP
        return tried[poses % len(tried)], states[:, lifted.columns][poses], normals, rates
