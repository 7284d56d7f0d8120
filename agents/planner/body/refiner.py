"""Refinement for a body: it shortens a motion, and makes safe one whose risk the search underestimated."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import casadi as ca
import numpy as np

from gpcl.agents.planner.body.steering import BodySteering
from gpcl.agents.planner.refinement.program import CHECKS_PER_STEP, Corridor, StepProgram
from gpcl.agents.planner.refinement.refiner import Refiner
from gpcl.arguments import Array
from gpcl.envs.robots import Robot
from gpcl.envs.robots.lifted import Lifted
from gpcl.envs.symbolic import Expression
from gpcl.envs.trajectory import Query, Trajectory

# What a hazard of delta costs, as a factor e on the motion's price. The next is tried if the certificate refuses.
_PRICES = (1.0, 10.0, 100.0)
# The most rounds at one price, and the most in a row that gain less than a hundredth.
_ROUNDS, _PATIENCE = 15, 3
# Neighbouring spheres are taken together, in this many groups at most.
_GROUPS = 5
# In strides: the widest trust region, and that of a motion which must first get back within the known limits.
_TRUST, _TRUST_IF_BROKEN = 0.5, 4.0
# The most that the log of a rate may change in a stride, so that a wall's exponential stays finite.
_STEEPEST = 40.0


class _Rates(NamedTuple):
    """For each group of spheres in each part of each step, (steps, walls, ...): its rate of risk, linearised.

    shares, points: Where in the step, and among configurations, it is worst. slopes: Of the rate's log there.
    """

    rates: Array
    shares: Array
    points: Array
    slopes: Array


class HazardProgram(StepProgram):
    """Its corridor has soft walls. Each costs exp(normal . (x - point) - clearance) per unit of a step's length."""

    _wall_numbers = 2
    # A goal may lie where the hazard is steep, and must be met all the same.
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
    """Lowers the length and the risk together. The robot is one in configuration space.

        minimise  log(length) + price * hazard / delta,    hazard = the sum over steps of their length * rate

    The rates are the spheres' estimates from `Clearance.rates`, and their logs are linearised again at each round. A
    fixed margin, as for a point, would not do: a body's risk depends on how much of it is exposed, and for how long.
    """

    def __init__(self, robot: Robot, lifted: Lifted, steering: BodySteering) -> None:
        super().__init__(robot, lifted, steering)
        self._lifted, count = lifted, len(lifted.clearance.spheres)
        self._groups = np.unique(np.arange(_GROUPS) * count // _GROUPS)
        self._limits = steering.limits
        self._by_rows: dict[tuple[int, frozenset[int]], HazardProgram] = {}

    def candidates(self, first: Trajectory, query: Query, delta: float, deadline: float) -> Iterator[Trajectory]:
        """Motions that arrive, each at a higher price of safety, and made only when asked for."""
        current = self._padded(first, query)
        for price in _PRICES:
            if (best := self._optimised(current, query, price / delta, deadline)) is None:
                return
            current = best
            yield self._replayed(current, query)[0]

    def _optimised(self, current: Trajectory, query: Query, price: float, deadline: float) -> Trajectory | None:
        """The best of some rounds that arrives within the known limits."""
        unit, stride, steps = self._steering.unit, self._steering.stride, len(current.controls)
        discomfort, columns = self._steering.allowed_discomfort(query.start), self._lifted.columns
        trust, moved = np.full((steps, 1), _TRUST * unit), np.zeros((steps, len(columns)))
        best, lowest, last_round, rows = None, np.inf, _ROUNDS, self._limits.linear
        for turn in range(_ROUNDS + 1):
            (rates, shares, points, slopes), broken = self._linearised(current), self._limits.broken(current)
            cost = price * rates.sum(axis=1) @ np.linalg.norm(np.diff(current.states[:, columns], axis=0), axis=1)
            merit = np.log(max(self.price(current), 1e-300)) + cost
            if turn and not broken and merit < lowest and self._replayed(current, query)[1]:
                if merit < lowest - 0.01 * (1 + cost):
                    last_round = min(turn + _PATIENCE, _ROUNDS)
                best, lowest = current, merit
            if turn >= last_round or time.perf_counter() > deadline:
                break

            # The program's cost is the sum of squared steps, which grows twice as fast as the length.
            weight = 2 * price * max(self._robot.path_length(current) / stride, 1.0) ** 2 / steps
            radius, rows = _TRUST_IF_BROKEN * unit if broken else trust, rows | broken
            corridor = Corridor(shares, points, slopes, -np.log(weight * rates), radius)
            if (solved := self._program(steps, rows).solve(current, query, corridor, discomfort, deadline)) is None:
                if broken:
                    break
                trust = trust / 2
                continue
            # A waypoint that turns back has overshot.
            before, moved, current = moved, (solved.states - current.states)[1:, columns], solved
            overshot = (before * moved).sum(axis=1, keepdims=True) < 0
            trust = np.minimum(trust * np.where(overshot, 0.5, 1.2), _TRUST * unit)
        return best

    def _program(self, steps: int, rows: frozenset[int]) -> HazardProgram:
        if (steps, rows) not in self._by_rows:
            robot, walls = self._limits.keeping(rows), CHECKS_PER_STEP * len(self._groups)
            lengths, is_small = (self._steering.unit, self._steering.stride), rows == self._limits.linear
            self._by_rows[steps, rows] = HazardProgram(robot, steps, *lengths, walls, expand=is_small)
        return self._by_rows[steps, rows]

    def _linearised(self, current: Trajectory) -> _Rates:
        lifted, steps, moves = self._lifted, len(current.controls), np.diff(current.states, axis=0)
        longest_part = np.linalg.norm(moves[:, lifted.columns], axis=1).max() / CHECKS_PER_STEP
        per_part = int(np.clip(longest_part / lifted.coverage.resolution, 1, 6))
        shares = (np.arange(CHECKS_PER_STEP * per_part) + 0.5) / (CHECKS_PER_STEP * per_part)
        states = (current.states[:-1, None] + shares[:, None] * moves[:, None]).reshape(-1, lifted.size)
        rates, gradients = (np.add.reduceat(each, self._groups, axis=1) for each in self._with_gradients(states))

        in_parts = rates.reshape(-1, per_part, len(self._groups))
        poses = (in_parts.argmax(axis=1) + per_part * np.arange(len(in_parts))[:, None]).reshape(steps, -1)
        groups = np.resize(np.arange(len(self._groups)), poses.shape)
        slopes = gradients[poses, groups] / rates[poses, groups, None]
        slopes /= np.maximum(np.linalg.norm(slopes, axis=2, keepdims=True) * self._steering.unit / _STEEPEST, 1.0)
        means = in_parts.mean(axis=1).reshape(steps, -1) / CHECKS_PER_STEP
        return _Rates(means, shares[poses % len(shares)], states[:, lifted.columns][poses], slopes)

    def _with_gradients(self, states: Array) -> tuple[Array, Array]:
        """Each sphere's rate at (n, states), (n, m), and its gradient among configurations, (n, m, axes)."""
        clearance = self._lifted.clearance
        centres, step = clearance.centres(states), 0.2 * clearance.constraint.coverage.resolution
        rates = clearance.rates(centres)
        of_logs = [np.log(clearance.rates(centres + step * way) / rates) / step for way in np.eye(centres.shape[2])]
        jacobians = clearance.jacobians(states)[..., self._lifted.columns]
        return rates, np.einsum("nm,dnm,nmda->nma", rates, of_logs, jacobians)
