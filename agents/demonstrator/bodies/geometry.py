"""The demonstrator's `Geometry` for a body of spheres in the workspace."""

from functools import cached_property

import numpy as np

from gpcl.agents.demonstrator.bodies.problem import BodyProblem, goal_fixes_pose
from gpcl.agents.demonstrator.bodies.proposals import BlockedLines
from gpcl.agents.demonstrator.bodies.routes import Router
from gpcl.agents.demonstrator.geometry import Geometry, Proposer, Solver
from gpcl.agents.demonstrator.optimal_control import Solution
from gpcl.agents.demonstrator.proposals import Proposal
from gpcl.agents.vectors import unit
from gpcl.arguments import Array, Mask
from gpcl.envs.free_poses import FreePoses
from gpcl.envs.free_space import FreeSpace
from gpcl.envs.robots import Point
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.errors import DemonstrationError

# Rounds of search for a route: for a proposal, which another can replace, and for a query that was asked for.
_SHORT_SEARCH, _LONG_SEARCH = 100, 10_000


class BodyGeometry(Geometry):
    def __init__(self, task: Task) -> None:
        self.task, self.can_aim, self._poses = task, True, FreePoses(task)
        self._router = Router(self._poses)

    @cached_property
    def space(self) -> FreeSpace:
        """That of a point in the workspace, which shows where the boundary is, and not where the body fits."""
        task = self.task
        return FreeSpace(Task(task.name, Point(task.robot.axes), task.world, task.window, 1, task.steps))

    def solver(self, steps: int) -> Solver:
        return BodyProblem(self.task, steps).solve

    def unsafe_ends(self, query: Query) -> Mask:
        ends = self._ends(query)
        states = np.vstack([query.start, self._poses.at_rest(ends[1:], np.diff(ends, axis=0))])
        unsafe = (self.task.lifted.clearance(states) < 0) | ~self._poses.allowed(states)
        return unsafe & np.array([True, goal_fixes_pose(self.task.robot)])

    def route(self, query: Query) -> Array | None:
        start, goal = self._ends(query)
        return self._router.route(start, goal, np.random.default_rng(0), _LONG_SEARCH)

    def proposer(self, rng: np.random.Generator) -> Proposer:
        return BlockedLines(self._poses, rng).propose

    def guess(self, proposal: Proposal, rng: np.random.Generator) -> Array:
        if (route := self._router.route(proposal.route[0], proposal.route[-1], rng, _SHORT_SEARCH)) is None:
            raise DemonstrationError("the body found no way round the obstacle")
        return route

    def visited(self, trajectory: Trajectory) -> Array:
        return np.concatenate(self.task.robot.kinematics.centres(trajectory.states))

    def places_of_forces(self, solution: Solution) -> Array:
        centres = self.task.robot.kinematics.centres(solution.trajectory.states)
        return centres + self.task.lifted.radii[:, None] * unit(solution.forces)
