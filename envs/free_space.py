"""A grid over a task's safe set: which places are joined, and by what route."""

import itertools
from functools import cached_property

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra

from gpcl.arguments import Array
from gpcl.envs.robots import Robot
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.envs.worlds.base import subdivide
from gpcl.errors import InputError

# A grid of this size misses gaps narrower than two cells, and is too coarse beyond three dimensions.
_NODES = 60_000
# Routes may leave the window by this share of the task's size.
_PADDING = 0.2


def resting_query(robot: Robot, start: Array, goal: Array, heading: Array) -> Query | None:
    """From rest at one position to another, or None if either is out of the robot's reach."""
    states = np.array([robot.rest_state(start, heading), robot.rest_state(goal, heading)])
    reached = np.abs(robot.positions(states) - [start, goal]).max() <= 1e-4 * robot.goal_tolerance
    return Query(states[0], goal) if reached else None


class FreeSpace:
    """A node is free if it clears the unsafe set by half a cell's diagonal, so free neighbours see each other."""

    def __init__(self, task: Task, nodes: int = _NODES) -> None:
        if task.robot.collision_body is not None:
            raise InputError(f"routes on a grid are for a point, and the {task.robot.name} has a body")
        self.task = task
        lower, upper = task.window + _PADDING * task.size * np.array([[-1], [1]])
        self.cell = float(np.prod(upper - lower) / nodes) ** (1 / len(lower))
        ticks = [np.arange(low, high + self.cell, self.cell) for low, high in zip(lower, upper, strict=True)]
        grid = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1)
        self.nodes = grid.reshape(-1, len(lower))
        self.clearances = task.world.clearance(self.nodes)[0]
        self.in_window = ((self.nodes >= task.window[0]) & (self.nodes <= task.window[1])).all(axis=1)
        self._free = (self.clearances > self.cell * np.sqrt(len(lower)) / 2).reshape(grid.shape[:-1])
        self._regions = ndimage.label(self._free)[0].ravel()

    def sample_query(self, rng: np.random.Generator) -> Query:
        """A start at rest and a goal, both in the window, which a safe route joins."""
        robot, candidates = self.task.robot, np.flatnonzero(self.in_window & (self._regions > 0))
        if self.task.goal_window is not None:
            return self._any_query(self.task.goal_window, rng)
        for _ in range(1000 if len(candidates) else 0):
            pair = rng.choice(candidates, 2)
            start, goal = self.nodes[pair] + rng.uniform(-0.25, 0.25, (2, len(robot.axes))) * self.cell
            joined = self._regions[pair[0]] == self._regions[pair[1]]
            far = np.linalg.norm(goal - start) > 2 * robot.goal_tolerance
            safe = joined and far and self.task.world.value([start, goal]).max() < 0
            if safe and (query := resting_query(robot, start, goal, rng.normal(size=len(start)))):
                return query
        raise self._too_small()

    def _any_query(self, window: Array, rng: np.random.Generator) -> Query:
        """The grid knows nothing of routes if the constraint is not on the position. Only the two ends are checked."""
        robot = self.task.robot
        for start, goal in (rng.uniform(window[0], window[1], (2, window.shape[1])) for _ in range(1000)):
            query = resting_query(robot, start, goal, goal - start)
            if query and np.linalg.norm(goal - start) > 2 * robot.goal_tolerance:
                ends = Trajectory(
                    np.array([query.start, robot.rest_state(goal, goal - start)]), np.zeros((1, len(robot.controls)))
                )
                if robot.constrains_control or self.task.world.value(robot.path(ends)).max() < 0:
                    return query
        raise self._too_small()

    def _too_small(self) -> InputError:
        return InputError(
            f"the task {self.task.name} has too little safe space within reach for a start and a distant goal"
        )

    def route(self, start: Array, goal: Array) -> Array | None:
        """The corners of a short safe polyline between two points, or None if the grid shows none."""
        if self._sees(start, goal):
            return np.stack([start, goal])
        chain = self.cheapest_chain(start, goal, np.ones(len(self.nodes)))
        return None if chain is None else self._straighten(chain)

    def cheapest_chain(self, start: Array, goal: Array, costs: Array) -> Array | None:
        """A safe polyline through neighbouring nodes, or None. `costs` has each node's cost for a unit of length."""
        first, last = self._entrance(start), self._entrance(goal)
        if first is None or last is None:
            return None
        graph = self._graph.copy()
        graph.data *= costs[graph.indices]
        distances, towards = dijkstra(graph, directed=False, indices=last, return_predecessors=True)
        if np.isinf(distances[first]):
            return None
        chain = [first]
        while chain[-1] != last:
            chain.append(towards[chain[-1]])
        return np.vstack([start, self.nodes[chain], goal])

    def _sees(self, start: Array, end: Array) -> bool:
        points, _ = subdivide(start[None], end[None], self.task.world.resolution)
        return bool(self.task.world.value(points).max() <= 0)

    def _entrance(self, point: Array) -> int | None:
        free = np.flatnonzero(self._free)
        nearest = free[np.linalg.norm(self.nodes[free] - point, axis=1).argsort()[:200]]
        return next((int(node) for node in nearest if self._sees(point, self.nodes[node])), None)

    def _straighten(self, points: Array) -> Array:
        corners = [points[0]]
        for before, point in itertools.pairwise(points[1:]):
            if not self._sees(corners[-1], point):
                corners.append(before)
        return np.array([*corners, points[-1]])

    @cached_property
    def _graph(self) -> sparse.csr_matrix:
        shape = self._free.shape
        numbers = np.pad(np.where(self._free, np.arange(self._free.size).reshape(shape), -1), 1, constant_values=-1)
        edges = []
        for offset in itertools.product((-1, 0, 1), repeat=len(shape)):
            if offset > (0,) * len(shape):
                shifted = numbers[tuple(slice(1 + o, 1 + o + n) for o, n in zip(offset, shape, strict=True))]
                tails = np.flatnonzero(self._free & (shifted >= 0))
                edges.append((np.full(len(tails), np.linalg.norm(offset)), tails, shifted.ravel()[tails]))
        lengths, tails, heads = (np.concatenate(part) for part in zip(*edges, strict=True))
        return sparse.csr_matrix((lengths, (tails, heads)), shape=(self._free.size,) * 2)
