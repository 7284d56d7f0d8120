"""Locally optimal demonstrations that, between them, show the whole boundary."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from tqdm import tqdm

from gpcl.agents.demonstrator.bodies.geometry import BodyGeometry
from gpcl.agents.demonstrator.cover import Cover
from gpcl.agents.demonstrator.geometry import Geometry, Solver
from gpcl.agents.demonstrator.optimal_control import Solution
from gpcl.agents.demonstrator.own_queries import solve_own_queries
from gpcl.agents.demonstrator.polylines import arc_lengths
from gpcl.agents.demonstrator.proposals import longest_step
from gpcl.arguments import Array, finite_array, whole_number
from gpcl.envs.free_space import resting_query
from gpcl.envs.tasks import Task
from gpcl.envs.trajectory import Query, Trajectory
from gpcl.errors import DemonstrationError, InputError

# Proposals are drawn this many at a time, and afresh after this many have been tried.
_POOL, _TRIES_PER_POOL = 200, 10
# A solution that shows this share of its proposal's expected gain ends the search for a better one.
_GOOD_ENOUGH = 0.8
_MOST_FAILURES = 40
# Forces below this share of the squared step, which sets their scale, are IPOPT's barrier and no contact.
_LEAST_FORCE = 1e-3


class Demonstrator:
    """Knows a task's true constraint g, and solves its robot's optimal control problem under it with IPOPT:

        minimise the robot's cost  subject to  its dynamics and known limits,  start,  goal,  g <= 0 at every step

    For a robot with a body, each sphere keeps clear of each obstacle at every step.

    Args:
        task: The robot and the true constraint.
        attempts: The most solutions compared for each demonstration. More cover the boundary better, and take longer.
        cost: Weights of the robot's cost features to minimise instead, as for `Robot.with_cost`. Only its own `task`
            has them, so a learner that is given the first task's robot must infer them.

    Example:
        >>> from gpcl.envs.robots import Point
        >>> from gpcl.envs.worlds import Ellipsoids
        >>> task = Task("disc", Point(), Ellipsoids([(0, 0)], [(1, 1)]), [(-2, -2), (2, 2)], 1, steps=15)
        >>> motion = Demonstrator(task).solve(Query([-2, 0], [2, 0]), guess=[[0, 1.5]])
        >>> motion.states[7].round(2) + 0
        array([0., 1.])
    """

    def __init__(self, task: Task, attempts: int = 3, cost: Mapping[str, float] | None = None) -> None:
        self.task = task if cost is None else replace(task, robot=task.robot.with_cost(cost))
        self.attempts = whole_number("attempts", attempts)
        self._geometry = (Geometry if task.robot.collision_body is None else BodyGeometry)(self.task)
        self._solvers: dict[int, Solver] = {}

    def demonstrate(
        self, rng: np.random.Generator, count: int | None = None, progress: bool = False
    ) -> list[Trajectory]:
        """`count` demonstrations, by default the task's number: of its own queries, then of what covers most."""
        count = self.task.demonstrations if count is None else whole_number("count", count)
        solutions = self._solutions(rng)
        rounds = tqdm(range(count), "demonstrating", unit="demo", leave=False, disable=not progress)
        return [next(solutions).trajectory for _ in rounds]

    def solve(self, query: Query, guess: ArrayLike | None = None, steps: int | None = None) -> Trajectory:
        """A locally optimal trajectory that does not jump through an obstacle, or a `DemonstrationError`.

        guess: an (n, d) polyline of positions to start from; by default, the shortest route on a grid, or
            for a body, one by RRT-Connect.
        steps: the number of states; by default the task's, and more if the route needs them.
        """
        return self.solve_with_forces(query, guess, steps)[0]

    def solve_with_forces(
        self, query: Query, guess: ArrayLike | None = None, steps: int | None = None
    ) -> tuple[Trajectory, Array]:
        """As `solve`, with IPOPT's force lambda * grad g on each step, (steps, d): the truth about its contacts.

        For a body, it is the force on each of the k spheres, (steps, k, d).
        """
        route = self._route(query, guess)
        if steps is None:
            solution = self._solve_with_enough_steps(query, route)
        else:
            solution = self._solver(whole_number("steps", steps, 3))(query, route)
        return solution.trajectory, solution.forces

    def answer(self, query: Query) -> Trajectory | None:
        """What a teacher does when asked: `solve` from the straight line, or else from a route of its own.

        None is a refusal: an end is unsafe, or neither guess leads to an optimum.
        """
        with suppress(DemonstrationError):
            line = self._route(query, np.empty((0, len(self.task.robot.goal_axes))))
            with suppress(DemonstrationError):
                return self._solver(self._steps_for(line))(query, line).trajectory
            return self.solve(query)
        return None

    def _route(self, query: Query, guess: ArrayLike | None) -> Array:
        self.task.robot.check_query(query)
        if query.at_tip:
            raise InputError(f"the demonstrator needs a goal in {', '.join(self.task.robot.goal_axes)}, not the tip's")
        start = self.task.robot.positions(query.start[None])[0]
        ends = zip(("start", "goal"), (start, query.goal), self._geometry.unsafe_ends(query), strict=True)
        for name, point, unsafe in ends:
            if unsafe:
                raise DemonstrationError(f"the {name} {point.round(3).tolist()} is unsafe")
        if guess is not None:
            return np.vstack([start, finite_array("guess", guess, (None, len(start))), query.goal])
        if (route := self._geometry.route(query)) is None:
            raise DemonstrationError(
                f"found no safe route from {start.round(3).tolist()} to {query.goal.round(3).tolist()}; "
                "if there is a narrow one, pass it as the guess"
            )
        return route

    def _steps_for(self, route: Array) -> int:
        steps = self.task.steps
        while (steps - 1) * longest_step(self.task.robot) < arc_lengths(route)[-1]:
            steps *= 2
        return steps

    def _solve_with_enough_steps(self, query: Query, route: Array) -> Solution:
        steps = self._steps_for(route)
        # Another number of steps is another problem, with shorter jumps and more time.
        for more in (0, steps // 2):
            try:
                return self._solver(steps + more)(query, route)
            except DemonstrationError:
                continue
        return self._solver(2 * steps)(query, route)

    def _solutions(self, rng: np.random.Generator) -> Iterator[Solution]:
        cover = Cover(self._geometry.space, rng)
        own = solve_own_queries(self.task, lambda query: self._solve_with_enough_steps(query, self._route(query, None)))
        for solution in own:
            cover.add(self._footprint(cover, solution))
            yield solution
        draw = self._candidates if self._geometry.can_aim else self._random_candidates
        candidates, reserve = draw(cover, rng), []
        while True:
            for _ in range(self.attempts):
                solution, footprint, expected = next(candidates)
                reserve.append((solution, footprint))
                gains = cover.gains(sparse.vstack([entry[1] for entry in reserve], "csr"))
                if gains.max() >= _GOOD_ENOUGH * expected:
                    break
            solution, footprint = reserve.pop(gains.argmax())
            cover.add(footprint)
            yield solution

    def _candidates(
        self, cover: Cover, rng: np.random.Generator
    ) -> Iterator[tuple[Solution, sparse.csr_matrix, float]]:
        """Solutions with contacts, each from the proposal of greatest expected gain; their footprints; that gain."""
        failures, cause = 0, "no route along the boundary has room"
        propose = self._geometry.proposer(rng)
        while failures < _MOST_FAILURES:
            pool = propose(cover.targets(_POOL, rng), rng)
            if not pool:
                failures += _TRIES_PER_POOL
                continue
            footprints = sparse.vstack([cover.footprint(one.visited, one.contacts) for one in pool], "csr")
            untried = np.ones(len(pool), bool)
            for _ in range(min(_TRIES_PER_POOL, len(pool))):
                gains = np.where(untried, cover.expected_gains(footprints), -1.0)
                best = int(gains.argmax())
                untried[best] = False
                try:
                    route = self._geometry.guess(pool[best], rng)
                    query = resting_query(self.task.robot, route[0], route[-1], heading=route[1] - route[0])
                    solution = self._touching(query, route)
                except DemonstrationError as error:
                    failures, cause = failures + 1, str(error)
                    cover.record_shortfall(footprints[best], 0 * footprints[best])
                else:
                    failures, footprint = 0, self._footprint(cover, solution)
                    cover.record_shortfall(footprints[best], footprint)
                    yield solution, footprint, float(cover.gains(footprints[best])[0])
        raise self._gave_up(failures, cause)

    def _random_candidates(
        self, cover: Cover, rng: np.random.Generator
    ) -> Iterator[tuple[Solution, sparse.csr_matrix, float]]:
        """As `_candidates`, where no route can be laid along the boundary, since it is not among positions."""
        failures = 0
        while True:
            query = self._geometry.space.sample_query(rng)
            try:
                solution, failures = self._touching(query, self._route(query, None)), 0
            except DemonstrationError as error:
                if (failures := failures + 1) == _MOST_FAILURES:
                    raise self._gave_up(failures, str(error)) from None
            else:
                yield solution, self._footprint(cover, solution), np.inf

    def _gave_up(self, failures: int, cause: str) -> DemonstrationError:
        return DemonstrationError(f"{failures} tries in a row gave no demonstration of {self.task.name}; last, {cause}")

    def _touching(self, query: Query | None, route: Array) -> Solution:
        if query is None:
            raise DemonstrationError("the start or the goal is out of the robot's reach")
        solution = self._solver(self.task.steps)(query, route)
        if not len(self._contacts(solution)):
            raise DemonstrationError("the optimum does not touch the boundary")
        return solution

    def _contacts(self, solution: Solution) -> Array:
        robot, trajectory = self.task.robot, solution.trajectory
        step = arc_lengths(robot.positions(trajectory.states))[-1] / len(trajectory)
        least_force = _LEAST_FORCE * step**2 / self.task.size
        return self._geometry.places_of_forces(solution)[np.linalg.norm(solution.forces, axis=-1) > least_force]

    def _footprint(self, cover: Cover, solution: Solution) -> sparse.csr_matrix:
        return cover.footprint(self._geometry.visited(solution.trajectory), self._contacts(solution))

    def _solver(self, steps: int) -> Solver:
        if steps not in self._solvers:
            self._solvers[steps] = self._geometry.solver(steps)
        return self._solvers[steps]
