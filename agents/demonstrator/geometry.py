"""The parts of the demonstrator that depend on what must keep clear: here, one point in constraint space."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from gpcl.agents.demonstrator.optimal_control import Problem, Solution
from gpcl.agents.demonstrator.proposals import Proposal, propose
from gpcl.arguments import Array, Mask
from gpcl.envs.free_space import FreeSpace
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query, Trajectory

Solver = Callable[[Query, Array], Solution]
Proposer = Callable[[Array, np.random.Generator], list[Proposal]]


class Geometry:
    def __init__(self, task: Task) -> None:
        self.task = task
        #: Whether motions can be aimed at the boundary, which they cannot if it is not among positions.
        self.can_aim = task.robot.constrains_position

    @cached_property
    def space(self) -> FreeSpace:
        """A grid over constraint space."""
        return FreeSpace(self.task)

    def solver(self, steps: int) -> Solver:
        """From a query and a polyline of positions to a local optimum with this many states."""
        return Problem(self.task, steps).solve

    def unsafe_ends(self, query: Query) -> Mask:
        """Whether the start is unsafe, and whether the goal is, as far as the query settles it."""
        return self.task.world.value(self._ends(query)) > 0 if self.can_aim else np.zeros(2, bool)

    def route(self, query: Query) -> Array | None:
        """A first guess: a polyline of positions."""
        return self.space.route(*self._ends(query)) if self.can_aim else self._ends(query)

    def proposer(self, rng: np.random.Generator) -> Proposer:
        """From boundary points to proposals that pass them."""
        return partial(propose, self.task)

    def guess(self, proposal: Proposal, rng: np.random.Generator) -> Array:
        """The first guess for a chosen proposal, or a `DemonstrationError`."""
        return proposal.route

    def visited(self, trajectory: Trajectory) -> Array:
        """(n, axes) points that the motion shows to be safe."""
        return self.task.robot.path(trajectory)

    def places_of_forces(self, solution: Solution) -> Array:
        """Where in constraint space each of its forces acts, in their shape."""
        return self.task.robot.path(solution.trajectory)

    def _ends(self, query: Query) -> Array:
        return np.array([self.task.robot.positions(query.start[None])[0], query.goal])
